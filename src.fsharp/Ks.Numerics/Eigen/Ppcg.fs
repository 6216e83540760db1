/// Projected preconditioned conjugate gradients (Vecharynski, Yang and Pask, J. Comput. Phys. 290, 73). Each small group of
/// vectors takes a LOBPCG step of its own, so the large dense eigenproblem comes only now and then.
module internal Ks.Numerics.Ppcg

[<Literal>]
let private GroupSize = 8

/// Iterations between two Rayleigh-Ritz steps.
[<Literal>]
let private Period = 4

/// H X is carried along by linear combinations, and after this many iterations made afresh before its rounding errors grow.
[<Literal>]
let private Refresh = 16

/// Vectors and H times them. S X is not carried along, as its rounding errors would grow until Xᴴ S X was indefinite.
[<NoComparison; NoEquality>]
type private Pair<'T> = { Of: Block<'T>; Image: Block<'T> }

let private map (change: Block<'T> -> Block<'T>) (pair: Pair<'T>) : Pair<'T> =
    { Of = change pair.Of; Image = change pair.Image }

let private join (pairs: Pair<'T> list) : Pair<'T> =
    { Of = Block.join (List.map _.Of pairs); Image = Block.join (List.map _.Image pairs) }

let private orthonormal (engine: Engine) (operator: Operator<'T>) (pair: Pair<'T>) : Pair<'T> =
    let c = Columns.orthonormalizer engine pair.Of (Overlap.gram engine operator pair.Of)
    pair |> map (fun block -> Columns.combine engine block c)

/// Removes the span of X from earlier steps, and scales them to length one.
let private outside (engine: Engine) (inner: InnerProduct) (x: Pair<'T>, sx: Block<'T>) (steps: Pair<'T>) : Pair<'T> =
    let along = InnerProduct.gram engine inner sx steps.Of
    Columns.subtract engine x.Of along steps.Of
    Columns.subtract engine x.Image along steps.Image
    for j, norm in Array.indexed (InnerProduct.norms inner steps.Of) do
        let scale = if norm > 100.0 * Columns.noise<'T>() then 1.0 / norm else 0.0
        Vectors.scale scale (steps.Of.Column j)
        Vectors.scale scale (steps.Image.Column j)
    steps

/// The best vectors of one group, and the step to them.
let private improve
    (engine: Engine)
    (operator: Operator<'T>)
    (parts: Pair<'T> list)
    (first: int, count: int)
    : Pair<'T> * Pair<'T> =
    let space = join (parts |> List.map (map (Block.columns first count)))
    let hamiltonian, overlap =
        InnerProduct.gram engine operator.Inner space.Of space.Image, Overlap.gram engine operator space.Of
    Block.mirrorUpper hamiltonian
    let _, c = Dense.lowestGeneralized engine (if Simd.isSingle<'T>() then 1e-3 else 1e-8) count hamiltonian overlap
    let from (skipped: int) =
        space
        |> map (fun block ->
            Columns.combine
                engine
                (Block.columns skipped (c.Rows - skipped) block)
                (Block.rows skipped (c.Rows - skipped) c))
    from 0, from count

let solve<'T when 'T: unmanaged> (engine: Engine) (problem: EigenProblem<'T>) : Eigenpairs<'T> =
    let wanted, applied =
        problem.Tolerances.Length, fun (x: Block<'T>) -> { Of = x; Image = Operator.apply engine problem.Operator x }
    let operator, inner = problem.Operator, problem.Operator.Inner
    let gram = InnerProduct.gram engine inner
    let groups = [ for first in 0..GroupSize .. wanted - 1 -> first, min GroupSize (wanted - first) ]
    let rec iterate (iteration: int) (trial: Pair<'T>) (steps: Pair<'T> option) =
        let isRitz, projected = iteration % Period = 0, gram trial.Of trial.Image
        let ritz () =
            let values, c = Dense.eigen engine projected
            values[.. wanted - 1],
            map (fun (block: Block<'T>) -> Columns.combine engine block (Block.columns 0 wanted c))
        let rotate = if isRitz then snd (ritz ()) else id
        let x = rotate trial
        let sx = Overlap.apply engine operator x.Of
        let residuals = Columns.residuals engine sx x.Image (if isRitz then gram x.Of x.Image else projected)
        let converged = iteration > 0 && Columns.areWithin inner problem.Tolerances residuals
        if converged || iteration >= 2 * problem.MaxIterations then
            let values, finish = ritz ()
            let vectors = (finish trial).Of
            {
                Values = values
                Vectors = vectors
                Projections = Operator.project engine problem.Operator vectors
                Applications = problem.Guess.Columns + (iteration + iteration / Refresh) * wanted
                Converged = converged
            }
        else
            problem.Operator.Preconditioner x.Of [| 0 .. wanted - 1 |] residuals
            Columns.subtract engine x.Of (gram sx residuals) residuals
            InnerProduct.normalize inner residuals
            let parts =
                x
                :: applied residuals
                :: [ for last in Option.toList steps -> outside engine inner (x, sx) (rotate last) ]
            let better, taken = groups |> List.map (improve engine operator parts) |> List.unzip
            let next = orthonormal engine operator (join better)
            if (iteration + 1) % Refresh = 0 then
                iterate (iteration + 1) (applied (Overlap.orthonormal engine operator next.Of)) None
            else
                iterate (iteration + 1) next (Some(join taken))
    iterate 0 (applied (Overlap.orthonormal engine operator problem.Guess)) None
