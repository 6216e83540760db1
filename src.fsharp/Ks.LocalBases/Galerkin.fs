namespace Ks

open System
open Ks.Numerics
open Ks.LocalBases
open Ks.LocalBases.Galerkin
open Ks.PlaneWaves

/// The adaptive local basis in discontinuous Galerkin (Lin, Lu, Ying and E, J. Comput. Phys. 231, 2140). The cell is cut
/// into elements, and each takes its functions from the lowest states of a small plane-wave problem around it. The
/// Hamiltonian is sparse and small, and goes to a density solver.
[<RequireQualifiedAccess>]
module Galerkin =
    /// Picks the cutoff, the elements, the buffer, the number of functions and the penalty, and by `AutomaticSolver` the solver.
    let defaults: GalerkinOptions =
        {
            Grids = PlaneWave.defaults
            Division = None
            BufferLength = None
            PerAtom = None
            FixedPenalty = None
            DensityMethod = AutomaticSolver.solver LinearScaling.defaults
        }

    /// The largest kinetic energy of a plane wave in the local problems.
    let withCutoff (cutoff: float<hartree>) (options: GalerkinOptions) : GalerkinOptions =
        { options with Grids = PlaneWave.withCutoff cutoff options.Grids }

    /// How far the cutoff, the k-point mesh and the functions are converged, if Ks picks them.
    let withAccuracy (accuracy: Accuracy) (options: GalerkinOptions) : GalerkinOptions =
        { options with Grids = PlaneWave.withAccuracy accuracy options.Grids }

    /// The sampling of the Brillouin zone. A cell vector along which it leaves Γ is not cut into elements.
    let withKPoints (kpoints: KPoints) (options: GalerkinOptions) : GalerkinOptions =
        { options with Grids = PlaneWave.withKPoints kpoints options.Grids }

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

    /// Any density solver, such as `Pexsi.solver`, `Diagonalization.solver` or `Chebyshev.solver`.
    let withSolver (solver: DensitySolver) (options: GalerkinOptions) : GalerkinOptions =
        { options with DensityMethod = solver }

    /// The number of threads.
    let withThreads (count: int) (options: GalerkinOptions) : GalerkinOptions =
        { options with Grids = PlaneWave.withThreads count options.Grids }

    let private describe (options: GalerkinOptions) (setup: GalerkinSetup) : Setting list =
        let partition, unless =
            setup.Layout.Partition, fun (isGiven: bool) (reason: string) -> if isGiven then None else Some reason
        let buffer = Array.init 3 partition.Buffer |> Array.max
        let numberOrAuto (given: float option) =
            match given with
            | Some number -> Value.Number number
            | None -> Value.Text "auto"
        [
            Setting.picked
                Keys.Basis.elements
                (unless options.Division.IsSome "the cheapest that fit the lattice")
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
                    $"%.1f{float (Array.sum setup.Counts) / float setup.Layout.Kinds.Length} per atom to start with, more where the orbitals jump")
            numberOrAuto options.FixedPenalty
            |> Setting.picked
                Keys.Basis.penalty
                (unless options.FixedPenalty.IsSome "twice the stability bound of each face")
            Value.Text options.DensityMethod.Title
            |> Setting.picked
                Keys.Solver.kind
                (unless
                    (not (obj.ReferenceEquals(options.DensityMethod, defaults.DensityMethod)))
                    "by cost; diagonalize gives eigenvalues")
        ]

    /// The error of a force that the basis aims at, in Ha/bohr, at normal accuracy.
    [<Literal>]
    let private ForceGoal = 1e-4

    /// What a series of runs keeps, so that the energy stays smooth: the elements, the species' gains from kinks, and what the last run left.
    [<NoComparison; NoEquality>]
    type private Earlier = { Elements: Partition; Gains: float[]; Left: Finding list }

    let rec private build (options: GalerkinOptions) (earlier: Earlier option) (model: Model) : Discretization =
        let start, plan =
            Diagnostics.Stopwatch.GetTimestamp(), GalerkinOptions.plan options (Option.map _.Elements earlier) model
        let engines, problem, partition, resolution, points =
            plan.Engines, plan.Problem, plan.Partition, plan.Resolution, plan.Irreducible
        let cell, last = partition.Cell, earlier |> Option.toList |> List.collect _.Left
        Memory.require
            Keys.Basis.kind
            (if options.DensityMethod.Name = "diagonalize" then
                 "Use the solver pexsi, or lower the cutoff, the buffer or the number of functions."
             else
                 "Lower the cutoff, the buffer or the number of functions.")
            plan.Prediction.Bytes
            plan.LongestArray
        let none = Symmetry.trivial problem.Valences.Length
        let fields = Basis.create engines problem cell resolution none (none, KPoints.points KPoints.gamma)
        let terms, shared =
            FieldTerms.create "The discontinuous Galerkin basis" fields,
            LocalStates.box engines problem partition points resolution.Cutoff
        let penalty =
            match options.FixedPenalty with
            | Some given -> InteriorPenalty.stable given
            | None -> InteriorPenalty.automatic
        let layout, kept = Space.layout terms partition shared penalty, Finding.tryFind Findings.counts last
        let gains =
            match earlier with
            | Some known -> known.Gains
            | None -> Roughness.cutoffGains engines problem resolution.Cutoff
        let setup: GalerkinSetup =
            {
                Terms = terms
                Layout = layout
                Counts =
                    match kept with
                    | Some counts -> counts.Value
                    | None ->
                        layout.Problems
                        |> Array.map (fun local ->
                            int (plan.Functions(float local.Box.Positions.Length, local.Electrons)))
                Goal =
                    if options.PerAtom.IsSome then
                        None
                    else
                        Some(ForceGoal * (PlaneWaveOptions.accuracyOf options.Grids).RelaxationFactor)
                Accepted = Finding.tryFind Findings.accepted last |> Option.map _.Value
                Earlier = Findings.earlierStates cell last
                Faces = Roughness.surroundings layout fields gains
            }
        PlaneWaveOptions.dimension shared (Array.max setup.Counts) |> ignore
        let adopt (isSame: bool) (saved: CheckpointData) =
            (if isSame then SavedBasis.load setup saved else None)
            |> Option.map (fun built -> LocalScf.map (Adaptation.basis setup (Some built)) options.DensityMethod)
        let later =
            lazy
                (if earlier.IsSome then
                     options, model
                 else
                     let grids, ready = PlaneWaveOptions.settled options.Grids model fields
                     { options with
                         Grids = { grids with Sampling = Some plan.Mesh; DensityCutoff = Some resolution.DensityCutoff }
                     },
                     ready)
        {
            Problem = problem
            Box = cell
            KPoints = points
            Guess = FieldTerms.guess terms
            Map = LocalScf.map (Adaptation.basis setup None) options.DensityMethod
            Inner = Density.inner fields
            Engines = engines
            Choices =
                [
                    yield! problem.Settings
                    Setting.given Keys.Basis.kind (Value.Text "dg")
                    yield! plan.Shown
                    yield! describe options setup
                ]
            Facts =
                [
                    "fftGrid", Value.integers fields.Fields.Support.Grid.Shape
                    "elementPoints", Value.integers (layout.Quadrature.Rules |> Array.map _.Points.Length)
                    "irreducibleKPoints", Value.Number(float points.Length)
                    "planeWaves", Value.Number(float (PlaneWaveOptions.dimension shared 0))
                    "estimatedMegabytes", Value.Number(round (plan.Prediction.Bytes / 1e6))
                ]
            SetupSeconds = Diagnostics.Stopwatch.GetElapsedTime(start).TotalSeconds
            Portable = Some { Frequencies = lazy (Bands.indicesOf fields.Fields); Adopt = adopt }
            Variables = []
            MixesDensity = true
            MixedDensity = Some(StateViews.mixedDensity fields)
            Features =
                [
                    Features.pencils
                    Features.forces
                    Features.density
                    Features.orthonormal
                    Features.periodicCoulomb
                    if problem.Terms |> List.forall _.HasStress then
                        Features.stress
                ]
            Heeds =
                [
                    Keys.Scf.eigensolver
                    Keys.Boundary.kind
                    yield! Heeded.screenedMixing @ Heeded.mesh @ Heeded.grids
                ]
            Variants = Variants.none
            Moved =
                fun history structure ->
                    let settled, ready = later.Value
                    build
                        settled
                        (Some
                            {
                                Elements = partition
                                Gains = gains
                                Left = history |> List.truncate 1 |> List.collect snd
                            })
                        (Problem.moved problem structure ready)
        }

    /// The model in the adaptive local basis, ready for `Scf.run`.
    let discretize (options: GalerkinOptions) (model: Model) : Discretization =
        Variants.withLegacy options.Grids.Accuracy (fun accuracy ->
            let waves, whole = PlaneWaveOptions.complete { options.Grids with Accuracy = accuracy } model
            OpenShell.offer (build { options with Grids = waves } None) whole)
