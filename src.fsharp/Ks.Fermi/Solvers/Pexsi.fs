namespace Ks

open System
open Ks.Fermi
open Ks.Numerics

/// The settings of PEXSI. Start from `Pexsi.defaults`.
type PexsiOptions =
    internal
        {
            Accuracy: float
            /// True if the accuracy is the user's, and so binds the last steps of an SCF.
            IsGiven: bool
            UsesContour: bool
            FixedCount: int option
            Order: Ordering
            /// A user's poles, from the temperature and the reach.
            PoleRule: Named<float -> float -> PoleSet> option
        }

/// Pole expansion and selected inversion (Lin, Chen, Yang and He, J. Phys.: Condens. Matter 25, 295501): density matrices
/// from the selected entries of (H - (μ + ξ) S)⁻¹ at a few dozen poles ξ, without eigenvectors.
[<RequireQualifiedAccess>]
module Pexsi =
    /// Rational poles for occupations right to 1e-10, or in an SCF to what its error calls for, and the automatic ordering.
    let defaults: PexsiOptions =
        {
            Accuracy = 1e-10
            IsGiven = false
            UsesContour = false
            FixedCount = None
            Order = Ordering.automatic
            PoleRule = None
        }

    /// The largest error of any occupation, from which the number of poles follows. An SCF takes fewer until its last steps.
    let withAccuracy (accuracy: float) (options: PexsiOptions) : PexsiOptions =
        { options with Accuracy = Poles.checkAccuracy accuracy; IsGiven = true }

    /// Takes the poles from the contour rule that suits the gap and the temperature.
    let withContour (options: PexsiOptions) : PexsiOptions = { options with UsesContour = true; PoleRule = None }

    /// Takes this many poles from the contour rule, whatever accuracy they give.
    let withContourPoles (count: int) (options: PexsiOptions) : PexsiOptions =
        if count < 4 || count > 1000 then
            Input.reject Keys.Solver.poles $"There are to be {count} poles." "Give 4 to 1000."
        { options with UsesContour = true; FixedCount = Some count; PoleRule = None }

    /// Takes the poles from a function of k_B T and of the largest distance of an eigenvalue from μ, such as `Poles.gapless 1e-8` or one
    /// that ends in `Poles.create`. A run warns if their occupations err by more than 1e-6.
    let withPoles
        (name: string)
        (rule: float<hartree> -> float<hartree> -> PoleSet)
        (options: PexsiOptions)
        : PexsiOptions =
        let code = UserCode(Keys.Solver.poles, "pole set", name)
        let guarded (temperature: float) (reach: float) =
            code.Call(fun () -> rule (temperature * 1.0<hartree>) (reach * 1.0<hartree>))
        { options with
            UsesContour = false
            PoleRule = Some { Name = name; Parameters = []; Function = guarded }
        }

    /// The ordering that limits the fill.
    let withOrdering (ordering: Ordering) (options: PexsiOptions) : PexsiOptions = { options with Order = ordering }

    /// What one solve hands to the next: the symbolic work, the poles with their reach in temperatures, μ, and the ends of the spectrum.
    [<NoComparison; NoEquality>]
    type private Memory =
        {
            Analyses: Analysis list
            /// The last pencils, whose overlaps have been checked.
            Pencils: Prepared[]
            /// What the last step of an SCF found.
            Track: Track option
            Fitted: (float * PoleSet) option
            LastLevel: float option
            Bounds: (float * float) option
        }

    /// A function from a level to its trial, and the number of levels that were factored. Inverses that fit in an eighth of the
    /// memory are kept, and serve nearby levels with the weights that `refit` gives, if it gives any.
    let private evaluator
        (request: DensityRequest)
        (pencils: Prepared[])
        (polesAt: float -> PoleSet)
        (refit: float -> PoleSet option)
        : (float -> Trial) * int ref =
        let kept, count, ranks = ref None, ref 0, request.Engines.Ranks
        let claim = request.Engines.Budget.Claim(1.0 / 8.0, kept)
        let afresh (level: float) =
            let poles = polesAt level
            let keeps = Expansion.reserve request claim pencils poles.Count
            let found =
                pencils
                |> Array.map (Expansion.inverses request keeps (poles.Shifts |> Array.map (fun pole -> level + pole)))
            kept.Value <- if keeps then Some(level, found) else None
            count.Value <- count.Value + 1
            poles, found
        let evaluate (level: float) =
            let poles, found =
                kept.Value
                |> Option.bind (fun (earlier, found) ->
                    refit (level - earlier) |> Option.map (fun poles -> poles, found))
                |> Option.defaultWith (fun () -> afresh level)
            let sums, residuals = Array.map2 (Expansion.sum ranks poles level) pencils found |> Array.unzip
            let held = DensityRequest.electrons request sums
            request.Report level held
            { At = level; Sums = sums; Held = held; Used = poles.Count; Worst = Array.max residuals }
        evaluate, count

    /// The trial at a + t (b - a), to first order.
    let private blend (t: float) (a: Trial) (b: Trial) : Trial =
        let between (part: Matrices -> Block<float>) (x: Matrices) (y: Matrices) =
            { part x with Data = Vectors.sum (1.0 - t) (part x).Data t (part y).Data }
        let all (x: Matrices) (y: Matrices) =
            {
                Density = between _.Density x y
                EnergyDensity = between _.EnergyDensity x y
                FreeEnergy = between _.FreeEnergy x y
            }
        { b with
            At = a.At + t * (b.At - a.At)
            Sums = Array.map2 all a.Sums b.Sums
            Held = a.Held + t * (b.Held - a.Held)
            Worst = max a.Worst b.Worst
        }

    /// The secant method on the histogram's level for each trial's electrons. Unlike the count itself, that is nearly
    /// linear in μ, even in a gap. Two trials close enough to the root are interpolated.
    let private findLevel
        (request: DensityRequest)
        (accuracy: float)
        (modelled: float -> float)
        (evaluate: float -> Trial)
        (start: float)
        : Trial =
        let wanted, target = request.Electrons, modelled request.Electrons
        let noise = accuracy * max (2.0 * wanted) (0.1 * DensityRequest.capacity request)
        let miss (trial: Trial) = modelled trial.Held - target
        let rec search (count: int) (low: float, high: float) (last: Trial option) (trial: Trial) =
            let interpolated =
                last
                |> Option.map (fun before -> before, (wanted - before.Held) / (trial.Held - before.Held))
                |> Option.filter (fun (before, t) ->
                    abs t < 10.0
                    && 0.1 * abs (t * (1.0 - t)) * ((trial.At - before.At) / request.Temperature) ** 2.0 <
                        max accuracy request.Slack)
            match interpolated with
            | _ when abs (trial.Held - wanted) <= noise -> trial
            | Some(before, t) -> blend t before trial
            | None when count >= 40 ->
                raise (
                    ArithmeticException $"The search for the Fermi level ended with {trial.Held} of {wanted} electrons."
                )
            | None ->
                let low, high = if trial.Held < wanted then trial.At, high else low, trial.At
                let slope =
                    last
                    |> Option.fold
                        (fun _ before -> Math.Clamp((miss trial - miss before) / (trial.At - before.At), 0.1, 10.0))
                        1.0
                let next = trial.At - miss trial / slope
                let safe =
                    if next > low && next < high then
                        next
                    else
                        0.5 * (max low (high - 2.0 * request.Temperature) + min high (low + 2.0 * request.Temperature))
                search (count + 1) (low, high) (Some trial) (evaluate safe)
        search 1 (-infinity, infinity) None (evaluate start)

    /// What is to be said of the error of a user's poles, which are at unit temperature.
    let private judge (name: string) (window: Window) (poles: PoleSet) : string list =
        let error = Window.error window poles
        let cause = $"errs by {Value.scientific error} in the occupations within %.3g{window.Reach} k_B T of μ."
        if not (error < 0.05) then
            UserCode(Keys.Solver.poles, "pole set", name).Reject(cause, "Check its signs, or take more poles.")
        [
            if error > 1e-6 then
                $"The pole set '{name}' {cause}"
        ]

    /// The trial with the entropy of another at the same level.
    let private withEntropy (other: Trial) (trial: Trial) : Trial =
        let add (mine: Matrices) (theirs: Matrices) =
            let heat = Matrices.entropy other.At theirs
            let grand = Vectors.sum -trial.At mine.Density.Data 1.0 mine.EnergyDensity.Data
            { mine with FreeEnergy = { mine.FreeEnergy with Data = Vectors.sum 1.0 heat 1.0 grand } }
        { trial with Sums = Array.map2 add trial.Sums other.Sums }

    /// A solve to the options' accuracy: its trial, the number of levels that were factored, its doubts, and what it has learnt.
    let private search
        (options: PexsiOptions)
        (memory: Memory)
        (request: DensityRequest)
        : Trial * int * string list * Memory =
        let pencils = memory.Pencils
        let detail: Spectrum.Detail = { Resolution = 0.25; Surroundings = 12.0; WideGap = 60.0; TrimsEnds = false }
        let intervals = Spectrum.survey detail request pencils (memory.LastLevel, memory.Bounds)
        let top, bottom = Spectrum.frontier request.Electrons intervals
        let temperature = Spectrum.workingTemperature request options.Accuracy (0.5 * (bottom.Low - top.High))
        let isFrozen = request.Temperature < temperature
        let modelled = Spectrum.levelFor temperature intervals
        let estimate = if isFrozen then 0.5 * (top.High + bottom.Low) else modelled request.Electrons
        let reach = max (estimate - intervals[0].Low) ((Array.last intervals).High - estimate) + 10.0 * temperature
        let fitted =
            match memory.Fitted with
            | Some(covered, _) when covered >= reach / temperature && covered < 4.0 * reach / temperature ->
                memory.Fitted
            | _ when options.UsesContour -> None
            | _ ->
                let covered = 1.1 * reach / temperature
                match options.PoleRule with
                | Some rule ->
                    Some(covered, Rational.scaled (1.0 / temperature) (rule.Function temperature (1.1 * reach)))
                | None -> Some(covered, Rational.atUnitTemperature options.Accuracy covered)
        let doubts =
            match options.PoleRule, fitted with
            | Some rule, Some(_, poles) ->
                let gap = if isFrozen then 0.5 * (bottom.Low - top.High) / temperature else 0.0
                judge rule.Name { Temperature = 1.0; Gap = gap; Reach = reach / temperature } poles
            | _ -> []
        let polesAt (level: float) =
            let gap = min (level - top.High) (bottom.Low - level)
            match fitted with
            | Some(_, poles) -> Rational.scaled temperature poles
            | None ->
                let rule (window: Window) =
                    options.FixedCount
                    |> Option.map (fun count -> Contour.rule window (count / 2))
                    |> Option.defaultWith (fun () -> Contour.within options.Accuracy window)
                rule
                    {
                        Temperature = request.Temperature
                        Gap = (if gap > Math.PI * temperature then gap else 0.0)
                        Reach = reach
                    }
        let refit (shift: float) =
            fitted
            |> Option.filter (fun _ -> abs shift < temperature && options.PoleRule.IsNone)
            |> Option.map (fun (covered, poles) -> Rational.moved (shift / temperature) covered poles)
            |> Option.filter (fun (_, error) -> error <= max options.Accuracy (0.1 * request.Slack))
            |> Option.map (fst >> Rational.scaled temperature)
        let evaluate, count = evaluator request pencils polesAt refit
        let start =
            memory.LastLevel
            |> Option.filter (fun level -> abs (level - estimate) < 0.15 * temperature)
            |> Option.defaultValue estimate
        let found =
            if isFrozen then
                evaluate estimate
            else
                findLevel request options.Accuracy modelled evaluate start
        let trial =
            match fitted with
            | Some(covered, poles) when not (poles.HasEntropy || isFrozen) ->
                let usual = Rational.scaled temperature (Rational.atUnitTemperature options.Accuracy covered)
                let once, _ = evaluator { request with Report = fun _ _ -> () } pencils (fun _ -> usual) (fun _ -> None)
                withEntropy (once found.At) found
            | _ -> found
        let learnt =
            { memory with
                Track = None
                Fitted = fitted
                LastLevel = Some trial.At
                Bounds = Some(intervals[0].Low, (Array.last intervals).High)
            }
        trial, count.Value, doubts, learnt

    /// A step of an SCF with poles that are fitted to it, unless the options fix them or μ is not found that way.
    let private tryStep
        (options: PexsiOptions)
        (memory: Memory)
        (request: DensityRequest)
        : (Trial * int * Track) option =
        match request.Stage with
        | Some stage when request.Slack > 0.0 && not options.UsesContour && options.PoleRule.IsNone ->
            let goal = PexsiStep.goal (options.Accuracy, options.IsGiven) request stage memory.Track
            PexsiStep.trySolve request memory.Pencils goal memory.Track
        | _ -> None

    let rec private solve (options: PexsiOptions) (earlier: Memory) (request: DensityRequest) : DensityAnswer =
        DensityRequest.check request
        let pencils = Expansion.prepare options.Order request earlier.Analyses earlier.Pencils
        let memory =
            { earlier with
                Analyses = [ for pencil in pencils -> pencil.Analysis ]
                Pencils = pencils
            }
        let trial, count, doubts, next =
            match tryStep options memory request with
            | Some(trial, count, track) -> trial, count, [], { memory with Track = Some track }
            | None -> search options memory request
        {
            Matrices = trial.Sums
            Level = trial.At
            States = None
            PoleCount = trial.Used
            Trials = count
            Residual = trial.Worst
            Notes = { SolverNotes.none with Doubts = doubts }
            Successor = { Title = "pexsi"; Solve = solve options next }
        }

    /// The solver, with symbolic work that is already done.
    let internal solverWith (analyses: Analysis list) (options: PexsiOptions) : DensitySolver =
        let memory =
            {
                Analyses = analyses
                Pencils = [||]
                Track = None
                Fitted = None
                LastLevel = None
                Bounds = None
            }
        { Title = "pexsi"; Solve = solve options memory }

    /// The solver.
    let solver (options: PexsiOptions) : DensitySolver = solverWith [] options
