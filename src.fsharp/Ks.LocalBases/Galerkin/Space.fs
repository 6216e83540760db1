namespace Ks.LocalBases.Galerkin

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
        /// By element: its local problem, its number of functions, its view of the fields' grid and the projectors on it.
        Problems: LocalProblem[]
        Counts: int[]
        /// How many times the numbers of functions may still grow, if the basis proves too rough.
        Growths: int
        /// True if the numbers of functions were left to Ks.
        HasGoal: bool
        Windows: Interpolant[][]
        Patches: Patch[][]
        /// The projectors of each atom.
        Kinds: Projectors[]
        Faces: InteriorPenalty.Face[]
        Penalty: ElementBasis[] -> InteriorPenalty.Face -> float
    }

/// The discontinuous functions of one spin, with the operators on them that do not depend on the density.
[<NoComparison; NoEquality>]
type internal Space =
    {
        /// A rank has the coefficients of only its own elements.
        Bases: ElementBasis[]
        Tiling: Tiling
        Kinetic: Block<float>
        Nonlocal: Block<float>
        Roughness: Block<float>
        /// By atom: the elements that its projectors reach, and the projections there.
        Reached: (int * Block<float>) list[]
        /// The largest penalty of any face.
        Penalty: float
    }

module internal Space =
    /// Projectors are cut below this share of their peak, which moves an energy by less than 1e-7 Ha per atom.
    [<Literal>]
    let private Tail = 1e-7

    /// `count` gives an element's number of functions from the valence electrons of its extended element.
    let layout
        (terms: FieldTerms)
        (partition: Partition)
        (shared: Basis)
        (points: int[])
        (count: int -> float -> int)
        (penalty: ElementBasis[] -> InteriorPenalty.Face -> float)
        : Layout =
        let fields, quadrature = terms.Fields, Quadrature.create partition points shared.Orbitals[0]
        let around =
            Threads.init fields.Engines.Threads partition.Elements (Partition.atomsAround partition fields.Positions)
        let kinds, windows =
            Array.zeroCreate fields.Positions.Length, Quadrature.windows partition quadrature fields.Fields.Support.Grid
        for species in fields.Problem.Species do
            let kind = Projectors.create Tail (Some shared.OrbitalReach) species.Pseudo
            species.Members |> Array.iter (fun atom -> kinds[atom] <- kind)
        {
            Engines = fields.Engines
            Partition = partition
            Quadrature = quadrature
            Problems = LocalStates.problems fields terms.Atoms partition shared around
            Counts =
                around
                |> Array.mapi (fun element -> Array.sumBy (fst >> Array.get fields.Problem.Valences) >> count element)
            Growths = 0
            HasGoal = false
            Windows = Array.init partition.Elements (Quadrature.ofElement partition quadrature windows)
            Patches = Overlaps.patches fields.Cell partition quadrature (Array.zip kinds fields.Positions)
            Kinds = kinds
            Faces = InteriorPenalty.faces partition quadrature
            Penalty = penalty
        }

    let private potentialOn
        (engine: Engine)
        (layout: Layout)
        (field: float[])
        (element: int)
        (values: Block<float>)
        : Block<float> =
        ElementBasis.potential engine values (Interpolant.interpolate engine layout.Windows[element] field)

    /// The space that these functions on the extended elements span, and each element's matrix of a potential on the grid.
    let create (layout: Layout) (functions: int -> Block<float>) (field: float[]) : Space * Block<float>[] =
        let cut (engine: Engine) (element: int) =
            let basis = ElementBasis.create engine layout.Quadrature (functions element)
            let values = Quadrature.values engine layout.Quadrature basis.Functions
            basis,
            layout.Patches[element] |> Array.map (Overlaps.project engine values),
            potentialOn engine layout field element values
        let lighten (basis: ElementBasis, projections: Block<float>[], potential: Block<float>) =
            { basis with Functions = { basis.Functions with Data = [||] } }, projections, potential
        let bases, projections, potentials =
            layout.Engines.Share(layout.Partition.Elements, cut)
            |> Ranks.complete layout.Engines.Ranks lighten
            |> Array.unzip3
        let reached, penalty = Overlaps.byAtom layout.Kinds.Length layout.Patches projections, layout.Penalty bases
        let tiling =
            Tiling.create
                (bases |> Array.map _.Functions.Columns)
                (seq {
                    for face in layout.Faces -> face.Lower, face.Upper
                    for own in reached do
                        yield! List.allPairs (List.map fst own) (List.map fst own)
                })
        let kinetic, roughness = InteriorPenalty.assemble layout.Engines tiling bases layout.Faces penalty
        {
            Bases = bases
            Tiling = tiling
            Kinetic = kinetic
            Nonlocal = layout.Engines.Run(fun engine -> Overlaps.assemble engine tiling layout.Kinds reached)
            Roughness = roughness
            Reached = reached
            Penalty = layout.Faces |> Array.map penalty |> Array.fold max 0.0
        },
        potentials

    /// Runs a task on each of this rank's elements, with the values of its functions at its points.
    let private onElements (layout: Layout) (space: Space) (task: Engine -> int -> Block<float> -> 'T) : 'T option[] =
        layout.Engines.Share(
            space.Bases.Length,
            fun engine element ->
                task engine element (Quadrature.values engine layout.Quadrature space.Bases[element].Functions)
        )

    /// Each element's matrix of a potential on the grid.
    let potentials (layout: Layout) (space: Space) (field: float[]) : Block<float>[] =
        onElements layout space (fun engine -> potentialOn engine layout field)
        |> Ranks.complete layout.Engines.Ranks id

    let hamiltonian (space: Space) (potentials: Block<float>[]) : SparseMatrix =
        let values = { space.Kinetic with Data = Vectors.sum 1.0 space.Kinetic.Data 1.0 space.Nonlocal.Data }
        potentials
        |> Array.iteri (fun element -> Tiling.addWithTranspose space.Tiling values 0.5 (element, element))
        (SparseMatrix.onPattern space.Tiling.Entries values)

    /// The density of a density matrix on the fields' grid. It is the derivative of Tr PH by the potential there.
    let density (layout: Layout) (space: Space) (fields: Basis) (matrix: Block<float>) : float[] =
        let result = Array.zeroCreate<float> fields.Fields.Support.Grid.Points
        onElements layout space (fun engine element values ->
            ElementBasis.charges engine values (Tiling.tile space.Tiling matrix (element, element))
            |> Interpolant.spread engine layout.Windows[element])
        |> Array.iter2 (fun windows -> Option.iter (fun near -> Interpolant.deposit windows near result)) layout.Windows
        layout.Engines.Ranks.Sum result
        Vectors.scale (float result.Length / fields.Volume) (System.Span result)
        result

    /// The forces of the nonlocal pseudopotentials, with the basis held still.
    let forces (layout: Layout) (space: Space) (matrix: Block<float>) : Vec3[] =
        let result = Array.create layout.Kinds.Length Vec3.Zero
        let shares =
            onElements layout space (fun engine element values ->
                let tile (other: int) = Tiling.tile space.Tiling matrix (element, other)
                layout.Patches[element]
                |> Array.map (fun patch ->
                    patch.Atom, Overlaps.force engine values tile space.Reached[patch.Atom] patch))
        for atom, force in Array.concat (Ranks.complete layout.Engines.Ranks id shares) do
            result[atom] <- result[atom] + force
        result

    /// Projects vectors of coefficients from an earlier space onto this one, element by element.
    let transfer (layout: Layout) (earlier: Space) (space: Space) (vectors: Block<float>) : Block<float> =
        let result = Block.zeros<float> false space.Tiling.Entries.Order vectors.Columns
        let rowsOf (own: Space) (element: int) = Block.rows own.Tiling.Bounds[element] (own.Tiling.Size element)
        let project (engine: Engine) (element: int) =
            let sample (own: Space) =
                Quadrature.modesOf engine layout.Quadrature own.Bases[element].Functions
                |> Quadrature.sample engine layout.Quadrature _.MassRoot
            let before = Block.copy (sample earlier)
            let overlap = Dense.product engine (Form.Plain, sample space) (Form.Transposed, before)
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
