namespace Ks.CSharp;

/// <summary>Input that cannot be used. The message names the place, the cause and the remedy.</summary>
/// <remarks>If a function of your own threw, its exception is the inner one.</remarks>
public sealed class InvalidInputException : Exception
{
    private InvalidInputException(InputException error)
        : base(error.Message, error.InnerException ?? error)
    {
        File = error.File?.Value;
        Line = error.Line?.Value;
        Cause = error.Cause;
        Remedy = error.Remedy;
    }

    /// <summary>The file or option at fault, when the input came from one.</summary>
    public string? File { get; }

    /// <summary>The line at fault, counted from 1.</summary>
    public int? Line { get; }

    /// <summary>What is wrong.</summary>
    public string Cause { get; }

    /// <summary>What to change.</summary>
    public string Remedy { get; }

    /// <summary>Rethrows the library's input errors. One that has no place gets the file of its subject, if there is one.</summary>
    internal static T Translate<T>(Func<T> action, Func<string, string?>? fileOf = null)
    {
        try
        {
            return action();
        }
        catch (InputException error)
        {
            var file = error.File is null ? fileOf?.Invoke(error.Subject) : null;
            throw new InvalidInputException(
                file is null ? error : new InputException(new Place(file, null), error.Subject, error.Cause, error.Remedy, null, error.InnerException));
        }
    }
}
