/// The eigensolvers on H x = λ S x against the dense problem, with the rows on one rank and on two.
module internal Tests.OverlapTests

open System
open System.Numerics
open Expecto
open Ks
open Ks.Numerics

/// A, P, D and Q, with the dense H and S that they make.
[<NoComparison; NoEquality>]
type private Case =
    {
        A: Block<float>
        P: Block<float>
        D: struct (int * int * float)[]
        Q: struct (int * int * float)[]
        H: Block<float>
        S: Block<float>
    }

let private times a b = naiveProduct (Form.Plain, a) (Form.Plain, b)

let private gram a b = naiveProduct (Form.Adjoint, a) (Form.Plain, b)

/// Q is indefinite and singular, and two projectors may be the same. As |p| = 1, S stays above 0.2.
let private randomCase (random: Random) isComplex hasOverlap =
    // PPCG stalls if two groups of vectors and their steps span nearly the whole space.
    let n = random.Next(40, 60)
    let rotation = snd (Dense.eigen (engineOn 1) (randomBlock random isComplex n n))
    let scaled = Block.scaleColumns (Array.init n (fun i -> 0.3 * float i - 1.0)) rotation
    let a, p = naiveProduct (Form.Plain, scaled) (Form.Adjoint, rotation), randomBlock random isComplex n 4
    Columns.normalize p
    if random.Next 3 = 0 then
        p.Column(0).CopyTo(p.Column 3)
    let entries first second third mixed =
        [|
            struct (0, 0, first)
            struct (1, 1, second)
            struct (2, 2, third)
            struct (0, 1, mixed)
            struct (1, 0, mixed)
        |]
    let d = Array.append (entries 0.7 -1.1 0.4 (between random -1.0 1.0)) [| struct (3, 3, 0.5) |]
    let q =
        if hasOverlap then
            entries (between random 0.5 3.0) 0.6 (between random -0.8 -0.2) 0.4
        else
            [||]
    let plus (matrix: Block<float>) (entries: struct (int * int * float)[]) =
        let small = Block.zeros<float> isComplex 4 4
        for struct (i, j, value) in entries do
            Block.set small i j (Complex(value, 0.0))
        let sum = naiveProduct (Form.Plain, times p small) (Form.Adjoint, p)
        Dense.add 1.0 matrix sum
        sum
    { A = a; P = p; D = d; Q = q; H = plus a d; S = plus (identity isComplex n) q }

/// The operator on some rows, the others being on the other ranks.
let private operatorOn<'T when 'T: unmanaged> (engine: Engine) (case: Case) (first: int, count: int) : Operator<'T> =
    let ranks, rows = Ranks.current (), Block.rows first count >> Block.convert<float, 'T>
    let a = rows case.A
    let apply (x: Block<'T>) (y: Block<'T>) =
        let whole = Block.zeros<float> x.IsComplex case.A.Rows x.Columns
        Block.copyInto x (Block.rows first count whole)
        ranks.Sum whole.Data
        Dense.multiply engine 1.0 (Form.Plain, a) (Form.Plain, Block.convert<float, 'T> whole) 0.0 y
    {
        Apply = apply
        Projectors = rows case.P
        Couplings = case.D
        Overlap = case.Q
        Inner = InnerProduct.overRanks ranks count
        Preconditioner = fun _ _ _ -> ()
        Kinetic = [||]
    }

/// Eigenvalues err by the square of the residual over the gap, so `accuracy` is set by rounding.
let private checkSolver<'T when 'T: unmanaged>
    (solver: Eigensolver)
    isComplex
    isSplit
    (residual, accuracy)
    (random: Random)
    =
    let case, wanted = randomCase random isComplex (not isSplit || random.Next 4 > 0), random.Next(1, 11)
    let n, filled = case.A.Rows, if solver.Name = "complementary" then wanted / 2 else 0
    let guess = Columns.orthonormal (engineOn 1) (randomBlock random isComplex n (wanted + random.Next 3))
    // A rank may have fewer rows than there are vectors, or none.
    let cut = pick random [ 0; 1; n / 3; n / 2; n - 2 ]
    let shares = if isSplit then [| 0, cut; cut, n - cut |] else [| 0, n |]
    let parts =
        onRanks shares.Length (fun () ->
            let engine, (first, count) = engineOn 1, shares[Ranks.current().Rank]
            Eigensolver.solve
                solver
                engine
                {
                    Operator = operatorOn<'T> engine case (first, count)
                    Guess = Block.convert<float, 'T>(Block.rows first count guess)
                    GuessProjections = None
                    Tolerances = Array.create wanted residual
                    MaxIterations = 500
                    Filled = filled
                })
    let x = Block.zeros<float> isComplex n wanted
    for (first, count), part in Array.zip shares parts do
        Block.copyInto part.Vectors (Block.rows first count x)
    let exact = fst (Dense.lowestGeneralized (engineOn 1) 1e-8 wanted case.H case.S)
    for found in parts do
        Expect.isTrue found.Converged "converged"
        Expect.equal found.Values parts[0].Values "the ranks agree"
        allNear accuracy "eigenvalues" exact[filled..] found.Values[filled..]
        near accuracy "sum of the filled ones" (Array.sum exact[.. filled - 1]) (Array.sum found.Values[.. filled - 1])
        allNear accuracy "PᴴX" (numbersOf (gram case.P x)) (numbersOf found.Projections)
    let hx, sx = times case.H x, times case.S x
    allNear accuracy "XᴴSX" (numbersOf (identity isComplex wanted)) (numbersOf (gram x sx))
    Dense.add -1.0 (times sx (gram x hx)) hx
    // Davidson's method trusts its last correction to halve a residual, and does not look again.
    near (4.0 * residual) "HX - SX XᴴHX" 0.0 (Array.max (Columns.norms hx))

let tests =
    testList
        "overlaps and spread rows"
        [
            for solver in Eigensolver.all do
                for kind, isComplex in [ "real", false; "complex", true ] do
                    for place, isSplit in [ "one rank", false; "two ranks", true ] do
                        let name = $"{solver.Name} solves a {kind} generalized problem on {place}"
                        forSeeds 6 name (checkSolver<float> solver isComplex isSplit (1e-7, 1e-10))
                        forSeeds
                            3
                            $"{name} in single precision"
                            (checkSolver<float32> solver isComplex isSplit (1e-3, 1e-4))
            // With these draws the basis nearly fills the space, and so is nearly dependent when it restarts.
            test "davidson's restarts keep no error of a dependent basis" {
                for seed in [ 803; 1048; 1469 ] do
                    checkSolver<float> Eigensolver.davidson false false (1e-7, 1e-10) (Random seed)
            }
            forSeeds 20 "Woodbury's identity inverts the overlap" (fun random ->
                let engine, case = engineOn 1, randomCase random (random.Next 2 = 0) true
                let inverse = Overlap.inverse engine (operatorOn<float> engine case (0, case.S.Rows))
                allNear 1e-13 "S⁻¹S" (numbersOf (identity case.S.IsComplex case.S.Rows)) (numbersOf (inverse case.S)))
            test "an overlap that is not positive definite has no inverse" {
                let engine, case = engineOn 1, randomCase (Random 1) false false
                let operator = operatorOn<float> engine { case with Q = [| struct (0, 0, -1.5) |] } (0, case.S.Rows)
                Expect.throwsT<ArithmeticException> (fun () -> Overlap.inverse engine operator |> ignore) "refused"
            }
        ]
