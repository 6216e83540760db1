using MathNet.Numerics.LinearAlgebra;
using Complex = System.Numerics.Complex;

namespace Ks.CSharp;

/// <summary>A method that finds the lowest eigenpairs of a Hamiltonian from its action on vectors.</summary>
public sealed class Eigensolver
{
    private Eigensolver(Func<Ks.Eigensolver> create) => Core = InvalidInputException.Translate(create);

    /// <summary>Its name in settings and errors.</summary>
    public string Name => Core.Name;

    internal Ks.Eigensolver Core { get; }

    /// <summary>From a problem, columns that span its lowest eigenvectors. It is called from several threads at once, each with its own k-point.</summary>
    public static Eigensolver Create(string name, Func<Eigenproblem, Matrix<Complex>> find) =>
        new(() => EigensolverModule.create(name, Functions.Of((Ks.Eigenproblem problem) => find(new(problem)))));

    /// <summary>One of Ks's own, to build on or to compare with.</summary>
    public static Eigensolver FromKind(EigensolverKind kind) => new(() => Words.Choose(kind, EigensolverModule.all, solver => solver.Name));

    /// <summary>The levels, the orthonormal vectors, and whether they meet the problem's tolerances.</summary>
    public (Vector<double> Values, Matrix<Complex> Vectors, bool Converged) Run(Eigenproblem problem, CancellationToken cancellationToken = default) =>
        Cancellable.Run(cancellationToken, during => EigensolverModule.run(Core, problem.Heeding(during)).ToValueTuple());
}

/// <summary>What an eigensolver is asked: the lowest solutions of H x = ε S x. In an SCF it is valid only during the call that it is given to.</summary>
public sealed class Eigenproblem
{
    private readonly Ks.Eigenproblem core;
    private readonly Func<CancellationToken, Ks.Eigenproblem>? anew;

    internal Eigenproblem(Ks.Eigenproblem core) => this.core = core;

    private Eigenproblem(Func<CancellationToken, Ks.Eigenproblem> anew) => (core, this.anew) = (Cancellable.Run(default, anew), anew);

    /// <summary>H</summary>
    public LinearOperator Hamiltonian => new(() => core.Hamiltonian);

    /// <summary>S</summary>
    public LinearOperator Overlap => new(() => core.Overlap);

    /// <summary>The number of pairs that are wanted.</summary>
    public int Count => core.Count;

    /// <summary>Normalized columns to start from, at least <see cref="Count"/> of them.</summary>
    public Matrix<Complex> Guess => core.Guess;

    /// <summary>The norm of Hx - εSx to reach for each pair, from the lowest up.</summary>
    public Vector<double> Tolerances => core.Tolerances;

    /// <summary>|k + G|²/2 for each row. It is zero where there are no plane waves.</summary>
    public Vector<double> KineticEnergies => core.KineticEnergies;

    /// <summary>The lowest pairs of a Hermitian operator, each to a residual norm, from seeded random vectors.</summary>
    public static Eigenproblem Create(LinearOperator hamiltonian, int count, double tolerance) =>
        new(token => EigenproblemModule.create(count, tolerance, hamiltonian.Heeding(token)));

    /// <summary>Ks's own approximate inverse of H - ε. Column j is taken for the residual of pair j.</summary>
    public Matrix<Complex> Precondition(Matrix<Complex> residuals) => InvalidInputException.Translate(() => core.Precondition(residuals));

    /// <summary>The problem whose products look at a token. One of an SCF has the run's already.</summary>
    internal Ks.Eigenproblem Heeding(CancellationToken token) => token.CanBeCanceled && anew is not null ? anew(token) : core;
}
