/// XYZ and extended XYZ files, in ångström. A `Lattice` in the comment line makes the structure periodic.
module internal Ks.Formats.Xyz

open System
open Ks

/// The value of key=value, key="some values" or key=[an, array] in a comment line.
let property (key: string) (comment: string) : string option =
    let after (start: int) =
        let rest = comment.Substring(start + key.Length).TrimStart()
        if (start > 0 && not (Char.IsWhiteSpace comment[start - 1])) || not (rest.StartsWith '=') then
            None
        else
            let value = rest.Substring(1).TrimStart()
            if value.StartsWith '"' || value.StartsWith '\'' then
                Some(Words.before "\"'" (value.Substring 1))
            elif value.StartsWith("[[", StringComparison.Ordinal) then
                Some(Text.RegularExpressions.Regex.Split(value, @"\]\s*\]").[0])
            elif value.StartsWith '[' || value.StartsWith '{' then
                Some(Words.before "]}" value)
            else
                Array.tryHead (Words.split value)
    seq { 0 .. comment.Length - key.Length }
    |> Seq.filter (fun start ->
        String.Compare(comment, start, key, 0, key.Length, StringComparison.OrdinalIgnoreCase) = 0)
    |> Seq.tryPick after

/// The first column and the width of the first of these properties that the file has.
let private column (comment: Line) (names: string list) : (int * int) option =
    let layout = property "Properties" comment.Text |> Option.defaultValue "species:S:1:pos:R:3"
    let fields = layout.Split ':' |> Array.chunkBySize 3 |> Array.filter (fun field -> field.Length = 3)
    let starts =
        fields
        |> Array.scan
            (fun start field -> start + Math.Clamp(Words.integer comment.Place "a column count" field[2], 0, 1000))
            0
    names
    |> List.tryPick (fun name -> fields |> Array.tryFindIndex (fun field -> field[0].ToLowerInvariant() = name))
    |> Option.map (fun index -> starts[index], starts[index + 1] - starts[index])

let private items (text: string) : string[] =
    Words.split (text |> String.map (fun c -> if "[]{},".Contains c then ' ' else c))

/// ASE's starting moments and charges, and its constraints.
let private stated (comment: Line) (rows: Line[]) : Entry list =
    let values (names: string list) (parse: Line -> string -> 'T) =
        column comment names
        |> Option.filter (fun (_, width) -> width = 1 || width = 3)
        |> Option.map (fun (start, width) ->
            rows
            |> Array.map (fun row ->
                (Words.take row.Place "an atom" (start + width) (Words.split row.Text)).[start..]
                |> Array.map (parse row)))
    let number (what: string) (row: Line) (word: string) = Words.number row.Place what word
    let isFixed (_: Line) (word: string) = word = "0" || Words.tryLogical word = Some false
    [
        for moments in Option.toList (values [ "initial_magmoms" ] (number "a moment")) do
            if moments |> Array.forall (fun moment -> moment.Length = 1) then
                Stated.moments comment.Place (Array.concat moments)
            else
                Stated.vectorMoments comment.Place (moments |> Array.map (Array.get >> Vec3.init))
        for charges in Option.toList (values [ "initial_charges" ] (number "a charge")) do
            Stated.charges comment.Place (Array.map Array.sum charges)
        for total in Option.toList (property "charge" comment.Text |> Option.bind Words.tryNumber) do
            Stated.charge comment.Place total
        for mask in Option.toList (values [ "move_mask" ] isFixed) do
            Stated.fixedAxes
                comment.Place
                (mask |> Array.map (fun flags -> Array.init 3 (fun axis -> flags[axis % flags.Length])))
        // These hold the results of an earlier calculation, which ASE does not start from either.
        if (column comment [ "initial_magmoms" ]).IsNone then
            for moments in Option.toList (values [ "magmoms"; "magmom" ] (number "a moment")) do
                if moments |> Array.exists (Array.exists (fun moment -> abs moment > 0.1)) then
                    Stated.warning
                        comment.Place
                        "The column magmoms is not used; call it initial_magmoms to start from it."
    ]

/// The vacuum that a slab or a wire without vectors across it gets, in Å.
[<Literal>]
let private Vacuum = 12.0

/// The cell with its zero vectors replaced by normals that reach over the atoms and a vacuum.
let private completed (positions: Vec3 list) (given: Mat3) : Mat3 =
    let fill (cell: Mat3) (axis: int) =
        let others = [ cell[(axis + 1) % 3]; cell[(axis + 2) % 3] ] |> List.filter (fun v -> Vec3.norm v > 0.0)
        match others with
        | first :: rest when Vec3.norm cell[axis] = 0.0 ->
            let normal =
                rest @ List.ofArray (Mat3.rows (Mat3.diagonal 1.0))
                |> List.truncate (if rest.IsEmpty then 3 else 1)
                |> List.map (Vec3.cross first)
                |> List.maxBy Vec3.norm
            let heights = [ for r in positions -> Vec3.dot normal r / Vec3.norm normal ]
            let length = List.max heights - List.min heights + Vacuum * float Units.angstrom
            Mat3.ofRows (fun i -> if i = axis then (length / Vec3.norm normal) * normal else cell[i])
        | _ -> cell
    if positions.IsEmpty then given else List.fold fill given [ 0..2 ]

/// The cell, with a warning if it repeats along an axis that the file leaves open.
let private lattice (comment: Line) (positions: Vec3 list) : (Mat3 * Entry list) option =
    let isOpen =
        property "pbc" comment.Text
        |> Option.map (items >> Array.map (fun flag -> flag = "0" || Words.tryLogical flag = Some false))
    property "Lattice" comment.Text
    |> Option.filter (fun _ -> not (Option.exists (Array.forall id) isOpen))
    |> Option.map (fun text ->
        let words = Words.take comment.Place "Lattice" 9 (items text)
        let given = float Units.angstrom * Mat3.ofRows (fun i -> Lines.vector comment.Place "Lattice" words[3 * i ..])
        let cell = completed positions given
        cell,
        [
            for flags in Option.toList isOpen do
                Stated.openAxes comment.Place (Array.truncate 3 flags)
            if cell <> given then
                Stated.warning
                    comment.Place
                    $"A cell vector is zero, so the structure repeats along it with {Vacuum} Å of vacuum."
            elif Option.exists (Array.contains true) isOpen then
                Stated.warning
                    comment.Place
                    "pbc leaves an axis open, and Ks repeats the cell along all three; check that it has enough vacuum."
        ])

/// Other text may follow the atoms, but not a further atom or frame.
let private continues (line: Line) : bool =
    let words = Words.split line.Text
    let isNumber = words |> Array.map (Words.tryNumber >> Option.isSome)
    isNumber = [| true |]
    || (words.Length >= 4
        && Array.forall id isNumber[1..3]
        && (isNumber[0] || (Elements.tryOfLabel words[0]).IsSome))

let ofLines (source: Place) (given: Line[]) : Entry list =
    let lines = given |> Array.skipWhile (fun line -> String.IsNullOrWhiteSpace line.Text)
    let top = Lines.lineAt source "the number of atoms" lines 0
    let count = max 0 (Words.integer top.Place "the number of atoms" ((Words.split top.Text)[0]))
    let comment = Lines.lineAt source "the comment line" lines 1
    let following = lines[2..] |> Array.filter (fun line -> not (String.IsNullOrWhiteSpace line.Text))
    if following.Length < count || Array.tryItem count following |> Option.exists continues then
        Input.rejectAt
            top.Place
            $"The file promises {count} atoms, and {following.Length} lines follow its comment line."
            (if following.Length > count + 1 then
                 "If the file has several frames, keep one."
             else
                 "Make the two agree.")
    let rows = Array.take count following
    let required (names: string list) =
        match column comment names with
        | Some(start, _) -> start
        | None -> Input.rejectAt comment.Place $"Properties has no column '{names.Head}'." "Add it."
    let species, position = required [ "species"; "z" ], required [ "pos" ]
    let atom (row: Line) =
        let words = Words.take row.Place "an atom" (max (species + 1) (position + 3)) (Words.split row.Text)
        let label =
            Words.tryNumber words[species]
            |> Option.bind (int >> Elements.tryOfNumber)
            |> Option.defaultValue words[species]
        row.Place, label, float Units.angstrom * Lines.vector row.Place "a position" words[position..]
    let atoms = [ for row in rows -> atom row ]
    let cell = lattice comment [ for _, _, r in atoms -> r ]
    Stated.structure source (cell |> Option.map (fun (vectors, _) -> comment.Place, vectors)) atoms
    @ List.collect snd (Option.toList cell)
    @ stated comment rows

let read (file: TextFile) : Entry list = ofLines file.Place file.Lines
