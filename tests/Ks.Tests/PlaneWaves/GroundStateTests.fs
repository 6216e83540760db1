/// Identities that converged ground states obey.
module internal Tests.GroundStateTests

open System
open Expecto
open Ks
open Ks.Testing

/// The energy errs by about the SCF's tolerance, and forces and stress by about its root.
let private tight = Scf.defaults |> Scf.withTolerance 1e-15<hartree>

let private solve options model = model |> PlaneWave.discretize options |> Scf.run tight

let private coarse kpoints =
    PlaneWave.defaults
    |> PlaneWave.withCutoff 4.0<hartree>
    |> PlaneWave.withKPoints kpoints
    |> PlaneWave.withBands 14

let private warm xc structure =
    Model.create xc structure |> Model.withSmearing (Smearing.fermiDirac 0.01<hartree>)

let private randomSites random =
    let cell = randomCell random 7.0
    cell,
    [
        for i, label in List.indexed [ "Al"; "Si"; "Al" ] ->
            label, Cell.toCartesian cell (Vec3.init (fun _ -> float i / 3.0) + randomVector random 0.06)
    ]

let private forcesOf (result: ScfResult) =
    result.Forces.ToRowArrays() |> Array.map (fun row -> Vec3.init (Array.get row))

let private sameState energyTolerance (expected: ScfResult) (actual: ScfResult) =
    Expect.isTrue (expected.Converged && actual.Converged) "converged"
    near energyTolerance "energy" (float expected.Energy) (float actual.Energy)
    allNear 1e-7 "forces" (expected.Forces.Enumerate()) (actual.Forces.Enumerate())
    allNear 1e-8 "stress" (expected.Stress.Enumerate()) (actual.Stress.Enumerate())

let private twoPoints = KPoints.mesh (2, 1, 1)

let private invariances =
    testList
        "the energy is unchanged by"
        [
            forSeeds 4 "permuting the atoms" (fun random ->
                let cell, sites = randomSites random
                let order = List.randomShuffleWith random [ 0; 1; 2 ]
                let run (atoms: (string * Vec3) list) =
                    Structure.create (Some cell) atoms |> warm Xc.pbe |> solve (coarse twoPoints)
                let first, second = run sites, run (List.map (fun i -> sites[i]) order)
                near 1e-10 "energy" (float first.Energy) (float second.Energy)
                allNear 1e-7 "forces" (order |> Seq.collect first.Forces.Row) (second.Forces.ToRowMajorArray()))
            forSeeds 4 "rotating the cell, which turns the forces and the stress with it" (fun random ->
                let (cell, sites), turn = randomSites random, randomRotation random
                let run (by: Mat3) =
                    Structure.create
                        (Some(Cell.ofLattice (Mat3.multiply cell.Lattice by)))
                        [ for label, r in sites -> label, Mat3.combine r by ]
                    |> warm Xc.pbe
                    |> solve (coarse twoPoints)
                let first, second, r = run (Mat3.diagonal 1.0), run turn, Cell.ofLattice(turn).Vectors
                near 1e-10 "energy" (float first.Energy) (float second.Energy)
                allNear 1e-7 "forces" ((first.Forces * r).Enumerate()) (second.Forces.Enumerate())
                allNear 1e-8 "stress" ((r.Transpose() * first.Stress * r).Enumerate()) (second.Stress.Enumerate()))
            // A cubic grid is the same set of points in every basis of the lattice, and so is a cubic k-mesh.
            forSeeds 4 "another basis of the lattice" (fun random ->
                let cell, sites = randomSites random
                let other = Cell.ofLattice (Mat3.multiply (randomBasisChange random) cell.Lattice)
                let run box =
                    Structure.create (Some box) sites
                    |> warm Xc.pw92
                    |> solve (coarse (KPoints.mesh (2, 2, 2)) |> PlaneWave.withFftGrid (36, 36, 36))
                sameState 1e-10 (run cell) (run other))
            forSeeds 6 "switching symmetry off" (fun random ->
                let third, shift = 1.0 / 3.0, between random 0.01 0.04
                let hexagonal =
                    Cell.ofLattice
                        {
                            A = Vec3.create 7.0 0.0 0.0
                            B = Vec3.create -3.5 (sqrt 36.75) 0.0
                            C = Vec3.create 0.0 0.0 9.0
                        }
                let structure =
                    pick
                        random
                        [
                            diamond
                            Structure.crystal
                                diamond.Cell.Value
                                [ "Si", (0.0, 0.0, 0.0); "Al", (0.25 + shift, 0.25 + shift, 0.25 + shift) ]
                            Structure.crystal
                                hexagonal
                                [
                                    "Al", (0.25 + shift, 0.0, third)
                                    "Al", (0.0, 0.25 + shift, 2.0 * third)
                                    "Al", (-0.25 - shift, -0.25 - shift, 0.0)
                                ]
                            Structure.crystal (Cell.cubic 7.0<bohr>) [ "Al", (0.0, 0.0, 0.0); "Al", (0.5, 0.5, 0.5) ]
                        ]
                let model =
                    warm (pick random [ Xc.pw92; Xc.pbe ]) structure
                    |> Model.withSpin (pick random [ Spin.unpolarized; Spin.fixedMoment 1.0 ])
                let options =
                    coarse (
                        pick
                            random
                            [
                                KPoints.mesh (3, 3, 3)
                                KPoints.shiftedMesh (2, 2, 2) (0.5, 0.5, 0.5)
                                KPoints.mesh (3, 3, 2)
                            ]
                    )
                    |> PlaneWave.withFftGrid (24, 24, 24)
                let off, on = solve (PlaneWave.withSymmetry false options) model, solve options model
                Expect.isLessThan on.KPoints.RowCount off.KPoints.RowCount "k-points"
                sameState 1e-10 off on)
            forSeeds 3 "replacing a k-mesh with its supercell at Γ, where the orbitals are real" (fun random ->
                let (cell, sites), n = randomSites random, random.Next(2, 4)
                let long = Cell.ofLattice { cell.Lattice with A = float n * cell.Lattice.A }
                let copies =
                    [
                        for i in 0 .. n - 1 do
                            for label, r in sites -> label, r + float i * cell.Lattice.A
                    ]
                let small =
                    Structure.create (Some cell) sites
                    |> warm Xc.pbe
                    |> solve (
                        coarse (KPoints.mesh (n, 1, 1)) |> PlaneWave.withFftGrid (18, 18, 18) |> PlaneWave.withBands 20
                    )
                let options =
                    coarse KPoints.gamma
                    |> PlaneWave.withFftGrid (18 * n, 18, 18)
                    |> PlaneWave.withBands (20 * n)
                    |> PlaneWave.withSymmetry (random.Next 2 = 0)
                let large = Structure.create (Some long) copies |> warm Xc.pbe |> solve options
                near 1e-10 "energy" (float small.Energy) (float large.Energy / float n)
                allNear 1e-7 "forces" (small.Forces.Enumerate()) (large.Forces.SubMatrix(3, 3, 0, 3).Enumerate())
                allNear 1e-8 "stress" (small.Stress.Enumerate()) (large.Stress.Enumerate()))
            forSeeds 2 "the number of threads, or allowing a spin that does not polarize" (fun random ->
                let model = Model.create (pick random Xc.all) diamond |> Model.withSmearing Smearing.none
                let options = coarse (KPoints.mesh (3, 3, 3))
                let plain = solve (PlaneWave.withThreads 1 options) model
                sameState 1e-10 plain (solve (PlaneWave.withThreads 3 options) model)
                sameState 1e-10 plain (solve options (Model.withSpin (Spin.fixedMoment 0.0) model)))
        ]

let private derivatives =
    testList
        "at self-consistency"
        [
            forCases
                4
                "forces are the slope of the free energy, also with spin and charge"
                (withDraws (Generate.crystals 7.0<bohr> [ "Al"; "Si" ] 3.6<bohr> 3))
                (fun (crystal, random) ->
                    let smearing =
                        pick
                            random
                            [ Smearing.fermiDirac; Smearing.gaussian; Smearing.methfesselPaxton; Smearing.cold ]
                            0.03<hartree>
                    let provider =
                        Model.create Xc.pbe crystal
                        |> Model.withSmearing smearing
                        |> Model.withSpin (pick random [ Spin.unpolarized; Spin.fixedMoment 1.5 ])
                        |> Model.withCharge 0.4
                        |> PlaneWave.discretize (coarse twoPoints)
                        |> ForceProvider.ofScf tight
                    Law.forcesAreSlope 5e-4<bohr> 1e-6 provider crystal)
            forSeeds 2 "the Fermi level is the slope by the electron count" (fun random ->
                let cell, sites = randomSites random
                let run charge =
                    Structure.create (Some cell) sites
                    |> warm Xc.pw92
                    |> Model.withCharge charge
                    |> solve (coarse twoPoints)
                near 1e-7 "μ" (float ((run -1e-3).Energy - (run 1e-3).Energy) / 2e-3) (float (run 0.0).FermiLevel))
            test "the two expressions of the energy agree, and the density holds the electrons at the bonds" {
                let result =
                    Model.create Xc.pbe diamond
                    |> solve (coarse (KPoints.mesh (2, 2, 2)) |> PlaneWave.withFftGrid (24, 24, 24))
                near 1e-11 "Harris-Foulkes" (float result.Energy) (float (List.last result.History).Energy)
                let density = result.Density
                near 1e-10 "electrons" 8.0 (Seq.average (Seq.cast<float> density) * float diamond.Cell.Value.Volume)
                Expect.isGreaterThan density[3, 3, 3] (10.0 * density[15, 15, 15]) "a bond's centre against a void"
            }
        ]

let tests = testList "ground states" [ invariances; derivatives ]
