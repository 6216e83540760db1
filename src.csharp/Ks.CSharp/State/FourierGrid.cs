using MathNet.Numerics.LinearAlgebra;
using Complex = System.Numerics.Complex;

namespace Ks.CSharp;

/// <summary>Plane waves exp(i(k + G)·r) and a grid over their cell. Point [i, j, l] lies at the reduced coordinates (i/n₁, j/n₂, l/n₃).</summary>
public sealed class FourierGrid
{
    private readonly Ks.FourierGrid core;

    internal FourierGrid(Ks.FourierGrid core) => this.core = core;

    /// <summary>The cell. Where Ks has reduced a skewed one, it is the reduced cell.</summary>
    public Cell Cell => new(() => core.Cell);

    /// <summary>The points along each cell vector.</summary>
    public (int N1, int N2, int N3) Shape => core.Shape.ToValueTuple();

    /// <summary>The volume of one point, so that an integral is this times a sum.</summary>
    public double VolumeElement => core.VolumeElement;

    /// <summary>The number of plane waves.</summary>
    public int Count => core.Count;

    /// <summary>The Miller indices of each G, one row each.</summary>
    public int[,] Indices => core.Indices;

    /// <summary>k + G in Cartesian coordinates and 1/bohr, one row each. For densities and potentials k is 0.</summary>
    public Matrix<double> Wavevectors => core.Wavevectors;

    /// <summary>|k + G|²</summary>
    public Vector<double> Squares => core.Squares;

    /// <summary>The Cartesian position of a point, in bohr.</summary>
    public (double X, double Y, double Z) Position(int i, int j, int l) => core.Position(i, j, l).ToValueTuple();

    /// <summary>Σ c(G) exp(iG·r) at the points. An orbital is that times exp(ik·r)/√Ω.</summary>
    public Complex[,,] ToGrid(Vector<Complex> coefficients) => InvalidInputException.Translate(() => core.ToGrid(coefficients));

    /// <summary>The real part of that, for a density or a potential.</summary>
    public double[,,] ToRealGrid(Vector<Complex> coefficients) => InvalidInputException.Translate(() => core.ToRealGrid(coefficients));

    /// <summary>The coefficients c(G) of values at the points. Other frequencies are dropped.</summary>
    public Vector<Complex> ToFrequencies(Complex[,,] values) => InvalidInputException.Translate(() => core.ToFrequencies(values));

    /// <summary>The same for real values.</summary>
    public Vector<Complex> ToFrequencies(double[,,] values) => InvalidInputException.Translate(() => core.ToFrequencies(values));

    /// <summary>Real values with each frequency multiplied by a function of |G|², which is a convolution.</summary>
    public double[,,] Filter(Func<double, double> factor, double[,,] values) => InvalidInputException.Translate(() => core.Filter(Functions.Of(factor), values));

    /// <inheritdoc/>
    public override string ToString() => core.ToString();
}
