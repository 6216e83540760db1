using System.Diagnostics;
using System.Numerics;
using MathNet.Numerics.LinearAlgebra;
using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>Localized orbitals, in Hartree atomic units.</summary>
public sealed class WannierFunctions
{
    private readonly Ks.WannierFunctions core;
    private readonly double seconds;

    internal WannierFunctions(Ks.WannierFunctions core, double seconds) => (this.core, this.seconds) = (core, seconds);

    /// <summary>The centres, one row each.</summary>
    public Matrix<double> Centres => core.Centres;

    /// <summary>Each function's ⟨r²⟩ - ⟨r⟩², whatever was minimized.</summary>
    public IReadOnlyList<double> Spreads => [.. core.Spreads];

    /// <summary>The sum of the spreads, and its three parts.</summary>
    public (double Total, double Invariant, double Diagonal, double OffDiagonal) Spread =>
        (core.Spread, core.InvariantSpread, core.DiagonalSpread, core.OffDiagonalSpread);

    /// <summary>The functional at the start and after each step: a spread, or Pipek and Mezey's sum.</summary>
    public IReadOnlyList<double> Objectives => [.. core.Objectives];

    /// <summary>Whether the gradient met its tolerance.</summary>
    public bool Converged => core.Converged;

    /// <summary>Why it may not have, and anything else that needs a second look.</summary>
    public IReadOnlyList<string> Warnings => [.. core.Warnings];

    /// <summary>The k-points, one row each, in reduced coordinates.</summary>
    public Matrix<double> KPoints => core.KPoints;

    /// <summary>At each k-point, the functions' Bloch sums as columns over the bands.</summary>
    public IReadOnlyList<Matrix<Complex>> Rotations => [.. core.Rotations];

    /// <summary>The centres and spreads as <c>ks wannier</c> prints them.</summary>
    public string Summary => Reports.WannierReport.summary(core);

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
        return new(found, Stopwatch.GetElapsedTime(start).TotalSeconds);
    }

    /// <summary>The interpolated energies at k-points in reduced coordinates, one row each.</summary>
    public Matrix<double> BandsAt(IEnumerable<(double K1, double K2, double K3)> points) =>
        InvalidInputException.Translate(() => core.BandsAt(points.Select(k => k.ToTuple())));

    /// <summary>The result as <c>ks wannier --json</c> writes it.</summary>
    public string ToJson() => Reports.WannierReport.json(core, seconds);
}
