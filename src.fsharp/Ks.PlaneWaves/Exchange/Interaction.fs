namespace Ks

open System

[<RequireQualifiedAccess>]
type internal DivergenceRule =
    | Dropped
    | Madelung
    | GygiBaldereschi
    | Spherical

/// What stands for the Coulomb interaction at q + G = 0 in exchange. A screened interaction is finite there.
type Divergence = internal { Rule: DivergenceRule }

/// The rules.
[<RequireQualifiedAccess>]
module Divergence =
    /// Leaves the term out; a screened interaction keeps its limit π/ω².
    let none: Divergence = { Rule = DivergenceRule.Dropped }

    /// The Madelung potential of the cell that the k-mesh stands for.
    let madelung: Divergence = { Rule = DivergenceRule.Madelung }

    /// Integrates an auxiliary function with the same singularity (Gygi and Baldereschi, Phys. Rev. B 34, 4405).
    let gygiBaldereschi: Divergence = { Rule = DivergenceRule.GygiBaldereschi }

    /// Cuts the interaction at a sphere of that cell's volume (Spencer and Alavi, Phys. Rev. B 77, 193110).
    let spherical: Divergence = { Rule = DivergenceRule.Spherical }

    let internal names: (string * Divergence) list =
        [ "none", none; "madelung", madelung; "gygi-baldereschi", gygiBaldereschi; "spherical", spherical ]

/// The Fourier transform of the interaction in exchange.
module internal Interaction =
    /// 4π/q², or with a screening ω that of erfc(ωr)/r.
    let private plain (omega: float) (square: float) : float =
        4.0 * Math.PI / square * (if omega > 0.0 then 1.0 - exp (-0.25 * square / (omega * omega)) else 1.0)

    /// As a function of q in reduced coordinates, for a mesh of q-points. With `extrapolates` it is pw.x's 8/7 of the sum
    /// without the mesh of twice the spacing (Nguyen and de Gironcoli, Phys. Rev. B 79, 205114).
    let create
        (cell: Cell)
        (mesh: int[])
        (omega: float)
        (cutoff: float)
        (divergence: Divergence, extrapolates: bool)
        : Vec3 -> float =
        let large, reciprocal =
            { Lattice = Mat3.ofRows (fun axis -> float mesh[axis] * cell.Lattice[axis]) }, Cell.reciprocal cell
        let volume, radius = float large.Volume, Math.Cbrt(0.75 * float large.Volume / Math.PI)
        let elsewhere (q: Vec3) =
            let square = Vec3.dot q q
            match divergence.Rule with
            | DivergenceRule.Spherical when omega = 0.0 -> plain 0.0 square * (1.0 - cos (sqrt square * radius))
            | _ when not extrapolates -> plain omega square
            | _ ->
                if Vec3.norm (Vec3.wrap ((0.25 / Math.PI) * Mat3.apply large.Lattice q)) < 1e-6 then
                    0.0
                else
                    8.0 / 7.0 * plain omega square
        // What the sum over the mesh lacks of the integral, for the interaction times exp(-αq²).
        let shortfall () =
            let alpha = 5.0 / cutoff
            let sum =
                Lattice.pointsWithin (Cell.reciprocal large) (sqrt (30.0 / alpha))
                |> Array.sumBy (fun q -> if q = Vec3.Zero then 0.0 else elsewhere q * exp (-alpha * Vec3.dot q q))
            let integral =
                (1.0 / sqrt alpha - (if omega > 0.0 then 1.0 / sqrt (alpha + 0.25 / (omega * omega)) else 0.0))
                / sqrt Math.PI
            volume * integral - sum + (if omega > 0.0 || extrapolates then 0.0 else 4.0 * Math.PI * alpha)
        let atZero =
            match divergence.Rule with
            | DivergenceRule.Spherical when omega = 0.0 -> 2.0 * Math.PI * radius * radius
            | DivergenceRule.Madelung when omega = 0.0 && not extrapolates ->
                -2.0 * volume * (Ewald.compute large [| 1.0 |] [| Vec3.Zero |]).Energy
            | DivergenceRule.Madelung when not extrapolates ->
                let image (r: float) = if r > 0.0 then MathNet.Numerics.SpecialFunctions.Erfc(omega * r) / r else 0.0
                // For a tiny ω the images are too many, and the limit is near.
                if omega * Math.Cbrt volume > 0.2 then
                    Math.PI / (omega * omega)
                    - volume * (Lattice.pointsWithin large.Lattice (6.0 / omega) |> Array.sumBy (Vec3.norm >> image))
                else
                    -2.0 * volume * ((Ewald.compute large [| 1.0 |] [| Vec3.Zero |]).Energy + omega / sqrt Math.PI)
            | DivergenceRule.Madelung
            | DivergenceRule.GygiBaldereschi -> shortfall ()
            | _ -> if omega > 0.0 && not extrapolates then Math.PI / (omega * omega) else 0.0
        fun reduced ->
            let q = Mat3.combine reduced reciprocal
            if Vec3.dot q q < 1e-10 then atZero else elsewhere q

    /// A functional's whole kernel, from the interaction for each screening.
    let ofFunctional (xc: Xc) (interaction: float -> Vec3 -> float) : Vec3 -> float =
        let screened = interaction xc.Screening
        if xc.FullShare = 0.0 then
            fun q -> xc.ExactShare * screened q
        else
            let full = interaction 0.0
            fun q -> xc.ExactShare * screened q + xc.FullShare * full q
