namespace KsCommand;

/// <summary>Writes a result so that a failure never destroys an earlier one. Each method returns null on success.</summary>
internal static class ResultFile
{
    /// <summary>Checks the path before any time is spent on the computation.</summary>
    public static string? WhyNotWritable(string path, string input) => Attempt(() =>
    {
        if (Directory.Exists(path))
        {
            throw new IOException("It is a folder.");
        }

        if (File.Exists(path) && File.Exists(input) && Resolve(path) == Resolve(input))
        {
            throw new IOException("It is the input.");
        }

        if (!IsReplaced(path))
        {
            return;
        }

        if (!Directory.Exists(Path.GetDirectoryName(Path.GetFullPath(path))))
        {
            throw new IOException("Its folder does not exist.");
        }

        File.Create(Draft(path), 1, FileOptions.DeleteOnClose).Dispose();
    });

    public static string? Write(string path, string text) => Attempt(() =>
    {
        if (!IsReplaced(path))
        {
            File.WriteAllText(path, text);
            return;
        }

        try
        {
            File.WriteAllText(Draft(path), text);
            File.Move(Draft(path), path, overwrite: true);
        }
        finally
        {
            File.Delete(Draft(path));
        }
    });

    // Links, devices and pipes, such as /dev/stdout, are written through and not replaced. The last two have no length.
    private static bool IsReplaced(string path) => new FileInfo(path) is { Exists: false } or { LinkTarget: null, Length: > 0 };

    private static string Resolve(string path) => File.ResolveLinkTarget(path, returnFinalTarget: true)?.FullName ?? Path.GetFullPath(path);

    private static string Draft(string path) => $"{path}.{Environment.ProcessId}.tmp";

    private static string? Attempt(Action action)
    {
        try
        {
            action();
            return null;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            return $"The file cannot be written. {error.Message}";
        }
    }
}
