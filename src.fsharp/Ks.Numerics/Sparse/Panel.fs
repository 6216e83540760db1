/// Level-2 operations inside a front, on real or complex columns.
module internal Ks.Numerics.Panel

open System
open System.Numerics
open System.Runtime.CompilerServices
open System.Runtime.InteropServices
open System.Runtime.Intrinsics

/// Columns that are eliminated between two matrix products.
[<Literal>]
let Width = 48

/// The same where the products are small, so that level-2 operations would take much of the time.
[<Literal>]
let Narrow = 12

/// The most columns of the Schur complement that one matrix product updates.
[<Literal>]
let Strip = 64

let inline offsetOf (a: Block<float>) (i: int) (j: int) : int = a.Offset + j * a.Stride + i * a.Width

/// |re| + |im|, which is cheaper than the modulus and serves as well to compare pivots.
let inline size (z: Complex) : float = abs z.Real + abs z.Imaginary

let inline private load (data: float[]) (at: int) : Vector256<float> = Vector256.LoadUnsafe &data[at]

/// The complex sum Σ a x from the sums of a · Re x and of a · Im x.
[<MethodImpl(MethodImplOptions.AggressiveInlining)>]
let private complexSum (byReal: Vector256<float>) (byImaginary: Vector256<float>) : Vector256<float> =
    byReal
    + Vector256.Shuffle(byImaginary, Vector256.Create(1L, 0L, 3L, 2L))
      * Vector256.Create(-1.0, 1.0, -1.0, 1.0)

/// y ← y - A x on `rows` rows. A has `count` columns from offset `source` of its block; x starts at offset `first` of its
/// array with a step of `step` numbers; y starts at offset `target` of its array.
let subtractProduct
    (a: Block<float>)
    (source: int)
    (rows: int, count: int)
    (x: float[], first: int, step: int)
    (y: float[], target: int)
    : unit =
    let data, stride, height, isComplex = a.Data, a.Stride, rows * a.Width, a.IsComplex
    let inline add (sum: Vector256<float>) (at: int) (factor: Vector256<float>) =
        Vector256.MultiplyAddEstimate(load data at, factor, sum)
    let inline finish (i: int) (byReal: Vector256<float>) (byImaginary: Vector256<float>) =
        Vector256.StoreUnsafe(load y (target + i) - complexSum byReal byImaginary, &y[target + i])
    let zero = Vector256<float>.Zero
    let mutable i = if count = 0 then height else 0
    while i + 16 <= height do
        let mutable r0, r1, r2, r3, i0, i1, i2, i3 = zero, zero, zero, zero, zero, zero, zero, zero
        for k in 0 .. count - 1 do
            let at, re = source + k * stride + i, Vector256.Create x[first + k * step]
            r0 <- add r0 at re
            r1 <- add r1 (at + 4) re
            r2 <- add r2 (at + 8) re
            r3 <- add r3 (at + 12) re
            if isComplex then
                let im = Vector256.Create x[first + k * step + 1]
                i0 <- add i0 at im
                i1 <- add i1 (at + 4) im
                i2 <- add i2 (at + 8) im
                i3 <- add i3 (at + 12) im
        finish i r0 i0
        finish (i + 4) r1 i1
        finish (i + 8) r2 i2
        finish (i + 12) r3 i3
        i <- i + 16
    while i + 4 <= height do
        let mutable byReal, byImaginary = zero, zero
        for k in 0 .. count - 1 do
            byReal <- add byReal (source + k * stride + i) (Vector256.Create x[first + k * step])
            if isComplex then
                byImaginary <- add byImaginary (source + k * stride + i) (Vector256.Create x[first + k * step + 1])
        finish i byReal byImaginary
        i <- i + 4
    while i < height do
        let mutable re, im = 0.0, 0.0
        for k in 0 .. count - 1 do
            let at, factor = source + k * stride + i, first + k * step
            re <- re + data[at] * x[factor]
            if isComplex then
                re <- re - data[at + 1] * x[factor + 1]
                im <- im + data[at] * x[factor + 1] + data[at + 1] * x[factor]
        y[target + i] <- y[target + i] - re
        if isComplex then
            y[target + i + 1] <- y[target + i + 1] - im
        i <- i + a.Width

/// The largest real or imaginary part in rows `first` to `stop - 1` of a column.
let largest (a: Block<float>) (j: int) (first: int) (stop: int) : float =
    let data, until = a.Data, offsetOf a stop j
    let mutable at, lanes = offsetOf a first j, Vector256<float>.Zero
    while at + 4 <= until do
        lanes <- Vector256.MaxNative(lanes, Vector256.Abs(load data at))
        at <- at + 4
    let mutable most = Double.MaxNative(Double.MaxNative(lanes[0], lanes[1]), Double.MaxNative(lanes[2], lanes[3]))
    for rest in at .. until - 1 do
        most <- Double.MaxNative(most, abs data[rest])
    most

/// Adds item i of a column at offset `from` to item `places[i]` of one at offset `into`, from item `first` on.
let scatterAdd
    (isComplex: bool)
    (places: int[])
    (first: int)
    (source: float[], from: int)
    (target: float[], into: int)
    : unit =
    if isComplex then
        let input = &MemoryMarshal.GetArrayDataReference source
        let output = &MemoryMarshal.GetArrayDataReference target
        for i in first .. places.Length - 1 do
            let at = unativeint (into + 2 * places[i])
            Vector128.StoreUnsafe(
                Vector128.LoadUnsafe(&output, at) + Vector128.LoadUnsafe(&input, unativeint (from + 2 * i)),
                &output,
                at
            )
    else
        for i in first .. places.Length - 1 do
            let at = into + places[i]
            target[at] <- target[at] + source[from + i]

/// Copies item `places[i]` of a column at offset `from` to item i of one at offset `into`.
let gather (isComplex: bool) (places: int[]) (source: float[], from: int) (target: float[], into: int) : unit =
    if isComplex then
        let input = &MemoryMarshal.GetArrayDataReference source
        let output = &MemoryMarshal.GetArrayDataReference target
        for i in 0 .. places.Length - 1 do
            Vector128.StoreUnsafe(
                Vector128.LoadUnsafe(&input, unativeint (from + 2 * places[i])),
                &output,
                unativeint (into + 2 * i)
            )
    else
        for i in 0 .. places.Length - 1 do
            target[into + i] <- source[from + places[i]]

/// Copies one entry between offsets, times a factor.
let inline moveScaled
    (isComplex: bool)
    (factor: float)
    (source: float[])
    (from: int)
    (target: float[])
    (into: int)
    : unit =
    target[into] <- factor * source[from]
    if isComplex then
        target[into + 1] <- factor * source[from + 1]

/// Copies one entry between offsets.
let inline move (isComplex: bool) (source: float[]) (from: int) (target: float[]) (into: int) : unit =
    target[into] <- source[from]
    if isComplex then
        target[into + 1] <- source[from + 1]

let inline exchange (a: Block<float>) (i: int, j: int) (b: Block<float>) (k: int, l: int) : unit =
    let kept = Block.get a i j
    Block.set a i j (Block.get b k l)
    Block.set b k l kept

/// A block with arbitrary contents from the shared pool.
let rent (isComplex: bool) (rows: int) (columns: int) : Block<float> =
    let length = Checked.int (int64 rows * int64 columns * (if isComplex then 2L else 1L))
    Block.over isComplex rows columns (Pool.rent (max 2 length))

let release (block: Block<float>) : unit = Pool.release block.Data

/// A square front. All but the smallest ask for the same room, so that each thread gets its last one back.
let rentFront (symbolic: Symbolic) (isComplex: bool) (order: int) : Block<float> =
    let room = if order > 64 then max order symbolic.LargestFront else order
    Block.over isComplex order order (rent isComplex room room).Data
