/// Structures and grids as text.
module internal Ks.Formats.Writers

open System
open System.Globalization
open Ks

let private number (value: float) : string = (Math.Round(value, 12) + 0.0).ToString("F12", CultureInfo.InvariantCulture)
let private triple (v: Vec3) : string = String.Join(' ', Vec3.toArray v |> Array.map (fun x -> (number x).PadLeft 17))
let private inAngstrom (v: Vec3) : Vec3 = (1.0 / float Units.angstrom) * v
let private symbol (atom: Atom) : string = Elements.symbol atom.Number
let private lines (all: string seq) : string = String.Join('\n', all) + "\n"

let formula (structure: Structure) : string =
    structure.Atoms
    |> Array.countBy symbol
    |> Array.map (fun (name, count) -> if count = 1 then name else name + string count)
    |> String.concat ""

let private flag (isSet: bool) : string = if isSet then "T" else "F"

/// ASE's columns for the atoms' starting moments, charges and constraints, where there are any.
let private siteColumns (structure: Structure) : (string * (Atom -> string)) list =
    let mask (axes: int list) (atom: Atom) =
        String.Join(' ', [ for axis in axes -> flag (not (List.contains axis atom.Site.FixedAxes)) ])
    [
        if (Structure.moments structure).IsSome then
            "initial_magmoms:R:1", _.Site.StartingMoment >> number
        if structure.Atoms |> Array.exists (fun atom -> atom.Site.NetCharge <> 0.0) then
            "initial_charges:R:1", _.Site.NetCharge >> number
        if structure.Atoms |> Array.exists (fun atom -> atom.Site.FixedAxes.Length % 3 <> 0) then
            "move_mask:L:3", mask [ 0..2 ]
        elif not (Structure.fixedAxes structure).IsEmpty then
            "move_mask:L:1", mask [ 0 ]
    ]

/// One frame of extended XYZ, with further values for its comment line and further vectors for each atom.
let frame (values: (string * float) list) (columns: (string * Vec3[]) list) (structure: Structure) : string =
    let sites = siteColumns structure
    let repeats =
        [
            for axis in 0..2 -> flag (structure.Periodic.IsSome && not (List.contains axis structure.OpenAxes))
        ]
    let comment =
        [
            for cell in Option.toList structure.Periodic do
                "Lattice=\""
                + String.Join(
                    ' ',
                    Mat3.rows cell.Lattice |> Array.collect (inAngstrom >> Vec3.toArray) |> Array.map number
                )
                + "\""
            String.Join(
                ':',
                "Properties=species:S:1:pos:R:3" :: [ for name, _ in columns -> $"{name}:R:3" ] @ List.map fst sites
            )
            for name, value in values do
                $"{name}={number value}"
            $"pbc=\"{String.Join(' ', repeats)}\""
        ]
    let row (i: int) (atom: Atom) =
        String.Join(
            ' ',
            (symbol atom).PadRight 2
            :: triple (inAngstrom atom.Position)
            :: [ for _, vectors in columns -> triple vectors[i] ]
            @ [ for _, column in sites -> column atom ]
        )
    lines (Seq.append [ string structure.Atoms.Length; String.Join(' ', comment) ] (Array.mapi row structure.Atoms))

/// Whether an atom may move along each cell vector, if that says the same as its fixed Cartesian axes.
let freeVectors (cell: Cell) (atom: Atom) : bool[] option =
    let isFree (v: Vec3) =
        atom.Site.FixedAxes |> List.forall (fun axis -> abs v[axis] < 1e-6 * Vec3.norm v)
    Some(Array.map isFree (Mat3.rows cell.Lattice))
    |> Option.filter (fun free -> (Array.filter id free).Length + atom.Site.FixedAxes.Length = 3)

/// The atoms keep their order, so an element may be named more than once.
let poscar (structure: Structure) : string =
    let cell, isSelective = Structure.box structure, not (Structure.fixedAxes structure).IsEmpty
    let runs =
        Array.foldBack
            (fun (atom: Atom) (later: (string * int) list) ->
                match later with
                | (name, count) :: rest when name = symbol atom -> (name, count + 1) :: rest
                | _ -> (symbol atom, 1) :: later)
            structure.Atoms
            []
    lines
        [
            formula structure
            "1.0"
            yield! Mat3.rows cell.Lattice |> Array.map (inAngstrom >> triple)
            String.Join(' ', List.map fst runs)
            String.Join(' ', List.map snd runs)
            if isSelective then
                "Selective dynamics"
            "Direct"
            for atom in structure.Atoms do
                let free = if isSelective then defaultArg (freeVectors cell atom) [| true; true; true |] else [||]
                String.Join(' ', triple (Cell.toReduced cell atom.Position) :: [ for isFree in free -> flag isFree ])
        ]

/// In space group P1. A CIF's cell is right-handed, so a left-handed one has its vectors reversed, which keeps the crystal.
let cif (structure: Structure) : string =
    let cell =
        structure.Periodic
        |> Option.map (fun own -> { Lattice = float (sign (Mat3.determinant own.Lattice)) * own.Lattice })
    let angle (a: Vec3) (b: Vec3) = 180.0 / Math.PI * acos (Vec3.dot a b / (Vec3.norm a * Vec3.norm b))
    lines
        [
            "data_" + formula structure
            for { Lattice = m } in Option.toList cell do
                for i in 0..2 do
                    $"""_cell_length_{"abc"[i]} {number (Vec3.norm (inAngstrom m[i]))}"""
                for i, name in List.indexed [ "alpha"; "beta"; "gamma" ] do
                    $"_cell_angle_{name} {number (angle m[(i + 1) % 3] m[(i + 2) % 3])}"
                "_space_group_name_H-M_alt 'P 1'\n_space_group_IT_number 1\nloop_\n_space_group_symop_operation_xyz\n'x, y, z'"
            "loop_\n_atom_site_label\n_atom_site_type_symbol"
            for axis in "xyz" do
                (if cell.IsSome then "_atom_site_fract_" else "_atom_site_Cartn_") + string axis
            for i, atom in Array.indexed structure.Atoms do
                $"{symbol atom}{i + 1} {symbol atom} "
                + triple (
                    cell |> Option.fold (fun _ own -> Cell.toReduced own atom.Position) (inAngstrom atom.Position)
                )
        ]

/// A Gaussian cube file, in bohr. The values are on a periodic grid over the cell, first index fastest. The box of a
/// molecule is moved to have the molecule in its middle.
let cube (title: string) (cell: Cell) (structure: Structure) (shape: int[], values: float[]) : string =
    let middle (axis: int) =
        let along = structure.Atoms |> Array.map (fun atom -> (Cell.toReduced cell atom.Position)[axis])
        0.5 * (Array.min along + Array.max along)
    let first =
        Array.init 3 (fun axis ->
            if structure.Periodic.IsNone && structure.Atoms.Length > 0 then
                int (round ((middle axis - 0.5) * float shape[axis]))
            else
                0)
    let text, at =
        Text.StringBuilder(), fun (axis: int) (i: int) -> ((first[axis] + i) % shape[axis] + shape[axis]) % shape[axis]
    let row (count: int) (rest: string) =
        text.Append((string count).PadLeft 5).Append(' ').Append(rest).Append '\n' |> ignore
    text.Append(title).Append "\nOUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z\n" |> ignore
    row
        structure.Atoms.Length
        (triple (Cell.toCartesian cell (Vec3.init (fun axis -> float first[axis] / float shape[axis]))))
    for axis in 0..2 do
        row shape[axis] (triple ((1.0 / float shape[axis]) * cell.Lattice[axis]))
    for atom in structure.Atoms do
        row atom.Number (number (float atom.Number) + " " + triple atom.Position)
    for i, j in List.allPairs [ 0 .. shape[0] - 1 ] [ 0 .. shape[1] - 1 ] do
        for k in 0 .. shape[2] - 1 do
            let value = values[at 0 i + shape[0] * (at 1 j + shape[1] * at 2 k)]
            text
                .Append(value.ToString("0.00000E+00", CultureInfo.InvariantCulture).PadLeft 13)
                .Append(if k % 6 = 5 || k = shape[2] - 1 then "\n" else "")
            |> ignore
    text.ToString()
