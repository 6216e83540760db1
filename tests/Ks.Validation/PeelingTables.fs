/// Tables 5.1 to 5.5 of Lin's thesis (Princeton, 2011): the inverse of -∇·a∇ + V on the periodic unit square, by peeling.
module Validation.PeelingTables

open System
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Numerics
open Ks.Solvers
open Peers

/// The inverse by a sparse factorization, on all the columns of a matrix at once.
let private inverseOf (side: int) (a: int -> float) (v: int -> float) : Matrix<float> -> Matrix<float> =
    let n, stiffness, engines = side * side, Array.init (side * side) a, Engines.create None
    let matrix =
        SparseMatrix.symmetric
            n
            [
                for i in 0 .. n - 1 do
                    i, i, v i
                    for j in [ i - i % side + (i + 1) % side; (i + side) % n ] do
                        let link = 0.5 * (stiffness[i] + stiffness[j]) * float n
                        yield! [ i, i, link; j, j, link; i, j, -link ]
            ]
    let symbolic = Ordering.analyse engines.Threads 1000 Ordering.nestedDissection matrix.Pattern
    let factor =
        engines.Run(fun engine ->
            Multifrontal.factor engine Threading.CancellationToken.None Inversion.Lenient symbolic matrix.Values)
    fun x ->
        let columns = x.ToColumnArrays()
        // Two real columns go as one complex one.
        let pair (k: int) =
            let both =
                Multifrontal.solve
                    factor
                    (Array.map2
                        (fun re im -> Numerics.Complex(re, im))
                        columns[2 * k]
                        columns[min (2 * k + 1) (columns.Length - 1)])
            [| Array.map (fun (z: Numerics.Complex) -> z.Real) both; both |> Array.map _.Imaginary |]
        Threads.init engines.Threads ((columns.Length + 1) / 2) pair
        |> Array.concat
        |> Array.take columns.Length
        |> CreateMatrix.DenseOfColumnArrays

let private normOf (order: int) (multiply: Matrix<float> -> Matrix<float>) =
    let apply (x: float[]) = (multiply (CreateMatrix.Dense(order, 1, x))).ToColumnMajorArray()
    let low, high = Lanczos.extremes 25 (Lanczos.coefficients apply id (Lanczos.start order order))
    max -low high

let private forms = [ "H¹", Peeling.withSeparateBases; "uniform H¹", Peeling.withUniformBases; "H²", id ]

/// The products are to be within a tenth of the thesis's, and the error within the worst of its Table 5.3.
let private check
    (title: string)
    (side: int, level: int, products: int)
    (multiply: Matrix<float> -> Matrix<float>)
    (name: string, form)
    =
    let found, order = Peeling.build (Peeling.defaults |> Peeling.withLevels level |> form) side multiply, side * side
    let error = normOf order (fun x -> found.Apply x - multiply x) / normOf order multiply
    let ranks, megabytes =
        String.Join(", ", [ for rank in found.Ranks -> $"%.1f{rank}" ]),
        8.0 * float found.StoredNumbers / float order / 1048576.0
    Programs.check
        $"{title}, N = {side}, L = {level}, {name}: {found.Products} products ({products}), error %.1e{error}, ranks {ranks}, %.4f{megabytes} MB per point"
        (float found.Products <= 1.1 * float products && error <= 4.2e-7)

let private poisson (side: int, level: int, products: int) =
    let random = Random 1
    List.map
        (check "V = 1 + U" (side, level, products) (inverseOf side (fun _ -> 1.0) (fun _ -> 1.0 + random.NextDouble())))
        forms

let small () =
    [
        yield! List.collect poisson [ 64, 4, 3376; 128, 4, 4116 ]
        for strength in [ 1e-3; 1e-6 ] do
            let random = Random 2
            let multiply = inverseOf 64 (fun _ -> 1.0 + random.NextDouble()) (fun _ -> strength * random.NextDouble())
            check $"a = 1 + U, V = {strength} U" (64, 4, 4420) multiply (List.last forms)
    ]
    |> List.forall id

let large () = poisson (256, 5, 5407) |> List.forall id
