namespace Ks.Testing

open System
open System.Numerics
open FsCheck
open FsCheck.FSharp
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Testing.Sampling

/// What every method must satisfy. A law takes one value last, and `forAll` runs it over a generator. Where it would only
/// compare zero with zero it discards the case, and if it discards all, FsCheck reports that the arguments are exhausted.
[<RequireQualifiedAccess>]
module Law =
    /// A law, or any function that FsCheck can test, over generated cases. A simpler case that throws counts as a failure
    /// only if the original one threw the same, numbers aside.
    let forAll (generator: Arbitrary<Case<'T>>) (law: 'T -> 'Testable) : Property =
        Prop.forAll generator (fun case ->
            try
                Prop.ofTestable (law case.Value)
            with error when not (case.IsSameFailure error) ->
                Prop.ofTestable true)

    let private isSlope (quantity: string) (tolerance: float) (claimed: float) (slope: float option) : Property =
        requirePositive (nameof tolerance) tolerance
        match slope with
        | Some expected -> Comparison.judge [ Comparison.ofReal quantity tolerance expected claimed ]
        | None -> Comparison.failure "The SCF did not converge."

    /// The forces are minus the energy's slope, within `tolerance` in hartree/bohr. All atoms move at once, by about `step`
    /// and twice that, which costs five evaluations. Where an SCF has removed the mean force, their centre stays in place.
    let forcesAreSlope
        (step: float<bohr>)
        (tolerance: float)
        (provider: ForceProvider)
        (structure: Structure)
        : Property =
        requirePositive (nameof step) (float step)
        let centre = ForceProvider.evaluate structure provider
        let forces, noise = centre.Forces, Displacement.noise structure structure.Labels.Length
        let isCentred = centre.Scf.IsSome && forces.ColumnSums().L2Norm() < 1e-10
        let direction = Displacement.leaning forces noise |> (if isCentred then Displacement.withoutMean else id)
        Displacement.trySlope (float step) centre (fun t -> Displacement.moved structure (t * direction))
        |> isSlope "-F·d against the energy's slope along d" tolerance -(Displacement.inner forces direction)

    /// The stress times the volume is the energy's slope under a strain of about `step`, within `tolerance` in hartree. In
    /// plane waves the two differ by the Pulay stress.
    let stressIsSlope (step: float) (tolerance: float) (provider: ForceProvider) (crystal: Structure) : Property =
        requirePositive (nameof step) step
        if crystal.Cell.IsNone then
            invalidArg (nameof crystal) "A molecule has no stress. Give a structure with a cell."
        let centre = ForceProvider.evaluate crystal provider
        let virial = float crystal.Cell.Value.Volume * centre.Stress
        let strain = Displacement.leaning virial (Displacement.noise crystal 3)
        Displacement.trySlope step centre (fun t -> Displacement.strained crystal (t * strain))
        |> isSlope "V σ·ε against the energy's slope along ε" tolerance (Displacement.inner virial strain)

    /// The operator is linear and xᴴ(Ay) = (Ax)ᴴy, within `tolerance` times the norm of Ax, for random unit vectors.
    let isHermitian (tolerance: float) (operator: LinearOperator) : Property =
        requirePositive (nameof tolerance) tolerance
        let random, factor = Random operator.Size, Complex(0.6, -0.8)
        let draw () =
            CreateVector
                .Dense(operator.Size, fun _ -> Complex(between random -1.0 1.0, between random -1.0 1.0))
                .Normalize
                2.0
        let x, y = draw (), draw ()
        let ax, ay, combined = operator.Apply x, operator.Apply y, operator.Apply(x + factor * y)
        let allowed = tolerance * max (ax.L2Norm()) (ay.L2Norm())
        Comparison.judge
            [
                Comparison.ofComplex
                    "(Ax)ᴴy against xᴴ(Ay)"
                    allowed
                    (x.ConjugateDotProduct ay)
                    (ax.ConjugateDotProduct y)
                for i in 0 .. operator.Size - 1 do
                    Comparison.ofComplex
                        $"Row {i} of A(x + cy) against Ax + cAy"
                        allowed
                        (ax[i] + factor * ay[i])
                        combined[i]
            ]

    let private eigenvalues (matrix: Matrix<Complex>) : float list =
        List.sort
            [
                for value in CreateMatrix.DenseOfMatrix(matrix).Evd(Symmetricity.Hermitian).EigenValues -> value.Real
            ]

    /// The solver gives the density matrix, the energy density matrix, the electrons and the energies of diagonalization, as
    /// far as an error of `accuracy` in each occupation allows. With s = max(5, ‖S⁻¹‖), that is 2s times `accuracy` for an
    /// entry of Γ and N times for the electrons, and energies may err by s‖H‖ or 20 k_B T times as much.
    let densitySolverAgrees (accuracy: float) (solver: DensitySolver) (system: ElectronSystem) : Property =
        requirePositive (nameof accuracy) accuracy
        let exact, found =
            DensityMatrix.solve Diagonalization.solver system.Problem, DensityMatrix.solve solver system.Problem
        let inverse = max 5.0 (1.0 / List.head (eigenvalues (system.Overlap.ToMatrix())))
        let energy = max (inverse * system.Hamiltonian.ToMatrix().InfinityNorm()) (20.0 * float system.Temperature)
        let perEntry, inTotal = 2.0 * inverse * accuracy, system.Electrons * accuracy
        let entries (name: string) (tolerance: float) (expected: SparseMatrix) (actual: SparseMatrix) =
            [
                for i, j, value in expected.Entries ->
                    Comparison.ofComplex $"{name}[{i}, {j}]" tolerance value actual[i, j]
            ]
        Comparison.judge
            [
                Comparison.ofReal "Electrons" inTotal system.Electrons found.Electrons
                yield! entries "Density" perEntry exact.Density found.Density
                yield! entries "EnergyDensity" (energy * perEntry) exact.EnergyDensity found.EnergyDensity
                Comparison.ofReal "BandEnergy" (energy * inTotal) (float exact.BandEnergy) (float found.BandEnergy)
                Comparison.ofReal "FreeEnergy" (energy * inTotal) (float exact.FreeEnergy) (float found.FreeEnergy)
            ]

    /// The solver finds the lowest `count` levels of diagonalization, or all if there are fewer, and orthonormal eigenvectors,
    /// within `tolerance`. It is asked for residuals of a tenth of that, since a residual cannot tell close levels apart.
    let eigensolverAgrees (tolerance: float) (count: int) (solver: Eigensolver) (operator: LinearOperator) : Property =
        let wanted = min count operator.Size
        let levels, vectors, isConverged =
            Eigensolver.run solver (Eigenproblem.create wanted (0.1 * tolerance) operator)
        let exact = eigenvalues (operator.ToMatrix())
        let overlaps = vectors.ConjugateTransposeThisAndMultiply vectors
        let residual (n: int) = operator.Apply(vectors.Column n) - Complex(levels[n], 0.0) * vectors.Column n
        let verdict =
            Comparison.judge
                [
                    for n in 0 .. wanted - 1 do
                        Comparison.ofReal $"Level {n}" tolerance exact[n] levels[n]
                        Comparison.ofReal $"The residual of pair {n}" tolerance 0.0 ((residual n).L2Norm())
                        for m in 0..n do
                            let delta = if m = n then Complex.One else Complex.Zero
                            Comparison.ofComplex $"The overlap of vectors {m} and {n}" tolerance delta overlaps[m, n]
                ]
        verdict .&. Prop.label "The solver did not converge." isConverged

    /// The poles give the Fermi function within `accuracy`: at the levels, and on either side of μ from the spectrum's
    /// `Gap` to its `Reach`.
    let polesGiveFermiFunction (accuracy: float) (poles: PoleSet) (spectrum: Spectrum) : Property =
        requirePositive (nameof accuracy) accuracy
        let gap, reach, temperature = float spectrum.Gap, float spectrum.Reach, float spectrum.Temperature
        let at (x: float) =
            let expected = if x = 0.0 then 0.5 else 1.0 / (1.0 + exp (x / temperature))
            Comparison.ofReal $"f at %.6g{x} Ha from μ" accuracy expected (poles.Occupation x)
        Comparison.judge
            [
                for level in spectrum.Levels -> at (level - float spectrum.FermiLevel)
                // Evenly over seven decades.
                for i in 0..210 do
                    for side in [ -1.0; 1.0 ] -> at (side * (gap + (reach - gap) * 10.0 ** (-float i / 30.0)))
            ]
