namespace Ks

open System
open System.ComponentModel
open System.Runtime.CompilerServices

/// A number with its derivatives along three variables, so that a functional is written once and its potential is exact.
/// Not part of the API: F# resolves operators only on visible types.
[<Struct; NoComparison; NoEquality; EditorBrowsable(EditorBrowsableState.Never)>]
type Dual =
    internal
        {
            V: float
            D1: float
            D2: float
            D3: float
        }

    /// f(x), given f and f' at its value.
    member inline internal x.Chain(value: float, slope: float) : Dual =
        { V = value; D1 = slope * x.D1; D2 = slope * x.D2; D3 = slope * x.D3 }

    /// f(x, y), given f and both partial derivatives.
    static member inline internal Chain2(value: float, dx: float, x: Dual, dy: float, y: Dual) : Dual =
        {
            V = value
            D1 = dx * x.D1 + dy * y.D1
            D2 = dx * x.D2 + dy * y.D2
            D3 = dx * x.D3 + dy * y.D3
        }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (+)(x: Dual, y: Dual) : Dual = { V = x.V + y.V; D1 = x.D1 + y.D1; D2 = x.D2 + y.D2; D3 = x.D3 + y.D3 }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (-)(x: Dual, y: Dual) : Dual = { V = x.V - y.V; D1 = x.D1 - y.D1; D2 = x.D2 - y.D2; D3 = x.D3 - y.D3 }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (+)(a: float, x: Dual) : Dual = { x with V = a + x.V }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (-)(a: float, x: Dual) : Dual = x.Chain(a - x.V, -1.0)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (*)(a: float, x: Dual) : Dual = x.Chain(a * x.V, a)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (*)(x: Dual, y: Dual) : Dual = Dual.Chain2(x.V * y.V, y.V, x, x.V, y)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (/)(a: float, x: Dual) : Dual =
        let inverse = 1.0 / x.V
        x.Chain(a * inverse, -a * inverse * inverse)

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (/)(x: Dual, y: Dual) : Dual =
        let inverse = 1.0 / y.V
        Dual.Chain2(x.V * inverse, inverse, x, -x.V * inverse * inverse, y)

module internal Dual =
    let inline constant (value: float) : Dual = { V = value; D1 = 0.0; D2 = 0.0; D3 = 0.0 }
    let inline first (value: float) : Dual = { V = value; D1 = 1.0; D2 = 0.0; D3 = 0.0 }
    let inline second (value: float) : Dual = { V = value; D1 = 0.0; D2 = 1.0; D3 = 0.0 }
    let inline third (value: float) : Dual = { V = value; D1 = 0.0; D2 = 0.0; D3 = 1.0 }
    let inline log (x: Dual) : Dual = x.Chain(Math.Log x.V, 1.0 / x.V)
    let inline atan (x: Dual) : Dual = x.Chain(Math.Atan x.V, 1.0 / (1.0 + x.V * x.V))
    let inline asinh (x: Dual) : Dual = x.Chain(Math.Asinh x.V, 1.0 / Math.Sqrt(1.0 + x.V * x.V))

    let inline exp (x: Dual) : Dual =
        let value = Math.Exp x.V
        x.Chain(value, value)

    let inline sqrt (x: Dual) : Dual =
        let root = Math.Sqrt x.V
        x.Chain(root, 0.5 / root)

    /// The cube root of a positive number: a guess from its exponent bits, then three steps of Halley's method,
    /// which is several times quicker than the C library.
    let inline cbrt (x: Dual) : Dual =
        let mutable root = BitConverter.Int64BitsToDouble(BitConverter.DoubleToInt64Bits x.V / 3L + 0x2A9F7893782DA1CEL)
        for _ in 1..3 do
            let cube = root * root * root
            root <- root * (cube + 2.0 * x.V) / (2.0 * cube + x.V)
        x.Chain(root, root / (3.0 * x.V))
