using System.Numerics;
using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>A sparse square matrix that is real symmetric, complex symmetric or Hermitian. Indices start at 0.</summary>
[JsonConverter(typeof(SparseMatrixConverter))]
public sealed class SparseMatrix
{
    internal SparseMatrix(Func<Ks.SparseMatrix> create, string? path = null)
    {
        Core = InvalidInputException.Translate(create);
        Path = path;
    }

    /// <summary>The number of rows.</summary>
    public int Order => Core.Order;

    /// <summary>The stored entries: the lower triangle with the whole diagonal, by columns.</summary>
    public IEnumerable<(int Row, int Column, Complex Value)> Entries => Core.Entries.Select(entry => entry.ToValueTuple());

    /// <summary>The sum of the diagonal.</summary>
    public Complex Trace => Core.Trace;

    internal Ks.SparseMatrix Core { get; }

    /// <summary>The file that it was read from, for error messages.</summary>
    internal string? Path { get; }

    /// <summary>An entry. Outside the pattern it is zero, but for a selected inverse or a density matrix, which compute it at a much higher cost.</summary>
    public Complex this[int row, int column] => InvalidInputException.Translate(() => Core[row, column]);

    /// <summary>The matrix in a Matrix Market, Harwell-Boeing, ELSI or PEXSI file.</summary>
    public static SparseMatrix Read(string path) => new(() => MatrixFile.read(path), path);

    /// <summary>The identity matrix.</summary>
    public static SparseMatrix Identity(int order) => new(() => SparseMatrixModule.identity(order));

    /// <summary>A real symmetric matrix from entries of either triangle. Repeated entries add up.</summary>
    public static SparseMatrix Symmetric(int order, IEnumerable<(int Row, int Column, double Value)> entries) =>
        new(() => SparseMatrixModule.symmetric(order, entries.Select(entry => entry.ToTuple())));

    /// <summary>A complex symmetric matrix from entries of either triangle.</summary>
    public static SparseMatrix ComplexSymmetric(int order, IEnumerable<(int Row, int Column, Complex Value)> entries) =>
        new(() => SparseMatrixModule.complexSymmetric(order, entries.Select(entry => entry.ToTuple())));

    /// <summary>A Hermitian matrix from entries of either triangle.</summary>
    public static SparseMatrix Hermitian(int order, IEnumerable<(int Row, int Column, Complex Value)> entries) =>
        new(() => SparseMatrixModule.hermitian(order, entries.Select(entry => entry.ToTuple())));

    /// <summary>The nonzero entries of a symmetric Math.NET matrix.</summary>
    public static SparseMatrix FromMatrix(Matrix<double> matrix) => new(() => SparseMatrixModule.ofMatrix(matrix));

    /// <summary>The nonzero entries of a Hermitian or complex symmetric Math.NET matrix.</summary>
    public static SparseMatrix FromMatrix(Matrix<Complex> matrix) => new(() => SparseMatrixModule.ofComplexMatrix(matrix));

    /// <summary>Both triangles of the stored entries as a new sparse Math.NET matrix.</summary>
    public Matrix<Complex> ToMatrix() => Core.ToMatrix();

    /// <summary>Writes ELSI's format if the name ends in .csc, and otherwise Matrix Market.</summary>
    public void Write(string path) => MatrixFile.write(path, Core);
}
