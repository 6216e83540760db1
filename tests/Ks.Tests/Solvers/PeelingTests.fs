module internal Tests.PeelingTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Numerics
open Ks.Solvers

let private forms = [ "H¹", Peeling.withSeparateBases; "uniform H¹", Peeling.withUniformBases; "H²", id ]

/// A diagonal plus a term of rank 2: in every form, the distant blocks have exactly that rank.
let private lowRank (random: Random) (order: int) =
    let u, d =
        CreateMatrix.Dense(order, 2, fun _ _ -> between random -1.0 1.0),
        Array.init order (fun _ -> random.NextDouble())
    fun (x: Matrix<float>) ->
        x.MapIndexed(fun i _ value -> d[i] * value) + u * u.TransposeThisAndMultiply x / float order

let tests =
    testList
        "peeling"
        [
            test "the interaction lists and the neighbours tile the matrix once" {
                let covered = Array2D.zeroCreate<int> 1024 1024
                for level, partners, size in
                    [
                        3, Quadtree.interactions, 55
                        4, Quadtree.interactions, 27
                        5, Quadtree.interactions, 27
                        5, Quadtree.neighbours, 9
                    ] do
                    let leaves = Quadtree.count (5 - level)
                    for box in 0 .. Quadtree.count level - 1 do
                        Expect.hasLength (partners level box) size "partners"
                        for other in partners level box do
                            for n in 0 .. leaves * leaves - 1 do
                                let i, j = box * leaves + n / leaves, other * leaves + n % leaves
                                covered[i, j] <- covered[i, j] + 1
                Expect.isTrue (Seq.cast<int> covered |> Seq.forall ((=) 1)) "once"
            }
            for name, form in forms do
                forSeeds 1 $"a matrix of exact low rank is recovered to rounding in the {name} form" (fun random ->
                    let multiply, x =
                        lowRank random 1024, CreateMatrix.Dense(1024, 2, fun _ _ -> between random -1.0 1.0)
                    let found = Peeling.build (Peeling.defaults |> form |> Peeling.withLevels 4) 32 multiply
                    near 1e-11 "product" 0.0 ((found.Apply x - multiply x).FrobeniusNorm())
                    allNear 0.0 "ranks" [ 2.0; 2.0 ] found.Ranks)
            test "a full matrix is met to the accuracy, on a side that is no power of 2" {
                let half = randomBlock (Random 1) false 576 576
                let a = Block.init false 576 576 (fun i j -> Block.get half i j + Block.get half j i)
                let multiply (x: Matrix<float>) =
                    CreateMatrix.Dense(
                        576,
                        x.ColumnCount,
                        (Dense.product
                            (engineOn 1)
                            (Form.Plain, a)
                            (Form.Plain, Block.over false 576 x.ColumnCount (x.ToColumnMajorArray())))
                            .Data
                    )
                let x = CreateMatrix.Dense(576, 1, fun i _ -> sin (float i))
                near
                    1e-6
                    "product"
                    0.0
                    (((Peeling.build Peeling.defaults 24 multiply).Apply x - multiply x).FrobeniusNorm()
                     / (multiply x).FrobeniusNorm())
            }
            test "the inverse of a sparse matrix solves it, with the error that it reports" {
                let a =
                    SparseMatrix.symmetric
                        1024
                        [
                            for i in 0..1023 do
                                yield!
                                    [
                                        i, i, 4.01 + 0.005 * sin (float i)
                                        i, i - i % 32 + (i + 1) % 32, -1.0
                                        i, (i + 32) % 1024, -1.0
                                    ]
                        ]
                let told = ref 0
                let found =
                    PeeledInverse.compute
                        (Peeling.withAccuracy 1e-3 Peeling.defaults)
                        (fun count -> told.Value <- count)
                        a
                let exact, x = CreateMatrix.Dense(1024, 1, fun i _ -> 1.0 + cos (float i)), CreateMatrix.Dense(1024, 1)
                for i, j, value in a.Entries do
                    x[i, 0] <- x[i, 0] + value.Real * exact[j, 0]
                    if i <> j then
                        x[j, 0] <- x[j, 0] + value.Real * exact[i, 0]
                Expect.equal told.Value found.Matrix.Products "progress"
                Expect.isTrue (found.Error > 1e-9 && found.Error < 1e-3) "the error is measured"
                // No eigenvalue lies below 0.005.
                near
                    (200.0 * found.Error * x.FrobeniusNorm())
                    "solution"
                    0.0
                    ((found.Matrix.Apply x - exact).FrobeniusNorm())
                let refused matrix = rejection (fun () -> PeeledInverse.compute Peeling.defaults ignore matrix)
                refused (SparseMatrix.symmetric 65 [ (0, 0, 1.0) ]) |> mentions [ "65 rows"; "square" ]
                refused (SparseMatrix.symmetric 64 [ (0, 0, 1.0) ]) |> mentions [ "singular" ]
            }
            test "a grid that does not split, and an operator that is unfit, are refused" {
                let refused side multiply = rejection (fun () -> Peeling.build Peeling.defaults side multiply)
                refused 20 id |> mentions [ "20"; "multiple of 8" ]
                refused 16 (fun x -> x.SubMatrix(0, 5, 0, 1)) |> mentions [ "5×1"; "256×1" ]
                refused 16 (fun x -> x * nan) |> mentions [ "finite" ]
                refused 16 (fun x -> x.MapIndexed(fun i j _ -> x[(i + 1) % 256, j])) |> mentions [ "not symmetric" ]
            }
        ]
