using System.Text.Json.Serialization;

namespace Ks.CSharp;

/// <summary>The built-in density solvers.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<SolverKind>))]
public enum SolverKind
{
    /// <summary>Poles and selected inversion.</summary>
    Pexsi,

    /// <summary>Dense diagonalization.</summary>
    Diagonalize,

    /// <summary>Chebyshev-filtered subspace iteration.</summary>
    Chebyshev,

    /// <summary>Ks picks.</summary>
    Auto,

    /// <summary>Purification of the density matrix. It needs a gap, as do the next four.</summary>
    Purification,

    /// <summary>McWeeny's purification.</summary>
    [Word("mcweeny")]
    McWeeny,

    /// <summary>Minimization over the density matrix.</summary>
    DensityMinimization,

    /// <summary>Minimization over localized orbitals.</summary>
    OrbitalMinimization,

    /// <summary>Localized subspace iteration.</summary>
    SubspaceIteration,

    /// <summary>A polynomial expansion of the Fermi operator.</summary>
    FermiOperator,

    /// <summary>Its multipole expansion.</summary>
    Multipole,

    /// <summary>The same as a sum of poles.</summary>
    MultipolePoles,

    /// <summary>Diagonalization in overlapping regions.</summary>
    DivideAndConquer,

    /// <summary>The Fermi function applied within regions.</summary>
    Local,

    /// <summary>Random vectors.</summary>
    Random,

    /// <summary>One vector for each colour of distant sites.</summary>
    Multicolour,

    /// <summary>Regions, corrected by random vectors.</summary>
    Hybrid,
}

/// <summary>The built-in poles of PEXSI.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<PolesKind>))]
public enum PolesKind
{
    /// <summary>A near-optimal rational approximation.</summary>
    Rational,

    /// <summary>A quadrature of a contour integral.</summary>
    Contour,
}

/// <summary>The ordering that limits the fill of a sparse factorization.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<OrderingKind>))]
public enum OrderingKind
{
    /// <summary>Ks picks.</summary>
    Auto,

    /// <summary>Approximate minimum degree.</summary>
    Amd,

    /// <summary>Nested dissection, by METIS if it is found.</summary>
    Dissection,

    /// <summary>Ks's own nested dissection.</summary>
    OwnDissection,

    /// <summary>The rows as they are given.</summary>
    Natural,
}

/// <summary>How the Fermi function is applied to vectors.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<ApproximationKind>))]
public enum ApproximationKind
{
    /// <summary>Ks picks.</summary>
    Auto,

    /// <summary>By products with the Hamiltonian.</summary>
    Polynomial,

    /// <summary>By iterative solves.</summary>
    Rational,
}

/// <summary>What stands in for the sites around a region.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<EmbeddingKind>))]
public enum EmbeddingKind
{
    /// <summary>Nothing.</summary>
    None,

    /// <summary>A least-squares fit.</summary>
    LeastSquares,

    /// <summary>Coarse-grained shells.</summary>
    CoarseGrained,
}

/// <summary>The localization self-energy of a region.</summary>
[JsonConverter(typeof(JsonStringEnumConverter<SelfEnergyKind>))]
public enum SelfEnergyKind
{
    /// <summary>There is none.</summary>
    None,

    /// <summary>From perturbation theory.</summary>
    Perturbative,

    /// <summary>From an optimization.</summary>
    Optimized,
}
