using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>The occupation of one shell of one atom in DFT+U.</summary>
[JsonConverter(typeof(ResultConverter<HubbardShell>))]
public sealed class HubbardShell
{
    private readonly Held<Ks.HubbardShell> held;

    internal HubbardShell(Held<Ks.HubbardShell> held) => this.held = held;

    /// <summary>The atom, counted from 0.</summary>
    public int Atom => held.Get(core => core.Atom);

    /// <summary>The shell, as in "3d".</summary>
    public string Shell => held.Get(core => core.Shell);

    /// <summary>The effective U.</summary>
    public double U => held.Get(core => core.U);

    /// <summary>For each spin, the matrix between real harmonics from m = -l to l. Without spin there is one, of either spin.</summary>
    public IReadOnlyList<Matrix<double>> Matrices => held.Get<IReadOnlyList<Matrix<double>>>(core => [.. core.Matrices]);

    /// <summary>The electrons of both spins.</summary>
    public double Electrons => held.Get(core => core.Electrons);

    /// <summary>Up minus down electrons.</summary>
    public double Moment => held.Get(core => core.Moment);
}
