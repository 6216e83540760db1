/// Cholesky's factorization with the largest pivot first, of a positive semidefinite matrix that is made column by column.
module internal Ks.Numerics.PivotedCholesky

/// Pivots that agree to this share are a tie, which the lowest index wins. So symmetry does not leave the choice to rounding.
[<Literal>]
let private Tie = 1e-9

/// The indices in the order chosen, until `most` are found or no pivot is above `floor`. `column` writes one to a block.
let pivots
    (engine: Engine)
    (isComplex: bool)
    (diagonal: float[])
    (column: int -> Block<float> -> unit)
    (floor: float)
    (most: int)
    : int[] =
    let left, chosen = Array.copy diagonal, ResizeArray<int>()
    let factor = Block.zeros<float> isComplex diagonal.Length (min most diagonal.Length)
    let mutable largest = Array.max left
    while chosen.Count < factor.Columns && largest > floor do
        let least = largest * (1.0 - Tie)
        let pivot, next, known =
            left |> Array.findIndex (fun value -> value >= least),
            Block.columns chosen.Count 1 factor,
            Block.columns 0 chosen.Count factor
        column pivot next
        Dense.multiply engine -1.0 (Form.Plain, known) (Form.Plain, Dense.adjoint (Block.rows pivot 1 known)) 1.0 next
        Vectors.scale (1.0 / sqrt left[pivot]) (next.Column 0)
        for i in 0 .. next.Height - 1 do
            left[i / next.Width] <- left[i / next.Width] - next.Data[next.Offset + i] * next.Data[next.Offset + i]
        left[pivot] <- 0.0
        chosen.Add pivot
        largest <- Array.max left
    chosen.ToArray()

/// The same for a matrix that is stored.
let ofMatrix (engine: Engine) (floor: float) (matrix: Block<float>) : int[] =
    let diagonal = Array.init matrix.Rows (fun i -> (Block.get matrix i i).Real)
    pivots engine matrix.IsComplex diagonal (fun j -> Block.copyInto (Block.columns j 1 matrix)) floor matrix.Rows
