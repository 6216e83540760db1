namespace Ks

open System
open MathNet.Numerics
open Ks.Numerics

/// The radial part of a shell, divided by r^l.
[<RequireQualifiedAccess; NoComparison; NoEquality>]
type internal Profile =
    /// Σ c exp(-α r²), by exponent and coefficient.
    | Gaussians of (float * float)[]
    /// Zero from the radius on.
    | Tabulated of EvenTable * radius: float

/// The 2l + 1 functions f(r) Y_lm on one centre, with real harmonics from m = -l up.
[<NoComparison; NoEquality>]
type internal Shell =
    {
        Degree: int
        Profile: Profile
    }

    member this.Size: int = 2 * this.Degree + 1

module internal Shell =
    /// The normalized contraction of normalized primitives, by exponent and coefficient.
    let contracted (l: int) (primitives: (float * float)[]) : Shell =
        let moment (exponent: float) = SpecialFunctions.Gamma(float l + 1.5) / (2.0 * exponent ** (float l + 1.5))
        let raw =
            primitives
            |> Array.filter (snd >> (<>) 0.0)
            |> Array.map (fun (alpha, c) -> alpha, c / sqrt (moment (2.0 * alpha)))
        let norm = sqrt (Array.allPairs raw raw |> Array.sumBy (fun ((a, c), (b, d)) -> c * d * moment (a + b)))
        {
            Degree = l
            Profile = Profile.Gaussians(raw |> Array.map (fun (alpha, c) -> alpha, c / norm))
        }

    let private quadrature (l: int) (table: EvenTable) : float[] * float[] =
        let radii = Array.init table.Samples.Length (fun i -> float i * table.Step)
        radii, radii |> Array.mapi (fun i r -> pown r (l + 2) * table.Samples[i] * table.Step)

    /// The normalized shell with these values of f/r^l, at even steps from the centre to the radius.
    let tabulated (l: int) (step: float) (values: float[]) : Shell =
        let radii, weights = quadrature l { Step = step; Samples = values }
        let norm =
            sqrt (
                Array.sum (Array.map3 (fun (r: float) (w: float) (f: float) -> pown r l * w * f) radii weights values)
            )
        let padded = Array.append (values |> Array.map (fun value -> value / norm)) (Array.zeroCreate 6)
        {
            Degree = l
            Profile = Profile.Tabulated({ Step = step; Samples = padded }, step * float (values.Length - 1))
        }

    /// The primitives; a numerical orbital has none.
    let primitives (shell: Shell) : (float * float)[] =
        match shell.Profile with
        | Profile.Gaussians all -> all
        | Profile.Tabulated _ -> [||]

    /// Beyond this the radial part is below `tail`.
    let radius (tail: float) (shell: Shell) : float =
        let reach (alpha: float, c: float) =
            List.fold
                (fun r _ -> sqrt (max 0.0 (log (abs c * pown (max 1.0 r) shell.Degree / tail)) / alpha))
                1.0
                [ 1..5 ]
        match shell.Profile with
        | Profile.Gaussians all -> all |> Array.map reach |> Array.fold max 0.0
        | Profile.Tabulated(_, limit) -> limit

    /// Its form factor, and the wavenumber beyond which that is negligible.
    let radial (shell: Shell) : Radial * float =
        match shell.Profile with
        | Profile.Gaussians all ->
            Radial.ofFormula shell.Degree (fun q ->
                all |> Array.sumBy (fun (alpha, c) -> c * Gth.gaussian shell.Degree 0 (sqrt (0.5 / alpha)) q)),
            sqrt (110.0 * Array.max (Array.map fst all))
        | Profile.Tabulated(table, _) -> quadrature shell.Degree table ||> Radial.ofQuadrature shell.Degree, 35.0

    /// (d/r dr)^n of the profile at some radii, for n up to `order`. A table has only the first two.
    let profiles (shell: Shell) (order: int) (radii: float[]) : float[][] =
        let result = Array.init (order + 1) (fun _ -> Array.zeroCreate<float> radii.Length)
        match shell.Profile with
        | Profile.Gaussians all ->
            for alpha, c in all do
                for i in 0 .. radii.Length - 1 do
                    let exponent = alpha * radii[i] * radii[i]
                    if exponent < 36.0 then
                        let mutable value = c * Math.Exp -exponent
                        for n in 0..order do
                            result[n][i] <- result[n][i] + value
                            value <- -2.0 * alpha * value
        | Profile.Tabulated(table, limit) ->
            for i in 0 .. radii.Length - 1 do
                if radii[i] < limit then
                    let struct (value, slope) = EvenTable.valueAndSlope table radii[i]
                    result[0][i] <- value
                    if order > 0 then
                        result[1][i] <- slope / (radii[i] + 1e-30)
        result
