namespace Ks.Fermi

open System
open System.Numerics
open Ks.Numerics

/// Where the eigenvalues lie, in units of k_B T from μ: from Lowest to Highest, but not between the edges. A metal's edges are zero.
type internal SpectralRange = { Lowest: float; LowerEdge: float; UpperEdge: float; Highest: float }

/// What a set of poles must do.
type internal PoleDemand =
    {
        Bands: SpectralRange
        /// The error of an occupation far from μ.
        Accuracy: float
        /// The factor by which it may be larger next to μ, where few states are.
        Leeway: float
        /// How far μ may move, in k_B T, with new weights alone.
        Travel: float
        /// The error of x f, over the accuracy and the depth of the lowest state.
        EnergyLeeway: float
    }

/// The fewest poles for a known spectrum, by vector fitting (Gustavsen and Semlyen, IEEE Trans. Power Deliv. 14, 1052) with Lawson's
/// reweighting towards the least largest error. One set fits f all along μ's travel, and x f. Energies are in k_B T.
module internal VectorFit =
    let occupation (x: float) : float = 1.0 / (1.0 + exp x)

    /// κ of the map t = x / (1 + κx), which takes the ends of the spectrum to ± the second number.
    let private balance (bands: SpectralRange) : float * float =
        let reach = 2.0 / (1.0 / bands.Highest - 1.0 / bands.Lowest)
        1.0 / reach - 1.0 / bands.Highest, reach

    /// `count` energies on either side of μ. They resolve every scale, and crowd towards the ends of the bands as errors do.
    let samples (count: int) (bands: SpectralRange) : float[] =
        let kappa, reach = balance bands
        let side (sign: float) (edge: float) =
            let first, last = Math.Asinh(abs (edge / (1.0 + kappa * edge)) / 2.0), Math.Asinh(reach / 2.0)
            Array.init count (fun i ->
                let share =
                    if edge = 0.0 then
                        sin (0.5 * Math.PI * (float i + 0.5) / (float count - 0.5))
                    else
                        0.5 - 0.5 * cos (Math.PI * float i / float (count - 1))
                let t = sign * 2.0 * sinh (first + share * (last - first))
                t / (1.0 - kappa * t))
        Array.append (Array.rev (side -1.0 bands.LowerEdge)) (side 1.0 bands.UpperEdge)

    /// The weight of an error at x. The states within x of μ are in number about proportional to x, and their errors add in squares.
    let importance (demand: PoleDemand) (x: float) : float =
        Math.Clamp(sqrt (3.0 * abs x / -demand.Bands.Lowest), 1.0 / demand.Leeway, 1.0)

    /// The imaginary and the real part of a function of x and each pole, at weighted samples. The coefficients of such a pair are the
    /// real and the imaginary part of w in Im (w · function).
    let inline columns
        ([<InlineIfLambda>] term: float -> Complex -> Complex)
        (x: float[], weights: float[])
        (poles: Complex[])
        : float[][] =
        let result = Array.init (2 * poles.Length) (fun _ -> Array.zeroCreate x.Length)
        for j in 0 .. poles.Length - 1 do
            for i in 0 .. x.Length - 1 do
                let value = term x[i] poles[j]
                result[2 * j][i] <- weights[i] * value.Imaginary
                result[2 * j + 1][i] <- weights[i] * value.Real
        result

    /// The columns of 1 / (x - ξ).
    let fractions (points: float[] * float[]) (poles: Complex[]) : float[][] =
        let term (x: float) (pole: Complex) =
            let apart = x - pole.Real
            let scale = 1.0 / (apart * apart + pole.Imaginary * pole.Imaginary)
            Complex(scale * apart, scale * pole.Imaginary)
        columns term points poles

    /// The weights w from the coefficients of the columns.
    let weightsOf (coefficients: float[]) : Complex[] =
        Array.init (coefficients.Length / 2) (fun j -> Complex(coefficients[2 * j], coefficients[2 * j + 1]))

    let private times (a: float[]) (b: float[]) : float[] =
        let product = Array.copy b
        Vectors.multiplyBy (Span a) (Span product)
        product

    /// The zeros of σ(x) = constant + Im Σ c / (x - ξ) in the upper half plane, by Aberth's iteration from the poles ξ.
    let private zeros (constant: float) (residues: Complex[]) (poles: Complex[]) : Complex[] =
        let roots = poles |> Array.map (fun pole -> pole * Complex(1.001, 0.001))
        let mutable sweeps, change = 0, 1.0
        while sweeps < 30 && change > 1e-7 do
            change <- 0.0
            for k in 0 .. roots.Length - 1 do
                let z = roots[k]
                let mutable value, slope, others = Complex(0.0, 2.0 * constant), Complex.Zero, Complex.Zero
                for j in 0 .. poles.Length - 1 do
                    let above, below =
                        Complex.Reciprocal(z - poles[j]), Complex.Reciprocal(z - Complex.Conjugate poles[j])
                    let upper, lower = residues[j] * above, Complex.Conjugate residues[j] * below
                    value <- value + upper - lower
                    slope <- slope - upper * above + lower * below
                    others <- others + above + below - Complex.Reciprocal(z - Complex.Conjugate roots[j])
                    if j <> k then
                        others <- others - Complex.Reciprocal(z - roots[j])
                let next = z - value / (slope + value * others)
                if Complex.IsFinite next then
                    // A pole next to the real axis would make H - zS nearly singular.
                    roots[k] <- Complex(next.Real, max (abs next.Imaginary) (1.0 + 0.02 * abs next.Real))
                    change <- max change ((roots[k] - z).Magnitude / z.Magnitude)
            sweeps <- sweeps + 1
        roots

    /// Better poles: the zeros of the σ for which the present ones fit σ times each target best. Its mean is held at 1.
    let private relocate
        (x: float[], weights: float[])
        (fit: LinearFit)
        (targets: float[] list)
        (poles: Complex[])
        : Complex[] =
        let terms = Array.append (fractions (x, weights) poles) [| weights |]
        let unfitted (term: float[]) =
            Array.concat [ for target in targets -> snd (LinearFit.split fit (times target term)) ]
        let system = LinearFit.create 1e-15 (Array.map unfitted terms)
        let mean = terms |> Array.map (Vectors.inner weights)
        let found = LinearFit.coefficients system (LinearFit.functional system mean)
        zeros (Array.last found) (weightsOf found) poles

    /// Chebyshev's points on the travel, as many as interpolate f in μ. Its nearest poles are π away, and in a gap it is small.
    let private stops (demand: PoleDemand) : float list =
        let size = exp -(min -demand.Bands.LowerEdge demand.Bands.UpperEdge)
        let suffices (count: int) =
            size * pown (demand.Travel / (2.0 * Math.PI)) count <= demand.Accuracy * demand.Leeway
        let count = defaultArg (List.tryFind suffices [ 1..7 ]) 8
        List.init count (fun i -> demand.Travel * sin (Math.PI * (float i + 0.5 - 0.5 * float count) / float count))

    [<Literal>]
    let private Iterations = 9

    /// The best set of so many poles that was found, and its weighted error.
    let private place (demand: PoleDemand) (count: int) : Complex[] * float =
        let bands = demand.Bands
        let x, (kappa, reach) = samples (4 * count + 8) bands, balance bands
        let scales = Array.map (importance demand) x
        let targets =
            [
                for shift in stops demand do
                    x |> Array.map (fun v -> occupation (v - shift))
                x |> Array.map (fun v -> v * occupation v / (demand.EnergyLeeway * bands.Lowest))
            ]
        let first = max Math.PI (0.25 * (bands.UpperEdge - bands.LowerEdge))
        let start =
            Array.init count (fun j ->
                let t = Complex(0.0, first * (4.0 * reach / first) ** (float j / float (count - 1)))
                t / (1.0 - kappa * t))
        let rec improve (step: int) (best: Complex[] * float) (weights: float[]) (poles: Complex[]) =
            let fit = LinearFit.create 1e-14 (fractions (x, weights) poles)
            let rests = [| for target in targets -> snd (LinearFit.split fit (times weights target)) |]
            let errors =
                Array.init x.Length (fun i ->
                    scales[i] / weights[i] * (rests |> Array.fold (fun most rest -> max most (abs rest[i])) 0.0))
            let worst = Array.max errors
            let best = if worst < snd best then poles, worst else best
            if step = Iterations || worst <= demand.Accuracy || (step >= 4 && snd best > 10.0 * demand.Accuracy) then
                best
            else
                let next = relocate (x, weights) fit targets poles
                let reweighted =
                    if step < 3 then
                        weights
                    else
                        Array.map2 (fun weight error -> weight * sqrt (0.1 + error / worst)) weights errors
                improve (step + 1) best reweighted next
        improve 0 (start, infinity) scales start

    /// Each pole divides the error by e to about this power, as in Zolotarev's approximation of the sign.
    let private rate (bands: SpectralRange) : float =
        Math.PI ** 2.0
        / log (4.0 * snd (balance bands) / max 1.3 (0.5 * (bands.UpperEdge - bands.LowerEdge)) + 10.0)

    /// About the number of poles that a demand takes.
    let estimate (demand: PoleDemand) : float = log (2.0 / (demand.Accuracy * sqrt demand.Leeway)) / rate demand.Bands

    /// The fewest poles that meet the demand, and their error; where rounding prevents that, the best that were found.
    let poles (demand: PoleDemand) : Complex[] * float =
        let rec search (tries: int) (count: int) (best: Complex[] * float) =
            let found = List.minBy snd [ best; place demand count ]
            if snd found <= demand.Accuracy || tries = 10 then
                found
            else
                search (tries + 1) (count + (if snd found > 100.0 * demand.Accuracy then 2 else 1)) found
        search 1 (max 3 (int (estimate demand))) ([||], infinity)
