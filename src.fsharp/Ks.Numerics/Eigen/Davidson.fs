/// Block Davidson iteration with thick restarts (Lin, Lu and Ying, Acta Numerica 28, 405, §4.1). The basis is never
/// orthogonalized: its overlap enters the small eigenproblem, which is always solved in double precision.
module internal Ks.Numerics.Davidson

open System

/// The basis holds this many vectors per wanted pair before it restarts.
[<Literal>]
let Depth = 4

/// A correction shrinks a residual at least this much, so one that starts within this factor of its tolerance
/// needs no second look.
[<Literal>]
let private Contraction = 0.5

/// The Ritz vectors and, for the listed ones, the step that led to each: its part outside the first `known` vectors.
let private withSteps (known: int) (active: int[]) (ritz: Block<'T>) : Block<'T> =
    let steps = Block.select active ritz
    for j in 0 .. steps.Columns - 1 do
        (Block.rows 0 known steps).Column(j).Clear()
    Columns.normalize steps
    Block.join [ ritz; steps ]

let private iterate<'T when 'T: unmanaged>
    (isLocallyOptimal: bool)
    (engine: Engine)
    (problem: EigenProblem<'T>)
    : Eigenpairs<'T> =
    let guess, tolerances, wanted = problem.Guess, problem.Tolerances, problem.Tolerances.Length
    let capacity = max guess.Columns ((if isLocallyOptimal then 3 else Depth) * wanted)
    let space = Subspace(engine, problem.Operator, guess, capacity)
    let noise = Columns.noise<'T>()
    Block.copyInto guess (space.Next guess.Columns)
    space.Extend(guess.Columns, problem.GuessProjections)

    let rec advance
        (iteration: int)
        (applications: int)
        (pending: int[])
        (precondition: (int[] -> Block<'T> -> unit) option)
        =
        let values, found = space.Solve wanted
        // A dependent guess spans too little; the corrections make up for it.
        let isShort = values.Length < wanted
        let active = if isShort then [| 0 .. values.Length - 1 |] else pending
        let finish (coefficients: Block<'T>) (converged: bool) =
            if isShort then
                raise (ArithmeticException $"The search space spans only {values.Length} of {wanted} wanted vectors.")
            let vectors, projections = space.Combine coefficients
            {
                Values = values
                Vectors = vectors
                Projections = projections
                Applications = applications
                Converged = converged
            }
        if active.Length = 0 || iteration = problem.MaxIterations then
            finish found (active.Length = 0)
        else
            let mustShrink = space.Size + active.Length > capacity || (iteration = 0 && space.Size > values.Length)
            let coefficients =
                if isLocallyOptimal && iteration > 0 && not isShort then
                    space.Restart(space.SolveWithin(withSteps wanted active found)) |> Block.columns 0 wanted
                elif mustShrink then
                    space.Restart(values, found)
                else
                    found
            let precondition =
                precondition |> Option.defaultWith (fun () -> problem.Operator.Preconditioner(space.Leading wanted))
            let residuals = space.Next active.Length
            space.Residuals(Array.map (Array.get values) active, Block.select active coefficients, residuals)
            let norms = InnerProduct.norms problem.Operator.Inner residuals
            // Every pair gets a first correction, or an SCF would mistake unmoved orbitals for self-consistency.
            let needsCorrection (j: int) =
                norms[j] > (if iteration = 0 || isShort then noise else max noise tolerances[active[j]])
            let kept = Array.filter needsCorrection [| 0 .. active.Length - 1 |]
            if kept.Length = 0 then
                finish coefficients true
            else
                for j in 0 .. kept.Length - 1 do
                    if kept[j] <> j then
                        residuals.Column(kept[j]).CopyTo(residuals.Column j)
                let corrections = space.Next kept.Length
                precondition (Array.map (Array.get active) kept) corrections
                InnerProduct.normalize problem.Operator.Inner corrections
                space.Extend(kept.Length, None)
                let unfinished = kept |> Array.filter (fun j -> Contraction * norms[j] > tolerances[active[j]])
                let next = if isShort then [| 0 .. wanted - 1 |] else Array.map (Array.get active) unfinished
                advance (iteration + 1) (applications + kept.Length) next (Some precondition)

    advance 0 guess.Columns [| 0 .. wanted - 1 |] None

let solve<'T when 'T: unmanaged> (engine: Engine) (problem: EigenProblem<'T>) : Eigenpairs<'T> =
    iterate false engine problem

/// LOBPCG (Knyazev, SIAM J. Sci. Comput. 23, 517): the space holds only the Ritz vectors, their last steps and their corrections.
let locallyOptimal<'T when 'T: unmanaged> (engine: Engine) (problem: EigenProblem<'T>) : Eigenpairs<'T> =
    iterate true engine problem
