/// Density solvers that see Γ only through its products with probes: Γ ≈ Σ (Γ Y) Yᵀ on the pattern (Moussa and Baczewski,
/// arXiv:1812.05264; for divide and conquer, Yang and Lee, J. Chem. Phys. 103, 5674).
module internal Ks.Solvers.Estimator

open Ks
open Ks.Numerics

[<RequireQualifiedAccess>]
type Kind =
    | Domains
    | Local
    | Random
    | Coloured
    | Hybrid

let private titleOf (kind: Kind) : string =
    match kind with
    | Kind.Domains -> "divide-and-conquer"
    | Kind.Local -> "local"
    | Kind.Random -> "random"
    | Kind.Coloured -> "multicolour"
    | Kind.Hybrid -> "hybrid"

let accuracy (options: LinearScalingOptions) : float = defaultArg options.Aim 1e-3

/// Poles err by their whole accuracy in every empty state, however high, and more of them cost little.
let private poleAccuracy (options: LinearScalingOptions) : float = defaultArg options.Aim 1e-6

/// The products with H or S that a term of the series takes, solves included; and the operations of a dense region per row cubed,
/// at the pace of those products.
let private productsPerTerm, private denseWork = 6.0, 25.0

/// The operations of the polynomial on some surveys.
let seriesWork (pencil: SitePencil) (terms: float) (surveys: Survey[]) : float =
    surveys
    |> Array.sumBy (fun own ->
        float own.Probes.Length * SitePencil.entriesWithin pencil (SitePencil.region pencil own.Sites))
    |> (*) (terms * productsPerTerm * 2.0 * float SiteMatrix.Lanes)

/// Poles on dense regions, with the self-energies that the options ask for.
let private embedded
    (options: LinearScalingOptions)
    (request: DensityRequest, own: Application.Iterative, spectra: RegionSpectra)
    (surveys: Survey[])
    : Application =
    let pencil, aim = own.Blocked, poleAccuracy options
    let first, spread =
        match options.Surroundings with
        | None -> Embedding.ignored spectra, 1.0
        | Some Surroundings.LeastSquares -> Embedding.leastSquares pencil spectra, 1.0
        | Some(Surroundings.CoarseGrained shells) ->
            Embedding.coarseGrained own spectra (shells, options.SampleSeed), Embedding.Spread
    let resolvent =
        options.Correction
        |> Option.fold (fun plain kind -> SelfEnergy.corrected kind (request, pencil, surveys) plain) first
    { PoleSum.application request own (aim, (1.0 + spread) * own.HalfWidth) resolvent with
        Begin = (Application.dense request pencil spectra aim).Begin
    }

/// The key that asks for a self-energy, if any does.
let private embeddingKey (options: LinearScalingOptions) : Key option =
    if options.Surroundings.IsSome then Some(Keys.Solver.embedding :> Key)
    elif options.Correction.IsSome then Some(Keys.Solver.selfEnergy :> Key)
    else None

let private applicationFor
    (kind: Kind)
    (options: LinearScalingOptions)
    (request: DensityRequest, pencil: SitePencil, iterative: Lazy<Application.Iterative>)
    (surveys: Survey[])
    : Application =
    let aim, spectra = accuracy options, RegionSpectra.create request pencil
    let isDenseCheaper () =
        let rows (own: Survey) = float (Array.sumBy (Array.get pencil.Layout.Sizes) own.Sites)
        let dense = surveys |> Array.sumBy (fun own -> denseWork * rows own ** 3.0)
        let series (halfWidth: float) =
            seriesWork pencil (Application.termsAt aim request.Temperature halfWidth) surveys
        request.Temperature = 0.0
        || dense < series request.Temperature
        || dense < series iterative.Value.HalfWidth
    match options.Approximation with
    | _ when (embeddingKey options).IsSome ->
        Level.requireWarmth "local with a self-energy" request
        embedded options (request, iterative.Value, spectra) surveys
    | Some Approximation.Dense -> Application.dense request pencil spectra aim
    | None when not options.Differentiates && (kind.IsDomains || isDenseCheaper ()) ->
        Application.dense request pencil spectra aim
    | chosen ->
        Level.requireWarmth (titleOf kind) request
        let own = iterative.Value
        if chosen = Some Approximation.Rational then
            PoleSum.application request own (poleAccuracy options, 2.0 * own.HalfWidth) (PoleSum.iterative own)
        else
            Application.polynomial request own aim

/// The next extent to try, about twice the volume.
let private widen (extent: Extent) : Extent =
    match extent with
    | Extent.Hops hops -> Extent.Hops(hops + 1 + hops / 3)
    | Extent.Radius radius -> Extent.Radius(1.25 * radius)

/// The probes with unit vectors, and the random ones.
let private surveysFor
    (kind: Kind)
    (options: LinearScalingOptions)
    (pencil: SitePencil)
    (extent: Extent)
    : Survey[] * Survey[] =
    let random () = Probes.random pencil options.SampleSeed (defaultArg options.SampleCount 16)
    match kind with
    | Kind.Domains -> Probes.domains pencil extent, [||]
    | Kind.Local -> Probes.local pencil extent, [||]
    | Kind.Random -> [||], random ()
    | Kind.Coloured -> [||], Probes.coloured pencil extent options.SampleSeed (defaultArg options.SampleCount 4)
    | Kind.Hybrid -> Probes.local pencil extent, random ()

let private check (kind: Kind) (options: LinearScalingOptions) : unit =
    if kind.IsHybrid && options.Differentiates then
        Input.reject
            Keys.Solver.derivatives
            "The solver hybrid gives no derivatives of the free energy."
            "Use local, random or multicolour."
    for key in Option.toList (embeddingKey options) do
        if not kind.IsLocal then
            Input.reject key $"The solver {titleOf kind} takes no self-energy." "Use local."
        if options.Differentiates then
            Input.reject
                key
                "A self-energy gives no derivatives of the free energy."
                $"Leave out {Keys.Solver.derivatives}."
        if options.Approximation = Some Approximation.Polynomial then
            Input.reject key "A self-energy needs poles, not a polynomial." $"Leave out {Keys.Solver.approximation}."

/// Without a given extent, the solvers that are not random widen their regions until Γ changes by less than the accuracy, and the
/// successor keeps the extent. It also keeps the sites while the pattern stays, since other sites would give other errors and noise,
/// and an SCF could not settle.
let rec private following
    (kind: Kind)
    (options: LinearScalingOptions)
    (earlier: (Pattern * (int[] * int)[]) option)
    : DensitySolver =
    let solve (request: DensityRequest) =
        DensityRequest.check request
        let system = RealSystem.ofRequest request
        let sites =
            match earlier with
            | Some(shape, kept) when
                request.Centres.IsNone && shape.Starts = system.Shape.Starts && shape.Rows = system.Shape.Rows
                ->
                kept
            | _ -> SitePencil.sitesOf request system
        let pencil = SitePencil.ofSites request system sites
        let iterative = lazy (Application.iterative request.Engines options.IsPreconditioned pencil)
        let rec attempt (extent: Extent) (before: float[] option) =
            let exact, sampled = surveysFor kind options pencil extent
            let application = applicationFor kind options (request, pencil, iterative) (Array.append exact sampled)
            let isClosed (own: Survey) = Array.isEmpty (SitePencil.shellAround pencil own.Sites)
            let isLast = options.Extent.IsSome || sampled.Length > 0 || Array.forall isClosed exact
            let estimate () =
                Sweep.estimate (options, accuracy options) (request, pencil) application (exact, sampled)
            let found =
                if isLast then
                    Some(estimate ())
                else
                    Result.toOption (Input.attempt [ Obstacle.NoDecay ] estimate)
            let isSteady (density: float[]) (last: float[]) =
                2.0 * Descent.largest (Vectors.sum -1.0 last 1.0 density) <= accuracy options
            match found with
            | Some(level, ((density, _, _) as matrices), error) when isLast || Option.exists (isSteady density) before ->
                following kind { options with Extent = Some extent } (Some(system.Shape, sites))
                |> RealSystem.answer system level matrices { SolverNotes.none with StandardError = error }
            | _ -> attempt (widen extent) (found |> Option.map (fun (_, (density, _, _), _) -> density))
        let first =
            match request.Centres with
            | Some _ -> Extent.Radius((if kind.IsColoured then 12.0 else 8.0) * float Units.angstrom)
            | None -> Extent.Hops(if kind.IsColoured then 2 else 1)
        attempt (defaultArg options.Extent first) None
    { Title = titleOf kind; Solve = solve }

let solver (kind: Kind) (options: LinearScalingOptions) : DensitySolver =
    check kind options
    following kind options None
