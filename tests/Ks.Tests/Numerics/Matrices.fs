/// Random sparse matrices, and their dense forms.
module internal Tests.Matrices

open System
open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks

/// The pairs below the diagonal of a diagonal, dense, scattered, disconnected, star-shaped or grid pattern.
let randomPairs (random: Random) (n: int) =
    let all =
        [
            for i in 0 .. n - 1 do
                for j in 0 .. i - 1 -> i, j
        ]
    let width, parts, share = 1 + int (sqrt (float n)), random.Next(2, 5), between random 1.0 5.0 / float n
    match random.Next 8 with
    | 0 -> []
    | 1 -> all
    | 2
    | 3 -> all |> List.filter (fun _ -> random.NextDouble() < share)
    | 4 -> all |> List.filter (fun (i, j) -> i % parts = j % parts && random.NextDouble() < 3.0 * share)
    | 5 -> all |> List.filter (fun (i, j) -> j = 0 || i = j + 1)
    | _ -> all |> List.filter (fun (i, j) -> (i = j + 1 && i % width <> 0) || i = j + width)

/// A real symmetric or Hermitian matrix on such a pattern, with this diagonal.
let randomHermitian (random: Random) isComplex (n: int) (diagonal: int -> float) =
    let value () =
        Complex(between random -1.0 1.0, (if isComplex then between random -1.0 1.0 else 0.0))
    SparseMatrix.hermitian
        n
        ([ for i, j in randomPairs random n -> i, j, value () ]
         @ [ for i in 0 .. n - 1 -> i, i, Complex(diagonal i, 0.0) ])

/// A positive definite matrix on a pattern of its own.
let randomOverlap (random: Random) isComplex (n: int) =
    let coupling = randomHermitian random isComplex n (fun _ -> 0.0)
    let scale = 0.8 / max 1.0 (coupling.ToMatrix().InfinityNorm())
    SparseMatrix.hermitian
        n
        [ for i, j, value in coupling.Entries -> i, j, (if i = j then Complex.One else scale * value) ]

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
