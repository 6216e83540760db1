/// The sums over pairs in D2 and D3. They are written in r², so that the long range needs no root and no power.
module internal Ks.TwoBody

/// E = -s6 Σ √(C6_i C6_j) / r⁶ / (1 + exp(-20 (r/(R_i + R_j) - 1))). Grimme, J. Comput. Chem. 27, 1787.
let d2 (threads: int) (bins: AtomBins) (atoms: GrimmeTables.D2Element[]) (s6: float) : DispersionSum[] =
    let roots, radii = atoms |> Array.map (fun atom -> sqrt atom.C6), atoms |> Array.map _.Radius
    DispersionSum.collect threads bins (fun sum atom neighbours ->
        let items, slopes = neighbours.Items, neighbours.Values
        let scale, centreRadius = -s6 * roots[atom], radii[atom]
        let mutable energy = 0.0
        for k in 0 .. neighbours.Count - 1 do
            let other, r2 = items[k].Index, items[k].Squared
            let radius, inverse = centreRadius + radii[other], 1.0 / r2
            let bare = scale * roots[other] * inverse * inverse * inverse
            // Beyond three radii the damping is 1 to rounding.
            if r2 > 9.0 * radius * radius then
                energy <- energy + bare
                slopes[k] <- -6.0 * bare * inverse
            else
                let x = 20.0 * sqrt r2 / radius
                let damping = 1.0 / (1.0 + exp (20.0 - x))
                energy <- energy + bare * damping
                slopes[k] <- bare * damping * (x * (1.0 - damping) - 6.0) * inverse
        sum.Energy <- sum.Energy + energy
        sum.AddPairForces(atom, neighbours))

/// E = -Σ C6 g(r), where `radial (C8/C6) R² r²` is g and (1/r) dg/dr, and `radius (C8/C6) pair` is R.
let inline private d3
    (threads: int)
    (bins: AtomBins)
    (model: C6Model)
    (radius: float -> GrimmeTables.D3Pair -> float)
    ([<InlineIfLambda>] radial: float -> float -> float -> struct (float * float))
    : DispersionSum[] =
    let elements, species = model.ElementData, model.Species
    let ratios = elements |> Array.map (fun a -> elements |> Array.map (fun b -> 3.0 * sqrt (a.Q * b.Q)))
    let squaredRadii = Array.map2 (Array.map2 (fun ratio pair -> pown (radius ratio pair) 2)) ratios model.PairData
    DispersionSum.collect threads bins (fun sum ->
        let row = C6Row model
        fun atom neighbours ->
            let items, slopes, byNumber = neighbours.Items, neighbours.Values, sum.CoordinationSlopes
            let pairs = row.Between(atom, items, 0, neighbours.Count)
            let ratio, squaredRadius = ratios[species[atom]], squaredRadii[species[atom]]
            let mutable energy = 0.0
            let mutable byCentre = 0.0
            for k in 0 .. neighbours.Count - 1 do
                let other = items[k].Index
                let c6 = &pairs[other]
                let s = species[other]
                let struct (g, slope) = radial ratio[s] squaredRadius[s] items[k].Squared
                energy <- energy - c6.Coefficient * g
                byCentre <- byCentre - c6.ByFirst * g
                byNumber[other] <- byNumber[other] - c6.BySecond * g
                slopes[k] <- -c6.Coefficient * slope
            sum.Energy <- sum.Energy + energy
            byNumber[atom] <- byNumber[atom] + byCentre
            sum.AddPairForces(atom, neighbours))

/// E = -Σ s6 C6 / r⁶ / (1 + 6 (rs6 R0/r)¹⁴) + s8 C8 / r⁸ / (1 + 6 (R0/r)¹⁶).
/// Grimme, Antony, Ehrlich and Krieg, J. Chem. Phys. 132, 154104.
let zero (threads: int) (bins: AtomBins) (model: C6Model) (s6: float, s8: float, rs6: float) : DispersionSum[] =
    let scale = 6.0 * pown rs6 14
    d3 threads bins model (fun _ pair -> pair.CutoffRadius) (fun ratio radius2 r2 ->
        let inverse = 1.0 / r2
        let x2 = radius2 * inverse
        let x4 = x2 * x2
        let x14 = x4 * x4 * x4 * x2
        let f6, f8 = 1.0 / (1.0 + scale * x14), 1.0 / (1.0 + 6.0 * x14 * x2)
        let inverse6 = inverse * inverse * inverse
        let g6, g8 = s6 * inverse6 * f6, s8 * ratio * inverse6 * inverse * f8
        struct (g6 + g8, (g6 * (8.0 - 14.0 * f6) + g8 * (8.0 - 16.0 * f8)) * inverse))

/// E = -Σ s6 C6 / (r⁶ + R⁶) + s8 C8 / (r⁸ + R⁸), with R = a1 √(C8/C6) + a2.
/// Grimme, Ehrlich and Goerigk, J. Comput. Chem. 32, 1456.
let beckeJohnson
    (threads: int)
    (bins: AtomBins)
    (model: C6Model)
    (s6: float, s8: float, a1: float, a2: float)
    : DispersionSum[] =
    d3 threads bins model (fun ratio _ -> a1 * sqrt ratio + a2) (fun ratio radius2 r2 ->
        let r4, radius4 = r2 * r2, radius2 * radius2
        let t6, t8 = 1.0 / (r4 * r2 + radius4 * radius2), 1.0 / (r4 * r4 + radius4 * radius4)
        let g6, g8 = s6 * t6, s8 * ratio * t8
        struct (g6 + g8, -r4 * (6.0 * g6 * t6 + 8.0 * r2 * g8 * t8)))
