/// One analysis of (H, S), and factorizations at many shifts, against dense algebra.
module internal Tests.PencilTests

open System
open System.Numerics
open Expecto
open MathNet.Numerics.LinearAlgebra
open Ks

/// Entries of either sign with a small diagonal, which forces 2×2 pivots, and a diagonally dominant overlap on another pattern.
let private randomPencil (random: Random) =
    let n, isComplex = random.Next(1, 60), random.Next 2 = 0
    let entries size diagonal =
        SparseMatrix.hermitian
            n
            [
                for i in 0 .. n - 1 do
                    i, i, Complex(diagonal (), 0.0)
                    for j in 0 .. i - 1 do
                        if random.Next n < 3 then
                            i,
                            j,
                            size
                            * Complex(between random -1.0 1.0, (if isComplex then between random -1.0 1.0 else 0.0))
            ]
    let scale = pick random [ 1e-3; 2.0 ]
    entries 1.0 (fun () -> scale * between random -1.0 1.0), entries 0.05 (fun () -> between random 1.0 4.0)

/// A permutation with entries of size 1 to 2, under smaller ones. Its diagonal is zero, weak or strong, and its rows may differ in scale.
let private randomGeneral (random: Random) =
    let n, isComplex = pick random [ random.Next(1, 30); random.Next(60, 170) ], random.Next 2 = 0
    let value () =
        Complex(between random -1.0 1.0, (if isComplex then between random -1.0 1.0 else 0.0))
    let partners, diagonal, spread = Array.init n id, pick random [ 0.0; 1e-9; 0.05; 3.0 ], pick random [ 0.0; 2.0 ]
    let others = pick random [ 0; 2; 12 ]
    random.Shuffle partners
    SparseMatrix.complexGeneral
        n
        [
            for i in 0 .. n - 1 do
                let scale = 10.0 ** between random -spread spread
                i, partners[i], scale * (value () / 4.0 + pick random [ -1.5; 1.5 ])
                i, i, scale * diagonal * value ()
                for _ in 1..others do
                    i, random.Next n, 0.4 * scale * value ()
        ]

let private general =
    [
        forSeeds 40 "a general matrix's inverse, solves and determinant, whatever its diagonal" (fun random ->
            let a = randomGeneral random
            let n, z = a.Order, pick random [ Complex.Zero; Complex.Zero; Complex(0.1, 0.05) ]
            let options =
                SelectedInversion.defaults
                |> SelectedInversion.withOrdering (snd (pick random Ordering.names))
                |> SelectedInversion.withThreads (random.Next(1, 4))
            let shifted = Matrices.dense a - z * CreateMatrix.DenseIdentity<Complex> n
            let lu = shifted.LU()
            let exact, factors =
                lu.Inverse(), SparsePencil.analyse options (a, SparseMatrix.identity n) |> Factorization.create z
            let condition = shifted.InfinityNorm() * exact.InfinityNorm()
            let rounding, once, found =
                1e-13 * condition * exact.InfinityNorm(),
                SelectedInversion.invert options z a,
                Factorization.invert factors
            Expect.isLessThan (max once.Residual found.Residual) (1e-12 * condition) "the row sums"
            for i, j, value in
                Seq.concat
                    [ once.Entries.Entries; found.Entries; [ 0, n - 1, found[0, n - 1]; n - 1, 0, found[n - 1, 0] ] ] do
                near rounding "A⁻¹" 0.0 (value - exact[i, j]).Magnitude
            let b = CreateMatrix.Dense(n, 1, fun _ _ -> Complex(between random -1.0 1.0, 1.0))
            let x = Factorization.solve b factors
            near (1e-13 * shifted.InfinityNorm() * x.InfinityNorm()) "A x - b" 0.0 ((shifted * x - b).InfinityNorm())
            for logarithm in [ Factorization.logDeterminant factors; once.Outcome.LogDeterminant ] do
                near (1e-12 * condition) "det A" 0.0 (Complex.Exp logarithm / lu.Determinant - 1.0).Magnitude)
        forSeeds 8 "a Hermitian matrix at a complex shift has a general inverse" (fun random ->
            let h, z = fst (randomPencil random), Complex(0.1, 0.3)
            let exact = (Matrices.dense h - z * CreateMatrix.DenseIdentity<Complex> h.Order).Inverse()
            let found = (SelectedInversion.invert SelectedInversion.defaults z h).Entries
            for i, j, _ in h.Entries do
                near
                    1e-11
                    "both triangles"
                    0.0
                    ((found[i, j] - exact[i, j]).Magnitude + (found[j, i] - exact[j, i]).Magnitude))
        test "a singular general matrix is refused, and none has an inertia" {
            let options, rankOne =
                SelectedInversion.defaults,
                SparseMatrix.general
                    3
                    [
                        for i in 0..2 do
                            for j in 0..2 -> i, j, float (i + 1) / float (j + 7)
                    ]
            for matrix in [ rankOne; SparseMatrix.general 3 [ 0, 1, 1.0; 1, 2, 1.0 ] ] do
                rejection (fun () -> SelectedInversion.invert options Complex.Zero matrix)
                |> mentions [ "singular" ]
            rejection (fun () -> SelectedInversion.countBelow options 0.0 rankOne) |> mentions [ "general" ]
            rejection (fun () ->
                SparsePencil.analyse options (SparseMatrix.identity 3, SparseMatrix.identity 3)
                |> SparsePencil.withValues (rankOne, SparseMatrix.identity 3))
            |> mentions [ "general" ]
        }
    ]

let tests =
    testList
        "sparse pencils"
        [
            yield! general
            forSeeds 60 "inverse, solve, determinant and inertia at real and complex shifts" (fun random ->
                let h, s = randomPencil random
                let n, extra = h.Order, (random.Next h.Order, random.Next h.Order)
                let pencil =
                    SparsePencil.analyse (SelectedInversion.withEntries [ extra ] SelectedInversion.defaults) (h, s)
                let root = (Matrices.dense s).Cholesky()
                let reduced = root.Factor.Inverse() * Matrices.dense h * root.Factor.Inverse().ConjugateTranspose()
                let levels =
                    (reduced + reduced.ConjugateTranspose()).Evd(Symmetricity.Hermitian).EigenValues
                    |> Seq.map (fun z -> 0.5 * z.Real)
                    |> List.ofSeq
                let energy = between random -0.01 0.01
                // Both factorizations exist before either is used.
                for factors in
                    [ for width in [ 0.0; 0.02; -0.3 ] -> Factorization.create (Complex(energy, width)) pencil ] do
                    let z = factors.Shift
                    let shifted = Matrices.dense h - z * Matrices.dense s
                    let exact, found = shifted.Inverse(), Factorization.invert factors
                    let rounding = 1e-13 * shifted.InfinityNorm() * exact.InfinityNorm() ** 2.0
                    Expect.exists found.Entries (fun (i, j, _) -> (i, j) = extra) "the extra entry"
                    for i, j, value in
                        Seq.append found.Entries [ 0, n - 1, found[0, n - 1]; n - 1, 0, found[n - 1, 0] ] do
                        near rounding "G" 0.0 (value - exact[i, j]).Magnitude
                    let mulliken = (exact * Matrices.dense s + Matrices.dense s * exact).Diagonal()
                    allNear
                        (10.0 * rounding)
                        "the local density of states"
                        [ for g in mulliken -> g.Imaginary / (2.0 * Math.PI) ]
                        found.LocalDensityOfStates
                    near
                        rounding
                        "a solve"
                        0.0
                        ((Factorization.solve (CreateMatrix.DenseIdentity n) factors - exact).InfinityNorm())
                    let above = if z.Imaginary = 0.0 then Complex(energy, 1e-300) else z
                    let logarithm =
                        levels |> List.fold (fun sum level -> sum + Complex.Log(level - above)) root.DeterminantLn
                    near
                        (1e-11 + 10.0 * rounding)
                        "log det"
                        0.0
                        (Factorization.logDeterminant factors - logarithm).Magnitude
                let counted =
                    SparseMatrix.shifted (fst pencil.Expanded) (Complex(energy, 0.0)) (snd pencil.Expanded)
                    |> Numerics.Multifrontal.pivotsOf
                        (engineOn 1)
                        Threading.CancellationToken.None
                        0.3
                        pencil.Analysed.Structure
                let both = Factorization.logDeterminant (Factorization.create (Complex(energy, 0.0)) pencil)
                near 1e-8 "log |det| from one side" both.Real (Numerics.Multifrontal.logDeterminant counted).Real
                near
                    1e-9
                    "the count from one side"
                    both.Imaginary
                    (-Math.PI * float (Numerics.Multifrontal.negatives counted))
                let below = levels |> List.filter ((>) energy) |> List.length
                Expect.equal
                    (Factorization.inertia (Factorization.create (Complex(energy, 0.0)) pencil))
                    (below, 0, n - below)
                    "the inertia")
            test "other values reuse the analysis, within its pattern" {
                let pencil =
                    SparsePencil.analyse SelectedInversion.defaults (Matrices.laplacian 3, SparseMatrix.identity 9)
                let diagonal = SparseMatrix.symmetric 9 [ for i in 0..8 -> i, i, float i ]
                let factors =
                    pencil
                    |> SparsePencil.withValues (diagonal, SparseMatrix.identity 9)
                    |> Factorization.create (Complex(3.0, 0.0))
                Expect.equal (Factorization.inertia factors) (3, 1, 5) "the inertia"
                Expect.equal (Factorization.logDeterminant factors).Real -infinity "log det"
                rejection (fun () -> Factorization.invert factors) |> mentions [ "eigenvalue" ]
                rejection (fun () -> SparsePencil.withValues (SparseMatrix.symmetric 9 [ 8, 0, 1.0 ], diagonal) pencil)
                |> mentions [ "(8, 0)" ]
                rejection (fun () ->
                    SparsePencil.analyse SelectedInversion.defaults (diagonal, SparseMatrix.identity 2))
                |> mentions [ "order 2" ]
            }
        ]
