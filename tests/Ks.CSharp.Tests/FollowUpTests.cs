using Ks.CSharp;
using Plotly.NET.CSharp;
using Xunit;
using static FacadeTests.Systems;

namespace FacadeTests;

public sealed class FollowUpTests
{
    private static readonly Lazy<CalculationResult> Molecule = new(() => Calculation.Create(Hydrogen, Coarse).Run());

    [Fact]
    public void BandsAndStatesFollowFromAResult()
    {
        var bands = BandStructure.Compute(Ground, new() { Corners = [("G", 0, 0, 0), ("X", 0.5, 0, 0.5)], Points = 4, Bands = 6 });
        Assert.Equal(Ground.Eigenvalues[0][0, 3], bands.Energies[0][0, 3], 1e-5);
        Assert.Equal(6, bands.Energies[0].ColumnCount);

        var states = DensityOfStates.Compute(Ground, new() { KMesh = (3, 3, 3), Bands = 8 });
        var keys = new Dictionary<string, string> { ["bands.dosKpoints"] = "[3, 3, 3]", ["bands.count"] = "8", ["bands.points"] = "12" };
        var ofTask = Run(null, Coarse with { TaskKind = TaskKind.Bands, Keys = keys }).DensityOfStates!;
        Assert.Equal(0, (ofTask.Total[0] - states.Total[0]).L2Norm() / ofTask.Total[0].L2Norm(), 1e-8);
        Assert.Contains("\"scatter\"", Html(Plot.Bands(bands)) + Html(Plot.DensityOfStates(states)));
    }

    [Fact]
    public void EveryLocalizerPutsTheBondOfHydrogenAtItsMiddle()
    {
        IEnumerable<WannierOptions> all =
        [
            .. Enum.GetValues<LocalizerKind>().Select(kind => new WannierOptions { Localizer = kind }),
            .. Enum.GetValues<ChargesKind>().Select(kind => new WannierOptions { Localizer = LocalizerKind.PipekMezey, Charges = kind }),
            .. Enum.GetValues<OptimizerKind>().Select(kind => new WannierOptions { Localizer = LocalizerKind.Boys, Optimizer = kind }),
        ];
        Assert.All(all, options => Assert.Equal(0.75, WannierFunctions.Compute(Molecule.Value, options).Centres[0, 2], 1e-4));
    }

    [Fact]
    public void RpaAndGwFromAResultAreThoseOfTheirTasks()
    {
        CalculationResult Job(string task) =>
            Calculation.Create(Hydrogen, Coarse with { Task = task, Keys = new Dictionary<string, string> { [task + ".bands"] = "5" } }).Run();
        List<string> lines = [];
        Assert.Equal(Job("rpa").Rpa!.Energy, ManyBody.Rpa(Molecule.Value, new() { Bands = 5 }, new Immediately<string>(lines.Add)).Energy, 1e-7);
        Assert.Equal(Job("gw").Gw!.Gap!.Value, ManyBody.Gw(Molecule.Value, new() { Bands = 5 }).Gap!.Value, 1e-6);
        Assert.NotEmpty(lines);

        var screened = Enum.GetValues<ScreeningKind>().Select(kind => ManyBody.Cohsex(Molecule.Value, new() { Bands = 5, Screening = kind }).Levels[0].Energy).ToList();
        Assert.All(screened, level => Assert.Equal(screened[0], level, 1e-3));
    }

    [Fact]
    public void ChartsCanBeStyledAndSaved()
    {
        Assert.Contains("My steps", Html(Plot.Convergence(Ground).WithXAxisStyle<double, double, string>(TitleText: "My steps")));
        Assert.All(
            [Plot.Structure(Silicon), Plot.Density(Ground), Plot.Sparsity(Chain(5, _ => 1, 1)), Plot.Poles(Poles.Rational(1e-4, 0.01, 1)), .. Plot.All(Ground)],
            chart => Assert.Contains("Plotly.newPlot", Html(chart)));
    }

    private static string Html(Plotly.NET.GenericChart chart)
    {
        var path = Path.Combine(Path.GetTempPath(), $"ks-{Guid.NewGuid():N}.html");
        try
        {
            chart.SaveHtml(path);
            return File.ReadAllText(path);
        }
        finally
        {
            File.Delete(path);
        }
    }
}
