using System.Text.Json;
using KsCommand;
using Xunit;

namespace FacadeTests;

public sealed class CommandTests : IDisposable
{
    private static readonly string[] Quick =
        ["run", Path.Combine("examples", "silicon.toml"), "--set", "model.pseudo=gth", "--set", "basis.cutoff=24 Ry", "--set", "basis.kpoints=[2,2,2]"];

    private readonly DirectoryInfo folder = Directory.CreateTempSubdirectory("ks");

    private string ResultPath => Path.Combine(folder.FullName, "result.json");

    public void Dispose() => folder.Delete(recursive: true);

    [Fact]
    public void ARunPrintsItsStepsAndReplacesItsResult()
    {
        File.WriteAllText(ResultPath, "an earlier result");
        var (status, output, errors) = Execute([.. Quick, "--json", ResultPath]);
        Assert.Equal((0, ""), (status, errors));
        Assert.Matches(@"(?s)kernels.*# picked.*\n +1 +-7\.\d+ .*Converged in.*Forces.*Stress", output);
        Assert.True(Result().GetProperty("converged").GetBoolean());
        Assert.Single(folder.GetFiles());
    }

    [Fact]
    public void APlanShowsThePicksAndRefusesWhatARunWould()
    {
        var (status, output, errors) = Execute(["plan", Quick[1], "--set", "accuracy=high", "--json", ResultPath]);
        Assert.Equal((0, ""), (status, errors));
        Assert.Matches("(?s)oncv-pbe.*estimatedMegabytes", output);
        Assert.DoesNotContain("Free energy", output);
        Assert.Equal("30 Ha", Result().GetProperty("settings").GetProperty("basis").GetProperty("cutoff").GetString());
        Assert.Contains("below the", Execute(["plan", Quick[1], "--set", "model.pseudo=oncv", "--set", "basis.cutoff=3 Ha"]).Errors);
        Assert.Equal(2, Execute(["plan", Quick[1], "--set", "basis.bands=2"]).Status);
    }

    [Fact]
    public void AGeneratedPseudopotentialIsWrittenWithItsReport()
    {
        var (upf, html) = (Path.Combine(folder.FullName, "Si.upf"), Path.Combine(folder.FullName, "Si.html"));
        var (status, output, errors) = Execute(["pseudo", "Si", "--xc", "pbesol", "--out", upf, "--report", html]);
        Assert.Equal((0, ""), (status, errors));
        Assert.Matches("Ghost states.*none", output);
        Assert.Contains("Logarithmic derivative", File.ReadAllText(html));
        Assert.Equal(Ks.CSharp.OncvPotential.Generate("Si", "pbesol").ToUpf(), File.ReadAllText(upf));
        var refusal = Execute(["pseudo", "U"]);
        Assert.Equal(2, refusal.Status);
        Assert.Matches("no U.*UPF", refusal.Errors);
    }

    [Fact]
    public void ARunThatDoesNotConvergeExitsWithThreeAndKeepsItsResult()
    {
        var (status, _, errors) = Execute([.. Quick, "--set", "scf.maxSteps=2", "--json", ResultPath]);
        Assert.Equal(3, status);
        Assert.Contains("did not converge in 2 steps", errors);
        Assert.False(Result().GetProperty("converged").GetBoolean());
        Assert.Equal(2, Result().GetProperty("forces").GetArrayLength());
    }

    [Fact]
    public void ARunThatIsOutOfTimeExitsWithFourAndResumes()
    {
        var state = Path.Combine(folder.FullName, "state.h5");
        double Energy() => Result().GetProperty("energy").GetProperty("total").GetDouble();
        var (status, _, errors) = Execute([.. Quick, "--checkpoint", state, "--max-time", "0:00:00", "--json", ResultPath]);
        Assert.Equal(4, status);
        Assert.Contains($"--restart {state}", errors);
        Assert.False(File.Exists(ResultPath));
        Assert.Equal(0, Execute([.. Quick, "--restart", state, "--checkpoint", state, "--max-time", "2 h", "--json", ResultPath]).Status);
        var resumed = Energy();
        Assert.Equal(0, Execute([.. Quick, "--json", ResultPath]).Status);
        Assert.Equal(Energy(), resumed, 1e-8);
        Assert.Equal(2, Execute([.. Quick, "--checkpoint", state, "--max-time", "soon"]).Status);
        Assert.Equal(2, Execute([.. Quick, "--restart", state, "--json", state]).Status);
    }

    [Fact]
    public void OneFlagStartsOrResumes()
    {
        string[] arguments = [.. Quick, "--resume", Path.Combine(folder.FullName, "state.h5")];
        Assert.DoesNotContain("saved density", Execute(arguments).Output);
        Assert.Contains("saved density", Execute(arguments).Output);
        Assert.Single(folder.GetFiles());
    }

    [Fact]
    public void AnOutputCannotReplaceAFileThatTheJobReads()
    {
        var cif = Path.Combine(folder.FullName, "si.cif");
        File.Copy(Path.Combine("examples", "si.cif"), cif);
        var (status, _, errors) = Execute([.. Quick, "--set", $"structure.file='{cif}'", "--structure", cif]);
        Assert.Equal(2, status);
        Assert.Contains("would be lost", errors);
    }

    [Fact]
    public void AnOutputThatFailsLeavesTheOthers()
    {
        var cube = Path.Combine(folder.FullName, "a.cube");
        Assert.Equal(1, Execute([.. Quick, "--json", "/dev/full", "--orbital", $"1={cube}"]).Status);
        Assert.True(File.Exists(cube));
    }

    [Fact]
    public void AnOutputThatTheRunCannotGiveIsRefusedBeforeIt()
    {
        var cube = Path.Combine(folder.FullName, "a.cube");
        string[][] requests =
        [
            ["--set", "basis.bands=6", "--orbital", $"7={cube}"],
            ["--orbital", $"1,9={cube}"],
            ["--set", "basis.kind=nao", "--orbital", $"1={cube}"],
            ["--json", cube, "--density", Path.Combine(folder.FullName, ".", "a.cube")],
        ];
        Assert.All(requests.Select(more => Execute([.. Quick, "--set", "output.stress=false", .. more])), run => Assert.Equal((2, ""), (run.Status, run.Output)));
    }

    [Fact]
    public void WannierFilesGiveBackTheSpreadOfTheRunThatWroteThem()
    {
        var seed = Path.Combine(folder.FullName, "si");
        static double Spread(JsonElement found) => found.GetProperty("spread").GetProperty("total").GetDouble();
        Assert.Equal(0, Execute([.. Quick, "--set", "task=wannier", "--set", "wannier.compare=false", "--set", $"wannier.seed='{seed}'", "--json", ResultPath]).Status);
        var own = Spread(Result().GetProperty("wannier"));
        File.Delete(seed + "_hr.dat");
        Assert.Equal(0, Execute(["wannier", seed, "--json", ResultPath]).Status);
        Assert.Equal(own, Spread(Result()), 1e-6);
        Assert.True(File.Exists(seed + "_hr.dat"));
    }

    [Fact]
    public void AnAnalysisFindsTheFrequencyOfAVibratingBond()
    {
        var path = Path.Combine(folder.FullName, "frames.xyz");
        var omega = 2000 * Ks.CSharp.Units.Wavenumber * Ks.CSharp.Units.Femtosecond;
        File.WriteAllLines(path, Enumerable.Range(0, 1500).Select(i => FormattableString.Invariant($"2\n\nC 0 0 0\nO 0 0 {1.1 + (0.02 * Math.Sin(omega * i))}")));
        var (status, output, _) = Execute(["analyse", "trajectory", path, "--set", "interval=1 fs"]);
        Assert.Equal(0, status);
        Assert.Matches(@"\b(199\d|200\d)\b", output);
    }

    [Theory]
    [InlineData("Did you mean 'basis.cutoff'?", "--set", "basis.cutof=3 Ry")]
    [InlineData("KEY=VALUE", "--set", "basis.cutoff")]
    [InlineData("folder does not exist", "--json", "no/such/folder.json")]
    [InlineData("It is the input", "--json", "examples/silicon.toml")]
    [InlineData("--jsno", "--jsno")]
    public void BadInputExitsWithTwoAndOneLine(string expected, params string[] arguments)
    {
        var (status, output, errors) = Execute([.. Quick, .. arguments]);
        Assert.Equal((2, ""), (status, output));
        Assert.Contains(expected, Assert.Single(errors.TrimEnd().Split('\n')));
    }

    [Fact]
    public void BadInputLeavesAnEarlierResultAlone()
    {
        File.WriteAllText(ResultPath, "an earlier result");
        Assert.Equal(2, Execute(["run", "absent.toml", "--json", ResultPath]).Status);
        Assert.Equal("an earlier result", File.ReadAllText(ResultPath));
    }

    [Fact]
    public void TheMatrixCommandsReadAndWriteFiles()
    {
        var (input, output) = (Path.Combine(folder.FullName, "ring.csc"), Path.Combine(folder.FullName, "out.mtx"));
        MatrixTests.Ring.Write(input);
        Assert.Equal(0, Execute(["selinv", input, "--shift", "-3,0", "--out", output, "--json", ResultPath]).Status);
        Assert.Equal(MatrixTests.Levels.Sum(level => 1 / (level + 3)), Result().GetProperty("trace")[0].GetDouble(), 1e-12);
        Assert.Equal(Result().GetProperty("trace")[0].GetDouble(), Ks.CSharp.SparseMatrix.Read(output).Trace.Real, 1e-14);

        Assert.Equal(0, Execute(["density", input, "--electrons", "7", "--temperature", "0.5 eV", "--out", output, "--json", ResultPath]).Status);
        Assert.Equal(7, Ks.CSharp.SparseMatrix.Read(output).Trace.Real, 1e-8);
        Assert.True(Result().GetProperty("energy").GetProperty("free").GetDouble() < Result().GetProperty("energy").GetProperty("band").GetDouble());

        var (status, _, errors) = Execute(["density", input, input, "--electrons", "7", "--temperature", "300 K"]);
        Assert.Equal(2, status);
        Assert.Contains("ring.csc: The overlap matrix is not positive definite", errors);
        Assert.Contains("no unit", Execute(["density", input, "--electrons", "7", "--temperature", "300"]).Errors);
        Assert.Contains("eigenvalue", Execute(["selinv", input, "--shift", "2"]).Errors);
    }

    [Fact]
    public void DensityTakesSelfEnergies()
    {
        var input = Path.Combine(folder.FullName, "ring.mtx");
        MatrixTests.Ring.Write(input);
        string[] local = ["density", input, "--electrons", "10", "--temperature", "0.01 Ha", "--solver", "local", "--accuracy", "1e-8"];
        Assert.Equal(0, Execute([.. local, "--embedding", "coarse-grained", "--shells", "1", "--self-energy", "optimized", "--json", ResultPath]).Status);
        Assert.Equal(2 * MatrixTests.Levels[..5].Sum(), Result().GetProperty("energy").GetProperty("band").GetDouble(), 1e-6);
        Assert.Contains("perturbative", Execute([.. local, "--self-energy", "first"]).Errors);
    }

    [Fact]
    public void PeelReportsOnTheInverseOfAGrid()
    {
        var input = Path.Combine(folder.FullName, "grid.mtx");
        var entries = Enumerable.Range(0, 256).SelectMany(i => new[] { $"{i + 1} {i + 1} 3", $"{Math.Max(i, (i + 16) % 256) + 1} {Math.Min(i, (i + 16) % 256) + 1} -1" });
        File.WriteAllLines(input, ["%%MatrixMarket matrix coordinate real symmetric", "256 256 512", .. entries]);
        var (status, output, _) = Execute(["peel", input, "--form", "uniform", "--json", ResultPath]);
        Assert.Equal(0, status);
        Assert.Contains(" products", output);
        Assert.Equal("uniform", Result().GetProperty("settings").GetProperty("form").GetString());
        Assert.InRange(Result().GetProperty("error").GetDouble(), 0, 1e-6);

        Assert.Contains("'7' is not a form", Execute(["peel", input, "--form", "7"]).Errors);
        MatrixTests.Ring.Write(input);
        Assert.Contains("grid.mtx: The 10 rows are not the points of a square grid", Execute(["peel", input]).Errors);
    }

    [Fact]
    public void EveryExampleJobIsValid() =>
        Assert.All(
            Directory.GetFiles("examples").Where(path => Path.GetExtension(path) is ".toml" or ".in" or ".xyz"),
            path => Assert.Matches(" electrons| in a force field", Ks.CSharp.Calculation.Load(path).Description));

    private static (int Status, string Output, string Errors) Execute(string[] arguments)
    {
        using StringWriter output = new(), errors = new();
        return (Commands.Execute(arguments, output, errors), output.ToString(), errors.ToString());
    }

    private JsonElement Result() => JsonDocument.Parse(File.ReadAllText(ResultPath)).RootElement;
}
