/// The force constants of the terms that depend on the atoms alone.
module internal Ks.Response.IonicConstants

open System.Numerics
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// The least n up to 100 for which n q is whole to three digits, or else the best.
let private denominator (q: Vec3) : int =
    let miss (n: int) = Vec3.norm (Vec3.wrap (float n * q)) / float n
    List.tryFind (fun n -> miss n < 1e-3) [ 1..100 ]
    |> Option.defaultWith (fun () -> List.minBy miss [ 1..100 ])

/// The supercell of n cells in which the wave m/n is periodic (Lloyd-Williams and Monserrat, Phys. Rev. B 92, 184301). Euclid's
/// algorithm finds cell vectors along two of which its phase does not change.
let private supercell (cell: Cell) (m: Vec3) (n: int) (structure: Structure) : Structure =
    let rec reduce (vectors: (float * Vec3) list) =
        match List.sortByDescending (fst >> abs) vectors with
        | (large, a) :: (small, b) :: rest when small <> 0.0 ->
            let times = truncate (large / small)
            reduce ((large - times * small, a - times * b) :: (small, b) :: rest)
        | sorted -> List.map snd sorted
    let vectors = reduce [ for axis in 0..2 -> m[axis], cell.Lattice[axis] ]
    [|
        for copy in 0 .. n - 1 do
            for atom in structure.Atoms -> { atom with Position = atom.Position + float copy * vectors[0] }
    |]
    |> Structure.ofAtoms (
        Some { Lattice = Lattice.reduce { A = float n * vectors[0]; B = vectors[1]; C = vectors[2] } }
    )

/// At a wavevector, from central differences of some forces in such a supercell.
let ofForces (control: Control) (lattice: Dispersion.Lattice) (forces: Structure -> Vec3[]) (q: Vec3) : Block<float> =
    let n, step = denominator q, 2e-3
    let m = Vec3.init (fun axis -> round (float n * q[axis]))
    let large = if n = 1 then lattice.Structure else supercell lattice.Cell m n lattice.Structure
    let slopes (atom: int) (axis: int) =
        control.Token.ThrowIfCancellationRequested()
        let moved (distance: float) =
            let shift = Vec3.init (fun i -> if i = axis then distance else 0.0)
            forces
                { large with
                    Atoms =
                        Array.updateAt
                            atom
                            { large.Atoms[atom] with Position = large.Atoms[atom].Position + shift }
                            large.Atoms
                }
        Array.map2 (fun ahead behind -> (0.5 / step) * (behind - ahead)) (moved step) (moved -step)
    let columns (atom: int) =
        let byAxis = Array.init 3 (slopes atom)
        Block.init true (3 * large.Atoms.Length) 3 (fun i j -> Complex(byAxis[j].[i / 3].[i % 3], 0.0))
    Frozen.constants lattice large (Array.init lattice.Positions.Length columns) ((1.0 / float n) * m)

/// What an isolating boundary adds to Ewald's, at q = 0.
let private ofBoundary (ground: Ground) : Block<float> =
    let basis = ground.Basis
    let waves = (Fields.spaceAt basis Vec3.Zero).All
    let displaced (field: AtomicField) =
        Block.join (List.init basis.Positions.Length (Fields.displaced basis waves field))
    let pairs =
        basis.Engines.Run(fun engine ->
            Columns.inner
                engine
                (displaced (Electrostatics.imagePotentials ground.Coulomb basis))
                (displaced (Electrostatics.pointCharges basis)))
    Functions.sum -basis.Volume (Charges.rowSums pairs) basis.Volume pairs

/// The sum over a ground state's terms, at a wavevector.
let ofGround (control: Control) (lattice: Dispersion.Lattice) (ground: Ground) : Vec3 -> Block<float> =
    let basis = ground.Basis
    let parts =
        [
            Charges.ofIons basis.Engines basis.Cell basis.Positions basis.Problem.Valences
            if basis.Problem.IsIsolated then
                fun _ -> ofBoundary ground
            for term in basis.Problem.Terms do
                match term.TermKind with
                | TermKind.OfGeometry energy ->
                    ofForces control lattice (fun structure ->
                        let _, forces, _ = energy basis.Engines.Threads structure in forces)
                | _ -> ()
        ]
    fun q -> parts |> List.map (fun part -> part q) |> List.reduce (fun a b -> Functions.sum 1.0 a 1.0 b)
