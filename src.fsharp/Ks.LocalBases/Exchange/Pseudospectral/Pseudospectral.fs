/// Robust pseudospectral exchange at Γ (Sharma, White and Beylkin, J. Chem. Theory Comput. 18, 7306). With either side of an
/// integral fitted, less both, the error of the energy is the self-energy of the fit's residuals.
module internal Ks.LocalBases.Exchange.Pseudospectral

open System
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// The slots of the grid points that are nearest to each atom.
let private voronoi (geometry: ExchangeGeometry) (cell: Cell) (grid: Grid) : int[][] =
    let fold, shifts =
        Lattice.folding cell.Lattice,
        Lattice.pointsWithin
            cell.Lattice
            (1.75 * (Lattice.reduce cell.Lattice |> Mat3.rows |> Array.map Vec3.norm |> Array.max))
    let boxes = PointPairs.boxes cell grid
    let owners (index: int) =
        let middle, size = PointPairs.extent (Array.map snd boxes[index])
        let images =
            Array.allPairs (Array.indexed geometry.Centres) shifts
            |> Array.map (fun ((atom, r), shift) -> atom, fold (r - middle) + shift)
        let limit = 2.0 * size + (images |> Array.map (snd >> Vec3.norm) |> Array.min)
        let near = images |> Array.filter (fun (_, apart) -> Vec3.norm apart <= limit)
        boxes[index]
        |> Array.map (fun (slot, r) ->
            fst (near |> Array.minBy (fun (_, apart) -> Vec3.norm (middle + apart - r))), slot)
    let found =
        Threads.init geometry.Engines.Threads boxes.Length owners
        |> Array.concat
        |> Array.groupBy fst
        |> dict
    Array.init geometry.Centres.Length (fun atom -> if found.ContainsKey atom then Array.map snd found[atom] else [||])

/// Each atom's cell offers twice its share of points, and the best of all those are kept. With the paper's share plus ten,
/// the errors are up to four times as large.
let private choose (geometry: ExchangeGeometry) (space: PairSpace) (rank: float) (values: Block<float>) : int[] =
    let firsts, cells = ExchangeGeometry.firsts geometry, voronoi geometry space.Ground.Cell space.Pairs.Support.Grid
    let best (engine: Engine) (count: int) (slots: int[]) =
        let own = Isdf.at slots values
        if slots.Length = 0 then
            [||]
        else
            Isdf.byCholesky engine 1e-6 count (own, own) |> Array.map (Array.get slots)
    let offered =
        geometry.Engines.Map(
            cells.Length,
            fun engine atom -> best engine (int (2.0 * rank * float (firsts[atom + 1] - firsts[atom])) + 10) cells[atom]
        )
    geometry.Engines.Run(fun engine -> best engine (int (rank * float values.Columns)) (Array.concat offered))

/// `sums` are the basis functions in the plane waves of the space, and `rank` is the number of points for each.
let create (space: PairSpace) (geometry: ExchangeGeometry) (sums: Block<float>) (rank: float) : LocalExchange =
    let engines, support = geometry.Engines, space.Pairs.Support
    let grid, most = float support.Grid.Points, rank * float sums.Columns
    Memory.require
        Keys.Exchange.rank
        "Lower it, or use multigrid or ace."
        (8.0 * (grid * (1.1 * most + float sums.Columns) + 3.0 * most * most))
        (grid * most)
    // The fit is to normalized functions, or the lattice sums of diffuse ones would take all the points.
    let norms = Columns.norms sums
    let points, balanced =
        let values = engines.Run(fun engine -> Functions.toPoints engine support sums)
        norms |> Array.iteri (fun j norm -> Vectors.scale (1.0 / norm) (values.Column j))
        let chosen = choose geometry space rank values
        chosen, Isdf.at chosen values
    let atPoints, dual = Block.scaleColumns norms balanced, Block.scaleColumns (Array.map ((/) 1.0) norms) balanced
    // The potentials of the fitting functions on the grid, and their interaction with each other.
    let fit (engine: Engine) =
        let overlaps, kernel = Block.zeros<float> false sums.Rows points.Length, PairSpace.kernelAt space Vec3.Zero
        let batches = [ for first in 0..64 .. points.Length - 1 -> first, min 64 (points.Length - first) ]
        for first, count in batches do
            let squared = Functions.toPoints engine support (Isdf.projector engine sums (Block.rows first count dual))
            Isdf.multiplyInto squared squared
            Fft.blockToFrequencies engine support squared (Block.columns first count overlaps)
        let inverse, own =
            Isdf.inverseOverlap engine (balanced, balanced), Block.zeros<float> false points.Length points.Length
        for first in 0..4096 .. sums.Rows - 1 do
            let stripe = Block.rows first (min 4096 (sums.Rows - first)) overlaps
            let fitted = Columns.combine engine stripe inverse
            for j in 0 .. points.Length - 1 do
                Vectors.setProduct (Span(kernel, first, stripe.Rows)) (fitted.Column j) (stripe.Column j)
            Dense.multiply engine 1.0 (Form.Transposed, fitted) (Form.Plain, stripe) 1.0 own
        let potentials = Block.zeros<float32> false support.Grid.Points points.Length
        for first, count in batches do
            Block.copyInto
                (Functions.toPoints engine support (Block.columns first count overlaps))
                (Block.columns first count potentials)
        potentials, Block.convert<float, float32> own
    let potentials, interaction = engines.Run fit
    let act (filled: Filled) (targets: Block<float> option) =
        let values (columns: Block<float>) =
            engines.Run(fun engine -> Functions.toPoints engine support (Columns.combine engine sums columns))
        let sources = values filled.Coefficients
        let everywhere = PointPairs.create sources (targets |> Option.fold (fun _ -> values) sources)
        let chosen = PointPairs.create (Isdf.at points sources) (Isdf.at points everywhere.Acted)
        PointPairs.add engines (-1.0 / grid, filled.Shares) potentials everywhere chosen
        PointPairs.add engines (0.5, filled.Shares) interaction chosen chosen
        engines.Run(fun engine ->
            let result = Columns.inner engine atPoints chosen.Sums
            Dense.multiply
                engine
                grid
                (Form.Transposed, sums)
                (Form.Plain, Functions.toWaves engine support everywhere.Sums)
                1.0
                result
            result)
    { LocalExchange.ofAction act with Counts = [ "interpolationPoints", points.Length ] }
