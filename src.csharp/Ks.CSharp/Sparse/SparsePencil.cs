using System.Numerics;

namespace Ks.CSharp;

/// <summary>Sparse H and S whose common pattern is ordered and analysed, so that H - zS can be factored at any z.</summary>
public sealed class SparsePencil
{
    private readonly Ks.SparsePencil core;

    private SparsePencil(Ks.SparsePencil core) => this.core = core;

    /// <summary>H, on the common pattern.</summary>
    public SparseMatrix Hamiltonian => new(() => core.Hamiltonian);

    /// <summary>S, on the common pattern.</summary>
    public SparseMatrix Overlap => new(() => core.Overlap);

    /// <summary>The entries of L with its diagonal, before supernodes are padded.</summary>
    public long FactorEntries => core.FactorEntries;

    /// <summary>Orders and analyses the union of the patterns. Without an overlap, S is the identity.</summary>
    /// <exception cref="InvalidInputException">The matrices do not match, or the options have a shift, which belongs to <see cref="Factor"/>.</exception>
    public static SparsePencil Analyse(
        SparseMatrix hamiltonian, SparseMatrix? overlap = null, SparseOptions? options = null, CancellationToken cancellationToken = default) =>
        new(Cancellable.Building(cancellationToken, () =>
        {
            var given = options ?? new();
            return given.Shift == Complex.Zero
                ? SparsePencilModule.analyse(given.ToCore(default), hamiltonian.Core, (overlap ?? SparseMatrix.Identity(hamiltonian.Order)).Core)
                : Input.rejectAt<Ks.SparsePencil>(new Place(nameof(given.Shift), null), "An analysis serves every shift.", $"Give the shift to {nameof(Factor)}.");
        }));

    /// <summary>Other matrices within the same pattern, without a new analysis. Without an overlap, S stays.</summary>
    public SparsePencil WithValues(SparseMatrix hamiltonian, SparseMatrix? overlap = null) =>
        new(InvalidInputException.Translate(() => SparsePencilModule.withValues(hamiltonian.Core, overlap?.Core ?? core.Overlap, core)));

    /// <summary>Factors H - zS.</summary>
    public Factorization Factor(Complex shift, CancellationToken cancellationToken = default) =>
        new(Cancellable.Run(cancellationToken, during => FactorizationModule.create(shift, Heeding(core, during))));

    /// <inheritdoc/>
    public override string ToString() => core.ToString();

    internal static Ks.SparsePencil Heeding(Ks.SparsePencil pencil, CancellationToken token) =>
        new(pencil.Matrices, pencil.Expanded, pencil.Analysed, SelectedInversion.withCancellation(token, pencil.Factoring), pencil.Running);
}
