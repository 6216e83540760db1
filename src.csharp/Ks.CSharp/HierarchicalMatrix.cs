using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;
using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>How the distant blocks of a hierarchical matrix share their bases.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<HierarchicalForm>))]
public enum HierarchicalForm
{
    /// <summary>H²: one basis for each box, given in terms of its children's.</summary>
    Nested,

    /// <summary>Uniform H¹: one basis for each box.</summary>
    Uniform,

    /// <summary>H¹: each block has its own bases.</summary>
    Separate,
}

/// <summary>The settings of peeling.</summary>
public sealed record PeelingOptions
{
    /// <summary>The form; H² by default.</summary>
    public HierarchicalForm Form { get; init; }

    /// <summary>The error in the 2-norm, relative to that of the operator; 1e-6 by default.</summary>
    public double? Accuracy { get; init; }

    /// <summary>The finest level, with 2^level boxes to a side. By default a leaf has about 8×8 points.</summary>
    public int? Levels { get; init; }

    /// <summary>The seed of the random vectors.</summary>
    public int? Seed { get; init; }

    internal Ks.PeelingOptions ToCore()
    {
        var core = Form switch
        {
            HierarchicalForm.Uniform => Peeling.withUniformBases(Peeling.defaults),
            HierarchicalForm.Separate => Peeling.withSeparateBases(Peeling.defaults),
            _ => Peeling.defaults,
        };
        core = Accuracy is { } accuracy ? Peeling.withAccuracy(accuracy, core) : core;
        core = Levels is { } levels ? Peeling.withLevels(levels, core) : core;
        return Seed is { } seed ? Peeling.withSeed(seed, core) : core;
    }
}

/// <summary>A symmetric matrix on a periodic square grid whose blocks between distant boxes have low rank.</summary>
[JsonConverter(typeof(ResultConverter<HierarchicalMatrix>))]
public sealed class HierarchicalMatrix
{
    private readonly Held<Ks.HierarchicalMatrix> held;

    internal HierarchicalMatrix(Held<Ks.HierarchicalMatrix> held) => this.held = held;

    /// <summary>The vectors that the original operator was applied to.</summary>
    public int Products => held.Get(core => core.Products);

    /// <summary>The numbers that it holds.</summary>
    public long StoredNumbers => held.Get(core => core.StoredNumbers);

    /// <summary>The mean rank on each level from 3 on.</summary>
    public IReadOnlyList<double> Ranks => held.Get<IReadOnlyList<double>>(core => [.. core.Ranks]);

    /// <summary>Builds one from products with an operator on side × side points, numbered x + side · y.</summary>
    /// <exception cref="InvalidInputException">The grid does not split into boxes, or the operator is not symmetric.</exception>
    public static HierarchicalMatrix Peel(int side, Func<Matrix<double>, Matrix<double>> multiply, PeelingOptions? options = null) =>
        Peel(side, multiply, options, default);

    /// <summary>The same with a token, which is looked at before each product.</summary>
    public static HierarchicalMatrix Peel(int side, Func<Matrix<double>, Matrix<double>> multiply, PeelingOptions? options, CancellationToken cancellationToken) =>
        new(Cancellable.Run(cancellationToken, during => Peeling.build((options ?? new()).ToCore(), side, FuncConvert.FromFunc((Matrix<double> vectors) =>
        {
            during.ThrowIfCancellationRequested();
            return multiply(vectors);
        }))));

    /// <summary>Its product with the columns of a matrix.</summary>
    public Matrix<double> Apply(Matrix<double> vectors) => held.Live(core => core.Apply(vectors));
}
