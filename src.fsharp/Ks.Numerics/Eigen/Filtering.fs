/// Chebyshev-filtered subspace iteration (Zhou, Saad, Tiago and Chelikowsky, J. Comput. Phys. 219, 172), and its
/// complementary-subspace form (Banerjee, Lin, Suryanarayana, Yang and Pask, J. Chem. Theory Comput. 14, 2930).
module internal Ks.Numerics.Filtering

open System

[<Literal>]
let private LanczosSteps = 12

[<Literal>]
let private MostDegree = 60

/// A bound on the largest eigenvalue of S⁻¹H. Lanczos's method takes a complex vector as a real one of twice the length.
let private upperBound
    (engine: Engine)
    (operator: Operator<'T>)
    (apply: Block<'T> -> Block<'T>)
    (like: Block<'T>)
    : float =
    let onNumbers (action: Block<'T> -> Block<'T>) (x: float[]) =
        let image = action (Block.inPrecision<float, 'T>(Block.over like.IsComplex like.Rows 1 x))
        (Block.inPrecision<'T, float> image).Column(0).ToArray()
    // The ranks take their parts of one random vector, so the bound does not depend on how the rows are spread.
    let skipped = InnerProduct.firstRow operator.Inner * like.Width
    let metric = if Overlap.isIdentity operator then id else onNumbers (Overlap.apply engine operator)
    Lanczos.start (skipped + like.Height) (skipped + like.Height)
    |> Array.skip skipped
    |> Lanczos.coefficientsWith (InnerProduct.dot operator.Inner) (onNumbers apply) metric
    |> Lanczos.upperBound (min (InnerProduct.dimension operator.Inner like) LanczosSteps)

/// T_m of S⁻¹H, with [cut, upper] mapped onto [-1, 1], applied to X. The degree is the highest at which the lowest state does
/// not yet drown the others in rounding. Returns it too. `image` is S⁻¹H X, and is overwritten.
let private filter
    (inner: InnerProduct)
    (apply: Block<'T> -> Block<'T>)
    (lowest: float, cut: float, upper: float)
    (x: Block<'T>)
    (image: Block<'T>)
    : Block<'T> * int =
    let centre, half = 0.5 * (upper + cut), max (0.5 * (upper - cut)) (1e-3 * (cut - lowest) + 1e-30)
    let gain = if Simd.isSingle<'T>() then 1e2 else 1e4
    let degree =
        int (
            Math.Clamp(
                Math.Acosh gain / Math.Acosh(max (1.0 + 1e-12) ((centre - lowest) / half)),
                1.0,
                float MostDegree
            )
        )
    let recur (factor: float) (back: float) (before: Block<'T>) (current: Block<'T>) (next: Block<'T>) =
        for j in 0 .. x.Columns - 1 do
            Vectors.combine (-factor * centre / half) (current.Column j) (factor / half) (next.Column j)
            Vectors.combine back (before.Column j) 1.0 (next.Column j)
        current, next
    let raise (before: Block<'T>, current: Block<'T>) (_: int) = recur 2.0 -1.0 before current (apply current)
    let _, filtered = List.fold raise (recur 1.0 0.0 x x image) [ 2..degree ]
    InnerProduct.normalize inner filtered
    filtered, degree

/// A rotation that sorts an orthonormal block by energy, from its projected H: the diagonal that results, and the matrix.
type private Rotation = Block<float> -> float[] * Block<float>

let private iterate<'T when 'T: unmanaged>
    (rotation: Rotation)
    (engine: Engine)
    (problem: EigenProblem<'T>)
    : Eigenpairs<'T> =
    let operator, wanted = problem.Operator, problem.Tolerances.Length
    let inner, solveOverlap = operator.Inner, Overlap.inverse engine operator
    let gram, orthonormal = InnerProduct.gram engine inner, Overlap.orthonormal engine operator
    let apply = Operator.apply engine operator >> solveOverlap
    let upper, guess = upperBound engine operator apply problem.Guess, orthonormal problem.Guess
    let sort (rotate: Rotation) (x: Block<'T>) =
        let image = Operator.apply engine operator x
        let projected = gram x image
        Block.mirrorUpper projected
        let values, c = rotate projected
        values, Columns.combine engine x c, Columns.combine engine image c
    let residualsOf (x: Block<'T>) (image: Block<'T>) =
        Columns.residuals engine (Overlap.apply engine operator x) image (gram x image)
    // The filter gains nothing at the top of the block, so a few more vectors stand above the wanted ones.
    let widened =
        let room = InnerProduct.dimension inner guess / 2 - guess.Columns
        let needed = problem.Tolerances |> Array.filter Double.IsFinite |> Array.length
        let spare = min (min guess.Columns room) (needed + 3 + needed / 10 - guess.Columns)
        if spare <= 0 then
            guess
        else
            let top = Block.columns (guess.Columns - spare) spare guess
            let more = Operator.apply engine operator top
            Columns.subtract engine (Overlap.apply engine operator guess) (gram guess more) more
            operator.Preconditioner top [| 0 .. spare - 1 |] more
            InnerProduct.normalize inner more
            if Array.contains 0.0 (InnerProduct.norms inner more) then
                guess
            else
                orthonormal (Block.join [ guess; more ])
    let rec pass (count: int) (applications: int) (values: float[], x: Block<'T>, image: Block<'T>) =
        let converged = count > 0 && Columns.areWithin inner problem.Tolerances (residualsOf x image)
        if converged || count >= problem.MaxIterations then
            let vectors = Block.copy (Block.columns 0 wanted x)
            {
                Values = values[.. wanted - 1]
                Vectors = vectors
                Projections = Operator.project engine operator vectors
                Applications = applications
                Converged = converged
            }
        else
            let filtered, degree =
                filter inner apply (Array.min values, Array.max values, upper) x (solveOverlap (Block.copy image))
            pass (count + 1) (applications + degree * x.Columns) (sort rotation (orthonormal filtered))
    pass 0 (LanczosSteps + widened.Columns) (sort rotation widened)

let solve<'T when 'T: unmanaged> (engine: Engine) (problem: EigenProblem<'T>) : Eigenpairs<'T> =
    iterate (Dense.eigen engine) engine problem

/// Finds only the states above the filled ones, by a second filter on -H within the block. The rest is their complement.
let private topAlone (engine: Engine) (filled: int) (projected: Block<float>) : float[] * Block<float> =
    let order, identity = projected.Rows, Block.identity projected.IsComplex projected.Rows
    let negated (x: Block<float>) (y: Block<float>) =
        Dense.multiply engine -1.0 (Form.Plain, projected) (Form.Plain, x) 0.0 y
    let top =
        solve
            engine
            {
                Operator = Operator.ofAction projected negated
                Guess = Block.columns filled (order - filled) identity
                GuessProjections = None
                Tolerances = Array.create (order - filled) 1e-8
                MaxIterations = 30
                Filled = 0
            }
    let rest = Block.copy (Block.columns 0 filled identity)
    Columns.subtract engine top.Vectors (Columns.inner engine top.Vectors rest) rest
    let c =
        Block.join [ Columns.orthonormal engine rest; Block.select [| order - filled - 1 .. -1 .. 0 |] top.Vectors ]
    let image = Columns.combine engine projected c
    let values = Array.init order (fun j -> Vectors.dot (c.Column j) (image.Column j))
    let isSound =
        top.Converged
        && Array.min (Columns.norms rest) > 0.1
        && Array.max values[.. filled - 1] <= values[filled]
    if isSound then values, c else Dense.eigen engine projected

/// As `solve`, but the filled vectors come back mixed, with their Rayleigh quotients.
let complementary<'T when 'T: unmanaged> (engine: Engine) (problem: EigenProblem<'T>) : Eigenpairs<'T> =
    let filled = min problem.Filled (problem.Tolerances.Length - 1)
    if filled > 0 then
        iterate (topAlone engine filled) engine problem
    else
        solve engine problem
