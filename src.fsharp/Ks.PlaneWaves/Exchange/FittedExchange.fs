/// Exchange at Γ from pairs that are fitted at interpolation points (Hu, Lin and Yang, J. Chem. Theory Comput. 13, 5420).
module internal Ks.PlaneWaves.FittedExchange

open System
open Ks
open Ks.Numerics

/// Points that are taken through the grid at once.
[<Literal>]
let private Chunk = 64

let private supportOf (space: PairSpace) : Support =
    Support.create space.Pairs.Support.Grid true space.Ground.Orbitals[0].Frequencies

let private onGrid (engine: Engine) (space: PairSpace) (orbitals: Block<float>) : Block<float> =
    let values = Block.zeros<float> false space.Pairs.Support.Grid.Points orbitals.Columns
    Fft.blockToPoints engine (supportOf space) orbitals values
    values

/// The columns that have a weight, times its root.
let private weighted (weights: float[]) (block: Block<float>) : Block<float> =
    let kept = [| 0 .. weights.Length - 1 |] |> Array.filter (fun j -> weights[j] > 1e-10)
    let result = Block.select kept block
    kept |> Array.iteri (fun place j -> Vectors.scale (sqrt weights[j]) (result.Column place))
    result

/// What is chosen once: the points, and empty orbitals whose products with the occupied ones are fitted too. If those
/// followed the SCF, the fit would drift with them.
[<NoComparison; NoEquality>]
type Fit = { Points: int[]; Empty: Block<float> }

/// The number of points for a rank, which is refused if the memory cannot hold it.
let pointCount (space: PairSpace) (rank: float) (rule: IsdfPoints) (bands: int) : int =
    let points = float space.Pairs.Support.Grid.Points
    let count = min points (min (ceil (rank * float bands)) (0.5 * float bands * float (bands + 1)))
    let longest =
        count
        * (if rule.Choice.IsMeans then
               2.0 * float space.Pairs.Count
           else
               (if rule.Choice.IsQr then 1.6 else 1.0) * points)
    Memory.require
        Keys.Exchange.rank
        $"Lower {Keys.Exchange.rank}, which gives {count} points, or {Keys.Exchange.cutoff}."
        (8.0 * (2.5 * longest + points * float (4 * bands + 4 * Chunk) + 5.0 * count * count))
        longest
    int count

/// So many points for the products of two sets of real functions on the grid.
let points
    (engine: Engine)
    (space: PairSpace)
    (rule: IsdfPoints)
    (count: int)
    (occupied: Block<float>, all: Block<float>)
    : int[] =
    let grid, lattice = space.Pairs.Support.Grid, space.Ground.Cell.Lattice
    match rule.Choice with
    | PointRule.Qr -> fst (Isdf.byQr engine 1 0.0 count (occupied, all))
    | PointRule.Cholesky -> Isdf.byCholesky engine 0.0 count (occupied, all)
    | PointRule.Means ->
        let slots, n = Grid.slots grid, grid.Shape
        let along (axis: int) (stride: int) =
            Array.init grid.Points (fun i -> float (i / stride % n[axis]) / float n[axis])
            |> Array.permute (Array.get slots)
        let metric = Mat3.multiply lattice (Mat3.transpose lattice) |> Mat3.rows |> Array.map Vec3.toArray
        Isdf.byMeans
            engine.Threads
            1
            count
            ([| along 0 1; along 1 n[0]; along 2 (n[0] * n[1]) |], metric)
            (Isdf.squares all)

let choose
    (engine: Engine)
    (space: PairSpace)
    (rank: float)
    (rule: IsdfPoints)
    (orbitals: Block<float>, fractions: float[])
    : Fit =
    let all = onGrid engine space orbitals
    let occupied = weighted (if fractions[0] > 1e-10 then fractions else Array.create all.Columns 1.0) all
    {
        Points = points engine space rule (pointCount space rank rule all.Columns) (occupied, all)
        Empty = weighted (fractions |> Array.map ((-) 1.0)) all
    }

/// V_X on the orbitals with one side of each integral fitted, and their matrix of V_X with both sides fitted. Compression
/// joins the two so that the errors of first order cancel.
let apply
    (engine: Engine)
    (space: PairSpace)
    (fit: Fit)
    (orbitals: Block<float>, fractions: float[])
    : Block<float> * Block<float> =
    let all, points, pairs, kernel =
        onGrid engine space orbitals, fit.Points, space.Pairs.Support, PairSpace.kernelAt space Vec3.Zero
    let occupied = weighted fractions all
    let left, right, empty = Isdf.at points occupied, Isdf.at points all, Isdf.at points fit.Empty
    let chunks = [ for first in 0..Chunk .. points.Length - 1 -> first, min Chunk (points.Length - first) ]
    let projector (name: string) (functions: Block<float>) (atPoints: Block<float>) (first: int, count: int) =
        let result = Block.scratch<float> engine.Workspace name false functions.Rows count
        Dense.multiply engine 1.0 (Form.Plain, functions) (Form.Transposed, Block.rows first count atPoints) 0.0 result
        result
    // The fit is applied to coefficients, which are half as many as the points.
    let overlaps = Block.scratch<float> engine.Workspace "pair overlaps" false (2 * pairs.Count) points.Length
    for (first, count) as chunk in chunks do
        let products = projector "pair left" occupied left chunk
        let partners = projector "pair right" fit.Empty empty chunk
        for j in 0 .. count - 1 do
            Vectors.combine 1.0 (products.Column j) 1.0 (partners.Column j)
        Isdf.multiplyInto partners products
        Fft.blockToFrequencies engine pairs products (Block.columns first count overlaps)
    let vectors = Block.scratch<float> engine.Workspace "pair vectors" false overlaps.Rows points.Length
    Dense.multiply
        engine
        1.0
        (Form.Plain, overlaps)
        (Form.Plain, Isdf.inverseOverlap engine (left, Block.join [ left; empty ]))
        0.0
        vectors
    let potentials, sums, core =
        overlaps, Block.zeros<float> false all.Rows all.Columns, Block.zeros<float> false points.Length points.Length
    for j in 0 .. points.Length - 1 do
        Vectors.setProduct (Span kernel) (vectors.Column j) (potentials.Column j)
    for (first, count) as chunk in chunks do
        let own, values =
            Block.columns first count potentials,
            Block.scratch<float> engine.Workspace "pair right" false all.Rows count
        Dense.multiply
            engine
            1.0
            (Form.Transposed, Block.columns 0 (first + count) vectors)
            (Form.Plain, own)
            0.0
            (core |> Block.rows 0 (first + count) |> Block.columns first count)
        Fft.blockToPoints engine pairs own values
        Isdf.multiplyInto (projector "pair left" occupied left chunk) values
        Dense.multiply engine -1.0 (Form.Plain, values) (Form.Plain, Block.rows first count right) 1.0 sums
    Block.mirrorUpper core
    Isdf.multiplyInto (Isdf.projector engine left left) core
    let images, matrix = Block.copy orbitals, Columns.inner engine right (Columns.combine engine core right)
    Fft.blockToFrequencies engine (supportOf space) sums images
    Vectors.scale -1.0 (Span matrix.Data)
    images, matrix
