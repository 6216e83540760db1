/// Dense kernels that need no native library.
module internal Ks.Numerics.ManagedKernels

open System.Numerics
open MathNet.Numerics.LinearAlgebra

let private store (block: Block<float>) (entry: int -> int -> Complex) : unit =
    Block.copyInto (Block.init block.IsComplex block.Rows block.Columns entry) block

let private realMatrix (a: Block<float>) : Matrix<float> =
    Matrix<float>.Build.Dense(a.Rows, a.Columns, fun i j -> (Block.get a i j).Real)

let private complexMatrix (a: Block<float>) : Matrix<Complex> =
    Matrix<Complex>.Build.Dense(a.Rows, a.Columns, fun i j -> Block.get a i j)

let private diagonalize (a: Block<float>) : float[] =
    Block.mirrorUpper a
    let values =
        if a.IsComplex then
            let result = (complexMatrix a).Evd Symmetricity.Hermitian
            store a (fun i j -> result.EigenVectors.At(i, j))
            result.EigenValues
        else
            let result = (realMatrix a).Evd Symmetricity.Symmetric
            store a (fun i j -> Complex(result.EigenVectors.At(i, j), 0.0))
            result.EigenValues
    Array.init a.Rows (fun i -> values[i].Real)

/// Forward substitution with Uᴴ or Uᵀ on the first `count` rows of column `j` of B.
let private solveLower (conjugate: bool) (u: Block<float>) (count: int) (b: Block<float>) (j: int) : unit =
    let inline entry (row: int) (column: int) =
        if conjugate then Complex.Conjugate(Block.get u row column) else Block.get u row column
    for i in 0 .. count - 1 do
        let mutable rest = Block.get b i j
        if u.IsComplex then
            for p in 0 .. i - 1 do
                rest <- rest - entry p i * Block.get b p j
        else
            rest <- rest - Vectors.dot (u.Column(i).Slice(0, i)) (b.Column j)
        Block.set b i j (rest / entry i i)

/// Back substitution on column `j` of B.
let private solveUpper (u: Block<float>) (b: Block<float>) (j: int) : unit =
    for i in u.Rows - 1 .. -1 .. 0 do
        let x = Block.get b i j / Block.get u i i
        Block.set b i j x
        if u.IsComplex then
            for p in 0 .. i - 1 do
                Block.set b p j (Block.get b p j - Block.get u p i * x)
        else
            Vectors.combine -x.Real (u.Column i) 1.0 (b.Column(j).Slice(0, i))

/// Column by column, so that an indefinite matrix is an answer and not an exception as in Math.NET.
let private cholesky (a: Block<float>) : bool =
    let factorColumn (j: int) =
        solveLower true a j a j
        let above = a.Column(j).Slice(0, j * a.Width)
        let pivot = (Block.get a j j).Real - Vectors.dot above above
        Block.set a j j (Complex(sqrt pivot, 0.0))
        pivot > 0.0
    Seq.forall factorColumn (seq { 0 .. a.Columns - 1 })

let kernels: IKernels =
    { new IKernels with
        member _.Name = "managed"
        member _.Multiply(alpha, formA, a, formB, b, beta, c) =
            ManagedProduct.multiply alpha (formA, a) (formB, b) beta c
        member _.Diagonalize a = diagonalize a
        member _.Cholesky a = cholesky a
        member _.SolveUpper(form, u, b) =
            for j in 0 .. b.Columns - 1 do
                if form.IsPlain then solveUpper u b j else solveLower form.IsAdjoint u u.Rows b j
    }
