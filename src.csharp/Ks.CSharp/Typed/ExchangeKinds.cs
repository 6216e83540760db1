using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>How exact exchange is computed.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<ExchangeKind>))]
public enum ExchangeKind
{
    /// <summary>Ks picks.</summary>
    Auto,

    /// <summary>The adaptively compressed operator.</summary>
    Ace,

    /// <summary>Every pair of orbitals, each time.</summary>
    Direct,

    /// <summary>Interpolative separable density fitting.</summary>
    Isdf,

    /// <summary>The robust pseudospectral method.</summary>
    Rps,

    /// <summary>Fits on a coarse and a fine grid.</summary>
    Multigrid,

    /// <summary>The short and the long range apart.</summary>
    RangeSeparated,

    /// <summary>The contraction reduction integral method.</summary>
    Cri,

    /// <summary>A local resolution of the identity.</summary>
    Lri,

    /// <summary>The same without screening.</summary>
    LriK,

    /// <summary>An expansion in truncated spherical waves.</summary>
    SphericalWaves,

    /// <summary>Localized orbitals, whose distant pairs are skipped.</summary>
    Scdm,
}

/// <summary>The Coulomb interaction at q + G = 0.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<DivergenceKind>))]
public enum DivergenceKind
{
    /// <summary>The term is left out.</summary>
    None,

    /// <summary>The Madelung constant of the cell.</summary>
    Madelung,

    /// <summary>The auxiliary function of Gygi and Baldereschi.</summary>
    GygiBaldereschi,

    /// <summary>The interaction is cut at a sphere.</summary>
    Spherical,
}
