namespace Ks.PlaneWaves

open System
open Ks
open Ks.Numerics

/// What a step knows about how its electrons respond to a potential.
[<NoComparison; NoEquality>]
type internal Response =
    {
        /// The total density.
        Charge: float[]
        /// The states per hartree at the Fermi level, and their local density if the orbitals are known.
        States: float
        LocalStates: float[] option
        /// The kinetic energy of the electrons that polarize most easily.
        Softness: Lazy<float>
    }

/// Preconditions the SCF with a model of the response, χ₀ = -D(r) δ + D(r) D(r′)/∫D + ∇·χ(r)∇. D is the local density of
/// states at the Fermi level, which screens as a metal does, and χ is the polarizability of the bound electrons. Neither
/// acts in vacuum.
module internal Screening =
    /// Screening is weak above this G²/2, so a coarse grid can solve for it.
    [<Literal>]
    let private Cutoff = 6.0

    /// The waves on which the screening is solved.
    let longWaves (basis: Basis) : Subset = Waves.subset basis.Cell Cutoff basis.Fields

    /// Each state's weight in the density of states, by channel and band; None if there is nothing at the Fermi level.
    let weights (basis: Basis) (filling: Filling) : float[][] option =
        // A wider window than the smearing's averages over the gaps between k-points.
        let width = max 0.015 basis.Problem.Smearing.Width
        let ofChannel (channel: int) =
            let spin, k = basis.SpinOf channel, channel % basis.KPoints.Length
            let capacity = basis.Problem.Spin.Capacity * basis.KPoints[k].Weight
            filling.Energies[spin][k]
            |> Array.map (fun energy ->
                capacity * exp (-(((energy - filling.FermiLevels[spin]) / width) ** 2.0)) / (width * sqrt Math.PI))
        let all = Array.init basis.Channels ofChannel
        if basis.Problem.Smearing.Kind.IsStep || Array.sumBy Array.sum all < 1e-6 * basis.Volume then
            None
        else
            Some all

    /// An electron of kinetic energy T polarizes as an oscillator of frequency T/2 would. That gives silicon, diamond and
    /// water their dielectric constants within a third.
    let private oscillator (kinetic: float) : float = 0.5 * kinetic

    /// (1 - χ₀ v)⁻¹ applied to a residual of the total density, from D and χ on the coarse grid. In terms of u = v x it is the
    /// symmetric, positive equation (G²/4π - χ₀) u = residual.
    let private solve
        (engine: Engine)
        (basis: Basis)
        (coarse: Subset)
        (local: float[], bound: float[], kinetic: float)
        (residual: float[])
        : float[] =
        let waves, support, frequency = coarse.Waves, coarse.Waves.Support, oscillator kinetic
        let profile, mean, polarizability =
            (Fft.toFrequencies engine support [| local |])[0], Array.average local, Array.average bound
        // Short waves polarize less, as in the plasmon-pole model of Hybertsen and Louie, Phys. Rev. B 37, 2733.
        let dispersion (square: float) =
            1.0 / (1.0 + (0.8 * kinetic * square + 0.25 * square * square) / (frequency * frequency))
        let fading, stiffness =
            Waves.perNumber waves (fun g -> sqrt (dispersion waves.Squares[g])),
            Waves.perNumber waves (fun g -> waves.Squares[g] / (4.0 * Math.PI))
        let times (values: float[]) =
            let factors = Fft.multiplier<float> values
            let singly (fields: float[][]) =
                let onGrid = Fft.toPoints engine support fields
                onGrid |> Array.iter (fun own -> Vectors.multiplyBy (Span values) (Span own))
                Fft.toFrequencies engine support onGrid
            let inBatch (fields: float[][]) =
                let result = Array.zeroCreate<float>(fields.Length * fading.Length)
                Fft.multiply
                    engine
                    support
                    factors
                    (Support.vectors support fields.Length (Array.concat fields))
                    (Support.vectors support fields.Length result)
                Array.splitInto fields.Length result
            if Fft.takesSingly support 1 then singly else inBatch
        let byStates, byBound = times local, times bound
        let apply (u: float[]) =
            let result = if mean > 0.0 then (byStates [| u |])[0] else Array.zeroCreate u.Length
            Vectors.combine (-result[0] / (mean + 1e-300)) (Span profile) 1.0 (Span result)
            if polarizability > 0.0 then
                for axis, flux in Array.indexed (byBound (Waves.gradient waves (Array.map2 (*) fading u))) do
                    Waves.addDerivative waves axis -1.0 (Array.map2 (*) fading flux) result
            Vectors.addProduct (Span stiffness) (Span u) (Span result)
            result
        // The inverse dielectric function if the cell were uniform.
        let uniform (square: float) =
            if square = 0.0 then
                0.0
            else
                1.0 / (1.0 + 4.0 * Math.PI * (mean / square + polarizability * dispersion square))
        let guess (r: float[]) =
            r |> Array.mapi (fun i value -> value * uniform waves.Squares[i / 2] / (stiffness[i] + 1e-300))
        let potential = ConjugateGradient.solve 0.005 60 apply guess (Waves.restrict coarse residual)
        let result = Waves.perNumber basis.Fields (fun g -> uniform basis.Fields.Squares[g])
        Vectors.multiplyBy (Span residual) (Span result)
        Waves.embed coarse (Array.map2 (*) stiffness potential) result

    /// D, χ and the kinetic energy for a model.
    let private coefficients
        (engine: Engine)
        (basis: Basis)
        (coarse: Subset)
        (model: ScreeningModel)
        (response: Response)
        : float[] * float[] * float =
        let onGrid (field: float[]) =
            (Fft.toPoints engine coarse.Waves.Support [| Waves.restrict coarse field |])[0]
            |> Array.map (max 0.0)
        let density = onGrid response.Charge
        // Thomas and Fermi's density of states k_F/π², without the far tails of the density.
        let free =
            density
            |> Array.map (fun n -> Math.Cbrt(3.0 * Math.PI * Math.PI * max 0.0 (n - 1e-4)) / (Math.PI * Math.PI))
        let metallic = response.States / (basis.Volume * Array.average free + 1e-300)
        let local =
            match response.LocalStates with
            | Some known when not model.IsElliptic -> onGrid known
            | _ -> Array.map ((*) metallic) free
        // In a good metal the states at the Fermi level do all the screening.
        let share = if model.IsLdos then 0.0 else max 0.0 (1.0 - 2.0 * metallic)
        let kinetic = if share > 0.0 then response.Softness.Value else 1.0
        local, Array.map ((*) (share / oscillator kinetic ** 2.0)) density, kinetic

    /// Screens the charge in a residual. Its other components stay as they are.
    let precondition
        (basis: Basis)
        (coarse: Lazy<Subset>)
        (model: ScreeningModel)
        (response: Response)
        (residual: float[])
        : float[] =
        let charge, squares = Array.sub residual 0 response.Charge.Length, basis.Fields.Squares
        let screened =
            match model with
            | ScreeningModel.Identity -> charge
            | ScreeningModel.Uniform factor ->
                Array.map2 (*) charge (Waves.perNumber basis.Fields (fun g -> factor.Function squares[g]))
            | _ ->
                basis.Engines.Run(fun engine ->
                    solve engine basis coarse.Value (coefficients engine basis coarse.Value model response) charge)
        Array.append screened residual[charge.Length ..]
