namespace Ks

open System
open Ks.Numerics
open Ks.PlaneWaves

[<RequireQualifiedAccess>]
type internal BandCount =
    /// Some empty bands, and more whenever the highest one fills.
    | Automatic
    /// As many as pw.x takes: the occupied ones, and with smearing a fifth more but at least four.
    | Minimal
    | Exactly of int

/// The settings of a plane-wave basis. Start from `PlaneWave.defaults`.
[<NoComparison>]
type PlaneWaveOptions =
    internal
        {
            Accuracy: Accuracy option
            Cutoff: float option
            DensityCutoff: float option
            FftGrid: int[] option
            Sampling: KPoints option
            /// The mesh to go on with if there turns out to be no gap.
            MetalSampling: KPoints option
            BandCount: BandCount
            /// What the keys of a task presume of the pseudopotentials.
            Presumes: Picks.Presumption
            ReducesCell: bool option
            UsesSymmetry: bool
            Threads: int option
            ExactExchange: ExchangeOptions
        }

/// The plane-wave basis.
[<RequireQualifiedAccess>]
module PlaneWave =
    /// Picks the cutoff and the k-mesh for normal accuracy, and uses symmetry and all processors.
    let defaults: PlaneWaveOptions =
        {
            Accuracy = None
            Cutoff = None
            DensityCutoff = None
            FftGrid = None
            Sampling = None
            MetalSampling = None
            BandCount = BandCount.Automatic
            Presumes = Picks.Presumption.Nothing
            ReducesCell = None
            UsesSymmetry = true
            Threads = None
            ExactExchange = Exchange.defaults
        }

    /// The largest kinetic energy |k + G|²/2 of an orbital's plane waves.
    let withCutoff (cutoff: float<hartree>) (options: PlaneWaveOptions) : PlaneWaveOptions =
        Input.requirePositive "basis.cutoff" "cutoff" (float cutoff)
        { options with Cutoff = Some(float cutoff) }

    /// The cutoff of densities and potentials. It is at least, and by default, four times that of the orbitals.
    let withDensityCutoff (cutoff: float<hartree>) (options: PlaneWaveOptions) : PlaneWaveOptions =
        Input.requirePositive "basis.densityCutoff" "density cutoff" (float cutoff)
        { options with DensityCutoff = Some(float cutoff) }

    /// The grid on which exchange and correlation are integrated.
    let withFftGrid (n1: int, n2: int, n3: int) (options: PlaneWaveOptions) : PlaneWaveOptions =
        Input.requirePositive "basis.fftGrid" "size of the grid" (float (min n1 (min n2 n3)))
        { options with FftGrid = Some [| n1; n2; n3 |] }

    /// The sampling of the Brillouin zone.
    let withKPoints (kpoints: KPoints) (options: PlaneWaveOptions) : PlaneWaveOptions =
        { options with Sampling = Some kpoints }

    /// Solves for exactly this many bands per k-point and spin.
    let withBands (count: int) (options: PlaneWaveOptions) : PlaneWaveOptions =
        Input.requirePositive "basis.bands" "number of bands" (float count)
        { options with BandCount = BandCount.Exactly count }

    /// Whether the crystal's symmetry reduces the k-points. Time reversal always does.
    let withSymmetry (isUsed: bool) (options: PlaneWaveOptions) : PlaneWaveOptions =
        { options with UsesSymmetry = isUsed }

    /// How a hybrid functional's exact exchange is computed.
    let withExchange (exchange: ExchangeOptions) (options: PlaneWaveOptions) : PlaneWaveOptions =
        { options with ExactExchange = exchange }

    /// The number of threads.
    let withThreads (count: int) (options: PlaneWaveOptions) : PlaneWaveOptions =
        { options with Threads = Some(Engines.checkThreads count) }

    /// How far the cutoff and the k-point mesh are converged, if Ks picks them.
    let withAccuracy (accuracy: Accuracy) (options: PlaneWaveOptions) : PlaneWaveOptions =
        { options with Accuracy = Some accuracy }

    /// Whether a skewed cell is computed in its cell of shortest vectors, to which the k-points and the FFT grid then refer. Results
    /// keep the given axes. By default it is, where that pays and Ks picks the cutoff.
    let withReducedCell (isReduced: bool) (options: PlaneWaveOptions) : PlaneWaveOptions =
        { options with ReducesCell = Some isReduced }

    /// The options with their accuracy, and the model with its pseudopotentials.
    let internal complete (options: PlaneWaveOptions) (model: Model) : PlaneWaveOptions * Model =
        let presumption =
            match options.Presumes with
            | _ when options.Cutoff.IsSome -> Picks.Presumption.Energy "basis.cutoff"
            | _ when options.DensityCutoff.IsSome -> Picks.Presumption.Energy "basis.densityCutoff"
            | _ when options.FftGrid.IsSome -> Picks.Presumption.Energy "basis.fftGrid"
            | Picks.Presumption.Nothing when options.BandCount.IsExactly -> Picks.Presumption.Count "basis.bands"
            | other -> other
        let accuracy, whole = Picks.table (Engines.create options.Threads) options.Accuracy presumption model
        { options with Accuracy = Some accuracy }, whole

    let private accuracyOf (options: PlaneWaveOptions) : Accuracy = defaultArg options.Accuracy Accuracy.legacy

    /// The level of accuracy, if it decides the cutoff.
    let internal accuracySetting (isPicked: bool) (options: PlaneWaveOptions) : Setting list =
        [
            if isPicked then
                Setting.given "accuracy" (Value.Text (accuracyOf options).Name)
        ]

    /// The problem with a warning if the given cutoff is too low for it.
    let internal checkCutoff (engines: Engines) (options: PlaneWaveOptions) (problem: Problem) : Problem =
        match options.Cutoff with
        | Some given ->
            { problem with
                Warnings = lazy (problem.Warnings.Value @ Picks.lowCutoff engines given problem)
            }
        | None -> problem

    let internal resolve
        (engines: Engines)
        (problem: Problem)
        (options: PlaneWaveOptions)
        : Resolution * string option =
        Problem.requirePseudopotentials problem
        let cutoff, reason =
            match options.Cutoff with
            | Some given -> given, None
            | None -> let picked, why = Picks.cutoff engines (accuracyOf options) problem in picked, Some why
        let densityCutoff = defaultArg options.DensityCutoff (4.0 * cutoff)
        if densityCutoff < 4.0 * cutoff * (1.0 - 1e-9) then
            Input.reject
                "basis.densityCutoff"
                "The density cutoff is below four times the cutoff, which would alias the density."
                "Raise it or leave it out."
        {
            Cutoff = cutoff
            DensityCutoff = max densityCutoff (4.0 * cutoff)
            Shape = options.FftGrid
        },
        reason

    let private countBands (problem: Problem) (count: BandCount) : int =
        let occupied, isSmeared = Problem.occupiedBands problem, not problem.Filling.Kind.IsStep
        let nearest (x: float) = int (min 1e9 (Math.Round(x, MidpointRounding.AwayFromZero)))
        let least = int (min 1e9 (ceil (occupied - 1e-8)))
        let withMargin = max (nearest (1.2 * occupied)) (nearest occupied + 4)
        match count with
        | BandCount.Exactly bands when bands < least || (isSmeared && float bands <= occupied) ->
            Input.reject
                "basis.bands"
                $"{bands} bands are too few for {problem.Electrons} electrons."
                $"Use at least {if isSmeared then least + 1 else least}."
        | BandCount.Exactly bands -> bands
        | _ when isSmeared -> withMargin
        | BandCount.Minimal -> least
        | BandCount.Automatic -> least + 3

    /// The dimension of the smallest orbital space, which bounds the number of bands.
    let internal dimension (basis: Basis) (bands: int) : int =
        let least =
            basis.Orbitals
            |> Array.map (fun waves -> if waves.IsReal then 2 * waves.Count - 1 else waves.Count)
            |> Array.min
        if least < 2 * bands then
            Input.reject
                "basis.cutoff"
                $"The cutoff gives only {least} plane waves for {bands} bands."
                "Raise the cutoff."
        least

    let internal sample (options: PlaneWaveOptions) (structure: Structure) : KPoints * string option =
        match options.Sampling, structure.Periodic with
        | Some given, _ -> given, None
        | None, Some cell ->
            let spacing = (accuracyOf options).MetalSpacing
            Picks.mesh (accuracyOf options) cell structure,
            Some $"at most {spacing}/Å apart, and one point across vacuum"
        | None, None -> KPoints.gamma, Some "a molecule, in a box with 9 Å between its images"

    /// The sampling to start with and the reason for it, and the one for a metal if that is finer.
    let private sampleFor (options: PlaneWaveOptions) (problem: Problem) : KPoints * string option * KPoints option =
        let (fine, reason), accuracy = sample options problem.Structure, accuracyOf options
        match options.Sampling, problem.Structure.Periodic with
        | None, Some cell when not accuracy.IsLegacy && Picks.mayHaveGap problem ->
            let coarse = Picks.gappedMesh accuracy cell problem.Structure
            if KPoints.count coarse < KPoints.count fine then
                coarse, Some $"{accuracy.GappedSpacing}/Å apart, and finer if there is no gap", Some fine
            else
                fine, reason, None
        | _ -> fine, reason, options.MetalSampling

    /// The basis, the number of bands to start with, the settings used and the estimated bytes.
    let internal plan (options: PlaneWaveOptions) (model: Model) : Basis * int * Setting list * float =
        let engines, structure = Engines.create options.Threads, model.Geometry
        let problem = checkCutoff engines options (Problem.ofModel model)
        let cell = Structure.box structure
        let least, cutoffReason = resolve engines problem options
        let resolution =
            if options.Cutoff.IsNone && options.DensityCutoff.IsNone then
                { least with
                    DensityCutoff = Picks.densityCutoff (accuracyOf options) problem least.Cutoff
                }
            else
                least
        let kpoints, meshReason, _ = sampleFor options problem
        let bands = countBands problem options.BandCount
        let footprint (count: int) (isGammaOnly: bool) =
            let sizes: Footprint.Sizes =
                {
                    Volume = float cell.Volume
                    Resolution = resolution
                    KPoints = 1 + (count - 1) / engines.Ranks.Count
                    IsGammaOnly = isGammaOnly
                    Bands = bands
                    Threads = engines.Threads
                }
            Footprint.check problem cell sizes
        // Symmetry leaves at least one k-point in 48, so a hopeless job is refused before the slow search for it.
        footprint (1 + (KPoints.count kpoints - 1) / 48) true |> ignore
        let full = Problem.spaceGroup cell problem
        let group, reduced =
            KPoints.reduce cell (if options.UsesSymmetry then full else Symmetry.trivial structure.Atoms.Length) kpoints
        let bytes = footprint reduced.Length (reduced |> Array.forall (fun k -> Vec3.norm k.Coordinates = 0.0))
        let basis = Basis.create engines problem cell resolution full (group, reduced)
        let bandSetting =
            match options.BandCount with
            | BandCount.Automatic ->
                Setting.picked "basis.bands" (Some $"{bands} to start with, more if they fill") (Value.Text "auto")
            | _ -> Setting.given "basis.bands" (Value.Number(float bands))
        let settings =
            [
                yield! accuracySetting cutoffReason.IsSome options
                yield! problem.Settings
                Setting.given "basis.kind" (Value.Text "planewave")
                Setting.picked "basis.cutoff" cutoffReason (Value.quantity resolution.Cutoff "Ha")
                Setting.given "basis.densityCutoff" (Value.quantity resolution.DensityCutoff "Ha")
                yield! KPoints.settings meshReason kpoints
                bandSetting
                Setting.given "basis.symmetry" (Value.Flag options.UsesSymmetry)
            ]
        basis, bands, settings, bytes

    /// What was picked stays when the atoms move, or the energy would jump; and the pseudo-atoms are solved once.
    let private settled (options: PlaneWaveOptions) (model: Model) (basis: Basis) : PlaneWaveOptions * Model =
        let prepare (own: Model) (species: Species) =
            Model.withPseudopotential
                species.Name
                (basis.Engines.Run(fun engine -> PseudoAtom.prepared engine basis.OrbitalReach species.Pseudo))
                own
        let kpoints, _, finer = sampleFor options basis.Problem
        let cutoff = defaultArg options.Cutoff (round (0.5 * basis.OrbitalReach ** 2.0))
        { options with
            Sampling = Some kpoints
            MetalSampling = finer
            ExactExchange =
                { options.ExactExchange with
                    AtZero = Some(fst (Hybrid.divergenceOf options.ExactExchange basis.Problem))
                }
            Cutoff = Some cutoff
            DensityCutoff =
                if options.Cutoff.IsNone && options.DensityCutoff.IsNone then
                    Some(Picks.densityCutoff (accuracyOf options) basis.Problem cutoff)
                else
                    options.DensityCutoff
        },
        Array.fold prepare model basis.Problem.Species

    /// A series of runs has its settled options and model, and the earlier runs with their weights.
    let rec private build
        (series: ((PlaneWaveOptions * Model) * (float * Observables) list) option)
        (options: PlaneWaveOptions)
        (model: Model)
        : Discretization =
        let start = Diagnostics.Stopwatch.GetTimestamp()
        let basis, bands, settings, bytes = plan options model
        let room = dimension basis bands / 2
        let setup =
            {
                Basis = basis
                Terms = KohnSham.terms basis
                Atoms = Guess.atoms basis
                LongWaves = lazy (Screening.longWaves basis)
                MostBands = if options.BandCount.IsAutomatic then room else bands
            }
        let earlier = series |> Option.bind (snd >> Bands.extrapolate basis)
        let known, later =
            (earlier, earlier |> Option.fold (fun _ own -> own.Filling.Energies[0].[0].Length) bands),
            lazy (series |> Option.map fst |> Option.defaultWith (fun () -> settled options model basis))
        let count (value: int) = Value.Number(float value)
        let kpoints, _, finer = sampleFor options basis.Problem
        // The density keeps its waves and its grid.
        let forMetal (mesh: KPoints) =
            let own, ready = later.Value
            let explain (setting: Setting) =
                match List.tryFind (fun (first: Setting) -> first.Key = setting.Key) settings with
                | _ when setting.Key = "basis.kpoints" ->
                    { setting with
                        Reason = Some $"{(accuracyOf options).MetalSpacing}/Å apart, as there is no gap"
                    }
                | first -> defaultArg first setting
            let made = build None { own with Sampling = Some mesh; MetalSampling = None } ready
            { made with
                Choices = accuracySetting options.Cutoff.IsNone options @ List.map explain made.Choices
            }
        let hybrid =
            if model.Functional.IsHybrid then
                Some(Hybrid.create setup options.ExactExchange kpoints bands)
            else
                None
        let adopt (own: Bands) =
            let count = max bands own.Filling.Energies[0].[0].Length
            match hybrid with
            | Some exact -> Hybrid.resume exact (own, count)
            | None -> KohnSham.map setup (Some own) count
        {
            Problem = basis.Problem
            Box = basis.Cell
            KPoints = basis.KPoints
            Guess = lazy (Array.concat (Guess.density basis setup.Atoms))
            Map = hybrid |> Option.fold (fun _ own -> Hybrid.map own known) (known ||> KohnSham.map setup)
            Inner = Density.inner basis
            Engines = basis.Engines
            Choices = settings @ (hybrid |> Option.fold (fun _ own -> own.Choices) [])
            Facts =
                [
                    "symmetries", count (basis.Group.Operations.Length * basis.Group.Translations.Length)
                    "irreducibleKPoints", count basis.KPoints.Length
                    "planeWaves",
                    count (
                        basis.Orbitals
                        |> Array.map (fun waves -> if waves.IsReal then 2 * waves.Count - 1 else waves.Count)
                        |> Array.max
                    )
                    "fftGrid", Value.integers basis.Fields.Support.Grid.Shape
                    "estimatedMegabytes", Value.Number(round (bytes / 1e6))
                ]
            SetupSeconds = Diagnostics.Stopwatch.GetElapsedTime(start).TotalSeconds
            Portable =
                Some
                    {
                        Frequencies = lazy (Bands.indicesOf basis.Fields)
                        Adopt = fun _ -> SavedBands.load basis setup.MostBands >> Option.map adopt
                    }
            Variants = { Variants.none with ForMetal = finer |> Option.map (fun mesh -> lazy (forMetal mesh)) }
            Moved =
                fun history structure ->
                    let own, ready = later.Value
                    let grid =
                        if structure.Periodic = Some basis.Cell then
                            Some basis.Fields.Support.Grid.Shape
                        else
                            own.FftGrid
                    build
                        (Some(later.Value, history))
                        { own with
                            FftGrid = grid
                            MetalSampling = own.MetalSampling |> Option.filter (fun _ -> history.IsEmpty)
                        }
                        (Problem.moved basis.Problem structure ready)
        }
        |> Option.foldBack
            (fun own -> OrbitalMixing.discretize own bands)
            (hybrid |> Option.filter (fun _ -> options.ExactExchange.MixesOrbitals))

    /// False if something refers to the given axes, or if the job has the digits of an earlier release to keep.
    let private mayReduce (options: PlaneWaveOptions) (model: Model) : bool =
        options.Cutoff.IsNone
        && options.FftGrid.IsNone
        && not (accuracyOf options).IsLegacy
        && model.Extras.IsEmpty
        && not model.Functional.IsHybrid
        && Option.forall ReducedCell.isInvariant options.Sampling

    let private inBestCell (options: PlaneWaveOptions) (model: Model) : Discretization =
        let own, whole = complete options model
        let skew, reason =
            match options.ReducesCell with
            | Some isReduced -> ReducedCell.tryFind (if isReduced then 1.0 - 1e-6 else 0.0) model.Geometry, None
            | None when mayReduce own model -> ReducedCell.tryFind 0.7 model.Geometry, Some "the given cell is skewed"
            | None -> None, None
        match skew with
        | None -> build None own whole
        | Some u ->
            let inReduced = { whole with Geometry = ReducedCell.reduce u model.Geometry }
            let given = { own with Sampling = Option.filter ReducedCell.isInvariant own.Sampling; FftGrid = None }
            let inner = build None own inReduced
            let unreduced (structure: Structure) = build None given { whole with Geometry = structure }
            ReducedCell.show u (Setting.picked "basis.reduce" reason (Value.Flag true)) unreduced model.Geometry inner

    /// The model in plane waves, ready for `Scf.run`. A job too large for the memory is refused here.
    let discretize (options: PlaneWaveOptions) (model: Model) : Discretization =
        Variants.withLegacy options.Accuracy (fun accuracy -> inBestCell { options with Accuracy = accuracy } model)
