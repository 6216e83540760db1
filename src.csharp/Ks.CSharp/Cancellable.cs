namespace Ks.CSharp;

/// <summary>Runs the library under a caller's token, and rethrows its input errors.</summary>
internal static class Cancellable
{
    private static readonly AsyncLocal<CancellationToken> BetweenSteps = new();

    /// <summary>The action gets a token that follows the caller's only during the call, so a result may keep it.</summary>
    public static T Run<T>(CancellationToken token, Func<CancellationToken, T> action, Func<string, string?>? fileOf = null)
    {
        token.ThrowIfCancellationRequested();
        using var source = token.CanBeCanceled ? CancellationTokenSource.CreateLinkedTokenSource(token) : null;
        try
        {
            return InvalidInputException.Translate(() => action(source?.Token ?? default), fileOf);
        }
        catch (OperationCanceledException error) when (token.IsCancellationRequested && error.CancellationToken != token)
        {
            // A task ends as cancelled only if the exception has its own token.
            throw new OperationCanceledException(error.Message, error, token);
        }
    }

    /// <summary>For code that takes no token. It must touch no lazy value of an older object, which would keep the exception.</summary>
    public static T Building<T>(CancellationToken token, Func<T> action, Func<string, string?>? fileOf = null) =>
        Run(token, during => during.CanBeCanceled ? Numerics.Cancellation.within(during, Functions.Of(action)) : action(), fileOf);

    /// <summary>For force providers, which outlive the call. They stop between two SCF steps, where nothing is half built.</summary>
    public static T Stepping<T>(CancellationToken token, Func<T> action) => Run(token, during =>
    {
        var outer = BetweenSteps.Value;
        BetweenSteps.Value = during.CanBeCanceled ? during : outer;
        try
        {
            return action();
        }
        finally
        {
            BetweenSteps.Value = outer;
        }
    });

    /// <summary>The same for each item of a lazy sequence.</summary>
    public static IEnumerable<T> SteppingEach<T>(CancellationToken token, Func<IEnumerable<T>> create)
    {
        using var items = Stepping(token, () => create().GetEnumerator());
        while (Stepping(token, items.MoveNext))
        {
            yield return items.Current;
        }
    }

    /// <summary>The options of an SCF that heeds <see cref="Stepping"/>.</summary>
    public static ScfOptions Heeding(ScfOptions options) =>
        Scf.withObserver(Functions.Of((Ks.ScfStep _) => BetweenSteps.Value.ThrowIfCancellationRequested()), options);
}
