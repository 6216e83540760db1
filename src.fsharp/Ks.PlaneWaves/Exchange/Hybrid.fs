namespace Ks.PlaneWaves

open Ks
open Ks.Numerics

/// What a run with exact exchange adds to its `Setup`.
[<NoComparison; NoEquality>]
type internal HybridSetup =
    {
        Full: Setup
        /// The same with a semilocal functional, which gives the first orbitals.
        Starter: Setup
        Builder: ExchangeBuilder
        IsCompressed: bool
        /// ∂E/∂ε of the exchange of some orbitals and fractions.
        ByStrain: (Block<float> * float[])[] -> Mat3
        /// The error of the energy that was asked for.
        Allowed: float option
        /// The builder's own pairs, unless it fits them.
        Unfitted: PairSpace option
        /// The pairs without aliasing, if the builder approximates them.
        Reference: Lazy<PairSpace> option
        /// The pairs between any k-point and the whole mesh, with an interaction that is smooth in k.
        Smooth: Lazy<PairSpace>
        Choices: Setting list
    }

/// The Kohn-Sham map with exact exchange, as nested loops: the operator stays while the density settles, and is then made anew.
module internal Hybrid =
    /// The k-mesh, and the q-mesh.
    let meshOf (options: ExchangeOptions) (kpoints: KPoints) : int[] * int[] =
        let own =
            match kpoints.Sampling with
            | Sampling.Mesh(divisions, _) -> divisions
            | Sampling.Listed points when points.Length = 1 || options.QMesh.IsSome ->
                defaultArg options.QMesh [| 1; 1; 1 |]
            | Sampling.Listed _ ->
                Input.reject
                    Keys.Basis.kpoints
                    "Exact exchange needs to know the mesh of the listed k-points."
                    $"Give a k-mesh, or set {Keys.Exchange.qmesh}."
        let mesh, show = defaultArg options.QMesh own, Array.map string >> String.concat "×"
        if Array.exists2 (fun k q -> k % q <> 0) own mesh then
            Input.reject
                Keys.Exchange.qmesh
                $"The q-mesh {show mesh} does not divide the k-mesh {show own}."
                "Choose one that does, so that k - q is again a k-point."
        own, mesh

    /// Exchange sees a supercell of the q-mesh. If that is thinner than 18 bohr, the gap of silicon is tenths of an eV too wide.
    let meshWarnings (options: ExchangeOptions) (kpoints: KPoints) (structure: Structure) : string list =
        let _, mesh = meshOf options kpoints
        [
            for cell in Option.toList structure.Periodic do
                let thickness (axis: int) = float mesh[axis] / Vec3.norm (Mat3.dual cell.Lattice).[axis]
                let needed (axis: int) =
                    if Structure.vacuumAcross cell structure axis > 10.0 then
                        mesh[axis]
                    else
                        max mesh[axis] (int (ceil (18.0 * float mesh[axis] / thickness axis)))
                if Array.init 3 needed <> mesh then
                    let show = Array.map string >> String.concat "×"
                    $"Exact exchange on a q-mesh of {show mesh} can move a gap by tenths of an eV or more; it needs about {show (Array.init 3 needed)}."
        ]

    let private settings
        (options: ExchangeOptions, choice: string option)
        (xc: Xc)
        (divergence: Divergence, reason: string option)
        (mesh: int[])
        (pairCutoff: float, why: string option)
        : Setting list =
        [
            Setting.picked Keys.Exchange.kind choice (Value.Text options.Strategy.Name)
            match options.Strategy with
            | ExchangeKind.Isdf(rank, rule) ->
                Setting.given Keys.Exchange.rank (Value.Number rank)
                Setting.given Keys.Exchange.points (Value.Text(IsdfPoints.names |> List.find (snd >> (=) rule) |> fst))
            | _ -> ()
            Setting.picked
                Keys.Exchange.divergence
                reason
                (Value.Text(Divergence.names |> List.find (snd >> (=) divergence) |> fst))
            Setting.given Keys.Exchange.extrapolate (Value.Flag options.Extrapolates)
            Setting.given Keys.Exchange.qmesh (Value.integers mesh)
            for accuracy in Option.toList options.ErrorPerAtom do
                Setting.given Keys.Exchange.accuracy (Value.quantity accuracy "Ha")
            Setting.picked Keys.Exchange.cutoff why (Value.quantity (System.Math.Round(pairCutoff, 9)) "Ha")
            Setting.given Keys.Exchange.fraction (Value.Number xc.ExactShare)
            if xc.Screening > 0.0 then
                Setting.given Keys.Exchange.screening (Value.Number xc.Screening)
            Setting.given Keys.Exchange.loop (Value.Text(if options.MixesOrbitals then "pc-diis" else "nested"))
        ]

    /// Whether the supercell of the q-mesh is at least 24 bohr across, and round enough to hold the sphere of its volume.
    let private holdsSphere (options: ExchangeOptions) (kpoints: KPoints) (cell: Cell) : bool =
        match kpoints.Sampling with
        | Sampling.Mesh(divisions, _) ->
            let mesh = defaultArg options.QMesh divisions
            let large: Cell = { Lattice = Mat3.ofRows (fun axis -> float mesh[axis] * cell.Lattice[axis]) }
            let shortest = Lattice.reduce large.Lattice |> Mat3.rows |> Array.map Vec3.norm |> Array.min
            shortest >= 24.0 && System.Math.Cbrt(0.75 * float large.Volume / System.Math.PI) < 0.7 * shortest
        | Sampling.Listed _ -> false

    /// The rule at q + G = 0, and the reason if it is picked.
    let divergenceOf (options: ExchangeOptions) (kpoints: KPoints) (problem: Problem) : Divergence * string option =
        match options.AtZero with
        | Some given -> given, None
        | None when problem.Xc.Screening > 0.0 && problem.Xc.FullShare = 0.0 ->
            Divergence.none, Some "the screened interaction is finite"
        | None when problem.Structure.Periodic.IsNone || problem.IsIsolated ->
            Divergence.spherical, Some "keeps a molecule from its images"
        | None when options.PicksRule && not options.Extrapolates && holdsSphere options kpoints problem.Box ->
            Divergence.spherical, Some "converges the gap quickest, and is the rule of the bands"
        | None -> Divergence.madelung, Some "converges quickly with the k-mesh"

    let create (full: Setup) (given: ExchangeOptions) (kpoints: KPoints) (bands: int) : HybridSetup =
        let basis, xc, (kMesh, mesh) = full.Basis, full.Basis.Problem.Xc, meshOf given kpoints
        let cutoff = 0.5 * basis.OrbitalReach ** 2.0
        let (pairCutoff, why), (divergence, reason) =
            PairCutoff.choose basis given, divergenceOf given kpoints basis.Problem
        let kernelIn (on: int[]) (rule: Divergence * bool) (cell: Cell) =
            Interaction.ofFunctional xc (fun omega -> Interaction.create cell on omega cutoff rule)
        let spaceFor (reach: float) (on: int[]) (rule: Divergence * bool) =
            PairSpace.create basis reach on (kernelIn on rule basis.Cell)
        let spaceAt (reach: float) = spaceFor reach mesh (divergence, given.Extrapolates)
        // Single precision errs by up to 3e-7 Ha per atom.
        let space, isExact = spaceAt pairCutoff, given.ErrorPerAtom |> Option.forall (fun error -> error < 1e-6)
        let kind, choice =
            QuickestExchange.choose (basis, (if given.QMesh.IsNone then Some space else None)) given bands
        let options, isScreened, isIsdf = { given with Strategy = kind }, kind.IsScdm, kind.IsIsdf
        let onGrid = float space.Pairs.Support.Grid.Points * float bands
        Memory.require
            Keys.Exchange.cutoff
            "Lower it, or the number of bands."
            (24.0 * onGrid * float basis.Engines.Threads)
            onGrid
        match options.Strategy with
        | ExchangeKind.Isdf(rank, rule) when space.Pairs.IsReal ->
            FittedExchange.pointCount space rank rule bands |> ignore
        | ExchangeKind.Isdf(rank, _) -> MeshExchange.pointCount space rank bands |> ignore
        | _ -> ()
        {
            Full = full
            Starter = { full with Terms = Term.replace (ExchangeCorrelation.starter basis) full.Terms }
            Builder =
                let error =
                    defaultArg options.ErrorPerAtom (PairCutoff.usual Accuracy.normal) * float basis.Positions.Length
                let maker (allowed: float) =
                    if isScreened then
                        ScreenedExchange.maker space allowed given.Strategy.IsAutomatic
                    else
                        ScreenedExchange.unscreened
                match DefectCorrection.coarseCutoff cutoff pairCutoff isExact with
                | Some coarse when (options.Strategy.IsAce || isScreened) && not options.MixesOrbitals ->
                    let crude =
                        DefectCorrection.below basis (fun own -> PairSpace.create own coarse mesh space.Kernel) coarse
                    DefectCorrection.builder
                        basis
                        (maker error (Compression.images space), maker (3.0 * error) crude)
                        coarse
                        isExact
                | _ when isScreened -> Compression.compressed basis (maker error (Compression.images space))
                | _ -> Compression.builder space options.Strategy
            IsCompressed = not kind.IsDirect
            ByStrain = ExchangeStress.virial space (kernelIn mesh (divergence, options.Extrapolates))
            Allowed = options.ErrorPerAtom |> Option.map ((*) (float basis.Positions.Length))
            Unfitted = if isIsdf || isScreened then None else Some space
            Reference =
                if isIsdf || isScreened || pairCutoff < 4.0 * cutoff * (1.0 - 1e-9) then
                    Some(lazy (spaceAt (4.0 * cutoff)))
                else
                    None
            Smooth = lazy (PairSpace.everywhere kMesh (spaceFor pairCutoff kMesh (Divergence.spherical, false)))
            Choices = settings (options, choice) xc (divergence, reason) mesh (pairCutoff, why)
        }

    /// Each channel's orbitals and fractions. Every rank must ask.
    let statesOf (basis: Basis) (bands: Bands) : (Block<float> * float[])[] =
        let orbitals = (Bands.whole basis bands).Orbitals
        Array.concat bands.Filling.Fractions
        |> Array.mapi (fun channel fractions -> fst (Bands.vectors<float> orbitals channel), fractions)

    /// Exact exchange with an operator V that stays while the orbitals change: E = Tr(γ V) - E_V, where E_V is the energy of the
    /// orbitals that V was made from. That is right to second order in their change.
    let private term (setup: HybridSetup) (operator: ExchangeOperator) : Term =
        let basis = setup.Full.Basis
        let filledIn (state: State) (_: Engine) (channel: int) =
            let full = basis.Problem.Spin.Capacity * basis.KPoints[channel % basis.KPoints.Length].Weight
            state.Orbitals channel, state.Electrons channel |> Array.map (fun electrons -> electrons / full)
        let energy (state: State) =
            let ofChannel (engine: Engine) (channel: int) =
                let orbitals = state.Orbitals channel
                Dense.trace
                    (Block.scaleColumns (state.Electrons channel) orbitals)
                    (Compression.imageOf engine operator.Action channel orbitals)
            Array.sum (basis.Engines.Spread(basis.Channels, ofChannel)) - operator.Offset
        Term.create "exchange" (fun state ->
            { Contribution.zero with
                Energy = lazy (energy state)
                Operator = lazy [ OperatorPart.Action operator.Action ]
                Offset = lazy -operator.Offset
                Virial = lazy (setup.ByStrain(basis.Engines.Spread(basis.Channels, filledIn state)))
            })

    /// The set-up with that term.
    let withOperator (setup: HybridSetup) (operator: ExchangeOperator) : Setup =
        { setup.Full with Terms = setup.Full.Terms @ [ term setup operator ] }

    /// The exchange of some states at other k-points.
    let elsewhere (setup: HybridSetup) (states: (Block<float> * float[])[]) : FixedPotential.Refinement =
        fun engine spin waves vectors ->
            let images =
                ExactExchange.apply<float32>
                    engine
                    setup.Smooth.Value
                    (Compression.ofSpin setup.Full.Basis states spin)
                    (waves, vectors)
            Compression.add
                engine
                (Block.convert<float, float32>(Compression.factor engine (images, Columns.inner engine vectors images)))

    let private work: Feature<float> =
        Feature.reported "exchangeWork" Value.Number (fun share ->
            [ SummaryLine.Text("Pairs solved".PadRight 16 + $"%.0f{100.0 * share}%%".PadLeft 18) ])

    /// Adds how far an approximate operator's energy is from the exact one, and a warning if that is over twice what was asked for.
    let withError
        (setup: HybridSetup)
        (states: (Block<float> * float[])[])
        (operator: ExchangeOperator)
        (results: Results)
        : Results =
        match setup.Reference with
        | None -> results
        | Some exact ->
            // Screening errs far less on a localized orbital than on a band.
            let localized (blocks: Block<float>[]) =
                match operator.Screened with
                | Some own ->
                    lazy (setup.Full.Basis.Engines.Map(blocks.Length, fun engine i -> own.Localize engine i blocks[i]))
                | None -> lazy blocks
            let orbitals, images = localized (Array.map fst states), localized operator.Images
            let approximate (engine: Engine) (channel: int) (bands: int[]) =
                match setup.Unfitted with
                | Some space ->
                    Compression.exactly engine space true states channel (Block.select bands (fst states[channel]))
                | None -> Block.select bands images.Value[channel]
            let error =
                lazy
                    (Compression.sampledError exact.Value (Array.zip orbitals.Value (Array.map snd states)) approximate)
            let excess () =
                [
                    if setup.Allowed |> Option.exists (fun allowed -> abs error.Value > 2.0 * allowed) then
                        let perAtom = abs error.Value / float setup.Full.Basis.Positions.Length
                        $"Exact exchange errs by about {Value.scientific perAtom} Ha per atom, which is beyond {Keys.Exchange.accuracy}; raise {Keys.Exchange.cutoff}, or the rank of a fit."
                ]
            { results with Warnings = lazy (results.Warnings.Value @ excess ()) }
            |> Results.add (
                Finding.deferred Features.exchangeError error
                :: [ for own in Option.toList operator.Screened -> Finding.known work own.Work ]
            )

    /// Σ f ‖(V_new - V_old) ψ‖², which estimates the error of the energy. The lowest empty band counts a little, for the gap.
    let private change (basis: Basis) (states: (Block<float> * float[])[]) (difference: Block<float>[]) : float =
        let weights (fractions: float[]) =
            fractions |> Array.mapi (fun j f -> abs f + (if j > 0 && fractions[j - 1] > 0.5 then 1e-4 else 0.0))
        Compression.squares basis (states |> Array.map (fun (orbitals, f) -> orbitals, weights f)) difference

    /// The operator is made anew when the density's error is this share of the operator's own.
    [<Literal>]
    let private Settled = 0.1

    /// The first operator is taken to be off by this, in hartree per electron.
    [<Literal>]
    let private FirstError = 1e-3

    let private needOf (basis: Basis) (demand: StepAccuracy) (lag: float) : ExchangeNeed =
        {
            IsSingle = not (Bands.needsDouble basis.Problem demand)
            AllowsSingle = demand.AllowsSingle
            Lag = lag
            Tolerance = demand.Tolerance
        }

    /// What one step hands to the next.
    [<NoComparison; NoEquality>]
    type private Stage =
        {
            Operator: ExchangeOperator option
            Past: PastOperators option
            OperatorError: float
            IsFresh: bool
            Next: ExchangeBuilder
            Known: Bands option * int
        }

    let rec private advance (setup: HybridSetup) (stage: Stage) : KohnShamMap =
        KohnShamMap(fun demand input ->
            let basis, (ExchangeBuilder build) = setup.Full.Basis, stage.Next
            let tighter = { demand with Error = Settled * demand.Error }
            let found, bands, count, observe =
                let current =
                    match stage.Operator with
                    | Some operator -> withOperator setup operator
                    | None -> setup.Starter
                KohnSham.step current stage.Known tighter input
            let residual, states = Vectors.sum -1.0 input 1.0 found.Output, statesOf basis bands
            let old =
                lazy
                    (stage.Operator
                     |> Option.map (fun operator ->
                         basis.Engines.Map(
                             states.Length,
                             fun engine i -> Compression.imageOf engine operator.Action i (fst states[i])
                         )))
            let isDue =
                Variables.inner (Density.inner basis) (Term.variables setup.Full.Terms) residual residual <
                    max (0.5 * demand.Tolerance) (Settled * stage.OperatorError)
            let need = needOf basis tighter stage.OperatorError
            let built, seconds = Timing.measure (fun () -> if isDue then Some(build need states) else None)
            let next =
                match built with
                | None -> { stage with IsFresh = false }
                | Some(operator, builder) ->
                    let carried, past, lag =
                        match old.Value |> Option.map (Compression.sum -1.0 operator.Images) with
                        | None -> operator, None, stage.OperatorError
                        | Some difference when setup.IsCompressed ->
                            let lag = change basis states difference
                            let mixed, past =
                                OperatorMixing.advance basis states (operator, difference, lag) stage.Past
                            mixed, Some past, lag
                        | Some difference -> operator, None, change basis states difference
                    { stage with
                        Operator = Some carried
                        Past = past
                        OperatorError = lag
                        IsFresh = true
                        Next = builder
                    }
            let results = observe (Some(elsewhere setup states))
            // An operator that was made of the step's own orbitals gives their exact energy.
            let exact (operator: ExchangeOperator) =
                let others = lazy (results.Energies.Value |> List.filter (fst >> (<>) "exchange"))
                Term.append
                    "exchange"
                    { Contribution.zero<OperatorPart> with Energy = lazy operator.Energy }
                    { results with Energies = others }
                |> (if next.OperatorError < 10.0 * demand.Tolerance then
                        withError setup states operator
                    else
                        id)
            { found with
                OperatorError = next.OperatorError
                IsShifted = stage.IsFresh
                IsSolved =
                    found.IsSolved
                    && stage.Operator.IsSome
                    && built |> Option.exists (fun (operator, _) -> not operator.IsStale)
                Results =
                    match built with
                    | Some(operator, _) -> exact operator
                    | None -> results
                Seconds = found.Seconds @ [ "exchange", seconds ]
                Successor = advance setup { next with Known = Some bands, count }
            })

    let map (setup: HybridSetup) (known: Bands option * int) : KohnShamMap =
        advance
            setup
            {
                Operator = None
                Past = None
                OperatorError = FirstError * setup.Full.Basis.Problem.Electrons
                IsFresh = false
                Next = setup.Builder
                Known = known
            }

    /// The map whose first operator is that of orbitals which a run has already made nearly self-consistent.
    let resume (setup: HybridSetup) (bands: Bands, count: int) : KohnShamMap =
        KohnShamMap(fun demand input ->
            let (ExchangeBuilder build) = setup.Builder
            let operator, next =
                build
                    { needOf setup.Full.Basis demand demand.Error with IsSingle = false }
                    (statesOf setup.Full.Basis bands)
            let (KohnShamMap evaluate) =
                advance
                    setup
                    {
                        Operator = Some operator
                        Past = None
                        OperatorError = demand.Error
                        IsFresh = false
                        Next = next
                        Known = Some bands, count
                    }
            evaluate demand input)

    /// The discretization whose first operator comes from a converged semilocal run. Exact exchange pins the hole of an open shell,
    /// which would then take hundreds of steps to turn where it belongs.
    let afterStarter (setup: HybridSetup) (count: int) (whole: Discretization) : Discretization =
        let evaluate (demand: StepAccuracy) (input: float[]) =
            let options =
                { Scf.defaults with
                    MaxSteps = 60
                    Tolerance = max 1e-10 demand.Tolerance
                    Token = demand.Cancellation
                }
            let last =
                (Scf.run options { whole with Variants = Variants.none; Map = KohnSham.map setup.Starter None count })
                    .Last
            let (KohnShamMap next) =
                resume setup ((Results.get Keys.Basis.kind GroundState.feature last.Evaluation.Results).Bands, count)
            next demand input
        { whole with Map = KohnShamMap evaluate }
