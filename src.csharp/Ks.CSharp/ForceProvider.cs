using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>A map from a structure to its energy and forces. It never changes, so it can be shared.</summary>
public sealed class ForceProvider
{
    internal ForceProvider(Ks.ForceProvider core) => Core = core;

    internal Ks.ForceProvider Core { get; }

    /// <summary>The energy and forces of a structure with the same atoms.</summary>
    /// <exception cref="InvalidInputException">The atoms differ from those that the provider was made for.</exception>
    public ForceResult Evaluate(Structure structure) =>
        new(InvalidInputException.Translate(() => ForceProviderModule.evaluate(structure.Core, Core)));
}

/// <summary>The energy and forces of one structure, in Hartree atomic units.</summary>
public sealed class ForceResult
{
    private readonly Ks.ForceResult core;

    internal ForceResult(Ks.ForceResult core) => this.core = core;

    /// <summary>The free energy.</summary>
    public double Energy => core.Energy;

    /// <summary>The force on each atom, one row each.</summary>
    public Matrix<double> Forces => core.Forces;

    /// <summary>False if the SCF did not converge.</summary>
    public bool Converged => core.Converged;

    /// <summary>The same provider, warm-started from this result.</summary>
    public ForceProvider Successor => new(core.Successor);
}
