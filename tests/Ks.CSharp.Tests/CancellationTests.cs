using Ks.CSharp;
using Xunit;
using static FacadeTests.Systems;

namespace FacadeTests;

public sealed class CancellationTests
{
    [Fact]
    public void EverythingSlowHeedsACancelledToken()
    {
        var (token, matrix) = (new CancellationToken(true), Chain(16, _ => 3, -1));
        var calculation = Calculation.Create(Silicon, Coarse);
        Action[] calls =
        [
            () => Calculation.Create(Silicon, Coarse, cancellationToken: token),
            () => Calculation.Load(Path.Combine("examples", "silicon.toml"), null, null, cancellationToken: token),
            () => calculation.Evaluate(calculation.Discretization.Guess, token),
            () => calculation.ToForceProvider().Evaluate(Silicon, token),
            () => Relaxation.Steps(Silicon, calculation.ToForceProvider(), null, token).First(),
            () => Dynamics.Steps(Silicon, calculation.ToForceProvider(), null, token).First(),
            () => BandStructure.Compute(Ground, cancellationToken: token),
            () => DensityOfStates.Compute(Ground, cancellationToken: token),
            () => WannierFunctions.Compute(Ground, cancellationToken: token),
            () => ManyBody.Gw(Ground, cancellationToken: token),
            () => OncvPotential.Generate("Si", "pbe", false, token),
            () => PeeledInverse.Compute(matrix, null, null, token),
            () => SparsePencil.Analyse(matrix, cancellationToken: token),
            () => SparsePencil.Analyse(matrix).Factor(0, token),
            () => SparsePencil.Analyse(matrix).Factor(0).Invert(token),
        ];
        Assert.All(calls, call => Assert.Equal(token, Assert.ThrowsAny<OperationCanceledException>(call).CancellationToken));
    }

    [Fact]
    public void ATokenThatIsCancelledAfterTheCallSpoilsNothing()
    {
        using CancellationTokenSource source = new();
        var matrix = Chain(16, _ => 3, -1);
        var calculation = Calculation.Create(Silicon, Coarse, cancellationToken: source.Token);
        var factors = SparsePencil.Analyse(matrix, cancellationToken: source.Token).Factor(0, source.Token);
        var inverse = SelectedInverse.Compute(matrix, null, source.Token);
        source.Cancel();
        Assert.Equal(Ground.Energy, calculation.Run().Energy);
        Assert.Equal(factors.Invert()[0, 5].Real, inverse.Entries[0, 5].Real, 1e-14);
    }

    [Fact]
    public void AProviderStopsWithinItsScfAndStaysUsable()
    {
        using CancellationTokenSource source = new();
        var cancelling = Preconditioner.FromFactor("cancelling", _ =>
        {
            source.Cancel();
            return 1;
        });
        var provider = Calculation.Create(Silicon, Coarse, new() { Preconditioner = cancelling }).ToForceProvider();
        Assert.ThrowsAny<OperationCanceledException>(() => Relaxation.Steps(Silicon, provider, null, source.Token).First());
        Assert.Equal(Ground.Energy, provider.Evaluate(Silicon).Energy, 1e-9);
    }

    [Fact]
    public void BandsStopOnceTheyHaveStarted()
    {
        using CancellationTokenSource source = new();
        Assert.ThrowsAny<OperationCanceledException>(() => BandStructure.Compute(Ground, null, new Immediately<string>(_ => source.Cancel()), source.Token));
    }
}
