/// DFT+U in whole runs. `TermTests` has its derivatives.
module internal Tests.HubbardTests

open System.IO
open System.Text.Json
open Expecto
open Ks

let private coarse =
    [
        "model.xc", "lda"
        "basis.cutoff", "5 Ha"
        "basis.kpoints", "[2, 2, 2]"
        "scf.tolerance", "1e-13 Ha"
    ]

let private withU (u: float) = "model.hubbard", $"{{ Si = '{u} Ha' }}"

let private run structure keys = (Job.run (jobOf structure (coarse @ keys))).Scf

let private numbers (result: ScfResult) =
    [
        for shell in result.Hubbard do
            for matrix in shell.Matrices do
                yield! matrix.Enumerate()
    ]

/// Three atoms around a screw axis, which turns the orbitals of one into those of the next.
let private helix =
    Structure.crystal
        (Cell.ofLattice
            {
                A = Vec3.create 7.0 0.0 0.0
                B = Vec3.create -3.5 (3.5 * sqrt 3.0) 0.0
                C = Vec3.create 0.0 0.0 8.5
            })
        [ "Ti", (0.27, 0.0, 0.0); "Ti", (0.0, 0.27, 1.0 / 3.0); "Ti", (-0.27, -0.27, 2.0 / 3.0) ]

let tests =
    testList
        "Hubbard"
        [
            test "the energy's slope by U is that of Dudarev's formula, from the reported occupations" {
                let found = run diamond [ withU 0.1 ]
                let penalty =
                    found.Hubbard |> List.sumBy (fun shell -> let n = shell.Matrices.Head in (n - n * n).Trace())
                near 1e-9 "energy" (0.1 * penalty) (float (List.find (fst >> (=) "hubbard") found.EnergyParts |> snd))
                near
                    2e-6
                    "slope"
                    penalty
                    (float ((run diamond [ withU 0.101 ]).Energy - (run diamond [ withU 0.099 ]).Energy) / 0.002)
                near 1e-10 "no U" (float (run diamond []).Energy) (float (run diamond [ withU 0.0 ]).Energy)
                Expect.equal [ for shell in found.Hubbard -> shell.Atom, shell.Shell ] [ 0, "3p"; 1, "3p" ] "the shells"
            }
            test "symmetry changes nothing in d shells with spin" {
                let keys =
                    [
                        "model.hubbard", "{ Ti = '2 eV' }"
                        "model.pseudo", "gth-lda-q4"
                        "model.temperature", "0.03 Ha"
                        "model.magnetization", "1"
                        "basis.kpoints", "[1, 1, 2]"
                        "basis.fftGrid", "[24, 24, 24]"
                    ]
                let reduced, whole = run helix keys, run helix (("basis.symmetry", "false") :: keys)
                near 1e-9 "energy" (float whole.Energy) (float reduced.Energy)
                allNear 1e-5 "occupations" (numbers whole) (numbers reduced)
                allNear 2e-6 "forces" (whole.Forces.Enumerate()) (reduced.Forces.Enumerate())
                allNear 1e-7 "stress" (whole.Stress.Enumerate()) (reduced.Stress.Enumerate())
            }
            test "a checkpoint keeps the occupations, and starts a run with or without U" {
                withFiles [] (fun folder ->
                    let path, job = Path.Combine(folder, "state.h5"), fun keys -> jobOf diamond (coarse @ keys)
                    let first = (Job.run (Job.withCheckpoint path (job [ withU 0.2 ]))).Scf
                    let again = (Job.run (Job.withRestart path (job [ withU 0.2 ]))).Scf
                    Expect.isLessThanOrEqual again.History.Length 2 "steps"
                    allNear 1e-6 "occupations" (numbers first) (numbers again)
                    near
                        1e-10
                        "without U"
                        (float (run diamond []).Energy)
                        (float (Job.run (Job.withRestart path (job []))).Scf.Energy))
            }
            test "the pipeline equals the job, whose result has the matrices" {
                let piped =
                    Model.create Xc.lda diamond
                    |> Model.withHubbard (Hubbard.create [ "Si", 0.1<hartree> ] |> Hubbard.withAtomicProjectors)
                    |> PlaneWave.discretize (
                        PlaneWave.defaults
                        |> PlaneWave.withCutoff 5.0<hartree>
                        |> PlaneWave.withKPoints (KPoints.mesh (2, 2, 2))
                    )
                    |> Scf.run Scf.defaults
                let result = Job.run (jobOf diamond (coarse @ [ withU 0.1; "hubbard.projectors", "atomic" ]))
                near 1e-8 "energy" (float piped.Energy) (float result.Scf.Energy)
                let shell = JsonDocument.Parse(result.ToJson()).RootElement.GetProperty("hubbard")[1]
                near
                    1e-4
                    "an occupation"
                    piped.Hubbard[1].Matrices.Head[2, 2]
                    (shell.GetProperty("occupations").[0].[2].[2].GetDouble())
                Expect.equal (shell.GetProperty("atom").GetInt32()) 2 "the atom"
            }
            test "bad input is refused" {
                for keys, words in
                    [
                        [ "model.hubbard", "{ Si-3d = '4 eV' }" ], [ "no 3d orbital"; "3p" ]
                        [ "model.hubbard", "{ Si = 4 }" ], [ "no unit" ]
                        [ "model.hubbard", "{ Si = '-4 eV' }" ], [ "0 to 50 eV" ]
                        [ "model.hubbard", "{ Sx = '4 eV' }" ], [ "Did you mean 'Si'" ]
                        [ "model.hubbard", "4 eV" ], [ "a table by label" ]
                        [ withU 0.1; "task", "phonons"; "phonons.method", "dfpt" ], [ "'hubbard'"; "frozen" ]
                        [ withU 0.1; "task", "gw"; "basis.kpoints", "[1, 1, 1]" ], [ "hubbard" ]
                    ] do
                    rejection (fun () -> Job.plan (jobOf diamond (coarse @ keys))) |> mentions words
            }
        ]
