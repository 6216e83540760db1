/// Real functions keep half of their frequencies, as `Support` describes. The API shows complex coefficients on all of them: 0, then
/// each m of that half, then each -m.
module internal Ks.Numerics.WholeSphere

open System.Numerics

let frequencies (half: Miller[]) : Miller[] =
    Array.append half [| for m in half[1..] -> { H = -m.H; K = -m.K; L = -m.L } |]

/// The rows of a block as the API shows it.
let size (block: Block<'T>) : int = if block.IsComplex then block.Rows else block.Rows - 1

/// The complex coefficients of functions. Those of a complex block stay as they are.
let expand (block: Block<float>) : Block<float> =
    if block.IsComplex then
        block
    else
        let half = { block with IsComplex = true; Rows = block.Rows / 2 }
        Block.init true (size block) block.Columns (fun g j ->
            if g = 0 then Complex((Block.get half 0 j).Real, 0.0)
            elif g < half.Rows then sqrt 0.5 * Block.get half g j
            else sqrt 0.5 * Complex.Conjugate(Block.get half (g - half.Rows + 1) j))

/// The real functions a and b in each column a + ib: first every a, then every b.
let split (whole: Block<float>) : Block<float> =
    let count = (whole.Rows + 1) / 2
    let half =
        Block.init true count (2 * whole.Columns) (fun g j ->
            let turn = if j < whole.Columns then Complex.One else -Complex.ImaginaryOne
            let at (row: int) = turn * Block.get whole row (j % whole.Columns)
            if g = 0 then
                Complex((at 0).Real, 0.0)
            else
                sqrt 0.5 * (at g + Complex.Conjugate(at (g + count - 1))))
    { half with IsComplex = false; Rows = 2 * count }

/// A linear map of real functions, as one of complex coefficients.
let complexify (action: Block<float> -> Block<float>) (whole: Block<float>) : Block<float> =
    let parts = expand (action (split whole))
    Block.init true whole.Rows whole.Columns (fun g j ->
        Block.get parts g j + Complex.ImaginaryOne * Block.get parts g (j + whole.Columns))

/// A map of complex coefficients that keeps real functions real, as one of blocks of either kind.
let restrict (action: Block<float> -> Block<float>) (block: Block<float>) : Block<float> =
    if block.IsComplex then
        action block
    else
        Block.columns 0 block.Columns (split (action (expand block)))
