namespace Ks.Numerics

open System
open System.Numerics
open System.Runtime.CompilerServices

/// A view of a column-major matrix of real or complex entries in precision 'T (`float` or `float32`).
/// Complex entries are stored as (re, im) pairs. `Offset` and `Stride` count numbers, not entries.
[<Struct; NoComparison; NoEquality>]
type internal Block<'T> =
    {
        Data: 'T[]
        Offset: int
        Stride: int
        Rows: int
        Columns: int
        IsComplex: bool
    }

    /// Numbers per entry.
    member this.Width: int = if this.IsComplex then 2 else 1

    /// Numbers per column.
    member this.Height: int = this.Rows * this.Width

    member this.Column(j: int) : Span<'T> = Span(this.Data, this.Offset + j * this.Stride, this.Height)

module internal Block =
    /// A packed view of the start of an array.
    let over (isComplex: bool) (rows: int) (columns: int) (data: 'T[]) : Block<'T> =
        let stride = max 1 rows * (if isComplex then 2 else 1)
        {
            Data = data
            Offset = 0
            Stride = stride
            Rows = rows
            Columns = columns
            IsComplex = isComplex
        }

    let private length (isComplex: bool) (rows: int) (columns: int) : int =
        Checked.int (int64 (max 1 rows) * int64 (max 1 columns) * (if isComplex then 2L else 1L))

    let zeros<'T> (isComplex: bool) (rows: int) (columns: int) : Block<'T> =
        over isComplex rows columns (Array.zeroCreate<'T>(length isComplex rows columns))

    /// A block with arbitrary contents in a workspace's buffer.
    let scratch<'T> (workspace: Workspace) (name: string) (isComplex: bool) (rows: int) (columns: int) : Block<'T> =
        over isComplex rows columns (workspace.Array<'T>(name, length isComplex rows columns))

    let columns (first: int) (count: int) (block: Block<'T>) : Block<'T> =
        if first < 0 || count < 0 || first + count > block.Columns then
            invalidArg (nameof count) $"Columns {first} to {first + count - 1} lie outside {block.Columns} columns."
        { block with Offset = block.Offset + first * block.Stride; Columns = count }

    let rows (first: int) (count: int) (block: Block<'T>) : Block<'T> =
        if first < 0 || count < 0 || first + count > block.Rows then
            invalidArg (nameof count) $"Rows {first} to {first + count - 1} lie outside {block.Rows} rows."
        { block with Offset = block.Offset + first * block.Width; Rows = count }

    /// What remains without the first `skipped` rows and columns.
    let trailing (skipped: int) (block: Block<'T>) : Block<'T> =
        block |> rows skipped (block.Rows - skipped) |> columns skipped (block.Columns - skipped)

    /// The top left corner.
    let corner (rowCount: int) (columnCount: int) (block: Block<'T>) : Block<'T> =
        block |> rows 0 rowCount |> columns 0 columnCount

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let get (block: Block<float>) (i: int) (j: int) : Complex =
        let at = block.Offset + j * block.Stride + i * block.Width
        Complex(block.Data[at], (if block.IsComplex then block.Data[at + 1] else 0.0))

    /// A real block takes the real part.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let set (block: Block<float>) (i: int) (j: int) (value: Complex) : unit =
        let at = block.Offset + j * block.Stride + i * block.Width
        block.Data[at] <- value.Real
        if block.IsComplex then
            block.Data[at + 1] <- value.Imaginary

    let init (isComplex: bool) (rowCount: int) (columnCount: int) (entry: int -> int -> Complex) : Block<float> =
        let block = zeros isComplex rowCount columnCount
        for j in 0 .. columnCount - 1 do
            for i in 0 .. rowCount - 1 do
                set block i j (entry i j)
        block

    /// Copies between blocks of one shape, converting the precision.
    let copyInto<'S, 'T> (source: Block<'S>) (target: Block<'T>) : unit =
        if source.Height <> target.Height || source.Columns <> target.Columns then
            invalidArg
                (nameof target)
                $"Shapes {source.Rows}×{source.Columns} and {target.Rows}×{target.Columns} differ."
        for j in 0 .. source.Columns - 1 do
            if Simd.isSingle<'S>() = Simd.isSingle<'T>() then
                let start = source.Offset + j * source.Stride
                Array.Copy(source.Data, start, target.Data, target.Offset + j * target.Stride, source.Height)
            else
                let from, into = source.Offset + j * source.Stride, target.Offset + j * target.Stride
                let input, output = source.Data, target.Data
                for i in 0 .. source.Height - 1 do
                    output[into + i] <- Simd.ofFloat<'T>(Simd.toFloat<'S> input[from + i])

    /// A packed copy in precision 'T.
    let convert<'S, 'T> (source: Block<'S>) : Block<'T> =
        let data = GC.AllocateUninitializedArray<'T>(length source.IsComplex source.Rows source.Columns)
        let target = over source.IsComplex source.Rows source.Columns data
        copyInto source target
        target

    let copy (source: Block<'T>) : Block<'T> = convert<'T, 'T> source

    /// The block itself if it has precision 'T already, otherwise a converted copy.
    let inPrecision<'S, 'T> (source: Block<'S>) : Block<'T> =
        match box source with
        | :? Block<'T> as same -> same
        | _ -> convert<'S, 'T> source

    /// The listed columns as a new block.
    let select (indices: int[]) (block: Block<'T>) : Block<'T> =
        let result = zeros<'T> block.IsComplex block.Rows indices.Length
        for j in 0 .. indices.Length - 1 do
            block.Column(indices[j]).CopyTo(result.Column j)
        result

    /// The columns of some blocks in turn, as a new block.
    let join (blocks: Block<'T> list) : Block<'T> =
        let result = zeros<'T> blocks.Head.IsComplex blocks.Head.Rows (blocks |> List.sumBy _.Columns)
        for block, first in Seq.zip blocks (blocks |> List.scan (fun total block -> total + block.Columns) 0) do
            copyInto block (columns first block.Columns result)
        result

    let identity (isComplex: bool) (order: int) : Block<float> =
        init isComplex order order (fun i j -> if i = j then Complex.One else Complex.Zero)

    /// The block itself if it is of that kind; otherwise a complex copy, or its real part.
    let asKind (isComplex: bool) (block: Block<float>) : Block<float> =
        if block.IsComplex = isComplex then
            block
        else
            init isComplex block.Rows block.Columns (get block)

    /// A copy with each column times its factor.
    let scaleColumns (factors: float[]) (block: Block<float>) : Block<float> =
        let result = copy block
        for j in 0 .. block.Columns - 1 do
            for i in j * result.Stride .. j * result.Stride + block.Height - 1 do
                result.Data[i] <- factors[j] * result.Data[i]
        result

    /// A copy times a factor.
    let times (factor: float) (block: Block<float>) : Block<float> =
        scaleColumns (Array.create block.Columns factor) block

    /// Overwrites the strict lower triangle with the adjoint of the upper one.
    let mirrorUpper (block: Block<float>) : unit =
        for j in 0 .. block.Columns - 1 do
            set block j j (Complex((get block j j).Real, 0.0))
            for i in 0 .. j - 1 do
                set block j i (Complex.Conjugate(get block i j))
