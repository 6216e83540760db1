/// Bands and densities of states in local bases, with and without eigenvalues.
module internal Tests.SpectrumTests

open Expecto
open Ks
open Ks.LocalBases
open Peers

let private inOrbitals =
    [
        "basis.kind", "nao"
        "basis.name", "sz"
        "basis.radius", "5 bohr"
        "basis.densityCutoff", "20 Ha"
        "basis.kpoints", "[3, 1, 1]"
    ]

let private hydrogen =
    Structure.create
        (Some(Cell.ofLattice (Mat3.init (fun i j -> if i = j then [| 4.1; 4.3; 9.7 |][i] else 0.0))))
        [ "H", Vec3.create 0.1 0.2 1.3; "H", Vec3.create 0.4 0.1 2.6; "He", Vec3.create 1.5 1.0 4.3 ]

let private run (structure: Structure) (solver: string) (keys: (string * string) list) =
    Job.run (jobOf structure ([ "model.xc", "lda"; "solver.kind", solver; "scf.tolerance", "1e-8 Ha" ] @ keys))

let private counted =
    [
        for name, structure, keys in
            [
                "atomic orbitals with k-points and spin", diamond, ("model.magnetization", "1") :: inOrbitals
                "the grid",
                hydrogen,
                [
                    "basis.kind", "grid"
                    "basis.spacing", "1.2 bohr"
                    "basis.order", "2"
                    "basis.kpoints", "[3, 1, 1]"
                ]
                "dg", hydrogen, [ "basis.kind", "dg"; "basis.cutoff", "3 Ha"; "basis.functions", "6" ]
            ] do
            test $"counts after PEXSI are the histogram of the eigenvalues in {name}" {
                let found = run structure "pexsi" ([ "task", "dos"; "model.temperature", "0.02 Ha" ] @ keys)
                let states, problem = found.DensityOfStates.Value, found.Scf.Last.Basis.Problem
                let width, points = states.Grid[1] - states.Grid[0], found.Scf.Last.Basis.KPoints
                let blocks = Results.get Keys.Basis.kind Features.blocks found.Scf.Results
                for spin, own in Array.indexed (Array.splitInto problem.Spin.Channels blocks) do
                    let expected = Array.zeroCreate<float> states.Grid.Length
                    for point, block in Array.zip points own do
                        for level in fst block.Eigenpairs.Value do
                            let bin = int (round ((level - states.Grid[0]) / width))
                            if bin < expected.Length then
                                expected[bin] <- expected[bin] + problem.Spin.Capacity * point.Weight / width
                    allNear 1e-7 "states per hartree" expected states.Total[spin]
                Expect.isGreaterThan (width * (states.Total |> List.sumBy _.Sum())) problem.Electrons "empty states"
            }
    ]

let tests =
    testList
        "spectra in local bases"
        [
            yield! counted
            test "bands after PEXSI are those after diagonalization, and tetrahedra hold every state" {
                let keys =
                    [ "task", "bands"; "bands.path", "G-X"; "bands.points", "4"; "bands.dosKpoints", "[2, 2, 2]" ]
                    @ List.updateAt 4 ("basis.kpoints", "[2, 2, 2]") inOrbitals
                let byPoles, exact = run diamond "pexsi" keys, run diamond "diagonalize" keys
                allNear
                    1e-5
                    "bands"
                    (exact.Bands.Value.Energies.Head.Enumerate())
                    (byPoles.Bands.Value.Energies.Head.Enumerate())
                Expect.isGreaterThan byPoles.Bands.Value.Gap 0.01<hartree> "silicon's gap"
                near 1e-5 "direct gap" (float exact.Bands.Value.DirectGap) (float byPoles.Bands.Value.DirectGap)
                let states = byPoles.DensityOfStates.Value
                near
                    1e-6
                    "electrons in eight functions"
                    16.0
                    (states.Total.Head.Sum() * (states.Grid[1] - states.Grid[0]))
            }
            test "a large cell picks its solver, unless it is told one or has dense exact exchange" {
                let solverIn (periods: int) (xc: Xc) (options: AtomicOrbitalOptions) =
                    let problem = Problem.ofModel (Model.create xc (Crystals.graphene (periods, 5) 0.0))
                    let kind = if xc.IsHybrid then Some options.Grids.ExactExchange.Strategy else None
                    (OrbitalSystems.solverOf (OrbitalSystems.withDefaultSolver problem kind options)).Name
                let told = AtomicOrbitals.withSolver Diagonalization.solver AtomicOrbitals.defaults
                Expect.equal (solverIn 10 Xc.lda AtomicOrbitals.defaults) "auto" "200 atoms"
                Expect.equal (solverIn 9 Xc.lda AtomicOrbitals.defaults) "diagonalize" "180 atoms"
                Expect.equal (solverIn 10 Xc.lda told) "diagonalize" "a given solver"
                Expect.equal (solverIn 10 Xc.pbe0 AtomicOrbitals.defaults) "diagonalize" "a hybrid"
                let fit =
                    AtomicOrbitals.withExchange
                        (Exchange.withPairFit 4 (Some 1e-7) Exchange.defaults)
                        AtomicOrbitals.defaults
                Expect.equal (solverIn 10 Xc.pbe0 fit) "auto" "a pair fit"
            }
            test "what cannot be done is refused before the SCF" {
                let refused keys = rejection (fun () -> Job.plan (jobOf hydrogen (("task", "dos") :: keys)))
                let grid = [ "basis.kind", "grid"; "basis.spacing", "1.2 bohr"; "basis.order", "2" ]
                refused (("dos.kpoints", "[2, 2, 2]") :: grid) |> mentions [ "dos.kpoints"; "bands at other" ]
                refused (("dos.resolution", "0 eV") :: grid) |> mentions [ "dos.resolution" ]
                refused [ "basis.cutoff", "3 Ha"; "dos.resolution", "0.1 eV" ] |> mentions [ "sparse matrices" ]
                let basis = (Job.plan (jobOf diamond inOrbitals)).Basis
                rejection (fun () ->
                    BandStructure.requireRoom
                        Keys.Run.task
                        { basis with Facts = [ "basisFunctions", Value.Number 1e6 ] })
                |> mentions [ "GB"; "task dos" ]
            }
        ]
