using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>Band energies along a path, in Hartree atomic units.</summary>
public sealed class BandStructure
{
    private readonly Ks.BandStructure core;

    internal BandStructure(Ks.BandStructure core) => this.core = core;

    /// <summary>The points, one row each, in reduced coordinates.</summary>
    public Matrix<double> KPoints => core.KPoints;

    /// <summary>How far along the path each point is.</summary>
    public IReadOnlyList<double> Distances => [.. core.Distances];

    /// <summary>The corners of the path.</summary>
    public IReadOnlyList<(double Distance, string Label)> Labels => [.. core.Labels.Select(corner => corner.ToValueTuple())];

    /// <summary>For each spin, the energies with one row per point.</summary>
    public IReadOnlyList<Matrix<double>> Energies => [.. core.Energies];

    /// <summary>The top of the valence bands, or in a metal the Fermi level.</summary>
    public double Zero => core.Zero;

    /// <summary>The gap over the path and the k-mesh of the ground state; zero for a metal.</summary>
    public double Gap => core.Gap;

    /// <summary>The smallest gap at one point of the path; zero for a metal.</summary>
    public double DirectGap => core.DirectGap;
}

/// <summary>The density of states, in states per hartree and cell.</summary>
public sealed class DensityOfStates
{
    private readonly Ks.DensityOfStates core;

    internal DensityOfStates(Ks.DensityOfStates core) => this.core = core;

    /// <summary>The energies at which it is given, evenly spaced.</summary>
    public Vector<double> Energies => core.Energies;

    /// <summary>The total, for each spin.</summary>
    public IReadOnlyList<Vector<double>> Total => [.. core.Total];

    /// <summary>For each atom, counted from 0, and angular momentum: the part on its Löwdin orbitals, for each spin.</summary>
    public IReadOnlyList<(int Atom, int L, IReadOnlyList<Vector<double>> States)> Projections =>
        [.. core.Projections.Select(part => (part.Item1, part.Item2, (IReadOnlyList<Vector<double>>)[.. part.Item3]))];
}

/// <summary>A Birch-Murnaghan fit, in Hartree atomic units.</summary>
public sealed class EquationOfState
{
    private readonly Ks.EquationOfState core;

    internal EquationOfState(Ks.EquationOfState core) => this.core = core;

    /// <summary>The volumes and their energies.</summary>
    public IReadOnlyList<(double Volume, double Energy)> Points => [.. core.Points.Select(point => point.ToValueTuple())];

    /// <summary>The volume of least energy.</summary>
    public double Volume => core.Volume;

    /// <summary>That least energy.</summary>
    public double Energy => core.Energy;

    /// <summary>V ∂²E/∂V² there.</summary>
    public double BulkModulus => core.BulkModulus;

    /// <summary>Its derivative by the pressure.</summary>
    public double BulkModulusSlope => core.BulkModulusSlope;
}
