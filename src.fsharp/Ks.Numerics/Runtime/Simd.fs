/// Portable SIMD over a precision 'T that is `float` or `float32`. The JIT compiles each precision on its own
/// and folds the type tests, so one source serves both.
module internal Ks.Numerics.Simd

#nowarn "9"

open System
open System.Numerics
open System.Runtime.CompilerServices
open Microsoft.FSharp.NativeInterop

/// Compile fully at first use: tiered compilation would run a kernel unoptimized for its first calls.
[<Literal>]
let Kernel = MethodImplOptions.AggressiveOptimization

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

[<MethodImpl(MethodImplOptions.AggressiveInlining)>]
let splat<'T> (x: float) : Vector<'T> = Vector.Create<'T>(ofFloat<'T> x)

/// a·b + c, fused where the processor can.
[<MethodImpl(MethodImplOptions.AggressiveInlining)>]
let fma<'T> (a: Vector<'T>) (b: Vector<'T>) (c: Vector<'T>) : Vector<'T> =
    if Type.op_Equality (typeof<'T>, typeof<float32>) then
        Vector.As<float32, 'T>(
            Vector.MultiplyAddEstimate(Vector.AsVectorSingle a, Vector.AsVectorSingle b, Vector.AsVectorSingle c)
        )
    else
        Vector.As<float, 'T>(
            Vector.MultiplyAddEstimate(Vector.AsVectorDouble a, Vector.AsVectorDouble b, Vector.AsVectorDouble c)
        )

let inline mul (a: Vector<'T>) (b: Vector<'T>) : Vector<'T> = Vector.Multiply<'T>(a, b)

/// Bytes in one SIMD vector.
let inline width () : nativeint = nativeint Vector<byte>.Count

let inline pointer (address: nativeint) : voidptr = NativePtr.toVoidPtr (NativePtr.ofNativeInt<byte> address)

let inline read<'V> (address: nativeint) : 'V = Unsafe.ReadUnaligned<'V>(pointer address)

let inline write (address: nativeint) (value: 'V) : unit = Unsafe.WriteUnaligned<'V>(pointer address, value)

let inline load<'T> (address: nativeint) : Vector<'T> = read<Vector<'T>> address

let inline clear (address: nativeint) (bytes: nativeint) : unit =
    Runtime.InteropServices.NativeMemory.Clear(pointer address, unativeint bytes)
