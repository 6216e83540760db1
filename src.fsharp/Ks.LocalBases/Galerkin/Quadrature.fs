namespace Ks.LocalBases.Galerkin

open System
open System.Numerics
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// How to integrate over an element. It is the same for all.
[<NoComparison; NoEquality>]
type internal Quadrature =
    {
        Partition: Partition
        /// By axis, for a potential times two functions.
        Rules: Rule[]
        /// By axis: from values at those points to weights on the extended element's grid, a row for each of its slots.
        ToGrid: Block<float>[]
        /// The weights for the potential 1.
        Mass: float[]
    }

/// Integrals over an element of functions that are plane waves on its extended element (Lin, Lu, Ying and E, J. Comput. Phys.
/// 231, 2140, §4.1). The grid there holds a product of two of them, so Lobatto's rule on the element is also a rule on that grid,
/// with weights that oscillate. Integrals then take the transforms of the local problem.
module internal Quadrature =
    /// Points beyond the π/2 for each period that Lobatto's rule needs. Its error falls faster than exponentially with them.
    [<Literal>]
    let private Spare = 18

    /// `grid` is that of an extended element, and `fields` the shape of the cell's.
    let create (partition: Partition) (grid: Grid) (fields: int[]) : Quadrature =
        let rule (axis: int) =
            let low, high = Partition.ends partition axis
            if partition.Counts[axis] > 1 then
                let periods = float grid.Shape[axis] * (high - low) + float fields[axis] / float partition.Counts[axis]
                Rule.lobatto Spare (0.5 * periods) (low, high)
            else
                Rule.uniform fields[axis] 0.0 (1.0 / float fields[axis])
        // Dirichlet's kernel interpolates from the grid.
        let toGrid (line: Axis) (rule: Rule) =
            let modes, points =
                float (2 * ((line.Length - 1) / 2) + 1),
                Array.permute (Array.get line.PointSlots) [| 0 .. line.Length - 1 |]
            Block.init false line.Length rule.Points.Length (fun slot i ->
                let x = Math.IEEERemainder(rule.Points[i] - float points[slot] / float line.Length, 1.0)
                let kernel = if abs x < 1e-14 then modes else Double.SinPi(modes * x) / Double.SinPi x
                Complex(rule.Weights[i] * kernel / float line.Length, 0.0))
        let rules = Array.init 3 rule
        let matrices = Array.map2 toGrid [| grid.X; grid.Y; grid.Z |] rules
        let sums (matrix: Block<float>) =
            Array.init matrix.Rows (fun slot ->
                Seq.sum (Seq.init matrix.Columns (fun i -> (Block.get matrix slot i).Real)))
        let outer (inner: float[]) (factors: float[]) = factors |> Array.collect (fun f -> Array.map ((*) f) inner)
        {
            Partition = partition
            Rules = rules
            ToGrid = matrices
            Mass = Array.map sums matrices |> Array.reduce outer
        }

    /// What turns a potential on the cell's grid into an element's weights, by axis and by the element's index along it.
    let windows (engine: Engine) (quadrature: Quadrature) (grid: Grid) : Interpolant[][] =
        let partition = quadrature.Partition
        Array.init 3 (fun axis ->
            Array.init partition.Counts[axis] (fun index ->
                let atPoints =
                    quadrature.Rules[axis].Points
                    |> Array.map (fun x -> Partition.start partition axis index + x * partition.Share axis)
                    |> Interpolant.create grid axis
                { atPoints with
                    Weights =
                        Dense.product engine (Form.Plain, quadrature.ToGrid[axis]) (Form.Plain, atPoints.Weights)
                }))

    /// A block like this one in the workspace, and in precision 'T.
    let scratch<'S, 'T> (engine: Engine) (name: string) (like: Block<'S>) : Block<'T> =
        Block.scratch<'T> engine.Workspace name like.IsComplex like.Rows like.Columns

    /// Columns whose products with any function are the integrals over the element that some weights stand for. They lie in the workspace.
    let weigh (engine: Engine) (waves: Waves) (weights: 'T[]) (functions: Block<'T>) : Block<'T> =
        let images = scratch<'T, 'T> engine "images" functions
        Fft.multiply engine waves.Support weights functions images
        images

    /// ∂/∂x along a direction, in the workspace.
    let slopes (engine: Engine) (waves: Waves) (direction: Vec3) (functions: Block<float>) : Block<float> =
        let result = scratch<float, float> engine "rotated" functions
        let factors = Array.init waves.Count (fun g -> Vec3.dot direction (Waves.vector waves g))
        for j in 0 .. functions.Columns - 1 do
            let source = functions.Column j
            let target = result.Column j
            for g in 0 .. factors.Length - 1 do
                target[2 * g] <- -factors[g] * source[2 * g + 1]
                target[2 * g + 1] <- factors[g] * source[2 * g]
        result

    /// For an axis that is cut, what gives functions on the lower and on the upper face, a row for each point. Dot products of their
    /// columns are integrals over the face.
    let onFaces
        (engine: Engine)
        (partition: Partition)
        (waves: Waves)
        (axis: int)
        : Block<float> -> Block<float> * Block<float> =
        let modes = Waves.leastShape waves.Frequencies
        let rule (other: int) =
            let low, high = Partition.ends partition other
            if other = axis then
                { Points = [| low; high |]; Weights = Array.create 2 (1.0 / partition.Extended[axis]) }
            elif partition.Counts[other] > 1 then
                Rule.lobatto Spare (float modes[other] * (high - low)) (low, high)
            else
                Rule.uniform modes[other] 0.0 (1.0 / float modes[other])
        let sampler = Sampler.toPoints waves (Array.init 3 rule)
        let stride =
            sampler.Factors
            |> Array.take (Array.findIndex ((=) axis) sampler.Axes)
            |> Array.fold (fun n f -> n * f.Rows) 1
        fun functions ->
            let both = Sampler.values engine sampler functions
            let face (side: int) =
                Block.init both.IsComplex (both.Rows / 2) both.Columns (fun i j ->
                    Block.get both (i % stride + stride * (side + 2 * (i / stride))) j)
            face 0, face 1
