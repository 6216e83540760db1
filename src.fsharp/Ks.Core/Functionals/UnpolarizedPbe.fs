/// PBE and its hybrids without spin on a SIMD vector of points, with its derivatives in closed form. It is the default functional, and on a large
/// grid the general route of `Semilocal` takes ten times as long.
module internal Ks.UnpolarizedPbe

open System.Numerics
open System.Runtime.CompilerServices

let inline private splat (x: float) : Vector<float> = Vector.Create x

/// The gradient coefficients, the share of exchange that is exact, and the ω of its screening.
[<Struct>]
type Form = { Mu: float; Beta: float; Share: float; Omega: float }

/// The short-range enhancement, and its slopes by s² and by ln(ω/k_F), from s² and that logarithm.
let private shortRange
    (s2: Vector<float>)
    (screening: Vector<float>)
    : struct (Vector<float> * Vector<float> * Vector<float>) =
    let s = Vector.SquareRoot(s2 + splat 1e-16)
    let mutable values, bySize, byScreening = s, s, s
    for lane in 0 .. Vector<float>.Count - 1 do
        let struct (value, first, second) = ShortRange.enhancement s[lane] screening[lane]
        values <- Vector.WithElement(values, lane, value)
        bySize <- Vector.WithElement(bySize, lane, first)
        byScreening <- Vector.WithElement(byScreening, lane, second)
    struct (values, bySize / (s + s), byScreening)

/// For the density n of one spin and σ = |∇n|²: the energy per volume of both spins, ∂e/∂n↑, and the factor on ∇n in ∂e/∂∇n↑.
/// The energy is continued to negative densities as an odd function.
[<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
let evaluate
    (form: Form)
    (density: Vector<float>)
    (sigma: Vector<float>)
    : struct (Vector<float> * Vector<float> * Vector<float>) =
    let one, least, kappa, gamma = Vector<float>.One, splat Semilocal.Negligible, 0.804, 0.031090690869654895
    let n = Vector.MaxNative(Vector.Abs density, least)
    let mu, beta, logRoot = form.Mu, form.Beta, Vector.Log n * (1.0 / 3.0)
    let perRoot = Vector.Exp(-logRoot)
    let perDensity = perRoot * perRoot * perRoot
    let perPower = perRoot * perDensity
    // Exchange, eq. (14) of Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865.
    let s2, dirac = sigma * perPower * perPower * 0.016455307846020558, n * perRoot * perRoot * Semilocal.Dirac
    let damping = one / (one + s2 * (mu / kappa))
    let whole, wholeRise = splat (1.0 + kappa) - damping * kappa, damping * damping * mu
    let struct (exact, exactRise, byScreening) =
        if form.Omega > 0.0 then
            shortRange s2 (splat (log (form.Omega / 3.8977770897207535)) - logRoot)
        else
            struct (whole, wholeRise, Vector<float>.Zero)
    let enhancement, rise = whole - exact * form.Share, wholeRise - exactRise * form.Share
    // The uniform gas of Perdew and Wang, with r_s = (3/8πn)^⅓.
    let rs, a = perRoot * 0.49237251092134827, 0.0310907
    let root, lead = Vector.SquareRoot rs, (one + rs * 0.21370) * (-2.0 * a)
    let series = root * (splat 7.5957 + root * (splat 3.5876 + root * (splat 1.6382 + root * 0.49294)))
    let seriesSlope =
        root
        * (splat (0.5 * 7.5957)
           + root * (splat 3.5876 + root * (splat (1.5 * 1.6382) + root * (2.0 * 0.49294))))
    let logarithm = Vector.Log(one + splat (0.5 / a) / series)
    let uniform = lead * logarithm
    let byLogRs = rs * logarithm * (-2.0 * a * 0.21370) - lead * seriesSlope / (series * (one + series * (2.0 * a)))
    // The gradient's correlation H(ε, t²), eqs. (7) and (8), with y = A t².
    let toReduced, growth = rs * perDensity * perDensity * 0.10231023756535741, Vector.Exp(uniform * (-1.0 / gamma))
    let t2 = toReduced * sigma
    let y = t2 * (beta / gamma) / (growth - one)
    let perQuadratic = one / (one + y * (one + y))
    let argument = one + t2 * (beta / gamma) * (one + y) * perQuadratic
    let correlation, common = uniform + Vector.Log argument * gamma, perQuadratic * perQuadratic / argument
    let byT2, byUniform = (one + y + y) * common * beta, one - y * y * y * (y + splat 2.0) * growth * common
    let energy = (dirac * enhancement + correlation) * (n + n)
    let slope =
        dirac * (enhancement - s2 * rise * 2.0 + byScreening * (0.25 * form.Share)) * (4.0 / 3.0)
        + correlation
        - (byLogRs * byUniform + t2 * byT2 * 7.0) * (1.0 / 3.0)
    let flux = (rise * perPower * (Semilocal.Dirac * 0.016455307846020558) + n * byT2 * toReduced) * 2.0
    let counts = Vector.ConditionalSelect(Vector.GreaterThan<float>(n, least), one, Vector<float>.Zero)
    let sign = Vector.CopySign(counts, density)
    struct (sign * energy, counts * slope, sign * flux)
