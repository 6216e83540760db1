using System.Runtime.CompilerServices;
using System.Text.Json;

namespace Ks.CSharp;

/// <summary>What stands behind a result: the library's value, or the members that were stored as JSON.</summary>
internal abstract class Held(JsonElement? stored)
{
    /// <summary>The key of the members that the run could not give, each with the reason.</summary>
    public const string Unavailable = "Unavailable";

    public JsonElement? Stored { get; } = stored;
}

/// <inheritdoc/>
internal sealed class Held<TCore> : Held
{
    private readonly TCore core = default!;

    public Held(JsonElement stored)
        : base(stored)
    {
    }

    private Held(TCore core)
        : base(null) => this.core = core;

    public static implicit operator Held<TCore>(TCore core) => new(core);

    /// <summary>A member that is stored under the name of the calling property. Renaming that breaks stored results.</summary>
    public T Get<T>(Func<TCore, T> read, [CallerMemberName] string member = "")
    {
        if (Stored is not { } stored)
        {
            return Live(read);
        }

        if (stored.TryGetProperty(member, out var value))
        {
            return value.Deserialize<T>(PortableJson.Options)!;
        }

        throw new InvalidOperationException(
            stored.TryGetProperty(Unavailable, out var reasons) && reasons.TryGetProperty(member, out var reason)
                ? $"{member} was not stored, as the run could not give it. {reason}"
                : $"The JSON that this result was read from has no {member}. Run the calculation again.");
    }

    /// <summary>A member that only the run itself can give.</summary>
    public T Live<T>(Func<TCore, T> read, [CallerMemberName] string member = "")
    {
        var live = Core(member);
        return InvalidInputException.Translate(() => read(live));
    }

    public TCore Core([CallerMemberName] string member = "") =>
        Stored is null
            ? core
            : throw new InvalidOperationException($"{member} needs the run itself, and this result was read from JSON. Run the calculation again.");
}
