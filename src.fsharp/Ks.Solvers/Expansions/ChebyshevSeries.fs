/// Chebyshev series of functions on [-1, 1], and of tile matrices with their spectra there.
module internal Ks.Solvers.ChebyshevSeries

open System
open System.Numerics
open MathNet.Numerics.IntegralTransforms

let node (count: int) (j: int) : float = cos (Math.PI * (float j + 0.5) / float count)

/// The first coefficients of a function, from its values at twice as many nodes or more.
let coefficients (terms: int) (f: float -> float) : float[] =
    let count = int (BitOperations.RoundUpToPowerOf2(uint (2 * terms)))
    let values = Array.init count (node count >> f)
    let mirrored = Array.append values (Array.rev values) |> Array.map (fun value -> Complex(value, 0.0))
    Fourier.Forward(mirrored, FourierOptions.NoScaling)
    Array.init terms (fun k ->
        (mirrored[k] * Complex.FromPolarCoordinates(1.0, -Math.PI * float k / float (2 * count))).Real
        / float (if k = 0 then 2 * count else count))

/// The nodes and weights that integrate like a measure with these moments of T_k.
let quadrature (moments: float[]) : struct (float * float)[] =
    let count = int (BitOperations.RoundUpToPowerOf2(uint (2 * moments.Length)))
    let terms = Array.zeroCreate<Complex>(2 * count)
    for k in 0 .. moments.Length - 1 do
        terms[k] <-
            (if k = 0 then 1.0 else 2.0)
            * moments[k]
            * Complex.FromPolarCoordinates(1.0, -Math.PI * float k / float (2 * count))
    Fourier.Forward(terms, FourierOptions.NoScaling)
    Array.init count (fun j -> struct (node count j, terms[j].Real / float count))

/// The terms for an error of `accuracy` in a function of order 1 whose nearest singularity is `height` off the interval.
let termsFor (accuracy: float) (height: float) : float = ceil (3.0 + log (2.0 / accuracy) / Math.Asinh height)

/// T_0(A), T_1(A), and so on for ever. The products are whole, since mirroring half of each makes long recurrences unstable.
let polynomials (algebra: Algebra) (one: TileMatrix) (a: TileMatrix) : TileMatrix seq =
    (one, a)
    |> Seq.unfold (fun (before, now) ->
        let next = Algebra.combine algebra [ 2.0, Algebra.multiply algebra a now; -1.0, before ]
        Some(next, (now, next)))
    |> Seq.append [ one; a ]

/// T_0 to T_s of a matrix. With T_js = T_j(T_s), they give a series of m terms in m/s products (Liang et al., J. Chem. Phys. 119,
/// 4117). They end at s = √m, or when they fill a sixteenth of the memory.
let ladder (algebra: Algebra) (terms: int) (one: TileMatrix) (a: TileMatrix) : TileMatrix[] =
    let rungs = polynomials algebra one a |> Seq.truncate (2 + int (sqrt (float terms))) |> Seq.cache
    // T_2 is the first rung that only the ladder holds.
    let claim = lazy (algebra.Budget.Claim(1.0 / 16.0, Seq.item 2 rungs))
    rungs
    |> Seq.indexed
    |> Seq.takeWhile (fun (k, t) -> k < 2 || claim.Value.TryResize(512.0 * float k * float (TileMatrix.tileCount t)))
    |> Seq.map snd
    |> Array.ofSeq

/// The weighted traces of T_k, by 2 T_js T_i = T_(js+i) + T_(js-i).
let moments (algebra: Algebra) (weights: float[]) (rungs: TileMatrix[]) (terms: int) : float[] =
    let s, found = rungs.Length - 1, Array.zeroCreate<float> terms
    for j, outer in polynomials algebra rungs[0] rungs[s] |> Seq.truncate ((terms + s - 1) / s) |> Seq.indexed do
        Ks.Numerics.Threads.init algebra.Workers (min s (terms - j * s)) (fun i ->
            TileMatrix.inner weights outer rungs[i])
        |> Array.iteri (fun i trace ->
            found[j * s + i] <- if i = 0 || j = 0 then trace else 2.0 * trace - found[j * s - i])
    found

/// Σ c_k T_k as Σ_j Q_j T_j(T_s), by Clenshaw's recurrence, where Q_j is a sum of the rungs.
let sum (algebra: Algebra) (rungs: TileMatrix[]) (series: float[]) : TileMatrix =
    let s, c = rungs.Length - 1, Array.copy series
    for k in c.Length - 1 .. -1 .. s do
        if k % s > 0 then
            c[k - 2 * (k % s)] <- c[k - 2 * (k % s)] - c[k]
            c[k] <- 2.0 * c[k]
    let step (j: int) (later: TileMatrix list) =
        Algebra.combine
            algebra
            [
                for i in 0 .. min s (c.Length - j * s) - 1 do
                    c[j * s + i], rungs[i]
                for next in List.truncate 1 later do
                    (if j = 0 then 1.0 else 2.0), Algebra.multiply algebra rungs[s] next
                for last in List.skip (min 1 later.Length) later do
                    -1.0, last
            ]
        :: List.truncate 1 later
    List.head (List.foldBack step [ 0 .. (c.Length - 1) / s ] [])
