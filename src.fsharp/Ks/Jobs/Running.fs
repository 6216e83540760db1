/// Runs a plan: its ground state, its task and the results that it asks for.
module internal Ks.Jobs.Running

open Ks
open Ks.Reports
open Ks.Tasks

/// The ground state, and what the task makes of it, each with its seconds. Both leave checkpoints at their safe points.
let private runKept
    (given: ScfOptions)
    (say: string -> unit)
    (plan: Plan)
    (unwritten: ResizeArray<string>)
    : (ScfResult * float) * ((ScfResult * Section) * TaskContext * float) =
    use keeper = new Keeper(plan.Keeping, plan.Basis.Engines.Ranks, plan.ReadSeconds + plan.Basis.SetupSeconds, say)
    use either = System.Threading.CancellationTokenSource.CreateLinkedTokenSource(given.Token, keeper.Token)
    let earlier, options = Resuming.progress plan, { given with Token = either.Token }
    Resuming.keepEarlier plan earlier say
    let solve (observe: ScfStep -> unit) =
        match plan.Classical with
        | Some field ->
            let structure = plan.Basis.Problem.Structure
            let result = Nuclei.ForceField.result plan.Basis (structure, field.Provide structure)
            List.iter (fun tell -> tell result.Last) (options.Observers @ [ observe ])
            result
        | None ->
            let basis, first = Resuming.start plan (not earlier.IsEmpty) say options
            Scf.run (Scf.withObserver observe first) basis
    Resuming.announce plan (not earlier.IsEmpty) say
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
        let ground = Timing.measure (fun () -> solve offer)
        let settled = Plan.reached (fst ground).Last.Basis plan
        let reached (electrons: ScfResult option) (progress: unit -> (string * Stored) list) =
            keeper.Offer(true, fun () -> Resuming.contents settled (electrons |> Option.map _.Last) (progress ()))
        let context =
            {
                Loop = options
                Token = options.Token
                Say = say
                Journal = { Earlier = earlier; Reached = reached }
                Interruptible = keeper.Interruptible
                Attempt = attempt
            }
        if plan.TaskName = Task.scf.TaskName || plan.IsResumable then
            keeper.Flush()
        else
            keeper.Interruptible()
        let (result, section), seconds = Timing.measure (fun () -> plan.Task context (fst ground))
        keeper.Flush()
        ground,
        ((result, { section with Cautions = section.Cautions @ Option.toList keeper.Failure }),
         { context with Loop = given; Token = given.Token },
         seconds)
    with :? System.OperationCanceledException when keeper.Token.IsCancellationRequested ->
        keeper.Stopped()

/// Runs a plan. `say` is told what happens after the ground state.
let execute (adjust: ScfOptions -> ScfOptions) (say: string -> unit) (plan: Plan) : Outcome =
    Input.locating plan.Locate (fun () ->
        let unwritten = ResizeArray()
        let (ground, iterating), ((result, section), context, forTask) =
            runKept (adjust plan.Options) say plan unwritten
        let _, forForces = Timing.measure (fun () -> result.Energy, result.Forces)
        let forStress =
            if plan.WantsStress then
                [ "stress", snd (Timing.measure (fun () -> result.Stress)) ]
            else
                []
        plan.Basis.Engines.Release()
        let pulayOn (atom: int) =
            say $"Pulay force on atom {atom + 1}"
            atom, ForceProvider.slope atom result.Structure (Task.provider context result) - result.AtomForces[atom]
        let pulay, forPulay = Timing.measure (fun () -> List.map pulayOn plan.PulayAtoms)
        let later =
            [
                if plan.TaskName <> Task.scf.TaskName then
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

/// The outcome of a plan that went no further than a step of its SCF.
let atStep (plan: Plan) (step: ScfStep) : Outcome =
    let seconds = ("input", plan.ReadSeconds) :: step.Phases
    {
        Plan = { Plan.reached step.Basis plan with TaskName = Task.scf.TaskName }
        Result = Scf.resultOf step
        Section = Section.empty
        Pulay = []
        Unwritten = []
        Seconds = seconds @ [ "total", List.sumBy snd seconds ]
    }
