/// Preconditions the SCF with a model of how the electrons screen (Herbst and Levitt, J. Phys.: Condens. Matter 33,
/// 085503). The response is χ₀ = -D(r) δ + D(r) D(r′)/∫D, with D the local density of states at the Fermi level. It is
/// Kerker's preconditioner inside a metal and does nothing in insulators and vacuum.
module internal Ks.PlaneWaves.Screening

open System
open Ks
open Ks.Numerics

/// Screening is weak above this G²/2, so a coarse grid can solve for it.
[<Literal>]
let private Cutoff = 6.0

/// The waves on which the screening is solved.
let longWaves (basis: Basis) : Subset = Waves.subset basis.Cell Cutoff basis.Fields

/// Each state's weight in the density of states, by channel and band; None if there is nothing at the Fermi level.
let weights (basis: Basis) (filling: Filling) : float[][] option =
    // A wider window than the smearing's averages over the gaps between k-points.
    let width = max 0.015 basis.Problem.Filling.Width
    let ofChannel (channel: int) =
        let spin, k = basis.SpinOf channel, channel % basis.KPoints.Length
        let capacity = 2.0 / float basis.Problem.Spins * basis.KPoints[k].Weight
        filling.Energies[spin][k]
        |> Array.map (fun energy ->
            capacity * exp (-(((energy - filling.FermiLevels[spin]) / width) ** 2.0)) / (width * sqrt Math.PI))
    let all = Array.init basis.Channels ofChannel
    if basis.Problem.Filling.Kind.IsStep || Array.sumBy Array.sum all < 1e-6 * basis.Volume then
        None
    else
        Some all

/// (1 - χ₀ v)⁻¹ applied to a residual of the total density. In terms of u = v x it is the symmetric, positive
/// equation (G²/4π - χ₀) u = residual.
let screen (engine: Engine) (basis: Basis) (coarse: Subset) (states: float[]) (residual: float[]) : float[] =
    let support = coarse.Waves.Support
    let local = (Fft.toPoints engine support [| Waves.restrict coarse states |])[0] |> Array.map (max 0.0)
    let profile, factors = (Fft.toFrequencies engine support [| local |])[0], Fft.multiplier<float> local
    let mean = profile[0]
    let stiffness = Waves.perNumber coarse.Waves (fun g -> coarse.Waves.Squares[g] / (4.0 * Math.PI))
    let apply (u: float[]) =
        let result = Array.zeroCreate<float> u.Length
        Fft.multiply engine support factors (Support.vectors support 1 u) (Support.vectors support 1 result)
        Vectors.combine (-result[0] / mean) (Span profile) 1.0 (Span result)
        Vectors.addProduct (Span stiffness) (Span u) (Span result)
        result
    let uniform (r: float[]) =
        r |> Array.mapi (fun i value -> if i < 2 then 0.0 else value / (stiffness[i] + mean))
    let potential = ConjugateGradient.solve 0.005 60 apply uniform (Waves.restrict coarse residual)
    let squares = basis.Fields.Squares
    residual
    |> Array.mapi (fun i value -> value * squares[i / 2] / (squares[i / 2] + 4.0 * Math.PI * mean))
    |> Waves.embed coarse (Array.map2 (*) stiffness potential)
