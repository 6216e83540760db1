/// The meta-GGA r²SCAN: Furness, Kaplan, Ning, Perdew and Sun, J. Phys. Chem. Lett. 11, 8208, with the constants of SCAN
/// (Sun, Ruzsinszky and Perdew, Phys. Rev. Lett. 115, 036402).
module internal Ks.R2Scan

open System
open Ks.Semilocal

[<Literal>]
let private Eta = 1e-3

/// (3π²)^⅔: the square of the Fermi wavenumber is this times n^⅔.
let private fermi: float = (3.0 * Math.PI * Math.PI) ** (2.0 / 3.0)

/// A function of the iso-orbital indicator that goes from 1 in a single orbital through 0 in a slowly varying density.
[<NoComparison; NoEquality>]
type private Switch = { Below: float; Series: float[]; Above: float; Depth: float; SlopeAtOne: float }

let private switch (below: float) (above: float) (depth: float) (series: float[]) : Switch =
    {
        Below = below
        Series = series
        Above = above
        Depth = depth
        SlopeAtOne = series |> Array.mapi (fun i c -> float i * c) |> Array.sum
    }

let private forExchange: Switch =
    switch
        0.667
        0.8
        1.24
        [|
            1.0
            -0.667
            -0.4445555
            -0.663086601049
            1.451297044490
            -0.887998041597
            0.234528941479
            -0.023185843322
        |]

let private forCorrelation: Switch =
    switch
        0.64
        1.5
        0.7
        [|
            1.0
            -0.64
            -0.4352
            -1.535685604549
            3.061560252336
            -1.915710236206
            0.516884468372
            -0.051848879792
        |]

let private interpolate (f: Switch) (alpha: Dual) : Dual =
    if alpha.V < 0.0 then
        Dual.exp (-f.Below * alpha / (1.0 - alpha))
    elif alpha.V > 2.5 then
        -f.Depth * Dual.exp (f.Above / (1.0 - alpha))
    else
        let mutable sum = Dual.constant 0.0
        for i in f.Series.Length - 1 .. -1 .. 0 do
            sum <- f.Series[i] + alpha * sum
        sum

/// exp(-p²/d⁴), which confines the terms that restore the gradient expansion to small gradients.
let private damping (p: Dual) : Dual = Dual.exp ((-1.0 / pown 0.361 4) * p * p)

let private inverseFourthRoot (x: Dual) : Dual = 1.0 / Dual.sqrt (Dual.sqrt x)

/// The exchange energy of one spin: half that of an unpolarized gas with twice its density.
let private exchangeOf (density: float) (sigma: float) (tau: float) : Dual =
    let k0, k1, n, gradient = 0.174, 0.065, 2.0 * Dual.first density, 4.0 * Dual.second sigma
    let root = Dual.cbrt n
    let power, weizsaecker = n * root, 0.125 * gradient / n
    let p = (0.25 / fermi) * gradient / (power * power)
    let alpha = (2.0 * Dual.third tau - weizsaecker) / ((0.3 * fermi) * power * root + Eta * weizsaecker)
    let x = (10.0 / 81.0 + ((20.0 / 27.0 + 5.0 * Eta / 3.0) * k0 * forExchange.SlopeAtOne) * damping p) * p
    let slow = (1.0 + k1) - k1 / (1.0 + (1.0 / k1) * x)
    let enhancement =
        (slow + interpolate forExchange alpha * ((1.0 + k0) - slow))
        * (1.0 - Dual.exp (-4.9479 * inverseFourthRoot (1e-30 + p)))
    -0.36927938319101117 * power * enhancement // -(3/8)(3/π)^⅓

let exchange (p: Point) : Energy =
    let up = exchangeOf p.Up p.SigmaUp p.TauUp
    let down =
        if p.Up = p.Down && p.SigmaUp = p.SigmaDown && p.TauUp = p.TauDown then
            up
        else
            exchangeOf p.Down p.SigmaDown p.TauDown
    {
        Value = up.V + down.V
        Slope =
            {
                Up = up.D1
                Down = down.D1
                SigmaUp = up.D2
                SigmaMixed = 0.0
                SigmaDown = down.D2
                TauUp = up.D3
                TauDown = down.D3
            }
    }

/// The energies per electron in a single orbital and in a slowly varying density. `ds` scales τ of the polarized gas.
let private limits (gas: Lda.Gas) (ds: Dual) (p: Dual) : struct (Dual * Dual) =
    let b1, b2, b3, gamma, rs, root = 0.0285764, 0.0889, 0.125541, 0.031090690869654895, gas.Rs, Dual.sqrt gas.Rs
    let cube = gas.Zeta * gas.Zeta * gas.Zeta
    let dx = 0.5 * ((1.0 + gas.Zeta) * gas.UpRoot + (1.0 - gas.Zeta) * gas.DownRoot)
    let bySpin = (1.0 - 2.363 * (-1.0 + dx)) * (1.0 - (cube * cube) * (cube * cube))
    let inverse = 1.0 / (1.0 + b2 * root + b3 * rs)
    let single =
        -b1 * inverse
        + b1
          * Dual.log (
              1.0 + (-1.0 + Dual.exp inverse) * (1.0 - inverseFourthRoot (1.0 + (4.0 * 0.12802585262625815) * p))
          )
    let uniform, phi = Lda.perdewWangPrecise gas, 0.5 * (gas.UpRoot * gas.UpRoot + gas.DownRoot * gas.DownRoot)
    let scale = gamma * phi * phi * phi
    let w = -1.0 + Dual.exp (-1.0 * uniform / scale)
    let beta = 0.06672455060314922 * (1.0 + 0.1 * rs) / (1.0 + 0.1778 * rs)
    let y = ((3.0 * Math.PI * Math.PI / 16.0) ** (2.0 / 3.0) / gamma) * beta * p / (w * phi * phi * rs)
    let slopes = b1 * inverse * inverse * ((0.5 * b2) * root + b3 * rs) * bySpin - rs * Lda.perdewWangSlope gas
    let restoring =
        (forCorrelation.SlopeAtOne / 27.0)
        * (20.0 * slopes - (45.0 * Eta) * (-b1 * inverse * bySpin - uniform))
        * p
        * damping p
        / (ds * scale * w)
    struct (single * bySpin,
            uniform + scale * Dual.log (1.0 + w * (1.0 - inverseFourthRoot (1.0 + 4.0 * (y - restoring)))))

let correlation (point: Point) : Energy =
    let gas = Lda.gas (Dual.first point.Up) (Dual.second point.Down)
    let n, gradient = gas.Density, Dual.third (max 0.0 (point.SigmaUp + 2.0 * point.SigmaMixed + point.SigmaDown))
    let ds = 0.5 * ((1.0 + gas.Zeta) * gas.UpRoot * gas.UpRoot + (1.0 - gas.Zeta) * gas.DownRoot * gas.DownRoot)
    let root, weizsaecker = Dual.cbrt n, 0.125 * gradient / n
    let struct (single, slow) = limits gas ds ((0.25 / fermi) * gradient / (n * n * root * root))
    let reference = (0.3 * fermi) * ds * n * root * root + Eta * weizsaecker
    let alpha = ((point.TauUp + point.TauDown) - weizsaecker) / reference
    // τ enters only through α, so one more slope of the switch gives its derivative.
    let weight = interpolate forCorrelation (Dual.first alpha.V)
    let e, byTau =
        n * (slow + alpha.Chain(weight.V, weight.D1) * (single - slow)),
        n.V * weight.D1 * (single.V - slow.V) / reference.V
    {
        Value = e.V
        Slope =
            {
                Up = e.D1
                Down = e.D2
                SigmaUp = e.D3
                SigmaMixed = 2.0 * e.D3
                SigmaDown = e.D3
                TauUp = byTau
                TauDown = byTau
            }
    }
