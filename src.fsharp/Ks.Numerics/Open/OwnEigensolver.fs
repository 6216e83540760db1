/// Runs a user's eigensolver, and takes nothing on trust: levels and residuals come from a Rayleigh-Ritz step on its vectors.
module internal Ks.Numerics.OwnEigensolver

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks

/// The lowest Ritz values and vectors in the span of some columns, and the norms of their residuals.
let private ritz
    (engine: Engine)
    (operator: Operator<float>)
    (count: int)
    (x: Block<float>)
    : float[] * Block<float> * float[] =
    let images = Operator.apply engine operator x
    let h = Columns.inner engine x images
    Block.mirrorUpper h
    let values, c = Dense.lowestGeneralized engine 1e-8 count h (Overlap.gram engine operator x)
    let vectors, residuals = Columns.combine engine x c, Columns.combine engine images c
    Dense.add -1.0 (Block.scaleColumns values (Overlap.apply engine operator vectors)) residuals
    values, vectors, Columns.norms residuals

let solve
    (code: UserCode)
    (find: Eigenproblem -> Matrix<Complex>)
    (engine: Engine)
    (problem: EigenProblem<float>)
    : Eigenpairs<float> =
    let count, applied, isOpen = problem.Tolerances.Length, ref 0, ref true
    let operator =
        { problem.Operator with
            Apply =
                fun source target ->
                    applied.Value <- applied.Value + source.Columns
                    problem.Operator.Apply source target
        }
    let lend (action: Engine -> obj) =
        lock isOpen (fun () ->
            if not isOpen.Value then
                code.Reject("used its problem after it had returned.", "Keep copies of the vectors instead.")
            action engine)
    // Every pair must move, or an SCF would mistake unmoved orbitals for self-consistency.
    let (_, _, first), least =
        ritz engine operator count problem.Guess, max 1e-10 (0.1 * Array.min problem.Tolerances)
    let asked =
        problem.Tolerances
        |> Array.mapi (fun j tolerance ->
            if j < first.Length then min tolerance (max least (0.5 * first[j])) else tolerance)
    let found =
        try
            code.Call(fun () -> find (Eigenproblem({ problem with Operator = operator; Tolerances = asked }, lend)))
        finally
            isOpen.Value <- false
    let given = Interchange.ofUser code "vectors" (WholeSphere.size problem.Guess, max count found.ColumnCount) found
    Columns.normalize given
    let values, vectors, norms =
        ritz engine operator count (if problem.Guess.IsComplex then given else WholeSphere.split given)
    if values.Length < count then
        code.Reject(
            $"gave vectors that span {values.Length} dimensions, and {count} are wanted.",
            "Keep them orthogonal."
        )
    {
        Values = values
        Vectors = vectors
        Projections = Operator.project engine operator vectors
        Applications = applied.Value
        // The rotation mixes the residuals of close levels.
        Converged = Array.forall2 (fun norm tolerance -> norm <= max 1e-10 (2.0 * tolerance)) norms problem.Tolerances
    }

/// A solver in double precision, for a problem in single.
let inSingle
    (solve: Engine -> EigenProblem<float> -> Eigenpairs<float>)
    (engine: Engine)
    (problem: EigenProblem<float32>)
    : Eigenpairs<float32> =
    let single, up, down = problem.Operator, Block.convert<float32, float>, Block.convert<float, float32>
    let changing (change: Block<float32> -> unit) (target: Block<float>) =
        let scratch = down target
        change scratch
        Block.copyInto scratch target
    let operator =
        {
            Apply = fun source -> changing (single.Apply(down source))
            Projectors = up single.Projectors
            Couplings = single.Couplings
            Overlap = single.Overlap
            Inner = single.Inner
            Preconditioner = fun vectors bands -> changing (single.Preconditioner (down vectors) bands)
            Kinetic = Array.map float single.Kinetic
        }
    let found =
        solve
            engine
            {
                Operator = operator
                Guess = up problem.Guess
                GuessProjections = None
                Tolerances = problem.Tolerances |> Array.map (max (Columns.noise<float32>()))
                MaxIterations = problem.MaxIterations
                Filled = problem.Filled
            }
    {
        Values = found.Values
        Vectors = down found.Vectors
        Projections = down found.Projections
        Applications = found.Applications
        Converged = found.Converged
    }
