using Ks.CSharp;
using Xunit;

namespace FacadeTests;

public sealed class ManyBodyTests
{
    private static readonly Structure Hydrogen = Structure.Molecule(new Atom("H", 0, 0, 0), new Atom("H", 0, 0, 1.4));

    [Fact]
    public void TheRpaBindsTheElectronsFurther()
    {
        var result = Run("rpa");
        Assert.Null(result.Gw);
        Assert.True(result.Rpa!.Correlation < 0);
        Assert.Equal(result.Energy - result.EnergyParts["xc"] + result.Rpa.Exchange + result.Rpa.Correlation, result.Rpa.Energy, 1e-9);
    }

    [Fact]
    public void GwOpensTheGapAndDrawsItsCorrections()
    {
        var result = Run("gw");
        var top = result.Gw!.Levels[0];
        Assert.Equal(top.KohnSham + (top.Weight * (top.Exchange + top.Correlation - top.Semilocal)), top.Energy, 1e-12);
        Assert.True(result.Gw.Gap > result.BandGap);
        Assert.True(result.Gw.IonizationEnergy > 0);
        Assert.Contains("Quasiparticle corrections", result.ToHtml());
    }

    private static CalculationResult Run(string task) =>
        Calculation.Create(Hydrogen, new() { Task = task, Cutoff = 2, Keys = new Dictionary<string, string> { [task + ".bands"] = "8" } }).Run();
}
