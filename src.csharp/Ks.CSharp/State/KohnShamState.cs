using MathNet.Numerics.LinearAlgebra;
using Complex = System.Numerics.Complex;

namespace Ks.CSharp;

/// <summary>One evaluation of the Kohn-Sham map, in Hartree atomic units. Everything is computed on first use, and arrays are new copies.</summary>
public sealed class KohnShamState
{
    private readonly Ks.KohnShamState core;

    internal KohnShamState(Ks.KohnShamState core) => this.core = core;

    /// <summary>The discretization, which differs from the first one if the SCF has refined its k-point mesh or changed its spin state.</summary>
    public Discretization Discretization => new(core.Discretization);

    /// <summary>The numbers that went in, as the SCF mixes them.</summary>
    public double[] Input => core.Input;

    /// <summary>The numbers that came out.</summary>
    public double[] Output => core.Output;

    /// <summary>Each spin at each irreducible k-point, the up spin first.</summary>
    public IReadOnlyList<KPointBlock> Blocks => [.. InvalidInputException.Translate(() => core.Blocks).Select(block => new KPointBlock(block))];

    /// <summary>Each spin's output density in electrons/bohr³. Without spin there is one, the total.</summary>
    public IReadOnlyList<double[,,]> Densities => [.. InvalidInputException.Translate(() => core.Densities)];

    /// <summary>Each spin's local potential in the Hamiltonian, on the same grid.</summary>
    public IReadOnlyList<double[,,]> Potentials => [.. InvalidInputException.Translate(() => core.Potentials)];

    /// <summary>The G-vectors of that grid, and the transforms between the two.</summary>
    public FourierGrid Grid => new(InvalidInputException.Translate(() => core.Grid));

    /// <inheritdoc/>
    public override string ToString() => core.ToString();
}

/// <summary>The eigenproblem H c = ε S c of one spin at one k-point. Vectors are complex coefficients of the basis functions.</summary>
public sealed class KPointBlock
{
    private readonly Ks.KPointBlock core;

    internal KPointBlock(Ks.KPointBlock core) => this.core = core;

    /// <summary>0, or 1 for the down spin.</summary>
    public int Spin => core.Spin;

    /// <summary>The k-point in reduced coordinates.</summary>
    public (double K1, double K2, double K3) KPoint => core.KPoint.ToValueTuple();

    /// <summary>The k-point's weight. Those of one spin add up to 1.</summary>
    public double Weight => core.Weight;

    /// <summary>The G-vectors of the coefficients, if the basis functions are plane waves.</summary>
    public FourierGrid? Waves => core.Waves is { } waves ? new(waves.Value) : null;

    /// <summary>H of the density that went into the step. A hybrid's exchange in plane waves is exact on these orbitals alone.</summary>
    public LinearOperator Hamiltonian => new(() => core.Hamiltonian);

    /// <summary>S</summary>
    public LinearOperator Overlap => new(() => core.Overlap);

    /// <summary>The levels ε. With a sparse H, the first use of these, the occupations or the coefficients costs a diagonalization.</summary>
    public Vector<double> Eigenvalues => InvalidInputException.Translate(() => core.Eigenvalues);

    /// <summary>The electrons in each state, up to 2 without spin.</summary>
    public Vector<double> Occupations => InvalidInputException.Translate(() => core.Occupations);

    /// <summary>The states as columns, with Cᴴ S C = 1.</summary>
    public Matrix<Complex> Coefficients => InvalidInputException.Translate(() => core.Coefficients);

    /// <summary>Σ f c cᴴ with those occupations. Its sparse form has the entries that the density solver gave, at no cost.</summary>
    public LinearOperator DensityMatrix => new(() => core.DensityMatrix);

    /// <inheritdoc/>
    public override string ToString() => core.ToString();
}
