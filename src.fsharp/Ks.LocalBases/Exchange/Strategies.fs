namespace Ks.LocalBases.Exchange

open System
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// The settings of exact exchange in a local basis, with everything decided.
[<NoComparison; NoEquality>]
type internal ExchangePlan =
    {
        Kind: ExchangeKind
        Stage: ExchangeGeometry
        QMesh: int[]
        Rule: Divergence
        /// The error of the energy per atom that a fit may make.
        Accuracy: float option
        Shown: Setting list
    }

/// Picks and prepares a strategy of exact exchange for a local basis.
module internal Strategies =
    let situation (functions: Functions) (isMolecule: bool) (kpoints: KPoints) : Situation =
        let hasGamma = KPoints.points kpoints |> Array.exists (fun k -> Vec3.norm (Vec3.wrap k.Coordinates) < 1e-10)
        {
            Expanded = functions
            IsMolecule = isMolecule
            IsGammaOnly = hasGamma && KPoints.count kpoints = 1
            IsCentred = hasGamma && (kpoints.Sampling.IsMesh || KPoints.count kpoints = 1)
        }

    /// Whether it is the sum over pairs of orbitals by FFT.
    let private isPlain (kind: ExchangeKind) : bool = kind.IsAce || kind.IsDirect

    let usesSymmetry (kind: ExchangeKind) : bool = isPlain kind || kind.IsRangeSeparated

    let private details (kind: ExchangeKind) : Setting list =
        let ranged (range: float) =
            [
                if range < infinity then
                    Setting.given Keys.Exchange.range (Value.quantity range "bohr")
            ]
        match kind with
        | ExchangeKind.Pseudospectral rank -> [ Setting.given Keys.Exchange.rank (Value.Number rank) ]
        | ExchangeKind.Multigrid(coarse, fit) ->
            [
                Setting.given Keys.Exchange.coarse (Value.Number coarse)
                Setting.given Keys.Exchange.threshold (Value.Number fit)
            ]
        | ExchangeKind.RangeSeparated omega ->
            [ for own in Option.toList omega -> Setting.given Keys.Exchange.omega (Value.Number own) ]
        | ExchangeKind.Contraction range -> ranged range
        | ExchangeKind.PairFit(degree, threshold) ->
            (Setting.given Keys.Exchange.degree (Value.Number(float degree)))
            :: [ for own in Option.toList threshold -> Setting.given Keys.Exchange.threshold (Value.Number own) ]
        | ExchangeKind.SphericalWaves(degree, waves, range) ->
            [
                Setting.given Keys.Exchange.degree (Value.Number(float degree))
                Setting.given Keys.Exchange.waves (Value.Number(float waves))
            ]
            @ ranged range
        | _ -> []

    let private check
        (options: ExchangeOptions)
        (kind: ExchangeKind)
        (isFree: bool)
        (xc: Xc)
        (mesh: int[], qmesh: int[])
        : unit =
        let refuse (key: Key) (cause: string) = Input.reject key cause "Leave it out."
        Suitability.requireOneRange xc
        if options.MixesOrbitals then
            refuse Keys.Exchange.loop "Only plane waves mix orbitals; a local basis has one loop already."
        if qmesh <> mesh && not (isPlain kind) then
            refuse Keys.Exchange.qmesh $"Exchange by {kind.Name} takes the whole k-mesh; only ace and direct take less."
        if options.Extrapolates && not (isPlain kind) then
            refuse Keys.Exchange.extrapolate $"Exchange by {kind.Name} does not extrapolate; only ace and direct do."
        if isFree && options.AtZero.IsSome then
            refuse
                Keys.Exchange.divergence
                $"Exchange by {kind.Name} puts the molecule in free space, where nothing diverges."
        if kind.IsSphericalWaves && xc.Screening > 0.0 then
            Input.reject Keys.Exchange.kind $"Spherical waves lack the screened interaction of {xc.Name}." "Use cri."

    /// The usual cutoff of the grids of exchange, from that of the density and any Gaussians' exponents, with a reason or a hint. In a crystal
    /// of numerical orbitals an accuracy raises it until the products of semicore shells are resolved.
    let resolution
        (engines: Engines, problem: Problem)
        (situation: Situation)
        (options: ExchangeOptions)
        (densityCutoff: float, exponents: float[])
        : float * string option =
        let plain = ceil (0.25 * densityCutoff)
        let least = PairCutoff.least (engines, problem) plain >> ceil
        match options.ErrorPerAtom with
        // The transform of the sharpest Gaussian has fallen by exp(-10) there.
        | _ when exponents.Length > 0 -> max 30.0 (ceil (20.0 * Array.max exponents)), None
        | _ when situation.IsMolecule || not problem.Xc.IsHybrid || options.PairCutoff.IsSome -> plain, None
        | Some accuracy -> least accuracy, Some $"the least for {Value.scientific accuracy} Ha per atom"
        | None ->
            let needed = least (PairCutoff.usual Accuracy.normal)
            plain,
            (if needed > plain then
                 Some $"a quarter of the density's; 1e-5 Ha per atom takes {needed} Ha"
             else
                 None)

    /// The strategy, and the reason if it is picked. A crystal in numerical orbitals takes the pair fit where that is quicker and the
    /// accuracy allows it.
    let choose
        (problem: Problem, shells: Shell[][])
        (situation: Situation, kpoints: KPoints, irreducible: Lazy<int>)
        (options: ExchangeOptions, cutoff: float)
        : ExchangeKind * string option =
        let usual = Suitability.choose situation options.Strategy
        let canFit =
            options.Strategy.IsAutomatic
            && not situation.IsMolecule
            && List.contains "lri" (Suitability.serving situation)
            && options.QMesh.IsNone
            && not options.Extrapolates
            && options.AtZero <> Some Divergence.spherical
        let gain =
            if canFit then
                let cells = KPoints.count kpoints
                ExchangeCost.byFft problem shells (cells, irreducible.Value) (defaultArg options.PairCutoff cutoff)
                / ExchangeCost.byPairFit problem shells cells
            else
                0.0
        match options.ErrorPerAtom with
        | Some accuracy when gain > 1.0 && accuracy >= ExchangeCost.PairFitError ->
            ExchangeKind.PairFit(6, Some 1e-7), Some $"about %.1f{gain} times as fast as ace"
        | _ when gain > 2.0 ->
            fst usual,
            Some
                $"it fits nothing; {Keys.Exchange.accuracy} = \"3e-5 Ha\" would take lri, about %.0f{gain} times as fast"
        | _ -> usual

    /// `cutoff` is the usual resolution of the grids, and `zone` the k-points of the run.
    let plan
        (engines: Engines)
        (problem: Problem, cell: Cell, shells: Shell[][])
        (situation: Situation, kpoints: KPoints, (group: SpaceGroup, zone: KPoint[]))
        (options: ExchangeOptions, cutoff: float, forCutoff: string option)
        (chosen: ExchangeKind, reason: string option)
        : ExchangePlan =
        let (mesh, qmesh), xc = Hybrid.meshOf options kpoints, problem.Xc
        let isFree = situation.IsMolecule && (chosen.IsContraction || chosen.IsPairFit || chosen.IsSphericalWaves)
        check options chosen isFree xc (mesh, qmesh)
        let structure = { problem.Structure with Periodic = if situation.IsMolecule then None else Some cell }
        let (divergence, why), resolution =
            Hybrid.divergenceOf options kpoints { problem with Structure = structure },
            defaultArg options.PairCutoff cutoff
        let geometry =
            {
                Engines = engines
                Repeat = if isFree then None else Some cell
                Centres = problem.Structure.Atoms |> Array.map _.Position
                KindOf =
                    problem.Structure.Atoms
                    |> Array.map (fun atom -> problem.Species |> Array.findIndex (fun own -> own.Name = atom.Label))
                ShellsOf = shells
                Mesh = mesh
                Zone = zone
                Group = group
                Omega = xc.Screening
                Transform = Interaction.create cell qmesh xc.Screening resolution (divergence, options.Extrapolates)
                Resolution = resolution
            }
        let kind =
            if chosen.IsRangeSeparated then
                ExchangeKind.RangeSeparated(Some(RangeSeparation.splitOf geometry chosen))
            else
                chosen
        {
            Kind = kind
            Stage = geometry
            QMesh = qmesh
            Rule = divergence
            Accuracy = options.ErrorPerAtom
            Shown =
                [
                    Setting.picked Keys.Exchange.kind reason (Value.Text kind.Name)
                    yield! details kind
                    for accuracy in
                        Option.toList options.ErrorPerAtom
                        |> List.filter (fun _ -> kind.IsPairFit || kind.IsRangeSeparated || forCutoff.IsSome) do
                        Setting.given Keys.Exchange.accuracy (Value.quantity accuracy "Ha")
                    if not isFree then
                        Setting.picked
                            Keys.Exchange.divergence
                            why
                            (Value.Text(Divergence.names |> List.find (snd >> (=) divergence) |> fst))
                    if isPlain kind then
                        Setting.given Keys.Exchange.qmesh (Value.integers qmesh)
                        Setting.given Keys.Exchange.extrapolate (Value.Flag options.Extrapolates)
                    if situation.Expanded <> Functions.AllElectron && situation.Expanded <> Functions.Optimized then
                        Setting.picked Keys.Exchange.cutoff forCutoff (Value.quantity resolution "Ha")
                    Setting.given Keys.Exchange.fraction (Value.Number xc.ExactShare)
                    if xc.Screening > 0.0 then
                        Setting.given Keys.Exchange.screening (Value.Number xc.Screening)
                ]
        }

    /// The strategy for functions on spheres.
    let onSpheres (geometry: ExchangeGeometry) (spheres: Spheres) (kind: ExchangeKind) : SphereExchange =
        match kind with
        | ExchangeKind.SphericalWaves(degree, waves, range) ->
            SphericalWaves.create geometry.Engines spheres (degree, waves) range
        | ExchangeKind.Contraction range -> Contraction.create geometry.Engines spheres geometry.Omega range
        | _ -> Contraction.create geometry.Engines spheres geometry.Omega infinity

    /// The pair fit up to a degree, for an error per atom that prunes its auxiliary functions.
    let private pairFits (plan: ExchangePlan) (degree: int) : float option -> LocalFit =
        let geometry = plan.Stage
        let whole =
            geometry.ShellsOf
            |> Array.map (fun shells ->
                geometry.Engines.Run(fun engine -> Auxiliary.ofProducts engine degree 1e-5 shells))
        let pruned, isCut =
            lazy (LocalFit.pruning geometry whole), plan.Rule = Divergence.spherical && geometry.Omega = 0.0
        fun accuracy ->
            let auxiliaries =
                match accuracy with
                | Some error -> pruned.Value(0.5 * error)
                | None -> whole
            LocalFit.create geometry auxiliaries (if isCut then Some(sqrt (2.0 * geometry.Resolution)) else None)

    /// Up to so many atoms in the torus, the exact operator is quick enough to measure a pair fit. Beyond, a coarser fit does.
    [<Literal>]
    let private FewSites = 16

    /// The planned strategy with pseudopotentials, and what measures its error: mostly the exact one for the same boundary.
    let prepare (fields: Basis) (plan: ExchangePlan) : LocalExchange * Lazy<LocalExchange> =
        let geometry, step = plan.Stage, Math.PI / sqrt (2.0 * plan.Stage.Resolution)
        let space, spheres =
            lazy (WaveExchange.space fields geometry plan.QMesh),
            lazy (Spheres.create geometry (Vec3.create step step step))
        let sums, confined =
            lazy (WaveExchange.expansions space.Value geometry),
            fun (kind: ExchangeKind) -> Spheres.strategy geometry spheres.Value (onSpheres geometry spheres.Value kind)
        let exact =
            lazy
                (if geometry.Repeat.IsSome then
                     WaveExchange.create space.Value geometry sums
                 else
                     confined ExchangeKind.Automatic)
        match plan.Kind with
        | ExchangeKind.Pseudospectral rank -> Pseudospectral.create space.Value geometry sums.Value[0] rank, exact
        | ExchangeKind.Multigrid(coarse, fit) -> TwoGrids.create space.Value geometry (coarse, fit), exact
        | ExchangeKind.RangeSeparated omega ->
            RangeSeparation.exchange (RangeSeparation.create geometry omega.Value plan.Accuracy), exact
        | ExchangeKind.Contraction range ->
            { confined plan.Kind with
                Counts = [ "poissonSolves", Contraction.solves spheres.Value range ]
            },
            exact
        | ExchangeKind.SphericalWaves _ -> confined plan.Kind, exact
        | ExchangeKind.PairFit(degree, Some threshold) ->
            let fitFor = pairFits plan degree
            LocalFitExchange.create (fitFor plan.Accuracy) threshold,
            (if geometry.Centres.Length * Torus.count geometry.Mesh <= FewSites then
                 exact
             else
                 lazy (LocalFitExchange.create (fitFor (Some(3.0 * defaultArg plan.Accuracy 1e-6))) threshold))
        | ExchangeKind.PairFit(degree, None) -> BlochFitExchange.create (pairFits plan degree plan.Accuracy), exact
        | _ -> exact.Value, exact

    let exchanger (fields: Basis) (plan: ExchangePlan) : Exchanger =
        let strategy, reference = prepare fields plan
        let isExact = isPlain plan.Kind || plan.Kind.IsContraction
        {
            Strategy = strategy
            Compresses = not plan.Kind.IsDirect
            ForcesBy =
                if isExact || (plan.Kind.IsPairFit && strategy.Sparse.IsSome) then
                    None
                else
                    Some reference
            Reference = if isExact then None else Some reference
            Allowed = plan.Accuracy |> Option.map ((*) (float plan.Stage.Centres.Length))
            Elsewhere = Some(WaveExchange.anywhere fields plan.Stage)
            Symmetrized = Symmetry.symmetrizeVectors fields.Cell fields.Group
        }
