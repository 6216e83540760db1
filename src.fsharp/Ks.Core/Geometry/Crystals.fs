namespace Ks

/// Common crystals in their primitive cells, and changes of cell. `a` is the edge of the conventional cube.
[<RequireQualifiedAccess>]
module Crystal =
    let private onDiagonal (cell: Cell) (sites: (string * float) list) : Structure =
        Structure.crystal cell [ for label, x in sites -> label, (x, x, x) ]

    /// One atom in a cube.
    let simpleCubic (element: string) (a: float<bohr>) : Structure = onDiagonal (Cell.cubic a) [ element, 0.0 ]

    /// Face-centred cubic.
    let fcc (element: string) (a: float<bohr>) : Structure = onDiagonal (Cell.faceCentred a) [ element, 0.0 ]

    /// Body-centred cubic.
    let bcc (element: string) (a: float<bohr>) : Structure = onDiagonal (Cell.bodyCentred a) [ element, 0.0 ]

    /// Hexagonal close packing.
    let hcp (element: string) (a: float<bohr>) (c: float<bohr>) : Structure =
        let zero = 0.0<bohr>
        Structure.crystal
            (Cell.ofVectors (a, zero, zero) (-0.5 * a, sqrt 0.75 * a, zero) (zero, zero, c))
            [ element, (1.0 / 3.0, 2.0 / 3.0, 0.25); element, (2.0 / 3.0, 1.0 / 3.0, 0.75) ]

    /// The structure of GaAs.
    let zincBlende (first: string, second: string) (a: float<bohr>) : Structure =
        onDiagonal (Cell.faceCentred a) [ first, 0.0; second, 0.25 ]

    /// The structure of silicon.
    let diamond (element: string) (a: float<bohr>) : Structure = zincBlende (element, element) a

    /// The structure of NaCl.
    let rockSalt (first: string, second: string) (a: float<bohr>) : Structure =
        onDiagonal (Cell.faceCentred a) [ first, 0.0; second, 0.5 ]

    let internal cellOf (structure: Structure) : Cell =
        structure.Periodic
        |> Option.defaultWith (fun () ->
            Input.reject Keys.Structure.table "This needs a crystal, and the structure has no cell." "Give it one.")

    /// The cell repeated along its vectors. The atoms of each copy stay together, in their order.
    let supercell (n1: int, n2: int, n3: int) (structure: Structure) : Structure =
        let cell, counts = cellOf structure, [| n1; n2; n3 |]
        Input.requirePositive Keys.Structure.repeat "number of repeats" (float (Array.min counts))
        Structure.checkSize Keys.Structure.repeat (float n1 * float n2 * float n3 * float structure.Atoms.Length)
        structure
        |> Structure.rebuilt
            (Some(Cell.ofLattice (Mat3.ofRows (fun axis -> float counts[axis] * cell.Lattice[axis]))))
            [|
                for copy in 0 .. n1 * n2 * n3 - 1 do
                    let shift =
                        Cell.toCartesian
                            cell
                            (Vec3.create (float (copy % n1)) (float (copy / n1 % n2)) (float (copy / (n1 * n2))))
                    for atom in structure.Atoms -> { atom with Position = atom.Position + shift }
            |]

    let private groupBy (kindOf: Atom -> 'Kind) (structure: Structure) : SpaceGroup =
        let cell, kinds = cellOf structure, structure.Atoms |> Array.map kindOf |> Array.distinct
        Symmetry.find
            cell
            (structure.Atoms |> Array.map (fun atom -> Array.findIndex ((=) (kindOf atom)) kinds))
            (structure.Atoms |> Array.map (fun atom -> Cell.toReduced cell atom.Position))

    /// The space group, under which atoms must match in label.
    let internal groupOf (structure: Structure) : SpaceGroup = groupBy _.Label structure

    /// Of the right-handed bases of shortest vectors, one with the shortest reciprocal vectors: for fcc, the usual one.
    let private roundest (short: Mat3) : Mat3 =
        let volume, longest = abs (Mat3.determinant short), Mat3.rows short |> Array.map Vec3.norm |> Array.max
        let near =
            [
                for i in -1.0 .. 1.0 do
                    for j in -1.0 .. 1.0 do
                        for k in -1.0 .. 1.0 -> Mat3.combine (Vec3.create i j k) short
            ]
            |> List.filter (fun v -> Vec3.norm v < 1.0001 * longest)
        let size (m: Mat3) =
            (Mat3.rows (Mat3.dual m) |> Array.sumBy Vec3.norm) * longest
            - 1e-4 * (Vec3.toArray (m.A + m.B + m.C) |> Array.sum) / longest
        [
            for a in near do
                for b in near do
                    for c in near -> { A = a; B = b; C = c }
        ]
        |> List.filter (fun m -> abs (Mat3.determinant m - volume) < 1e-6 * volume)
        |> List.minBy size

    /// The same crystal in a smallest cell. Atoms whose file gave them different moments, charges or constraints stay apart.
    let primitive (structure: Structure) : Structure =
        let cell, shifts = cellOf structure, (groupBy (fun atom -> atom.Label, atom.Site) structure).Translations
        if shifts.Length = 1 then
            structure
        else
            // With n translations, each is a multiple of 1/n of the cell. Euclid's algorithm finds a basis of them all.
            let n = float shifts.Length
            let rec eliminate (axis: int) (pivot: Vec3, other: Vec3) =
                if other[axis] = 0.0 then
                    pivot, other
                else
                    eliminate axis (other, pivot - truncate (pivot[axis] / other[axis]) * other)
            let rows = Mat3.rows (Mat3.diagonal n)
            for shift in shifts do
                let mutable rest = Vec3.init (fun axis -> round (n * shift.Translation[axis]))
                for axis in 0..2 do
                    let pivot, left = eliminate axis (rows[axis], rest)
                    rows[axis] <- Vec3.init (fun i -> if i > axis then pivot[i] % n else pivot[i])
                    rest <- Vec3.init (fun i -> left[i] % n)
            let short = Lattice.reduce (Mat3.ofRows (fun i -> Cell.toCartesian cell ((1.0 / n) * rows[i])))
            { structure with OpenAxes = [] }
            |> Structure.rebuilt
                (Some(Cell.ofLattice (roundest short)))
                [|
                    for i, atom in Array.indexed structure.Atoms do
                        if shifts |> Array.forall (fun shift -> shift.Images[i] >= i) then
                            atom
                |]

    /// The crystal with every length multiplied by a factor.
    let scaled (factor: float) (structure: Structure) : Structure =
        Input.requirePositive Keys.Structure.cell "scale" factor
        structure
        |> Structure.rebuilt
            (Some(Cell.ofLattice (factor * (cellOf structure).Lattice)))
            [| for atom in structure.Atoms -> { atom with Position = factor * atom.Position } |]
