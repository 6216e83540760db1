namespace Ks.Localization

open System
open System.Threading
open Ks
open Ks.Numerics

/// A functional at one gauge U_k. Under U_k exp(κ_k) it changes by Σ Re Tr(E_kᴴ κ_k).
[<NoComparison; NoEquality>]
type internal Assessment =
    {
        Value: float
        AtomForces: Block<float>[]
        /// A guess of the inverse Hessian.
        Ease: Block<float>[] -> Block<float>[]
        /// The change of E along κ. Without it, that comes from a difference.
        Response: (Block<float>[] -> Block<float>[]) option
        /// A finite rotation of one pair that lowers the value.
        Exchange: unit -> Block<float>[] option
    }

/// A functional to minimize. With `Opposites`, κ(-k) is the conjugate of κ(k), which keeps the functions real.
[<NoComparison; NoEquality>]
type internal Criterion = { Assess: Block<float>[] -> Assessment; Opposites: int[] option }

/// How far to minimize. `Report` is told each step's number, value and gradient norm.
[<NoComparison; NoEquality>]
type internal Effort =
    {
        Engines: Engines
        Method: Optimizer
        Tolerance: float
        MaxSteps: int
        ChecksStability: bool
        Report: int -> float -> float -> unit
        Token: CancellationToken
    }

/// The end of a minimization, with the value and the gradient norm of each step from the start on.
[<NoComparison; NoEquality>]
type internal Minimum =
    {
        Gauge: Block<float>[]
        Trail: (float * float) list
        Evaluations: int
        IsConverged: bool
    }

/// Minimizes over a unitary matrix at each k-point. Each step starts from κ = 0 at the current gauge, where the gradient needs
/// no derivative of the exponential.
module internal Gauge =
    /// A task at each k-point. Small matrices are not worth a second thread.
    let each (engines: Engines) (count: int) (task: Engine -> int -> 'T) : 'T[] =
        if count = 1 then
            engines.Run(fun engine -> [| task engine 0 |])
        else
            Threads.mapRanges (if count < 32 then 1 else engines.Threads) count (fun first stop ->
                engines.On(1, fun engine -> Array.init (stop - first) (fun k -> task engine (first + k))))
            |> Array.concat

    let pack (blocks: Block<float>[]) : float[] = Array.collect (fun (own: Block<float>) -> own.Data) blocks

    let unpack (order: int) (vector: float[]) : Block<float>[] =
        Array.chunkBySize (2 * order * order) vector |> Array.map (Block.over true order order)

    /// The part of some matrices that is an allowed generator.
    let allowed (criterion: Criterion) (blocks: Block<float>[]) : float[] =
        let n = blocks[0].Rows
        let result = Array.zeroCreate<float>(2 * n * n * blocks.Length)
        for k in 0 .. blocks.Length - 1 do
            let own = blocks[k].Data
            let other, sense = criterion.Opposites |> Option.fold (fun _ all -> blocks[all[k]].Data, -1.0) (own, 1.0)
            for j in 0 .. n - 1 do
                for i in 0 .. n - 1 do
                    let at, mirror = 2 * (i + n * j), 2 * (j + n * i)
                    result[2 * n * n * k + at] <- 0.25 * (own[at] - own[mirror] + other[at] - other[mirror])
                    result[2 * n * n * k + at + 1] <-
                        0.25 * (own[at + 1] + own[mirror + 1] + sense * (other[at + 1] + other[mirror + 1]))
        result

    let move (engines: Engines) (gauge: Block<float>[]) (step: float[]) : Block<float>[] =
        let generators = unpack gauge[0].Columns step
        each engines gauge.Length (fun engine k ->
            Columns.combine engine gauge[k] (Unitary.exponential engine generators[k]))

    let slope (engines: Engines) (criterion: Criterion) (gauge: Block<float>[]) : Slope * Assessment =
        let found, n = criterion.Assess gauge, gauge[0].Columns
        let gradient = allowed criterion found.AtomForces
        let byDifference (v: Block<float>[]) =
            let length = 1e-4 / (1e-300 + Descent.largest (pack v))
            let at (sign: float) =
                (criterion.Assess(move engines gauge (Descent.times (sign * length) (pack v)))).AtomForces
            Array.map2 (fun ahead -> Unitary.sum (0.5 / length) ahead (-0.5 / length)) (at 1.0) (at -1.0)
        // The gradient's frame turns along the way: H v = dg/dt - [g, v]/2.
        let curvature (vector: float[]) =
            let v, g = unpack n (allowed criterion (unpack n vector)), unpack n gradient
            let change = defaultArg found.Response byDifference v
            each engines v.Length (fun engine k ->
                Dense.multiply engine -1.0 (Form.Plain, g[k]) (Form.Plain, v[k]) 1.0 change[k]
                change[k])
            |> allowed criterion
        {
            Value = found.Value
            Gradient = gradient
            Compliance = unpack n >> found.Ease >> allowed criterion
            Curvature = curvature
        },
        found

    /// The gradient's norm in the supercell, which does not shrink with the mesh.
    let private norm (count: int) (gradient: float[]) : float = sqrt (float count * Vectors.inner gradient gradient)

    /// Takes points until one is stationary, or 200 steps have brought no smaller gradient than the 200 before.
    let follow (effort: Effort) (earlier: (float * float) list) (points: (Block<float>[] * Slope) seq) : Minimum =
        let record (last: Minimum) (gauge: Block<float>[], found: Slope) =
            effort.Token.ThrowIfCancellationRequested()
            let size = norm gauge.Length found.Gradient
            effort.Report last.Trail.Length found.Value size
            { last with
                Gauge = gauge
                Trail = (found.Value, size) :: last.Trail
                IsConverged = size < effort.Tolerance
            }
        let hasStalled (trail: (float * float) list) =
            trail.Length % 200 = 0
            && trail.Length > 200 + earlier.Length
            && (let sizes = List.map snd trail in
                List.min sizes[..199] > List.min sizes[200 .. min 399 (trail.Length - earlier.Length - 1)])
        let last =
            Seq.scan record { Gauge = [||]; Trail = List.rev earlier; Evaluations = 0; IsConverged = false } points
            |> Seq.skip 1
            |> Seq.find (fun own -> own.IsConverged || own.Trail.Length > effort.MaxSteps || hasStalled own.Trail)
        { last with Trail = List.rev last.Trail }

    /// The largest angle of any step.
    [<Literal>]
    let private Longest = 0.5

    /// Shortens a step at each k-point apart, if it still leads down then, so that one long rotation does not hold back the rest.
    let rec private bounded (order: int) (Proposal propose: Proposal) : Proposal =
        Proposal(fun engine here last ->
            let step, next = propose engine here last
            let cut = Array.chunkBySize (2 * order * order) step |> Array.collect (Descent.within Longest)
            (if Vectors.inner cut here.Gradient < 0.0 then cut else step), bounded order next)

    let rec private minimizeAfter
        (earlier: (float * float) list)
        (escapes: int)
        (effort: Effort)
        (criterion: Criterion)
        (start: Block<float>[])
        : Minimum =
        let engines, evaluations = effort.Engines, ref 0
        let at (gauge: Block<float>[]) =
            evaluations.Value <- evaluations.Value + 1
            gauge, fst (slope engines criterion gauge)
        let first = at start
        let noise = 1e-13 * (1.0 + abs (snd first).Value)
        let found =
            Descent.steps
                engines
                { effort.Method with Begin = bounded start[0].Columns effort.Method.Begin }
                (Longest, noise)
                snd
                (fun (gauge, _) -> move engines gauge >> at)
                first
            |> Seq.append [ first ]
            |> follow effort earlier
        let lower () =
            let (here, assessment), random = slope engines criterion found.Gauge, Random 1
            let guess =
                allowed
                    criterion
                    (unpack start[0].Columns (here.Gradient |> Array.map (fun _ -> random.NextDouble() - 0.5)))
            let curved () =
                engines.Run(fun engine -> Newton.instability engine here guess)
                |> Option.fold
                    (fun _ v ->
                        [ for size in [ 0.3; -0.3; 0.05; -0.05 ] -> Descent.times (size / Descent.largest v) v ])
                    []
            match assessment.Exchange() with
            | Some rotation -> [ pack rotation ]
            | None -> if Descent.largest guess > 0.0 then curved () else []
            |> Seq.map (move engines found.Gauge)
            |> Seq.tryFind (fun gauge -> (criterion.Assess gauge).Value < here.Value - 1e4 * noise)
        match (if found.IsConverged && effort.ChecksStability && escapes > 0 then lower () else None) with
        | Some gauge ->
            let further = minimizeAfter found.Trail (escapes - 1) effort criterion gauge
            { further with Evaluations = further.Evaluations + evaluations.Value }
        | None -> { found with Evaluations = evaluations.Value }

    /// From a stationary point that is no minimum it goes on downhill, if the effort allows.
    let minimize (effort: Effort) (criterion: Criterion) (start: Block<float>[]) : Minimum =
        minimizeAfter [] 50 effort criterion start
