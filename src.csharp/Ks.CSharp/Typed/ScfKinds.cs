using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>The built-in mixers.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<MixerKind>))]
public enum MixerKind
{
    /// <summary>Anderson's method, which is also Pulay's.</summary>
    Anderson,

    /// <summary>A share of the residual.</summary>
    Simple,

    /// <summary>Broyden's second method.</summary>
    Broyden,

    /// <summary>Newton's method without a Jacobian.</summary>
    NewtonKrylov,

    /// <summary>Pulay's method on HPS - SPH.</summary>
    CommutatorDiis,
}

/// <summary>The built-in models of screening.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<PreconditionerKind>))]
public enum PreconditionerKind
{
    /// <summary>The local density of states in metallic parts, and a dielectric constant elsewhere.</summary>
    Auto,

    /// <summary>Residuals stay as they are.</summary>
    None,

    /// <summary>A uniform metal.</summary>
    Kerker,

    /// <summary>An elliptic equation whose coefficients follow the density.</summary>
    Elliptic,

    /// <summary>The local density of states at the Fermi level.</summary>
    Ldos,
}

/// <summary>The built-in eigensolvers.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<EigensolverKind>))]
public enum EigensolverKind
{
    /// <summary>Block Davidson iteration.</summary>
    Davidson,

    /// <summary>Locally optimal block preconditioned conjugate gradients.</summary>
    Lobpcg,

    /// <summary>Projected preconditioned conjugate gradients.</summary>
    Ppcg,

    /// <summary>Chebyshev-filtered subspace iteration.</summary>
    Chebyshev,

    /// <summary>The same, resolving only the states that are not full.</summary>
    Complementary,
}
