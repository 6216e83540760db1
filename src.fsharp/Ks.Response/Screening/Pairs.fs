namespace Ks.Correlation

open System
open System.Numerics
open Ks
open Ks.Numerics

/// Real states of a closed shell on a grid, with mean square 1, and an interaction on some real waves of that grid.
[<NoComparison; NoEquality>]
type internal Pairs =
    {
        Engines: Engines
        Orbitals: Block<float>
        Levels: float[]
        Occupied: int
        Waves: Support
        /// √(v/Ω) for each number of a coefficient, so that the dot product of two scaled products is their interaction.
        Roots: float[]
        /// Is told of the progress, and may end the run.
        Tell: string -> unit
    }

    member this.Filled: Block<float> = Block.columns 0 this.Occupied this.Orbitals
    member this.Empty: Block<float> = Block.columns this.Occupied (this.Levels.Length - this.Occupied) this.Orbitals
    member this.Gap: float = this.Levels[this.Occupied] - this.Levels[this.Occupied - 1]

    /// The largest energy of a transition.
    member this.Width: float = Array.last this.Levels - this.Levels[0]

/// Products φ_i ψ_j ≈ Σ_μ ζ_μ φ_i(r_μ) ψ_j(r_μ).
[<NoComparison; NoEquality>]
type internal Fit =
    {
        Points: int[]
        /// √v ζ
        Vectors: Block<float>
        /// The relative error of the products in the norm of the interaction, from a sample.
        Error: float
    }

/// How many interpolation points a fit has.
[<RequireQualifiedAccess>]
type internal Rank =
    /// k √(mn) for the products of m and n states.
    | Factor of float
    /// Enough for this error.
    | Within of float

module internal Pairs =
    /// The energy of each transition, with the empty states fastest.
    let gaps (pairs: Pairs) : float[] =
        pairs.Levels[.. pairs.Occupied - 1]
        |> Array.collect (fun below -> pairs.Levels[pairs.Occupied ..] |> Array.map (fun above -> above - below))

    /// √v times functions on the grid.
    let private scaled (engine: Engine) (pairs: Pairs) (values: Block<float>) : Block<float> =
        Functions.times pairs.Roots (Functions.toWaves engine pairs.Waves values)

    /// √v times the products of a state with some others.
    let products (engine: Engine) (pairs: Pairs) (state: int) (others: Block<float>) : Block<float> =
        let result = Block.zeros<float> false pairs.Roots.Length others.Columns
        let values = Block.scratch<float> engine.Workspace "products" false others.Rows 32
        for first in 0 .. values.Columns .. others.Columns - 1 do
            let count = min values.Columns (others.Columns - first)
            for j in 0 .. count - 1 do
                Vectors.setProduct (pairs.Orbitals.Column state) (others.Column(first + j)) (values.Column j)
            Block.copyInto (scaled engine pairs (Block.columns 0 count values)) (Block.columns first count result)
        result

    let squareNorm (block: Block<float>) : float = Columns.norms block |> Array.sumBy (fun norm -> norm * norm)

    /// Products of random combinations of either set.
    let private probes (engine: Engine) (left: Block<float>, right: Block<float>) : Block<float> =
        let random = Random 1
        let mixed (functions: Block<float>) =
            Block.init false functions.Columns 32 (fun _ _ -> Complex(float (2 * random.Next 2 - 1), 0.0))
            |> Columns.combine engine functions
        let result = mixed left
        Isdf.multiplyInto (mixed right) result
        result

    let private fitAt (engine: Engine) (pairs: Pairs) (left: Block<float>, right: Block<float>) (count: int) : Fit =
        let longest = float count * float (max pairs.Roots.Length (4 * count))
        Memory.require
            Keys.Gw.shared.Rank
            "Use a lower rank or fewer bands."
            (8.0 * (4.0 * longest + 8.0 * float count ** 2.0))
            longest
        let points = Isdf.amongCandidates engine count (left, right)
        let below, above = Isdf.at points left, Isdf.at points right
        let overlaps = Block.zeros<float> false pairs.Roots.Length points.Length
        for first in 0..64 .. points.Length - 1 do
            let size = min 64 (points.Length - first)
            let projector (name: string) (functions: Block<float>) (sampled: Block<float>) =
                let result = Block.scratch<float> engine.Workspace name false functions.Rows size
                Dense.multiply
                    engine
                    1.0
                    (Form.Plain, functions)
                    (Form.Transposed, Block.rows first size sampled)
                    0.0
                    result
                result
            let values = projector "pair left" left below
            Isdf.multiplyInto (projector "pair right" right above) values
            Block.copyInto (scaled engine pairs values) (Block.columns first size overlaps)
        let vectors = Columns.combine engine overlaps (Isdf.inverseOverlap engine (below, above))
        let sample = probes engine (left, right)
        let exact = scaled engine pairs sample
        let size = squareNorm exact
        Columns.subtract engine vectors (Isdf.at points sample) exact
        { Points = points; Vectors = vectors; Error = sqrt (squareNorm exact / (size + 1e-300)) }

    /// The error of a fit that keeps the RPA within about 1e-5 Ha per atom, and a self-energy within 0.01 eV.
    let fine: Rank = Rank.Within 0.01

    /// A fit that serves only to screen moves a level by a tenth as much.
    let coarse: Rank = Rank.Within 0.03

    /// The fit of the products of two sets. `scale` is the number of points for a factor of one.
    let fit (pairs: Pairs) (rank: Rank) (scale: float) (left: Block<float>, right: Block<float>) : Fit =
        let most = min (float left.Rows) (float left.Columns * float right.Columns)
        let rec attempt (factor: float) =
            let count = int (min most (ceil (factor * scale)))
            let found = pairs.Engines.Run(fun engine -> fitAt engine pairs (left, right) count)
            pairs.Tell
                $"Fitted {left.Columns} × {right.Columns} products at {found.Points.Length} points, to {Value.scientific found.Error}"
            match rank with
            | Rank.Within error when found.Error > error && found.Points.Length = count && float count < most ->
                // The error falls about as the inverse cube of the rank.
                attempt (factor * min 2.0 (1.1 * Math.Cbrt(found.Error / error)))
            | _ -> found
        match rank with
        | Rank.Factor given -> attempt given
        | Rank.Within _ -> attempt 12.0
