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

    /// Only the FFT form can take orbitals from one k-point to its images.
    let usesSymmetry (kind: ExchangeKind) : bool = kind.IsAce || kind.IsDirect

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
        if qmesh <> mesh && not (usesSymmetry kind) then
            refuse Keys.Exchange.qmesh $"Exchange by {kind.Name} takes the whole k-mesh; only ace and direct take less."
        if options.Extrapolates && not (usesSymmetry kind) then
            refuse Keys.Exchange.extrapolate $"Exchange by {kind.Name} does not extrapolate; only ace and direct do."
        if isFree && options.AtZero.IsSome then
            refuse
                Keys.Exchange.divergence
                $"Exchange by {kind.Name} puts the molecule in free space, where nothing diverges."
        if kind.IsSphericalWaves && xc.Screening > 0.0 then
            Input.reject Keys.Exchange.kind $"Spherical waves lack the screened interaction of {xc.Name}." "Use cri."

    /// `cutoff` is the usual resolution of the grids, and `zone` the k-points of the run.
    let plan
        (engines: Engines)
        (problem: Problem, cell: Cell, shells: Shell[][])
        (situation: Situation, kpoints: KPoints, zone: KPoint[])
        (options: ExchangeOptions, cutoff: float)
        : ExchangePlan =
        let (chosen, reason), (mesh, qmesh), xc =
            Suitability.choose situation options.Strategy, Hybrid.meshOf options kpoints, problem.Xc
        let isFree = situation.IsMolecule && (chosen.IsContraction || chosen.IsPairFit || chosen.IsSphericalWaves)
        check options chosen isFree xc (mesh, qmesh)
        let structure = { problem.Structure with Periodic = if situation.IsMolecule then None else Some cell }
        let (divergence, why), resolution =
            Hybrid.divergenceOf options { problem with Structure = structure }, defaultArg options.PairCutoff cutoff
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
            Shown =
                [
                    Setting.picked Keys.Exchange.kind reason (Value.Text kind.Name)
                    yield! details kind
                    if not isFree then
                        Setting.picked
                            Keys.Exchange.divergence
                            why
                            (Value.Text(Divergence.names |> List.find (snd >> (=) divergence) |> fst))
                    if usesSymmetry kind then
                        Setting.given Keys.Exchange.qmesh (Value.integers qmesh)
                        Setting.given Keys.Exchange.extrapolate (Value.Flag options.Extrapolates)
                    if situation.Expanded <> Functions.AllElectron && situation.Expanded <> Functions.Optimized then
                        Setting.given Keys.Exchange.cutoff (Value.quantity resolution "Ha")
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

    /// The planned strategy with pseudopotentials, and the exact one for the same boundary.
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
        let strategy =
            match plan.Kind with
            | ExchangeKind.Pseudospectral rank -> Pseudospectral.create space.Value geometry sums.Value[0] rank
            | ExchangeKind.Multigrid(coarse, fit) -> TwoGrids.create space.Value geometry (coarse, fit)
            | ExchangeKind.RangeSeparated omega ->
                RangeSeparation.exchange (RangeSeparation.create geometry omega.Value)
            | ExchangeKind.Contraction range ->
                { confined plan.Kind with
                    Counts = [ "poissonSolves", Contraction.solves spheres.Value range ]
                }
            | ExchangeKind.SphericalWaves _ -> confined plan.Kind
            | ExchangeKind.PairFit(degree, threshold) ->
                let isCut = plan.Rule = Divergence.spherical && geometry.Omega = 0.0
                let fit = LocalFit.create geometry degree (if isCut then Some(Math.PI / step) else None)
                if threshold.IsSome then
                    LocalFitExchange.inRealSpace fit threshold.Value
                else
                    LocalFitExchange.inKSpace fit
            | _ -> exact.Value
        strategy, exact

    let exchanger (fields: Basis) (plan: ExchangePlan) : Exchanger =
        let strategy, exact = prepare fields plan
        {
            Strategy = strategy
            Compresses = not plan.Kind.IsDirect
            Exact = if usesSymmetry plan.Kind || plan.Kind.IsContraction then None else Some exact
            Elsewhere = Some(WaveExchange.anywhere fields plan.Stage)
            Symmetrized = Symmetry.symmetrizeVectors fields.Cell fields.Group
        }
