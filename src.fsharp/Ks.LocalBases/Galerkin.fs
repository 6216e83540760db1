namespace Ks

open System
open Ks.Numerics
open Ks.LocalBases
open Ks.LocalBases.Galerkin
open Ks.PlaneWaves

/// The settings of the adaptive local basis. Start from `Galerkin.defaults`.
[<NoComparison; NoEquality>]
type GalerkinOptions =
    internal
        {
            /// The cutoffs and the threads.
            Grids: PlaneWaveOptions
            Division: int[] option
            BufferLength: float option
            PerAtom: float option
            FixedPenalty: float option
            DensityMethod: DensitySolver
        }

/// The adaptive local basis in discontinuous Galerkin (Lin, Lu, Ying and E, J. Comput. Phys. 231, 2140). The cell is cut
/// into elements, and each takes its functions from the lowest states of a small plane-wave problem around it. The
/// Hamiltonian is sparse and small, and goes to a density solver.
[<RequireQualifiedAccess>]
module Galerkin =
    /// Picks the cutoff, the elements, the buffer, the number of functions and the penalty, and solves by PEXSI.
    let defaults: GalerkinOptions =
        {
            Grids = PlaneWave.defaults
            Division = None
            BufferLength = None
            PerAtom = None
            FixedPenalty = None
            DensityMethod = Pexsi.solver Pexsi.defaults
        }

    /// The largest kinetic energy of a plane wave in the local problems.
    let withCutoff (cutoff: float<hartree>) (options: GalerkinOptions) : GalerkinOptions =
        { options with Grids = PlaneWave.withCutoff cutoff options.Grids }

    /// The number of elements along each cell vector.
    let withElements (n1: int, n2: int, n3: int) (options: GalerkinOptions) : GalerkinOptions =
        Input.requirePositive Keys.Basis.elements "number of elements" (float (min n1 (min n2 n3)))
        { options with Division = Some [| n1; n2; n3 |] }

    /// How far an extended element reaches beyond its element, on each side of each axis that is cut.
    let withBuffer (buffer: float<bohr>) (options: GalerkinOptions) : GalerkinOptions =
        Input.requirePositive Keys.Basis.buffer "buffer" (float buffer)
        { options with BufferLength = Some(float buffer) }

    /// The number of functions per atom. The elements share them equally.
    let withFunctions (perAtom: float) (options: GalerkinOptions) : GalerkinOptions =
        Input.requirePositive Keys.Basis.functions "number of functions per atom" perAtom
        { options with PerAtom = Some perAtom }

    /// The factor α, in hartree·bohr, on the integral of an orbital's squared jump. A run refuses one below the stability bound.
    let withPenalty (penalty: float) (options: GalerkinOptions) : GalerkinOptions =
        Input.requirePositive Keys.Basis.penalty "penalty" penalty
        { options with FixedPenalty = Some penalty }

    /// `Pexsi.solver`, `Diagonalization.solver` or `Chebyshev.solver`.
    let withSolver (solver: DensitySolver) (options: GalerkinOptions) : GalerkinOptions =
        { options with DensityMethod = solver }

    /// The number of threads.
    let withThreads (count: int) (options: GalerkinOptions) : GalerkinOptions =
        { options with Grids = PlaneWave.withThreads count options.Grids }

    /// Beyond its occupied states, an extended element gives as many as a free particle has below this wavenumber, in 1/bohr.
    [<Literal>]
    let private Wavenumber = 0.7

    let private partitionOf (options: GalerkinOptions) (cell: Cell) (structure: Structure) : Partition =
        let lengths = LocalScf.edges "The discontinuous Galerkin basis" cell
        let counts = options.Division |> Option.defaultWith (fun () -> Partition.countsFor lengths)
        let positions = structure.Atoms |> Array.map (fun atom -> Cell.toReduced cell atom.Position)
        let extended (axis: int) (count: int) =
            let edge = lengths[axis] / float count
            match options.BufferLength with
            | _ when count = 1 -> edge
            | _ when edge < 1.0 ->
                Input.reject
                    Keys.Basis.elements
                    $"{count} elements along cell vector {axis + 1} are shorter than 1 bohr."
                    "Use fewer."
            | Some buffer -> min lengths[axis] (edge + 2.0 * buffer)
            | None -> Partition.fittingLength lengths positions axis edge
        { Counts = counts; Lengths = lengths; Extended = Array.mapi extended counts }

    /// An element's number of functions, from the electrons of its extended element.
    let private functionsFor
        (options: GalerkinOptions)
        (problem: Problem)
        (partition: Partition)
        (electrons: float)
        : float =
        let total (perAtom: float) = perAtom * float problem.Valences.Length
        match options.PerAtom with
        | Some perAtom when
            total perAtom <= Problem.occupiedBands problem || total perAtom < 2.0 * float partition.Elements
            ->
            Input.reject
                Keys.Basis.functions
                $"{perAtom} functions per atom are too few for {problem.Electrons} electrons in {partition.Elements} elements."
                "Give more, or leave it out."
        | Some perAtom -> ceil (total perAtom / float partition.Elements - 1e-9)
        | None ->
            ceil (0.5 * electrons + partition.ExtendedVolume * Wavenumber ** 3.0 / (6.0 * Math.PI * Math.PI))
            + 4.0

    /// The estimated bytes. A job that cannot fit is refused.
    let private footprint
        (problem: Problem)
        (partition: Partition)
        (resolution: Resolution)
        (threads: int)
        (functions: float)
        : float =
        let volume, elements = Array.reduce (*) partition.Lengths, float (partition.Elements * problem.Spin.Channels)
        let perVolume (cutoff: float) = (2.0 * cutoff) ** 1.5 / (6.0 * Math.PI * Math.PI)
        let waves, points =
            partition.ExtendedVolume * perVolume resolution.Cutoff, 2.0 * volume * perVolume resolution.DensityCutoff
        let neighbours = partition.Counts |> Array.fold (fun product count -> product * min 4.0 (float count)) 1.0
        let samples = functions * max (2.0 * waves) (2.5 * points / float partition.Elements)
        let kept, entries = elements * functions * 3.5 * waves, 0.5 * elements * neighbours * functions * functions
        let bytes =
            1e8
            + 8.0
              * (kept + 25.0 * entries + 45.0 * float problem.Spin.Channels * points + 7.0 * float threads * samples)
        Memory.require
            Keys.Basis.kind
            "Lower the cutoff, the buffer or the number of functions."
            bytes
            (max samples (max (8.0 * points) (2.0 * entries)))
        bytes

    let private describe (options: GalerkinOptions) (layout: Layout) : Setting list =
        let partition, unless =
            layout.Partition, fun (isGiven: bool) (reason: string) -> if isGiven then None else Some reason
        let buffer = Array.init 3 partition.Buffer |> Array.max
        let numberOrAuto = Option.fold (fun _ -> Value.Number) (Value.Text "auto")
        [
            Setting.picked
                Keys.Basis.elements
                (unless options.Division.IsSome "about 9 bohr long")
                (Value.integers partition.Counts)
            if buffer > 0.0 then
                Setting.picked
                    Keys.Basis.buffer
                    (unless options.BufferLength.IsSome "its seam fits the atoms best")
                    (Value.quantity buffer "bohr")
            numberOrAuto options.PerAtom
            |> Setting.picked
                Keys.Basis.functions
                (unless
                    options.PerAtom.IsSome
                    $"%.1f{float (Array.sum layout.Counts) / float layout.Kinds.Length} per atom to start with, more if the orbitals jump")
            numberOrAuto options.FixedPenalty
            |> Setting.picked
                Keys.Basis.penalty
                (unless options.FixedPenalty.IsSome "twice the stability bound of each face")
            Setting.given Keys.Solver.kind (Value.Text options.DensityMethod.Title)
        ]

    /// `earlier` has the elements and their numbers of functions before the atoms moved. They are kept, so that the energy stays smooth.
    let rec private build
        (options: GalerkinOptions)
        (earlier: (Partition * int[] option) option)
        (model: Model)
        : Discretization =
        let start, engines, cell =
            Diagnostics.Stopwatch.GetTimestamp(), Engines.create options.Grids.Threads, Model.box model
        let fresh = partitionOf options cell model.Geometry
        let kept = earlier |> Option.filter (fun (partition, _) -> partition.Lengths = fresh.Lengths)
        let partition = kept |> Option.fold (fun _ -> fst) fresh
        let problem =
            Problem.ofModel (Model.withSmearing (LocalScf.smearing model.Smearing) model)
            |> PlaneWaveOptions.checkCutoff engines options.Grids
        let resolution, cutoffReason = PlaneWaveOptions.resolve engines problem options.Grids
        let functions = functionsFor options problem partition
        let bytes =
            footprint
                problem
                partition
                resolution
                engines.Threads
                (functions (problem.Electrons * partition.ExtendedVolume / float cell.Volume))
        let none, gamma = Symmetry.trivial problem.Valences.Length, KPoints.points KPoints.gamma
        let fields = Basis.create engines problem cell resolution none (none, gamma)
        let terms, shared =
            FieldTerms.create "The discontinuous Galerkin basis" fields,
            LocalStates.box engines problem cell partition resolution.Cutoff
        let count (element: int) (electrons: float) =
            let wanted = Option.bind snd kept |> Option.fold (fun _ -> Array.item element) (int (functions electrons))
            PlaneWaveOptions.dimension shared wanted |> ignore
            wanted
        let points =
            fields.Fields.Support.Grid.Shape
            |> Array.mapi (fun axis n ->
                if partition.Counts[axis] > 1 then Quadrature.lobattoCount n partition axis else n)
        let penalty = options.FixedPenalty |> Option.fold (fun _ -> InteriorPenalty.stable) InteriorPenalty.automatic
        let layout =
            { Space.layout terms partition shared points count penalty with
                Growths = if options.PerAtom.IsNone && (Option.bind snd kept).IsNone then 4 else 0
                HasGoal = options.PerAtom.IsNone
            }
        let reached (last: Finding list) = (Finding.tryFind Adaptation.counts last).Value.Value
        let adopt (isSame: bool) (saved: CheckpointData) =
            (if isSame then Adaptation.resume terms layout saved else None)
            |> Option.map (fun own -> LocalScf.map own options.DensityMethod)
        {
            Problem = problem
            Box = cell
            KPoints = gamma
            Guess = FieldTerms.guess terms
            Map = LocalScf.map (Adaptation.basis terms layout) options.DensityMethod
            Inner = Density.inner fields
            Engines = engines
            Choices =
                [
                    yield! problem.Settings
                    Setting.given Keys.Basis.kind (Value.Text "dg")
                    Setting.picked Keys.Basis.cutoff cutoffReason (Value.quantity resolution.Cutoff "Ha")
                    Setting.given Keys.Basis.densityCutoff (Value.quantity resolution.DensityCutoff "Ha")
                    yield! describe options layout
                ]
            Facts =
                [
                    "fftGrid", Value.integers fields.Fields.Support.Grid.Shape
                    "elementPoints", Value.integers points
                    "planeWaves", Value.Number(float (2 * shared.Orbitals[0].Count - 1))
                    "estimatedMegabytes", Value.Number(round (bytes / 1e6))
                ]
            SetupSeconds = Diagnostics.Stopwatch.GetElapsedTime(start).TotalSeconds
            Portable = Some { Frequencies = lazy (Bands.indicesOf fields.Fields); Adopt = adopt }
            Variables = []
            MixesDensity = true
            MixedDensity = Some(StateViews.mixedDensity fields)
            Features =
                [
                    Features.forces
                    Features.density
                    Features.orthonormal
                    Features.periodicCoulomb
                    Features.pencils
                ]
            Heeds =
                [
                    Keys.Scf.eigensolver
                    Keys.Boundary.kind
                    Keys.Basis.kpoints
                    yield! Heeded.screenedMixing @ Heeded.grids
                ]
            Variants = Variants.none
            Moved =
                fun last structure ->
                    build
                        options
                        (Some(partition, List.tryHead last |> Option.map (snd >> reached)))
                        (Problem.moved problem structure model)
        }

    /// The model at Γ in the adaptive local basis, ready for `Scf.run`. The cell's vectors must be orthogonal.
    let discretize (options: GalerkinOptions) (model: Model) : Discretization =
        Variants.withLegacy options.Grids.Accuracy (fun accuracy ->
            let waves, whole = PlaneWaveOptions.complete { options.Grids with Accuracy = accuracy } model
            OpenShell.offer (build { options with Grids = waves } None) whole)
