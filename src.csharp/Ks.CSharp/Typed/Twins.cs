using System.Runtime.CompilerServices;

namespace Ks.CSharp;

/// <summary>One option from its two forms, a word or a number and a typed value. If both are set they must agree.</summary>
internal static class Twins
{
    /// <summary>The word, and the name of the property that gave it.</summary>
    public static (string Name, string? Value) Word<T>(
        string? plain, T? typed, [CallerArgumentExpression(nameof(plain))] string plainName = "", [CallerArgumentExpression(nameof(typed))] string typedName = "")
        where T : struct, Enum =>
        typed is not { } kind ? (plainName, plain)
        : plain is null || plain.Trim().Equals(Words.Of(kind), StringComparison.OrdinalIgnoreCase) ? (typedName, Words.Of(kind))
        : (typedName, Reject<string>(plainName, $"\"{plain}\"", typedName, $"\"{Words.Of(kind)}\""));

    /// <summary>The number in atomic units, and the name of the property that gave it.</summary>
    public static (string Name, double? Value) Number<T>(
        double? plain, T? typed, [CallerArgumentExpression(nameof(plain))] string plainName = "", [CallerArgumentExpression(nameof(typed))] string typedName = "")
        where T : struct, IQuantity =>
        typed is not { } quantity ? (plainName, plain)
        : plain is not { } number || Math.Abs(number - quantity.AtomicUnits) <= 1e-12 * Math.Abs(number) ? (typedName, quantity.AtomicUnits)
        : (typedName, Reject<double>(plainName, FormattableString.Invariant($"{number}"), typedName, $"{quantity}"));

    /// <summary>The same for a number that cannot be null. Its default counts as not set.</summary>
    public static double NumberOr<T>(
        double usual, double plain, T? typed, [CallerArgumentExpression(nameof(plain))] string plainName = "", [CallerArgumentExpression(nameof(typed))] string typedName = "")
        where T : struct, IQuantity => Number(plain == usual ? null : plain, typed, plainName, typedName).Value ?? usual;

    private static T Reject<T>(string plainName, string plain, string typedName, string typed) =>
        Input.rejectAt<T>(new Place(typedName, null), $"{plainName} is {plain} and {typedName} is {typed}, but they are one option.", "Set only one of them.");
}
