namespace Ks

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// A square matrix that is known by its action on complex vectors.
[<Sealed>]
type LinearOperator internal (size: int, action: Block<float> -> Block<float>, sparse: SparseMatrix option) =
    /// The number of rows.
    member _.Size: int = size

    /// Its entries on the basis's pattern, where the basis has one.
    member _.Sparse: SparseMatrix option = sparse

    member internal _.Act(vectors: Block<float>) : Block<float> = action vectors

    /// The product with each column. Several columns at once cost less than one after another.
    member _.Apply(vectors: Matrix<Complex>) : Matrix<Complex> =
        if vectors.RowCount <> size then
            Input.reject
                (Subject "vectors")
                $"The vectors have {vectors.RowCount} rows, and the operator has {size}."
                "Make the two agree."
        if vectors.ColumnCount = 0 then
            vectors.Clone()
        else
            Interchange.toMatrix (action (Interchange.ofMatrix vectors))

    /// The product with one vector.
    member this.Apply
        (vector: MathNet.Numerics.LinearAlgebra.Vector<Complex>)
        : MathNet.Numerics.LinearAlgebra.Vector<Complex> =
        this.Apply(vector.ToColumnMatrix()).Column 0

    /// The whole matrix, from the product with the identity.
    member _.ToMatrix() : Matrix<Complex> =
        let numbers = 2.0 * float size * float size
        Memory.require (Subject "matrix") "Apply the operator to vectors instead." (64.0 * numbers) (2.0 * numbers)
        Interchange.toMatrix (action (Block.identity true size))

    /// The product with each column.
    static member (*)(operator: LinearOperator, vectors: Matrix<Complex>) : Matrix<Complex> = operator.Apply vectors

    /// The product with one vector.
    static member (*)
        (operator: LinearOperator, vector: MathNet.Numerics.LinearAlgebra.Vector<Complex>)
        : MathNet.Numerics.LinearAlgebra.Vector<Complex> =
        operator.Apply vector

    override _.ToString() : string =
        match sparse with
        | Some matrix -> string matrix
        | None -> $"operator of size {size}"

/// Makes operators.
[<RequireQualifiedAccess>]
module LinearOperator =
    /// Your own operator, from its product with the columns of a matrix.
    let create (name: string) (size: int) (apply: Matrix<Complex> -> Matrix<Complex>) : LinearOperator =
        Input.requirePositive (Subject "size") "size of the operator" (float size)
        let code = UserCode(Subject "operator", "operator", name)
        let action (vectors: Block<float>) =
            code.Call(fun () -> apply (Interchange.toMatrix vectors))
            |> Interchange.ofUser code "product" (size, vectors.Columns)
        LinearOperator(size, action, None)

    /// The stored entries of a sparse matrix.
    let ofSparse (matrix: SparseMatrix) : LinearOperator =
        LinearOperator(matrix.Order, SparseMatrix.times matrix, Some matrix)

    let internal identity (size: int) : LinearOperator = LinearOperator(size, Block.copy, None)

    /// A map of blocks like these. Real ones are functions on half a sphere of frequencies.
    let internal ofAction (like: Block<'T>) (action: Block<float> -> Block<float>) : LinearOperator =
        LinearOperator(WholeSphere.size like, (if like.IsComplex then action else WholeSphere.complexify action), None)
