/// Integrals over the lens in which the spheres of two atoms' numerical orbitals meet.
module internal Ks.LocalBases.Exchange.Lens

open System
open MathNet.Numerics.Integration
open Ks
open Ks.LocalBases
open Ks.Numerics

/// Points and weights where two spheres meet, by their distances from the two centres. The turns about the axis integrate
/// harmonics up to an order exactly.
let private quadrature (a: float, b: float) (d: Vec3) (order: int) : (Vec3 * float)[] =
    let distance = Vec3.norm d
    let nodes (low: float) (high: float) (count: int) =
        let rule = GaussLegendreRule(low, high, count)
        Array.zip rule.Abscissas rule.Weights
    let low = max 0.0 (distance - b)
    let radii = nodes low a (10 + int (4.5 * (a - low)))
    if distance = 0.0 then
        [|
            for (r, w), (u, weight) in Array.allPairs (nodes 0.0 a 100) (Collocation.sphere (order / 2 + 1)) ->
                r * u, w * r * r * weight
        |]
    else
        let z, unit = (1.0 / distance) * d, nodes 0.0 1.0 20
        let across = Vec3.cross z (if abs z.X < 0.7 then Vec3.create 1.0 0.0 0.0 else Vec3.create 0.0 1.0 0.0)
        let x = (1.0 / Vec3.norm across) * across
        let turns =
            Array.init (order + 1) (fun i ->
                let turn = 2.0 * float i / float (order + 1) in
                Double.CosPi turn * x + Double.SinPi turn * Vec3.cross z x)
        [|
            for (r, w), (t, weight) in Array.allPairs radii unit do
                let length = min (distance + r) b - abs (distance - r)
                let s = abs (distance - r) + t * length
                let cosine = (r * r + distance * distance - s * s) / (2.0 * r * distance)
                for turn in (if length > 0.0 then turns else [||]) ->
                    (r * cosine) * z + (r * sqrt (max 0.0 (1.0 - cosine * cosine))) * turn,
                    w * weight * length * r * s / distance * 2.0 * Math.PI / float turns.Length
        |]

/// The integrals of the products of two atoms' orbitals with the potentials of each.
let integrals
    (engine: Engine)
    (geometry: ExchangeGeometry)
    (auxiliaries: Auxiliary[])
    (a: int, b: int)
    (d: Vec3)
    : Block<float> * Block<float> =
    let highest (atom: int) = geometry.ShellsOn atom |> Array.map _.Degree |> Array.max
    let points, weights =
        Array.unzip (
            quadrature
                (ExchangeGeometry.radius geometry a, ExchangeGeometry.radius geometry b)
                d
                (highest a + highest b + auxiliaries[a].Factors.Length - 1)
        )
    let one, other =
        ExchangeGeometry.valuesAt (geometry.ShellsOn a) Vec3.Zero points,
        ExchangeGeometry.valuesAt (geometry.ShellsOn b) d points
    for j in 0 .. one.Columns - 1 do
        Vectors.multiplyBy (Span weights) (one.Column j)
    let side (atom: int) (centre: Vec3) (own: Block<float>) (partner: Block<float>) =
        let fields =
            Block.scratch<float> engine.Workspace "auxiliary potentials" false points.Length auxiliaries[atom].Size
        Auxiliary.potentials auxiliaries[atom] centre points fields
        TwoAtomFit.folded own.Columns (Columns.inner engine fields (TwoAtomFit.products own partner))
    side a Vec3.Zero one other, side b d other one
