/// Each kind of a user's term, against a built-in term or against differences.
module internal Tests.OwnTermTests

open System
open System.Numerics
open Expecto
open MathNet.Numerics.LinearAlgebra
open Ks

let private crystal =
    Structure.crystal (Cell.faceCentred 9.9<bohr>) [ "Si", (0.0, 0.0, 0.0); "Si", (0.26, 0.24, 0.25) ]

let private keys =
    [
        "model.xc", "lda"
        "model.pseudo", "gth"
        "basis.cutoff", "3 Ha"
        "basis.kpoints", "[3, 1, 1]"
        "model.magnetization", "0.5"
        "model.temperature", "0.02 Ha"
        "scf.tolerance", "1e-14 Ha"
    ]

let private run terms more = (List.foldBack Job.withTerm terms (jobOf crystal (keys @ more)) |> Job.run).Scf

let private part name (result: ScfResult) = float (Map result.EnergyParts).[name]

let private same (expected: ScfResult) (found: ScfResult) =
    near 1e-10 "the energy" (float expected.Energy) (float found.Energy)
    near 1e-6 "the forces" 0.0 ((expected.Forces - found.Forces).InfinityNorm())
    near 1e-7 "the stress" 0.0 ((expected.Stress - found.Stress).InfinityNorm())

let private plain = lazy (run [] [])

/// A spring of rest length 4 bohr between the first two atoms.
let private spring =
    EnergyTerm.ofGeometry "spring" (fun structure ->
        let bond = structure.Positions.Row 1 - structure.Positions.Row 0
        let stretch = bond.L2Norm() - 4.0
        let force = 0.1 * stretch / bond.L2Norm() * bond
        0.05<hartree> * stretch * stretch,
        CreateMatrix.Dense(
            structure.Labels.Length,
            3,
            fun atom axis -> if atom > 1 then 0.0 else float (1 - 2 * atom) * force[axis]
        ))

let private kinetic (share: float) =
    EnergyTerm.ofOrbitals "mass" (fun waves _ ->
        let squares = waves.Squares
        fun x -> x.MapIndexed(fun g _ c -> 0.5 * share * squares[g] * c))

let tests =
    testList
        "users' terms"
        [
            test "a term of the geometry adds its energy, its forces and their virial" {
                let found, bond = run [ spring ] [], crystal.Positions.Row 1 - crystal.Positions.Row 0
                let tension = 0.1 * (bond.L2Norm() - 4.0) / bond.L2Norm()
                near
                    1e-10
                    "the energy"
                    (0.05 * (bond.L2Norm() - 4.0) ** 2.0)
                    (float (found.Energy - plain.Value.Energy))
                // Without a promise of symmetry the grid's mean force stays, so compare the atoms' difference.
                let added = found.Forces - plain.Value.Forces
                allNear 1e-6 "the forces" (2.0 * tension * bond) (added.Row 0 - added.Row 1)
                let virial = float crystal.Cell.Value.Volume * (found.Stress - plain.Value.Stress)
                near 1e-5 "the virial" 0.0 ((virial - tension * bond.OuterProduct bond).InfinityNorm())
            }
            test "a term of the spin densities that is a functional equals that functional" {
                let contact =
                    EnergyTerm.ofSpinDensities "contact" (fun grid densities ->
                        let up, down = densities[0], densities[1]
                        let energy =
                            up |> Array3D.mapi (fun i j l n -> n * n * down[i, j, l]) |> Seq.cast<float> |> Seq.sum
                        9.0<hartree> * grid.VolumeElement * energy,
                        [
                            up |> Array3D.mapi (fun i j l n -> 18.0 * n * down[i, j, l])
                            up |> Array3D.map (fun n -> 9.0 * n * n)
                        ])
                let xc = Xc.sum "both" [ 1.0, Xc.lda; 9.0, Xc.ofLda "contact" (fun p -> p.Up * p.Up * p.Down) ]
                let found = run [ EnergyTerm.symmetric contact ] []
                same (Job.run (Job.withXc xc (jobOf crystal keys))).Scf found
                Expect.isGreaterThan (part "contact" found) 1e-2 "its energy"
                rejection (fun () -> (run [ contact ] [ "scf.tolerance", "1e-3 Ha" ]).Stress)
                |> mentions [ "'contact' has no stress" ]
            }
            test "Coulomb's interaction is the Hartree energy, and two that cancel leave the stress" {
                let coulomb name sign =
                    EnergyTerm.symmetric (
                        EnergyTerm.ofInteraction
                            name
                            (fun g2 -> if g2 > 0.0 then sign * 4.0 * Math.PI / g2 else 0.0)
                            (fun _ -> 0.0)
                    )
                let found = run [ coulomb "plus" 1.0; coulomb "minus" -1.0 ] []
                same plain.Value found
                near 1e-10 "the energy" (part "hartree" found) (part "plus" found)
            }
            test "Dudarev's function of the occupations is DFT+U" {
                let u = 3.0 * Units.electronVolt
                let dudarev (n: Matrix<float>) =
                    0.5 * u * (n - n * n).Trace(), float u * (0.5 * CreateMatrix.DenseIdentity n.RowCount - n)
                run [ EnergyTerm.symmetric (EnergyTerm.ofOccupations "u" [ "Si-3p" ] dudarev) ] []
                |> same (run [] [ "model.hubbard.Si", "3 eV" ])
            }
            test "an operator on the orbitals enters the energy, the stress and the bands" {
                let found = run [ EnergyTerm.symmetric (kinetic 0.2) ] []
                near 1e-10 "its energy" (0.2 * part "kinetic" found) (part "mass" found)
                near
                    1e-6
                    "dE/dλ"
                    (part "kinetic" found)
                    (float ((run [ kinetic 0.2005 ] []).Energy - (run [ kinetic 0.1995 ] []).Energy) / 1e-3)
                let ground = Results.get Keys.Basis.kind PlaneWaves.GroundState.feature found.Results
                let state: PlaneWaves.State =
                    { PlaneWaves.State.ofDensity ground.Density with
                        Orbitals = PlaneWaves.Bands.vectors<float> ground.Bands.Orbitals >> fst
                        Electrons = Array.get (PlaneWaves.KohnSham.electronsOf ground.Setup.Basis ground.Bands.Filling)
                    }
                let virial name =
                    entriesOf ((ground.Setup.Terms |> List.find (_.Name >> (=) name)).At state).Virial.Value
                allNear 1e-8 "its virial" (Array.map ((*) 0.2) (virial "kinetic")) (virial "mass")
                let path = BandPath.ofPoints [ "G", (0.0, 0.0, 0.0); "X", (0.5, 0.0, 0.5) ] |> BandPath.withPoints 2
                near
                    1e-5
                    "the lowest band at Γ"
                    found.Eigenvalues.Head[0, 0]
                    (BandStructure.compute path found).Energies.Head[0, 0]
            }
            test "a field pulls on the electrons of a molecule about the origin" {
                let molecule = Structure.create None [ "H", Vec3.create 0.0 0.0 -0.7; "H", Vec3.create 0.0 0.0 0.7 ]
                let field = EnergyTerm.ofPotential "field" (fun (_, _, z) -> 0.001<hartree / bohr> * z)
                let found =
                    (jobOf molecule [ "basis.cutoff", "3 Ha"; "model.xc", "lda" ] |> Job.withTerm field |> Job.run).Scf
                // The grid and the tail at the box's faces take the rest.
                near 1e-4 "the total force" -0.002 (found.Forces.ColumnSums()[2])
                near 1e-4 "the energy" 0.0 (part "field" found)
            }
            test "a term keeps its energy under the name of a built-in one" {
                let energies name =
                    (run
                        [ EnergyTerm.ofDensity name (fun n -> n * n, 2.0 * n) ]
                        [ "model.xc", "pbe0"; "basis.kpoints", "[1, 1, 1]"; "scf.maxSteps", "3" ])
                        .EnergyParts
                    |> Map
                near 1e-12 "its part" (float (energies "mine").["mine"]) (float (energies "exchange").["exchange 2"])
            }
            test "a job refuses what its own parts cannot do" {
                let job = jobOf crystal keys
                job
                |> Job.set "exchange.fraction" "0.5"
                |> Job.withXc (Xc.sum "mine" [ (1.0, Xc.pbe0) ])
                |> fun changed -> rejection (fun () -> Job.plan changed) |> mentions [ "mine are fixed" ]
                let relaxing =
                    job |> Job.set "task" "relax" |> Job.set "relax.cell" "true" |> Job.withTerm (kinetic 0.1)
                rejection (fun () -> Job.plan relaxing) |> mentions [ "'mass' has none" ]
            }
            test "a trajectory does not go on without its term" {
                withFiles [] (fun folder ->
                    let path = IO.Path.Combine(folder, "md.h5")
                    let dimer = Structure.create None [ "Cu", Vec3.Zero; "Cu", Vec3.create 4.2 0.0 0.0 ]
                    let job = jobOf dimer [ "basis.kind", "tightbinding"; "task", "md"; "md.steps", "2" ]
                    job |> Job.withTerm spring |> Job.withCheckpoint path |> Job.run |> ignore
                    rejection (fun () -> Job.run (Job.withRestart path job)) |> mentions [ "it has the term 'spring'" ]
                    Expect.isTrue (job |> Job.withTerm spring |> Job.withRestart path |> Job.run).Converged "with it")
            }
            test "a job's own term reaches the supercell of frozen phonons" {
                let seen = Collections.Concurrent.ConcurrentBag<int>()
                let counting =
                    EnergyTerm.ofGeometry "counting" (fun structure ->
                        seen.Add structure.Labels.Length
                        0.0<hartree>, CreateMatrix.Dense(structure.Labels.Length, 3))
                let settings =
                    [
                        "basis.kind", "tightbinding"
                        "basis.kpoints", "[2, 2, 2]"
                        "task", "phonons"
                        "phonons.mesh", "[2, 1, 1]"
                    ]
                jobOf (Crystal.fcc "Cu" 6.8<bohr>) settings |> Job.withTerm counting |> Job.run |> ignore
                Expect.contains seen 2 "the supercell's atoms"
            }
        ]
