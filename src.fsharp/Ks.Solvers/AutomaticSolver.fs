namespace Ks

open Ks.Fermi
open Ks.Numerics
open Ks.Solvers

/// Picks a density solver by estimates of the time that each would take, and says why.
[<RequireQualifiedAccess>]
module AutomaticSolver =
    /// The share of a diagonalization that runs on one thread.
    [<Literal>]
    let private SerialShare = 0.8

    // Seconds on one core for a unit of work, from `bench copper`.

    /// Per operation of a product with a panel.
    [<Literal>]
    let private PanelRate = 1.1e-10

    /// Per product of two tiles, with its share of the sums.
    [<Literal>]
    let private TileRate = 6.0e-8

    /// Below this many seconds, no other solver is worth the look.
    [<Literal>]
    let private Brief = 0.3

    /// An SCF keeps to solvers that are exact to its tolerance, unless an accuracy is given or their step takes more seconds than this.
    [<Literal>]
    let private Tedious = 100.0

    exception private OverBudgetException

    /// A solver with its seconds for a request, which in an SCF are those of an average step. They are infinite if it does not fit in memory.
    [<NoComparison; NoEquality>]
    type private Candidate = { Solver: DensitySolver; Seconds: float }

    let private dense (request: DensityRequest) : Candidate =
        let threads, filled = float request.Engines.Threads, request.Electrons / DensityRequest.capacity request
        let one (pencil: Pencil) =
            let order, kind = float pencil.H.Order, (Expansion.isComplex pencil, not (SparseMatrix.isIdentity pencil.S))
            SolverCost.diagonalization kind order (float pencil.H.Values.Rows) (filled * order)
        let costs, ranks = Array.map one request.Pencils, float (min request.Engines.Ranks.Count request.Pencils.Length)
        let side, largest = min threads (ceil (float costs.Length / ranks)), costs |> Array.map _.Bytes |> Array.max
        // Each pencil keeps its eigenvectors, a ninth of what it takes to find them; and LAPACK's work array must have an index.
        let fits = Memory.hasRoomFor ((Array.sumBy _.Bytes costs + 8.0 * largest * side) / 9.0) && largest < 72.0 * 6e8
        {
            Solver = Diagonalization.solver
            Seconds =
                if Ranks.all request.Engines.Ranks fits |> Array.forall id then
                    Array.sumBy (fun (cost: SolverCost) -> cost.Seconds) costs / ranks
                    * (SerialShare / side + (1.0 - SerialShare) / threads)
                else
                    infinity
        }

    /// About the width of the spectrum: the range of the diagonal, widened by the couplings of a row.
    let private widthOf (request: DensityRequest) : float =
        let one (pencil: Pencil) =
            let levels = pencil.H.Diagonal.PointwiseDivide(pencil.S.Diagonal).ToArray() |> Array.map _.Real
            let squares =
                SparseMatrix.traceOfProduct pencil.H.Pattern pencil.H.Values pencil.H.Values
                - pencil.H.Diagonal.L2Norm() ** 2.0
            Array.max levels - Array.min levels
            + 6.0 * sqrt (abs squares / float levels.Length) / (pencil.S.Trace.Real / float levels.Length)
        request.Pencils |> Array.map one |> Array.max |> abs |> max 1e-30

    /// PEXSI, the share of the triangle that its factor fills, and its symbolic work, which the solver holds. If the pattern alone makes
    /// it slower than `rival`, that work is spared and the figures are lower bounds.
    let private sparse
        (options: LinearScalingOptions)
        (request: DensityRequest)
        (rival: float)
        : Candidate * float * Analysis option =
        let first, engines = request.Pencils[0], request.Engines
        let accuracy, reach = defaultArg options.Aim 1e-8, min 1e6 (widthOf request / request.Temperature)
        let inversions, settings =
            if request.Stage.IsSome then
                SolverCost.inversionsInScf (reach * request.Electrons / DensityRequest.capacity request),
                Option.foldBack Pexsi.withAccuracy options.Aim Pexsi.defaults
            else
                SolverCost.inversionsAlone accuracy reach, Pexsi.withAccuracy accuracy Pexsi.defaults
        let estimate (analysis: Analysis option) (work: SparseWork) =
            let one (pencil: Pencil) =
                (SolverCost.pexsi (Expansion.isComplex pencil) engines.Threads inversions work).Seconds
            {
                Solver = Pexsi.solverWith (Option.toList analysis) settings
                Seconds =
                    Array.sumBy one request.Pencils
                    / (float engines.Threads * min (float engines.Ranks.Count) (0.7 * inversions))
            },
            2.0 * work.FactorEntries / (float first.H.Order * float (first.H.Order + 1)),
            analysis
        let (least, fill, _) as bound = estimate None (SolverCost.withoutFill first.H.Pattern)
        if least.Seconds > rival then
            bound
        else
            match
                Input.attempt [ Obstacle.TooLarge ] (fun () -> Expansion.analyse Ordering.automatic request first)
            with
            | Ok analysis -> estimate (Some analysis) (SolverCost.ofSymbolic analysis.Structure)
            | Error _ -> { least with Seconds = infinity }, fill, None

    let private localSeconds (request: DensityRequest) (aim: float) (extent: Extent) : float =
        let pencil = SitePencil.create request (RealSystem.ofRequest request)
        let terms = Application.termsAt aim request.Temperature (0.5 * widthOf request)
        PanelRate * Estimator.seriesWork pencil terms (Probes.local pencil extent)
        / float request.Engines.Threads

    /// False if some twenty inertia counts find no gap that purification could use.
    let private mayHaveGap (request: DensityRequest) (needed: float) (analysis: Analysis) : bool =
        let pencils = Expansion.prepare Ordering.automatic request [ analysis ] [||]
        let detail: Spectrum.Detail = { Resolution = 1.0; Surroundings = 0.0; WideGap = 1.0; TrimsEnds = false }
        let coarse = { request with Temperature = max (0.25 * needed) (1e-4 * widthOf request) }
        let top, bottom = Spectrum.survey detail coarse pencils (None, None) |> Spectrum.frontier request.Electrons
        bottom.Low - top.High > 0.5 * needed

    /// Purification is tried, as nothing cheaper tells the fill, but only for a third of the time of the best other solver, and not where
    /// an analysis for cheap inertia counts shows a metal. Gives its answer, or why there is none.
    let private tryPurification
        (options: LinearScalingOptions)
        (request: DensityRequest)
        (analysis: Analysis option)
        (rival: float)
        : Result<DensityAnswer, string> =
        let spent = ref 0.0
        let spend (tiles: float) =
            spent.Value <- spent.Value + TileRate * tiles / float request.Engines.Threads
            if spent.Value > rival / 3.0 then
                raise OverBudgetException
        let needed = Gapped.thermalGap (Truncation.accuracy options) request
        if needed > 0.4 then
            Error "it is too hot for purification"
        elif request.Stage.IsSome && options.Aim.IsNone && rival < Tedious then
            Error $"purification is tried in an SCF if {Keys.Solver.accuracy} is given"
        elif not (Option.forall (mayHaveGap request needed) analysis) then
            Error "the gap is too narrow for purification"
        else
            try
                Input.attempt [ Obstacle.NoGap; Obstacle.AccuracyOutOfReach; Obstacle.TooLarge ] (fun () ->
                    (LinearScaling.watchedPurification spend options).Solve request)
                |> Result.mapError (fun _ -> "the gap is too narrow for purification")
            with OverBudgetException ->
                Error "purification fills in too much"

    /// The solvers that answer any request, from the two exact ones.
    let private candidates
        (options: LinearScalingOptions)
        (request: DensityRequest)
        (exact: Candidate list)
        : Candidate list =
        let aim, best = Truncation.accuracy options, exact |> List.map _.Seconds |> List.min
        [
            yield! exact
            for extent in Option.toList options.Extent do
                if request.Temperature > 0.0 && best > 10.0 * Brief then
                    {
                        Solver = LinearScaling.local { options with Aim = Some aim }
                        Seconds = localSeconds request aim extent
                    }
        ]

    /// The choice, which was made at this order, holds until that has changed by a fifth.
    let rec private labelled
        (options: LinearScalingOptions)
        (order: int)
        (name: string, reason: string)
        (answer: DensityAnswer)
        : DensityAnswer =
        let next = answer.Successor
        let again (request: DensityRequest) =
            let expected =
                if name = "purification" then [ Obstacle.NoGap; Obstacle.TooLarge ]
                elif name = "pexsi" then [ Obstacle.TooCold ]
                else []
            if 5 * abs (request.Pencils[0].H.Order - order) > order then
                choose options (Some next) request
            else
                match Input.attempt expected (fun () -> next.Solve request) with
                | Ok found -> labelled options order (name, reason) found
                | Error _ -> choose options None request
        { answer with
            Notes = { answer.Notes with Picked = Some(name, reason) }
            Successor = { Title = "auto"; Solve = again }
        }

    /// If the solver in use is picked again, it goes on with what it has learnt.
    and private choose
        (options: LinearScalingOptions)
        (inUse: DensitySolver option)
        (request: DensityRequest)
        : DensityAnswer =
        DensityRequest.check request
        let order, diagonalization = request.Pencils[0].H.Order, dense request
        let size = $"{order} functions"
        let by (reason: string) (solver: DensitySolver) =
            let warmed = defaultArg (inUse |> Option.filter (fun own -> own.Name = solver.Name)) solver
            labelled options order (solver.Name, reason) (warmed.Solve request)
        // An SCF repeats the solve a dozen times, and the look only once.
        if diagonalization.Seconds < (if request.Stage.IsSome then 0.5 * Brief else Brief) then
            by $"{size} are few" Diagonalization.solver
        else
            let pexsi, fill, analysis = sparse options request diagonalization.Seconds
            let all = candidates options request [ diagonalization; pexsi ]
            // Where nothing fits, PEXSI's refusal says what is lacking.
            let best = List.minBy _.Seconds (pexsi :: all)
            let estimates = String.concat ", " [ for own in all -> $"{own.Solver.Name} {own.Seconds:g2} s" ]
            let facts = $"{size}, whose factor is at least %.1f{100.0 * fill}%% full; the estimates are {estimates}"
            let forCounts = analysis |> Option.filter (fun _ -> pexsi.Seconds < 3.0 * best.Seconds)
            match tryPurification options request forCounts best.Seconds with
            | Ok answer ->
                let gap = answer.Notes.GapWidth.Value / float Units.electronVolt
                labelled
                    options
                    order
                    ("purification", $"a gap of %.2f{gap} eV keeps the density matrix sparse; {facts}")
                    answer
            | Error why ->
                let expected =
                    if best.Solver.Name = "pexsi" && diagonalization.Seconds < infinity then
                        [ Obstacle.TooCold ]
                    else
                        []
                match Input.attempt expected (fun () -> by $"{facts}; {why}" best.Solver) with
                | Ok answer -> answer
                | Error _ -> by $"{size} with no gap and no temperature" Diagonalization.solver

    /// Diagonalization, PEXSI or purification; or the local solver, if the options give its extent. The successor keeps the choice until
    /// the order of the matrices changes by a fifth.
    let solver (options: LinearScalingOptions) : DensitySolver = { Title = "auto"; Solve = choose options None }
