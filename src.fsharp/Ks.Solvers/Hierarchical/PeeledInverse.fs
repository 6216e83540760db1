namespace Ks

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics
open Ks.Solvers

/// The inverse of a sparse matrix in hierarchical form.
[<NoComparison; ReferenceEquality>]
type PeeledInverse =
    internal
        {
            Found: HierarchicalMatrix
            Asked: PeelingOptions
            Missed: float
            WallSeconds: float
        }

    /// The inverse.
    member this.Matrix: HierarchicalMatrix = this.Found

    /// Its error in the 2-norm, relative to the exact inverse.
    member this.Error: float = this.Missed

/// Peeling of an inverse, whose products are solves with a sparse factorization.
[<RequireQualifiedAccess>]
module PeeledInverse =
    /// Two real columns go as one complex one.
    let private onColumns (solve: Complex[] -> Complex[]) (threads: int) (x: Matrix<float>) : Matrix<float> =
        let columns = x.ToColumnArrays()
        let pair (k: int) =
            let both =
                solve (
                    Array.map2
                        (fun re im -> Complex(re, im))
                        columns[2 * k]
                        columns[min (2 * k + 1) (columns.Length - 1)]
                )
            [| both |> Array.map _.Real; both |> Array.map _.Imaginary |]
        Threads.init threads ((columns.Length + 1) / 2) pair
        |> Array.concat
        |> Array.take columns.Length
        |> CreateMatrix.DenseOfColumnArrays

    let private normOf (order: int) (multiply: Matrix<float> -> Matrix<float>) : float =
        let apply (x: float[]) = (multiply (CreateMatrix.Dense(order, 1, x))).ToColumnMajorArray()
        let low, high = Lanczos.extremes 25 (Lanczos.coefficients apply id (Lanczos.start order order))
        max -low high

    /// For a real symmetric matrix on a periodic square grid, numbered as in `Peeling.build`. `observe` is told the products so far.
    let compute (options: PeelingOptions) (observe: int -> unit) (matrix: SparseMatrix) : PeeledInverse =
        let order, side = matrix.Order, int (round (sqrt (float matrix.Order)))
        SparseMatrix.requireSymmetry (Subject "matrix") "Give a real symmetric one." matrix
        if matrix.Values.IsComplex then
            Input.reject
                (Subject "matrix")
                "Peeling needs a real matrix, and this one is complex."
                "Give a real symmetric one."
        if side * side <> order then
            Input.reject
                (Subject "matrix")
                $"The {order} rows are not the points of a square grid."
                "Give side × side rows."
        let peel () =
            let solve, products = lazy (SelectedInversion.solver SelectedInversion.defaults Complex.Zero matrix), ref 0
            let threads = (Engines.create None).Threads
            let exact (x: Matrix<float>) = onColumns solve.Value threads x
            let found =
                Peeling.build options side (fun x ->
                    let image = exact x
                    products.Value <- products.Value + x.ColumnCount
                    observe products.Value
                    image)
            found, normOf order (fun x -> found.Apply x - exact x) / normOf order exact
        let (found, error), seconds = Timing.measure peel
        { Found = found; Asked = options; Missed = error; WallSeconds = seconds }
