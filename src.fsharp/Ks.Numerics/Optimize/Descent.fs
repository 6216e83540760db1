namespace Ks

open Ks.Numerics

/// What an optimizer sees of a point: the value there, and the gradient in the coordinates that its steps are taken in.
[<NoComparison; NoEquality>]
type internal Slope = { Value: float; Gradient: float[] }

/// Proposes a step from the gradient, given the last step and the change of the gradient over it.
[<NoComparison; NoEquality>]
type internal Proposal = Proposal of (float[] -> (float[] * float[]) option -> float[] * Proposal)

/// A method that minimizes a smooth function from its gradient.
[<NoComparison; ReferenceEquality>]
type internal Optimizer =
    {
        /// Starts from a guess of the inverse Hessian.
        Begin: (float[] -> float[]) -> Proposal
        /// Whether a step that raises the value is shortened.
        Backtracks: bool
    }

/// The optimizers.
[<RequireQualifiedAccess>]
module internal Optimizer =
    let private times (factor: float) (vector: float[]) : float[] = Array.map ((*) factor) vector

    let rec private remembering (guess: float[] -> float[]) (pairs: (float[] * float[]) list) : Proposal =
        Proposal(fun gradient last ->
            // A pair without positive curvature would make the Hessian indefinite.
            let kept =
                List.truncate 30 ((Option.toList last |> List.filter (fun (s, y) -> Vectors.inner s y > 0.0)) @ pairs)
            let scale =
                List.tryHead kept |> Option.fold (fun _ (s, y) -> Vectors.inner s y / Vectors.inner y (guess y)) 1.0
            let rec inverse (known: (float[] * float[]) list) (vector: float[]) =
                match known with
                | [] -> times scale (guess vector)
                | (s, y) :: older ->
                    let along = Vectors.inner s vector / Vectors.inner s y
                    let rest = inverse older (Vectors.sum -along y 1.0 vector)
                    Vectors.sum (along - Vectors.inner y rest / Vectors.inner s y) s 1.0 rest
            times -1.0 (inverse kept gradient), remembering guess kept)

    /// Limited-memory BFGS (Liu and Nocedal, Math. Program. 45, 503).
    let lbfgs: Optimizer = { Begin = (fun guess -> remembering guess []); Backtracks = true }

    /// The endless sequence of accepted points after the first. `move` goes from a point by a step, no number of which
    /// exceeds `longest`. A rise below `noise` counts as none.
    let descend
        (optimizer: Optimizer)
        (guess: float[] -> float[], longest: float, noise: float)
        (slopeOf: 'Point -> Slope)
        (move: 'Point -> float[] -> 'Point)
        (start: 'Point)
        : 'Point seq =
        let advance (point: 'Point, last: (float[] * float[]) option, Proposal propose) =
            let here = slopeOf point
            let wanted, next = propose here.Gradient last
            let rec search (tries: int) (step: float[]) =
                let trial = move point step
                let rise, descent = (slopeOf trial).Value - here.Value, Vectors.inner step here.Gradient
                if optimizer.Backtracks && tries > 0 && not (rise <= noise) then
                    // To the minimum of the parabola through both values.
                    search (tries - 1) (times (max 0.1 (-0.5 * descent / (rise - descent))) step)
                else
                    trial, step
            let reached, step =
                search
                    4
                    (times
                        (min 1.0 (longest / (1e-300 + (wanted |> Array.fold (fun most x -> max most (abs x)) 0.0))))
                        wanted)
            Some(reached, (reached, Some(step, Vectors.sum -1.0 here.Gradient 1.0 (slopeOf reached).Gradient), next))
        Seq.unfold advance (start, None, optimizer.Begin guess)
