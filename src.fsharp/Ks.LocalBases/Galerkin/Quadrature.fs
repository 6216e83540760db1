namespace Ks.LocalBases.Galerkin

open System
open System.Numerics
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// One axis of an element. A function's modes along it are 1, cos θ, sin θ, cos 2θ, …, normalized on the extended element.
[<NoComparison; NoEquality>]
type internal Rule =
    {
        /// The cell vector that it follows.
        Along: int
        IsCut: bool
        /// Measured from the start of the element: Lobatto's points, or on an axis that is not cut, those of the fields.
        Points: float[]
        Weights: float[]
        /// The modes at the points, a row for each point, times the root of its weight.
        Values: Block<float>
        /// Matrices M of the fewest rows for which MᵀM integrates products of modes, and of their slopes.
        MassRoot: Block<float>
        StiffnessRoot: Block<float>
        /// Four rows: the modes and their slopes at the lower face, and then at the upper one.
        Ends: Block<float>
    }

/// The rules of an element's axes, those that are cut first, and how plane-wave coefficients become modes.
[<NoComparison; NoEquality>]
type internal Quadrature =
    {
        Rules: Rule[]
        /// Number `Sources[i]` of the coefficients adds to mode `Targets[i]` with factor `Factors[i]`.
        Sources: int[]
        Targets: int[]
        Factors: float[]
    }

    member this.Modes: int = this.Rules |> Array.fold (fun count rule -> count * rule.Values.Columns) 1
    member this.Points: int = this.Rules |> Array.fold (fun count rule -> count * rule.Points.Length) 1

/// Integrals over an element of functions that are plane waves on its extended element (Lin, Lu, Ying and E,
/// J. Comput. Phys. 231, 2140, §4.1).
module internal Quadrature =
    /// Lobatto's points are sparsest in the middle, where π/2 times as many as the fields have would match them. The
    /// shortest waves of a product of two orbitals and a potential are too weak to need that.
    [<Literal>]
    let private Oversampling = 1.2

    let lobattoCount (fieldPoints: int) (partition: Partition) (axis: int) : int =
        int (Oversampling * float fieldPoints / float partition.Counts[axis]) + 6

    let private rule (partition: Partition) (count: int) (modes: int) (axis: int) : Rule =
        let isCut, edge, length = partition.Counts[axis] > 1, partition.Edge axis, partition.Extended[axis]
        let points, weights =
            if isCut then
                Lobatto.rule count 0.0 edge
            else
                Array.init count (fun i -> edge * float i / float count), Array.create count (edge / float count)
        let wavenumber (mode: int) = 2.0 * Math.PI * float ((mode + 1) / 2) / length
        // A derivative advances the phase by a quarter turn.
        let at (order: int) (x: float) (mode: int) =
            let quarters = order - (if mode > 0 && mode % 2 = 0 then 1 else 0)
            sqrt ((if mode = 0 then 1.0 else 2.0) / length)
            * pown (wavenumber mode) order
            * cos (wavenumber mode * (x + partition.Buffer axis) + 0.5 * Math.PI * float quarters)
        let matrix (rows: int) (entry: int -> int -> float) =
            Block.init false rows modes (fun i j -> Complex(entry i j, 0.0))
        let weighted (order: int) = matrix count (fun i mode -> sqrt weights[i] * at order points[i] mode)
        // Over a whole period the modes are orthonormal.
        let root (order: int) =
            if isCut then
                weighted order
            else
                matrix modes (fun i j -> if i = j then pown (wavenumber i) order else 0.0)
        {
            Along = axis
            IsCut = isCut
            Points = points
            Weights = weights
            Values = weighted 0
            MassRoot = root 0
            StiffnessRoot = root 1
            Ends = matrix 4 (fun row -> at (row % 2) (float (row / 2) * edge))
        }

    /// `counts` are the points along each axis, and `waves` are those of real functions on an extended element.
    let create (partition: Partition) (counts: int[]) (waves: Waves) : Quadrature =
        let modes = Waves.leastShape waves.Frequencies
        let rules =
            Array.init 3 (fun axis -> rule partition counts[axis] modes[axis] axis)
            |> Array.sortBy (fun rule -> not rule.IsCut)
        // Re(c exp(iΣθ)) expands into products of a cosine or i times a sine for each axis.
        let expand (m: Miller) (terms: (int * Complex) list) (rule: Rule) =
            let frequency = [| m.H; m.K; m.L |][rule.Along]
            [
                for index, factor in terms do
                    let first = index * modes[rule.Along]
                    if frequency = 0 then
                        first, factor
                    else
                        first + 2 * abs frequency - 1, factor * sqrt 0.5
                        first + 2 * abs frequency, factor * Complex(0.0, float (sign frequency) * sqrt 0.5)
            ]
        let sources, targets, factors =
            Array.unzip3
                [|
                    for g, m in Array.indexed waves.Frequencies do
                        for index, factor in
                            Array.fold
                                (expand m)
                                [ 0, Complex((if g = 0 then 1.0 else sqrt 2.0), 0.0) ]
                                (Array.rev rules) do
                            if factor.Real <> 0.0 then
                                2 * g, index, factor.Real
                            else
                                2 * g + 1, index, -factor.Imaginary
                |]
        { Rules = rules; Sources = sources; Targets = targets; Factors = factors }

    /// The modes of each column of plane-wave coefficients, in the workspace.
    let modesOf (engine: Engine) (quadrature: Quadrature) (functions: Block<float>) : Block<float> =
        let modes = Block.scratch<float> engine.Workspace "modes" false quadrature.Modes functions.Columns
        let sources, targets, factors = quadrature.Sources, quadrature.Targets, quadrature.Factors
        Threads.each engine.Threads functions.Columns (fun _ j ->
            let source = functions.Column j
            let target = modes.Column j
            target.Clear()
            for i in 0 .. sources.Length - 1 do
                target[targets[i]] <- target[targets[i]] + factors[i] * source[sources[i]])
        modes

    /// Applies one matrix of each rule to the modes. The result has a row for each function, and lies in the workspace.
    let sample
        (engine: Engine)
        (quadrature: Quadrature)
        (matrix: Rule -> Block<float>)
        (modes: Block<float>)
        : Block<float> =
        Tensor.apply engine "samples" (Array.map matrix quadrature.Rules) modes.Columns modes.Data

    /// The functions at the points times the roots of the weights: a row for each function and a column for each point.
    let values (engine: Engine) (quadrature: Quadrature) (functions: Block<float>) : Block<float> =
        sample engine quadrature _.Values (modesOf engine quadrature functions)

    /// What reads the fields' grid at an element's points, by rule and by the element's index along it.
    let windows (partition: Partition) (quadrature: Quadrature) (grid: Grid) : Interpolant[][] =
        quadrature.Rules
        |> Array.map (fun rule ->
            let count = partition.Counts[rule.Along]
            Array.init count (fun index ->
                rule.Points
                |> Array.map (fun x -> float index / float count + x / partition.Lengths[rule.Along])
                |> Interpolant.create grid rule.Along))

    /// Picks an element's own from things that are listed by rule and index.
    let ofElement (partition: Partition) (quadrature: Quadrature) (listed: 'T[][]) (element: int) : 'T[] =
        let place = Partition.place partition element
        Array.map2 (fun (rule: Rule) (along: 'T[]) -> along[place[rule.Along]]) quadrature.Rules listed
