namespace Ks.CSharp;

/// <summary>A model of how the electrons screen a charge. The SCF divides each residual by it.</summary>
public sealed class Preconditioner
{
    private Preconditioner(Func<Ks.Preconditioner> create) => Core = InvalidInputException.Translate(create);

    internal Ks.Preconditioner Core { get; }

    /// <summary>G²/(G² + q²) for a uniform metal, with q in 1/bohr.</summary>
    public static Preconditioner Kerker(double wavenumber) => new(() => PreconditionerModule.kerker(wavenumber));

    /// <summary>A uniform medium: the factor 1/ε on each frequency of the residual, from |G|² > 0 in 1/bohr².</summary>
    public static Preconditioner FromFactor(string name, Func<double, double> factor) => new(() => PreconditionerModule.ofFactor(name, Functions.Of(factor)));

    /// <summary>Any medium: from a step's state and the residual of its total density on the grid, the screened residual.</summary>
    public static Preconditioner Create(string name, Func<KohnShamState, double[,,], double[,,]> screen) =>
        new(() => PreconditionerModule.create(name, Functions.Of((Ks.KohnShamState state, double[,,] residual) => screen(new(state), residual))));
}
