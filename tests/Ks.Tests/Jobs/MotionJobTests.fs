/// The tasks that move atoms, and the socket client, on real electrons.
module internal Tests.MotionJobTests

open System
open System.IO
open System.Net.Sockets
open System.Text.Json
open Expecto
open Ks
open Ks.Nuclei

let private hydrogen =
    "structure.unit = \"bohr\"\nstructure.atoms = [[\"H\", 0, 0, 0], [\"H\", 0, 0, 1.5]]\nmodel.xc = \"hf\"\nbasis = { kind = \"gaussian\", name = \"sto-3g\" }\n"

let private molecule =
    "structure.unit = \"bohr\"\nstructure.atoms = [[\"O\", 0, 0, 0], [\"H\", 1.5, 1.1, 0], [\"H\", -1.5, 1.1, 0]]\nmodel.forceField = \"spc/f2\"\n"

let private run (text: string) (check: string -> JobResult -> unit) =
    withFiles [ "job.toml", text ] (fun folder -> check folder (Job.run (Job.read (Path.Combine(folder, "job.toml")))))

let private bond (structure: Structure) = Vec3.norm (structure.Atoms[0].Position - structure.Atoms[1].Position)

let private silicon cutoff kpoints =
    Model.create Xc.lda
    >> Model.withSmearing Smearing.none
    >> PlaneWave.discretize (PlaneWave.defaults |> PlaneWave.withCutoff cutoff |> PlaneWave.withKPoints kpoints)

/// Serves a model to a driver on a Unix socket of its own, which `drive` plays with a way to send and a way to receive.
let private served (drive: (string -> byte[] -> unit) -> (int -> byte[]) -> unit) =
    let name = "ks-test-" + Guid.NewGuid().ToString "N"
    use listener = new Socket(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified)
    listener.Bind(UnixDomainSocketEndPoint("/tmp/ipi_" + name))
    listener.Listen 1
    let client =
        Threading.Tasks.Task.Run(fun () ->
            IPi.serve ("unix:" + name) ignore Threading.CancellationToken.None (Water.box 32 1) Water.spcF2)
    using (new NetworkStream(listener.Accept(), true)) (fun stream ->
        drive
            (fun header body ->
                stream.Write(ReadOnlySpan(Array.append (Text.Encoding.ASCII.GetBytes(header.PadRight 12)) body)))
            (new BinaryReader(stream)).ReadBytes)
    client.GetAwaiter().GetResult()

let tests =
    testList
        "moving jobs"
        [
            test "H₂ relaxes to its textbook length, and its frames are written" {
                // Szabo and Ostlund, Modern Quantum Chemistry, §3.5.2.
                run
                    (hydrogen + "task = \"relax\"\natoms.fixed = [1]\nrelax.trajectory = \"path.xyz\"")
                    (fun folder result ->
                        near 1e-3 "bond" 1.346 (bond result.Scf.Structure)
                        Expect.equal
                            (result.Scf.Structure.Atoms[0].Position, result.Scf.Structure.Cell)
                            (Vec3.Zero, None)
                            "a molecule with a fixed atom"
                        Expect.equal
                            (Seq.length (Formats.Frames.read (Path.Combine(folder, "path.xyz"))))
                            (result.Relaxation.Value.Step + 1)
                            "frames")
            }
            test "a table reads alike in every dialect, and a flawed first row is not taken for a title" {
                let read (top: string) (row: string) =
                    withFiles [ "t.csv", top + "\n" + String.replicate 4 (row + "\n") ] (fun folder ->
                        Formats.NumberTable.read (2, 2) "x and y" (Path.Combine(folder, "t.csv")))
                for top in [ "x,y"; "Temperature: 300"; "# x y" ] do
                    for row in [ "-0.5,2"; "-0.5, 2"; "-0,5;2"; "-0,5\t2,0"; "\"-0.5\",\"2\""; "\"-0,5\",\"2\"" ] do
                        Expect.equal (read top row) (Array.create 4 [| -0.5; 2.0 |]) row
                for flawed in [ "(0.8),1"; "NaN,1"; "n/a,1"; "about 0.8,1" ] do
                    rejection (fun () -> read ("x,y\n" + flawed) "0.5,2") |> mentions [ "t.csv:2" ]
            }
            test "a cell relaxes to the minimum of its equation of state, and to a pressure" {
                let provider = ForceProvider.ofScf Scf.defaults (silicon 25.0<hartree> (KPoints.mesh (3, 3, 3)) diamond)
                let relaxed pressure =
                    Relaxation.run (Relaxation.withCell CellFreedom.all pressure Relaxation.defaults) diamond provider
                let free, pressed, state =
                    relaxed 0.0<_>, relaxed (3.0 * Units.gigapascal), EquationOfState.scan 0.05 5 diamond provider
                near 2e-3 "volume" 1.0 (free.Structure.Cell.Value.Volume / state.Volume)
                near 0.03 "pressure" 3.0 (-pressed.Result.Stress[0, 0] / float Units.gigapascal)
            }
            test "extrapolation halves the SCF steps of a trajectory, and changes no force" {
                let basis = silicon 5.0<hartree> (KPoints.shiftedMesh (2, 2, 2) (0.5, 0.5, 0.5))
                let last =
                    Dynamics.steps Dynamics.defaults diamond (ForceProvider.ofScf Scf.defaults (basis diamond))
                    |> Seq.item 8
                let warm, cold = (snd last.Slices[0]).Ground.Value, Scf.run Scf.defaults (basis last.Structure)
                Expect.isLessThanOrEqual (2 * warm.History.Length) cold.History.Length "steps"
                allNear 2e-5 "forces" (cold.Forces.Enumerate()) (warm.Forces.Enumerate())
            }
            test "a radical in a box keeps its spin when it moves" {
                let atom = Structure.create None [ "H", Vec3.Zero ]
                let basis =
                    Model.create Xc.lda atom
                    |> PlaneWave.discretize (PlaneWave.withCutoff 4.0<hartree> PlaneWave.defaults)
                near
                    1e-6
                    "moment"
                    1.0
                    (ForceProvider.evaluate atom (ForceProvider.ofScf Scf.defaults basis)).Scf.Value.Magnetization
            }
            test "dynamics streams frames that the analysis reads, and keeps them when it explodes" {
                run
                    (hydrogen + "task = \"md\"\nmd = { steps = 150, timeStep = \"0.25 fs\", trajectory = \"h.xyz\" }")
                    (fun folder result ->
                        Expect.isTrue result.Converged "finished"
                        let peak (root: JsonElement) =
                            let numbers (key: string) =
                                [
                                    for x in root.GetProperty("spectrum").GetProperty(key).EnumerateArray() ->
                                        x.GetDouble()
                                ]
                            fst (List.maxBy snd (List.zip (numbers "frequencies") (numbers "density")))
                        let own = FileAnalysis.run "trajectory" [ "skip", "30" ] (Path.Combine(folder, "h.xyz"))
                        near
                            1e-9
                            "the same spectrum"
                            (peak (JsonDocument.Parse(result.ToJson()).RootElement.GetProperty "md"))
                            (peak (JsonDocument.Parse(own.ToJson()).RootElement)))
                run
                    (hydrogen + "task = \"md\"\nmd = { timeStep = \"4 fs\", trajectory = \"h.xyz\" }")
                    (fun folder result ->
                        Expect.exists result.Warnings _.Contains("exploded") "the cause"
                        Expect.equal
                            (Seq.length (Formats.Frames.read (Path.Combine(folder, "h.xyz"))))
                            (result.Dynamics.Value.Step + 1)
                            "frames")
            }
            test "a path integral of H₂ has more than the classical kinetic energy" {
                run
                    (hydrogen
                     + "task = \"pimd\"\npimd = { steps = 40, beads = 4, temperature = \"1000 K\", stride = 8, distances = [\"0.2 bohr\"] }")
                    (fun _ result ->
                        let found, warmth = result.Paths.Value, 1000.0 * float Units.boltzmann
                        Expect.isGreaterThan found.Kinetic.Mean (1.5 * warmth) "kinetic energy"
                        Expect.isLessThan
                            (snd found.EndToEnd.Head).Mean
                            (Estimators.free (1.008 * Units.dalton) warmth 0.2)
                            "ñ")
            }
            test "every estimator of a job gives the same end-to-end distribution" {
                let by (keys: string) =
                    let found = ref []
                    run
                        (molecule
                         + "task = \"pimd\"\n[pimd]\nsteps = 3000\nbeads = 8\ntemperature = \"1500 K\"\ncoupling = \"5 fs\"\n"
                         + "distances = [\"0.15 bohr\"]\ndirection = [1, 1, 0]\nelement = \"O\"\n"
                         + keys)
                        (fun _ result -> found.Value <- result.EndToEnd)
                    (snd found.Value.Head).Mean
                let usual = by ""
                for name in [ "staged"; "integrated" ] do
                    near 0.02 name 1.0 (by $"estimator = \"{name}\"" / usual)
                let refused keys =
                    rejection (fun () -> run (molecule + "task = \"pimd\"\n" + keys) (fun _ _ -> ()))
                refused "pimd = { estimator = \"staged\", distances = [\"0.1 bohr\"] }"
                |> mentions [ "job.toml:5"; "pimd.direction" ]
                refused "pimd = { estimator = \"bosons\", distances = [\"0.1 bohr\"] }" |> mentions [ "alike" ]
            }
            test "a lone boson has the end-to-end distribution of a free atom" {
                run
                    ("structure.unit = \"bohr\"\nstructure.atoms = [[\"He\", 0, 0, 0]]\nmodel.xc = \"hf\"\nbasis = { kind = \"gaussian\", name = \"sto-3g\" }\ntask = \"pimd\"\n"
                     + "atoms.masses.He = 4\npimd = { estimator = \"bosons\", steps = 5, beads = 2, temperature = \"4 K\", distances = [\"1 bohr\"] }")
                    (fun _ result ->
                        near
                            1e-6
                            "ñ"
                            (Estimators.free (4.0 * Units.dalton) (4.0 * float Units.boltzmann) 1.0)
                            (snd result.EndToEnd.Head).Mean)
            }
            test "a job on a force field relaxes water to the model's own shape, and has no keys for electrons" {
                run (molecule + "task = \"relax\"\nrelax.force = \"1e-7 Ha/bohr\"") (fun _ result ->
                    near 1e-5 "bond" (float Units.angstrom) (bond result.Scf.Structure)
                    Expect.isFalse (result.Summary.Contains "Fermi") "no Fermi level"
                    near
                        1e-10
                        "energy"
                        0.0
                        (JsonDocument
                            .Parse(result.ToJson())
                            .RootElement.GetProperty("energy")
                            .GetProperty("total")
                            .GetDouble()))
                let refused keys = rejection (fun () -> run (molecule + keys) (fun _ _ -> ()))
                refused "basis.cutoff = \"10 Ha\"" |> mentions [ "job.toml:4"; "force field" ]
                refused "task = \"bands\"" |> mentions [ "plane waves" ]
            }
            test "pw.x's relaxations become keys, and slips are named" {
                let input control position =
                    $"&control calculation = {control} /\n&system ibrav = 2, celldm(1) = 10, nat = 1, ntyp = 1, ecutwfc = 9 /\n&cell press = 20, cell_dofree = '2Dxy' /\n"
                    + $"ATOMIC_SPECIES\nSi 28 Si.upf\nATOMIC_POSITIONS\nSi 0 0 0 {position}\n"
                let keys text =
                    Formats.Pw.PwInput.read (Formats.TextFile.ofString "pw.in" text)
                    |> List.map (fun entry -> $"{entry.Key} = {Value.show entry.Value}")
                for key in
                    [
                        "task = \"relax\""
                        "relax.cell = \"ax ay bx by\""
                        "relax.pressure = \"20 kbar\""
                        "atoms.fixed = [[1, \"xz\"]]"
                        "relax.force = \"0.001 Ry/bohr\""
                    ] do
                    Expect.contains (keys (input "'vc-relax'" "0 1 0")) key "key"
                rejection (fun () -> keys (input "'md'" "")) |> mentions [ "pw.in:1"; "'md'" ]
                let refused extra = rejection (fun () -> run (hydrogen + extra) (fun _ _ -> ()))
                refused "task = \"relax\"\natoms.fixed = [3]" |> mentions [ "job.toml:6"; "from 1 to 2" ]
                refused "task = \"pimd\"\npimd.timeStep = \"-1 fs\"" |> mentions [ "job.toml:6"; "time step" ]
                refused "task = \"md\"\nmd.trajectory = \"job.toml\"" |> mentions [ "would be lost" ]
            }
            test "a driver gets its forces over a socket, and may hang up at any point" {
                let moved, bytes =
                    MotionTests.shaken (Random 1) 0.1 (Water.box 32 1),
                    Array.collect (fun (x: float) -> BitConverter.GetBytes x)
                let cell, expected = bytes (entriesOf moved.Periodic.Value.Lattice), Water.spcF2.Provide moved
                let positions =
                    Array.concat
                        [
                            cell
                            cell
                            BitConverter.GetBytes 96
                            bytes (Vec3.flatten (moved.Atoms |> Array.map _.Position))
                        ]
                let whole =
                    served (fun send receive ->
                        let says (word: string) =
                            Expect.equal (Text.Encoding.ASCII.GetString(receive 12).Trim()) word "the answer"
                        send "STATUS" [||]
                        says "READY"
                        send "POSDATA" positions
                        send "STATUS" [||]
                        says "HAVEDATA"
                        send "GETFORCE" [||]
                        says "FORCEREADY"
                        Expect.equal
                            (receive (12 + 24 * 96 + 76)).[.. 11 + 24 * 96]
                            (Array.concat
                                [
                                    bytes [| expected.TotalEnergy |]
                                    BitConverter.GetBytes 96
                                    bytes (Vec3.flatten expected.AtomForces)
                                ])
                            "forces")
                Expect.equal (whole.Steps, whole.Failure) (1, None) "a clean end"
                Expect.equal
                    (served (fun send _ -> send "POSDATA" positions[..200])).Failure
                    (Some "Step 1: The driver hung up within a message.")
                    "a dropped socket"
                // A cell filter strains the cell along the virial, which this model lacks.
                let filtered =
                    served (fun send receive ->
                        send "POSDATA" positions
                        send "GETFORCE" [||]
                        let answer = receive (24 + 24 * 96 + 76)
                        let virial =
                            Mat3.init (fun i j -> BitConverter.ToDouble(answer, 24 + 24 * 96 + 8 * (3 * i + j)))
                        let strain = Mat3.diagonal 1.0 + (1e-3 / abs virial.A.X) * virial
                        let strained =
                            bytes (entriesOf (Mat3.transpose (Mat3.multiply moved.Periodic.Value.Lattice strain)))
                        send "POSDATA" (Array.append strained positions[72..]))
                Expect.stringContains filtered.Failure.Value "has no stress" "a cell filter"
                rejection (fun () -> IPi.connector "nowhere") |> mentions [ "unix:NAME or HOST:PORT" ]
            }
        ]
