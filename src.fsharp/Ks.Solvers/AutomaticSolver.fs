namespace Ks

open Ks.Numerics
open Ks.Solvers

/// Picks a density solver by estimates of the time that each would take, and says why.
[<RequireQualifiedAccess>]
module AutomaticSolver =
    // Seconds on one core for a unit of work, from `bench copper`. Only their ratios matter.

    /// Per row cubed of a real generalized eigenproblem, of which a share runs on one thread.
    [<Literal>]
    let private DenseRate = 3.4e-10

    [<Literal>]
    let private SerialShare = 0.8

    /// Per squared column count of the factor, for one pole; and per entry of the factor.
    [<Literal>]
    let private PoleRate = 2.3e-10

    [<Literal>]
    let private EntryRate = 1.5e-7

    /// Per operation of a product with a panel.
    [<Literal>]
    let private PanelRate = 1.1e-10

    /// Per product of two tiles, with its share of the sums.
    [<Literal>]
    let private TileRate = 6.0e-8

    /// Below this many seconds, no other solver is worth the look.
    [<Literal>]
    let private Brief = 0.3

    exception private OverBudgetException

    let private denseSeconds (request: DensityRequest) : float =
        let threads = float request.Engines.Threads
        let one (pencil: Pencil) =
            DenseRate
            * float pencil.H.Order ** 3.0
            * (if pencil.H.IsComplex || pencil.S.IsComplex then 3.0 else 1.0)
        let numbers =
            request.Pencils
            |> Array.sumBy (fun pencil -> float pencil.H.Order ** 2.0 * float pencil.H.Values.Width)
        let largest =
            request.Pencils
            |> Array.map (fun pencil -> float pencil.H.Order ** 2.0 * float pencil.H.Values.Width)
            |> Array.max
        let side = min threads (float request.Pencils.Length)
        if 8.0 * (numbers + 8.0 * largest * side) > Memory.available () || largest > 6e8 then
            infinity
        else
            Array.sumBy one request.Pencils * (SerialShare / side + (1.0 - SerialShare) / threads)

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

    /// PEXSI's seconds and the share of the triangle that its factor fills. If the pattern alone makes it slower than `rival`, the
    /// symbolic work is spared and both are lower bounds.
    let private sparseSeconds (request: DensityRequest) (aim: float) (rival: float) : float * float =
        let pattern, threads = request.Pencils[0].H.Pattern, request.Engines.Threads
        let reach = min 1e6 (widthOf request / request.Temperature)
        // The poles of the rational set, and the inertia counts and further values of μ in the same unit.
        let inversions = 1.3 * (5.0 + 0.1 * log (10.0 + reach) * log (4.0 / aim)) + 2.0
        let copies =
            request.Pencils
            |> Array.sumBy (fun pencil -> if pencil.H.IsComplex || pencil.S.IsComplex then 2.4 else 1.0)
        let both (work: float) (entries: float) =
            inversions * copies * (PoleRate * work + EntryRate * entries) / float threads,
            2.0 * entries / (float pattern.Order * float (pattern.Order + 1))
        let entries = float pattern.Rows.Length
        let least = both (entries * entries / float pattern.Order) entries
        if fst least > rival then
            least
        else
            let tree = Ordering.analyse threads 100 Ordering.automatic pattern
            both (tree.Roots |> Array.sumBy (fun root -> tree.Supernodes[root].Work)) (float tree.FactorEntries)

    let private localSeconds (request: DensityRequest) (aim: float) (extent: Extent) : float =
        let pencil = SitePencil.create request (RealSystem.ofRequest request)
        let terms = Application.termsAt aim request.Temperature (0.5 * widthOf request)
        PanelRate * Estimator.seriesWork pencil terms (Probes.local pencil extent)
        / float request.Engines.Threads

    /// Purification is tried, as nothing cheaper tells the gap and the fill, but only for a third of the time of the best other
    /// solver. Gives its answer, or why there is none.
    let private tryPurification
        (options: LinearScalingOptions)
        (request: DensityRequest)
        (rival: float)
        : Result<DensityAnswer, string> =
        let spent = ref 0.0
        let spend (tiles: float) =
            spent.Value <- spent.Value + TileRate * tiles / float request.Engines.Threads
            if spent.Value > rival / 3.0 then
                raise OverBudgetException
        if Gapped.thermalGap (Truncation.accuracy options) request > 0.4 then
            Error "it is too hot for purification"
        else
            try
                Input.attempt [ Obstacle.NoGap; Obstacle.AccuracyOutOfReach; Obstacle.TooLarge ] (fun () ->
                    (LinearScaling.watchedPurification spend options).Solve request)
                |> Result.mapError (fun _ -> "the gap is too narrow for purification")
            with OverBudgetException ->
                Error "purification fills in too much"

    let rec private labelled
        (options: LinearScalingOptions)
        (name: string, reason: string)
        (answer: DensityAnswer)
        : DensityAnswer =
        let next = answer.Successor
        let again (request: DensityRequest) =
            let expected = if name = "purification" then [ Obstacle.NoGap; Obstacle.TooLarge ] else []
            match Input.attempt expected (fun () -> next.Solve request) with
            | Ok found -> labelled options (name, reason) found
            | Error _ -> choose options request
        { answer with
            Notes = { answer.Notes with Picked = Some(name, reason) }
            Successor = { Title = "auto"; Solve = again }
        }

    and private choose (options: LinearScalingOptions) (request: DensityRequest) : DensityAnswer =
        DensityRequest.check request
        let aim, dense = Truncation.accuracy options, denseSeconds request
        let size = $"{request.Pencils[0].H.Order} functions"
        let by (reason: string) (solver: DensitySolver) = labelled options (solver.Name, reason) (solver.Solve request)
        if dense < Brief then
            by $"{size} are few" Diagonalization.solver
        else
            let sparse, fill = sparseSeconds request aim dense
            let candidates =
                [
                    Diagonalization.solver, dense
                    Pexsi.solver (Pexsi.withAccuracy (defaultArg options.Aim 1e-8) Pexsi.defaults), sparse
                    for extent in Option.toList options.Extent do
                        if request.Temperature > 0.0 && min dense sparse > 10.0 * Brief then
                            LinearScaling.local { options with Aim = Some aim }, localSeconds request aim extent
                ]
            let best, seconds = List.minBy snd candidates
            let estimates = String.concat ", " [ for solver, time in candidates -> $"{solver.Name} {time:g2} s" ]
            let facts = $"{size}, whose factor is at least %.1f{100.0 * fill}%% full; the estimates are {estimates}"
            match tryPurification options request seconds with
            | Ok answer ->
                let gap = answer.Notes.GapWidth.Value / float Units.electronVolt
                labelled
                    options
                    ("purification", $"a gap of %.2f{gap} eV keeps the density matrix sparse; {facts}")
                    answer
            | Error why ->
                let expected = if best.Name = "pexsi" && dense < infinity then [ Obstacle.TooCold ] else []
                match Input.attempt expected (fun () -> by $"{facts}; {why}" best) with
                | Ok answer -> answer
                | Error _ -> by $"{size} with no gap and no temperature" Diagonalization.solver

    /// Diagonalization, PEXSI or purification; or the local solver, if the options give its extent. The successor keeps the choice.
    let solver (options: LinearScalingOptions) : DensitySolver = { Title = "auto"; Solve = choose options }
