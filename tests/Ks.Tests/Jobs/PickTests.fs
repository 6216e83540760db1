/// What Ks picks where a job leaves it open, and what it leaves alone where a job does not.
module internal Tests.PickTests

open System.IO
open Expecto
open Ks

let private says (words: string list) (job: Job) =
    let text = Job.describe job
    for word in words do
        Expect.stringContains text word "the plan"

let private fcc symbol (edge: float<bohr>) = Structure.crystal (Cell.faceCentred edge) [ symbol, (0.0, 0.0, 0.0) ]

let private rockSalt first second (edge: float<bohr>) =
    Structure.crystal (Cell.faceCentred edge) [ first, (0.0, 0.0, 0.0); second, (0.5, 0.5, 0.5) ]

let private magnesia = rockSalt "Mg" "O" 8.0<bohr>

let private shaken =
    Structure.crystal (Cell.faceCentred 10.26<bohr>) [ "Si", (0.0, 0.0, 0.0); "Si", (0.26, 0.25, 0.24) ]

let private quick = [ "accuracy", "low"; "basis.kpoints", "[2, 2, 2]"; "scf.tolerance", "1e-11 Ha" ]

let private tables =
    testList
        "tables"
        [
            test "a bare structure gets ONCV for its functional" {
                jobOf magnesia [] |> says [ "Mg = \"oncv-pbe\""; "accuracy = \"normal\"" ]
                jobOf diamond [ "model.xc", "pbesol" ] |> says [ "oncv-pbesol" ]
                jobOf diamond [ "model.xc", "r2scan" ] |> says [ "oncv-pbe\"" ]
            }
            test "a cutoff, or a count of states that ONCV's valence would change, keeps GTH and says so" {
                jobOf diamond [ "basis.cutoff", "15 Ha" ]
                |> says [ "gth-pbe"; "as basis.cutoff is set"; "\"oncv\"" ]
                jobOf (fcc "Cu" 6.8<bohr>) [ "basis.bands", "9" ] |> says [ "gth-pbe"; "basis.bands counts" ]
                jobOf diamond [ "basis.bands", "9" ] |> says [ "oncv-pbe" ]
                for table in [ "gth"; "oncv" ] do
                    let text = Job.describe (jobOf diamond [ "basis.cutoff", "15 Ha"; "model.pseudo", table ])
                    Expect.isTrue (text.Contains $"{table}-pbe" && not (text.Contains "warning")) text
            }
            test "legacy accuracy has the picks of the first release" {
                jobOf diamond [ "accuracy", "legacy" ]
                |> says [ "gth-pbe"; "basis.cutoff = \"15 Ha\""; "basis.kpoints = [11, 11, 11]" ]
            }
            test "a low cutoff and a lanthanide get their warnings" {
                jobOf magnesia [ "model.pseudo", "oncv"; "basis.cutoff", "15 Ha" ]
                |> says [ "15 Ha is below"; "of O"; "takes 39 Ha" ]
                jobOf (fcc "Gd" 9.5<bohr>) [] |> says [ "Gd has 4f" ]
            }
            test "a checkpoint keeps the table, cutoff and mesh that made it" {
                withFiles [] (fun folder ->
                    let path = Path.Combine(folder, "state.h5")
                    for table in [ "gth"; "oncv" ] do
                        let keys = [ "model.pseudo", table; "basis.cutoff", "6 Ha"; "basis.kpoints", "[2, 2, 1]" ]
                        let first = jobOf shaken keys |> Job.withCheckpoint path |> Job.run
                        let again = jobOf shaken [] |> Job.withRestart path |> Job.run
                        near 1e-8 table (float first.Scf.Energy) (float again.Scf.Energy))
            }
        ]

let private bases =
    testList
        "bases"
        [
            test "the picked cutoff leaves the pressure that it promises, and the Pulay stress is estimated" {
                let solve keys =
                    (Job.run (jobOf magnesia (("basis.kpoints", "[2, 2, 2]") :: ("model.pseudo", "oncv") :: keys))).Scf
                let pressure (result: ScfResult) = -result.Stress.Trace() / 3.0 / float Units.gigapascal
                let complete, poor = pressure (solve [ "basis.cutoff", "60 Ha" ]), solve [ "basis.cutoff", "25 Ha" ]
                near 0.5 "normal" complete (pressure (solve []))
                let basis = poor.Last.Basis
                let estimate = Picks.pulayStress basis.Engines 25.0 (float basis.Box.Volume) basis.Problem
                // The estimate is from free atoms, and the manual promises it within a factor 1.5.
                near (log 1.5) "the estimate" (log (complete - pressure poor)) (log (estimate / float Units.gigapascal))
            }
            test "an insulator gets a coarser mesh than a metal, and a rare gas a finer grid" {
                jobOf diamond [] |> says [ "basis.kpoints = [7, 7, 7]" ]
                jobOf (fcc "K" 10.26<bohr>) [] |> says [ "basis.kpoints = [11, 11, 11]" ]
                jobOf (fcc "Ne" 8.7<bohr>) []
                |> says [ "basis.cutoff = \"32 Ha\""; "basis.densityCutoff = \"256 Ha\"" ]
            }
            test "a crystal that turns out to have no gap ends on the mesh of a metal" {
                let metal = fcc "Si" 7.3<bohr>
                let keys = [ "accuracy", "low"; "scf.tolerance", "1e-10 Ha" ]
                jobOf metal keys |> says [ "basis.kpoints = [7, 7, 7]" ]
                let found = (Job.run (jobOf metal keys)).Scf
                Expect.exists found.Settings _.StartsWith("basis.kpoints = [10, 10, 10]") "the mesh"
                let direct = (Job.run (jobOf metal (("basis.kpoints", "[10, 10, 10]") :: keys))).Scf
                near 1e-9 "energy" (float direct.Energy) (float found.Energy)
            }
            test "a skewed cell gives the same crystal in its own axes" {
                let shear =
                    Mat3.init (fun i j ->
                        if i = j then 1.0
                        elif i > j then 2.0
                        else 0.0)
                let skewed =
                    { shaken with
                        Periodic = Some { Lattice = Mat3.multiply shear shaken.Cell.Value.Lattice }
                    }
                let plain, found = (Job.run (jobOf shaken quick)).Scf, (Job.run (jobOf skewed quick)).Scf
                Expect.exists found.Settings _.StartsWith("basis.reduce = true") "reduced"
                Expect.equal found.Structure skewed "the structure"
                // The two cells put the points of the grid in different places.
                near 2e-5 "energy" (float plain.Energy) (float found.Energy)
                allNear 2e-5 "forces" (plain.Forces.Enumerate()) (found.Forces.Enumerate())
                allNear 5e-7 "stress" (plain.Stress.Enumerate()) (found.Stress.Enumerate())
                near 1e-6 "electrons" 8.0 (Seq.average (Seq.cast<float> found.Density) * float skewed.Cell.Value.Volume)
            }
            test "the mesh of a reduced rhombohedral cell keeps its threefold axis" {
                let cell = Cell.ofLattice (Mat3.init (fun i j -> if i = j then 7.9 else 3.95))
                let atoms = [ for symbol, x in [ "Mg", 0.0; "Ca", 0.5; "O", 0.25; "O", 0.75 ] -> symbol, (x, x, x) ]
                jobOf (Structure.crystal cell atoms) [] |> says [ "basis.reduce = true"; "symmetries = 12" ]
            }
        ]

let private convergence =
    testList
        "convergence"
        [
            test "a perovskite with semicore states converges without stalling" {
                let atoms =
                    [
                        "Sr", (0.0, 0.0, 0.0)
                        "V", (0.5, 0.5, 0.5)
                        "O", (0.5, 0.5, 0.0)
                        "O", (0.5, 0.0, 0.5)
                        "O", (0.0, 0.5, 0.5)
                    ]
                let keys = [ "accuracy", "low"; "basis.kpoints", "[2, 2, 2]"; "scf.maxSteps", "14" ]
                Expect.isTrue
                    (Job.run (jobOf (Structure.crystal (Cell.cubic 7.3<bohr>) atoms) keys)).Converged
                    "converged"
            }
            test "many bands above semicore states are right in single precision" {
                let keys count = [ "model.pseudo", "oncv"; "basis.kpoints", "[2, 2, 2]"; "basis.bands", count ]
                let solve count = (Job.run (jobOf (fcc "Cu" 6.86<bohr>) (keys count))).Scf.Last
                let exact, few = solve "30", solve "14"
                let points = few.Basis.KPoints |> Array.map _.Coordinates
                let found =
                    Results.get
                        Keys.Basis.kind
                        Features.bands
                        few.Evaluation.Results
                        System.Threading.CancellationToken.None
                        26
                        false
                        points
                for levels, (own, _) in Array.zip exact.Evaluation.Bands.Energies[0] found[0] do
                    allNear 1e-4 "levels" levels[..25] own
            }
            test "a scan of volumes starts each SCF from the last ones, and finds the same energies" {
                let options =
                    PlaneWave.defaults
                    |> PlaneWave.withAccuracy Accuracy.low
                    |> PlaneWave.withKPoints (KPoints.mesh (3, 3, 3))
                let basis structure = PlaneWave.discretize options (Model.create Xc.pbe structure)
                let step (provider: ForceProvider) scale =
                    let found = provider.Provide(Crystal.scaled scale diamond)
                    found.Ground.Value, found.Next
                let last =
                    List.mapFold step (ForceProvider.ofScf Scf.defaults (basis diamond)) [ 1.0; 1.01; 1.02; 1.03 ]
                    |> fst
                    |> List.last
                let fresh = Scf.run Scf.defaults (basis last.Structure)
                near 1e-8 "energy" (float fresh.Energy) (float last.Energy)
                Expect.isLessThan last.History.Head.Residual (1e-3 * fresh.History.Head.Residual) "the first error"
            }
        ]

let tests = testList "picks" [ tables; bases; convergence ]
