using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>A map from a structure to its energy and forces. It never changes, so it can be shared.</summary>
public sealed class ForceProvider
{
    internal ForceProvider(Ks.ForceProvider core) => Core = core;

    internal Ks.ForceProvider Core { get; }

    /// <summary>The flexible water model SPC/F2, for molecules that are listed as O, H, H.</summary>
    public static ForceProvider Water => new(Ks.Water.spcF2);

    /// <summary>A provider of your own: from a structure, its energy and the force on each atom, one row each.</summary>
    public static ForceProvider FromFunction(Func<Structure, (double Energy, Matrix<double> Forces)> compute) =>
        new(ForceProviderModule.ofFunction(Functions.Of((Ks.Structure structure) => Functions.Whole(compute(new(() => structure))))));

    /// <summary>The energy and forces of a structure with the same atoms.</summary>
    /// <exception cref="InvalidInputException">The atoms differ from those that the provider was made for.</exception>
    public ForceResult Evaluate(Structure structure) => Evaluate(structure, default);

    /// <summary>The same with a token, which is looked at between two SCF steps. The provider stays usable.</summary>
    public ForceResult Evaluate(Structure structure, CancellationToken cancellationToken) =>
        new(Cancellable.Stepping(cancellationToken, () => ForceProviderModule.evaluate(structure.Core, Core)));
}

/// <summary>The energy and forces of one structure, in Hartree atomic units.</summary>
[JsonConverter(typeof(ResultConverter<ForceResult>))]
public sealed class ForceResult
{
    private readonly Held<Ks.ForceResult> held;

    internal ForceResult(Held<Ks.ForceResult> held) => this.held = held;

    /// <summary>The free energy.</summary>
    public double Energy => held.Get(core => core.Energy);

    /// <summary>The force on each atom, one row each.</summary>
    public Matrix<double> Forces => held.Get(core => core.Forces);

    /// <summary>(1/V) ∂E/∂ε, computed on first use, if the provider has it.</summary>
    public Matrix<double> Stress => held.Get(core => core.Stress);

    /// <summary>False if the SCF did not converge.</summary>
    public bool Converged => held.Get(core => core.Converged);

    /// <summary>The same provider, warm-started from this result.</summary>
    [JsonIgnore]
    public ForceProvider Successor => held.Live(core => new ForceProvider(core.Successor));
}
