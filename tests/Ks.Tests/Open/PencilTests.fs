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

let tests =
    testList
        "sparse pencils"
        [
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
