namespace Ks.CSharp;

/// <summary>Optional settings as the values of job keys.</summary>
internal static class Values
{
    public static Value? Text(string? text) => text is null ? null : Value.NewText(text);

    public static Value? Number(double? number) => number is { } value ? Value.NewNumber(value) : null;

    public static Value? Flag(bool? flag) => flag is { } value ? Value.NewFlag(value) : null;

    public static (string Name, string Key, Value? Value) Text(string key, (string Name, string? Value) option) => (option.Name, key, Text(option.Value));

    public static (string Name, string Key, Value? Value) Bohr(string key, (string Name, double? Value) option) => (option.Name, key, Bohr(option.Value));

    public static (string Name, string Key, Value? Value) Hartree(string key, (string Name, double? Value) option) => (option.Name, key, Hartree(option.Value));

    public static Value? Bohr(double? length) => length is { } value ? ValueModule.quantity(value, "bohr") : null;

    public static Value? Hartree(double? energy) => energy is { } value ? ValueModule.quantity(value, "Ha") : null;

    public static Value? Triple((double, double, double)? triple) =>
        triple is var (a, b, c) ? ValueModule.numbers([a, b, c]) : null;
}
