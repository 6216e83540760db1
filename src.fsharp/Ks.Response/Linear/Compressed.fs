/// The adaptively compressed polarizability (Lin, Xu and Ying, Multiscale Model. Simul. 15, 29). It solves O(N) equations for all
/// perturbations together, where perturbation theory solves O(N²).
module internal Ks.Response.Compressed

open System
open Ks
open Ks.Numerics

/// An energy at which the equations are solved, with its weight in the solution at each filled level.
type Node = { Shift: float; Weights: float[] }

/// The densities U after a step, and the rank of each step so far. With `Correction` added, Gᵀ U errs only by the square of the
/// residual, and by the interpolation.
[<NoComparison; NoEquality>]
type Step = { Densities: Block<float>; Correction: Block<float>; Ranks: int list }

/// Nodes among the filled levels for 1/(x - ε), by rational interpolation with poles among the empty energies x. The relative error
/// is r(ε)/r(x) with r = Π (ε - node)/(ε - pole), and each new pair is put where that is worst. Their number grows as log(1/gap),
/// where that of a polynomial's nodes grows as 1/√gap.
let nodes (accuracy: float) (system: RealSystem) : Node[] =
    let levels, gap = system.Levels, system.Beyond - Array.max system.Levels
    let empty = Array.init 400 (fun i -> system.Beyond + 0.01 * gap * (exp (0.05 * float i) - 1.0))
    let rec choose (pairs: (float * float) list) =
        let size (energy: float) =
            pairs
            |> List.fold (fun product (node, pole) -> product * abs ((energy - node) / (energy - pole))) 1.0
        let node, pole = Array.maxBy size (Array.rev levels), Array.minBy size empty
        if size node <= accuracy * size pole then
            List.sort pairs
        else
            choose ((node, pole) :: pairs)
    let pairs = choose []
    let weight (own: float) (level: float) =
        pairs
        |> List.fold
            (fun product (node, pole) ->
                product * (own - pole) / (level - pole)
                * (if node = own then 1.0 else (level - node) / (own - node)))
            1.0
    [| for node, _ in pairs -> { Shift = node; Weights = Array.map (weight node) levels } |]

/// Tells `visit` each node and (H - ε)⁻¹ Q b there. A node starts from the solution at the one before it.
let atNodes
    (system: RealSystem)
    (token: Threading.CancellationToken)
    (share: float)
    (all: Node[])
    (b: Block<float>)
    (visit: Node -> Block<float> -> unit)
    : unit =
    let x, chunks = Block.zeros<float> false b.Rows b.Columns, Array.chunkBySize 32 [| 0 .. b.Columns - 1 |]
    for node in all do
        let solve (engine: Engine) (chunk: int) =
            token.ThrowIfCancellationRequested()
            let own, shifts =
                Block.columns chunks[chunk].[0] chunks[chunk].Length,
                Array.create chunks[chunk].Length (node.Shift, system.Levels.Length - 1)
            Sternheimer.solve engine (RealSystem.equations engine system) shifts share (own b) (own x)
        system.Engines.Map(chunks.Length, solve) |> ignore
        visit node x

/// Points and W, such that χ₀ V ≈ W V(points) for these potentials. `orbitals` are the filled ones on the grid, and the
/// interpolation of the products ψ_i V_j ends at `threshold`.
let private compress
    (system: RealSystem)
    (token: Threading.CancellationToken)
    (threshold: float)
    (orbitals: Block<float>)
    (potentials: Block<float>)
    : int[] * Block<float> =
    let points, waves =
        system.Engines.Run(fun engine ->
            let points, vectors = Isdf.byQr engine 1 threshold potentials.Rows (orbitals, potentials)
            points, Functions.toWaves engine system.Support vectors.Value)
    let w, sampled = Block.zeros<float> false orbitals.Rows points.Length, Dense.adjoint (Isdf.at points orbitals)
    atNodes system token (max 1e-8 (0.03 * threshold)) (nodes (0.03 * threshold) system) waves (fun node solved ->
        system.Engines.Run(fun engine ->
            let weighted =
                Functions.times (node.Weights |> Array.map ((*) (-2.0 * system.Holds / system.Volume))) sampled
            for first in 0..64 .. w.Columns - 1 do
                let own = Block.columns first (min 64 (w.Columns - first))
                let projector, values =
                    Columns.combine engine orbitals (own weighted),
                    Functions.toPoints engine system.Support (own solved)
                for j in 0 .. values.Columns - 1 do
                    Vectors.addProduct (projector.Column j) (values.Column j) (w.Column(first + j))))
    points, w

/// Orthonormal columns for what `fresh` adds to an orthonormal basis, without directions shorter than `floor`; and the longest one's length.
let private directions
    (engine: Engine)
    (floor: float)
    (basis: Block<float>)
    (fresh: Block<float>)
    : Block<float> * float =
    let rest = Block.copy fresh
    Sternheimer.project engine basis rest
    let squares, vectors = Dense.eigen engine (Columns.inner engine rest rest)
    let kept =
        [| 0 .. squares.Length - 1 |]
        |> Array.filter (fun j -> squares[j] > max (floor * floor) (1e-12 * Array.max squares))
    let result = Columns.combine engine rest (Block.select kept vectors)
    Columns.normalize result
    result, sqrt (max 0.0 (Array.max squares))

/// The C that brings A C closest to B.
let private fit (engine: Engine) (a: Block<float>) (b: Block<float>) : Block<float> =
    let values, vectors = Dense.eigen engine (Columns.inner engine a a)
    let inverses = values |> Array.map (fun value -> if value > 1e-14 * Array.max values then 1.0 / value else 0.0)
    Columns.combine engine vectors (Functions.times inverses (Columns.inner engine vectors (Columns.inner engine a b)))

/// The steps towards U = χ₀ (G + K U) + U₀. Each takes the least residual over the span of all potentials so far, and compresses
/// χ₀ for the screened residuals, no more finely than their size needs. The paper's iteration, which inverts the last compression by
/// Woodbury's identity, diverges in small cells of three dimensions.
let steps
    (system: RealSystem)
    (token: Threading.CancellationToken)
    (threshold: float)
    (bare: Block<float>, known: Block<float>)
    : Step seq =
    let run (body: Engine -> 'T) = system.Engines.Run body
    let orbitals = run (fun engine -> Functions.toPoints engine system.Support system.Filled)
    let driving, none =
        Functions.sum 1.0 bare 1.0 (run (fun engine -> system.Kernel engine known)),
        Block.zeros<float> false bare.Rows 0
    // The potentials Z, their responses R = χ₀ Z, and Z - K R.
    let advance
        (
            (potentials: Block<float>, responses: Block<float>, images: Block<float>),
            residuals: Block<float>,
            first: float,
            ranks: int list
        ) =
        let fresh, length =
            run (fun engine -> directions engine (0.01 * threshold * first) potentials (system.Screen engine residuals))
        if fresh.Columns = 0 then
            None
        else
            let points, w = compress system token (min 0.03 (threshold * max 1.0 (first / length))) orbitals fresh
            run (fun engine ->
                let response = Columns.combine engine w (Isdf.at points fresh)
                let responses, images =
                    Block.join [ responses; response ],
                    Block.join [ images; Functions.sum 1.0 fresh -1.0 (system.Kernel engine response) ]
                let weights = fit engine images driving
                let induced, rest =
                    Columns.combine engine responses weights,
                    Functions.sum 1.0 driving -1.0 (Columns.combine engine images weights)
                let step =
                    {
                        Densities = Functions.sum 1.0 known 1.0 induced
                        Correction = Columns.inner engine induced rest
                        Ranks = ranks @ [ points.Length ]
                    }
                Some(step, ((Block.join [ potentials; fresh ], responses, images), rest, max first length, step.Ranks)))
    Seq.unfold advance ((none, none, none), driving, 0.0, [])

/// The step at which the densities change little, and warnings. The force constants err by the square of that change.
let solve
    (system: RealSystem)
    (control: Control)
    (threshold: float)
    (bare: Block<float>, known: Block<float>)
    : Step * string list =
    let size (block: Block<float>) = sqrt (Columns.norms block |> Array.sumBy (fun norm -> norm * norm))
    use source = (steps system control.Token threshold (bare, known)).GetEnumerator()
    let rec from (last: Step) =
        if source.MoveNext() then
            let own = source.Current
            let change = size (Functions.sum -1.0 last.Densities 1.0 own.Densities) / (size own.Densities + 1e-300)
            control.Say $"Compression {own.Ranks.Length}: rank {List.last own.Ranks}, change {Value.scientific change}"
            if change < 0.3 * sqrt threshold then
                own, []
            elif own.Ranks.Length < 12 then
                from own
            else
                own,
                [
                    $"The compression did not settle: its last step changed the response by {Value.scientific change}. Use dfpt."
                ]
        else
            last, []
    from
        {
            Densities = known
            Correction = Block.zeros false known.Columns known.Columns
            Ranks = []
        }
