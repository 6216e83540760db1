module internal Tests.SparseTests

open System
open System.Numerics
open Expecto
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Numerics
open Ks.Testing
open Tests.Matrices

let private matrices = withDraws (Generate.matrices Scalars.Mixed 190)

/// A shift as small as the diagonal, which keeps a tiny one tiny, and the shifted matrix: real, complex symmetric or Hermitian.
let private randomShift (random: Random) (matrix: SparseMatrix) =
    let size = matrix.Diagonal.InfinityNorm()
    let shift =
        Complex(size * between random -1.0 1.0, (if matrix.IsComplex || random.Next 2 = 0 then 0.0 else 0.01 * size))
    shift, dense matrix - shift * CreateMatrix.DenseIdentity<Complex> matrix.Order

let private everyWay (random: Random) =
    [
        for _, ordering in Ordering.names ->
            SelectedInversion.defaults
            |> SelectedInversion.withOrdering ordering
            |> SelectedInversion.withThreads (random.Next(1, 5))
    ]

let private inversion =
    testList
        "selected inversion"
        [
            forCases
                80
                "the entries equal the dense inverse's under every ordering and thread count"
                matrices
                (fun (matrix, random) ->
                    let shift, shifted = randomShift random matrix
                    let inverse = shifted.Inverse()
                    // Both sides err by a modest multiple of the rounding unit times the condition number.
                    let condition = shifted.InfinityNorm() * inverse.InfinityNorm()
                    for options in everyWay random do
                        let found = SelectedInversion.invert options shift matrix
                        matches
                            (1e-13 * condition * inverse.InfinityNorm())
                            "A⁻¹"
                            (fun i j -> inverse[i, j])
                            found.Entries
                        Expect.isLessThan found.Residual (1e-12 * condition) "the row sums")
            forCases
                40
                "solves give back the right-hand side, and pivots count the eigenvalues"
                matrices
                (fun (matrix, random) ->
                    let (shift, shifted), options = randomShift random matrix, pick random (everyWay random)
                    let b =
                        CreateMatrix.Dense(
                            matrix.Order,
                            2,
                            fun _ _ -> Complex(between random -1.0 1.0, between random -1.0 1.0)
                        )
                    let x = SelectedInversion.solve options shift b matrix
                    near
                        (1e-13 * shifted.InfinityNorm() * x.InfinityNorm())
                        "A x - b"
                        0.0
                        ((shifted * x - b).InfinityNorm())
                    let below =
                        (dense matrix).Evd(Symmetricity.Hermitian).EigenValues
                        |> Seq.filter (fun value -> value.Real < shift.Real)
                    Expect.equal
                        (SelectedInversion.countBelow options shift.Real matrix)
                        (Seq.length below)
                        "the count")
            forCases 60 "the plain recursion gives the same entries" (Generate.matrices Scalars.Real 30) (fun real ->
                let matrix =
                    SparseMatrix.complexSymmetric
                        real.Order
                        [
                            for i, j, value in real.Entries ->
                                i, j, (if i = j then value - Complex.ImaginaryOne else value)
                        ]
                let plain = Schur.selectedInverse matrix
                matches
                    1e-12
                    "A⁻¹"
                    (fun i j -> plain[i, j])
                    (SelectedInversion.invert SelectedInversion.defaults Complex.Zero matrix).Entries)
            // Without pivoting the error at the band centre grows as 1/η².
            for eta in [ 0.1; 2e-6; 1e-9 ] do
                test
                    $"""a lattice's trace is right at {(Value.scientific eta).Replace(".0", "")} from its band centre, on any threads""" {
                    let side, shift = 70, Complex(4.0, eta)
                    let levels = [ for i in 1..side -> 2.0 * Double.CosPi(float i / float (side + 1)) ]
                    let exact =
                        List.allPairs levels levels
                        |> List.fold
                            (fun sum (a, b) -> sum + 1.0 / Complex((if abs (a + b) < 1e-12 then 0.0 else a + b), -eta))
                            Complex.Zero
                    for options in everyWay (Random 1) do
                        near
                            (1e-13 / eta)
                            "the relative error"
                            0.0
                            ((SelectedInversion.invert options shift (laplacian side)).Entries.Trace / exact - 1.0)
                                .Magnitude
                }
            test "a singular matrix, or a shift on an eigenvalue, is refused" {
                let invert (shift: float) matrix =
                    rejection (fun () ->
                        SelectedInversion.invert SelectedInversion.defaults (Complex(shift, 0.0)) matrix)
                invert 0.0 (SparseMatrix.symmetric 2 [ 0, 0, 1.0 ]) |> mentions [ "singular" ]
                invert 4.0 (laplacian 12) |> mentions [ "eigenvalue" ]
                invert (4.0 - 4.0 * cos (Math.PI / 7.0)) (laplacian 6) |> mentions [ "eigenvalue" ]
            }
        ]

let private orderings =
    testList
        "orderings"
        [
            forCases
                40
                "each is a permutation, and the count of L's entries is that of elimination"
                (Generate.matrices Scalars.Real 160)
                (fun matrix ->
                    let pattern = matrix.Pattern
                    let graph = Graph.ofPattern pattern
                    for order in
                        [
                            MinimumDegree.order graph
                            Dissection.order 2 graph
                            yield! Option.toList (Dissection.tryMetis graph)
                        ] do
                        Expect.equal (Array.sort order) (Array.init graph.Size id) "a permutation"
                        let filled =
                            Array2D.init graph.Size graph.Size (fun i j -> Pattern.find pattern order[i] order[j] >= 0)
                        let eliminate k =
                            let rows = [ k .. graph.Size - 1 ] |> List.filter (fun i -> filled[i, k])
                            List.allPairs rows rows |> List.iter (fun (i, j) -> filled[i, j] <- true)
                            int64 rows.Length
                        Expect.equal
                            (EliminationTree.create graph order).Entries
                            (List.sumBy eliminate [ 0 .. graph.Size - 1 ])
                            "entries")
            test "a tree gets no fill, and a grid far less than its band" {
                let entries name matrix =
                    (Ordering.analyse 1 1 (Map Ordering.names).[name] (matrix: SparseMatrix).Pattern).FactorEntries
                Expect.equal
                    (entries "amd" (SparseMatrix.symmetric 500 [ for i in 1..499 -> i, i / 3, 1.0 ]))
                    999L
                    "a tree"
                for name in [ "amd"; "own-dissection"; "dissection" ] do
                    // George's bound for a k×k grid is 31/4 k² log₂ k.
                    Expect.isLessThan (entries name (laplacian 100)) (int64 (0.5 * 7.75e4 * Math.Log2 100.0)) name
            }
        ]

let tests = testList "sparse algebra" [ inversion; orderings ]
