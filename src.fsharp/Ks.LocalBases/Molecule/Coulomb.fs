namespace Ks.LocalBases.Molecule

open System
open System.Numerics
open Ks

/// F_n(t) = ∫₀¹ u²ⁿ exp(-t u²) du (Boys, Proc. R. Soc. A 200, 542).
module internal Boys =
    [<Literal>]
    let private Orders = 27

    /// At every sixteenth up to 40, by the series for the highest order and the stable recurrence down from it.
    let private table: float[] =
        Array.init 642 (fun i ->
            let t = float i / 16.0
            let top =
                Seq.init 200 id
                |> Seq.scan
                    (fun term k -> term * 2.0 * t / float (2 * (Orders + k) + 1))
                    (1.0 / float (2 * Orders - 1))
                |> Seq.sum
            Array.scanBack
                (fun n above -> (2.0 * t * above + exp -t) / float (2 * n + 1))
                [| 0 .. Orders - 2 |]
                (top * exp -t))
        |> Array.concat

    /// Writes F_0 to F_order.
    let fill (order: int) (t: float) (target: float[]) : unit =
        if t < 40.0 then
            let row, values = int (16.0 * t + 0.5), table
            let h = float row / 16.0 - t
            for n in 0..order do
                let at = row * Orders + n
                target[n] <-
                    values[at]
                    + h
                      * (values[at + 1]
                         + h
                           * 0.5
                           * (values[at + 2]
                              + h
                                * (1.0 / 3.0)
                                * (values[at + 3]
                                   + h
                                     * 0.25
                                     * (values[at + 4] + h * 0.2 * (values[at + 5] + h * (1.0 / 6.0) * values[at + 6])))))
        else
            let tail, half = (if order > 4 then exp -t else 0.0), 0.5 / t
            target[0] <- sqrt (0.5 * Math.PI * half)
            for n in 1..order do
                target[n] <- half * (float (2 * n - 1) * target[n - 1] - tail)

/// Coulomb integrals between charge distributions, for one thread. With a screening ω the interaction is erfc(ωr)/r.
[<Sealed>]
type internal Coulomb(screening: float) =
    let keys, boys, damped = Hermite.keys, Array.zeroCreate<float> Hermite.Side, Array.zeroCreate<float> Hermite.Side
    // Rows have room for whole vectors beyond their end.
    let pitch = Hermite.countUpTo 9 + 16
    let derivatives, half, gathered =
        Array.zeroCreate<float>(pown Hermite.Side 3), Array.zeroCreate<float>(pitch * 81), Array.zeroCreate<float> pitch
    // For each derivative, an axis along which it can be lowered, that axis's step in the key, and what then remains of its order.
    static let axes =
        Hermite.keys
        |> Array.map (fun key ->
            if key % Hermite.Side > 0 then 0
            elif key / Hermite.Side % Hermite.Side > 0 then 1
            else 2)
    static let steps = axes |> Array.map (pown Hermite.Side)
    static let lowered =
        Array.map2 (fun (key: int) (step: int) -> float (key / step % Hermite.Side - 1)) Hermite.keys steps
    static let signs =
        Hermite.keys
        |> Array.map (fun key ->
            pown -1.0 (key % Hermite.Side + key / Hermite.Side % Hermite.Side + key / (Hermite.Side * Hermite.Side)))
    let apart = Array.zeroCreate<float> 3

    /// The derivatives, by the first cloud's centre, of the interaction of two clouds with these exponents. The second lies at d.
    member private _.Differentiate(order: int, p: float, q: float, d: Vec3) : unit =
        apart[0] <- -d.X
        apart[1] <- -d.Y
        apart[2] <- -d.Z
        let square, inverse = apart[0] * apart[0] + apart[1] * apart[1] + apart[2] * apart[2], 1.0 / (p + q)
        let alpha, scale = p * q * inverse, 34.986836655249725 * sqrt inverse / (p * q) // 2 π^(5/2)
        Boys.fill order (alpha * square) boys
        let mutable factor = scale
        for n in 0..order do
            boys[n] <- factor * boys[n]
            factor <- -2.0 * alpha * factor
        if screening > 0.0 then
            let share = screening * screening / (screening * screening + alpha)
            Boys.fill order (share * alpha * square) damped
            factor <- scale * sqrt share
            for n in 0..order do
                boys[n] <- boys[n] - factor * damped[n]
                factor <- -2.0 * share * alpha * factor
        // Each auxiliary order overwrites the last, from the highest derivative down.
        let axisOf, stepOf, countOf = axes, steps, lowered
        for n in order .. -1 .. 0 do
            for h in Hermite.countUpTo (order - n) - 1 .. -1 .. 1 do
                let below = keys[h] - stepOf[h]
                derivatives[keys[h]] <-
                    apart[axisOf[h]] * derivatives[below]
                    + (if countOf[h] > 0.0 then countOf[h] * derivatives[below - stepOf[h]] else 0.0)
            derivatives[0] <- boys[n]

    /// Adds the field of one cloud of a ket at the Hermite functions of a cloud with this order and exponent, from which it lies at d.
    member this.Gather(order: int, exponent: float, ket: Charges, other: Cloud, d: Vec3) : unit =
        let upper, width, signOf, coefficients = Hermite.countUpTo order, ket.Count, signs, other.Coefficients
        let row, sums = gathered, half
        this.Differentiate(order + ket.Order, exponent, other.Exponent, d)
        for g in 0 .. Hermite.countUpTo ket.Order - 1 do
            for h in 0 .. upper - 1 do
                row[h] <- signOf[g] * derivatives[keys[g] + keys[h]]
            for j in 0 .. width - 1 do
                let factor = coefficients[g * width + j]
                if factor <> 0.0 then
                    let scale = Vector factor
                    let mutable h = 0
                    while h < upper do
                        let at = j * pitch + h
                        Vector.StoreUnsafe(
                            Vector.MultiplyAddEstimate(scale, Vector.LoadUnsafe &row[h], Vector.LoadUnsafe &sums[at]),
                            &sums[at]
                        )
                        h <- h + Vector<float>.Count

    /// Adds the integrals of a cloud of a bra with what has been gathered for it from kets of this width, and forgets that.
    member _.Flush(bra: Charges, one: Cloud, width: int, target: Span<float>) : unit =
        let upper, sums, row = Hermite.countUpTo bra.Order, half, gathered
        let coefficients, count = one.Coefficients, bra.Count
        for h in 0 .. upper - 1 do
            for j in 0 .. width - 1 do
                row[j] <- sums[j * pitch + h]
            for i in 0 .. count - 1 do
                let factor = coefficients[h * count + i]
                if factor <> 0.0 then
                    let into = target.Slice(i * width, width)
                    let mutable j = 0
                    while j <= width - Vector<float>.Count do
                        Vector.StoreUnsafe(
                            Vector.MultiplyAddEstimate(
                                Vector factor,
                                Vector.LoadUnsafe &row[j],
                                Vector.LoadUnsafe &into[j]
                            ),
                            &into[j]
                        )
                        j <- j + Vector<float>.Count
                    while j < width do
                        into[j] <- into[j] + factor * row[j]
                        j <- j + 1
        for j in 0 .. width - 1 do
            Array.Clear(sums, j * pitch, upper + Vector<float>.Count)
        Array.Clear(row, 0, width)

    /// Writes (bra_i | ket_j), with j fastest. Pairs of clouds whose bounds multiply to less than `floor` are left out;
    /// the clouds must then come by falling bound.
    member this.Between(bra: Charges, ket: Charges, floor: float, target: Span<float>) : unit =
        target.Slice(0, bra.Count * ket.Count).Clear()
        for one in bra.Clouds do
            let mutable next = 0
            while next < ket.Clouds.Length && one.Bound * ket.Clouds[next].Bound >= floor do
                this.Gather(bra.Order, one.Exponent, ket, ket.Clouds[next], ket.Clouds[next].Middle - one.Middle)
                next <- next + 1
            if next > 0 then
                this.Flush(bra, one, ket.Count, target)

    member this.Between(bra: Charges, ket: Charges) : float[] =
        let result = Array.zeroCreate (bra.Count * ket.Count)
        this.Between(bra, ket, 0.0, Span result)
        result

    /// Schwarz's bound: the root of the largest self-energy.
    member this.BoundOf(charges: Charges) : float =
        let all = this.Between(charges, charges)
        sqrt (Seq.max (Seq.init charges.Count (fun i -> abs all[i * charges.Count + i])))
