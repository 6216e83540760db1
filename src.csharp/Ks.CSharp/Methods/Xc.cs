namespace Ks.CSharp;

/// <summary>An exchange-correlation functional. A function of your own is called from several threads at once.</summary>
public sealed class Xc
{
    private Xc(Func<Ks.Xc> create) => Core = InvalidInputException.Translate(create);

    /// <summary>Its name in settings and errors.</summary>
    public string Name => Core.Name;

    internal Ks.Xc Core { get; }

    /// <summary>One of Ks's own, as a part of a sum.</summary>
    public static Xc FromKind(FunctionalKind kind) => FromName(Words.Of(kind));

    /// <summary>The same by any name that <see cref="CalculationOptions.Functional"/> takes, such as libxc's.</summary>
    public static Xc FromName(string name) => new(() => XcModule.ofName(name));

    /// <summary>A functional of the spin densities, from its energy per volume. Potentials, forces and stress follow from that.</summary>
    public static Xc FromLda(string name, Func<XcPoint, Dual> energy) => new(() => XcModule.ofLda(name, ToCore(energy)));

    /// <summary>The same with their gradients.</summary>
    public static Xc FromGga(string name, Func<XcPoint, Dual> energy) => new(() => XcModule.ofGga(name, ToCore(energy)));

    /// <summary>The same with their gradients and kinetic energy densities.</summary>
    public static Xc FromMetaGga(string name, Func<XcPoint, Dual> energy) => new(() => XcModule.ofMetaGga(name, ToCore(energy)));

    /// <summary>A weighted sum of functionals. With Hartree-Fock among them it is a hybrid.</summary>
    public static Xc Sum(string name, params IEnumerable<(double Weight, Xc Functional)> terms) =>
        new(() => XcModule.sum(name, terms.Select(term => Tuple.Create(term.Weight, term.Functional.Core))));

    private static Microsoft.FSharp.Core.FSharpFunc<Ks.XcPoint, Ks.Dual> ToCore(Func<XcPoint, Dual> energy) =>
        Functions.Of((Ks.XcPoint point) => energy(new(point)).Core);
}

/// <summary>The electrons at one point, in Hartree atomic units. Densities are at least 1e-12, and squares of gradients are positive.</summary>
public readonly struct XcPoint
{
    private readonly Ks.XcPoint core;

    internal XcPoint(Ks.XcPoint core) => this.core = core;

    /// <summary>n↑. Without spin it is half the density.</summary>
    public Dual Up => new(core.Up);

    /// <summary>n↓</summary>
    public Dual Down => new(core.Down);

    /// <summary>n = n↑ + n↓</summary>
    public Dual Density => new(core.Density);

    /// <summary>|∇n↑|²</summary>
    public Dual SigmaUp => new(core.SigmaUp);

    /// <summary>∇n↑·∇n↓</summary>
    public Dual SigmaMixed => new(core.SigmaMixed);

    /// <summary>|∇n↓|²</summary>
    public Dual SigmaDown => new(core.SigmaDown);

    /// <summary>|∇n|²</summary>
    public Dual Sigma => new(core.Sigma);

    /// <summary>½ Σ f |∇ψ↑|²</summary>
    public Dual TauUp => new(core.TauUp);

    /// <summary>½ Σ f |∇ψ↓|²</summary>
    public Dual TauDown => new(core.TauDown);
}
