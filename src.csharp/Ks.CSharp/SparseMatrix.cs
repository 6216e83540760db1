using System.Numerics;
using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>A sparse square matrix that is real symmetric, complex symmetric, Hermitian or general. Indices start at 0.</summary>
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

    /// <summary>The stored entries: the lower triangle with the whole diagonal, by columns. In a general matrix each is followed by its mirror image.</summary>
    public IEnumerable<(int Row, int Column, Complex Value)> Entries => Core.Entries.Select(entry => entry.ToValueTuple());

    /// <summary>True if the matrix is stored as neither symmetric nor Hermitian.</summary>
    public bool IsGeneral => Core.IsGeneral;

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

    /// <summary>A real matrix that need not be symmetric, from all its entries. Repeated entries add up.</summary>
    public static SparseMatrix General(int order, IEnumerable<(int Row, int Column, double Value)> entries) =>
        new(() => SparseMatrixModule.general(order, entries.Select(entry => entry.ToTuple())));

    /// <summary>A complex matrix that need be neither symmetric nor Hermitian, from all its entries.</summary>
    public static SparseMatrix ComplexGeneral(int order, IEnumerable<(int Row, int Column, Complex Value)> entries) =>
        new(() => SparseMatrixModule.complexGeneral(order, entries.Select(entry => entry.ToTuple())));

    /// <summary>The nonzero entries of a Math.NET matrix, which is stored as symmetric if it is so.</summary>
    public static SparseMatrix FromMatrix(Matrix<double> matrix) => new(() => SparseMatrixModule.ofMatrix(matrix));

    /// <summary>The nonzero entries of a complex Math.NET matrix, which is stored as Hermitian or symmetric if it is so.</summary>
    public static SparseMatrix FromMatrix(Matrix<Complex> matrix) => new(() => SparseMatrixModule.ofComplexMatrix(matrix));

    /// <summary>Both triangles of the stored entries as a new sparse Math.NET matrix.</summary>
    public Matrix<Complex> ToMatrix() => Core.ToMatrix();

    /// <summary>Writes ELSI's format if the name ends in .csc, and otherwise Matrix Market.</summary>
    public void Write(string path) => MatrixFile.write(path, Core);
}
