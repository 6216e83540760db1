/// The partial LDLᵀ or LDUᵀ factorization of a dense front, with the 1×1 and 2×2 threshold pivots of Duff and Reid (ACM TOMS 9, 302).
/// Columns that have no safe pivot yet are left for the parent's front. Transposes are plain, never adjoints.
///
/// A front has sides. A symmetric one has only its lower triangle, and any other also that of its transpose. Each side is then
/// eliminated as a symmetric front would be, with the opposite side wherever that stands for the upper triangle. The second
/// side of a Hermitian front is the conjugate of the first, so it may be left out and kept only for a panel.
module internal Ks.Numerics.Front

open System
open System.Numerics
open Ks.Numerics.Panel

/// Up to this order, calls to the BLAS cost more than they save, and contend for its lock.
[<Literal>]
let Small = 48

/// The outcome, apart from L, U and the Schur complement, which replace the sides.
[<NoComparison; NoEquality>]
type Pivots =
    {
        Count: int
        /// The original position of each candidate column after pivoting.
        Order: int[]
        /// The diagonal of D⁻¹.
        Diagonal: Complex[]
        /// For each side, the entries below that, which are zero outside 2×2 blocks.
        Coupling: Complex[][]
    }

    /// Whether a 2×2 block starts at a column.
    member this.IsPair(j: int) : bool =
        this.Coupling[0][j] <> Complex.Zero || (Array.last this.Coupling)[j] <> Complex.Zero

let inline opposite (sides: 'T[]) (side: int) : 'T = sides[sides.Length - 1 - side]

/// Left-looking within a panel, where W = L D holds its columns, and right-looking between panels.
[<Sealed>]
type private Factorizer(engine: Engine, threshold: float, a: Block<float>[], conjugates: bool, candidates: int) =
    let m, last = a[0].Rows, (if conjugates then 1 else a.Length - 1)
    let w = Array.init (last + 1) (fun _ -> rent a[0].IsComplex m (min candidates (Width + 1)))
    let order, diagonal = Array.init candidates id, Array.zeroCreate<Complex> candidates
    let coupling = Array.init w.Length (fun _ -> Array.zeroCreate<Complex> candidates)
    let factors = Array.zeroCreate<float> 4
    /// The first column of the panel, and the next to eliminate.
    let mutable start = 0
    let mutable k = 0

    /// Exchanges rows and columns i ≤ j.
    let swap (i: int) (j: int) =
        if i <> j then
            for side in 0 .. a.Length - 1 do
                let own = a[side]
                for column in 0 .. i - 1 do
                    exchange own (i, column) own (j, column)
                for between in i + 1 .. j - 1 do
                    exchange own (between, i) (opposite a side) (j, between)
                for row in j + 1 .. m - 1 do
                    exchange own (row, i) own (row, j)
                exchange own (i, i) own (j, j)
            for panel in w do
                for column in 0 .. k - start do
                    exchange panel (i, column) panel (j, column)
            exchange a[0] (j, i) (opposite a 0) (j, i)
            // These entries have crossed the diagonal.
            if conjugates then
                for between in i + 1 .. j do
                    Block.set a[0] between i (Complex.Conjugate(Block.get a[0] between i))
                for between in i + 1 .. j - 1 do
                    Block.set a[0] j between (Complex.Conjugate(Block.get a[0] j between))
            let kept = order[i]
            order[i] <- order[j]
            order[j] <- kept

    /// Brings column j, from its diagonal down, up to date in W.
    let update (j: int) =
        for side in 0 .. a.Length - 1 do
            let own, into, other = a[side], w[side], w[last - side]
            let target = offsetOf into j (j - start)
            Array.Copy(own.Data, offsetOf own j j, into.Data, target, (m - j) * own.Width)
            subtractProduct
                own
                (offsetOf own j start)
                (m - j, k - start)
                (other.Data, offsetOf other j 0, other.Stride)
                (into.Data, target)
        if conjugates then
            let source, mirror, first = w[0].Data, w[1].Data, offsetOf w[0] j (j - start)
            source[first + 1] <- 0.0
            for at in first..2 .. first + 2 * (m - j) - 1 do
                mirror[at] <- source[at]
                mirror[at + 1] <- -source[at + 1]

    /// Column j of a side's factor, from the `count` pivot columns of W weighted by a column of D⁻¹.
    let store (side: int) (j: int) (count: int) (first: Complex) (second: Complex) =
        let own, from = a[side], w[side]
        factors[0] <- -first.Real
        factors[1] <- -first.Imaginary
        factors[2] <- -second.Real
        factors[3] <- -second.Imaginary
        Array.Clear(own.Data, offsetOf own j j, (m - j) * own.Width)
        subtractProduct
            from
            (offsetOf from (k + count) (k - start))
            (m - k - count, count)
            (factors, 0, 2)
            (own.Data, offsetOf own (k + count) j)

    /// The largest number on any side in a column of W, from a row on.
    let largestIn (column: int) (row: int) =
        if a.Length = 1 then
            largest w[0] column row m
        else
            max (largest w[0] column row m) (largest w[1] column row m)

    let trySingle () =
        let pivot = Block.get w[0] k (k - start)
        let isSafe = size pivot > 1e-290 && size pivot >= threshold * largestIn (k - start) (k + 1)
        if isSafe then
            diagonal[k] <- Complex.Reciprocal pivot
            for side in 0 .. a.Length - 1 do
                store side k 1 diagonal[k] Complex.Zero
            k <- k + 1
        isSafe

    /// Pairs column k with the candidate that it is most strongly coupled to.
    let tryPair () =
        let c = k - start
        let mutable partner = k + 1
        for row in k + 2 .. candidates - 1 do
            if size (Block.get w[0] row c) > size (Block.get w[0] partner c) then
                partner <- row
        swap (k + 1) partner
        update (k + 1)
        let p, r = Block.get w[0] k c, Block.get w[0] (k + 1) (c + 1)
        let below, above = Block.get w[0] (k + 1) c, Block.get w[last] (k + 1) c
        let determinant, q = p * r - below * above, max (size below) (size above)
        let left, right = largestIn c (k + 2), largestIn (c + 1) (k + 2)
        let growth = max (size r * left + q * right) (q * left + size p * right)
        let isSafe =
            size determinant > 1e-290
            && size determinant >= 0.1 * size (below * above)
            && size determinant >= threshold * growth
        if isSafe then
            diagonal[k] <- r / determinant
            diagonal[k + 1] <- p / determinant
            coupling[0][k] <- -below / determinant
            coupling[last][k] <- -above / determinant
            for side in 0 .. a.Length - 1 do
                store side k 2 diagonal[k] (coupling[side][k])
                store side (k + 1) 2 (coupling[last - side][k]) diagonal[k + 1]
            k <- k + 2
        else
            swap (k + 1) partner
        isSafe

    /// Subtracts the panel from the lower triangle of what remains of a side, in strips of columns.
    let subtractPanel (own: Block<float>) (other: Block<float>) =
        let first, depth = k, k - start
        if m - k <= Small then
            for j in k .. m - 1 do
                subtractProduct
                    own
                    (offsetOf own j start)
                    (m - j, depth)
                    (other.Data, offsetOf other j 0, other.Stride)
                    (own.Data, offsetOf own j j)
        elif depth > 0 then
            let left, right, single =
                Block.columns start depth own, Block.columns 0 depth other, { engine with Threads = 1 }
            let subtract (_: int) (index: int) =
                let top = first + index * Strip
                let count = min Strip (m - top)
                Block.rows top (m - top) own
                |> Block.columns top count
                |> Dense.multiply
                    single
                    -1.0
                    (Form.Plain, Block.rows top (m - top) left)
                    (Form.Transposed, Block.rows top count right)
                    1.0
            Threads.each (if m - k > 2 * Strip then engine.Threads else 1) ((m - k + Strip - 1) / Strip) subtract

    let closePanel () =
        for side in 0 .. a.Length - 1 do
            subtractPanel a[side] w[last - side]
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
        Array.iter release w
        { Count = k; Order = order; Diagonal = diagonal; Coupling = coupling }

/// Eliminates as many of the first `candidates` columns as keep the entries of the factors below about 1/threshold.
let factor (engine: Engine) (threshold: float) (candidates: int) (sides: Block<float>[], conjugates: bool) : Pivots =
    Factorizer(engine, threshold, sides, conjugates, candidates).Run()
