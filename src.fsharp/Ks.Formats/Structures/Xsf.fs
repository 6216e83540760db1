/// XCrySDen's structure files, in ångström. Forces and data grids are passed over.
module internal Ks.Formats.Xsf

open Ks

let read (file: TextFile) : Entry list =
    let lines =
        file.Lines
        |> Array.map (fun line -> { line with Text = Words.before "#" line.Text })
        |> Array.filter (fun line -> (Words.split line.Text).Length > 0)
    let keyword (line: Line) = (Words.split line.Text).[0].ToUpperInvariant()
    let find (name: string) =
        match [| 0 .. lines.Length - 1 |] |> Array.filter (fun i -> keyword lines[i] = name) with
        | [||] -> None
        | [| only |] -> Some only
        | several -> Input.rejectAt lines[several[1]].Place "The file has several frames." "Keep one."
    let line (what: string) (index: int) = Lines.lineAt file.Place what lines index
    let atom (row: Line) =
        let words = Words.take row.Place "an atom" 4 (Words.split row.Text)
        let label =
            Words.tryNumber words[0]
            |> Option.bind (int >> Elements.tryOfNumber)
            |> Option.defaultValue words[0]
        row.Place, label, float Units.angstrom * Lines.vector row.Place "a position" words[1..]
    let isAtom (row: Line) =
        (Words.split row.Text).Length >= 2
        && (Words.tryNumber (Words.split row.Text).[1]).IsSome
        && (keyword row).Length <= 4
    let vector (index: int) =
        Lines.vector (line "a cell vector" index).Place "a cell vector" (Words.split lines[index].Text)
    let cell =
        find "PRIMVEC"
        |> Option.filter (fun _ -> (find "MOLECULE").IsNone)
        |> Option.map (fun at -> lines[at].Place, float Units.angstrom * Mat3.ofRows (fun i -> vector (at + 1 + i)))
    match find "PRIMCOORD", find "ATOMS" with
    | Some at, _ when cell.IsNone && (find "MOLECULE").IsNone ->
        Input.rejectAt lines[at].Place "The atoms have no cell." "Add PRIMVEC."
    | Some at, _ ->
        let top, rows = line "the number of atoms" (at + 1), lines[at + 2 ..] |> Array.takeWhile isAtom
        let count = Words.integer top.Place "the number of atoms" (Words.split top.Text).[0]
        if rows.Length <> count then
            Input.rejectAt top.Place $"The file promises {count} atoms, and {rows.Length} follow." "Make the two agree."
        Stated.structure file.Place cell [ for row in rows -> atom row ]
    | None, Some at ->
        Stated.structure file.Place cell [ for row in lines[at + 1 ..] |> Array.takeWhile isAtom -> atom row ]
    | None, None -> Input.rejectAt file.Place "The file has no atoms." "Add PRIMCOORD or ATOMS."
