/// The cell, atoms and k-points of a pw.x input.
module internal Ks.Formats.Pw.Geometry

open Ks
open Ks.Formats

/// The cell vectors and pw.x's unit of length alat, both in bohr.
type Frame = { Lattice: Mat3; Alat: float; Place: Place }

let private angstrom: float = float Units.angstrom

/// celldm(1) to celldm(6), from either way of giving them; zero where not given.
let private dimensions (variables: Variable list) (ibrav: int) : float[] =
    let value (name: string) (index: int) =
        Namelists.tryAt variables name index |> Option.fold (fun _ -> Namelists.number) 0.0
    match Namelists.tryFind variables "a" |> Option.filter (fun a -> Namelists.number a <> 0.0) with
    | Some given when value "celldm" 1 <> 0.0 ->
        Input.rejectAt given.Place "The lattice is given both by celldm and by A." "Keep one."
    | Some given ->
        let a = Namelists.number given
        [|
            a * angstrom
            value "b" 1 / a
            value "c" 1 / a
            value (if ibrav = 14 then "cosbc" else "cosab") 1
            value "cosac" 1
            value "cosab" 1
        |]
    | None -> Array.init 6 (fun i -> value "celldm" (i + 1))

let private freeLattice (card: Card) (alat: float) : Frame =
    let rows = Cards.rows card 3 "a cell"
    let vectors = Mat3.ofRows (fun i -> Lines.vector rows[i].Place "a cell vector" (Cards.words rows[i]))
    let absolute (scale: float) =
        { Lattice = scale * vectors; Alat = scale * Vec3.norm vectors.A; Place = card.Place }
    // Old inputs name a family of symmetries here, which pw.x ignores.
    match (if card.Option = "cubic" || card.Option = "hexagonal" then "" else card.Option) with
    | "bohr"
    | "angstrom" when alat <> 0.0 ->
        Input.rejectAt
            card.Place
            $"The cell is in {card.Option}, and celldm(1) or A gives its scale again."
            "Remove that, or use CELL_PARAMETERS alat."
    | "bohr" -> absolute 1.0
    | "angstrom" -> absolute angstrom
    | "" when alat = 0.0 -> absolute 1.0
    | "alat" when alat <= 0.0 ->
        Input.rejectAt card.Place "The cell is in units of alat, which is not given." "Set celldm(1) or A."
    | ""
    | "alat" -> { Lattice = alat * vectors; Alat = alat; Place = card.Place }
    | header when header.StartsWith "alat=" ->
        let scale = if alat > 0.0 then alat else Words.number card.Place "alat" header[5..]
        { Lattice = scale * vectors; Alat = scale; Place = card.Place }
    | _ -> Cards.rejectOption card "alat, bohr or angstrom"

let frame (ibrav: Variable) (variables: Variable list) (cards: Card list) : Frame =
    let kind = Namelists.integer ibrav
    let d, refuse = dimensions variables kind, Input.rejectAt ibrav.Place
    match kind, Cards.tryFind cards "CELL_PARAMETERS" with
    | 0, Some card -> freeLattice card d[0]
    | 0, None -> refuse "ibrav = 0 needs the card CELL_PARAMETERS." "Add it, or choose another ibrav."
    | _, Some card ->
        Input.rejectAt card.Place $"CELL_PARAMETERS contradicts ibrav = {kind}." "Set ibrav = 0, or remove the card."
    | _, None ->
        match Bravais.vectors kind (d[1], d[2]) (d[3], d[4], d[5]) with
        | None -> refuse $"ibrav = {kind} is not a lattice of pw.x." "Use 0 to 14, -3, -5, -9, 91, -12 or -13."
        | Some vectors when d[0] > 0.0 && d[1] >= 0.0 && d[2] >= 0.0 && abs (Mat3.determinant vectors) > 1e-9 ->
            { Lattice = d[0] * vectors; Alat = d[0]; Place = ibrav.Place }
        | Some _ ->
            refuse
                $"The cell of ibrav = {kind} is singular: a length is missing or the angles are impossible."
                "Give all of its celldm, or A, B, C and the cosines."

/// Each atom's place, label and Cartesian position.
let atoms (frame: Frame) (count: int) (card: Card) : (Place * string * Vec3) list =
    let toCartesian: Vec3 -> Vec3 =
        match card.Option with
        | ""
        | "alat" -> fun v -> frame.Alat * v
        | "bohr" -> id
        | "angstrom" -> fun v -> angstrom * v
        | "crystal" -> fun v -> Mat3.combine v frame.Lattice
        | _ -> Cards.rejectOption card "alat, bohr, angstrom or crystal"
    let rows = Cards.rows card count "nat"
    for extra in card.Rows[count..] |> Array.filter (fun row -> (Cards.words row).Length >= 4) |> Array.truncate 1 do
        Input.rejectAt extra.Place $"There are more atoms than nat = {count}." "Make the two agree."
    [
        for row in rows do
            let words = Words.take row.Place "an atom" 4 (Cards.words row)
            let coordinate (word: string) =
                Arithmetic.tryEvaluate word
                |> Option.defaultWith (fun () -> Words.number row.Place "a coordinate" word)
            row.Place, words[0], toCartesian (Vec3.init (fun axis -> coordinate words[axis + 1]))
    ]

let private mesh (card: Card) : Entry list =
    // Fortran reads the six numbers across lines.
    let place = (Cards.rows card 1 "a mesh").[0].Place
    let numbers =
        Array.collect Cards.words card.Rows
        |> Words.take place "a k-mesh" 6
        |> Array.map (Words.integer place "a k-mesh entry")
    if numbers[3..] |> Array.exists (fun offset -> offset <> 0 && offset <> 1) then
        Input.rejectAt place "The offsets of a k-mesh are 0 or 1." "Correct the last three numbers."
    [
        Entry.create place Keys.Basis.kpoints (Value.integers numbers[..2])
        if Array.sum numbers[3..] > 0 then
            Entry.create place Keys.Basis.kshift (Value.numbers [ for offset in numbers[3..] -> 0.5 * float offset ])
    ]

let private listed (toReduced: Vec3 -> Vec3) (card: Card) : Entry list =
    let top = (Cards.rows card 1 "the count")[0]
    let count = max 0 (Words.integer top.Place "the number of k-points" ((Cards.words top)[0]))
    let point (row: Line) =
        let words = Words.take row.Place "a k-point with its weight" 4 (Cards.words row)
        Value.numbers
            [
                yield! Vec3.toArray (toReduced (Lines.vector row.Place "a k-point" words))
                Words.number row.Place "a weight" words[3]
            ]
    [
        Entry.create
            top.Place
            Keys.Basis.kpoints
            (Value.List [ for row in Cards.rows { card with Rows = card.Rows[1..] } count "its count" -> point row ])
    ]

let kpoints (file: Place) (frame: Frame) (cards: Card list) : Entry list =
    let gamma (place: Place) = [ Entry.create place Keys.Basis.kpoints (Value.integers [ 1; 1; 1 ]) ]
    match Cards.tryFind cards "K_POINTS" with
    | None -> gamma file
    | Some card ->
        match card.Option with
        | "gamma" -> gamma card.Place
        | "automatic" -> mesh card
        | "crystal" -> listed id card
        | ""
        | "tpiba" -> listed (fun k -> (1.0 / frame.Alat) * Mat3.apply frame.Lattice k) card
        | _ -> Cards.rejectOption card "gamma, automatic, tpiba or crystal"
