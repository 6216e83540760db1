namespace Ks

open System.Threading
open Ks.Numerics

/// How a sparse matrix is factored. Start from `SelectedInversion.defaults`.
[<NoComparison>]
type SparseOptions =
    internal
        {
            RowOrder: Ordering
            ThreadCount: int option
            Cancel: CancellationToken
            /// Pairs of rows and columns to select besides those of the pattern.
            ExtraEntries: (int * int)[]
        }

/// A pattern with the symbolic work done. Complex Hermitian matrices on it are not symmetric, and so have two sides.
[<NoComparison; NoEquality>]
type internal Analysis = { IsHermitian: bool; Structure: Symbolic }

module internal Analysis =
    /// Rejects a pattern whose factors cannot fit in memory, `copies` at a time.
    let create
        (threads: int)
        (uses: int, copies: int)
        (ordering: Ordering)
        (isHermitian: bool)
        (pattern: Pattern)
        : Analysis =
        let symbolic = Ordering.analyse threads uses ordering pattern
        let largest, sides = float symbolic.LargestFront, (if isHermitian then 2.0 else 1.0)
        let bytes =
            16.0
            * sides
            * float copies
            * (float (Array.last symbolic.Supernodes).StoredUpto + 3.0 * largest * largest)
        Memory.require (Subject "matrix") "Use a smaller problem, or another ordering." bytes (2.0 * largest * largest)
        { IsHermitian = isHermitian; Structure = symbolic }

    /// The values of a lower triangle as the factorization takes them.
    let expand (analysis: Analysis) (values: Block<float>) : Block<float> =
        if analysis.IsHermitian then
            Block.init true values.Rows 2 (fun entry side ->
                if side = 0 then
                    Block.get values entry 0
                else
                    System.Numerics.Complex.Conjugate(Block.get values entry 0))
        else
            values
