namespace Ks.Solvers

open System
open Ks
open Ks.Numerics

/// The eigenvalues of a pencil that is cut to a region, and its eigenvectors with Vᵀ S V = 1.
type internal RegionSpectra = Engine -> Region -> float[] * Block<float>

module internal RegionSpectra =
    /// Keeps what it finds, in up to an eighth of the memory.
    let create (request: DensityRequest) (pencil: SitePencil) : RegionSpectra =
        let kept = Collections.Concurrent.ConcurrentDictionary<int[], float[] * Block<float>>(HashIdentity.Structural)
        let claim = request.Engines.Budget.Claim(1.0 / 8.0, kept)
        let solve (engine: Engine) (region: Region) =
            let numbers = float region.Height ** 2.0
            Memory.require
                Keys.Solver.kind
                "Use smaller regions, or the solver pexsi."
                (64.0 * numbers * float request.Engines.Threads)
                (3.0 * numbers)
            let root = SiteMatrix.toDense pencil.Layout pencil.SValues region
            if not (engine.Kernels.Cholesky root) then
                DensityRequest.rejectOverlap ()
            let pairs =
                Dense.lowestWithFactor engine root.Rows (SiteMatrix.toDense pencil.Layout pencil.HValues region) root
            if claim.TryAdd(8.0 * numbers) then
                kept[region.Inside] <- pairs
            pairs
        fun engine region ->
            match kept.TryGetValue region.Inside with
            | true, pairs -> pairs
            | _ -> solve engine region

    /// Vᵀ X of a panel with the plain form, and V X with the transposed one.
    let turn (engine: Engine) (form: Form, vectors: Block<float>) (x: float[]) : float[] =
        (Dense.product
            { engine with Threads = 1 }
            (Form.Plain, Block.over false SiteMatrix.Lanes vectors.Rows x)
            (form, vectors))
            .Data
