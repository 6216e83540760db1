using Ks.CSharp;
using Xunit;

namespace FacadeTests;

public sealed class ExchangeTests
{
    private static readonly Structure Hydrogen = Structure.Molecule(new Atom("H", 0, 0, 0), new Atom("H", 0, 0, 1.4));

    private static readonly CalculationOptions Orbitals = new()
    {
        Functional = "hf",
        Basis = "nao",
        BasisName = "sz",
        Keys = new Dictionary<string, string> { ["basis.radius"] = "5 bohr", ["basis.densityCutoff"] = "20 Ha", ["exchange.cutoff"] = "60 Ha" },
    };

    [Fact]
    public void AFitComesCloseToExactExchange()
    {
        var exact = Calculation.Create(Hydrogen, Orbitals with { Exchange = "cri", ExchangeRange = 9 }).Run();
        var fitted = Calculation.Create(Hydrogen, Orbitals with { Exchange = "lri", ExchangeThreshold = 1e-9 }).Run();
        Assert.Equal(exact.EnergyParts["exchange"], fitted.EnergyParts["exchange"], 1e-4);
    }

    [Fact]
    public void AnUnsuitableStrategyNamesTheOthers()
    {
        var error = Assert.Throws<InvalidInputException>(() => Calculation.Create(Hydrogen, Orbitals with { Exchange = "multigrid" }).Run());
        Assert.Contains("cri, lri", error.Message);
    }
}
