/// Products of a sparse Hermitian matrix with blocks of vectors. Neighbouring columns with the same rows form a dense panel.
module internal Ks.Numerics.SparseProduct

open System.Numerics
open Ks

/// The columns from `Rows[0]` on, with their whole diagonal block.
[<NoComparison; NoEquality>]
type private Strip = { Rows: int[]; Entries: Block<float> }

let private stripsOf (matrix: SparseMatrix) : Strip[] =
    let starts, rows = matrix.Pattern.Starts, matrix.Pattern.Rows
    let continues (j: int) =
        j > 0
        && System.MemoryExtensions.SequenceEqual(
            System.ReadOnlySpan(rows, starts[j - 1] + 1, starts[j] - starts[j - 1] - 1),
            System.ReadOnlySpan(rows, starts[j], starts[j + 1] - starts[j])
        )
    Array.append (Array.filter (continues >> not) [| 0 .. matrix.Order - 1 |]) [| matrix.Order |]
    |> Array.pairwise
    |> Array.map (fun (first, stop) ->
        let own, stored =
            rows[starts[first] .. starts[first + 1] - 1],
            fun (i: int) (j: int) -> Block.get matrix.Values (starts[first + j] + i - j) 0
        let entry (i: int) (j: int) = if i >= j then stored i j else Complex.Conjugate(stored j i)
        { Rows = own; Entries = Block.init matrix.IsComplex own.Length (stop - first) entry })

/// The runs of consecutive rows below a strip's diagonal block: where each starts in the strip, and its length.
let private runsOf (strip: Strip) : (int * int)[] =
    let rows, width = strip.Rows, strip.Entries.Columns
    [| width .. rows.Length |]
    |> Array.filter (fun i -> i = width || i = rows.Length || rows[i] <> rows[i - 1] + 1)
    |> Array.pairwise
    |> Array.map (fun (first, stop) -> first, stop - first)

/// Strips this wide on average are multiplied tile by tile, with the vectors where they are.
[<Literal>]
let private Wide = 24

let private byTiles (kernels: IKernels) (strips: (Strip * (int * int)[])[]) (x: Block<float>) (y: Block<float>) : unit =
    for j in 0 .. y.Columns - 1 do
        y.Column(j).Clear()
    for strip, runs in strips do
        let own = Block.rows strip.Rows[0] strip.Entries.Columns
        kernels.Multiply(
            1.0,
            Form.Plain,
            Block.rows 0 strip.Entries.Columns strip.Entries,
            Form.Plain,
            own x,
            1.0,
            own y
        )
        for first, length in runs do
            let tile, other = Block.rows first length strip.Entries, Block.rows strip.Rows[first] length
            kernels.Multiply(1.0, Form.Plain, tile, Form.Plain, own x, 1.0, other y)
            kernels.Multiply(1.0, Form.Adjoint, tile, Form.Plain, other x, 1.0, own y)

/// The function that writes A X to its second argument.
let prepare (engine: Engine) (matrix: SparseMatrix) : Block<float> -> Block<float> -> unit =
    let strips = stripsOf matrix
    let tallest = strips |> Array.map _.Rows.Length |> Array.max
    // With a row for each vector, the entries that a strip reads and writes lie together.
    let gathering (x: Block<float>) (y: Block<float>) =
        let source, sums = Dense.adjoint x, Block.zeros<float> x.IsComplex x.Columns x.Rows
        let room = Block.zeros<float> x.IsComplex x.Columns tallest
        for strip in strips do
            let width, near = strip.Entries.Columns, Block.columns 0 strip.Rows.Length room
            strip.Rows |> Array.iteri (fun i row -> source.Column(row).CopyTo(near.Column i))
            engine.Kernels.Multiply(
                1.0,
                Form.Plain,
                near,
                Form.Plain,
                strip.Entries,
                1.0,
                Block.columns strip.Rows[0] width sums
            )
            let below = Block.rows width (strip.Rows.Length - width) strip.Entries
            if below.Rows > 0 then
                let own = Block.columns strip.Rows[0] width source
                engine.Kernels.Multiply(1.0, Form.Plain, own, Form.Adjoint, below, 0.0, Block.columns 0 below.Rows room)
                for i in 0 .. below.Rows - 1 do
                    Vectors.combine 1.0 (room.Column i) 1.0 (sums.Column strip.Rows[width + i])
        Block.copyInto (Dense.adjoint sums) y
    let multiply =
        if matrix.Order >= Wide * strips.Length then
            byTiles engine.Kernels (strips |> Array.map (fun strip -> strip, runsOf strip))
        else
            gathering
    fun x y ->
        Threads.ranges engine.Threads x.Columns (fun _ first stop ->
            multiply (Block.columns first (stop - first) x) (Block.columns first (stop - first) y))
