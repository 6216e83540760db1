namespace Ks.CSharp;

/// <summary>The numbers of one SCF step.</summary>
public sealed class ScfProgress
{
    private readonly Ks.ScfProgress core;

    internal ScfProgress(Ks.ScfProgress core) => this.core = core;

    /// <summary>The step's number, from 1.</summary>
    public int Step => core.Step;

    /// <summary>The Harris-Foulkes estimate of the free energy, in hartree.</summary>
    public double Energy => core.Energy;

    /// <summary>The Hartree energy of the density residual, which estimates the error of the energy.</summary>
    public double Error => core.Error;

    /// <summary>Up minus down electrons per cell.</summary>
    public double Magnetization => core.Magnetization;

    /// <summary>How many orbitals the Hamiltonian was applied to in this step.</summary>
    public int HamiltonianApplications => core.HamiltonianApplications;

    /// <summary>The wall-clock time of this step.</summary>
    public double Seconds => core.Seconds;

    /// <summary>The damping with which this step's density was mixed.</summary>
    public double Damping => core.Damping;

    /// <summary>What the SCF changed by itself before this step: a rescue, a finer mesh or another spin state.</summary>
    public string? Note => core.Note?.Value;

    /// <inheritdoc/>
    public override string ToString() => core.ToString();
}
