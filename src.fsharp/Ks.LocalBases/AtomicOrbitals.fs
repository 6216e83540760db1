namespace Ks

open System
open Ks.LocalBases
open Ks.PlaneWaves

/// The settings of a basis of atomic orbitals. Start from `AtomicOrbitals.defaults`.
[<NoComparison; NoEquality>]
type AtomicOrbitalOptions =
    internal
        {
            Set: BasisSet option
            /// The density cutoff, the k-points, the symmetry, the exchange and the threads.
            Grids: PlaneWaveOptions
            Angles: int
            Threshold: float
            Solving: DensitySolver
            /// True once a molecule has been given its box as a cell.
            WasMolecule: bool
        }

/// Gaussians and numerical orbitals on the atoms. A molecule in Gaussians is isolated and has analytic integrals; anything
/// else is periodic, with pseudopotentials and grids, or in Gaussians with all electrons.
[<RequireQualifiedAccess>]
module AtomicOrbitals =
    /// def2-SVP for all electrons, and DZVP with pseudopotentials; diagonalization.
    let defaults: AtomicOrbitalOptions =
        {
            Set = None
            Grids = PlaneWave.defaults
            Angles = 20
            Threshold = 1e-7
            Solving = Diagonalization.solver
            WasMolecule = false
        }

    /// The functions on each atom.
    let withBasis (set: BasisSet) (options: AtomicOrbitalOptions) : AtomicOrbitalOptions =
        { options with Set = Some set }

    /// The cutoff of densities and potentials in a periodic cell.
    let withDensityCutoff (cutoff: float<hartree>) (options: AtomicOrbitalOptions) : AtomicOrbitalOptions =
        { options with Grids = PlaneWave.withDensityCutoff cutoff options.Grids }

    /// The sampling of the Brillouin zone.
    let withKPoints (kpoints: KPoints) (options: AtomicOrbitalOptions) : AtomicOrbitalOptions =
        { options with Grids = PlaneWave.withKPoints kpoints options.Grids }

    /// The number of polar angles around each atom, where there is no grid; the radii grow with it.
    let withQuadrature (angles: int) (options: AtomicOrbitalOptions) : AtomicOrbitalOptions =
        if angles < 6 || angles > 100 then
            Input.reject "basis.quadrature" $"The quadrature has {angles} polar angles." "Give 6 to 100."
        { options with Angles = angles }

    /// A function is left out if less than this share of its square norm lies outside the span of the others.
    let withDependence (threshold: float) (options: AtomicOrbitalOptions) : AtomicOrbitalOptions =
        if not (threshold >= 1e-13 && threshold <= 0.1) then
            Input.reject "basis.dependence" $"The threshold is {threshold}." "Give 1e-13 to 0.1."
        { options with Threshold = threshold }

    /// How a hybrid's exact exchange is computed in a cell or in numerical orbitals.
    let withExchange (exchange: ExchangeOptions) (options: AtomicOrbitalOptions) : AtomicOrbitalOptions =
        { options with Grids = PlaneWave.withExchange exchange options.Grids }

    /// `Diagonalization.solver` or `Pexsi.solver`.
    let withSolver (solver: DensitySolver) (options: AtomicOrbitalOptions) : AtomicOrbitalOptions =
        { options with Solving = solver }

    /// The number of threads.
    let withThreads (count: int) (options: AtomicOrbitalOptions) : AtomicOrbitalOptions =
        { options with Grids = PlaneWave.withThreads count options.Grids }

    /// The basis, and the model in which atoms without a pseudopotential keep all electrons if that basis is made for it.
    let private choose (options: AtomicOrbitalOptions) (model: Model) : BasisSet * Model =
        let isMolecule, hasCores =
            model.Geometry.Periodic.IsNone, model.Pseudopotentials |> Map.forall (fun _ pseudo -> pseudo.IsBare)
        let set =
            options.Set
            |> Option.defaultWith (fun () ->
                BasisSet.gaussian (
                    if hasCores && (isMolecule || not model.Pseudopotentials.IsEmpty) then
                        "def2-svp"
                    else
                        "dzvp-gth"
                ))
        let isAllElectron =
            model.Pseudopotentials.IsEmpty
            && model.Geometry.Atoms |> Array.forall (fun atom -> set.HasCore atom.Number)
        set,
        Model.withSmearing
            (LocalScf.smearing model.Smearing)
            (if isAllElectron then Model.withAllElectrons model else model)

    /// At room temperature, half an electron in each spin would pass for a closed shell.
    let private checkSpin (problem: Problem) : unit =
        let isWhole (count: float) = abs (count - round count) < 1e-8
        match problem.Population with
        | Population.PerSpin(up, down) when isWhole problem.Electrons && isWhole (up - down) && not (isWhole up) ->
            Input.reject
                "model.magnetization"
                $"{problem.Electrons} electrons cannot have a moment of {up - down}."
                "Change the moment or the charge by one."
        | Population.Shared electrons when problem.Spins = 1 && isWhole electrons && not (isWhole (0.5 * electrons)) ->
            Input.reject
                "model.spin"
                $"{electrons} electrons cannot all be paired."
                "Set model.spin to collinear, or give a temperature to share the odd one."
        | _ -> ()

    /// What `discretize` needs from either kind of system.
    [<NoComparison; NoEquality>]
    type private Prepared =
        {
            Iterating: Iteration
            Points: KPoint[]
            Used: Setting list
            Sizes: (string * Value) list
            /// The options that keep what was picked, and tables that other positions can reuse.
            Later: AtomicOrbitalOptions * Sites option
        }

    let private sizes (functions: int) (removed: int) : (string * Value) list =
        [ "basisFunctions", Value.Number(float functions); "removedFunctions", Value.Number(float removed) ]

    let private isolated
        (options: AtomicOrbitalOptions)
        (engines: Engines)
        (problem: Problem)
        (shells: Shell[][])
        : Prepared =
        if not problem.Extras.IsEmpty then
            Input.reject "model" "An isolated molecule takes no terms of your own." "Give it a cell."
        if options.Grids.Sampling |> Option.exists (fun given -> KPoints.count given > 1) then
            Input.reject "basis.kpoints" "An isolated molecule has no k-points." "Leave them out."
        Suitability.choose
            (Strategies.situation Functions.Gaussians true KPoints.gamma)
            options.Grids.ExactExchange.Strategy
        |> ignore
        let molecule = Fock.molecule engines problem shells options.Angles
        let c = MoleculeScf.orthonormal molecule options.Threshold
        {
            Iterating =
                {
                    First = lazy (MoleculeScf.guess molecule c shells)
                    Step = LocalScf.map (MoleculeScf.basis molecule c) options.Solving
                    Product = MoleculeScf.inner
                }
            Points = KPoints.points KPoints.gamma
            Used = [ Setting.given "basis.quadrature" (Value.Number(float options.Angles)) ]
            Sizes = sizes molecule.Size (molecule.Size - c.Columns)
            Later = options, None
        }

    /// Exchange and correlation converge slowly with the grid, even where the orbitals are smooth.
    let private densityCutoff (engines: Engines) (problem: Problem) (shells: Shell[][]) : float =
        match Array.concat shells |> Array.collect Shell.primitives with
        | [||] -> max 100.0 (4.0 * (fst (PlaneWave.resolve engines problem PlaneWave.defaults)).Cutoff)
        | primitives -> max 200.0 (ceil (40.0 * Array.max (Array.map fst primitives)))

    /// The fields of a periodic cell with pseudopotentials, the plan of any exact exchange, and the settings that they picked.
    let internal fieldsOf
        (options: AtomicOrbitalOptions)
        (engines: Engines)
        (problem: Problem)
        (shells: Shell[][])
        : Basis * ExchangePlan option * (Setting list * PlaneWaveOptions) =
        let cell, grids = Structure.box problem.Structure, options.Grids
        let cutoff, (kpoints, meshReason) =
            grids.DensityCutoff |> Option.defaultWith (fun () -> densityCutoff engines problem shells),
            PlaneWave.sample grids problem.Structure
        let points = 2.0 * float cell.Volume * (2.0 * cutoff) ** 1.5 / (6.0 * Math.PI * Math.PI)
        Memory.require
            "basis.densityCutoff"
            "Lower it, or use a smaller cell."
            (400.0 * float problem.Spins * points)
            (8.0 * points)
        let exponents = Array.concat shells |> Array.collect Shell.primitives |> Array.map fst
        let situation =
            Strategies.situation
                (if exponents.Length > 0 then Functions.Gaussians else Functions.Numerical)
                (options.WasMolecule || problem.Structure.Periodic.IsNone)
                kpoints
        let usesSymmetry =
            grids.UsesSymmetry
            && (not problem.Xc.IsHybrid
                || Strategies.usesSymmetry (fst (Suitability.choose situation grids.ExactExchange.Strategy)))
        let full = Problem.spaceGroup cell problem
        let reduced =
            KPoints.reduce cell (if usesSymmetry then full else Symmetry.trivial problem.Valences.Length) kpoints
        // The transform of the sharpest Gaussian has fallen by exp(-10) at this cutoff of exchange.
        let resolution =
            if exponents.Length > 0 then
                max 30.0 (ceil (20.0 * Array.max exponents))
            else
                ceil (0.25 * cutoff)
        // No orbital is expanded in these waves, so their cutoff only sets how finely the free atoms are solved.
        Basis.create
            engines
            problem
            cell
            { Cutoff = min 0.5 (cutoff / 4.0); DensityCutoff = cutoff; Shape = grids.FftGrid }
            full
            reduced,
        (if problem.Xc.IsHybrid then
             Some(
                 Strategies.plan
                     engines
                     (problem, cell, shells)
                     (situation, kpoints, snd reduced)
                     (grids.ExactExchange, resolution)
             )
         else
             None),
        ([
            Setting.picked
                "basis.densityCutoff"
                (if grids.DensityCutoff.IsNone then Some "resolves the sharpest function" else None)
                (Value.quantity cutoff "Ha")
            yield! KPoints.settings meshReason kpoints
            Setting.given "basis.symmetry" (Value.Flag usesSymmetry)
         ],
         { grids with DensityCutoff = Some cutoff; Sampling = Some kpoints })

    let private counts (exchanger: Exchanger option) : (string * Value) list =
        [
            for own in Option.toList exchanger do
                for name, count in own.Strategy.Counts -> name, Value.Number(float count)
        ]

    let private periodic
        (options: AtomicOrbitalOptions)
        (engines: Engines)
        (problem: Problem)
        (shells: Shell[][])
        (earlier: Sites option)
        : Prepared =
        let fields, plan, (settings, settled) = fieldsOf options engines problem shells
        let terms, sites =
            FieldTerms.semilocal { fields with OrbitalReach = 0.5 * fields.FieldReach },
            LatticeSums.sites engines problem (Some fields.Cell) shells earlier
            |> (if plan.IsSome then LatticeSums.allMeeting else id)
        let entries = float sites.Partners.Tiles.Entries.Rows.Length
        Memory.require
            "basis.kpoints"
            "Use fewer k-points or a smaller basis."
            ((if plan.IsSome then 1200.0 else 400.0) * entries * float (problem.Spins * fields.KPoints.Length))
            (2.0 * entries)
        let exchanger = Option.map (Strategies.exchanger fields) plan
        let withTerms = OrbitalCrystal.create terms sites options.Threshold
        let host = withTerms terms
        let plain =
            {
                First = FieldTerms.guess terms
                Step = BlochBasis.map options.Solving host
                Product = Density.inner fields
            }
        {
            Iterating =
                exchanger
                |> Option.fold
                    (fun _ own ->
                        HybridScf.create (host, Some(withTerms (FieldTerms.withPbe terms))) options.Solving own plain)
                    plain
            Points = fields.KPoints
            Used = settings @ (plan |> Option.fold (fun _ own -> own.Shown) [])
            Sizes =
                sizes sites.Partners.Tiles.Entries.Order host.Removed
                @ [
                    "irreducibleKPoints", Value.Number(float fields.KPoints.Length)
                    "fftGrid", Value.integers fields.Fields.Support.Grid.Shape
                ]
                @ counts exchanger
            Later =
                { options with
                    Grids = settled
                    WasMolecule = options.WasMolecule || problem.Structure.Periodic.IsNone
                },
                Some sites
        }

    let private allElectron
        (options: AtomicOrbitalOptions)
        (engines: Engines)
        (problem: Problem)
        (shells: Shell[][])
        : Prepared =
        let cell, (kpoints, reason) = Structure.box problem.Structure, PlaneWave.sample options.Grids problem.Structure
        let situation = Strategies.situation Functions.AllElectron false kpoints
        if not problem.Extras.IsEmpty then
            Input.reject "model" "A crystal with all its electrons takes no terms of your own." "Use pseudopotentials."
        if not situation.IsCentred then
            Input.reject
                "basis.kpoints"
                "A crystal with all its electrons needs a k-mesh that contains Γ."
                "Give one, or use pseudopotentials."
        let _, zone = KPoints.reduce cell (Symmetry.trivial problem.Valences.Length) kpoints
        let plan =
            Strategies.plan
                engines
                (problem, cell, shells)
                (situation, kpoints, zone)
                (options.Grids.ExactExchange, 50.0)
        let integrals = RangeSeparation.create plan.Stage (RangeSeparation.splitOf plan.Stage plan.Kind)
        let host, guess, metric = AllElectronCrystal.create integrals problem (options.Angles, options.Threshold)
        let plain, exchanger =
            { First = guess; Step = BlochBasis.map options.Solving host; Product = metric },
            Some
                {
                    Strategy = RangeSeparation.exchange integrals
                    Compresses = false
                    Exact = None
                    Elsewhere = None
                    Symmetrized = id
                }
            |> Option.filter (fun _ -> problem.Xc.IsHybrid)
        {
            Iterating =
                exchanger
                |> Option.fold (fun _ own -> HybridScf.create (host, None) options.Solving own plain) plain
            Points = zone
            Used =
                KPoints.settings reason kpoints
                @ [ Setting.given "basis.quadrature" (Value.Number(float options.Angles)) ]
                @ (if problem.Xc.IsHybrid then plan.Shown else [])
            Sizes =
                sizes host.Overlaps[0].Order host.Removed
                @ [ "irreducibleKPoints", Value.Number(float zone.Length) ]
                @ counts exchanger
            Later = { options with Grids = { options.Grids with Sampling = Some kpoints } }, None
        }

    let rec private build (options: AtomicOrbitalOptions) (earlier: Sites option) (given: Model) : Discretization =
        let start, engines, (set, model) =
            Diagnostics.Stopwatch.GetTimestamp(), Engines.create options.Grids.Threads, choose options given
        let problem, isIsolated = Problem.ofModel model, model.Geometry.Periodic.IsNone && not set.IsNumerical
        let keepsCores = not set.IsNumerical && problem.Species |> Array.forall _.Pseudo.IsBare
        if not (isIsolated || keepsCores) then
            Problem.requirePseudopotentials problem
        if model.Geometry.Periodic.IsNone && given.Smearing.IsNone then
            checkSpin problem
        let shells =
            earlier
            |> Option.map _.Shells
            |> Option.defaultWith (fun () ->
                engines.Map(problem.Species.Length, fun engine i -> set.ShellsOf engine problem.Species[i].Pseudo))
        let prepared =
            if isIsolated then isolated options engines problem shells
            elif keepsCores then allElectron options engines problem shells
            else periodic options engines problem shells earlier
        let moved (structure: Structure) =
            Problem.moved problem (if isIsolated then { structure with Periodic = None } else structure) given
        {
            Problem = problem
            Box = Structure.box model.Geometry
            KPoints = prepared.Points
            Guess = prepared.Iterating.First
            Map = prepared.Iterating.Step
            Inner = prepared.Iterating.Product
            Engines = engines
            Choices =
                [
                    yield! problem.Settings
                    Setting.given "basis.kind" (Value.Text(if set.IsNumerical then "nao" else "gaussian"))
                    Setting.picked
                        "basis.name"
                        (if options.Set.IsNone then Some "double ζ with polarization" else None)
                        (Value.Text set.Name)
                    yield! prepared.Used
                    Setting.given "basis.dependence" (Value.Number options.Threshold)
                    Setting.given "solver.kind" (Value.Text options.Solving.Title)
                ]
            Facts = prepared.Sizes
            SetupSeconds = Diagnostics.Stopwatch.GetElapsedTime(start).TotalSeconds
            Portable = None
            Moved = fun _ structure -> build (fst prepared.Later) (snd prepared.Later) (moved structure)
        }

    /// The model in atomic orbitals, ready for `Scf.run`.
    let discretize (options: AtomicOrbitalOptions) (model: Model) : Discretization = build options None model
