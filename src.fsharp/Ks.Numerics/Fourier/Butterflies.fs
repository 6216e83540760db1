/// Small in-place transforms, y_k = Σ x_j exp(+2πi jk/r), on SIMD vectors whose lanes are independent problems.
/// An element is two vectors. Its imaginary part lies `im` bytes from its real part, so that a caller who
/// exchanges the two gets the conjugate transform from the same code.
module internal Ks.Numerics.Butterflies

#nowarn "9"

open System
open System.Numerics
open Microsoft.FSharp.NativeInterop
open Ks.Numerics.Simd

/// One complex number in each lane.
[<Struct; NoComparison; NoEquality>]
type private Lanes<'T> = { Re: Vector<'T>; Im: Vector<'T> }

let inline private (+.) (a: Lanes<'T>) (b: Lanes<'T>) : Lanes<'T> = { Re = a.Re + b.Re; Im = a.Im + b.Im }
let inline private (-.) (a: Lanes<'T>) (b: Lanes<'T>) : Lanes<'T> = { Re = a.Re - b.Re; Im = a.Im - b.Im }

/// a + i b
let inline private plusI (a: Lanes<'T>) (b: Lanes<'T>) : Lanes<'T> = { Re = a.Re - b.Im; Im = a.Im + b.Re }

/// a - i b
let inline private minusI (a: Lanes<'T>) (b: Lanes<'T>) : Lanes<'T> = { Re = a.Re + b.Im; Im = a.Im - b.Re }

/// a + c b
let inline private plusScaled (a: Lanes<'T>) (c: float) (b: Lanes<'T>) : Lanes<'T> =
    { Re = fma (splat c) b.Re a.Re; Im = fma (splat c) b.Im a.Im }

/// a + i c b
let inline private plusScaledI (a: Lanes<'T>) (c: float) (b: Lanes<'T>) : Lanes<'T> =
    { Re = fma (splat -c) b.Im a.Re; Im = fma (splat c) b.Re a.Im }

/// (c + i s) a
let inline private rotate (c: float) (s: float) (a: Lanes<'T>) : Lanes<'T> =
    plusScaledI { Re = mul (splat c) a.Re; Im = mul (splat c) a.Im } s a

let inline private get (im: nativeint) (at: nativeint) : Lanes<'T> = { Re = load at; Im = load (at + im) }

let inline private put (im: nativeint) (at: nativeint) (value: Lanes<'T>) : unit =
    write at value.Re
    write (at + im) value.Im

/// Visits the first element of every butterfly in `blocks` blocks of `radix` runs, each `stride` bytes long.
let inline private sweep
    (radix: int)
    (start: nativeint)
    (stride: nativeint)
    (blocks: int)
    ([<InlineIfLambda>] butterfly: nativeint -> unit)
    : unit =
    let mutable at = start
    for _ in 1..blocks do
        let stop = at + stride
        while at < stop do
            butterfly at
            at <- at + 2n * width ()
        at <- at + nativeint (radix - 1) * stride

[<Literal>]
let private Sin60 = 0.86602540378443865

[<Literal>]
let private Sin45 = 0.70710678118654752

/// The transform of (a, b, c), written to three addresses.
let inline private three
    (im: nativeint)
    (a: Lanes<'T>)
    (b: Lanes<'T>)
    (c: Lanes<'T>)
    (p0: nativeint)
    (p1: nativeint)
    (p2: nativeint)
    : unit =
    let sum, difference = b +. c, b -. c
    put im p0 (a +. sum)
    let middle = plusScaled a -0.5 sum
    put im p1 (plusScaledI middle Sin60 difference)
    put im p2 (plusScaledI middle -Sin60 difference)

let private radix2<'T> (start: nativeint) (im: nativeint) (s: nativeint) (blocks: int) : unit =
    sweep 2 start s blocks (fun p ->
        let a: Lanes<'T> = get im p
        let b = get im (p + s)
        put im p (a +. b)
        put im (p + s) (a -. b))

let private radix3<'T> (start: nativeint) (im: nativeint) (s: nativeint) (blocks: int) : unit =
    sweep 3 start s blocks (fun p ->
        three im (get im p: Lanes<'T>) (get im (p + s)) (get im (p + 2n * s)) p (p + s) (p + 2n * s))

let private radix4<'T> (start: nativeint) (im: nativeint) (s: nativeint) (blocks: int) : unit =
    sweep 4 start s blocks (fun p ->
        let x0: Lanes<'T> = get im p
        let x1, x2, x3 = get im (p + s), get im (p + 2n * s), get im (p + 3n * s)
        let a, b, c, d = x0 +. x2, x0 -. x2, x1 +. x3, x1 -. x3
        put im p (a +. c)
        put im (p + s) (plusI b d)
        put im (p + 2n * s) (a -. c)
        put im (p + 3n * s) (minusI b d))

let private radix5<'T> (start: nativeint) (im: nativeint) (s: nativeint) (blocks: int) : unit =
    let quarterRoot5, sin72, sin36OverSin72 = 0.55901699437494742, 0.95105651629515357, 0.61803398874989485
    sweep 5 start s blocks (fun p ->
        let x0: Lanes<'T> = get im p
        let x1, x4 = get im (p + s), get im (p + 4n * s)
        let outer, outerOdd = x1 +. x4, x1 -. x4
        let x2, x3 = get im (p + 2n * s), get im (p + 3n * s)
        let inner, innerOdd = x2 +. x3, x2 -. x3
        let sum, difference = outer +. inner, outer -. inner
        put im p (x0 +. sum)
        let middle = plusScaled x0 -0.25 sum
        let even1, odd1 = plusScaled middle quarterRoot5 difference, plusScaled outerOdd sin36OverSin72 innerOdd
        put im (p + s) (plusScaledI even1 sin72 odd1)
        put im (p + 4n * s) (plusScaledI even1 -sin72 odd1)
        let even2, odd2 = plusScaled middle -quarterRoot5 difference, plusScaled innerOdd -sin36OverSin72 outerOdd
        put im (p + 2n * s) (plusScaledI even2 -sin72 odd2)
        put im (p + 3n * s) (plusScaledI even2 sin72 odd2))

let private radix6<'T> (start: nativeint) (im: nativeint) (s: nativeint) (blocks: int) : unit =
    sweep 6 start s blocks (fun p ->
        let x0: Lanes<'T> = get im p
        let x3 = get im (p + 3n * s)
        let a0, b0 = x0 +. x3, x0 -. x3
        let x2, x5 = get im (p + 2n * s), get im (p + 5n * s)
        let a1, b1 = x2 +. x5, x2 -. x5
        let x4, x1 = get im (p + 4n * s), get im (p + s)
        let a2, b2 = x4 +. x1, x4 -. x1
        three im a0 a1 a2 p (p + 4n * s) (p + 2n * s)
        three im b0 b1 b2 (p + 3n * s) (p + s) (p + 5n * s))

let private radix8<'T> (start: nativeint) (im: nativeint) (s: nativeint) (blocks: int) : unit =
    sweep 8 start s blocks (fun p ->
        let q = p + 4n * s
        let x0: Lanes<'T> = get im p
        let x4 = get im q
        let a0, b0 = x0 +. x4, x0 -. x4
        let x2, x6 = get im (p + 2n * s), get im (q + 2n * s)
        let a2, b2 = x2 +. x6, x2 -. x6
        let x1, x5 = get im (p + s), get im (q + s)
        let a1, b1 = x1 +. x5, x1 -. x5
        let x3, x7 = get im (p + 3n * s), get im (q + 3n * s)
        let a3, b3 = x3 +. x7, x3 -. x7
        let c0, c1 = a0 +. a2, a1 +. a3
        put im p (c0 +. c1)
        put im q (c0 -. c1)
        let d0, d1 = a0 -. a2, a1 -. a3
        put im (p + 2n * s) (plusI d0 d1)
        put im (q + 2n * s) (minusI d0 d1)
        let e0, e1 = plusI b0 b2, plusI b1 b3
        let eighth = plusI e1 e1
        put im (p + s) (plusScaled e0 Sin45 eighth)
        put im (q + s) (plusScaled e0 -Sin45 eighth)
        let f0, f1 = minusI b0 b2, minusI b1 b3
        let threeEighths = minusI f1 f1
        put im (p + 3n * s) (plusScaled f0 -Sin45 threeEighths)
        put im (q + 3n * s) (plusScaled f0 Sin45 threeEighths))

/// Three transforms of length 3 into a stack buffer, then three more with the ninth roots of unity applied.
let private radix9<'T> (start: nativeint) (im: nativeint) (s: nativeint) (blocks: int) : unit =
    let v, e = width (), 2n * width ()
    let t = (NativePtr.toNativeInt (NativePtr.stackalloc<byte>(19 * 64)) + 63n) &&& ~~~63n
    let cos40, sin40, cos80, sin80 =
        0.76604444311897804, 0.64278760968653933, 0.17364817766693035, 0.98480775301220806
    let cos160, sin160 = -0.93969262078590838, 0.34202014332566873
    let inline first (p: nativeint) (j: nativeint) =
        let a: Lanes<'T> = get im p
        three v a (get im (p + 3n * s)) (get im (p + 6n * s)) (t + j * e) (t + (j + 3n) * e) (t + (j + 6n) * e)
    let inline kept (j: nativeint) : Lanes<'T> = get v (t + j * e)
    let inline second (p: nativeint) (a: Lanes<'T>) (b: Lanes<'T>) (c: Lanes<'T>) =
        three im a b c p (p + 3n * s) (p + 6n * s)
    sweep 9 start s blocks (fun p ->
        first p 0n
        first (p + s) 1n
        first (p + 2n * s) 2n
        second p (kept 0n) (kept 1n) (kept 2n)
        second (p + s) (kept 3n) (rotate cos40 sin40 (kept 4n)) (rotate cos80 sin80 (kept 5n))
        second (p + 2n * s) (kept 6n) (rotate cos80 sin80 (kept 7n)) (rotate cos160 sin160 (kept 8n)))

/// The defining sum, for the primes above 5 that only a grid set by hand has.
let private anyRadix<'T> (radix: int) (start: nativeint) (im: nativeint) (s: nativeint) (blocks: int) : unit =
    let roots = Array.init radix (fun j -> Complex.FromPolarCoordinates(1.0, 2.0 * Math.PI * float j / float radix))
    let input = Array.zeroCreate<Lanes<'T>> radix
    sweep radix start s blocks (fun p ->
        for j in 0 .. radix - 1 do
            input[j] <- get im (p + nativeint j * s)
        for k in 0 .. radix - 1 do
            let mutable sum = input[0]
            for j in 1 .. radix - 1 do
                let root = roots[j * k % radix]
                sum <- sum +. rotate root.Real root.Imaginary input[j]
            put im (p + nativeint k * s) sum)

/// One pass of butterflies over `blocks` blocks of `radix` runs, each `stride` bytes long.
let pass<'T> (radix: int) (start: nativeint) (im: nativeint) (stride: nativeint) (blocks: int) : unit =
    match radix with
    | 2 -> radix2<'T> start im stride blocks
    | 3 -> radix3<'T> start im stride blocks
    | 4 -> radix4<'T> start im stride blocks
    | 5 -> radix5<'T> start im stride blocks
    | 6 -> radix6<'T> start im stride blocks
    | 8 -> radix8<'T> start im stride blocks
    | 9 -> radix9<'T> start im stride blocks
    | _ -> anyRadix<'T> radix start im stride blocks

/// Multiplies the element at each of `slots` by its factor, in each of `blocks` blocks of `pitch` bytes.
let twiddle<'T>
    (slots: int[])
    (factors: Complex[])
    (start: nativeint)
    (im: nativeint)
    (pitch: nativeint)
    (blocks: int)
    : unit =
    for i in 0 .. slots.Length - 1 do
        let c, s, minusS = splat<'T> factors[i].Real, splat<'T> factors[i].Imaginary, splat<'T> -factors[i].Imaginary
        let mutable at = start + nativeint slots[i] * 2n * width ()
        for _ in 1..blocks do
            let x: Lanes<'T> = get im at
            put im at { Re = fma minusS x.Im (mul c x.Re); Im = fma s x.Re (mul c x.Im) }
            at <- at + pitch
