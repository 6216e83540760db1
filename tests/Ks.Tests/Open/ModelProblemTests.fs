/// Periodic models without atoms, against exact and published results.
module internal Tests.ModelProblemTests

open System
open Expecto
open Ks

let private grid points =
    RealSpace.defaults
    |> RealSpace.withPoints points
    |> RealSpace.withOrder 16
    |> RealSpace.withSolver Diagonalization.solver
    |> RealSpace.withThreads 1

let private solve options problem = RealSpace.discretizeProblem options problem |> Scf.run Scf.defaults

let private chain cells =
    let ions (x: float<bohr>, _, _) = exp (-(Math.IEEERemainder(float x, 2.4) ** 2.0) / 0.18) / sqrt (0.18 * Math.PI)
    ModelProblem.create
        [ 2.4<bohr> * float cells ]
        (float cells)
        [ EnergyTerm.ofInteraction "yukawa" (fun g2 -> 4.0 * Math.PI / (g2 + 0.01)) ions ]
    |> ModelProblem.spinless

let tests =
    testList
        "model problems"
        [
            test "a cosine along each axis gives sums of Mathieu's levels" {
                // -½ψ″ + cos(2x) ψ has the lowest level a₀(1)/2 (Abramowitz and Stegun, table 20.1).
                for dimensions in 1..3 do
                    let wave (x: float<bohr>, y, z) =
                        [ x; y; z ] |> List.take dimensions |> List.sumBy (fun r -> 1.0<hartree> * cos (2.0 * float r))
                    let result =
                        ModelProblem.create
                            (List.replicate dimensions (Math.PI * 1.0<bohr>))
                            2.0
                            [ EnergyTerm.ofPotential "wave" wave ]
                        |> solve (grid (List.replicate dimensions 8))
                    near 1e-4 "the energy" (float dimensions * -0.45513860) (float result.Energy)
            }
            test "the chain of Lin, Xu and Ying has their gap and density, also as one cell with k-points" {
                let result =
                    chain 1
                    |> ModelProblem.withTemperature 0.0<hartree>
                    |> solve (grid [ 24 ] |> RealSpace.withKPoints (KPoints.mesh (60, 1, 1)))
                let density = Seq.cast<float> result.Density
                // Multiscale Model. Simul. 15, 29, prints four digits, and no grid.
                allNear
                    2e-4
                    "gap and density"
                    [ 0.6763; 0.1935; 0.6927 ]
                    [ float result.BandGap.Value; Seq.min density; Seq.max density ]
                near 1e-12 "the occupation" 1.0 result.Occupations.Head[0, 0]
            }
            test "PEXSI with Kerker's preconditioner on a supercell agrees with k-points" {
                let folded = chain 1 |> solve (grid [ 8 ] |> RealSpace.withKPoints (KPoints.mesh (6, 1, 1)))
                let supercell =
                    RealSpace.discretizeProblem
                        (grid [ 48 ] |> RealSpace.withSolver (Pexsi.solver Pexsi.defaults))
                        (chain 6)
                    |> Scf.run (Scf.withPreconditioner (Preconditioner.kerker 0.8) Scf.defaults)
                near 1e-7 "the energy" (6.0 * float folded.Energy) (float supercell.Energy)
            }
            test "k-points across a chain, and terms of atoms, are refused" {
                rejection (fun () -> solve (grid [ 8 ] |> RealSpace.withKPoints (KPoints.mesh (2, 2, 1))) (chain 1))
                |> mentions [ "dimension" ]
                rejection (fun () ->
                    solve
                        (grid [ 8 ])
                        (ModelProblem.create [ 2.0<bohr> ] 1.0 [ EnergyTerm.ofOrbitals "mine" (fun _ _ -> id) ]))
                |> mentions [ "'mine'" ]
            }
        ]
