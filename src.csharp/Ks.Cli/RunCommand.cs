using System.CommandLine;
using Ks.CSharp;
using static System.FormattableString;

namespace KsCommand;

/// <summary><c>ks run</c>: prints the settings, a line for each SCF step, and the summary.</summary>
internal static class RunCommand
{
    public static Command Create(TextWriter output, TextWriter errors)
    {
        var input = new Argument<string>("INPUT") { Description = "A TOML job, a pw.x input, an XYZ file or a POSCAR." };
        var set = new Option<string[]>("--set")
        {
            Description = "Overrides a job key, as in --set basis.cutoff=\"30 Ry\" or --set basis.kpoints=[4,4,4].",
            HelpName = "KEY=VALUE",
        };
        var json = Commands.JsonOption();
        var command = new Command("run", "Computes a ground state. Exits with 0 when done, 2 on bad input, 3 if not converged.") { input, set, json };
        command.SetAction(parsed =>
        {
            var overrides = (parsed.GetValue(set) ?? []).Select(Assignment).ToList();
            var file = OutputFile.Reserve("--json", parsed.GetValue(json), parsed.GetValue(input));
            var result = Run(Calculation.Load(parsed.GetRequiredValue(input), overrides: overrides), output);
            foreach (var warning in result.Warnings)
            {
                errors.WriteLine($"warning: {warning}");
            }

            file?.Write(result.ToJson());
            return result.Converged ? Status.Done : Status.NotConverged;
        });
        return command;
    }

    private static KeyValuePair<string, string> Assignment(string text) =>
        text.Split('=', 2) is [{ Length: > 0 } key, var value]
            ? KeyValuePair.Create(key, value)
            : throw new CommandException(Status.BadInput, $"--set {text}: This is not an assignment. Write --set KEY=VALUE.");

    private static CalculationResult Run(Calculation calculation, TextWriter output)
    {
        var hasSpin = calculation.IsSpinPolarized;
        output.WriteLine(calculation.Description);
        output.WriteLine();
        output.WriteLine($"Step   Free energy (Ha)   Error (Ha){(hasSpin ? "    Moment" : "")}   Seconds");
        var result = calculation.Run(new LinePrinter<ScfProgress>(output, step =>
        {
            var moment = hasSpin ? Invariant($"{step.Magnetization,10:F4}") : "";
            return Invariant($"{step.Step,4}{step.Energy,19:F8}{step.Error,13:0.0e+00}{moment}{step.Seconds,10:F2}");
        }));
        output.WriteLine();
        output.WriteLine(result.Summary);
        return result;
    }
}
