namespace Ks.Solvers

open System
open System.Runtime.CompilerServices
open System.Runtime.Intrinsics
open System.Threading
open Ks

/// Arithmetic on tile matrices that drops the tiles below a threshold. `Spend` is told the tile products of each product.
[<NoComparison; NoEquality>]
type internal Algebra = { Workers: int; Budget: MemoryBudget; Cut: float; Spend: float -> unit }

module internal Algebra =
    let inline private fma (a: Vector256<float>) (b: Vector256<float>) (c: Vector256<float>) : Vector256<float> =
        Vector256.MultiplyAddEstimate(a, b, c)

    /// Four rows of C ← C + A B for one tile, which fill half of the vector registers.
    let private halfProduct (a: byref<float>) (b: byref<float>) (c: byref<float>) : unit =
        let mutable c0, c1 = Vector256.LoadUnsafe(&c, 0un), Vector256.LoadUnsafe(&c, 4un)
        let mutable c2, c3 = Vector256.LoadUnsafe(&c, 8un), Vector256.LoadUnsafe(&c, 12un)
        let mutable c4, c5 = Vector256.LoadUnsafe(&c, 16un), Vector256.LoadUnsafe(&c, 20un)
        let mutable c6, c7 = Vector256.LoadUnsafe(&c, 24un), Vector256.LoadUnsafe(&c, 28un)
        for k in 0..7 do
            let left = Vector256.LoadUnsafe(&b, unativeint (8 * k))
            let right = Vector256.LoadUnsafe(&b, unativeint (8 * k + 4))
            let first = Vector256.Create(Unsafe.Add(&a, k))
            c0 <- fma first left c0
            c1 <- fma first right c1
            let second = Vector256.Create(Unsafe.Add(&a, k + 8))
            c2 <- fma second left c2
            c3 <- fma second right c3
            let third = Vector256.Create(Unsafe.Add(&a, k + 16))
            c4 <- fma third left c4
            c5 <- fma third right c5
            let fourth = Vector256.Create(Unsafe.Add(&a, k + 24))
            c6 <- fma fourth left c6
            c7 <- fma fourth right c7
        Vector256.StoreUnsafe(c0, &c, 0un)
        Vector256.StoreUnsafe(c1, &c, 4un)
        Vector256.StoreUnsafe(c2, &c, 8un)
        Vector256.StoreUnsafe(c3, &c, 12un)
        Vector256.StoreUnsafe(c4, &c, 16un)
        Vector256.StoreUnsafe(c5, &c, 20un)
        Vector256.StoreUnsafe(c6, &c, 24un)
        Vector256.StoreUnsafe(c7, &c, 28un)

    /// Adds a row of A times B to a sum, from column `first` on, and counts the tile products. Pairs of tiles whose norms
    /// multiply to less than `floor` are passed over.
    let private addProducts (floor: float) (first: int) (row: TileRow) (b: TileMatrix) (sum: RowSum) : int =
        let mutable count = 0
        for tile in 0 .. row.Places.Length - 1 do
            let other, least = b.Strips[row.Places[tile]], floor / row.Norms[tile]
            let mutable k = other.Places.Length - 1
            while k >= 0 && other.Places[k] >= first do
                if other.Norms[k] > least then
                    let at = sum.Open other.Places[k]
                    let sums = sum.Sums
                    halfProduct &row.Numbers[64 * tile] &other.Numbers[64 * k] &sums[at]
                    halfProduct &row.Numbers[64 * tile + 32] &other.Numbers[64 * k] &sums[at + 32]
                    count <- count + 1
                k <- k - 1
        count

    /// Σ c A over matrices of one shape. Nothing is dropped.
    let combine (algebra: Algebra) (terms: (float * TileMatrix) list) : TileMatrix =
        let shape = snd terms.Head
        TileMatrix.build algebra.Workers (shape.Strips.Length, shape.Across) Double.Epsilon (fun sum row ->
            for factor, matrix in terms do
                TileMatrix.addRow factor matrix.Strips[row] sum)

    let transpose (algebra: Algebra) (matrix: TileMatrix) : TileMatrix = TileMatrix.transpose algebra.Workers matrix

    /// A solver holds about this many matrices at once.
    [<Literal>]
    let private Copies = 10.0

    let private product (algebra: Algebra) (isUpper: bool) (a: TileMatrix) (b: TileMatrix) : TileMatrix =
        if a.Across <> b.Strips.Length then
            invalidArg (nameof b) $"A row of {a.Across} tiles does not fit a column of {b.Strips.Length}."
        let work = ref 0L
        let result =
            TileMatrix.build algebra.Workers (a.Strips.Length, b.Across) algebra.Cut (fun sum row ->
                let count = addProducts (0.05 * algebra.Cut) (if isUpper then row else 0) a.Strips[row] b sum
                Interlocked.Add(&work.contents, int64 count) |> ignore
                if isUpper && sum.Has row then
                    let at = sum.Open row
                    Numerics.Vectors.scale 0.5 (Span(sum.Sums, at, 64)))
        algebra.Spend(float work.Value)
        let bytes = Copies * (if isUpper then 1024.0 else 512.0) * float (TileMatrix.tileCount result)
        if bytes > 1e8 then
            Memory.require
                Keys.Solver.kind
                "The matrices fill in, as those of a cold metal do. Use the solver pexsi."
                bytes
                0.0
        result

    /// A B
    let multiply (algebra: Algebra) (a: TileMatrix) (b: TileMatrix) : TileMatrix = product algebra false a b

    /// A B, where that is known to be symmetric: half the work, and the result is exactly symmetric.
    let symmetric (algebra: Algebra) (a: TileMatrix) (b: TileMatrix) : TileMatrix =
        let half = product algebra true a b
        combine algebra [ 1.0, half; 1.0, transpose algebra half ]

    /// Zᵀ A Z for a symmetric A.
    let congruent (algebra: Algebra) (z: TileMatrix) (a: TileMatrix) : TileMatrix =
        symmetric algebra (transpose algebra z) (multiply algebra a z)
