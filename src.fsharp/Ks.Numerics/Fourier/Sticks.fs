/// The first stage of a batched transform: coefficients to and from sticks that are transformed along Z.
/// Each lane holds one complex function, or two real ones as its real and imaginary parts.
module internal Ks.Numerics.Sticks

#nowarn "9"

open System.Numerics
open Microsoft.FSharp.NativeInterop
open Ks.Numerics.Simd

[<Literal>]
let private InverseRoot2 = 0.70710678118654752

/// Functions in one batch.
let batchSize<'T> (support: Support) : int = Vector<'T>.Count * support.SticksPerRun

/// Lines that are transformed together: as many as stay in the L1 cache.
let linesPerChunk (axis: Axis) : int = max 1 (16384 / (axis.Length * 2 * int (width ())))

/// Calls `visit` on chunks of runs, with the address and the number of their sticks.
let inline private eachChunk
    (support: Support)
    (sticks: nativeint)
    (first: int)
    (stop: int)
    ([<InlineIfLambda>] visit: int -> int -> nativeint -> int -> unit)
    : unit =
    let step = max 1 (linesPerChunk support.Grid.Z / support.SticksPerRun)
    let runBytes = nativeint (support.SticksPerRun * support.Grid.Z.Length) * 2n * width ()
    let mutable run = first
    while run < stop do
        let next = min stop (run + step)
        visit
            support.RunStarts[run]
            support.RunStarts[next]
            (sticks + nativeint run * runBytes)
            ((next - run) * support.SticksPerRun)
        run <- next

/// Offset of function `j` of a batch within an element: its lane, in the imaginary vector for every second real one.
let inline private laneOffset<'T> (support: Support) (j: int) : nativeint =
    if support.IsReal then
        nativeint (j / 2 * sizeof<'T>) + nativeint (j % 2) * width ()
    else
        nativeint (j * sizeof<'T>)

/// Fills runs `first` to `stop - 1` from a batch of functions and transforms them to points along Z.
let scatter<'T when 'T: unmanaged>
    (support: Support)
    (batch: Block<'T>)
    (sticks: nativeint)
    (first: int)
    (stop: int)
    : unit =
    let v, size, direct, mirror = width (), nativeint sizeof<'T>, support.Direct, support.Mirror
    use data = fixed &batch.Data[batch.Offset]
    let origin, pitch = NativePtr.toNativeInt data, nativeint batch.Stride * size
    eachChunk support sticks first stop (fun from until start lines ->
        clear start (nativeint (lines * support.Grid.Z.Length) * 2n * v)
        for j in 0 .. batch.Columns - 1 do
            // A real function parks its real parts at +m and its imaginary parts at -m, to be combined below.
            let lane = sticks + laneOffset<'T> support j
            let mutable source = origin + nativeint j * pitch + nativeint from * 2n * size
            if support.IsReal then
                for g in from .. until - 1 do
                    write (lane + nativeint mirror[g] * 2n * v) (read<'T>(source + size))
                    write (lane + nativeint direct[g] * 2n * v) (read<'T> source)
                    source <- source + 2n * size
            else
                for g in from .. until - 1 do
                    let target = lane + nativeint direct[g] * 2n * v
                    write target (read<'T> source)
                    write (target + v) (read<'T>(source + size))
                    source <- source + 2n * size
        if support.IsReal then
            // The pair a + ib has coefficient a + ib at +m and conj a + i conj b at -m.
            let scale = splat<'T> InverseRoot2
            for g in max 1 from .. until - 1 do
                let plus, minus = sticks + nativeint direct[g] * 2n * v, sticks + nativeint mirror[g] * 2n * v
                let aRe, bRe = mul scale (load plus), mul scale (load (plus + v))
                let aIm, bIm = mul scale (load minus), mul scale (load (minus + v))
                write plus (aRe - bIm)
                write (plus + v) (aIm + bRe)
                write minus (aRe + bIm)
                write (minus + v) (bRe - aIm)
        Axis.toPoints<'T> support.Grid.Z start lines)

/// The adjoint of `scatter`.
let gather<'T when 'T: unmanaged>
    (support: Support)
    (batch: Block<'T>)
    (sticks: nativeint)
    (first: int)
    (stop: int)
    : unit =
    let v, size, direct, mirror = width (), nativeint sizeof<'T>, support.Direct, support.Mirror
    use data = fixed &batch.Data[batch.Offset]
    let origin, pitch = NativePtr.toNativeInt data, nativeint batch.Stride * size
    eachChunk support sticks first stop (fun from until start lines ->
        Axis.toFrequencies<'T> support.Grid.Z start lines
        if support.IsReal then
            let scale = splat<'T> InverseRoot2
            for g in max 1 from .. until - 1 do
                let plus, minus = sticks + nativeint direct[g] * 2n * v, sticks + nativeint mirror[g] * 2n * v
                let plusRe, plusIm = mul scale (load plus), mul scale (load (plus + v))
                let minusRe, minusIm = mul scale (load minus), mul scale (load (minus + v))
                write plus (plusRe + minusRe)
                write (plus + v) (plusIm + minusIm)
                write minus (plusIm - minusIm)
                write (minus + v) (minusRe - plusRe)
        for j in 0 .. batch.Columns - 1 do
            let lane = sticks + laneOffset<'T> support j
            let mutable target = origin + nativeint j * pitch + nativeint from * 2n * size
            if support.IsReal then
                for g in from .. until - 1 do
                    write target (read<'T>(lane + nativeint direct[g] * 2n * v))
                    write (target + size) (read<'T>(lane + nativeint mirror[g] * 2n * v))
                    target <- target + 2n * size
                if from = 0 then
                    write (origin + nativeint j * pitch + size) (ofFloat<'T> 0.0)
            else
                for g in from .. until - 1 do
                    let source = lane + nativeint direct[g] * 2n * v
                    write target (read<'T> source)
                    write (target + size) (read<'T>(source + v))
                    target <- target + 2n * size)

/// A factor for each number of the coefficients, as one for each place of the sticks. It is zero outside the support.
let factorsOf<'T> (support: Support) (perNumber: float[]) : 'T[] =
    let factors = Array.zeroCreate<'T>(support.Runs * support.SticksPerRun * support.Grid.Z.Length)
    for g in 0 .. support.Count - 1 do
        factors[support.Direct[g]] <- ofFloat perNumber[2 * g]
        if support.IsReal then
            factors[support.Mirror[g]] <- ofFloat perNumber[2 * g]
    factors

/// `gather`, a product with such factors, and `scatter`, without leaving the lanes.
let filter<'T> (support: Support) (factors: 'T[]) (sticks: nativeint) (first: int) (stop: int) : unit =
    eachChunk support sticks first stop (fun _ _ start lines ->
        Axis.toFrequencies<'T> support.Grid.Z start lines
        let from, v = int ((start - sticks) / (2n * width ())), width ()
        let mutable at = start
        for i in from .. from + lines * support.Grid.Z.Length - 1 do
            let factor = Vector.Create<'T> factors[i]
            write at (mul factor (load at))
            write (at + v) (mul factor (load (at + v)))
            at <- at + 2n * v
        Axis.toPoints<'T> support.Grid.Z start lines)
