namespace Ks.LocalBases.Exchange

open System
open System.Collections.Generic
open Ks
open Ks.LocalBases.Molecule
open Ks.Numerics

/// The integrals of a pair with earlier ones: each of those, the cell of the torus that its first functions are in, and all values in turn.
[<NoComparison; NoEquality>]
type internal Quartets = { Kets: struct (int * int)[]; Values: float[] }

/// Integrals by erfc(ωr)/r between some charges and the images of others, for one thread.
[<Sealed>]
type internal LatticeCoulomb(split: Split) =
    let lattice, omega, mesh = split.Cell.Lattice, split.Omega, split.Geometry.Mesh
    let short = Lattice.reduce lattice
    let coulomb, toShort, toReduced = Coulomb omega, Mat3.dual short, Mat3.dual lattice
    let shifts =
        Lattice.pointsWithin lattice (0.5 * (Mat3.rows short |> Array.sumBy Vec3.norm) + 12.0 / omega)
        |> Array.sortBy Vec3.norm
    let lengths, found = Array.map Vec3.norm shifts, List<struct (int * int * Vec3)>()
    let cells, values = List<int>(), List<float[]>()
    let byCell = Comparison(fun (struct (a: int, _: int, _: Vec3)) (struct (b, _, _)) -> a - b)

    /// Lists the images of a cloud that are within reach of another.
    let gather (one: Cloud) (index: int) (other: Cloud) (floor: float) : unit =
        let inverse = 1.0 / one.Exponent + 1.0 / other.Exponent + 1.0 / (omega * omega)
        let range, apart = sqrt (inverse * (log (one.Bound * other.Bound / floor) + 1.0)), other.Middle - one.Middle
        let nearest = Mat3.combine (Vec3.wrap (Mat3.apply toShort apart)) short
        let limit = range + Vec3.norm nearest
        let mutable next = 0
        while next < shifts.Length && lengths[next] < limit do
            let image = nearest + shifts[next]
            if Vec3.dot image image < range * range then
                found.Add(struct (Torus.cellOf mesh (Mat3.apply toReduced (image - apart)), index, image))
            next <- next + 1

    /// Calls an action with each cell of the torus and its integrals, the ket's fastest. Clouds come by falling bound.
    member _.Visit(bra: Charges, ket: Charges, floor: float, action: int -> float[] -> unit) : unit =
        cells.Clear()
        let mutable first = 0
        while first < bra.Clouds.Length && bra.Clouds[first].Bound * ket.Clouds[0].Bound > floor do
            let one = bra.Clouds[first]
            let mutable next = 0
            found.Clear()
            while next < ket.Clouds.Length && one.Bound * ket.Clouds[next].Bound > floor do
                gather one next ket.Clouds[next] floor
                next <- next + 1
            if found.Count > 1 && Torus.count mesh > 1 then
                found.Sort byCell
            for i in 0 .. found.Count - 1 do
                let struct (cell, index, image) = found[i]
                coulomb.Gather(bra.Order, one.Exponent, ket, ket.Clouds[index], image)
                if i = found.Count - 1 || (let struct (following, _, _) = found[i + 1] in following <> cell) then
                    if not (cells.Contains cell) then
                        if values.Count = cells.Count then
                            values.Add(Array.zeroCreate (3 * 81 * 81))
                        Array.Clear(values[cells.Count], 0, bra.Count * ket.Count)
                        cells.Add cell
                    coulomb.Flush(bra, one, ket.Count, Span values[cells.IndexOf cell])
            first <- first + 1
        for i in 0 .. cells.Count - 1 do
            action cells[i] values[i]

/// The interaction erfc(ωr)/r between compact clouds, summed over a lattice.
module internal NearField =
    /// The pairs with only their clouds that are sharper than ω², by falling bound.
    let compact (omega: float) (pairs: FoldedPair[]) : FoldedPair[] =
        pairs
        |> Array.map (fun pair ->
            let clouds = pair.Charges.Clouds |> Array.filter (fun cloud -> cloud.Exponent > omega * omega)
            { pair with Charges = { pair.Charges with Clouds = clouds } })
        |> Array.filter (fun pair -> pair.Charges.Clouds.Length > 0)
        |> Array.sortByDescending _.Bound

    /// Runs a task on each of some items, with an accumulator and the integrals of its thread.
    let private overItems
        (split: Split)
        (count: int)
        (start: unit -> 'T)
        (task: LatticeCoulomb -> 'T -> int -> unit)
        : 'T[] =
        Engines.accumulate
            split.Geometry.Engines
            count
            (fun () -> LatticeCoulomb split, start ())
            (fun _ (own, sums) index ->
                Cancellation.check ()
                task own sums index)
        |> Array.map snd

    let private quartets (coulomb: LatticeCoulomb) (floor: float) (pairs: FoldedPair[]) (index: int) : Quartets =
        let bra, kets, all = pairs[index], List<struct (int * int)>(), List<float>()
        let mutable next = 0
        while next <= index && bra.Bound * pairs[next].Bound > floor do
            let other, count = next, bra.Charges.Count * pairs[next].Charges.Count
            coulomb.Visit(
                bra.Charges,
                pairs[other].Charges,
                floor,
                fun cell values ->
                    if Vectors.dot (Span(values, 0, count)) (Span(values, 0, count)) > floor * floor then
                        kets.Add(struct (other, cell))
                        all.AddRange(ReadOnlySpan(values, 0, count))
            )
            next <- next + 1
        { Kets = kets.ToArray(); Values = all.ToArray() }

    /// Adds a pair's quartets to J.
    let private addCoulomb
        (_: int[])
        (pairs: FoldedPair[])
        (density: Block<float>)
        (index: int)
        (row: Quartets)
        (j: float[])
        : unit =
        let bra, n, p, values = pairs[index], density.Rows, density.Data, row.Values
        let mutable at = 0
        for struct (other, _) in row.Kets do
            let ket = pairs[other]
            let scale = bra.Share * ket.Share * (if other = index then 1.0 else 2.0)
            for a in bra.Ones do
                for b in bra.Partners do
                    let ab = a + n * (b + n * bra.Folded)
                    let mutable sum = 0.0
                    for c in ket.Ones do
                        for d in ket.Partners do
                            let cd = c + n * (d + n * ket.Folded)
                            sum <- sum + values[at] * p[cd]
                            j[cd] <- j[cd] + scale * values[at] * p[ab]
                            at <- at + 1
                    j[ab] <- j[ab] + scale * sum

    /// Where the tiles ac, ad, bc and bd of a quartet start in a strip.
    let private crossings
        (mesh: int[])
        (n: int)
        (bra: FoldedPair)
        (ket: FoldedPair)
        (away: int)
        : struct (int * int * int * int) =
        let last = Torus.shifted mesh away ket.Folded
        struct (n * n * away,
                n * n * last,
                n * n * Torus.seenFrom mesh bra.Folded away,
                n * n * Torus.seenFrom mesh bra.Folded last)

    let private addExchange
        (mesh: int[])
        (pairs: FoldedPair[])
        (density: Block<float>)
        (index: int)
        (row: Quartets)
        (k: float[])
        : unit =
        let bra, n, p, values = pairs[index], density.Rows, density.Data, row.Values
        let mutable at = 0
        for struct (other, away) in row.Kets do
            let ket = pairs[other]
            let struct (ac, ad, bc, bd) = crossings mesh n bra ket away
            let scale = bra.Share * ket.Share * (if other = index then 0.5 else 1.0)
            for a in bra.Ones do
                for b in bra.Partners do
                    for c in ket.Ones do
                        let pac, pbc = scale * p[ac + a + n * c], scale * p[bc + b + n * c]
                        let mutable toA, toB = 0.0, 0.0
                        for d in ket.Partners do
                            let v = values[at]
                            at <- at + 1
                            toA <- toA + v * p[bd + b + n * d]
                            toB <- toB + v * p[ad + a + n * d]
                            k[bd + b + n * d] <- k[bd + b + n * d] + v * pac
                            k[ad + a + n * d] <- k[ad + a + n * d] + v * pbc
                        k[ac + a + n * c] <- k[ac + a + n * c] + scale * toA
                        k[bc + b + n * c] <- k[bc + b + n * c] + scale * toB

    /// For a density matrix on the torus, K or else J as a strip that is still to be symmetrized. The integrals of compact pairs are kept
    /// within a share of the memory, and the rest are made again.
    let prepare (split: Split) (share: float) (pairs: FoldedPair[]) : bool -> Block<float> -> Block<float> =
        let kept = Array.create pairs.Length None
        let claim = split.Geometry.Engines.Budget.Claim(share, kept)
        let rowOf (coulomb: LatticeCoulomb) (index: int) =
            match kept[index] with
            | Some known -> known
            | None ->
                let row = quartets coulomb split.Floor pairs index
                if claim.TryAdd(8.0 * float (row.Kets.Length + row.Values.Length)) then
                    kept[index] <- Some row
                row
        fun isExchange density ->
            let add = (if isExchange then addExchange else addCoulomb) split.Geometry.Mesh pairs density
            overItems
                split
                pairs.Length
                (fun () -> Torus.zeros split.Geometry.Mesh density.Rows)
                (fun coulomb strip index -> add index (rowOf coulomb index) strip.Data)
            |> Dense.total

    /// The energy of each product of some compact pairs in the field of each nucleus.
    let attraction (split: Split) (pairs: FoldedPair[]) (valences: float[]) : float[][][] =
        let balls =
            Array.map2
                (fun (z: float) r ->
                    { Order = 0; Count = 1; Clouds = [| { Hermite.ball r 1e20 -z with Bound = 10.0 * z } |] })
                valences
                split.Geometry.Centres
        let result =
            pairs
            |> Array.map (fun pair -> balls |> Array.map (fun _ -> Array.zeroCreate<float> pair.Charges.Count))
        overItems split pairs.Length ignore (fun coulomb () index ->
            for ball, sum in Array.zip balls result[index] do
                coulomb.Visit(
                    pairs[index].Charges,
                    ball,
                    PairClouds.Floor,
                    fun _ values -> Vectors.combine 1.0 (Span(values, 0, sum.Length)) 1.0 (Span sum)
                ))
        |> ignore
        result

    /// The forces of ½ Σ (ab|cd) (P_ab P_cd - share · Σ_σ P^σ_ac P^σ_bd), from the total matrix and those of the spins with their shares.
    /// `slopes` are the compact products with the gradient of the second function, in both orders.
    let forces
        (split: Split)
        (pairs: FoldedPair[], slopes: FoldedPair[])
        (total: Block<float>, spins: (float * Block<float>)[])
        : Vec3[] =
        let n, mesh, p = total.Rows, split.Geometry.Mesh, total.Data
        let pull (bra: FoldedPair) (ket: FoldedPair) (away: int) (values: float[]) =
            let struct (ac, ad, bc, bd) = crossings mesh n bra ket away
            let step = bra.Partners.Length * ket.Charges.Count
            let mutable x, y, z, at = 0.0, 0.0, 0.0, 0
            for a in bra.Ones do
                for b in bra.Partners do
                    for c in ket.Ones do
                        for d in ket.Partners do
                            let mutable weight = 2.0 * p[a + n * (b + n * bra.Folded)] * p[c + n * (d + n * ket.Folded)]
                            for share, spin in spins do
                                let s = spin.Data
                                weight <-
                                    weight
                                    - share
                                      * (s[ac + a + n * c] * s[bd + b + n * d] + s[ad + a + n * d] * s[bc + b + n * c])
                            x <- x + weight * values[at]
                            y <- y + weight * values[at + step]
                            z <- z + weight * values[at + 2 * step]
                            at <- at + 1
                at <- at + 2 * step
            (2.0 * ket.Share) * Vec3.create x y z
        overItems
            split
            slopes.Length
            (fun () -> Array.create split.Geometry.Centres.Length Vec3.Zero)
            (fun coulomb sums index ->
                let bra = slopes[index]
                for ket in pairs |> Seq.takeWhile (fun ket -> bra.Bound * ket.Bound > split.Floor) do
                    coulomb.Visit(
                        bra.Charges,
                        ket.Charges,
                        split.Floor,
                        fun away values -> sums[bra.Second] <- sums[bra.Second] + pull bra ket away values
                    ))
        |> Array.reduce (Array.map2 (+))
