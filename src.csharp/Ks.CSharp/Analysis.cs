using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>An analysis of a trajectory or a table from any program.</summary>
[JsonConverter(typeof(ResultConverter<Analysis>))]
public sealed class Analysis
{
    private readonly Held<AnalysisResult> held;

    private Analysis(Held<AnalysisResult> held) => this.held = held;

    /// <summary>The result as <c>ks analyse</c> prints it.</summary>
    public string Summary => held.Get(core => core.Summary);

    /// <summary>What needs a second look.</summary>
    public IReadOnlyList<string> Warnings => held.Get<IReadOnlyList<string>>(core => [.. core.Warnings]);

    /// <summary>Analyses a file.</summary>
    /// <param name="kind">trajectory, profile, ends, bond or well.</param>
    /// <param name="path">The file.</param>
    /// <param name="settings">Keys with TOML values, as <c>--set</c> takes them.</param>
    /// <exception cref="InvalidInputException">The file or a setting is invalid.</exception>
    public static Analysis Run(string kind, string path, IEnumerable<KeyValuePair<string, string>>? settings = null) => Run(kind, path, settings, default);

    /// <summary>The same with a token.</summary>
    public static Analysis Run(string kind, string path, IEnumerable<KeyValuePair<string, string>>? settings, CancellationToken cancellationToken) =>
        new(Cancellable.Building(cancellationToken, () => FileAnalysis.run(kind, (settings ?? []).Select(pair => Tuple.Create(pair.Key, pair.Value)), path)));

    /// <summary>The result in Hartree atomic units.</summary>
    public string ToJson() => Json;

    [JsonInclude]
    private string Json => held.Get(core => core.ToJson());

    /// <summary>A page with the charts, which works offline.</summary>
    public string ToHtml() => held.Live(core => Report.ofAnalysis(core));
}
