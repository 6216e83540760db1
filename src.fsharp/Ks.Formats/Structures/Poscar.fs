/// VASP's POSCAR and CONTCAR files, and the structure at the top of a CHGCAR.
module internal Ks.Formats.Poscar

open System
open Ks

/// The factor on each Cartesian axis: one factor, three, or minus the volume of the cell.
let private scaling (line: Line) (vectors: Mat3) : Mat3 =
    match
        Words.split line.Text
        |> Array.map Words.tryNumber
        |> Array.takeWhile Option.isSome
        |> Array.choose id
    with
    | [| volume |] when volume < 0.0 -> Mat3.diagonal (Math.Cbrt(-volume / max 1e-300 (abs (Mat3.determinant vectors))))
    | [| factor |] -> Mat3.diagonal factor
    | [| _; _; _ |] as factors -> Mat3.init (fun i j -> if i = j then factors[i] else 0.0)
    | _ -> Input.rejectAt line.Place $"{Words.quote line.Text} is not a scale." "Give one number or three."

let private isNumeric (line: Line) : bool = (Words.tryNumber (Words.split line.Text).[0]).IsSome

/// Version 4 has no line of species. Programs put them after each position, or in the title.
let private unnamedLabels (title: Line) (counts: int[]) (place: Place) (rows: Line[]) : string[] =
    let isSymbol (word: string) =
        Elements.tryOfLabel word
        |> Option.exists (fun number -> Elements.symbol number = Words.before "_/0123456789" word)
    let after =
        rows
        |> Array.map (_.Text >> Words.split)
        |> Array.filter (fun words -> words.Length = 4 || words.Length = 7)
        |> Array.map Array.last
    let named = Words.split title.Text
    if after.Length = rows.Length && Array.forall isSymbol after then
        after
    elif named.Length = counts.Length && Array.forall isSymbol named then
        Array.concat (Array.map2 Array.create counts named)
    else
        Input.rejectAt place "The file does not name its elements." "Add a line of symbols above these counts."

/// Selective dynamics fixes reduced coordinates. Ks fixes Cartesian ones, which is the same if the free vectors lie along the free axes.
let private selective (lattice: Mat3) (rows: Line[]) : Entry list =
    let axes (row: Line) =
        let free =
            match (Words.split row.Text).[3..] |> Array.truncate 3 |> Array.map Words.tryLogical with
            | [| Some a; Some b; Some c |] -> [ 0..2 ] |> List.filter (Array.get [| a; b; c |])
            | _ -> [ 0..2 ]
        let isFixed =
            Array.init 3 (fun axis ->
                free |> List.forall (fun k -> abs lattice[k].[axis] < 1e-6 * Vec3.norm lattice[k]))
        if (Array.filter id isFixed).Length + free.Length = 3 then Ok isFixed else Error row
    let all = Array.map axes rows
    [
        Stated.fixedAxes rows[0].Place (all |> Array.map (Result.defaultValue [| false; false; false |]))
        for row in
            all
            |> Array.choose (function
                | Error row -> Some row
                | Ok _ -> None)
            |> Array.truncate 1 do
            Stated.warning
                row.Place
                $"Atoms that are fixed along an oblique vector alone, as this one is, are left free; set {Keys.Atoms.fixedAtoms}."
    ]

let read (file: TextFile) : Entry list =
    let lines =
        Array.tail file.Lines
        |> Array.map (fun line -> { line with Text = Words.before "!#" line.Text })
        |> Array.filter (fun line -> not (String.IsNullOrWhiteSpace line.Text))
    let line (what: string) (index: int) = Lines.lineAt file.Place what lines index
    let vector (what: string) (index: int) = Lines.vector (line what index).Place what (Words.split lines[index].Text)
    let vectors = Mat3.ofRows (fun i -> vector "a cell vector" (i + 1))
    let scale = float Units.angstrom * scaling lines[0] vectors
    let lattice = Mat3.multiply vectors scale
    // VASP wraps the species and their counts after twenty.
    let named = lines[4..] |> Array.takeWhile (isNumeric >> not)
    let species, top = named |> Array.collect (_.Text >> Words.split), line "the atom counts" (4 + named.Length)
    let numbersOf (row: Line) = Words.split row.Text |> Array.takeWhile (Words.tryNumber >> Option.isSome)
    let rec gather (index: int) (found: string[]) =
        if found.Length < species.Length && index < lines.Length && isNumeric lines[index] then
            gather (index + 1) (Array.append found (numbersOf lines[index]))
        else
            index, found
    let next, words = gather (5 + named.Length) (numbersOf top)
    if species.Length > 0 && words.Length <> species.Length then
        Input.rejectAt
            top.Place
            $"""There are {if words.Length > species.Length then "more" else "fewer"} counts than the {species.Length} species."""
            "Name an element for each count."
    let counts = words |> Array.map (Words.integer top.Place "an atom count")
    if counts |> Array.exists (fun count -> count < 0 || count > lines.Length) then
        Input.rejectAt top.Place "The file cannot hold this many atoms." "Correct the counts."
    let initial (index: int) =
        Char.ToLowerInvariant((line "the kind of coordinates" index).Text.TrimStart()[0])
    let mode = if initial next = 's' then next + 1 else next
    if not (Char.IsLetter(initial mode)) then
        Input.rejectAt lines[mode].Place "The kind of coordinates is missing." "Add a line with Direct or Cartesian."
    let toCartesian = if "ck".Contains(initial mode) then scale else lattice
    let rows = Array.init (Array.sum counts) (fun index -> line "an atom's position" (mode + 1 + index))
    let labels =
        if species.Length = 0 then
            unnamedLabels file.Lines[0] counts top.Place rows
        else
            Array.concat (Array.map2 Array.create counts species)
    // Velocities or a grid may follow, after a blank line or a heading.
    for extra in Option.toList (Array.tryItem (mode + 1 + rows.Length) lines) do
        if extra.Place.Line = (lines[mode + rows.Length].Place.Line |> Option.map ((+) 1)) && isNumeric extra then
            Input.rejectAt
                extra.Place
                $"There are more positions than the {rows.Length} atoms counted."
                "Make the two agree."
    // Fe_pv and Fe/3a2b name VASP's potentials.
    let atom (index: int) (label: string) =
        rows[index].Place,
        Words.before "_/" label,
        Mat3.combine (vector "an atom's position" (mode + 1 + index)) toCartesian
    Stated.structure file.Place (Some(lines[1].Place, lattice)) (List.mapi atom (List.ofArray labels))
    @ (if mode > next && rows.Length > 0 then selective lattice rows else [])
