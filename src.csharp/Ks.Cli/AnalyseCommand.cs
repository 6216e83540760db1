using System.CommandLine;

namespace KsCommand;

/// <summary><c>ks analyse</c>: trajectories and tables from any program.</summary>
internal static class AnalyseCommand
{
    public static Command Create(TextWriter output, TextWriter errors)
    {
        var kind = new Argument<string>("KIND") { Description = "trajectory, profile, ends, bond or well." };
        var input = new Argument<string>("FILE") { Description = "Frames in XYZ, or a table of numbers." };
        var set = new Option<string[]>("--set") { Description = "A setting, as in --set temperature=\"270 K\".", HelpName = "KEY=VALUE" };
        var (json, report) = (Commands.JsonOption(), Commands.ReportOption());
        var command = new Command("analyse", "Analyses a trajectory, a neutron profile, the ends of open paths or a potential on a line.") { kind, input, set, json, report };
        command.SetAction(parsed =>
        {
            var path = parsed.GetRequiredValue(input);
            OutputFile.RequireDistinct((json.Name, parsed.GetValue(json)), (report.Name, parsed.GetValue(report)));
            var (jsonFile, page) = (OutputFile.Reserve(json.Name, parsed.GetValue(json), path), OutputFile.Reserve(report.Name, parsed.GetValue(report), path));
            var settings = (parsed.GetValue(set) ?? []).Select(text => Commands.Assignment("--set", "KEY=VALUE", text)).ToList();
            var found = Ks.CSharp.Analysis.Run(parsed.GetRequiredValue(kind), path, settings);
            output.WriteLine(found.Summary);
            Commands.Warn(found.Warnings, errors);
            return OutputFile.WriteAll(errors, () => jsonFile?.Write(found.ToJson()), () => page?.Write(found.ToHtml()));
        });
        return command;
    }
}
