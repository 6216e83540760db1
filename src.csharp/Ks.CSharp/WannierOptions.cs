using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>Which Wannier functions to compute. Ks picks whatever is left null.</summary>
public sealed record WannierOptions
{
    /// <summary>The measure of localization; Marzari and Vanderbilt's by default.</summary>
    public LocalizerKind Localizer { get; init; }

    /// <summary>The charges of Pipek and Mezey's sum.</summary>
    public ChargesKind? Charges { get; init; }

    /// <summary>Their power.</summary>
    public int? Power { get; init; }

    /// <summary>The number of functions per cell.</summary>
    public int? Functions { get; init; }

    /// <summary>The number of bands that they are made from. More bands than functions are disentangled.</summary>
    public int? Bands { get; init; }

    /// <summary>Leaves out this many of the lowest bands.</summary>
    public int? Skipped { get; init; }

    /// <summary>A mesh that contains Γ, in place of the ground state's.</summary>
    [JsonConverter(typeof(PortableJson))]
    public (int N1, int N2, int N3)? KMesh { get; init; }

    /// <summary>0 for the up spin, and 1 for the down spin.</summary>
    public int? Spin { get; init; }

    /// <summary>Only states in this range take part in a disentanglement.</summary>
    [JsonConverter(typeof(PortableJson))]
    public (Energy Low, Energy High)? Window { get; init; }

    /// <summary>States in this range are kept exactly. By default it ends 2 eV above the Fermi level or the gap.</summary>
    [JsonConverter(typeof(PortableJson))]
    public (Energy Low, Energy High)? Frozen { get; init; }

    /// <summary>By default CIAH for Pipek and Mezey's sum, and L-BFGS for a spread.</summary>
    public OptimizerKind? Optimizer { get; init; }

    /// <summary>The seed with which the starting functions are mixed at random. By default they are not.</summary>
    public int? Seed { get; init; }

    /// <summary>The norm of the gradient at which the minimization stops.</summary>
    public double? Tolerance { get; init; }

    /// <summary>The minimization gives up after this many steps.</summary>
    public int? MaxSteps { get; init; }

    internal Ks.WannierOptions ToCore()
    {
        var core = Wannier.withLocalizer(ToLocalizer(), Wannier.defaults);
        core = Functions is { } functions ? Wannier.withFunctions(functions, core) : core;
        core = Bands is { } bands ? Wannier.withBands(bands, core) : core;
        core = Skipped is { } skipped ? Wannier.withSkipped(skipped, core) : core;
        core = KMesh is var (n1, n2, n3) ? Wannier.withMesh(n1, n2, n3, core) : core;
        core = Spin is { } spin ? Wannier.withSpin(spin, core) : core;
        core = Window is var (low, high) ? Wannier.withWindow(low.Hartree, high.Hartree, core) : core;
        core = Frozen is var (bottom, top) ? Wannier.withFrozen(bottom.Hartree, top.Hartree, core) : core;
        core = Seed is { } seed ? Wannier.withRandomStart(seed, core) : core;
        core = Tolerance is { } tolerance ? Wannier.withTolerance(tolerance, core) : core;
        core = MaxSteps is { } steps ? Wannier.withMaxSteps(steps, core) : core;
        return Optimizer switch
        {
            null => core,
            OptimizerKind.Jacobi => Wannier.withJacobi(core),
            { } kind => Wannier.withOptimizer(Words.Choose(kind, OptimizerModule.firstOrder.Append(OptimizerModule.ciah), one => one.Name), core),
        };
    }

    private AtomicCharges ToCharges() => Charges switch
    {
        null or ChargesKind.MetaLowdin => AtomicChargesModule.metaLowdin,
        ChargesKind.Intrinsic => AtomicChargesModule.intrinsic,
        ChargesKind.Pseudoinverse => AtomicChargesModule.pseudoinverse,
        { } other => Words.Undefined<ChargesKind, AtomicCharges>(other),
    };

    private Localizer ToLocalizer() => Localizer switch
    {
        LocalizerKind.PipekMezey => LocalizerModule.pipekMezey(ToCharges(), Power ?? Keys.Wannier.power.Default),
        _ when Charges is not null || Power is not null => Input.rejectAt<Localizer>(
            new Place(nameof(Localizer), null), $"{nameof(Charges)} and {nameof(Power)} do not apply to {Localizer}.", "Leave them out, or use PipekMezey."),
        LocalizerKind.MarzariVanderbilt => LocalizerModule.marzariVanderbilt,
        LocalizerKind.Scdm => LocalizerModule.scdm,
        LocalizerKind.Boys => LocalizerModule.boys,
        LocalizerKind.Silvestrelli => LocalizerModule.silvestrelli,
        LocalizerKind.Resta => LocalizerModule.resta,
        LocalizerKind.Berghold => LocalizerModule.berghold,
        _ => Words.Undefined<LocalizerKind, Localizer>(Localizer),
    };
}
