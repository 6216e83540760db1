// The chain of Lin, Xu and Ying (Multiscale Model. Simul. 15, 29): Gaussian ions and spinless electrons with Yukawa's interaction.
#r "nuget: Ks"

open System
open Ks

let ions (x: float<bohr>, _, _) = exp (-(Math.IEEERemainder(float x, 2.4) ** 2.0) / 0.18) / sqrt (0.18 * Math.PI)

for epsilon in [ 1.0; 10.0 ] do
    let yukawa = EnergyTerm.ofInteraction "yukawa" (fun square -> 4.0 * Math.PI / (epsilon * (square + 0.01))) ions
    let chain =
        ModelProblem.create [ 144.0<bohr> ] 60.0 [ yukawa ]
        |> ModelProblem.spinless
        |> ModelProblem.withTemperature 0.0<hartree>
    let grid =
        RealSpace.defaults
        |> RealSpace.withPoints [ 720 ]
        |> RealSpace.withOrder 16
        |> RealSpace.withSolver Diagonalization.solver
    let result = RealSpace.discretizeProblem grid chain |> Scf.run Scf.defaults
    printfn "ε = %g: %O, gap %.4f Ha" epsilon result result.BandGap.Value
