namespace Ks.LocalBases.Exchange

open System
open Ks
open Ks.LocalBases.Molecule
open Ks.Numerics

/// Functions of one atom that share their exponents, so that their products share clouds.
[<NoComparison; NoEquality>]
type internal Kin = { Atom: int; Home: Vec3; Members: int[]; Carrier: Shell; Fronts: Hermite.Fronts }

/// The products of some functions at home with others in all cells that fold onto one of the torus. Mirror images are not
/// listed, so sums over these pairs are symmetrized; one that holds its own mirror image has the weight ½.
[<NoComparison; NoEquality>]
type internal FoldedPair =
    {
        Ones: int[]
        Partners: int[]
        /// The atom of the partners, and its cell.
        Second: int
        Folded: int
        Share: float
        /// By falling bound.
        Charges: Charges
    }

    member this.Bound: float = this.Charges.Clouds[0].Bound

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
                let leader = fst group.Head
                let fronts (alpha: float) =
                    [|
                        for shell, _ in group do
                            yield! Array.map (front shell alpha) [| -shell.Degree .. shell.Degree |]
                    |]
                {
                    Atom = atom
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
                    Fronts = fronts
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

    /// The distance beyond which Gaussians with these exponents do not meet.
    let rangeOf (alpha: float) (beta: float) : float = sqrt (34.0 * (1.0 / alpha + 1.0 / beta))

    /// What is kept of the products in one order or in both, down to a floor, with changes to the first and to the second function.
    let private products
        (geometry: ExchangeGeometry)
        (inBothOrders: bool, floor: float)
        (first: Hermite.Fronts -> Hermite.Fronts, second: Hermite.Fronts -> Hermite.Fronts)
        (keep: FoldedPair -> 'T)
        : 'T[] =
        let cell, firsts = geometry.Repeat.Value, ExchangeGeometry.firsts geometry
        let kins =
            [|
                for atom in 0 .. geometry.Centres.Length - 1 do
                    yield! kinsOf geometry (atom, firsts[atom])
            |]
        let remembering (fronts: Hermite.Fronts) : Hermite.Fronts =
            let known = Collections.Concurrent.ConcurrentDictionary<float, Harmonics.Monomial[][]>()
            fun alpha -> known.GetOrAdd(alpha, fronts)
        let softest (kin: Kin) = Shell.primitives kin.Carrier |> Array.map fst |> Array.min
        let fold, couples =
            Lattice.folding cell.Lattice,
            [|
                for i in 0 .. kins.Length - 1 do
                    for j in 0 .. (if inBothOrders then kins.Length - 1 else i) -> i, j
            |]
        let between (index: int) =
            let one, other = kins[fst couples[index]], kins[snd couples[index]]
            let nearest, range = fold (other.Home - one.Home), rangeOf (softest one) (softest other)
            let cellOf (r: Vec3) = Torus.cellOf geometry.Mesh (Cell.toReduced cell (r - other.Home))
            let left, right = remembering (first one.Fronts), remembering (second other.Fronts)
            let images =
                Lattice.pointsWithin cell.Lattice (range + Vec3.norm nearest)
                |> Array.filter (fun shift -> Vec3.norm (nearest + shift) < range)
                |> Array.map (fun shift -> one.Home + nearest + shift)
            [|
                for folded, own in Array.groupBy cellOf images do
                    let products =
                        own
                        |> Array.map (fun r -> Hermite.products (one.Home, one.Carrier, left) (r, other.Carrier, right))
                    let clouds =
                        products
                        |> Array.collect _.Clouds
                        |> Array.map (fun cloud -> { cloud with Bound = sizeOf products[0].Count cloud })
                        |> Array.filter (fun cloud -> cloud.Bound > floor)
                    if clouds.Length > 0 then
                        keep
                            {
                                Ones = one.Members
                                Partners = other.Members
                                Second = other.Atom
                                Folded = folded
                                Share = if fst couples[index] = snd couples[index] then 0.5 else 1.0
                                Charges = { products[0] with Clouds = Array.sortByDescending _.Bound clouds }
                            }
            |]
        Array.concat (Threads.init geometry.Engines.Threads couples.Length between)

    /// All products.
    let create (geometry: ExchangeGeometry) : FoldedPair[] = products geometry (false, Floor) (id, id) id

    /// The products in both orders, with the gradient of the second function. Its axis is the middle index.
    let slopes (geometry: ExchangeGeometry) (floor: float) : FoldedPair[] =
        products geometry (true, floor) (id, Hermite.slopes) id

    /// Where each product of a pair lies in a strip on the torus.
    let private placeOf (strip: Block<float>) (pair: FoldedPair) (f: int) : int =
        pair.Ones[f / pair.Partners.Length]
        + strip.Stride * (pair.Partners[f % pair.Partners.Length] + strip.Rows * pair.Folded)

    /// A strip's entry for each product.
    let entries (strip: Block<float>) (pair: FoldedPair) : float[] =
        Array.init (pair.Ones.Length * pair.Partners.Length) (fun f -> strip.Data[placeOf strip pair f])

    /// Adds a value for each product of a pair to a strip.
    let addTo (strip: Block<float>) (pair: FoldedPair) (values: float[]) : unit =
        for f in 0 .. values.Length - 1 do
            let at = placeOf strip pair f
            strip.Data[at] <- strip.Data[at] + pair.Share * values[f]

    /// The sum of a strip's entries times the values of a pair of `slopes`.
    let gradient (strip: Block<float>) (pair: FoldedPair) (values: float[]) : Vec3 =
        let weights, width = entries strip pair, pair.Partners.Length
        Vec3.init (fun axis ->
            weights
            |> Array.mapi (fun f w -> w * values[(3 * (f / width) + axis) * width + f % width])
            |> Array.sum)

    /// The overlaps after a change such as the kinetic energy, as a strip that is still to be symmetrized.
    let strip (geometry: ExchangeGeometry) (change: Hermite.Fronts -> Hermite.Fronts) : Block<float> =
        let sums = Torus.zeros geometry.Mesh (Array.last (ExchangeGeometry.firsts geometry))
        // Each pair has entries of its own.
        products geometry (false, Floor) (id, change) (fun pair -> addTo sums pair (Hermite.moments None pair.Charges))
        |> ignore
        sums

    /// The forces of the trace of such a matrix with a symmetric strip. Moving a function changes it by -∇φ, and either of two may move.
    let forces
        (geometry: ExchangeGeometry)
        (change: Hermite.Fronts -> Hermite.Fronts)
        (weights: Block<float>)
        : Vec3[] =
        let sums = Array.create geometry.Centres.Length Vec3.Zero
        let pull (pair: FoldedPair) = pair.Second, 2.0 * gradient weights pair (Hermite.moments None pair.Charges)
        for atom, force in products geometry (true, Floor) (change, Hermite.slopes) pull do
            sums[atom] <- sums[atom] + force
        sums
