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
    type private Carry = { Step: ScfStep; Residual: float[]; Guard: Guard; Expected: float }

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

    let private advance (options: ScfOptions) (basis: Discretization) (previous: Carry option) : Carry =
        let start = Diagnostics.Stopwatch.GetTimestamp()
        let (mixed, guard), mixing =
            Timing.measure (fun () ->
                previous
                |> Option.map (mix options basis)
                |> Option.defaultWith (fun () -> basis.Guess.Value, Guard.start options.Mixing options.Damping))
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
        let step =
            {
                Basis = basis
                Input = input
                Evaluation = evaluation
                Trail = progress :: trail
                MetTolerance = error < options.Tolerance && isDecisive && evaluation.IsSolved
                Options = settings options
                Phases = Timing.total (phases @ evaluation.Seconds @ [ "mixing", mixing ])
            }
        { Step = step; Residual = residual; Guard = guard; Expected = min expected error }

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
