namespace Ks.Numerics

open System

/// The Euclidean inner product of columns whose rows may be spread over ranks. Every rank then makes the same calls, and gets
/// the whole sums.
[<RequireQualifiedAccess; NoComparison; NoEquality>]
type internal InnerProduct =
    | Local
    /// This rank's rows start at `firstRow`, among `dimension` in all.
    | Distributed of ranks: IRanks * firstRow: int * dimension: int

module internal InnerProduct =
    /// This rank holds all the rows.
    let local: InnerProduct = InnerProduct.Local

    /// Each rank holds its number of `rows`, which may be zero. All of them must call this.
    let overRanks (ranks: IRanks) (rows: int) : InnerProduct =
        if ranks.Count = 1 then
            local
        else
            let counts = Ranks.all ranks rows
            InnerProduct.Distributed(ranks, Array.sum (Array.take ranks.Rank counts), Array.sum counts)

    /// The number of rows on all ranks together.
    let dimension (inner: InnerProduct) (block: Block<'T>) : int =
        match inner with
        | InnerProduct.Local -> block.Rows
        | InnerProduct.Distributed(dimension = rows) -> rows

    /// The number of rows on the ranks before this one.
    let firstRow (inner: InnerProduct) : int =
        match inner with
        | InnerProduct.Local -> 0
        | InnerProduct.Distributed(firstRow = row) -> row

    let private summed (inner: InnerProduct) (sums: float[]) : float[] =
        match inner with
        | InnerProduct.Local -> ()
        | InnerProduct.Distributed(ranks = ranks) -> ranks.Sum sums
        sums

    /// Replaces sums over this rank's rows with those over all rows.
    let private complete (inner: InnerProduct) (sums: Block<'T>) : unit =
        if inner.IsDistributed && sums.Rows > 0 && sums.Columns > 0 then
            let packed = Block.convert<'T, float> sums
            Block.copyInto { packed with Data = summed inner packed.Data } sums

    /// target ← Aᴴ B
    let multiply (engine: Engine) (inner: InnerProduct) (a: Block<'T>) (b: Block<'T>) (target: Block<'T>) : unit =
        Dense.multiply engine 1.0 (Form.Adjoint, a) (Form.Plain, b) 0.0 target
        complete inner target

    /// Aᴴ B as a new block.
    let product (engine: Engine) (inner: InnerProduct) (a: Block<'T>) (b: Block<'T>) : Block<'T> =
        let result = Block.zeros<'T> a.IsComplex a.Columns b.Columns
        multiply engine inner a b result
        result

    /// Aᴴ B in double precision.
    let gram (engine: Engine) (inner: InnerProduct) (a: Block<'T>) (b: Block<'T>) : Block<float> =
        Block.inPrecision<'T, float>(product engine inner a b)

    /// Σ x·y
    let dot (inner: InnerProduct) (x: float[]) (y: float[]) : float = (summed inner [| Vectors.inner x y |])[0]

    let norms (inner: InnerProduct) (block: Block<'T>) : float[] =
        Array.init block.Columns (fun j -> Vectors.dot (block.Column j) (block.Column j))
        |> summed inner
        |> Array.map Math.Sqrt

    /// Scales each column to length one. Columns of zeros stay.
    let normalize (inner: InnerProduct) (block: Block<'T>) : unit =
        for j, norm in Array.indexed (norms inner block) do
            if norm > 0.0 then
                Vectors.scale (1.0 / norm) (block.Column j)
