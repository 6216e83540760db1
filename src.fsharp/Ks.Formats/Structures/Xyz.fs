/// XYZ and extended XYZ files, in ångström. A `Lattice` in the comment line makes the structure periodic.
module internal Ks.Formats.Xyz

open System
open Ks

/// The value of key=value or key="some values" in a comment line.
let property (key: string) (comment: string) : string option =
    let after (start: int) =
        let rest = comment.Substring(start + key.Length).TrimStart()
        if (start > 0 && not (Char.IsWhiteSpace comment[start - 1])) || not (rest.StartsWith '=') then
            None
        else
            let value = rest.Substring(1).TrimStart()
            if value.StartsWith '"' || value.StartsWith '\'' then
                Some(Words.before "\"'" (value.Substring 1))
            else
                Array.tryHead (Words.split value)
    seq { 0 .. comment.Length - key.Length }
    |> Seq.filter (fun start ->
        String.Compare(comment, start, key, 0, key.Length, StringComparison.OrdinalIgnoreCase) = 0)
    |> Seq.tryPick after

/// The first column of the first of these properties that the file has.
let private column (comment: Line) (names: string list) : int option =
    let layout = property "Properties" comment.Text |> Option.defaultValue "species:S:1:pos:R:3"
    let fields = layout.Split ':' |> Array.chunkBySize 3 |> Array.filter (fun field -> field.Length = 3)
    let starts =
        fields
        |> Array.scan
            (fun start field -> start + Math.Clamp(Words.integer comment.Place "a column count" field[2], 0, 1000))
            0
    names
    |> List.tryPick (fun name -> fields |> Array.tryFindIndex (fun field -> field[0].ToLowerInvariant() = name))
    |> Option.map (Array.get starts)

/// ASE's starting moments, unless they are all zero.
let private moments (comment: Line) (rows: Line[]) : Entry list =
    let value (index: int) (row: Line) =
        Words.take row.Place "an atom" (index + 1) (Words.split row.Text)
        |> Array.last
        |> Words.number row.Place "a moment"
    column comment [ "initial_magmoms" ]
    |> Option.map (fun index -> Array.map (value index) rows)
    |> Option.filter (Array.exists ((<>) 0.0))
    |> Option.map (Value.numbers >> Entry.create comment.Place "model.moments")
    |> Option.toList

let private lattice (comment: Line) : Mat3 option =
    let isOpen (flags: string) =
        Words.split flags |> Array.forall (fun flag -> Words.tryLogical flag = Some false)
    property "Lattice" comment.Text
    |> Option.filter (fun _ -> not (property "pbc" comment.Text |> Option.exists isOpen))
    |> Option.map (fun text ->
        let words = Words.take comment.Place "Lattice" 9 (Words.split text)
        float Units.angstrom * Mat3.ofRows (fun i -> Words.vector comment.Place "Lattice" words[3 * i ..]))

let ofLines (source: Place) (given: Line[]) : Entry list =
    let lines = given |> Array.skipWhile (fun line -> String.IsNullOrWhiteSpace line.Text)
    let top = Words.lineAt source "the number of atoms" lines 0
    let count = max 0 (Words.integer top.Place "the number of atoms" ((Words.split top.Text)[0]))
    let comment = Words.lineAt source "the comment line" lines 1
    let rows = lines[2..] |> Array.filter (fun line -> not (String.IsNullOrWhiteSpace line.Text))
    if rows.Length <> count then
        let remedy =
            if rows.Length > count + 1 then
                "If the file has several frames, keep one."
            else
                "Make the two agree."
        Input.rejectAt
            top.Place
            $"The file promises {count} atoms, and {rows.Length} lines follow its comment line."
            remedy
    let required (names: string list) =
        column comment names
        |> Option.defaultWith (fun () ->
            Input.rejectAt comment.Place $"Properties has no column '{names.Head}'." "Add it.")
    let species, position = required [ "species"; "z" ], required [ "pos" ]
    let atom (row: Line) =
        let words = Words.take row.Place "an atom" (max (species + 1) (position + 3)) (Words.split row.Text)
        let label =
            Words.tryNumber words[species]
            |> Option.bind (int >> Elements.tryOfNumber)
            |> Option.defaultValue words[species]
        row.Place, label, float Units.angstrom * Words.vector row.Place "a position" words[position..]
    let cell = lattice comment |> Option.map (fun vectors -> comment.Place, vectors)
    Entry.ofStructure source cell [ for row in rows -> atom row ] @ moments comment rows

let read (file: TextFile) : Entry list = ofLines file.Place file.Lines
