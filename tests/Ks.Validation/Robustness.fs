/// Systems on which an SCF is apt to fail, at the default mixer, preconditioner, smearing, bands and tolerance. None of
/// them served to choose those defaults. Cutoffs and k-meshes are modest, to keep the runs short.
module Validation.Robustness

open Ks

let private angstrom = float Units.angstrom
let private cellOf (rows: float list list) = Cell.ofLattice (Mat3.init (fun i j -> angstrom * rows[i][j]))
let private box a b c = cellOf [ [ a; 0.0; 0.0 ]; [ 0.0; b; 0.0 ]; [ 0.0; 0.0; c ] ]
let private hexagonal a c = cellOf [ [ a; 0.0; 0.0 ]; [ -0.5 * a; sqrt 0.75 * a; 0.0 ]; [ 0.0; 0.0; c ] ]
let private fcc symbol a =
    Structure.crystal (Cell.faceCentred (a * Units.angstrom)) [ symbol, (0.0, 0.0, 0.0) ]
let private bcc symbol a =
    Structure.crystal (Cell.bodyCentred (a * Units.angstrom)) [ symbol, (0.0, 0.0, 0.0) ]

let private hcp symbol a c =
    Structure.crystal (hexagonal a c) [ symbol, (1.0 / 3.0, 2.0 / 3.0, 0.25); symbol, (2.0 / 3.0, 1.0 / 3.0, 0.75) ]

/// Rock salt, doubled along [111] for antiferromagnetic order.
let private oxide symbol a =
    let cell = cellOf (List.init 3 (fun i -> List.init 3 (fun j -> if i = j then a else 0.5 * a)))
    Structure.crystal cell [ for label, x in [ symbol, 0.0; symbol, 0.5; "O", 0.25; "O", 0.75 ] -> label, (x, x, x) ]

let private rutile symbol a c u =
    Structure.crystal
        (box a a c)
        [
            symbol, (0.0, 0.0, 0.0)
            symbol, (0.5, 0.5, 0.5)
            "O", (u, u, 0.0)
            "O", (-u, -u, 0.0)
            "O", (0.5 + u, 0.5 - u, 0.5)
            "O", (0.5 - u, 0.5 + u, 0.5)
        ]

/// Layers at in-plane reduced coordinates and heights in Å, with 9 Å of vacuum.
let private slab (inPlane: float -> Cell) (layers: (string * float * float * float) list) =
    let height = 9.0 + (layers |> List.map (fun (_, _, _, z) -> z) |> List.max)
    Structure.crystal (inPlane height) [ for symbol, x, y, z in layers -> symbol, (x, y, z / height) ]

let private stacked symbol spacing (places: (float * float) list) count =
    List.init count (fun i -> symbol, fst places[i % places.Length], snd places[i % places.Length], spacing * float i)

let private closePacked = [ 0.0, 0.0; 1.0 / 3.0, 2.0 / 3.0; 2.0 / 3.0, 1.0 / 3.0 ]

/// In a slightly uneven box, as a user's would be.
let private isolated (atoms: (string * float * float * float) list) =
    Structure.create (Some(box 6.5 6.6 6.7)) [ for symbol, x, y, z in atoms -> symbol, angstrom * Vec3.create x y z ]

let private plain = Model.create Xc.pbe
let private magnetic = plain >> Model.withSpin Spin.collinear
let private opposed moment = plain >> Model.withMoments [ moment; -moment; 0.0; 0.0 ]

let private systems =
    let gamma, origin = (1, 1, 1), fun symbol -> symbol, 0.0, 0.0, 0.0
    [
        "Ni, fcc", plain (fcc "Ni" 3.52), 50.0, (8, 8, 8)
        "Co, hcp", plain (hcp "Co" 2.507 4.07), 50.0, (6, 6, 4)
        "Cr, antiferromagnetic",
        Structure.crystal (box 2.88 2.88 2.88) [ "Cr", (0.0, 0.0, 0.0); "Cr", (0.5, 0.5, 0.5) ]
        |> plain
        |> Model.withMoments [ 2.0; -2.0 ],
        40.0,
        (6, 6, 6)
        "Cu, fcc", plain (fcc "Cu" 3.61), 50.0, (8, 8, 8)
        "Pd, fcc, with spin", magnetic (fcc "Pd" 3.89), 35.0, (8, 8, 8)
        "W, bcc", plain (bcc "W" 3.165), 30.0, (8, 8, 8)
        "Ti, hcp", plain (hcp "Ti" 2.95 4.68), 35.0, (6, 6, 4)
        "Gd, fcc", plain (fcc "Gd" 5.06), 70.0, (4, 4, 4)
        "NiO, antiferromagnetic", opposed 2.0 (oxide "Ni" 4.18), 50.0, (3, 3, 3)
        "MnO, antiferromagnetic", opposed 4.5 (oxide "Mn" 4.44), 45.0, (3, 3, 3)
        "FeO, antiferromagnetic", opposed 3.5 (oxide "Fe" 4.33), 45.0, (3, 3, 3)
        "CrO₂", plain (rutile "Cr" 4.42 2.92 0.303), 40.0, (2, 2, 4)
        "Fe(001), 5 layers", plain (slab (box 2.87 2.87) (stacked "Fe" 1.435 [ 0.0, 0.0; 0.5, 0.5 ] 5)), 40.0, (4, 4, 1)
        "Pt(111), 4 layers", plain (slab (hexagonal 2.77) (stacked "Pt" 2.265 closePacked 4)), 25.0, (4, 4, 1)
        "Si(111), unreconstructed",
        plain (
            slab
                (hexagonal 3.84)
                [
                    for i in 0..7 ->
                        "Si",
                        fst closePacked[(i + 1) / 2 % 3],
                        snd closePacked[(i + 1) / 2 % 3],
                        3.135 * float (i / 2) + 0.784 * float (i % 2)
                ]
        ),
        12.0,
        (4, 4, 1)
        "ZnO(0001), polar",
        plain (
            slab
                (hexagonal 3.25)
                [
                    for i in 0..5 ->
                        [ "O"; "Zn" ][i % 2],
                        fst closePacked[(i + 1) / 2 % 2],
                        snd closePacked[(i + 1) / 2 % 2],
                        2.6 * float (i / 2) + 0.62 * float (i % 2)
                ]
        ),
        40.0,
        (3, 3, 1)
        "Graphene",
        plain (slab (hexagonal 2.46) [ "C", 0.0, 0.0, 0.0; "C", 1.0 / 3.0, 2.0 / 3.0, 0.0 ]),
        30.0,
        (9, 9, 1)
        "Al wire, 32 atoms",
        plain (
            Structure.crystal
                (box 6.0 6.0 76.8)
                [
                    for i in 0..31 ->
                        "Al", (0.02 * sin (float (i * i)), 0.0, (float i + 0.03 * cos (float (i * i))) / 32.0)
                ]
        ),
        8.0,
        gamma
        "OH", magnetic (isolated [ origin "O"; "H", 0.0, 0.0, 0.97 ]), 30.0, gamma
        "CH₃",
        magnetic (isolated [ origin "C"; "H", 1.08, 0.0, 0.0; "H", -0.54, 0.935, 0.0; "H", -0.54, -0.935, 0.0 ]),
        25.0,
        gamma
        "NO", magnetic (isolated [ origin "N"; "O", 0.0, 0.0, 1.15 ]), 30.0, gamma
        "N atom", magnetic (isolated [ origin "N" ]), 30.0, gamma
        "O atom", magnetic (isolated [ origin "O" ]), 30.0, gamma
        "Ti atom", magnetic (isolated [ origin "Ti" ]), 35.0, gamma
        "Fe atom", plain (isolated [ origin "Fe" ]), 45.0, gamma
    ]

let run () =
    printfn "| System | Cutoff (Ha) | Steps | Seconds | Moment | |\n|---|--:|--:|--:|--:|---|"
    let attempt (name: string, model: Model, cutoff: float, mesh) =
        let options =
            PlaneWave.defaults
            |> PlaneWave.withCutoff (cutoff * 1.0<hartree>)
            |> PlaneWave.withKPoints (KPoints.mesh mesh)
        let result, seconds = Timing.measure (fun () -> PlaneWave.discretize options model |> Scf.run Scf.defaults)
        printfn
            "| %s | %g | %d | %.1f | %.2f | %s |"
            name
            cutoff
            result.History.Length
            seconds
            (abs result.Magnetization)
            (if result.Converged then "ok" else "FAIL")
        result.Converged
    systems |> List.map attempt |> List.forall id
