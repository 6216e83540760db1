namespace Ks.Numerics

open System

/// A pattern made of dense tiles: the rows and columns fall into groups, and two groups couple wholly or not at all.
[<NoComparison; NoEquality>]
type internal Tiling =
    {
        /// The first row of each group, and then the order.
        Bounds: int[]
        /// For each group, the later groups that couple to it, ascending.
        Below: int[][]
        Entries: Pattern
    }

    member this.Size(group: int) : int = this.Bounds[group + 1] - this.Bounds[group]

/// Reads and writes the tiles of a Hermitian matrix whose values lie on the tiling's pattern.
module internal Tiling =
    /// Groups of these sizes, each coupled to itself and as the pairs say.
    let create (sizes: int[]) (pairs: (int * int) seq) : Tiling =
        let bounds, later = Array.scan (+) 0 sizes, sizes |> Array.map (fun _ -> Collections.Generic.SortedSet<int>())
        for a, b in pairs do
            if a <> b then
                later[min a b].Add(max a b) |> ignore
        let below, starts, rows = Array.map Array.ofSeq later, ResizeArray [ 0 ], ResizeArray<int>()
        for group in 0 .. sizes.Length - 1 do
            let shared = below[group] |> Array.collect (fun other -> [| bounds[other] .. bounds[other + 1] - 1 |])
            for column in bounds[group] .. bounds[group + 1] - 1 do
                for row in column .. bounds[group + 1] - 1 do
                    rows.Add row
                rows.AddRange shared
                starts.Add rows.Count
        {
            Bounds = bounds
            Below = below
            Entries = { Starts = starts.ToArray(); Rows = rows.ToArray() }
        }

    let zeros (tiling: Tiling) : Block<float> = Block.zeros false tiling.Entries.Rows.Length 1

    /// Calls `action entry i j` for each stored entry of the tile (later, earlier).
    let inline private visit
        (tiling: Tiling)
        (later: int, earlier: int)
        ([<InlineIfLambda>] action: int -> int -> int -> unit)
        : unit =
        for j in 0 .. tiling.Size earlier - 1 do
            let first = if later = earlier then j else 0
            let start = Pattern.find tiling.Entries (tiling.Bounds[later] + first) (tiling.Bounds[earlier] + j)
            for i in first .. tiling.Size later - 1 do
                action (start + i - first) i j

    /// Adds `scale` times a tile at (row, column), and its adjoint at (column, row). On the diagonal both are added.
    let addWithTranspose
        (tiling: Tiling)
        (values: Block<float>)
        (scale: float)
        (row: int, column: int)
        (tile: Block<float>)
        : unit =
        let inline add (entry: int) (sign: float) (at: int) =
            let into = entry * values.Width
            values.Data[into] <- values.Data[into] + scale * tile.Data[at]
            if tile.IsComplex then
                values.Data[into + 1] <- values.Data[into + 1] + sign * scale * tile.Data[at + 1]
        if row >= column then
            visit tiling (row, column) (fun entry i j -> add entry 1.0 (tile.Offset + i * tile.Width + j * tile.Stride))
        if row <= column then
            visit tiling (column, row) (fun entry i j ->
                add entry -1.0 (tile.Offset + j * tile.Width + i * tile.Stride))

    /// The tile at (row, column) as a new block.
    let tile (tiling: Tiling) (values: Block<float>) (row: int, column: int) : Block<float> =
        let result = Block.zeros<float> values.IsComplex (tiling.Size row) (tiling.Size column)
        if row <= column then
            visit tiling (column, row) (fun entry i j ->
                Block.set result j i (System.Numerics.Complex.Conjugate(Block.get values entry 0)))
        if row >= column then
            visit tiling (row, column) (fun entry i j -> Block.set result i j (Block.get values entry 0))
        result
