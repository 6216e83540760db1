namespace Ks.PlaneWaves

open System
open System.Collections.Generic
open System.Numerics
open System.Runtime.CompilerServices
open Ks
open Ks.Numerics

/// The plane waves exp(i(k + G)·r) inside a sphere.
///
/// A function is the vector of its (re, im) coefficients. At k = 0 functions are real and only half the sphere is
/// kept, scaled as `Support` describes. Orbitals are Σ c exp(i(k + G)·r)/√Ω. Fields (densities and potentials) are
/// Σ f exp(iG·r), so that the integral of a product of two is Ω times their dot product.
[<NoComparison; ReferenceEquality>]
type internal Waves =
    {
        Support: Support
        Frequencies: Miller[]
        /// k in reduced coordinates.
        Shift: Vec3
        Reciprocal: Mat3
        /// |k + G|²
        Squares: float[]
    }

    member this.Count: int = this.Frequencies.Length
    member this.IsReal: bool = this.Support.IsReal

/// The waves of a smaller sphere, and where each stands in a larger one.
[<NoComparison; NoEquality>]
type internal Subset = { Waves: Waves; Indices: int[] }

module internal Waves =
    let inline private vectorOf (reciprocal: Mat3) (shift: Vec3) (m: Miller) : Vec3 =
        Mat3.combine (Vec3.create (float m.H + shift.X) (float m.K + shift.Y) (float m.L + shift.Z)) reciprocal

    /// k + G of wave `g`, in 1/bohr.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let vector (waves: Waves) (g: int) : Vec3 = vectorOf waves.Reciprocal waves.Shift waves.Frequencies[g]

    /// The factor on a stored coefficient: √2 where it stands for a pair ±G.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let weight (waves: Waves) (g: int) : float = if waves.IsReal && g > 0 then 1.4142135623730951 else 1.0

    /// The frequencies with |k + G|²/2 ≤ cutoff, in runs along the third axis. At k = 0 it is half the sphere, from 0.
    let sphere (cell: Cell) (cutoff: float) (shift: Vec3) : Miller[] =
        let reciprocal, isReal, found = Cell.reciprocal cell, shift = Vec3.Zero, List<Miller>()
        let limit = 2.0 * cutoff * (1.0 + 1e-12)
        let reach, along = Lattice.reach reciprocal (sqrt limit), Vec3.dot reciprocal.C reciprocal.C
        let lowest (axis: int) = int (ceil (-reach[axis] - shift[axis]))
        let highest (axis: int) = int (floor (reach[axis] - shift[axis]))
        for h in (if isReal then 0 else lowest 0) .. highest 0 do
            for k in (if isReal && h = 0 then 0 else lowest 1) .. highest 1 do
                let foot = vectorOf reciprocal shift { H = h; K = k; L = 0 }
                let centre = -Vec3.dot foot reciprocal.C / along
                let square = centre * centre + (limit - Vec3.dot foot foot) / along
                if square >= 0.0 then
                    let first = if isReal && h = 0 && k = 0 then 0 else int (ceil (centre - sqrt square))
                    for l in first .. int (floor (centre + sqrt square)) do
                        found.Add { H = h; K = k; L = l }
        found.ToArray()

    /// The smallest grid that tells all these frequencies and their negatives apart.
    let leastShape (frequencies: Miller[]) : int[] =
        let mutable h, k, l = 0, 0, 0
        for m in frequencies do
            h <- max h (abs m.H)
            k <- max k (abs m.K)
            l <- max l (abs m.L)
        [| 2 * h + 1; 2 * k + 1; 2 * l + 1 |]

    let create (cell: Cell) (grid: Grid) (shift: Vec3) (frequencies: Miller[]) : Waves =
        let reciprocal = Cell.reciprocal cell
        let square (m: Miller) =
            let q = vectorOf reciprocal shift m
            Vec3.dot q q
        {
            Support = Support.create grid (shift = Vec3.Zero) frequencies
            Frequencies = frequencies
            Shift = shift
            Reciprocal = reciprocal
            Squares = Array.map square frequencies
        }

    let private indicesWithin (cutoff: float) (waves: Waves) : int[] =
        [| 0 .. waves.Count - 1 |]
        |> Array.filter (fun g -> waves.Squares[g] <= 2.0 * cutoff * (1.0 + 1e-11))

    /// The part of a real sphere within a lower cutoff, on the quickest grid that holds it.
    let subset (cell: Cell) (cutoff: float) (waves: Waves) : Subset =
        let indices = indicesWithin cutoff waves
        let frequencies = indices |> Array.map (fun g -> waves.Frequencies[g])
        let grid = leastShape frequencies |> Array.map Axis.fastestLength |> Grid.create
        { Waves = create cell grid Vec3.Zero frequencies; Indices = indices }

    /// The part of any sphere within a lower cutoff, on the same grid.
    let within (cell: Cell) (cutoff: float) (waves: Waves) : Subset =
        let indices = indicesWithin cutoff waves
        {
            Waves = create cell waves.Support.Grid waves.Shift (Array.map (Array.get waves.Frequencies) indices)
            Indices = indices
        }

    /// The coefficients of a field that lie in the subset.
    let restrict (subset: Subset) (field: float[]) : float[] =
        let indices = subset.Indices
        Array.init (2 * indices.Length) (fun i -> field[2 * indices[i / 2] + i % 2])

    /// A copy of `field` whose coefficients in the subset are replaced.
    let embed (subset: Subset) (part: float[]) (field: float[]) : float[] =
        let result, indices = Array.copy field, subset.Indices
        for i in 0 .. part.Length - 1 do
            result[2 * indices[i / 2] + i % 2] <- part[i]
        result

    /// A factor for each wave, repeated for the two numbers of its coefficient.
    let inline perNumber (waves: Waves) ([<InlineIfLambda>] factor: int -> float) : float[] =
        let result = Array.zeroCreate<float>(2 * waves.Count)
        for g in 0 .. waves.Count - 1 do
            let value = factor g
            result[2 * g] <- value
            result[2 * g + 1] <- value
        result

    /// Writes weight · exp(-iG·τ) for an atom at reduced position τ. The constant exp(-ik·τ) is left out.
    let phases (waves: Waves) (position: Vec3) (target: float[]) : unit =
        let frequencies, starts = waves.Frequencies, waves.Support.RunStarts
        let turn (cycles: float) = Complex.FromPolarCoordinates(1.0, -2.0 * Math.PI * cycles)
        let step = turn position.Z
        for run in 0 .. starts.Length - 2 do
            let m = frequencies[starts[run]]
            let mutable phase =
                weight waves 1 * turn (float m.H * position.X + float m.K * position.Y + float m.L * position.Z)
            for g in starts[run] .. starts[run + 1] - 1 do
                target[2 * g] <- phase.Real
                target[2 * g + 1] <- phase.Imaginary
                phase <- phase * step
        if waves.IsReal then
            target[0] <- 1.0

    /// Σ_g factor(g) (k + G)(k + G)ᵀ
    let inline secondMoment (waves: Waves) ([<InlineIfLambda>] factor: int -> float) : Mat3 =
        let mutable sum = Mat3.Zero
        for g in 0 .. waves.Count - 1 do
            let q = vector waves g
            sum <- sum + Mat3.outer (factor g * q) q
        sum

    /// Re(conj a · b) for wave `g`.
    let inline overlapAt (a: float[]) (b: float[]) (g: int) : float = a[2 * g] * b[2 * g] + a[2 * g + 1] * b[2 * g + 1]

    /// target ← target + scale · ∂f/∂x along a Cartesian axis.
    let addDerivative (waves: Waves) (axis: int) (scale: float) (field: float[]) (target: float[]) : unit =
        let along, frequencies = scale * (Mat3.transpose waves.Reciprocal)[axis], waves.Frequencies
        for g in 0 .. frequencies.Length - 1 do
            let m = frequencies[g]
            let q = float m.H * along.X + float m.K * along.Y + float m.L * along.Z
            target[2 * g] <- target[2 * g] - q * field[2 * g + 1]
            target[2 * g + 1] <- target[2 * g + 1] + q * field[2 * g]

    /// The derivatives of a field along x, y and z.
    let gradient (waves: Waves) (field: float[]) : float[][] =
        Array.init 3 (fun axis ->
            let result = Array.zeroCreate<float> field.Length
            addDerivative waves axis 1.0 field result
            result)
