/// A P S - S P A for Hermitian matrices on one pattern, at the entries of that pattern.
module internal Ks.Numerics.Commutator

open System.Numerics

/// Calls `add row value` for each nonzero entry in a column of the whole matrix.
let private columnsOf (pattern: Pattern) : Block<float> -> int -> (int -> Complex -> unit) -> unit =
    let columns = Pattern.columns pattern
    let starts, byRow = Pattern.bucket pattern.Order pattern.Rows.Length (Array.get pattern.Rows)
    fun values column add ->
        for entry in pattern.Starts[column] .. pattern.Starts[column + 1] - 1 do
            if Block.get values entry 0 <> Complex.Zero then
                add pattern.Rows[entry] (Block.get values entry 0)
        for i in starts[column] .. starts[column + 1] - 1 do
            if columns[byRow[i]] <> column && Block.get values byRow[i] 0 <> Complex.Zero then
                add columns[byRow[i]] (Complex.Conjugate(Block.get values byRow[i] 0))

/// The real and imaginary parts of the entries of the lower triangle.
let onPattern (threads: int) (pattern: Pattern) (a: Block<float>) (p: Block<float>) (s: Block<float>) : float[] =
    let result, visit = Block.zeros<float> true pattern.Rows.Length 1, columnsOf pattern
    Threads.ranges threads pattern.Order (fun _ first stop ->
        let middle, touched = Array.zeroCreate<Complex> pattern.Order, ResizeArray<int>()
        // Adds sign · (L P R)_ij over column j. Row i of L is the conjugate of its column i.
        let addProduct (sign: float) (left: Block<float>) (right: Block<float>) (j: int) =
            visit right j (fun k factor ->
                visit p k (fun row value ->
                    if middle[row] = Complex.Zero then
                        touched.Add row
                    middle[row] <- middle[row] + value * factor))
            for entry in pattern.Starts[j] .. pattern.Starts[j + 1] - 1 do
                visit left pattern.Rows[entry] (fun k value ->
                    Block.set result entry 0 (Block.get result entry 0 + sign * Complex.Conjugate value * middle[k]))
            for row in touched do
                middle[row] <- Complex.Zero
            touched.Clear()
        for j in first .. stop - 1 do
            addProduct 1.0 a s j
            addProduct -1.0 s a j)
    result.Data
