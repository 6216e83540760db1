namespace Ks.Generator

open System
open MathNet.Numerics
open Ks
open Ks.Numerics

/// A pseudo-wave inside its radius: R(r) = Σ Amplitudes[i] j_l(Wavenumbers[i] r).
[<NoComparison; NoEquality>]
type internal PseudoWave = { L: int; Energy: float; Wavenumbers: float[]; Amplitudes: float[] }

/// Optimized pseudo-waves (Hamann, Phys. Rev. B 88, 085117, section II). Each joins its all-electron wave smoothly, has the
/// same overlaps inside the radius with itself and the earlier ones (Vanderbilt, Phys. Rev. B 41, 7892), and among all
/// such has the least kinetic energy above a wavenumber (Rappe et al., Phys. Rev. B 41, 1227).
module internal PseudoWaves =
    /// P(r) = r R(r), with each Bessel function weighted by a function of its wavenumber.
    let weighted (wave: PseudoWave) (weight: float -> float) (r: float) : float =
        let mutable sum = 0.0
        for i in 0 .. wave.Amplitudes.Length - 1 do
            let q = wave.Wavenumbers[i]
            sum <- sum + wave.Amplitudes[i] * weight q * Bessel.spherical wave.L (q * r)
        r * sum

    let value (wave: PseudoWave) (r: float) : float = weighted wave (fun _ -> 1.0) r

    /// The all-electron waves are needed this far beyond the radius, in bohr.
    [<Literal>]
    let TailLength = 11.0

    /// Lets a wave die out so gently that it gains no short wavelengths, which gives scattering states a kinetic energy too.
    let private window (beyond: float) : float = 0.5 * SpecialFunctions.Erfc((beyond - 6.0) / 1.3)

    /// The value and four derivatives of r j_l(qr), from P″ = (l(l + 1)/r² - q²) P.
    let private besselDerivatives (l: int) (q: float) (r: float) : float[] =
        let p, barrier = r * Bessel.spherical l (q * r), float (l * (l + 1)) / (r * r)
        let slope = float (l + 1) * p / r - q * r * Bessel.spherical (l + 1) (q * r)
        let w, w1, w2 = barrier - q * q, -2.0 * barrier / r, 6.0 * barrier / (r * r)
        [| p; slope; w * p; w1 * p + w * slope; (w2 + w * w) * p + 2.0 * w1 * slope |]

    /// Σ factors[i] · vectors[i]
    let private combination (factors: float[]) (vectors: float[][]) : float[] =
        let sum = Array.zeroCreate<float> vectors[0].Length
        Array.iter2 (fun (factor: float) (v: float[]) -> Vectors.combine factor (Span v) 1.0 (Span sum)) factors vectors
        sum

    /// Gram-Schmidt, twice over, on vectors that each carry a second one through the same steps.
    let orthonormalize (pairs: (float[] * float[])[]) : (float[] * float[])[] =
        let remove (v: float[], carried: float[]) (unit: float[], its: float[]) =
            let overlap = Vectors.inner unit v
            Vectors.sum -overlap unit 1.0 v, Vectors.sum -overlap its 1.0 carried
        let append (units: (float[] * float[])[]) (pair: float[] * float[]) =
            let v, carried = Array.fold remove pair (Array.append units units)
            let scale = 1.0 / sqrt (Vectors.inner v v)
            Array.append units [| Array.map ((*) scale) v, Array.map ((*) scale) carried |]
        Array.fold append [||] pairs

    let unitVector (length: int) (i: int) : float[] = Array.init length (fun j -> if i = j then 1.0 else 0.0)

    /// The eigenvalues, ascending, and the eigenvectors of a small symmetric matrix.
    let eigen (engine: Engine) (order: int) (entry: int -> int -> float) : float[] * float[][] =
        let values, vectors =
            Dense.eigen engine (Block.init false order order (fun i j -> Numerics.Complex(entry i j, 0.0)))
        values, Array.init order (fun j -> vectors.Column(j).ToArray())

    /// The z with row · z = target for each constraint and |z|² = norm that minimizes |Σ z_i columns[i] + offset|².
    /// None if the linear constraints alone need a larger norm.
    let private minimize
        (engine: Engine)
        (columns: float[][], offset: float[])
        (constraints: (float[] * float)[])
        (norm: float)
        : float[] option =
        let size, free = columns.Length, columns.Length - constraints.Length
        let rows, targets = orthonormalize [| for row, target in constraints -> row, [| target |] |] |> Array.unzip
        let shortest = combination (Array.concat targets) rows
        let deficit = norm - Vectors.inner shortest shortest
        let nullSpace =
            eigen engine size (fun i j -> rows |> Array.sumBy (fun row -> row[i] * row[j]))
            |> snd
            |> Array.take free
        let images = nullSpace |> Array.map (fun z -> combination z columns)
        let curvatures, modes = eigen engine free (fun i j -> Vectors.inner images[i] images[j])
        let start = Vectors.sum 1.0 offset 1.0 (combination shortest columns)
        let forces = modes |> Array.map (fun mode -> Vectors.inner (combination mode images) start)
        // The Lagrange multiplier of the norm lies a shift below the least curvature.
        let along (logShift: float) =
            forces |> Array.mapi (fun i force -> -force / (curvatures[i] - curvatures[0] + exp logShift))
        if deficit > 0.0 then
            let best = along (Roots.bisect (fun x -> Array.sumBy (fun y -> y * y) (along x) - deficit) -80.0 30.0)
            Some(Vectors.sum 1.0 shortest 1.0 (combination (combination best modes) nullSpace))
        else
            None

    /// The pseudo-waves of one channel for all-electron ones with their energies, or None if they cannot conserve the norms.
    let optimize
        (engine: Engine)
        (mesh: LogMesh)
        (l: int, recipe: ChannelRecipe)
        (waves: (float * float[])[])
        : PseudoWave[] option =
        let radius = recipe.Radius
        let inside, outside = Lobatto.rule 48 0.0 radius, Lobatto.rule 200 radius (radius + TailLength)
        let spectrum, widths = Lobatto.rule 90 recipe.Wavenumber (recipe.Wavenumber + 24.0)
        // The squares of a function's transform, in this weighting, sum to its kinetic energy above the wavenumber.
        let transform (radii: float[], weights: float[]) : float[] -> float[] =
            let kernel =
                (spectrum, widths)
                ||> Array.map2 (fun q width ->
                    let factor = q * q * sqrt (width / Math.PI)
                    Array.map2 (fun (r: float) (w: float) -> factor * w * r * Bessel.spherical l (q * r)) radii weights)
            fun values -> kernel |> Array.map (Vectors.inner values)
        let fromInside, fromOutside, roots = transform inside, transform outside, Array.map sqrt (snd inside)
        let overlap (a: float[]) (b: float[]) =
            LogMesh.valueAt mesh (LogMesh.cumulative mesh (Array.map2 (*) a b)) radius
        let sampled (wave: PseudoWave) = Array.map2 (*) roots (Array.map (value wave) (fst inside))
        let next (earlier: PseudoWave[]) (energy: float, wave: float[]) =
            // Half the spacing of an orthogonal set leaves the freedom to match derivatives without short wavelengths.
            let size = recipe.BasisSize + earlier.Length + 1
            let wavenumbers = Array.init size (fun i -> float (i + 1) * 0.5 * Math.PI / radius)
            let ofAmplitudes (amplitudes: float[]) =
                { L = l; Energy = energy; Wavenumbers = wavenumbers; Amplitudes = amplitudes }
            let functions, amplitudes =
                Array.init size (fun i -> sampled (ofAmplitudes (unitVector size i)), unitVector size i)
                |> orthonormalize
                |> Array.unzip
            let atRadius = wavenumbers |> Array.map (fun q -> besselDerivatives l q radius) |> Array.transpose
            let constraints =
                [|
                    for order, target in Array.indexed (LogMesh.derivatives mesh wave recipe.Constraints radius) do
                        Array.map (Vectors.inner atRadius[order]) amplitudes, target
                    for i, other in Array.indexed earlier do
                        Array.map (Vectors.inner (sampled other)) functions, overlap (snd waves[i]) wave
                |]
            let tail = fst outside |> Array.map (fun r -> window (r - radius) * LogMesh.valueAt mesh wave r)
            let columns = functions |> Array.map (fun f -> fromInside (Array.map2 (/) f roots))
            minimize engine (columns, fromOutside tail) constraints (overlap wave wave)
            |> Option.map (fun z -> Array.append earlier [| ofAmplitudes (combination z amplitudes) |])
        waves
        |> Array.fold (fun known wave -> known |> Option.bind (fun earlier -> next earlier wave)) (Some [||])
