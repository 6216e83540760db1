/// Level-1 operations on columns, vectorized in either precision.
module internal Ks.Numerics.Vectors

open System
open System.Numerics
open System.Runtime.InteropServices

let inline private load (x: Span<'T>) (i: int) : Vector<'T> =
    Vector.LoadUnsafe<'T>(&MemoryMarshal.GetReference x, unativeint i)

let inline private store (value: Vector<'T>) (x: Span<'T>) (i: int) : unit =
    Vector.StoreUnsafe<'T>(value, &MemoryMarshal.GetReference x, unativeint i)

let private requireLength (expected: int) (actual: int) : unit =
    if actual < expected then
        invalidArg (nameof actual) $"A vector of length {actual} stands where {expected} numbers are needed."

/// Σ x·y
let dot<'T> (x: Span<'T>) (y: Span<'T>) : float =
    requireLength x.Length y.Length
    let mutable lanes = Vector<'T>.Zero
    let mutable i = 0
    while i <= x.Length - Vector<'T>.Count do
        lanes <- Simd.fma (load x i) (load y i) lanes
        i <- i + Vector<'T>.Count
    let mutable sum = Simd.toFloat (Vector.Sum lanes)
    for rest in i .. x.Length - 1 do
        sum <- sum + Simd.toFloat x[rest] * Simd.toFloat y[rest]
    sum

/// Σ w·x·y
let weightedDot<'T> (w: Span<'T>) (x: Span<'T>) (y: Span<'T>) : float =
    requireLength x.Length (min w.Length y.Length)
    let mutable lanes = Vector<'T>.Zero
    let mutable i = 0
    while i <= x.Length - Vector<'T>.Count do
        lanes <- Simd.fma (Simd.mul (load w i) (load x i)) (load y i) lanes
        i <- i + Vector<'T>.Count
    let mutable sum = Simd.toFloat (Vector.Sum lanes)
    for rest in i .. x.Length - 1 do
        sum <- sum + Simd.toFloat w[rest] * Simd.toFloat x[rest] * Simd.toFloat y[rest]
    sum

/// y ← a·x + b·y
let combine<'T> (a: float) (x: Span<'T>) (b: float) (y: Span<'T>) : unit =
    requireLength y.Length x.Length
    let va, vb = Simd.splat<'T> a, Simd.splat<'T> b
    let mutable i = 0
    while i <= y.Length - Vector<'T>.Count do
        store (Simd.fma va (load x i) (Simd.mul vb (load y i))) y i
        i <- i + Vector<'T>.Count
    for rest in i .. y.Length - 1 do
        y[rest] <- Simd.ofFloat (a * Simd.toFloat x[rest] + b * Simd.toFloat y[rest])

/// x ← a·x
let scale<'T> (a: float) (x: Span<'T>) : unit = combine 0.0 x a x

/// y ← y + w·x, element by element.
let addProduct<'T> (w: Span<'T>) (x: Span<'T>) (y: Span<'T>) : unit =
    requireLength y.Length (min w.Length x.Length)
    let mutable i = 0
    while i <= y.Length - Vector<'T>.Count do
        store (Simd.fma (load w i) (load x i) (load y i)) y i
        i <- i + Vector<'T>.Count
    for rest in i .. y.Length - 1 do
        y[rest] <- Simd.ofFloat (Simd.toFloat y[rest] + Simd.toFloat w[rest] * Simd.toFloat x[rest])

/// y ← w·x, element by element.
let setProduct<'T> (w: Span<'T>) (x: Span<'T>) (y: Span<'T>) : unit =
    y.Clear()
    addProduct w x y

/// x ← w·x, element by element.
let multiplyBy<'T> (w: Span<'T>) (x: Span<'T>) : unit =
    requireLength x.Length w.Length
    let mutable i = 0
    while i <= x.Length - Vector<'T>.Count do
        store (Simd.mul (load w i) (load x i)) x i
        i <- i + Vector<'T>.Count
    for rest in i .. x.Length - 1 do
        x[rest] <- Simd.ofFloat (Simd.toFloat w[rest] * Simd.toFloat x[rest])

/// x ← x / (s + w), element by element.
let divideByShifted<'T> (w: Span<'T>) (s: float) (x: Span<'T>) : unit =
    requireLength x.Length w.Length
    let shift = Simd.splat<'T> s
    let mutable i = 0
    while i <= x.Length - Vector<'T>.Count do
        store (Vector.Divide<'T>(load x i, load w i + shift)) x i
        i <- i + Vector<'T>.Count
    for rest in i .. x.Length - 1 do
        x[rest] <- Simd.ofFloat (Simd.toFloat x[rest] / (s + Simd.toFloat w[rest]))

/// Σ x·y of two arrays.
let inner (x: float[]) (y: float[]) : float = dot (Span x) (Span y)

/// a·x + b·y as a new array.
let sum (a: float) (x: float[]) (b: float) (y: float[]) : float[] =
    let result = Array.copy y
    combine a (Span x) b (Span result)
    result
