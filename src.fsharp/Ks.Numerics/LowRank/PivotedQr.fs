/// QR with the longest column first (Businger and Golub, Numer. Math. 7, 269), by modified Gram-Schmidt.
module internal Ks.Numerics.PivotedQr

/// Columns within this share of the longest are a tie, which the lowest index wins.
[<Literal>]
let private Tie = 1e-9

/// The columns in the order chosen and the rows of R, until `most` are found or none is above `threshold` times the first.
/// It overwrites the matrix.
let factor (engine: Engine) (threshold: float) (most: int) (matrix: Block<float>) : int[] * Block<float> =
    let limit, lengths, chosen = min most (min matrix.Rows matrix.Columns), Columns.norms matrix, ResizeArray<int>()
    let r, floor, direction =
        Block.zeros<float> matrix.IsComplex limit matrix.Columns,
        threshold * Array.max lengths,
        Block.zeros<float> matrix.IsComplex matrix.Rows 2
    while chosen.Count < limit && Array.max lengths > floor do
        let least, row = Array.max lengths * (1.0 - Tie), chosen.Count
        let pivot = lengths |> Array.findIndex (fun length -> length >= least)
        Vectors.combine (1.0 / lengths[pivot]) (matrix.Column pivot) 0.0 (direction.Column 0)
        // With i times the direction beside it, a complex projection is two real ones.
        for i in 0 .. (if matrix.IsComplex then matrix.Rows - 1 else -1) do
            Block.set direction i 1 (System.Numerics.Complex.ImaginaryOne * Block.get direction i 0)
        Threads.ranges engine.Threads matrix.Columns (fun _ first stop ->
            for j in first .. stop - 1 do
                if lengths[j] > 0.0 then
                    for part in 0 .. matrix.Width - 1 do
                        let along = Vectors.dot (direction.Column part) (matrix.Column j)
                        r.Data[j * r.Stride + row * r.Width + part] <- along
                        Vectors.combine -along (direction.Column part) 1.0 (matrix.Column j)
                    lengths[j] <- sqrt (Vectors.dot (matrix.Column j) (matrix.Column j)))
        lengths[pivot] <- 0.0
        chosen.Add pivot
    chosen.ToArray(), Block.rows 0 chosen.Count r
