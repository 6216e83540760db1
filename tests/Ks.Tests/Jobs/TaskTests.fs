/// Zones, bands, densities of states, scans and the report.
module internal Tests.TaskTests

open System
open Expecto
open Ks

/// A cell of each Bravais lattice, turned and in a skewed basis.
let private randomLattice (random: Random) =
    let a, b, c, v =
        between random 5.0 6.0,
        between random 6.5 9.0,
        pick random [ 3.0; 9.5; 14.0 ] + random.NextDouble(),
        Vec3.create
    let box x y z = { A = v x 0.0 0.0; B = v 0.0 y 0.0; C = v 0.0 0.0 z }
    let faces (m: Mat3) = 0.5 * { A = m.B + m.C; B = m.A + m.C; C = m.A + m.B }
    let body (m: Mat3) = { m with C = 0.5 * (m.A + m.B + m.C) }
    let lean = pick random [ -0.3; -0.1; 0.2; 0.7; 1.8 ]
    let kind, lattice =
        pick
            random
            [
                "simple cubic", box a a a
                "face-centred cubic", faces (box a a a)
                "body-centred cubic", body (box a a a)
                "tetragonal", box a a c
                "body-centred tetragonal", body (box a a c)
                "orthorhombic", box a b c
                "face-centred orthorhombic", faces (box a b c)
                "body-centred orthorhombic", body (box a b c)
                "base-centred orthorhombic", { box a b c with B = v (0.5 * a) (0.5 * b) 0.0 }
                "hexagonal", { box a b c with B = v (0.5 * a) (sqrt 0.75 * a) 0.0 }
                "rhombohedral", Mat3.init (fun i j -> a * ((if i = j then 1.0 else 0.0) + lean))
                "monoclinic", { box a b c with C = v 1.1 0.0 c }
                "triclinic", { box a b c with B = v 0.7 b 0.0; C = v 1.1 0.5 c }
            ]
    kind, Cell.ofLattice (Mat3.multiply (Mat3.multiply (randomBasisChange random) lattice) (randomRotation random))

let private job (settings: (string * string) list) (structure: Structure) =
    [ "model.xc", "lda"; "basis.cutoff", "6 Ha" ] @ settings
    |> List.fold (fun current (key, value) -> Job.set key value current) (Job.ofStructure structure)

let private bands =
    lazy
        (diamond
         |> job
             [
                 "task", "bands"
                 "basis.kpoints", "[4, 4, 4]"
                 "bands.points", "40"
                 "bands.dosKpoints", "[6, 6, 6]"
             ]
         |> Job.run)

let private geometry =
    testList
        "geometry"
        [
            forSeeds
                150
                "each lattice is recognized, and its special points lie on the surface of its zone"
                (fun random ->
                    let kind, cell = randomLattice random
                    let zone = Zone.ofCell cell
                    Expect.equal zone.Kind kind "the lattice"
                    for name, k in zone.Points.Tail do
                        let others =
                            Lattice.pointsWithin (Cell.reciprocal cell) (2.1 * Vec3.norm k)
                            |> Array.filter ((<>) Vec3.Zero)
                        near
                            1e-9
                            $"{name} of {kind}"
                            (Vec3.norm k)
                            (others |> Array.map (fun g -> Vec3.norm (k - g)) |> Array.min)
                    Expect.isNonEmpty (Zone.follow cell zone zone.Route) "the route")
            forSeeds 30 "the primitive cell of a supercell is the crystal again" (fun random ->
                let cell = snd (randomLattice random)
                let crystal = Structure.crystal cell [ "Ga", (0.0, 0.0, 0.0); "As", (0.31, 0.23, 0.42) ]
                let large = Crystal.supercell (random.Next(1, 4), random.Next(1, 3), random.Next(1, 5)) crystal
                let skewed =
                    { large with
                        Periodic =
                            Some(Cell.ofLattice (Mat3.multiply (randomBasisChange random) large.Cell.Value.Lattice))
                    }
                let small = Crystal.primitive skewed
                let energy (s: Structure) =
                    (Ewald.compute s.Cell.Value [| 3.0; 5.0 |] (s.Atoms |> Array.map _.Position)).Energy
                Expect.equal small.Labels crystal.Labels "atoms"
                near 1e-9 "Ewald energy" (energy crystal) (energy small))
        ]

let private tasks =
    testList
        "tasks"
        [
            test "bands equal the ground state's levels where they meet, and silicon's gap is indirect" {
                let found, ground = bands.Value.Bands.Value, bands.Value.Scf
                allNear
                    5e-6
                    "at Γ"
                    (ground.Eigenvalues.Head.Row(0).SubVector(0, 7))
                    (found.Energies.Head.Row(0).SubVector(0, 7))
                Expect.equal
                    (List.map snd found.Labels)
                    [ "Γ"; "X"; "W"; "K"; "Γ"; "L"; "U"; "W"; "L"; "K|U"; "X" ]
                    "labels"
                Expect.isTrue
                    (found.Gap > 0.0<hartree> && found.Gap < ground.BandGap.Value && found.DirectGap > 3.0 * found.Gap)
                    "the gaps"
            }
            test "the density of states holds the electrons, and the atoms nearly all of them" {
                let states = bands.Value.DensityOfStates.Value
                let upToLevel (curve: float seq) =
                    Seq.zip states.Energies curve
                    |> Seq.sumBy (fun (e, d) ->
                        if e < float bands.Value.Scf.FermiLevel then
                            d * (states.Grid[1] - states.Grid[0])
                        else
                            0.0)
                near 1e-3 "electrons" 8.0 (upToLevel states.Total.Head)
                near
                    0.15
                    "on the atoms"
                    7.9
                    (states.Projections |> List.sumBy (fun (_, _, curves) -> upToLevel curves.Head))
            }
            test "bands are those of the primitive cell, and orbitals are normalized" {
                let result =
                    Crystal.supercell (2, 1, 1) diamond
                    |> job
                        [
                            "task", "bands"
                            "basis.cutoff", "3 Ha"
                            "bands.path", "G-X"
                            "bands.dos", "false"
                            "bands.points", "4"
                        ]
                    |> Job.run
                Expect.hasLength result.Scf.Structure.Labels 2 "atoms"
                for k in [ 0; 3 ] do
                    near
                        1e-9
                        "norm"
                        1.0
                        (float diamond.Cell.Value.Volume
                         * (result.Scf.Orbital(0, k, 1) |> Seq.cast<float> |> Seq.averageBy (fun x -> x * x)))
            }
            forSeeds 20 "the fit recovers the parameters of Birch and Murnaghan's formula" (fun random ->
                let volume, modulus, slope =
                    between random 50.0 900.0, between random 1e-3 1e-2, between random 3.0 6.0
                let energy (v: float) =
                    let x = (volume / v) ** (2.0 / 3.0) - 1.0
                    -7.0 + 9.0 / 16.0 * volume * modulus * x * x * (x * slope + 2.0 - 4.0 * x)
                let found =
                    EquationOfState.fit
                        [
                            for share in 0.9..0.03..1.06 ->
                                share * volume * 1.0<bohr^3>, energy (share * volume) * 1.0<hartree>
                        ]
                allNear
                    1e-6
                    "parameters"
                    [ 1.0; 1.0; slope; -7.0 ]
                    [
                        float found.Volume / volume
                        float found.BulkModulus / modulus
                        found.BulkModulusSlope
                        float found.Energy
                    ])
            test "the pressure vanishes at the fitted volume" {
                let settings = [ "basis.cutoff", "20 Ha"; "basis.kpoints", "[3, 3, 3]" ]
                let state =
                    (diamond |> job (("task", "eos") :: ("eos.points", "5") :: settings) |> Job.run)
                        .EquationOfState.Value
                let relaxed =
                    Crystal.scaled (Math.Cbrt(state.Volume / diamond.Cell.Value.Volume)) diamond
                    |> job settings
                    |> Job.run
                near 0.3 "GPa" 0.0 (relaxed.Scf.Stress.Trace() / 3.0 / float Units.gigapascal)
            }
            test "a scan names the first value that suffices" {
                let settings =
                    [
                        "task", "convergence"
                        "basis.kpoints", "[2, 2, 2]"
                        "convergence.cutoffs", """["3 Ha", "14 Ha", "16 Ha"]"""
                        "convergence.kpoints", "[[1, 1, 1], [2, 2, 2]]"
                        "convergence.tolerance", "30 meV"
                    ]
                let result = diamond |> job settings |> Job.run
                Expect.stringContains result.Summary "basis.cutoff = \"14 Ha\" is within" "the cutoff"
                Expect.exists result.Warnings _.Contains("not settled with basis.kpoints") "the mesh"
            }
            test "a term of one's own enters the energy, the potential and the stress" {
                let run model =
                    model
                    |> PlaneWave.discretize (
                        PlaneWave.defaults |> PlaneWave.withCutoff 5.0<hartree> |> PlaneWave.withKPoints KPoints.gamma
                    )
                    |> Scf.run Scf.defaults
                let slater =
                    EnergyTerm.ofDensity "exchange" (fun n ->
                        -0.7385587663820224 * n * Math.Cbrt n, -0.9847450218426965 * Math.Cbrt n)
                let whole, parts =
                    run (Model.create Xc.lda diamond),
                    run (Model.create { Xc.lda with Parts = Xc.lda.Parts[1..] } diamond |> Model.withTerm slater)
                allNear
                    1e-6
                    "energy and stress"
                    (float whole.Energy :: List.ofSeq (whole.Stress.Enumerate()))
                    (float parts.Energy :: List.ofSeq (parts.Stress.Enumerate()))
                let shifted level =
                    float
                        (run (
                            Model.create Xc.lda diamond
                            |> Model.withTerm (EnergyTerm.ofPotential "shift" (fun _ -> level))
                        ))
                            .Energy
                near 1e-7 "a constant potential" (shifted 0.0<hartree> + 0.8) (shifted 0.1<hartree>)
            }
            test "bad input is refused before the run" {
                let refused settings = rejection (fun () -> Job.plan (job settings diamond))
                refused [ "task", "bands"; "bands.path", "G-Q" ] |> mentions [ "bands.path"; "'Q'"; "K, L" ]
                refused [ "bands.points", "9" ] |> mentions [ "does not apply" ]
                refused [ "task", "eos"; "eos.points", "2" ] |> mentions [ "eos.points" ]
            }
            test "the report holds its charts and citations, and a label stays text" {
                let page = Report.html bands.Value
                for part in [ "Band structure"; "Density of states"; "SCF convergence"; "Setyawan"; "basis.cutoff" ] do
                    Expect.stringContains page part "the page"
                let hostile =
                    Structure.crystal diamond.Cell.Value [ "Si</script><img src=x>", (0.0, 0.0, 0.0) ]
                    |> job [ "basis.kpoints", "[1, 1, 1]" ]
                    |> Job.run
                Expect.isFalse ((Report.html hostile).Contains "<img src=x") "the label is escaped"
            }
        ]

let tests = testList "tasks" [ geometry; tasks ]
