using System.Reflection;
using System.Text.Json;
using Microsoft.FSharp.Collections;

namespace Ks.CSharp;

/// <summary>The word of a job for an enum member, where that is not its name in lower case with hyphens.</summary>
[AttributeUsage(AttributeTargets.Field)]
internal sealed class WordAttribute(string word) : Attribute
{
    public string Word { get; } = word;
}

/// <summary>Enum members as the words of a job.</summary>
internal static class Words
{
    public static string Of<T>(T kind)
        where T : struct, Enum =>
        typeof(T).GetField(kind.ToString())?.GetCustomAttribute<WordAttribute>()?.Word ?? JsonNamingPolicy.KebabCaseLower.ConvertName(kind.ToString());

    /// <summary>The library's value for a member, or an input error with the choices.</summary>
    public static TValue Choose<T, TValue>(T kind, IEnumerable<TValue> choices, Func<TValue, string> nameOf)
        where T : struct, Enum =>
        Input.choose(new Subject(""), typeof(T).Name, ListModule.OfSeq(choices.Select(choice => Tuple.Create(nameOf(choice), choice))), Of(kind));

    public static TValue Undefined<T, TValue>(T kind)
        where T : struct, Enum =>
        Input.reject<TValue>(new Subject(""), $"The {typeof(T).Name} '{kind}' is not supported.", $"Choose one of: {string.Join(", ", Enum.GetNames<T>())}.");
}
