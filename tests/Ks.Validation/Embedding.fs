/// Fig. 7 of Moussa and Baczewski, arXiv:1812.05264: localization self-energies and randomized coarse-graining for the Green's function
/// of the simple cubic lattice, with hopping -1 and shift i. Shell s holds the sites that are s hops from the origin.
module Validation.Embedding

open System
open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Peers

type private Site = int * int * int

let private hops ((x, y, z): Site) = abs x + abs y + abs z

let private minus ((x, y, z): Site) ((a, b, c): Site) : Site = x - a, y - b, z - c

let private shell (s: int) : Site[] =
    [|
        for x in -s .. s do
            for y in abs x - s .. s - abs x do
                for z in List.distinct [ s - abs x - abs y; abs x + abs y - s ] -> x, y, z
    |]

let private ball (radius: int) = Array.collect shell [| 0..radius |]

let private steps = shell 1

/// The site that stands for all its images under the cubic group.
let private orbit ((x, y, z): Site) : Site =
    let low, high = min (abs x) (min (abs y) (abs z)), max (abs x) (max (abs y) (abs z))
    low, hops (x, y, z) - low - high, high

let private orbits (radius: int) = ball radius |> Array.map orbit |> Array.distinct

let private sum (terms: Complex seq) = Seq.fold (+) Complex.Zero terms

/// A symmetric function that vanishes beyond a radius, from its values on the orbits.
let private ofValues (radius: int) (values: Complex seq) : Site -> Complex =
    let table = dict (Seq.zip (orbits radius) values)
    fun site -> if hops site > radius then Complex.Zero else table[orbit site]

let private hamiltonian (g: Site -> Complex) (site: Site) =
    -Complex.ImaginaryOne * g site - sum (steps |> Seq.map (minus site >> g))

let private source (site: Site) = if hops site = 0 then Complex.One else Complex.Zero

/// The matrix of a linear map from functions within one radius to their values within another.
let private matrixOf (radius: int) (rows: Site[]) (map: (Site -> Complex) -> Site -> Complex) =
    orbits radius
    |> Array.map (fun own -> Array.map (map (fun site -> if orbit site = own then Complex.One else Complex.Zero)) rows)
    |> CreateMatrix.DenseOfColumnArrays

/// Eq. (47a) without a self-energy.
let private plain (radius: int) =
    (matrixOf radius (orbits radius) hamiltonian).Solve(CreateVector.Dense(Array.map source (orbits radius)))
    |> ofValues radius

/// Eq. (48)
let private leastSquares (radius: int) =
    (matrixOf radius (ball (radius + 1)) hamiltonian)
        .QR()
        .Solve(CreateVector.Dense(Array.map source (ball (radius + 1))))
    |> ofValues radius

/// G H X, for G and X within a radius.
let private sandwich (radius: int) (g: Site -> Complex) : (Site -> Complex) -> Site -> Complex =
    let outer = ball (radius + 1)
    fun x ->
        let terms =
            outer
            |> Array.map (fun site -> site, hamiltonian x site)
            |> Array.filter (fun (_, value) -> value <> Complex.Zero)
        fun site -> sum (terms |> Seq.map (fun (other, value) -> value * g (minus site other)))

/// The first order of eq. (51).
let private perturbative (radius: int) =
    let g = plain radius
    let correction = sandwich radius g g
    fun site -> 2.0 * g site - correction site

/// Eq. (54b), which embeds by the self-energy (55), by Newton's method.
let private optimized (radius: int) =
    let sites = orbits radius
    let rec improve (g: Site -> Complex) =
        let now, product = CreateVector.Dense(Array.map g sites), matrixOf radius sites (sandwich radius g)
        let step = (Complex(2.0, 0.0) * product - CreateMatrix.DenseIdentity sites.Length).Solve(now - product * now)
        (if step.L2Norm() > 1e-10 then improve else id) (ofValues radius (now + step))
    improve (plain radius)

/// Eqs. (57) to (59): the shells beyond the radius, up to `last`, couple only through as many random vectors as it has sites.
let private coarseGrained (random: Random) (radius: int) (last: int) =
    let between (rows: Site[]) (columns: Site[]) =
        CreateMatrix.Dense(rows.Length, columns.Length, fun i j -> hamiltonian source (minus rows[i] columns[j]))
    let rank, inside = (shell radius).Length, ball radius
    let vectors (s: int) =
        let size = (shell s).Length
        let noise =
            CreateMatrix.Dense(
                size,
                rank,
                fun _ _ -> Complex.FromPolarCoordinates(1.0, 2.0 * Math.PI * random.NextDouble())
            )
        Complex(sqrt (float size / float rank), 0.0) * noise.QR(Factorization.QRMethod.Thin).Q
    let eliminate (s: int) (selfEnergy: Matrix<Complex> option) =
        let r, own = vectors s, between (shell s) (shell s)
        let seen = r.ConjugateTransposeThisAndMultiply((Option.fold (+) own selfEnergy).Solve r)
        let coupling = between (if s = radius + 1 then inside else shell (s - 1)) (shell s) * r
        Some(-(coupling * seen).ConjugateTransposeAndMultiply coupling)
    let column =
        (Option.fold (+) (between inside inside) (List.foldBack eliminate [ radius + 1 .. last ] None))
            .Solve(CreateVector.Dense(Array.map source inside))
    let table = dict (Seq.zip inside column)
    fun site -> table[site]

let run () =
    // The sum over k₃ is in closed form, and that over the other two converges as exp(-0.48 n).
    let exactAt ((x, y, z): Site) =
        let n = 64
        let term (index: int) =
            let a, b = 2.0 * Math.PI * float (index / n) / float n, 2.0 * Math.PI * float (index % n) / float n
            let half = Complex(-cos a - cos b, -0.5)
            let root =
                [ half + Complex.Sqrt(half * half - 1.0); half - Complex.Sqrt(half * half - 1.0) ]
                |> List.minBy _.Magnitude
            cos (a * float x) * cos (b * float y) * Complex.Pow(root, float z) / (1.0 / root - root)
        sum (Seq.init (n * n) term) / float (n * n)
    let exact = ofValues 4 (Array.map exactAt (orbits 4))
    let errorOf (g: Site -> Complex) =
        [ 0..4 ]
        |> List.sumBy (fun s -> sqrt (shell s |> Array.sumBy (fun site -> (g site - exact site).Magnitude ** 2.0)))
    let methods =
        [
            "plain", plain
            "least squares", leastSquares
            "perturbative", perturbative
            "optimized", optimized
        ]
    let agrees =
        [
            for radius, values in
                [ 4, [ 0.440003; 0.283638; 0.451464; 0.143424 ]; 9, [ 0.0499564; 0.0463027; 0.0446235; 0.0127497 ] ] do
                for (name, method), published in List.zip methods values do
                    // Six digits are published. The last method iterates, and where the authors stopped is not known.
                    let error, margin = errorOf (method radius), (if name = "optimized" then 1e-5 else 1e-6)
                    Programs.check
                        $"Radius {radius}, {name}: %.7f{error} ({published})"
                        (abs (error - published) < margin)
        ]
    let coarse = List.init 3 (fun seed -> errorOf (coarseGrained (Random seed) 4 8))
    let shown = String.Join(", ", coarse |> List.map (fun error -> $"%.3f{error}"))
    Programs.check
        $"Radius 4, coarse-grained to shell 8, is to beat plain: {shown}"
        (List.max coarse < errorOf (plain 4))
    && List.forall id agrees
