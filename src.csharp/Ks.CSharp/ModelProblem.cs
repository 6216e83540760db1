using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>Electrons in a periodic box of one, two or three dimensions, without atoms. Their energy is -½∇² and a list of terms.</summary>
/// <remarks>Coordinates beyond the dimension are zero, and densities are per length, area or volume.</remarks>
public sealed record ModelProblem
{
    private static readonly string[] Heeded = ["scf", "solver", "threads", "basis.spacing", "basis.points", "basis.order", "model.temperature"];

    /// <summary>The edges of the box in bohr.</summary>
    public required IReadOnlyList<double> Edges { get; init; }

    /// <summary>The number of electrons.</summary>
    public required double Electrons { get; init; }

    /// <summary>Terms of a potential, of the density or of an interaction.</summary>
    public IReadOnlyList<EnergyTerm> Terms { get; init; } = [];

    /// <summary>Whether each state holds one electron, and not two.</summary>
    public bool Spinless { get; init; }

    /// <summary>The plan of its ground state, with the keys and the own parts of a job.</summary>
    internal Reports.Plan Plan(Job job)
    {
        var locate = Functions.Of((string subject) => EntryModule.placeOf(job.Origin, job.Entries, subject));
        return Input.locating(locate, Functions.Of(() =>
        {
            var given = Jobs.Catalogue.given(job.Entries);
            RefuseOthers(job);
            var options = job.Own.Scf.Invoke(Jobs.Interpret.scf(given));
            var basis = RealSpace.discretizeProblem(Grid(job.Own, given), ToCore(job.Own, given));
            Scf.check(options, basis);
            return Plans.OfGroundState(basis, options, locate);
        }));
    }

    private static void RefuseOthers(Job job)
    {
        foreach (var entry in job.Entries.Where(entry => !Heeded.Any(key => EntryModule.isUnder(new Subject(key), entry))))
        {
            Input.rejectAt<Unit>(entry.Place, $"{entry.Key} does not apply to a model problem.", "Leave it out.");
        }

        if (job.Own.Xc is not null)
        {
            Input.rejectAt<Unit>(new Place(nameof(OwnMethods.Functional), null), "A model problem has no functional.", "Give a term of the density.");
        }
    }

    private static RealSpaceOptions Grid(Jobs.OwnParts own, Given given)
    {
        var grid = RealSpace.withSolver(Jobs.Method.solver(own, given), RealSpace.defaults);
        grid = given.TryFind(Keys.Basis.spacing) is { } spacing ? RealSpace.withSpacing(spacing.Value, grid) : grid;
        grid = given.TryFind(Keys.Basis.points) is { } points ? RealSpace.withPoints(points.Value, grid) : grid;
        grid = given.TryFind(Keys.Basis.order) is { } order ? RealSpace.withOrder(order.Value, grid) : grid;
        return given.TryFind(Keys.Run.threads) is { } threads ? RealSpace.withThreads(threads.Value, grid) : grid;
    }

    private Ks.ModelProblem ToCore(Jobs.OwnParts own, Given given)
    {
        var problem = ModelProblemModule.create(ListModule.OfSeq(Edges), Electrons, Terms.Select(term => term.Core).Concat(own.Terms));
        problem = Jobs.Interpret.smearing(given) is { } smearing ? ModelProblemModule.withTemperature(smearing.Value.Width, problem) : problem;
        return Spinless ? ModelProblemModule.spinless(problem) : problem;
    }
}
