using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>Delegates as the library's functions.</summary>
internal static class Functions
{
    public static FSharpFunc<Unit, T> Of<T>(Func<T> function) => FuncConvert.FromFunc(function);

    public static FSharpFunc<T, Unit> Of<T>(Action<T> action) => FuncConvert.FromAction(action);

    public static FSharpFunc<T, TResult> Of<T, TResult>(Func<T, TResult> function) => FuncConvert.FromFunc(function);

    public static FSharpFunc<T1, FSharpFunc<T2, TResult>> Of<T1, T2, TResult>(Func<T1, T2, TResult> function) => FuncConvert.FromFunc(function);

    public static FSharpFunc<string, Unit> Saying(IProgress<string>? progress) => Of((string line) => progress?.Report(line));

    /// <summary>What a user's function gave. It is null if a part is, for the library to refuse in that function's name.</summary>
    public static Tuple<T1, T2> Whole<T1, T2>((T1 First, T2 Second) pair) => pair.First is null || pair.Second is null ? null! : pair.ToTuple();
}
