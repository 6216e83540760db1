using System.Collections;
using System.Runtime.CompilerServices;
using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.Json.Serialization;
using Ks.CSharp;
using MathNet.Numerics.LinearAlgebra;
using Xunit;
using static FacadeTests.Systems;
using Complex = System.Numerics.Complex;

namespace FacadeTests;

public sealed class JsonTests
{
    private static readonly Structure Water = Structure.Molecule(new Atom("O", 0, 0, 0), new Atom("H", 1.9, 0, 0), new Atom("H", -0.5, 1.8, 0));

    [Fact]
    public void EveryPropertyOfEveryOptionsRecordRoundTrips()
    {
        var types = typeof(Calculation).Assembly.GetExportedTypes().Where(type => type.Name.EndsWith("Options")).ToList();
        Assert.True(types.Count >= 13);
        Assert.All(types, type =>
        {
            AssertRoundTrips(Sample(type));
            AssertRoundTrips(Activator.CreateInstance(type)!);
        });
        Assert.Equal(new() { KMesh = (1, 2, 3), Smearing = Smearing.Cold }, JsonSerializer.Deserialize<CalculationOptions>("""{"kMesh": [1, 2, 3], "smearing": 4}""", JsonSerializerOptions.Web));
    }

    [Fact]
    public void AStructureKeepsWhatItsJobSaid()
    {
        var keys = new Dictionary<string, string> { ["atoms.fixed"] = "[1]" };
        var options = Coarse with { Charge = 1, Moments = [0.5, 0.5], Temperature = 0.01, MaxSteps = 1, Keys = keys };
        var structure = Calculation.Create(Hydrogen, options).Run().RestartStructure;
        Assert.NotEqual(Hydrogen.ToText("a.xyz"), structure.ToText("a.xyz"));
        Assert.Equal(structure.ToText("a.xyz"), Copy(structure).ToText("a.xyz"));
        AssertRoundTrips(Water);
        AssertRoundTrips(Silicon.Cell!);
    }

    [Fact]
    public void MatricesKeepTheirKindAndDoNotInventZeros()
    {
        AssertRoundTrips(SparseMatrix.Hermitian(3, [(1, 0, new Complex(1, 2)), (2, 0, 0)]));
        Assert.Equal(new(1, 2), Copy(SparseMatrix.ComplexSymmetric(2, [(1, 0, new Complex(1, 2))]))[0, 1]);
        var matrix = Chain(5, _ => 3, -1);
        var inverse = SelectedInverse.Compute(matrix, new() { Shift = Complex.ImaginaryOne });
        AssertRoundTrips(inverse);
        AssertRoundTrips(SparsePencil.Analyse(matrix).Factor(Complex.ImaginaryOne).Invert());
        AssertRoundTrips(DensityMatrices.Compute(matrix, new() { Electrons = 4, Temperature = 0.1 }));
        Assert.Throws<InvalidOperationException>(() => Copy(inverse).Entries[0, 4]);
    }

    [Theory]
    [InlineData("bands", "bands.points", "12")]
    [InlineData("phonons", "phonons.q", "[0, 0, 0]")]
    [InlineData("wannier", "wannier.maxSteps", "5")]
    [InlineData("gw", "gw.bands", "5")]
    [InlineData("relax", "relax.maxSteps", "1")]
    public void AResultKeepsItsData(string task, string key, string value)
    {
        var options = Coarse with { Cutoff = 4, Task = task, Keys = new Dictionary<string, string> { [key] = value } };
        var result = Calculation.Create(Hydrogen, options).Run();
        AssertRoundTrips(result);
        Assert.Equal(result.ToJson(), Copy(result).ToJson());
        Assert.Equal(JsonSerializer.Serialize(result), JsonSerializer.Serialize(Copy(result)));
    }

    [Fact]
    public void ResultsWithoutAtomsOrWithoutElectronsAreStoredToo()
    {
        var dot = Calculation.CreateQuantumDot([8], 2, 1, new() { Points = [9] }).Run();
        AssertRoundTrips(dot);
        Assert.Contains(Assert.Throws<InvalidInputException>(() => dot.Stress).Cause, Assert.Throws<InvalidOperationException>(() => Copy(dot).Stress).Message);

        var keys = new Dictionary<string, string> { ["model.forceField"] = "spc/f2", ["pimd.steps"] = "40", ["pimd.beads"] = "4" };
        AssertRoundTrips(Calculation.Create(Water, new() { TaskKind = TaskKind.PathIntegral, Keys = keys }).Run());
    }

    [Fact]
    public void WhatNeedsTheRunSaysSo()
    {
        var stored = Copy(Ground);
        Assert.StartsWith("State needs the run itself", Assert.Throws<InvalidOperationException>(() => stored.State).Message);
        Assert.StartsWith("Orbital needs", Assert.Throws<InvalidOperationException>(() => stored.Orbital(0)).Message);
        Assert.StartsWith("Rpa needs", Assert.Throws<InvalidOperationException>(() => ManyBody.Rpa(stored)).Message);
    }

    [Fact]
    public void OtherJsonIsRefused()
    {
        var newer = JsonSerializer.SerializeToNode(Ground)!;
        newer["StorageVersion"] = JsonValue.Create(2);
        Assert.Contains("newer Ks", Assert.Throws<JsonException>(() => newer.Deserialize<CalculationResult>()).Message);
        Assert.Contains("StorageVersion", Assert.Throws<JsonException>(() => JsonSerializer.Deserialize<CalculationResult>(Ground.ToJson())).Message);
        Assert.Throws<JsonException>(() => JsonSerializer.Deserialize<CalculationOptions>("""{"KMesh": [1, 2]}"""));
        Assert.Throws<JsonException>(() => JsonSerializer.Deserialize<Structure>("""{"Atoms": [{"Label": "Q", "X": 0, "Y": 0, "Z": 0}]}"""));
        Assert.Throws<JsonException>(() => JsonSerializer.Deserialize<SparseMatrix>("""{"Order": 2}"""));
    }

    // The fixture is the task bands of that silicon. It is never written again: a new format gets a new file.
    [Fact]
    public void AResultOfFormat1Opens()
    {
        var stored = JsonSerializer.Deserialize<CalculationResult>(File.ReadAllText(Path.Combine("stored", "result-format1.json")))!;
        Assert.Equal(Ground.Energy, stored.Energy, 1e-9);
        Assert.Equal(stored.Energy, stored.EnergyParts.Values.Sum(), 1e-12);
        Assert.Equal(0, (Ground.Forces - stored.Forces).FrobeniusNorm(), 1e-6);
        Assert.Equal(0, (Ground.Stress - stored.Stress).FrobeniusNorm(), 1e-7);
        Assert.Equal(Silicon.Atoms, stored.Structure.Atoms);
        Assert.Equal(stored.Eigenvalues[0][0, 3], stored.Bands!.Energies[0][0, 3], 1e-5);
        Assert.Equal("X", stored.Bands.Labels[^1].Label);
        Assert.StartsWith("step 1:", stored.History[0].ToString());
        Assert.Equal(JsonValueKind.Object, JsonNode.Parse(stored.ToJson())!.GetValueKind());
    }

    private static T Copy<T>(T value) => JsonSerializer.Deserialize<T>(JsonSerializer.Serialize(value))!;

    private static void AssertRoundTrips(object value) =>
        Assert.Equal(Leaves(value, ""), Leaves(JsonSerializer.Deserialize(JsonSerializer.Serialize(value), value.GetType()), ""));

    /// <summary>Every number and text that a value's properties lead to, with its path.</summary>
    private static IEnumerable<(string, object?)> Leaves(object? value, string path) => value switch
    {
        Matrix<double> matrix => Leaves((matrix.ColumnCount, matrix.ToRowArrays()), path),
        Matrix<Complex> matrix => Leaves((matrix.ColumnCount, matrix.ToRowArrays()), path),
        ITuple tuple => Enumerable.Range(0, tuple.Length).SelectMany(i => Leaves(tuple[i], $"{path}.{i}")),
        null or string or ValueType => [(path, value)],
        IEnumerable items => items.Cast<object?>().SelectMany((item, i) => Leaves(item, $"{path}[{i}]")),
        _ => value.GetType().GetProperties()
            .Where(property => property.GetIndexParameters().Length == 0 && !property.IsDefined(typeof(JsonIgnoreAttribute), false))
            .SelectMany(property => Leaves(Read(() => property.GetValue(value)), $"{path}.{property.Name}")),
    };

    private static object? Read(Func<object?> get)
    {
        try
        {
            return get();
        }
        catch (System.Reflection.TargetInvocationException error) when (error.InnerException is InvalidInputException or InvalidOperationException)
        {
            return "unavailable";
        }
    }

    /// <summary>A value with no part at its default.</summary>
    private static object Sample(Type given, int seed = 1)
    {
        var type = Nullable.GetUnderlyingType(given) ?? given;
        object[] known =
        [
            "word", 6 + seed, seed / 7.0, true, new Complex(1, -2), TimeSpan.FromMinutes(3), CancellationToken.None, Chain(2, _ => 1, 0.5),
            Energy.FromKelvin(seed), Length.FromAngstrom(1), Duration.FromFemtoseconds(1), Pressure.FromGigapascals(1), CreateMatrix.Dense(2, 3, (i, j) => i + (0.1 * j)),
        ];
        var parts = type.GenericTypeArguments;
        if (known.FirstOrDefault(type.IsInstanceOfType) is { } plain)
        {
            return plain;
        }

        if (type.IsEnum)
        {
            return Enum.GetValues(type).Cast<object>().Last();
        }

        if (type.IsAssignableTo(typeof(ITuple)))
        {
            return Activator.CreateInstance(type, [.. parts.Select(Sample)])!;
        }

        var made = Activator.CreateInstance(parts.Length switch { 0 => type, 1 => typeof(List<>).MakeGenericType(parts), _ => typeof(Dictionary<,>).MakeGenericType(parts) })!;
        (made as IList)?.Add(Sample(parts[0]));
        (made as IDictionary)?.Add("Si", Sample(parts[1]));
        foreach (var property in parts.Length == 0 ? type.GetProperties() : [])
        {
            property.SetValue(made, Sample(property.PropertyType));
        }

        return made;
    }
}
