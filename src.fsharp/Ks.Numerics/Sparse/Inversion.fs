/// Selected inversion (Lin, Yang, Meza, Lu, Ying and E, ACM TOMS 37, 40): the entries of A⁻¹ on the pattern of A. The
/// tree is walked from the roots down. Each child is handed the part of its parent's inverse that it needs, and from
/// then on its subtree is independent.
module internal Ks.Numerics.Inversion

open System.Numerics
open System.Threading
open Ks
open Ks.Numerics.Panel

/// Copies some rows and columns of a front's inverse for a child.
let private restrict (threads: int) (rows: int[], columns: int[]) (g: Block<float>) (child: Block<float>) : unit =
    Threads.ranges (if rows.Length > 200 then threads else 1) rows.Length (fun _ first stop ->
        for j in first .. stop - 1 do
            gather g.IsComplex rows (g.Data, offsetOf g 0 columns[j]) (child.Data, offsetOf child 0 j))

/// Copies a supernode's entries from one side of its front's inverse, given where pivoting has put each of its own rows and columns.
let private collect
    (factor: Factor)
    (s: int)
    (side: int)
    (rowPlaces: int[], columnPlaces: int[])
    (g: Block<float>)
    (result: Block<float>)
    : unit =
    let symbolic, isComplex, width = factor.Symbolic, g.IsComplex, g.Width
    let entries, frontRows, frontColumns = symbolic.Entries, symbolic.FrontRows, symbolic.FrontColumns
    let rows, columns, scaling, isSymmetric =
        symbolic.Pattern.Rows, symbolic.Columns, factor.Scaling, result.Columns = 1
    for i in symbolic.Starts[s] .. symbolic.Starts[s + 1] - 1 do
        let entry = entries[i]
        let from = g.Offset + columnPlaces[frontColumns[i]] * g.Stride + rowPlaces[frontRows[i]] * width
        let into =
            result.Offset
            + entry * width
            + (if isSymmetric then 0 else factor.ColumnOf(s, i, side) * result.Stride)
        moveScaled isComplex (scaling[rows[entry]] * scaling[columns[entry]]) g.Data from result.Data into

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
    let moves = Array.map EliminationTree.invert front.Pivots.Orders
    let pivoted (places: int[]) =
        moves
        |> Array.map (fun moved ->
            places |> Array.map (fun place -> if place < moved.Length then moved[place] else place))
    // The rows of an inverse go with the columns of its matrix.
    let onSide (side: int) (places: int[][]) =
        let own = min side (places.Length - 1)
        Front.opposite places own, places[own]
    let own = pivoted (Array.init (m - front.Inherited) ((+) front.Inherited))
    for side in 0 .. sides.Length - 1 do
        collect factor s side (onSide side own) sides[side] result
    let mutable offset = 0
    for child in node.Children do
        let below, parts = factor.Fronts[child], Array.zeroCreate sides.Length
        let shared = below.Order - below.Pivots.Count
        let places = pivoted (Multifrontal.placesInParent symbolic.Supernodes[child] below offset front.Inherited)
        for side in 0 .. sides.Length - 1 do
            // An only child goes next, so it takes its part in place. Others wait, in as little room as they need.
            parts[side] <-
                if node.Children.Length = 1 then
                    rentFront symbolic factor.IsComplex below.Order
                else
                    rent factor.IsComplex shared shared
            restrict
                engine.Threads
                (onSide side places)
                sides[side]
                (Block.trailing (parts[side].Rows - shared) parts[side])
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
    let starts, rows, n = symbolic.Pattern.Starts, symbolic.Pattern.Rows, symbolic.Pattern.Order
    let a, g, isComplex, width = values.Data, inverse.Data, values.IsComplex, values.Width
    let lowerA, upperA = values.Offset, offsetOf values 0 (values.Columns - 1)
    let lowerG, upperG = inverse.Offset, offsetOf inverse 0 (values.Columns - 1)
    let inline realPart (x: int) (y: int) = if isComplex then a[x] * g[y] - a[x + 1] * g[y + 1] else a[x] * g[y]
    let inline imaginaryPart (x: int) (y: int) = if isComplex then a[x] * g[y + 1] + a[x + 1] * g[y] else 0.0
    // For each row: the real part, the imaginary part, and the size.
    let sums = Array.zeroCreate<float>(3 * n)
    let mutable residual, condition = 0.0, 0.0
    for column in 0 .. n - 1 do
        let mutable ownRe, ownIm, ownSize = 0.0, 0.0, 0.0
        for entry in starts[column] .. starts[column + 1] - 1 do
            let at, row = entry * width, 3 * rows[entry]
            let mutable re = realPart (lowerA + at) (upperG + at)
            let mutable im = imaginaryPart (lowerA + at) (upperG + at)
            if row <> 3 * column then
                sums[row] <- sums[row] + re
                sums[row + 1] <- sums[row + 1] + im
                sums[row + 2] <- sums[row + 2] + abs re + abs im
                if lowerA <> upperA then
                    re <- realPart (upperA + at) (lowerG + at)
                    im <- imaginaryPart (upperA + at) (lowerG + at)
            ownRe <- ownRe + re
            ownIm <- ownIm + im
            ownSize <- ownSize + abs re + abs im
        residual <- max residual (abs (sums[3 * column] + ownRe - 1.0) + abs (sums[3 * column + 1] + ownIm))
        condition <- max condition (sums[3 * column + 2] + ownSize)
    residual, condition

/// Selected entries with their row-sum residual, log det A, and what they cost.
[<NoComparison; NoEquality>]
type Checked =
    {
        Inverse: Block<float>
        Residual: float
        LogDeterminant: Complex
        FactorSeconds: float
        InvertSeconds: float
    }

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
/// working precision. For a threshold, `factorize` gives log det A and the way to the inverse, unless there is a null space.
let checking
    (factorize: float -> (Complex * (unit -> Block<float>)) option)
    (symbolic: Symbolic)
    (values: Block<float>)
    : Checked option =
    let attempt (threshold: float) =
        match Timing.measure (fun () -> factorize threshold) with
        | None, _ -> None
        | Some(logarithm, invert), factoring ->
            let inverse, inverting = Timing.measure invert
            let residual, condition = rowSums symbolic values inverse
            if condition < Singular then
                Some(
                    {
                        Inverse = inverse
                        Residual = residual
                        LogDeterminant = logarithm
                        FactorSeconds = factoring
                        InvertSeconds = inverting
                    },
                    condition
                )
            else
                None
    // The residual tests less of a general inverse, of a triangular one only the diagonal, so there the pivots are strict at once.
    match attempt (if symbolic.IsGeneral then Strict else Lenient) with
    | Some(first, condition) when not symbolic.IsGeneral && first.Residual > max 1e-10 (1e-13 * condition) ->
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
        if factor.Nullity > 0 then
            None
        else
            Some(Multifrontal.logDeterminant factor, fun () -> selected engine token factor)
    checking factorize symbolic values
