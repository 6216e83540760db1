/// Tables 5.1 to 5.5 of Lin's thesis (Princeton, 2011): the inverse of -∇·a∇ + V on the periodic unit square, by peeling.
module Validation.PeelingTables

open System
open Ks
open Peers

let private operator (side: int) (a: int -> float) (v: int -> float) : SparseMatrix =
    let n, stiffness = side * side, Array.init (side * side) a
    SparseMatrix.symmetric
        n
        [
            for i in 0 .. n - 1 do
                i, i, v i
                for j in [ i - i % side + (i + 1) % side; (i + side) % n ] do
                    let link = 0.5 * (stiffness[i] + stiffness[j]) * float n
                    yield! [ i, i, link; j, j, link; i, j, -link ]
        ]

let private forms = [ "H¹", Peeling.withSeparateBases; "uniform H¹", Peeling.withUniformBases; "H²", id ]

/// The products are to be within a tenth of the thesis's, and the error within the worst of its Table 5.3.
let private check (title: string) (side: int, level: int, products: int) (matrix: SparseMatrix) (name: string, form) =
    let inverse = PeeledInverse.compute (Peeling.defaults |> Peeling.withLevels level |> form) ignore matrix
    let found, error, order = inverse.Matrix, inverse.Error, side * side
    let ranks, megabytes =
        String.Join(", ", [ for rank in found.Ranks -> $"%.1f{rank}" ]),
        8.0 * float found.StoredNumbers / float order / 1048576.0
    Programs.check
        $"{title}, N = {side}, L = {level}, {name}: {found.Products} products ({products}), error %.1e{error}, ranks {ranks}, %.4f{megabytes} MB per point"
        (float found.Products <= 1.1 * float products && error <= 4.2e-7)

let private poisson (side: int, level: int, products: int) =
    let random = Random 1
    List.map
        (check "V = 1 + U" (side, level, products) (operator side (fun _ -> 1.0) (fun _ -> 1.0 + random.NextDouble())))
        forms

let small () =
    [
        yield! List.collect poisson [ 64, 4, 3376; 128, 4, 4116 ]
        for strength in [ 1e-3; 1e-6 ] do
            let random = Random 2
            let matrix = operator 64 (fun _ -> 1.0 + random.NextDouble()) (fun _ -> strength * random.NextDouble())
            check $"a = 1 + U, V = {strength} U" (64, 4, 4420) matrix (List.last forms)
    ]
    |> List.forall id

let large () = poisson (256, 5, 5407) |> List.forall id
