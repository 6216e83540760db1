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
            /// The density cutoff, the k-points, the symmetry and the threads.
            Grids: PlaneWaveOptions
            Angles: int
            Threshold: float
            Solving: DensitySolver
        }

/// Gaussians and numerical orbitals on the atoms. A molecule in Gaussians is isolated and has analytic integrals; anything
/// else is periodic, with pseudopotentials and grids.
[<RequireQualifiedAccess>]
module AtomicOrbitals =
    /// def2-SVP for all electrons of a molecule, and DZVP with pseudopotentials; diagonalization.
    let defaults: AtomicOrbitalOptions =
        {
            Set = None
            Grids = PlaneWave.defaults
            Angles = 20
            Threshold = 1e-7
            Solving = Diagonalization.solver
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

    /// The number of polar angles around each atom of an isolated molecule; the radii grow with it.
    let withQuadrature (angles: int) (options: AtomicOrbitalOptions) : AtomicOrbitalOptions =
        if angles < 6 || angles > 100 then
            Input.reject "basis.quadrature" $"The quadrature has {angles} polar angles." "Give 6 to 100."
        { options with Angles = angles }

    /// A function is left out if less than this share of its square norm lies outside the span of the others.
    let withDependence (threshold: float) (options: AtomicOrbitalOptions) : AtomicOrbitalOptions =
        if not (threshold >= 1e-13 && threshold <= 0.1) then
            Input.reject "basis.dependence" $"The threshold is {threshold}." "Give 1e-13 to 0.1."
        { options with Threshold = threshold }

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
                BasisSet.gaussian (if isMolecule && hasCores then "def2-svp" else "dzvp-gth"))
        let isAllElectron =
            isMolecule
            && model.Pseudopotentials.IsEmpty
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
            Local: LocalBasis
            Solver: DensitySolver
            Start: Lazy<float[]>
            Metric: float[] -> float[] -> float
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
        let molecule = Fock.molecule engines problem shells options.Angles
        let c = MoleculeScf.orthonormal molecule options.Threshold
        {
            Local = MoleculeScf.basis molecule c
            Solver = options.Solving
            Start = lazy (MoleculeScf.guess molecule c shells)
            Metric = MoleculeScf.inner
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

    let private periodic
        (options: AtomicOrbitalOptions)
        (engines: Engines)
        (problem: Problem)
        (shells: Shell[][])
        (earlier: Sites option)
        : Prepared =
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
        let full = Problem.spaceGroup cell problem
        let reduced =
            KPoints.reduce cell (if grids.UsesSymmetry then full else Symmetry.trivial problem.Valences.Length) kpoints
        // No orbital is expanded in plane waves, so their cutoff only sets how finely the free atoms are solved.
        let fields =
            Basis.create
                engines
                problem
                cell
                { Cutoff = min 0.5 (cutoff / 4.0); DensityCutoff = cutoff; Shape = grids.FftGrid }
                full
                reduced
        let terms, sites =
            FieldTerms.create { fields with OrbitalReach = 0.5 * fields.FieldReach },
            LatticeSums.sites engines problem (Some cell) shells earlier
        let entries = float sites.Partners.Tiles.Entries.Rows.Length
        Memory.require
            "basis.kpoints"
            "Use fewer k-points or a smaller basis."
            (400.0 * entries * float (problem.Spins * fields.KPoints.Length))
            (2.0 * entries)
        let local, hide, removed = OrbitalCrystal.create terms sites options.Threshold
        {
            Local = local
            Solver = hide options.Solving
            Start = FieldTerms.guess terms
            Metric = Density.inner fields
            Points = fields.KPoints
            Used =
                [
                    Setting.picked
                        "basis.densityCutoff"
                        (if grids.DensityCutoff.IsNone then Some "resolves the sharpest function" else None)
                        (Value.quantity cutoff "Ha")
                    yield! KPoints.settings meshReason kpoints
                    Setting.given "basis.symmetry" (Value.Flag grids.UsesSymmetry)
                ]
            Sizes =
                sizes sites.Partners.Tiles.Entries.Order removed
                @ [
                    "irreducibleKPoints", Value.Number(float fields.KPoints.Length)
                    "fftGrid", Value.integers fields.Fields.Support.Grid.Shape
                ]
            Later =
                { options with
                    Grids = { grids with DensityCutoff = Some cutoff; Sampling = Some kpoints }
                },
                Some sites
        }

    let rec private build (options: AtomicOrbitalOptions) (earlier: Sites option) (given: Model) : Discretization =
        let start, engines, (set, model) =
            Diagnostics.Stopwatch.GetTimestamp(), Engines.create options.Grids.Threads, choose options given
        let problem, isIsolated = Problem.ofModel model, model.Geometry.Periodic.IsNone && not set.IsNumerical
        if not isIsolated then
            Problem.requirePseudopotentials problem
        if model.Geometry.Periodic.IsNone && given.Smearing.IsNone then
            checkSpin problem
        let shells =
            earlier
            |> Option.map _.Shells
            |> Option.defaultWith (fun () ->
                engines.Map(problem.Species.Length, fun engine i -> set.ShellsOf engine problem.Species[i].Pseudo))
        let prepared =
            if isIsolated then
                isolated options engines problem shells
            else
                periodic options engines problem shells earlier
        let moved (structure: Structure) =
            Problem.moved problem (if isIsolated then { structure with Periodic = None } else structure) given
        {
            Problem = problem
            Box = Structure.box model.Geometry
            KPoints = prepared.Points
            Guess = prepared.Start
            Map = LocalScf.map prepared.Local prepared.Solver
            Inner = prepared.Metric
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
