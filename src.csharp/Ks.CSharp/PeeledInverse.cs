using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>The inverse of a sparse matrix in hierarchical form.</summary>
public sealed class PeeledInverse
{
    private readonly Ks.PeeledInverse core;

    private PeeledInverse(Ks.PeeledInverse core) => this.core = core;

    /// <summary>The inverse.</summary>
    public HierarchicalMatrix Matrix => new(core.Matrix);

    /// <summary>Its error in the 2-norm, relative to the exact inverse.</summary>
    public double Error => core.Error;

    /// <summary>The result as <c>ks peel</c> prints it.</summary>
    public string Summary => Reports.MatrixReports.text(Reports.MatrixReports.ofPeeled(core));

    /// <summary>Peels the inverse of a real symmetric matrix on a periodic square grid. The progress is told the products so far.</summary>
    /// <exception cref="InvalidInputException">The matrix is complex or singular, or its rows are not a grid that splits into boxes.</exception>
    public static PeeledInverse Compute(SparseMatrix matrix, PeelingOptions? options = null, IProgress<int>? progress = null) =>
        new(InvalidInputException.Translate(
            () => PeeledInverseModule.compute((options ?? new()).ToCore(), FuncConvert.FromAction<int>(count => progress?.Report(count)), matrix.Core),
            subject => subject is "accuracy" or "levels" ? null : matrix.Path));

    /// <summary>The result as <c>ks peel --json</c> writes it.</summary>
    public string ToJson() => Reports.MatrixReports.json(Reports.MatrixReports.ofPeeled(core));
}
