using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>The energies of the random-phase approximation, in hartree.</summary>
[JsonConverter(typeof(ResultConverter<RpaResult>))]
public sealed class RpaResult
{
    private readonly Held<Ks.RpaResult> held;

    internal RpaResult(Held<Ks.RpaResult> held) => this.held = held;

    /// <summary>The correlation energy. It converges slowly in the bands and the cutoff, so compare runs at equal settings.</summary>
    public double Correlation => held.Get(core => core.Correlation);

    /// <summary>The exact exchange energy of the ground state's orbitals.</summary>
    public double Exchange => held.Get(core => core.Exchange);

    /// <summary>The total energy, with those two in place of the functional's.</summary>
    public double Energy => held.Get(core => core.Energy);

    /// <summary>The number of bands that were used.</summary>
    public int Bands => held.Get(core => core.Bands);
}

/// <summary>One corrected level in hartree: E = ε + Z (Σx + Σc - Vxc).</summary>
[JsonConverter(typeof(ResultConverter<Quasiparticle>))]
public sealed class Quasiparticle
{
    private readonly Held<Ks.Quasiparticle> held;

    internal Quasiparticle(Held<Ks.Quasiparticle> held) => this.held = held;

    /// <summary>The band, counted from 0.</summary>
    public int Band => held.Get(core => core.Band);

    /// <summary>The Kohn-Sham level ε.</summary>
    public double KohnSham => held.Get(core => core.KohnSham);

    /// <summary>The functional's potential Vxc.</summary>
    public double Semilocal => held.Get(core => core.Semilocal);

    /// <summary>The bare exchange Σx.</summary>
    public double Exchange => held.Get(core => core.Exchange);

    /// <summary>The rest of the self-energy, Σc, at ε.</summary>
    public double Correlation => held.Get(core => core.Correlation);

    /// <summary>Z, which is 1 for a static self-energy.</summary>
    public double Weight => held.Get(core => core.Weight);

    /// <summary>The quasiparticle's energy E.</summary>
    public double Energy => held.Get(core => core.Energy);
}

/// <summary>Quasiparticle levels, in hartree.</summary>
[JsonConverter(typeof(ResultConverter<GwResult>))]
public sealed class GwResult
{
    private readonly Held<Ks.GwResult> held;

    internal GwResult(Held<Ks.GwResult> held) => this.held = held;

    /// <summary>The corrected levels, by band.</summary>
    public IReadOnlyList<Quasiparticle> Levels => held.Get<IReadOnlyList<Quasiparticle>>(core => [.. core.Levels.Select(level => new Quasiparticle(level))]);

    /// <summary>From the highest filled to the lowest empty level, if the bands on both sides of the gap were corrected.</summary>
    public double? Gap => held.Get(core => core.Gap?.Value);

    /// <summary>For a neutral molecule: from the highest filled level to the vacuum.</summary>
    public double? IonizationEnergy => held.Get(core => core.IonizationEnergy?.Value);

    /// <summary>The number of bands that were used.</summary>
    public int Bands => held.Get(core => core.Bands);
}

/// <summary>RPA and GW from a closed-shell ground state in plane waves at Γ, in an LDA or a GGA.</summary>
public static class ManyBody
{
    /// <summary>The correlation energy, and the total energy with exact exchange.</summary>
    public static RpaResult Rpa(
        CalculationResult ground, ManyBodyOptions? options = null, IProgress<string>? progress = null, CancellationToken cancellationToken = default) =>
        new(Compute(Ks.ManyBody.rpa, ground.Live(), options, progress, cancellationToken));

    /// <summary>Full-frequency G₀W₀, linearized at the Kohn-Sham levels.</summary>
    public static GwResult Gw(
        CalculationResult ground, ManyBodyOptions? options = null, IProgress<string>? progress = null, CancellationToken cancellationToken = default) =>
        new(Compute(Ks.ManyBody.gw, ground.Live(), options, progress, cancellationToken));

    /// <summary>Static levels: screened exchange and the Coulomb hole.</summary>
    public static GwResult Cohsex(
        CalculationResult ground, ManyBodyOptions? options = null, IProgress<string>? progress = null, CancellationToken cancellationToken = default) =>
        new(Compute(Ks.ManyBody.cohsex, ground.Live(), options, progress, cancellationToken));

    private static T Compute<T>(
        Func<Ks.ManyBodyOptions, ScfResult, T> method, JobResult ground, ManyBodyOptions? options, IProgress<string>? progress, CancellationToken token) =>
        Cancellable.Run(token, during =>
            method(Ks.ManyBody.withCancellation(during, Ks.ManyBody.withProgress(Functions.Saying(progress), (options ?? new()).ToCore())), ground.Scf));
}
