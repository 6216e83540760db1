namespace Ks.Fermi

open System
open Ks.Numerics

/// The QR factors of a few functions on sample points, for least squares with many targets.
[<NoComparison; NoEquality>]
type internal LinearFit =
    {
        /// Orthonormal columns: a row for each sample, and then one for each function's damping.
        Q: float[][]
        /// The columns of the triangle.
        R: float[][]
    }

module internal LinearFit =
    /// Removes the parts along the first `count` columns from a vector, and adds them to `parts`.
    let private project (q: float[][]) (count: int) (vector: float[]) (parts: float[]) : unit =
        for j in 0 .. count - 1 do
            let part = Vectors.inner q[j] vector
            Vectors.combine -part (Span q[j]) 1.0 (Span vector)
            parts[j] <- parts[j] + part

    /// Gram-Schmidt, done twice. A coefficient costs `damping` times its function's norm, so that it cannot amplify rounding at will.
    let create (damping: float) (functions: float[][]) : LinearFit =
        let count, samples = functions.Length, functions[0].Length
        let q, r = Array.zeroCreate count, Array.init count (fun j -> Array.zeroCreate (j + 1))
        for j in 0 .. count - 1 do
            let column = Array.append functions[j] (Array.zeroCreate count)
            column[samples + j] <- damping * sqrt (Vectors.inner column column) + 1e-150
            project q j column r[j]
            project q j column r[j]
            r[j][j] <- sqrt (Vectors.inner column column)
            Vectors.scale (1.0 / r[j][j]) (Span column)
            q[j] <- column
        { Q = q; R = r }

    /// A target's coordinates in Q, and what the functions leave of it.
    let split (fit: LinearFit) (target: float[]) : float[] * float[] =
        let rest, parts = Array.append target (Array.zeroCreate fit.Q.Length), Array.zeroCreate fit.Q.Length
        project fit.Q fit.Q.Length rest parts
        parts, rest

    /// The functions' coefficients R⁻¹ y for coordinates y.
    let coefficients (fit: LinearFit) (coordinates: float[]) : float[] =
        let x = Array.copy coordinates
        for j in x.Length - 1 .. -1 .. 0 do
            x[j] <- x[j] / fit.R[j][j]
            for i in 0 .. j - 1 do
                x[i] <- x[i] - fit.R[j][i] * x[j]
        x

    /// A linear functional's values R⁻ᵀ v on Q, from those on the functions.
    let functional (fit: LinearFit) (values: float[]) : float[] =
        let z = Array.copy values
        for j in 0 .. z.Length - 1 do
            z[j] <- (z[j] - Vectors.dot (Span(fit.R[j], 0, j)) (Span z)) / fit.R[j][j]
        z

    /// The coefficients that fit a target best.
    let solve (fit: LinearFit) (target: float[]) : float[] = coefficients fit (fst (split fit target))

    /// The same among those for which each functional, given by its values on the functions, takes the value beside it.
    let solveWith (fit: LinearFit) (conditions: (float[] * float)[]) (target: float[]) : float[] =
        let free, _ = split fit target
        let normals = conditions |> Array.map (fst >> functional fit)
        let misses = Array.map2 (fun normal (_, value) -> value - Vectors.inner normal free) normals conditions
        let span = create 1e-10 normals
        (free, span.Q, functional span misses)
        |||> Array.fold2 (fun sum direction length -> Vectors.sum length direction 1.0 sum)
        |> coefficients fit
