using Ks.CSharp;
using Xunit;

namespace FacadeTests;

public sealed class TermTests
{
    private static readonly CalculationOptions Coarse = new() { Cutoff = 5, KMesh = (1, 1, 1), Smearing = Smearing.None };

    private static readonly Structure Sheet =
        Structure.Crystal(Cell.FromRows(new double[,] { { 6, 0, 0 }, { 0, 6, 0 }, { 0, 0, 24 } }), new Atom("Al", 0, 0, 0.1), new Atom("H", 0, 0, 0.23));

    [Fact]
    public void DispersionAddsItsEnergyAndNothingElse()
    {
        var pairs = Calculation.Create(Sheet, Coarse with { Dispersion = "d3bj" }).Run();
        var triples = Calculation.Create(Sheet, Coarse with { Dispersion = "d3bj", DispersionThreeBody = true }).Run();
        Assert.Equal(Calculation.Create(Sheet, Coarse).Run().Energy, pairs.Energy - pairs.EnergyParts["dispersion"], 1e-8);
        Assert.InRange(triples.EnergyParts["dispersion"], pairs.EnergyParts["dispersion"] + 1e-7, -1e-3);
    }

    [Fact]
    public void AFieldPolarizesASlab()
    {
        double Step(double field) => Calculation.Create(Sheet, Coarse with { Boundary = "slab", SlabField = field }).Run().PotentialStep!.Value;
        Assert.True(Step(0.002) > Step(0) + 1e-3);
        Assert.Null(Calculation.Create(Sheet, Coarse).Run().PotentialStep);
    }

    [Fact]
    public void TheHubbardEnergyFollowsFromTheOccupations()
    {
        var options = Coarse with { Hubbard = new Dictionary<string, double> { ["H"] = 4 * Units.ElectronVolt }, HubbardProjectors = "atomic" };
        var result = Calculation.Create(Sheet, options).Run();
        var shell = Assert.Single(result.Hubbard);
        var n = shell.Matrices[0][0, 0];
        Assert.Equal((1, "1s", 2 * n, 0.0), (shell.Atom, shell.Shell, shell.Electrons, shell.Moment));
        Assert.Equal(shell.U * n * (1 - n), result.EnergyParts["hubbard"], 1e-10);
    }
}
