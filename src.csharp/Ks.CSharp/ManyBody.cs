namespace Ks.CSharp;

/// <summary>The energies of the random-phase approximation, in hartree.</summary>
public sealed class RpaResult
{
    private readonly Ks.RpaResult core;

    internal RpaResult(Ks.RpaResult core) => this.core = core;

    /// <summary>The correlation energy. It converges slowly in the bands and the cutoff, so compare runs at equal settings.</summary>
    public double Correlation => core.Correlation;

    /// <summary>The exact exchange energy of the ground state's orbitals.</summary>
    public double Exchange => core.Exchange;

    /// <summary>The total energy, with those two in place of the functional's.</summary>
    public double Energy => core.Energy;

    /// <summary>The number of bands that were used.</summary>
    public int Bands => core.Bands;
}

/// <summary>One corrected level in hartree: E = ε + Z (Σx + Σc - Vxc).</summary>
public sealed class Quasiparticle
{
    private readonly Ks.Quasiparticle core;

    internal Quasiparticle(Ks.Quasiparticle core) => this.core = core;

    /// <summary>The band, counted from 0.</summary>
    public int Band => core.Band;

    /// <summary>The Kohn-Sham level ε.</summary>
    public double KohnSham => core.KohnSham;

    /// <summary>The functional's potential Vxc.</summary>
    public double Semilocal => core.Semilocal;

    /// <summary>The bare exchange Σx.</summary>
    public double Exchange => core.Exchange;

    /// <summary>The rest of the self-energy, Σc, at ε.</summary>
    public double Correlation => core.Correlation;

    /// <summary>Z, which is 1 for a static self-energy.</summary>
    public double Weight => core.Weight;

    /// <summary>The quasiparticle's energy E.</summary>
    public double Energy => core.Energy;
}

/// <summary>Quasiparticle levels, in hartree.</summary>
public sealed class GwResult
{
    private readonly Ks.GwResult core;

    internal GwResult(Ks.GwResult core) => this.core = core;

    /// <summary>The corrected levels, by band.</summary>
    public IReadOnlyList<Quasiparticle> Levels => [.. core.Levels.Select(level => new Quasiparticle(level))];

    /// <summary>From the highest filled to the lowest empty level, if the bands on both sides of the gap were corrected.</summary>
    public double? Gap => core.Gap?.Value;

    /// <summary>For a neutral molecule: from the highest filled level to the vacuum.</summary>
    public double? IonizationEnergy => core.IonizationEnergy?.Value;

    /// <summary>The number of bands that were used.</summary>
    public int Bands => core.Bands;
}
