namespace Ks.Solvers

open System.Numerics
open Ks
open Ks.Numerics

/// For some poles z, each with the relative error that it can bear: (H - z S)⁻¹ Y of a real panel, as complex panels.
type internal RegionResolvent = (Complex * float)[] -> Engine -> Region -> float[] -> float[][]

/// The Fermi function on panels as a sum of poles (Moussa and Baczewski, eqs. 16 and 42).
module internal PoleSum =
    /// By conjugate gradients on Aᴴ M A x = Aᴴ M y, with A = H - z S. Here M ≈ S⁻¹ is the preconditioner too, which leaves the
    /// spectrum near |ε - z|².
    let private solve (own: Application.Iterative) (region: Region) (y: float[]) (z: Complex, error: float) : float[] =
        let shifted, ease = ComplexPanel.shifted own.Blocked region, ComplexPanel.map (own.Ease region)
        let spread, back = (z.Imaginary + 2.0 * own.HalfWidth) / z.Imaginary, ease >> shifted (Complex.Conjugate z)
        back (ComplexPanel.ofReal y)
        |> Application.solveWith (error / (spread * own.Condition)) (shifted z >> back) ease

    /// Iterative solves within the region alone.
    let iterative (own: Application.Iterative) : RegionResolvent =
        fun poles _ region y -> Array.map (solve own region y) poles

    /// The poles serve energies up to `reach` from the level.
    let application
        (request: DensityRequest)
        (own: Application.Iterative)
        (accuracy: float, reach: float)
        (resolvent: RegionResolvent)
        : Application =
        let temperature = request.Temperature
        let range = reach / temperature + 10.0
        let unit = Rational.atUnitTemperature accuracy range
        let step =
            Seq.init 8 (fun k -> Application.stretchFor accuracy * 0.3 ** float k)
            |> Seq.tryFind (fun shift -> snd (Rational.moved shift range unit) <= 2.0 * accuracy)
            |> Option.defaultValue accuracy
        let set (shift: float) = Rational.scaled temperature (fst (Rational.moved shift range unit))
        let poles, lower, upper, stretch = Rational.scaled temperature unit, set -step, set step, step * temperature
        let weights (level: float) (k: int) =
            let energy (from: PoleSet) (at: float) = from.ForEnergy[k] + at * from.ForOccupation[k]
            [|
                poles.ForOccupation[k]
                energy poles level
                poles.ForFreeEnergy[k]
                (upper.ForOccupation[k] - lower.ForOccupation[k]) / (2.0 * stretch)
                (energy upper (level + stretch) - energy lower (level - stretch)) / (2.0 * stretch)
            |]
        let errorAt (k: int) =
            let height = poles.Shifts[k].Imaginary
            0.1 * accuracy
            / (1.0
               + poles.ForOccupation[k].Magnitude / height
               + poles.ForEnergy[k].Magnitude / (height * own.HalfWidth))
        let placed (level: float) = Array.init poles.Count (fun k -> level + poles.Shifts[k], errorAt k)
        let at (level: float) =
            let atPoles = resolvent (placed level)
            fun (engine: Engine) (region: Region) ->
                let within = atPoles engine region
                fun (y: float[]) ->
                    let sums = Array.init 5 (fun _ -> SiteMatrix.panel region)
                    for k, (re, im) in within y |> Array.map ComplexPanel.halves |> Array.indexed do
                        for sum, weight in Array.zip sums (weights level k) do
                            Application.addTo sum weight.Real im
                            Application.addTo sum weight.Imaginary re
                    sums
        // With a = τ G S y and b = G y, the derivatives of Im τ yᵀ S G y are -Im a bᵀ and Im (τ y + z a) bᵀ.
        let derivatives (level: float) (region: Region) (y: float[]) (tell: float[] -> float[] -> float[] -> unit) =
            for (z, error), weight in Array.zip (placed level) poles.ForFreeEnergy do
                let bRe, bIm = ComplexPanel.halves (solve own region y (z, error))
                let source = solve own region (SitePencil.timesS own.Blocked region y) (z, error)
                let (aRe, aIm), (zRe, zIm) =
                    ComplexPanel.halves (ComplexPanel.times -weight source),
                    ComplexPanel.halves (ComplexPanel.times (-z * weight) source)
                tell bRe aIm (Vectors.sum -weight.Imaginary y 1.0 zIm)
                tell bIm aRe (Vectors.sum -weight.Real y 1.0 zRe)
        {
            At = at
            Derivatives = derivatives
            Begin = Application.roughStart request own
            Stretch = stretch
        }
