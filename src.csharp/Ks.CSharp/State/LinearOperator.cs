using MathNet.Numerics.LinearAlgebra;
using Complex = System.Numerics.Complex;

namespace Ks.CSharp;

/// <summary>A square matrix that is known by its action on complex vectors.</summary>
public sealed class LinearOperator
{
    private readonly Ks.LinearOperator core;

    internal LinearOperator(Func<Ks.LinearOperator> create) => core = InvalidInputException.Translate(create);

    /// <summary>The number of rows.</summary>
    public int Size => core.Size;

    /// <summary>Its entries on the basis's pattern, where the basis has one.</summary>
    public SparseMatrix? Sparse => core.Sparse is { } matrix ? new(() => matrix.Value) : null;

    /// <summary>The product with each column.</summary>
    public static Matrix<Complex> operator *(LinearOperator left, Matrix<Complex> vectors) => left.Apply(vectors);

    /// <summary>The product with one vector.</summary>
    public static Vector<Complex> operator *(LinearOperator left, Vector<Complex> vector) => left.Apply(vector);

    /// <summary>Your own operator, from its product with the columns of a matrix.</summary>
    public static LinearOperator Create(string name, int size, Func<Matrix<Complex>, Matrix<Complex>> apply) =>
        new(() => LinearOperatorModule.create(name, size, Functions.Of(apply)));

    /// <summary>The stored entries of a sparse matrix.</summary>
    public static LinearOperator FromSparse(SparseMatrix matrix) => new(() => LinearOperatorModule.ofSparse(matrix.Core));

    /// <summary>The product with each column. Several columns at once cost less than one after another.</summary>
    public Matrix<Complex> Apply(Matrix<Complex> vectors) => InvalidInputException.Translate(() => core.Apply(vectors));

    /// <summary>The product with one vector.</summary>
    public Vector<Complex> Apply(Vector<Complex> vector) => InvalidInputException.Translate(() => core.Apply(vector));

    /// <summary>The whole matrix, from the product with the identity.</summary>
    public Matrix<Complex> ToMatrix() => InvalidInputException.Translate(core.ToMatrix);

    /// <inheritdoc/>
    public override string ToString() => core.ToString();

    /// <summary>The operator that looks at a token before each product.</summary>
    internal Ks.LinearOperator Heeding(CancellationToken token) => new(
        Size,
        Functions.Of((Numerics.Block<double> vectors) =>
        {
            token.ThrowIfCancellationRequested();
            return core.Act(vectors);
        }),
        core.Sparse);
}
