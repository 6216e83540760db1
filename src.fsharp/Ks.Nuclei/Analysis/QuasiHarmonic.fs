namespace Ks

open System
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// An atom as three harmonic oscillators (Lin, Morrone, Car and Parrinello, Phys. Rev. B 83, 220302). Frequencies are ħω.
[<RequireQualifiedAccess>]
module QuasiHarmonic =
    /// ⟨p²⟩ = (m ω/2) coth(βω/2) of one oscillator. The variance of its end-to-end distance is the inverse of that.
    let momentumVariance (mass: float) (temperature: float<kelvin>) (frequency: float<hartree>) : float =
        let warmth, omega = float (temperature * Units.boltzmann), float frequency
        if omega <= 1e-8 * warmth then
            mass * warmth
        else
            0.5 * mass * omega / tanh (0.5 * omega / warmth)

    /// The frequency that has this ⟨p²⟩; zero if that is no more than the classical one.
    let frequency (mass: float) (temperature: float<kelvin>) (variance: float) : float<hartree> =
        if variance <= mass * float (temperature * Units.boltzmann) then
            0.0<hartree>
        else
            Roots.bisect
                (fun omega -> momentumVariance mass temperature (omega * 1.0<hartree>) - variance)
                0.0
                (2.001 * variance / mass)
            * 1.0<hartree>

    /// The kinetic energy of oscillators with these frequencies.
    let kinetic (temperature: float<kelvin>) (frequencies: float<hartree> seq) : float<hartree> =
        0.5<hartree> * Seq.sumBy (momentumVariance 1.0 temperature) frequencies

    /// The principal frequencies, descending, with their axes, from the covariance ⟨x xᵀ⟩ of end-to-end vectors.
    let principalFrequencies
        (mass: float)
        (temperature: float<kelvin>)
        (covariance: Matrix<float>)
        : (float<hartree> * Vector<float>) list =
        let parts = covariance.Evd Symmetricity.Symmetric
        [
            for i in 0 .. covariance.RowCount - 1 ->
                frequency mass temperature (1.0 / parts.EigenValues[i].Real), parts.EigenVectors.Column i
        ]

    /// The quantiles of some samples against those of the Gaussian with their variance and no mean. A Gaussian gives the diagonal.
    let quantiles (samples: float seq) : (float * float) list =
        let sorted = Array.sort (Array.ofSeq samples)
        let width, count = sqrt (Vectors.inner sorted sorted / float sorted.Length), min 199 sorted.Length
        [
            for i in 1..count do
                let share = float i / float (count + 1)
                MathNet.Numerics.Distributions.Normal.InvCDF(0.0, width, share),
                sorted[int (share * float sorted.Length)]
        ]

    /// The mean of a function of ⟨(p·u)²⟩ over the directions u, for three principal variances.
    let internal overDirections (variances: float[]) : (float -> float) -> float =
        let rule = MathNet.Numerics.Integration.GaussLegendreRule(0.0, 1.0, 14)
        let samples =
            [|
                for z, weight in Array.zip rule.Abscissas rule.Weights do
                    for i in 0..9 do
                        let share = Double.CosPi((float i + 0.5) / 20.0) ** 2.0
                        0.1 * weight,
                        z * z * variances[0] + (1.0 - z * z) * (share * variances[1] + (1.0 - share) * variances[2])
            |]
        fun f -> samples |> Array.sumBy (fun (weight, variance) -> weight * f variance)

    /// The spherical average of ñ at a distance, for three principal frequencies.
    let endToEnd
        (mass: float)
        (temperature: float<kelvin>)
        (a: float<hartree>, b: float<hartree>, c: float<hartree>)
        (distance: float)
        : float =
        overDirections (Array.map (momentumVariance mass temperature) [| a; b; c |]) (fun variance ->
            exp (-0.5 * variance * distance * distance))

    /// ⟨p pᵀ⟩ of an atom, counted from 0, from normal modes: orthonormal columns of mass-weighted displacements, x, y and z of each atom.
    let momentumCovariance
        (mass: float)
        (temperature: float<kelvin>)
        (frequencies: float<hartree> seq, modes: Matrix<float>)
        (atom: int)
        : Matrix<float> =
        let own = modes.SubMatrix(3 * atom, 3, 0, modes.ColumnCount)
        own
        * CreateMatrix.DiagonalOfDiagonalArray [| for omega in frequencies -> momentumVariance mass temperature omega |]
        * own.Transpose()

    /// How much each mode moves some atoms along an axis of each: the mean of (v·e)² over them.
    let populations (modes: Matrix<float>) (axes: (int * Vector<float>) seq) : float list =
        [
            for mode in modes.EnumerateColumns() ->
                axes |> Seq.averageBy (fun (atom, axis) -> (mode.SubVector(3 * atom, 3) * axis) ** 2.0)
        ]

    /// The principal frequencies of a proton in a water molecule with a heavy oxygen, whatever its angle: along the bond, across it
    /// in the molecule's plane, and out of that. They follow from the frequencies of stretching, bending and libration.
    let monomer
        (temperature: float<kelvin>)
        (stretching: float<hartree>, bending: float<hartree>, libration: float<hartree>)
        : float<hartree> list =
        [
            stretching
            frequency
                1.0
                temperature
                (0.5 * (momentumVariance 1.0 temperature bending + momentumVariance 1.0 temperature libration))
            libration
        ]
