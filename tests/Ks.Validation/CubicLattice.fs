/// Fig. 7 of Moussa and Baczewski, arXiv:1812.05264: self-energies and randomized coarse-graining for the Green's function of the
/// simple cubic lattice, with hopping -1 and shift i. Shell s holds the sites that are s hops from the origin. The solver's own
/// routines serve the radius 4. The radius 9 is within reach only of a form that uses the lattice's symmetry.
module Validation.CubicLattice

open System
open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Numerics
open Ks.Solvers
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

/// The solver's columns at radius 4 on a torus, which is wide enough that no path of theirs winds around it.
let private onTorus () : (string * (Site -> Complex)) list * (int -> Site -> Complex) =
    let side, engines = 18, Engines.create None
    let index ((x, y, z): Site) = (x + side) % side + side * ((y + side) % side + side * ((z + side) % side))
    let order = side * side * side
    let h =
        SparseMatrix.symmetric
            order
            [
                for i in 0 .. order - 1 do
                    for step in [ 1, 0, 0; 0, 1, 0; 0, 0, 1 ] ->
                        i, index (minus (i % side, i / side % side, i / side / side) step), -1.0
            ]
    let request =
        {
            Pencils = [| { H = h; S = SparseMatrix.identityOn h.Pattern; Capacity = 1.0 } |]
            Electrons = 1.0
            Temperature = 1.0
            Slack = 0.0
            Stage = None
            Transfer = fun _ -> id
            Centres = Some { Firsts = [| 0..order |]; Distance = fun _ _ -> nan }
            Engines = engines
            Cancellation = Threading.CancellationToken.None
            Report = fun _ _ -> ()
        }
    let pencil = SitePencil.create request (RealSystem.ofRequest request)
    let spectra, surveys = RegionSpectra.create request pencil, Probes.local pencil (Extent.Hops 4)
    let column (resolvent: RegionResolvent) =
        let region, atPole = SitePencil.region pencil surveys[0].Sites, resolvent [| Complex.ImaginaryOne, 1e-9 |]
        let re, im =
            engines.Run(fun engine -> atPole engine region (surveys[0].Probes[0].Fill region))
            |> Array.exactlyOne
            |> ComplexPanel.halves
        fun site ->
            Complex(re[SiteMatrix.Lanes * region.Tops[index site]], im[SiteMatrix.Lanes * region.Tops[index site]])
    let corrected kind =
        SelfEnergy.corrected kind (request, pencil, surveys) (Embedding.ignored spectra)
    let own = Application.iterative engines false pencil
    [
        "plain", column (Embedding.ignored spectra)
        "least squares", column (Embedding.leastSquares pencil spectra)
        "perturbative", column (corrected Correction.Perturbative)
        "optimized", column (corrected Correction.Optimized)
    ],
    fun seed -> column (Embedding.coarseGrained own spectra (4, seed))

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
    let solver, coarseGrained = onTorus ()
    let symmetric =
        [
            "plain", plain 9
            "least squares", leastSquares 9
            "perturbative", perturbative 9
            "optimized", optimized 9
        ]
    let agrees =
        [
            for radius, found, values in
                [
                    4, solver, [ 0.440003; 0.283638; 0.451464; 0.143424 ]
                    9, symmetric, [ 0.0499564; 0.0463027; 0.0446235; 0.0127497 ]
                ] do
                for (name, g), published in List.zip found values do
                    // Six digits are published. The last method iterates, and where the authors stopped is not known.
                    let error, margin = errorOf g, (if name = "optimized" then 1e-5 else 1e-6)
                    Programs.check
                        $"Radius {radius}, {name}: %.7f{error} ({published})"
                        (abs (error - published) < margin)
        ]
    let coarse = List.init 3 (coarseGrained >> errorOf)
    let shown = String.Join(", ", coarse |> List.map (fun error -> $"%.3f{error}"))
    Programs.check
        $"Radius 4, coarse-grained to shell 8, is to beat plain: {shown}"
        (List.max coarse < errorOf (plain 4))
    && List.forall id agrees
