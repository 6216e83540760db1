/// PBE exchange for the interaction erfc(ωr)/r (Heyd, Scuseria and Ernzerhof, J. Chem. Phys. 118, 8207), from the exchange
/// hole of Ernzerhof and Perdew, J. Chem. Phys. 109, 3313. Its enhancement is tabulated over s and ln(ω/k_F).
module internal Ks.ShortRange

open System
open MathNet.Numerics
open Ks.Numerics

/// y J(s, y), where y is the distance times k_F.
let private hole (s: float) : float -> float =
    let a, b, c, d, e, s2 = 1.0161144, -0.37170836, -0.077215461, 0.57786348, -0.051955731, s * s
    let h = (0.00979681 * s2 + 0.0410834 * s2 * s2) / (1.0 + s2 * s2 * (0.187440 + 0.00120824 * abs s + 0.0347188 * s2))
    let width, second, x = d + h * s2, c * (1.0 + s2 * (6.4753871 * h + 0.47965830)), 1.5 * sqrt (s2 * h / a)
    // The coefficient of y⁴ makes the hole hold one electron.
    let held =
        sqrt Math.PI * (15.0 * e + width * (6.0 * second + width * (4.0 * b + 8.0 * a * width))) / (16.0 * width ** 3.5)
        - 0.75 * Math.PI * sqrt a * exp (x * x) * SpecialFunctions.Erfc x
    let fourth = e - (0.75 * Math.PI + held) * 16.0 * width ** 3.5 / (15.0 * sqrt Math.PI)
    fun y ->
        let y2 = y * y
        let singular = if y2 < 1e-7 then a * (4.0 / 9.0 * a - d) else a / y2 * (exp (-d * y2) - 1.0 / (1.0 + 4.0 / 9.0 * a * y2))
        y * (singular + (b + y2 * (second + fourth * y2)) * exp (-d * y2)) * exp (-h * s2 * y2)

[<Literal>]
let private Step = 0.04

/// ln(ω/k_F) runs from minus this to this.
[<Literal>]
let private Span = 9.0

/// For each s, the enhancement along ln(ω/k_F), by the trapezoidal rule in ln y.
let private table: Lazy<EvenTable[]> =
    lazy
        (let ys = [| for t in -16.0 .. 0.125 .. 10.0 -> exp t |]
         let screens = [| for t in -Span .. Step .. Span + 0.3 -> ys |> Array.map (fun y -> -8.0 / 9.0 * 0.125 * y * SpecialFunctions.Erfc(exp t * y)) |]
         [| for s in 0.0 .. Step .. 8.9 do
                let values = Array.map (hole s) ys
                { Step = Step; Samples = screens |> Array.map (Vectors.inner values) } |])

let private enhancement (s: Dual) (screening: Dual) : Dual =
    let row, place, rows = int (s.V / Step), Math.Clamp(screening.V + Span, 3.0 * Step, 2.0 * Span), table.Value
    let values, slopes = Array.zeroCreate<float> 6, Array.zeroCreate<float> 6
    for i in 0..5 do
        let struct (value, slope) = EvenTable.valueAndSlope rows[abs (row + i - 2)] place
        values[i] <- value
        slopes[i] <- slope
    let within = Math.Clamp(s.V - float (row - 2) * Step, 2.000000001 * Step, 2.999999999 * Step)
    let struct (value, bySize) = EvenTable.valueAndSlope { Step = Step; Samples = values } within
    Dual.Chain2(value, bySize, s, EvenTable.value { Step = Step; Samples = slopes } within, screening)

let exchange (omega: float) (p: Semilocal.Point) : Semilocal.Energy =
    p
    |> Semilocal.exchange (fun n sigma ->
        let root = Dual.cbrt n
        let fermi = 3.8977770897207535 * root // (6π²)^⅓
        let s = 0.5 * Dual.sqrt (1e-60 + sigma) / (fermi * n)
        // Large gradients are bent back to keep the Lieb-Oxford bound (Heyd and Scuseria, J. Chem. Phys. 120, 7274).
        let bounded = if s.V > 8.3 then 8.572844 - 18.796223 / (s * s) else s
        Semilocal.Dirac * n * root * enhancement bounded (Dual.log (omega / fermi)))
