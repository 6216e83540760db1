/// Exchange with one side of each integral fitted by spherical waves on its two atoms (Dziedzic, Hill and Skylaris, J. Chem.
/// Phys. 139, 214103). With Q_A[p, w, x] = (f_p|φ_w φ_x) and the fit C_A, the energy is -Σ Q_A[p, w, x] P_xb P_wy C_A[p, y, b]
/// over the atoms A. Both matrix and gradient are those of this fitted energy. P is cut at a range.
module internal Ks.LocalBases.Exchange.SphericalWaves

open System
open Ks
open Ks.Numerics

/// What is fixed for a geometry.
[<NoComparison; NoEquality>]
type private Frame =
    {
        Engines: Engines
        Spheres: Spheres
        Size: int
        /// By atom: the functions that reach its sphere, and the atoms within the range.
        Near: int[][]
        Reach: int[][]
        /// Each pair of atoms that meet, and the factor of its metric.
        Factors: (int * int * Block<float>)[]
        /// The potentials of an atom's waves on another's sphere.
        Potentials: Engine -> int -> int -> Block<float>
    }

let private prepare (engines: Engines) (spheres: Spheres) (degree: int, count: int) (range: float) : Frame =
    let size, reach = count * (degree + 1) * (degree + 1), Spheres.within spheres.Middles range
    let near = spheres.Meeting |> Array.map (Array.collect (fst >> spheres.FunctionsOf))
    let pairs =
        [|
            for a, met in Array.indexed spheres.Meeting do
                for b, _ in met do
                    if b < a then
                        a, b
        |]
    let integrals =
        Array.sum (
            reach
            |> Array.mapi (fun atom own -> float (own.Length * near[atom].Length * (spheres.FunctionsOf atom).Length))
        )
    Memory.require
        Keys.Exchange.waves
        $"Lower it or {Keys.Exchange.degree}, or set {Keys.Exchange.range}."
        (8.0 * float size * (4.0 * float size * float pairs.Length + 3.0 * integrals))
        0.0
    let waves =
        dict
            [
                for radius in Array.distinct spheres.Radii ->
                    radius, engines.Run(fun engine -> Auxiliary.ofWaves engine (degree, count) radius)
            ]
    let on (atom: int) = waves[spheres.Radii[atom]]
    let write (atom: int) (other: int) (target: Block<float>) =
        Auxiliary.potentials (on atom) spheres.Middles[atom] (Spheres.points spheres other) target
        target
    let bytes =
        8.0
        * float size
        * Array.sum (
            Array.map2
                (fun (own: int[]) (region: Sphere) -> float own.Length * float region.Count)
                reach
                spheres.Regions
        )
    let kept = Collections.Concurrent.ConcurrentDictionary<int * int, Block<float>>()
    let keeps = engines.Budget.Claim(1.0 / 8.0, kept).TryAdd bytes
    let potentials (engine: Engine) (atom: int) (other: int) =
        if keeps then
            kept.GetOrAdd(
                (atom, other),
                fun _ -> write atom other (Block.zeros false spheres.Regions[other].Count size)
            )
        else
            write atom other (Block.scratch engine.Workspace "wave potentials" false spheres.Regions[other].Count size)
    {
        Engines = engines
        Spheres = spheres
        Size = size
        Near = near
        Reach = reach
        Factors =
            engines.Map(
                pairs.Length,
                fun engine i ->
                    let a, b = pairs[i] in
                    a, b, TwoAtomFit.factor engine 1e-8 (on a) (on b) (spheres.Middles[b] - spheres.Middles[a])
            )
        Potentials = potentials
    }

/// The fit, from each atom's integrals with its own potentials. It is a symmetric map, and so its own adjoint.
let private fit (frame: Frame) (integrals: Block<float>[]) : Block<float>[] =
    let result, starts = Spheres.zerosLike integrals, frame.Spheres.Starts
    let part (arrays: Block<float>[]) (atom: int) (other: int) =
        TwoAtomFit.part
            frame.Size
            (Array.BinarySearch(frame.Near[atom], starts[other]), starts[other + 1] - starts[other])
            arrays[atom]
    for atom in 0 .. integrals.Length - 1 do
        Dense.add 0.5 (part integrals atom atom) (part result atom atom)
    frame.Engines.Map(
        frame.Factors.Length,
        fun engine i ->
            let a, b, root = frame.Factors[i]
            TwoAtomFit.solve engine root (part integrals a b, part integrals b a) (part result a b, part result b a)
    )
    |> ignore
    result

/// The functions that reach an atom's sphere, on it.
let private nearValues (frame: Frame) (values: Block<float>[]) (atom: int) : Block<float> =
    let table = Block.zeros<float> false values[atom].Rows frame.Near[atom].Length
    Spheres.visit frame.Spheres atom (fun runs other own i ->
        Spheres.pull runs 1.0 (values[other].Column own) (table.Column(Array.BinarySearch(frame.Near[atom], i))))
    table

/// Σ Y ∂Q/∂φ, for weights Y by atom of the sphere and by atom of the waves.
let private gradientOf (frame: Frame) (values: Block<float>[]) (weights: Block<float>[][]) : Block<float>[] =
    let add (engine: Engine) (gradient: Block<float>[]) (atom: int) =
        let own, near = values[atom], nearValues frame values atom
        let fields, sums =
            Block.zeros<float> false own.Rows (own.Columns * near.Columns),
            Block.zeros<float> false own.Rows near.Columns
        for other, weight in Array.zip frame.Reach[atom] weights[atom] do
            Dense.multiply
                engine
                1.0
                (Form.Plain, frame.Potentials engine other atom)
                (Form.Plain, TwoAtomFit.unfolded frame.Size weight)
                1.0
                fields
        for j in 0 .. fields.Columns - 1 do
            Vectors.addProduct
                (fields.Column j)
                (near.Column(j % near.Columns))
                (gradient[atom].Column(j / near.Columns))
            Vectors.addProduct (fields.Column j) (own.Column(j / near.Columns)) (sums.Column(j % near.Columns))
        Spheres.visit frame.Spheres atom (fun runs other place i ->
            Spheres.push runs 1.0 (sums.Column(Array.BinarySearch(frame.Near[atom], i))) (gradient[other].Column place))
    Engines.accumulate frame.Engines values.Length (fun () -> Spheres.zerosLike values) add
    |> Array.transpose
    |> Array.map Dense.total

/// `count` waves for each angular momentum up to the degree.
let create (engines: Engines) (spheres: Spheres) (degree: int, count: int) (range: float) : SphereExchange =
    let frame, order = prepare engines spheres (degree, count) range, Array.last spheres.Starts
    let size, place = frame.Size, fun (atom: int) (other: int) -> Array.BinarySearch(frame.Reach[atom], other)
    let cut (matrix: Block<float>) =
        let result = Block.zeros<float> false order order
        for atom, own in Array.indexed frame.Reach do
            let indices = Array.collect spheres.FunctionsOf own, spheres.FunctionsOf atom
            ExchangeGeometry.addBetween 1.0 (indices ||> ExchangeGeometry.between matrix) indices result
        result
    fun values whole wantsGradient ->
        let density = cut whole
        let integralsOn (engine: Engine) (atom: int) =
            let products = TwoAtomFit.products values[atom] (nearValues frame values atom)
            frame.Reach[atom]
            |> Array.map (fun other ->
                TwoAtomFit.folded
                    values[atom].Columns
                    (Columns.inner engine (frame.Potentials engine other atom) products))
        let integrals = engines.Map(values.Length, integralsOn)
        let fitted = fit frame (integrals |> Array.mapi (fun atom own -> own[place atom atom]))
        let weights, byFit =
            (if wantsGradient then Array.map Spheres.zerosLike integrals else [||]), Spheres.zerosLike fitted
        let add (engine: Engine) (matrix: Block<float>) (a: int) =
            for d in frame.Reach[a] do
                let q, own = integrals[d][place d a], (spheres.FunctionsOf d, spheres.FunctionsOf a)
                let outer, inner =
                    ExchangeGeometry.between density frame.Near[a] frame.Near[d],
                    own ||> ExchangeGeometry.between density
                let g, r =
                    TwoAtomFit.times (engine, "fit times density") size fitted[a] outer, Columns.combine engine q inner
                ExchangeGeometry.addBetween 1.0 (Columns.inner engine q g) own matrix
                ExchangeGeometry.addBetween
                    1.0
                    (TwoAtomFit.across engine size r fitted[a])
                    (frame.Near[d], frame.Near[a])
                    matrix
                if wantsGradient then
                    Dense.multiply engine -1.0 (Form.Plain, g) (Form.Transposed, inner) 0.0 (weights[d][place d a])
                    Dense.add
                        -1.0
                        (TwoAtomFit.times (engine, "integrals times density") size r (Dense.adjoint outer))
                        byFit[a]
        let matrix =
            Dense.total (Engines.accumulate engines values.Length (fun () -> Block.zeros false order order) add)
        if wantsGradient then
            fit frame byFit |> Array.iteri (fun atom own -> Dense.add 1.0 own (weights[atom][place atom atom]))
        cut (Dense.withAdjoint -0.5 matrix), (if wantsGradient then gradientOf frame values weights else [||])
