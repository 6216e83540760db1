// Kerker's mixing written by hand takes the same steps as the built-in one, as a preconditioner and inside a mixer.
#r "nuget: Ks"

open Ks

let wire =
    [
        for i in 0..11 -> "Na", (0.5 * float (i % 2), 0.5 * float (i % 2), (float i + 0.2 * sin (float i)) / 12.0)
    ]
    |> Structure.crystal (
        Cell.ofRows (MathNet.Numerics.LinearAlgebra.CreateMatrix.DenseOfDiagonalArray [| 8.0; 8.0; 48.0 |])
    )
    |> Model.create Xc.lda
    |> Model.withPseudopotential "Na" (Gth.ldaWithValence 1 "Na")
    |> PlaneWave.discretize (
        PlaneWave.defaults
        |> PlaneWave.withCutoff 6.0<hartree>
        |> PlaneWave.withKPoints (KPoints.mesh (3, 3, 1))
    )

/// G²/(G² + q²) with q = 0.8/bohr (Kerker, Phys. Rev. B 23, 3082).
let screen (grid: FourierGrid) (residual: float[,,]) = grid.Filter((fun square -> square / (square + 0.64)), residual)

let preconditioner = Preconditioner.create "my-kerker" (fun state residual -> screen state.Grid residual)

let mixer =
    Mixer.create "my-kerker" () (fun () step ->
        let basis = step.State.Discretization
        let screened = Discretization.densities step.RawResidual basis |> List.map (screen (Discretization.grid basis))
        Array.map2
            (fun input change -> input + step.Damping * change)
            step.Input
            (Discretization.vectorOf screened basis),
        ())

let energies (change: ScfOptions -> ScfOptions) =
    let options = Scf.defaults |> Scf.withMixedPrecision false |> change
    [ for step in (Scf.run options wire).History -> float step.Energy ]

let kerker = Scf.withPreconditioner (Preconditioner.kerker 0.8)

for name, mine, builtIn in
    [
        "preconditioner", Scf.withPreconditioner preconditioner, kerker
        "mixer", Scf.withMixer mixer, kerker >> Scf.withMixer Mixer.simple
    ] do
    let ours, theirs = energies mine, energies builtIn
    let apart = List.map2 (fun a b -> abs (a - b)) ours theirs |> List.max
    printfn "As a %s: %d steps, each within %.0e Ha of the built-in one's" name ours.Length apart
    if apart > 1e-10 then
        failwith "The steps differ."
