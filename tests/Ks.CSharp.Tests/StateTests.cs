using Ks.CSharp;
using MathNet.Numerics.LinearAlgebra;
using Xunit;
using static FacadeTests.Systems;
using Complex = System.Numerics.Complex;

namespace FacadeTests;

public sealed class StateTests
{
    [Fact]
    public void TheStatesSolveTheirHamiltonianAndMakeTheDensity()
    {
        var block = Assert.Single(Ground.State.Blocks);
        var (states, waves) = (block.Coefficients, block.Waves!);
        var projected = states.ConjugateTransposeThisAndMultiply(block.Hamiltonian * states);
        Assert.Equal(0, (projected - CreateMatrix.DenseOfDiagonalVector(block.Eigenvalues.ToComplex())).FrobeniusNorm(), 1e-8);
        Assert.Equal(8, block.DensityMatrix.ToMatrix().Trace().Real, 1e-10);

        var atOrigin = block.Occupations.Select((electrons, band) => electrons * Math.Pow(waves.ToGrid(states.Column(band))[0, 0, 0].Magnitude, 2)).Sum();
        Assert.Equal(Ground.State.Densities[0][0, 0, 0], atOrigin / waves.Cell.Volume, 1e-7);
    }

    [Fact]
    public void TheGroundStateIsAFixedPointOfTheMapAndAGoodStart()
    {
        var calculation = Calculation.Create(Silicon, Coarse);
        var vector = calculation.Discretization.VectorOf(Ground.State.Densities);
        var step = calculation.Evaluate(vector);
        Assert.Equal(Ground.Energy, step.ToResult().Energy, 1e-9);
        Assert.InRange(step.Progress.Error, 0, 1e-10);
        Assert.InRange(calculation.StartingFrom(vector).Steps().First().Progress.Error, 0, 0.1 * Ground.History[0].Error);
        Assert.Throws<InvalidInputException>(() => calculation.StartingFrom([1, 2]));
    }

    [Fact]
    public async Task TheStepsAreThoseOfTheRun()
    {
        var steps = await Calculation.Create(Silicon, Coarse).StepsAsync().ToListAsync();
        Assert.Equal(Ground.History.Select(step => step.Energy), steps.Select(step => step.Progress.Energy));
        Assert.Equal(Ground.Forces, steps[^1].ToResult().Forces);
        Assert.Contains("\"converged\": false", steps[1].ToResult().ToJson());
    }

    [Fact]
    public async Task AStepOutlivesTheCancellationOfItsRun()
    {
        using CancellationTokenSource source = new();
        List<ScfStep> steps = [];
        var error = await Assert.ThrowsAnyAsync<OperationCanceledException>(async () =>
        {
            await foreach (var step in Calculation.Create(Silicon, Coarse).StepsAsync().WithCancellation(source.Token))
            {
                steps.Add(step);
                await source.CancelAsync();
            }
        });
        Assert.Equal(source.Token, error.CancellationToken);
        Assert.True(Assert.Single(steps).ToResult().Stress.FrobeniusNorm() > 0);
    }

    [Fact]
    public void AModelProblemHasTheLevelsOfItsOscillator()
    {
        var well = EnergyTerm.FromPotential("well", (x, _, _) => 0.5 * (x - 6) * (x - 6));
        var problem = new ModelProblem { Edges = [12], Electrons = 3, Spinless = true, Terms = [well] };
        var options = new CalculationOptions { Points = [60], DifferenceOrder = 12, Temperature = 0.01, Threads = 1 };
        var result = Calculation.CreateModel(problem, options).Run();

        // The differences err by 1e-7 at this spacing.
        Assert.Equal(0.5 + 1.5 + 2.5, result.Energy, 1e-5);
        Assert.Equal(3.5, result.State.Blocks[0].Eigenvalues[3], 1e-5);
        Assert.Contains("well", result.Summary + result.ToJson());
        Assert.Equal("Cutoff", Assert.Throws<InvalidInputException>(() => Calculation.CreateModel(problem, options with { Cutoff = 5 })).File);

        // An interaction of zero range is a term of the density.
        double EnergyWith(EnergyTerm term) => Calculation.CreateModel(problem, options, new() { Terms = [term] }).Run().Energy;
        Assert.Equal(EnergyWith(EnergyTerm.FromDensity("a", n => (0.5 * n * n, n))), EnergyWith(EnergyTerm.FromInteraction("b", _ => 1, (_, _, _) => 0)), 1e-7);
    }

    [Fact]
    public void OneAnalysisGivesTheLocalDensityOfStatesAtManyShifts()
    {
        var (h, s) = (Chain(30, i => Math.Cos(i), -1), Chain(30, _ => 1, 0.2));
        var pencil = SparsePencil.Analyse(h, s, new() { ExtraEntries = [(29, 0)], OrderingKind = OrderingKind.Amd });
        var levels = Diagonalize(h, s).Levels;
        foreach (var z in Enumerable.Range(-4, 9).Select(i => new Complex(0.5 * i, 0.05)))
        {
            var (factors, inverse) = (pencil.Factor(z), (Dense(h) - (z * Dense(s))).Inverse());
            var resolvent = factors.Invert();
            Assert.Equal(0, (resolvent.LocalDensityOfStates - ((inverse * Dense(s)).Diagonal().Imaginary() / Math.PI)).L2Norm(), 1e-10);
            Assert.Equal(0, (resolvent.ToMatrix()[0, 29] / inverse[0, 29] - 1).Magnitude, 1e-6);
            Assert.Equal(0, (factors.Solve(Dense(s)) - (inverse * Dense(s))).FrobeniusNorm(), 1e-10);
            Assert.Equal(0, (levels.Aggregate(Complex.Log(Dense(s).Determinant()), (sum, level) => sum + Complex.Log(level - z)) - factors.LogDeterminant()).Magnitude, 1e-9);
            Assert.Equal(levels.Count(level => level < z.Real), pencil.Factor(z.Real).Inertia().Negative);
        }

        Assert.Equal(30, pencil.WithValues(s).Factor(2).Inertia().Negative);
    }
}
