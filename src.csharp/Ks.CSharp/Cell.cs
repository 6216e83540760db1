using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>The three vectors that span a periodic cell.</summary>
[JsonConverter(typeof(CellConverter))]
public sealed class Cell
{
    internal Cell(Func<Ks.Cell> create) => Core = InvalidInputException.Translate(create);

    /// <summary>The vectors as the rows of a new matrix, in bohr.</summary>
    public Matrix<double> Vectors => Core.Vectors;

    /// <summary>The volume in bohr³.</summary>
    public double Volume => Core.Volume;

    internal Ks.Cell Core { get; }

    /// <summary>The cell whose vectors are the rows of a 3×3 matrix, in bohr.</summary>
    public static Cell FromRows(Matrix<double> rows) => new(() => CellModule.ofRows(rows));

    /// <summary>The cell whose vectors are the rows of a 3×3 array, in bohr.</summary>
    public static Cell FromRows(double[,] rows) => FromRows(Matrix<double>.Build.DenseOfArray(rows));

    /// <summary>A cube with this edge in bohr.</summary>
    public static Cell Cubic(double edge) => new(() => CellModule.cubic(edge));

    /// <summary>The primitive cell of the face-centred cubic lattice whose cube has this edge in bohr.</summary>
    public static Cell FaceCentred(double edge) => new(() => CellModule.faceCentred(edge));

    /// <summary>The primitive cell of the body-centred cubic lattice whose cube has this edge in bohr.</summary>
    public static Cell BodyCentred(double edge) => new(() => CellModule.bodyCentred(edge));
}
