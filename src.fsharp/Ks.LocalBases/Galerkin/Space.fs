namespace Ks.LocalBases.Galerkin

open System
open Ks
open Ks.LocalBases
open Ks.Numerics
open Ks.PlaneWaves

/// Everything about the elements that is fixed before the electrons are known.
[<NoComparison; NoEquality>]
type internal Layout =
    {
        Engines: Engines
        Partition: Partition
        Quadrature: Quadrature
        /// The plane waves of an extended element, by k-point.
        Waves: Waves[]
        KPoints: KPoint[]
        /// By element: its local problem, its view of the fields' grid and the projectors on it.
        Problems: LocalProblem[]
        Windows: Interpolant[][]
        Patches: Patch[][]
        /// The projectors of each atom.
        Kinds: Projectors[]
        Faces: InteriorPenalty.Face[]
        Penalty: ElementBasis[] -> InteriorPenalty.Face -> float
    }

/// The discontinuous functions of one spin and k-point, with the operators on them that do not depend on the density.
[<NoComparison; NoEquality>]
type internal Space =
    {
        Waves: Waves
        /// The states of each extended element. A rank has only those of its own elements.
        States: Block<float32>[]
        Bases: ElementBasis[]
        Tiling: Tiling
        Kinetic: Block<float>
        Nonlocal: Block<float>
        /// By face: its penalty, and the matrix that estimates its error.
        Penalties: float[]
        Roughness: Block<float>[]
        /// By atom: the elements that its projectors reach, and the projections there.
        Reached: (int * Block<float>) list[]
    }

module internal Space =
    /// Projectors are cut below this share of their peak, which moves an energy by less than 1e-7 Ha per atom.
    [<Literal>]
    let private Tail = 1e-6

    let layout
        (terms: FieldTerms)
        (partition: Partition)
        (shared: Basis)
        (penalty: ElementBasis[] -> InteriorPenalty.Face -> float)
        : Layout =
        let fields, grid = terms.Fields, terms.Fields.Fields.Support.Grid
        let quadrature = Quadrature.create partition shared.Products.Waves.Support.Grid grid.Shape
        let around =
            Threads.init fields.Engines.Threads partition.Elements (Partition.atomsAround partition fields.Positions)
        let kinds, windows =
            Array.zeroCreate fields.Positions.Length,
            fields.Engines.Run(fun engine -> Quadrature.windows engine quadrature grid)
        for species in fields.Problem.Species do
            let kind = Projectors.create Tail (Some shared.OrbitalReach) species.Pseudo
            species.Members |> Array.iter (fun atom -> kinds[atom] <- kind)
        {
            Engines = fields.Engines
            Partition = partition
            Quadrature = quadrature
            Waves = shared.Orbitals
            KPoints = shared.KPoints
            Problems = LocalStates.problems fields terms.Atoms partition shared around
            Windows = Array.init partition.Elements (Partition.place partition >> Array.map2 Array.get windows)
            Patches = Overlaps.patches partition shared.OrbitalReach (Array.zip kinds fields.Positions)
            Kinds = kinds
            Faces = InteriorPenalty.faces partition
            Penalty = penalty
        }

    /// States in double precision, in the workspace. The weights of the quadrature cancel in the buffer, and what rounding leaves of
    /// that is magnified in the functions that live mostly there.
    let inDouble (engine: Engine) (states: Block<float32>) : Block<float> =
        let result = Quadrature.scratch<float32, float> engine "states" states
        Block.copyInto states result
        result

    /// The space that states on the extended elements span. Elements whose states are the same object share the work.
    let create (layout: Layout) (waves: Waves) (states: Block<float32>[]) : Space =
        let engines, box, count = layout.Engines, layout.Partition.Box, layout.Partition.Elements
        let distinct =
            Collections.Concurrent.ConcurrentDictionary<float32[], Lazy<ElementBasis>>(HashIdentity.Reference)
        let cut (engine: Engine) (element: int) =
            let own = inDouble engine states[element]
            let basis =
                distinct
                    .GetOrAdd(states[element].Data, lazy (ElementBasis.create engine layout.Quadrature waves own))
                    .Value
            basis,
            layout.Patches[element]
            |> Array.map (Overlaps.project engine box waves own >> Columns.inner engine basis.Whitening)
        let bases, projections = Array.unzip (engines.Spread(count, cut))
        let reached, penalty = Overlaps.byAtom layout.Kinds.Length layout.Patches projections, layout.Penalty bases
        let tiling =
            Tiling.create
                (bases |> Array.map _.Size)
                (seq {
                    for face in layout.Faces -> face.Lower, face.Upper
                    for own in reached do
                        yield! List.allPairs (List.map fst own) (List.map fst own)
                })
        let kinetic, roughness = InteriorPenalty.assemble engines tiling bases layout.Faces penalty
        {
            Waves = waves
            States = states
            Bases = bases |> Array.map (fun basis -> { basis with Faces = [||] })
            Tiling = tiling
            Kinetic = kinetic
            Nonlocal = engines.Run(fun engine -> Overlaps.assemble engine tiling kinetic.IsComplex layout.Kinds reached)
            Penalties = Array.map penalty layout.Faces
            Roughness = roughness
            Reached = reached
        }

    /// The spaces by spin and k-point, from the states of each such channel in turn.
    let bySpin (layout: Layout) (byChannel: Block<float32>[][]) : Space[][] =
        byChannel
        |> Array.chunkBySize layout.KPoints.Length
        |> Array.map (Array.map2 (create layout) layout.Waves)

    /// For the spaces of one spin, each element's matrix of a potential on the grid.
    let potentials (layout: Layout) (spaces: Space[]) (field: float[]) : Block<float>[][] =
        let ofElement (engine: Engine) (element: int) =
            let weights = Interpolant.interpolate engine layout.Windows[element] field
            spaces
            |> Array.map (fun space ->
                ElementBasis.potential
                    engine
                    space.Waves
                    space.Bases[element]
                    (inDouble engine space.States[element])
                    weights)
        Array.transpose (layout.Engines.Spread(layout.Partition.Elements, ofElement))

    let hamiltonian (space: Space) (potentials: Block<float>[]) : SparseMatrix =
        let values = { space.Kinetic with Data = Vectors.sum 1.0 space.Kinetic.Data 1.0 space.Nonlocal.Data }
        potentials
        |> Array.iteri (fun element -> Tiling.addWithTranspose space.Tiling values 0.5 (element, element))
        (SparseMatrix.onPattern space.Tiling.Entries values)

    /// The density on the fields' grid of a density matrix in each space of one spin. It is the derivative of Tr PH by the potential there.
    let density (layout: Layout) (spaces: Space[]) (fields: Basis) (matrices: Block<float>[]) : float[] =
        let result = Array.zeroCreate<float> fields.Fields.Support.Grid.Points
        let ofElement (engine: Engine) (element: int) =
            let values = Array.zeroCreate<float> layout.Quadrature.Mass.Length
            for space, matrix in Array.zip spaces matrices do
                let states, tile =
                    inDouble engine space.States[element], Tiling.tile space.Tiling matrix (element, element)
                ElementBasis.addDensity engine space.Waves space.Bases[element] states tile values
            Interpolant.spread engine layout.Windows[element] values
        layout.Engines.Share(layout.Partition.Elements, ofElement)
        |> Array.iter2 (fun windows -> Option.iter (fun near -> Interpolant.deposit windows near result)) layout.Windows
        layout.Engines.Ranks.Sum result
        Vectors.scale (float result.Length / fields.Volume) (Span result)
        result

    /// Projects vectors of coefficients from an earlier space onto this one, element by element.
    let transfer (layout: Layout) (earlier: Space) (space: Space) (vectors: Block<float>) : Block<float> =
        let result = Block.zeros<float> vectors.IsComplex space.Tiling.Entries.Order vectors.Columns
        let rowsOf (own: Space) (element: int) = Block.rows own.Tiling.Bounds[element] (own.Tiling.Size element)
        let project (engine: Engine) (element: int) =
            let images =
                Quadrature.weigh engine space.Waves layout.Quadrature.Mass (inDouble engine earlier.States[element])
            let ofStates = Columns.inner engine (inDouble engine space.States[element]) images
            let overlap =
                Columns.inner
                    engine
                    space.Bases[element].Whitening
                    (Columns.combine engine ofStates earlier.Bases[element].Whitening)
            Dense.multiply
                engine
                1.0
                (Form.Plain, overlap)
                (Form.Plain, rowsOf earlier element vectors)
                0.0
                (rowsOf space element result)
        layout.Engines.Share(space.Bases.Length, project) |> ignore
        layout.Engines.Ranks.Sum result.Data
        result
