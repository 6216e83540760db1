using System.CommandLine;
using System.Globalization;
using System.Numerics;
using Ks.CSharp;
using static System.FormattableString;

namespace KsCommand;

/// <summary><c>ks selinv</c>, <c>ks density</c> and <c>ks peel</c>, which work on matrices from files.</summary>
internal static class MatrixCommands
{
    private const string Formats = "a Matrix Market, Harwell-Boeing, ELSI or PEXSI file";

    private const string Solvers =
        "pexsi (the default), diagonalize, chebyshev, auto, purification, mcweeny, density-minimization, orbital-minimization, " +
        "subspace-iteration, fermi-operator, multipole, multipole-poles, divide-and-conquer, local, random, multicolour or hybrid.";

    /// <summary>Above this row-sum residual, fewer than eight digits of an inverse can be trusted.</summary>
    private const double PoorResidual = 1e-8;

    public static Command SelectedInversion(TextWriter output, TextWriter errors)
    {
        var input = new Argument<string>("A") { Description = $"A square matrix in {Formats}." };
        var shift = new Option<string>("--shift") { Description = "Inverts A - shift·I.", HelpName = "RE,IM" };
        var (ordering, matrixOut, json) = (OrderingOption(), OutOption("the selected entries"), Commands.JsonOption());
        var command = new Command("selinv", "Computes the entries of an inverse on the pattern of its matrix.") { input, shift, ordering, matrixOut, json };
        command.SetAction(parsed =>
        {
            var path = parsed.GetRequiredValue(input);
            var options = new SparseOptions { Shift = ParseShift(parsed.GetValue(shift) ?? "0"), Ordering = parsed.GetValue(ordering) };
            var jsonFile = OutputFile.Reserve("--json", parsed.GetValue(json), path);
            var matrixFile = OutputFile.Reserve("--out", parsed.GetValue(matrixOut), path);
            OutputFile.RequireDistinct((json.Name, parsed.GetValue(json)), (matrixOut.Name, parsed.GetValue(matrixOut)));
            var inverse = SelectedInverse.Compute(SparseMatrix.Read(path), options);
            output.WriteLine(inverse.Summary);
            WarnIfPoor(inverse.Residual, errors);
            return OutputFile.WriteAll(errors, () => jsonFile?.Write(inverse.ToJson()), () => matrixFile?.Write(inverse.Entries.Write));
        });
        return command;
    }

    public static Command Density(TextWriter output, TextWriter errors)
    {
        var hamiltonian = new Argument<string>("H") { Description = $"The Hamiltonian, in hartree, in {Formats}." };
        var overlap = new Argument<string>("S") { Description = "The overlap, unless it is the identity.", Arity = ArgumentArity.ZeroOrOne };
        var electrons = new Option<string>("--electrons") { Description = "Their number; a state holds two.", HelpName = "N", Required = true };
        var temperature = new Option<string>("--temperature") { Description = "As in \"300 K\" or \"0.1 eV\".", HelpName = "T", Required = true };
        var solver = new Option<string>("--solver") { Description = Solvers, HelpName = "NAME" };
        var accuracy = new Option<string>("--accuracy") { Description = "The error of an occupation; 1e-10 for pexsi by default.", HelpName = "ERROR" };
        var poles = new Option<string>("--poles") { Description = "rational (the default) or contour.", HelpName = "NAME" };
        var threshold = new Option<string>("--threshold") { Description = "Drops smaller tiles from matrix products.", HelpName = "NORM" };
        var hops = new Option<int?>("--hops") { Description = "The extent of a region or a colour, in steps between sites.", HelpName = "N" };
        var samples = new Option<int?>("--samples") { Description = "The number of random samples.", HelpName = "N" };
        var seed = new Option<int?>("--seed") { Description = "The seed of the random samples.", HelpName = "N" };
        var approximation = new Option<string>("--approximation") { Description = "auto (the default), polynomial or rational.", HelpName = "NAME" };
        var embedding = new Option<string>("--embedding") { Description = "For local: none (the default), least-squares or coarse-grained.", HelpName = "NAME" };
        var shells = new Option<int?>("--shells") { Description = "The number of coarse-grained shells; 2 by default.", HelpName = "N" };
        var selfEnergy = new Option<string>("--self-energy") { Description = "For local: none (the default), perturbative or optimized.", HelpName = "NAME" };
        var (ordering, matrixOut, json) = (OrderingOption(), OutOption("the density matrix"), Commands.JsonOption());
        var command = new Command("density", "Computes the density matrix of a sparse Hamiltonian.")
        {
            hamiltonian, overlap, electrons, temperature, solver, accuracy, poles, ordering, threshold, hops, samples, seed, approximation,
            embedding, shells, selfEnergy, matrixOut, json,
        };
        command.SetAction(parsed =>
        {
            var (first, second) = (parsed.GetRequiredValue(hamiltonian), parsed.GetValue(overlap));
            var jsonFile = OutputFile.Reserve("--json", parsed.GetValue(json), first, second);
            var matrixFile = OutputFile.Reserve("--out", parsed.GetValue(matrixOut), first, second);
            OutputFile.RequireDistinct((json.Name, parsed.GetValue(json)), (matrixOut.Name, parsed.GetValue(matrixOut)));
            var options = new DensityOptions
            {
                Electrons = ParseNumber("--electrons", parsed.GetRequiredValue(electrons)),
                Temperature = Units.ParseTemperature(parsed.GetRequiredValue(temperature)),
                Overlap = second is null ? null : SparseMatrix.Read(second),
                Solver = new()
                {
                    Kind = parsed.GetValue(solver),
                    Accuracy = parsed.GetValue(accuracy) is { } text ? ParseNumber("--accuracy", text) : null,
                    Poles = parsed.GetValue(poles),
                    Ordering = parsed.GetValue(ordering),
                    Threshold = parsed.GetValue(threshold) is { } norm ? ParseNumber("--threshold", norm) : null,
                    Hops = parsed.GetValue(hops),
                    Samples = parsed.GetValue(samples),
                    Seed = parsed.GetValue(seed),
                    Approximation = parsed.GetValue(approximation),
                    Embedding = parsed.GetValue(embedding),
                    Shells = parsed.GetValue(shells),
                    SelfEnergy = parsed.GetValue(selfEnergy),
                },
            };
            var printer = new LinePrinter<(double Level, double Held)>(output, trial => Invariant($"μ = {trial.Level:F10} holds {trial.Held:F10} electrons"));
            var result = DensityMatrices.Compute(SparseMatrix.Read(first), options, printer);
            output.WriteLine(result.Summary);
            WarnIfPoor(result.Residual, errors);
            return OutputFile.WriteAll(errors, () => jsonFile?.Write(result.ToJson()), () => matrixFile?.Write(result.Density.Write));
        });
        return command;
    }

    public static Command Peel(TextWriter output)
    {
        var input = new Argument<string>("A") { Description = $"A real symmetric matrix on a periodic square grid, in {Formats}." };
        var form = new Option<string>("--form") { Description = "nested (H², the default), uniform or separate (H¹).", HelpName = "NAME" };
        var accuracy = new Option<string>("--accuracy") { Description = "The relative error in the 2-norm; 1e-6 by default.", HelpName = "ERROR" };
        var levels = new Option<int?>("--levels") { Description = "The finest level, with 2^N boxes to a side.", HelpName = "N" };
        var seed = new Option<int?>("--seed") { Description = "The seed of the random vectors.", HelpName = "N" };
        var json = Commands.JsonOption();
        var command = new Command("peel", "Compresses the inverse of a matrix, and tells its ranks and error.") { input, form, accuracy, levels, seed, json };
        command.SetAction(parsed =>
        {
            var path = parsed.GetRequiredValue(input);
            var jsonFile = OutputFile.Reserve("--json", parsed.GetValue(json), path);
            var options = new PeelingOptions
            {
                Form = ParseForm(parsed.GetValue(form) ?? "nested"),
                Accuracy = parsed.GetValue(accuracy) is { } text ? ParseNumber("--accuracy", text) : null,
                Levels = parsed.GetValue(levels),
                Seed = parsed.GetValue(seed),
            };
            var shown = 0;
            var printer = new LinePrinter<int>(output, count => count < shown + 500 ? null : Invariant($"{shown = count} products"));
            var inverse = PeeledInverse.Compute(SparseMatrix.Read(path), options, printer);
            output.WriteLine(inverse.Summary);
            jsonFile?.Write(inverse.ToJson());
        });
        return command;
    }

    private static Option<string> OrderingOption() =>
        new("--ordering") { Description = "auto (the default), amd, dissection, own-dissection or natural.", HelpName = "NAME" };

    private static Option<string> OutOption(string what) =>
        new("--out") { Description = $"Writes {what} as Matrix Market, or for ELSI if the name ends in .csc.", HelpName = "FILE" };

    private static double ParseNumber(string option, string text) =>
        double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out var value) && double.IsFinite(value)
            ? value
            : throw new CommandException(Status.BadInput, $"{option}: '{text}' is not a number. Write it as in 1.5 or 1e-8.");

    private static HierarchicalForm ParseForm(string text) => text switch
    {
        "nested" => HierarchicalForm.Nested,
        "uniform" => HierarchicalForm.Uniform,
        "separate" => HierarchicalForm.Separate,
        _ => throw new CommandException(Status.BadInput, $"--form: '{text}' is not a form. Choose one of: nested, uniform, separate."),
    };

    private static Complex ParseShift(string text)
    {
        var parts = text.Split(',', 2);
        return new(ParseNumber("--shift", parts[0]), parts.Length == 2 ? ParseNumber("--shift", parts[1]) : 0);
    }

    private static void WarnIfPoor(double residual, TextWriter errors)
    {
        if (residual > PoorResidual)
        {
            errors.WriteLine(Invariant($"warning: The row-sum residual is {residual:0.0e+00} even with strict pivoting, as the matrix is nearly singular."));
        }
    }
}
