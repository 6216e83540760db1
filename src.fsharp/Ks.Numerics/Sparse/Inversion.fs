/// Selected inversion (Lin, Yang, Meza, Lu, Ying and E, ACM TOMS 37, 40): the entries of A⁻¹ on the pattern of A. The
/// tree is walked from the roots down. Each child is handed the part of its parent's inverse that it needs, and from
/// then on its subtree is independent.
module internal Ks.Numerics.Inversion

open System.Numerics
open System.Threading
open Ks
open Ks.Numerics.Panel

/// Copies the rows and columns `places` of a front's inverse for a child.
let private restrict (threads: int) (places: int[]) (g: Block<float>) (child: Block<float>) : unit =
    let source, target, isComplex, width = g.Data, child.Data, g.IsComplex, g.Width
    Threads.ranges (if places.Length > 200 then threads else 1) places.Length (fun _ first stop ->
        for j in first .. stop - 1 do
            let from, into = offsetOf g 0 places[j], offsetOf child 0 j
            for i in 0 .. places.Length - 1 do
                move isComplex source (from + width * places[i]) target (into + width * i))

/// Inverts on one front, keeps the wanted entries, and leaves each child its part. Those parts go by supernode and side.
let descend (engine: Engine) (factor: Factor) (pending: Block<float>[][]) (result: Block<float>) (s: int) : unit =
    let symbolic, front = factor.Symbolic, factor.Fronts[s]
    let node, m, known = symbolic.Supernodes[s], front.Order, front.Pivots.Count
    let sides = if known < m then pending[s] else Array.zeroCreate factor.Sides
    for side in 0 .. sides.Length - 1 do
        if sides[side].Rows < m then
            let whole = rentFront symbolic factor.IsComplex m
            if known < m then
                Block.copyInto sides[side] (Block.trailing known whole)
                release sides[side]
            sides[side] <- whole
    pending[s] <- null
    FrontInverse.complete engine front.Pivots front.Lower sides
    let moved = EliminationTree.invert front.Pivots.Order
    let pivoted (place: int) = if place < moved.Length then moved[place] else place
    for side in 0 .. sides.Length - 1 do
        let g = sides[side]
        for i in symbolic.Starts[s] .. symbolic.Starts[s + 1] - 1 do
            let entry = symbolic.Entries[i]
            let row, column =
                pivoted (front.Inherited + symbolic.FrontRows[i]), pivoted (front.Inherited + symbolic.FrontColumns[i])
            Block.set result entry (factor.ColumnOf(s, i, side)) (factor.ScaleOf entry * Block.get g row column)
    let mutable offset = 0
    for child in node.Children do
        let below, parts = factor.Fronts[child], Array.zeroCreate sides.Length
        let shared = below.Order - below.Pivots.Count
        let places =
            Array.map pivoted (Multifrontal.placesInParent symbolic.Supernodes[child] below offset front.Inherited)
        for side in 0 .. sides.Length - 1 do
            // An only child goes next, so it takes its part in place. Others wait, in as little room as they need.
            parts[side] <-
                if node.Children.Length = 1 then
                    rentFront symbolic factor.IsComplex below.Order
                else
                    rent factor.IsComplex shared shared
            restrict engine.Threads places sides[side] (Block.trailing (parts[side].Rows - shared) parts[side])
        pending[child] <- parts
        offset <- offset + below.Delayed
    Array.iter release sides

/// The selected entries from a factorization without a null space.
let selected (engine: Engine) (token: CancellationToken) (factor: Factor) : Block<float> =
    let result, pending =
        Block.zeros factor.IsComplex factor.Symbolic.Entries.Length factor.Sides, Array.zeroCreate factor.Fronts.Length
    Traversal.downward engine factor.Symbolic (fun worker s ->
        token.ThrowIfCancellationRequested()
        descend worker factor pending result s)
    result

/// The largest error in the identity Σ_j A_ij (A⁻¹)_ji = 1, and the largest sum of those terms' sizes. The latter is a
/// condition number that scaling does not change: rounding alone leaves an error of about 1e-16 times it.
let rowSums (symbolic: Symbolic) (values: Block<float>) (inverse: Block<float>) : float * float =
    let rows, columns, n = symbolic.Pattern.Rows, symbolic.Columns, symbolic.Pattern.Order
    let sums, sizes = Array.zeroCreate<Complex> n, Array.zeroCreate<float> n
    for entry in 0 .. rows.Length - 1 do
        let inline add (row: int) (side: int) =
            let term = Block.get values entry side * Block.get inverse entry (values.Columns - 1 - side)
            sums[row] <- sums[row] + term
            sizes[row] <- sizes[row] + size term
        add rows[entry] 0
        if rows[entry] <> columns[entry] then
            add columns[entry] (values.Columns - 1)
    let mutable residual, condition = 0.0, 0.0
    for row in 0 .. n - 1 do
        residual <- max residual (size (sums[row] - Complex.One))
        condition <- max condition sizes[row]
    residual, condition

/// Selected entries with their row-sum residual and what they cost.
[<NoComparison; NoEquality>]
type Checked = { Inverse: Block<float>; Residual: float; FactorSeconds: float; InvertSeconds: float }

/// Pivots may be this much smaller than the entries below them. Few columns are then delayed.
[<Literal>]
let Lenient = 0.01

/// Nearly the most that still guarantees a pivot, for a second try.
[<Literal>]
let Strict = 0.3

/// From this condition number on, a matrix is singular to working precision.
[<Literal>]
let Singular = 1e14

/// Factors and inverts, and does so again with stricter pivoting if the residual is poor. None if the matrix is singular to
/// working precision. For a threshold, `factorize` gives the way to the inverse, unless there is a null space.
let checking
    (factorize: float -> (unit -> Block<float>) option)
    (symbolic: Symbolic)
    (values: Block<float>)
    : Checked option =
    let attempt (threshold: float) =
        match Timing.measure (fun () -> factorize threshold) with
        | None, _ -> None
        | Some invert, factoring ->
            let inverse, inverting = Timing.measure invert
            let residual, condition = rowSums symbolic values inverse
            if condition < Singular then
                Some(
                    {
                        Inverse = inverse
                        Residual = residual
                        FactorSeconds = factoring
                        InvertSeconds = inverting
                    },
                    condition
                )
            else
                None
    match attempt Lenient with
    | Some(first, condition) when first.Residual > max 1e-10 (1e-13 * condition) ->
        attempt Strict
        |> Option.map (fun (second, _) ->
            { List.minBy _.Residual [ first; second ] with
                FactorSeconds = first.FactorSeconds + second.FactorSeconds
                InvertSeconds = first.InvertSeconds + second.InvertSeconds
            })
    | found -> Option.map fst found

/// The checked inverse on one rank.
let tryInvert (engine: Engine) (token: CancellationToken) (symbolic: Symbolic) (values: Block<float>) : Checked option =
    let factorize (threshold: float) =
        let factor = Multifrontal.factor engine token threshold symbolic values
        if factor.Nullity > 0 then None else Some(fun () -> selected engine token factor)
    checking factorize symbolic values
