namespace Ks.Solvers

open System.Collections.Generic
open Ks
open Ks.Numerics

/// A pencil by sites. A site is an atom where the basis tells its atoms, and otherwise a compact group of rows.
[<NoComparison; NoEquality>]
type internal SitePencil =
    {
        Layout: SitePattern
        HValues: float[]
        SValues: float[]
        /// By site: the electrons that its rows stand for in a trace, and its pencil.
        SiteShares: float[]
        Owners: int[]
        /// The sites within an extent of a site, ascending.
        Around: Extent -> int -> int[]
        /// The symmetric part of a matrix in this layout, on the pattern of the pencil.
        Gather: float[] -> float[]
    }

    member this.Count: int = this.Layout.Sizes.Length

module internal SitePencil =
    /// The rows of each site, and its atom.
    let sitesOf (request: DensityRequest) (system: RealSystem) : (int[] * int)[] =
        match request.Centres with
        | None -> RealSystem.clusters SiteMatrix.Lanes system |> Array.map (fun rows -> rows, 0)
        | Some centres ->
            [|
                for first, stop in Array.pairwise system.Blocks do
                    let copies = (stop - first) / Array.last centres.Firsts
                    for atom, (from, upto) in Array.indexed (Array.pairwise centres.Firsts) do
                        let rows = [| first + copies * from .. first + copies * upto - 1 |]
                        for part in Array.splitInto (1 + (rows.Length - 1) / SiteMatrix.Lanes) rows -> part, atom
            |]

    let private withinHops (partners: int[][]) (hops: int) (site: int) : int[] =
        let seen = HashSet [ site ]
        let rec spread (left: int) (front: int[]) =
            if left > 0 && front.Length > 0 then
                spread (left - 1) (front |> Array.collect (Array.get partners) |> Array.filter seen.Add)
        spread hops [| site |]
        Array.sort (Array.ofSeq seen)

    let ofSites (request: DensityRequest) (system: RealSystem) (sites: (int[] * int)[]) : SitePencil =
        let rows, columns = system.Shape.Rows, Pattern.columns system.Shape
        let siteOf, rankOf = Array.zeroCreate<int> system.Order, Array.zeroCreate<int> system.Order
        for site, (own, _) in Array.indexed sites do
            for rank, row in Array.indexed own do
                siteOf[row] <- site
                rankOf[row] <- rank
        let linked = sites |> Array.map (fun _ -> HashSet<int>())
        for entry in 0 .. rows.Length - 1 do
            if linked[siteOf[columns[entry]]].Add siteOf[rows[entry]] then
                linked[siteOf[rows[entry]]].Add siteOf[columns[entry]] |> ignore
        let layout =
            SiteMatrix.pattern (Array.map (fst >> Array.length) sites) (Array.map (Array.ofSeq >> Array.sort) linked)
        let places (down: int[], across: int[]) =
            Array.init rows.Length (fun entry ->
                let i, j = down[entry], across[entry]
                SiteMatrix.place layout siteOf[i] rankOf[i] (SiteMatrix.left layout siteOf[i] siteOf[j] + rankOf[j]))
        let lower, upper = places (rows, columns), places (columns, rows)
        let scatter (values: float[]) =
            let result = SiteMatrix.zeros layout
            for entry in 0 .. values.Length - 1 do
                result[lower[entry]] <- values[entry]
                result[upper[entry]] <- values[entry]
            result
        let owners =
            sites
            |> Array.map (fun (own, _) -> Array.findIndexBack (fun first -> first <= own[0]) system.Blocks)
        let byOwner = Array.init sites.Length id |> Array.groupBy (Array.get owners) |> dict
        let around (extent: Extent) (site: int) =
            match extent, request.Centres with
            | Extent.Hops hops, _ -> withinHops layout.Partners hops site
            | Extent.Radius radius, Some centres ->
                byOwner[owners[site]]
                |> Array.filter (fun other -> centres.Distance (snd sites[site]) (snd sites[other]) <= radius)
            | Extent.Radius _, None ->
                Input.reject
                    Keys.Solver.radius
                    "A radius needs the atoms' positions, which only tight binding gives."
                    $"Set {Keys.Solver.hops} instead."
        {
            Layout = layout
            HValues = scatter system.Hamiltonian
            SValues = scatter system.Overlap
            SiteShares = sites |> Array.map (fun (own, _) -> system.Weights[own[0]])
            Owners = owners
            Around = around
            Gather =
                fun values -> Array.init lower.Length (fun entry -> 0.5 * (values[lower[entry]] + values[upper[entry]]))
        }

    let create (request: DensityRequest) (system: RealSystem) : SitePencil =
        ofSites request system (sitesOf request system)

    let region (pencil: SitePencil) (inside: int[]) : Region = SiteMatrix.region pencil.Layout.Sizes inside

    /// The sites outside a set that couple to it, ascending.
    let shellAround (pencil: SitePencil) (sites: int[]) : int[] =
        let seen = HashSet sites
        sites |> Array.collect (Array.get pencil.Layout.Partners) |> Array.filter seen.Add |> Array.sort

    /// A region, followed by the shell around it.
    let withShell (pencil: SitePencil) (inner: Region) : Region =
        region pencil (Array.append inner.Inside (shellAround pencil inner.Inside))

    /// The sites of each pencil.
    let wholes (pencil: SitePencil) : int[][] =
        Array.init pencil.Count id |> Array.groupBy (Array.get pencil.Owners) |> Array.map snd

    let timesH (pencil: SitePencil) (region: Region) (x: float[]) : float[] =
        SiteMatrix.multiply pencil.Layout pencil.HValues region x

    let timesS (pencil: SitePencil) (region: Region) (x: float[]) : float[] =
        SiteMatrix.multiply pencil.Layout pencil.SValues region x

    /// The numbers of H that a product within a region reads.
    let entriesWithin (pencil: SitePencil) (region: Region) : float =
        let sizes = pencil.Layout.Sizes
        let width (site: int) =
            pencil.Layout.Partners[site]
            |> Array.sumBy (fun other -> if region.Tops[other] < 0 then 0 else sizes[other])
        region.Inside |> Array.sumBy (fun site -> float (sizes[site] * width site))

    /// A site's rows of the approximate inverse take in this many earlier sites.
    [<Literal>]
    let private Stencil = 16

    /// GᵀG ≈ S⁻¹ with a sparse triangular G, whose rows are those of the inverse Cholesky factor of S among a site and its closest
    /// earlier ones (Kolotilina and Yeremin, SIAM J. Matrix Anal. Appl. 14, 45). It is positive definite within any region.
    let approximateInverse (engines: Engines) (pencil: SitePencil) : Region -> float[] -> float[] =
        let layout, sizes = pencil.Layout, pencil.Layout.Sizes
        let strength (site: int) (other: int) =
            let first = SiteMatrix.left layout site other
            Seq.init (sizes[site] * sizes[other]) (fun n ->
                pencil.SValues[SiteMatrix.place layout site (n % sizes[site]) (first + n / sizes[site])])
            |> Seq.sumBy (fun value -> value * value)
        let rowsOf (engine: Engine) (site: int) =
            let closest =
                layout.Partners[site]
                |> Array.filter (fun other -> other < site)
                |> Array.map (fun other -> other, strength site other)
                |> Array.filter (fun (_, size) -> size > 0.0)
                |> Array.sortByDescending snd
                |> Array.truncate Stencil
            let near = region pencil (Array.append (Array.sort (Array.map fst closest)) [| site |])
            let root = SiteMatrix.toDense layout pencil.SValues near
            if not (engine.Kernels.Cholesky root) then
                DensityRequest.rejectOverlap ()
            let columns = Block.copy (Block.columns near.Tops[site] sizes[site] (Block.identity false near.Height))
            engine.Kernels.SolveUpper(Form.Plain, root, columns)
            near.Inside, columns
        let found = engines.Map(pencil.Count, rowsOf)
        let later = Array.init pencil.Count (fun _ -> ResizeArray<int>())
        found |> Array.iteri (fun site (near, _) -> near |> Array.iter (fun other -> later[other].Add site))
        let down, up =
            SiteMatrix.pattern sizes (Array.map fst found), SiteMatrix.pattern sizes (Array.map Array.ofSeq later)
        let lower, upper = SiteMatrix.zeros down, SiteMatrix.zeros up
        for site, (near, columns) in Array.indexed found do
            for other in near do
                let first, back = SiteMatrix.left down site other, SiteMatrix.left up other site
                for i in 0 .. sizes[site] - 1 do
                    for j in 0 .. sizes[other] - 1 do
                        let value = (Block.get columns (first + j) i).Real
                        lower[SiteMatrix.place down site i (first + j)] <- value
                        upper[SiteMatrix.place up other j (back + i)] <- value
        fun within -> SiteMatrix.multiply down lower within >> SiteMatrix.multiply up upper within
