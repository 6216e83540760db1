namespace Ks.CSharp;

/// <summary>The state after one SCF step. It never changes, so it stays valid while later steps are taken.</summary>
public sealed class ScfStep
{
    private readonly Reports.Plan plan;
    private readonly Ks.ScfStep core;

    internal ScfStep(Reports.Plan plan, Ks.ScfStep core) => (this.plan, this.core) = (plan, core);

    /// <summary>The step's energy, error and cost.</summary>
    public ScfProgress Progress => new(core.Progress);

    /// <summary>Whether the error is below the tolerance, with orbitals that are accurate enough to trust that.</summary>
    public bool Converged => core.Converged;

    /// <summary>The step's potentials, operators, states and densities.</summary>
    public KohnShamState State => new(core.State);

    /// <summary>The energy, forces and bands at this step, without the calculation's task.</summary>
    public CalculationResult ToResult() => new(new JobResult(Jobs.Running.atStep(plan, core)));

    /// <inheritdoc/>
    public override string ToString() => core.ToString();
}
