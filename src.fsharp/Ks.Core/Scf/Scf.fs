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
            Tolerance = 1e-9
            MaxSteps = 100
            Damping = 1.0
            Mixing = Mixer.anderson
            Screen = Preconditioner.automatic
            Solver = Eigensolver.davidson
            MixesPrecision = true
            Observers = []
            Token = CancellationToken.None
            Expected = None
        }

    /// Stops when the Hartree energy of the density residual, per cell, is below this. It is half of pw.x's conv_thr.
    let withTolerance (tolerance: float<hartree>) (options: ScfOptions) : ScfOptions =
        Input.requirePositive "scf.tolerance" "SCF tolerance" (float tolerance)
        { options with Tolerance = float tolerance }

    /// Stops at the tolerance of a level of accuracy.
    let withAccuracy (accuracy: Accuracy) (options: ScfOptions) : ScfOptions =
        { options with Tolerance = accuracy.ScfTolerance }

    /// Gives up after this many steps.
    let withMaxSteps (steps: int) (options: ScfOptions) : ScfOptions =
        Input.requirePositive "scf.maxSteps" "number of SCF steps" (float steps)
        { options with MaxSteps = steps }

    /// The share of the preconditioned residual that each step adds to the density.
    let withDamping (damping: float) (options: ScfOptions) : ScfOptions =
        if not (damping > 0.0 && damping <= 2.0) then
            Input.reject "scf.damping" $"The damping is {damping}." "Give a value above 0 and at most 2."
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

    /// Calls a function after each step of `run`, following any observers set before.
    let withObserver (observe: ScfStep -> unit) (options: ScfOptions) : ScfOptions =
        { options with Observers = options.Observers @ [ observe ] }

    /// Lets a token end the run with an OperationCanceledException.
    let withCancellation (token: CancellationToken) (options: ScfOptions) : ScfOptions = { options with Token = token }

    let internal settings (options: ScfOptions) : Setting list =
        [
            Setting.given "scf.tolerance" (Value.quantity options.Tolerance "Ha")
            Setting.given "scf.maxSteps" (Value.Number(float options.MaxSteps))
            Setting.given "scf.damping" (Value.Number options.Damping)
            Setting.given "scf.mixer" (Value.Text options.Mixing.Name)
            Setting.given "scf.preconditioner" (Value.Text(Preconditioner.nameOf options.Screen))
            Setting.given "scf.eigensolver" (Value.Text options.Solver.Name)
            Setting.given "scf.mixedPrecision" (Value.Flag options.MixesPrecision)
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
    type private Carry = { Step: ScfStep; Residual: float[]; Guard: Guard; Expected: float; IsFresh: bool }

    let private mix (options: ScfOptions) (basis: Discretization) (carry: Carry) : float[] * Guard =
        let step =
            {
                Given = carry.Step.Input
                Difference = carry.Residual
                Evaluated = carry.Step.Evaluation
                Share = carry.Guard.Damping
                Basis = basis
            }
        Guard.next options.Mixing carry.Step.Progress.Residual step carry.Guard

    /// A narrower gap, in eV, may close between the points of a coarse mesh.
    [<Literal>]
    let private LeastGap = 0.5

    /// The finer mesh, once the bands have settled without the gap that a coarse one was picked for.
    let private finerMesh
        (options: ScfOptions)
        (basis: Discretization)
        (bands: Filling)
        (progress: ScfProgress)
        : Lazy<Discretization> option =
        let hasSettled =
            progress.Residual < max options.Tolerance (1e-6 * basis.Problem.Electrons) || progress.Index >= 20
        let hasGap (top: float, bottom: float) = bottom - top > LeastGap * float Units.electronVolt
        basis.Variants.ForMetal
        |> Option.filter (fun _ -> hasSettled && not (Option.forall hasGap (Occupations.bandEdges bands)))

    /// The last step as the start of a run on another mesh, which changes the density by about this much.
    let private onMesh (basis: Discretization) (carry: Carry) : Carry =
        { carry with
            Step =
                { carry.Step with
                    Basis = basis
                    Evaluation = { carry.Step.Evaluation with Successor = basis.Map }
                    Phases = carry.Step.Phases @ [ "setup", basis.SetupSeconds ]
                }
            Expected = 1e-6 * basis.Problem.Electrons
            IsFresh = true
        }

    let private advance (options: ScfOptions) (first: Discretization) (earlier: Carry option) : Carry =
        let start = Diagnostics.Stopwatch.GetTimestamp()
        let previous =
            earlier
            |> Option.map (fun carry ->
                match finerMesh options carry.Step.Basis carry.Step.Evaluation.Bands carry.Step.Progress with
                | Some finer -> onMesh finer.Value carry
                | None -> carry)
        let basis = previous |> Option.map _.Step.Basis |> Option.defaultValue first
        let (mixed, guard), mixing =
            Timing.measure (fun () ->
                match previous with
                | Some carry when carry.IsFresh -> carry.Step.Input, Guard.start options.Mixing options.Damping
                | Some carry -> mix options basis carry
                | None -> basis.Guess.Value, Guard.start options.Mixing options.Damping)
        let input = Ranks.ofFirst basis.Engines.Ranks mixed
        let (KohnShamMap evaluate), expected, trail, phases =
            match previous with
            | Some carry -> carry.Step.Evaluation.Successor, carry.Expected, carry.Step.Trail, carry.Step.Phases
            | None ->
                basis.Map,
                defaultArg options.Expected (GuessError * basis.Problem.Electrons),
                [],
                [ "setup", basis.SetupSeconds ]
        let isDecisive = expected <= Reach * options.Tolerance
        let demand =
            {
                Error = options.Mixing.Precision * expected
                IsDecisive = isDecisive
                Tolerance = options.Tolerance
                AllowsSingle = options.MixesPrecision
                Eigensolver = options.Solver
                Screening = options.Screen.Screening
                Cancellation = options.Token
            }
        let evaluation = evaluate demand input
        let residual = Vectors.sum -1.0 input 1.0 evaluation.Output
        let error = (Ranks.ofFirst basis.Engines.Ranks [| basis.Inner residual residual + evaluation.Lag |])[0]
        if not (Double.IsFinite error) then
            raise (ArithmeticException $"The density of SCF step {trail.Length + 1} is not finite.")
        let progress =
            {
                Index = trail.Length + 1
                FreeEnergy = evaluation.Energy
                Residual = error
                Moment = evaluation.Magnetization
                Applied = evaluation.Applications
                Elapsed = Diagnostics.Stopwatch.GetElapsedTime(start).TotalSeconds
            }
        let isConverged =
            error < options.Tolerance
            && isDecisive
            && evaluation.IsSolved
            && (finerMesh options basis evaluation.Bands progress).IsNone
        let step =
            {
                Basis =
                    if isConverged then
                        { basis with Variants = { basis.Variants with ForMetal = None } }
                    else
                        basis
                Input = input
                Evaluation = evaluation
                Trail = progress :: trail
                MetTolerance = isConverged
                Options = settings options
                Phases = Timing.total (phases @ evaluation.Seconds @ [ "mixing", mixing ])
            }
        {
            Step = step
            Residual = residual
            Guard = guard
            Expected = min expected error
            IsFresh = false
        }

    /// The endless, lazy sequence of steps. Each is computed when it is asked for, and the caller decides when to stop.
    let steps (options: ScfOptions) (basis: Discretization) : ScfStep seq =
        None
        |> Seq.unfold (fun previous ->
            options.Token.ThrowIfCancellationRequested()
            let next = advance options basis previous
            Some(next.Step, Some next))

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
