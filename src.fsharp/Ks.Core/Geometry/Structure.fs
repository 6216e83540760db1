namespace Ks

open MathNet.Numerics.LinearAlgebra

/// An atom at a Cartesian position in bohr. Atoms with one label share a pseudopotential.
type internal Atom = { Label: string; Number: int; Position: Vec3 }

/// Atoms in a periodic cell, or an isolated molecule.
type Structure =
    internal
        {
            Periodic: Cell option
            Atoms: Atom[]
        }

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

    let private rejectOverlaps (cell: Cell option) (atoms: Atom[]) : unit =
        let fold = cell |> Option.map (fun cell -> Lattice.folding cell.Lattice) |> Option.defaultValue id
        for cell in Option.toList cell do
            let shortest = Lattice.reduce cell.Lattice |> Mat3.rows |> Array.map Vec3.norm |> Array.min
            if shortest < 2.0 * ClosestApproach then
                Input.reject
                    "structure.cell"
                    $"Atoms overlap their own periodic images, %.3g{shortest} bohr away."
                    "Check the cell and its unit."
        for j in 1 .. atoms.Length - 1 do
            for i in 0 .. j - 1 do
                let distance = Vec3.norm (fold (atoms[j].Position - atoms[i].Position))
                if distance < ClosestApproach then
                    Input.reject
                        $"structure.atoms.{j}"
                        $"Atoms {i + 1} ({atoms[i].Label}) and {j + 1} ({atoms[j].Label}) overlap: they are %.3f{distance} bohr apart, counting periodic images."
                        "Remove the duplicate, or check the positions and their unit."

    let internal checkSize (subject: string) (atoms: float) : unit =
        if atoms > 50000.0 then
            Input.reject
                subject
                "The structure has more atoms than the limit of 50,000."
                "Check that it is the one you meant."

    let internal create (cell: Cell option) (sites: (string * Vec3) seq) : Structure =
        let atom (index: int) (label: string, position: Vec3) =
            let subject = $"structure.atoms.{index}"
            if not (Vec3.norm position < 1e7) then
                Input.reject
                    subject
                    $"The position of atom {index + 1} is not a finite number within 10⁷ bohr."
                    "Correct it."
            match Elements.tryOfLabel label with
            | Some number -> { Label = label; Number = number; Position = position }
            | None ->
                Input.reject
                    subject
                    $"'{label}' is not an element."
                    "Start the label with a chemical symbol, as in Si or Fe2."
        let atoms = sites |> Seq.mapi atom |> Seq.toArray
        if atoms.Length = 0 then
            Input.reject "structure.atoms" "The structure has no atoms." "List at least one."
        checkSize "structure.atoms" (float atoms.Length)
        rejectOverlaps cell atoms
        { Periodic = cell; Atoms = atoms }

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

    /// The thickest slab without atoms, in bohr, that lies across cell vector `axis`.
    let internal vacuumAcross (cell: Cell) (structure: Structure) (axis: int) : float =
        let normal = (Mat3.dual cell.Lattice)[axis]
        let level (atom: Atom) = Vec3.dot normal atom.Position - floor (Vec3.dot normal atom.Position)
        let levels = structure.Atoms |> Array.map level |> Array.sort
        let gaps =
            Array.append levels [| levels[0] + 1.0 |]
            |> Array.pairwise
            |> Array.map (fun (low, high) -> high - low)
        Array.max gaps / Vec3.norm normal

    /// Whether there is vacuum on all sides.
    let internal isIsolated (structure: Structure) : bool =
        structure.Periodic
        |> Option.forall (fun cell -> [ 0..2 ] |> List.forall (fun axis -> vacuumAcross cell structure axis > 10.0))
