/// Near-optimal pole sets, from the AAA algorithm (Nakatsukasa, Sète and Trefethen, SIAM J. Sci. Comput. 40, A1494).
///
/// In units of the temperature, f(x) = (1 - x h(x²))/2, where h(t) = tanh(√t/2)/√t has all its poles at negative t. So
/// do its best approximations, and a real AAA fit of h gives poles ξ = ib on the imaginary axis. The weights of f and of
/// the two other functions then follow by least squares, for their even and odd parts apart.
module internal Ks.Rational

open System
open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

let private columnsScaled (matrix: Matrix<float>) : Matrix<float> * MathNet.Numerics.LinearAlgebra.Vector<float> =
    let scales = matrix.ColumnNorms(2.0).Map(fun norm -> 1.0 / norm)
    matrix.MapIndexed(fun _ j value -> value * scales[j]), scales

/// The nodes t and the weights of barycentric approximations of h of rising degree, each with its error in tanh. A last
/// weight belongs to a node at infinity, where h vanishes; without it x f(x) would gain a term in x².
let private barycentric (x: float[]) : (float[] * float[] * float) seq =
    let t, h = x |> Array.map (fun v -> v * v), x |> Array.map (fun v -> if v = 0.0 then 0.5 else tanh (0.5 * v) / v)
    let step (nodes: int[]) =
        let others = Array.except nodes [| 0 .. x.Length - 1 |]
        // The power makes the Loewner matrix alike at all scales, of which there may be twenty decades.
        let rowScales = others |> Array.map (fun i -> (1.0 + t[i]) ** 0.75)
        let entry (row: int) (j: int) =
            let i = others[row]
            rowScales[row] * (if j = nodes.Length then h[i] else (h[i] - h[nodes[j]]) / (t[i] - t[nodes[j]]))
        let loewner, scales = columnsScaled (CreateMatrix.Dense(others.Length, nodes.Length + 1, entry))
        let weights =
            loewner.QR(Factorization.QRMethod.Thin).R.Svd(true).VT.Row(nodes.Length).PointwiseMultiply(scales).ToArray()
        let error (i: int) =
            let mutable numerator, denominator = -h[i] * Array.last weights, Array.last weights
            for j in 0 .. nodes.Length - 1 do
                numerator <- numerator + weights[j] * (h[nodes[j]] - h[i]) / (t[i] - t[nodes[j]])
                denominator <- denominator + weights[j] / (t[i] - t[nodes[j]])
            max 1.0 x[i] * abs (numerator / denominator)
        let worst = Array.maxBy error others
        Some((nodes |> Array.map (fun i -> t[i]), weights, error worst), Array.append nodes [| worst |])
    Seq.unfold step [| 0 |]

/// The heights b of the poles t = -b² below `limit`: the sign changes of the barycentric denominator.
let private heights (limit: float) (nodes: float[]) (weights: float[]) : float[] =
    let denominator (b: float) =
        Array.fold2
            (fun sum node weight -> sum - weight / (b * b + node))
            (Array.last weights)
            nodes
            weights[.. nodes.Length - 1]
    Array.unfold (fun b -> if b < limit then Some(b, 1.02 * b) else None) 2.0
    |> Array.filter (fun b -> denominator b * denominator (1.02 * b) < 0.0)
    |> Array.map (fun b -> Roots.bisect denominator b (1.02 * b))

/// The entropy of a state at x.
let private entropy (x: float) : float = Smearing.entropy SmearingKind.FermiDirac x

/// Weights on poles ib, for a Fermi level at `shift`. Im w/(x - ib) = (b Re w + x Im w)/(x² + b²), so Re w fits even parts
/// and Im w odd ones.
let private fitWeights (shift: float) (x: float[]) (b: float[]) : PoleSet =
    let fitter (numerator: float -> float -> float) =
        let basis, scales =
            columnsScaled (
                CreateMatrix.Dense(x.Length, b.Length, fun i j -> numerator x[i] b[j] / (x[i] * x[i] + b[j] * b[j]))
            )
        // A little damping keeps the weights from growing until they amplify the rounding in the inverses.
        let solver = basis.Stack(1e-13 * CreateMatrix.DenseIdentity<float> b.Length).QR Factorization.QRMethod.Thin
        fun (target: float -> float) ->
            solver
                .Solve(CreateVector.Dense(x.Length + b.Length, fun i -> if i < x.Length then target x[i] else 0.0))
                .PointwiseMultiply(scales)
                .ToArray()
    let even, odd = fitter (fun _ height -> height), fitter (fun v _ -> v)
    let fit (f: float -> float) =
        Array.map2
            (fun re im -> Complex(re, im))
            (even (fun v -> 0.5 * (f (v - shift) + f (-v - shift))))
            (odd (fun v -> 0.5 * (f (v - shift) - f (-v - shift))))
    let occupation (v: float) = 0.5 - 0.5 * tanh (0.5 * v)
    let energy = fit (fun v -> v * occupation v)
    {
        Shifts = b |> Array.map (fun height -> Complex(-shift, height))
        ForOccupation = fit occupation
        ForEnergy = energy
        ForFreeEnergy = Array.map2 (-) energy (fit entropy)
        HasEntropy = true
    }

/// The entropy has a cut from iπ upward where f has only poles, so it needs some between those, here in units of π.
let private forEntropy: float[] =
    [| 1.5; 2.2; 1.15; 4.0; 6.0; 1.8; 1.04; 2.6; 8.0; 1.3; 3.5; 10.0; 4.6; 12.0; 1.08; 1.01 |]

/// Poles for |x| ≤ reach at unit temperature. Occupations err by at most `accuracy`, and energies by about that times
/// the reach; where rounding prevents this, the best set found is returned.
let atUnitTemperature (accuracy: float) (reach: float) : PoleSet =
    let window = { Temperature = 1.0; Gap = 0.0; Reach = max 20.0 reach }
    let x = Window.samples 80 window
    // One distant pole stands in for the constant and the linear term, which the sum of poles lacks.
    let far = 3.0 * window.Reach * accuracy ** -0.3
    // The entropy is fitted 50 times closer than the energy, so that it adds little to the free energy's error.
    let entropyError (poles: PoleSet) =
        let weights = Array.map2 (-) poles.ForEnergy poles.ForFreeEnergy
        x |> Array.fold (fun worst v -> max worst (abs (poles.Sum(weights, v) - entropy v))) 0.0
    let complete (nodes: float[], weights: float[], _) =
        let own = Array.append (heights (0.3 * far) nodes weights) [| far |]
        let sets =
            seq { 0 .. forEntropy.Length }
            |> Seq.map (fun count ->
                fitWeights 0.0 x (Array.append own (Array.take count forEntropy |> Array.map ((*) Math.PI))))
            |> Seq.cache
        let poles =
            sets
            |> Seq.tryFind (fun set -> entropyError set <= 0.02 * accuracy * window.Reach)
            |> Option.defaultWith (fun () -> Seq.last sets)
        poles, Window.error window poles
    let fits = barycentric x |> Seq.truncate 70 |> Seq.cache
    let firstGood =
        fits
        |> Seq.tryFindIndex (fun (_, _, error) -> error < 4.0 * max accuracy 1e-13)
        |> Option.defaultValue 64
    let candidates = fits |> Seq.skip firstGood |> Seq.truncate 6 |> Seq.map complete |> Seq.cache
    candidates
    |> Seq.tryFind (fun (_, error) -> error <= accuracy)
    |> Option.defaultWith (fun () -> Seq.minBy snd candidates)
    |> fst

/// New weights for the same poles in the complex plane when the Fermi level moves, and the error of their occupations.
let moved (shift: float) (reach: float) (poles: PoleSet) : PoleSet * float =
    let window = { Temperature = 1.0; Gap = 0.0; Reach = max 20.0 reach }
    let refitted = fitWeights shift (Window.samples 80 window) (poles.Shifts |> Array.map _.Imaginary)
    refitted, Window.error { window with Reach = window.Reach - abs shift } refitted

/// A set for unit temperature, at another temperature.
let scaled (temperature: float) (poles: PoleSet) : PoleSet =
    let times (factor: float) (values: Complex[]) = values |> Array.map (fun value -> factor * value)
    { poles with
        Shifts = times temperature poles.Shifts
        ForOccupation = times temperature poles.ForOccupation
        ForEnergy = times (temperature * temperature) poles.ForEnergy
        ForFreeEnergy = times (temperature * temperature) poles.ForFreeEnergy
    }
