/// What a cutoff leaves out of a pseudo-atom. The kinetic energy T(E) of its waves above the cutoff E is the error of the total
/// energy (Rappe, Rabe, Kaxiras and Joannopoulos, Phys. Rev. B 41, 1227), and its slope gives that of the pressure,
/// (2/3V) dT/d ln E (Francis and Payne, J. Phys.: Condens. Matter 2, 4395).
module internal Ks.KineticTail

open Ks.Numerics

/// A d or f shell that is empty in the free atom, as in Ca or La, holds about this many electrons in a solid.
[<Literal>]
let private Admixture = 0.4

/// T(E) of the atom that is solved with wavenumbers up to `limit`.
let private solved (engine: Engine) (limit: float) (pseudo: Pseudopotential) : float -> float =
    let empty =
        [ 2; 3 ]
        |> List.filter (fun l -> pseudo.Projectors |> Array.exists (fun projector -> projector.L = l))
    let atom =
        PseudoAtom.solveWithEmpty
            engine
            (limit, PseudoAtom.Radius)
            (empty |> List.except [ for shell in pseudo.Shells -> shell.L ])
            pseudo
    let spacing = System.Math.PI / PseudoAtom.Radius
    fun cutoff ->
        let mutable sum = 0.0
        for orbital in atom.Orbitals do
            let electrons = if orbital.Electrons = 0.0 then Admixture else orbital.Electrons
            for q, c in Array.zip orbital.Wavenumbers orbital.Coefficients do
                let share = System.Math.Clamp(0.5 + (q - sqrt (2.0 * cutoff)) / spacing, 0.0, 1.0)
                sum <- sum + share * electrons * 0.5 * q * q * c * c
        sum

/// -(2/3) dT/d ln E, which is the Pulay stress times the volume.
let private virial (tail: float -> float) (cutoff: float) : float =
    (tail (cutoff / 1.04) - tail (cutoff * 1.04)) / (3.0 * log 1.04)

/// The errors of one atom at a cutoff: that of the energy, and that of the pressure times the volume.
let errors (engine: Engine) (cutoff: float) (pseudo: Pseudopotential) : float * float =
    let tail = solved engine (System.Math.Clamp(2.0 * sqrt (2.0 * cutoff), 16.0, 50.0)) pseudo
    tail cutoff, virial tail cutoff

/// The volume per atom in bohr³ of the denser solids of an element. A cutoff that depended on the actual volume would change along
/// an equation of state.
let private denseVolume (pseudo: Pseudopotential) : float =
    if pseudo.Number <= 2 then 20.0
    elif pseudo.Number <= 5 then 30.0
    elif pseudo.Number <= 7 then 40.0
    else 70.0

/// The least whole cutoff in hartree from which on the errors are within an accuracy's.
let cutoff (engine: Engine) (accuracy: Accuracy) (pseudo: Pseudopotential) : float =
    let rec within (limit: float) =
        let tail, highest = solved engine limit pseudo, floor (0.5 * (0.8 * limit) ** 2.0)
        let falls (cutoff: float) =
            tail cutoff > accuracy.EnergyError
            || virial tail cutoff > accuracy.PressureError * denseVolume pseudo
        match List.tryFind falls [ highest .. -1.0 .. 1.0 ] with
        | Some last when last = highest && limit < 45.0 -> within (1.5 * limit)
        | Some last -> last + 1.0
        | None -> 1.0
    within 16.0
