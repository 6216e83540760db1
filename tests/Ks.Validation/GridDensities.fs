/// The quantum dots and the aluminium cell of Lin's thesis (Princeton, 2011), §4.4.3 and §4.3.4. PEXSI drives each SCF,
/// and dense diagonalization then solves the converged Hamiltonian again.
module Validation.GridDensities

open System
open Ks

let private dot (electrons: int) (points: int) =
    let edge = 1.66 * sqrt (float electrons / 2.0) * Units.angstrom
    $"dot, {electrons} electrons, {points}²",
    fun options ->
        QuantumDot.create [ edge; edge ] (float electrons)
        |> RealSpace.discretizeDot (RealSpace.withPoints [ points; points ] options)

/// One fcc cube, shaken by 1e-3 Å. The thesis does not give its local pseudopotential; this one is flat inside the core.
let private aluminium (points: int) =
    let random, local =
        Random 1, Gth.create (13, 3.0) ("local", "lda") { LocalRadius = 0.8; Coefficients = [| 2.0 |]; Channels = [||] }
    let shake (x: float) = x + 5e-4 * (random.NextDouble() - 0.5)
    let atoms =
        [
            for x, y, z in [ 0.0, 0.0, 0.0; 0.0, 0.5, 0.5; 0.5, 0.0, 0.5; 0.5, 0.5, 0.0 ] ->
                "Al", (shake x, shake y, shake z)
        ]
    let model =
        Structure.crystal (Cell.cubic (4.05 * Units.angstrom)) atoms
        |> Model.create Xc.lda
        |> Model.withPseudopotential "Al" local
    $"aluminium, 4 atoms, {points}³",
    fun options -> RealSpace.discretize (RealSpace.withPoints [ points; points; points ] options) model

let private compare (name: string, discretize: RealSpaceOptions -> Discretization) =
    let result, seconds = Timing.measure (fun () -> discretize RealSpace.defaults |> Scf.run Scf.defaults)
    let evaluate (KohnShamMap map) =
        let evaluation = map (StepAccuracy.precise 0.0) result.Last.Evaluation.Output
        snd (Results.get Keys.Basis.kind Features.density evaluation.Results), evaluation.Energy
    let found, energy = evaluate result.Last.Evaluation.Successor
    let exact, exactEnergy =
        evaluate (discretize (RealSpace.withSolver Diagonalization.solver RealSpace.defaults)).Map
    let error = Array.sum (Array.map2 (fun (a: float) (b: float) -> abs (a - b)) found exact) / Array.sum exact
    let agrees = result.Converged && error < 1e-6
    printfn
        "| %s | %d | %.1f | %.6f | %s | %s | %s |"
        name
        result.History.Length
        seconds
        result.Energy
        (Value.scientific error)
        (Value.scientific (abs (energy - exactEnergy)))
        (if agrees then "ok" else "FAIL")
    agrees

let run () =
    printfn "| System | Steps | Seconds | Energy (Ha) | Σ∣Δρ∣/N | Energy difference | |\n|---|--:|--:|--:|--:|--:|---|"
    [ dot 2 31; dot 8 63; dot 32 63; aluminium 14 ] |> List.map compare |> List.forall id
