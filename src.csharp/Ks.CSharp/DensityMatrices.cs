using System.Runtime.CompilerServices;
using System.Text.Json.Serialization;
using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>The density solver and its settings.</summary>
public sealed record SolverOptions
{
    /// <summary>
    /// pexsi (the default), diagonalize, chebyshev or auto; with a gap, purification, mcweeny, density-minimization,
    /// orbital-minimization or subspace-iteration; fermi-operator, multipole or multipole-poles; divide-and-conquer, local, random,
    /// multicolour or hybrid.
    /// </summary>
    public string? Kind { get; init; }

    /// <summary><see cref="Kind"/> as a typed choice.</summary>
    public SolverKind? SolverKind { get; init; }

    /// <summary>The largest error of any occupation: by default 1e-10 for PEXSI, 1e-6 for truncated products and other poles, and 1e-3 for regions.</summary>
    public double? Accuracy { get; init; }

    /// <summary>rational (the default) or contour.</summary>
    public string? Poles { get; init; }

    /// <summary><see cref="Poles"/> as a typed choice.</summary>
    public PolesKind? PolesKind { get; init; }

    /// <summary>auto (the default), amd, dissection, own-dissection or natural.</summary>
    public string? Ordering { get; init; }

    /// <summary><see cref="Ordering"/> as a typed choice.</summary>
    public OrderingKind? OrderingKind { get; init; }

    /// <summary>Tiles of a matrix product are dropped below this norm. By default it follows from the accuracy.</summary>
    public double? Threshold { get; init; }

    /// <summary>The radius of a region, or the least distance within a colour, in bohr. It needs tight binding.</summary>
    public double? Radius { get; init; }

    /// <summary><see cref="Radius"/> as a quantity.</summary>
    public Length? RadiusLength { get; init; }

    /// <summary>The same in steps between coupled sites, for any basis.</summary>
    public int? Hops { get; init; }

    /// <summary>The number of random samples.</summary>
    public int? Samples { get; init; }

    /// <summary>The seed of the random signs.</summary>
    public int? Seed { get; init; }

    /// <summary>How the Fermi function is applied to vectors: auto (the default), polynomial or rational.</summary>
    public string? Approximation { get; init; }

    /// <summary><see cref="Approximation"/> as a typed choice.</summary>
    public ApproximationKind? ApproximationKind { get; init; }

    /// <summary>Whether iterative solves use a sparse approximate inverse of the overlap; true by default.</summary>
    public bool? Preconditioner { get; init; }

    /// <summary>Whether the matrices and forces are the derivatives of the estimated free energy; false by default.</summary>
    public bool? Derivatives { get; init; }

    /// <summary>Holds μ fixed, in hartree, in the solvers that use regions or random vectors.</summary>
    public double? FermiLevel { get; init; }

    /// <summary><see cref="FermiLevel"/> as a quantity.</summary>
    public Energy? FermiLevelEnergy { get; init; }

    /// <summary>What stands in for the sites around a region of the solver local: none (the default), least-squares or coarse-grained.</summary>
    public string? Embedding { get; init; }

    /// <summary><see cref="Embedding"/> as a typed choice.</summary>
    public EmbeddingKind? EmbeddingKind { get; init; }

    /// <summary>The number of coarse-grained shells; 2 by default.</summary>
    public int? Shells { get; init; }

    /// <summary>The localization self-energy of the solver local: none (the default), perturbative or optimized.</summary>
    public string? SelfEnergy { get; init; }

    /// <summary><see cref="SelfEnergy"/> as a typed choice.</summary>
    public SelfEnergyKind? SelfEnergyKind { get; init; }

    internal Ks.DensitySolver ToCore(Jobs.OwnParts own)
    {
        var entries = Entries()
            .Where(entry => entry.Value is not null)
            .Select(entry => EntryModule.create(new Place(entry.Name, null), new Subject(entry.Key), entry.Value));
        return Jobs.Method.solver(own, Jobs.Catalogue.given(ListModule.OfSeq(entries)));
    }

    internal IEnumerable<(string Name, string Key, Value? Value)> Entries() =>
    [
        ("solver", "solver.kind", Values.Text(Twins.Word(Kind, SolverKind).Value)),
        ("accuracy", "solver.accuracy", Values.Number(Accuracy)),
        ("poles", "solver.poles", Values.Text(Twins.Word(Poles, PolesKind).Value)),
        ("ordering", "solver.ordering", Values.Text(Twins.Word(Ordering, OrderingKind).Value)),
        ("threshold", "solver.threshold", Values.Number(Threshold)),
        ("radius", "solver.radius", Values.Bohr(Twins.Number(Radius, RadiusLength).Value)),
        ("hops", "solver.hops", Values.Number(Hops)),
        ("samples", "solver.samples", Values.Number(Samples)),
        ("seed", "solver.seed", Values.Number(Seed)),
        ("approximation", "solver.approximation", Values.Text(Twins.Word(Approximation, ApproximationKind).Value)),
        ("preconditioner", "solver.preconditioner", Values.Flag(Preconditioner)),
        ("derivatives", "solver.derivatives", Values.Flag(Derivatives)),
        ("fermiLevel", "solver.fermiLevel", Values.Hartree(Twins.Number(FermiLevel, FermiLevelEnergy).Value)),
        ("embedding", "solver.embedding", Values.Text(Twins.Word(Embedding, EmbeddingKind).Value)),
        ("shells", "solver.shells", Values.Number(Shells)),
        ("self-energy", "solver.selfEnergy", Values.Text(Twins.Word(SelfEnergy, SelfEnergyKind).Value)),
    ];
}

/// <summary>What a density matrix is wanted for, in Hartree atomic units. Each state holds two electrons.</summary>
public sealed record DensityOptions
{
    /// <summary>The number of electrons.</summary>
    public required double Electrons { get; init; }

    /// <summary>k_B T, which may be zero: <c>300 * Units.Kelvin</c>.</summary>
    public required double Temperature { get; init; }

    /// <summary>The overlap of a basis that is not orthonormal.</summary>
    public SparseMatrix? Overlap { get; init; }

    /// <summary>The solver; PEXSI by default.</summary>
    public SolverOptions? Solver { get; init; }

    /// <summary>The number of threads.</summary>
    public int? Threads { get; init; }
}

/// <summary>The density matrices of a Hamiltonian, on the union of the patterns of H and S.</summary>
[JsonConverter(typeof(ResultConverter<DensityMatrices>))]
public sealed class DensityMatrices
{
    private readonly Held<DensityResult> held;

    private DensityMatrices(Held<DensityResult> held) => this.held = held;

    /// <summary>Γ = Σ 2 f(ε) c cᴴ</summary>
    public SparseMatrix Density => held.Get(core => new SparseMatrix(() => core.Density));

    /// <summary>Σ 2 ε f(ε) c cᴴ, which Pulay forces need.</summary>
    public SparseMatrix EnergyDensity => held.Get(core => new SparseMatrix(() => core.EnergyDensity));

    /// <summary>-2T Σ log(1 + exp((μ - ε)/T)) c cᴴ. Its trace with S, plus μN, is the free energy.</summary>
    public SparseMatrix FreeEnergyDensity => held.Get(core => new SparseMatrix(() => core.FreeEnergyDensity));

    /// <summary>Tr ΓS</summary>
    public double Electrons => held.Get(core => core.Electrons);

    /// <summary>Tr ΓH</summary>
    public double BandEnergy => held.Get(core => core.BandEnergy);

    /// <summary>The band energy less TS.</summary>
    public double FreeEnergy => held.Get(core => core.FreeEnergy);

    /// <summary>μ. In a gap much wider than the temperature it is some point near the middle.</summary>
    public double FermiLevel => held.Get(core => core.FermiLevel);

    /// <summary>The factorizations for each value of μ; zero for diagonalization.</summary>
    public int Poles => held.Get(core => core.Poles);

    /// <summary>The largest row-sum residual of any selected inverse; zero for diagonalization.</summary>
    public double Residual => held.Get(core => core.Residual);

    /// <summary>The standard error of the band energy, for a randomized solver with two samples or more.</summary>
    public double? StandardError => held.Get(core => core.StandardError?.Value);

    /// <summary>The solver that auto picked, and why.</summary>
    public (string Solver, string Reason)? Choice => held.Get(core => core.Choice?.Value.ToValueTuple());

    /// <summary>What needs a second look, such as the error of your own poles.</summary>
    public IReadOnlyList<string> Warnings => held.Get<IReadOnlyList<string>>(core => [.. core.Warnings]);

    /// <summary>The result as <c>ks density</c> prints it.</summary>
    public string Summary => held.Get(core => Reports.MatrixReports.text(Reports.MatrixReports.ofDensity(core)));

    /// <summary>Solves for the density matrices. The progress is told each trial μ and the electrons that it holds.</summary>
    /// <exception cref="InvalidInputException">The matrices do not match, S is indefinite, the electron count is impossible, or the solver lacks the gap that it needs.</exception>
    public static DensityMatrices Compute(
        SparseMatrix hamiltonian,
        DensityOptions options,
        IProgress<(double FermiLevel, double Electrons)>? progress = null,
        CancellationToken cancellationToken = default) =>
        Compute(hamiltonian, options, new OwnMethods(), progress, cancellationToken);

    /// <summary>The same with a solver or poles of your own.</summary>
    [OverloadResolutionPriority(-1)]
    public static DensityMatrices Compute(
        SparseMatrix hamiltonian,
        DensityOptions options,
        OwnMethods methods,
        IProgress<(double FermiLevel, double Electrons)>? progress = null,
        CancellationToken cancellationToken = default) =>
        new(Cancellable.Run(
            cancellationToken,
            during =>
            {
                var problem = DensityMatrix.problem(options.Electrons, options.Temperature, hamiltonian.Core);
                problem = options.Overlap is { } overlap ? DensityMatrix.withOverlap(overlap.Core, problem) : problem;
                problem = options.Threads is { } count ? DensityMatrix.withThreads(count, problem) : problem;
                problem = DensityMatrix.withObserver(FuncConvert.FromAction<double, double>((level, held) => progress?.Report((level, held))), problem);
                return DensityMatrix.solve((options.Solver ?? new()).ToCore(methods.ForDensityMatrix()), DensityMatrix.withCancellation(during, problem));
            },
            subject => subject == "overlap" ? options.Overlap?.Path : hamiltonian.Path));

    /// <summary>The result as <c>ks density --json</c> writes it.</summary>
    public string ToJson() => Json;

    [JsonInclude]
    private string Json => held.Get(core => Reports.MatrixReports.json(Reports.MatrixReports.ofDensity(core)));
}
