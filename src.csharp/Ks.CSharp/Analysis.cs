namespace Ks.CSharp;

/// <summary>An analysis of a trajectory or a table from any program.</summary>
public sealed class Analysis
{
    private readonly AnalysisResult core;

    private Analysis(AnalysisResult core) => this.core = core;

    /// <summary>The result as <c>ks analyse</c> prints it.</summary>
    public string Summary => core.Summary;

    /// <summary>What needs a second look.</summary>
    public IReadOnlyList<string> Warnings => [.. core.Warnings];

    /// <summary>Analyses a file.</summary>
    /// <param name="kind">trajectory, profile, ends, bond or well.</param>
    /// <param name="path">The file.</param>
    /// <param name="settings">Keys with TOML values, as <c>--set</c> takes them.</param>
    /// <exception cref="InvalidInputException">The file or a setting is invalid.</exception>
    public static Analysis Run(string kind, string path, IEnumerable<KeyValuePair<string, string>>? settings = null) =>
        new(InvalidInputException.Translate(() => FileAnalysis.run(kind, (settings ?? []).Select(pair => Tuple.Create(pair.Key, pair.Value)), path)));

    /// <summary>The result in Hartree atomic units.</summary>
    public string ToJson() => core.ToJson();

    /// <summary>A page with the charts, which works offline.</summary>
    public string ToHtml() => Report.ofAnalysis(core);
}
