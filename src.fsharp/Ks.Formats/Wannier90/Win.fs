namespace Ks.Formats.W90

open System
open Ks
open Ks.Formats
open Ks.Localization

/// A .win file: each key with its value, and each block with its first line and its rows. Names are in lower case.
type internal Win = { File: Place; Keys: Map<string, Line>; Blocks: Map<string, Place * Line[]> }

/// Wannier90's input file, in ångström and electronvolts.
module internal Win =
    let private words (line: Line) : string[] = Words.split (line.Text.Replace(',', ' ').Replace(';', ' '))

    let parse (file: TextFile) : Win =
        let add (name: string) (place: Place) (value: 'T) (known: Map<string, 'T>) =
            if known.ContainsKey name then
                Input.rejectAt place $"{Words.quote name} appears twice." "Keep one."
            known.Add(name, value)
        let marker (word: string) (line: Line) =
            if line.Text.StartsWith(word, StringComparison.OrdinalIgnoreCase) then
                Some(line.Text.Substring(word.Length).Trim(' ', '\t', ':', '=').ToLowerInvariant())
            else
                None
        let rec read (win: Win) (lines: Line list) =
            match lines, List.tryHead lines |> Option.bind (marker "begin") with
            | [], _ -> win
            | line :: rest, Some name ->
                let rows = rest |> List.takeWhile (fun row -> (marker "end" row).IsNone && (marker "begin" row).IsNone)
                if List.tryItem rows.Length rest |> Option.bind (marker "end") <> Some name then
                    Input.rejectAt line.Place $"The block {Words.quote name} has no end." $"Close it with 'end {name}'."
                read
                    { win with Blocks = add name line.Place (line.Place, Array.ofList rows) win.Blocks }
                    (List.skip (rows.Length + 1) rest)
            | line :: rest, None ->
                let name = Words.before " \t=:" line.Text
                let value = { line with Text = line.Text.Substring(name.Length).TrimStart(' ', '\t', '=', ':') }
                read { win with Keys = add (name.ToLowerInvariant()) line.Place value win.Keys } rest
        file.Lines
        |> Array.map (fun line -> { line with Text = (Words.before "!#" line.Text).Trim() })
        |> Array.filter (fun line -> line.Text <> "")
        |> List.ofArray
        |> read { File = file.Place; Keys = Map.empty; Blocks = Map.empty }

    let private first (win: Win) (name: string) (decode: Place -> string -> string -> 'T) : 'T option =
        win.Keys.TryFind name
        |> Option.map (fun line -> decode line.Place name (Words.take line.Place name 1 (words line)).[0])

    let integer (win: Win) (name: string) : int option = first win name Words.integer

    let flag (win: Win) (name: string) : bool =
        let logical (place: Place) (_: string) (word: string) =
            Words.tryLogical word
            |> Option.defaultWith (fun () ->
                Input.rejectAt place $"{name} cannot be {Words.quote word}." "Give true or false.")
        first win name logical = Some true

    let text (win: Win) (name: string) : string option = first win name (fun _ _ word -> word.ToLowerInvariant())

    let placeOf (win: Win) (name: string) : Place =
        win.Keys.TryFind name |> Option.fold (fun _ line -> line.Place) win.File

    let missing (win: Win) (what: string) : 'T = Input.rejectAt win.File $"The file lacks {what}." "Add it."

    /// Numbers and ranges, as in "1, 3-5".
    let indices (win: Win) (name: string) : int[] option =
        let expand (place: Place) (word: string) =
            let ends = word.Split([| '-'; ':' |]) |> Array.map (Words.integer place name)
            [| ends[0] .. min 100000 (Array.last ends) |]
        win.Keys.TryFind name
        |> Option.map (fun line ->
            words
                { line with
                    Text = Text.RegularExpressions.Regex.Replace(line.Text, @"\s*([-:])\s*", "$1")
                }
            |> Array.collect (expand line.Place))

    /// A block's rows after its optional line with a unit, and that unit in bohr.
    let private measured (rows: Line[]) : float * Line[] =
        match Array.tryHead rows |> Option.map _.Text.ToLowerInvariant() with
        | Some "bohr" -> 1.0, rows[1..]
        | Some unit when unit.StartsWith "ang" && not (unit.Contains ' ') -> float Units.angstrom, rows[1..]
        | _ -> float Units.angstrom, rows

    let structure (win: Win) : Structure =
        let place, given =
            win.Blocks.TryFind "unit_cell_cart"
            |> Option.defaultWith (fun () -> missing win "the block unit_cell_cart")
        let unit, rows = measured given
        if rows.Length <> 3 then
            Input.rejectAt
                place
                $"The cell has {rows.Length} vectors."
                "Give three, after an optional line with bohr or ang."
        let cell =
            Input.locating (fun _ -> place) (fun () ->
                Cell.ofLattice (
                    unit * Mat3.ofRows (fun i -> Lines.vector rows[i].Place "a cell vector" (words rows[i]))
                ))
        let atoms (name: string) (position: float -> Vec3 -> Vec3) =
            let scale, own = win.Blocks.TryFind name |> Option.fold (fun _ -> snd >> measured) (1.0, [||])
            // Atoms only label the output, so sites that are no element are left out.
            [|
                for row in own do
                    for number in Option.toList (Elements.tryOfLabel (words row).[0]) ->
                        Atom.create
                            (words row).[0]
                            number
                            (position scale (Lines.vector row.Place "an atom" (words row).[1..]))
            |]
        Structure.ofAtoms
            (Some cell)
            (Array.append (atoms "atoms_frac" (fun _ -> Cell.toCartesian cell)) (atoms "atoms_cart" (*)))

    let mesh (win: Win) (cell: Cell) : KMesh =
        let grid = win.Keys.TryFind "mp_grid" |> Option.defaultWith (fun () -> missing win "mp_grid")
        let place, rows = win.Blocks.TryFind "kpoints" |> Option.defaultWith (fun () -> missing win "the block kpoints")
        Input.locating (fun _ -> place) (fun () ->
            KMesh.create
                cell
                (Words.take grid.Place "mp_grid" 3 (words grid) |> Array.map (Words.integer grid.Place "mp_grid"))
                (rows |> Array.map (fun row -> Lines.vector row.Place "a k-point" (words row))))

    let windows (win: Win) : Windows =
        let energy (name: string) = first win name Words.number |> Option.map ((*) (float Units.electronVolt))
        {
            Outer = defaultArg (energy "dis_win_min") -infinity, defaultArg (energy "dis_win_max") infinity
            Frozen = energy "dis_froz_max" |> Option.map (fun top -> defaultArg (energy "dis_froz_min") -infinity, top)
        }

    let private known: string[] =
        Words.split
            "num_wann num_bands num_iter num_cg_steps num_print_cycles num_dump_cycles num_guide_cycles num_no_guide_iter
             num_elec_per_state num_valence_bands dis_win_min dis_win_max dis_froz_min dis_froz_max dis_num_iter dis_mix_ratio
             dis_conv_tol dis_conv_window dis_spheres_num dis_spheres_first_wann dis_froz_proj dis_proj_min dis_proj_max"

    /// Refuses what would change the functions and is not built, and slips in the keys that do.
    let check (win: Win) (functions: int) : unit =
        for name, isOn in
            [
                "site_symmetry", flag win "site_symmetry"
                "dis_froz_proj", flag win "dis_froz_proj"
                "slwf_constrain", flag win "slwf_constrain"
                "slwf_num", integer win "slwf_num" |> Option.exists ((<>) functions)
                "dis_spheres_num", integer win "dis_spheres_num" |> Option.exists ((<>) 0)
            ] do
            if isOn then
                Input.rejectAt (placeOf win name) $"{name} is not supported." "Remove it if the result may change."
        for KeyValue(name, line) in win.Keys do
            if (name.StartsWith "dis_" || name.StartsWith "num_") && not (Array.contains name known) then
                Input.rejectAt
                    line.Place
                    $"{Words.quote name} is not a known key."
                    $"Did you mean '{Input.nearest known name}'?"
