/// Contraction reduction integrals (Truflandier, Miyazaki and Bowler, arXiv:1112.5989). In V_ij = -Σ P_kl (ik|lj), the sum over
/// l comes before the Poisson solve, so each pair j, k needs one. Only pairs within a range are solved, so the solves grow linearly.
/// That is the only cut, so the symmetrized V is still the derivative of the energy.
module internal Ks.LocalBases.Exchange.Contraction

open System
open Ks
open Ks.Numerics

/// The Poisson solves of one build.
let solves (spheres: Spheres) (range: float) : int =
    let size (atom: int) = (spheres.FunctionsOf atom).Length
    Spheres.within spheres.Middles range
    |> Array.mapi (fun atom near -> size atom * Array.sumBy size near)
    |> Array.sum

/// Calls `deliver` with the potentials, on one atom's sphere, of some charges on another's. `charge` writes one of those.
type Poisson = Engine -> int * int -> int -> (int -> float[] -> unit) -> (int -> float[] -> unit) -> unit

/// The solver for spheres within a range of each other. Two real charges share a complex transform.
let poisson (spheres: Spheres) (omega: float) (range: float) : Poisson =
    let steps, radii = spheres.Steps, Array.distinct spheres.Radii
    let widest = spheres.Middles |> Array.map (fun r -> Vec3.norm (r - spheres.Middles[0])) |> Array.max
    let kernel = FreeSpace.create steps omega (min range (2.0 * widest) + 2.0 * Array.max radii)
    let nearest =
        spheres.Middles
        |> Array.map (fun r -> Array.init 3 (fun axis -> int (round (r[axis] / steps[axis]))))
    let miller (n: int[]) = { H = n[0]; K = n[1]; L = n[2] }
    let padded (a: float, b: float) =
        let ball = Spheres.sphere steps Vec3.Zero (max a b + 0.501 * Vec3.norm steps)
        let length (axis: int) =
            Axis.smoothLength
                1
                (1
                 + 2
                   * max (int (a / steps[axis] + 0.5) + int (b / steps[axis] + 0.5)) (int (max a b / steps[axis]) + 2))
        (a, b), (ball, Support.create (Grid.create (Array.init 3 length)) false (Spheres.indices ball))
    let boxes = dict (Array.map padded (Array.allPairs radii radii))
    fun engine (source, target) count charge deliver ->
        let ball, support = boxes[(spheres.Radii[source], spheres.Radii[target])]
        let solve, size =
            FreeSpace.solver engine kernel support (miller (Array.map2 (-) nearest[target] nearest[source])),
            2 * Sticks.batchSize<float> support
        let into, back =
            Spheres.common spheres.Regions[source] ball (miller nearest[source]),
            Spheres.common spheres.Regions[target] ball (miller nearest[target])
        let values = engine.Workspace.Array<float>("sphere values", ball.Count)
        for first in 0..size .. count - 1 do
            let used = min size (count - first)
            let block = Block.scratch<float> engine.Workspace "sphere charges" true ball.Count ((used + 1) / 2)
            Array.Clear(block.Data, 0, block.Stride * block.Columns)
            for i in 0 .. used - 1 do
                charge (first + i) values
                let column = block.Column(i / 2)
                for run in into do
                    for n in 0 .. run.Span - 1 do
                        column[2 * (run.There + n) + i % 2] <- values[run.Here + n]
            solve block
            for i in 0 .. used - 1 do
                let column = block.Column(i / 2)
                for run in back do
                    for n in 0 .. run.Span - 1 do
                        values[run.Here + n] <- column[2 * (run.There + n) + i % 2]
                deliver (first + i) values

let create (engines: Engines) (spheres: Spheres) (omega: float) (range: float) : SphereExchange =
    let solve, order = poisson spheres omega range, Array.last spheres.Starts
    let pairs =
        Spheres.within spheres.Middles range
        |> Array.indexed
        |> Array.collect (fun (j, near) -> near |> Array.map (fun k -> j, k))
    fun values density wantsGradient ->
        let columnsOf (atom: int) = Block.columns spheres.Starts[atom] values[atom].Columns
        let add (engine: Engine) (matrix: Block<float>, gradient: Block<float>[]) (index: int) =
            let j, k = pairs[index]
            let contracted, width = Spheres.combine spheres values j (columnsOf k density), values[k].Columns
            let sums, mirrored =
                Block.zeros<float> false values[k].Rows values[j].Columns,
                lazy (Spheres.combine spheres values k (columnsOf j density))
            let charge (pair: int) (target: float[]) =
                Vectors.setProduct
                    (values[j].Column(pair / width))
                    (contracted.Column(pair % width))
                    (Span(target, 0, contracted.Rows))
            let deliver (pair: int) (potential: float[]) =
                Vectors.addProduct (Span potential) (values[k].Column(pair % width)) (sums.Column(pair / width))
                if wantsGradient then
                    Vectors.addProduct
                        (Span potential)
                        (mirrored.Value.Column(pair / width))
                        (gradient[k].Column(pair % width))
            solve engine (j, k) (width * sums.Columns) charge deliver
            Spheres.project spheres values k (1.0, sums) (columnsOf j matrix)
            if wantsGradient then
                Spheres.spread spheres k sums (columnsOf j density) gradient
        let matrix, gradient =
            Engines.accumulate
                engines
                pairs.Length
                (fun () -> Block.zeros false order order, (if wantsGradient then Spheres.zerosLike values else [||]))
                add
            |> Spheres.total
        if pairs.Length < values.Length * values.Length then
            FarPairs.add engines spheres (omega, range) (values, density) (matrix, gradient)
        gradient |> Array.iter (fun own -> Vectors.scale -1.0 (Span own.Data))
        Dense.withAdjoint -0.5 matrix, gradient
