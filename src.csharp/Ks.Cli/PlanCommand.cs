using System.CommandLine;
using Ks.CSharp;

namespace KsCommand;

/// <summary><c>ks plan</c>: checks a job, and prints what <c>ks run</c> would use.</summary>
internal static class PlanCommand
{
    public static Command Create(TextWriter output, TextWriter errors)
    {
        var (input, set) = (Commands.InputArgument(), Commands.SetOption());
        var json = Commands.FileOption("--json", "Writes the settings, sizes and warnings.");
        var command = new Command("plan", "Checks a job and prints its settings, sizes and memory, without computing. Exits with 2 on bad input.")
        {
            input, set, json,
        };
        command.SetAction(parsed =>
        {
            var file = OutputFile.Reserve(json.Name, parsed.GetValue(json), parsed.GetValue(input));
            var calculation = Calculation.Load(parsed.GetRequiredValue(input), overrides: Commands.Overrides(parsed.GetValue(set)));
            file?.RequireUnused(calculation);
            output.WriteLine(calculation.Description);
            Commands.Warn(calculation.Warnings, errors);
            file?.Write(calculation.ToJson());
        });
        return command;
    }
}
