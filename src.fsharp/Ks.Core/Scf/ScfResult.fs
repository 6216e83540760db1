namespace Ks

open MathNet.Numerics.LinearAlgebra

/// What a run that did not converge, or that needs a second look, has to say.
module internal Diagnosis =
    let private whyNotConverged (step: ScfStep) : string =
        let errors, problem = step.Trail |> List.map _.Residual, step.Basis.Problem
        let recent = List.truncate 6 errors
        let moments = step.Trail |> List.truncate 6 |> List.map _.Moment
        let gap = Occupations.bandEdges step.Evaluation.Bands |> Option.map (fun (top, bottom) -> bottom - top)
        if errors.Head < 1e-22 * (1.0 + problem.Electrons) then
            "The error is at the limit of double precision; raise scf.tolerance."
        elif errors.Length < 6 || errors.Head < 0.1 * List.last recent then
            "It ran out of steps before it could settle; raise scf.maxSteps."
        elif problem.Filling.Kind.IsStep && gap |> Option.forall (fun size -> size < 0.01) then
            "The error has stalled at zero temperature, as it does in a metal or an open shell; set model.temperature."
        elif List.max moments - List.min moments > 0.05 then
            "The magnetic moment is still moving; give model.moments nearer to the solution, or fix model.magnetization."
        else
            "The error has stalled, as it does when charge sloshes or levels cross; lower scf.damping, raise model.temperature or add k-points."

    /// An atom or a molecule has whole occupations in its ground state.
    let private openShell (step: ScfStep) : string list =
        let problem = step.Basis.Problem
        [
            if
                OpenShell.isShared problem step.Evaluation.Bands
                && problem.Valences.Length > 0
                && problem.Filling.Width < OpenShell.WidestSmearing
                && Structure.isIsolated problem.Structure
            then
                "The highest level is partly filled, so this is probably not the ground state; "
                + if problem.Spins = 1 then
                      "set model.spin to \"collinear\"."
                  else
                      "set model.temperature to \"0 K\", and model.magnetization to the number of unpaired electrons."
        ]

    /// The energy of a point charge in a cubic cell of this volume (Makov and Payne, Phys. Rev. B 51, 4014) gives the size of the error.
    let private netCharge (basis: Discretization) : string list =
        let problem = basis.Problem
        let charge, isKind =
            Array.sum problem.Valences - problem.Electrons,
            fun (kind: string) ->
                basis.Choices
                |> List.exists (fun setting -> setting.Key = "basis.kind" && setting.Value = Value.Text kind)
        let hasImages = not (isKind "tightbinding" || (isKind "gaussian" && problem.Structure.Periodic.IsNone))
        [
            if problem.Valences.Length > 0 && problem.Electrons > 0.0 && abs charge > 1e-6 && hasImages then
                let error =
                    1.4186 * charge * charge / System.Math.Cbrt(float basis.Box.Volume) / float Units.electronVolt
                $"The cell has a charge of %.4g{charge}, whose images lower the energy by about %.2g{error} eV over the dielectric constant; that is not corrected."
        ]

    let warnings (step: ScfStep) : string list =
        let problem, bands = step.Basis.Problem, step.Evaluation.Bands
        [
            if not step.MetTolerance then
                $"The SCF did not converge in {step.Trail.Length} steps; its error is {Value.scientific step.Progress.Residual} Ha. {whyNotConverged step}"
            if not problem.Filling.Kind.IsStep && Occupations.topFraction bands > 1e-3 then
                $"The highest band is up to %.1f{100.0 * Occupations.topFraction bands}%% full, so states are missing; raise basis.bands."
            match Occupations.bandEdges bands with
            | Some(top, bottom) when problem.Filling.Kind.IsStep && bottom < top - 1e-6 ->
                "Empty states lie below occupied ones, so this is no insulator; set model.temperature."
            | _ -> ()
            yield! openShell step
            yield! netCharge step.Basis
            yield! step.Evaluation.Observables.Warnings
            yield! problem.Warnings.Value
        ]

/// The outcome of an SCF run, converged or not. Matrices and arrays are new copies, in Hartree atomic units.
[<NoComparison; ReferenceEquality>]
type ScfResult =
    internal
        {
            Last: ScfStep
        }

    member private this.Observables: Observables = this.Last.Evaluation.Observables

    /// Whether the SCF met its tolerance. If not, `Warnings` says why it may not have.
    member this.Converged: bool = this.Last.MetTolerance

    /// Every step, first to last.
    member this.History: ScfProgress list = List.rev this.Last.Trail

    /// The free energy E - TS per cell.
    member this.Energy: float<hartree> = List.sumBy snd this.Observables.Energies.Value * 1.0<hartree>

    /// The parts of the free energy, by name.
    member this.EnergyParts: (string * float<hartree>) list =
        [ for name, energy in this.Observables.Energies.Value -> name, energy * 1.0<hartree> ]

    /// The force on each atom, one row each, in hartree/bohr. Their mean is removed.
    member this.Forces: Matrix<float> =
        let forces = this.Observables.Forces.Value
        Matrix<float>.Build.Dense(forces.Length, 3, fun i j -> forces[i][j])

    /// (1/V) ∂E/∂ε in hartree/bohr³, computed on first use. The pressure is minus a third of its trace.
    member this.Stress: Matrix<float> =
        let stress = this.Observables.Stress.Value
        Matrix<float>.Build.Dense(3, 3, fun i j -> stress[i][j])

    /// Up minus down electrons per cell.
    member this.Magnetization: float = this.Last.Evaluation.Magnetization

    /// The Fermi level; at zero temperature the highest occupied level. With a fixed moment, the higher of the two spins'.
    member this.FermiLevel: float<hartree> =
        let levels = this.Last.Evaluation.Bands.FermiLevels
        match this.Last.Basis.Problem.Population with
        | Population.PerSpin(_, 0.0) -> levels[0] * 1.0<hartree>
        | Population.PerSpin(0.0, _) -> levels[1] * 1.0<hartree>
        | _ -> Array.max levels * 1.0<hartree>

    /// The operations that the electrons were made to obey.
    member internal this.Symmetry: SpaceGroup =
        let atoms = this.Last.Basis.Problem.Valences.Length
        if this.Observables.Symmetry.Operations[0].Images.Length = atoms then
            this.Observables.Symmetry
        else
            Symmetry.trivial atoms

    /// The gap over the k-points of the run: zero for a metal, and None when no empty band was computed.
    member this.BandGap: float<hartree> option =
        Occupations.bandEdges this.Last.Evaluation.Bands
        |> Option.map (fun (top, bottom) -> max 0.0 (bottom - top) * 1.0<hartree>)

    /// The irreducible k-points, one row each: three reduced coordinates and the weight.
    member this.KPoints: Matrix<float> =
        let points = this.Last.Basis.KPoints
        Matrix<float>
            .Build.Dense(points.Length, 4, fun k j -> if j < 3 then points[k].Coordinates[j] else points[k].Weight)

    /// For each spin, the band energies with one row per k-point. PEXSI finds none, and leaves the list empty.
    member this.Eigenvalues: Matrix<float> list =
        [ for spin in this.Last.Evaluation.Bands.Energies -> Matrix<float>.Build.DenseOfRowArrays spin ]

    /// For each spin, the electrons in each band (up to 2 without spin) with one row per k-point.
    member this.Occupations: Matrix<float> list =
        let perState = 2.0 / float this.Last.Basis.Problem.Spins
        [
            for spin in this.Last.Evaluation.Bands.Fractions -> perState * Matrix<float>.Build.DenseOfRowArrays spin
        ]

    /// The valence density in electrons/bohr³; entry [i, j, k] lies at reduced coordinates (i/n₁, j/n₂, k/n₃).
    member this.Density: float[,,] = ScfResult.AsArray this.Observables.Density.Value

    static member private AsArray(grid: int[] * float[]) : float[,,] =
        let shape, values = grid
        Array3D.init shape[0] shape[1] shape[2] (fun i j k -> values[i + shape[0] * (j + shape[1] * k)])

    member internal this.OrbitalGrid(spin: int, kpoint: int, band: int) : int[] * float[] =
        let all, basis = this.Last.Evaluation.Bands.Energies, this.Last.Basis
        if
            all.Length > 0
            && (Array.tryItem spin all |> Option.bind (Array.tryItem kpoint) |> Option.bind (Array.tryItem band)).IsNone
        then
            Input.reject
                "basis.bands"
                $"There is no such orbital among {basis.Problem.Spins} spin(s), {basis.KPoints.Length} k-point(s) and {all[0].[0].Length} bands."
                "Choose one of those, or raise basis.bands."
        this.Observables.Orbital(spin, kpoint, band)

    /// An orbital on a grid like that of `Density`, in bohr^(-3/2). At Γ it is real and has its sign; elsewhere this is its
    /// modulus. Spin, k-point and band count from 0.
    member this.Orbital(spin: int, kpoint: int, band: int) : float[,,] =
        ScfResult.AsArray(this.OrbitalGrid(spin, kpoint, band))

    /// The sparse Hamiltonian of each spin and k-point. Plane waves have none.
    member this.Hamiltonians: SparseMatrix list = this.Observables.Hamiltonians

    /// The overlap that goes with each of those. It is the identity where the basis is orthonormal, as for an isolated molecule.
    member this.Overlaps: SparseMatrix list = this.Observables.Overlaps

    /// Mulliken's charge of each atom, in a basis of atomic orbitals.
    member this.Charges: float list option = this.Observables.Charges.Value |> Option.map List.ofArray

    /// The dipole moment about the origin in e·bohr, for an isolated molecule in Gaussians.
    member this.Dipole: Vector<float> option =
        this.Observables.Dipole.Value |> Option.map (Vec3.toArray >> CreateVector.Dense)

    /// For the adaptive local basis, a rough estimate of how far the energy is from that of plane waves.
    member this.BasisError: float<hartree> option = this.Finding "basisError"

    /// For approximate exchange, an estimate of how far the energy is from that of exact exchange.
    member this.ExchangeError: float<hartree> option = this.Finding "exchangeError"

    member private this.Finding(name: string) : float<hartree> option =
        this.Observables.Findings
        |> List.tryPick (function
            | key, Value.Number energy when key = name -> Some(energy * 1.0<hartree>)
            | _ -> None)

    /// The structure that was computed.
    member this.Structure: Structure = this.Last.Basis.Problem.Structure

    /// The settings that were used, as the lines of a job file. A comment marks those that Ks picked.
    member this.Settings: string list = List.map Setting.show (this.Last.Basis.Choices @ this.Last.Options)

    /// Why the run may not have converged, and anything else that needs a second look.
    member this.Warnings: string list = Diagnosis.warnings this.Last

    override this.ToString() : string =
        let outcome = if this.Converged then "converged" else "not converged"
        $"%.8f{this.Energy} Ha, {outcome} after {this.Last.Trail.Length} steps"
