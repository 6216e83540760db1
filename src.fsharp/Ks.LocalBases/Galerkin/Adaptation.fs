/// The Hamiltonian of each SCF step, in a basis that follows the potential until it has nothing more to gain.
module internal Ks.LocalBases.Galerkin.Adaptation

open Ks
open Ks.LocalBases
open Ks.Numerics
open Ks.PlaneWaves

/// What one step hands to the next.
[<NoComparison; NoEquality>]
type private Memory =
    {
        /// By spin. The local states are dropped once the basis is frozen.
        Spaces: Space[]
        States: Eigenpairs<float32>[][] option
        /// The estimated error of the basis.
        Estimate: float
        /// True if the next basis is to have more functions.
        HasGrown: bool
    }

/// The basis is frozen when the SCF error is this share of the basis's own. Changing it further would gain nothing, and the
/// highest local states, which never quite converge, would keep the SCF from its tolerance.
[<Literal>]
let private Freezing = 1e-2

/// A basis whose size was left open grows until its estimated error is below this, in hartree per atom. Forces are then
/// right to about 1e-4 Ha/bohr.
[<Literal>]
let private Goal = 1.5e-6

/// An estimated error above this, in hartree per atom, gets a warning.
[<Literal>]
let private Rough = 1e-4

/// The number of functions in each element, which a series of runs keeps.
let counts: Feature<int[]> =
    Feature<_>(
        "elementFunctions",
        "",
        (fun numbers -> { Json = [ "elementFunctions", Value.integers numbers ]; Summary = [] }),
        true
    )

let private functions: Feature<float> = Feature.number "basisFunctions"

let private penalty: Feature<float> = Feature.number "penalty"

let private bound: Feature<float> = Feature.number "stabilityBound"

let private observe
    (layout: Layout)
    (spaces: Space[])
    (pencils: Pencil[])
    (matrices: Matrices[])
    : (MatrixTerms * Results) * float =
    let traced (part: Space -> Block<float>) =
        Array.map2
            (fun (space: Space) (own: Matrices) ->
                SparseMatrix.traceOfProduct space.Tiling.Entries own.Density (part space))
            spaces
            matrices
        |> Array.sum
    let estimate = traced _.Roughness
    let perAtom = estimate / float layout.Kinds.Length
    let warnings =
        [
            if perAtom > Rough then
                $"The occupied states jump between elements, for an error of about {Value.scientific perAtom} Ha per atom; raise {Keys.Basis.functions}, {Keys.Basis.buffer} or {Keys.Basis.penalty}."
            elif layout.HasGoal && perAtom > Goal then
                $"The basis has an error of about {Value.scientific perAtom} Ha per atom, above its goal of {Value.scientific Goal}, so forces may be off by {Value.scientific (1e-4 * sqrt (perAtom / Goal))} Ha/bohr or more; raise {Keys.Basis.functions} or {Keys.Basis.buffer}."
        ]
    ({
        KineticEnergy = lazy (traced _.Kinetic)
        NonlocalEnergy = lazy (traced _.Nonlocal)
        MatrixVirial = None
        MatrixForces =
            lazy
                (Array.map2 (fun space (gamma: Matrices) -> Space.forces layout space gamma.Density) spaces matrices
                 |> Array.reduce (Array.map2 (+)))
     },
     { Results.empty "The discontinuous Galerkin basis" with Warnings = lazy warnings }
     |> Results.add
         [
             Finding.known Features.basisError estimate
             Finding.known functions (Seq.max [ for pencil in pencils -> float pencil.H.Order ])
             Finding.known counts layout.Counts
             Finding.known penalty (Seq.max [ for space in spaces -> space.Penalty ])
             Finding.known bound (spaces |> Seq.collect _.Bases |> Seq.map _.Bound |> Seq.max)
         ]),
    estimate

/// New local states, the space that they span and its potential matrices, for one spin.
let private adapt
    (layout: Layout)
    (tolerance: float)
    (demand: StepAccuracy)
    (previous: Eigenpairs<float32>[] option)
    (field: float[])
    : Eigenpairs<float32>[] * (Space * Block<float>[]) * float =
    let solve (engine: Engine) (element: int) =
        demand.Cancellation.ThrowIfCancellationRequested()
        LocalStates.solve
            engine
            demand.Eigensolver
            layout.Problems[element]
            field
            tolerance
            layout.Counts[element]
            (Option.map (Array.item element) previous)
    let states, seconds =
        Timing.measure (fun () ->
            layout.Engines.Share(layout.Problems.Length, solve)
            |> Ranks.complete layout.Engines.Ranks Bands.hollow)
    states, Space.create layout (fun element -> Block.convert states[element].Vectors) field, seconds

let private grown (layout: Layout) : Layout =
    let room = layout.Problems[0].Box.Orbitals[0].Count - 1
    { layout with
        Counts = layout.Counts |> Array.map (fun count -> max count (min room (4 * count / 3 + 1)))
        Growths = layout.Growths - 1
    }

/// A frozen basis, as a checkpoint holds it. One that still changes is found anew from the density.
let private save (layout: Layout) (spaces: Space[]) : (string * Stored) list =
    [
        "elementFunctions", Stored.Integers layout.Counts
        for spin, space in Array.indexed spaces do
            let numbers (element: int) = (Block.copy space.Bases[element].Functions).Data
            for element, own in Array.indexed (Ranks.onFirst layout.Engines.Ranks space.Bases.Length numbers) do
                $"functions/{spin}/{element}", Stored.Reals own
    ]

let rec private step (terms: FieldTerms) (layout: Layout) (memory: Memory option) : LocalMap =
    LocalMap(fun demand input ->
        let problem = terms.Fields.Problem
        let (potential, fields, offset), forPotential = Timing.measure (fun () -> FieldTerms.potential terms input)
        let build () =
            match memory with
            | Some last when
                last.States.IsNone
                || (not last.HasGrown && (demand.IsDecisive || demand.Error < Freezing * last.Estimate))
                ->
                None,
                Array.map2 (fun space field -> space, Space.potentials layout space field) last.Spaces fields,
                0.0
            | _ ->
                let earlier (spin: int) = memory |> Option.bind _.States |> Option.map (Array.item spin)
                let states, built, seconds =
                    fields
                    |> Array.mapi (earlier >> adapt layout (Bands.tolerance problem demand) demand)
                    |> Array.unzip3
                Some states, built, Array.sum seconds
        let (states, built, forStates), forAll = Timing.measure build
        let spaces = Array.map fst built
        let pencil (space: Space, potentials: Block<float>[]) =
            {
                H = Space.hamiltonian space potentials
                S = SparseMatrix.identityOn space.Tiling.Entries
                Capacity = problem.Spin.Capacity
            }
        let pencils = Array.map pencil built
        let outcome (bySpin: Matrices[][]) (entropyTerm: float) =
            let matrices = Array.map Array.exactlyOne bySpin
            let values =
                Array.map2
                    (fun space (own: Matrices) -> Space.density layout space terms.Fields own.Density)
                    spaces
                    matrices
            let observed, estimate = observe layout spaces pencils matrices
            let output, results = FieldTerms.outcome terms potential values entropyTerm observed
            // While the local states are loose, their own error shows in the estimate.
            let mustGrow =
                layout.Growths > 0
                && states.IsSome
                && estimate > max (Goal * float layout.Kinds.Length) (0.01 * demand.Error)
            let next = { Spaces = spaces; States = states; Estimate = estimate; HasGrown = mustGrow }
            output,
            Results.add
                [ Finding.known Features.saved (fun () -> if states.IsNone then save layout spaces else []) ]
                results,
            step terms (if mustGrow then grown layout else layout) (Some next)
        {
            Pencils = pencils |> Array.map Array.singleton
            Offset = offset
            Transfer =
                match memory, states with
                | Some last, Some _ -> fun spin -> Space.transfer layout last.Spaces[spin] spaces[spin]
                | _ -> fun _ -> id
            Rebuild =
                let rebuild (other: float[]) =
                    let _, bySpin, _ = FieldTerms.potential terms other
                    Array.map2
                        (fun space field -> [| pencil (space, Space.potentials layout space field) |])
                        spaces
                        bySpin
                if states.IsNone then Some rebuild else None
            Applications = states |> Option.fold (fun _ -> Array.concat >> Array.sumBy _.Applications) 0
            Seconds = [ "potential", forPotential; "basis", forStates; "matrix", forAll - forStates ]
            Outcome = outcome
        })

let basis (terms: FieldTerms) (layout: Layout) : LocalBasis =
    {
        Problem = terms.Fields.Problem
        Engines = layout.Engines
        Hamiltonian = step terms layout None
        Screen = FieldTerms.screen terms
    }

/// The same with the frozen basis of a checkpoint, if that has one.
let resume (terms: FieldTerms) (layout: Layout) (saved: CheckpointData) : LocalBasis option =
    let waves, grid = layout.Problems[0].Box.Orbitals[0], terms.Fields.Fields.Support.Grid
    let functions (spin: int) (element: int) =
        let numbers = CheckpointData.reals saved $"functions/{spin}/{element}"
        Support.vectors waves.Support (numbers.Length / (2 * waves.Count)) numbers
    if saved.ContainsKey "elementFunctions" then
        let spaces =
            Array.init terms.Fields.Problem.Spin.Channels (fun spin ->
                fst (Space.create layout (functions spin) (Array.zeroCreate grid.Points)))
        let memory = { Spaces = spaces; States = None; Estimate = 0.0; HasGrown = false }
        Some
            { basis terms layout with
                Hamiltonian =
                    step terms { layout with Counts = CheckpointData.integers saved "elementFunctions" } (Some memory)
            }
    else
        None
