using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;

namespace Ks.CSharp;

/// <summary>Methods that a program gives as values. Each takes the place of the option that would choose it.</summary>
/// <remarks>A function that throws, or gives null, NaN or a wrong shape, ends in an <see cref="InvalidInputException"/> that names it.</remarks>
public sealed record OwnMethods
{
    /// <summary>What chooses each input density.</summary>
    public Mixer? Mixer { get; init; }

    /// <summary>The model of screening by which residuals are divided.</summary>
    public Preconditioner? Preconditioner { get; init; }

    /// <summary>What finds orbitals in plane waves.</summary>
    public Eigensolver? Eigensolver { get; init; }

    /// <summary>Exchange and correlation.</summary>
    public Xc? Functional { get; init; }

    /// <summary>Terms to add to the energy.</summary>
    public IReadOnlyList<EnergyTerm> Terms { get; init; } = [];

    /// <summary>The density solver of a sparse Hamiltonian.</summary>
    public DensitySolver? Solver { get; init; }

    /// <summary>PEXSI's poles, from k_B T and the largest distance of an eigenvalue from μ.</summary>
    public (string Name, Func<double, double, PoleSet> Rule)? Poles { get; init; }

    internal Job ApplyTo(Job job) => new(job.Origin, job.Given, job.Entries, job.Keeping, ToCore());

    internal Jobs.OwnParts ToCore() => new(
        OptionModule.OfObj(Functional?.Core),
        ListModule.OfSeq(Terms.Select(term => term.Core)),
        OptionModule.OfObj(Solver?.Core),
        Poles is var (name, rule)
            ? Functions.Of((PexsiOptions options) =>
                Pexsi.withPoles(name, Functions.Of((double temperature, double reach) => rule(temperature, reach)?.Core!), options))
            : FSharpOption<FSharpFunc<PexsiOptions, PexsiOptions>>.None,
        Functions.Of((ScfOptions options) =>
        {
            options = Mixer is null ? options : Scf.withMixer(Mixer.Core, options);
            options = Preconditioner is null ? options : Scf.withPreconditioner(Preconditioner.Core, options);
            return Eigensolver is null ? options : Scf.withEigensolver(Eigensolver.Core, options);
        }));

    /// <summary>The parts for a density matrix alone, which refuses those of an SCF.</summary>
    internal Jobs.OwnParts ForDensityMatrix() =>
        Mixer is null && Preconditioner is null && Eigensolver is null && Functional is null && Terms.Count == 0
            ? ToCore()
            : Input.rejectAt<Jobs.OwnParts>(
                new Place(nameof(OwnMethods), null), "A density matrix has no SCF, functional or terms.", $"Give only {nameof(Solver)} or {nameof(Poles)}.");
}
