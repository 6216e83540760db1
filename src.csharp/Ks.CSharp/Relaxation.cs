using System.Runtime.CompilerServices;
using System.Text.Json.Serialization;
using Microsoft.FSharp.Collections;

namespace Ks.CSharp;

/// <summary>The settings of a relaxation, in Hartree atomic units.</summary>
public sealed record RelaxationOptions
{
    private const string UsualOptimizer = "lbfgs";

    /// <summary>lbfgs (the default), fire or barzilai-borwein.</summary>
    public string Optimizer { get; init; } = UsualOptimizer;

    /// <summary><see cref="Optimizer"/> as a typed choice.</summary>
    public OptimizerKind? OptimizerKind { get; init; }

    /// <summary>The atoms, counted from 0, that stay in place.</summary>
    public IReadOnlyList<int> FixedAtoms { get; init; } = [];

    /// <summary>How the cell may change: all, volume, shape, plane, axes to stretch as in xy, or components of its vectors as in "ax by". Null keeps it.</summary>
    public string? Cell { get; init; }

    /// <summary>The pressure on a cell that changes: <c>10 * Units.Gigapascal</c>.</summary>
    public double Pressure { get; init; }

    /// <summary><see cref="Pressure"/> as a quantity.</summary>
    public Pressure? CellPressure { get; init; }

    /// <summary>The largest component of a force that may remain.</summary>
    public double ForceTolerance { get; init; } = Ks.Relaxation.defaults.ForceTolerance;

    /// <summary>The same for the stress.</summary>
    public double StressTolerance { get; init; } = Ks.Relaxation.defaults.StressTolerance;

    /// <summary><see cref="StressTolerance"/> as a quantity.</summary>
    public Pressure? StressTolerancePressure { get; init; }

    /// <summary>The relaxation gives up after this many steps.</summary>
    public int MaxSteps { get; init; } = Ks.Relaxation.defaults.MostSteps;

    internal Ks.RelaxationOptions ToCore()
    {
        var optimizers = ListModule.OfSeq(OptimizerModule.firstOrder.Select(one => Tuple.Create(one.Name, one)));
        var name = Twins.Word(Optimizer == UsualOptimizer ? null : Optimizer, OptimizerKind, nameof(Optimizer)).Value ?? UsualOptimizer;
        var stress = Twins.NumberOr(Ks.Relaxation.defaults.StressTolerance, StressTolerance, StressTolerancePressure);
        var pressure = Twins.NumberOr(0, Pressure, CellPressure);
        var options = Ks.Relaxation.withOptimizer(Input.choose(new Subject(""), "optimizer", optimizers, name), Ks.Relaxation.defaults);
        options = Ks.Relaxation.withMaxSteps(MaxSteps, Ks.Relaxation.withFixed(FixedAtoms, options));
        options = Ks.Relaxation.withForceTolerance(ForceTolerance, Ks.Relaxation.withStressTolerance(stress, options));
        return Cell is null ? options : Ks.Relaxation.withCell(CellFreedomModule.ofName(Cell), pressure, options);
    }
}

/// <summary>One structure of a relaxation.</summary>
[JsonConverter(typeof(ResultConverter<RelaxationStep>))]
public sealed class RelaxationStep
{
    private readonly Held<Ks.RelaxationStep> held;

    internal RelaxationStep(Held<Ks.RelaxationStep> held) => this.held = held;

    /// <summary>The number of moves so far.</summary>
    public int Step => held.Get(core => core.Step);

    /// <summary>The structure.</summary>
    public Structure Structure => held.Get(core => new Structure(() => core.Structure));

    /// <summary>Its energy and forces.</summary>
    public ForceResult Result => held.Get(core => new ForceResult(core.Result));

    /// <summary>The largest component of any force that may move an atom.</summary>
    public double LargestForce => held.Get(core => core.LargestForce);

    /// <summary>Whether the forces, and any stress, are within their tolerances.</summary>
    public bool Converged => held.Get(core => core.Converged);

    /// <summary>The step and the cause, if the next step failed. This is then the last.</summary>
    public string? Failure => held.Get(core => core.Failure?.Value);

    /// <summary>What needs a second look in the steps so far.</summary>
    public IReadOnlyList<string> Warnings => held.Get<IReadOnlyList<string>>(core => [.. core.Warnings]);

    internal Ks.RelaxationStep Live([CallerMemberName] string member = "") => held.Core(member);
}

/// <summary>Moves atoms and the cell to a minimum of the enthalpy.</summary>
public static class Relaxation
{
    /// <summary>The steps from the given structure on, each computed when it is asked for. The last is the outcome.</summary>
    public static IEnumerable<RelaxationStep> Steps(Structure structure, ForceProvider provider, RelaxationOptions? options = null) =>
        Steps(structure, provider, options, default);

    /// <summary>The same with a token, which is looked at between two SCF steps.</summary>
    public static IEnumerable<RelaxationStep> Steps(Structure structure, ForceProvider provider, RelaxationOptions? options, CancellationToken cancellationToken) =>
        Cancellable.SteppingEach(cancellationToken, () => Ks.Relaxation.steps((options ?? new()).ToCore(), structure.Core, provider.Core))
            .Select(step => new RelaxationStep(step));
}
