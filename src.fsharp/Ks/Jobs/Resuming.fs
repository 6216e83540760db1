/// What a job takes from a checkpoint, and what it leaves in one.
module internal Ks.Jobs.Resuming

open System
open System.IO
open Ks
open Ks.Formats
open Ks.Reports

/// The tasks that save their own progress.
let resumable: string list = [ "relax"; "md"; "pimd"; "phonons" ]

/// Keys that do not change what a task has already found.
let private isFree (key: string) : bool =
    [ "threads"; "accuracy"; "output."; "scf."; "relax."; "structure." ]
    |> List.exists (fun start -> key.StartsWith(start, StringComparison.Ordinal))
    || [ ".steps"; ".equilibration"; ".trajectory" ]
       |> List.exists (fun ending -> key.EndsWith(ending, StringComparison.Ordinal))
    || [ "q"; "mesh"; "path"; "temperatures"; "sumRules"; "dielectric" ]
       |> List.exists (fun name -> key = "phonons." + name)

let private bindingSettings (plan: Plan) : string list =
    [
        for setting in plan.Settings do
            if not (isFree setting.Key || setting.Value = Value.List []) then
                Setting.show { setting with Reason = None }
    ]

/// What every checkpoint starts with.
let header (problem: Problem) : (string * Stored) list =
    ("program", Stored.Words $"Ks {Product.version}") :: Shelf.under "system" (Restart.system problem)
    @ OpenShell.save problem

/// A job's checkpoint, from its electrons and its task's progress.
let contents (plan: Plan) (electrons: ScfStep option) (progress: (string * Stored) list) : (string * Stored) list =
    // A mesh that may yet be refined binds nothing.
    let settings =
        match electrons with
        | Some step when step.Basis.Variants.ForMetal.IsSome && progress.IsEmpty ->
            bindingSettings
                { plan with
                    Settings = plan.Settings |> List.filter (fun own -> own.Key <> "basis.kpoints")
                }
        | Some step -> bindingSettings (Plan.reached step.Basis plan)
        | None -> bindingSettings plan
    [
        yield!
            header (
                match electrons with
                | Some step -> step.Basis.Problem
                | None -> plan.Basis.Problem
            )
        "job/task", Stored.Words plan.TaskName
        "job/settings", Stored.Words(String.concat "\n" settings)
        yield! Shelf.under "job" (Restart.ofStructure plan.Basis.Problem.Structure)
        for step in Option.toList electrons do
            yield! Shelf.under "scf" (Restart.electrons step)
        yield! Shelf.under "progress" progress
    ]

/// The checkpoint from a path, if it is of this system.
let check (problem: Problem) (path: string) (saved: Shelf) : Shelf =
    Input.locating (fun _ -> { Source = path; Line = None }) (fun () -> Restart.check problem saved)
    saved

/// The table, cutoff and mesh of a checkpoint, where a job in the same kind of basis would leave them to Ks.
let inherited (path: string) (saved: Shelf) (entries: Entry list) : Entry list =
    let place, lacks =
        { Source = path; Line = None }, fun (key: string) -> not (List.exists (Entry.isUnder key) entries)
    let lines =
        [
            for name in [ "job/settings"; "scf/settings" ] do
                if saved.ContainsKey name then
                    (Shelf.words saved name).Split '\n'
        ]
    let find (key: string) =
        List.tryHead lines
        |> Option.bind (Array.tryFind (fun line -> line.StartsWith(key + " = ", StringComparison.Ordinal)))
        |> Option.map (fun line -> line.Substring(key.Length + 3))
    let kind =
        Keys.tryFind entries "basis.kind"
        |> Option.map (Decode.text >> _.ToLowerInvariant())
        |> Option.defaultValue "planewave"
    let take (key: string) =
        match find key with
        | Some text when lacks key -> Toml.assignment place key text
        | _ -> []
    let energies (key: string) = take key |> List.map (Decode.energy >> float)
    let cutoff = if kind = "nao" then "basis.densityCutoff" else "basis.cutoff"
    [
        if List.contains kind [ "planewave"; "dg"; "nao"; "ngwf" ] && lacks "model.forceField" && lacks "dot" then
            for table in
                [ "oncv"; "gth" ]
                |> List.tryFind (fun name -> find "model.pseudo" |> Option.exists _.Contains($"\"{name}-"))
                |> Option.toList do
                if lacks "model.pseudo" then
                    Entry.create place "model.pseudo" (Value.Text table)
            if find "basis.kind" = Some $"\"{kind}\"" && lacks "accuracy" && lacks cutoff then
                yield! take cutoff
                if kind = "planewave" && energies "basis.densityCutoff" <> List.map ((*) 4.0) (energies cutoff) then
                    yield! take "basis.densityCutoff"
                if lacks "basis.kpoints" && lacks "basis.reduce" && kind <> "dg" && kind <> "ngwf" then
                    yield! List.collect take [ "basis.kpoints"; "basis.kshift"; "basis.completeStars" ]
                if
                    lacks "basis.kpoints"
                    || find "basis.kpoints" =
                        (Keys.tryFind entries "basis.kpoints" |> Option.map (_.Value >> Value.show))
                then
                    yield! take "basis.reduce"
                if (find "basis.kpoints").IsNone then
                    Entry.create place "accuracy" (Value.Text "normal")
    ]

/// No spin, for a checkpoint without it and a job that leaves it to Ks. Ks 0.1 turned it on for fewer systems.
let inheritedSpin (saved: Shelf) (entries: Entry list) (plan: Plan) : Entry list =
    let isOpen =
        [ "model.spin"; "model.magnetization"; "model.moments" ]
        |> List.forall (fun key -> not (List.exists (Entry.isUnder key) entries))
    [
        if
            isOpen
            && plan.Basis.Problem.Spins = 2
            && saved.TryFind "system/spins" = Some(Stored.Integers [| 1 |])
        then
            Entry.create (plan.Locate "model.spin") "model.spin" (Value.Text "none")
    ]

/// How this job differs from the one that made some progress, if it does.
let private difference (plan: Plan) (saved: Shelf) : string option =
    let before, now, structure =
        List.ofArray ((Shelf.words saved "job/settings").Split '\n'), bindingSettings plan, plan.Basis.Problem.Structure
    match List.except now before, List.except before now with
    | [], [] when Restart.toStructure structure (Shelf.within "job" saved) = structure -> None
    | [], [] -> Some "it started from another structure"
    | old :: _, _ -> Some $"it has {old}"
    | [], fresh :: _ -> Some $"it lacks {fresh}"

/// The progress that this job goes on from.
let progress (plan: Plan) : Shelf =
    let found = Shelf.within "progress" plan.Saved
    if found.IsEmpty || Shelf.words plan.Saved "job/task" <> plan.TaskName then
        Map.empty
    else
        match difference plan plan.Saved with
        | None -> found
        // A trajectory that started again would overwrite the earlier one.
        | Some cause when plan.TaskName = "md" || plan.TaskName = "pimd" ->
            Input.rejectAt
                { Source = plan.Keeping.ResumeFrom.Value; Line = None }
                $"The checkpoint's trajectory is of another job: {cause}."
                "Keep its input, apart from the number of steps, or start without a checkpoint."
        | Some _ -> Map.empty

/// Refuses a path that takes no checkpoint, or whose file is something else.
let checkTarget (path: string) : unit =
    TextFile.checkFolder path
    TextFile.writing path (fun () ->
        if Directory.Exists path then
            raise (IOException "It is a folder.")
        if
            File.Exists path
            && (FileInfo(path).Length = 0L && FileInfo(path).FullName.StartsWith "/dev/"
                || FileInfo(path).Length > 0L && not (Archive.isHdf5 path))
        then
            raise (IOException "It exists and is no checkpoint, so it would be lost."))

/// The plan with its checkpoints, which are checked here, before any time is spent.
let prepare (keeping: Keeping) (saved: Shelf) (given: Plan) : Plan =
    let restored = OpenShell.restore saved given.Basis
    let plan = { Plan.reached restored given with Basis = restored }
    if keeping.SaveTo.IsNone && (keeping.Seconds.IsSome || keeping.Stop.CanBeCanceled) then
        Input.reject
            "checkpoint"
            "A run that stops early would lose its work without a checkpoint."
            "Name a file for one."
    Option.iter checkTarget keeping.SaveTo
    for path in List.choose id [ keeping.SaveTo; keeping.ResumeFrom ] do
        for key, _ in plan.Files.Written |> List.filter (snd >> TextFile.isSame path) do
            Input.rejectAt { Source = path; Line = None } $"The checkpoint and {key} are one file." "Give each its own."
    let ready =
        { plan with
            Keeping = keeping
            Saved =
                match keeping.ResumeFrom with
                | Some path -> check plan.Basis.Problem path saved
                | None -> Map.empty
        }
    progress ready |> ignore
    ready

/// Keeps a copy of the checkpoint that this run will replace, unless the run goes on with all that it holds.
let keepEarlier (plan: Plan) (resumed: Shelf) (say: string -> unit) : unit =
    for path in Option.toList plan.Keeping.SaveTo do
        let isRead =
            plan.Keeping.ResumeFrom
            |> Option.exists (fun other -> Path.GetFullPath other = Path.GetFullPath path)
        if not (isRead && resumed.Count = (Shelf.within "progress" plan.Saved).Count) then
            TextFile.keepAside path
            |> Option.iter (fun spare -> say $"The earlier checkpoint is kept as {spare}.")

/// The discretization and the options of a job's first SCF. Where moving atoms are resumed, that is at their last positions.
let start (plan: Plan) (isResumed: bool) (say: string -> unit) (options: ScfOptions) : Discretization * ScfOptions =
    let saved = Shelf.within "scf" plan.Saved
    if saved.IsEmpty then
        plan.Basis, options
    else
        let placed =
            if isResumed then
                let moved = Restart.movedTo (Restart.toStructure plan.Basis.Problem.Structure saved) plan.Basis
                { moved with Variants = { moved.Variants with OpenShell = None } }
            else
                plan.Basis
        let basis, expected, remark = Restart.start saved placed
        if basis.Problem.Electrons > 0.0 then
            say remark
        if List.contains plan.TaskName resumable then
            say (
                if isResumed then
                    "The task goes on from the checkpoint."
                else
                    "The checkpoint has no progress of this job, so its task starts from the beginning."
            )
        basis, { options with Expected = expected |> Option.map (max options.Tolerance) }
