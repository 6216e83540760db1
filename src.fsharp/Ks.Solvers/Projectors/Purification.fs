namespace Ks.Solvers

open Ks

/// The search for the projector on the occupied states.
[<NoComparison; NoEquality>]
type internal GapSearch =
    {
        Arithmetic: Algebra
        Pencil: Orthonormal
        Wanted: float
        /// A search may give up on any gap narrower than this.
        Narrowest: float
        /// Some level in the gap of a similar problem.
        Hint: float option
    }

/// Polynomial iterations that drive the eigenvalues of a matrix to 0 and 1. Each gives None if it finds no gap.
module internal Purification =
    let private distance (algebra: Algebra) (a: TileMatrix) (b: TileMatrix) : float =
        TileMatrix.norm (Algebra.combine algebra [ 1.0, a; -1.0, b ])

    /// X² or 2X - X², as the trace is above or below the electrons (Niklasson, Phys. Rev. B 66, 155115). Two unlike steps
    /// take an error e to at most 4.41 e², so more than that is truncation, and the end (Kruchinina, Rudberg and Rubensson,
    /// J. Chem. Theory Comput. 12, 5788).
    let traceCorrecting (search: GapSearch) : TileMatrix option =
        let algebra, problem = search.Arithmetic, search.Pencil
        let limit = 30 + int (5.0 * log (1.0 + problem.Width / search.Narrowest))
        let rec iterate (past: (bool * float) list) (x: TileMatrix) =
            let square = Algebra.symmetric algebra x x
            let error = distance algebra x square
            let held = TileMatrix.trace problem.Shares x
            let isCounted = abs (held - search.Wanted) < 0.25 * Array.min problem.Shares
            match past with
            | _ when isCounted && error <= algebra.Cut -> Some x
            | (last, _) :: (earlier, before) :: _ when isCounted && last <> earlier && error > 4.5 * before * before ->
                Some x
            | _ when past.Length >= limit || not (error < float problem.Shares.Length) -> None
            | _ ->
                // Once the traces no longer tell the two apart, taking turns converges.
                let lowers =
                    match past with
                    | (last, _) :: _ when isCounted && error < 1e-2 -> not last
                    | _ -> held > search.Wanted
                iterate
                    ((lowers, error) :: past)
                    (if lowers then square else Algebra.combine algebra [ 2.0, x; -1.0, square ])
        iterate [] (Orthonormal.scaled algebra problem.Ceiling -problem.Width problem)

    /// 3X² - 2X³ from a trial level (McWeeny, Rev. Mod. Phys. 32, 335), and bisection until the level is in the gap. The trace of X
    /// is within twice that of X - X² of the electrons below the level, so a wrong level is left after a few steps. The iteration
    /// ends when the second trace falls below `rough` of a state, or else when truncation stops it. Returns the level too.
    let mcWeeny (rough: float) (search: GapSearch) : (TileMatrix * float) option =
        let algebra, problem = search.Arithmetic, search.Pencil
        let state, limit = Array.min problem.Shares, 15 + int (2.5 * log (1.0 + problem.Width / search.Narrowest))
        let rec iterate (steps: int) (before: float) (x: TileMatrix) =
            let square = Algebra.symmetric algebra x x
            let error, held = distance algebra x square, TileMatrix.trace problem.Shares x
            let doubt = abs (held - TileMatrix.trace problem.Shares square)
            let isStalled = error <= algebra.Cut || (before < 0.1 && error > 4.5 * before * before)
            if abs (held - search.Wanted) > 2.0 * doubt + 0.01 * state || (steps >= limit && not isStalled) then
                Error(held > search.Wanted)
            elif isStalled || doubt < rough * state then
                Ok x
            else
                Algebra.combine algebra [ 3.0, square; -2.0, Algebra.symmetric algebra square x ]
                |> iterate (steps + 1) error
        // The split is off centre, where a symmetric spectrum may have a state.
        let split (low: float) (high: float) = low + 0.4937 * (high - low)
        let rec bisect (low: float) (high: float) (level: float) =
            let reach = max (problem.Ceiling - level) (level - problem.Floor)
            match iterate 0 infinity (Orthonormal.scaled algebra (level + reach) (-2.0 * reach) problem) with
            | Ok x -> Some(x, level)
            | Error _ when high - low < search.Narrowest -> None
            | Error true -> bisect low level (split low level)
            | Error false -> bisect level high (split level high)
        search.Hint
        |> Option.filter (fun level -> level > problem.Floor && level < problem.Ceiling)
        |> Option.defaultValue (split problem.Floor problem.Ceiling)
        |> bisect problem.Floor problem.Ceiling
