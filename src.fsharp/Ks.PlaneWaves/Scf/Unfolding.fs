/// States at every point of a k-mesh, from those at the points that symmetry leaves distinct.
module internal Ks.PlaneWaves.Unfolding

open System
open System.Numerics
open System.Runtime.CompilerServices
open Ks
open Ks.Numerics

/// Some functions on every atom at one k-point, as columns by atom: Σ_R exp(ik·R) f(r - τ - R).
let blochSums (engine: Engine) (basis: Basis) (functions: AtomicFunctions) (waves: Waves) : Block<float> =
    let block = Support.vectors waves.Support functions.Count (Array.zeroCreate (2 * waves.Count * functions.Count))
    AtomicFunctions.write engine basis waves { functions with FormFactors = ConditionalWeakTable() } block
    let owners = AtomicFunctions.owners basis functions |> Array.map fst
    for j in 0 .. (if block.IsComplex then block.Columns - 1 else -1) do
        let phase = Complex.FromPolarCoordinates(1.0, -2.0 * Math.PI * Vec3.dot waves.Shift basis.Positions[owners[j]])
        for i in 0 .. block.Rows - 1 do
            Block.set block i j (phase * Block.get block i j)
    if owners = Array.sort owners then
        block
    else
        Block.select (Array.init owners.Length id |> Array.sortBy (fun j -> owners[j], j)) block

let private turn (waves: Waves) (how: SymmetryOperation) (k: Vec3) (block: Block<float>) : BlochBlock =
    let mapping = WaveMap.turned waves how k
    {
        Frequencies = mapping |> Array.map (fun (m, _, _, _) -> m)
        Coefficients = WaveMap.apply mapping block
    }

/// `solve` gives a spin's lowest levels and orbitals at some distinct points. The ground state's own points are preferred.
let source
    (basis: Basis)
    (atomic: AtomicFunctions)
    (solve: Threading.CancellationToken -> int -> int -> Vec3[] -> (Waves * float[] * Block<float>)[])
    : BlochSource =
    let ways = Symmetry.withTimeReversal basis.Group.Operations
    let statesAt (token: Threading.CancellationToken) (spin: int) (count: int) (points: Vec3[]) =
        let origins = Collections.Generic.Dictionary<Vec3, Vec3 * SymmetryOperation>()
        for k in Array.append (basis.KPoints |> Array.map _.Coordinates) points do
            if not (origins.ContainsKey(WaveMap.key k)) then
                for operation in ways do
                    origins.TryAdd(WaveMap.key (operation.Sense * Mat3.combine k operation.Rotation), (k, operation))
                    |> ignore
        let distinct = points |> Array.map (fun k -> fst origins[WaveMap.key k]) |> Array.distinct
        let waves = basis.Volume * basis.OrbitalReach ** 3.0 / (6.0 * Math.PI * Math.PI)
        Memory.require
            Keys.Wannier.kpoints
            "Use a coarser mesh or fewer bands."
            (float points.Length * waves * (20.0 * float count + 12.0))
            0.0
        let solved = Array.zip distinct (solve token spin count distinct) |> dict
        let at (_: Engine) (index: int) =
            let k = points[index]
            let origin, how = origins[WaveMap.key k]
            let waves, levels, orbitals = solved[origin]
            let sums (engine: Engine) =
                let own = Basis.wavesAt basis.Cell (0.5 * basis.OrbitalReach ** 2.0) basis.Products k
                turn own ways[0] k (blochSums engine basis atomic own)
            {
                Levels = levels
                Orbitals = turn waves how k orbitals
                Atomic = fun () -> basis.Engines.On(1, sums)
            }
        basis.Engines.Map(points.Length, at)
    let isInner (own: AtomicFunction[]) (f: AtomicFunction) =
        own |> Array.exists (fun other -> other.L = f.L && other.Radial > f.Radial)
    {
        Owners =
            [|
                for species, own in Array.zip basis.Problem.Species atomic.BySpecies do
                    for atom in species.Members do
                        for f in own -> atom, isInner own f
            |]
            |> Seq.sortBy fst
            |> Array.ofSeq
        Solve = statesAt
        WithOuterP = None
    }
