namespace KsCommand;

/// <summary>Prints each report at once, on the thread that makes it, unless it has no line.</summary>
internal sealed class LinePrinter<T>(TextWriter output, Func<T, string?> format) : IProgress<T>
{
    public void Report(T value)
    {
        if (format(value) is { } line)
        {
            output.WriteLine(line);
            output.Flush();
        }
    }
}
