namespace Ks

open Ks.Formats
open Ks.Jobs
open Ks.Reports

/// A calculation as a job file describes it: a structure and any keys that differ from their defaults.
[<NoComparison; ReferenceEquality>]
type Job = internal { Origin: Place; Given: Structure option; Entries: Entry list }

/// The result of a job.
[<NoComparison; ReferenceEquality>]
type JobResult =
    internal
        {
            Outcome: Outcome
        }

    /// The ground state.
    member this.Scf: ScfResult = this.Outcome.Result

    /// For each atom in `output.pulay`, counted from 0: the central difference of the energy, minus the force.
    member this.Pulay: (int * MathNet.Numerics.LinearAlgebra.Vector<float>) list =
        [ for atom, force in this.Outcome.Pulay -> atom, MathNet.Numerics.LinearAlgebra.CreateVector.Dense(Vec3.toArray force) ]

    /// The result as `ks run` prints it.
    member this.Summary: string = Summary.ofOutcome this.Outcome

    /// The result as `ks run --json` writes it.
    member this.ToJson() : string = ResultFile.write this.Outcome

    override this.ToString() : string = this.Summary

/// Reads, changes and runs jobs, as the `ks` command does.
[<RequireQualifiedAccess>]
module Job =
    let internal parse (file: TextFile) : Job =
        let looksLikeToml () = file.Content.Contains "structure" && file.Content.Contains '='
        let entries =
            match StructureFile.tryBare file with
            | Some structure -> structure
            | None when (StructureFile.plainName file).EndsWith ".toml" -> Toml.read file
            | None when Pw.PwInput.recognizes file -> Pw.PwInput.read file
            | None when looksLikeToml () -> Toml.read file
            | None ->
                Input.rejectAt
                    file.Place
                    "This is not an input that Ks reads."
                    "Give a TOML job, a pw.x input, an XYZ file or a POSCAR."
        { Origin = file.Place; Given = None; Entries = entries }

    /// The job in a TOML file, a pw.x input or a bare structure file.
    let read (path: string) : Job = parse (TextFile.read path)

    /// The job that computes a structure with every default.
    let ofStructure (structure: Structure) : Job =
        { Origin = { Source = "job"; Line = None }; Given = Some structure; Entries = [] }

    let private replace (key: string) (fresh: Entry list) (job: Job) : Job =
        let setsFile = fresh |> List.exists (fun entry -> entry.Key = "structure.file")
        let replaced = if setsFile then "structure" else key
        // pw.x gives a mesh and its shift on one line, and a new mesh replaces both.
        let meshPlace =
            Keys.tryFind job.Entries "basis.kpoints"
            |> Option.filter (fun _ -> key = "basis.kpoints")
            |> Option.map _.Place
        let isReplaced (entry: Entry) =
            Entry.isUnder replaced entry || (entry.Key = "basis.kshift" && Some entry.Place = meshPlace)
        let kept = job.Entries |> List.filter (isReplaced >> not)
        { job with
            Entries = kept @ fresh
            Given =
                if Entry.isUnder "structure" (Entry.create job.Origin key Value.Nothing) then
                    None
                else
                    job.Given
        }

    let internal setValue (source: string) (key: string) (value: Value) (job: Job) : Job =
        replace key [ Entry.create { Source = source; Line = None } key value ] job

    let internal ofDot (edges: float seq) (electrons: float) (frequency: float) : Job =
        { Origin = { Source = "job"; Line = None }; Given = None; Entries = [] }
        |> setValue "edges" "dot.size" (Value.List [ for edge in edges -> Value.quantity edge "bohr" ])
        |> setValue "electrons" "dot.electrons" (Value.Number electrons)
        |> setValue "frequency" "dot.frequency" (Value.quantity frequency "Ha")

    /// Overrides a key, as `--set` does. The value is TOML, or else a bare string: `Job.set "basis.cutoff" "30 Ry"`.
    let set (key: string) (value: string) (job: Job) : Job =
        replace (key.Trim()) (Toml.assignment { Source = $"--set {key.Trim()}"; Line = None } (key.Trim()) value) job

    let internal plan (job: Job) : Plan =
        let entries = job.Entries
        Input.locating (Entry.placeOf job.Origin entries) (fun () ->
            let structure () =
                job.Given |> Option.defaultWith (fun () -> StructureFile.ofEntries job.Origin entries)
            let discretize, seconds = Timing.measure (fun () -> Method.read entries structure)
            let options, wantsStress =
                Interpret.scf entries, Keys.tryFind entries "output.stress" |> Option.exists Decode.flag
            let discretization = discretize ()
            let atom (item: Entry) =
                let number, count = Decode.integer item, discretization.Problem.Valences.Length
                if number >= 1 && number <= count then number - 1 else Decode.expected item $"numbers of atoms from 1 to {count}"
            let pulayAtoms =
                [ for entry in Option.toList (Keys.tryFind entries "output.pulay") do yield! Array.map atom (Decode.items "a list of atoms, as in [1, 5]" entry) ]
            let explain (setting: Setting) =
                if setting.Key = "model.xc" && (Keys.tryFind entries "model.xc").IsNone then
                    { setting with Reason = Some "that of the pseudopotentials" }
                else
                    setting
            let settings =
                [
                    Setting.given "task" (Value.Text "scf")
                    Setting.given "threads" (Value.Number(float discretization.Engines.Threads))
                    yield! List.map explain discretization.Choices
                    for entry in
                        List.choose
                            (Keys.tryFind entries)
                            [ "dot.frequency"; "solver.accuracy"; "solver.poles"; "solver.ordering"; "output.pulay" ] do
                        Setting.given entry.Key entry.Value
                    yield! Scf.settings options
                    Setting.given "output.stress" (Value.Flag wantsStress)
                ]
            {
                Basis = discretization
                Options = options
                WantsStress = wantsStress
                PulayAtoms = pulayAtoms
                Settings = settings
                ReadSeconds = seconds
                Locate = Entry.placeOf job.Origin entries
            })

    let internal execute (adjust: ScfOptions -> ScfOptions) (plan: Plan) : JobResult =
        let result, iterating =
            Timing.measure (fun () -> Input.locating plan.Locate (fun () -> Scf.run (adjust plan.Options) plan.Basis))
        let _, forForces = Timing.measure (fun () -> result.Energy, result.Forces)
        let forStress =
            if plan.WantsStress then
                [ "stress", snd (Timing.measure (fun () -> result.Stress)) ]
            else
                []
        plan.Basis.Engines.Release()
        let pulayOn (atom: int) =
            let provider = ForceProvider.ofResult (adjust plan.Options) result
            atom, ForceProvider.slope atom result.Structure provider - result.Last.Evaluation.Observables.Forces.Value[atom]
        let pulay, forPulay = Timing.measure (fun () -> Input.locating plan.Locate (fun () -> List.map pulayOn plan.PulayAtoms))
        let extras = forStress @ (if pulay.IsEmpty then [] else [ "pulay", forPulay ])
        let total = plan.ReadSeconds + plan.Basis.SetupSeconds + iterating + forForces + List.sumBy snd extras
        let seconds =
            [
                "input", plan.ReadSeconds
                yield! result.Last.Phases
                "forces", forForces
                yield! extras
                "total", total
            ]
        { Outcome = { Plan = plan; Result = result; Pulay = pulay; Seconds = seconds } }

    /// Runs the job with its SCF options changed, for example by `Scf.withObserver` or `Scf.withCancellation`.
    let runWith (adjust: ScfOptions -> ScfOptions) (job: Job) : JobResult = execute adjust (plan job)

    /// Runs the job.
    let run (job: Job) : JobResult = runWith id job
