using System.Diagnostics;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;
using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>Localized orbitals, in Hartree atomic units.</summary>
[JsonConverter(typeof(ResultConverter<WannierFunctions>))]
public sealed class WannierFunctions
{
    private readonly Held<(Ks.WannierFunctions Functions, double Seconds)> held;

    internal WannierFunctions(Held<(Ks.WannierFunctions Functions, double Seconds)> held) => this.held = held;

    /// <summary>The centres, one row each.</summary>
    public Matrix<double> Centres => held.Get(core => core.Functions.Centres);

    /// <summary>Each function's ⟨r²⟩ - ⟨r⟩², whatever was minimized.</summary>
    public IReadOnlyList<double> Spreads => held.Get<IReadOnlyList<double>>(core => [.. core.Functions.Spreads]);

    /// <summary>The sum of the spreads, and its three parts.</summary>
    public (double Total, double Invariant, double Diagonal, double OffDiagonal) Spread =>
        held.Get(core => (core.Functions.Spread, core.Functions.InvariantSpread, core.Functions.DiagonalSpread, core.Functions.OffDiagonalSpread));

    /// <summary>The functional at the start and after each step: a spread, or Pipek and Mezey's sum.</summary>
    public IReadOnlyList<double> Objectives => held.Get<IReadOnlyList<double>>(core => [.. core.Functions.Objectives]);

    /// <summary>Whether the gradient met its tolerance.</summary>
    public bool Converged => held.Get(core => core.Functions.Converged);

    /// <summary>Why it may not have, and anything else that needs a second look.</summary>
    public IReadOnlyList<string> Warnings => held.Get<IReadOnlyList<string>>(core => [.. core.Functions.Warnings]);

    /// <summary>The k-points, one row each, in reduced coordinates.</summary>
    public Matrix<double> KPoints => held.Get(core => core.Functions.KPoints);

    /// <summary>At each k-point, the functions' Bloch sums as columns over the bands.</summary>
    public IReadOnlyList<Matrix<Complex>> Rotations => held.Get<IReadOnlyList<Matrix<Complex>>>(core => [.. core.Functions.Rotations]);

    /// <summary>The centres and spreads as <c>ks wannier</c> prints them.</summary>
    public string Summary => held.Get(core => Reports.WannierReport.summary(core.Functions));

    /// <summary>Localizes the states of a ground state. The progress is told of the steps, in lines of text.</summary>
    /// <exception cref="InvalidInputException">The options are invalid, or do not suit the ground state.</exception>
    public static WannierFunctions Compute(
        CalculationResult ground, WannierOptions? options = null, IProgress<string>? progress = null, CancellationToken cancellationToken = default)
    {
        var (result, start) = (ground.Live().Scf, Stopwatch.GetTimestamp());
        var found = Cancellable.Run(cancellationToken, during =>
            Wannier.compute(Wannier.withCancellation(during, Wannier.withProgress(Functions.Saying(progress), (options ?? new()).ToCore())), result));
        return new((found, Stopwatch.GetElapsedTime(start).TotalSeconds));
    }

    /// <summary>Does what <c>ks wannier</c> does: reads Wannier90's files, localizes, and writes its results.</summary>
    /// <param name="seed">The path that the files' names start with.</param>
    /// <param name="output">The same for the results, if they are to go elsewhere.</param>
    /// <param name="selectColumns">Starts from the UNK files, even if there is an .amn file.</param>
    /// <param name="progress">Is told of the steps, in lines of text.</param>
    /// <param name="cancellationToken">Ends the run with an <see cref="OperationCanceledException"/>.</param>
    /// <exception cref="InvalidInputException">A file is invalid, or they disagree.</exception>
    public static WannierFunctions FromWannier90(
        string seed, string? output = null, bool selectColumns = false, IProgress<string>? progress = null, CancellationToken cancellationToken = default)
    {
        var start = Stopwatch.GetTimestamp();
        var say = FuncConvert.FromAction<string>(line => progress?.Report(line));
        var options = Wannier.withCancellation(cancellationToken, Wannier.withProgress(say, Wannier.defaults));
        var found = InvalidInputException.Translate(() => Reports.WannierReport.ofFiles(seed, OptionModule.OfObj(output), selectColumns, options));
        return new((found, Stopwatch.GetElapsedTime(start).TotalSeconds));
    }

    /// <summary>The interpolated energies at k-points in reduced coordinates, one row each.</summary>
    public Matrix<double> BandsAt(IEnumerable<(double K1, double K2, double K3)> points) =>
        held.Live(core => core.Functions.BandsAt(points.Select(k => k.ToTuple())));

    /// <summary>The result as <c>ks wannier --json</c> writes it.</summary>
    public string ToJson() => Json;

    [JsonInclude]
    private string Json => held.Get(core => Reports.WannierReport.json(core.Functions, core.Seconds));

    internal Ks.WannierFunctions Live([CallerMemberName] string member = "") => held.Core(member).Functions;
}
