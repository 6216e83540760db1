using System.Numerics;
using MathNet.Numerics.LinearAlgebra;
using Microsoft.FSharp.Collections;

namespace Ks.CSharp;

/// <summary>A term of the energy, in Hartree atomic units. Its functions must be safe to call from several threads.</summary>
public sealed class EnergyTerm
{
    private EnergyTerm(Func<Ks.EnergyTerm> create) => Core = InvalidInputException.Translate(create);

    /// <summary>Its name among the parts of the energy, and in errors.</summary>
    public string Name => Core.Name;

    internal Ks.EnergyTerm Core { get; }

    /// <summary>∫ e(ρ), from a function that gives e and ∂e/∂ρ. It is called only for positive ρ.</summary>
    public static EnergyTerm FromDensity(string name, Func<double, (double Energy, double Potential)> energy) =>
        new(() => EnergyTermModule.ofDensity(name, Functions.Of((double density) => energy(density).ToTuple())));

    /// <summary>∫ V ρ, for the potential energy V of an electron at Cartesian positions x, y, z within the cell.</summary>
    public static EnergyTerm FromPotential(string name, Func<double, double, double, double> potential) =>
        new(() => EnergyTermModule.ofPotential(name, Field(potential)));

    /// <summary>A term of the atoms alone: from a structure, the energy and the force on each atom, one row each.</summary>
    public static EnergyTerm FromGeometry(string name, Func<Structure, (double Energy, Matrix<double> Forces)> compute) =>
        new(() => EnergyTermModule.ofGeometry(name, Functions.Of((Ks.Structure structure) => Functions.Whole(compute(new(() => structure))))));

    /// <summary>From a grid and each spin's density on it, the energy and each spin's potential. It must not depend on where the atoms are.</summary>
    public static EnergyTerm FromSpinDensities(
        string name, Func<FourierGrid, IReadOnlyList<double[,,]>, (double Energy, IReadOnlyList<double[,,]> Potentials)> compute) =>
        new(() => EnergyTermModule.ofSpinDensities(name, Functions.Of((Ks.FourierGrid grid, FSharpList<double[,,]> densities) =>
            compute(new(grid), [.. densities]) is (var energy, { } potentials) && potentials.All(potential => potential is not null)
                ? Tuple.Create(energy, ListModule.OfSeq(potentials))
                : null!)));

    /// <summary>½ ∫∫ (ρ - b) v (ρ - b), from the Fourier transform of v as a function of |G|², and a background b at x, y, z.</summary>
    public static EnergyTerm FromInteraction(string name, Func<double, double> kernel, Func<double, double, double, double> background) =>
        new(() => EnergyTermModule.ofInteraction(name, Functions.Of(kernel), Field(background)));

    /// <summary>A sum over shells such as "Ni-3d" and over spins, in plane waves: from an occupation matrix n, the energy and ∂E/∂n.</summary>
    public static EnergyTerm FromOccupations(string name, IEnumerable<string> shells, Func<Matrix<double>, (double Energy, Matrix<double> Derivative)> compute) =>
        new(() => EnergyTermModule.ofOccupations(name, shells, Functions.Of((Matrix<double> occupations) => Functions.Whole(compute(occupations)))));

    /// <summary>Σ f ⟨ψ|V|ψ⟩ in plane waves: from a k-point's waves and a spin, the product of V with columns. V must be Hermitian and real in space.</summary>
    public static EnergyTerm FromOrbitals(string name, Func<FourierGrid, int, Func<Matrix<Complex>, Matrix<Complex>>> operatorFor) =>
        new(() => EnergyTermModule.ofOrbitals(name, Functions.Of((Ks.FourierGrid waves, int spin) =>
            operatorFor(new(waves), spin) is { } apply ? Functions.Of(apply) : null!)));

    /// <summary>Promises that the term stays the same when the whole system is moved or rotated. It then keeps the symmetry, and has a stress.</summary>
    public EnergyTerm Symmetric() => new(() => EnergyTermModule.symmetric(Core));

    private static Microsoft.FSharp.Core.FSharpFunc<Tuple<double, double, double>, double> Field(Func<double, double, double, double> field) =>
        Functions.Of((Tuple<double, double, double> r) => field(r.Item1, r.Item2, r.Item3));
}
