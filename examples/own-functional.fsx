// PBE written once, as an energy per volume. Dual numbers give its potential, and with that its forces and stress.
#r "nuget: Ks"

open System
open Ks

let beta, gamma = 0.06672455060314922, (1.0 - log 2.0) / Math.PI ** 2.0

let fermiWavenumber (n: Dual) = Dual.Cbrt(3.0 * Math.PI ** 2.0 * n)

/// Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865, eq. (14), for a gas without spin.
let exchange (n: Dual) (sigma: Dual) =
    let s = sqrt sigma / (2.0 * fermiWavenumber n * n)
    -0.75 / Math.PI
    * fermiWavenumber n
    * n
    * (1.804 - 0.804 / (1.0 + beta * Math.PI ** 2.0 / 3.0 * s * s / 0.804))

/// The correlation energy per electron of the uniform gas (Perdew and Wang, Phys. Rev. B 45, 13244).
let uniform (rs: Dual) (zeta: Dual) =
    let fit (a: float) (alpha: float) (b1: float) (b2: float) (b3: float) (b4: float) =
        -2.0
        * a
        * (1.0 + alpha * rs)
        * log (1.0 + 1.0 / (2.0 * a * (b1 * sqrt rs + b2 * rs + b3 * rs ** 1.5 + b4 * rs * rs)))
    let unpolarized = fit 0.0310907 0.21370 7.5957 3.5876 1.6382 0.49294
    let polarized = fit 0.01554535 0.20548 14.1189 6.1977 3.3662 0.62517
    let stiffness = -fit 0.0168869 0.11125 10.357 3.6231 0.88026 0.49671
    let f = ((1.0 + zeta) ** (4.0 / 3.0) + (1.0 - zeta) ** (4.0 / 3.0) - 2.0) / (2.0 ** (4.0 / 3.0) - 2.0)
    unpolarized
    + stiffness * f / 1.7099209341613657 * (1.0 - pown zeta 4)
    + (polarized - unpolarized) * f * pown zeta 4

/// The first paper's eqs. (7) and (8).
let correlation (p: XcPoint) =
    let n, zeta = p.Density, (p.Up - p.Down) / p.Density
    let local = uniform (Dual.Cbrt(0.75 / (Math.PI * n))) zeta
    let phi = ((1.0 + zeta) ** (2.0 / 3.0) + (1.0 - zeta) ** (2.0 / 3.0)) / 2.0
    let t2 = p.Sigma / (4.0 * phi * phi * n * n * 4.0 / Math.PI * fermiWavenumber n)
    let a = beta / gamma / (exp (-local / (gamma * pown phi 3)) - 1.0)
    n
    * (local
       + gamma
         * pown phi 3
         * log (1.0 + beta / gamma * t2 * (1.0 + a * t2) / (1.0 + a * t2 + a * a * t2 * t2)))

let mine =
    Xc.ofGga "my-pbe" (fun p ->
        0.5 * (exchange (2.0 * p.Up) (4.0 * p.SigmaUp) + exchange (2.0 * p.Down) (4.0 * p.SigmaDown))
        + correlation p)

let silicon =
    Structure.crystal (Cell.faceCentred (5.43 * Units.angstrom)) [ "Si", (0.0, 0.0, 0.0); "Si", (0.26, 0.25, 0.24) ]

for name, spin in [ "Without spin", Spin.unpolarized; "With a moment", Spin.fixedMoment 1.0 ] do
    // Ks also generates the pseudopotential with the functional.
    let groundState (xc: Xc) =
        Model.create xc silicon
        |> Model.withSpin spin
        |> PlaneWave.discretize (PlaneWave.defaults |> PlaneWave.withKPoints (KPoints.mesh (2, 2, 2)))
        |> Scf.run (Scf.defaults |> Scf.withTolerance 1e-16<hartree> |> Scf.withMixedPrecision false)
    let ours, theirs = groundState mine, groundState Xc.pbe
    let energy = abs (float (ours.Energy - theirs.Energy))
    let forces, stress = (ours.Forces - theirs.Forces).InfinityNorm(), (ours.Stress - theirs.Stress).InfinityNorm()
    printfn "%s: energy within %.0e Ha, forces %.0e, stress %.0e" name energy forces stress
    if max energy (max forces stress) > 1e-10 then
        failwith "The functionals differ."
