using Ks.CSharp;

namespace KsCommand;

/// <summary>Something that ends a command with a message and an exit status.</summary>
internal sealed class CommandException(int status, string message) : Exception(message)
{
    public int Status { get; } = status;
}

/// <summary>A file that an option asks for. A failure to write it never destroys an earlier one. Only the first rank writes.</summary>
internal sealed class OutputFile
{
    private readonly string option;
    private readonly string path;

    private OutputFile(string option, string path) => (this.option, this.path) = (option, path);

    // Links, devices and pipes, such as /dev/stdout, are written through and not replaced. The last two have no length.
    private bool IsReplaced => new FileInfo(path) is { Exists: false } or { LinkTarget: null, Length: > 0 };

    private string Draft => $"{path}.{Environment.ProcessId}.tmp{Path.GetExtension(path)}";

    /// <summary>Checks the path before any time is spent on the computation. Null if no file is asked for.</summary>
    public static OutputFile? Reserve(string option, string? path, params string?[] inputs)
    {
        var file = path is null ? null : new OutputFile(option, path);
        file?.Attempt(Status.BadInput, "Choose another path.", () => file.Probe(inputs));
        return file;
    }

    public static void RequireDistinct(params IEnumerable<(string Option, string? Path)> outputs)
    {
        var named = outputs.Where(one => one.Path is not null).ToList();
        foreach (var (index, one) in named.Index())
        {
            if (named.Take(index).Any(other => Calculation.IsSameFile(one.Path ?? "", other.Path ?? "")))
            {
                throw new CommandException(Status.BadInput, $"{one.Option} {one.Path}: Another output goes to this file. Give each its own.");
            }
        }
    }

    /// <summary>Runs each of some writes, so that one that fails does not cost the others, and returns an exit status.</summary>
    public static int WriteAll(TextWriter errors, params IEnumerable<Action> writes)
    {
        var status = Status.Done;
        foreach (var write in writes)
        {
            try
            {
                write();
            }
            catch (Exception error) when (error is CommandException or InvalidInputException)
            {
                errors.WriteLine($"error: {error.Message}");
                status = Status.Failed;
            }
        }

        return status;
    }

    /// <summary>Refuses a path that the job itself reads or writes.</summary>
    public void RequireUnused(Calculation calculation)
    {
        if (calculation.Uses(path))
        {
            throw new CommandException(Status.BadInput, $"{option} {path}: The job uses this file, which would be lost. Choose another path.");
        }
    }

    public void Write(string text) => Write(target => File.WriteAllText(target, text));

    public void Write(Action<string> write) => Attempt(Status.Failed, "The summary above holds the main results.", () =>
    {
        if (!IsReplaced)
        {
            write(path);
            return;
        }

        try
        {
            write(Draft);
            File.Move(Draft, path, overwrite: true);
        }
        finally
        {
            File.Delete(Draft);
        }
    });

    private void Probe(string?[] inputs)
    {
        var problem =
            Directory.Exists(path) ? "It is a folder."
            : File.Exists(path) && inputs.Any(input => File.Exists(input) && Calculation.IsSameFile(path, input)) ? "It is the input."
            : !Directory.Exists(Path.GetDirectoryName(Path.GetFullPath(path))) ? "Its folder does not exist."
            : null;
        if (problem is not null)
        {
            throw new IOException(problem);
        }

        if (IsReplaced)
        {
            File.Create(Draft, 1, FileOptions.DeleteOnClose).Dispose();
        }
    }

    private void Attempt(int status, string remedy, Action action)
    {
        if (Cluster.Rank > 0)
        {
            return;
        }

        try
        {
            action();
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or ArgumentException)
        {
            throw new CommandException(status, $"{option} {path}: The file cannot be written. {error.Message} {remedy}");
        }
    }
}
