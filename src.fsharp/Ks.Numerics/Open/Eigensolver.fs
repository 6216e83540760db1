namespace Ks

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// A method that finds the lowest eigenpairs of a Hamiltonian from its action on vectors.
[<NoComparison; ReferenceEquality>]
type Eigensolver =
    internal
        {
            Label: string
            /// None for a user's solver, which works in double precision.
            InSingle: (Engine -> EigenProblem<float32> -> Eigenpairs<float32>) option
            InDouble: Engine -> EigenProblem<float> -> Eigenpairs<float>
        }

    /// The name by which a job file asks for it.
    member this.Name: string = this.Label

    member internal this.IsOwn: bool = this.InSingle.IsNone

    override this.ToString() : string = this.Label

/// The eigensolvers.
[<RequireQualifiedAccess>]
module Eigensolver =
    /// Block Davidson iteration, which needs the fewest applications of the Hamiltonian.
    let davidson: Eigensolver = { Label = "davidson"; InSingle = Some Davidson.solve; InDouble = Davidson.solve }

    /// Locally optimal block preconditioned conjugate gradients, which need less memory.
    let lobpcg: Eigensolver =
        {
            Label = "lobpcg"
            InSingle = Some Davidson.locallyOptimal
            InDouble = Davidson.locallyOptimal
        }

    /// Projected preconditioned conjugate gradients, which seldom solve a large dense eigenproblem.
    let ppcg: Eigensolver = { Label = "ppcg"; InSingle = Some Ppcg.solve; InDouble = Ppcg.solve }

    /// Chebyshev-filtered subspace iteration, which needs no preconditioner.
    let chebyshev: Eigensolver = { Label = "chebyshev"; InSingle = Some Filtering.solve; InDouble = Filtering.solve }

    /// Chebyshev filtering that resolves only the states that are not full, until the last SCF steps.
    let complementary: Eigensolver =
        {
            Label = "complementary"
            InSingle = Some Filtering.complementary
            InDouble = Filtering.complementary
        }

    /// Your own eigensolver: from a problem, columns that span its lowest `Count` eigenvectors. Ks takes the levels from them, and goes on
    /// with the SCF until they meet their tolerances. It is called from several threads at once, each with its own k-point.
    let create (name: string) (find: Eigenproblem -> Matrix<Complex>) : Eigensolver =
        let code = UserCode(Subject "eigensolver", "eigensolver", name)
        { Label = name; InSingle = None; InDouble = OwnEigensolver.solve code find }

    /// The levels and the orthonormal vectors that a solver finds, and whether they meet the problem's tolerances.
    let run
        (solver: Eigensolver)
        (problem: Eigenproblem)
        : MathNet.Numerics.LinearAlgebra.Vector<float> * Matrix<Complex> * bool =
        // The built-in solvers trust their last correction, and may end at a few times their tolerance.
        let margin = if solver.IsOwn then 1.0 else 0.2
        let found =
            problem.SolveBy(fun engine asked ->
                solver.InDouble engine { asked with Tolerances = Array.map ((*) margin) asked.Tolerances })
        CreateVector.DenseOfArray found.Values, Interchange.toMatrix (WholeSphere.expand found.Vectors), found.Converged

    let internal all: Eigensolver list = [ davidson; lobpcg; ppcg; chebyshev; complementary ]

    let internal solve<'T> (solver: Eigensolver) (engine: Engine) (problem: EigenProblem<'T>) : Eigenpairs<'T> =
        if Simd.isSingle<'T>() then
            unbox (defaultArg solver.InSingle (OwnEigensolver.inSingle solver.InDouble) engine (unbox problem))
        else
            unbox (solver.InDouble engine (unbox problem))
