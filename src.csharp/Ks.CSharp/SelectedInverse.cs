using System.Numerics;
using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>How A - shift·I is factored.</summary>
public sealed record SparseOptions
{
    /// <summary>The multiple of the identity to subtract.</summary>
    [JsonConverter(typeof(PortableJson))]
    public Complex Shift { get; init; }

    /// <summary>auto (the default), amd, dissection, own-dissection or natural.</summary>
    public string? Ordering { get; init; }

    /// <summary><see cref="Ordering"/> as a typed choice.</summary>
    public OrderingKind? OrderingKind { get; init; }

    /// <summary>The number of threads.</summary>
    public int? Threads { get; init; }

    /// <summary>Entries of the inverse to select besides those of the pattern, with their mirror images.</summary>
    [JsonConverter(typeof(PortableJson))]
    public IReadOnlyList<(int Row, int Column)>? ExtraEntries { get; init; }

    internal T Apply<T>(SparseMatrix matrix, Func<Ks.SparseOptions, T> action, CancellationToken token) =>
        Cancellable.Run(token, during => action(ToCore(during)), subject => subject is "matrix" or "shift" ? matrix.Path : null);

    internal Ks.SparseOptions ToCore(CancellationToken token)
    {
        var ordering = Input.choose(new Subject("ordering"), "ordering", OrderingModule.names, Twins.Word(Ordering, OrderingKind).Value ?? "auto");
        var options = SelectedInversion.withOrdering(ordering, SelectedInversion.withCancellation(token, SelectedInversion.defaults));
        options = SelectedInversion.withEntries((ExtraEntries ?? []).Select(entry => entry.ToTuple()), options);
        return Threads is { } count ? SelectedInversion.withThreads(count, options) : options;
    }
}

/// <summary>The entries of (A - shift·I)⁻¹ on the pattern of A and its diagonal.</summary>
[JsonConverter(typeof(ResultConverter<SelectedInverse>))]
public sealed class SelectedInverse
{
    private readonly Held<(Ks.SelectedInverse Inverse, Complex Shift)> held;

    private SelectedInverse(Held<(Ks.SelectedInverse Inverse, Complex Shift)> held) => this.held = held;

    /// <summary>The selected entries.</summary>
    public SparseMatrix Entries => held.Get(core => new SparseMatrix(() => core.Inverse.Entries));

    /// <summary>The largest error in the identity Σ_j A_ij (A⁻¹)_ji = 1 over the rows.</summary>
    public double Residual => held.Get(core => core.Inverse.Residual);

    /// <summary>The entries of L with its diagonal, before supernodes are padded.</summary>
    public long FactorEntries => held.Get(core => core.Inverse.FactorEntries);

    /// <summary>The result as <c>ks selinv</c> prints it.</summary>
    public string Summary => held.Get(core => Reports.MatrixReports.text(Reports.MatrixReports.ofInverse(core.Shift, core.Inverse)));

    /// <summary>Factors and inverts. For a complex Hermitian matrix and a complex shift, the entries are a general matrix.</summary>
    /// <exception cref="InvalidInputException">The shifted matrix is singular, or its factors cannot fit in memory.</exception>
    public static SelectedInverse Compute(SparseMatrix matrix, SparseOptions? options = null, CancellationToken cancellationToken = default)
    {
        var given = options ?? new();
        return new((given.Apply(matrix, core => SelectedInversion.invert(core, given.Shift, matrix.Core), cancellationToken), given.Shift));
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
    public string ToJson() => Json;

    [JsonInclude]
    private string Json => held.Get(core => Reports.MatrixReports.json(Reports.MatrixReports.ofInverse(core.Shift, core.Inverse)));
}
