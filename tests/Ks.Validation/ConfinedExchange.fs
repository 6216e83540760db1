/// Exchange in numerical and optimized orbitals against the figures of its papers.
module internal Validation.ConfinedExchange

open System
open Ks
open Ks.Numerics
open Peers
open Peers.ExchangeCases

let private cutoffOf (spacing: float) = 0.5<hartree> * (Math.PI / spacing) ** 2.0

/// Truflandier, Miyazaki and Bowler's orbitals and grid, after an LDA run.
let contraction () =
    let options, grid =
        basis (confined "sz" (fun number -> if number = 1 then 4.7<bohr> else 3.8<bohr>)) (1, 1, 1)
        |> AtomicOrbitals.withDensityCutoff (cutoffOf 0.25),
        Exchange.withCutoff (cutoffOf 0.25) Exchange.defaults
    let within range structure =
        strategy options (Exchange.withContraction range grid) (model Xc.hartreeFock structure)
    let (_, scene) as dimer, two, twenty =
        within None (chain 2), ground options 1e-6<hartree> (chain 2), ground options 1e-6<hartree> (cubes 5)
    let apart = energy dimer two - Dense.trace two[0].Whole (explicitSum scene two[0].Whole)
    let exact = energy (within None (cubes 5)) twenty
    [
        Programs.check $"Two waters: the explicit sum differs by %.1e{apart} Ha" (abs apart < 1e-11)
        for range in [ 6.5<bohr>; 8.0<bohr> ] do
            let own = within (Some range) (cubes 5)
            let error = 1e3 * (energy own twenty - exact)
            Programs.check
                $"Twenty waters within {range} bohr: %.3f{error} mHa of %.4f{exact} Ha, with {snd (fst own).Counts.Head} of 14400 solves"
                (abs error < 1.0)
    ]
    |> List.forall id

let private doubleZeta = BasisSet.numerical "dzp" 7.0<bohr>

/// Self-consistent silicon with the default fit.
let pairFit () =
    [
        for xc in [ Xc.hse06; Xc.pbe0 ] do
            let energy exchange =
                float (run (basis doubleZeta (3, 3, 3)) exchange (Model.create xc (primitive "Si" 10.26<bohr>))).Energy
            let real = energy (Exchange.withPairFit 6 (Some 0.0) Exchange.defaults)
            let apart, error =
                real - energy (Exchange.withPairFit 6 None Exchange.defaults),
                500.0 * (real - energy Exchange.defaults) / float Units.electronVolt
            Programs.check
                $"{xc}: real space and k-space differ by %.1e{apart} Ha; the error is %.2f{error} meV per atom"
                (abs apart < 1e-9 && abs error < 1.0)
    ]
    |> List.forall id

/// The minimum of a parabola through three values at even steps.
let private minimum (middle: float, step: float) (energy: float -> float) =
    let low, centre, high = energy (middle - step), energy middle, energy (middle + step)
    middle - 0.5 * step * (high - low) / (high + low - 2.0 * centre)

/// Levchenko et al.'s Table 1, which is for all electrons on 8³ k-points.
let silicon () =
    let solve (edge: float) =
        Model.create (Xc.pbeHybrid 0.25 0.11) (primitive "Si" (edge * Units.angstrom))
        |> AtomicOrbitals.discretize (
            basis doubleZeta (6, 6, 6)
            |> AtomicOrbitals.withExchange (Exchange.withPairFit 5 (Some 1e-5) Exchange.defaults)
        )
        |> Scf.run (Scf.withTolerance 1e-6<hartree> Scf.defaults)
    let middle = solve 5.446
    let edge = minimum (5.446, 0.05) (fun own -> float (if own = 5.446 then middle else solve own).Energy)
    let gapTo (k: Vec3) =
        let row =
            middle.Last.Basis.KPoints
            |> Array.findIndex (fun own -> Vec3.norm (Vec3.wrap (own.Coordinates - k)) < 1e-9)
        (middle.Eigenvalues.Head[row, 4] - middle.Eigenvalues.Head[0, 3]) / float Units.electronVolt
    [
        Programs.check $"Lattice constant %.4f{edge} Å; paper 5.446" (abs (edge - 5.446) < 0.02)
        for name, k, paper in [ "Γ", Vec3.Zero, 3.33; "X", Vec3.create 0.0 0.5 0.5, 1.34 ] do
            Programs.check $"Gap from Γ to {name} %.3f{gapTo k} eV; paper {paper}" (abs (gapTo k - paper) < 0.1)
    ]
    |> List.forall id

/// Dziedzic, Hill and Skylaris's grids and waves, in Hartree-Fock with functions that are optimized for each strategy.
let sphericalWaves () =
    let converge (own: Discretization) =
        let found = Scf.run (Scf.withTolerance 1e-7<hartree> Scf.defaults) own
        printfn $"  {found}"
        if found.Converged then found else failwith "The functions have not converged."
    let discretize (spacing: float) (exchange: ExchangeOptions) (atoms: (string * Vec3) list) =
        let options = Ngwf.defaults |> Ngwf.withCutoff (cutoffOf spacing) |> Ngwf.withExchange exchange
        Ngwf.discretize options (model Xc.hartreeFock (molecule atoms))
    let around (label: string) (radius: float, height: float) (count: int) =
        [
            for i in 1..count ->
                label,
                Vec3.create
                    (radius * Double.CosPi(2.0 * float i / float count))
                    (radius * Double.SinPi(2.0 * float i / float count))
                    height
        ]
    let chlorosilane = [ "Si", Vec3.Zero; "Cl", Vec3.create 0.0 0.0 3.87 ] @ around "H" (2.65, -0.89) 3
    let exchangeOf kind =
        float (snd ((converge (discretize 0.4 kind chlorosilane)).EnergyParts |> List.find (fst >> (=) "exchange")))
    let share =
        100.0 * exchangeOf (Exchange.withSphericalWaves (4, 12) None Exchange.defaults)
        / exchangeOf Exchange.defaults
    let ethene (bond: float) =
        [
            for side in [ -1.0; 1.0 ] do
                yield! ("C", Vec3.create 0.0 0.0 (0.5 * side * bond)) :: around "H" (1.73, side * (0.5 * bond + 1.07)) 2
        ]
    let bondBy kind =
        let first = discretize 0.5 kind (ethene 2.55)
        // Moved atoms keep the box, and so the grid.
        minimum (2.5, 0.05) (fun bond -> float (converge (first.Moved [] (molecule (ethene bond)))).Energy)
    let exact, fitted = bondBy Exchange.defaults, bondBy (Exchange.withSphericalWaves (4, 10) None Exchange.defaults)
    [
        Programs.check $"SiH₃Cl: %.3f{share}%% of the exchange energy" (abs (share - 100.0) < 0.2)
        Programs.check
            $"Ethene: C=C is %.4f{fitted} bohr, and %.4f{exact} with exact exchange"
            (abs (fitted - exact) < 0.003)
    ]
    |> List.forall id
