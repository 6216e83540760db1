using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;
using Complex = System.Numerics.Complex;

namespace Ks.CSharp;

/// <summary>The selected entries of G = (H - zS)⁻¹. For a Hermitian H and a complex z, its two triangles differ.</summary>
[JsonConverter(typeof(ResultConverter<Resolvent>))]
public sealed class Resolvent
{
    private readonly Held<Ks.Resolvent> held;

    internal Resolvent(Held<Ks.Resolvent> held) => this.held = held;

    /// <summary>The number of rows.</summary>
    public int Order => held.Get(core => core.Order);

    /// <summary>The largest error in the identity Σ_j (H - zS)_ij G_ji = 1 over the rows.</summary>
    public double Residual => held.Get(core => core.Residual);

    /// <summary>The selected entries of both triangles.</summary>
    public IEnumerable<(int Row, int Column, Complex Value)> Entries => held.Get(core => core.Entries.Select(entry => entry.ToValueTuple()));

    /// <summary>The diagonal of G.</summary>
    public Vector<Complex> Diagonal => held.Get(core => core.Diagonal);

    /// <summary>At z = E + iη, each function's density of states at E, in Mulliken's sense and with a Lorentzian of width η.</summary>
    public Vector<double> LocalDensityOfStates => held.Get(core => core.LocalDensityOfStates);

    /// <summary>An entry. One that was not selected costs a solve.</summary>
    public Complex this[int row, int column] => held.Live(core => core[row, column]);

    /// <summary>The selected entries as a new sparse Math.NET matrix.</summary>
    public Matrix<Complex> ToMatrix() => CreateMatrix.SparseOfIndexed(Order, Order, Entries);
}
