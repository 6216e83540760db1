namespace Ks.Solvers

open Ks
open Ks.Numerics

/// A pencil in tiles and in an orthonormal basis: Zᵀ H Z, with Zᵀ S Z = 1.
[<NoComparison; NoEquality>]
type internal Orthonormal =
    {
        Operator: TileMatrix
        Unit: TileMatrix
        /// The electrons that each row stands for in a trace.
        Shares: float[]
        /// Bounds of the spectrum.
        Floor: float
        Ceiling: float
        /// From a symmetric X in this basis to Z X Zᵀ on the pattern of the pencil.
        Restore: TileMatrix -> float[]
    }

    member this.Width: float = this.Ceiling - this.Floor

module internal Orthonormal =
    /// The Lanczos coefficients of a symmetric tile matrix of this order.
    let private lanczos (threads: int) (order: int) (matrix: TileMatrix) : (float * float) seq =
        Lanczos.coefficients (TileMatrix.apply threads matrix) id (Lanczos.start order (8 * matrix.Across))

    /// Z ≈ S^(-1/2) with Zᵀ S Z = 1, by Newton-Schulz steps that are scaled to the spectrum. Each step starts from Zᵀ S Z, so it
    /// also mends the truncation of the last. None if S is not positive definite.
    let inverseRoot (algebra: Algebra) (order: int) (s: TileMatrix) : TileMatrix option =
        let ritz, one = lanczos algebra.Workers order s, TileMatrix.identity order
        let lowest, top = fst (Lanczos.extremes 50 ritz), snd (Lanczos.enclose ritz)
        let rec refine (steps: int) (least: float) (before: float) (z: TileMatrix) =
            let metric = Algebra.congruent algebra z s
            let error = TileMatrix.norm (Algebra.combine algebra [ 1.0, metric; -1.0, one ])
            if error <= algebra.Cut || (before < 0.1 && error > 2.0 * before * before) then
                Some z
            elif error < 2.0 * sqrt (float order) && steps < 80 then
                let scale = if error < 0.1 then 1.0 else 3.0 / (1.0 + sqrt least + least)
                Algebra.combine algebra [ 1.5 * sqrt scale, one; -0.5 * scale ** 1.5, metric ]
                |> Algebra.multiply algebra z
                |> refine (steps + 1) (0.25 * scale * least * (3.0 - scale * least) ** 2.0) error
            else
                None
        if lowest > 1e-15 * top then
            refine 0 (max 1e-3 (lowest / top)) infinity (Algebra.combine algebra [ 1.0 / sqrt top, one ])
        else
            None

    let create (algebra: Algebra) (system: RealSystem) : Orthonormal =
        let order = system.Order
        let whole, fragments = RealSystem.clusters 8 system |> Array.partition (fun own -> own.Length = 8)
        let sequence = Array.concat (Array.append whole fragments)
        let place = EliminationTree.invert sequence
        let rows, columns =
            Array.map (Array.get place) system.Shape.Rows, Array.map (Array.get place) (Pattern.columns system.Shape)
        let tiles (values: float[]) =
            let half =
                values
                |> Array.mapi (fun entry value -> if rows[entry] = columns[entry] then 0.5 * value else value)
                |> TileMatrix.ofEntries (order, order) rows columns
            Algebra.combine algebra [ 1.0, half; 1.0, Algebra.transpose algebra half ]
        let h, s, one = tiles system.Hamiltonian, tiles system.Overlap, TileMatrix.identity order
        // The threshold is for numbers of order 1, which the units of H and S need not give.
        let relative (matrix: TileMatrix) =
            { algebra with Cut = 0.1 * algebra.Cut * min 1.0 (TileMatrix.largest matrix) }
        let root =
            if TileMatrix.norm (Algebra.combine algebra [ 1.0, s; -1.0, one ]) = 0.0 then
                None
            else
                let fine = { algebra with Cut = min 1e-5 (0.1 * algebra.Cut) / max 1.0 (TileMatrix.largest s) }
                Some(inverseRoot fine order s |> Option.defaultWith DensityRequest.rejectOverlap)
        let operator = root |> Option.fold (fun own z -> Algebra.congruent (relative own) z own) h
        let low, high = Lanczos.enclose (lanczos algebra.Workers order operator)
        let restore (x: TileMatrix) =
            let back =
                root
                |> Option.fold (fun own z -> Algebra.congruent (relative own) (Algebra.transpose algebra z) own) x
            Array.init rows.Length (fun entry -> TileMatrix.entry back rows[entry] columns[entry])
        {
            Operator = operator
            Unit = one
            Shares = Array.map (Array.get system.Weights) sequence
            Floor = low
            Ceiling = high
            Restore = restore
        }

    /// (H - origin) / unit
    let scaled (algebra: Algebra) (origin: float) (unit: float) (problem: Orthonormal) : TileMatrix =
        Algebra.combine algebra [ 1.0 / unit, problem.Operator; -origin / unit, problem.Unit ]

    /// H with its spectrum mapped into [-1, 1].
    let mapped (algebra: Algebra) (problem: Orthonormal) : TileMatrix =
        scaled algebra (0.5 * (problem.Floor + problem.Ceiling)) (0.5 * problem.Width) problem

    /// The energy that a point of [-1, 1] stands for.
    let energyAt (problem: Orthonormal) (x: float) : float = problem.Floor + 0.5 * (x + 1.0) * problem.Width

    /// H X for a function X of H, truncated in proportion to H.
    let timesEnergy (algebra: Algebra) (problem: Orthonormal) (x: TileMatrix) : TileMatrix =
        let product = Algebra.symmetric algebra (mapped algebra problem) x
        Algebra.combine algebra [ 0.5 * problem.Width, product; energyAt problem 0.0, x ]
