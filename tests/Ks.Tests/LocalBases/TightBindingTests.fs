module internal Tests.TightBindingTests

open System
open Expecto
open FsCheck.FSharp
open Ks
open Ks.LocalBases.TightBinding
open Ks.Testing

let private discretize (options: TightBindingOptions) (volts: float) (structure: Structure) =
    Model.create Xc.lda structure
    |> Model.withSmearing (Smearing.fermiDirac (volts * Units.electronVolt))
    |> TightBinding.discretize options

let private run options volts structure = Scf.run Scf.defaults (discretize options volts structure)

let private provider options volts structure = ForceProvider.ofScf Scf.defaults (discretize options volts structure)

let private mapPositions (move: int -> Vec3 -> Vec3) (structure: Structure) =
    { structure with
        Atoms = structure.Atoms |> Array.mapi (fun i atom -> { atom with Position = move i atom.Position })
    }

let private shaken (random: Random) = mapPositions (fun _ r -> r + randomVector random 0.2)

let private bulk = Structure.crystal (Cell.faceCentred (3.6 * Units.angstrom)) [ "Cu", (0.0, 0.0, 0.0) ]

let private onMesh mesh = TightBinding.withKPoints (KPoints.mesh mesh) TightBinding.defaults

let tests =
    testList
        "tight binding"
        [
            test "an octahedron has the Fermi level of Moussa and Baczewski" {
                let found = run TightBinding.defaults 0.3 (TightBinding.copperCluster (4.0 * Units.angstrom) false)
                Expect.isTrue found.Converged "converged"
                near 2e-3 "μ in eV" 2.031 (found.FermiLevel / Units.electronVolt)
            }
            forCases
                10
                "a cluster's energy ignores rotations, and its forces are the gradient"
                (withDraws (Generate.shaken 0.2<bohr> (TightBinding.copperCluster (4.0 * Units.angstrom) false)))
                (fun (cluster, random) ->
                    let energy structure = float (run TightBinding.defaults 0.3 structure).Energy
                    let turn = randomRotation random
                    near 1e-10 "rotated" (energy cluster) (energy (mapPositions (fun _ -> Mat3.apply turn) cluster))
                    Law.forcesAreSlope 1e-3<bohr> 1e-8 (provider TightBinding.defaults 0.3 cluster) cluster)
            forCases
                2
                "with k-points, forces and stress are the derivatives of the free energy"
                (Generate.shaken 0.2<bohr> (Crystal.supercell (2, 1, 1) bulk))
                (fun crystal ->
                    let forces = provider (onMesh (2, 3, 3)) 0.5 crystal
                    // The step is too short to take a bond across the cutoff, where the model jumps.
                    Law.forcesAreSlope 1e-6<bohr> 1e-7 forces crystal .&. Law.stressIsSlope 1e-6 1e-7 forces crystal)
            test "a k-mesh under symmetry is a supercell at Γ" {
                let small, large =
                    run (onMesh (3, 3, 3)) 0.3 bulk, run (onMesh (1, 1, 1)) 0.3 (Crystal.supercell (3, 3, 3) bulk)
                Expect.equal small.KPoints.RowCount 4 "irreducible points"
                near 1e-10 "energy" (float large.Energy / 27.0) (float small.Energy)
                near 1e-11 "stress" 0.0 ((large.Stress - small.Stress).FrobeniusNorm())
            }
            test "other solvers give the forces of diagonalization, through a force provider" {
                let random, fine = Random 1, LinearScaling.withAccuracy 1e-6 LinearScaling.defaults
                let crystal, options = shaken random (Crystal.supercell (2, 1, 1) bulk), onMesh (1, 3, 1)
                let exact = run options 1.0 crystal
                for solver in
                    [ LinearScaling.fermiOperator fine; LinearScaling.local (LinearScaling.withPolynomial fine) ] do
                    let model =
                        Model.create Xc.lda (shaken random crystal)
                        |> Model.withSmearing (Smearing.fermiDirac Units.electronVolt)
                    let provider =
                        ForceProvider.ofScf
                            Scf.defaults
                            (TightBinding.discretize (TightBinding.withSolver solver options) model)
                    near
                        1e-5
                        solver.Name
                        0.0
                        (((ForceProvider.evaluate crystal provider).Forces - exact.Forces).FrobeniusNorm())
            }
            test "other elements, spin and crowded atoms are refused" {
                rejection (fun () -> run TightBinding.defaults 0.1 diamond)
                |> mentions [ "copper alone"; "atom 1 is Si" ]
                rejection (fun () ->
                    Model.create Xc.lda bulk
                    |> Model.withSpin Spin.collinear
                    |> TightBinding.discretize TightBinding.defaults)
                |> mentions [ "spin" ]
                let pair = Structure.create None [ "Cu", Vec3.Zero; "Cu", Vec3.create 1.0 0.0 0.0 ]
                rejection (fun () -> run TightBinding.defaults 0.1 pair) |> mentions [ "too close" ]
                Expect.isEmpty (Bonding.create 1 (mapPositions (fun _ r -> 13.0 * r) pair)).Bonds "beyond the cutoff"
            }
        ]
