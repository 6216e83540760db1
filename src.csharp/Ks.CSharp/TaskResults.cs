using System.Runtime.CompilerServices;
using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>Band energies along a path, in Hartree atomic units.</summary>
[JsonConverter(typeof(ResultConverter<BandStructure>))]
public sealed class BandStructure
{
    private readonly Held<Ks.BandStructure> held;

    internal BandStructure(Held<Ks.BandStructure> held) => this.held = held;

    /// <summary>The points, one row each, in reduced coordinates.</summary>
    public Matrix<double> KPoints => held.Get(core => core.KPoints);

    /// <summary>How far along the path each point is.</summary>
    public IReadOnlyList<double> Distances => held.Get<IReadOnlyList<double>>(core => [.. core.Distances]);

    /// <summary>The corners of the path.</summary>
    public IReadOnlyList<(double Distance, string Label)> Labels => held.Get<IReadOnlyList<(double, string)>>(core => [.. core.Labels.Select(corner => corner.ToValueTuple())]);

    /// <summary>For each spin, the energies with one row per point.</summary>
    public IReadOnlyList<Matrix<double>> Energies => held.Get<IReadOnlyList<Matrix<double>>>(core => [.. core.Energies]);

    /// <summary>The top of the valence bands, or in a metal the Fermi level.</summary>
    public double Zero => held.Get(core => core.Zero);

    /// <summary>The gap over the path and the k-mesh of the ground state; zero for a metal.</summary>
    public double Gap => held.Get(core => core.Gap);

    /// <summary>The smallest gap at one point of the path; zero for a metal.</summary>
    public double DirectGap => held.Get(core => core.DirectGap);

    /// <summary>The bands of a ground state in plane waves or atomic orbitals. The progress is told of the work in a line of text.</summary>
    /// <exception cref="InvalidInputException">The options are invalid, or do not suit the ground state.</exception>
    public static BandStructure Compute(
        CalculationResult ground, BandOptions? options = null, IProgress<string>? progress = null, CancellationToken cancellationToken = default)
    {
        var result = ground.Live().Scf;
        return new(Cancellable.Run(cancellationToken, during =>
        {
            var path = (options ?? new()).ToPath();
            progress?.Report($"Bands at {BandPathModule.sample(result.Structure, path).Along.Length} points");
            return BandStructureModule.solve(during, BandOptions.Count(options?.Bands), path, result);
        }));
    }

    internal Ks.BandStructure Live([CallerMemberName] string member = "") => held.Core(member);
}

/// <summary>The density of states, in states per hartree and cell.</summary>
[JsonConverter(typeof(ResultConverter<DensityOfStates>))]
public sealed class DensityOfStates
{
    private readonly Held<Ks.DensityOfStates> held;

    internal DensityOfStates(Held<Ks.DensityOfStates> held) => this.held = held;

    /// <summary>The energies at which it is given, evenly spaced.</summary>
    public Vector<double> Energies => held.Get(core => core.Energies);

    /// <summary>The total, for each spin.</summary>
    public IReadOnlyList<Vector<double>> Total => held.Get<IReadOnlyList<Vector<double>>>(core => [.. core.Total]);

    /// <summary>For each atom, counted from 0, and angular momentum: the part on its Löwdin orbitals, for each spin.</summary>
    public IReadOnlyList<(int Atom, int L, IReadOnlyList<Vector<double>> States)> Projections =>
        held.Get<IReadOnlyList<(int, int, IReadOnlyList<Vector<double>>)>>(core => [.. core.Projections.Select(part => (part.Item1, part.Item2, (IReadOnlyList<Vector<double>>)[.. part.Item3]))]);

    /// <summary>The density of states of a ground state. Without eigenvalues, its levels are counted in bins of 0.1 eV.
    /// The progress is told of the work in a line of text.</summary>
    /// <exception cref="InvalidInputException">The options are invalid, or do not suit the ground state.</exception>
    public static DensityOfStates Compute(
        CalculationResult ground, DensityOfStatesOptions? options = null, IProgress<string>? progress = null, CancellationToken cancellationToken = default)
    {
        var result = ground.Live().Scf;
        int[]? mesh = options?.KMesh is var (n1, n2, n3) ? [n1, n2, n3] : null;
        return new(Cancellable.Run(cancellationToken, during =>
        {
            progress?.Report("Density of states");
            return DensityOfStatesModule.solve(during, BandOptions.Count(options?.Bands), Microsoft.FSharp.Core.OptionModule.OfObj(mesh), result);
        }));
    }

    internal Ks.DensityOfStates Live([CallerMemberName] string member = "") => held.Core(member);
}

/// <summary>A Birch-Murnaghan fit, in Hartree atomic units.</summary>
[JsonConverter(typeof(ResultConverter<EquationOfState>))]
public sealed class EquationOfState
{
    private readonly Held<Ks.EquationOfState> held;

    internal EquationOfState(Held<Ks.EquationOfState> held) => this.held = held;

    /// <summary>The volumes and their energies.</summary>
    public IReadOnlyList<(double Volume, double Energy)> Points => held.Get<IReadOnlyList<(double, double)>>(core => [.. core.Points.Select(point => point.ToValueTuple())]);

    /// <summary>The volume of least energy.</summary>
    public double Volume => held.Get(core => core.Volume);

    /// <summary>That least energy.</summary>
    public double Energy => held.Get(core => core.Energy);

    /// <summary>V ∂²E/∂V² there.</summary>
    public double BulkModulus => held.Get(core => core.BulkModulus);

    /// <summary>Its derivative by the pressure.</summary>
    public double BulkModulusSlope => held.Get(core => core.BulkModulusSlope);

    internal Ks.EquationOfState Live([CallerMemberName] string member = "") => held.Core(member);
}
