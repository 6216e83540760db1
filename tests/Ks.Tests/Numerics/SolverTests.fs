module internal Tests.SolverTests

open System
open Expecto
open Ks
open Ks.Numerics

/// An eigensolver on A + P D Pᴴ, where the sum has threefold degenerate levels.
let private checkSolver<'T when 'T: unmanaged> (solver: Eigensolver) residual accuracy (random: Random) =
    let engine, isComplex, n, wanted = engineOn 1, random.Next 2 = 0, random.Next(30, 70), random.Next(1, 12)
    let spectrum = Array.init n (fun i -> 0.3 * float (i / 3) - 1.0)
    let rotation = snd (Dense.eigen engine (randomBlock random isComplex n n))
    let scaled = Block.init isComplex n n (fun i j -> Block.get rotation i j * spectrum[j])
    let whole, projectors =
        naiveProduct (Form.Plain, scaled) (Form.Adjoint, rotation), randomBlock random isComplex n (random.Next 3)
    let rest = Block.copy whole
    Dense.multiply engine -0.02 (Form.Plain, projectors) (Form.Adjoint, projectors) 1.0 rest
    let operator: Operator<'T> =
        {
            Apply =
                fun source ->
                    Dense.multiply engine 1.0 (Form.Plain, Block.convert<float, 'T> rest) (Form.Plain, source) 0.0
            Projectors = Block.convert<float, 'T> projectors
            Couplings = Array.init projectors.Columns (fun i -> struct (i, i, 0.02))
            Overlap = [||]
            Inner = InnerProduct.local
            Preconditioner = fun _ _ _ -> ()
            Kinetic = [||]
        }
    let start =
        snd (Dense.eigen engine (randomBlock random isComplex n n))
        |> Block.columns 0 (wanted + random.Next 4)
        |> Block.convert<float, 'T>
    if start.Columns > 3 && random.Next 3 = 0 then
        start.Column(0).CopyTo(start.Column 1) // a dependent guess
    let before, filled = numbersOf start, if solver.Name = "complementary" then wanted / 6 * 3 else 0
    let found =
        Eigensolver.solve
            solver
            engine
            {
                Operator = operator
                Guess = start
                GuessProjections = None
                Tolerances = Array.create wanted residual
                MaxIterations = 500
                Filled = filled
            }
    Expect.isTrue found.Converged "converged"
    Expect.equal (numbersOf start) before "the guess"
    allNear accuracy "eigenvalues" spectrum[filled .. wanted - 1] found.Values[filled..]
    near accuracy "sum of the filled ones" (Array.sum spectrum[.. filled - 1]) (Array.sum found.Values[.. filled - 1])
    let vectors = Block.convert<'T, float> found.Vectors
    allNear
        accuracy
        "XᴴX"
        (numbersOf (identity isComplex wanted))
        (numbersOf (naiveProduct (Form.Adjoint, vectors) (Form.Plain, vectors)))
    allNear
        accuracy
        "PᴴX"
        (numbersOf (naiveProduct (Form.Adjoint, projectors) (Form.Plain, vectors)))
        (numbersOf found.Projections)

let private legendre l x =
    List.fold (fun (lower, p) k -> p, (float (2 * k - 1) * x * p - float (k - 1) * lower) / float k) (0.0, 1.0) [ 1..l ]
    |> snd

let tests =
    testList
        "solvers and functions"
        [
            for solver in Eigensolver.all do
                forSeeds
                    40
                    $"{solver.Name} finds the lowest levels, degenerate ones too"
                    (checkSolver<float> solver 1e-7 1e-10)
                forSeeds 40 $"{solver.Name} does so in single precision" (checkSolver<float32> solver 1e-3 1e-4)
            forSeeds 20 "conjugate gradients and Anderson's method solve a linear system in n steps" (fun random ->
                let n = random.Next(2, 7)
                let root = randomBlock random false (3 * n) n
                let a, x =
                    naiveProduct (Form.Adjoint, root) (Form.Plain, root),
                    Array.init n (fun _ -> between random -1.0 1.0)
                let apply (v: float[]) = numbersOf (naiveProduct (Form.Plain, a) (Form.Plain, Block.over false n 1 v))
                allNear 1e-9 "conjugate gradients" x (ConjugateGradient.solve 1e-13 (n + 1) apply id (apply x))
                let step (input, past) _ =
                    let history = Anderson.record 10 past input (Vectors.sum -1.0 (apply input) 1.0 (apply x))
                    let best, residual = Anderson.extrapolate (engineOn 1) Vectors.inner history
                    Vectors.sum 0.2 residual 1.0 best, Some history
                allNear 1e-6 "Anderson" x (fst (List.fold step (Array.zeroCreate n, None) [ 0 .. n + 1 ])))
            forSeeds 50 "the harmonics obey the addition theorem, and their derivatives are derivatives" (fun random ->
                let l, a, b = random.Next 5, randomVector random 1.0, randomVector random 1.0
                let at (v: Vec3) polynomial = Harmonics.evaluate polynomial v.X v.Y v.Z
                let size = Vec3.norm a * Vec3.norm b
                let sum = [ -l .. l ] |> List.sumBy (fun m -> at a (Harmonics.solid l m) * at b (Harmonics.solid l m))
                near
                    1e-12
                    "Σ R(a) R(b)"
                    (float (2 * l + 1) / (4.0 * Math.PI) * pown size l * legendre l (Vec3.dot a b / size))
                    sum
                let harmonic = Harmonics.solid l (random.Next(-l, l + 1))
                near
                    1e-9
                    "b·∇R"
                    (slope 1e-3 (fun t -> at (a + t * b) harmonic))
                    (Vec3.dot b (Vec3.init (fun axis -> at a (Harmonics.derivative axis harmonic)))))
            forSeeds 100 "spherical Bessel functions equal Math.NET's" (fun random ->
                let l, x = random.Next 6, 10.0 ** between random -3.0 1.5
                near
                    1e-13
                    $"j_{l}({x})"
                    (MathNet.Numerics.SpecialFunctions.SphericalBesselJ(float l, x))
                    (Bessel.spherical l x))
            forSeeds 20 "the optimizer finds the minimum of Rosenbrock's valley" (fun random ->
                let slopeOf (p: float[]) =
                    let bend = p[1] - p[0] * p[0]
                    {
                        Value = (1.0 - p[0]) ** 2.0 + 100.0 * bend * bend
                        Gradient = [| 2.0 * (p[0] - 1.0) - 400.0 * p[0] * bend; 200.0 * bend |]
                        Compliance = id
                        Curvature = id
                    }
                Descent.steps
                    (Engines.create (Some 1))
                    Optimizer.lbfgs
                    (0.5, 0.0)
                    slopeOf
                    (Array.map2 (+))
                    [| between random -2.0 2.0; between random -1.0 3.0 |]
                |> Seq.truncate 1000
                |> Seq.find (fun p -> (slopeOf p).Value < 1e-16)
                |> allNear 1e-6 "the minimum" [ 1.0; 1.0 ])
            test "the first zeros of j₁ are the roots of tan x = x" {
                allNear 1e-9 "zeros" [ 4.493409458; 7.725251837 ] (Bessel.zeros 1 9.0)
            }
            forSeeds 50 "a table gives a smooth even function and its slope" (fun random ->
                let x = pick random [ between random 0.0 0.05; between random 0.0 5.0; 5.0 ]
                let struct (value, derivative) =
                    EvenTable.valueAndSlope (EvenTable.sample 0.025 5.0 (fun q -> cos (2.0 * q))) x
                near 1e-10 "value" (cos (2.0 * x)) value
                near 2e-8 "slope" (-2.0 * sin (2.0 * x)) derivative)
        ]
