using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>The occupation of one shell of one atom in DFT+U.</summary>
public sealed class HubbardShell
{
    private readonly Ks.HubbardShell core;

    internal HubbardShell(Ks.HubbardShell core) => this.core = core;

    /// <summary>The atom, counted from 0.</summary>
    public int Atom => core.Atom;

    /// <summary>The shell, as in "3d".</summary>
    public string Shell => core.Shell;

    /// <summary>The effective U.</summary>
    public double U => core.U;

    /// <summary>For each spin, the matrix between real harmonics from m = -l to l. Without spin there is one, of either spin.</summary>
    public IReadOnlyList<Matrix<double>> Matrices => [.. core.Matrices];

    /// <summary>The electrons of both spins.</summary>
    public double Electrons => core.Electrons;

    /// <summary>Up minus down electrons.</summary>
    public double Moment => core.Moment;
}
