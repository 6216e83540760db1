/// From a job's entries to a plan: everything that can be checked before the first SCF step is.
module internal Ks.Jobs.Planning

open Ks
open Ks.Formats
open Ks.Reports
open Ks.Tasks

/// Each task with the table that holds its keys.
let private tasks: (string * (string * (Inputs -> Task))) list =
    [
        "scf", ("scf", fun _ -> [], fun _ result -> result, Section.empty)
        "bands", ("bands", Bands.read)
        "eos", ("eos", Scans.equationOfState)
        "convergence", ("convergence", Scans.convergence)
        "wannier", ("wannier", Localize.read)
        "hypercontraction", ("hypercontraction", Integrals.read)
        "phonons", ("phonons", Vibrations.read)
        "relax", ("relax", Relax.read)
        "md", ("md", Motion.read)
        "pimd", ("pimd", Paths.read)
        "rpa", ("rpa", Correlate.rpa)
        "gw", ("gw", Correlate.gw)
    ]

/// Bands are drawn for the primitive cell, unless some key refers to the given one.
let private reshape (entries: Entry list) (task: string) (given: Structure) : Structure * Setting list =
    let bound =
        [
            "structure.repeat"
            "model.charge"
            "model.magnetization"
            "model.moments"
            "basis.kpoints"
            "basis.bands"
            "basis.fftGrid"
            "output.pulay"
        ]
    let isFree =
        not (
            List.exists (Keys.tryFind entries >> Option.isSome) bound
            || Keys.tryFind entries "bands.path" |> Option.exists _.Value.IsList
        )
    let asked = Keys.tryFind entries "structure.primitive" |> Option.map Decode.flag
    let reduced =
        if defaultArg asked (task = "bands" && isFree && given.Periodic.IsSome) then
            Crystal.primitive given
        else
            given
    Keys.apply entries "structure.repeat" Keys.sizes (fun n -> Crystal.supercell (n[0], n[1], n[2])) reduced,
    [
        if reduced.Atoms.Length < given.Atoms.Length then
            Setting.picked
                "structure.primitive"
                (if asked.IsNone then Some "bands in the primitive cell are not folded" else None)
                (Value.Flag true)
    ]

let private pulayAtoms (entries: Entry list) (count: int) : int list =
    Keys.tryFind entries "output.pulay"
    |> Option.fold
        (fun _ -> Decode.items "a list of atoms, as in [1, 5]" >> Seq.map (Interpret.atom count) >> List.ofSeq)
        []

/// Keys that are shown as they were given.
let private echoed: string list =
    [
        "accuracy"
        "structure.repeat"
        "basis.radius"
        "basis.file"
        "dot.frequency"
        "solver.accuracy"
        "solver.poles"
        "solver.ordering"
        yield! SolverChoice.keys
        "bands.count"
        "bands.dosKpoints"
        "output.pulay"
    ]

/// These tasks work in the axes of the given cell, and two of them need their mesh from the start.
let private forTask (task: string) (ground: Discretization) : Discretization =
    let unless (tasks: string list) (other: Discretization -> Lazy<Discretization> option) (basis: Discretization) =
        match other basis with
        | Some found when List.contains task tasks -> found.Value
        | _ -> basis
    ground
    |> unless [ "wannier"; "phonons"; "rpa"; "gw"; "hypercontraction"; "convergence" ] _.Variants.Unreduced
    |> unless [ "phonons"; "convergence" ] _.Variants.ForMetal

/// The keys that keep the picked table and accuracy when a task runs the job again with a cutoff or a grid of its own.
let private pinning (origin: Place) (entries: Entry list) (ground: Discretization) : Entry list =
    [
        if
            not (List.exists (Entry.isUnder "model.pseudo") entries)
            && ground.Problem.Species |> Array.exists _.Pseudo.Configuration.IsSome
        then
            Entry.create { origin with Line = None } "model.pseudo" (Value.Text "oncv")
        for setting in ground.Choices do
            if setting.Key = "accuracy" && (Keys.tryFind entries "accuracy").IsNone then
                Entry.create origin setting.Key setting.Value
    ]

/// The job's own fixed axes. A task that moves no atom drops them with the cell whose atoms they count.
let private fixedAxes (entries: Entry list) (task: string) (isReduced: bool) (count: int) : (int * int) list option =
    Keys.tryFind entries "atoms.fixed"
    |> Option.filter (fun _ -> not isReduced || List.contains task [ "relax"; "md"; "pimd" ])
    |> Option.map (Relax.fixedAxes count)

/// The structure with what the job says of its charge, its moments and its fixed atoms.
let private annotate
    (entries: Entry list)
    (problem: Problem)
    (held: (int * int) list option)
    (structure: Structure)
    : Structure =
    let has (key: string) = List.exists (Entry.isUnder key) entries
    let moment (i: int) (site: SiteData) = { site with StartingMoment = problem.StartingMoments[i] }
    structure
    |> Keys.apply entries "model.charge" Decode.number Structure.withCharge
    |> Option.foldBack Structure.withFixedAxes held
    |> (if has "model.moments" then Structure.mapSites moment else id)

let plan (origin: Place) (given: Structure option) (entries: Entry list) : Plan =
    Input.locating (Entry.placeOf origin entries) (fun () ->
        let name, (table, readTask) =
            Keys.tryFind entries "task"
            |> Option.fold (fun _ -> Decode.choice "task" [ for task in tasks -> fst task, task ]) tasks.Head
        let entries = entries @ Correlate.presets origin name entries
        let shaped =
            lazy
                (given
                 |> Option.defaultWith (fun () -> StructureFile.ofEntries origin entries)
                 // The job's own list replaces the file's, even if it is empty.
                 |> Keys.apply entries "atoms.fixed" ignore (fun () -> Structure.withFixedAxes [])
                 |> reshape entries name)
        let discretize, seconds = Timing.measure (fun () -> Method.read entries (fun () -> fst shaped.Value))
        Keys.forbid
            (Keys.stillMeant "task" entries)
            ([ for _, (other, _) in tasks -> other ] |> List.except [ "scf"; table ])
            $"the task {name}"
        let options, wantsStress =
            Interpret.scf entries, Keys.tryFind entries "output.stress" |> Option.exists Decode.flag
        let ground = forTask name (discretize ())
        let pinned = entries @ pinning origin entries ground
        let vary (changes: (string * Value) list) =
            let kept = pinned |> List.filter (fun entry -> changes |> List.forall (fun (key, _) -> key <> entry.Key))
            Method.read
                (kept @ [ for key, value in changes -> Entry.create origin key value ])
                (fun () -> fst shaped.Value)
                ()
        let ofTask, run = readTask { Entries = pinned; Ground = ground; Vary = vary }
        Requests.check entries name ground
        let isReduced = shaped.IsValueCreated && not (snd shaped.Value).IsEmpty
        let held = fixedAxes entries name isReduced ground.Problem.Valences.Length
        let explain (setting: Setting) =
            if setting.Key = "model.xc" && (Keys.tryFind entries "model.xc").IsNone then
                { setting with Reason = Some "that of the pseudopotentials" }
            elif setting.Key = "accuracy" && (Keys.tryFind entries "accuracy").IsNone then
                { setting with Reason = Some "low and high are the others" }
            else
                setting
        {
            Basis = ground
            Notes =
                Numerics.Blas.warnings ()
                @ [
                    for entry in
                        List.choose
                            (Keys.tryFind entries)
                            [ "md.temperature"; "md.finalTemperature"; "pimd.temperature" ] do
                        yield! Slips.temperature entry.Key (float (Decode.temperature entry))
                ]
            Files = JobFiles.find entries ground.Problem
            Annotate = annotate entries ground.Problem held
            Options = options
            WantsStress = wantsStress
            PulayAtoms = pulayAtoms entries ground.Problem.Valences.Length
            TaskName = name
            Task = run
            Settings =
                [
                    Setting.given "task" (Value.Text name)
                    Setting.given "threads" (Value.Number(float ground.Engines.Threads))
                    if shaped.IsValueCreated then
                        yield! snd shaped.Value
                    yield! List.map explain ground.Choices
                    if ground.Problem.Electrons > 0.0 then
                        yield! Scf.settings options []
                    yield! ofTask
                    for entry in List.choose (Keys.tryFind entries) echoed do
                        Setting.given entry.Key entry.Value
                    Setting.given "output.stress" (Value.Flag wantsStress)
                ]
                |> List.distinctBy _.Key
            ReadSeconds = seconds
            Keeping = Keeping.none
            Saved = Map.empty
            Locate = Entry.placeOf origin entries
        })

/// The plan with its task replaced by answering a driver.
let serving (address: string) (plan: Plan) : Plan =
    IPi.connector address |> ignore
    Requests.require plan.Basis Feature.Forces ("ipi", "A driver")
    if plan.Basis.Engines.Ranks.Count > 1 then
        Input.reject
            "ipi"
            "A driver talks to one process, and there are several ranks."
            "Run without mpirun; threads still work."
    { plan with
        TaskName = "ipi"
        Task = Relax.serve address
        Settings = plan.Settings |> List.filter (fun setting -> setting.Key <> "task")
    }

/// The ground state, and what the task makes of it, each with its seconds. Both leave checkpoints at their safe points.
let private runKept
    (given: ScfOptions)
    (say: string -> unit)
    (plan: Plan)
    (unwritten: ResizeArray<string>)
    : (ScfResult * float) * ((ScfResult * Section) * Means * float) =
    use keeper = new Keeper(plan.Keeping, plan.Basis.Engines.Ranks, plan.ReadSeconds + plan.Basis.SetupSeconds, say)
    use either = System.Threading.CancellationTokenSource.CreateLinkedTokenSource(given.Token, keeper.Token)
    let earlier, options = Resuming.progress plan, { given with Token = either.Token }
    Resuming.keepEarlier plan earlier say
    let basis, first = Resuming.start plan (not earlier.IsEmpty) say options
    // A resumed run repeats a step, so stopping after that would gain nothing.
    let offer (step: ScfStep) =
        if not step.IsTrial then
            keeper.Offer(
                not step.Converged && (plan.Saved.IsEmpty || step.Progress.Step > 1),
                fun () -> Resuming.contents plan (Some step) (Map.toList earlier)
            )
    let attempt (write: unit -> unit) =
        try
            write ()
        with :? InputException as error ->
            if not (unwritten.Contains error.Message) then
                unwritten.Add error.Message
    try
        let ground = Timing.measure (fun () -> Scf.run (Scf.withObserver offer first) basis)
        let settled = Plan.reached (fst ground).Last.Basis plan
        let reached (electrons: ScfResult option) (progress: unit -> (string * Stored) list) =
            keeper.Offer(true, fun () -> Resuming.contents settled (electrons |> Option.map _.Last) (progress ()))
        let means =
            {
                Loop = options
                Token = options.Token
                Say = say
                Journal = { Earlier = earlier; Reached = reached }
                Interruptible = keeper.Interruptible
                Attempt = attempt
            }
        if List.contains plan.TaskName ("scf" :: Resuming.resumable) then
            keeper.Flush()
        else
            keeper.Interruptible()
        let (result, section), seconds = Timing.measure (fun () -> plan.Task means (fst ground))
        keeper.Flush()
        ground,
        ((result, { section with Cautions = section.Cautions @ Option.toList keeper.Failure }),
         { means with Loop = given; Token = given.Token },
         seconds)
    with :? System.OperationCanceledException when keeper.Token.IsCancellationRequested ->
        keeper.Stopped()

/// Runs a plan. `say` is told what happens after the ground state.
let execute (adjust: ScfOptions -> ScfOptions) (say: string -> unit) (plan: Plan) : Outcome =
    Input.locating plan.Locate (fun () ->
        let unwritten = ResizeArray()
        let (ground, iterating), ((result, section), means, forTask) = runKept (adjust plan.Options) say plan unwritten
        let _, forForces = Timing.measure (fun () -> result.Energy, result.Forces)
        let forStress =
            if plan.WantsStress then
                [ "stress", snd (Timing.measure (fun () -> result.Stress)) ]
            else
                []
        plan.Basis.Engines.Release()
        let pulayOn (atom: int) =
            say $"Pulay force on atom {atom + 1}"
            atom,
            ForceProvider.slope atom result.Structure (Task.provider means result)
            - result.Last.Evaluation.Observables.Forces.Value[atom]
        let pulay, forPulay = Timing.measure (fun () -> List.map pulayOn plan.PulayAtoms)
        let later =
            [
                if plan.TaskName <> "scf" then
                    plan.TaskName, forTask
                "forces", forForces
                yield! forStress
                if not pulay.IsEmpty then
                    "pulay", forPulay
            ]
        let total = plan.ReadSeconds + plan.Basis.SetupSeconds + iterating + List.sumBy snd later
        {
            Plan = Plan.reached ground.Last.Basis plan
            Result = result
            Section = section
            Pulay = pulay
            Unwritten = List.ofSeq unwritten
            Seconds = ("input", plan.ReadSeconds) :: ground.Last.Phases @ later @ [ "total", total ]
        })
