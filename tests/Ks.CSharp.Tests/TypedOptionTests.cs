using System.Text.RegularExpressions;
using Ks.CSharp;
using Xunit;
using static FacadeTests.Systems;

namespace FacadeTests;

public sealed class TypedOptionTests
{
    // An unknown word makes the job list those that it accepts, and a conflict with it shows a member's word.
    [Fact]
    public void EveryEnumMemberIsAWordThatTheJobAccepts()
    {
        var hybrid = new CalculationOptions { Cutoff = 2, Functional = "pbe0", Hubbard = new Dictionary<string, double> { ["Si-3p"] = 0.1 } };
        AssertWords(hybrid, options => Calculation.Create(Silicon, options), except: nameof(CalculationOptions.PseudopotentialSetKind));
        AssertWords(new SolverOptions { Kind = "local", Hops = 1 }, options => DensitySolver.FromOptions(options));
        AssertWords(new SparseOptions(), options => SparsePencil.Analyse(SparseMatrix.Identity(2), null, options));
        AssertWords(new RelaxationOptions(), options => Relaxation.Steps(Hydrogen, ForceProvider.Water, options).First(), "", "ciah", "jacobi");

        // Any other set is taken for a folder.
        Assert.All(Enum.GetValues<PseudopotentialSetKind>(), kind => Calculation.Create(Hydrogen, new() { Cutoff = 2, PseudopotentialSetKind = kind }));
        Assert.All(Enum.GetValues<Smearing>(), kind => Calculation.Create(Hydrogen, new() { Cutoff = 2, Smearing = kind }));
    }

    [Fact]
    public void QuantitiesGiveTheSameCalculationAsNumbers()
    {
        var plain = new CalculationOptions { Cutoff = 6 * Units.Rydberg, Temperature = 300 * Units.Kelvin, Mixer = "Broyden" };
        var typed = new CalculationOptions { CutoffEnergy = Energy.FromRydberg(6), TemperatureEnergy = Energy.FromKelvin(300), MixerKind = MixerKind.Broyden };
        var expected = Calculation.Create(Hydrogen, plain).Description;
        Assert.Equal(expected, Calculation.Create(Hydrogen, typed).Description);
        Assert.Equal(expected, Calculation.Create(Hydrogen, typed with { Cutoff = 3, Mixer = "Broyden" }).Description);
        Assert.Equal(27.211386, Energy.FromHartree(1).ElectronVolts, 1e-6);
        Assert.Equal(0.529177, Length.FromBohr(1).Angstrom, 1e-6);
    }

    [Fact]
    public void TwoFormsOfAQuantityMustAgree()
    {
        var energy = Assert.Throws<InvalidInputException>(() => Calculation.Create(Hydrogen, new() { Cutoff = 3, CutoffEnergy = Energy.FromRydberg(3) }));
        Assert.Equal("Cutoff is 3 and CutoffEnergy is 1.5 Ha, but they are one option.", energy.Cause);
        var time = Assert.Throws<InvalidInputException>(() =>
            Dynamics.Steps(Hydrogen, ForceProvider.Water, new() { TimeStep = 1, TimeStepDuration = Duration.FromFemtoseconds(1) }).First());
        Assert.StartsWith("TimeStep is 1 and TimeStepDuration is 41.3", time.Cause);
    }

    // This one need only compile.
    [Fact]
    public void ReleasedCallsAreNotAmbiguous() => Assert.NotEmpty(new Action[]
    {
        () => Calculation.Create(Silicon, null),
        () => Calculation.Create(Silicon, new() { Cutoff = 1 }),
        () => Calculation.Load("", null, []),
        () => Calculation.CreateQuantumDot([1], 1, 0, null),
        () => DensityMatrices.Compute(SparseMatrix.Identity(1), new() { Electrons = 1, Temperature = 0 }, null),
        () => DensityMatrices.Compute(SparseMatrix.Identity(1), new() { Electrons = 1, Temperature = 0 }, default, default),
    });

    private static void AssertWords<T>(T context, Action<T> use, string except = "", params string[] foreign)
    {
        var twins = typeof(T).GetProperties().Where(property => property.Name.EndsWith("Kind") && property.Name != "Kind" && property.Name != except).ToList();
        Assert.NotEmpty(twins);
        Assert.All(twins, typed =>
        {
            var plain = typeof(T).GetProperty(typed.Name[..^4]) ?? typeof(T).GetProperty("Kind")!;
            var options = (T)typeof(T).GetMethod("<Clone>$")!.Invoke(context, null)!;
            plain.SetValue(options, "unknown");
            var choices = Assert.Throws<InvalidInputException>(() => use(options)).Remedy.Split(':')[1].Split([',', ' ', '.']);
            foreach (var member in Enum.GetValues(Nullable.GetUnderlyingType(typed.PropertyType)!))
            {
                typed.SetValue(options, member);
                var conflict = Assert.Throws<InvalidInputException>(() => use(options)).Cause;
                var word = Regex.Match(conflict, $"^{plain.Name} is \"unknown\" and {typed.Name} is \"(.+)\"").Groups[1].Value;
                Assert.Contains(word, choices.Concat(foreign).Where(choice => choice != ""));
            }
        });
    }
}
