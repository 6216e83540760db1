using System.Runtime.CompilerServices;

namespace Ks.CSharp;

// The SCF of a calculation, one step at a time.
public sealed partial class Calculation
{
    /// <summary>The meaning of the vector that the SCF mixes, and the one that it starts from.</summary>
    public Discretization Discretization => new(Electrons);

    private Ks.Discretization Electrons => InvalidInputException.Translate(() => plan.Classical is null
        ? plan.Basis
        : Input.reject<Ks.Discretization>(new Subject(""), "A force field has no electrons, and so no SCF.", $"Use {nameof(Run)} or {nameof(ToForceProvider)}."));

    /// <summary>The calculation whose SCF starts from a vector of <see cref="Discretization"/>. A density is symmetrized, and scaled to the electrons.</summary>
    public Calculation StartingFrom(double[] guess) =>
        new(job, Plans.With(plan, Locating(() => DiscretizationModule.withGuess(guess, Electrons))), driver);

    /// <summary>One evaluation of the Kohn-Sham map on such a vector, with states that are solved to the tolerance.</summary>
    /// <exception cref="InvalidInputException">The vector does not fit or lacks the symmetry, or the Hamiltonian depends on the orbitals.</exception>
    public ScfStep Evaluate(double[] input, CancellationToken cancellationToken = default) =>
        new(plan, Cancellable.Run(cancellationToken, during => Locating(() => Scf.evaluate(Scf.withCancellation(during, plan.Options), input, Electrons))));

    /// <summary>The SCF's steps, each computed when it is asked for, up to the one that converges or the limit. No task runs and no checkpoint is written.</summary>
    public IEnumerable<ScfStep> Steps(CancellationToken cancellationToken = default)
    {
        var first = Electrons;
        using var source = CancellationTokenSource.CreateLinkedTokenSource(cancellationToken);
        T Guarded<T>(Func<T> action) => Cancellable.Run(cancellationToken, _ => Locating(action));
        var (basis, options) = Guarded(() => Jobs.Resuming.start(plan, false, Functions.Saying(null), Scf.withCancellation(source.Token, plan.Options)));
        using var steps = Guarded(() => Scf.steps(options, basis).GetEnumerator());
        try
        {
            while (Guarded(steps.MoveNext))
            {
                yield return new(plan, steps.Current);
                if (steps.Current.Converged || steps.Current.Progress.Step >= options.MaxSteps)
                {
                    break;
                }
            }
        }
        finally
        {
            first.Engines.Release();
        }
    }

    /// <summary>The same steps, each computed on a background thread.</summary>
    public async IAsyncEnumerable<ScfStep> StepsAsync([EnumeratorCancellation] CancellationToken cancellationToken = default)
    {
        using var steps = Steps(cancellationToken).GetEnumerator();
        while (await Task.Factory.StartNew(steps.MoveNext, cancellationToken, TaskCreationOptions.LongRunning, TaskScheduler.Default).ConfigureAwait(false))
        {
            yield return steps.Current;
        }
    }

    private T Locating<T>(Func<T> action) => InvalidInputException.Translate(() => Input.locating(plan.Locate, Functions.Of(action)));
}
