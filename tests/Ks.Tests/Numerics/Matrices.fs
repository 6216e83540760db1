/// Sparse matrices and their dense forms.
module internal Tests.Matrices

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks

let dense (matrix: SparseMatrix) = CreateMatrix.DenseOfMatrix(matrix.ToMatrix())

/// The Dirichlet Laplacian on a square grid.
let laplacian (side: int) =
    SparseMatrix.symmetric
        (side * side)
        [
            for i in 0 .. side * side - 1 do
                i, i, 4.0
                if i % side > 0 then
                    i, i - 1, -1.0
                if i >= side then
                    i, i - side, -1.0
        ]

/// Checks the stored entries of a sparse matrix against a function of row and column.
let matches tolerance what (expected: int -> int -> Complex) (actual: SparseMatrix) =
    for i, j, value in actual.Entries do
        near tolerance what 0.0 (value - expected i j).Magnitude
