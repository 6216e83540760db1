using System.Text.Json.Serialization;
using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>The inverse of a sparse matrix in hierarchical form.</summary>
[JsonConverter(typeof(ResultConverter<PeeledInverse>))]
public sealed class PeeledInverse
{
    private readonly Held<Ks.PeeledInverse> held;

    private PeeledInverse(Held<Ks.PeeledInverse> held) => this.held = held;

    /// <summary>The inverse.</summary>
    public HierarchicalMatrix Matrix => held.Get(core => new HierarchicalMatrix(core.Matrix));

    /// <summary>Its error in the 2-norm, relative to the exact inverse.</summary>
    public double Error => held.Get(core => core.Error);

    /// <summary>The result as <c>ks peel</c> prints it.</summary>
    public string Summary => held.Get(core => Reports.MatrixReports.text(Reports.MatrixReports.ofPeeled(core)));

    /// <summary>Peels the inverse of a real symmetric matrix on a periodic square grid. The progress is told the products so far.</summary>
    /// <exception cref="InvalidInputException">The matrix is complex or singular, or its rows are not a grid that splits into boxes.</exception>
    public static PeeledInverse Compute(SparseMatrix matrix, PeelingOptions? options = null, IProgress<int>? progress = null) =>
        Compute(matrix, options, progress, default);

    /// <summary>The same with a token.</summary>
    public static PeeledInverse Compute(SparseMatrix matrix, PeelingOptions? options, IProgress<int>? progress, CancellationToken cancellationToken) =>
        new(Cancellable.Building(
            cancellationToken,
            () => PeeledInverseModule.compute(
                (options ?? new()).ToCore(),
                FuncConvert.FromAction<int>(count =>
                {
                    progress?.Report(count);
                    cancellationToken.ThrowIfCancellationRequested();
                }),
                matrix.Core),
            subject => subject is "accuracy" or "levels" ? null : matrix.Path));

    /// <summary>The result as <c>ks peel --json</c> writes it.</summary>
    public string ToJson() => Json;

    [JsonInclude]
    private string Json => held.Get(core => Reports.MatrixReports.json(Reports.MatrixReports.ofPeeled(core)));
}
