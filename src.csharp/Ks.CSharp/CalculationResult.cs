using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>The outcome of a calculation, in Hartree atomic units. Matrices and arrays are new copies.</summary>
public sealed class CalculationResult
{
    private readonly JobResult core;

    internal CalculationResult(JobResult core) => this.core = core;

    /// <summary>Whether the SCF met its tolerance. If not, <see cref="Warnings"/> says why it may not have.</summary>
    public bool Converged => core.Converged;

    /// <summary>Why the run may not have converged, and anything else that needs a second look.</summary>
    public IReadOnlyList<string> Warnings => [.. core.Warnings];

    /// <summary>Why files that the job's keys ask for were not written. The warnings repeat these.</summary>
    public IReadOnlyList<string> OutputErrors => [.. core.OutputErrors];

    /// <summary>Every SCF step, first to last.</summary>
    public IReadOnlyList<ScfProgress> History => [.. core.Scf.History.Select(step => new ScfProgress(step))];

    /// <summary>The free energy E - TS per cell.</summary>
    public double Energy => core.Scf.Energy;

    /// <summary>The parts of the free energy, by name.</summary>
    public IReadOnlyDictionary<string, double> EnergyParts => core.Scf.EnergyParts.ToDictionary(part => part.Item1, part => part.Item2);

    /// <summary>The force on each atom, one row each.</summary>
    public Matrix<double> Forces => core.Scf.Forces;

    /// <summary>(1/V) ∂E/∂ε, computed on first use. The pressure is minus a third of its trace.</summary>
    public Matrix<double> Stress => InvalidInputException.Translate(() => core.Scf.Stress);

    /// <summary>Up minus down electrons per cell.</summary>
    public double Magnetization => core.Scf.Magnetization;

    /// <summary>The Fermi level; at zero temperature the highest occupied level.</summary>
    public double FermiLevel => core.Scf.FermiLevel;

    /// <summary>The gap over the k-points of the run: zero for a metal, and null when no empty band was computed.</summary>
    public double? BandGap => core.Scf.BandGap?.Value;

    /// <summary>The irreducible k-points, one row each: three reduced coordinates and the weight.</summary>
    public Matrix<double> KPoints => core.Scf.KPoints;

    /// <summary>For each spin, the band energies with one row per k-point.</summary>
    public IReadOnlyList<Matrix<double>> Eigenvalues => [.. core.Scf.Eigenvalues];

    /// <summary>For each spin, the electrons in each band with one row per k-point.</summary>
    public IReadOnlyList<Matrix<double>> Occupations => [.. core.Scf.Occupations];

    /// <summary>The valence density; entry [i, j, k] lies at reduced coordinates (i/n₁, j/n₂, k/n₃).</summary>
    public double[,,] Density => InvalidInputException.Translate(() => core.Scf.Density);

    /// <summary>Mulliken's charge of each atom, in a basis of atomic orbitals.</summary>
    public IReadOnlyList<double>? Charges => core.Scf.Charges is { } charges ? [.. charges.Value] : null;

    /// <summary>The dipole moment about the origin, for an isolated molecule.</summary>
    public Vector<double>? Dipole => core.Scf.Dipole?.Value;

    /// <summary>For a slab, how much lower an electron's potential energy is in the vacuum beyond it than in that before it.</summary>
    public double? PotentialStep => core.Scf.PotentialStep?.Value;

    /// <summary>The occupation matrices of the shells that have a Hubbard U.</summary>
    public IReadOnlyList<HubbardShell> Hubbard => [.. core.Scf.Hubbard.Select(shell => new HubbardShell(shell))];

    /// <summary>For approximate exchange, an estimate of how far the energy is from that of exact exchange.</summary>
    public double? ExchangeError => core.Scf.ExchangeError?.Value;

    /// <summary>For the dg basis, a rough estimate of how far the energy is from that of plane waves.</summary>
    public double? BasisError => core.Scf.BasisError?.Value;

    /// <summary>For each of <see cref="CalculationOptions.PulayAtoms"/>: the central difference of the energy, minus the force.</summary>
    public IReadOnlyList<Vector<double>> PulayForces => [.. core.Pulay.Select(pair => pair.Item2)];

    /// <summary>The sparse Hamiltonian of each spin and k-point. Plane waves have none.</summary>
    public IReadOnlyList<SparseMatrix> Hamiltonians => [.. core.Scf.Hamiltonians.Select(matrix => new SparseMatrix(() => matrix))];

    /// <summary>The overlap that goes with each of those.</summary>
    public IReadOnlyList<SparseMatrix> Overlaps => [.. core.Scf.Overlaps.Select(matrix => new SparseMatrix(() => matrix))];

    /// <summary>The final structure with the job's charge, starting moments and fixed atoms, to write a file that starts it again.</summary>
    public Structure RestartStructure => new(() => core.RestartStructure);

    /// <summary>The structure that was computed.</summary>
    public Structure Structure => new(() => core.Scf.Structure);

    /// <summary>The settings that were used, as the lines of a job file. A comment marks those that Ks picked.</summary>
    public IReadOnlyList<string> Settings => [.. core.Scf.Settings];

    /// <summary>The band structure, for the task bands.</summary>
    public BandStructure? Bands => core.Bands is { } bands ? new(bands.Value) : null;

    /// <summary>The density of states, for the task bands.</summary>
    public DensityOfStates? DensityOfStates => core.DensityOfStates is { } states ? new(states.Value) : null;

    /// <summary>The fit, for the task eos.</summary>
    public EquationOfState? EquationOfState => core.EquationOfState is { } state ? new(state.Value) : null;

    /// <summary>The localized orbitals, for the task wannier.</summary>
    public WannierFunctions? Wannier => core.Wannier is { } found ? new(found.Value, core.Outcome.Seconds.Last().Item2) : null;

    /// <summary>The repulsion tensor, for the task hypercontraction.</summary>
    public Hypercontraction? Hypercontraction => core.Hypercontraction is { } tensor ? new(tensor.Value) : null;

    internal ScfResult Ground => core.Scf;

    /// <summary>The vibrations, for the task phonons.</summary>
    public PhononResult? Phonons => core.Phonons is { } found ? new(found.Value) : null;

    /// <summary>The last step of the task relax.</summary>
    public RelaxationStep? Relaxation => core.Relaxation is { } last ? new(last.Value) : null;

    /// <summary>The last step of the tasks md and pimd.</summary>
    public DynamicsStep? Dynamics => core.Dynamics is { } last ? new(last.Value) : null;

    /// <summary>The averages of the task pimd.</summary>
    public PathResult? Paths => core.Paths is { } found ? new(found.Value) : null;

    /// <summary>The end-to-end distribution of the task pimd, by whichever estimator.</summary>
    public IReadOnlyList<(double Distance, double Mean, double Error)> EndToEnd => PathResult.Curve(core.EndToEnd);

    /// <summary>The energies of the task rpa.</summary>
    public RpaResult? Rpa => core.Rpa is { } found ? new(found.Value) : null;

    /// <summary>The levels of the task gw.</summary>
    public GwResult? Gw => core.Gw is { } found ? new(found.Value) : null;

    /// <summary>An orbital on a grid: real at Γ, and elsewhere its modulus. All three indices count from 0.</summary>
    public double[,,] Orbital(int band, int kpoint = 0, int spin = 0) => InvalidInputException.Translate(() => core.Scf.Orbital(spin, kpoint, band));

    /// <summary>The valence density as the text of a Gaussian cube file.</summary>
    public string DensityToCube() => InvalidInputException.Translate(() => Cube.ofDensity(core.Scf));

    /// <summary><see cref="Orbital"/> as the text of a Gaussian cube file.</summary>
    public string OrbitalToCube(int band, int kpoint = 0, int spin = 0) => InvalidInputException.Translate(() => Cube.ofOrbital(spin, kpoint, band, core.Scf));

    /// <summary>The page that <c>ks run --report</c> writes. It works offline.</summary>
    public string ToHtml() => Report.html(core);

    /// <summary>The result as <c>ks run</c> prints it.</summary>
    public string Summary => core.Summary;

    /// <summary>The result as <c>ks run --json</c> writes it.</summary>
    public string ToJson() => core.ToJson();

    /// <inheritdoc/>
    public override string ToString() => Summary;
}
