/// Crystals as a user brings them: a POSCAR and nothing else.
module Peers.Compounds

open System
open System.IO

/// The rows of the cell are in Å, and the atoms in reduced coordinates.
type Compound = { Name: string; Cell: float list list; Atoms: (string * float list) list }

let private scaled (a: float) (rows: float list list) = List.map (List.map ((*) a)) rows
let private fcc (a: float) = scaled a [ [ 0.0; 0.5; 0.5 ]; [ 0.5; 0.0; 0.5 ]; [ 0.5; 0.5; 0.0 ] ]
let private box (a: float) (c: float) = [ [ a; 0.0; 0.0 ]; [ 0.0; a; 0.0 ]; [ 0.0; 0.0; c ] ]
let hexagonal (a: float) (c: float) = [ [ a; 0.0; 0.0 ]; [ -0.5 * a; sqrt 0.75 * a; 0.0 ]; [ 0.0; 0.0; c ] ]

let private onDiagonal (name: string) (cell: float list list) (atoms: (string * float) list) =
    { Name = name; Cell = cell; Atoms = [ for symbol, x in atoms -> symbol, [ x; x; x ] ] }

let rockSalt (first: string) (second: string) (a: float) =
    onDiagonal (first + second) (fcc a) [ first, 0.0; second, 0.5 ]
let zincBlende (first: string) (second: string) (a: float) =
    onDiagonal (first + second) (fcc a) [ first, 0.0; second, 0.25 ]
let faceCentred (symbol: string) (a: float) = onDiagonal symbol (fcc a) [ symbol, 0.0 ]
let caesiumChloride (first: string) (second: string) (a: float) =
    onDiagonal (first + second) (box a a) [ first, 0.0; second, 0.5 ]
let fluorite (first: string) (second: string) (a: float) =
    onDiagonal $"{first}{second}2" (fcc a) [ first, 0.0; second, 0.25; second, 0.75 ]

let wurtzite (first: string) (second: string) (a: float, c: float, u: float) =
    let pair (symbol: string) (z: float) =
        [ symbol, [ 1.0 / 3.0; 2.0 / 3.0; z ]; symbol, [ 2.0 / 3.0; 1.0 / 3.0; z + 0.5 ] ]
    { Name = first + second; Cell = hexagonal a c; Atoms = pair first 0.0 @ pair second u }

let perovskite (first: string) (second: string) (a: float) =
    {
        Name = $"{first}{second}O3"
        Cell = box a a
        Atoms =
            [
                first, [ 0.0; 0.0; 0.0 ]
                second, [ 0.5; 0.5; 0.5 ]
                "O", [ 0.5; 0.5; 0.0 ]
                "O", [ 0.5; 0.0; 0.5 ]
                "O", [ 0.0; 0.5; 0.5 ]
            ]
    }

/// The rhombohedral cell in which the (111) planes of nickel alternate in spin.
let nickelOxide =
    onDiagonal
        "NiO"
        (scaled 4.19 [ [ 1.0; 0.5; 0.5 ]; [ 0.5; 1.0; 0.5 ]; [ 0.5; 0.5; 1.0 ] ])
        [ "Ni", 0.0; "Ni", 0.5; "O", 0.25; "O", 0.75 ]

/// The last atom moved along the first axis, so that there are forces.
let displaced (shift: float) (compound: Compound) =
    let symbol, place = List.last compound.Atoms
    { compound with
        Atoms = List.updateAt (compound.Atoms.Length - 1) (symbol, place.Head + shift :: place.Tail) compound.Atoms
    }

let row (numbers: float list) = String.Join(' ', [ for x in numbers -> $"%.12f{x}" ])

let writePoscar (folder: string) (compound: Compound) =
    // An element may stand more than once.
    let counts =
        List.foldBack
            (fun (symbol, _) runs ->
                match runs with
                | (next, count) :: rest when next = symbol -> (symbol, count + 1) :: rest
                | _ -> (symbol, 1) :: runs)
            compound.Atoms
            []
    File.WriteAllLines(
        Path.Combine(folder, "POSCAR"),
        [
            compound.Name
            "1"
            yield! List.map row compound.Cell
            String.Join(' ', List.map fst counts)
            String.Join(' ', List.map snd counts)
            "Direct"
            yield! List.map (snd >> row) compound.Atoms
        ]
    )

/// The pw.x input, given each atom's label, each label's file, the rest of &system and the Γ-centred mesh.
let forPw
    (labels: string list)
    (fileOf: string -> string)
    (system: string)
    (mesh: int list)
    (compound: Compound)
    : PwCase.Case =
    {
        Name = compound.Name
        System = "ibrav = 0, " + system
        Electrons = "conv_thr = 2e-9"
        Species = [ for label in List.distinct labels -> label, fileOf label ]
        Atoms = [ for label, (_, place) in List.zip labels compound.Atoms -> $"{label} {row place}" ]
        PositionUnit = "crystal"
        Cards =
            String.Join(
                '\n',
                [
                    "CELL_PARAMETERS angstrom"
                    yield! List.map row compound.Cell
                    "K_POINTS automatic"
                    String.Join(' ', mesh) + " 0 0 0"
                ]
            )
        Stress = false
    }
