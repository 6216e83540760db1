/// Synthetic data on protons in ice, for tests and validation.
module Peers.Protons

open Ks
open Ks.Nuclei

let proton, angstrom, milliVolt = 1.007276 * Units.dalton, float Units.angstrom, 1e-3 * float Units.electronVolt
let waves (values: float list) = values |> List.map (fun value -> value * Units.wavenumber)

/// The potential of a proton in ice VII, equation 11.5 of L. Lin's thesis (Princeton, 2011).
let meanField (x: float) = 0.11 * x ** 4.0 - 0.0475 * x * x + 0.0051

/// A profile in atomic units with noise, from its transform.
let noisy (endToEnd: float -> float) =
    let table, noise = [ for i in 0..300 -> 0.01 * float i, endToEnd (0.01 * float i) ], Noise.normals 1 0 121
    [
        for i in 0..120 do
            let y = 0.25 * float (i - 60) in y, MomentumDistribution.comptonProfile table y + 5e-4 * noise[i], 5e-4
    ]

/// Cubic ice with its protons at some shares of their bonds.
let cubicIce (share: unit -> float) =
    let oxygens = Crystal.supercell (3, 3, 3) (Crystal.diamond "O" 11.0<bohr>)
    let bonds = [ for x, y in List.allPairs [ 1.0; -1.0 ] [ 1.0; -1.0 ] -> 2.75 * Vec3.create x y (x * y) ]
    let hydrogens =
        [|
            for i in 0..2..53 do
                for bond in bonds -> Atom.create "H" 1 (oxygens.Atoms[i].Position + share () * bond)
        |]
    { oxygens with Atoms = Array.append oxygens.Atoms hydrogens }
