using Microsoft.FSharp.Collections;

namespace Ks.CSharp;

/// <summary>The settings of a relaxation, in Hartree atomic units.</summary>
public sealed record RelaxationOptions
{
    /// <summary>lbfgs (the default), fire or barzilai-borwein.</summary>
    public string Optimizer { get; init; } = "lbfgs";

    /// <summary>The atoms, counted from 0, that stay in place.</summary>
    public IReadOnlyList<int> FixedAtoms { get; init; } = [];

    /// <summary>How the cell may change: all, volume, shape, plane, axes to stretch as in xy, or components of its vectors as in "ax by". Null keeps it.</summary>
    public string? Cell { get; init; }

    /// <summary>The pressure on a cell that changes: <c>10 * Units.Gigapascal</c>.</summary>
    public double Pressure { get; init; }

    /// <summary>The largest component of a force that may remain.</summary>
    public double ForceTolerance { get; init; } = Ks.Relaxation.defaults.ForceTolerance;

    /// <summary>The same for the stress.</summary>
    public double StressTolerance { get; init; } = Ks.Relaxation.defaults.StressTolerance;

    /// <summary>The relaxation gives up after this many steps.</summary>
    public int MaxSteps { get; init; } = Ks.Relaxation.defaults.MostSteps;

    internal Ks.RelaxationOptions ToCore()
    {
        var optimizers = ListModule.OfSeq(OptimizerModule.firstOrder.Select(one => Tuple.Create(one.Name, one)));
        var options = Ks.Relaxation.withOptimizer(Input.choose(new Subject(""), "optimizer", optimizers, Optimizer), Ks.Relaxation.defaults);
        options = Ks.Relaxation.withMaxSteps(MaxSteps, Ks.Relaxation.withFixed(FixedAtoms, options));
        options = Ks.Relaxation.withForceTolerance(ForceTolerance, Ks.Relaxation.withStressTolerance(StressTolerance, options));
        return Cell is null ? options : Ks.Relaxation.withCell(CellFreedomModule.ofName(Cell), Pressure, options);
    }
}

/// <summary>One structure of a relaxation.</summary>
public sealed class RelaxationStep
{
    private readonly Ks.RelaxationStep core;

    internal RelaxationStep(Ks.RelaxationStep core) => this.core = core;

    /// <summary>The number of moves so far.</summary>
    public int Step => core.Step;

    /// <summary>The structure.</summary>
    public Structure Structure => new(() => core.Structure);

    /// <summary>Its energy and forces.</summary>
    public ForceResult Result => new(core.Result);

    /// <summary>The largest component of any force that may move an atom.</summary>
    public double LargestForce => core.LargestForce;

    /// <summary>Whether the forces, and any stress, are within their tolerances.</summary>
    public bool Converged => core.Converged;

    /// <summary>The step and the cause, if the next step failed. This is then the last.</summary>
    public string? Failure => core.Failure?.Value;

    /// <summary>What needs a second look in the steps so far.</summary>
    public IReadOnlyList<string> Warnings => [.. core.Warnings];
}

/// <summary>Moves atoms and the cell to a minimum of the enthalpy.</summary>
public static class Relaxation
{
    /// <summary>The steps from the given structure on, each computed when it is asked for. The last is the outcome.</summary>
    public static IEnumerable<RelaxationStep> Steps(Structure structure, ForceProvider provider, RelaxationOptions? options = null) =>
        InvalidInputException.TranslateEach(() => Ks.Relaxation.steps((options ?? new()).ToCore(), structure.Core, provider.Core))
            .Select(step => new RelaxationStep(step));
}
