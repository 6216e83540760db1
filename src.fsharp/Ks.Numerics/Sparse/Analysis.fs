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

/// A pattern, in real form if its matrices are Hermitian, with the symbolic work done.
[<NoComparison; NoEquality>]
type internal Analysis = { Original: Pattern; Form: RealForm option; Structure: Symbolic }

module internal Analysis =
    /// Rejects a pattern whose factors cannot fit in memory, `copies` at a time.
    let create
        (threads: int)
        (uses: int, copies: int)
        (ordering: Ordering)
        (isHermitian: bool)
        (pattern: Pattern)
        : Analysis =
        let form = if isHermitian then Some(RealForm.create pattern) else None
        let symbolic = Ordering.analyse threads uses ordering (form |> Option.fold (fun _ real -> real.Doubled) pattern)
        let largest = float symbolic.LargestFront
        let bytes = 16.0 * float copies * (float (Array.last symbolic.Supernodes).StoredUpto + 3.0 * largest * largest)
        Memory.require (Subject "matrix") "Use a smaller problem, or another ordering." bytes (2.0 * largest * largest)
        { Original = pattern; Form = form; Structure = symbolic }

    /// Values on the original pattern as the factorization takes them.
    let expand (analysis: Analysis) (values: Block<float>) : Block<float> =
        analysis.Form |> Option.fold (fun own form -> RealForm.expand form own) values

    let contract (analysis: Analysis) (values: Block<float>) : Block<float> =
        analysis.Form |> Option.fold (fun own form -> RealForm.contract form own) values

    /// How many eigenvalues of the factored matrix stand for one of the original's.
    let multiplicity (analysis: Analysis) : int = if analysis.Form.IsSome then 2 else 1
