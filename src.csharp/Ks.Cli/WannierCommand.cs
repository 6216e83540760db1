using System.CommandLine;
using Ks.CSharp;

namespace KsCommand;

/// <summary><c>ks wannier</c>: localizes from Wannier90's files.</summary>
internal static class WannierCommand
{
    public static Command Create(TextWriter output, TextWriter errors)
    {
        var seed = new Argument<string>("SEEDNAME") { Description = "The path of the .win, .mmn, .amn and .eig files, without their endings." };
        var target = new Option<string>("--out") { Description = "Writes _hr.dat, _u.mat and _centres.xyz under another seed.", HelpName = "SEEDNAME" };
        var scdm = new Option<bool>("--scdm") { Description = "Starts from the UNK files in place of the .amn file." };
        var json = Commands.JsonOption();
        var command = new Command("wannier", "Finds maximally localized Wannier functions, as wannier90.x does.") { seed, target, scdm, json };
        command.SetAction(parsed =>
        {
            var name = parsed.GetRequiredValue(seed);
            var file = OutputFile.Reserve("--json", parsed.GetValue(json), name, name + ".win", name + ".mmn", name + ".amn", name + ".eig");
            string[] endings = ["_centres.xyz", "_u.mat", "_hr.dat", "_wsvec.dat", "_u_dis.mat"];
            OutputFile.RequireDistinct([.. endings.Select(ending => (target.Name, (parsed.GetValue(target) ?? name) + ending)), (json.Name, parsed.GetValue(json))]);
            var found = WannierFunctions.FromWannier90(name, parsed.GetValue(target), parsed.GetValue(scdm), new LinePrinter<string>(output, line => line));
            output.WriteLine();
            output.WriteLine(found.Summary);
            Commands.Warn(found.Warnings, errors);
            file?.Write(found.ToJson());
            return found.Converged ? Status.Done : Status.NotConverged;
        });
        return command;
    }
}
