namespace Ks.Numerics

open System
open System.Numerics

/// One pass of an in-place transform: butterflies on elements `Stride` apart, then twiddle factors.
[<NoComparison; NoEquality>]
type internal Pass = { Radix: int; Stride: int; TwiddleSlots: int[]; Twiddles: Complex[] }

/// A one-dimensional transform that never reorders its data: frequencies and points each have their own slot in
/// the line. Coprime factors need no twiddles (Good, J. R. Stat. Soc. B 20, 361); within a prime power the passes
/// decimate in frequency.
[<NoComparison; NoEquality>]
type internal Axis =
    {
        Length: int
        Passes: Pass[]
        /// Slot of frequency 0 .. Length - 1.
        FrequencySlots: int[]
        /// Slot of point 0 .. Length - 1.
        PointSlots: int[]
    }

module internal Axis =
    let rec private primePowers (prime: int) (n: int) : (int * int) list =
        if n = 1 then
            []
        elif n % prime <> 0 then
            primePowers (prime + 1) n
        else
            match primePowers prime (n / prime) with
            | (same, exponent) :: rest when same = prime -> (prime, exponent + 1) :: rest
            | rest -> (prime, 1) :: rest

    let rec private radices (prime: int, exponent: int) : int list =
        match prime, exponent with
        | _, 0 -> []
        | 2, (2 | 4) -> 4 :: radices (2, exponent - 2)
        | 2, _ when exponent >= 3 -> 8 :: radices (2, exponent - 3)
        | 3, _ when exponent >= 2 -> 9 :: radices (3, exponent - 2)
        | _ -> prime :: radices (prime, exponent - 1)

    /// The radices of each coprime factor.
    let private factorize (length: int) : int list list =
        match primePowers 2 length with
        | (2, 1) :: (3, 1) :: rest -> [ 6 ] :: List.map radices rest
        | powers -> List.map radices powers

    let private product (numbers: int list) : int = List.fold (*) 1 numbers

    let rec private passes (inner: int) (radices: int list) : Pass list =
        match radices with
        | [] -> []
        | radix :: rest ->
            let run = product rest
            let twiddles =
                [|
                    for k in 1 .. radix - 1 do
                        for j in 1 .. run - 1 do
                            let factor =
                                Complex.FromPolarCoordinates(1.0, 2.0 * Math.PI * float (j * k) / float (radix * run))
                            for i in 0 .. inner - 1 -> (k * run + j) * inner + i, factor
                |]
            {
                Radix = radix
                Stride = run * inner
                TwiddleSlots = Array.map fst twiddles
                Twiddles = Array.map snd twiddles
            }
            :: passes inner rest

    /// The output index that decimation in frequency leaves at a position.
    let rec private digitReversed (radices: int list) (position: int) : int =
        match radices with
        | [] -> 0
        | radix :: rest -> position / product rest + radix * digitReversed rest (position % product rest)

    let create (length: int) : Axis =
        let factors = factorize length
        let sizes = List.map product factors
        let layout = List.zip3 factors sizes (List.tail (List.scanBack (*) sizes 1))
        let pointSlots = Array.zeroCreate length
        for slot in 0 .. length - 1 do
            let point =
                layout
                |> List.sumBy (fun (radices, size, inner) ->
                    length / size * digitReversed radices (slot / inner % size))
            pointSlots[point % length] <- slot
        {
            Length = length
            Passes =
                [|
                    for radices, _, inner in layout do
                        yield! passes inner radices
                |]
            FrequencySlots =
                Array.init length (fun f -> layout |> List.sumBy (fun (_, size, inner) -> f % size * inner))
            PointSlots = pointSlots
        }

    /// Slot of a frequency of either sign.
    let slotOf (axis: Axis) (frequency: int) : int =
        axis.FrequencySlots[(frequency % axis.Length + axis.Length) % axis.Length]

    /// True when the length has no prime factor above 5.
    let isSmooth (length: int) : bool = primePowers 2 length |> List.forall (fun (prime, _) -> prime <= 5)

    /// The smallest smooth multiple of `factor` that is at least `least`.
    let smoothLength (factor: int) (least: int) : int =
        Seq.initInfinite (fun i -> factor * ((least + factor - 1) / factor + i)) |> Seq.find isSmooth

    /// The length of at least `least` that costs the fewest sweeps through memory; a few more points often save a pass.
    let fastestLength (least: int) : int =
        let cost (length: int) =
            let sweeps = factorize length |> List.sumBy (fun radices -> 2 * radices.Length - 1)
            float length * (float sweeps + 12.0) // the other two axes and the copies grow with the length too
        [ least .. smoothLength 1 least + least / 8 ] |> List.filter isSmooth |> List.minBy cost

    /// f(r) = Σ c(m) exp(+2πi m r/n) on `lines` consecutive lines.
    let toPoints<'T> (axis: Axis) (start: nativeint) (lines: int) : unit =
        let v = Simd.width ()
        for pass in axis.Passes do
            let stride, blocks = nativeint pass.Stride * 2n * v, lines * axis.Length / (pass.Radix * pass.Stride)
            Butterflies.pass<'T> pass.Radix start v stride blocks
            Butterflies.twiddle<'T> pass.TwiddleSlots pass.Twiddles start v (nativeint pass.Radix * stride) blocks

    /// The adjoint of `toPoints`: n times its inverse.
    let toFrequencies<'T> (axis: Axis) (start: nativeint) (lines: int) : unit =
        let v = Simd.width ()
        for index in axis.Passes.Length - 1 .. -1 .. 0 do
            let pass = axis.Passes[index]
            let stride, blocks = nativeint pass.Stride * 2n * v, lines * axis.Length / (pass.Radix * pass.Stride)
            Butterflies.twiddle<'T>
                pass.TwiddleSlots
                pass.Twiddles
                (start + v)
                -v
                (nativeint pass.Radix * stride)
                blocks
            Butterflies.pass<'T> pass.Radix (start + v) -v stride blocks
