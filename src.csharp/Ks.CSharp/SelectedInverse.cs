using System.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>How A - shift·I is factored.</summary>
public sealed record SparseOptions
{
    /// <summary>The multiple of the identity to subtract.</summary>
    public Complex Shift { get; init; }

    /// <summary>auto (the default), amd, dissection, own-dissection or natural.</summary>
    public string? Ordering { get; init; }

    /// <summary>The number of threads.</summary>
    public int? Threads { get; init; }

    internal T Apply<T>(SparseMatrix matrix, Func<Ks.SparseOptions, T> action, CancellationToken token) =>
        InvalidInputException.Translate(
            () =>
            {
                var options = SelectedInversion.withCancellation(token, SelectedInversion.defaults);
                var ordering = Input.choose(new Subject("ordering"), "ordering", OrderingModule.names, Ordering ?? "auto");
                options = SelectedInversion.withOrdering(ordering, options);
                return action(Threads is { } count ? SelectedInversion.withThreads(count, options) : options);
            },
            subject => subject is "matrix" or "shift" ? matrix.Path : null);
}

/// <summary>The entries of (A - shift·I)⁻¹ on the pattern of A and its diagonal.</summary>
public sealed class SelectedInverse
{
    private readonly Ks.SelectedInverse core;
    private readonly Complex shift;

    private SelectedInverse(Ks.SelectedInverse core, Complex shift) => (this.core, this.shift) = (core, shift);

    /// <summary>The selected entries.</summary>
    public SparseMatrix Entries => new(() => core.Entries);

    /// <summary>The largest error in the identity Σ_j A_ij (A⁻¹)_ji = 1 over the rows.</summary>
    public double Residual => core.Residual;

    /// <summary>The entries of L with its diagonal, before supernodes are padded.</summary>
    public long FactorEntries => core.FactorEntries;

    /// <summary>The result as <c>ks selinv</c> prints it.</summary>
    public string Summary => Reports.MatrixReports.text(Reports.MatrixReports.ofInverse(shift, core));

    /// <summary>Factors and inverts. A Hermitian matrix needs a real shift.</summary>
    /// <exception cref="InvalidInputException">The shifted matrix is singular, or its factors cannot fit in memory.</exception>
    public static SelectedInverse Compute(SparseMatrix matrix, SparseOptions? options = null, CancellationToken cancellationToken = default)
    {
        var given = options ?? new();
        return new(given.Apply(matrix, core => SelectedInversion.invert(core, given.Shift, matrix.Core), cancellationToken), given.Shift);
    }

    /// <summary>The solution X of (A - shift·I) X = B.</summary>
    public static Matrix<Complex> Solve(
        SparseMatrix matrix, Matrix<Complex> rightSides, SparseOptions? options = null, CancellationToken cancellationToken = default)
    {
        var given = options ?? new();
        return given.Apply(matrix, core => SelectedInversion.solve(core, given.Shift, rightSides, matrix.Core), cancellationToken);
    }

    /// <summary>The number of eigenvalues of a real symmetric or Hermitian A - shift·I below a level.</summary>
    public static int CountBelow(SparseMatrix matrix, double level, SparseOptions? options = null, CancellationToken cancellationToken = default)
    {
        var given = options ?? new();
        return given.Apply(matrix, core => SelectedInversion.countBelow(core, level + given.Shift.Real, matrix.Core), cancellationToken);
    }

    /// <summary>The result as <c>ks selinv --json</c> writes it.</summary>
    public string ToJson() => Reports.MatrixReports.json(Reports.MatrixReports.ofInverse(shift, core));
}
