namespace Ks

open System

/// Transforms between the end-to-end distribution ñ(x), the momentum distribution n(p) and the Compton profile J(y), in Hartree
/// atomic units. A table is a list of points in rising order, and ends where its function has died away.
[<RequireQualifiedAccess>]
module MomentumDistribution =
    /// ∫ weight(x) f(x) dx over a table, by the trapezoid rule.
    let private integral (table: (float * float) seq) (weight: float -> float) : float =
        Seq.pairwise table
        |> Seq.sumBy (fun ((a, f), (b, g)) -> 0.5 * (b - a) * (weight a * f + weight b * g))

    /// The spherical n(p), whose integral over all momenta is ñ(0), from the spherical ñ(x) for x from 0 up.
    let ofEndToEnd (endToEnd: (float * float) seq) (momentum: float) : float =
        integral endToEnd (fun x -> x * x * (if momentum * x = 0.0 then 1.0 else sin (momentum * x) / (momentum * x)))
        / (2.0 * Math.PI * Math.PI)

    /// J(y) from ñ along one direction, or from its spherical average. For a particle on a line that is n(p) itself.
    let comptonProfile (endToEnd: (float * float) seq) (momentum: float) : float =
        integral endToEnd (fun x -> cos (momentum * x)) / Math.PI

    /// The potential of mean force U = -ln(ñ/ñ₀) at a distance, in units of k_B T, from a profile over y ≥ 0 or over all y.
    let potential (mass: float) (temperature: float<kelvin>) (profile: (float * float) seq) (distance: float) : float =
        -0.5 * mass * float (temperature * Units.boltzmann) * distance * distance
        - log (integral profile (fun y -> cos (distance * y)) / integral profile (fun _ -> 1.0))

    /// Its derivative. It divides by ñ, so noise takes over beyond about 0.4 Å for a proton.
    let meanForce (mass: float) (temperature: float<kelvin>) (profile: (float * float) seq) (distance: float) : float =
        -mass * float (temperature * Units.boltzmann) * distance
        + integral profile (fun y -> y * sin (distance * y)) / integral profile (fun y -> cos (distance * y))
