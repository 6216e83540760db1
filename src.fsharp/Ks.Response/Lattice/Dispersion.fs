/// From force constants at some wavevectors to frequencies at those and between them.
module internal Ks.Response.Dispersion

open System
open System.Numerics
open Ks
open Ks.Numerics
open Ks.Localization

/// The atoms that vibrate. Positions are reduced, and a molecule has a box for its cell.
[<NoComparison; NoEquality>]
type Lattice =
    { Engines: Engines; Structure: Structure; Cell: Cell; Positions: Vec3[]; Masses: float[] }

let private rephased (lattice: Lattice) (q: Vec3) (matrix: Block<float>) : Block<float> =
    let phases = lattice.Positions |> Array.map (Vec3.dot q >> PhononSymmetry.phase)
    Block.init true matrix.Rows matrix.Columns (fun i j ->
        phases[i / 3] * Block.get matrix i j * Complex.Conjugate phases[j / 3])

/// The projector off a molecule's translations and rotations, for displacements times the roots of the masses.
let private internalMotions (engine: Engine) (lattice: Lattice) : Block<float> =
    let axes, atoms = Mat3.diagonal 1.0, lattice.Structure.Atoms
    let rigid =
        Block.init true (3 * atoms.Length) 6 (fun i j ->
            Complex(
                sqrt lattice.Masses[i / 3]
                * (if j < 3 then
                       axes[j]
                   else
                       Vec3.cross axes[j - 3] (atoms[i / 3].Position - atoms[0].Position))[i % 3],
                0.0
            ))
    let sizes, directions = Dense.eigen engine (Columns.inner engine rigid rigid)
    let kept = [| 0..5 |] |> Array.filter (fun j -> sizes[j] > 1e-6 * sizes[5])
    let free, result = Columns.combine engine rigid (Block.select kept directions), Block.identity true rigid.Rows
    Columns.normalize free
    Dense.multiply engine -1.0 (Form.Plain, free) (Form.Adjoint, free) 1.0 result
    result

/// The frequencies and modes of some force constants. With `frees`, a molecule moves and turns freely.
let modes (engine: Engine) (lattice: Lattice) (frees: bool) (constants: Block<float>) : float[] * Block<float> =
    let weighted =
        Block.init true constants.Rows constants.Columns (fun i j ->
            Block.get constants i j / sqrt (lattice.Masses[i / 3] * lattice.Masses[j / 3]))
    let project (p: Block<float>) = Columns.inner engine p (Columns.combine engine weighted p)
    let squares, vectors =
        Dense.eigen
            engine
            (if frees && lattice.Structure.Periodic.IsNone then
                 project (internalMotions engine lattice)
             else
                 weighted)
    squares |> Array.map (fun square -> Math.CopySign(sqrt (abs square), square)), vectors

let meshOf (lattice: Lattice) (divisions: int[]) : KMesh =
    KMesh.create lattice.Cell divisions (KPoints.points (KPoints.ofMesh divisions Vec3.Zero) |> Array.map _.Coordinates)

/// The constants on a whole mesh, and the points at which `compute` was asked for them.
let unfold
    (lattice: Lattice)
    (operations: CartesianOperation[])
    (mesh: KMesh)
    (compute: Vec3 -> Block<float>)
    : Block<float>[] * int[] =
    let known, asked = ResizeArray<Vec3 * Block<float>>(), ResizeArray()
    let ways = PhononSymmetry.ways operations
    let at (index: int) (q: Vec3) =
        match
            Seq.allPairs known ways
            |> Seq.tryFind (fun ((from, _), element) ->
                Vec3.norm (Vec3.wrap (PhononSymmetry.image element from - q)) < 1e-8)
        with
        | Some((from, matrix), element) -> PhononSymmetry.turned lattice.Positions element (from, q) matrix
        | None ->
            known.Add(q, compute q)
            asked.Add index
            snd known[known.Count - 1]
    let all = Array.mapi at mesh.Points
    all, asked.ToArray()

/// The constants at any q, from those on a mesh. `longRange` is taken out before the Fourier interpolation, and put back after it.
let interpolator
    (lattice: Lattice)
    (mesh: KMesh)
    (longRange: (Vec3 -> Block<float>) option)
    (onMesh: Block<float>[])
    : Engine -> Vec3 -> Block<float> =
    let add (sign: float) (q: Vec3) (matrix: Block<float>) =
        longRange |> Option.fold (fun own far -> Functions.sum sign (far q) 1.0 own) matrix
    let periodic = Array.map2 (fun q -> add -1.0 q >> rephased lattice q) mesh.Points onMesh
    let centres = Array.init (3 * lattice.Positions.Length) (fun i -> lattice.Structure.Atoms[i / 3].Position)
    let short = Interpolation.matrices mesh (Interpolation.ofMatrices lattice.Engines mesh periodic) centres
    fun engine q -> short engine q |> rephased lattice (-1.0 * q) |> add 1.0 q

/// The points of a path, with Γ moved a little along it, where the longitudinal modes have their field.
let offCentre (path: SampledPath) : Vec3[] =
    path.Along
    |> Array.mapi (fun i q ->
        let other = if i > 0 && path.Distances[i - 1] < path.Distances[i] then i - 1 else i + 1
        if Vec3.norm (Vec3.wrap q) < 1e-9 then q + 1e-4 * (path.Along[other] - q) else q)
