/// Pole sets from the trapezoidal rule on a conformally mapped contour (Lin, Lu, Ying and E, Chin. Ann. Math. 30B, 729).
module internal Ks.Contour

open System
open System.Numerics

/// The arithmetic-geometric mean of 1 and k′, step by step: each mean and half difference.
let private means (complement: float) : (float * float) list =
    (1.0, complement)
    |> List.unfold (fun (a, b) ->
        if a - b < 1e-15 * a then
            None
        else
            Some((0.5 * (a + b), 0.5 * (a - b)), (0.5 * (a + b), min (0.5 * (a + b)) (sqrt (a * b)))))

/// The complete elliptic integral K, and Jacobi's sn, cn and dn by Landen's transformation (Abramowitz and Stegun, 16.4).
/// They take the complementary modulus k′, since k rounds to 1 at low temperature.
let private elliptic (complement: float) : float * (float -> float * float * float) =
    let steps = means complement
    let mean = List.tryLast steps |> Option.fold (fun _ -> fst) 1.0
    let jacobi (t: float) =
        let angle =
            List.foldBack
                (fun (a, c) phi -> 0.5 * (phi + asin (c / a * sin phi)))
                steps
                (pown 2.0 steps.Length * mean * t)
        sin angle, cos angle, sqrt (cos angle ** 2.0 + (complement * sin angle) ** 2.0)
    Math.PI / (2.0 * mean), jacobi

/// `points` nodes z on a loop around [low, high], with the weight of each in the Cauchy integral.
let loop (points: int) (low: float) (high: float) : (Complex * Complex)[] =
    let r, centre = sqrt (high / low), sqrt (low * high)
    let k = (r - 1.0) / (r + 1.0)
    let quarter, jacobi = elliptic (2.0 * sqrt r / (r + 1.0))
    Array.init points (fun j ->
        // u is sn at half the imaginary quarter period above this real t.
        let s, c, d = jacobi (quarter * (float (2 * j + 1) / float points - 1.0))
        let u = Complex((1.0 + k) * s, c * d) / (sqrt k * (1.0 + k * s * s))
        let slope, gap = Complex.Sqrt(1.0 - u * u) * Complex.Sqrt(1.0 - k * k * u * u), 1.0 / k - u
        centre * (1.0 / k + u) / gap, 2.0 * quarter * centre / (Math.PI * float points * k) * slope / (gap * gap))

/// f and the grand potential at a complex energy, in forms that neither overflow nor cross the logarithm's cut.
let private statistics (temperature: float) (x: Complex) : Complex * Complex =
    let decaying =
        if abs x.Real >= 700.0 * temperature then
            Complex.Zero
        else
            Complex.Exp(-float(sign x.Real) * x / temperature)
    let tail = -temperature * Complex.Log(1.0 + decaying)
    if x.Real > 0.0 then
        decaying / (1.0 + decaying), tail
    else
        1.0 / (1.0 + decaying), x + tail

/// A pole with its weights, or their mirror image if it lies below the real axis. Im(w/(x - ξ)) is the same for both.
let upward (pole: Complex, weights: Complex[]) : Complex * Complex[] =
    if pole.Imaginary > 0.0 then
        pole, weights
    else
        Complex.Conjugate pole, weights |> Array.map (fun w -> -Complex.Conjugate w)

/// The poles of a quadrature g(x) ≈ Im Σ w g(ξ)/(x - ξ) with nodes ξ and weights w, less those where f vanishes.
let ofNodes (temperature: float) (nodes: (Complex * Complex)[]) : PoleSet =
    let poles =
        [|
            for pole, weight in nodes do
                let f, grand = statistics temperature pole
                if (weight * f).Magnitude > 1e-16 * abs pole.Imaginary then
                    upward (pole, [| weight * f; weight * pole * f; weight * grand |])
        |]
    let weightsOf (index: int) = poles |> Array.map (snd >> Array.item index)
    {
        Shifts = Array.map fst poles
        ForOccupation = weightsOf 0
        ForEnergy = weightsOf 1
        ForFreeEnergy = weightsOf 2
        HasEntropy = true
    }

/// The rule with Q points per loop: 2Q poles, less those whose weights vanish. With a gap it has a loop on either side of
/// μ, and at zero temperature only the lower one. Without a gap one contour passes between the first Matsubara poles.
let rule (window: Window) (points: int) : PoleSet =
    let shift = if window.Gap > 0.0 then 0.0 else (Math.PI * window.Temperature) ** 2.0
    let low = window.Gap ** 2.0 + shift
    ofNodes
        window.Temperature
        [|
            for z, weight in loop points low (max (4.0 * low) (window.Reach ** 2.0 + shift)) do
                for side in [ -1.0; 1.0 ] do
                    let pole = side * Complex.Sqrt(z - shift)
                    pole, weight / pole
        |]

/// The smallest rule that meets the accuracy, or the best if rounding keeps all from it.
let within (accuracy: float) (window: Window) : PoleSet =
    let rec search (points: int) (best: PoleSet, least: float) =
        let poles = rule window points
        let error = Window.error window poles
        if error <= accuracy then
            poles
        elif points > 400 || (error > least && least < 1e-7) then
            best
        else
            search (points + 1 + int (log10 (error / accuracy))) (if error < least then poles, error else best, least)
    search 2 (rule window 2, infinity)
