using Ks.CSharp;
using MathNet.Numerics.LinearAlgebra;
using Xunit;

namespace FacadeTests;

public sealed class MotionTests
{
    private static readonly Structure Pair = Structure.Molecule(new Atom("H", 0, 0, 0), new Atom("H", 0, 0, 1.7));

    /// <summary>A harmonic bond whose length is 1.4 bohr.</summary>
    private static readonly ForceProvider Spring = ForceProvider.FromFunction(structure =>
    {
        var bond = At(structure, 1) - At(structure, 0);
        var stretch = bond.L2Norm() - 1.4;
        var pull = 0.4 * stretch * bond.Normalize(2);
        return (0.2 * stretch * stretch, Matrix<double>.Build.DenseOfRowVectors(pull, -pull));
    });

    [Fact]
    public void ARelaxationFindsTheBondAndKeepsAFixedAtom()
    {
        var last = Relaxation.Steps(Pair, Spring, new() { FixedAtoms = [0], ForceTolerance = 1e-8 }).Last();
        Assert.True(last.Converged);
        Assert.Equal(0, At(last.Structure, 0).L2Norm());
        Assert.Equal(1.4, last.Structure.Atoms[1].Z, 1e-7);
    }

    [Fact]
    public void DynamicsConservesEnergy()
    {
        var steps = Dynamics.Steps(Pair, Spring, new() { TimeStep = 0.02 * Units.Femtosecond }).Take(300).ToList();
        Assert.All(steps, step => Assert.Equal(steps[0].Conserved, step.Conserved, 1e-5));
        Assert.True(steps.Min(step => step.Potential) < 0.1 * steps[0].Potential);
    }

    [Fact]
    public void PathsHaveTheZeroPointMotionOfTheirBond()
    {
        var options = new DynamicsOptions { Beads = 32, Thermostat = Thermostat.Langevin, Coupling = 5 * Units.Femtosecond, TimeStep = 0.25 * Units.Femtosecond };
        var (mean, error) = Dynamics.SamplePaths(Dynamics.Steps(Pair, Spring, options).Skip(500).Take(4000)).Kinetic;

        // Each atom has half of ħω/4, less what 32 beads miss, and of five classical freedoms.
        var omega = Math.Sqrt(0.8 / (1.008 * Units.Dalton));
        var vibration = 0.25 * omega / Math.Sqrt(1 + Math.Pow(omega / options.Temperature / 64, 2));
        Assert.Equal(0.5 * (vibration + (2.5 * options.Temperature)), mean, (0.03 * mean) + (4 * error));
    }

    [Fact]
    public void BadOptionsAreNamed()
    {
        Assert.Contains("time step", Assert.Throws<InvalidInputException>(() => Dynamics.Steps(Pair, Spring, new() { TimeStep = -1 }).First()).Message);
        Assert.Contains("lbfgs", Assert.Throws<InvalidInputException>(() => Relaxation.Steps(Pair, Spring, new() { Optimizer = "bfgs" }).First()).Message);
    }

    private static Vector<double> At(Structure structure, int index) =>
        Vector<double>.Build.Dense([structure.Atoms[index].X, structure.Atoms[index].Y, structure.Atoms[index].Z]);
}
