namespace Ks.LocalBases

open System
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// The settings of exact exchange in a local basis, with everything decided.
[<NoComparison; NoEquality>]
type internal ExchangePlan = { Kind: ExchangeKind; Stage: Scene; QMesh: int[]; Rule: Divergence; Shown: Setting list }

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

    let private details (kind: ExchangeKind) : (string * Value) list =
        let ranged (range: float) =
            [
                if range < infinity then
                    "range", Value.quantity range "bohr"
            ]
        match kind with
        | ExchangeKind.Pseudospectral rank -> [ "rank", Value.Number rank ]
        | ExchangeKind.Multigrid(coarse, fit) -> [ "coarse", Value.Number coarse; "threshold", Value.Number fit ]
        | ExchangeKind.RangeSeparated omega -> [ for own in Option.toList omega -> "omega", Value.Number own ]
        | ExchangeKind.Contraction range -> ranged range
        | ExchangeKind.PairFit(degree, threshold) ->
            ("degree", Value.Number(float degree))
            :: [ for own in Option.toList threshold -> "threshold", Value.Number own ]
        | ExchangeKind.SphericalWaves(degree, waves, range) ->
            [ "degree", Value.Number(float degree); "waves", Value.Number(float waves) ] @ ranged range
        | _ -> []

    let private check
        (options: ExchangeOptions)
        (kind: ExchangeKind)
        (isFree: bool)
        (xc: Xc)
        (mesh: int[], qmesh: int[])
        : unit =
        let refuse (key: string) (cause: string) = Input.reject key cause "Leave it out."
        if options.MixesOrbitals then
            refuse "exchange.loop" "Only plane waves mix orbitals; a local basis has one loop already."
        if qmesh <> mesh && not (usesSymmetry kind) then
            refuse "exchange.qmesh" $"Exchange by {kind.Name} takes the whole k-mesh; only ace and direct take less."
        if options.Extrapolates && not (usesSymmetry kind) then
            refuse "exchange.extrapolate" $"Exchange by {kind.Name} does not extrapolate; only ace and direct do."
        if isFree && options.AtZero.IsSome then
            refuse
                "exchange.divergence"
                $"Exchange by {kind.Name} puts the molecule in free space, where nothing diverges."
        if kind.IsSphericalWaves && xc.Screening > 0.0 then
            Input.reject "exchange.kind" $"Spherical waves lack the screened interaction of {xc.Name}." "Use cri."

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
        let scene =
            {
                Workers = engines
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
                ExchangeKind.RangeSeparated(Some(RangeSeparation.splitOf scene chosen))
            else
                chosen
        {
            Kind = kind
            Stage = scene
            QMesh = qmesh
            Rule = divergence
            Shown =
                [
                    Setting.picked "exchange.kind" reason (Value.Text kind.Name)
                    for key, value in details kind do
                        Setting.given ("exchange." + key) value
                    if not isFree then
                        Setting.picked
                            "exchange.divergence"
                            why
                            (Value.Text(Divergence.names |> List.find (snd >> (=) divergence) |> fst))
                    if usesSymmetry kind then
                        Setting.given "exchange.qmesh" (Value.integers qmesh)
                        Setting.given "exchange.extrapolate" (Value.Flag options.Extrapolates)
                    if situation.Expanded <> Functions.AllElectron && situation.Expanded <> Functions.Optimized then
                        Setting.given "exchange.cutoff" (Value.quantity resolution "Ha")
                    Setting.given "exchange.fraction" (Value.Number xc.ExactShare)
                    if xc.Screening > 0.0 then
                        Setting.given "exchange.screening" (Value.Number xc.Screening)
                ]
        }

    /// The strategy for functions on spheres.
    let onSpheres (scene: Scene) (spheres: Spheres) (kind: ExchangeKind) : SphereExchange =
        match kind with
        | ExchangeKind.SphericalWaves(degree, waves, range) ->
            SphericalWaves.create scene.Workers spheres (degree, waves) range
        | ExchangeKind.Contraction range -> Contraction.create scene.Workers spheres scene.Omega range
        | _ -> Contraction.create scene.Workers spheres scene.Omega infinity

    /// The planned strategy with pseudopotentials, and the exact one for the same boundary.
    let prepare (fields: Basis) (plan: ExchangePlan) : LocalExchange * Lazy<LocalExchange> =
        let scene, step = plan.Stage, Math.PI / sqrt (2.0 * plan.Stage.Resolution)
        let space, spheres =
            lazy (WaveExchange.space fields scene plan.QMesh), lazy (Spheres.create scene (Vec3.create step step step))
        let sums, confined =
            lazy (WaveExchange.expansions space.Value scene),
            fun (kind: ExchangeKind) -> Spheres.strategy scene spheres.Value (onSpheres scene spheres.Value kind)
        let exact =
            lazy
                (if scene.Repeat.IsSome then
                     WaveExchange.create space.Value scene sums
                 else
                     confined ExchangeKind.Automatic)
        let strategy =
            match plan.Kind with
            | ExchangeKind.Pseudospectral rank -> Pseudospectral.create space.Value scene sums.Value[0] rank
            | ExchangeKind.Multigrid(coarse, fit) -> TwoGrids.create space.Value scene (coarse, fit)
            | ExchangeKind.RangeSeparated omega -> RangeSeparation.exchange (RangeSeparation.create scene omega.Value)
            | ExchangeKind.Contraction range ->
                { confined plan.Kind with
                    Counts = [ "poissonSolves", Contraction.solves spheres.Value range ]
                }
            | ExchangeKind.SphericalWaves _ -> confined plan.Kind
            | ExchangeKind.PairFit(degree, threshold) ->
                let isCut = plan.Rule = Divergence.spherical && scene.Omega = 0.0
                let fit = LocalFit.create scene degree (if isCut then Some(Math.PI / step) else None)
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
