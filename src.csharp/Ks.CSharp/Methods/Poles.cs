using System.Numerics;

namespace Ks.CSharp;

/// <summary>The Fermi function of x = ε - μ as a sum of simple poles, f(x) ≈ Im Σ w / (x - ξ).</summary>
public sealed class PoleSet
{
    internal PoleSet(Func<Ks.PoleSet> create) => Core = InvalidInputException.Translate(create);

    /// <summary>The poles ξ, all in the upper half plane.</summary>
    public IReadOnlyList<Complex> Poles => [.. Core.Poles];

    /// <summary>The weights w.</summary>
    public IReadOnlyList<Complex> Weights => [.. Core.Weights];

    internal Ks.PoleSet Core { get; }

    /// <summary>The approximation of f at x = ε - μ.</summary>
    public double Occupation(double x) => Core.Occupation(x);
}

/// <summary>Makes pole sets, in hartree. The eigenvalues lie between <c>gap</c> and <c>reach</c> from μ, and <c>accuracy</c> bounds each occupation's error.</summary>
public static class Poles
{
    /// <summary>A near-optimal rational approximation, which is PEXSI's default.</summary>
    public static PoleSet Rational(double accuracy, double temperature, double reach) => new(() => Ks.Poles.rational(accuracy, temperature, reach));

    /// <summary>The dumbbell contour, for metals and insulators alike.</summary>
    public static PoleSet Gapless(double accuracy, double temperature, double reach) => new(() => Ks.Poles.gapless(accuracy, temperature, reach));

    /// <summary>One loop on either side of a gap. The temperature may be zero.</summary>
    public static PoleSet Gapped(double accuracy, double temperature, double gap, double reach) => new(() => Ks.Poles.gapped(accuracy, temperature, gap, reach));

    /// <summary>Your own expansion f(x) ≈ constant + Im Σ w/(x - ξ).</summary>
    public static PoleSet Create(double constant, IEnumerable<(Complex Pole, Complex Weight)> poles) =>
        new(() => Ks.Poles.create(constant, poles.Select(pole => pole.ToTuple())));

    /// <summary>Your own quadrature along the upper half of an anticlockwise contour, which crosses the imaginary axis only below πT i.</summary>
    public static PoleSet FromContour(double temperature, IEnumerable<(Complex Node, Complex Step)> nodes) =>
        new(() => Ks.Poles.ofContour(temperature, nodes.Select(node => node.ToTuple())));
}
