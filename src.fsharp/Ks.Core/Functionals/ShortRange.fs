/// PBE exchange for the interaction erfc(ωr)/r (Heyd, Scuseria and Ernzerhof, J. Chem. Phys. 118, 8207), from the exchange
/// hole of Ernzerhof and Perdew, J. Chem. Phys. 109, 3313. Its enhancement is tabulated over s and ln(ω/k_F).
module internal Ks.ShortRange

open System
open MathNet.Numerics
open Ks.Numerics

/// y J(s, y), where y is the distance times k_F.
let private hole (s: float) : float -> float =
    let a, b, c, d, e, s2 = 1.0161144, -0.37170836, -0.077215461, 0.57786348, -0.051955731, s * s
    let h =
        (0.00979681 * s2 + 0.0410834 * s2 * s2)
        / (1.0 + s2 * s2 * (0.187440 + 0.00120824 * abs s + 0.0347188 * s2))
    let width, second, x = d + h * s2, c * (1.0 + s2 * (6.4753871 * h + 0.47965830)), 1.5 * sqrt (s2 * h / a)
    // The coefficient of y⁴ makes the hole hold one electron.
    let held =
        sqrt Math.PI * (15.0 * e + width * (6.0 * second + width * (4.0 * b + 8.0 * a * width)))
        / (16.0 * width ** 3.5)
        - 0.75 * Math.PI * sqrt a * exp (x * x) * SpecialFunctions.Erfc x
    let fourth = e - (0.75 * Math.PI + held) * 16.0 * width ** 3.5 / (15.0 * sqrt Math.PI)
    fun y ->
        let y2 = y * y
        let singular =
            if y2 < 1e-7 then
                a * (4.0 / 9.0 * a - d)
            else
                a / y2 * (exp (-d * y2) - 1.0 / (1.0 + 4.0 / 9.0 * a * y2))
        y * (singular + (b + y2 * (second + fourth * y2)) * exp (-d * y2)) * exp (-h * s2 * y2)

[<Literal>]
let private Step = 0.04

/// ln(ω/k_F) runs from minus this to this.
[<Literal>]
let private Span = 9.0

/// For each s, the enhancement along ln(ω/k_F), by the trapezoidal rule in ln y.
let private table: Lazy<float[][]> =
    lazy
        (let ys = [| for t in -16.0 .. 0.125..10.0 -> exp t |]
         let screens =
             [|
                 for t in -Span .. Step .. Span + 0.3 ->
                     ys |> Array.map (fun y -> -8.0 / 9.0 * 0.125 * y * SpecialFunctions.Erfc(exp t * y))
             |]
         [|
             for s in 0.0 .. Step .. 8.9 do
                 let values = Array.map (hole s) ys
                 screens |> Array.map (Vectors.inner values)
         |])

/// The weights of the samples -2 to 3 in the polynomial through them, at a place t between the samples 0 and 1.
[<Struct; NoComparison; NoEquality>]
type private Weights =
    {
        W0: float
        W1: float
        W2: float
        W3: float
        W4: float
        W5: float
    }

    member this.At(sample: int) : float =
        match sample with
        | -2 -> this.W0
        | -1 -> this.W1
        | 0 -> this.W2
        | 1 -> this.W3
        | 2 -> this.W4
        | _ -> this.W5

/// From the factors of Everett's formula on the differences of order 0, 2 and 4 at the two samples.
let inline private everett (u0: float, u2: float, u4: float) (t0: float, t2: float, t4: float) : Weights =
    {
        W0 = u4
        W1 = u2 - 4.0 * u4 + t4
        W2 = u0 - 2.0 * u2 + 6.0 * u4 + t2 - 4.0 * t4
        W3 = t0 - 2.0 * t2 + 6.0 * t4 + u2 - 4.0 * u4
        W4 = t2 - 4.0 * t4 + u4
        W5 = t4
    }

let inline private forValue (t: float) : Weights =
    let inline terms (x: float) =
        x, x * (x * x - 1.0) * (1.0 / 6.0), x * (x * x - 1.0) * (x * x - 4.0) * (1.0 / 120.0)
    everett (terms (1.0 - t)) (terms t)

let inline private forSlope (t: float) : Weights =
    let inline terms (scale: float) (x: float) =
        scale, scale * (0.5 * x * x - 1.0 / 6.0), scale * (x * x * (5.0 * x * x - 15.0) + 4.0) * (1.0 / 120.0)
    everett (terms (-1.0 / Step) (1.0 - t)) (terms (1.0 / Step) t)

let inline private weigh (w: Weights) ([<InlineIfLambda>] sample: int -> float) : float =
    w.W0 * sample -2
    + w.W1 * sample -1
    + w.W2 * sample 0
    + w.W3 * sample 1
    + w.W4 * sample 2
    + w.W5 * sample 3

/// The enhancement, and its slopes by s and by ln(ω/k_F).
let enhancement (s: float) (screening: float) : struct (float * float * float) =
    // Large gradients are bent back to keep the Lieb-Oxford bound (Heyd and Scuseria, J. Chem. Phys. 120, 7274).
    let bounded = if s > 8.3 then 8.572844 - 18.796223 / (s * s) else s
    let bend = if s > 8.3 then 2.0 * 18.796223 / (s * s * s) else 1.0
    let x, y, rows =
        bounded * (1.0 / Step), Math.Clamp(screening + Span, 3.0 * Step, 2.0 * Span) * (1.0 / Step), table.Value
    let row, column = int x, int y
    let across, acrossSlope = forValue (y - float column), forSlope (y - float column)
    let down, downSlope = forValue (x - float row), forSlope (x - float row)
    let mutable value, bySize, byScreening = 0.0, 0.0, 0.0
    for i in -2 .. 3 do
        let samples = rows[abs (row + i)]
        let own, slope = weigh across (fun j -> samples[column + j]), weigh acrossSlope (fun j -> samples[column + j])
        let weight = down.At i
        value <- value + weight * own
        bySize <- bySize + downSlope.At i * own
        byScreening <- byScreening + weight * slope
    struct (value, bend * bySize, byScreening)

let exchange (omega: float) (p: Semilocal.Point) : Semilocal.Energy =
    p
    |> Semilocal.exchange (fun n sigma ->
        let root = Dual.cbrt n
        let fermi = 3.8977770897207535 * root // (6π²)^⅓
        let s = 0.5 * Dual.sqrt (1e-60 + sigma) / (fermi * n)
        let screening = Dual.log (omega / fermi)
        let struct (value, bySize, byScreening) = enhancement s.V screening.V
        Semilocal.Dirac * n * root * Dual.Chain2(value, bySize, s, byScreening, screening))
