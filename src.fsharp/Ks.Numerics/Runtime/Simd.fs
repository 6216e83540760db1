/// Portable SIMD over a precision 'T that is `float` or `float32`. The JIT compiles each precision on its own
/// and folds the type tests, so one source serves both.
module internal Ks.Numerics.Simd

#nowarn "9"

open System
open System.Numerics
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

[<MethodImpl(MethodImplOptions.AggressiveInlining)>]
let isSingle<'T> () : bool = Type.op_Equality (typeof<'T>, typeof<float32>)

[<MethodImpl(MethodImplOptions.AggressiveInlining)>]
let ofFloat<'T> (x: float) : 'T =
    if Type.op_Equality (typeof<'T>, typeof<float32>) then
        Unsafe.BitCast<float32, 'T>(float32 x)
    else
        Unsafe.BitCast<float, 'T> x

[<MethodImpl(MethodImplOptions.AggressiveInlining)>]
let toFloat<'T> (x: 'T) : float =
    if Type.op_Equality (typeof<'T>, typeof<float32>) then
        float (Unsafe.BitCast<'T, float32> x)
    else
        Unsafe.BitCast<'T, float> x

// The rest is inlined by the F# compiler, because the JIT's budget for inlining runs out in the larger kernels.
// That works only within this assembly.

let inline splat<'T> (x: float) : Vector<'T> =
    if Type.op_Equality (typeof<'T>, typeof<float32>) then
        Vector.As<float32, 'T>(Vector.Create<float32>(float32 x))
    else
        Vector.As<float, 'T>(Vector.Create<float> x)

/// a·b + c, fused where the processor can.
let inline fma<'T> (a: Vector<'T>) (b: Vector<'T>) (c: Vector<'T>) : Vector<'T> =
    if Type.op_Equality (typeof<'T>, typeof<float32>) then
        Vector.As<float32, 'T>(
            Vector.MultiplyAddEstimate(Vector.As<'T, float32> a, Vector.As<'T, float32> b, Vector.As<'T, float32> c)
        )
    else
        Vector.As<float, 'T>(
            Vector.MultiplyAddEstimate(Vector.As<'T, float> a, Vector.As<'T, float> b, Vector.As<'T, float> c)
        )

let inline mul (a: Vector<'T>) (b: Vector<'T>) : Vector<'T> = Vector.Multiply<'T>(a, b)

/// Bytes in one SIMD vector.
let inline width () : nativeint = nativeint Vector<byte>.Count

let inline pointer (address: nativeint) : voidptr = NativePtr.toVoidPtr (NativePtr.ofNativeInt<byte> address)

let inline read<'V> (address: nativeint) : 'V = Unsafe.ReadUnaligned<'V>(pointer address)

let inline write (address: nativeint) (value: 'V) : unit = Unsafe.WriteUnaligned<'V>(pointer address, value)

let inline load<'T> (address: nativeint) : Vector<'T> = read<Vector<'T>> address

/// Zeroes whole pairs of vectors. For the short runs of a transform this beats a call to memset.
let inline clear (address: nativeint) (bytes: nativeint) : unit =
    let mutable at = address
    while at < address + bytes do
        write at Vector<byte>.Zero
        write (at + width ()) Vector<byte>.Zero
        at <- at + 2n * width ()
