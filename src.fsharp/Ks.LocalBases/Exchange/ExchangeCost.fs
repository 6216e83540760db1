/// Rough seconds of exact exchange in a whole run of a crystal in atomic orbitals, on two cores. Only their ratio is used.
module internal Ks.LocalBases.Exchange.ExchangeCost

open System
open Ks

/// The error per atom that a pair fit usually stays within.
[<Literal>]
let PairFitError = 3e-5

let private perAtom (problem: Problem) (shells: Shell[][]) (value: Shell[] -> float) : float =
    Array.sum (
        Array.map2 (fun (species: Species) own -> float species.Members.Length * value own) problem.Species shells
    )
    / float problem.Valences.Length

let private functions (problem: Problem) (shells: Shell[][]) : float =
    perAtom problem shells (Array.sumBy _.Size >> float)

/// Ten operators on the occupied orbitals, and one on the whole basis. Real products at Γ take a quarter.
let byFft (problem: Problem) (shells: Shell[][]) (cells: int, irreducible: int) (cutoff: float) : float =
    let occupied, points = 0.5 * problem.Electrons, 0.04 * float problem.Box.Volume * (2.0 * cutoff) ** 1.5
    let targets = 10.0 * occupied + functions problem shells * float problem.Valences.Length
    (if cells = 1 then 1e-9 else 4e-9) * float (cells * irreducible) * occupied * targets * points

/// Tables for each pair of species, and ten products for each pair of atoms within reach of the density matrix.
let byPairFit (problem: Problem) (shells: Shell[][]) (cells: int) : float =
    let atoms, size = float problem.Valences.Length, functions problem shells
    let sitesWithin (radius: float) =
        min (atoms * float cells) (4.0 / 3.0 * Math.PI * radius ** 3.0 * atoms / float problem.Box.Volume)
    let reach, auxiliaries =
        2.0 * perAtom problem shells (Array.map (Shell.radius 1e-9) >> Array.max), 50.0 + 12.0 * size
    let pair = 2.0 * auxiliaries * (auxiliaries + 6.0 * size) * size * size * sitesWithin reach
    1.0 + float shells.Length ** 2.0 + 10.0 * 0.5 * atoms * sitesWithin 26.0 * pair / 2.5e11
