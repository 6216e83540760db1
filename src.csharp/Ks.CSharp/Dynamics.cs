using System.Text.Json.Serialization;
using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>What holds atoms at a temperature.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<Thermostat>))]
public enum Thermostat
{
    /// <summary>Constant energy.</summary>
    None,

    /// <summary>Friction and noise; for paths, PILE.</summary>
    Langevin,

    /// <summary>Nosé-Hoover chains.</summary>
    NoseHoover,
}

/// <summary>The settings of molecular dynamics, in Hartree atomic units.</summary>
public sealed record DynamicsOptions
{
    /// <summary>The time step: <c>0.5 * Units.Femtosecond</c> by default.</summary>
    public double TimeStep { get; init; } = Ks.Dynamics.defaults.TimeStep;

    /// <summary><see cref="TimeStep"/> as a quantity.</summary>
    public Duration? TimeStepDuration { get; init; }

    /// <summary>The temperature of the start and of the thermostat, as an energy: <c>300 * Units.Kelvin</c> by default.</summary>
    public double Temperature { get; init; } = Ks.Dynamics.defaults.Warmth;

    /// <summary><see cref="Temperature"/> as a quantity.</summary>
    public Energy? TemperatureEnergy { get; init; }

    /// <summary>Another temperature, which the thermostat reaches evenly over a time.</summary>
    [JsonConverter(typeof(PortableJson))]
    public (double Temperature, double Time)? Annealing { get; init; }

    /// <summary>The thermostat.</summary>
    public Thermostat Thermostat { get; init; }

    /// <summary>The time in which the thermostat acts.</summary>
    public double Coupling { get; init; } = 50 * Units.Femtosecond;

    /// <summary><see cref="Coupling"/> as a quantity.</summary>
    public Duration? CouplingDuration { get; init; }

    /// <summary>The seed of the starting velocities and of the noise.</summary>
    public int Seed { get; init; } = 1;

    /// <summary>The atoms, counted from 0, that stay in place.</summary>
    public IReadOnlyList<int> FixedAtoms { get; init; } = [];

    /// <summary>Masses by label or element: <c>2.014 * Units.Dalton</c>.</summary>
    public IReadOnlyDictionary<string, double>? Masses { get; init; }

    /// <summary>The starting velocities, one row for each atom, in place of random ones.</summary>
    [JsonConverter(typeof(PortableJson))]
    public Matrix<double>? Velocities { get; init; }

    /// <summary>The beads of each atom's path; 1 is classical.</summary>
    public int Beads { get; init; } = 1;

    /// <summary>Whether paths move in staging coordinates, in place of normal modes.</summary>
    public bool Staging { get; init; }

    /// <summary>The atoms, counted from 0, whose paths are open.</summary>
    public IReadOnlyList<int> OpenAtoms { get; init; } = [];

    internal Ks.DynamicsOptions ToCore()
    {
        var usual = new DynamicsOptions();
        var timeStep = Twins.NumberOr(usual.TimeStep, TimeStep, TimeStepDuration);
        var temperature = Twins.NumberOr(usual.Temperature, Temperature, TemperatureEnergy);
        var coupling = Twins.NumberOr(usual.Coupling, Coupling, CouplingDuration);
        var bath = Thermostat switch
        {
            Thermostat.Langevin => ThermostatModule.langevin(coupling),
            Thermostat.NoseHoover => ThermostatModule.noseHoover(coupling),
            _ => ThermostatModule.none,
        };
        var options = Ks.Dynamics.withTemperature(temperature / Units.Kelvin, Ks.Dynamics.withTimeStep(timeStep, Ks.Dynamics.defaults));
        options = Ks.Dynamics.withThermostat(bath, Ks.Dynamics.withSeed(Seed, Ks.Dynamics.withFixed(FixedAtoms, options)));
        options = Ks.Dynamics.withBeads(Beads, Ks.Dynamics.withOpenPaths(OpenAtoms, Staging ? Ks.Dynamics.withStaging(options) : options));
        options = Annealing is var (final, time) ? Ks.Dynamics.withAnnealing(final / Units.Kelvin, time, options) : options;
        options = Velocities is null ? options : Ks.Dynamics.withVelocities(Velocities, options);
        return Masses?.Aggregate(options, (current, pair) => Ks.Dynamics.withMass(pair.Key, pair.Value, current)) ?? options;
    }
}

/// <summary>The atoms at one time, in Hartree atomic units.</summary>
[JsonConverter(typeof(ResultConverter<DynamicsStep>))]
public sealed class DynamicsStep
{
    private readonly Held<Ks.DynamicsStep> held;

    internal DynamicsStep(Held<Ks.DynamicsStep> held) => this.held = held;

    /// <summary>The number of time steps so far.</summary>
    public int Step => held.Get(core => core.Step);

    /// <summary>The time since the start.</summary>
    public double Time => held.Get(core => core.Time);

    /// <summary>The atoms, or the centroids of their paths.</summary>
    public Structure Structure => held.Get(core => new Structure(() => core.Structure));

    /// <summary>The atoms at each imaginary time.</summary>
    public IReadOnlyList<Structure> Beads => held.Get<IReadOnlyList<Structure>>(core => [.. core.Beads.Select(bead => new Structure(() => bead))]);

    /// <summary>The velocities, one row for each atom.</summary>
    public Matrix<double> Velocities => held.Get(core => core.Velocities);

    /// <summary>The potential energy, averaged over the beads.</summary>
    public double Potential => held.Get(core => core.Potential);

    /// <summary>The temperature of the motion, as an energy.</summary>
    public double Temperature => held.Get(core => core.Temperature * Units.Kelvin);

    /// <summary>The energy plus the heat that the thermostat has taken.</summary>
    public double Conserved => held.Get(core => core.Conserved);

    /// <summary>The step and the cause, if the next step failed or exploded. This is then the last.</summary>
    public string? Failure => held.Get(core => core.Failure?.Value);

    internal Ks.DynamicsStep Live => held.Core(nameof(Dynamics.SamplePaths));
}

/// <summary>Averages over paths, for one of the watched atoms, each with its standard error.</summary>
[JsonConverter(typeof(ResultConverter<PathResult>))]
public sealed class PathResult
{
    private readonly Held<Ks.PathResult> held;

    internal PathResult(Held<Ks.PathResult> held) => this.held = held;

    /// <summary>The potential energy of all the atoms.</summary>
    public (double Mean, double Error) Potential => held.Get(core => Pair(core.Potential));

    /// <summary>The quantum kinetic energy by the centroid virial. It needs closed paths.</summary>
    public (double Mean, double Error) Kinetic => held.Get(core => Pair(core.Kinetic));

    /// <summary>The same from the correlation of the forces along the path.</summary>
    public (double Mean, double Error) KineticFromForces => held.Get(core => Pair(core.KineticFromForces));

    /// <summary>The spherical end-to-end distribution: 1 at zero for closed paths, and a probability density for open ones.</summary>
    public IReadOnlyList<(double Distance, double Mean, double Error)> EndToEnd => held.Get(core => Curve(core.EndToEnd));

    /// <summary>The last step, which says if the run failed.</summary>
    public DynamicsStep Last => held.Get(core => new DynamicsStep(core.Last));

    internal static IReadOnlyList<(double, double, double)> Curve(IEnumerable<Tuple<double, Estimate>> points) =>
        [.. points.Select(point => (point.Item1, point.Item2.Mean, point.Item2.Error))];

    private static (double, double) Pair(Estimate estimate) => (estimate.Mean, estimate.Error);
}

/// <summary>Molecular dynamics of classical atoms and of paths.</summary>
public static class Dynamics
{
    /// <summary>The steps from time zero on, each computed when it is asked for. They are endless unless one fails.</summary>
    public static IEnumerable<DynamicsStep> Steps(Structure structure, ForceProvider provider, DynamicsOptions? options = null) =>
        Steps(structure, provider, options, default);

    /// <summary>The same with a token, which is looked at between two SCF steps.</summary>
    public static IEnumerable<DynamicsStep> Steps(Structure structure, ForceProvider provider, DynamicsOptions? options, CancellationToken cancellationToken) =>
        Cancellable.SteppingEach(cancellationToken, () => Ks.Dynamics.steps((options ?? new()).ToCore(), structure.Core, provider.Core))
            .Select(step => new DynamicsStep(step));

    /// <summary>Averages over a finite run of paths.</summary>
    /// <param name="steps">The steps to sample.</param>
    /// <param name="atoms">The atoms to watch, counted from 0; by default the open or the lightest ones.</param>
    /// <param name="distances">Where the end-to-end distribution is wanted.</param>
    /// <param name="stride">The steps from one sample to the next.</param>
    public static PathResult SamplePaths(IEnumerable<DynamicsStep> steps, IEnumerable<int>? atoms = null, IEnumerable<double>? distances = null, int stride = 1) =>
        new(InvalidInputException.Translate(() =>
        {
            var options = PathIntegral.withStride(stride, PathIntegral.withDistances(distances ?? [], PathIntegral.defaults));
            return PathIntegral.sample(atoms is null ? options : PathIntegral.withAtoms(atoms, options), steps.Select(step => step.Live));
        }));
}
