namespace Ks.Fermi

open System
open System.Numerics
open Ks
open Ks.Numerics

/// A Fermi level and the bands around it, which are in units of `Unit`: k_B T, or more in a gap so wide that it makes no difference.
type internal Outline = { Centre: float; Unit: float; Around: SpectralRange }

/// What one step of an SCF tells the next.
[<NoComparison; NoEquality>]
type internal Track =
    {
        Outline: Outline
        Poles: FittedPoles
        Pencils: Prepared[]
        /// For each pencil, Im G at the nearest pole: a density matrix of the states next to μ.
        Frontier: Block<float>[]
        /// How far μ has lately lain from its prediction, in the outline's unit, if there was one.
        Miss: float option
        Slack: float
    }

/// PEXSI as a step of an SCF: one set of as few poles as the step's error allows, around a μ that is predicted from the last step. The
/// weights are chosen after the inversions, for the μ that those give.
module internal PexsiStep =
    /// The accuracy and the leeway of a step's poles, given the solver's accuracy and whether that is the user's. An error stays in the
    /// density for two steps, so it is a few percent of the residual that the present rate of convergence gives by then. It never
    /// grows, so an SCF that stalls sees a smooth map.
    let goal
        (accuracy: float, isGiven: bool)
        (request: DensityRequest)
        (stage: ScfStage)
        (track: Track option)
        : float * float =
        let factor, earlier =
            match track with
            | Some last ->
                Math.Clamp(100.0 * (request.Slack / last.Slack) ** 2.0, 2.0, 30.0), last.Poles.Demand.Accuracy
            | None -> 10.0, 3e-3
        let bearable = min earlier ((if stage.MayBeLast then 2.0 else factor) * request.Slack)
        if (isGiven && stage.MayBeLast) || bearable <= accuracy then
            // The weights that are found afterwards may err twice as much as those that placed the poles.
            0.5 * accuracy, 1.0
        else
            bearable, Math.Clamp(sqrt (request.Electrons / 16.0), 1.0, 10.0)

    /// A narrower gap, in k_B T on either side of μ, saves no pole.
    [<Literal>]
    let private LeastGap = 4.0

    let private energiesOf (outline: Outline) (points: float[]) : float[] =
        points |> Array.map (fun x -> outline.Centre + outline.Unit * x)

    /// The outline from inertia counts. Its bands have a margin, so that they last for some steps.
    let private survey
        (request: DensityRequest)
        (pencils: Prepared[])
        (resolution: float)
        (guess: Outline option)
        : Outline =
        let bounds (known: Outline) =
            let ends = energiesOf known [| known.Around.Lowest; known.Around.Highest |]
            ends[0], ends[1]
        let detail: Spectrum.Detail =
            {
                Resolution = resolution
                Surroundings = 2.0 / sqrt resolution
                WideGap = 8.0
                TrimsEnds = true
            }
        let intervals = Spectrum.survey detail request pencils (guess |> Option.map _.Centre, Option.map bounds guess)
        let top, bottom = Spectrum.frontier request.Electrons intervals
        let inner = 0.9
        let unit = Spectrum.workingTemperature request 1e-10 (0.5 * inner * (bottom.Low - top.High))
        let centre =
            if unit > request.Temperature then
                0.5 * (top.High + bottom.Low)
            else
                Spectrum.levelFor unit intervals request.Electrons
        let at (energy: float) = (energy - centre) / unit
        let lowest, highest =
            1.05 * min 0.0 (at intervals[0].Low) - 10.0, 1.05 * max 0.0 (at (Array.last intervals).High) + 10.0
        let edge = if min -(at top.High) (at bottom.Low) > LeastGap then inner else 0.0
        {
            Centre = centre
            Unit = unit
            Around =
                {
                    Lowest = lowest
                    LowerEdge = edge * at top.High
                    UpperEdge = edge * at bottom.Low
                    // Once the top is far, it costs nothing to be farther, and a basis that grows raises it.
                    Highest = if highest > -8.0 * lowest then 10.0 * highest else highest
                }
        }

    /// Whether every eigenvalue lies in the outline's bands, by two inertia counts, or four with a gap.
    let private holds (request: DensityRequest) (pencils: Prepared[]) (outline: Outline) : bool =
        let bands, capacity = outline.Around, DensityRequest.capacity request
        let points, wanted =
            Array.unzip
                [|
                    bands.Lowest, 0.0
                    bands.Highest, capacity
                    if bands.UpperEdge > 0.0 then
                        bands.LowerEdge, request.Electrons
                        bands.UpperEdge, request.Electrons
                |]
        Spectrum.counts request pencils (energiesOf outline points)
        |> Array.forall2 (fun expected found -> abs (found - expected) < 1e-11 * capacity) wanted

    /// The outline moved by first-order perturbation theory for the states next to μ, and about how far that may be off, in its unit.
    let private predict (request: DensityRequest) (pencils: Prepared[]) (track: Track) : Outline * float =
        let outline = track.Outline
        let isAlike (before: Prepared) (now: Prepared) =
            obj.ReferenceEquals(before.Analysis.Structure, now.Analysis.Structure)
        let keepsPattern = pencils.Length = track.Pencils.Length && Array.forall2 isAlike track.Pencils pencils
        if keepsPattern && request.Stage |> Option.exists _.KeepsBasis then
            let mean (part: Prepared -> Block<float>) (own: Prepared[]) =
                (own, track.Frontier)
                ||> Array.map2 (fun pencil weight ->
                    SparseMatrix.traceOfProduct pencil.Analysis.Structure.Pattern weight (part pencil))
                |> Array.sum
            let shift = (mean _.Hamiltonian pencils - mean _.Hamiltonian track.Pencils) / mean _.Overlap pencils
            let lately = defaultArg track.Miss 0.0 * request.Slack / track.Slack
            { outline with Centre = outline.Centre + shift }, max lately (0.02 * abs shift / outline.Unit)
        else
            outline, max (defaultArg track.Miss 0.1) (if keepsPattern then 0.0 else 0.01)

    /// The moments from all ranks' inverses, the worst residual, and the matrices of the states next to μ.
    let private measure
        (request: DensityRequest)
        (pencils: Prepared[])
        (unit: float, poles: Complex[])
        (found: Inversion.Checked seq[])
        : Moments * float * Block<float>[] =
        let ranks, sums, frontier =
            request.Engines.Ranks, Block.zeros<float> true poles.Length 2, Array.map Expansion.zeros pencils
        let nearest = Array.IndexOf(poles, Array.minBy Complex.Abs poles)
        let mutable worst = 0.0
        for pencil, inverses, weight in Array.zip3 pencils found frontier do
            for pole, inverse in Seq.zip (Ranks.own ranks poles.Length) inverses do
                let order = float pencil.Analysis.Structure.Pattern.Order
                let add (column: int) (term: Complex) =
                    Block.set sums pole column (Block.get sums pole column + pencil.Holds * term)
                add 0 (unit * Expansion.traceWithOverlap pencil inverse.Inverse)
                add 1 (inverse.LogDeterminant - pencil.OverlapLogarithm - order * Complex.Log(-unit * poles[pole]))
                worst <- max worst inverse.Residual
                if pole = nearest then
                    Expansion.accumulate (Complex(pencil.Holds, 0.0)) inverse.Inverse weight
            ranks.Sum weight.Data
        ranks.Sum sums.Data
        let column (index: int) = Array.init poles.Length (fun pole -> Block.get sums pole index)
        {
            Capacity = DensityRequest.capacity request
            Resolvents = column 0
            Logarithms = column 1
        },
        Array.max (Ranks.all ranks worst),
        frontier

    /// The least shift of the level at which the electrons are right to within the error of their count, if there is one nearby.
    let private findShift (electrons: float) (poles: FittedPoles) (moments: Moments) (residual: float) : float option =
        let sum = FittedPoles.trace poles moments
        let miss (shift: float) = sum shift VectorFit.occupation - electrons
        let noise = moments.Capacity * (1e-13 + FittedPoles.errorOf poles.ForTraces poles 0.0) + 10.0 * residual
        let atCentre = miss 0.0
        let direction = -float(sign atCentre)
        let excess (distance: float) = direction * miss (direction * distance) + noise
        if abs atCentre <= noise then
            Some 0.0
        else
            match [ 0.1; 0.5; 1.0; 2.0; 3.0 ] |> List.tryFind (fun distance -> excess distance > 0.0) with
            | Some distance -> Some(direction * Roots.bisect excess 0.0 distance)
            | None when abs atCentre <= 0.1 * poles.Error * electrons -> Some 0.0
            | None -> None

    /// The step's matrices, the number of levels that were factored, and the track for the next step. None if μ escapes several sets of
    /// poles. The goal is an accuracy and a leeway.
    let trySolve
        (request: DensityRequest)
        (pencils: Prepared[])
        (accuracy: float, leeway: float)
        (track: Track option)
        : (Trial * int * Track) option =
        let predicted, owner = track |> Option.map (predict request pencils), obj ()
        let claim = request.Engines.Budget.Claim(0.25, owner)
        // Only forces need the energy-density matrix, and before the last steps they err by more than this anyway.
        let energyLeeway =
            if request.Stage |> Option.exists _.MayBeLast then
                leeway
            else
                Math.Clamp(3e-3 / accuracy, 1.0, 100.0)
        // The tighter the accuracy, the more poles a travel of μ takes, and the more inertia counts are worth spending to shorten it.
        let resolution = if accuracy * leeway > 1e-3 then 1.0 else 0.25
        let longest = 0.4 * resolution
        let polesFor (demand: PoleDemand) =
            match track with
            | Some { Poles = last } when last.Demand = { demand with Travel = max demand.Travel last.Demand.Travel } ->
                last
            | _ -> FittedPoles.create demand
        // Once the Hamiltonian hardly changes, the counts wait for a step that may be the last. A level that left the bands before that
        // would show in the electrons.
        let isSettled =
            request.Slack < 1e-5
            && request.Stage |> Option.exists (fun stage -> stage.KeepsBasis && not stage.MayBeLast)
        let rec expand (count: int) (outline: Outline) (travel: float) =
            let bands, unit, isFrozen = outline.Around, outline.Unit, outline.Unit > request.Temperature
            let poles =
                polesFor
                    {
                        Bands = bands
                        Accuracy = accuracy
                        Leeway = leeway
                        Travel = (if isFrozen then 0.0 else travel)
                        EnergyLeeway = energyLeeway
                    }
            let keeps = Expansion.reserve request claim pencils poles.Positions.Length
            let energies = poles.Positions |> Array.map (fun pole -> outline.Centre + unit * pole)
            let found = pencils |> Array.map (Expansion.inverses request keeps energies)
            let moments, residual, frontier = measure request pencils (unit, poles.Positions) found
            let shift = if isFrozen then Some 0.0 else findShift request.Electrons poles moments residual
            let moved = { outline with Centre = outline.Centre + unit * defaultArg shift 0.0 }
            let isBearable (shift: float) =
                FittedPoles.errorOf poles.ForMatrices poles shift
                <= max
                    ((if leeway > 1.0 then 5.0 else 1.0) * accuracy)
                    (2.0 * FittedPoles.errorOf poles.ForMatrices poles 0.0)
            match shift with
            | Some shift when isBearable shift ->
                let weights = Rational.scaled unit (FittedPoles.weigh poles moments request.Electrons shift)
                let sums =
                    Array.map2 (Expansion.sum request.Engines.Ranks weights moved.Centre) pencils found |> Array.map fst
                let held = DensityRequest.electrons request sums
                request.Report moved.Centre held
                let next =
                    {
                        Outline = moved
                        Poles = poles
                        Pencils = pencils
                        Frontier = frontier
                        Miss =
                            predicted
                            |> Option.map (fun (guess, doubt) ->
                                max (0.3 * doubt) (abs (moved.Centre - guess.Centre) / unit))
                        Slack = request.Slack
                    }
                Some(
                    { At = moved.Centre; Sums = sums; Held = held; Used = energies.Length; Worst = residual },
                    count,
                    next
                )
            | _ when count = 4 -> None
            | Some shift -> from (count + 1) (Some(moved, 0.01 * abs shift))
            | None -> expand (count + 1) (survey request pencils resolution (Some outline)) longest
        and from (count: int) (guess: (Outline * float) option) =
            match guess with
            | Some(outline, doubt) when
                (doubt < longest || outline.Around.UpperEdge > 0.0) && (isSettled || holds request pencils outline)
                ->
                // A further pole costs a tenth of what a second set does.
                expand count outline (min longest (5.0 * doubt))
            | _ ->
                let surveyed = survey request pencils resolution (Option.map fst guess)
                match guess with
                // Only the ends of a metal's spectrum have moved, and the prediction is closer than the counts.
                | Some(outline, doubt) when
                    5.0 * doubt < longest
                    && surveyed.Around.UpperEdge = 0.0
                    && abs (surveyed.Centre - outline.Centre) < longest * surveyed.Unit
                    ->
                    expand count { surveyed with Centre = outline.Centre } (5.0 * doubt)
                | _ -> expand count surveyed longest
        try
            from 1 predicted
        finally
            claim.TryResize 0.0 |> ignore
            GC.KeepAlive owner
