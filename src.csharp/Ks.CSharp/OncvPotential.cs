using System.Runtime.CompilerServices;
using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>An optimized norm-conserving pseudopotential that Ks has generated, with its tests.</summary>
[JsonConverter(typeof(ResultConverter<OncvPotential>))]
public sealed class OncvPotential
{
    private readonly Held<Ks.OncvPotential> held;

    private OncvPotential(Held<Ks.OncvPotential> held) => this.held = held;

    /// <summary>The number of valence electrons.</summary>
    public double Valence => held.Get(core => core.Pseudopotential.Valence);

    /// <summary>The cutoff in hartree that Ks picks for it at normal accuracy.</summary>
    public double Cutoff => held.Get(core => core.Cutoff);

    /// <summary>The states, up to 10 eV above the highest occupied one, that the all-electron atom lacks.</summary>
    public IReadOnlyList<(int AngularMomentum, double Energy)> Ghosts => held.Get<IReadOnlyList<(int, double)>>(core => [.. core.Ghosts.Select(ghost => (ghost.Item1, ghost.Item2))]);

    /// <summary>Anything that needs a second look.</summary>
    public IReadOnlyList<string> Warnings => held.Get<IReadOnlyList<string>>(core => [.. core.Warnings]);

    /// <summary>The recipe, the levels, the cutoffs and the ghost test, as <c>ks pseudo</c> prints them.</summary>
    public string Summary => held.Get(core => core.Summary);

    /// <summary>Generates the pseudopotential of an element from H to Rn.</summary>
    /// <param name="element">A chemical symbol.</param>
    /// <param name="functional">An LDA or a GGA. A hybrid or a meta-GGA gets the pseudopotential of PBE.</param>
    /// <param name="spinOrbit">Whether to solve Dirac's equation, and make projectors for each j.</param>
    /// <exception cref="InvalidInputException">There is no such element or functional, or they cannot be served.</exception>
    public static OncvPotential Generate(string element, string functional = "pbe", bool spinOrbit = false) => Generate(element, functional, spinOrbit, default);

    /// <summary>The same with a token.</summary>
    public static OncvPotential Generate(string element, string functional, bool spinOrbit, CancellationToken cancellationToken) =>
        new(Cancellable.Building(cancellationToken, () => spinOrbit
            ? Oncv.generateWithSpinOrbit(XcModule.ofName(functional), element)
            : Oncv.generate(XcModule.ofName(functional), element)));

    /// <summary>The text of a UPF 2 file, as pw.x and Ks read it.</summary>
    public string ToUpf() => Upf;

    [JsonInclude]
    private string Upf => held.Get(core => core.ToUpf());

    /// <summary>One page with the logarithmic derivatives, the pseudo-orbitals and the summary.</summary>
    public string ToHtml() => held.Live(core => Report.ofPseudopotential(core));

    /// <inheritdoc/>
    public override string ToString() => Summary;

    internal Ks.OncvPotential Live([CallerMemberName] string member = "") => held.Core(member);
}
