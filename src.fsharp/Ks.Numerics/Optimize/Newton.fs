/// Second-order steps and checks, from products with the Hessian alone.
module internal Ks.Newton

open System
open Ks.Numerics

/// The lowest eigenvector of a symmetric map, to a residual norm.
let private lowest
    (engine: Engine)
    (apply: float[] -> float[], precondition: float[] -> float[])
    (tolerance: float)
    (guess: float[])
    : float * float[] =
    let start = Block.over false guess.Length 1 (Descent.times (1.0 / sqrt (Vectors.inner guess guess)) guess)
    let onColumns (map: float[] -> float[]) (source: Block<float>) (target: Block<float>) =
        for j in 0 .. source.Columns - 1 do
            Span(map (source.Column(j).ToArray())).CopyTo(target.Column j)
    let found =
        Davidson.locallyOptimal
            engine
            {
                Operator =
                    { Operator.ofAction start (onColumns apply) with
                        Preconditioner = fun _ _ residuals -> onColumns precondition residuals residuals
                    }
                Guess = start
                GuessProjections = None
                Tolerances = [| tolerance |]
                MaxIterations = 40
                Filled = 0
            }
    found.Values[0], found.Vectors.Column(0).ToArray()

/// The x of the lowest eigenvector (1, αx) of [[0, αgᵀ], [αg, H]]. It is Newton's step near a minimum, and leads downhill
/// whatever H is (Sun, arXiv:1610.08423). It keeps |αx| near 1 or less, so α makes that a bound on each number, not on their sum.
let augmentedStep (engine: Engine) (slope: Slope) : float[] =
    let size = sqrt (Vectors.inner slope.Gradient slope.Gradient)
    let alpha = min 1.0 (2.0 * Descent.largest slope.Gradient / size)
    let pull = Descent.times alpha slope.Gradient
    let apply (v: float[]) =
        Array.append [| Vectors.inner pull v[1..] |] (Vectors.sum v[0] pull 1.0 (slope.Curvature v[1..]))
    let _, found =
        lowest
            engine
            (apply, fun v -> Array.append [| v[0] |] (slope.Compliance v[1..]))
            (alpha * size * Math.Clamp(size, 1e-4, 0.01))
            (Array.append [| 1.0 |] (Array.zeroCreate slope.Gradient.Length))
    Descent.times (1.0 / (alpha * Math.CopySign(max 1e-8 (abs found[0]), found[0]))) found[1..]

/// A unit direction along which a stationary point curves down, if a search from `start` finds one.
let instability (engine: Engine) (slope: Slope) (start: float[]) : float[] option =
    let stiffness = Vectors.inner start start / Vectors.inner start (slope.Compliance start)
    let curvature, direction = lowest engine (slope.Curvature, slope.Compliance) (1e-4 * stiffness) start
    if curvature < -1e-4 * stiffness then Some direction else None
