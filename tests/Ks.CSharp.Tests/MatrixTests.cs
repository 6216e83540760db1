using System.Numerics;
using Ks.CSharp;
using MathNet.Numerics.LinearAlgebra;
using Xunit;

namespace FacadeTests;

public sealed class MatrixTests
{
    /// <summary>A ring of ten sites, whose levels are -2 cos(2πk/10).</summary>
    internal static readonly SparseMatrix Ring = SparseMatrix.Symmetric(10, Enumerable.Range(0, 10).Select(i => (i, (i + 1) % 10, -1.0)));

    internal static readonly double[] Levels = [.. Enumerable.Range(0, 10).Select(k => -2 * Math.Cos(Math.PI * k / 5)).Order()];

    [Fact]
    public void ACycleWithoutDiagonalIsInvertedByItsTranspose()
    {
        var cycle = SparseMatrix.General(6, Enumerable.Range(0, 6).Select(i => (i, (i + 1) % 6, 2.0)));
        var inverse = SelectedInverse.Compute(cycle).Entries;
        var stored = System.Text.Json.JsonSerializer.Deserialize<SparseMatrix>(System.Text.Json.JsonSerializer.Serialize(inverse))!;
        Assert.Equal(cycle.ToMatrix().Transpose() / 4, stored.ToMatrix());
        Assert.Equal(0, (Complex.Exp(SparsePencil.Analyse(cycle).Factor(0).LogDeterminant()) + 64).Magnitude, 1e-12);
    }

    [Fact]
    public void TheInverseSolveAndCountFollowFromTheLevels()
    {
        var options = new SparseOptions { Shift = new Complex(0.3, 0.1), Ordering = "dissection", Threads = 2 };
        var trace = Levels.Aggregate(Complex.Zero, (sum, level) => sum + (1 / (level - options.Shift)));
        Assert.Equal(0, (SelectedInverse.Compute(Ring, options).Entries.Trace - trace).Magnitude, 1e-12);
        var uniform = SelectedInverse.Solve(Ring, Matrix<Complex>.Build.Dense(10, 1, Complex.One), options);
        Assert.Equal(0, (uniform[3, 0] - (1 / (-2 - options.Shift))).Magnitude, 1e-14);
        Assert.Equal(5, SelectedInverse.CountBelow(Ring, 0));
    }

    [Theory]
    [InlineData("pexsi", "rational")]
    [InlineData("pexsi", "contour")]
    [InlineData("diagonalize", null)]
    public void HalfFillingGivesTheLowestLevels(string kind, string? poles)
    {
        var result = DensityMatrices.Compute(Ring, new() { Electrons = 10, Temperature = 0, Solver = new() { Kind = kind, Poles = poles } });
        Assert.Equal(2 * Levels[..5].Sum(), result.BandEnergy, 1e-8);
        Assert.Equal(1, result.Density[4, 4].Real, 1e-9);
    }

    [Fact]
    public void ADotOfOneElectronPairSitsInItsWell()
    {
        var result = Calculation.CreateQuantumDot([8, 8], 2, frequency: 1, new() { Points = [15, 15], DifferenceOrder = 4 }).Run();

        // Two electrons in this well have exactly 3 Ha (Taut, J. Phys. A 27, 1045); LDA is known to give about 3.07.
        Assert.Equal(3.07, result.Energy, 0.06);
        Assert.Contains("\"forces\": []", result.ToJson());
    }
}
