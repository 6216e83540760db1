namespace Ks.LocalBases.Exchange

open System
open System.Collections.Concurrent
open Ks
open Ks.Numerics

/// An atom in a cell of the torus.
[<Struct>]
type internal Site = { Atom: int; In: int }

/// The interaction of auxiliary functions in the supercell that a k-mesh stands for.
module internal TorusInteraction =
    /// Ewald's split of the geometry's interaction, summed over the torus's lattice. Whatever rule holds at q = 0 is in the sum
    /// over waves, which reaches `top`.
    let create
        (geometry: ExchangeGeometry)
        (cell: Cell)
        (auxiliaries: Auxiliary[])
        (top: float option)
        : Engine -> int -> Site -> Block<float> =
        let omega, mesh = max 0.35 geometry.Omega, geometry.Mesh
        let torus: Cell = { Lattice = Mat3.ofRows (fun axis -> float mesh[axis] * cell.Lattice[axis]) }
        let near, fold = Interaction.create cell mesh omega 1.0 (Divergence.none, false), Lattice.folding torus.Lattice
        let waves =
            PlaneWaves.Waves.sphere torus (0.5 * (min Auxiliary.Top (defaultArg top (7.6 * omega))) ** 2.0) Vec3.Zero
            |> Array.map (fun m -> Vec3.init (fun axis -> (PlaneWaves.WaveMap.asVector m)[axis] / float mesh[axis]))
        Memory.require
            Keys.Exchange.divergence
            "Use madelung."
            (40.0 * float waves.Length * float (auxiliaries |> Array.map _.Size |> Array.max))
            0.0
        let vectors, kernel =
            waves |> Array.map (fun q -> Mat3.combine q (Cell.reciprocal cell)),
            waves
            |> Array.mapi (fun i q ->
                (if i = 0 then 1.0 else 2.0) * (geometry.Transform q - near q) / float torus.Volume)
        let transforms = ConcurrentDictionary<int, Block<float>>()
        let formsOf (atom: int) =
            transforms.GetOrAdd(geometry.KindOf[atom], fun _ -> Auxiliary.transforms auxiliaries[atom] vectors)
        let ofDegree (own: Auxiliary) (l: int) = own.Blocks[l], own.Blocks[l + 1] - own.Blocks[l]
        fun engine atom site ->
            let one, other = auxiliaries[atom], auxiliaries[site.Atom]
            let d, range =
                fold (
                    geometry.Centres[site.Atom] + Cell.toCartesian cell (Torus.translationOf mesh site.In)
                    - geometry.Centres[atom]
                ),
                3.6 / omega + 0.85 * (one.Extent + other.Extent)
            let result, weighted =
                Block.zeros<float> false one.Size other.Size,
                Block.scratch<float> engine.Workspace "auxiliary waves" false waves.Length other.Size
            for shift in
                Lattice.pointsWithin torus.Lattice (range + Vec3.norm d)
                |> Array.filter (fun shift -> Vec3.norm (d + shift) < range) do
                Dense.add 1.0 (Auxiliary.interaction engine omega one other (d + shift)) result
            // Re i^(l - l′) exp(-iQ·d), for the four values of l - l′.
            let phases =
                Array.init 4 (fun turn ->
                    Array.map2 (fun v (q: Vec3) -> v * cos (0.5 * Math.PI * float turn - Vec3.dot q d)) kernel vectors)
            for parity in 0..1 do
                for l in 0 .. other.Factors.Length - 1 do
                    for j in other.Blocks[l] .. other.Blocks[l + 1] - 1 do
                        Vectors.setProduct
                            (Span phases[(parity - l + 16) % 4])
                            ((formsOf site.Atom).Column j)
                            (weighted.Column j)
                for l in parity..2 .. one.Factors.Length - 1 do
                    Dense.multiply
                        engine
                        (pown -1.0 (l / 2))
                        (Form.Transposed, (ofDegree one l ||> Block.columns) (formsOf atom))
                        (Form.Plain, weighted)
                        1.0
                        ((ofDegree one l ||> Block.rows) result)
            result
