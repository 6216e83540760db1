/// SIMD arithmetic for the loop over triangles. Nothing checks bounds: arrays must have a vector to spare at their end.
module internal Ks.TriangleLanes

open System.Numerics
open System.Runtime.CompilerServices
open System.Runtime.InteropServices

let inline load (numbers: float[]) (at: int) : Vector<float> =
    Vector.LoadUnsafe(&MemoryMarshal.GetArrayDataReference numbers, unativeint at)

let inline store (numbers: float[]) (at: int) (value: Vector<float>) : unit =
    Vector.StoreUnsafe(value, &MemoryMarshal.GetArrayDataReference numbers, unativeint at)

let inline addTo (numbers: float[]) (at: int) (change: Vector<float>) : unit =
    store numbers at (load numbers at + change)

/// Improves u ≈ p^(-1/6) by the series of (1 - e)^(-1/6), which raises the error to its fourth power.
let inline private refine (p: Vector<float>) (u: Vector<float>) : Vector<float> =
    let u2 = u * u
    let e = Vector<float>.One - (p * u2) * (u2 * u2)
    u + (u * e) * (Vector(1.0 / 6.0) + e * (Vector(7.0 / 72.0) + e * Vector(91.0 / 1296.0)))

/// p^(-1/6) to 1e-14. A float's bits are nearly linear in its logarithm, so a sixth of them gives a start within 4%.
[<MethodImpl(MethodImplOptions.AggressiveInlining)>]
let inverseSixthRoot (p: Vector<float>) : Vector<float> =
    let bits = Vector.AsVectorInt64 p
    let rough = Vector.ShiftRightLogical(bits, 3) + Vector.ShiftRightLogical(bits, 5)
    let closer = rough + Vector.ShiftRightLogical(rough, 4)
    let sixth = closer + Vector.ShiftRightLogical(closer, 8)
    refine p (refine p (Vector.AsVectorDouble(Vector<int64>(0x4A97080000000000L) - sixth)))
