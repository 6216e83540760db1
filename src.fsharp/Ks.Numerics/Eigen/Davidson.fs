/// Block Davidson iteration with thick restarts (Lin, Lu and Ying, Acta Numerica 28, 405, §4.1). The basis is never
/// orthogonalized: its overlap enters the small eigenproblem, which is always solved in double precision.
module internal Ks.Numerics.Davidson

open System
open System.Numerics

/// The basis holds this many vectors per wanted pair before it restarts.
[<Literal>]
let Depth = 4

/// A correction shrinks a residual at least this much, so one that starts within this factor of its tolerance
/// needs no second look.
[<Literal>]
let private Contraction = 0.5

/// The search space V with A V, Pᴴ V, Vᴴ H V and Vᴴ V, in the engine's workspace.
[<Sealed>]
type private Subspace<'T when 'T: unmanaged>(engine: Engine, operator: Operator<'T>, like: Block<'T>, capacity: int) =
    let rank = operator.Projectors.Columns
    let scratch (name: string) (rows: int) = Block.scratch<'T> engine.Workspace name like.IsComplex rows capacity
    let square (name: string) = Block.scratch<float> engine.Workspace name like.IsComplex capacity capacity
    let basis, images = scratch "basis" like.Rows, scratch "images" like.Rows
    let projections, coupled = scratch "projections" rank, scratch "coupled" rank
    let gram, hamiltonian, overlap = scratch "gram" capacity, square "hamiltonian", square "overlap"
    let mutable size = 0
    let used (block: Block<'T>) = Form.Plain, Block.columns 0 size block

    member _.Size: int = size

    /// The first `count` vectors.
    member _.Leading(count: int) : Block<'T> = Block.columns 0 count basis

    /// Room for the next `count` vectors.
    member _.Next(count: int) : Block<'T> = Block.columns size count basis

    /// Takes in the vectors that were written to `Next count`.
    member _.Extend(count: int, known: Block<'T> option) : unit =
        let fresh (block: Block<'T>) = Block.columns size count block
        let all (block: Block<'T>) = Form.Adjoint, Block.columns 0 (size + count) block
        operator.Apply (fresh basis) (fresh images)
        match known with
        | Some given -> Block.copyInto given (fresh projections)
        | None ->
            Dense.multiply
                engine
                1.0
                (Form.Adjoint, operator.Projectors)
                (Form.Plain, fresh basis)
                0.0
                (fresh projections)
        Operator.couple operator.Couplings (fresh projections) (fresh coupled)
        let strip = Block.corner (size + count) count gram
        let keep (matrix: Block<float>) =
            Block.copyInto strip (matrix |> Block.rows 0 (size + count) |> Block.columns size count)
        Dense.multiply engine 1.0 (all basis) (Form.Plain, fresh images) 0.0 strip
        Dense.multiply engine 1.0 (all projections) (Form.Plain, fresh coupled) 1.0 strip
        keep hamiltonian
        Dense.multiply engine 1.0 (all basis) (Form.Plain, fresh basis) 0.0 strip
        keep overlap
        size <- size + count

    /// The lowest Ritz values and their coefficients; fewer if the vectors are dependent.
    member _.Solve(count: int) : float[] * Block<'T> =
        let h, s = Block.corner size size hamiltonian, Block.corner size size overlap
        Block.mirrorUpper h
        Block.mirrorUpper s
        // Rounding errors in H and S grow by the inverse of this floor.
        let floor = if Simd.isSingle<'T>() then 1e-3 else 1e-8
        let values, coefficients = Dense.lowestGeneralized engine floor count h s
        values, Block.convert<float, 'T> coefficients

    /// target ← (H - λ) V c for each column c. It overwrites the coefficients.
    member _.Residuals(values: float[], coefficients: Block<'T>, target: Block<'T>) : unit =
        let weights = Dense.product engine (used coupled) (Form.Plain, coefficients)
        Dense.multiply engine 1.0 (Form.Plain, operator.Projectors) (Form.Plain, weights) 0.0 target
        Dense.multiply engine 1.0 (used images) (Form.Plain, coefficients) 1.0 target
        for j in 0 .. values.Length - 1 do
            Vectors.scale -values[j] (coefficients.Column j)
        Dense.multiply engine 1.0 (used basis) (Form.Plain, coefficients) 1.0 target

    /// V c and Pᴴ V c as new blocks.
    member _.Combine(coefficients: Block<'T>) : Block<'T> * Block<'T> =
        let data = GC.AllocateUninitializedArray<'T>(like.Height * coefficients.Columns)
        let vectors = Block.over like.IsComplex like.Rows coefficients.Columns data
        Dense.multiply engine 1.0 (used basis) (Form.Plain, coefficients) 0.0 vectors
        vectors, Dense.product engine (used projections) (Form.Plain, coefficients)

    /// Shrinks the space to these Ritz vectors and returns their coefficients in it.
    member _.Restart(values: float[], coefficients: Block<'T>) : Block<'T> =
        let count = values.Length
        for block in [ basis; images; projections; coupled ] do
            let rotated = Block.scratch<'T> engine.Workspace "rotated" like.IsComplex block.Rows count
            Dense.multiply engine 1.0 (used block) (Form.Plain, coefficients) 0.0 rotated
            Block.copyInto rotated (Block.columns 0 count block)
        size <- count
        let diagonal (entry: int -> float) =
            Block.init like.IsComplex count count (fun i j -> Complex((if i = j then entry i else 0.0), 0.0))
        let identity = diagonal (fun _ -> 1.0)
        Block.copyInto (diagonal (Array.get values)) (Block.corner count count hamiltonian)
        Block.copyInto identity (Block.corner count count overlap)
        Block.convert<float, 'T> identity

let private selectColumns (indices: int[]) (block: Block<'T>) : Block<'T> =
    let result = Block.zeros<'T> block.IsComplex block.Rows indices.Length
    for j in 0 .. indices.Length - 1 do
        block.Column(indices[j]).CopyTo(result.Column j)
    result

let private norm (block: Block<'T>) (j: int) : float = sqrt (Vectors.dot (block.Column j) (block.Column j))

let solve<'T when 'T: unmanaged> (engine: Engine) (problem: EigenProblem<'T>) : Eigenpairs<'T> =
    let guess, tolerances, wanted = problem.Guess, problem.Tolerances, problem.Tolerances.Length
    let capacity = max guess.Columns (Depth * wanted)
    let space = Subspace(engine, problem.Operator, guess, capacity)
    let noise = if Simd.isSingle<'T>() then 1e-6 else 1e-14
    Block.copyInto guess (space.Next guess.Columns)
    space.Extend(guess.Columns, problem.GuessProjections)

    let rec iterate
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
            let coefficients = if mustShrink then space.Restart(values, found) else found
            let precondition =
                precondition |> Option.defaultWith (fun () -> problem.Operator.Preconditioner(space.Leading wanted))
            let residuals = space.Next active.Length
            space.Residuals(Array.map (Array.get values) active, selectColumns active coefficients, residuals)
            let norms = Array.init active.Length (norm residuals)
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
                for j in 0 .. kept.Length - 1 do
                    Vectors.scale (1.0 / norm corrections j) (corrections.Column j)
                space.Extend(kept.Length, None)
                let unfinished = kept |> Array.filter (fun j -> Contraction * norms[j] > tolerances[active[j]])
                let next = if isShort then [| 0 .. wanted - 1 |] else Array.map (Array.get active) unfinished
                iterate (iteration + 1) (applications + kept.Length) next (Some precondition)

    iterate 0 guess.Columns [| 0 .. wanted - 1 |] None
