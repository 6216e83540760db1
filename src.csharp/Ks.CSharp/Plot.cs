using Plotly.NET;

namespace Ks.CSharp;

/// <summary>A chart for each kind of result. With <c>using Plotly.NET.CSharp;</c> it can be styled, shown and saved.</summary>
/// <remarks>A chart needs the run itself, and not a result that was read from JSON.</remarks>
public static class Plot
{
    /// <summary>The atoms, their bonds and the cell.</summary>
    public static GenericChart Structure(Structure structure) => Draw(structure.Core, Ks.Plot.structure);

    /// <summary>The error of each SCF step.</summary>
    public static GenericChart Convergence(CalculationResult result) => Draw(result.Live().Scf, Ks.Plot.convergence);

    /// <summary>The density, averaged along the cell vector with the fewest points.</summary>
    public static GenericChart Density(CalculationResult result) => Draw(result.Live().Scf, Ks.Plot.density);

    /// <summary>The bands, with the top of the valence bands or the Fermi level at zero.</summary>
    public static GenericChart Bands(BandStructure bands) => Draw(bands.Live(), Ks.Plot.bands);

    /// <summary>The density of states and its parts, with the Fermi level at zero.</summary>
    public static GenericChart DensityOfStates(DensityOfStates states) => Draw(states.Live(), Ks.Plot.densityOfStates);

    /// <summary>The energies and their fit.</summary>
    public static GenericChart EquationOfState(EquationOfState fit) => Draw(fit.Live(), Ks.Plot.equationOfState);

    /// <summary>The bands that Wannier functions interpolate along the usual path.</summary>
    public static GenericChart Wannier(WannierFunctions functions) => Draw(functions.Live(), Ks.Plot.wannier);

    /// <summary>The dispersion along the usual path if a mesh was computed, and the density of modes.</summary>
    public static IReadOnlyList<GenericChart> Phonons(PhononResult phonons) => [.. Draw(phonons.Live(), Ks.Plot.phonons)];

    /// <summary>A pseudopotential's logarithmic derivatives beside the all-electron ones, its orbitals and its local part.</summary>
    public static IReadOnlyList<GenericChart> Pseudopotential(OncvPotential potential) => [.. Draw(potential.Live(), Ks.Plot.pseudopotential)];

    /// <summary>The largest force of each step of a relaxation up to this one.</summary>
    public static GenericChart Relaxation(RelaxationStep last) => Draw(last.Live(), Ks.Plot.relaxation);

    /// <summary>The poles in the upper half plane, measured from the Fermi level.</summary>
    public static GenericChart Poles(PoleSet poles) => Draw(poles.Core, Ks.Plot.poles);

    /// <summary>Where a matrix has entries. A large one is drawn in blocks.</summary>
    public static GenericChart Sparsity(SparseMatrix matrix) => Draw(matrix.Core, Ks.Plot.sparsity);

    /// <summary>Every chart of a calculation: the structure, those of its task, and the convergence of its ground state.</summary>
    public static IReadOnlyList<GenericChart> All(CalculationResult result) => [.. Draw(result.Live(), Ks.Plot.ofJob)];

    private static TChart Draw<T, TChart>(T subject, Func<T, TChart> plot) => InvalidInputException.Translate(() => plot(subject));
}
