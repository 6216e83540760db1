namespace Ks

open System
open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics
open Ks.Response

/// The harmonic free energy, energy, entropy and heat capacity of one cell's vibrations. The last two are in units of k_B.
[<NoComparison; ReferenceEquality>]
type ThermalProperties =
    internal
        {
            Sums: float[]
        }

    /// With the zero-point energy.
    member this.FreeEnergy: float<hartree> = this.Sums[0] * 1.0<hartree>

    /// With the zero-point energy.
    member this.Energy: float<hartree> = this.Sums[1] * 1.0<hartree>

    /// S/k_B
    member this.Entropy: float = this.Sums[2]

    /// C_v/k_B
    member this.HeatCapacity: float = this.Sums[3]

/// Lattice vibrations. Frequencies are ħω, ascending, and an imaginary one is negative.
[<NoComparison; ReferenceEquality>]
type PhononResult =
    internal
        {
            Geometry: Structure
            Wavevectors: Vec3[]
            Solved: (float[] * Block<float>)[]
            Polar: (Mat3 * Mat3[]) option
            /// The frequencies at any points, if a mesh was computed.
            Between: (Vec3[] -> float[][]) option
            /// The frequencies on a fine mesh, each with the weight of its point.
            Sampled: Lazy<(float * float)[]>
            Cautions: string list
            IsConverged: bool
        }

    /// The wavevectors that were computed, one row each, in reduced coordinates.
    member this.Points: Matrix<float> =
        CreateMatrix.Dense(this.Wavevectors.Length, 3, fun i j -> this.Wavevectors[i][j])

    /// A row for each of those. At Γ they are those without a macroscopic field.
    member this.Frequencies: Matrix<float> = CreateMatrix.DenseOfRowArrays(Array.map fst this.Solved)

    /// At each point, orthonormal columns of displacements times the roots of the masses. An atom at r adds the phase exp(iq·r).
    member this.Modes: Matrix<Complex> list =
        [
            for _, own in this.Solved -> CreateMatrix.Dense(own.Rows, own.Columns, Func<_, _, _>(Block.get own))
        ]

    /// The electrons' dielectric tensor, for an insulator by perturbation theory.
    member this.DielectricTensor: Matrix<float> option =
        this.Polar |> Option.map (fun (own, _) -> CreateMatrix.Dense(3, 3, fun i j -> own[i][j]))

    /// Each atom's Born charge, with the field along its rows; empty without a dielectric tensor.
    member this.BornCharges: Matrix<float> list =
        [
            for own in this.Polar |> Option.fold (fun _ -> snd) [||] -> CreateMatrix.Dense(3, 3, fun i j -> own[i][j])
        ]

    /// Whether every response met its tolerance.
    member this.Converged: bool = this.IsConverged

    /// What needs a second look, such as imaginary modes or forces at rest.
    member this.Warnings: string list = this.Cautions

    /// Interpolated frequencies, a row for each point in reduced coordinates. Near Γ they include the LO-TO splitting.
    member this.FrequenciesAt(points: (float * float * float) seq) : Matrix<float> =
        match this.Between with
        | Some interpolate ->
            let own = [| for q in points -> Vec3.ofTuple q |]
            Input.requireFinite Keys.Phonons.q "wavevector" (Array.map Vec3.norm own)
            let rows = interpolate own
            CreateMatrix.Dense(rows.Length, 3 * this.Geometry.Atoms.Length, fun i j -> rows[i][j])
        | None -> Input.reject Keys.Phonons.mesh "Only listed wavevectors were computed." "Compute a mesh."

    /// From a fine mesh, or without one from the computed points. Imaginary and free modes are left out.
    member this.Thermal(temperature: float<kelvin>) : ThermalProperties =
        if not (temperature >= 0.0<kelvin> && Double.IsFinite(float temperature)) then
            Input.reject Keys.Phonons.temperatures $"The temperature is {temperature} K." "Give 0 K or more."
        let warmth, sums = max 1e-30 (float (temperature * Units.boltzmann)), Array.zeroCreate<float> 4
        for omega, share in this.Sampled.Value |> Array.filter (fun (omega, _) -> omega > float Units.wavenumber) do
            let x = min 600.0 (omega / warmth)
            let n, emptiness = 1.0 / (exp x - 1.0), log (1.0 - exp -x)
            let parts =
                [| 0.5 * omega + warmth * emptiness; omega * (0.5 + n); x * n - emptiness; x * x * n * (n + 1.0) |]
            Vectors.combine share (Span parts) 1.0 (Span sums)
        { Sums = sums }

    /// Frequencies, and the density of modes there, in Gaussians a hundredth of the range wide. Its integral is three times the atoms.
    member this.DensityOfStates: (float<hartree> * float) list =
        let all = Array.map fst this.Sampled.Value
        let low = min 0.0 (Array.min all)
        let width, sums = 0.01 * max (float Units.wavenumber) (Array.max all - low), Array.zeroCreate<float> 331
        // Three points to a width, and five widths beyond either end.
        for omega, share in this.Sampled.Value do
            let place = 15.0 + 3.0 * (omega - low) / width
            for i in max 0 (int place - 15) .. min 330 (int place + 16) do
                sums[i] <- sums[i] + share * exp (-(place - float i) * (place - float i) / 18.0)
        [
            for i, sum in Array.indexed sums ->
                (low + float (i - 15) * width / 3.0) * 1.0<hartree>, sum / (sqrt (2.0 * Math.PI) * width)
        ]
