using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>The electron-repulsion tensor of real bands as (ij|kl) ≈ Σ X_μi X_μj M_μν X_νk X_νl, without its term at G = 0.</summary>
[JsonConverter(typeof(ResultConverter<Hypercontraction>))]
public sealed class Hypercontraction
{
    private readonly Held<Ks.Hypercontraction> held;

    internal Hypercontraction(Held<Ks.Hypercontraction> held) => this.held = held;

    /// <summary>The number of interpolation points.</summary>
    public int Rank => held.Get(core => core.Rank);

    /// <summary>X: the bands at those points, a row for each point.</summary>
    public Matrix<double> Factors => held.Get(core => core.Factors);

    /// <summary>M: the Coulomb energies between the interpolating functions.</summary>
    public Matrix<double> Core => held.Get(core => core.Core);

    /// <summary>(ij|kl) in hartree, for bands counted from 0.</summary>
    public double this[int i, int j, int k, int l] => held.Live(core => core[i, j, k, l]);
}
