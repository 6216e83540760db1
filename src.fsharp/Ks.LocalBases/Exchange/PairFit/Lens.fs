/// Integrals of the products of numerical orbitals with auxiliary potentials, over the lens in which two atoms' spheres meet.
module internal Ks.LocalBases.Exchange.Lens

open System
open MathNet.Numerics.Integration
open Ks
open Ks.LocalBases
open Ks.Numerics

let private nodes (low: float) (high: float) (count: int) : (float * float)[] =
    let rule = GaussLegendreRule(0.0, 1.0, count)
    Array.map2 (fun x w -> low + (high - low) * x, (high - low) * w) rule.Abscissas rule.Weights

let private radiusOf (shells: Shell[]) : float = shells |> Array.map (Shell.radius 1e-9) |> Array.max

/// Points in the half-plane of azimuth 0 and the volumes of their rings, by their distances from two centres on the z axis.
let private rings (a: float, b: float) (distance: float) : (Vec3 * float)[] =
    let low = max 0.0 (distance - b)
    [|
        for (r, w), (t, weight) in Array.allPairs (nodes low a 64) (nodes 0.0 1.0 32) do
            let length = min (distance + r) b - abs (distance - r)
            let s = abs (distance - r) + t * length
            let cosine = (r * r + distance * distance - s * s) / (2.0 * r * distance)
            Vec3.create (r * sqrt (max 0.0 (1.0 - cosine * cosine))) 0.0 (r * cosine),
            (if length > 0.0 && low < a then
                 w * weight * length * r * s / distance * 2.0 * Math.PI
             else
                 0.0)
    |]

/// The sums over some points as an array of `TwoAtomFit` for the atom at `centre`, over the functions that `keep` leaves.
let private sums
    (engine: Engine)
    (points: Vec3[], weights: float[])
    (keep: Multiplet[] -> Block<float> -> Block<float>)
    (shells: Shell[], auxiliary: Auxiliary, centre: Vec3)
    (partner: Shell[], at: Vec3)
    : Block<float> =
    let valuesOf (own: Shell[]) (r: Vec3) = keep (Axial.ofShells own) (ExchangeGeometry.valuesAt own r points)
    let own, fields =
        valuesOf shells centre,
        Block.scratch<float> engine.Workspace "auxiliary potentials" false points.Length auxiliary.Size
    for j in 0 .. own.Columns - 1 do
        Vectors.multiplyBy (Span weights) (own.Column j)
    Auxiliary.potentials auxiliary centre points fields
    TwoAtomFit.products own (valuesOf partner at)
    |> Columns.inner engine (keep auxiliary.Multiplets fields)
    |> TwoAtomFit.folded own.Columns

/// Of one atom with itself.
let onSite (engine: Engine) (shells: Shell[]) (auxiliary: Auxiliary) : Block<float> =
    let order = 2 * (shells |> Array.map _.Degree |> Array.max) + auxiliary.Factors.Length - 1
    let quadrature =
        [|
            for (r, w), (u, weight) in
                Array.allPairs (nodes 0.0 (radiusOf shells) 100) (Collocation.sphere (order / 2 + 1)) ->
                r * u, w * r * r * weight
        |]
    sums engine (Array.unzip quadrature) (fun _ -> id) (shells, auxiliary, Vec3.Zero) (shells, Vec3.Zero)

/// The mean of the product of three functions of the azimuth: cos mφ, or for a negative m sin |m|φ.
let private azimuthalMean (a: int) (b: int) (c: int) : float =
    let waves = [ for m in [ a; b; c ] -> abs m, m < 0 ]
    let term (signs: int list) =
        if List.sum (List.map2 (fun s (m, _) -> s * m) signs waves) <> 0 then
            Numerics.Complex.Zero
        else
            List.map2
                (fun s (_, isSine) -> if isSine then Numerics.Complex(0.0, float -s) else Numerics.Complex.One)
                signs
                waves
            |> List.reduce (*)
    List.sum [ for i in 0..7 -> (term [ for bit in 0..2 -> 1 - 2 * ((i >>> bit) &&& 1) ]).Real ] / 8.0

let private means: Lazy<float[]> =
    lazy (Array.init (17 * 11 * 11) (fun i -> azimuthalMean (i % 17 - 8) (i / 17 % 11 - 5) (i / 187 - 5)))

/// The functions with m ≥ 0. The others vanish at azimuth 0.
let private cosines (index: Multiplet[]) : int[] =
    Axial.orders index |> Array.indexed |> Array.filter (fun (_, (_, m)) -> m >= 0) |> Array.map fst

/// The integrals from the sums over those at azimuth 0.
let private aroundAxis (auxiliary: Auxiliary, shells: Shell[], partner: Shell[]) (plane: Block<float>) : Block<float> =
    let sources (index: Multiplet[]) =
        let kept = cosines index
        kept.Length,
        Axial.orders index
        |> Array.mapi (fun i (own, m) -> struct (Array.BinarySearch(kept, i + (abs m - m) * own.Radials), m))
    let (height, ps), (width, ys), (_, own) =
        sources auxiliary.Multiplets, sources (Axial.ofShells partner), sources (Axial.ofShells shells)
    let result, mean = Block.zeros<float> false (ps.Length * ys.Length) own.Length, means.Value
    for a, struct (fromA, ma) in Array.indexed own do
        for y in 0 .. ys.Length - 1 do
            let struct (fromY, my) = ys[y]
            for p in 0 .. ps.Length - 1 do
                let struct (fromP, mp) = ps[p]
                result.Data[p + ps.Length * (y + ys.Length * a)] <-
                    mean[mp + 8 + 17 * (my + 5 + 11 * (ma + 5))] * plane.Data[fromP + height * (fromY + width * fromA)]
    result

/// With the potentials of each of two atoms, of which the second lies at a distance along z.
let alongZ
    (engine: Engine)
    (first: Shell[], one: Auxiliary)
    (second: Shell[], other: Auxiliary)
    (distance: float)
    : Block<float> * Block<float> =
    let quadrature, d = Array.unzip (rings (radiusOf first, radiusOf second) distance), Vec3.create 0.0 0.0 distance
    sums engine quadrature (cosines >> Block.select) (first, one, Vec3.Zero) (second, d)
    |> aroundAxis (one, first, second),
    sums engine quadrature (cosines >> Block.select) (second, other, d) (first, Vec3.Zero)
    |> aroundAxis (other, second, first)
