module internal Tests.JobTests

open System.Globalization
open System.IO
open System.Text.Json
open Expecto
open Ks

let private withJob name text (body: Job -> 'T) =
    withFiles [ name, text; "Si.gth", Samples.gth; "C.gth", Peers.GthWriter.text "pbe" "C" None ] (fun folder ->
        body (Job.read (Path.Combine(folder, name))))

let private energyOf (job: Job) = float (Job.run job).Scf.Energy

let private running =
    testList
        "running"
        [
            test "a TOML job, a pw.x input and the pipeline give one energy" {
                let direct =
                    Model.create Xc.lda diamond
                    |> Model.withSmearing Smearing.none
                    |> PlaneWave.discretize (
                        PlaneWave.defaults
                        |> PlaneWave.withCutoff 5.0<hartree>
                        |> PlaneWave.withKPoints (KPoints.mesh (2, 2, 2))
                    )
                    |> Scf.run Scf.defaults
                near 2e-9 "TOML" (float direct.Energy) (withJob "si.toml" Samples.toml energyOf)
                near 2e-9 "pw.x" (float direct.Energy) (withJob "pw.in" Samples.pwInput energyOf)
            }
            test "the settings of a result, run as a job, give that result" {
                let first =
                    Job.ofStructure diamond
                    |> Job.set "basis.cutoff" "100 eV"
                    |> Job.set "basis" "{ cutoff = '110 eV', kpoints = [2, 2, 1] }"
                    |> Job.run
                let job =
                    Samples.toml
                        .Substring(0, Samples.toml.IndexOf "[model]")
                        .Insert(0, String.concat "\n" first.Scf.Settings + "\n")
                near 1e-12 "energy" (float first.Scf.Energy) (withJob "again.toml" job energyOf)
            }
            test "the JSON result has the documented keys, whatever the locale" {
                let before = CultureInfo.CurrentCulture
                CultureInfo.CurrentCulture <-
                    CultureInfo("", NumberFormat = NumberFormatInfo(NumberDecimalSeparator = ",", NegativeSign = "−"))
                let result =
                    try
                        withJob
                            "si.toml"
                            Samples.toml
                            (Job.set "output.stress" "true" >> Job.run >> fun outcome -> outcome, outcome.ToJson())
                    finally
                        CultureInfo.CurrentCulture <- before
                let json = JsonDocument.Parse(snd result).RootElement
                let at (path: string) =
                    path.Split '.' |> Array.fold (fun (node: JsonElement) key -> node.GetProperty key) json
                let parts =
                    [ "kinetic"; "local"; "nonlocal"; "hartree"; "xc"; "ewald"; "entropy" ]
                    |> List.sumBy (fun part -> (at $"energy.{part}").GetDouble())
                near 1e-12 "parts" ((at "energy.total").GetDouble()) parts
                Expect.equal ((at "energy.total").GetDouble()) (float (fst result).Scf.Energy) "the total"
                Expect.equal
                    ((at "formatVersion").GetInt32(),
                     (at "converged").GetBoolean(),
                     (at "settings.basis.cutoff").GetString())
                    (1, true, "5 Ha")
                    "the header"
                Expect.equal
                    [
                        for key in [ "forces"; "stress"; "eigenvalues"; "structure.positions"; "history" ] ->
                            (at key).GetArrayLength()
                    ]
                    [ 2; 3; 1; 2; (at "scfSteps").GetInt32() ]
                    "lengths"
                Expect.all
                    [ "bandGap"; "fermiLevel"; "seconds.total"; "seconds.orbitals" ]
                    (fun key -> (at key).GetDouble() > 0.0)
                    "positive numbers"
            }
            test "a folder of pseudopotentials gives the files and their functional" {
                withJob "si.toml" (Samples.toml.Replace("xc = \"lda\"", "pseudo = \".\"")) (fun job ->
                    let problem = (Job.plan job).Basis.Problem
                    Expect.equal
                        (problem.Xc.Name, Path.GetFileName problem.Species[0].Pseudo.Source)
                        ("lda", "Si.gth")
                        "the choice")
            }
        ]

let private badInput =
    let refused name (sample: string) (before: string, after: string) (line: int) words =
        test ($"{name}: {after}".ReplaceLineEndings(" ").Replace('.', '_')) {
            let error = rejection (fun () -> withJob name (sample.Replace(before, after)) Job.plan)
            Expect.equal
                (error.File |> Option.map (fun path -> Path.GetFileName path), error.Line)
                (Some name, Some line)
                error.Message
            mentions words error
        }
    let toml, pw = refused "si.toml" Samples.toml, refused "pw.in" Samples.pwInput
    let system setting = pw ("ecutwfc = 10", "ecutwfc = 10, " + setting) 6
    testList
        "bad input names its line, cause and remedy"
        [
            toml ("cutoff", "cutof") 12 [ "'basis.cutof'"; "Did you mean 'basis.cutoff'?" ]
            toml ("xc =", "kpoints =") 9 [ "Did you mean 'basis.kpoints'?" ]
            toml ("\"10 Ry\"", "10") 12 [ "no unit"; "\"10 Ry\"" ]
            toml ("\"10 Ry\"", "\"10 Rz\"") 12 [ "'Rz'"; "Ry, Ha, eV" ]
            toml ("\"10 Ry\"", "10 Ry") 12 [ "not valid TOML"; "quotes" ]
            toml ("\"10 Ry\"", "\"-10 Ry\"") 12 [ "positive" ]
            toml ("\"10 Ry\"", "\"0.1 Ry\"") 12 [ "plane waves"; "Raise the cutoff" ]
            toml ("\"10 Ry\"", "\"1e6 Ry\"") 12 [ "GB of memory"; "Lower the cutoffs" ]
            toml ("[2, 2, 2]", "[2000, 2000, 2000]") 13 [ "GB of memory" ]
            toml ("[2, 2, 2]", "[2, 2]") 13 [ "three whole numbers" ]
            toml ("unit = \"10.26 bohr\"", "# no unit") 3 [ "no unit"; "structure.unit" ]
            toml ("0.25, 0.25, 0.25", "1, 0.5, 0.5") 6 [ "overlap" ]
            toml ("[0.5, 0.5, 0]", "[0.5, 0.5, 1]") 3 [ "singular" ]
            toml ("[\"Si\", 0.25", "[\"Sx\", 0.25") 6 [ "not an element" ]
            toml ("[\"Si\", 0.25", "[\"Al\", 0.25") 10 [ "7 electrons"; "smearing" ]
            toml ("\"lda\"", "\"m06\"") 9 [ "not supported"; "pbe" ]
            toml ("xc = \"lda\"", "charge = 9") 9 [ "Lower the charge" ]
            toml ("xc = \"lda\"", "pseudo = { Si = \"Si.upf\" }") 9 [ "Si.upf"; "does not exist" ]
            toml ("xc = \"lda\"", "pseudo = { Si = \"C.gth\" }") 9 [ "is for C" ]
            toml ("xc = \"lda\"", "pseudo = { C = \"C.gth\" }") 9 [ "for Si is missing" ]
            pw ("ecutwfc", "ecutwf") 6 [ "Did you mean 'ecutwfc'?" ]
            pw ("'scf'", "'vc-md'") 2 [ "calculation"; "does not support" ]
            pw ("Si.gth", "Si.pbe.UPF") 12 [ "does not exist" ]
            pw ("0.25 0.25 0.25", "0.5 0.5 0.0") 15 [ "overlap" ]
            pw ("Si 0.25", "Ge 0.25") 15 [ "ATOMIC_SPECIES" ]
            pw ("nat = 2", "nat = 3") 13 [ "nat" ]
            pw ("nat = 2", "nat = 1") 15 [ "more atoms" ]
            pw ("ibrav = 2", "ibrav = 4") 5 [ "singular" ]
            pw ("1.d-9\n/", "1.d-9") 8 [ "does not end" ]
            for setting in
                [
                    "noncolin = .TRUE."
                    "vdw_corr = 'ts-vdw'"
                    "assume_isolated = 'esm'"
                    "qcutz = 150"
                    "nspin = 4"
                    "occupations = 'tetrahedra'"
                ] do
                system setting [ setting.Split(' ')[0]; "support" ]
            system "input_dft = 'vdw-df'" [ "'vdw-df'"; "not supported" ]
            system "occupations = 'smearing'" [ "degauss" ]
            system "nbnd = 3" [ "too few" ]
            system "ecutrho = 30" [ "four times" ]
            system "nspin = 2" [ "zero temperature" ]
            test "a setting that is off, or cannot change the result, is accepted" {
                let text =
                    Samples.pwInput.Replace(
                        "ecutwfc = 10",
                        "ecutwfc = 10, lda_plus_u = F, Hubbard_U(1) = 4, vdw_corr = 'none', ecutrho = 40"
                    )
                    + "&ions\n ion_dynamics = 'bfgs' /\n"
                Expect.equal (withJob "pw.in" text Job.plan).Basis.KPoints.Length 3 "k-points"
            }
            test "a new mesh replaces the shift of a pw_x input" {
                let shifted = Samples.pwInput.Replace("2 2 2 0 0 0", "2 2 2 1 1 1")
                Expect.equal
                    (withJob "pw.in" shifted (Job.set "basis.kpoints" "[1,1,1]" >> Job.plan))
                        .Basis.KPoints[0].Coordinates
                    Vec3.Zero
                    "Γ"
            }
            test "an override is blamed, not the file" {
                rejection (fun () -> withJob "si.toml" Samples.toml (Job.set "basis.cutoff" "30" >> Job.plan))
                |> mentions [ "--set basis.cutoff:"; "no unit" ]
            }
        ]

let tests = testList "jobs" [ running; badInput ]
