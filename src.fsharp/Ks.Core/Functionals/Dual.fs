namespace Ks

open System
open System.Runtime.CompilerServices

/// A number with its derivatives, so that a functional is written once and its potential is exact. It mixes with `float` in
/// arithmetic, and has `sqrt`, `exp`, `log`, `**` and the other functions of F#.
[<Struct; NoComparison; NoEquality>]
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

    /// x + y
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (+)(x: Dual, y: Dual) : Dual = { V = x.V + y.V; D1 = x.D1 + y.D1; D2 = x.D2 + y.D2; D3 = x.D3 + y.D3 }

    /// x - y
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (-)(x: Dual, y: Dual) : Dual = { V = x.V - y.V; D1 = x.D1 - y.D1; D2 = x.D2 - y.D2; D3 = x.D3 - y.D3 }

    /// a + x
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (+)(a: float, x: Dual) : Dual = { x with V = a + x.V }

    /// a - x
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (-)(a: float, x: Dual) : Dual = x.Chain(a - x.V, -1.0)

    /// a x
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (*)(a: float, x: Dual) : Dual = x.Chain(a * x.V, a)

    /// x y
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (*)(x: Dual, y: Dual) : Dual = Dual.Chain2(x.V * y.V, y.V, x, x.V, y)

    /// a/x
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (/)(a: float, x: Dual) : Dual =
        let inverse = 1.0 / x.V
        x.Chain(a * inverse, -a * inverse * inverse)

    /// x/y
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (/)(x: Dual, y: Dual) : Dual =
        let inverse = 1.0 / y.V
        Dual.Chain2(x.V * inverse, inverse, x, -x.V * inverse * inverse, y)

    /// x + a
    static member (+)(x: Dual, a: float) : Dual = { x with V = x.V + a }

    /// x - a
    static member (-)(x: Dual, a: float) : Dual = { x with V = x.V - a }

    /// x a
    static member (*)(x: Dual, a: float) : Dual = x.Chain(a * x.V, a)

    /// x/a
    static member (/)(x: Dual, a: float) : Dual = x.Chain(x.V / a, 1.0 / a)

    /// -x
    static member (~-)(x: Dual) : Dual = x.Chain(-x.V, -1.0)

    /// A number without derivatives.
    static member Constant(value: float) : Dual = { V = value; D1 = 0.0; D2 = 0.0; D3 = 0.0 }

    /// 0, for sums.
    static member Zero: Dual = Dual.Constant 0.0

    /// 1, for `pown`.
    static member One: Dual = Dual.Constant 1.0

    /// xᵃ
    static member Pow(x: Dual, a: float) : Dual = x.Chain(Math.Pow(x.V, a), a * Math.Pow(x.V, a - 1.0))

    /// √x
    static member Sqrt(x: Dual) : Dual = x.Chain(Math.Sqrt x.V, 0.5 / Math.Sqrt x.V)

    /// The cube root.
    static member Cbrt(x: Dual) : Dual = x.Chain(Math.Cbrt x.V, Math.Cbrt x.V / (3.0 * x.V))

    /// eˣ
    static member Exp(x: Dual) : Dual = x.Chain(Math.Exp x.V, Math.Exp x.V)

    /// The natural logarithm.
    static member Log(x: Dual) : Dual = x.Chain(Math.Log x.V, 1.0 / x.V)

    /// |x|
    static member Abs(x: Dual) : Dual = x.Chain(Math.Abs x.V, Math.CopySign(1.0, x.V))

    /// sin x
    static member Sin(x: Dual) : Dual = x.Chain(Math.Sin x.V, Math.Cos x.V)

    /// cos x
    static member Cos(x: Dual) : Dual = x.Chain(Math.Cos x.V, -(Math.Sin x.V))

    /// arctan x
    static member Atan(x: Dual) : Dual = x.Chain(Math.Atan x.V, 1.0 / (1.0 + x.V * x.V))

    /// tanh x
    static member Tanh(x: Dual) : Dual = x.Chain(Math.Tanh x.V, 1.0 - Math.Tanh x.V ** 2.0)

    /// arsinh x
    static member Asinh(x: Dual) : Dual = x.Chain(Math.Asinh x.V, 1.0 / Math.Sqrt(1.0 + x.V * x.V))

    /// The error function.
    static member Erf(x: Dual) : Dual =
        x.Chain(MathNet.Numerics.SpecialFunctions.Erf x.V, 2.0 / Math.Sqrt Math.PI * Math.Exp(-x.V * x.V))

    /// The number itself, to branch on.
    member x.Value: float = x.V

    override x.ToString() : string = string x.V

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
