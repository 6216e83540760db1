using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>The numbers of one SCF step.</summary>
[JsonConverter(typeof(ResultConverter<ScfProgress>))]
public sealed class ScfProgress
{
    private readonly Held<Ks.ScfProgress> held;

    internal ScfProgress(Held<Ks.ScfProgress> held) => this.held = held;

    /// <summary>The step's number, from 1.</summary>
    public int Step => held.Get(core => core.Step);

    /// <summary>The Harris-Foulkes estimate of the free energy, in hartree.</summary>
    public double Energy => held.Get(core => core.Energy);

    /// <summary>The Hartree energy of the density residual, which estimates the error of the energy.</summary>
    public double Error => held.Get(core => core.Error);

    /// <summary>Up minus down electrons per cell.</summary>
    public double Magnetization => held.Get(core => core.Magnetization);

    /// <summary>How many orbitals the Hamiltonian was applied to in this step.</summary>
    public int HamiltonianApplications => held.Get(core => core.HamiltonianApplications);

    /// <summary>The wall-clock time of this step.</summary>
    public double Seconds => held.Get(core => core.Seconds);

    /// <summary>The damping with which this step's density was mixed.</summary>
    public double Damping => held.Get(core => core.Damping);

    /// <summary>What the SCF changed by itself before this step: a rescue, a finer mesh or another spin state.</summary>
    public string? Note => held.Get(core => core.Note?.Value);

    /// <inheritdoc/>
    public override string ToString() => Text;

    [JsonInclude]
    private string Text => held.Get(core => core.ToString());
}
