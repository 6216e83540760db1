/// The Hamiltonian between Wannier functions, and its bands at any k-point (Marzari et al., Rev. Mod. Phys. 84, 1419, §VI).
module internal Ks.Localization.Interpolation

open System.Numerics
open Ks
open Ks.Numerics

let private reducedWhole (mesh: KMesh) (vector: Vec3) : Vec3 =
    let own = Cell.toReduced mesh.Cell vector
    Vec3.init (fun axis -> round own[axis] + 0.0)

/// The lattice vectors of the supercell's Wigner-Seitz cell, ascending, each with the number of its equivalents there.
let wignerSeitz (mesh: KMesh) : (Vec3 * int)[] =
    let images = KMesh.nearestImages mesh
    Array.init mesh.Count (KMesh.cellAt mesh >> Cell.toCartesian mesh.Cell)
    |> Array.collect (fun cell ->
        let shifts = images cell
        shifts |> Array.map (fun shift -> reducedWhole mesh (cell + shift), shifts.Length))
    |> Array.sort

/// The entries between function m at home and function n in a cell, from the matrices on a mesh.
let ofMatrices (engines: Engines) (mesh: KMesh) (matrices: Block<float>[]) : Vec3 -> int -> int -> Complex =
    let cells = engines.Run(fun engine -> KMesh.toCells engine mesh matrices)
    fun cell ->
        let matrix, phase = cells[KMesh.placeOf mesh (-1.0 * cell)], KMesh.turn (-Vec3.dot mesh.Origin cell)
        fun m n -> phase * Block.get matrix m n

/// ⟨w_m0|H|w_nR⟩ for a lattice vector R.
let hopping
    (engines: Engines)
    (mesh: KMesh)
    (levels: float[][])
    (gauge: Block<float>[])
    : Vec3 -> int -> int -> Complex =
    Gauge.each engines mesh.Count (fun engine k ->
        let u = gauge[k]
        Columns.inner engine u (Block.init true u.Rows u.Columns (fun i j -> levels[k].[i] * Block.get u i j)))
    |> ofMatrices engines mesh

/// The supercell vectors that bring function n of cell R nearest to function m.
let nearest (mesh: KMesh) (centres: Vec3[]) : Vec3 -> int -> int -> Vec3[] =
    let images = KMesh.nearestImages mesh
    fun cell m n -> images (Cell.toCartesian mesh.Cell cell + centres[n] - centres[m]) |> Array.map (reducedWhole mesh)

/// The matrix at any k-point. Each pair of functions meets at its shortest distance, so the mesh is reproduced exactly.
let matrices (mesh: KMesh) (hops: Vec3 -> int -> int -> Complex) (centres: Vec3[]) : Engine -> Vec3 -> Block<float> =
    let count, images, byCell =
        centres.Length, nearest mesh centres, System.Collections.Generic.Dictionary<Vec3, Block<float>>()
    for cell in Array.init mesh.Count (KMesh.cellAt mesh) do
        for entry in 0 .. count * count - 1 do
            let m, n = entry % count, entry / count
            let shifts = images cell m n
            for shift in shifts do
                if not (byCell.ContainsKey(cell + shift)) then
                    byCell[cell + shift] <- Block.zeros true count count
                Block.set byCell[cell + shift] m n (hops (cell + shift) m n / float shifts.Length)
    let cells, entries =
        Array.ofSeq byCell.Keys, Block.over true (count * count) byCell.Count (Gauge.pack (Array.ofSeq byCell.Values))
    fun engine k ->
        let phases = Block.init true cells.Length 1 (fun r _ -> KMesh.turn (Vec3.dot k cells[r]))
        Block.over true count count (Columns.combine engine entries phases).Data

/// The energies at some k-points.
let bands
    (engines: Engines)
    (mesh: KMesh)
    (hops: Vec3 -> int -> int -> Complex)
    (centres: Vec3[])
    : Vec3[] -> float[][] =
    let at = matrices mesh hops centres
    fun points -> Gauge.each engines points.Length (fun engine k -> fst (Dense.eigen engine (at engine points[k])))
