using System.Text.Json;
using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>Stores a value as a plainer one.</summary>
internal abstract class FormConverter<T, TForm> : JsonConverter<T>
{
    public sealed override T Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options)
    {
        var form = JsonSerializer.Deserialize<TForm>(ref reader, PortableJson.Options);
        if (form is null)
        {
            return typeof(T) == typeof(TForm) ? default! : throw new JsonException();
        }

        try
        {
            return InvalidInputException.Translate(() => FromForm(form));
        }
        catch (InvalidInputException error)
        {
            throw new JsonException(error.Message, error);
        }
    }

    public sealed override void Write(Utf8JsonWriter writer, T value, JsonSerializerOptions options) =>
        JsonSerializer.Serialize(writer, ToForm(value), PortableJson.Options);

    protected abstract TForm ToForm(T value);

    protected abstract T FromForm(TForm form);
}
