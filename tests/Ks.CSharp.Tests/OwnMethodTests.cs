using Ks.CSharp;
using MathNet.Numerics.LinearAlgebra;
using Xunit;
using static FacadeTests.Systems;
using Complex = System.Numerics.Complex;

namespace FacadeTests;

public sealed class OwnMethodTests
{
    private static readonly SparseMatrix H = Chain(12, i => 0.1 * Math.Sin(i), -0.2);

    private static readonly DensityOptions Warm = new() { Electrons = 9, Temperature = 0.05, Overlap = Chain(12, _ => 1, 0.1), Threads = 1 };

    [Fact]
    public void AKerkerPreconditionerTakesTheStepsOfTheBuiltInOne()
    {
        static double Kerker(double square) => square / (square + 0.64);
        var options = Coarse with { MaxSteps = 5 };
        var expected = Run(null, options with { PreconditionerKind = PreconditionerKind.Kerker });
        AssertSameSteps(expected, Run(new() { Preconditioner = Preconditioner.FromFactor("mine", Kerker) }, options));
        AssertSameSteps(expected, Run(new() { Preconditioner = Preconditioner.Create("mine", (state, residual) => state.Grid.Filter(Kerker, residual)) }, options));
        Assert.NotEqual(expected.History[1].Energy, Ground.History[1].Energy, 1e-6);
    }

    [Fact]
    public void AMixerGetsItsStateBackAndStartsEachRunAfresh()
    {
        List<int> seen = [];
        var counting = Mixer.Create("counting", 0, (count, step) =>
        {
            seen.Add(count);
            return ([.. step.Input.Zip(step.Residual, (x, r) => x + (step.Damping * r))], count + 1);
        });
        var options = Coarse with { MaxSteps = 4, Damping = 0.4 };
        var calculation = Calculation.Create(Silicon, options, new() { Mixer = counting });
        AssertSameSteps(Run(null, options with { MixerKind = MixerKind.Simple }), calculation.Run());
        Assert.Contains("scf.mixer = \"counting\"", calculation.Run().Settings);
        Assert.Equal([0, 1, 2, 0, 1, 2], seen);
    }

    [Fact]
    public void ADenseEigensolverFindsTheGroundState()
    {
        var dense = Eigensolver.Create("dense", problem =>
            problem.Hamiltonian.ToMatrix().Evd(Symmetricity.Hermitian).EigenVectors.SubMatrix(0, problem.Hamiltonian.Size, 0, problem.Count));
        var options = Coarse with { Cutoff = 1.5, Tolerance = 1e-9 };
        Assert.Equal(Run(null, options).Energy, Run(new() { Eigensolver = dense }, options).Energy, 1e-8);

        var problem = Eigenproblem.Create(LinearOperator.FromSparse(H), 2, 1e-8);
        Assert.Equal(Diagonalize(H, SparseMatrix.Identity(12)).Levels[1], Eigensolver.FromKind(EigensolverKind.Lobpcg).Run(problem).Values[1], 1e-10);
    }

    [Fact]
    public void PbeInCSharpMatchesOurs()
    {
        static Dual Pbe(XcPoint point)
        {
            const double kappa = 0.804, beta = 0.06672455060314922, mu = beta * Math.PI * Math.PI / 3;
            var gamma = (1 - Math.Log(2)) / (Math.PI * Math.PI);
            var n = point.Density;
            var (kf, rs) = (Dual.Cbrt(3 * Math.PI * Math.PI * n), Dual.Cbrt(3 / (4 * Math.PI * n)));
            var s2 = point.Sigma / (4 * kf * kf * n * n);
            var exchange = -0.75 / Math.PI * kf * (1 + kappa - (kappa / (1 + (mu * s2 / kappa))));
            var series = (7.5957 * Dual.Sqrt(rs)) + (3.5876 * rs) + (1.6382 * Dual.Pow(rs, 1.5)) + (0.49294 * rs * rs);
            var uniform = -2 * 0.0310907 * (1 + (0.21370 * rs)) * Dual.Log(1 + (1 / (2 * 0.0310907 * series)));
            var (t2, a) = (s2 * Math.PI * kf / 4, beta / gamma / (Dual.Exp(-uniform / gamma) - 1));
            return n * (exchange + uniform + (gamma * Dual.Log(1 + (beta / gamma * t2 * (1 + (a * t2)) / (1 + (a * t2) + (a * a * t2 * t2))))));
        }

        var (ours, mine) = (Run(null, Coarse with { FunctionalKind = FunctionalKind.Pbe }), Run(new() { Functional = Xc.FromGga("mine", Pbe) }));
        Assert.Equal(ours.Energy, mine.Energy, 1e-9);
        Assert.Equal(0, (ours.Forces - mine.Forces).FrobeniusNorm(), 1e-7);
        Assert.Equal(0, (ours.Stress - mine.Stress).FrobeniusNorm(), 1e-9);
    }

    [Fact]
    public void EachKindOfTermShiftsTheEnergyByAConstant()
    {
        var result = Run(new()
        {
            Terms =
            [
                EnergyTerm.FromDensity("density", density => (0.1 * density, 0.1)),
                EnergyTerm.FromPotential("potential", (_, _, _) => 0.1).Symmetric(),
                EnergyTerm.FromSpinDensities("spins", (grid, densities) =>
                    (0.1 * grid.VolumeElement * densities[0].Cast<double>().Sum(), [grid.ToRealGrid(grid.Squares.Map(g2 => new Complex(g2 == 0 ? 0.1 : 0, 0)))])).Symmetric(),
                EnergyTerm.FromOrbitals("orbitals", (_, _) => vectors => 0.1 * vectors).Symmetric(),
                EnergyTerm.FromGeometry("geometry", _ => (0.8, CreateMatrix.Dense<double>(2, 3))).Symmetric(),
            ],
        });
        Assert.All(["density", "potential", "spins", "orbitals", "geometry"], name => Assert.Equal(0.8, result.EnergyParts[name], 1e-9));
        Assert.Equal(Ground.Energy + 4, result.Energy, 1e-8);
        Assert.Equal(Ground.FermiLevel + 0.4, result.FermiLevel, 1e-5);
    }

    [Fact]
    public void ATermOfOccupationsIsHubbardsU()
    {
        var term = EnergyTerm.FromOccupations("u", ["Si-3p"], n => (0.05 * (n - (n * n)).Trace(), 0.05 * (CreateMatrix.DenseIdentity<double>(3) - (2 * n))));
        var expected = Run(null, Coarse with { HubbardEnergies = new Dictionary<string, Energy> { ["Si-3p"] = Energy.FromHartree(0.1) } });
        Assert.Equal(expected.Energy, Run(new() { Terms = [term.Symmetric()] }).Energy, 1e-8);
        Assert.NotEqual(Ground.Energy, expected.Energy, 1e-3);
    }

    [Fact]
    public void OwnPolesAndSolversAgreeWithDiagonalization()
    {
        var exact = DensityMatrices.Compute(H, Warm with { Solver = new() { SolverKind = SolverKind.Diagonalize } }, null);
        var pexsi = DensitySolver.FromOptions(new());
        var copying = DensitySolver.Create("copying", request =>
        {
            var answer = pexsi.Run(request);
            return SolverAnswer.Create(answer.FermiLevel, answer.EntropyTerm, answer.Matrices);
        });
        static PoleSet Copy(PoleSet set) => Poles.Create(0, set.Poles.Zip(set.Weights));
        OwnMethods[] all =
        [
            new() { Solver = copying },
            new() { Solver = DensitySolver.FromEigenpairs("dense", Diagonalize) },
            new() { Poles = ("contour", (temperature, reach) => Copy(Poles.Gapless(1e-10, temperature, reach))) },
        ];
        Assert.All(all, methods => Assert.Equal(exact.FreeEnergy, DensityMatrices.Compute(H, Warm, methods).FreeEnergy, 1e-7));

        var grid = new CalculationOptions { Points = [15], Temperature = 0.01, Threads = 1 };
        Assert.Equal(Calculation.CreateQuantumDot([8], 2, 1, grid).Run().Energy, Calculation.CreateQuantumDot([8], 2, 1, grid, all[1]).Run().Energy, 1e-7);
    }

    [Theory]
    [InlineData("throws")]
    [InlineData("null")]
    [InlineData("nan")]
    [InlineData("shape")]
    public void AFaultyFunctionIsNamed(string fault)
    {
        var thrown = new FormatException("Oops.");
        T Bad<T>(T nan, T shape) => fault switch { "throws" => throw thrown, "null" => default!, "nan" => nan, _ => shape };
        static Matrix<T> Filled<T>(int rows, int columns, T value)
            where T : struct, IEquatable<T>, IFormattable => CreateMatrix.Dense(rows, columns, value);
        static double[,,] Spoilt(double[,,] values)
        {
            values[0, 0, 0] = double.NaN;
            return values;
        }

        List<OwnMethods> ofScf =
        [
            new() { Mixer = Mixer.Create("faulty", step => Bad<double[]>([.. step.Input.Select(_ => double.NaN)], [1])) },
            new() { Preconditioner = Preconditioner.Create("faulty", (_, residual) => Bad(Spoilt(residual), new double[1, 1, 1])) },
            new() { Eigensolver = Eigensolver.Create("faulty", problem => Bad(problem.Guess * Complex.NaN, Filled(2, 2, Complex.One))) },
            new() { Terms = [EnergyTerm.FromGeometry("faulty", _ => (0, Bad(Filled(2, 3, double.NaN), Filled(1, 3, 0.0))))] },
            new() { Terms = [EnergyTerm.FromSpinDensities("faulty", (_, densities) => (0, [Bad(Spoilt(densities[0]), new double[1, 1, 1])]))] },
            new() { Terms = [EnergyTerm.FromOrbitals("faulty", (_, _) => vectors => Bad(vectors * Complex.NaN, Filled(1, 1, Complex.One)))] },
            new() { Terms = [EnergyTerm.FromOccupations("faulty", ["Si-3p"], n => (0, Bad(n * double.NaN, Filled(1, 1, 0.0))))] },
        ];
        List<OwnMethods> ofMatrices =
        [
            new() { Solver = DensitySolver.Create("faulty", _ => Bad(SolverAnswer.Create(double.NaN, 0, [(H, H)]), SolverAnswer.Create(0, 0, []))) },
            new() { Solver = DensitySolver.FromEigenpairs("faulty", (h, s) => (Diagonalize(h, s).Levels, Bad(Filled(12, 12, Complex.NaN), Filled(2, 2, Complex.One)))) },
            new() { Poles = ("faulty", (_, _) => Bad<Func<PoleSet>?>(() => Poles.Create(double.NaN, []), () => Poles.Create(0, []))?.Invoke()!) },
        ];
        if (fault is "throws" or "nan")
        {
            ofScf.Add(new() { Functional = Xc.FromLda("faulty", point => point.Density * Bad(double.NaN, 0)) });
            ofScf.Add(new() { Preconditioner = Preconditioner.FromFactor("faulty", _ => Bad(double.NaN, 0)) });
            ofScf.Add(new() { Terms = [EnergyTerm.FromDensity("faulty", _ => (Bad(double.NaN, 0), 0))] });
            ofScf.Add(new() { Terms = [EnergyTerm.FromPotential("faulty", (_, _, _) => Bad(double.NaN, 0))] });
            ofScf.Add(new() { Terms = [EnergyTerm.FromInteraction("faulty", _ => Bad(double.NaN, 0), (_, _, _) => 0)] });
        }

        IEnumerable<Action> runs =
        [
            .. ofScf.Select<OwnMethods, Action>(methods => () => Run(methods, Coarse with { Cutoff = 1.5, MaxSteps = 2 })),
            .. ofMatrices.Select<OwnMethods, Action>(methods => () => DensityMatrices.Compute(H, Warm, methods)),
        ];
        Assert.All(runs, run =>
        {
            var error = Assert.Throws<InvalidInputException>(run);
            Assert.Contains("'faulty'", error.Message);
            Assert.Equal(fault == "throws", error.InnerException == thrown);
        });
    }

    // The same arithmetic in another order.
    private static void AssertSameSteps(CalculationResult expected, CalculationResult actual)
    {
        Assert.Equal(expected.History.Count, actual.History.Count);
        Assert.All(expected.History.Zip(actual.History), pair =>
        {
            Assert.Equal(pair.First.Energy, pair.Second.Energy, 1e-10);
            Assert.Equal(1, pair.Second.Error / pair.First.Error, 1e-6);
        });
    }
}
