// Silicon through the F# pipeline.
#r "nuget: Ks"

open Ks

let basis = PlaneWave.defaults |> PlaneWave.withKPoints (KPoints.mesh (6, 6, 6))

let groundState (edge: float<bohr>) =
    Structure.crystal (Cell.faceCentred edge) [ "Si", (0.0, 0.0, 0.0); "Si", (0.25, 0.25, 0.25) ]
    |> Model.create Xc.pbe
    |> PlaneWave.discretize basis
    |> Scf.run Scf.defaults

for edge in [ 5.40; 5.47; 5.54 ] do
    let result = groundState (edge * Units.angstrom)
    let pressure = -result.Stress.Trace() / 3.0 / float Units.gigapascal
    printfn "a = %.2f Å: %.6f Ha, %5.2f GPa" edge result.Energy pressure
