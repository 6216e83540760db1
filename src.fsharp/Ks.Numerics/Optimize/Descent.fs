namespace Ks

open Ks.Numerics

/// What an optimizer sees of a point, in the coordinates that its steps are taken in.
[<NoComparison; NoEquality>]
type internal Slope =
    {
        Value: float
        Gradient: float[]
        /// A positive guess of the inverse Hessian, on a vector.
        Compliance: float[] -> float[]
        /// The Hessian on a vector. Only second-order methods ask for it.
        Curvature: float[] -> float[]
    }

/// Proposes a step at a point, given the last step and the change of the gradient over it.
[<NoComparison; NoEquality>]
type internal Proposal = Proposal of (Engine -> Slope -> (float[] * float[]) option -> float[] * Proposal)

/// What is done along a proposed step.
[<RequireQualifiedAccess>]
type internal Search =
    | Accept
    /// Shorten it if the value rises.
    | Backtrack
    /// Go on until the slope along it has nearly vanished.
    | Minimize

/// A method that minimizes a smooth function. One set serves the positions of atoms and the rotations of orbitals.
[<NoComparison; ReferenceEquality>]
type Optimizer =
    internal
        {
            Called: string
            Begin: Proposal
            Searching: Search
        }

    /// Its name in a job.
    member this.Name: string = this.Called

/// The loop that every optimizer runs in.
module internal Descent =
    let times (factor: float) (vector: float[]) : float[] = Array.map ((*) factor) vector

    let largest (vector: float[]) : float = vector |> Array.fold (fun most x -> max most (abs x)) 0.0

    /// A step, shortened until no number exceeds `longest`.
    let within (longest: float) (step: float[]) : float[] = times (min 1.0 (longest / (1e-300 + largest step))) step

    /// The minimum of the cubic with these values and slopes at 0 and 1. Where the values are noise, the slopes decide.
    let private cubicMinimum (noise: float) (rise: float) (first: float, second: float) : float =
        let mixed = first + second - 3.0 * rise
        let root = sqrt (mixed * mixed - first * second)
        let found =
            if abs rise < 100.0 * noise || System.Double.IsNaN root then
                first / (first - second)
            else
                1.0 - (second + root - mixed) / (second - first + 2.0 * root)
        if found > 0.0 && found < 4.0 then found
        elif rise > noise then 0.3
        else 4.0

    /// The endless sequence of accepted points after the first. `move` goes from a point by a step, no number of which
    /// exceeds `longest`. A rise below `noise` counts as none.
    let steps
        (engines: Engines)
        (optimizer: Optimizer)
        (longest: float, noise: float)
        (slopeOf: 'Point -> Slope)
        (move: 'Point -> float[] -> 'Point)
        (start: 'Point)
        : 'Point seq =
        let limit = within longest
        let advance (point: 'Point, last: (float[] * float[]) option, Proposal propose) =
            let here = slopeOf point
            let wanted, next = engines.Run(fun engine -> propose engine here last)
            let rec search (tries: int) (step: float[]) =
                let trial = move point step
                let rise, before, after =
                    (slopeOf trial).Value - here.Value,
                    Vectors.inner step here.Gradient,
                    Vectors.inner step (slopeOf trial).Gradient
                let isLoose =
                    optimizer.Searching.IsMinimize
                    && abs after > 0.1 * abs before
                    && (after > 0.0 || largest step < 0.99 * longest)
                if optimizer.Searching.IsAccept || tries = 0 || (rise <= noise && not isLoose) then
                    trial, step
                else
                    search (tries - 1) (limit (times (max 0.1 (cubicMinimum noise rise (before, after))) step))
            let reached, step = search 5 (limit wanted)
            Some(reached, (reached, Some(step, Vectors.sum -1.0 here.Gradient 1.0 (slopeOf reached).Gradient), next))
        Seq.unfold advance (start, None, optimizer.Begin)
