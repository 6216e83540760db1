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
    public const int Stopped = 4;
}

/// <summary>The command line.</summary>
internal static class Commands
{
    private const string Description = """
        Kohn-Sham density functional theory.

        Examples:
          ks run si.cif --set task=bands --report si.html
          ks run pw.in --set basis.cutoff="40 Ry" --json result.json
          ks run water.xyz --density water.cube --orbital 4=homo.cube
          ks plan POSCAR --set accuracy=high
          ks pseudo Fe --xc pbesol --out Fe.upf
          ks density H.mtx S.mtx --electrons 64 --temperature "300 K"
          ks wannier silicon --json spreads.json
          ks convert si.cif POSCAR
        """;

    public static int Execute(string[] args, TextWriter output, TextWriter errors)
    {
        int Report(Exception error)
        {
            var (status, message) = Explain(error);
            errors.WriteLine($"error: {message}");
            return status;
        }

        try
        {
            return Ks.CSharp.Cluster.Run(
                () => Ks.CSharp.Cluster.Rank == 0 ? Dispatch(args, output, errors) : Dispatch(args, TextWriter.Null, TextWriter.Null), Report);
        }
        catch (Exception error)
        {
            return Report(error);
        }
    }

    private static int Dispatch(string[] args, TextWriter output, TextWriter errors)
    {
        var root = new Command("ks", Description)
        {
            new System.CommandLine.Help.HelpOption(),
            new VersionOption(),
            RunCommand.Create(output, errors),
            PlanCommand.Create(output, errors),
            PseudoCommand.Create(output, errors),
            MatrixCommands.Density(output, errors),
            MatrixCommands.SelectedInversion(output, errors),
            MatrixCommands.Peel(output),
            WannierCommand.Create(output, errors),
            AnalyseCommand.Create(output, errors),
            Convert(errors),
            Info(output),
        };
        var parsed = root.Parse(args.Length == 0 ? ["--help"] : args, new ParserConfiguration { ResponseFileTokenReplacer = null });
        var configuration = new InvocationConfiguration
        {
            Output = output,
            Error = errors,
            EnableDefaultExceptionHandler = false,
            ProcessTerminationTimeout = null,
        };
        return parsed.Errors.Count == 0
            ? parsed.Invoke(configuration)
            : throw new CommandException(Status.BadInput, $"{parsed.Errors[^1].Message} See 'ks --help' and 'ks COMMAND --help'.");
    }

    public static Option<string> FileOption(string name, string description) => new(name) { Description = description, HelpName = "FILE" };

    public static Argument<string> InputArgument() => new("INPUT") { Description = "A TOML job, a pw.x input, or a structure: CIF, POSCAR, XYZ or XSF." };

    public static Option<string[]> SetOption() => new("--set")
    {
        Description = "Overrides a job key, as in --set accuracy=high or --set basis.kpoints=[4,4,4].",
        HelpName = "KEY=VALUE",
    };

    public static List<KeyValuePair<string, string>> Overrides(string[]? assignments) =>
        [.. (assignments ?? []).Select(text => Assignment("--set", "KEY=VALUE", text))];

    public static Option<string> JsonOption() => FileOption("--json", "Writes the result, in Hartree atomic units.");

    public static Option<string> ReportOption() => FileOption("--report", "Writes one HTML page with charts, which works offline.");

    public static KeyValuePair<string, string> Assignment(string option, string form, string text) =>
        text.Split('=', 2) is [{ Length: > 0 } key, var value]
            ? KeyValuePair.Create(key, value)
            : throw new CommandException(Status.BadInput, $"{option} {text}: This is not an assignment. Write {option} {form}.");

    public static void Warn(IEnumerable<string> warnings, TextWriter errors)
    {
        foreach (var warning in warnings)
        {
            errors.WriteLine($"warning: {warning}");
        }
    }

    private static Command Info(TextWriter output)
    {
        var command = new Command("info", "Shows the kernels and the optional libraries that were found.");
        command.SetAction(_ => output.WriteLine(Ks.CSharp.Calculation.Environment));
        return command;
    }

    private static Command Convert(TextWriter errors)
    {
        var input = new Argument<string>("INPUT") { Description = "Any file with a structure." };
        var target = new Argument<string>("OUTPUT") { Description = "A name that tells the format: .xyz, .cif, .vasp or POSCAR." };
        var block = new Option<string>("--block") { Description = "The data block, if a CIF has several structures.", HelpName = "NAME" };
        var primitive = new Option<bool>("--primitive") { Description = "Reduces the crystal to a smallest cell." };
        var command = new Command("convert", "Writes a structure in another format.") { input, target, block, primitive };
        command.SetAction(parsed =>
        {
            var (from, to) = (parsed.GetRequiredValue(input), parsed.GetRequiredValue(target));
            var given = Ks.CSharp.Structure.Read(from, parsed.GetValue(block));
            var structure = parsed.GetValue(primitive) ? given.Primitive() : given;
            OutputFile.Reserve("OUTPUT", to, from)?.Write(structure.ToText(to));
            Warn([.. structure.Warnings, .. structure.LossesIn(to)], errors);
        });
        return command;
    }

    private static (int Status, string Message) Explain(Exception error) => error switch
    {
        CommandException known => (known.Status, known.Message),
        Ks.CSharp.InvalidInputException => (Status.BadInput, error.Message),
        IOException => (Status.Failed, $"The output could not be written. {error.Message}"),
        OutOfMemoryException => (Status.Failed, "The memory ran out. Close other programs, or make the job smaller."),
        ArithmeticException => (Status.Failed, $"The computation broke down. {error.Message} Check the input for extreme values."),
        _ => (Status.Failed, $"Ks has failed in {error.TargetSite?.DeclaringType?.FullName}; please report this with the input. {error.GetType().Name}: {error.Message}"),
    };
}
