using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>A calculation whose input is checked and whose settings are decided. It can be run any number of times.</summary>
public sealed class Calculation
{
    private readonly Job job;
    private readonly Reports.Plan plan;
    private readonly string? driver;

    private Calculation(Func<Job> describe)
        : this(InvalidInputException.Translate(describe), null, null)
    {
    }

    private Calculation(Job job, Reports.Plan? known, string? driver)
    {
        (this.job, this.driver) = (job, driver);
        plan = InvalidInputException.Translate(() =>
        {
            var made = JobModule.planFrom(known is null ? null : FSharpOption<Reports.Plan>.Some(known), job);
            return driver is null ? made : Jobs.Planning.serving(driver, made);
        });
    }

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

    /// <summary>The ground state of a structure.</summary>
    /// <exception cref="InvalidInputException">The options are invalid, or the job cannot fit in memory.</exception>
    public static Calculation Create(Structure structure, CalculationOptions? options = null) =>
        new(() => (options ?? new()).ApplyTo(JobModule.ofStructure(structure.Core)));

    /// <summary>Electrons between hard walls in one to three dimensions, on a grid.</summary>
    /// <param name="edges">The edges of the box in bohr.</param>
    /// <param name="electrons">The number of electrons.</param>
    /// <param name="frequency">The frequency of a harmonic well at the centre, in hartree.</param>
    /// <param name="options">The settings of the grid, the solver, the temperature and the SCF.</param>
    public static Calculation CreateQuantumDot(IEnumerable<double> edges, double electrons, double frequency = 0, CalculationOptions? options = null) =>
        new(() => (options ?? new()).ApplyTo(JobModule.ofDot(edges, electrons, frequency)));

    /// <summary>The calculation in a TOML job, a pw.x input or a bare structure file.</summary>
    /// <param name="path">The input file.</param>
    /// <param name="options">Settings that override the file's.</param>
    /// <param name="overrides">Job keys with TOML values, as <c>ks run --set</c> takes them. They apply last.</param>
    /// <exception cref="InvalidInputException">The input is invalid, or the job cannot fit in memory.</exception>
    public static Calculation Load(
        string path,
        CalculationOptions? options = null,
        IEnumerable<KeyValuePair<string, string>>? overrides = null) =>
        new(() => (overrides ?? []).Aggregate(
            (options ?? new()).ApplyTo(JobModule.read(path)),
            (job, pair) => JobModule.set(pair.Key, pair.Value, job)));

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
        var observe = FuncConvert.FromAction<ScfStep>(step => progress?.Report(new ScfProgress(step.Progress)));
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
    public Calculation With(CheckpointOptions options) => new(JobModule.keeping(options.ToCore(), job), plan, driver);

    /// <summary>The calculation that, in place of its task, computes forces for a driver that speaks i-PI's protocol.</summary>
    /// <param name="address">unix:NAME or HOST:PORT.</param>
    public Calculation Serving(string address) => new(job, plan, address);

    /// <summary>A provider of energies and forces with this model and these settings, for other positions of the atoms.</summary>
    public ForceProvider ToForceProvider() => new(Reports.PlanModule.provider(plan));

    /// <summary>Runs on a background thread, as <see cref="Run"/> does on the caller's.</summary>
    public Task<CalculationResult> RunAsync(
        IProgress<ScfProgress>? progress = null, CancellationToken cancellationToken = default, IProgress<string>? stages = null) =>
        Task.Factory.StartNew(
            () => Run(progress, cancellationToken, stages), cancellationToken, TaskCreationOptions.LongRunning, TaskScheduler.Default);
}
