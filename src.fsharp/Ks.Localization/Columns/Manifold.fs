namespace Ks.Localization

open System
open Ks
open Ks.Numerics

/// The periodic parts u of some bands on a grid over the cell, as columns with the first index fastest.
[<NoComparison; NoEquality>]
type internal Periodic =
    {
        Shape: int[]
        /// For a k-point: some combinations of the bands everywhere, and all the bands at some points.
        Combined: Engine -> int -> Block<float> -> Block<float>
        At: Engine -> int -> int[] -> Block<float>
    }

/// The bands that are to be localized, whether Ks computed them or read them.
[<NoComparison; NoEquality>]
type internal Manifold =
    {
        Structure: Structure
        Mesh: KMesh
        Links: Link[]
        Levels: float[][] option
        Periodic: Periodic option
    }

    member this.Bands: int = this.Links[0].Overlaps[0].Rows

module internal Manifold =
    let private pointOf (shape: int[]) (index: int) : Vec3 =
        Vec3.create
            (float (index % shape[0]) / float shape[0])
            (float (index / shape[0] % shape[1]) / float shape[1])
            (float (index / (shape[0] * shape[1])) / float shape[2])

    /// A grid that holds the product of two states.
    let private shapeFor (mesh: KMesh) (states: BlochBlock[]) : int[] =
        let reach (axis: int) (k: Vec3) (own: BlochBlock) =
            own.Frequencies
            |> Array.fold
                (fun most m ->
                    max
                        most
                        (abs (
                            k[axis]
                            + float (
                                if axis = 0 then m.H
                                elif axis = 1 then m.K
                                else m.L
                            )
                        )))
                0.0
        Array.init 3 (fun axis ->
            Axis.smoothLength 1 (int (4.0 * Array.max (Array.map2 (reach axis) mesh.Points states)) + 2))

    let periodicOn (shape: int[]) (states: BlochBlock[]) : Periodic =
        let grid = lazy (Grid.create shape)
        {
            Shape = shape
            Combined =
                fun engine k mixing ->
                    Columns.combine engine states[k].Coefficients mixing
                    |> Series.values engine (Support.create grid.Value false states[k].Frequencies)
            At =
                fun engine k indices ->
                    let points, waves = Array.map (pointOf shape) indices, states[k].Frequencies
                    let phase (c: int) (g: int) =
                        KMesh.turn (
                            float waves[g].H * points[c].X
                            + float waves[g].K * points[c].Y
                            + float waves[g].L * points[c].Z
                        )
                    Columns.combine engine (Block.init true points.Length waves.Length phase) states[k].Coefficients
        }

    let ofStates
        (engines: Engines)
        (structure: Structure)
        (mesh: KMesh)
        (levels: float[][])
        (states: BlochBlock[])
        : Manifold =
        let link (steps: Vec3, weight: float) =
            let targets = Array.init mesh.Count (KMesh.beyond mesh steps)
            let overlap (engine: Engine) (k: int) =
                let g = mesh.Points[k] + KMesh.reduced mesh steps - mesh.Points[targets[k]]
                BlochBlock.overlap
                    engine
                    states[k]
                    states[targets[k]]
                    { H = int (round g.X); K = int (round g.Y); L = int (round g.Z) }
            {
                Steps = steps
                Weight = weight
                Targets = targets
                Overlaps = engines.Map(mesh.Count, overlap)
            }
        {
            Structure = structure
            Mesh = mesh
            Links = Array.map link (Stencil.nearest mesh)
            Levels = Some levels
            Periodic = Some(periodicOn (shapeFor mesh states) states)
        }

    /// SCDM-k (Damle, Lin and Ying, J. Comput. Phys. 334, 1): the projections on the points that are chosen at the k-point
    /// nearest Γ. Each is taken in the cell where it is nearest an atom, which keeps the functions among the atoms.
    let selectedColumns
        (engines: Engines)
        (manifold: Manifold)
        (periodic: Periodic)
        (count: int)
        (weights: float[][])
        : Block<float>[] =
        let mesh, fold = manifold.Mesh, Lattice.folding manifold.Mesh.Cell.Lattice
        let anchor = [| 0 .. mesh.Count - 1 |] |> Array.minBy (fun k -> Vec3.norm (Vec3.wrap mesh.Points[k]))
        let indices =
            engines.Run(fun engine ->
                Scdm.pivots
                    engine
                    count
                    weights[anchor]
                    (periodic.Combined engine anchor (Block.identity true manifold.Bands)))
        let home (index: int) =
            let r = Cell.toCartesian mesh.Cell (pointOf periodic.Shape index)
            manifold.Structure.Atoms
            |> Array.map (fun atom -> Vec3.norm (fold (r - atom.Position)), atom.Position + fold (r - atom.Position))
            |> Array.fold (fun best own -> if fst own < fst best - 1e-6 then own else best) (infinity, r)
            |> snd
            |> Cell.toReduced mesh.Cell
        let points = Array.map home indices
        engines.Map(
            mesh.Count,
            fun engine k -> Scdm.projections mesh.Points[k] weights[k] points (periodic.At engine k indices)
        )

    /// The functions of a gauge on the grid of some cells from the origin on, as columns, first index fastest. Each is moved
    /// by a lattice vector.
    let inRealSpace
        (engine: Engine)
        (mesh: KMesh)
        (periodic: Periodic)
        (cells: int[])
        (moves: Vec3[])
        (gauge: Block<float>[])
        : int[] * Block<float> =
        let small, n, shape = Array.reduce (*) periodic.Shape, gauge[0].Columns, Array.map2 (*) cells periodic.Shape
        let count, scale = Array.reduce (*) cells, 1.0 / (float mesh.Count * sqrt (float mesh.Cell.Volume))
        let cellOf (t: int) =
            Vec3.create (float (t % cells[0])) (float (t / cells[0] % cells[1])) (float (t / (cells[0] * cells[1])))
        let numbers = 2.0 * float small * float n
        Memory.require
            Keys.Wannier.kpoints
            "Use a coarser mesh, or fewer functions."
            (16.0 * numbers * float (count + 8))
            (numbers * float (max count 8))
        let sums, bloch =
            Block.zeros<float> true (small * n) count, Block.zeros<float> true (small * n) (min 8 mesh.Count)
        for chunk in Array.chunkBySize 8 [| 0 .. mesh.Count - 1 |] do
            for column, k in Array.indexed chunk do
                let point = mesh.Points[k]
                let mixing =
                    Block.init true gauge[k].Rows n (fun i j ->
                        KMesh.turn (-Vec3.dot point moves[j]) * Block.get gauge[k] i j)
                let u, phases =
                    periodic.Combined engine k mixing,
                    Array.init small (pointOf periodic.Shape >> Vec3.dot point >> KMesh.turn)
                for j in 0 .. n - 1 do
                    for i in 0 .. small - 1 do
                        Block.set bloch (i + small * j) column (phases[i] * Block.get u i j)
            let factors =
                Block.init true chunk.Length count (fun row t ->
                    KMesh.turn (Vec3.dot mesh.Points[chunk[row]] (cellOf t)))
            Dense.multiply engine scale (Form.Plain, Block.columns 0 chunk.Length bloch) (Form.Plain, factors) 1.0 sums
        let result, s = Block.zeros<float> true (small * count) n, periodic.Shape
        for j in 0 .. n - 1 do
            for line in 0 .. result.Rows / s[0] - 1 do
                let x, y, z = line % cells[0], line / cells[0] % shape[1], line / (cells[0] * shape[1])
                let from, cell =
                    s[0] * (y % s[1] + s[1] * (z % s[2])) + small * j, x + cells[0] * (y / s[1] + cells[1] * (z / s[2]))
                sums.Column(cell).Slice(2 * from, 2 * s[0]).CopyTo(result.Column(j).Slice(2 * s[0] * line))
        shape, result

    /// The real part of a column, after its largest entry is made real and positive.
    let realPart (values: Block<float>) (j: int) : float[] =
        let peak = Seq.init values.Rows (fun i -> Block.get values i j) |> Seq.maxBy _.Magnitude
        let turn = Numerics.Complex.Conjugate peak / peak.Magnitude
        Array.init values.Rows (fun i -> (turn * Block.get values i j).Real)
