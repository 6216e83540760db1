namespace Ks.LocalBases.Exchange

open System
open System.Collections.Generic
open Ks
open Ks.LocalBases.Molecule
open Ks.Numerics

/// The integrals of one pair with another whose first functions are in a cell of the torus.
[<NoComparison; NoEquality>]
type internal Quartet = { Bra: FoldedPair; Ket: FoldedPair; Away: int; Scale: float; Integrals: float[] }

/// The interaction erfc(ωr)/r between compact clouds, summed over a lattice.
module internal NearField =
    /// The pairs with only their clouds that are sharper than ω².
    let compact (omega: float) (pairs: FoldedPair[]) : FoldedPair[] =
        pairs
        |> Array.map (fun pair ->
            let clouds = pair.Charges.Clouds |> Array.filter (fun cloud -> cloud.Exponent > omega * omega)
            { pair with Charges = { pair.Charges with Clouds = clouds } })
        |> Array.filter (fun pair -> pair.Charges.Clouds.Length > 0)

    /// The integrals of some charges with the images of others, by cell of the torus. Clouds come by falling bound.
    let private summer
        (geometry: ExchangeGeometry)
        (omega: float)
        : Coulomb -> Charges -> Charges -> Dictionary<int, float[]> =
        let lattice = geometry.Repeat.Value.Lattice
        let fold, dual, corner =
            Lattice.folding lattice,
            Mat3.dual lattice,
            0.5 * (Lattice.reduce lattice |> Mat3.rows |> Array.sumBy Vec3.norm)
        let shifts = Lattice.pointsWithin lattice (corner + 12.0 / omega) |> Array.sortBy Vec3.norm
        let lengths = Array.map Vec3.norm shifts
        let gather (one: Cloud) (other: Cloud) (found: Dictionary<int, List<Cloud>>) =
            let depth = Math.Log(one.Bound * other.Bound / PairClouds.Floor) + 1.0
            let range, nearest =
                sqrt (depth * (1.0 / one.Exponent + 1.0 / other.Exponent + 1.0 / (omega * omega))),
                fold (other.Middle - one.Middle)
            let mutable next = 0
            while next < shifts.Length && lengths[next] < range + Vec3.norm nearest do
                let apart = nearest + shifts[next]
                if Vec3.norm apart < range then
                    let cell = Torus.cellOf geometry.Mesh (Mat3.apply dual (one.Middle + apart - other.Middle))
                    if not (found.ContainsKey cell) then
                        found[cell] <- List()
                    found[cell].Add { other with Middle = one.Middle + apart }
                next <- next + 1
        fun coulomb bra ket ->
            let sums, found = Dictionary<int, float[]>(), Dictionary<int, List<Cloud>>()
            for one in bra.Clouds do
                let mutable next = 0
                while next < ket.Clouds.Length && one.Bound * ket.Clouds[next].Bound > PairClouds.Floor do
                    gather one ket.Clouds[next] found
                    next <- next + 1
                for KeyValue(cell, clouds) in found do
                    let values =
                        coulomb.Between({ bra with Clouds = [| one |] }, { ket with Clouds = clouds.ToArray() })
                    if not (sums.TryAdd(cell, values)) then
                        Vectors.combine 1.0 (Span values) 1.0 (Span sums[cell])
                found.Clear()
            sums

    /// The integrals between compact pairs, each once.
    let quartets (geometry: ExchangeGeometry) (omega: float) (pairs: FoldedPair[]) : Quartet[] =
        let sum, bytes = summer geometry omega, ref 0L
        let row (index: int) =
            let coulomb, bra = Coulomb omega, pairs[index]
            let own =
                [|
                    for other in 0..index do
                        for KeyValue(cell, values) in sum coulomb bra.Charges pairs[other].Charges do
                            if values |> Array.exists (fun value -> abs value > PairClouds.Floor) then
                                let scale = bra.Share * pairs[other].Share * (if other = index then 0.5 else 1.0)
                                { Bra = bra; Ket = pairs[other]; Away = cell; Scale = scale; Integrals = values }
                |]
            let total =
                Threading.Interlocked.Add(
                    &bytes.contents,
                    own |> Array.sumBy (fun quartet -> 80L + 8L * int64 quartet.Integrals.Length)
                )
            Memory.require Keys.Exchange.omega "Raise it, or use a smaller basis." (1.5 * float total) 0.0
            own
        Array.concat (Threads.init geometry.Engines.Threads pairs.Length row)

    /// The potential of some balls of charge, as a strip that is still to be symmetrized.
    let potential (geometry: ExchangeGeometry) (omega: float) (pairs: FoldedPair[]) (balls: Cloud[]) : Block<float> =
        let sum, strip, coulomb =
            summer geometry omega,
            Torus.zeros geometry.Mesh (Array.last (ExchangeGeometry.firsts geometry)),
            Coulomb omega
        for pair in pairs do
            for values in
                (sum coulomb pair.Charges { Order = 0; Count = 1; Clouds = Array.sortByDescending _.Bound balls })
                    .Values do
                PairClouds.addTo strip pair values
        strip

    /// J and K of a density matrix on the torus, as strips that are still to be symmetrized.
    let digest (geometry: ExchangeGeometry) (all: Quartet[]) (density: Block<float>) : Block<float> * Block<float> =
        let n, mesh, p = density.Rows, geometry.Mesh, density.Data
        let add (j: float[], k: float[]) (quartet: Quartet) =
            let bra, ket, values = quartet.Bra, quartet.Ket, quartet.Integrals
            let last = Torus.shifted mesh quartet.Away ket.Folded
            let ab, cd, ac, ad = n * n * bra.Folded, n * n * ket.Folded, n * n * quartet.Away, n * n * last
            let bc, bd =
                n * n * Torus.seenFrom mesh bra.Folded quartet.Away, n * n * Torus.seenFrom mesh bra.Folded last
            let mutable at = 0
            for a in bra.Ones do
                for b in bra.Partners do
                    for c in ket.Ones do
                        for d in ket.Partners do
                            let v = quartet.Scale * values[at]
                            at <- at + 1
                            j[ab + a + n * b] <- j[ab + a + n * b] + 2.0 * v * p[cd + c + n * d]
                            j[cd + c + n * d] <- j[cd + c + n * d] + 2.0 * v * p[ab + a + n * b]
                            k[ac + a + n * c] <- k[ac + a + n * c] + v * p[bd + b + n * d]
                            k[bd + b + n * d] <- k[bd + b + n * d] + v * p[ac + a + n * c]
                            k[ad + a + n * d] <- k[ad + a + n * d] + v * p[bc + b + n * c]
                            k[bc + b + n * c] <- k[bc + b + n * c] + v * p[ad + a + n * d]
        let parts =
            Engines.accumulate
                geometry.Engines
                all.Length
                (fun () -> Array.zeroCreate<float> p.Length, Array.zeroCreate<float> p.Length)
                (fun _ sums index -> add sums all[index])
        let total (pick: float[] * float[] -> float[]) =
            { density with
                Data = parts |> Array.map pick |> Array.reduce (fun a b -> Vectors.sum 1.0 a 1.0 b)
            }
        total fst, total snd
