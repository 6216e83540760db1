/// The two products of orbitals on the points of a box. Each keeps four functions times three vectors in registers. `places` gives
/// each function's row and column in a matrix of some order, and both it and the values are padded by three functions.
module internal Ks.LocalBases.Orbitals.BoxProducts

#nowarn "9"

open System.Numerics
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

let inline private lineOf (matrix: nativeptr<float>) (order: int) (places: nativeptr<int>) (a: int) : nativeptr<float> =
    NativePtr.add matrix (order * NativePtr.get places a)

let inline private putThree (target: Row) (first: Vector<float>) (second: Vector<float>) (third: Vector<float>) : unit =
    NativePtr.set target 0 first
    NativePtr.set target 1 second
    NativePtr.set target 2 third

/// Writes four rows Σ_b M_ab φ_b, for a from `first` on and b from `start` to before `count`.
[<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
let contract
    (matrix: nativeptr<float>, order: int)
    (values: Row, places: nativeptr<int>, count: int)
    (first: int, start: int)
    (target: Row)
    : unit =
    let m0, m1 = lineOf matrix order places first, lineOf matrix order places (first + 1)
    let m2, m3 = lineOf matrix order places (first + 2), lineOf matrix order places (first + 3)
    for third in 0 .. Row.vectors () / 3 - 1 do
        let mutable s00 = Vector<float>.Zero
        let mutable s01 = Vector<float>.Zero
        let mutable s02 = Vector<float>.Zero
        let mutable s10 = Vector<float>.Zero
        let mutable s11 = Vector<float>.Zero
        let mutable s12 = Vector<float>.Zero
        let mutable s20 = Vector<float>.Zero
        let mutable s21 = Vector<float>.Zero
        let mutable s22 = Vector<float>.Zero
        let mutable s30 = Vector<float>.Zero
        let mutable s31 = Vector<float>.Zero
        let mutable s32 = Vector<float>.Zero
        let mutable source = NativePtr.add (Row.skip start values) (3 * third)
        for b in start .. count - 1 do
            let place = NativePtr.get places b
            let v0, v1, v2 = NativePtr.get source 0, NativePtr.get source 1, NativePtr.get source 2
            let w0 = Vector.Create(NativePtr.get m0 place)
            s00 <- Row.fma w0 v0 s00
            s01 <- Row.fma w0 v1 s01
            s02 <- Row.fma w0 v2 s02
            let w1 = Vector.Create(NativePtr.get m1 place)
            s10 <- Row.fma w1 v0 s10
            s11 <- Row.fma w1 v1 s11
            s12 <- Row.fma w1 v2 s12
            let w2 = Vector.Create(NativePtr.get m2 place)
            s20 <- Row.fma w2 v0 s20
            s21 <- Row.fma w2 v1 s21
            s22 <- Row.fma w2 v2 s22
            let w3 = Vector.Create(NativePtr.get m3 place)
            s30 <- Row.fma w3 v0 s30
            s31 <- Row.fma w3 v1 s31
            s32 <- Row.fma w3 v2 s32
            source <- Row.skip 1 source
        let corner = NativePtr.add target (3 * third)
        putThree corner s00 s01 s02
        putThree (Row.skip 1 corner) s10 s11 s12
        putThree (Row.skip 2 corner) s20 s21 s22
        putThree (Row.skip 3 corner) s30 s31 s32

let inline private addSum (line: nativeptr<float>) (place: int) (lanes: Vector<float>) : unit =
    NativePtr.set line place (NativePtr.get line place + Vector.Sum lanes)

/// Adds Σ weighted_a φ_b over the points to M_ab, for the four rows a from `first` on and b from `first` to before `count`.
[<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
let integrate
    (matrix: nativeptr<float>, order: int)
    (values: Row, places: nativeptr<int>, count: int)
    (first: int)
    (weighted: Row)
    : unit =
    let m0, m1 = lineOf matrix order places first, lineOf matrix order places (first + 1)
    let m2, m3 = lineOf matrix order places (first + 2), lineOf matrix order places (first + 3)
    let mutable b = first
    while b < count do
        let mutable s00 = Vector<float>.Zero
        let mutable s01 = Vector<float>.Zero
        let mutable s02 = Vector<float>.Zero
        let mutable s10 = Vector<float>.Zero
        let mutable s11 = Vector<float>.Zero
        let mutable s12 = Vector<float>.Zero
        let mutable s20 = Vector<float>.Zero
        let mutable s21 = Vector<float>.Zero
        let mutable s22 = Vector<float>.Zero
        let mutable s30 = Vector<float>.Zero
        let mutable s31 = Vector<float>.Zero
        let mutable s32 = Vector<float>.Zero
        let mutable source = Row.skip b values
        let mutable factor = weighted
        for _ in 1 .. Row.vectors () do
            let v0, v1, v2 =
                NativePtr.read source, NativePtr.read (Row.skip 1 source), NativePtr.read (Row.skip 2 source)
            let w0 = NativePtr.read factor
            s00 <- Row.fma w0 v0 s00
            s01 <- Row.fma w0 v1 s01
            s02 <- Row.fma w0 v2 s02
            let w1 = NativePtr.read (Row.skip 1 factor)
            s10 <- Row.fma w1 v0 s10
            s11 <- Row.fma w1 v1 s11
            s12 <- Row.fma w1 v2 s12
            let w2 = NativePtr.read (Row.skip 2 factor)
            s20 <- Row.fma w2 v0 s20
            s21 <- Row.fma w2 v1 s21
            s22 <- Row.fma w2 v2 s22
            let w3 = NativePtr.read (Row.skip 3 factor)
            s30 <- Row.fma w3 v0 s30
            s31 <- Row.fma w3 v1 s31
            s32 <- Row.fma w3 v2 s32
            source <- NativePtr.add source 1
            factor <- NativePtr.add factor 1
        let p0, p1, p2 = NativePtr.get places b, NativePtr.get places (b + 1), NativePtr.get places (b + 2)
        addSum m0 p0 s00
        addSum m0 p1 s01
        addSum m0 p2 s02
        addSum m1 p0 s10
        addSum m1 p1 s11
        addSum m1 p2 s12
        addSum m2 p0 s20
        addSum m2 p1 s21
        addSum m2 p2 s22
        addSum m3 p0 s30
        addSum m3 p1 s31
        addSum m3 p2 s32
        b <- b + 3
