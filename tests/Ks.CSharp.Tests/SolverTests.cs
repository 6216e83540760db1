using Ks.CSharp;
using MathNet.Numerics.LinearAlgebra;
using Xunit;

namespace FacadeTests;

public sealed class SolverTests
{
    private static readonly double Filled = 2 * MatrixTests.Levels[..5].Sum();

    private static DensityMatrices Solve(SolverOptions solver, double electrons = 10) =>
        DensityMatrices.Compute(MatrixTests.Ring, new() { Electrons = electrons, Temperature = 0.01, Solver = solver });

    [Theory]
    [InlineData("purification")]
    [InlineData("fermi-operator")]
    [InlineData("multipole")]
    [InlineData("local")]
    public void HalfFillingGivesTheLowestLevels(string kind) =>
        Assert.Equal(Filled, Solve(new() { Kind = kind, Accuracy = 1e-8 }).BandEnergy, 1e-6);

    [Fact]
    public void ARandomEstimateLiesWithinItsErrorBars()
    {
        var result = Solve(new() { Kind = "random", Samples = 50, Seed = 3, FermiLevel = 0 });
        Assert.Equal(Filled, result.BandEnergy, 4 * Assert.NotNull(result.StandardError));
    }

    [Fact]
    public void AutoSaysWhyAndPurificationReportsAMetal()
    {
        Assert.Equal(("diagonalize", "10 functions are few"), Solve(new() { Kind = "auto" }).Choice);
        Assert.Contains("needs a gap", Assert.Throws<InvalidInputException>(() => Solve(new() { Kind = "purification" }, 8)).Message);
    }

    [Fact]
    public void PeelingRecoversTheMeanOverAGrid()
    {
        static Matrix<double> Mean(Matrix<double> x) => Matrix<double>.Build.Dense(256, 256, 1.0 / 256) * x;
        var found = HierarchicalMatrix.Peel(16, Mean, new() { Form = HierarchicalForm.Uniform });
        Assert.Equal([1.0], found.Ranks);
        Assert.Equal(127.5, found.Apply(Matrix<double>.Build.Dense(256, 1, (i, _) => i))[7, 0], 1e-9);
    }
}
