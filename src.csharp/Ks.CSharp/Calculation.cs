using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>A calculation whose input is checked and whose settings are decided. It can be run any number of times.</summary>
public sealed partial class Calculation
{
    // A model problem has no job.
    private readonly Job? job;
    private readonly Reports.Plan plan;
    private readonly string? driver;

    private Calculation(Job? job, Reports.Plan plan, string? driver) => (this.job, this.plan, this.driver) = (job, plan, driver);

    /// <summary>The version of Ks.</summary>
    public static string Version => Reports.Product.version;

    /// <summary>The kernels and the optional libraries that this process finds, as <c>ks info</c> prints them.</summary>
    public static string Environment => InvalidInputException.Translate(Reports.Product.environment);

    /// <summary>The kernels, settings and sizes of the calculation, with what Ks picked and why.</summary>
    public string Description => Reports.Summary.ofPlan(plan);

    /// <summary>What needs a second look in the settings. The result repeats these.</summary>
    public IReadOnlyList<string> Warnings => [.. Reports.PlanModule.warnings(plan)];

    /// <summary>Whether up and down electrons have their own orbitals.</summary>
    public bool IsSpinPolarized => plan.Basis.Problem.Spin.IsCollinear;

    private Job Described => job ?? Input.reject<Job>(new Subject(""), "A model problem takes no checkpoints and no driver.", $"Go on from a state with {nameof(StartingFrom)}.");

    /// <summary>The ground state of a structure.</summary>
    /// <exception cref="InvalidInputException">The options are invalid, or the job cannot fit in memory.</exception>
    public static Calculation Create(Structure structure, CalculationOptions? options = null) => Create(structure, options, null);

    /// <summary>The same with methods of your own, or a token that ends the set-up.</summary>
    public static Calculation Create(Structure structure, CalculationOptions? options, OwnMethods? methods = null, CancellationToken cancellationToken = default) =>
        Describe(() => (options ?? new()).ApplyTo(JobModule.ofStructure(structure.Core)), methods, cancellationToken);

    /// <summary>The ground state of a model problem on a grid. The SCF starts from a uniform density, and its error is ½ ∫ (Δρ)².</summary>
    /// <param name="problem">The box, the electrons and the terms.</param>
    /// <param name="options">The settings of the grid, the solver, the temperature and the SCF.</param>
    /// <param name="methods">Methods of your own.</param>
    /// <param name="cancellationToken">Ends the set-up.</param>
    public static Calculation CreateModel(
        ModelProblem problem, CalculationOptions? options = null, OwnMethods? methods = null, CancellationToken cancellationToken = default)
    {
        var empty = new Job(new Place("job", null), null, [], Reports.KeepingModule.none, (methods ?? new()).ToCore());
        return new(null, Cancellable.Building(cancellationToken, () => problem.Plan((options ?? new()).ApplyTo(empty))), null);
    }

    /// <summary>Electrons between hard walls in one to three dimensions, on a grid.</summary>
    /// <param name="edges">The edges of the box in bohr.</param>
    /// <param name="electrons">The number of electrons.</param>
    /// <param name="frequency">The frequency of a harmonic well at the centre, in hartree.</param>
    /// <param name="options">The settings of the grid, the solver, the temperature and the SCF.</param>
    public static Calculation CreateQuantumDot(IEnumerable<double> edges, double electrons, double frequency = 0, CalculationOptions? options = null) =>
        CreateQuantumDot(edges, electrons, frequency, options, null);

    /// <summary>The same with methods of your own, or a token that ends the set-up.</summary>
    public static Calculation CreateQuantumDot(
        IEnumerable<double> edges, double electrons, double frequency, CalculationOptions? options, OwnMethods? methods = null, CancellationToken cancellationToken = default) =>
        Describe(() => (options ?? new()).ApplyTo(JobModule.ofDot(edges, electrons, frequency)), methods, cancellationToken);

    /// <summary>The calculation in a TOML job, a pw.x input or a bare structure file.</summary>
    /// <param name="path">The input file.</param>
    /// <param name="options">Settings that override the file's.</param>
    /// <param name="overrides">Job keys with TOML values, as <c>ks run --set</c> takes them. They apply last.</param>
    /// <exception cref="InvalidInputException">The input is invalid, or the job cannot fit in memory.</exception>
    public static Calculation Load(
        string path,
        CalculationOptions? options = null,
        IEnumerable<KeyValuePair<string, string>>? overrides = null) =>
        Load(path, options, overrides, null);

    /// <summary>The same with methods of your own, or a token that ends the set-up.</summary>
    public static Calculation Load(
        string path,
        CalculationOptions? options,
        IEnumerable<KeyValuePair<string, string>>? overrides,
        OwnMethods? methods = null,
        CancellationToken cancellationToken = default) =>
        Describe(
            () => (overrides ?? []).Aggregate((options ?? new()).ApplyTo(JobModule.read(path)), (job, pair) => JobModule.set(pair.Key, pair.Value, job)),
            methods,
            cancellationToken);

    /// <summary>Whether the calculation reads or writes this file, by any path to it.</summary>
    public bool Uses(string path) =>
        plan.Files.Read.Concat(plan.Files.Written.Select(one => one.Item2)).Any(other => IsSameFile(path, other));

    /// <summary>Whether two paths lead to one file, which need not exist yet.</summary>
    public static bool IsSameFile(string first, string second) => Formats.TextFileModule.isSame(first, second);

    /// <summary>The settings, sizes and warnings, as <c>ks plan --json</c> writes them.</summary>
    public string ToJson() => Reports.ResultFile.ofPlan(plan);

    /// <summary>Runs on the calling thread. A run that does not converge still returns its result.</summary>
    /// <param name="progress">Is told of each SCF step.</param>
    /// <param name="cancellationToken">Ends the run with an <see cref="OperationCanceledException"/>.</param>
    /// <param name="stages">Is told, in a line of text, of each stage after the ground state.</param>
    public CalculationResult Run(
        IProgress<ScfProgress>? progress = null, CancellationToken cancellationToken = default, IProgress<string>? stages = null)
    {
        var observe = FuncConvert.FromAction<Ks.ScfStep>(step => progress?.Report(new ScfProgress(step.Progress)));
        var adjust = FuncConvert.FromFunc<ScfOptions, ScfOptions>(
            options => Scf.withCancellation(cancellationToken, Scf.withObserver(observe, options)));
        var say = FuncConvert.FromAction<string>(line => stages?.Report(line));
        try
        {
            return new CalculationResult(InvalidInputException.Translate(() => JobModule.execute(adjust, say, plan)));
        }
        catch (JobStoppedException stop)
        {
            throw new CalculationStoppedException(stop);
        }
        catch (OperationCanceledException error) when (cancellationToken.IsCancellationRequested)
        {
            // A task ends as cancelled only if the exception has its own token.
            throw new OperationCanceledException(error.Message, error, cancellationToken);
        }
    }

    /// <summary>The calculation that keeps checkpoints, or starts from one.</summary>
    /// <exception cref="InvalidInputException">A path cannot be written, or a checkpoint is damaged or of another system.</exception>
    public Calculation With(CheckpointOptions options) => InvalidInputException.Translate(() => Planned(JobModule.keeping(options.ToCore(), Described), plan, driver));

    /// <summary>The calculation that, in place of its task, computes forces for a driver that speaks i-PI's protocol.</summary>
    /// <param name="address">unix:NAME or HOST:PORT.</param>
    public Calculation Serving(string address) => InvalidInputException.Translate(() => Planned(Described, plan, address));

    /// <summary>A provider of energies and forces with this model and these settings, for other positions of the atoms.</summary>
    public ForceProvider ToForceProvider() => new(Reports.PlanModule.provider(Plans.With(plan, options: Cancellable.Heeding(plan.Options))));

    /// <summary>Runs on a background thread, as <see cref="Run"/> does on the caller's.</summary>
    public Task<CalculationResult> RunAsync(
        IProgress<ScfProgress>? progress = null, CancellationToken cancellationToken = default, IProgress<string>? stages = null) =>
        Task.Factory.StartNew(
            () => Run(progress, cancellationToken, stages), cancellationToken, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    private static Calculation Describe(Func<Job> describe, OwnMethods? methods, CancellationToken token) =>
        Cancellable.Building(token, () => Planned(methods is null ? describe() : methods.ApplyTo(describe()), null, null));

    private static Calculation Planned(Job job, Reports.Plan? known, string? driver)
    {
        var made = JobModule.planFrom(OptionModule.OfObj(known), job);
        return new(job, driver is null ? made : Jobs.Planning.serving(driver, made), driver);
    }
}
