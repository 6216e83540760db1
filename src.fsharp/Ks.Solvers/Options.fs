namespace Ks

/// How far a site's region, or the exclusion around a colour, extends.
[<RequireQualifiedAccess>]
type internal Extent =
    | Hops of int
    | Radius of float

/// How the estimators apply a function of H and S to vectors.
[<RequireQualifiedAccess>]
type internal Approximation =
    | Polynomial
    | Rational
    | Dense

/// What stands in for the sites around a region.
[<RequireQualifiedAccess>]
type internal Surroundings =
    | LeastSquares
    | CoarseGrained of shells: int

/// How the columns of all regions correct each other.
[<RequireQualifiedAccess>]
type internal Correction =
    | Perturbative
    | Optimized

/// The settings of the linear-scaling and randomized solvers. Start from `LinearScaling.defaults`.
type LinearScalingOptions =
    internal
        {
            Aim: float option
            Truncation: float option
            Extent: Extent option
            SampleCount: int option
            SampleSeed: int
            Approximation: Approximation option
            IsPreconditioned: bool
            Differentiates: bool
            HeldLevel: float option
            Surroundings: Surroundings option
            Correction: Correction option
        }
