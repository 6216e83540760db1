/// The exchange energy that a cutoff on the products of two orbitals leaves out, from the free pseudo-atoms.
module internal Ks.ExchangeTail

open System
open MathNet.Numerics
open Ks.Numerics

/// The square of the 3j symbol with all m zero, for an even sum of the degrees (Edmonds, Angular Momentum in Quantum Mechanics, 3.7.17).
let private coupling (degrees: int list) : float =
    let half, factorial = List.sum degrees / 2, (SpecialFunctions.Factorial: int -> float)
    degrees
    |> List.fold
        (fun product l -> product * factorial (2 * (half - l)) / factorial (half - l) ** 2.0)
        (factorial half ** 2.0 / factorial (2 * half + 1))

/// For an atom in plane waves up to a cutoff: from a cutoff of the products to the size of the Coulomb exchange energy beyond it. That is
/// Σ N_a N_b (2L + 1) (l_a l_b L; 0 0 0)² ∫ I² dG / 2π, with I(G) = ∫ R_a R_b j_L(G r) r² dr.
let beyond (engine: Engine) (cutoff: float) (pseudo: Pseudopotential) : float -> float =
    let limit, step = max 3.0 (sqrt (2.0 * cutoff)), 0.05
    let atom = PseudoAtom.solveWithEmpty engine (limit, PseudoAtom.Radius) [] pseudo
    let density = Array.zeroCreate<float>(int (2.0 * limit / step))
    for a, b in Array.allPairs atom.Orbitals atom.Orbitals do
        let weights = atom.Radii |> Array.mapi (fun i r -> r * r * atom.Radii[1] * a.Values[i] * b.Values[i])
        for l in abs (a.L - b.L) .. 2 .. a.L + b.L do
            let factor = a.Electrons * b.Electrons * float (2 * l + 1) * coupling [ a.L; b.L; l ] / (2.0 * Math.PI)
            for i, reduced in Array.indexed (Bessel.transform l atom.Radii weights step density.Length) do
                density[i] <- density[i] + factor * (reduced * pown (step * float i) l) ** 2.0
    fun pairCutoff ->
        let edge = sqrt (2.0 * pairCutoff) / step
        step
        * Array.sum (density |> Array.mapi (fun i value -> value * Math.Clamp(float i + 0.5 - edge, 0.0, 1.0)))
