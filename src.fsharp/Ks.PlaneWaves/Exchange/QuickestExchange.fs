/// The strategy that `auto` takes in plane waves.
module internal Ks.PlaneWaves.QuickestExchange

open Ks

/// Whether a cell may have so many distant pairs that localizing its orbitals pays. That of 64 waters, 23 bohr long, has not.
let private isLarge (basis: Basis) : bool =
    basis.Problem.Electrons >= 250.0
    && Lattice.reduce basis.Cell.Lattice |> Mat3.rows |> Array.exists (fun edge -> Vec3.norm edge > 34.0)

/// The points per band of a fit on a mesh. Five more divide its error by ten; at 10, that of silicon is 1.4e-5 Ha per atom.
let private rankFor (accuracy: float) : float = max 8.0 (round (10.0 + 5.0 * log10 (7e-5 / accuracy)))

/// The cost of all pairs over that of a fit. For each point of the mesh, the first grows with the irreducible points times the pairs of
/// bands, and the second with the interpolation points, and in part with their square.
let private gainOfFit (basis: Basis) (bands: int) (rank: float) : float =
    0.013 * float basis.KPoints.Length * basis.Problem.Electrons
    / rank
    / (1.0 + rank * float bands / 400.0)

/// The strategy, and the reason if it is picked. Without an accuracy that is `ace`. `space` has the pairs of the whole k-mesh, if exchange takes it.
let choose
    (basis: Basis, space: PairSpace option)
    (options: ExchangeOptions)
    (bands: int)
    : ExchangeKind * string option =
    let situation =
        {
            Expanded = Functions.PlaneWaves
            IsMolecule = false
            IsGammaOnly = PairSpace.isGammaOnly basis
            IsCentred = false
        }
    let usual = fst (Suitability.choose situation options.Strategy), None
    match options, space with
    | { Strategy = ExchangeKind.Automatic; ErrorPerAtom = Some accuracy; MixesOrbitals = false }, Some pairs when
        accuracy >= 1e-6
        ->
        let rank = rankFor accuracy
        let gain = gainOfFit basis bands rank
        if situation.IsGammaOnly && isLarge basis then
            ExchangeKind.Scdm, Some "the cell is large; it solves every pair if few are distant"
        // A fit is not shared among ranks, and its points are chosen for a fixed set of bands.
        elif
            not situation.IsGammaOnly
            && gain > 1.3
            && basis.Engines.Ranks.Count = 1
            && Picks.mayHaveGap basis.Problem
            && MeshExchange.bytes pairs rank bands < 0.4 * Memory.available ()
        then
            ExchangeKind.Isdf(rank, IsdfPoints.kMeans), Some $"about %.1f{gain} times as fast as ace on this mesh"
        else
            usual
    | _ -> usual
