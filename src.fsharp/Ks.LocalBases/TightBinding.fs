namespace Ks

open Ks.LocalBases
open Ks.LocalBases.TightBinding

/// The settings of tight binding. Start from `TightBinding.defaults`.
[<NoComparison; NoEquality>]
type TightBindingOptions =
    internal
        {
            ZoneSampling: KPoints option
            /// Of a mesh that Ks picks.
            MeshAccuracy: Accuracy
            ReducesZone: bool
            ZoneThreads: int option
            Filler: DensitySolver
        }

/// The NRL tight-binding model of copper. It is not self-consistent, and its total energy is the band energy.
[<RequireQualifiedAccess>]
module TightBinding =
    /// Diagonalization, on the k-mesh that plane waves would take.
    let defaults: TightBindingOptions =
        {
            ZoneSampling = None
            MeshAccuracy = Accuracy.legacy
            ReducesZone = true
            ZoneThreads = None
            Filler = Diagonalization.solver
        }

    /// The sampling of the Brillouin zone.
    let withKPoints (kpoints: KPoints) (options: TightBindingOptions) : TightBindingOptions =
        { options with ZoneSampling = Some kpoints }

    /// The density solver.
    let withSolver (solver: DensitySolver) (options: TightBindingOptions) : TightBindingOptions =
        { options with Filler = solver }

    /// The number of threads.
    let withThreads (count: int) (options: TightBindingOptions) : TightBindingOptions =
        { options with ZoneThreads = Some(Engines.checkThreads count) }

    /// The atoms of fcc copper (a = 3.52 Å) within a rhombicuboctahedron of this width, around an atom or an octahedral hole. These
    /// are the clusters of Moussa and Baczewski, arXiv:1812.05264.
    let copperCluster (width: float<bohr>) (isOnAtom: bool) : Structure =
        Input.requirePositive Keys.Structure.table "width of the cluster" (float width)
        let step, half = 1.76 * float Units.angstrom, 0.5 * float width
        Structure.checkSize Keys.Structure.table (2.0 * (half / step) ** 3.0)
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
                    Keys.Basis.kind
                    $"Tight binding has parameters for copper alone, and atom {index + 1} is {atom.Label}."
                    "Use another basis."
        if
            model.Moments.IsSome || model.Spin |> Option.exists ((<>) Spin.unpolarized)

        then
            Input.reject Keys.Model.spin "Tight binding has no spin." "Leave it out."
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
            Terms = problem.Terms |> List.filter (_.TermKind.IsExactExchange >> not)
            Settings =
                problem.Settings
                |> List.filter (fun setting -> not (setting.Is Keys.Model.xc || setting.Is Keys.Model.pseudo))
        }

    /// The request for the density matrices of a structure.
    let internal request (engines: Engines) (problem: Problem) (bonding: Bonding) (points: KPoint[]) : DensityRequest =
        {
            Pencils = Bonding.pencils engines.Threads bonding points
            Electrons = problem.Electrons
            Temperature = problem.Smearing.Width
            Slack = 0.0
            Stage = None
            Transfer = fun _ -> id
            Centres = Some(Bonding.centres problem.Structure)
            Engines = engines
            Cancellation = System.Threading.CancellationToken.None
            Report = fun _ _ -> ()
        }

    /// The band energy stands for all the terms of Kohn and Sham.
    let private termsOf (engines: Engines) (problem: Problem) : Term<unit, unit> list =
        if problem.IsIsolated && problem.Structure.Periodic.IsSome then
            Input.reject Keys.Boundary.kind "Tight binding repeats any cell." "Leave the cell out for a cluster."
        Term.discretize "Tight binding" engines problem (fun term ->
            if term.TermKind.IsAddedForElectrons then None else Some [])

    let private electrons: Feature<float> = Feature.number "electrons"

    let private warmSolver: Feature<DensitySolver> = Feature.warmStart "solver"

    /// The one evaluation that there is. Its successor gives it again, which ends the SCF.
    let private evaluate
        (solver: DensitySolver)
        (problem: Problem, engines: Engines, terms: Term<unit, unit> list)
        (group: SpaceGroup, points: KPoint[])
        (demand: StepAccuracy)
        : Evaluation =
        let cell = Structure.box problem.Structure
        let (bonding, asked), assembling =
            Timing.measure (fun () ->
                let bonding = Bonding.create engines.Threads problem.Structure
                let entries = float bonding.Blocks.Entries.Rows.Length
                Memory.require
                    Keys.Basis.kpoints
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
                        Keys.Structure.table
                        "The overlap of tight binding is not positive definite, as atoms are too close."
                        "Check the positions and their unit.")
        let band, entropy = DensityRequest.bandEnergy asked answer, DensityRequest.entropyTerm asked answer
        let derivatives = lazy (Bonding.derivatives engines.Threads bonding points answer.Matrices)
        let virial = lazy (0.5 * (snd derivatives.Value + Mat3.transpose (snd derivatives.Value)))
        let others = Term.at () terms
        let parts =
            ("band",
             { Contribution.zero with
                 Energy = lazy band
                 Forces = lazy (fst derivatives.Value)
                 Virial = virial
             })
            :: others
        let forces () =
            Symmetry.symmetrizeVectors cell group (Term.forces problem.Valences.Length parts)
        let bands (pick: float[] * float[] -> float[]) =
            [| for states in Option.toArray answer.States -> Array.map pick states |]
        let results =
            { Results.empty "Tight binding" with Energies = lazy (Term.energies entropy parts) }
            |> Results.add
                [
                    Finding.deferred Features.forces (lazy { OnAtoms = forces (); Drift = Vec3.Zero })
                    Finding.deferred Features.stress (lazy (Term.stress problem (cell, group) parts))
                    Finding.known Features.symmetry group
                    Finding.known warmSolver answer.Successor
                    Finding.known electrons (DensityRequest.electrons asked answer.Matrices)
                ]
            |> LocalScf.observe engines problem.Spin asked.Pencils [| answer |]
        let rec evaluation (seconds: (string * float) list) : Evaluation =
            {
                Output = [| 0.0 |]
                Energy = band + entropy + snd (Term.hamiltonian others)
                OperatorError = 0.0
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
                Results = results
                Applications = 0
                IsSolved = true
                Seconds = seconds
                Successor = KohnShamMap(fun _ _ -> evaluation [])
            }
        evaluation [ "hamiltonian", assembling; solver.Title, solving ]

    /// The model in tight binding, ready for `Scf.run` and `ForceProvider.ofScf`. Its functional and pseudopotentials are not used.
    let rec discretize (options: TightBindingOptions) (model: Model) : Discretization =
        let start, engines, problem =
            System.Diagnostics.Stopwatch.GetTimestamp(), Engines.create options.ZoneThreads, problemOf model
        let structure, cell, isCluster = model.Geometry, Structure.box model.Geometry, model.Geometry.Periodic.IsNone
        let kpoints, reason = Picks.sampling options.MeshAccuracy options.ZoneSampling structure
        if isCluster && KPoints.count kpoints > 1 then
            Input.reject Keys.Basis.kpoints "A cluster has no k-points." "Leave them out, or give a cell."
        let symmetry =
            if options.ReducesZone && KPoints.count kpoints > 1 then
                Problem.spaceGroup cell problem
            else
                Symmetry.trivial structure.Atoms.Length
        let (group, points), terms = KPoints.reduce cell symmetry kpoints, termsOf engines problem
        let moved (past: (float * Finding list) list) (other: Structure) =
            let solver = List.tryHead past |> Option.bind (snd >> Finding.tryFind warmSolver) |> Option.map _.Value
            discretize
                { options with ZoneSampling = Some kpoints; Filler = defaultArg solver options.Filler }
                { model with Geometry = if isCluster then { other with Periodic = None } else other }
        {
            Problem = problem
            Box = cell
            KPoints = points
            Guess = lazy [| 0.0 |]
            Map = KohnShamMap(fun demand _ -> evaluate options.Filler (problem, engines, terms) (group, points) demand)
            Inner = Numerics.Vectors.inner
            Engines = engines
            Choices =
                [
                    yield! problem.Settings
                    Setting.given Keys.Basis.kind (Value.Text "tightbinding")
                    if not isCluster then
                        yield! KPoints.settings reason kpoints
                        Setting.given Keys.Basis.symmetry (Value.Flag options.ReducesZone)
                    Setting.given Keys.Solver.kind (Value.Text options.Filler.Title)
                ]
            Facts =
                [
                    "basisFunctions", Value.Number(float (SlaterKoster.Orbitals * structure.Atoms.Length))
                    "irreducibleKPoints", Value.Number(float points.Length)
                ]
            SetupSeconds = System.Diagnostics.Stopwatch.GetElapsedTime(start).TotalSeconds
            Portable = None
            Variables = []
            MixesDensity = true
            MixedDensity = None
            Features =
                [
                    Features.forces
                    Features.pencils
                    if not isCluster then
                        Features.stress
                ]
            Heeds = if isCluster then [] else Keys.Boundary.kind :: Heeded.mesh
            Variants = Variants.none
            Moved = moved
        }
