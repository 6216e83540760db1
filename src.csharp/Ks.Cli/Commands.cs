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
            Run(output, errors),
        };
        var parsed = root.Parse(args.Length == 0 ? ["--help"] : args, new ParserConfiguration { ResponseFileTokenReplacer = null });
        if (parsed.Errors.Count > 0)
        {
            errors.WriteLine($"error: {parsed.Errors[^1].Message} See 'ks --help' and 'ks run --help'.");
            return Status.BadInput;
        }

        return parsed.Invoke(new InvocationConfiguration
        {
            Output = output,
            Error = errors,
            EnableDefaultExceptionHandler = false,
            ProcessTerminationTimeout = null,
        });
    }

    private static Command Run(TextWriter output, TextWriter errors)
    {
        var input = new Argument<string>("INPUT") { Description = "A TOML job, a pw.x input, an XYZ file or a POSCAR." };
        var set = new Option<string[]>("--set")
        {
            Description = "Overrides a job key, as in --set basis.cutoff=\"30 Ry\" or --set basis.kpoints=[4,4,4].",
            HelpName = "KEY=VALUE",
        };
        var json = new Option<string>("--json") { Description = "Writes the result, in Hartree atomic units.", HelpName = "FILE" };
        var command = new Command("run", "Computes a ground state. Exits with 0 when done, 2 on bad input, 3 if not converged.")
        {
            input,
            set,
            json,
        };
        command.SetAction(parsed =>
            new RunCommand(output, errors).Execute(parsed.GetRequiredValue(input), parsed.GetValue(set) ?? [], parsed.GetValue(json)));
        return command;
    }
}
