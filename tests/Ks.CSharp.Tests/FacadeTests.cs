using System.Reflection;
using Ks.CSharp;
using Xunit;

namespace FacadeTests;

public sealed class FacadeTests
{
    private static readonly Structure Silicon =
        Structure.Crystal(Cell.FaceCentred(5.431 * Units.Angstrom), new Atom("Si", 0, 0, 0), new Atom("Si", 0.25, 0.25, 0.25));

    private static readonly CalculationOptions Coarse = new() { Cutoff = 10 * Units.Rydberg, KMesh = (2, 2, 2) };

    [Fact]
    public void TheFactoredRepulsionTensorGivesTheHartreeEnergy()
    {
        var helium = Structure.Molecule(new Atom("He", 0, 0, 0), new Atom("He", 0, 0, 2));
        var options = new CalculationOptions { Task = "hypercontraction", Cutoff = 4, Temperature = 0 };
        var result = Calculation.Create(helium, options).Run();
        var tensor = Assert.IsType<Hypercontraction>(result.Hypercontraction);
        Assert.Equal(result.EnergyParts["hartree"], 2 * (tensor[0, 0, 0, 0] + (2 * tensor[0, 0, 1, 1]) + tensor[1, 1, 1, 1]), 1e-5);
        Assert.Contains("hypercontraction.threshold", Assert.Throws<InvalidInputException>(() =>
            Calculation.Create(helium, options with { Keys = new Dictionary<string, string> { ["hypercontraction.threshold"] = "2" } })).Message);
    }

    [Fact]
    public void SiliconAgreesWithQuantumEspresso()
    {
        var options = new CalculationOptions { Functional = "lda", Cutoff = 30 * Units.Rydberg, KMesh = (4, 4, 4), Smearing = Smearing.None };
        var result = Calculation.Create(Silicon, options).Run();

        // pw.x 6.7 with the same GTH parameters.
        Assert.True(result.Converged);
        Assert.Equal(-7.92922778, result.Energy, 2e-7);
        Assert.Equal(7.0729e-5, result.Stress[0, 0], 5e-8);
        Assert.Equal(0.02234, result.BandGap!.Value, 1e-5);
        Assert.Equal(result.Energy, result.EnergyParts.Values.Sum(), 1e-12);
        Assert.Equal(8, result.KPoints.Column(3).DotProduct(result.Occupations[0].RowSums()), 1e-12);
    }

    [Fact]
    public void EveryOptionReachesTheCalculation()
    {
        var options = new CalculationOptions
        {
            Functional = "pbesol",
            PseudopotentialSet = "gth-lda",
            Pseudopotentials = new Dictionary<string, string> { ["Al"] = "gth-pbe" },
            Charge = 0.5,
            Smearing = Smearing.MethfesselPaxton,
            Temperature = 0.02,
            Spin = Spin.Collinear,
            Magnetization = 1.5,
            Moments = [1, 0.5],
            Cutoff = 4,
            DensityCutoff = 20,
            FftGrid = (20, 21, 22),
            KMesh = (2, 1, 3),
            KShift = (0.5, 0, 0),
            Bands = 9,
            Symmetry = false,
            Tolerance = 0.001,
            MaxSteps = 7,
            Damping = 0.3,
            Stress = true,
            Threads = 3,
        };
        var structure = Structure.Periodic(Cell.FromRows(new double[,] { { 7, 0, 0 }, { 0, 7, 0 }, { 1, 0, 7 } }), new Atom("Al", 0, 0, 0), new Atom("Si", 3, 3, 3));
        var description = Calculation.Create(structure, options).Description;
        string[] expected =
        [
            "xc = \"pbesol\"", "{ Al = \"gth-pbe-q3\", Si = \"gth-lda-q4\" }", "charge = 0.5", "\"methfessel-paxton\"",
            "temperature = \"0.02 Ha\"", "\"collinear\"", "magnetization = 1.5", "moments = [1, 0.5]", "cutoff = \"4 Ha\"",
            "densityCutoff = \"20 Ha\"", "fftGrid = [20, 21, 22]", "kpoints = [2, 1, 3]", "kshift = [0.5, 0, 0]", "bands = 9",
            "symmetry = false", "tolerance = \"0.001 Ha\"", "maxSteps = 7", "damping = 0.3", "stress = true", "threads = 3",
        ];
        Assert.All(expected, setting => Assert.Contains(setting, description));
        Assert.Contains("[[0.25, 0, 0, 1]]", Calculation.Create(structure, Coarse with { KPoints = [(0.25, 0, 0, 2)] }).Description);
    }

    [Fact]
    public async Task ProgressReportsEachStepAndATokenCancels()
    {
        var calculation = Calculation.Create(Silicon, Coarse);
        var steps = new List<int>();
        var result = await calculation.RunAsync(new Reporter(step => steps.Add(step.Step)));
        Assert.Equal(Enumerable.Range(1, result.History.Count), steps);

        using var source = new CancellationTokenSource();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => calculation.RunAsync(new Reporter(_ => source.Cancel()), source.Token));
    }

    [Fact]
    public void BadInputNamesTheOption()
    {
        var error = Assert.Throws<InvalidInputException>(() => Calculation.Create(Silicon, Coarse with { Bands = 2 }));
        Assert.Equal(("Bands", "Use at least 5."), (error.File, error.Remedy));
        Assert.Contains("overlap", Assert.Throws<InvalidInputException>(() => Structure.Molecule(new Atom("H", 0, 0, 0), new Atom("H", 0, 0, 0.1))).Cause);
    }

    [Fact]
    public void AStructureIsReadBack()
    {
        var read = Structure.Read(Path.Combine("examples", "silicon.toml"));
        Assert.Equal(Silicon.Cell!.Volume, read.Cell!.Volume, 1e-10);
        Assert.Equal(Silicon.Atoms[1].Z, read.Atoms[1].Z, 1e-12);
    }

    [Fact]
    public void NoFSharpTypeShows()
    {
        static IEnumerable<Type> Parts(Type type) => type.GetGenericArguments().SelectMany(Parts).Append(type);
        var shown = typeof(Calculation).Assembly.GetExportedTypes()
            .SelectMany(type => type.GetMethods(BindingFlags.Public | BindingFlags.Instance | BindingFlags.Static))
            .SelectMany(method => method.GetParameters().Select(parameter => parameter.ParameterType).Append(method.ReturnType))
            .SelectMany(Parts)
            .Select(type => type.Assembly.GetName().Name!)
            .Where(name => !name.StartsWith("System", StringComparison.Ordinal))
            .Distinct()
            .Order();
        Assert.Equal(["Ks.CSharp", "MathNet.Numerics", "Plotly.NET"], shown);
    }

    private sealed class Reporter(Action<ScfProgress> report) : IProgress<ScfProgress>
    {
        public void Report(ScfProgress value) => report(value);
    }
}
