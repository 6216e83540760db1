/// Nonlinear least squares in a few parameters (Marquardt, J. Soc. Ind. Appl. Math. 11, 431).
module internal Ks.Numerics.LeastSquares

open MathNet.Numerics.LinearAlgebra

/// The parameters, which should be of order 1, that minimize the sum of squared residuals; that sum; and (JᵀJ)⁻¹, which is their
/// covariance if the residuals are in units of their errors.
let fit (residuals: float[] -> float[]) (start: float[]) : float[] * float * Matrix<float> =
    let size (own: float[]) = Vectors.inner own own
    let jacobian (x: float[]) =
        let at (i: int) (change: float) = residuals (Array.updateAt i (x[i] + change) x)
        CreateMatrix.DenseOfColumnArrays [ for i in 0 .. x.Length - 1 -> Vectors.sum 5e4 (at i 1e-5) -5e4 (at i -1e-5) ]
    let rec descend (remaining: int) (damping: float) (x: float[], current: float[]) =
        let j = jacobian x
        let normal = j.TransposeThisAndMultiply j
        let trial (shift: float) =
            let damped =
                normal + CreateMatrix.DenseOfDiagonalVector(shift * (normal.Diagonal() + 1e-9 * normal.Trace()))
            let next =
                Vectors.sum 1.0 x -1.0 (damped.Solve(j.TransposeThisAndMultiply(CreateVector.Dense current)).ToArray())
            shift, next, (if Array.forall System.Double.IsFinite next then residuals next else [| nan |])
        match
            Seq.init 14 (fun n -> trial (damping * pown 8.0 n))
            |> Seq.tryFind (fun (_, _, own) -> size own < size current)
        with
        | Some(shift, next, own) when remaining > 0 && size own < (1.0 - 1e-10) * size current ->
            descend (remaining - 1) (max 1e-12 (0.2 * shift)) (next, own)
        | _ -> x, size current, normal.Inverse()
    descend 300 1e-3 (start, residuals start)
