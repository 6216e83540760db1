/// The partial LDLᵀ factorization of a dense symmetric front, with the 1×1 and 2×2 threshold pivots of Duff and Reid
/// (ACM TOMS 9, 302). Columns that have no safe pivot yet are left for the parent's front. Transposes are plain, never adjoints.
module internal Ks.Numerics.Front

open System
open System.Numerics
open Ks.Numerics.Panel

/// Up to this order, calls to the BLAS cost more than they save, and contend for its lock.
[<Literal>]
let private Small = 48

/// The outcome, apart from L and the Schur complement, which replace the front's lower triangle.
[<NoComparison; NoEquality>]
type Pivots =
    {
        Count: int
        /// The original position of each candidate column after pivoting.
        Order: int[]
        /// The diagonal of D⁻¹, and the entries below it, which are zero outside 2×2 blocks.
        Diagonal: Complex[]
        Coupling: Complex[]
    }

/// Left-looking within a panel, where W = L D holds its columns, and right-looking between panels.
[<Sealed>]
type private Factorizer(engine: Engine, threshold: float, a: Block<float>, candidates: int) =
    let m, w = a.Rows, rent a.IsComplex a.Rows (min candidates (Width + 1))
    let order, diagonal, coupling =
        Array.init candidates id, Array.zeroCreate<Complex> candidates, Array.zeroCreate<Complex> candidates
    let factors = Array.zeroCreate<float> 4
    /// The first column of the panel, and the next to eliminate.
    let mutable start = 0
    let mutable k = 0

    /// Exchanges rows and columns i ≤ j.
    let swap (i: int) (j: int) =
        if i <> j then
            for column in 0 .. i - 1 do
                exchange a (i, column) (j, column)
            for between in i + 1 .. j - 1 do
                exchange a (between, i) (j, between)
            for row in j + 1 .. m - 1 do
                exchange a (row, i) (row, j)
            exchange a (i, i) (j, j)
            for column in 0 .. k - start do
                exchange w (i, column) (j, column)
            let kept = order[i]
            order[i] <- order[j]
            order[j] <- kept

    /// Brings column j, from its diagonal down, up to date in W.
    let update (j: int) =
        let target = offsetOf w j (j - start)
        Array.Copy(a.Data, offsetOf a j j, w.Data, target, (m - j) * a.Width)
        subtractProduct a (offsetOf a j start) (m - j, k - start) (w.Data, offsetOf w j 0, w.Stride) (w.Data, target)

    /// Column j of L, from the `count` pivot columns of W weighted by a column of D⁻¹.
    let store (j: int) (count: int) (first: Complex) (second: Complex) =
        factors[0] <- -first.Real
        factors[1] <- -first.Imaginary
        factors[2] <- -second.Real
        factors[3] <- -second.Imaginary
        Array.Clear(a.Data, offsetOf a j j, (m - j) * a.Width)
        subtractProduct
            w
            (offsetOf w (k + count) (k - start))
            (m - k - count, count)
            (factors, 0, 2)
            (a.Data, offsetOf a (k + count) j)

    let trySingle () =
        let pivot = Block.get w k (k - start)
        let isSafe = size pivot > 1e-290 && size pivot >= threshold * largest w (k - start) (k + 1) m
        if isSafe then
            diagonal[k] <- Complex.Reciprocal pivot
            store k 1 diagonal[k] Complex.Zero
            k <- k + 1
        isSafe

    /// Pairs column k with the candidate that it is most strongly coupled to.
    let tryPair () =
        let c = k - start
        let mutable partner = k + 1
        for row in k + 2 .. candidates - 1 do
            if size (Block.get w row c) > size (Block.get w partner c) then
                partner <- row
        swap (k + 1) partner
        update (k + 1)
        let p, q, r = Block.get w k c, Block.get w (k + 1) c, Block.get w (k + 1) (c + 1)
        let determinant, left, right = p * r - q * q, largest w c (k + 2) m, largest w (c + 1) (k + 2) m
        let growth = max (size r * left + size q * right) (size q * left + size p * right)
        let isSafe =
            size determinant > 1e-290
            && size determinant >= 0.1 * size (q * q)
            && size determinant >= threshold * growth
        if isSafe then
            diagonal[k] <- r / determinant
            diagonal[k + 1] <- p / determinant
            coupling[k] <- -q / determinant
            store k 2 diagonal[k] coupling[k]
            store (k + 1) 2 coupling[k] diagonal[k + 1]
            k <- k + 2
        else
            swap (k + 1) partner
        isSafe

    /// Subtracts the panel from the lower triangle of what remains, in strips of columns.
    let closePanel () =
        let first, depth = k, k - start
        let left, right, single = Block.columns start depth a, Block.columns 0 depth w, { engine with Threads = 1 }
        let subtract (_: int) (index: int) =
            let top = first + index * Strip
            let count = min Strip (m - top)
            Block.rows top (m - top) a
            |> Block.columns top count
            |> Dense.multiply
                single
                -1.0
                (Form.Plain, Block.rows top (m - top) left)
                (Form.Transposed, Block.rows top count right)
                1.0
        if m - k <= Small then
            for j in k .. m - 1 do
                subtractProduct
                    a
                    (offsetOf a j start)
                    (m - j, depth)
                    (w.Data, offsetOf w j 0, w.Stride)
                    (a.Data, offsetOf a j j)
        elif depth > 0 then
            Threads.each (if m - k > 2 * Strip then engine.Threads else 1) ((m - k + Strip - 1) / Strip) subtract
        start <- k

    member _.Run() : Pivots =
        // Columns that fail go behind `untried`, and get another turn as long as others succeed.
        let mutable untried, before = candidates, 0
        while k < untried do
            update k
            if not (trySingle () || (k + 1 < candidates && tryPair ())) then
                untried <- untried - 1
                swap k untried
            if k - start >= Width then
                closePanel ()
            if k >= untried && k > before then
                untried <- candidates
                before <- k
        closePanel ()
        release w
        { Count = k; Order = order; Diagonal = diagonal; Coupling = coupling }

/// Eliminates as many of the first `candidates` columns as keep the entries of L below about 1/threshold.
let factor (engine: Engine) (threshold: float) (candidates: int) (front: Block<float>) : Pivots =
    Factorizer(engine, threshold, front, candidates).Run()

/// Copies the strict lower triangle of some columns into the upper triangle.
let private mirror (g: Block<float>) (first: int) (stop: int) : unit =
    let data, isComplex, stride = g.Data, g.IsComplex, g.Stride
    for row in first + 1 .. g.Rows - 1 do
        let from, into = offsetOf g row 0, offsetOf g 0 row
        for column in first .. min stop row - 1 do
            move isComplex data (from + column * stride) data (into + column * g.Width)

/// Column j of G from row j + 1 to `stop - 1`, and its diagonal. It must already hold the terms of later columns than those.
let private finishColumn (pivots: Pivots) (l: Block<float>) (g: Block<float>) (stop: int) (j: int) : unit =
    let count = stop - j - 1
    subtractProduct
        g
        (offsetOf g (j + 1) (j + 1))
        (count, count)
        (l.Data, offsetOf l (j + 1) j, l.Width)
        (g.Data, offsetOf g (j + 1) j)
    if count > 0 then
        Block.set g (j + 1) j (Block.get g (j + 1) j + pivots.Coupling[j])
    let mutable sum = Block.get g j j + pivots.Diagonal[j]
    for i in j + 1 .. stop - 1 do
        sum <- sum - Block.get g i j * Block.get l i j
        Block.set g j i (Block.get g i j)
    Block.set g j j sum

/// Each panel of columns takes the terms from beyond itself in matrix products.
let private invertByPanels (engine: Engine) (pivots: Pivots) (l: Block<float>) (g: Block<float>) : unit =
    let m, known = g.Rows, pivots.Count
    let below (block: Block<float>) = Block.rows known (m - known) block |> Block.columns 0 known
    // The trailing block is the largest factor, so it is read once for all panels.
    if known > 0 && known < m then
        Dense.multiply
            (if m > 128 then engine else { engine with Threads = 1 })
            -1.0
            (Form.Plain, Block.trailing known g)
            (Form.Plain, below l)
            0.0
            (below g)
    for panel in (pivots.Count + Width - 1) / Width - 1 .. -1 .. 0 do
        let first = panel * Width
        let stop = min pivots.Count (first + Width)
        let inPanel (block: Block<float>) (top: int) (count: int) =
            block |> Block.rows top count |> Block.columns first (stop - first)
        let lower, target = inPanel l stop (m - stop), inPanel g stop (m - stop)
        let addLater (j: int) (top: int) (rows: int) =
            subtractProduct
                g
                (offsetOf g top (j + 1))
                (rows, stop - j - 1)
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
                Block.set g stop (stop - 1) (Block.get g stop (stop - 1) + pivots.Coupling[stop - 1])
            for j in stop - 1 .. -1 .. first do
                addLater j (stop + top) (until - top))
        Dense.multiply engine -1.0 (Form.Transposed, target) (Form.Plain, lower) 0.0 (inPanel g first (stop - first))
        for j in stop - 1 .. -1 .. first do
            finishColumn pivots l g stop j
        mirror g first stop

/// Completes the inverse G on a front, given its trailing block. With G L = L⁻ᵀ D⁻¹, each column follows from the later
/// ones (Takahashi, Fagan and Chin, 1973).
let invert (engine: Engine) (pivots: Pivots) (l: Block<float>) (g: Block<float>) : unit =
    if g.Rows > Small + Small / 2 then
        invertByPanels engine pivots l g
    else
        for j in pivots.Count - 1 .. -1 .. 0 do
            g.Column(j).Clear()
            finishColumn pivots l g g.Rows j
