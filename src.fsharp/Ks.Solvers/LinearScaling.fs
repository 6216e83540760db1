namespace Ks

open Ks.Solvers

/// Density solvers whose cost grows in proportion to the system, because the density matrix decays with distance: in an insulator,
/// and in a hot metal.
[<RequireQualifiedAccess>]
module LinearScaling =
    /// An accuracy of 1e-6 for products of matrices and for poles, and otherwise 1e-3 for regions and random vectors.
    let defaults: LinearScalingOptions =
        {
            Aim = None
            Truncation = None
            Extent = None
            SampleCount = None
            SampleSeed = 1
            Approximation = None
            IsPreconditioned = true
            Differentiates = false
            HeldLevel = None
            Surroundings = None
            Correction = None
        }

    /// The largest error of an occupation, apart from that of a given threshold or extent, or of sampling.
    let withAccuracy (accuracy: float) (options: LinearScalingOptions) : LinearScalingOptions =
        { options with Aim = Some(Poles.checkAccuracy accuracy) }

    /// Drops the 8×8 tiles of a product whose norm is below this. By default it follows from the accuracy.
    let withThreshold (threshold: float) (options: LinearScalingOptions) : LinearScalingOptions =
        if not (threshold >= 1e-16 && threshold <= 0.1) then
            Input.reject Keys.Solver.threshold $"The threshold is {threshold}." "Give a value from 1e-16 to 0.1."
        { options with Truncation = Some threshold }

    /// The radius of a region, or the least distance within a colour. It needs a basis that tells its atoms: tight binding.
    let withRadius (radius: float<bohr>) (options: LinearScalingOptions) : LinearScalingOptions =
        Input.requirePositive Keys.Solver.radius "radius" (float radius)
        { options with Extent = Some(Extent.Radius(float radius)) }

    /// The same in steps between coupled sites, for any basis.
    let withHops (hops: int) (options: LinearScalingOptions) : LinearScalingOptions =
        Input.requirePositive Keys.Solver.hops "number of hops" (float hops)
        { options with Extent = Some(Extent.Hops hops) }

    /// The number of random samples. One has twelve vectors, or as many for each colour.
    let withSamples (count: int) (options: LinearScalingOptions) : LinearScalingOptions =
        if count < 1 || count > 1000000 then
            Input.reject Keys.Solver.samples $"There are to be {count} samples." "Give 1 to 1000000."
        { options with SampleCount = Some count }

    /// The seed of the random signs.
    let withSeed (seed: int) (options: LinearScalingOptions) : LinearScalingOptions = { options with SampleSeed = seed }

    /// Applies the Fermi function to vectors as a Chebyshev series. By default, regions for which it is cheaper are diagonalized.
    let withPolynomial (options: LinearScalingOptions) : LinearScalingOptions =
        { options with Approximation = Some Approximation.Polynomial }

    /// Applies it as a sum of poles, each an iterative solve.
    let withRational (options: LinearScalingOptions) : LinearScalingOptions =
        { options with Approximation = Some Approximation.Rational }

    /// Whether iterative solves use a sparse approximate inverse of the overlap. By default they do.
    let withPreconditioner (isUsed: bool) (options: LinearScalingOptions) : LinearScalingOptions =
        { options with IsPreconditioned = isUsed }

    /// Whether the matrices are the derivatives of the estimated free energy, so that the forces are too. By default they are not.
    let withDerivatives (isUsed: bool) (options: LinearScalingOptions) : LinearScalingOptions =
        { options with Differentiates = isUsed }

    /// Holds μ fixed in the solvers that use regions or random vectors. The electrons are then a result.
    let withFermiLevel (level: float<hartree>) (options: LinearScalingOptions) : LinearScalingOptions =
        Input.requireFinite Keys.Solver.fermiLevel "Fermi level" [ float level ]
        { options with HeldLevel = Some(float level) }

    /// Has `local` minimize the residual of each column on its region and on the sites next to it.
    let withLeastSquares (options: LinearScalingOptions) : LinearScalingOptions =
        { options with Surroundings = Some Surroundings.LeastSquares }

    /// Has `local` couple each region to this many shells of further sites, through a few random vectors for each.
    let withCoarseGraining (shells: int) (options: LinearScalingOptions) : LinearScalingOptions =
        Input.requirePositive Keys.Solver.shells "number of shells" (float shells)
        { options with Surroundings = Some(Surroundings.CoarseGrained shells) }

    /// Has `local` correct its sparse Green's functions to first order in the localization self-energy.
    let withPerturbativeSelfEnergy (options: LinearScalingOptions) : LinearScalingOptions =
        { options with Correction = Some Correction.Perturbative }

    /// Repeats that correction until it vanishes within the regions.
    let withOptimizedSelfEnergy (options: LinearScalingOptions) : LinearScalingOptions =
        { options with Correction = Some Correction.Optimized }

    let internal watchedPurification (spend: float -> unit) (options: LinearScalingOptions) : DensitySolver =
        Gapped.solver "purification" (fun _ -> Purification.traceCorrecting) spend options

    /// Trace-correcting purification: the fastest of the five solvers that need a gap.
    let purification (options: LinearScalingOptions) : DensitySolver = watchedPurification ignore options

    /// McWeeny's purification, with bisection for μ. It needs a gap.
    let mcWeeny (options: LinearScalingOptions) : DensitySolver =
        Gapped.solver "mcweeny" (fun _ -> Purification.mcWeeny 0.0 >> Option.map fst) ignore options

    /// Minimization over the density matrix. It needs a gap.
    let densityMinimization (options: LinearScalingOptions) : DensitySolver =
        Gapped.solver "density-minimization" Minimization.densityMatrix ignore options

    /// Minimization over localized orbitals. It needs a gap.
    let orbitalMinimization (options: LinearScalingOptions) : DensitySolver =
        Gapped.solver "orbital-minimization" Minimization.orbitals ignore options

    /// Chebyshev filtering of localized orbitals. It needs a gap.
    let subspaceIteration (options: LinearScalingOptions) : DensitySolver =
        Gapped.solver "subspace-iteration" (fun _ -> Minimization.subspaceIteration) ignore options

    /// The Fermi function as a Chebyshev series of matrices. It needs a gap or a temperature.
    let fermiOperator (options: LinearScalingOptions) : DensitySolver = FermiOperator.solver options

    /// The Fermi function as multipoles, with Newton-Schulz inverses. Its products grow as the logarithm of 1/T.
    let multipole (options: LinearScalingOptions) : DensitySolver = Multipole.solver ignore None options

    /// The same with simple poles on circles, by selected inversion. It takes μ and the entropy from PEXSI, and is for comparison.
    let multipolePoles (options: LinearScalingOptions) : DensitySolver = Multipole.simplePoles options

    /// Diagonalizes overlapping domains, which share one μ.
    let divideAndConquer (options: LinearScalingOptions) : DensitySolver =
        Estimator.solver Estimator.Kind.Domains options

    /// The columns of each site from H and S in the region around it.
    let local (options: LinearScalingOptions) : DensitySolver = Estimator.solver Estimator.Kind.Local options

    /// An estimate from vectors of random signs, with a standard error.
    let random (options: LinearScalingOptions) : DensitySolver = Estimator.solver Estimator.Kind.Random options

    /// The same with each vector on sites that are far apart, which removes most of the noise.
    let multicolour (options: LinearScalingOptions) : DensitySolver = Estimator.solver Estimator.Kind.Coloured options

    /// The local estimate, with its error sampled by random vectors.
    let hybrid (options: LinearScalingOptions) : DensitySolver = Estimator.solver Estimator.Kind.Hybrid options
