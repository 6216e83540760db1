namespace KsCommand;

/// <summary>Prints each report at once, on the thread that makes it.</summary>
internal sealed class LinePrinter<T>(TextWriter output, Func<T, string> format) : IProgress<T>
{
    public void Report(T value)
    {
        output.WriteLine(format(value));
        output.Flush();
    }
}
