// A hot copper cluster by diagonalization and by two linear-scaling solvers, one of them also with a self-energy.
#r "nuget: Ks"

open Ks

// Tight binding does not use the model's functional.
let model =
    TightBinding.copperCluster (10.0 * Units.angstrom) true
    |> Model.create Xc.lda
    |> Model.withSmearing (Smearing.fermiDirac Units.electronVolt)

let options = LinearScaling.defaults |> LinearScaling.withRadius (8.0 * Units.angstrom)

let solvers =
    [
        "diagonalize", Diagonalization.solver
        "local", LinearScaling.local options
        "corrected", LinearScaling.local (LinearScaling.withPerturbativeSelfEnergy options)
        "multicolour", LinearScaling.multicolour options
    ]

for name, solver in solvers do
    let result =
        model
        |> TightBinding.discretize (TightBinding.withSolver solver TightBinding.defaults)
        |> Scf.run Scf.defaults
    printfn "%-12s %.4f Ha, force on the first atom %.5f Ha/bohr" name result.Energy (result.Forces.Row(0).L2Norm())
