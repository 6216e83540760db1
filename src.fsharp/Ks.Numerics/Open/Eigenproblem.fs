namespace Ks

open System
open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// What an eigensolver is asked: the lowest solutions of H x = ε S x. In an SCF, the vectors are coefficients of plane waves as in
/// `KPointBlock`, and the problem is valid only during the call that it is given to.
[<Sealed>]
type Eigenproblem internal (problem: EigenProblem<float>, lend: (Engine -> obj) -> obj) =
    let operator, guess, count = problem.Operator, problem.Guess, problem.Tolerances.Length
    let acting (action: Engine -> Block<float> -> Block<float>) =
        LinearOperator.ofAction guess (fun x -> unbox (lend (fun engine -> box (action engine x))))

    /// H
    member _.Hamiltonian: LinearOperator = acting (fun engine -> Operator.apply engine operator)

    /// S
    member _.Overlap: LinearOperator = acting (fun engine -> Overlap.apply engine operator >> Block.copy)

    /// The number of pairs that are wanted.
    member _.Count: int = count

    /// Vectors to start from, at least `Count` of them. They are normalized, and need not be orthogonal.
    member _.Guess: Matrix<Complex> = Interchange.toMatrix (WholeSphere.expand guess)

    /// The norm of Hx - εSx to reach for each pair, from the lowest up.
    member _.Tolerances: MathNet.Numerics.LinearAlgebra.Vector<float> = CreateVector.DenseOfArray problem.Tolerances

    /// |k + G|²/2 for each row, from which to make a preconditioner. It is zero where there are no plane waves.
    member _.KineticEnergies: MathNet.Numerics.LinearAlgebra.Vector<float> =
        let half = operator.Kinetic.Length / 2
        CreateVector.Dense(
            WholeSphere.size guess,
            fun g -> if half = 0 then 0.0 else operator.Kinetic[2 * (if g < half then g else g - half + 1)]
        )

    /// Ks's own preconditioner, an approximate inverse of H - ε. Column j is taken for the residual of pair j.
    member _.Precondition(residuals: Matrix<Complex>) : Matrix<Complex> =
        let columns = residuals.ColumnCount
        let damp (_: Engine) (block: Block<float>) =
            let result = Block.copy block
            operator.Preconditioner guess (Array.init block.Columns (fun j -> min (count - 1) (j % columns))) result
            result
        (acting damp).Apply residuals

    member internal _.SolveBy(solve: Engine -> EigenProblem<float> -> Eigenpairs<float>) : Eigenpairs<float> =
        unbox (lend (fun engine -> box (solve engine problem)))

    override _.ToString() : string =
        $"the lowest {count} eigenpairs of an operator of size {WholeSphere.size guess}"

/// Makes eigenproblems, to try a solver outside an SCF.
[<RequireQualifiedAccess>]
module Eigenproblem =
    /// The lowest `count` pairs of a Hermitian operator, each to a residual norm of `tolerance`, from seeded random vectors.
    let create (count: int) (tolerance: float) (hamiltonian: LinearOperator) : Eigenproblem =
        Input.requirePositive (Subject "tolerance") "tolerance" tolerance
        if count < 1 || count > hamiltonian.Size then
            Input.reject (Subject "count") $"{count} eigenpairs are asked for." $"Ask for 1 to {hamiltonian.Size}."
        let random, engines = Random 1, Engines.create None
        let guess =
            Block.init true hamiltonian.Size count (fun _ _ ->
                Complex(random.NextDouble() - 0.5, random.NextDouble() - 0.5))
        Columns.normalize guess
        let problem =
            {
                Operator = Operator.ofAction guess (fun x -> Block.copyInto (hamiltonian.Act x))
                Guess = guess
                GuessProjections = None
                Tolerances = Array.create count tolerance
                MaxIterations = 5000
                Filled = 0
            }
        Eigenproblem(problem, fun action -> engines.Run action)
