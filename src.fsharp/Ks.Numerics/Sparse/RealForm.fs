namespace Ks.Numerics

open System.Numerics

/// A Hermitian X + iY acts on (re, im) pairs as the real symmetric matrix with 2×2 blocks [X -Y; Y X]. That has the same
/// eigenvalues, each twice, and sums, products and inverses carry over.
[<NoComparison; NoEquality>]
type internal RealForm =
    {
        Doubled: Pattern
        /// For each original entry, the four of its block by columns. On the diagonal the middle two are one.
        Places: int[]
    }

module internal RealForm =
    let create (pattern: Pattern) : RealForm =
        let columns, count = Pattern.columns pattern, 4 * pattern.Rows.Length
        let rows = Array.init count (fun i -> 2 * pattern.Rows[i / 4] + i % 2)
        let doubled, places =
            Pattern.ofPairs (2 * pattern.Order) rows (Array.init count (fun i -> 2 * columns[i / 4] + i / 2 % 2))
        { Doubled = doubled; Places = places }

    /// The real form of a Hermitian matrix's values.
    let expand (form: RealForm) (values: Block<float>) : Block<float> =
        let result, places = Block.zeros false form.Doubled.Rows.Length 1, form.Places
        for entry in 0 .. values.Rows - 1 do
            let z = Block.get values entry 0
            result.Data[places[4 * entry]] <- z.Real
            result.Data[places[4 * entry + 1]] <- z.Imaginary
            result.Data[places[4 * entry + 2]] <- -z.Imaginary
            result.Data[places[4 * entry + 3]] <- z.Real
        result

    /// The lower triangle X + iY back from a real form, in which X and Y may have become complex.
    let contract (form: RealForm) (values: Block<float>) : Block<float> =
        Block.init true (form.Places.Length / 4) 1 (fun entry _ ->
            let at (corner: int) = Block.get values form.Places[4 * entry + corner] 0
            0.5 * (at 0 + at 3 + Complex.ImaginaryOne * (at 1 - at 2)))
