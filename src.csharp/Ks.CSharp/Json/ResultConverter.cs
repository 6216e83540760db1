using System.Reflection;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>
/// Stores a result that has a <see cref="Held{TCore}"/> and a constructor from one. The members are its public properties without
/// [JsonIgnore], and the others with [JsonInclude]. Keys may be added within a version, and never change their meaning.
/// </summary>
internal sealed class ResultConverter<T> : JsonConverter<T>
{
    private const string VersionKey = "StorageVersion";
    private const int Version = 1;
    private const BindingFlags Any = BindingFlags.Instance | BindingFlags.Public | BindingFlags.NonPublic;

    private static readonly FieldInfo Holder = typeof(T).GetFields(Any).Single(field => field.FieldType.IsSubclassOf(typeof(Held)));

    private static readonly PropertyInfo[] Members = [.. typeof(T).GetProperties(Any).Where(IsStored).OrderBy(member => member.MetadataToken)];

    public override T Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        var stored = JsonElement.ParseValue(ref reader);
        if (stored.ValueKind != JsonValueKind.Object)
        {
            throw new JsonException($"A stored {typeof(T).Name} is a JSON object.");
        }

        if (IsOutermost(options))
        {
            CheckVersion(stored);
        }

        return (T)Activator.CreateInstance(typeof(T), Any, null, [Activator.CreateInstance(Holder.FieldType, stored)], null)!;
    }

    public override void Write(Utf8JsonWriter writer, T value, JsonSerializerOptions options)
    {
        writer.WriteStartObject();
        if (IsOutermost(options))
        {
            writer.WriteNumber(VersionKey, Version);
        }

        if (((Held)Holder.GetValue(value)!).Stored is { } stored)
        {
            foreach (var member in stored.EnumerateObject().Where(member => member.Name != VersionKey))
            {
                member.WriteTo(writer);
            }
        }
        else
        {
            WriteLive(writer, value);
        }

        writer.WriteEndObject();
    }

    private static bool IsStored(PropertyInfo member) =>
        member.GetMethod!.IsPublic
            ? member.GetIndexParameters().Length == 0 && !member.IsDefined(typeof(JsonIgnoreAttribute))
            : member.IsDefined(typeof(JsonIncludeAttribute));

    private static bool IsOutermost(JsonSerializerOptions options) => options != PortableJson.Options;

    private static void CheckVersion(JsonElement stored)
    {
        if (!stored.TryGetProperty(VersionKey, out var given) || given.ValueKind != JsonValueKind.Number || !given.TryGetInt32(out var version))
        {
            throw new JsonException($"This is no stored {typeof(T).Name}, as it has no {VersionKey}. Give what JsonSerializer.Serialize wrote, not the text of ToJson.");
        }

        if (version is < 1 or > Version)
        {
            throw new JsonException($"The {typeof(T).Name} is stored in format {version}, and this Ks reads up to {Version}. Use a newer Ks.");
        }
    }

    private static void WriteLive(Utf8JsonWriter writer, T value)
    {
        Dictionary<string, string> unavailable = [];
        foreach (var member in Members)
        {
            object? found;
            try
            {
                found = member.GetValue(value, BindingFlags.DoNotWrapExceptions, null, null, null);
            }
            catch (InvalidInputException error)
            {
                unavailable[member.Name] = error.Message;
                continue;
            }

            writer.WritePropertyName(member.Name);
            JsonSerializer.Serialize(writer, found, member.PropertyType, PortableJson.Options);
        }

        if (unavailable.Count > 0)
        {
            writer.WritePropertyName(Held.Unavailable);
            JsonSerializer.Serialize(writer, unavailable, PortableJson.Options);
        }
    }
}
