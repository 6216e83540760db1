namespace Ks

open MathNet.Numerics.LinearAlgebra

/// What a file says of an atom besides its place. Models, relaxations and dynamics take it up unless they are told otherwise.
type internal SiteData = { StartingMoment: float; NetCharge: float; FixedAxes: int list }

/// An atom at a Cartesian position in bohr. Atoms with one label share a pseudopotential.
type internal Atom = { Label: string; Number: int; Position: Vec3; Site: SiteData }

module internal Atom =
    let create (label: string) (number: int) (position: Vec3) : Atom =
        {
            Label = label
            Number = number
            Position = position
            Site = { StartingMoment = 0.0; NetCharge = 0.0; FixedAxes = [] }
        }

/// Atoms in a periodic cell, or an isolated molecule.
type Structure =
    internal
        {
            Periodic: Cell option
            Atoms: Atom[]
            /// The cell vectors along which its file says that it does not repeat.
            OpenAxes: int list
            Notes: string list
        }

    /// What its file says and Ks does not follow.
    member this.Warnings: string list = this.Notes

    /// The cell; a molecule has none.
    member this.Cell: Cell option = this.Periodic

    /// The label of each atom, such as "Si" or "Fe2".
    member this.Labels: string list = [ for atom in this.Atoms -> atom.Label ]

    /// Cartesian positions in bohr, one row per atom, as a new matrix.
    member this.Positions: Matrix<float> =
        Matrix<float>.Build.Dense(this.Atoms.Length, 3, fun i j -> this.Atoms[i].Position[j])

/// Makes structures. A label is an element's symbol with any suffix: "Fe", "Fe1", "Fe_up".
[<RequireQualifiedAccess>]
module Structure =
    /// Atoms closer than this many bohr are a mistake: H₂ is 1.4 bohr long.
    [<Literal>]
    let private ClosestApproach = 0.4

    /// Each atom's bin, and the bins that touch one. Bins are about a bohr thick.
    let private binning (cell: Cell option) : (Vec3 -> struct (int * int * int)) * (int -> int -> int list) =
        match cell with
        | None -> (fun r -> struct (int (floor r.X), int (floor r.Y), int (floor r.Z))), fun _ i -> [ i - 1 .. i + 1 ]
        | Some { Lattice = lattice } ->
            let dual = Mat3.dual (Lattice.reduce lattice)
            let counts = Array.init 3 (fun axis -> max 1 (int (1.0 / Vec3.norm dual[axis])))
            let along (axis: int) (r: Vec3) =
                let x = Vec3.dot dual[axis] r
                int ((x - floor x) * float counts[axis]) % counts[axis]
            (fun r -> struct (along 0 r, along 1 r, along 2 r)),
            fun axis i -> [ for j in i - 1 .. i + 1 -> (j + counts[axis]) % counts[axis] ]

    let private rejectOverlaps (cell: Cell option) (atoms: Atom[]) : unit =
        let fold = cell |> Option.map (fun cell -> Lattice.folding cell.Lattice) |> Option.defaultValue id
        for cell in Option.toList cell do
            let shortest = Lattice.reduce cell.Lattice |> Mat3.rows |> Array.map Vec3.norm |> Array.min
            if shortest < 2.0 * ClosestApproach then
                Input.reject
                    Keys.Structure.cell
                    $"Atoms overlap their own periodic images, %.3g{shortest} bohr away."
                    "Check the cell and its unit."
        let binOf, around = binning cell
        let bins = [| 0 .. atoms.Length - 1 |] |> Array.groupBy (fun i -> binOf atoms[i].Position) |> readOnlyDict
        for j in 1 .. atoms.Length - 1 do
            let struct (a, b, c) = binOf atoms[j].Position
            let near =
                [
                    for x in around 0 a do
                        for y in around 1 b do
                            for z in around 2 c do
                                match bins.TryGetValue(struct (x, y, z)) with
                                | true, others -> yield! Array.filter (fun i -> i < j) others
                                | _ -> ()
                ]
            for i in List.sort near do
                let distance = Vec3.norm (fold (atoms[j].Position - atoms[i].Position))
                if distance < ClosestApproach then
                    Input.reject
                        (Keys.Structure.atoms.At(string j))
                        $"Atoms {i + 1} ({atoms[i].Label}) and {j + 1} ({atoms[j].Label}) overlap: they are %.3f{distance} bohr apart, counting periodic images."
                        "Remove the duplicate, or check the positions and their unit."

    let internal checkSize (subject: Subject) (atoms: float) : unit =
        if atoms > 50000.0 then
            Input.reject
                subject
                "The structure has more atoms than the limit of 50,000."
                "Check that it is the one you meant."

    /// Atoms that need no check.
    let internal ofAtoms (cell: Cell option) (atoms: Atom[]) : Structure =
        { Periodic = cell; Atoms = atoms; OpenAxes = []; Notes = [] }

    /// Other atoms in another cell, checked, with what the structure's file said.
    let internal rebuilt (cell: Cell option) (atoms: Atom[]) (structure: Structure) : Structure =
        checkSize Keys.Structure.atoms (float atoms.Length)
        rejectOverlaps cell atoms
        { structure with Periodic = cell; Atoms = atoms }

    let internal create (cell: Cell option) (sites: (string * Vec3) seq) : Structure =
        let atom (index: int) (label: string, position: Vec3) =
            let subject = Keys.Structure.atoms.At(string index)
            if not (Vec3.norm position < 1e7) then
                Input.reject
                    subject
                    $"The position of atom {index + 1} is not a finite number within 10⁷ bohr."
                    "Correct it."
            match Elements.tryOfLabel label with
            | Some number -> Atom.create label number position
            | None ->
                Input.reject
                    subject
                    $"'{label}' is not an element."
                    "Start the label with a chemical symbol, as in Si or Fe2."
        let atoms = sites |> Seq.mapi atom |> Seq.toArray
        if atoms.Length = 0 then
            Input.reject Keys.Structure.atoms "The structure has no atoms." "List at least one."
        rebuilt cell atoms (ofAtoms cell atoms)

    let internal mapSites (change: int -> SiteData -> SiteData) (structure: Structure) : Structure =
        { structure with
            Atoms = structure.Atoms |> Array.mapi (fun i atom -> { atom with Site = change i atom.Site })
        }

    /// The sum of the atoms' charges, less what rounding in a file leaves.
    let internal charge (structure: Structure) : float =
        let total = structure.Atoms |> Array.sumBy _.Site.NetCharge
        if abs total > 1e-3 then System.Math.Round(total, 6) else 0.0

    /// The same with another total charge, spread evenly.
    let internal withCharge (total: float) (structure: Structure) : Structure =
        if abs (total - charge structure) < 1e-6 then
            structure
        else
            mapSites (fun _ site -> { site with NetCharge = total / float structure.Atoms.Length }) structure

    /// The atoms' moments, unless they are all zero.
    let internal moments (structure: Structure) : float[] option =
        Some(structure.Atoms |> Array.map _.Site.StartingMoment) |> Option.filter (Array.exists ((<>) 0.0))

    /// The pairs of an atom and a Cartesian axis along which it is fixed.
    let internal fixedAxes (structure: Structure) : (int * int) list =
        [
            for i, atom in Array.indexed structure.Atoms do
                for axis in atom.Site.FixedAxes -> i, axis
        ]

    let internal withFixedAxes (pairs: (int * int) list) (structure: Structure) : Structure =
        let held = Set.ofList pairs
        mapSites
            (fun i site -> { site with FixedAxes = [ 0..2 ] |> List.filter (fun axis -> held.Contains(i, axis)) })
            structure

    /// A table may list more elements than one structure needs, but any other unused label is a slip.
    let internal checkLabel (subject: Subject) (label: string) (structure: Structure) : unit =
        let isElement = Elements.tryOfLabel label |> Option.exists (fun number -> Elements.symbol number = label)
        if not (isElement || List.contains label structure.Labels) then
            Input.reject
                subject
                $"No atom is labelled {Words.quote label}."
                $"Did you mean '{Input.nearest structure.Labels label}'?"

    /// A crystal with atoms at reduced coordinates.
    let crystal (cell: Cell) (atoms: (string * (float * float * float)) seq) : Structure =
        create (Some cell) [ for label, reduced in atoms -> label, Cell.toCartesian cell (Vec3.ofTuple reduced) ]

    /// A periodic structure with atoms at Cartesian positions.
    let periodic (cell: Cell) (atoms: (string * (float<bohr> * float<bohr> * float<bohr>)) seq) : Structure =
        create (Some cell) [ for label, position in atoms -> label, Vec3.ofTuple position ]

    /// An isolated molecule.
    let molecule (atoms: (string * (float<bohr> * float<bohr> * float<bohr>)) seq) : Structure =
        create None [ for label, position in atoms -> label, Vec3.ofTuple position ]

    /// The cell, or for a molecule a box that leaves 9 Å between the atoms and their periodic images.
    let internal box (structure: Structure) : Cell =
        let extent (axis: int) =
            let along = structure.Atoms |> Array.map (fun atom -> atom.Position[axis])
            Array.max along - Array.min along
        let around () =
            Cell.ofLattice (Mat3.init (fun i j -> if i = j then extent i + 9.0 * float Units.angstrom else 0.0))
        Option.defaultWith around structure.Periodic

    /// The reduced coordinates between which the thickest slab without atoms lies across cell vector `axis`.
    let internal widestGap (cell: Cell) (structure: Structure) (axis: int) : float * float =
        let normal = (Mat3.dual cell.Lattice)[axis]
        let level (atom: Atom) = Vec3.dot normal atom.Position - floor (Vec3.dot normal atom.Position)
        let levels = structure.Atoms |> Array.map level |> Array.sort
        Array.append levels [| levels[0] + 1.0 |]
        |> Array.pairwise
        |> Array.maxBy (fun (low, high) -> high - low)

    /// The thickness of that slab in bohr.
    let internal vacuumAcross (cell: Cell) (structure: Structure) (axis: int) : float =
        let low, high = widestGap cell structure axis
        (high - low) / Vec3.norm (Mat3.dual cell.Lattice).[axis]

    /// The reduced coordinates of the corner of a cell that holds the atoms in one piece, with the first where it is.
    let internal cornerAround (cell: Cell) (structure: Structure) : Vec3 =
        let first = Cell.toReduced cell structure.Atoms[0].Position
        Vec3.init (fun axis ->
            let low, high = widestGap cell structure axis
            0.5 * (low + high) + floor (first[axis] - 0.5 * (low + high)))

    /// The atoms of a cell as a molecule, in one piece.
    let internal gathered (structure: Structure) : Structure =
        match structure.Periodic with
        | None -> structure
        | Some cell ->
            let corner = cornerAround cell structure
            let inside (atom: Atom) =
                let apart = Cell.toReduced cell atom.Position - corner
                { atom with
                    Position = atom.Position - Cell.toCartesian cell (Vec3.init (fun axis -> floor apart[axis]))
                }
            { structure with Periodic = None; Atoms = Array.map inside structure.Atoms }

    /// Whether there is vacuum on all sides.
    let internal isIsolated (structure: Structure) : bool =
        structure.Periodic
        |> Option.forall (fun cell -> [ 0..2 ] |> List.forall (fun axis -> vacuumAcross cell structure axis > 10.0))

    /// The atoms and the cell under a linear map of row vectors.
    let internal deform (deformation: Mat3) (structure: Structure) : Structure =
        { structure with
            Periodic =
                structure.Periodic |> Option.map (fun cell -> { Lattice = Mat3.multiply cell.Lattice deformation })
            Atoms =
                structure.Atoms
                |> Array.map (fun atom -> { atom with Position = Mat3.combine atom.Position deformation })
        }

    /// What a user's function gives for a structure, checked.
    let internal energyAndForces
        (code: UserCode)
        (compute: Structure -> float<hartree> * Matrix<float>)
        (structure: Structure)
        : float * Vec3[] =
        let energy, forces = code.Call(fun () -> compute structure)
        code.RequireShape("forces", [ forces.RowCount; forces.ColumnCount ], [ structure.Atoms.Length; 3 ])
        code.RequireFinite("energy", [| float energy |])
        code.RequireFinite("forces", forces.ToRowMajorArray())
        float energy, Array.init forces.RowCount (fun i -> Vec3.init (fun j -> forces[i, j]))
