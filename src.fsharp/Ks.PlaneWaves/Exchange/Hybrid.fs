namespace Ks.PlaneWaves

open Ks
open Ks.Numerics

/// What a run with exact exchange adds to its `Setup`.
[<NoComparison; NoEquality>]
type internal HybridSetup =
    {
        Full: Setup
        /// The same with PBE, which gives the first orbitals.
        Starter: Setup
        Builder: ExchangeBuilder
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
                    "basis.kpoints"
                    "Exact exchange needs to know the mesh of the listed k-points."
                    "Give a k-mesh, or set exchange.qmesh."
        let mesh, show = defaultArg options.QMesh own, Array.map string >> String.concat "×"
        if Array.exists2 (fun k q -> k % q <> 0) own mesh then
            Input.reject
                "exchange.qmesh"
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
        (options: ExchangeOptions)
        (xc: Xc)
        (divergence: Divergence, reason: string option)
        (mesh: int[])
        (pairCutoff: float)
        : Setting list =
        [
            Setting.given "exchange.kind" (Value.Text options.Strategy.Name)
            match options.Strategy with
            | ExchangeKind.Isdf(rank, rule) ->
                Setting.given "exchange.rank" (Value.Number rank)
                Setting.given "exchange.points" (Value.Text(IsdfPoints.names |> List.find (snd >> (=) rule) |> fst))
            | _ -> ()
            Setting.picked
                "exchange.divergence"
                reason
                (Value.Text(Divergence.names |> List.find (snd >> (=) divergence) |> fst))
            Setting.given "exchange.extrapolate" (Value.Flag options.Extrapolates)
            Setting.given "exchange.qmesh" (Value.integers mesh)
            Setting.given "exchange.cutoff" (Value.quantity (System.Math.Round(pairCutoff, 9)) "Ha")
            Setting.given "exchange.fraction" (Value.Number xc.ExactShare)
            if xc.Screening > 0.0 then
                Setting.given "exchange.screening" (Value.Number xc.Screening)
            Setting.given "exchange.loop" (Value.Text(if options.MixesOrbitals then "pc-diis" else "nested"))
        ]

    /// The rule at q + G = 0, and the reason if it is picked.
    let divergenceOf (options: ExchangeOptions) (problem: Problem) : Divergence * string option =
        match options.AtZero with
        | Some given -> given, None
        | None when problem.Xc.Screening > 0.0 -> Divergence.none, Some "the screened interaction is finite"
        | None when problem.Structure.Periodic.IsNone -> Divergence.spherical, Some "keeps a molecule from its images"
        | None -> Divergence.madelung, Some "converges quickly with the k-mesh"

    let create (full: Setup) (given: ExchangeOptions) (kpoints: KPoints) (bands: int) : HybridSetup =
        let situation =
            {
                Expanded = Functions.PlaneWaves
                IsMolecule = false
                IsGammaOnly = PairSpace.isGammaOnly full.Basis
                IsCentred = false
            }
        let options = { given with Strategy = fst (Suitability.choose situation given.Strategy) }
        let basis, xc, (kMesh, mesh) = full.Basis, full.Basis.Problem.Xc, meshOf options kpoints
        let cutoff, isIsdf = 0.5 * basis.OrbitalReach ** 2.0, options.Strategy.IsIsdf
        let pairCutoff = min (4.0 * cutoff) (defaultArg options.PairCutoff (4.0 * cutoff))
        let divergence, reason = divergenceOf options basis.Problem
        if pairCutoff < cutoff * (1.0 - 1e-9) then
            Input.reject
                "exchange.cutoff"
                "The cutoff of exchange is below that of the orbitals."
                "Raise it or leave it out."
        let spaceFor (reach: float) (on: int[]) (rule: Divergence * bool) =
            let interaction = Interaction.create basis.Cell on xc.Screening cutoff rule
            PairSpace.create basis reach on (fun q -> xc.ExactShare * interaction q)
        let spaceAt (reach: float) = spaceFor reach mesh (divergence, options.Extrapolates)
        let space, pbe =
            spaceAt pairCutoff, ExchangeCorrelation.term { basis with Problem = { basis.Problem with Xc = Xc.pbe } }
        let onGrid = float space.Pairs.Support.Grid.Points * float bands
        Memory.require
            "exchange.cutoff"
            "Lower it, or the number of bands."
            (24.0 * onGrid * float basis.Engines.Threads)
            onGrid
        match options.Strategy with
        | ExchangeKind.Isdf(rank, rule) -> FittedExchange.pointCount space rank rule bands |> ignore
        | _ -> ()
        {
            Full = full
            Starter =
                { full with
                    Terms = full.Terms |> List.map (fun term -> if term.Name = pbe.Name then pbe else term)
                }
            Builder = Compression.builder space options.Strategy
            Reference =
                if isIsdf || pairCutoff < 4.0 * cutoff * (1.0 - 1e-9) then
                    Some(lazy (spaceAt (4.0 * cutoff)))
                else
                    None
            Smooth = lazy (PairSpace.everywhere kMesh (spaceFor pairCutoff kMesh (Divergence.spherical, false)))
            Choices = settings options xc (divergence, reason) mesh pairCutoff
        }

    /// Each channel's orbitals and fractions. Every rank must ask.
    let statesOf (basis: Basis) (bands: Bands) : (Block<float> * float[])[] =
        let orbitals = (Bands.whole basis bands).Orbitals
        Array.concat bands.Filling.Fractions
        |> Array.mapi (fun channel fractions -> fst (Bands.vectors<float> orbitals channel), fractions)

    /// Adds the exchange energy to what a step gives, and makes its bands at other k-points those of the hybrid.
    let complete
        (setup: HybridSetup)
        (states: (Block<float> * float[])[])
        (energy: Lazy<float>)
        (observe: FixedPotential.Refinement option -> Observables)
        : Observables =
        let count = setup.Full.Basis.KPoints.Length
        let exchange (engine: Engine) (spin: int) (waves: Waves) (vectors: Block<float>) =
            let images =
                ExactExchange.apply<float32>
                    engine
                    setup.Smooth.Value
                    (Array.sub states (spin * count) count)
                    (waves, vectors)
            Compression.add
                engine
                (Block.convert<float, float32>(Compression.factor engine (images, Columns.inner engine vectors images)))
        let own = observe (Some exchange)
        { own with
            Energies =
                lazy (List.insertAt (own.Energies.Value.Length - 1) ("exchange", energy.Value) own.Energies.Value)
            Stress =
                lazy (Input.reject "output.stress" "Hybrid functionals have no stress." "Set output.stress to false.")
        }

    /// How far an approximate operator's energy is from the exact one.
    let findings
        (setup: HybridSetup)
        (states: (Block<float> * float[])[])
        (operator: ExchangeOperator)
        : (string * Value) list =
        [
            for exact in Option.toList setup.Reference ->
                "exchangeError", Value.Number(Compression.sampledError exact.Value states operator)
        ]

    /// Σ f ‖(V_new - V_old) ψ‖², which estimates the error of the energy. The lowest empty band counts a little, for the gap.
    let private change
        (basis: Basis)
        (states: (Block<float> * float[])[])
        (fresh: Block<float>[])
        (old: Block<float>[])
        : float =
        let differences =
            Array.map2
                (fun (a: Block<float>) (b: Block<float>) -> { a with Data = Vectors.sum -1.0 b.Data 1.0 a.Data })
                fresh
                old
        let weights (fractions: float[]) =
            fractions |> Array.mapi (fun j f -> abs f + (if j > 0 && fractions[j - 1] > 0.5 then 1e-4 else 0.0))
        Compression.expectation
            basis
            (Array.map2 (fun difference (_, fractions) -> difference, weights fractions) differences states)
            differences

    /// The operator is made anew when the density's error is this share of the operator's own.
    [<Literal>]
    let private Settled = 0.1

    /// The first operator is taken to be off by this, in hartree per electron.
    [<Literal>]
    let private FirstLag = 1e-3

    /// What one step hands to the next.
    [<NoComparison; NoEquality>]
    type private Stage =
        {
            Operator: ExchangeOperator option
            Past: Momentum option
            Lag: float
            IsFresh: bool
            Next: ExchangeBuilder
            Known: Bands option * int
        }

    let rec private advance (setup: HybridSetup) (stage: Stage) : KohnShamMap =
        KohnShamMap(fun demand input ->
            let basis, (ExchangeBuilder build) = setup.Full.Basis, stage.Next
            let own = { demand with Error = Settled * demand.Error }
            let found, bands, count, observe =
                KohnSham.step
                    (if stage.Operator.IsSome then setup.Full else setup.Starter)
                    (stage.Operator |> Option.map _.Action)
                    stage.Known
                    own
                    input
            let residual, states = Vectors.sum -1.0 input 1.0 found.Output, statesOf basis bands
            let old =
                lazy
                    (stage.Operator
                     |> Option.map (fun operator ->
                         basis.Engines.Map(
                             states.Length,
                             fun engine i -> Compression.imageOf engine operator.Action i (fst states[i])
                         )))
            let isDue = Density.inner basis residual residual < max (0.5 * demand.Tolerance) (Settled * stage.Lag)
            let built, seconds =
                Timing.measure (fun () ->
                    if isDue then Some(build (not (Bands.needsDouble basis.Problem own)) states) else None)
            let fresh, before =
                Option.map fst built, stage.Operator |> Option.fold (fun _ operator -> operator.Energy) 0.0
            let next =
                match built with
                | None -> { stage with IsFresh = false }
                | Some(operator, builder) ->
                    let lag = old.Value |> Option.fold (fun _ -> change basis states operator.Images) stage.Lag
                    let carried, past = Momentum.advance basis states (operator, lag) stage.Past
                    { stage with
                        Operator = Some carried
                        Past = Some past
                        Lag = lag
                        IsFresh = true
                        Next = builder
                    }
            let energy =
                lazy
                    (match fresh, old.Value with
                     | _, None -> 0.0
                     | Some operator, _ -> operator.Energy
                     | None, Some images -> Compression.expectation basis states images - before)
            { found with
                Energy = found.Energy - before
                Lag = next.Lag
                IsShifted = stage.IsFresh
                IsSolved = found.IsSolved && isDue && stage.Operator.IsSome
                Observables =
                    { complete setup states energy observe with
                        Findings =
                            fresh
                            |> Option.filter (fun _ -> next.Lag < 10.0 * demand.Tolerance)
                            |> Option.fold (fun _ -> findings setup states) []
                    }
                Seconds = found.Seconds @ [ "exchange", seconds ]
                Successor = advance setup { next with Known = Some bands, count }
            })

    let map (setup: HybridSetup) (known: Bands option * int) : KohnShamMap =
        advance
            setup
            {
                Operator = None
                Past = None
                Lag = FirstLag * setup.Full.Basis.Problem.Electrons
                IsFresh = false
                Next = setup.Builder
                Known = known
            }

    /// The map whose first operator is that of orbitals which a run has already made nearly self-consistent.
    let resume (setup: HybridSetup) (bands: Bands, count: int) : KohnShamMap =
        KohnShamMap(fun demand input ->
            let (ExchangeBuilder build) = setup.Builder
            let operator, next = build false (statesOf setup.Full.Basis bands)
            let (KohnShamMap evaluate) =
                advance
                    setup
                    {
                        Operator = Some operator
                        Past = None
                        Lag = demand.Error
                        IsFresh = false
                        Next = next
                        Known = Some bands, count
                    }
            evaluate demand input)

    /// The discretization whose first operator comes from a converged semilocal run. Exact exchange pins the hole of an open shell,
    /// which would then take hundreds of steps to turn where it belongs.
    let afterStarter (setup: HybridSetup) (count: int) (whole: Discretization) : Discretization =
        let evaluate (demand: Demand) (input: float[]) =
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
                resume setup ((unbox<GroundState> last.Evaluation.Observables.PlaneWaves.Value).Bands, count)
            next demand input
        { whole with Map = KohnShamMap evaluate }
