/// Energies per electron of the uniform gas, as functions of the Wigner-Seitz radius r_s and the polarization ζ.
module internal Ks.Lda

open System

/// The gas at one point. The powers of 1 ± ζ are kept because every functional needs them.
[<Struct; NoComparison; NoEquality>]
type Gas = { Density: Dual; Rs: Dual; Zeta: Dual; UpRoot: Dual; DownRoot: Dual; IsPolarized: bool }

/// (3/4π)^⅓
[<Literal>]
let private RsFactor = 0.62035049089940001

/// f''(0) of the spin interpolation below.
[<Literal>]
let private Curvature = 1.7099209341613657

let gas (up: Dual) (down: Dual) : Gas =
    let density = up + down
    let rs = RsFactor / Dual.cbrt density
    if up.V = down.V then
        let one = Dual.constant 1.0
        {
            Density = density
            Rs = rs
            Zeta = Dual.constant 0.0
            UpRoot = one
            DownRoot = one
            IsPolarized = false
        }
    else
        let upRoot, downRoot = Dual.cbrt (2.0 * up / density), Dual.cbrt (2.0 * down / density)
        {
            Density = density
            Rs = rs
            Zeta = (up - down) / density
            UpRoot = upRoot
            DownRoot = downRoot
            IsPolarized = true
        }

/// f(ζ) = ((1 + ζ)^(4/3) + (1 - ζ)^(4/3) - 2) / (2^(4/3) - 2)
let private spinWeight (gas: Gas) : Dual =
    1.9236610509315362 * (-2.0 + (1.0 + gas.Zeta) * gas.UpRoot + (1.0 - gas.Zeta) * gas.DownRoot)

/// The interpolation of Vosko, Wilk and Nusair between the two limits, through the spin stiffness.
let private throughStiffness (gas: Gas) (unpolarized: Dual) (polarized: Dual) (stiffness: Dual) : Dual =
    let square = gas.Zeta * gas.Zeta
    let fourth = square * square
    unpolarized
    + spinWeight gas
      * ((1.0 / Curvature) * stiffness * (1.0 - fourth) + (polarized - unpolarized) * fourth)

let private zungerFit
    (rs: Dual)
    (gamma: float, beta1: float, beta2: float)
    (a: float, b: float, c: float, d: float)
    : Dual =
    if rs.V >= 1.0 then
        gamma / (1.0 + beta1 * Dual.sqrt rs + beta2 * rs)
    else
        b + d * rs + (a + c * rs) * Dual.log rs

/// Perdew and Zunger, Phys. Rev. B 23, 5048.
let perdewZunger (gas: Gas) : Dual =
    let unpolarized = zungerFit gas.Rs (-0.1423, 1.0529, 0.3334) (0.0311, -0.048, 0.0020, -0.0116)
    if gas.IsPolarized then
        let polarized = zungerFit gas.Rs (-0.0843, 1.3981, 0.2611) (0.01555, -0.0269, 0.0007, -0.0048)
        unpolarized + spinWeight gas * (polarized - unpolarized)
    else
        unpolarized

let private wangFit (rs: Dual) (a: float) (alpha: float) (b1: float, b2: float, b3: float, b4: float) : Dual =
    let root = Dual.sqrt rs
    let series = root * (b1 + root * (b2 + root * (b3 + b4 * root)))
    (-2.0 * a) * (1.0 + alpha * rs) * Dual.log (1.0 + (0.5 / a) / series)

/// The derivative of that by r_s.
let private wangSlope (rs: Dual) (a: float) (alpha: float) (b1: float, b2: float, b3: float, b4: float) : Dual =
    let root = Dual.sqrt rs
    let series, slope =
        root * (b1 + root * (b2 + root * (b3 + b4 * root))),
        (0.5 * b1) / root + (b2 + root * (1.5 * b3 + (2.0 * b4) * root))
    (-2.0 * a * alpha) * Dual.log (1.0 + (0.5 / a) / series)
    + (1.0 + alpha * rs) * slope / (series * (0.5 / a + series))

let inline private perdewWangWith
    ([<InlineIfLambda>] fit: Dual -> float -> float -> float * float * float * float -> Dual)
    (a0: float, a1: float, a2: float)
    (gas: Gas)
    : Dual =
    let unpolarized = fit gas.Rs a0 0.21370 (7.5957, 3.5876, 1.6382, 0.49294)
    if gas.IsPolarized then
        let polarized = fit gas.Rs a1 0.20548 (14.1189, 6.1977, 3.3662, 0.62517)
        throughStiffness gas unpolarized polarized (-1.0 * fit gas.Rs a2 0.11125 (10.357, 3.6231, 0.88026, 0.49671))
    else
        unpolarized

/// Perdew and Wang, Phys. Rev. B 45, 13244, with the digits printed there.
let perdewWang (gas: Gas) : Dual = perdewWangWith wangFit (0.031091, 0.015545, 0.016887) gas

/// The same with the further digits that PBE's authors use, so that PBE's high-density limit cancels.
let perdewWangPrecise (gas: Gas) : Dual = perdewWangWith wangFit (0.0310907, 0.01554535, 0.0168869) gas

/// Its derivative by r_s at fixed ζ.
let perdewWangSlope (gas: Gas) : Dual = perdewWangWith wangSlope (0.0310907, 0.01554535, 0.0168869) gas

let private voskoFit (x: Dual) (a: float, x0: float, b: float, c: float) : Dual =
    let q, quadratic, shifted = sqrt (4.0 * c - b * b), c + x * (b + x), -x0 + x
    let angle = (2.0 / q) * Dual.atan (q / (b + 2.0 * x))
    let pole = Dual.log (shifted * shifted / quadratic) + (b + 2.0 * x0) * angle
    a * (Dual.log (x * x / quadratic) + b * angle - (b * x0 / (x0 * x0 + b * x0 + c)) * pole)

/// Vosko, Wilk and Nusair, Can. J. Phys. 58, 1200: the fit to the Monte Carlo energies, known as VWN5.
let voskoWilkNusair (gas: Gas) : Dual =
    let x = Dual.sqrt gas.Rs
    let unpolarized = voskoFit x (0.0310907, -0.10498, 3.72744, 12.9352)
    if gas.IsPolarized then
        let stiffness = voskoFit x (-1.0 / (6.0 * Math.PI * Math.PI), -0.0047584, 1.13107, 13.0045)
        throughStiffness gas unpolarized (voskoFit x (0.01554535, -0.32500, 7.06042, 18.0578)) stiffness
    else
        unpolarized

/// The same paper's fit to the random-phase approximation, which B3LYP has.
let voskoRandomPhase (gas: Gas) : Dual =
    let x = Dual.sqrt gas.Rs
    let unpolarized = voskoFit x (0.0310907, -0.409286, 13.0720, 42.7198)
    unpolarized + spinWeight gas * (voskoFit x (0.01554535, -0.743294, 20.1231, 101.578) - unpolarized)

/// Exchange and correlation together: the Padé form of Goedecker, Teter and Hutter, Phys. Rev. B 54, 1703.
let teter (gas: Gas) : Dual =
    let f, rs = spinWeight gas, gas.Rs
    let a0, a1 = 0.4581652932831429 + 0.119086804055547 * f, 2.217058676663745 + 0.6157402568883345 * f
    let a2, a3 = 0.7405551735357053 + 0.1574201515892867 * f, 0.01968227878617998 + 0.003532336663397157 * f
    let b2, b3 = 4.504130959426697 + 0.2673612973836267 * f, 1.110667363742916 + 0.2052004607777787 * f
    let b4 = 0.02359291751427506 + 0.004200005045691381 * f
    -1.0 * (a0 + rs * (a1 + rs * (a2 + rs * a3))) / (rs * (1.0 + rs * (b2 + rs * (b3 + rs * b4))))

/// Exchange and correlation of the unpolarized two-dimensional gas: Attaccalite, Moroni, Gori-Giorgi and Bachelet,
/// Phys. Rev. Lett. 88, 256601.
let planar (gas: Gas) : Dual =
    let rs, a, h = 1.0 / Dual.sqrt (Math.PI * gas.Density), -0.1925, 0.01747
    let denominator = rs * (1.0022 - 0.02069 * Dual.sqrt rs + rs * (0.33997 + h * rs))
    let correlation = a + rs * (0.0863136 + rs * (0.0572384 - (a * h) * rs)) * Dual.log (1.0 + 1.0 / denominator)
    (-4.0 * sqrt 2.0 / (3.0 * Math.PI)) / rs + correlation
