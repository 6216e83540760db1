module internal Tests.DenseTests

open System
open System.Numerics
open Expecto
open Ks.Numerics

/// The managed kernels, the ones in use, and MKL and OpenBLAS wherever they load.
let private backends =
    [ "managed"; "openblas"; "mkl"; Blas.requested () ]
    |> List.choose Blas.select
    |> List.distinctBy _.Name

/// A block inside a larger one, so that offsets and strides matter.
let private inset<'T> (block: Block<float>) =
    let view =
        Block.zeros<'T> block.IsComplex (block.Rows + 3) (block.Columns + 2)
        |> Block.rows 2 block.Rows
        |> Block.columns 1 block.Columns
    Block.copyInto block view
    view

let private checkProduct<'T when 'T: unmanaged> kernels tolerance (random: Random) =
    let isComplex, forms = random.Next 2 = 0, [ Form.Plain; Form.Transposed; Form.Adjoint ]
    // One long dimension crosses the panels of the managed product and the threshold for threads.
    let long = random.Next 4
    let size axis = if axis = long then random.Next(300, 1300) else random.Next(0, 40)
    let m, n, k, formA, formB = size 0, size 1, size 2, pick random forms, pick random forms
    let factor (form: Form) rows columns =
        if form.IsPlain then
            randomBlock random isComplex rows columns
        else
            randomBlock random isComplex columns rows
    let a, b, c = factor formA m k, factor formB k n, randomBlock random isComplex m n
    let alpha, beta = between random -2.0 2.0, pick random [ 0.0; 1.0; -0.7 ]
    let target = inset<'T>(if beta = 0.0 then Block.init isComplex m n (fun _ _ -> Complex(nan, nan)) else c)
    Dense.multiply
        { engineOn (random.Next(1, 4)) with Kernels = kernels }
        alpha
        (formA, inset<'T> a)
        (formB, inset<'T> b)
        beta
        target
    let expected = Vectors.sum alpha (numbersOf (naiveProduct (formA, a) (formB, b))) beta (numbersOf c)
    allNear (tolerance * float (k + 1)) "αAB + βC" expected (numbersOf target)

let private positiveDefinite (random: Random) =
    let n = random.Next(1, 50)
    let root = randomBlock random (random.Next 2 = 0) (2 * n + 5) n
    naiveProduct (Form.Adjoint, root) (Form.Plain, root)

let private checkEigenpairs (h: Block<float>) (s: Block<float>) (values: float[], vectors: Block<float>) =
    let overlapped = naiveProduct (Form.Plain, s) (Form.Plain, vectors)
    allNear
        1e-9
        "VᴴSV"
        (numbersOf (identity h.IsComplex values.Length))
        (numbersOf (naiveProduct (Form.Adjoint, vectors) (Form.Plain, overlapped)))
    values |> Array.iteri (fun j value -> Vectors.scale value (overlapped.Column j))
    allNear 1e-9 "HV" (numbersOf overlapped) (numbersOf (naiveProduct (Form.Plain, h) (Form.Plain, vectors)))
    Expect.isAscending values "the eigenvalues"

let private properties (kernels: IKernels) =
    let engine () = { engineOn 2 with Kernels = kernels }
    testList
        (kernels.Name.Replace('.', '_'))
        [
            forSeeds 60 "the product is the defining sum" (checkProduct<float> kernels 1e-15)
            forSeeds 60 "so it is in single precision" (checkProduct<float32> kernels 5e-7)
            forSeeds 30 "eigenvectors are orthonormal and satisfy their equation" (fun random ->
                let h = positiveDefinite random
                checkEigenpairs h (identity h.IsComplex h.Rows) (Dense.eigen (engine ()) h))
            forSeeds 30 "Cholesky's factor gives the matrix back, and solves with it invert products" (fun random ->
                let a = positiveDefinite random
                let factored = inset<float> a
                Expect.isTrue (kernels.Cholesky factored) "positive definite"
                let u =
                    Block.init a.IsComplex a.Rows a.Rows (fun i j ->
                        if i <= j then Block.get factored i j else Complex.Zero)
                allNear 1e-11 "UᴴU" (numbersOf a) (numbersOf (naiveProduct (Form.Adjoint, u) (Form.Plain, u)))
                for form in [ Form.Plain; Form.Transposed; Form.Adjoint ] do
                    let x = randomBlock random a.IsComplex a.Rows 3
                    let b = inset<float>(naiveProduct (form, u) (Form.Plain, x))
                    Dense.solveUpper (engine ()) form factored b
                    allNear 1e-11 "U⁻¹Ux" (numbersOf x) (numbersOf b))
            forSeeds 40 "Cholesky reports an indefinite matrix" (fun random ->
                let a = positiveDefinite random
                Block.set a (a.Rows - 1) (a.Rows - 1) -Complex.One
                Expect.isFalse (kernels.Cholesky a) "indefinite")
            forSeeds 30 "the generalized problem is solved, also on dependent vectors" (fun random ->
                let a = positiveDefinite random
                let basis = randomBlock random a.IsComplex a.Rows (pick random [ (a.Rows + 1) / 2; 2 * a.Rows + 3 ])
                let h =
                    naiveProduct (Form.Adjoint, basis) (Form.Plain, naiveProduct (Form.Plain, a) (Form.Plain, basis))
                let s = naiveProduct (Form.Adjoint, basis) (Form.Plain, basis)
                let values, vectors = Dense.lowestGeneralized (engine ()) 1e-8 basis.Columns h s
                Expect.equal values.Length (min a.Rows basis.Columns) "the rank"
                checkEigenpairs h s (values, vectors))
        ]

let tests =
    testList
        "dense kernels"
        [
            yield! List.map properties backends
            test "a library that does not load is not replaced in silence" {
                Expect.isNone (Blas.select "no-such-library.so") "kernels"
            }
            test "a product of mismatched shapes is refused" {
                let a = Block.zeros<float> false 2 3
                Expect.throwsT<ArgumentException>
                    (fun () -> Dense.product (engineOn 1) (Form.Plain, a) (Form.Plain, a) |> ignore)
                    "2×3 by 2×3"
            }
            for expected in Option.toList (Option.ofObj (Environment.GetEnvironmentVariable "KS_TEST_KERNELS")) do
                test "the kernels in use are the ones asked for" {
                    Expect.stringStarts Blas.current.Value.Value.Name expected "their name"
                }
        ]
