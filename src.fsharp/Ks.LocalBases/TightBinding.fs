namespace Ks

open Ks.LocalBases

/// The settings of tight binding. Start from `TightBinding.defaults`.
[<NoComparison; NoEquality>]
type TightBindingOptions = internal { Zone: PlaneWaveOptions; Filler: DensitySolver }

/// The NRL tight-binding model of copper. It is not self-consistent, and its total energy is the band energy.
[<RequireQualifiedAccess>]
module TightBinding =
    /// Diagonalization, on the k-mesh that plane waves would take.
    let defaults: TightBindingOptions = { Zone = PlaneWave.defaults; Filler = Diagonalization.solver }

    /// The sampling of the Brillouin zone.
    let withKPoints (kpoints: KPoints) (options: TightBindingOptions) : TightBindingOptions =
        { options with Zone = PlaneWave.withKPoints kpoints options.Zone }

    /// The density solver.
    let withSolver (solver: DensitySolver) (options: TightBindingOptions) : TightBindingOptions =
        { options with Filler = solver }

    /// The number of threads.
    let withThreads (count: int) (options: TightBindingOptions) : TightBindingOptions =
        { options with Zone = PlaneWave.withThreads count options.Zone }

    /// The atoms of fcc copper (a = 3.52 Å) within a rhombicuboctahedron of this width, around an atom or an octahedral hole. These
    /// are the clusters of Moussa and Baczewski, arXiv:1812.05264.
    let copperCluster (width: float<bohr>) (isOnAtom: bool) : Structure =
        Input.requirePositive "structure" "width of the cluster" (float width)
        let step, half = 1.76 * float Units.angstrom, 0.5 * float width
        Structure.checkSize "structure" (2.0 * (half / step) ** 3.0)
        let range = [ -int(half / step) .. int (half / step) ]
        [
            for i in range do
                for j in range do
                    for k in range do
                        let sizes = [ for n in [ i; j; k ] -> step * float (abs n) ]
                        let total = List.sum sizes
                        if
                            ((i + j + k) % 2 = 0) = isOnAtom
                            && total - List.min sizes <= sqrt 2.0 * half
                            && total <= (sqrt 8.0 - 1.0) * half
                        then
                            "Cu", step * Vec3.create (float i) (float j) (float k)
        ]
        |> Structure.create None

    let private problemOf (model: Model) : Problem =
        for index, atom in Array.indexed model.Geometry.Atoms do
            if Elements.symbol atom.Number <> "Cu" then
                Input.reject
                    "basis.kind"
                    $"Tight binding has parameters for copper alone, and atom {index + 1} is {atom.Label}."
                    "Use another basis."
        if
            model.Moments.IsSome
            || model.Spin |> Option.exists ((<>) Spin.unpolarized)
            || not model.Extras.IsEmpty
        then
            Input.reject "model.spin" "Tight binding has neither spin nor terms of your own." "Leave them out."
        let ion =
            Gth.create
                (29, SlaterKoster.Valence)
                ("none", "lda")
                { LocalRadius = 0.0; Coefficients = [||]; Channels = [||] }
        let smearing = LocalScf.smearing model.Smearing
        let problem =
            Problem.ofModel
                { model with
                    Pseudopotentials = Map [ for label in model.Geometry.Labels -> label, ion ]
                    Smearing = Some smearing
                    Spin = Some Spin.unpolarized
                }
        { problem with
            Settings =
                problem.Settings
                |> List.filter (fun setting -> setting.Key <> "model.xc" && setting.Key <> "model.pseudo")
        }

    /// The request for the density matrices of a structure.
    let internal request (engines: Engines) (problem: Problem) (bonding: Bonding) (points: KPoint[]) : DensityRequest =
        {
            Pencils = Bonding.pencils engines.Threads bonding points
            Electrons = problem.Electrons
            Temperature = problem.Filling.Width
            Slack = 0.0
            Transfer = fun _ -> id
            Centres = Some(Bonding.centres problem.Structure)
            Engines = engines
            Cancellation = System.Threading.CancellationToken.None
            Report = fun _ _ -> ()
        }

    /// The one evaluation that there is. Its successor gives it again, which ends the SCF.
    let private evaluate
        (solver: DensitySolver)
        (problem: Problem, engines: Engines)
        (group: SpaceGroup, points: KPoint[])
        (demand: Demand)
        : Evaluation =
        let cell = Structure.box problem.Structure
        let (bonding, asked), assembling =
            Timing.measure (fun () ->
                let bonding = Bonding.create engines.Threads problem.Structure
                let entries = float bonding.Blocks.Entries.Rows.Length
                Memory.require
                    "basis.kpoints"
                    "Use fewer k-points or atoms."
                    (100.0 * entries * float points.Length)
                    (2.0 * entries)
                bonding, { request engines problem bonding points with Cancellation = demand.Cancellation })
        let answer, solving =
            Timing.measure (fun () ->
                try
                    solver.Solve asked
                with :? InputException as error when error.Subject = "overlap" ->
                    Input.reject
                        "structure"
                        "The overlap of tight binding is not positive definite, as atoms are too close."
                        "Check the positions and their unit.")
        let band, entropy = DensityRequest.bandEnergy asked answer, DensityRequest.entropyTerm asked answer
        let derivatives = lazy (Bonding.derivatives engines.Threads bonding points answer.Matrices)
        let stress () =
            let virial = snd derivatives.Value
            Symmetry.symmetrizeTensor cell group ((0.5 / float cell.Volume) * (virial + Mat3.transpose virial))
        let bands (pick: float[] * float[] -> float[]) =
            [| for states in Option.toArray answer.States -> Array.map pick states |]
        let observables =
            { Observables.lacking "Tight binding" with
                Energies = lazy [ "band", band; "entropy", entropy ]
                Forces = lazy (Symmetry.symmetrizeVectors cell group (fst derivatives.Value))
                Stress = lazy (stress ())
                Hamiltonians = [ for pencil in asked.Pencils -> pencil.H ]
                Overlaps = [ for pencil in asked.Pencils -> pencil.S ]
                Symmetry = group
                Warm = Some(box answer.Successor)
                Findings =
                    ("electrons", Value.Number(DensityRequest.electrons asked answer.Matrices))
                    :: LocalScf.findings answer.Notes
            }
        let rec evaluation (seconds: (string * float) list) : Evaluation =
            {
                Output = [| 0.0 |]
                Energy = band + entropy
                Lag = 0.0
                IsShifted = false
                Bands =
                    {
                        Energies = bands fst
                        Fractions = bands snd
                        FermiLevels = [| answer.Level |]
                        EntropyTerm = entropy
                    }
                Magnetization = 0.0
                Precondition = id
                Commutator = lazy (Some [| 0.0 |])
                Observables = observables
                Applications = 0
                IsSolved = true
                Seconds = seconds
                Successor = KohnShamMap(fun _ _ -> evaluation [])
            }
        evaluation [ "hamiltonian", assembling; solver.Title, solving ]

    /// The model in tight binding, ready for `Scf.run` and `ForceProvider.ofScf`. Its functional and pseudopotentials are not used.
    let rec discretize (options: TightBindingOptions) (model: Model) : Discretization =
        let start, engines, problem =
            System.Diagnostics.Stopwatch.GetTimestamp(), Engines.create options.Zone.Threads, problemOf model
        let structure, cell, isCluster = model.Geometry, Structure.box model.Geometry, model.Geometry.Periodic.IsNone
        let kpoints, reason = PlaneWaveOptions.sample options.Zone structure
        if isCluster && KPoints.count kpoints > 1 then
            Input.reject "basis.kpoints" "A cluster has no k-points." "Leave them out, or give a cell."
        let symmetry =
            if options.Zone.UsesSymmetry && KPoints.count kpoints > 1 then
                Problem.spaceGroup cell problem
            else
                Symmetry.trivial structure.Atoms.Length
        let group, points = KPoints.reduce cell symmetry kpoints
        let moved (past: (float * Observables) list) (other: Structure) =
            let solver =
                List.tryHead past |> Option.bind (fun (_, seen) -> seen.Warm) |> Option.bind tryUnbox<DensitySolver>
            discretize
                {
                    Zone = { options.Zone with Sampling = Some kpoints }
                    Filler = defaultArg solver options.Filler
                }
                { model with Geometry = if isCluster then { other with Periodic = None } else other }
        {
            Problem = problem
            Box = cell
            KPoints = points
            Guess = lazy [| 0.0 |]
            Map = KohnShamMap(fun demand _ -> evaluate options.Filler (problem, engines) (group, points) demand)
            Inner = Numerics.Vectors.inner
            Engines = engines
            Choices =
                [
                    yield! problem.Settings
                    Setting.given "basis.kind" (Value.Text "tightbinding")
                    if not isCluster then
                        yield! KPoints.settings reason kpoints
                        Setting.given "basis.symmetry" (Value.Flag options.Zone.UsesSymmetry)
                    Setting.given "solver.kind" (Value.Text options.Filler.Title)
                ]
            Facts =
                [
                    "basisFunctions", Value.Number(float (SlaterKoster.Orbitals * structure.Atoms.Length))
                    "irreducibleKPoints", Value.Number(float points.Length)
                ]
            SetupSeconds = System.Diagnostics.Stopwatch.GetElapsedTime(start).TotalSeconds
            Portable = None
            Features = Feature.Forces :: (if isCluster then [] else [ Feature.Stress ])
            Variants = Variants.none
            Moved = moved
        }
