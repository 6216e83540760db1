using System.CommandLine;

// Outside the Ks namespace, so that the command sees only the façade.
namespace KsCommand;

/// <summary>The exit statuses of the command.</summary>
internal static class Status
{
    public const int Done = 0;
    public const int Failed = 1;
    public const int BadInput = 2;
    public const int NotConverged = 3;
}

/// <summary>The command line.</summary>
internal static class Commands
{
    public static int Execute(string[] args, TextWriter output, TextWriter errors)
    {
        var root = new Command("ks", "Kohn-Sham density functional theory.")
        {
            new System.CommandLine.Help.HelpOption(),
            new VersionOption(),
            RunCommand.Create(output, errors),
            MatrixCommands.Density(output, errors),
            MatrixCommands.SelectedInversion(output, errors),
        };
        var parsed = root.Parse(args.Length == 0 ? ["--help"] : args, new ParserConfiguration { ResponseFileTokenReplacer = null });
        var configuration = new InvocationConfiguration
        {
            Output = output,
            Error = errors,
            EnableDefaultExceptionHandler = false,
            ProcessTerminationTimeout = null,
        };
        try
        {
            return parsed.Errors.Count == 0
                ? parsed.Invoke(configuration)
                : throw new CommandException(Status.BadInput, $"{parsed.Errors[^1].Message} See 'ks --help' and 'ks COMMAND --help'.");
        }
        catch (Exception error) when (Explain(error) is var (status, message))
        {
            errors.WriteLine($"error: {message}");
            return status;
        }
    }

    public static Option<string> JsonOption() => new("--json") { Description = "Writes the result, in Hartree atomic units.", HelpName = "FILE" };

    private static (int Status, string Message)? Explain(Exception error) => error switch
    {
        CommandException known => (known.Status, known.Message),
        Ks.CSharp.InvalidInputException => (Status.BadInput, error.Message),
        IOException => (Status.Failed, $"The output could not be written. {error.Message}"),
        OutOfMemoryException => (Status.Failed, "The memory ran out. Close other programs, or make the job smaller."),
        ArithmeticException => (Status.Failed, $"The computation broke down. {error.Message} Check the input for extreme values."),
        _ => null,
    };
}
