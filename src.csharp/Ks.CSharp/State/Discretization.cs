using Microsoft.FSharp.Collections;

namespace Ks.CSharp;

/// <summary>The meaning of the vector that an SCF mixes. In a cell it starts with the density, and for a molecule in Gaussians it is density matrices.</summary>
public sealed class Discretization
{
    private readonly Ks.Discretization core;

    internal Discretization(Ks.Discretization core) => this.core = core;

    /// <summary>The vector that the SCF starts from.</summary>
    public double[] Guess => InvalidInputException.Translate(() => DiscretizationModule.guess(core));

    /// <summary>The grid of the densities, with its G-vectors.</summary>
    public FourierGrid Grid => new(InvalidInputException.Translate(() => DiscretizationModule.grid(core)));

    /// <summary>The inner product whose square norm of a residual is the SCF's error.</summary>
    public double Inner(double[] a, double[] b) => InvalidInputException.Translate(() => DiscretizationModule.inner(a, b, core));

    /// <summary>Each spin's density in a vector. Without spin there is one, the total.</summary>
    public IReadOnlyList<double[,,]> Densities(double[] vector) => [.. InvalidInputException.Translate(() => DiscretizationModule.densities(vector, core))];

    /// <summary>The vector of such densities. Whatever else the SCF mixes, such as occupation matrices, is that of its guess.</summary>
    public double[] VectorOf(IEnumerable<double[,,]> densities) =>
        InvalidInputException.Translate(() => DiscretizationModule.vectorOf(ListModule.OfSeq(densities), core));
}
