namespace Ks

open System
open System.Threading
open Ks.Numerics

/// How the SCF mixes, stops and reports. Start from `Scf.defaults`.
[<NoComparison; ReferenceEquality>]
type ScfOptions =
    internal
        {
            Tolerance: float
            MaxSteps: int
            Damping: float
            Mixing: Mixer
            Screen: Preconditioner
            Solver: Eigensolver
            MixesPrecision: bool
            Rescues: bool
            Observers: (ScfStep -> unit) list
            Token: CancellationToken
            /// The error that the first step should have, if it is known from similar runs.
            Expected: float option
        }

/// The self-consistent field iteration, for every basis.
[<RequireQualifiedAccess>]
module Scf =
    /// An error of 1e-9 Ha within 100 steps.
    let defaults: ScfOptions =
        {
            Tolerance = float Keys.Scf.tolerance.Default
            MaxSteps = Keys.Scf.maxSteps.Default
            Damping = Keys.Scf.damping.Default
            Mixing = Mixer.anderson
            Screen = Preconditioner.automatic
            Solver = Eigensolver.davidson
            MixesPrecision = Keys.Scf.mixedPrecision.Default
            Rescues = Keys.Scf.rescue.Default
            Observers = []
            Token = CancellationToken.None
            Expected = None
        }

    /// Stops when the Hartree energy of the density residual, per cell, is below this. It is half of pw.x's conv_thr.
    let withTolerance (tolerance: float<hartree>) (options: ScfOptions) : ScfOptions =
        Input.requirePositive Keys.Scf.tolerance "SCF tolerance" (float tolerance)
        { options with Tolerance = float tolerance }

    /// Stops at the tolerance of a level of accuracy.
    let withAccuracy (accuracy: Accuracy) (options: ScfOptions) : ScfOptions =
        { options with Tolerance = accuracy.ScfTolerance }

    /// Gives up after this many steps.
    let withMaxSteps (steps: int) (options: ScfOptions) : ScfOptions =
        Input.requirePositive Keys.Scf.maxSteps "number of SCF steps" (float steps)
        { options with MaxSteps = steps }

    /// The share of the preconditioned residual that each step adds to the density.
    let withDamping (damping: float) (options: ScfOptions) : ScfOptions =
        if not (damping > 0.0 && damping <= 2.0) then
            Input.reject Keys.Scf.damping $"The damping is {damping}." "Give a value above 0 and at most 2."
        { options with Damping = damping }

    /// What chooses each input density.
    let withMixer (mixer: Mixer) (options: ScfOptions) : ScfOptions = { options with Mixing = mixer }

    /// The model of screening by which residuals are divided.
    let withPreconditioner (preconditioner: Preconditioner) (options: ScfOptions) : ScfOptions =
        { options with Screen = preconditioner }

    /// What finds orbitals in plane waves.
    let withEigensolver (solver: Eigensolver) (options: ScfOptions) : ScfOptions = { options with Solver = solver }

    /// Whether orbitals in plane waves may be in single precision until the SCF is near its tolerance. By default they may.
    let withMixedPrecision (isAllowed: bool) (options: ScfOptions) : ScfOptions =
        { options with MixesPrecision = isAllowed }

    /// Whether a run that diverges, stalls or climbs in energy starts its mixer afresh. By default it does.
    let withRescue (isAllowed: bool) (options: ScfOptions) : ScfOptions = { options with Rescues = isAllowed }

    /// Calls a function after each step of `run`, following any observers set before.
    let withObserver (observe: ScfStep -> unit) (options: ScfOptions) : ScfOptions =
        { options with Observers = options.Observers @ [ observe ] }

    /// Lets a token end the run with an OperationCanceledException.
    let withCancellation (token: CancellationToken) (options: ScfOptions) : ScfOptions = { options with Token = token }

    /// The settings of a run with these steps, newest first.
    let internal settings (options: ScfOptions) (trail: ScfProgress list) : Setting list =
        let rescue =
            match trail |> List.filter _.Rescue.IsSome |> List.rev with
            | [] -> None
            | rescued ->
                let steps = String.Join(", ", rescued |> List.map _.Index)
                Some $"acted before step {steps}, and left a damping of {(List.last rescued).Share}"
        [
            Setting.given Keys.Scf.tolerance (Value.quantity options.Tolerance "Ha")
            Setting.given Keys.Scf.maxSteps (Value.Number(float options.MaxSteps))
            Setting.given Keys.Scf.damping (Value.Number options.Damping)
            Setting.given Keys.Scf.mixer (Value.Text options.Mixing.Name)
            Setting.given Keys.Scf.preconditioner (Value.Text(Preconditioner.nameOf options.Screen))
            Setting.given Keys.Scf.eigensolver (Value.Text options.Solver.Name)
            Setting.given Keys.Scf.mixedPrecision (Value.Flag options.MixesPrecision)
            Setting.picked Keys.Scf.rescue rescue (Value.Flag options.Rescues)
        ]

    /// The error that a guess of atomic densities typically has, in hartree per electron.
    [<Literal>]
    let private GuessError = 5e-3

    /// A step may end the run only if its orbitals were solved for an error within this factor of the tolerance.
    /// Orbitals that are too loose barely move, which looks like self-consistency.
    [<Literal>]
    let private Reach = 100.0

    /// What one step hands to the next.
    [<NoComparison; NoEquality>]
    type private Carry =
        {
            Step: ScfStep
            Residual: float[]
            Guard: Guard
            Expected: float
            /// The spin state that the first step called for. Hartree-Fock soon breaks a degenerate shell, and then hides it.
            Hint: SpinState option
            /// The run that waits while another spin state is tried.
            Waiting: Carry option
            Turn: Turn
        }

    /// Where the next step is taken.
    and [<RequireQualifiedAccess; NoComparison; NoEquality>] private Turn =
        | Stay
        | FinerMesh of Lazy<Discretization>
        | Try of SpinState * Discretization
        | Back of Carry

    /// What a step starts from.
    [<NoComparison; NoEquality>]
    type private Start =
        {
            On: Discretization
            Evaluate: KohnShamMap
            Density: float[]
            Mixer: Guard
            Error: float
            Rescued: string option
            Note: string option
            Behind: Carry option
        }

    let private afresh (options: ScfOptions) (basis: Discretization) (density: float[]) (perElectron: float) : Start =
        {
            On = basis
            Evaluate = basis.Map
            Density = density
            Mixer = Guard.start options.Mixing options.Damping
            Error = perElectron * basis.Problem.Electrons
            Rescued = None
            Note = None
            Behind = None
        }

    let private mixed (options: ScfOptions) (carry: Carry) : Start =
        let step =
            {
                Given = carry.Step.Input
                Difference = carry.Residual
                Evaluated = carry.Step.Evaluation
                Share = carry.Guard.Damping
                Basis = carry.Step.Basis
            }
        let density, guard, rescue =
            if options.Rescues then
                Guard.next options.Mixing carry.Step.Progress.Residual step carry.Guard
            else
                Guard.unwatched step carry.Guard
        {
            On = carry.Step.Basis
            Evaluate = carry.Step.Evaluation.Successor
            Density = density
            Mixer = guard
            Error = carry.Expected
            Rescued = rescue
            Note =
                rescue
                |> Option.map (fun cause -> $"the SCF {cause}, so it mixes afresh with a damping of {guard.Damping}")
            Behind = carry.Waiting
        }

    /// The error per electron, in hartree, below which bands and energies can be judged. Another mesh changes a density by as much.
    [<Literal>]
    let private Settled = 1e-6

    let private startOf (options: ScfOptions) (carry: Carry) : Start =
        match carry.Turn with
        | Turn.Stay -> mixed options carry
        | Turn.FinerMesh finer ->
            { afresh options finer.Value carry.Step.Input Settled with
                Note = Some "there is no gap, so the k-mesh is refined"
            }
        | Turn.Try(state, basis) ->
            let first = carry.Step.Basis
            { afresh options basis basis.Guess.Value GuessError with
                Note = Some $"trying {OpenShell.describe state}"
                Behind =
                    Some
                        { carry with
                            Step =
                                { carry.Step with
                                    Basis = { first with Variants = { first.Variants with OpenShell = None } }
                                }
                        }
            }
        | Turn.Back waiting ->
            { mixed options waiting with Note = Some "that is no better, so back to the first state" }

    /// A narrower gap, in eV, may close between the points of a coarse mesh.
    [<Literal>]
    let private LeastGap = 0.5

    /// A run is judged after this many steps even if it has not settled, and another spin state needs as many to be tried.
    [<Literal>]
    let private Patience = 20

    /// Whether to go on as before, given what this step has found.
    let private turnOf
        (options: ScfOptions)
        (start: Start)
        (hint: SpinState option)
        (found: Evaluation)
        (progress: ScfProgress)
        : Turn =
        let basis = start.On
        let hasSettled = progress.Residual < max options.Tolerance (Settled * basis.Problem.Electrons)
        let hasGap (top: float, bottom: float) = bottom - top > LeastGap * float Units.electronVolt
        match start.Behind, basis.Variants.ForMetal with
        | Some waiting, _ ->
            let before = waiting.Step
            let taken, left = progress.Index - before.Progress.Index, options.MaxSteps - before.Progress.Index
            let isBetter () =
                OpenShell.isBetter (before.Basis.Problem, before.Evaluation) basis.Problem.FoundState.Value found.Energy
            if
                (hasSettled && not (isBetter ()))
                || (taken >= Patience && not hasSettled)
                || taken >= min 50 (2 * left / 3)
            then
                Turn.Back waiting
            else
                Turn.Stay
        | None, _ when not hasSettled && progress.Index < Patience -> Turn.Stay
        | None, Some finer when not (Option.forall hasGap (Occupations.bandEdges found.Bands)) -> Turn.FinerMesh finer
        | None, _ when basis.Variants.OpenShell.IsSome && options.MaxSteps - progress.Index >= Patience ->
            OpenShell.propose basis found.Bands found.Magnetization
            |> Option.orElse hint
            |> Option.bind (fun state ->
                OpenShell.tryState state basis |> Option.map (fun other -> Turn.Try(state, other)))
            |> Option.defaultValue Turn.Stay
        | None, _ -> Turn.Stay

    let private advance (options: ScfOptions) (first: Discretization) (earlier: Carry option) : Carry =
        let clock = Diagnostics.Stopwatch.GetTimestamp()
        let start, mixing =
            Timing.measure (fun () ->
                match earlier with
                | Some carry -> startOf options carry
                | None ->
                    let guessed = afresh options first first.Guess.Value GuessError
                    { guessed with Error = defaultArg options.Expected guessed.Error })
        let basis, (KohnShamMap evaluate) = start.On, start.Evaluate
        let trail, phases =
            match earlier with
            | Some { Step = last; Turn = Turn.Stay | Turn.Back _ } -> last.Trail, last.Phases
            | Some { Step = last } -> last.Trail, last.Phases @ [ "setup", basis.SetupSeconds ]
            | None -> [], [ "setup", basis.SetupSeconds ]
        let input = Ranks.ofFirst basis.Engines.Ranks start.Density
        let isDecisive = start.Error <= Reach * options.Tolerance
        let demand =
            {
                // A user's eigensolver is not asked for more than the tolerance needs.
                Error =
                    options.Mixing.Precision
                    * max start.Error (if options.Solver.IsOwn then 1e-3 * options.Tolerance else 0.0)
                IsDecisive = isDecisive
                Tolerance = options.Tolerance
                AllowsSingle = options.MixesPrecision && not options.Solver.IsOwn
                Eigensolver = options.Solver
                Screening = options.Screen.Screening
                Cancellation = options.Token
            }
        let evaluation = evaluate demand input |> Preconditioner.apply options.Screen basis input
        let residual = Vectors.sum -1.0 input 1.0 evaluation.Output
        let error =
            (Ranks.ofFirst basis.Engines.Ranks [| basis.Inner residual residual + evaluation.OperatorError |])[0]
        if not (Double.IsFinite error) then
            raise (ArithmeticException $"The density of SCF step {trail.Length + 1} is not finite.")
        let progress =
            {
                Index = trail.Length + 1
                FreeEnergy = evaluation.Energy
                Residual = error
                Moment = evaluation.Magnetization
                Applied = evaluation.Applications
                Elapsed = Diagnostics.Stopwatch.GetElapsedTime(clock).TotalSeconds
                Share = start.Mixer.Damping
                Rescue = start.Rescued
                Remark = start.Note
            }
        let hint =
            match earlier with
            | Some carry -> carry.Hint
            | None ->
                if basis.Problem.Spin.IsUnpolarized then
                    OpenShell.propose basis evaluation.Bands 0.0
                else
                    None
        let turn = turnOf options start hint evaluation progress
        let isConverged = error < options.Tolerance && isDecisive && evaluation.IsSolved && turn.IsStay
        let step =
            {
                Basis =
                    if isConverged then
                        { basis with Variants = { basis.Variants with ForMetal = None; OpenShell = None } }
                    else
                        basis
                Input = input
                Evaluation = evaluation
                Trail = progress :: trail
                MetTolerance = isConverged
                IsTrial = start.Behind.IsSome && not isConverged
                Options = settings options (progress :: trail)
                Phases = Timing.total (phases @ evaluation.Seconds @ [ "mixing", mixing ])
            }
        {
            Step = step
            Residual = residual
            Guard = start.Mixer
            Expected = min start.Error error
            Hint = hint
            Waiting = if isConverged then None else start.Behind
            Turn = turn
        }

    /// Refuses a user's part that the basis would pass over.
    let internal check (options: ScfOptions) (basis: Discretization) : unit =
        Preconditioner.check options.Screen basis
        if options.Solver.IsOwn && not (List.contains (Keys.Scf.eigensolver :> Key) basis.Heeds) then
            Input.reject
                Keys.Scf.eigensolver
                $"The eigensolver '{options.Solver.Name}' works on plane waves, which this basis does not solve for."
                "Make it a density solver, with DensitySolver.ofEigenpairs."

    /// The endless, lazy sequence of steps. Each is computed when it is asked for, and the caller decides when to stop.
    let steps (options: ScfOptions) (basis: Discretization) : ScfStep seq =
        check options basis
        None
        |> Seq.unfold (fun previous ->
            options.Token.ThrowIfCancellationRequested()
            let next = advance options basis previous
            Some(next.Step, Some next))

    /// One evaluation of the Kohn-Sham map on a vector from `Discretization.vectorOf` or a state's `Input`. The states are solved, and a basis that
    /// adapts is refined, until the output density errs by less than the tolerance.
    let evaluate (options: ScfOptions) (input: float[]) (basis: Discretization) : ScfStep =
        let subject, apart =
            Subject "density", fun (a: float[]) (b: float[]) -> let d = Vectors.sum -1.0 a 1.0 b in basis.Inner d d
        Discretization.check input basis
        if not basis.MixesDensity || (basis.Problem.Xc.IsHybrid && basis.Portable.IsSome) then
            Input.reject
                subject
                "This Hamiltonian depends on the orbitals, so a density does not determine it."
                "Take the states of Scf.steps instead."
        let given, precise = Array.copy input, { options with Expected = Some(1e-2 * options.Tolerance) }
        let once (map: KohnShamMap) =
            Seq.head (steps precise { basis with Guess = lazy given; Map = map; Variants = Variants.none })
        let rec refine (remaining: int) (last: ScfStep) =
            let step = once last.Evaluation.Successor
            if step.Evaluation.IsSolved && apart last.Evaluation.Output step.Evaluation.Output < options.Tolerance then
                { step with Basis = basis }
            elif remaining = 0 then
                Input.reject
                    Keys.Scf.tolerance
                    "The states of this density do not settle."
                    "Raise the tolerance, or the temperature."
            else
                refine (remaining - 1) step
        let first = once basis.Map
        // The SCF's own inputs are slightly asymmetric, by a small share of their error.
        let slack = max options.Tolerance (1e-4 * first.Progress.Residual)
        if basis.MixedDensity |> Option.exists (fun layout -> apart input (layout.Symmetrized input) > slack) then
            Input.reject
                subject
                "The density lacks the symmetry by which the k-points were reduced."
                "Turn the basis's symmetry off."
        refine options.MaxSteps first

    /// The energy, forces and bands at a step.
    let resultOf (step: ScfStep) : ScfResult = { Last = step }

    /// Takes steps until one has converged or the limit is reached. Not converging is an outcome, not an exception.
    let run (options: ScfOptions) (basis: Discretization) : ScfResult =
        let isLast (step: ScfStep) =
            options.Observers |> List.iter (fun observe -> observe step)
            step.MetTolerance || step.Progress.Index >= options.MaxSteps
        try
            steps options basis |> Seq.find isLast |> resultOf
        finally
            basis.Engines.Release()

    /// The same ground state in the cell as it was given, for methods that work in its axes.
    let internal inGivenCell (result: ScfResult) : ScfResult =
        match result.Last.Basis.Variants.Unreduced with
        | Some given ->
            run
                { defaults with
                    Tolerance = Math.Clamp(result.Last.Progress.Residual, 1e-14, defaults.Tolerance)
                }
                given.Value
        | None -> result
