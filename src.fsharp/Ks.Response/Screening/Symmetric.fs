/// Products whose result is symmetric, at the cost of one triangle.
module internal Ks.Correlation.Symmetric

open System.Numerics
open Ks.Numerics

/// The first index and the size of each run.
let runs (size: int) (length: int) : (int * int)[] =
    [| for first in 0..size .. length - 1 -> first, min size (length - first) |]

let private panels (order: int) : (int * int)[] = runs (max 64 (min 512 (order / 8))) order

/// Adds A Bᵀ to the upper triangle of C, and to some entries below it.
let private addUpper (engine: Engine) (a: Block<float>) (b: Block<float>) (c: Block<float>) : unit =
    for first, count in panels c.Rows do
        let target = c |> Block.rows 0 (first + count) |> Block.columns first count
        Dense.multiply
            engine
            1.0
            (Form.Plain, Block.rows 0 target.Rows a)
            (Form.Transposed, Block.rows first count b)
            1.0
            target

/// Adds Σ w c cᵀ over the columns c to a symmetric matrix.
let addSquares (engine: Engine) (weights: float[]) (columns: Block<float>) (sum: Block<float>) : unit =
    for first, count in runs 1024 columns.Columns do
        let own, weighted =
            Block.columns first count columns, Block.scratch<float> engine.Workspace "weighted" false columns.Rows count
        Block.copyInto own weighted
        for j in 0 .. count - 1 do
            Vectors.scale weights[first + j] (weighted.Column j)
        addUpper engine own weighted sum
    Block.mirrorUpper sum

/// Aᵀ A
let gram (engine: Engine) (a: Block<float>) : Block<float> =
    let result = Block.zeros<float> false a.Columns a.Columns
    for first, count in panels a.Columns do
        let target = result |> Block.rows 0 (first + count) |> Block.columns first count
        Dense.multiply
            engine
            1.0
            (Form.Transposed, Block.columns 0 target.Rows a)
            (Form.Plain, Block.columns first count a)
            0.0
            target
    Block.mirrorUpper result
    result

/// P A Pᵀ
let sandwich (engine: Engine) (p: Block<float>) (a: Block<float>) : Block<float> =
    let result = Block.zeros<float> false p.Rows p.Rows
    addUpper engine (Columns.combine engine p a) p result
    Block.mirrorUpper result
    result

/// A ← R A Rᵀ for an upper triangular R, at a quarter of the cost of two products.
let sandwichUpper (engine: Engine) (r: Block<float>) (a: Block<float>) : unit =
    let half, order = Block.scratch<float> engine.Workspace "half" false a.Rows a.Rows, a.Rows
    let strip (first: int) (count: int) (block: Block<float>) = Block.rows 0 count (Block.trailing first block)
    for first, count in panels order do
        Dense.multiply
            engine
            1.0
            (Form.Plain, strip first count r)
            (Form.Plain, Block.trailing first a)
            0.0
            (strip first count half)
    for first, count in panels order do
        let above (columns: int) (block: Block<float>) =
            block |> Block.rows 0 (first + count) |> Block.columns first columns
        Dense.multiply
            engine
            1.0
            (Form.Plain, above (order - first) half)
            (Form.Transposed, strip first count r)
            0.0
            (above count a)
    Block.mirrorUpper a

let trace (a: Block<float>) : float = Array.sum (Array.init a.Rows (fun i -> (Block.get a i i).Real))

/// Replaces the upper triangle of A with the U of A + shift = UᵀU. The threads share all but the diagonal blocks.
let factorize (engine: Engine) (shift: float) (a: Block<float>) : unit =
    for i in 0 .. a.Rows - 1 do
        Block.set a i i (Block.get a i i + Complex(shift, 0.0))
    for first, count in runs 512 a.Rows do
        let rest = Block.trailing first a
        let corner, beside =
            Block.corner count count rest, rest |> Block.rows 0 count |> Block.columns count (rest.Rows - count)
        if not (engine.Kernels.Cholesky corner) then
            raise (System.ArithmeticException "The dielectric matrix is not positive.")
        Dense.solveUpper engine Form.Adjoint corner beside
        for start, size in panels beside.Columns do
            let target = Block.trailing count rest |> Block.rows 0 (start + size) |> Block.columns start size
            Dense.multiply
                engine
                -1.0
                (Form.Transposed, Block.columns 0 target.Rows beside)
                (Form.Plain, Block.columns start size beside)
                1.0
                target
