namespace Ks.CSharp;

/// <summary>Chooses each input density of the SCF from the steps so far.</summary>
public sealed class Mixer
{
    private Mixer(Func<Ks.Mixer> create) => Core = InvalidInputException.Translate(create);

    /// <summary>Its name in settings and errors.</summary>
    public string Name => Core.Name;

    internal Ks.Mixer Core { get; }

    /// <summary>A mixer without a memory: from a step, the next input density.</summary>
    public static Mixer Create(string name, Func<MixerStep, double[]> next) => Create(name, 0, (state, step) => (next(step), state));

    /// <summary>From its state and a step, the next input density and the next state. Every SCF starts from <c>state</c>, so do not change it in place.</summary>
    public static Mixer Create<TState>(string name, TState state, Func<TState, MixerStep, (double[] Input, TState State)> next) =>
        new(() => MixerModule.create(name, state, Functions.Of((TState current, Ks.MixerStep step) =>
            next(current, new(step)) is ({ } input, var later) ? Tuple.Create(input, later) : null!)));
}

/// <summary>One SCF step as a mixer sees it. <see cref="Discretization"/> turns its vectors into densities. Arrays are new copies.</summary>
public sealed class MixerStep
{
    private readonly Ks.MixerStep core;

    internal MixerStep(Ks.MixerStep core) => this.core = core;

    /// <summary>The density that went into the step.</summary>
    public double[] Input => core.Input;

    /// <summary>The output density minus the input, preconditioned.</summary>
    public double[] Residual => InvalidInputException.Translate(() => core.Residual);

    /// <summary>The output density minus the input.</summary>
    public double[] RawResidual => core.RawResidual;

    /// <summary>The step's potentials, operators and states.</summary>
    public KohnShamState State => new(core.State);

    /// <summary>The share of the residual that a step should add.</summary>
    public double Damping => core.Damping;

    /// <summary>The inner product whose square norm of a residual is its Hartree energy.</summary>
    public double Inner(double[] a, double[] b) => new Discretization(core.Basis).Inner(a, b);
}
