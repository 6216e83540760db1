namespace Ks.LocalBases.Galerkin

open Ks.Numerics

/// The functions of an element on one of its faces, a row for each, so that a product of two rows integrates over it.
/// Slopes are along the axis, not along the outward normal.
[<NoComparison; NoEquality>]
type internal Trace = { OnFace: Block<float>; Slopes: Block<float> }

/// The orthonormal functions of one element.
[<NoComparison; NoEquality>]
type internal ElementBasis =
    {
        /// Their plane-wave coefficients on the extended element, a column for each.
        Functions: Block<float>
        /// ∫ ∇φ_i · ∇φ_j
        Stiffness: Block<float>
        /// The lower and the upper face, for each rule that is cut.
        Faces: (Trace * Trace)[]
        /// The penalty from which on the kinetic energy is sure to be positive.
        Bound: float
    }

module internal ElementBasis =
    /// Combinations with less than this share of the largest singular value live almost wholly in the buffer. Scaled up,
    /// they would be rounding noise.
    [<Literal>]
    let private Threshold = 1e-6

    let private gram (engine: Engine) (rows: Block<float>) : Block<float> =
        Dense.product engine (Form.Plain, rows) (Form.Transposed, rows)

    let private total (blocks: Block<float> seq) : Block<float> =
        blocks |> Seq.reduce (fun sum block -> { sum with Data = Vectors.sum 1.0 sum.Data 1.0 block.Data })

    /// The combinations that are orthonormal under a positive semidefinite matrix, without those near its null space.
    let private whitening (engine: Engine) (matrix: Block<float>) : Block<float> =
        let weights, directions = Dense.eigen engine matrix
        let kept = weights |> Array.filter (fun weight -> weight > Threshold * Threshold * Array.last weights)
        let result = Block.columns (weights.Length - kept.Length) kept.Length directions
        kept |> Array.iteri (fun j weight -> Vectors.scale (1.0 / sqrt weight) (result.Column j))
        result

    /// max ‖∂ₙv‖²/4‖∇v‖², with the norms on the surface and in the volume (Lin and Stamm, ESAIM: M2AN 50, 1193).
    let private stabilityBound (engine: Engine) (stiffness: Block<float>) (faces: (Trace * Trace)[]) : float =
        let scaled = whitening engine stiffness
        let onSurface (trace: Trace) =
            gram engine (Dense.product engine (Form.Transposed, scaled) (Form.Plain, trace.Slopes))
        if faces.Length = 0 || scaled.Columns = 0 then
            0.0
        else
            let ratios, _ =
                Dense.eigen engine (total (faces |> Seq.collect (fun (low, high) -> [ onSurface low; onSurface high ])))
            0.25 * Array.last ratios

    /// Restricts functions on the extended element to the element, and orthonormalizes them there by their singular values.
    let create (engine: Engine) (quadrature: Quadrature) (states: Block<float>) : ElementBasis =
        let overlap =
            gram engine (Quadrature.sample engine quadrature _.MassRoot (Quadrature.modesOf engine quadrature states))
        let functions = Dense.product engine (Form.Plain, states) (Form.Plain, whitening engine overlap)
        let modes = Quadrature.modesOf engine quadrature functions
        let along (special: Rule) (matrix: Block<float>) =
            Quadrature.sample
                engine
                quadrature
                (fun rule -> if rule.Along = special.Along then matrix else rule.MassRoot)
                modes
        let trace (rule: Rule) (row: int) =
            let part (offset: int) = Block.copy (along rule (Block.rows (row + offset) 1 rule.Ends))
            { OnFace = part 0; Slopes = part 1 }
        let stiffness = total [ for rule in quadrature.Rules -> gram engine (along rule rule.StiffnessRoot) ]
        let faces = quadrature.Rules |> Array.filter _.IsCut |> Array.map (fun rule -> trace rule 0, trace rule 2)
        {
            Functions = functions
            Stiffness = stiffness
            Faces = faces
            Bound = stabilityBound engine stiffness faces
        }

    /// Points that are taken at once, so that their values stay in the cache.
    let private chunks (values: Block<float>) : (int * Block<float>) seq =
        let size = 512
        seq {
            for first in 0..size .. values.Columns - 1 ->
                first, Block.columns first (min size (values.Columns - first)) values
        }

    /// ∫ φ_i V φ_j, from `Quadrature.values` and the potential at the points.
    let potential (engine: Engine) (values: Block<float>) (field: float[]) : Block<float> =
        let result = Block.zeros<float> false values.Rows values.Rows
        for first, chunk in chunks values do
            let scaled = Block.scratch<float> engine.Workspace "chunk" false chunk.Rows chunk.Columns
            let source, target, rows = chunk.Data, scaled.Data, chunk.Rows
            for point in 0 .. chunk.Columns - 1 do
                let factor, offset = field[first + point], point * rows
                for i in offset .. offset + rows - 1 do
                    target[i] <- factor * source[chunk.Offset + i]
            Dense.multiply engine 1.0 (Form.Plain, scaled) (Form.Transposed, chunk) 1.0 result
        result

    /// Σ φ_i P_ij φ_j times the weight at each point.
    let charges (engine: Engine) (values: Block<float>) (density: Block<float>) : float[] =
        let result = Array.zeroCreate<float> values.Columns
        for first, chunk in chunks values do
            let image = Block.scratch<float> engine.Workspace "chunk" false chunk.Rows chunk.Columns
            Dense.multiply engine 1.0 (Form.Plain, density) (Form.Plain, chunk) 0.0 image
            for point in 0 .. chunk.Columns - 1 do
                result[first + point] <- Vectors.dot (image.Column point) (chunk.Column point)
        result
