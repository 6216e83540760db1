using System.CommandLine;
using Ks.CSharp;

namespace KsCommand;

/// <summary><c>ks pseudo</c>: generates a pseudopotential and prints its tests.</summary>
internal static class PseudoCommand
{
    public static Command Create(TextWriter output, TextWriter errors)
    {
        var element = new Argument<string>("ELEMENT") { Description = "A chemical symbol, from H to Rn." };
        var functional = new Option<string>("--xc") { Description = "Any LDA or GGA; pbe by default.", HelpName = "NAME" };
        var spinOrbit = new Option<bool>("--spin-orbit") { Description = "Solves Dirac's equation, and makes projectors for each j." };
        var target = Commands.FileOption("--out", "Writes the pseudopotential as a UPF 2 file.");
        var report = Commands.ReportOption();
        var command = new Command("pseudo", "Generates an ONCV pseudopotential.") { element, functional, spinOrbit, target, report };
        command.SetAction(parsed =>
        {
            OutputFile.RequireDistinct((target.Name, parsed.GetValue(target)), (report.Name, parsed.GetValue(report)));
            var upf = OutputFile.Reserve(target.Name, parsed.GetValue(target));
            var html = OutputFile.Reserve(report.Name, parsed.GetValue(report));
            var potential = OncvPotential.Generate(parsed.GetRequiredValue(element), parsed.GetValue(functional) ?? "pbe", parsed.GetValue(spinOrbit));
            output.WriteLine(potential.Summary);
            Commands.Warn(potential.Warnings, errors);
            return OutputFile.WriteAll(errors, () => upf?.Write(potential.ToUpf()), () => html?.Write(potential.ToHtml()));
        });
        return command;
    }
}
