using System.Numerics;
using MathNet.Numerics.LinearAlgebra;

namespace Ks.CSharp;

/// <summary>H - zS in triangular factors. It never changes, so any thread may use it any number of times.</summary>
public sealed class Factorization
{
    private readonly Ks.Factorization core;

    internal Factorization(Ks.Factorization core) => this.core = core;

    /// <summary>z</summary>
    public Complex Shift => core.Shift;

    /// <summary>The entries of (H - zS)⁻¹ on the pattern, by selected inversion.</summary>
    /// <exception cref="InvalidInputException">z is an eigenvalue.</exception>
    public Resolvent Invert(CancellationToken cancellationToken = default) =>
        new(Cancellable.Run(cancellationToken, during =>
            FactorizationModule.invert(new(SparsePencil.Heeding(core.Factored, during), core.At, core.Shifted, core.Factors))));

    /// <summary>The solution X of (H - zS) X = B.</summary>
    public Matrix<Complex> Solve(Matrix<Complex> rightSides, CancellationToken cancellationToken = default) =>
        Cancellable.Building(cancellationToken, () => FactorizationModule.solve(rightSides, core));

    /// <summary>The signs of the eigenvalues of H - zS, for a real z. With a positive definite S, the negative ones are the levels below z.</summary>
    public (int Negative, int Zero, int Positive) Inertia() => InvalidInputException.Translate(() => FactorizationModule.inertia(core)).ToValueTuple();

    /// <summary>log det S + Σ log(ε - z) over the levels ε, and on the real axis the limit from above. For a general matrix, the principal value.</summary>
    public Complex LogDeterminant() => InvalidInputException.Translate(() => FactorizationModule.logDeterminant(core));

    /// <inheritdoc/>
    public override string ToString() => core.ToString();
}
