/// VASP's POSCAR and CONTCAR files, with the line of species that version 5 added.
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

let read (file: TextFile) : Entry list =
    let lines =
        Array.tail file.Lines
        |> Array.map (fun line -> { line with Text = Words.before "!#" line.Text })
        |> Array.filter (fun line -> not (String.IsNullOrWhiteSpace line.Text))
    let line (what: string) (index: int) = Words.lineAt file.Place what lines index
    let vector (what: string) (index: int) = Words.vector (line what index).Place what (Words.split lines[index].Text)
    let vectors = Mat3.ofRows (fun i -> vector "a cell vector" (i + 1))
    let scale = float Units.angstrom * scaling lines[0] vectors
    let lattice = Mat3.multiply vectors scale
    let species = Words.split (line "the species" 4).Text
    if (Words.tryNumber species[0]).IsSome then
        Input.rejectAt lines[4].Place "The file does not name its elements." "Add a line of symbols above these counts."
    let counts =
        Words.split (line "the atom counts" 5).Text
        |> Words.take lines[5].Place "the atom counts" species.Length
        |> Array.map (Words.integer lines[5].Place "an atom count")
    if counts |> Array.exists (fun count -> count < 0 || count > lines.Length) then
        Input.rejectAt lines[5].Place "The file cannot hold this many atoms." "Correct the counts."
    if
        Words.split lines[5].Text
        |> Array.tryItem species.Length
        |> Option.bind Words.tryNumber
        |> Option.isSome
    then
        Input.rejectAt
            lines[5].Place
            $"There are more counts than the {species.Length} species."
            "Name an element for each count."
    let initial (index: int) =
        Char.ToLowerInvariant((line "the kind of coordinates" index).Text.TrimStart()[0])
    let mode = if initial 6 = 's' then 7 else 6
    if not (Char.IsLetter(initial mode)) then
        Input.rejectAt lines[mode].Place "The kind of coordinates is missing." "Add a line with Direct or Cartesian."
    let toCartesian = if "ck".Contains(initial mode) then scale else lattice
    // Fe_pv and Fe/3a2b name VASP's potentials.
    let labels =
        Array.map2 (fun (name: string) (count: int) -> Array.create count (Words.before "_/" name)) species counts
        |> Array.concat
    // Velocities may follow, after a blank line or a heading.
    for extra in Option.toList (Array.tryItem (mode + 1 + labels.Length) lines) do
        let follows = extra.Place.Line = (lines[mode + labels.Length].Place.Line |> Option.map ((+) 1))
        if follows && (Words.tryNumber ((Words.split extra.Text)[0])).IsSome then
            Input.rejectAt
                extra.Place
                $"There are more positions than the {labels.Length} atoms counted."
                "Make the two agree."
    let atom (index: int) (label: string) =
        let position = Mat3.combine (vector "an atom's position" (mode + 1 + index)) toCartesian
        lines[mode + 1 + index].Place, label, position
    Entry.ofStructure file.Place (Some(lines[1].Place, lattice)) (List.mapi atom (List.ofArray labels))
