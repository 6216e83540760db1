/// The inverse G on one front. With G L = U⁻ᵀ D⁻¹, each column follows from the later ones (Takahashi, Fagan and Chin, 1973). The sides of
/// an unsymmetric front are G and Gᵀ, each in full, and their factors are L and U.
module internal Ks.Numerics.FrontInverse

open Ks.Numerics.Panel
open Ks.Numerics.Front

/// Copies the strict lower triangle of some columns into the upper triangle of a side.
let private mirror (source: Block<float>) (target: Block<float>) (first: int) (stop: int) : unit =
    let isComplex, stride, width = source.IsComplex, source.Stride, source.Width
    for row in first + 1 .. source.Rows - 1 do
        let from, into = offsetOf source row 0, offsetOf target 0 row
        for column in first .. min stop row - 1 do
            move isComplex source.Data (from + column * stride) target.Data (into + column * width)

/// Column j of G from row j + 1 to `stop - 1`, and its diagonal. It must already hold the terms of later columns than those.
let private finishColumn
    (pivots: Pivots)
    (factors: Block<float>[])
    (sides: Block<float>[])
    (stop: int)
    (j: int)
    : unit =
    let count = stop - j - 1
    for side in 0 .. sides.Length - 1 do
        let g, l = sides[side], factors[side]
        subtractProduct
            g
            (offsetOf g (j + 1) (j + 1))
            (count, count)
            (l.Data, offsetOf l (j + 1) j, l.Width)
            (g.Data, offsetOf g (j + 1) j)
        if count > 0 then
            Block.set g (j + 1) j (Block.get g (j + 1) j + pivots.Coupling[side][j])
    // The sides must be exact transposes, or the recursion magnifies their difference. So they share one diagonal.
    let g, transposed, l = sides[0], opposite sides 0, factors[0]
    let mutable sum = Block.get g j j + pivots.Diagonal[j]
    for i in j + 1 .. stop - 1 do
        let entry = Block.get transposed i j
        sum <- sum - entry * Block.get l i j
        Block.set g j i entry
        Block.set transposed j i (Block.get g i j)
    Block.set g j j sum
    Block.set transposed j j sum

/// The rows of one side below a panel of columns, from `first` to `stop - 1`.
let private belowPanel
    (engine: Engine)
    (known: int, coupling: System.Numerics.Complex[])
    (l: Block<float>)
    (g: Block<float>)
    (first: int, stop: int)
    : unit =
    let m = g.Rows
    let inPanel (block: Block<float>) = block |> Block.rows stop (m - stop) |> Block.columns first (stop - first)
    let lower, target = inPanel l, inPanel g
    // The terms of a panel's own later columns, in narrow panels within it.
    let addLater (top: int) (rows: int) =
        let own = Block.rows top rows g
        for last in stop - 1 .. -Narrow .. first do
            let left = max first (last + 1 - Narrow)
            if last < stop - 1 && rows > 0 then
                Dense.multiply
                    { engine with Threads = 1 }
                    -1.0
                    (Form.Plain, Block.columns (last + 1) (stop - last - 1) own)
                    (Form.Plain, l |> Block.rows (last + 1) (stop - last - 1) |> Block.columns left (last + 1 - left))
                    1.0
                    (Block.columns left (last + 1 - left) own)
            for j in last - 1 .. -1 .. left do
                subtractProduct
                    g
                    (offsetOf g top (j + 1))
                    (rows, last - j)
                    (l.Data, offsetOf l (j + 1) j, l.Width)
                    (g.Data, offsetOf g top j)
    Threads.ranges (if m - stop > 128 then engine.Threads else 1) (m - stop) (fun _ top until ->
        let subtract (from: int, upto: int) (depth: int) (kept: float) =
            if upto > from && depth > 0 then
                let later = g |> Block.rows (stop + from) (upto - from) |> Block.columns stop depth
                Dense.multiply
                    { engine with Threads = 1 }
                    -1.0
                    (Form.Plain, later)
                    (Form.Plain, Block.rows 0 depth lower)
                    kept
                    (Block.rows from (upto - from) target)
        subtract (top, min until (known - stop)) (m - stop) 0.0
        subtract (max top (known - stop), until) (known - stop) 1.0
        // A 2×2 block may straddle two panels.
        if top = 0 && until > 0 then
            Block.set g stop (stop - 1) (Block.get g stop (stop - 1) + coupling[stop - 1])
        addLater (stop + top) (until - top))

/// Each panel of columns takes the terms from beyond itself in matrix products.
let private byPanels (engine: Engine) (pivots: Pivots) (factors: Block<float>[]) (sides: Block<float>[]) : unit =
    let m, known = sides[0].Rows, pivots.Count
    let below (block: Block<float>) = Block.rows known (m - known) block |> Block.columns 0 known
    // The trailing block is the largest factor, so it is read once for all panels.
    if known > 0 && known < m then
        for g, l in Array.zip sides factors do
            Dense.multiply
                (if m > 128 then engine else { engine with Threads = 1 })
                -1.0
                (Form.Plain, Block.trailing known g)
                (Form.Plain, below l)
                0.0
                (below g)
    let width = if known > 4 * Width then Width else Width / 2
    for panel in (known + width - 1) / width - 1 .. -1 .. 0 do
        let first, stop = panel * width, min known ((panel + 1) * width)
        let inPanel (block: Block<float>) (top: int) (count: int) =
            block |> Block.rows top count |> Block.columns first (stop - first)
        for side in 0 .. sides.Length - 1 do
            belowPanel engine (known, pivots.Coupling[side]) factors[side] sides[side] (first, stop)
        for side in 0 .. sides.Length - 1 do
            Dense.multiply
                engine
                -1.0
                (Form.Transposed, inPanel (opposite sides side) stop (m - stop))
                (Form.Plain, inPanel factors[side] stop (m - stop))
                0.0
                (inPanel sides[side] first (stop - first))
        for j in stop - 1 .. -1 .. first do
            finishColumn pivots factors sides stop j
        for side in 0 .. sides.Length - 1 do
            mirror (opposite sides side) sides[side] first stop

/// Completes the inverse, given its trailing block.
let complete (engine: Engine) (pivots: Pivots) (factors: Block<float>[]) (sides: Block<float>[]) : unit =
    if sides[0].Rows > Small + Small / 2 then
        byPanels engine pivots factors sides
    else
        for j in pivots.Count - 1 .. -1 .. 0 do
            for side in 0 .. sides.Length - 1 do
                sides[side].Column(j).Clear()
            finishColumn pivots factors sides sides[0].Rows j
