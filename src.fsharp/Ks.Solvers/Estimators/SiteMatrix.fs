namespace Ks.Solvers

open System
open System.Runtime.CompilerServices
open System.Runtime.Intrinsics
open Ks.Numerics

/// A pattern of dense blocks between sites of at most twelve rows. The rows of a site lie in groups of three, and a group lists
/// its three numbers column by column.
[<NoComparison; NoEquality>]
type internal SitePattern =
    {
        Sizes: int[]
        /// By site: the sites that it couples to, ascending; and where the columns of each start, and then their number.
        Partners: int[][]
        Lefts: int[][]
        /// Where the numbers of each site start, and then their number.
        Bases: int[]
    }

/// Some sites, on which a panel lives: twelve vectors, stored row by row.
[<NoComparison; NoEquality>]
type internal Region =
    {
        Inside: int[]
        /// The first row of each site in a panel, or -1.
        Tops: int[]
        Height: int
    }

module internal SiteMatrix =
    /// The vectors of a panel.
    [<Literal>]
    let Lanes = 12

    let pattern (sizes: int[]) (partners: int[][]) : SitePattern =
        let lefts = partners |> Array.map (Array.scan (fun at other -> at + sizes[other]) 0)
        let counts = Array.map2 (fun (size: int) (own: int[]) -> (size + 2) / 3 * 3 * Array.last own) sizes lefts
        let total = Array.sumBy float counts
        Ks.Memory.require Ks.Keys.Solver.kind "Use a smaller problem." (100.0 * total) total
        { Sizes = sizes; Partners = partners; Lefts = lefts; Bases = Array.scan (+) 0 counts }

    let zeros (shape: SitePattern) : float[] = Array.zeroCreate (Array.last shape.Bases)

    /// The first column of another site in the strip of a site, or -1.
    let left (shape: SitePattern) (site: int) (other: int) : int =
        match Array.BinarySearch(shape.Partners[site], other) with
        | slot when slot >= 0 -> shape.Lefts[site].[slot]
        | _ -> -1

    /// Where a row of a site meets a column of its strip.
    let place (shape: SitePattern) (site: int) (row: int) (column: int) : int =
        let lefts = shape.Lefts[site]
        shape.Bases[site] + 3 * (row / 3 * lefts[lefts.Length - 1] + column) + row % 3

    let region (sizes: int[]) (inside: int[]) : Region =
        let tops = Array.create sizes.Length -1
        let mutable height = 0
        for site in inside do
            tops[site] <- height
            height <- height + sizes[site]
        { Inside = inside; Tops = tops; Height = height }

    let panel (region: Region) : float[] = Array.zeroCreate (Lanes * region.Height)

    let inline private fma (a: Vector256<float>) (b: Vector256<float>) (c: Vector256<float>) : Vector256<float> =
        Vector256.MultiplyAddEstimate(a, b, c)

    /// Three rows of a site in A X, from row `first` on.
    let private threeRows
        (shape: SitePattern)
        (values: float[])
        (region: Region)
        (x: float[])
        (y: float[])
        (site: int)
        (first: int)
        : unit =
        let partners, lefts, tops, start =
            shape.Partners[site], shape.Lefts[site], region.Tops, place shape site first 0
        let zero = Vector256<float>.Zero
        let mutable a0, a1, a2 = zero, zero, zero
        let mutable b0, b1, b2 = zero, zero, zero
        let mutable c0, c1, c2 = zero, zero, zero
        for slot in 0 .. partners.Length - 1 do
            let top = tops[partners[slot]]
            if top >= 0 then
                let entries = &values[start + 3 * lefts[slot]]
                let source = &x[Lanes * top]
                for j in 0 .. lefts[slot + 1] - lefts[slot] - 1 do
                    let row = &Unsafe.Add(&source, Lanes * j)
                    let three = &Unsafe.Add(&entries, 3 * j)
                    let x0 = Vector256.LoadUnsafe(&row, 0un)
                    let x1 = Vector256.LoadUnsafe(&row, 4un)
                    let x2 = Vector256.LoadUnsafe(&row, 8un)
                    let a = Vector256.Create three
                    a0 <- fma a x0 a0
                    a1 <- fma a x1 a1
                    a2 <- fma a x2 a2
                    let b = Vector256.Create(Unsafe.Add(&three, 1))
                    b0 <- fma b x0 b0
                    b1 <- fma b x1 b1
                    b2 <- fma b x2 b2
                    let c = Vector256.Create(Unsafe.Add(&three, 2))
                    c0 <- fma c x0 c0
                    c1 <- fma c x1 c1
                    c2 <- fma c x2 c2
        let at, rows = Lanes * (tops[site] + first), shape.Sizes[site] - first
        Vector256.StoreUnsafe(a0, &y[at])
        Vector256.StoreUnsafe(a1, &y[at + 4])
        Vector256.StoreUnsafe(a2, &y[at + 8])
        if rows > 1 then
            Vector256.StoreUnsafe(b0, &y[at + 12])
            Vector256.StoreUnsafe(b1, &y[at + 16])
            Vector256.StoreUnsafe(b2, &y[at + 20])
        if rows > 2 then
            Vector256.StoreUnsafe(c0, &y[at + 24])
            Vector256.StoreUnsafe(c1, &y[at + 28])
            Vector256.StoreUnsafe(c2, &y[at + 32])

    /// The rows of A X in `front`, for a panel on a region that starts with those sites.
    let multiplyFront (shape: SitePattern) (values: float[]) (front: Region, region: Region) (x: float[]) : float[] =
        if x.Length <> Lanes * region.Height then
            invalidArg (nameof x) $"A panel of {x.Length} numbers does not fit {region.Height} rows."
        let y = GC.AllocateUninitializedArray<float>(Lanes * front.Height)
        for site in front.Inside do
            if region.Tops[site] <> front.Tops[site] then
                invalidArg (nameof front) "The region does not start with these sites."
            for first in 0..3 .. shape.Sizes[site] - 1 do
                threeRows shape values region x y site first
        y

    /// A X, for the part of A within a region.
    let multiply (shape: SitePattern) (values: float[]) (region: Region) (x: float[]) : float[] =
        multiplyFront shape values (region, region) x

    /// Adds factor · X Yᵀ on the pattern, in the rows of some sites. Threads may share the sums.
    let addOuter
        (shape: SitePattern)
        (region: Region)
        (sites: int[])
        (factor: float)
        (x: float[], y: float[])
        (sums: float[])
        : unit =
        let addRow (site: int) (row: int) =
            let at, lefts, start = Lanes * (region.Tops[site] + row), shape.Lefts[site], place shape site row 0
            let x0, x1, x2 =
                Vector256.LoadUnsafe(&x[at]), Vector256.LoadUnsafe(&x[at + 4]), Vector256.LoadUnsafe(&x[at + 8])
            for slot in 0 .. lefts.Length - 2 do
                let top = region.Tops[shape.Partners[site].[slot]]
                for j in 0 .. (if top < 0 then 0 else lefts[slot + 1] - lefts[slot]) - 1 do
                    let from, into = Lanes * (top + j), start + 3 * (lefts[slot] + j)
                    let lanes = fma x1 (Vector256.LoadUnsafe(&y[from + 4])) (x0 * Vector256.LoadUnsafe(&y[from]))
                    sums[into] <- sums[into] + factor * Vector256.Sum(fma x2 (Vector256.LoadUnsafe(&y[from + 8])) lanes)
        for site in sites do
            lock shape.Lefts[site] (fun () ->
                for row in 0 .. shape.Sizes[site] - 1 do
                    addRow site row)

    /// The part of a symmetric matrix between two regions.
    let between (shape: SitePattern) (values: float[]) (rows: Region, columns: Region) : Block<float> =
        let dense = Block.zeros<float> false rows.Height columns.Height
        for site in columns.Inside do
            for other in rows.Inside do
                let first = left shape site other
                for i in 0 .. (if first < 0 then 0 else shape.Sizes[site]) - 1 do
                    let from, into =
                        place shape site i first, (columns.Tops[site] + i) * dense.Stride + rows.Tops[other]
                    for j in 0 .. shape.Sizes[other] - 1 do
                        dense.Data[into + j] <- values[from + 3 * j]
        dense

    /// The same within one region.
    let toDense (shape: SitePattern) (values: float[]) (region: Region) : Block<float> =
        between shape values (region, region)
