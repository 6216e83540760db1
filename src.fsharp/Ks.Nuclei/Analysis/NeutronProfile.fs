namespace Ks

open System
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// A model fitted to a Compton profile, in Hartree atomic units.
[<NoComparison; ReferenceEquality>]
type ProfileFit =
    internal
        {
            Named: (string * Estimate) list
            Energy: Estimate
            Misfit: float
            Fitted: float -> float
            Ideal: float -> float
        }

    /// The parameters by name, with their uncertainties.
    member this.Parameters: (string * Estimate) list = this.Named

    /// The mean kinetic energy.
    member this.Kinetic: Estimate = this.Energy

    /// χ² per degree of freedom.
    member this.ReducedChiSquare: float = this.Misfit

    /// The fitted J(y) without resolution and final-state effects, with unit area.
    member this.Profile(momentum: float) : float = this.Ideal momentum

/// Fits of deep inelastic neutron scattering (Flammini et al., J. Chem. Phys. 136, 024504). Data are (y, J, error) over both signs
/// of y. Both models have a free area, a Gaussian resolution of a given variance, and the first final-state term, -c J‴.
[<RequireQualifiedAccess>]
module NeutronProfile =
    /// The nth derivative of a Gaussian with unit area.
    let private gaussian (variance: float) (n: int) (y: float) : float =
        let width = sqrt variance
        let hermite, _ =
            List.fold
                (fun (own: float, before: float) k -> y / width * own - float k * before, own)
                (1.0, 0.0)
                [ 0 .. n - 1 ]
        hermite * pown (-1.0 / width) n * exp (-0.5 * y * y / variance) / sqrt (2.0 * Math.PI * variance)

    /// `model` gives, for its parameters and an added variance, a derivative of J. The width of the data is their unit. `describe`
    /// gives the named results, with the variance of the momentum last.
    let private fit
        (mass: float, resolution: float)
        (data: (float * float * float) seq)
        (start: float -> float[], prior: float -> float[] -> float[])
        (model: float -> float[] -> float -> int -> float -> float)
        (describe: float -> float[] -> (string * float) list)
        : ProfileFit =
        let points = Array.sort (Array.ofSeq data)
        let moment (power: int) =
            Array.pairwise points
            |> Array.sumBy (fun ((a, f, _), (b, g, _)) -> 0.5 * (b - a) * (f * pown a power + g * pown b power))
        if
            points.Length < 12
            || points |> Array.exists (fun (y, j, error) -> not (error > 0.0 && Double.IsFinite(y + j + error)))
            || not (moment 0 > 0.0 && resolution >= 0.0)
        then
            Input.reject
                (Subject "profile")
                "The profile has fewer than 12 points, no area, or an error or a resolution that is not positive."
                "Give y, J(y) and its error."
        let area, peak = moment 0, points |> Array.map (fun (_, j, _) -> j) |> Array.max
        let width = area / (peak * sqrt (2.0 * Math.PI))
        let curve (x: float[]) =
            let derivative = model width x[2..] resolution
            fun (y: float) -> area * x[0] * (derivative 0 y - x[1] * width ** 3.0 * derivative 3 y)
        let residuals (x: float[]) =
            let own = curve x
            Array.append (points |> Array.map (fun (y, j, error) -> (own y - j) / error)) (prior width x[2..])
        let best, misfit, covariance = LeastSquares.fit residuals (Array.append [| 1.0; 0.0 |] (start width))
        let results (x: float[]) = ("finalState", x[1] * width ** 3.0) :: describe width x[2..]
        let estimate (index: int) (name: string, value: float) =
            let at (i: int) (change: float) = snd (results (Array.updateAt i (best[i] + change) best)).[index]
            let slopes = CreateVector.Dense(best.Length, fun i -> (at i 1e-5 - at i -1e-5) / 2e-5)
            name, { Average = value; Spread = sqrt (slopes * covariance * slopes) }
        let all = List.mapi estimate (results best)
        {
            Named = List.take (all.Length - 1) all
            Energy = Estimate.scale (1.5 / mass) (snd (List.last all))
            Misfit = misfit / float (points.Length - best.Length)
            Fitted = curve best
            Ideal = model width best[2..] 0.0 0
        }

    /// A Gaussian of width `sigma` times 1 + a₂ H₄(y/√2σ)/32.
    let gaussHermite (mass: float) (resolution: float) (data: (float * float * float) seq) : ProfileFit =
        let model (width: float) (x: float[]) (blur: float) (n: int) (y: float) =
            let variance = (width * x[0]) ** 2.0
            gaussian (variance + blur) n y
            + x[1] * variance * variance / 8.0 * gaussian (variance + blur) (n + 4) y
        fit (mass, resolution) data ((fun _ -> [| 1.0; 0.0 |]), fun _ _ -> [||]) model (fun width x ->
            [ "sigma", abs (width * x[0]); "a2", x[1]; "", (width * x[0]) ** 2.0 ])

    /// The spherical average of three oscillators, as `omega1` to `omega3`. The two lower ones merge in a fit, so each is held near
    /// an expected frequency, within an uncertainty.
    let anisotropic
        (mass: float)
        (temperature: float<kelvin>)
        (resolution: float)
        (expected: (float<hartree> * float<hartree>) list)
        (data: (float * float * float) seq)
        : ProfileFit =
        if
            expected.Length <> 3
            || expected |> List.exists (fun (omega, error) -> not (omega > 0.0<hartree> && error > 0.0<hartree>))
        then
            Input.reject
                (Subject "frequencies")
                "The model needs three expected frequencies, each with an uncertainty."
                "Give positive values."
        let omegas (x: float[]) = expected |> List.mapi (fun i (omega, _) -> abs x[i] * omega)
        let variances (x: float[]) =
            [| for omega in omegas x -> QuasiHarmonic.momentumVariance mass temperature omega |]
        let model (_: float) (x: float[]) (blur: float) =
            let average = QuasiHarmonic.overDirections (variances x)
            fun (n: int) (y: float) -> average (fun variance -> gaussian (variance + blur) n y)
        let prior (_: float) (x: float[]) =
            Array.ofList (
                List.map2 (fun own (omega, error: float<hartree>) -> (own - omega) / error) (omegas x) expected
            )
        fit (mass, resolution) data ((fun _ -> [| 1.0; 1.0; 1.0 |]), prior) model (fun _ x ->
            (omegas x |> List.mapi (fun i omega -> $"omega{i + 1}", float omega))
            @ [ "", Array.average (variances x) ])
