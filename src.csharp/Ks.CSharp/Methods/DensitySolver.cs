using MathNet.Numerics.LinearAlgebra;
using Complex = System.Numerics.Complex;

namespace Ks.CSharp;

/// <summary>A map from sparse H and S, an electron count and a temperature to density matrices.</summary>
public sealed class DensitySolver
{
    private DensitySolver(Func<Ks.DensitySolver> create) => Core = InvalidInputException.Translate(create);

    /// <summary>Its name in settings and errors.</summary>
    public string Name => Core.Name;

    internal Ks.DensitySolver Core { get; }

    /// <summary>Your own solver. Ks checks the sizes of its answer and the electrons that this holds.</summary>
    public static DensitySolver Create(string name, Func<SolverRequest, SolverAnswer> find) =>
        new(() => DensitySolverModule.create(name, Functions.Of((Ks.SolverRequest request) => find(new(request))?.Core!)));

    /// <summary>Your own solver that finds states: from H and S, the lowest levels and their vectors as columns with Cᴴ S C = 1. Ks fills them.</summary>
    public static DensitySolver FromEigenpairs(string name, Func<SparseMatrix, SparseMatrix, (Vector<double> Levels, Matrix<Complex> Vectors)> find) =>
        new(() => DensitySolverModule.ofEigenpairs(name, Functions.Of((Ks.SparseMatrix h, Ks.SparseMatrix s) => Functions.Whole(find(new(() => h), new(() => s))))));

    /// <summary>One of Ks's own, to build on or to compare with.</summary>
    public static DensitySolver FromOptions(SolverOptions options) => new(() => options.ToCore(Jobs.OwnPartsModule.none));

    /// <summary>Its answer, for a solver of your own that builds on it. The request has the run's token.</summary>
    public SolverAnswer Run(SolverRequest request) => new(InvalidInputException.Translate(() => DensitySolverModule.run(Core, request.Core)));
}

/// <summary>What a density solver is asked. Each spin and k-point has a pencil (H, S), and all share one Fermi energy.</summary>
public sealed class SolverRequest
{
    internal SolverRequest(Ks.SolverRequest core) => Core = core;

    /// <summary>H of each pencil.</summary>
    public IReadOnlyList<SparseMatrix> Hamiltonians => [.. Core.Hamiltonians.Select(matrix => new SparseMatrix(() => matrix))];

    /// <summary>S of each pencil, on the pattern of its H.</summary>
    public IReadOnlyList<SparseMatrix> Overlaps => [.. Core.Overlaps.Select(matrix => new SparseMatrix(() => matrix))];

    /// <summary>The electrons in a full state of each pencil: its k-point's weight, doubled without spin.</summary>
    public IReadOnlyList<double> Capacities => [.. Core.Capacities];

    /// <summary>The electrons in all pencils together.</summary>
    public double Electrons => Core.Electrons;

    /// <summary>k_B T of the Fermi-Dirac distribution f, which may be zero.</summary>
    public double Temperature => Core.Temperature;

    /// <summary>Is cancelled when the run is.</summary>
    public CancellationToken Cancellation => Core.Cancellation;

    internal Ks.SolverRequest Core { get; }
}

/// <summary>What a density solver finds, in hartree.</summary>
public sealed class SolverAnswer
{
    internal SolverAnswer(Ks.SolverAnswer core) => Core = core;

    /// <summary>μ</summary>
    public double FermiLevel => Core.FermiLevel;

    /// <summary>-TS of all pencils.</summary>
    public double EntropyTerm => Core.EntropyTerm;

    /// <summary>For each pencil, Σ w f(ε) c cᴴ and Σ w ε f(ε) c cᴴ, where w is its capacity.</summary>
    public IReadOnlyList<(SparseMatrix Density, SparseMatrix EnergyDensity)> Matrices =>
        [.. Core.Matrices.Select(pair => (new SparseMatrix(() => pair.Item1), new SparseMatrix(() => pair.Item2)))];

    internal Ks.SolverAnswer Core { get; }

    /// <summary>An answer with these. Only the matrices' entries on the pattern of H are read.</summary>
    public static SolverAnswer Create(double fermiLevel, double entropyTerm, IEnumerable<(SparseMatrix Density, SparseMatrix EnergyDensity)> matrices) =>
        new(SolverAnswerModule.create(fermiLevel, entropyTerm, matrices.Select(pair => Tuple.Create(pair.Density.Core, pair.EnergyDensity.Core))));

    /// <summary>The answer that names the solver of the next SCF step, which may keep what this one has found.</summary>
    public SolverAnswer WithSuccessor(DensitySolver solver) => new(SolverAnswerModule.withSuccessor(solver.Core, Core));
}
