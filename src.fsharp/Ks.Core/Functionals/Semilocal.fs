/// Exchange and correlation energies per volume at one point, with their derivatives.
module internal Ks.Semilocal

open System

/// The spin densities, the products σ of their gradients and the kinetic energy densities τ. It also holds derivatives with
/// respect to these.
[<Struct; NoComparison; NoEquality>]
type Point =
    {
        Up: float
        Down: float
        SigmaUp: float
        SigmaMixed: float
        SigmaDown: float
        TauUp: float
        TauDown: float
    }

[<Struct; NoComparison; NoEquality>]
type Energy = { Value: float; Slope: Point }

/// A point with these densities and nothing else.
let uniform (up: float) (down: float) : Point =
    {
        Up = up
        Down = down
        SigmaUp = 0.0
        SigmaMixed = 0.0
        SigmaDown = 0.0
        TauUp = 0.0
        TauDown = 0.0
    }

/// One additive part of a functional.
type Part = Point -> Energy

/// Below this spin density a point adds nothing measurable, and the formulas lose their digits.
[<Literal>]
let Negligible = 1e-12

/// Exchange from the energy e(n, σ) of one spin: the spins do not interact (Oliver and Perdew, Phys. Rev. A 20, 397).
let inline exchange ([<InlineIfLambda>] ofSpin: Dual -> Dual -> Dual) (p: Point) : Energy =
    let up = ofSpin (Dual.first p.Up) (Dual.second p.SigmaUp)
    let down =
        if p.Up = p.Down && p.SigmaUp = p.SigmaDown then
            up
        else
            ofSpin (Dual.first p.Down) (Dual.second p.SigmaDown)
    {
        Value = up.V + down.V
        Slope =
            {
                Up = up.D1
                Down = down.D1
                SigmaUp = up.D2
                SigmaMixed = 0.0
                SigmaDown = down.D2
                TauUp = 0.0
                TauDown = 0.0
            }
    }

/// Correlation from the energy per electron ε(gas, |∇n|²).
let inline private correlation ([<InlineIfLambda>] perElectron: Lda.Gas -> Dual -> Dual) (p: Point) : Energy =
    let gas = Lda.gas (Dual.first p.Up) (Dual.second p.Down)
    let e = gas.Density * perElectron gas (Dual.third (max 0.0 (p.SigmaUp + 2.0 * p.SigmaMixed + p.SigmaDown)))
    {
        Value = e.V
        Slope =
            {
                Up = e.D1
                Down = e.D2
                SigmaUp = e.D3
                SigmaMixed = 2.0 * e.D3
                SigmaDown = e.D3
                TauUp = 0.0
                TauDown = 0.0
            }
    }

/// -(3/2)(3/4π)^⅓: Dirac's exchange energy of one spin is this times n^(4/3).
[<Literal>]
let Dirac = -0.93052573634910002

let slater (p: Point) : Energy = exchange (fun n _ -> Dirac * n * Dual.cbrt n) p

let local (perElectron: Lda.Gas -> Dual) (p: Point) : Energy = correlation (fun gas _ -> perElectron gas) p

/// Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865, eq. (14), with gradient coefficient μ.
let pbeExchange (mu: float) (p: Point) : Energy =
    let kappa, toReduced = 0.804, 0.016455307846020558 // 1 / (4 (6π²)^⅔)
    p
    |> exchange (fun n sigma ->
        let power = n * Dual.cbrt n
        let s2 = toReduced * sigma / (power * power)
        Dirac * power * ((1.0 + kappa) - kappa / (1.0 + (mu / kappa) * s2)))

/// The same paper, eqs. (7) and (8), with gradient coefficient β.
let pbeCorrelation (beta: float) (p: Point) : Energy =
    let gamma, toReduced = 0.031090690869654895, 0.10231023756535741 // (1 - ln 2)/π², and π / (16 (9π/4)^⅓)
    p
    |> correlation (fun gas sigma ->
        let uniform = Lda.perdewWangPrecise gas
        let phi = 0.5 * (gas.UpRoot * gas.UpRoot + gas.DownRoot * gas.DownRoot)
        let scale, weighted = gamma * phi * phi * phi, phi * gas.Density
        let t2 = toReduced * sigma * gas.Rs / (weighted * weighted)
        let at2 = (beta / gamma) * t2 / (-1.0 + Dual.exp (-1.0 * uniform / scale))
        uniform + scale * Dual.log (1.0 + (beta / gamma) * t2 * (1.0 + at2) / (1.0 + at2 * (1.0 + at2))))

/// Becke, Phys. Rev. A 38, 3098.
let beckeExchange (p: Point) : Energy =
    let beta = 0.0042
    p
    |> exchange (fun n sigma ->
        let power = n * Dual.cbrt n
        let x = Dual.sqrt (1e-60 + sigma) / power
        power * (Dirac - beta * x * x / (1.0 + (6.0 * beta) * x * Dual.asinh x)))

/// Lee, Yang and Parr, Phys. Rev. B 37, 785, in the form of Miehlich et al., Chem. Phys. Lett. 157, 200.
/// It is linear in the σ, so their coefficients are their derivatives.
let lypCorrelation (p: Point) : Energy =
    let a, b, c, d = 0.04918, 0.132, 0.2533, 0.349
    let up, down = Dual.first p.Up, Dual.second p.Down
    let n, pair = up + down, up * down
    let x = 1.0 / Dual.cbrt n
    let screen = 1.0 / (1.0 + d * x)
    let omega = (-a * b) * Dual.exp (-c * x) * screen * x * x / (n * n * n)
    let delta = c * x + d * x * screen
    let eightThirds (spin: Dual) = spin * spin * spin / Dual.cbrt spin
    let fermi = 2.0 ** (11.0 / 3.0) * 0.3 * (3.0 * Math.PI * Math.PI) ** (2.0 / 3.0)
    let uniform = pair * ((-4.0 * a) * screen / n + fermi * omega * (eightThirds up + eightThirds down))
    let sameSpin (own: Dual) (other: Dual) =
        omega * ((1.0 / 9.0) * pair * (1.0 - 3.0 * delta - (-11.0 + delta) * own / n) - other * other)
    let forUp, forDown = sameSpin up down, sameSpin down up
    let forMixed = omega * ((1.0 / 9.0) * pair * (47.0 - 7.0 * delta) - (4.0 / 3.0) * n * n)
    let e = uniform + p.SigmaUp * forUp + p.SigmaMixed * forMixed + p.SigmaDown * forDown
    {
        Value = e.V
        Slope =
            {
                Up = e.D1
                Down = e.D2
                SigmaUp = forUp.V
                SigmaMixed = forMixed.V
                SigmaDown = forDown.V
                TauUp = 0.0
                TauDown = 0.0
            }
    }

/// A part times a factor.
let scaled (factor: float) (part: Part) (p: Point) : Energy =
    let e = part p
    {
        Value = factor * e.Value
        Slope =
            {
                Up = factor * e.Slope.Up
                Down = factor * e.Slope.Down
                SigmaUp = factor * e.Slope.SigmaUp
                SigmaMixed = factor * e.Slope.SigmaMixed
                SigmaDown = factor * e.Slope.SigmaDown
                TauUp = factor * e.Slope.TauUp
                TauDown = factor * e.Slope.TauDown
            }
    }

/// The sum of the parts. A spin density that truncation has made negative counts as empty.
let evaluate (parts: Part[]) (p: Point) : Energy =
    let mutable value, up, down, sigmaUp, sigmaMixed, sigmaDown = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    let mutable tauUp, tauDown = 0.0, 0.0
    if p.Up > Negligible || p.Down > Negligible then
        let hasUp, hasDown = (if p.Up > Negligible then 1.0 else 0.0), (if p.Down > Negligible then 1.0 else 0.0)
        let safe =
            {
                Up = max p.Up Negligible
                Down = max p.Down Negligible
                SigmaUp = hasUp * p.SigmaUp
                SigmaMixed = hasUp * hasDown * p.SigmaMixed
                SigmaDown = hasDown * p.SigmaDown
                TauUp = hasUp * p.TauUp
                TauDown = hasDown * p.TauDown
            }
        for part in parts do
            let e = part safe
            value <- value + e.Value
            up <- up + hasUp * e.Slope.Up
            down <- down + hasDown * e.Slope.Down
            sigmaUp <- sigmaUp + hasUp * e.Slope.SigmaUp
            sigmaMixed <- sigmaMixed + hasUp * hasDown * e.Slope.SigmaMixed
            sigmaDown <- sigmaDown + hasDown * e.Slope.SigmaDown
            tauUp <- tauUp + hasUp * e.Slope.TauUp
            tauDown <- tauDown + hasDown * e.Slope.TauDown
    {
        Value = value
        Slope =
            {
                Up = up
                Down = down
                SigmaUp = sigmaUp
                SigmaMixed = sigmaMixed
                SigmaDown = sigmaDown
                TauUp = tauUp
                TauDown = tauDown
            }
    }

/// Whether the energy grows without bound with the reduced gradient, as Becke's exchange does.
let isUnbounded (parts: Part[]) : bool =
    let thin = uniform 1e-9 1e-9
    let steep =
        { thin with
            SigmaUp = 1e-12
            SigmaMixed = 1e-12
            SigmaDown = 1e-12
            TauUp = 1e-3
            TauDown = 1e-3
        }
    abs (evaluate parts steep).Value > 100.0 * abs (slater thin).Value

/// The parts with each spin's gradient times n⁴/(n⁴ + n₀⁴), which turns it off below a spin density n₀.
let faded (least: float) (parts: Part[]) (p: Point) : Energy =
    let share (n: float) = 1.0 / (1.0 + pown (least / n) 4)
    let up, down = share p.Up, share p.Down
    let seen =
        { p with
            SigmaUp = up * up * p.SigmaUp
            SigmaMixed = up * down * p.SigmaMixed
            SigmaDown = down * down * p.SigmaDown
        }
    let e = evaluate parts seen
    let through (n: float) (own: float) (bySigma: float) =
        4.0 * (1.0 - own) / n * (2.0 * bySigma + e.Slope.SigmaMixed * seen.SigmaMixed)
    { e with
        Slope =
            { e.Slope with
                Up = e.Slope.Up + through p.Up up (e.Slope.SigmaUp * seen.SigmaUp)
                Down = e.Slope.Down + through p.Down down (e.Slope.SigmaDown * seen.SigmaDown)
                SigmaUp = up * up * e.Slope.SigmaUp
                SigmaMixed = up * down * e.Slope.SigmaMixed
                SigmaDown = down * down * e.Slope.SigmaDown
            }
    }
