namespace Ks.Solvers

open System
open System.Runtime.Intrinsics
open Ks.Numerics

/// Eight rows of a matrix: the 8×8 tiles that are kept, by ascending column, each stored by rows, with their Frobenius norms.
[<NoComparison; NoEquality>]
type internal TileRow = { Places: int[]; Numbers: float[]; Norms: float[] }

/// A real block-sparse matrix with `Across` tiles to a row. Rows and columns beyond its true size are zero.
[<NoComparison; NoEquality>]
type internal TileMatrix = { Strips: TileRow[]; Across: int }

/// Sums the tiles of one row at a time.
[<Sealed>]
type internal RowSum(across: int) =
    let slots, touched = Array.create across -1, ResizeArray<int>()
    let mutable sums = Array.zeroCreate<float> 1024

    member _.Sums: float[] = sums

    member _.Has(column: int) : bool = slots[column] >= 0

    /// Where a column's tile starts in `Sums`, which this may replace.
    member _.Open(column: int) : int =
        if slots[column] < 0 then
            slots[column] <- 64 * touched.Count
            touched.Add column
            if 64 * touched.Count > sums.Length then
                Array.Resize(&sums, 2 * sums.Length)
        slots[column]

    /// The row without the tiles whose norm is below the threshold. The next row starts empty.
    member _.Close(threshold: float) : TileRow =
        touched.Sort()
        let places, norms = ResizeArray<int> touched.Count, ResizeArray<float> touched.Count
        for column in touched do
            let tile = Span(sums, slots[column], 64)
            let norm = sqrt (Vectors.dot tile tile)
            if norm >= threshold || Double.IsNaN norm then
                places.Add column
                norms.Add norm
        let numbers = GC.AllocateUninitializedArray<float>(64 * places.Count)
        for i in 0 .. places.Count - 1 do
            Array.Copy(sums, slots[places[i]], numbers, 64 * i, 64)
        Array.Clear(sums, 0, 64 * touched.Count)
        for column in touched do
            slots[column] <- -1
        touched.Clear()
        { Places = places.ToArray(); Numbers = numbers; Norms = norms.ToArray() }

module internal TileMatrix =
    let tilesFor (size: int) : int = (size + 7) / 8

    /// Fills each row of tiles with `fill`, and drops the tiles below the threshold.
    let build (threads: int) (down: int, across: int) (threshold: float) (fill: RowSum -> int -> unit) : TileMatrix =
        let workers = if down < 16 then 1 else threads
        let rows, sums = Array.zeroCreate down, Array.init workers (fun _ -> RowSum across)
        Threads.each workers ((down + 3) / 4) (fun worker run ->
            for row in 4 * run .. min down (4 * run + 4) - 1 do
                fill sums[worker] row
                rows[row] <- sums[worker].Close threshold)
        { Strips = rows; Across = across }

    /// The matrix with these entries. Repeated ones add up.
    let ofEntries (height: int, width: int) (rows: int[]) (columns: int[]) (values: float[]) : TileMatrix =
        let starts, items = Pattern.bucket (tilesFor height) rows.Length (fun item -> rows[item] / 8)
        build 1 (tilesFor height, tilesFor width) Double.Epsilon (fun sum row ->
            for i in starts[row] .. starts[row + 1] - 1 do
                let item = items[i]
                let at = sum.Open(columns[item] / 8) + 8 * (rows[item] % 8) + columns[item] % 8
                sum.Sums[at] <- sum.Sums[at] + values[item])

    let diagonal (values: float[]) : TileMatrix =
        let indices = Array.init values.Length id
        ofEntries (values.Length, values.Length) indices indices values

    let identity (order: int) : TileMatrix = diagonal (Array.create order 1.0)

    let entry (matrix: TileMatrix) (i: int) (j: int) : float =
        let row = matrix.Strips[i / 8]
        match Array.BinarySearch(row.Places, j / 8) with
        | tile when tile >= 0 -> row.Numbers[64 * tile + 8 * (i % 8) + j % 8]
        | _ -> 0.0

    let tileCount (matrix: TileMatrix) : int = matrix.Strips |> Array.sumBy _.Places.Length

    /// The Frobenius norm.
    let norm (matrix: TileMatrix) : float =
        sqrt (matrix.Strips |> Array.sumBy (fun row -> Vectors.inner row.Norms row.Norms))

    /// The largest magnitude of an entry.
    let largest (matrix: TileMatrix) : float =
        matrix.Strips |> Array.fold (fun most row -> max most (Ks.Descent.largest row.Numbers)) 0.0

    /// Σ w_i A_ii
    let trace (weights: float[]) (matrix: TileMatrix) : float =
        let mutable sum = 0.0
        for i in 0 .. weights.Length - 1 do
            sum <- sum + weights[i] * entry matrix i i
        sum

    /// Σ w_i A_ij B_ij, with a weight for each of the true rows.
    let inner (weights: float[]) (a: TileMatrix) (b: TileMatrix) : float =
        let mutable sum = 0.0
        for row in 0 .. a.Strips.Length - 1 do
            let left, right = a.Strips[row], b.Strips[row]
            let mutable other, lanes = 0, Vector256<float>.Zero
            for tile in 0 .. left.Places.Length - 1 do
                while other < right.Places.Length && right.Places[other] < left.Places[tile] do
                    other <- other + 1
                if other < right.Places.Length && right.Places[other] = left.Places[tile] then
                    for i in 0 .. min 8 (weights.Length - 8 * row) - 1 do
                        let x, y = 64 * tile + 8 * i, 64 * other + 8 * i
                        let products =
                            Vector256.LoadUnsafe(&left.Numbers[x]) * Vector256.LoadUnsafe(&right.Numbers[y])
                            + Vector256.LoadUnsafe(&left.Numbers[x + 4]) * Vector256.LoadUnsafe(&right.Numbers[y + 4])
                        lanes <- lanes + Vector256.Create(weights[8 * row + i]) * products
            sum <- sum + Vector256.Sum lanes
        sum

    /// Adds a multiple of a row of tiles to a sum.
    let addRow (factor: float) (row: TileRow) (sum: RowSum) : unit =
        for tile in 0 .. row.Places.Length - 1 do
            let at = sum.Open row.Places[tile]
            Vectors.combine factor (Span(row.Numbers, 64 * tile, 64)) 1.0 (Span(sum.Sums, at, 64))

    let transpose (threads: int) (matrix: TileMatrix) : TileMatrix =
        let sources = Array.init matrix.Across (fun _ -> ResizeArray<struct (int * int)>())
        for row in 0 .. matrix.Strips.Length - 1 do
            matrix.Strips[row].Places
            |> Array.iteri (fun tile column -> sources[column].Add(struct (row, tile)))
        let turned (column: int) =
            let own = sources[column].ToArray()
            let numbers = GC.AllocateUninitializedArray<float>(64 * own.Length)
            for k in 0 .. own.Length - 1 do
                let struct (row, tile) = own[k]
                let source = matrix.Strips[row].Numbers
                for i in 0..63 do
                    numbers[64 * k + i] <- source[64 * tile + 8 * (i &&& 7) + (i >>> 3)]
            {
                Places = own |> Array.map (fun (struct (row, _)) -> row)
                Numbers = numbers
                Norms = own |> Array.map (fun (struct (row, tile)) -> matrix.Strips[row].Norms[tile])
            }
        {
            Strips = Threads.init (if matrix.Across < 16 then 1 else threads) matrix.Across turned
            Across = matrix.Strips.Length
        }

    /// A x, for vectors that are padded to whole tiles.
    let apply (threads: int) (matrix: TileMatrix) (x: float[]) : float[] =
        if x.Length <> 8 * matrix.Across then
            invalidArg (nameof x) $"A vector of {x.Length} numbers does not fit {matrix.Across} tiles."
        let y = Array.zeroCreate<float>(8 * matrix.Strips.Length)
        Threads.ranges (if y.Length < 2000 then 1 else threads) matrix.Strips.Length (fun _ first stop ->
            for row in first .. stop - 1 do
                let places, numbers = matrix.Strips[row].Places, matrix.Strips[row].Numbers
                for i in 0..7 do
                    let mutable lanes = Vector256<float>.Zero
                    for tile in 0 .. places.Length - 1 do
                        let at, from = 64 * tile + 8 * i, 8 * places[tile]
                        lanes <-
                            lanes
                            + (Vector256.LoadUnsafe(&numbers[at]) * Vector256.LoadUnsafe(&x[from])
                               + Vector256.LoadUnsafe(&numbers[at + 4]) * Vector256.LoadUnsafe(&x[from + 4]))
                    y[8 * row + i] <- Vector256.Sum lanes)
        y

    /// The numbers of a matrix on the tiles of another, as one vector.
    let flatten (shape: TileMatrix) (matrix: TileMatrix) : float[] =
        let values = Array.zeroCreate<float>(64 * tileCount shape)
        let mutable at = 0
        for row in 0 .. shape.Strips.Length - 1 do
            for column in shape.Strips[row].Places do
                let tile = Array.BinarySearch(matrix.Strips[row].Places, column)
                if tile >= 0 then
                    Array.Copy(matrix.Strips[row].Numbers, 64 * tile, values, at, 64)
                at <- at + 64
        values

    /// The inverse of `flatten`.
    let unflatten (shape: TileMatrix) (values: float[]) : TileMatrix =
        let starts = shape.Strips |> Array.scan (fun at row -> at + row.Numbers.Length) 0
        build 1 (shape.Strips.Length, shape.Across) 0.0 (fun sum row ->
            addRow 1.0 { shape.Strips[row] with Numbers = values[starts[row] .. starts[row + 1] - 1] } sum)
