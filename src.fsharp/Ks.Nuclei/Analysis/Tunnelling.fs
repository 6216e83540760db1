namespace Ks

open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// A family of potentials along a hydrogen bond, in Hartree atomic units.
[<NoComparison; ReferenceEquality>]
type BondPotential =
    internal
        {
            /// The names of the parameters, and their first guesses from the mean and the variance of the position and the mass.
            Names: string list
            Guess: float * float * float -> float[]
            /// The potentials whose ground states are mixed, with their weights.
            Mixture: float[] -> (float * (float -> float)) list
        }

/// A proton along a hydrogen bond (Lin, Morrone and Car, J. Stat. Phys. 145, 365), in Hartree atomic units.
[<RequireQualifiedAccess>]
module Tunnelling =
    /// ρ(x, x′) on bins of a width, symmetric and with unit trace, from the two ends of open paths along the bond.
    let densityMatrix (width: float<bohr>) (ends: (float * float) seq) : Matrix<float> =
        Input.requirePositive (Subject "width") "width of a bin" (float width)
        let counts = ends |> Seq.countBy (fun (a, b) -> floor (a / float width), floor (b / float width)) |> Array.ofSeq
        let bins = counts |> Array.collect (fun ((a, b), _) -> [| a; b |])
        if
            not (counts |> Array.exists (fun ((a, b), _) -> a = b))
            || not (Array.max bins - Array.min bins < 2000.0)
        then
            Input.reject
                (Subject "width")
                "No path has both ends in one bin, or there are more than 2000 bins."
                "Widen the bins, or give more paths."
        let low, size = Array.min bins, int (Array.max bins - Array.min bins) + 1
        let matrix = CreateMatrix.Dense<float>(size, size)
        for (a, b), count in counts do
            matrix[int (a - low), int (b - low)] <- float count
        (matrix + matrix.Transpose()) / (2.0 * matrix.Trace())

    /// The eigenvalues of a density matrix, descending. Noise in a sampled one makes some negative.
    let populations (matrix: Matrix<float>) : float list =
        [ for value in (matrix.Evd Symmetricity.Symmetric).EigenValues -> value.Real / matrix.Trace() ]
        |> List.sortDescending

    /// -Σ P ln P over the populations that exceed the noise, which the most negative one shows. A pure state has none.
    let entropy (populations: float list) : float =
        let kept = populations |> List.filter (fun p -> p > max 0.0 (-1.5 * List.min populations))
        kept |> List.sumBy (fun p -> -p / List.sum kept * log (p / List.sum kept))

    /// Spearman's rank correlation, which no rising map of either value changes. Symmetry makes it zero for signed
    /// displacements, so correlate their magnitudes.
    let spearman (pairs: (float * float) seq) : float =
        let first, second = Array.unzip (Array.ofSeq pairs)
        MathNet.Numerics.Statistics.Correlation.Spearman(first, second)

    /// ½ m ω² for the ground state with this variance.
    let private curvature (variance: float, mass: float) : float = 1.0 / (8.0 * mass * variance * variance)

    /// a₃ (x - x₀)³ + a₂ (x - x₀)², which stays at its maximum beyond that, for a proton on one side.
    let cubic: BondPotential =
        let potential (a: float[]) (x: float) =
            let d, top = x - a[2], -2.0 * a[1] / (3.0 * a[0])
            let within = if d / top > 1.0 then top else d
            // The wall there keeps the proton from the rest of the grid.
            a[0] * within ** 3.0 + a[1] * within * within + 20.0 * abs a[1] * (d - within) ** 2.0
        {
            Names = [ "a3"; "a2"; "x0" ]
            Guess =
                fun (mean, variance, mass) -> [| -0.3 * curvature (variance, mass); curvature (variance, mass); mean |]
            Mixture = fun a -> [ 1.0, potential a ]
        }

    let private quarticWell (a: float[]) (tilt: float) (x: float) : float =
        abs a[0] * pown x 4 + a[1] * x * x + tilt * x

    /// a₄ x⁴ + a₂ x², for a symmetric bond in a mean field.
    let quartic: BondPotential =
        {
            Names = [ "a4"; "a2" ]
            Guess = fun (_, variance, mass) -> [| curvature (variance, mass) / variance; -curvature(variance, mass) |]
            Mixture = fun a -> [ 1.0, quarticWell a 0.0 ]
        }

    /// That well, and the two with the tilts ± a₁ x, each of which has the weight μ.
    let threeState: BondPotential =
        {
            Names = [ "a4"; "a2"; "a1"; "mu" ]
            Guess =
                fun (mean, variance, mass) ->
                    Array.append
                        (quartic.Guess(mean, variance, mass))
                        [| curvature (variance, mass) * sqrt variance; 0.3 |]
            Mixture =
                fun a -> [ 1.0 - 2.0 * a[3], quarticWell a 0.0; a[3], quarticWell a a[2]; a[3], quarticWell a -a[2] ]
        }

    /// The parameters whose ground states best give a table of the position's density and one of ñ, with ñ(0) = 1. Their
    /// uncertainties follow from the misfit.
    let fitPotential
        (family: BondPotential)
        (mass: float)
        (positions: (float * float) seq)
        (endToEnd: (float * float) seq)
        : (string * Estimate) list =
        let density, ends = Array.ofSeq positions, Array.ofSeq endToEnd
        let moment (f: float -> float) = (density |> Array.sumBy (fun (x, n) -> f x * n)) / Array.sumBy snd density
        let mean = moment id
        let variance, peak =
            moment (fun x -> (x - mean) ** 2.0), density |> Array.fold (fun most (_, n) -> max most n) 0.0
        Input.requirePositive (Subject "positions") "variance of the position" variance
        let guess, length = family.Guess(mean, variance, mass), 2.0 * abs mean + 14.0 * sqrt variance
        let scales = guess |> Array.map (fun value -> if abs value < 1e-6 then 1.0 else abs value)
        let residuals (x: float[]) =
            let ofWell (weight: float, potential: float -> float) =
                let well = Well.solve mass (length * 1.0<bohr>, 96) potential
                let state =
                    MathNet.Numerics.Interpolation.CubicSpline.InterpolateNaturalSorted(
                        well.Abscissas,
                        well.States.Column(0).ToArray()
                    )
                Array.append
                    (density
                     |> Array.map (fun (at, _) ->
                         if abs at < 0.49 * length then
                             state.Interpolate at ** 2.0 * 96.0 / (length * peak)
                         else
                             0.0))
                    (Array.map (fst >> Well.endToEnd 0.0<kelvin> well) ends)
                |> Descent.times weight
            family.Mixture(Array.map2 (*) scales x)
            |> List.map ofWell
            |> List.fold
                (fun sum own -> Vectors.sum 1.0 own 1.0 sum)
                (Array.append (density |> Array.map (fun (_, n) -> -n / peak)) (ends |> Array.map (snd >> (~-))))
        let best, misfit, covariance = LeastSquares.fit residuals (Array.map2 (/) guess scales)
        let noise = misfit / float (density.Length + ends.Length - best.Length)
        family.Names
        |> List.mapi (fun i name ->
            name, Estimate.scale scales[i] { Average = best[i]; Spread = sqrt (noise * covariance[i, i]) })
