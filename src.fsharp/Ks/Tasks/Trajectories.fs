/// What the tasks md and pimd share: their keys, the steps and the report.
module internal Ks.Tasks.Trajectories

open System.IO
open Ks
open Ks.Formats
open Ks.Jobs
open Ks.Nuclei
open Ks.Reports

/// The keys that both tables have.
[<NoComparison; NoEquality>]
type Run =
    {
        Table: Table
        StepsKey: Key
        Start: Structure
        Options: DynamicsOptions
        Steps: int
        Skipped: int
        Stride: int
        Path: string option
    }

/// A twentieth of the period of the lightest atom on a stiff bond, in round femtoseconds.
let private usualStep (masses: float[]) : float =
    max 0.25 (0.25 * floor (2.0 * sqrt (Array.min masses / Units.dalton))) |> min 2.0

let readRun (inputs: Inputs) (table: Table, keys: Keys.TrajectoryKeys) (usualBath: string) : Run * Setting list =
    let given, structure = inputs.Given, inputs.Ground.Problem.Structure
    // The library's errors name the keys of md.
    let apply
        (pick: Keys.TrajectoryKeys -> Key<'V>)
        (change: 'V -> DynamicsOptions -> DynamicsOptions)
        (options: DynamicsOptions)
        =
        Input.renaming (pick Keys.Md.shared) (pick keys) (fun () -> Given.apply given (pick keys) change options)
    let weighed =
        ByLabel.masses given structure
        |> List.fold
            (fun options (label, mass) -> Dynamics.withMass label mass options)
            { Dynamics.defaults with Pinned = Relax.held inputs }
    let step = usualStep (Integrator.masses weighed structure)
    let coupled (bath: float<atomicTime> -> Thermostat) () =
        Input.renaming Keys.Md.shared.Coupling keys.Coupling (fun () -> bath (given.Value keys.Coupling))
    let baths =
        [
            "none", (fun () -> Thermostat.none)
            "langevin", coupled Thermostat.langevin
            "nose-hoover", coupled Thermostat.noseHoover
        ]
    let bath = given.TryChoose(keys.Thermostat, "thermostat", baths) |> Option.defaultValue (Map(baths)[usualBath])
    let count (key: Key<int>) (least: int) =
        given.Entry key
        |> Option.map (fun entry ->
            if key.Decode entry >= least then
                key.Decode entry
            else
                Decode.expected entry $"{least} or more")
    let steps = defaultArg (count keys.Steps 1) keys.Steps.Default
    let run =
        {
            Table = table
            StepsKey = keys.Steps
            Start = structure
            Options =
                weighed
                |> Dynamics.withTimeStep (step * Units.femtosecond)
                |> apply _.TimeStep Dynamics.withTimeStep
                |> apply _.Temperature Dynamics.withTemperature
                |> apply _.Seed Dynamics.withSeed
                |> Dynamics.withThermostat (bath ())
            Steps = steps
            Skipped = defaultArg (count keys.Equilibration 0) (steps / 5)
            Stride = defaultArg (count keys.Stride 1) keys.Stride.Default
            Path = Task.outputPath inputs keys.Trajectory
        }
    if run.Skipped >= steps then
        Input.reject keys.Equilibration $"All {steps} steps would be skipped." "Skip fewer, or take more."
    run,
    Relax.atomSettings inputs
    @ Task.echo
        inputs
        table
        [
            Setting.usual keys.Steps
            Setting.given keys.Equilibration (Value.Number(float run.Skipped))
            Setting.given keys.TimeStep (Value.quantity step "fs")
            Setting.usual keys.Temperature
            Setting.given keys.Thermostat (Value.Text usualBath)
        ]

/// Time, potential, conserved energy and temperature at about 2000 steps, and the SCF steps of all.
[<NoComparison; NoEquality>]
type Log =
    {
        Rows: ResizeArray<float[]>
        Effort: Blocking
        /// The step that a checkpoint had reached, whose averages are already taken; or -1.
        Resumed: int
        /// The ground state that the task began with, and its provider.
        Origin: ScfResult * ForceProvider
    }

/// Empties the file of frames, keeping a copy of any, or cuts it back to where it was at the checkpoint.
let private rewind (earlier: CheckpointData) (path: string) : unit =
    if
        earlier.ContainsKey "trajectoryBytes"
        && CheckpointData.words earlier "trajectory" = Path.GetFileName path
    then
        let length = int64 (CheckpointData.reals earlier "trajectoryBytes").[0]
        if Numerics.Ranks.writes () && not (File.Exists path && FileInfo(path).Length >= length) then
            Input.rejectAt
                { Source = path; Line = None }
                "The trajectory lacks frames that were written before the checkpoint."
                "Restore the file, or give the later frames another name."
        TextFile.writing path (fun () -> using (File.OpenWrite path) (fun stream -> stream.SetLength length))
    else
        TextFile.restart path

/// The file of frames as a checkpoint knows it. The frames reach the disk before the checkpoint does.
let private framesSoFar (path: string) : (string * Stored) list =
    [
        if Numerics.Ranks.writes () then
            use stream = new FileStream(path, FileMode.Open, FileAccess.Write, FileShare.ReadWrite)
            stream.Flush true
            "trajectory", Stored.Words(Path.GetFileName path)
            "trajectoryBytes", Stored.Reals [| float stream.Length |]
    ]

/// The steps of a run, each reported and written as it passes. Once the caller has added it to `sums`, it is a safe point.
let trajectory
    (run: Run)
    (context: TaskContext)
    (result: ScfResult)
    (sums: (string * IRunning) list)
    : DynamicsStep seq * Log =
    let earlier, write, femtosecond = context.Journal.Earlier, Relax.frameWriter run.Path, float Units.femtosecond
    let mechanics, provider = Integrator.mechanics run.Options run.Start, Task.provider context result
    let saved = if earlier.IsEmpty then None else Some(SavedStep.load mechanics provider earlier)
    let log =
        {
            Rows = ResizeArray()
            Effort = Blocking()
            Resumed = saved |> Option.fold (fun _ step -> step.Step) -1
            Origin = result, provider
        }
    let running = ("effort", log.Effort :> IRunning) :: sums
    if log.Resumed > run.Steps then
        Input.reject run.StepsKey $"The checkpoint is already at step {log.Resumed}." "Take at least as many."
    Option.iter (rewind earlier) run.Path
    if saved.IsSome then
        log.Rows.AddRange(Array.chunkBySize 4 (CheckpointData.reals earlier "log"))
        for name, own in running do
            own.Load(CheckpointData.within name earlier)
    let progress (step: DynamicsStep) () =
        [
            yield! SavedStep.save step
            "log", Stored.Reals(Array.concat log.Rows)
            yield! List.collect framesSoFar (Option.toList run.Path)
            for name, own in running do
                yield! CheckpointData.under name (own.Save())
        ]
    let record (step: DynamicsStep) =
        let own = step.Slices |> Array.map snd |> Array.filter _.Ground.IsSome
        let effort, count =
            float (Array.sumBy Relax.scfSteps own) / float (max 1 own.Length), step.Mechanics.AtomMasses.Length
        if step.Step > 0 then
            log.Effort.Add [| effort |]
        if step.Step % (1 + run.Steps / 2000) = 0 then
            log.Rows.Add [| float step.Time; float step.Potential; float step.Conserved; float step.Temperature |]
        if step.Step % run.Stride = 0 then
            let vectors (scale: float) (at: int -> Vec3) =
                Array.init count (fun atom -> scale / float Units.angstrom * at atom)
            write
                [ "time", float step.Time / femtosecond; "temperature", float step.Temperature ]
                [
                    if step.Slices.Length = 1 then
                        "velocities", vectors femtosecond (Freedom.vectorAt step.Speeds)
                        // ASE reads these, in daltons and Å per its unit of time.
                        "momenta",
                        vectors (10.1805057 * femtosecond / Units.dalton) (fun atom ->
                            step.Mechanics.AtomMasses[atom] * Freedom.vectorAt step.Speeds atom)
                    if step.Mechanics.Ring.IsCut then
                        "ends", vectors 1.0 (Estimators.ends step)
                ]
                (if step.Slices.Length = 1 then Some(snd step.Slices[0]) else None)
                step.Structure
        context.Say(
            $"{Summary.column 9 2 (float step.Time / femtosecond)} fs: potential {Summary.column 0 8 step.Potential} Ha, conserved "
            + $"{Summary.column 0 8 step.Conserved} Ha, {Summary.column 0 1 step.Temperature} K, {Summary.column 0 1 effort} SCF steps"
        )
    let steps = Dynamics.from (fun () -> saved |> Option.defaultWith (fun () -> Integrator.start mechanics provider))
    seq {
        for step in Seq.truncate (run.Steps + 1 - max 0 log.Resumed) steps do
            let isNew = step.Halt.IsNone && step.Step > log.Resumed
            if isNew then
                record step
            yield step
            if isNew then
                context.Journal.Reached (snd step.Slices[0]).Ground (progress step)
    },
    log

let section
    (run: Run)
    (log: Log)
    (last: DynamicsStep)
    (keys: (string * Value) list, lines: string list, figures: Figure list)
    : ScfResult * Section =
    let column (index: int) = [| for row in log.Rows -> row[index] |]
    let picoseconds, perAtom =
        Descent.times (1e-3 / float Units.femtosecond) (column 0), 1.0 / float last.Mechanics.AtomMasses.Length
    let drift =
        if log.Rows.Count > 2 then
            perAtom * (let struct (_, slope) = MathNet.Numerics.Fit.Line(picoseconds, column 2) in slope)
        else
            nan
    let effort = if log.Effort.Count > 0 then log.Effort.Estimates[0].Mean else nan
    let changes (legend: string) (index: int) =
        Figure.line
            legend
            picoseconds
            (column index |> Array.map (fun energy -> Figure.inElectronVolts (energy - log.Rows[0].[index])))
    Task.groundOf log.Origin last.Slices[0],
    {
        Keys =
            [
                run.Table.Path,
                Value.Table(
                    [
                        "steps", Value.Number(float last.Step)
                        "drift", Value.Number(1e-3 * drift / float Units.femtosecond)
                        "scfStepsPerStep", Value.Number effort
                    ]
                    @ List.mapi
                        (fun index name -> name, Value.numbers (column index))
                        [ "times"; "potentials"; "conserved"; "temperatures" ]
                    @ keys
                )
            ]
        Lines =
            [
                Task.line "Time steps" 0 (float last.Step) ""
                Task.line "SCF steps per step" 2 effort ""
                if System.Double.IsFinite drift then
                    Task.line "Drift" 3 (1e6 * drift) "µHa/atom/ps"
            ]
            @ lines
        Figures =
            [
                Figure.create "Energy" ("Time (ps)", "Change (eV)") [ changes "potential" 1; changes "conserved" 2 ]
                Figure.create
                    "Temperature"
                    ("Time (ps)", "Temperature (K)")
                    [ Figure.line "temperature" picoseconds (column 3) ]
                yield! figures
            ]
        Cautions = [ for cause in Option.toList last.Failure -> $"The dynamics stopped. {cause}" ]
        IsConverged = last.Failure.IsNone
        Typed = [ last ]
    }

let estimateLine (name: string) (scale: float) (unit: string) (estimate: Estimate) : string =
    Task.line name 3 (scale * estimate.Mean) $"± {Summary.column 0 3 (scale * estimate.Error)} {unit}"
