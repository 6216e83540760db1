namespace Ks.LocalBases.Exchange

open System
open Ks
open Ks.LocalBases.Molecule
open Ks.Numerics

/// Functions of one atom that share their exponents, so that their products share clouds.
[<NoComparison; NoEquality>]
type internal Kin = { Home: Vec3; Members: int[]; Carrier: Shell; Fronts: Hermite.Fronts }

/// The products of some functions at home with others in all cells that fold onto one of the torus. Mirror images are not
/// listed, so sums over these pairs are symmetrized; one that holds its own mirror image has the weight ½.
[<NoComparison; NoEquality>]
type internal FoldedPair = { Ones: int[]; Partners: int[]; Folded: int; Share: float; Charges: Charges }

/// The products of a crystal's Gaussians, as Hermite clouds.
module internal PairClouds =
    /// Clouds that are smaller than this are left out.
    [<Literal>]
    let Floor = 1e-13

    let private kinsOf (geometry: ExchangeGeometry) (atom: int, first: int) : Kin list =
        let shells = geometry.ShellsOn atom
        let exponents (shell: Shell) = set (Array.map fst (Shell.primitives shell))
        let join (groups: (Shell * int) list list) (shell: Shell, start: int) =
            let admits (group: (Shell * int) list) =
                shell.Degree <= 1
                && group |> List.forall (fun (own, _) -> own.Degree <= 1)
                && shell.Size + List.sumBy (fun (own: Shell, _) -> own.Size) group <= 9
                && Set.isSubset (exponents shell) (exponents (fst group.Head))
            match List.tryFindIndex admits groups with
            | Some index -> List.updateAt index (groups[index] @ [ shell, start ]) groups
            | None -> groups @ [ [ shell, start ] ]
        let front (shell: Shell) (alpha: float) (m: int) =
            let c = Shell.primitives shell |> Array.sumBy (fun (own, c) -> if own = alpha then c else 0.0)
            Harmonics.solid shell.Degree m
            |> Array.map (fun term -> { term with Coefficient = c * term.Coefficient })
        [
            for group in
                Seq.fold join [] (Seq.zip shells (shells |> Array.scan (fun at shell -> at + shell.Size) first)) do
                let leader, known =
                    fst group.Head, Collections.Concurrent.ConcurrentDictionary<float, Harmonics.Monomial[][]>()
                let fronts (alpha: float) =
                    [|
                        for shell, _ in group do
                            yield! Array.map (front shell alpha) [| -shell.Degree .. shell.Degree |]
                    |]
                {
                    Home = geometry.Centres[atom]
                    Members =
                        [|
                            for shell, start in group do
                                yield! [| start .. start + shell.Size - 1 |]
                        |]
                    Carrier =
                        { leader with
                            Profile = Profile.Gaussians [| for alpha in exponents leader -> alpha, 1.0 |]
                        }
                    Fronts = fun alpha -> known.GetOrAdd(alpha, fronts)
                }
        ]

    /// About the root of a cloud's self-energy, and at least its charge.
    let private sizeOf (count: int) (cloud: Cloud) : float =
        let mutable most = 0.0
        for i in 0 .. cloud.Coefficients.Length - 1 do
            let key = Hermite.keys[i / count]
            let order = key % Hermite.Side + key / Hermite.Side % Hermite.Side + key / (Hermite.Side * Hermite.Side)
            most <- max most (abs cloud.Coefficients[i] * pown (sqrt cloud.Exponent) order)
        most * (Math.PI / cloud.Exponent) ** 1.5 * (max 1.0 cloud.Exponent) ** 0.25

    /// All products, with a change such as the kinetic energy applied to the second function.
    let create (geometry: ExchangeGeometry) (change: Hermite.Fronts -> Hermite.Fronts) : FoldedPair[] =
        let cell, firsts = geometry.Repeat.Value, ExchangeGeometry.firsts geometry
        let kins =
            [|
                for atom in 0 .. geometry.Centres.Length - 1 do
                    yield! kinsOf geometry (atom, firsts[atom])
            |]
        let softest (kin: Kin) = Shell.primitives kin.Carrier |> Array.map fst |> Array.min
        let fold, couples =
            Lattice.folding cell.Lattice,
            [|
                for i in 0 .. kins.Length - 1 do
                    for j in 0..i -> i, j
            |]
        let between (index: int) =
            let one, other = kins[fst couples[index]], kins[snd couples[index]]
            let nearest, range = fold (other.Home - one.Home), sqrt (34.0 * (1.0 / softest one + 1.0 / softest other))
            let cellOf (r: Vec3) = Torus.cellOf geometry.Mesh (Cell.toReduced cell (r - other.Home))
            let images =
                Lattice.pointsWithin cell.Lattice (range + Vec3.norm nearest)
                |> Array.filter (fun shift -> Vec3.norm (nearest + shift) < range)
                |> Array.map (fun shift -> one.Home + nearest + shift)
            [|
                for folded, own in Array.groupBy cellOf images do
                    let products =
                        own
                        |> Array.map (fun r ->
                            Hermite.products
                                (one.Home, one.Carrier, one.Fronts)
                                (r, other.Carrier, change other.Fronts))
                    let clouds =
                        products
                        |> Array.collect _.Clouds
                        |> Array.map (fun cloud -> { cloud with Bound = sizeOf products[0].Count cloud })
                        |> Array.filter (fun cloud -> cloud.Bound > Floor)
                    if clouds.Length > 0 then
                        {
                            Ones = one.Members
                            Partners = other.Members
                            Folded = folded
                            Share = if fst couples[index] = snd couples[index] then 0.5 else 1.0
                            Charges = { products[0] with Clouds = Array.sortByDescending _.Bound clouds }
                        }
            |]
        Array.concat (Threads.init geometry.Engines.Threads couples.Length between)

    /// Adds a value for each product of a pair to a strip on the torus.
    let addTo (strip: Block<float>) (pair: FoldedPair) (values: float[]) : unit =
        for f in 0 .. values.Length - 1 do
            let at =
                pair.Ones[f / pair.Partners.Length]
                + strip.Stride * (pair.Partners[f % pair.Partners.Length] + strip.Rows * pair.Folded)
            strip.Data[at] <- strip.Data[at] + pair.Share * values[f]

    /// The matrices of the products' integrals at the geometry's k-points.
    let integrals (geometry: ExchangeGeometry) (pairs: FoldedPair[]) : Block<float>[] =
        let strip = Torus.zeros geometry.Mesh (Array.last (ExchangeGeometry.firsts geometry))
        for pair in pairs do
            addTo strip pair (Hermite.moments None pair.Charges)
        Torus.toZone geometry.Mesh geometry.Zone 1.0 strip
