using System.Numerics;
using System.Text.Json;
using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>Stores the entries of a sparse matrix, with its explicit zeros.</summary>
internal sealed class SparseMatrixConverter : FormConverter<SparseMatrix, SparseMatrixConverter.Form>
{
    protected override Form ToForm(SparseMatrix value)
    {
        var entries = value.Entries.ToList();
        return new(
            value.Order,
            [.. entries.Select(entry => entry.Row)],
            [.. entries.Select(entry => entry.Column)],
            [.. entries.Select(entry => entry.Value.Real)],
            value.Core.IsComplex ? [.. entries.Select(entry => entry.Value.Imaginary)] : null,
            value.Core.IsHermitian,
            value.Core.Unselected is not null,
            value.IsGeneral);
    }

    protected override SparseMatrix FromForm(Form form)
    {
        var count = form.Rows.Length;
        if (form.Columns.Length != count || form.Real.Length != count || (form.Imaginary?.Length ?? count) != count)
        {
            throw new JsonException("The rows, columns and values of a sparse matrix must be equally many.");
        }

        var entries = form.Rows.Select((row, i) => (row, form.Columns[i], new Complex(form.Real[i], form.Imaginary?[i] ?? 0)));
        var matrix = form.IsGeneral ? SparseMatrix.ComplexGeneral(form.Order, entries)
            : form.IsHermitian ? SparseMatrix.Hermitian(form.Order, entries)
            : SparseMatrix.ComplexSymmetric(form.Order, entries);

        // The other entries of a selected inverse or a density matrix are not zero.
        var unknown = FuncConvert.FromFunc<int, int, Complex>((row, column) =>
            throw new InvalidOperationException($"Entry ({row}, {column}) was not selected, and this matrix was read from JSON. Compute it again."));
        return form.IsSelection ? new(() => new Ks.SparseMatrix(matrix.Core.Pattern, matrix.Core.Values, matrix.Core.Conjugates, unknown)) : matrix;
    }

    internal sealed record Form(
        int Order, int[] Rows, int[] Columns, double[] Real, double[]? Imaginary = null, bool IsHermitian = true, bool IsSelection = false, bool IsGeneral = false);
}
