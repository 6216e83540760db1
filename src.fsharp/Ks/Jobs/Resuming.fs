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
    [ "threads"; "output."; "scf."; "relax."; "structure." ]
    |> List.exists (fun start -> key.StartsWith(start, StringComparison.Ordinal))
    || [ ".steps"; ".equilibration"; ".trajectory" ]
       |> List.exists (fun ending -> key.EndsWith(ending, StringComparison.Ordinal))
    || [ "q"; "mesh"; "path"; "temperatures"; "sumRules"; "dielectric" ]
       |> List.exists (fun name -> key = "phonons." + name)

let private bindingSettings (plan: Plan) : string list =
    [
        for setting in plan.Settings do
            if not (isFree setting.Key) then
                Setting.show { setting with Reason = None }
    ]

/// What every checkpoint starts with.
let header (problem: Problem) : (string * Stored) list =
    ("program", Stored.Words $"Ks {Product.version}") :: Shelf.under "system" (Restart.system problem)

/// A job's checkpoint, from its electrons and its task's progress.
let contents (plan: Plan) (electrons: ScfStep option) (progress: (string * Stored) list) : (string * Stored) list =
    [
        yield! header plan.Basis.Problem
        "job/task", Stored.Words plan.TaskName
        "job/settings", Stored.Words(String.concat "\n" (bindingSettings plan))
        yield! Shelf.under "job" (Restart.ofStructure plan.Basis.Problem.Structure)
        for step in Option.toList electrons do
            yield! Shelf.under "scf" (Restart.electrons step)
        yield! Shelf.under "progress" progress
    ]

/// The checkpoint at a path, if it is of this system.
let read (problem: Problem) (path: string) : Shelf =
    let saved = Archive.read path
    Input.locating (fun _ -> { Source = path; Line = None }) (fun () -> Restart.check problem saved)
    saved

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
let prepare (keeping: Keeping) (plan: Plan) : Plan =
    if keeping.SaveTo.IsNone && (keeping.Seconds.IsSome || keeping.Stop.CanBeCanceled) then
        Input.reject
            "checkpoint"
            "A run that stops early would lose its work without a checkpoint."
            "Name a file for one."
    Option.iter checkTarget keeping.SaveTo
    let ready =
        { plan with
            Keeping = keeping
            Saved = keeping.ResumeFrom |> Option.fold (fun _ -> read plan.Basis.Problem) Map.empty
        }
    progress ready |> ignore
    ready

/// The discretization and the options of a job's first SCF. Where moving atoms are resumed, that is at their last positions.
let start (plan: Plan) (isResumed: bool) (say: string -> unit) (options: ScfOptions) : Discretization * ScfOptions =
    let saved = Shelf.within "scf" plan.Saved
    if saved.IsEmpty then
        plan.Basis, options
    else
        let placed =
            if isResumed then
                Restart.movedTo (Restart.toStructure plan.Basis.Problem.Structure saved) plan.Basis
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
