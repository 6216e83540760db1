namespace Ks.LocalBases.Galerkin

open System
open System.Numerics
open Ks.Numerics
open Ks.PlaneWaves

/// Points along one axis of an extended element, in its reduced coordinates, and their weights.
[<NoComparison; NoEquality>]
type internal Rule = { Points: float[]; Weights: float[] }

/// Takes sums of plane waves to the product of three rules, or back, one axis at a time. Values there carry the root of their
/// weight, so that their dot products are integrals.
[<NoComparison; NoEquality>]
type internal Sampler =
    {
        Waves: Waves
        /// The axes in the order of the points, the fastest first.
        Axes: int[]
        /// For each of those, the waves at the points: a row for each point.
        Factors: Block<float>[]
        /// Where each wave stands in the box of all frequencies.
        Places: int[]
    }

    member this.Points: int = this.Factors |> Array.fold (fun count factor -> count * factor.Rows) 1
    member this.Modes: int = this.Factors |> Array.fold (fun count factor -> count * factor.Columns) 1

module internal Rule =
    /// Lobatto's rule for an integrand whose shortest wave has this many periods in the interval.
    let lobatto (spare: int) (periods: float) (low: float, high: float) : Rule =
        let points, weights = Lobatto.rule (int (0.5 * Math.PI * periods) + spare) low high
        { Points = points; Weights = weights }

    let uniform (count: int) (first: float) (step: float) : Rule =
        {
            Points = Array.init count (fun i -> first + float i * step)
            Weights = Array.create count step
        }

module internal Sampler =
    /// The axes that shrink the array most go first, so the order depends on which way the sampler will be used.
    let private create (isToPoints: bool) (waves: Waves) (rules: Rule[]) : Sampler =
        let lowest, highest = Array.create 3 0, Array.create 3 0
        for m in waves.Frequencies do
            let inline widen (axis: int) (frequency: int) =
                lowest[axis] <- min lowest[axis] frequency
                highest[axis] <- max highest[axis] frequency
            widen 0 m.H
            widen 1 m.K
            widen 2 m.L
        let modes (axis: int) = highest[axis] - lowest[axis] + 1
        let growth (axis: int) = log (float rules[axis].Points.Length / float (modes axis))
        let axes, strides = [| 0..2 |] |> Array.sortBy (if isToPoints then growth else growth >> (~-)), Array.create 3 1
        strides[axes[1]] <- modes axes[0]
        strides[axes[2]] <- modes axes[0] * modes axes[1]
        let factor (axis: int) =
            let rule, first = rules[axis], float lowest[axis] + waves.Shift[axis]
            Block.init true rule.Points.Length (modes axis) (fun point mode ->
                let struct (sine, cosine) = Double.SinCosPi(2.0 * (first + float mode) * rule.Points[point])
                sqrt rule.Weights[point] * Complex(cosine, sine))
        {
            Waves = waves
            Axes = axes
            Factors = Array.map factor axes
            Places =
                waves.Frequencies
                |> Array.map (fun m ->
                    (m.H - lowest[0]) * strides[0] + (m.K - lowest[1]) * strides[1] + (m.L - lowest[2]) * strides[2])
        }

    let toPoints (waves: Waves) (rules: Rule[]) : Sampler = create true waves rules
    let fromPoints (waves: Waves) (rules: Rule[]) : Sampler = create false waves rules

    /// The values of each column of coefficients: a row for each point.
    let values (engine: Engine) (sampler: Sampler) (functions: Block<float>) : Block<float> =
        let waves, places, modes, points = sampler.Waves, sampler.Places, sampler.Modes, sampler.Points
        let result, batch =
            Block.zeros<float> functions.IsComplex points functions.Columns, 1 + 30000 / max modes points
        for first in 0..batch .. functions.Columns - 1 do
            let count = min batch (functions.Columns - first)
            let box = Block.scratch<float> engine.Workspace "modes" true modes count
            for j in 0 .. count - 1 do
                let source = functions.Column(first + j)
                let target = box.Column j
                target.Clear()
                for g in 0 .. places.Length - 1 do
                    target[2 * places[g]] <- Waves.weight waves g * source[2 * g]
                    target[2 * places[g] + 1] <- Waves.weight waves g * source[2 * g + 1]
            let found = Tensor.apply engine "samples" sampler.Factors count box.Data
            for j in 0 .. count - 1 do
                for point in 0 .. points - 1 do
                    Block.set result point (first + j) (Block.get found j point)
        result

    /// The adjoint of that, for real values at some of the points.
    let coefficients (engine: Engine) (sampler: Sampler) (points: int[]) (values: Block<float>) : Block<float> =
        let waves, places, count = sampler.Waves, sampler.Places, values.Columns
        let box = Block.scratch<float> engine.Workspace "modes" true sampler.Points count
        for j in 0 .. count - 1 do
            let source = values.Column j
            let target = box.Column j
            target.Clear()
            for i in 0 .. points.Length - 1 do
                target[2 * points[i]] <- source[i]
        let found = (Tensor.apply engine "samples" (Array.map Dense.adjoint sampler.Factors) count box.Data).Data
        let result = Support.vectors waves.Support count (engine.Workspace.Array("waves", 2 * waves.Count * count))
        for j in 0 .. count - 1 do
            let target = result.Column j
            for g in 0 .. places.Length - 1 do
                let at = 2 * (j + count * places[g])
                target[2 * g] <- Waves.weight waves g * found[at]
                target[2 * g + 1] <- Waves.weight waves g * found[at + 1]
        result
