/// The partial LDLᵀ or LDUᵀ factorization of a dense front, with the 1×1 and 2×2 threshold pivots of Duff and Reid (ACM TOMS 9, 302).
/// Columns that have no safe pivot yet are left for the parent's front. Transposes are plain, never adjoints.
///
/// A front has sides. A symmetric one has only its lower triangle, and any other also that of its transpose. Each side is then
/// eliminated as a symmetric front would be, with the opposite side wherever that stands for the upper triangle. The second
/// side of a Hermitian front is the conjugate of the first, so it may be left out and kept only for a panel. A general front takes rook
/// pivots (Poole and Neal, J. Comput. Appl. Math. 123, 353) in place of 2×2 ones, so its rows and columns are permuted apart.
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
        /// The original position of each candidate row after pivoting, and in a general front also that of each column.
        Orders: int[][]
        /// How often rows or columns alone were exchanged.
        Exchanges: int
        /// The diagonal of D⁻¹.
        Diagonal: Complex[]
        /// For each side, the entries below that, which are zero outside 2×2 blocks.
        Coupling: Complex[][]
    }

    /// Whether a 2×2 block starts at a column.
    member this.IsPair(j: int) : bool =
        this.Coupling[0][j] <> Complex.Zero || (Array.last this.Coupling)[j] <> Complex.Zero

let inline opposite (sides: 'T[]) (side: int) : 'T = sides[sides.Length - 1 - side]

/// Columns whose product is subtracted from the Schur complement at once.
[<Literal>]
let private Depth = 128

/// Left-looking within a panel, and right-looking between panels. A panel updates only the candidates, and the rest of the front waits
/// for a run of panels, whose columns W = L D holds.
[<Sealed>]
type private Factorizer
    (engine: Engine, threshold: float, a: Block<float>[], conjugates: bool, isGeneral: bool, candidates: int) =
    let m, last = a[0].Rows, (if conjugates then 1 else a.Length - 1)
    let w = Array.init (last + 1) (fun _ -> rent a[0].IsComplex m (min candidates (Depth + Width + 1)))
    let orders, diagonal =
        Array.init (if isGeneral then 2 else 1) (fun _ -> Array.init candidates id),
        Array.zeroCreate<Complex> candidates
    let coupling = Array.init w.Length (fun _ -> Array.zeroCreate<Complex> candidates)
    let factors = Array.zeroCreate<float> 4
    /// The first column of the run of panels, that of the panel, and the next to eliminate.
    let mutable origin = 0
    let mutable start = 0
    let mutable k = 0
    let mutable exchanges = 0

    let record (order: int[]) (i: int) (j: int) =
        let kept = order[i]
        order[i] <- order[j]
        order[j] <- kept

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
                for column in 0 .. k - origin do
                    exchange panel (i, column) panel (j, column)
            exchange a[0] (j, i) (opposite a 0) (j, i)
            // These entries have crossed the diagonal.
            if conjugates then
                for between in i + 1 .. j do
                    Block.set a[0] between i (Complex.Conjugate(Block.get a[0] between i))
                for between in i + 1 .. j - 1 do
                    Block.set a[0] j between (Complex.Conjugate(Block.get a[0] j between))
            for order in orders do
                record order i j

    /// Exchanges row k of a side with a later row j, which for the other side are columns.
    let swapRows (side: int) (j: int) =
        let own, other = a[side], opposite a side
        for column in 0..k do
            exchange own (k, column) own (j, column)
        for between in k + 1 .. j do
            exchange other (between, k) own (j, between)
        for row in j + 1 .. m - 1 do
            exchange other (row, k) other (row, j)
        for i in [ k; j ] do
            Block.set other i i (Block.get own i i)
        for column in 0 .. k - origin - 1 do
            exchange w[side] (k, column) w[side] (j, column)
        record orders[side] k j
        exchanges <- exchanges + 1

    /// Brings column j, from its diagonal down, up to date in W.
    let update (j: int) =
        for side in 0 .. a.Length - 1 do
            let own, into, other = a[side], w[side], w[last - side]
            let target = offsetOf into j (j - origin)
            Array.Copy(own.Data, offsetOf own j j, into.Data, target, (m - j) * own.Width)
            subtractProduct
                own
                (offsetOf own j start)
                (m - j, k - start)
                (other.Data, offsetOf other j (start - origin), other.Stride)
                (into.Data, target)
        if conjugates then
            let source, mirror, first = w[0].Data, w[1].Data, offsetOf w[0] j (j - origin)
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
            (offsetOf from (k + count) (k - origin))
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
        let pivot = Block.get w[0] k (k - origin)
        let isSafe = size pivot > 1e-290 && size pivot >= threshold * largestIn (k - origin) (k + 1)
        if isSafe then
            diagonal[k] <- Complex.Reciprocal pivot
            for side in 0 .. a.Length - 1 do
                store side k 1 diagonal[k] Complex.Zero
            k <- k + 1
        isSafe

    /// The candidate row from `first` on with the largest entry in a side's column k.
    let strongest (side: int) (first: int) =
        let mutable best = first
        for row in first + 1 .. candidates - 1 do
            if size (Block.get w[side] row (k - origin)) > size (Block.get w[side] best (k - origin)) then
                best <- row
        best

    /// Brings ever larger entries of the pivot's column and row to the diagonal, until one is safe or none is larger.
    let rec tryRook (remaining: int) =
        let largestOf (side: int) = size (Block.get w[side] (strongest side k) (k - origin))
        let side = if largestOf 0 >= largestOf 1 then 0 else 1
        let row = strongest side k
        if row = k || remaining = 0 then
            false
        else
            swapRows side row
            update k
            trySingle () || tryRook (remaining - 1)

    /// Pairs column k with the candidate that it is most strongly coupled to.
    let tryPair () =
        let c, partner = k - origin, strongest 0 (k + 1)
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

    /// Subtracts the pivots from `earliest` on from the lower triangle of a side's columns `first` to `stop - 1`, in strips.
    let subtractPivots (earliest: int) (first: int) (stop: int) (own: Block<float>) (other: Block<float>) =
        let depth = k - earliest
        if m - first <= Small && depth <= Width then
            for j in first .. stop - 1 do
                subtractProduct
                    own
                    (offsetOf own j earliest)
                    (m - j, depth)
                    (other.Data, offsetOf other j (earliest - origin), other.Stride)
                    (own.Data, offsetOf own j j)
        elif depth > 0 && first < stop then
            let left, right, single =
                Block.columns earliest depth own,
                Block.columns (earliest - origin) depth other,
                { engine with Threads = 1 }
            // A strip wastes the triangle above its diagonal.
            let strip = if m - first > 8 * Strip then Strip else Strip / 2
            let subtract (_: int) (index: int) =
                let top = first + index * strip
                let count = min strip (stop - top)
                Block.rows top (m - top) own
                |> Block.columns top count
                |> Dense.multiply
                    single
                    -1.0
                    (Form.Plain, Block.rows top (m - top) left)
                    (Form.Transposed, Block.rows top count right)
                    1.0
            Threads.each
                (if stop - first > 2 * Strip then engine.Threads else 1)
                ((stop - first + strip - 1) / strip)
                subtract

    let closePanel (endsRun: bool) =
        for side in 0 .. a.Length - 1 do
            subtractPivots start k candidates a[side] w[last - side]
            if endsRun then
                subtractPivots origin candidates m a[side] w[last - side]
        start <- k
        if endsRun then
            origin <- k

    member _.Run() : Pivots =
        // Columns that fail go behind `untried`, and get another turn as long as others succeed.
        let mutable untried, before = candidates, 0
        while k < untried do
            update k
            if not (trySingle () || (k + 1 < candidates && (if isGeneral then tryRook 100 else tryPair ()))) then
                untried <- untried - 1
                swap k untried
            if k - start >= (if m <= Small || candidates - start > 2 * Depth then Width else Narrow) then
                closePanel (k - origin >= Depth)
            if k >= untried && k > before then
                untried <- candidates
                before <- k
        closePanel true
        Array.iter release w
        {
            Count = k
            Orders = orders
            Exchanges = exchanges
            Diagonal = diagonal
            Coupling = coupling
        }

/// Eliminates as many of the first `candidates` columns as keep the entries of the factors below about 1/threshold.
let factor
    (engine: Engine)
    (threshold: float)
    (candidates: int)
    (sides: Block<float>[], conjugates: bool, isGeneral: bool)
    : Pivots =
    Factorizer(engine, threshold, sides, conjugates, isGeneral, candidates).Run()
