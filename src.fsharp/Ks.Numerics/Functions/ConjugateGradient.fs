/// Preconditioned conjugate gradients (Hestenes and Stiefel, J. Res. Natl. Bur. Stand. 49, 409).
module internal Ks.Numerics.ConjugateGradient

/// Solves A x = b for a symmetric positive A, until the preconditioned residual norm has fallen by `reduction`.
let solve
    (reduction: float)
    (maxIterations: int)
    (apply: float[] -> float[])
    (precondition: float[] -> float[])
    (b: float[])
    : float[] =
    let first = precondition b
    let goal = reduction * reduction * Vectors.inner b first
    let rec iterate (remaining: int) (x: float[]) (residual: float[]) (direction: float[]) (size: float) =
        if remaining = 0 || size <= goal then
            x
        else
            let image = apply direction
            let step = size / Vectors.inner direction image
            let residual = Vectors.sum -step image 1.0 residual
            let damped = precondition residual
            let next = Vectors.inner residual damped
            iterate
                (remaining - 1)
                (Vectors.sum step direction 1.0 x)
                residual
                (Vectors.sum (next / size) direction 1.0 damped)
                next
    iterate maxIterations (Array.zeroCreate b.Length) b first (Vectors.inner b first)
