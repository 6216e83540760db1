using Ks.CSharp;
using MathNet.Numerics.LinearAlgebra;
using Complex = System.Numerics.Complex;

namespace FacadeTests;

/// <summary>Tiny systems that several test classes share.</summary>
internal static class Systems
{
    /// <summary>One atom is displaced, so that there are forces.</summary>
    public static readonly Structure Silicon =
        Structure.Crystal(Cell.FaceCentred(10.26), new Atom("Si", 0, 0, 0), new Atom("Si", 0.26, 0.26, 0.26));

    public static readonly Structure Hydrogen = Structure.Periodic(Cell.Cubic(6), new Atom("H", 0, 0, 0), new Atom("H", 0, 0, 1.5));

    public static readonly CalculationOptions Coarse =
        new() { Cutoff = 3, KMesh = (1, 1, 1), Temperature = 0, Tolerance = 1e-12, PseudopotentialSet = "gth-lda", Threads = 1, MixedPrecision = false };

    private static readonly Lazy<CalculationResult> Solved = new(() => Run(null));

    /// <summary>The ground state of that silicon.</summary>
    public static CalculationResult Ground => Solved.Value;

    public static CalculationResult Run(OwnMethods? methods, CalculationOptions? options = null) => Calculation.Create(Silicon, options ?? Coarse, methods).Run();

    /// <summary>An open chain with a diagonal that varies.</summary>
    public static SparseMatrix Chain(int order, Func<int, double> diagonal, double hopping) =>
        SparseMatrix.Symmetric(order, Enumerable.Range(0, order).Select(i => (i, i, diagonal(i))).Concat(Enumerable.Range(1, order - 1).Select(i => (i, i - 1, hopping))));

    public static Matrix<Complex> Dense(SparseMatrix matrix) => CreateMatrix.DenseOfMatrix(matrix.ToMatrix());

    /// <summary>All solutions of H c = ε S c, by Math.NET.</summary>
    public static (Vector<double> Levels, Matrix<Complex> Vectors) Diagonalize(SparseMatrix h, SparseMatrix s)
    {
        var back = Dense(s).Cholesky().Factor.Inverse().ConjugateTranspose();
        var found = (back.ConjugateTranspose() * Dense(h) * back).Evd(Symmetricity.Hermitian);
        return (found.EigenValues.Real(), back * found.EigenVectors);
    }
}

/// <summary>Reports on the calling thread.</summary>
internal sealed class Immediately<T>(Action<T> report) : IProgress<T>
{
    public void Report(T value) => report(value);
}
