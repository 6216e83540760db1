namespace Ks.LocalBases.Exchange

open System
open Ks
open Ks.Numerics

/// Functions at a set of interpolation points: the occupied orbitals, those that exchange acts on, and the sums that it makes.
[<NoComparison; NoEquality>]
type internal AtPoints = { Sources: Block<float>; Acted: Block<float>; Sums: Block<float> }

/// Exchange through an interaction W between two sets of points.
module internal PointPairs =
    let create (sources: Block<float>) (acted: Block<float>) : AtPoints =
        { Sources = sources; Acted = acted; Sums = Block.zeros false acted.Rows acted.Columns }

    let private scaleBy (factors: Block<float32>) (values: Block<'T>) : unit =
        let given = Block.inPrecision<float32, 'T> factors
        for j in 0 .. values.Columns - 1 do
            Vectors.multiplyBy (given.Column j) (values.Column j)

    /// `add`, with its products in one precision.
    let addIn<'T when 'T: unmanaged>
        (engines: Engines)
        (factor: float, shares: float[])
        (interaction: Block<float32>)
        (x: AtPoints)
        (y: AtPoints)
        : unit =
        let height, width = 768, 1024
        let weighted, acted =
            Block.inPrecision<float, 'T>(Block.scaleColumns (Array.map ((*) factor) shares) y.Sources),
            Block.inPrecision<float, 'T> y.Acted
        let stripe (engine: Engine) (atY: Block<float>) (index: int) =
            let count = min height (interaction.Rows - index * height)
            let scratch (name: string) (rows: int) (columns: int) =
                Block.scratch<'T> engine.Workspace name false rows columns
            let own (name: string) (values: Block<float>) =
                let part = scratch name count values.Columns
                Block.copyInto (Block.rows (index * height) count values) part
                part
            let addProduct (form: Form, m: Block<'T>) (values: Block<'T>) (sums: Block<float>) =
                let part, wide =
                    scratch "point sums" sums.Rows sums.Columns,
                    Block.scratch<float> engine.Workspace "wide point sums" false sums.Rows sums.Columns
                Dense.multiply engine 1.0 (form, m) (Form.Plain, values) 0.0 part
                Block.copyInto part wide
                Dense.add 1.0 wide sums
            let sources, targets = own "point sources" x.Sources, own "point targets" x.Acted
            for first in 0..width .. interaction.Columns - 1 do
                let m = scratch "point pairs" count (min width (interaction.Columns - first))
                let factors = interaction |> Block.rows (index * height) count |> Block.columns first m.Columns
                Dense.multiply
                    engine
                    1.0
                    (Form.Plain, sources)
                    (Form.Transposed, Block.rows first m.Columns weighted)
                    0.0
                    m
                scaleBy factors m
                addProduct (Form.Plain, m) (Block.rows first m.Columns acted) (Block.rows (index * height) count x.Sums)
                addProduct (Form.Transposed, m) targets (Block.rows first m.Columns atY)
        Engines.accumulate
            engines
            ((interaction.Rows + height - 1) / height)
            (fun () -> Block.zeros false y.Sums.Rows y.Sums.Columns)
            stripe
        |> Array.iter (fun part -> Dense.add 1.0 part y.Sums)

    /// With M = factor · W(x, y) Σ f ψ(x) ψ(y), adds M times the functions at y to the sums at x, and Mᵀ the other way.
    /// W is the bulk of a fit, and is kept in single precision, whose rounding is far below the fit's error. Where the products
    /// take noticeable time they are in single precision too.
    let add
        (engines: Engines)
        (weights: float * float[])
        (interaction: Block<float32>)
        (x: AtPoints)
        (y: AtPoints)
        : unit =
        let isLarge = float interaction.Rows * float interaction.Columns > 1e7
        (if isLarge then addIn<float32> else addIn<float>) engines weights interaction x y

    /// Where a grid keeps the point with these indices, which may lie in another cell.
    let slotOf (grid: Grid) (x: int, y: int, z: int) : int =
        let along (axis: Axis) (i: int) = axis.PointSlots[(i % axis.Length + axis.Length) % axis.Length]
        along grid.X x + grid.X.Length * (along grid.Y y + grid.Y.Length * along grid.Z z)

    /// The points of a grid with indices between two corners: their slots and positions.
    let between (cell: Cell) (grid: Grid) (low: int[], high: int[]) : (int * Vec3)[] =
        let steps = Mat3.ofRows (fun axis -> (1.0 / float grid.Shape[axis]) * cell.Lattice[axis])
        [|
            for x in low[0] .. high[0] do
                for y in low[1] .. high[1] do
                    for z in low[2] .. high[2] ->
                        slotOf grid (x, y, z), Mat3.combine (Vec3.create (float x) (float y) (float z)) steps
        |]

    /// All points of a grid, in compact groups.
    let boxes (cell: Cell) (grid: Grid) : (int * Vec3)[][] =
        let starts (axis: int) = [ 0..9 .. grid.Shape[axis] - 1 ]
        [|
            for (x, y), z in List.allPairs (List.allPairs (starts 0) (starts 1)) (starts 2) do
                let low = [| x; y; z |]
                between cell grid (low, Array.map2 (fun first length -> min (first + 8) (length - 1)) low grid.Shape)
        |]

    /// The middle of some points, and how far they lie from it.
    let extent (points: Vec3[]) : Vec3 * float =
        let middle = (1.0 / float points.Length) * Array.sum points
        middle, points |> Array.fold (fun most r -> Math.Max(most, Vec3.norm (r - middle))) 0.0
