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

/// A pattern with the symbolic work done. Complex Hermitian and general matrices on it have two sides.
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

    /// The same for the matrices of a pencil, of any kind.
    let ofMatrices (threads: int) (uses: int) (ordering: Ordering) (h: SparseMatrix, s: SparseMatrix) : Analysis =
        if h.IsGeneral || s.IsGeneral then
            let analysis = create threads (uses, 2) ordering false h.Pattern
            { analysis with Structure = { analysis.Structure with IsGeneral = true } }
        else
            create threads (uses, 1) ordering (h.Conjugates || s.Conjugates) h.Pattern

    let private bothSides (isComplex: bool) (matrix: SparseMatrix) : Block<float> =
        Block.init isComplex matrix.Values.Rows 2 (fun entry side ->
            if side = 0 then Block.get matrix.Values entry 0 else matrix.Mirror entry)

    /// The values of a lower triangle as the factorization takes them.
    let expand (analysis: Analysis) (values: Block<float>) : Block<float> =
        if analysis.IsHermitian then
            bothSides true (SparseMatrix.onPattern analysis.Structure.Pattern values)
        else
            values

    /// The same for a matrix of any kind.
    let valuesOf (analysis: Analysis) (matrix: SparseMatrix) : Block<float> =
        if analysis.Structure.IsGeneral && not matrix.IsGeneral then
            bothSides matrix.IsComplex matrix
        else
            expand analysis matrix.Values
