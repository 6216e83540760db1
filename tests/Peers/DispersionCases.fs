/// Molecules and crystals on which dispersion corrections are compared with other programs.
module internal Peers.DispersionCases

open Ks

let private molecule (atoms: (string * (float * float * float)) list) =
    Structure.create None [ for label, position in atoms -> label, float Units.angstrom * Vec3.ofTuple position ]

let private cell a b c =
    Cell.ofLattice (float Units.angstrom * { A = Vec3.ofTuple a; B = Vec3.ofTuple b; C = Vec3.ofTuple c })

/// Graphite with buckled sheets.
let graphite =
    Structure.crystal
        (cell (2.46, 0.0, 0.0) (-1.23, 2.1304224933, 0.0) (0.0, 0.0, 6.7))
        [
            "C", (0.0, 0.0, 0.25)
            "C", (0.0, 0.0, 0.75)
            "C", (1.0 / 3.0, 2.0 / 3.0, 0.26)
            "C", (2.0 / 3.0, 1.0 / 3.0, 0.76)
        ]

/// Lengths are in Å. Most are distorted, so that symmetry hides no force.
let all: (string * Structure) list =
    [
        "water dimer",
        molecule
            [
                "O", (-1.551, -0.115, 0.0)
                "H", (-1.934, 0.763, 0.0)
                "H", (-0.6, 0.041, 0.0)
                "O", (1.351, 0.111, 0.0)
                "H", (1.68, -0.374, -0.759)
                "H", (1.68, -0.374, 0.759)
            ]
        "halomethane",
        molecule
            [
                "C", (0.0, 0.0, 0.0)
                "F", (0.78, 0.79, 0.77)
                "Cl", (-1.02, -1.03, 1.01)
                "Br", (-1.12, 1.11, -1.13)
                "I", (1.24, -1.23, -1.25)
            ]
        "platinum complex",
        molecule
            [
                "Pt", (0.0, 0.0, 0.0)
                "N", (2.05, 0.0, 0.1)
                "P", (0.0, 2.25, -0.1)
                "S", (-2.3, 0.1, 0.0)
                "Li", (0.2, -2.5, 0.3)
                "B", (3.1, 1.0, 0.2)
            ]
        "uranyl and xenon",
        molecule [ "U", (0.0, 0.0, 0.0); "O", (0.0, 0.1, 1.76); "O", (0.0, 0.0, -1.78); "Xe", (3.3, 0.2, 0.0) ]
        "graphite", graphite
        "rock salt",
        Structure.crystal
            (cell (0.0, 2.82, 2.82) (2.82, 0.0, 2.82) (2.82, 2.82, 0.0))
            [ "Na", (0.0, 0.0, 0.0); "Cl", (0.51, 0.48, 0.5) ]
        "copper", Structure.crystal (cell (0.0, 1.81, 1.8) (1.79, 0.0, 1.82) (1.8, 1.83, 0.0)) [ "Cu", (0.1, 0.2, 0.3) ]
        "molybdenite sheet",
        Structure.crystal
            (cell (3.16, 0.0, 0.0) (-1.58, 2.737, 0.0) (0.0, 0.0, 18.0))
            [ "Mo", (0.0, 0.0, 0.0); "S", (0.333, 0.667, 0.087); "S", (0.34, 0.66, -0.088) ]
        "skewed gallium arsenide",
        Structure.crystal
            (cell (2.83, 0.0, 2.83) (0.0, 2.83, 2.83) (5.66, 5.66, 5.7))
            [ "Ga", (-1.0, 2.0, 0.0); "As", (1.01, -0.98, 1.25) ]
        "caesium lead iodide",
        Structure.crystal
            (cell (6.29, 0.0, 0.1) (0.2, 6.31, 0.0) (0.0, -0.1, 6.25))
            [
                "Cs", (0.02, 0.0, 0.01)
                "Pb", (0.5, 0.5, 0.5)
                "I", (0.0, 0.52, 0.5)
                "I", (0.5, 0.0, 0.47)
                "I", (0.49, 0.5, 0.0)
            ]
    ]

/// The correction of a structure with a functional's parameters and the usual cutoff.
let evaluate (scheme: Grimme.Scheme) (functional: string) (threeBody: bool) (structure: Structure) =
    Grimme.evaluate
        1
        (Grimme.tryDamping scheme functional).Value
        threeBody
        (Grimme.usualCutoff scheme)
        structure.Cell
        (structure.Atoms |> Array.map _.Number)
        (structure.Atoms |> Array.map _.Position)
