using System.Text.Json.Serialization;
using Microsoft.FSharp.Collections;

namespace Ks.CSharp;

/// <summary>Which band structure to compute. Ks picks whatever is left null.</summary>
public sealed record BandOptions
{
    /// <summary>The path by the names of special points, as in "G-X-W|U-X", where G is Γ and a bar is a jump.</summary>
    public string? Path { get; init; }

    /// <summary>The path by its corners in reduced coordinates, in place of names.</summary>
    [JsonConverter(typeof(PortableJson))]
    public IReadOnlyList<(string Label, double K1, double K2, double K3)>? Corners { get; init; }

    /// <summary>About how many points the path has; 160 by default.</summary>
    public int? Points { get; init; }

    /// <summary>The number of bands.</summary>
    public int? Bands { get; init; }

    internal BandPath ToPath()
    {
        var path = (Path, Corners) switch
        {
            (null, null) => BandPathModule.automatic,
            (_, null) => BandPathModule.ofLabels(Path),
            (null, _) => BandPathModule.ofPoints(ListModule.OfSeq(Corners.Select(k => Tuple.Create(k.Label, Tuple.Create(k.K1, k.K2, k.K3))))),
            _ => Input.rejectAt<BandPath>(new Place(nameof(Corners), null), $"{nameof(Path)} and {nameof(Corners)} both give the path.", "Set only one of them."),
        };
        return Points is { } count ? BandPathModule.withPoints(count, path) : path;
    }

    internal static Microsoft.FSharp.Core.FSharpOption<int> Count(int? bands)
    {
        Input.requirePositive(new Subject("bands"), "number of bands", bands ?? 1);
        return Microsoft.FSharp.Core.OptionModule.OfNullable(bands);
    }
}

/// <summary>Which density of states to compute. Ks picks whatever is left null.</summary>
public sealed record DensityOfStatesOptions
{
    /// <summary>The k-mesh; by default finer than the ground state's.</summary>
    [JsonConverter(typeof(PortableJson))]
    public (int N1, int N2, int N3)? KMesh { get; init; }

    /// <summary>The number of bands.</summary>
    public int? Bands { get; init; }
}
