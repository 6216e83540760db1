/// Exchange from products that are fitted on their two atoms (Levchenko et al., Comput. Phys. Commun. 192, 60).
module internal Ks.LocalBases.Exchange.LocalFitExchange

open System
open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

let private largest (block: Block<float>) : float =
    let mutable most = 0.0
    for j in 0 .. block.Columns - 1 do
        for value in block.Column j do
            most <- Math.Max(most, abs value)
    most

let private counts (fit: LocalFit) : (string * int) list =
    [ "auxiliaryFunctions", fit.Auxiliaries |> Array.sumBy _.Size ]

let private allSites (geometry: ExchangeGeometry) : Site[] =
    [|
        for cell in 0 .. Torus.count geometry.Mesh - 1 do
            for atom in 0 .. geometry.Centres.Length - 1 -> { Atom = atom; In = cell }
    |]

/// By atom: the sites whose tile of a strip reaches a floor, each with its largest entry.
let private strongTiles (geometry: ExchangeGeometry) (floor: float) (strip: Block<float>) : (Site * float)[][] =
    let firsts, found = ExchangeGeometry.firsts geometry, geometry.Centres |> Array.map (fun _ -> ResizeArray())
    let rows = Array.zeroCreate<float> strip.Rows
    for site in allSites geometry do
        Array.Clear rows
        for j in firsts[site.Atom] .. firsts[site.Atom + 1] - 1 do
            let column = strip.Column(j + strip.Rows * site.In)
            for i in 0 .. rows.Length - 1 do
                rows[i] <- Double.MaxNative(rows[i], abs column[i])
        for atom in 0 .. found.Length - 1 do
            let mutable most = 0.0
            for i in firsts[atom] .. firsts[atom + 1] - 1 do
                most <- Double.MaxNative(most, rows[i])
            if most >= floor then
                found[atom].Add((site, most))
    found |> Array.map _.ToArray()

/// In real space. With Z = V C_B, the products of an atom A and of a site B meet in four ways: either function of each may
/// be the one that the density matrix takes. Neighbours of B are left out where the coefficients times that matrix are below the
/// threshold.
let inRealSpace (fit: LocalFit) (threshold: float) : LocalExchange =
    let geometry = fit.Around
    let mesh, firsts, atoms = geometry.Mesh, ExchangeGeometry.firsts geometry, geometry.Centres.Length
    let order, sizeOf, indexOf =
        Array.last firsts,
        (fun (site: Site) -> firsts[site.Atom + 1] - firsts[site.Atom]),
        fun (site: Site) -> site.Atom + atoms * site.In
    let moved (by: int) (site: Site) = { site with In = Torus.shifted mesh by site.In }
    let tile (strip: Block<float>) (row: Site) (column: Site) =
        strip
        |> Block.rows firsts[row.Atom] (sizeOf row)
        |> Block.columns (firsts[column.Atom] + order * Torus.seenFrom mesh row.In column.In) (sizeOf column)
    let startsOf (sites: Site[]) = sites |> Array.scan (fun at site -> at + sizeOf site) 0
    // Calls an action on each tile of a matrix between two lists of sites, and on that tile of a strip.
    let tiles
        (action: Block<float> -> Block<float> -> unit)
        (strip: Block<float>)
        (rows: Site[], columns: Site[])
        (matrix: Block<float>)
        =
        let tops = startsOf rows
        for column, left in Seq.zip columns (startsOf columns) do
            for i in 0 .. rows.Length - 1 do
                action
                    (matrix |> Block.rows tops[i] (sizeOf rows[i]) |> Block.columns left (sizeOf column))
                    (tile strip rows[i] column)
    let sizes =
        fit.Sites
        |> Array.mapi (fun atom ->
            Array.mapi (fun i site ->
                largest (
                    TwoAtomFit.part fit.Auxiliaries[atom].Size (fit.Offsets[atom][i], sizeOf site) fit.Arrays[atom]
                )))
    let every, top = allSites geometry, Array.max (Array.concat sizes)
    let matrices (filled: Filled[]) =
        let density =
            if Torus.count mesh = 1 && not filled[0].Whole.IsComplex then
                filled[0].Whole
            else
                Torus.ofZone mesh geometry.Zone (Array.map _.Whole filled)
        let strong = strongTiles geometry (threshold / (top * top)) density
        let gather (rows: Site[], columns: Site[]) =
            let matrix = Block.zeros<float> false (Array.sumBy sizeOf rows) (Array.sumBy sizeOf columns)
            tiles (fun own source -> Block.copyInto source own) density (rows, columns) matrix
            matrix
        let add (engine: Engine) (strip: Block<float>) (a: int) =
            let home, near, own, size = [| { Atom = a; In = 0 } |], fit.Sites[a], fit.Arrays[a], fit.Auxiliaries[a].Size
            let reach, isCandidate = Array.zeroCreate<float> every.Length, Array.zeroCreate<bool> every.Length
            for x, c in Array.zip near sizes[a] do
                for y, norm in strong[x.Atom] do
                    let index = indexOf (moved x.In y)
                    reach[index] <- Math.Max(reach[index], c * norm)
            for index in 0 .. every.Length - 1 do
                if reach[index] * top >= threshold then
                    for b in fit.Sites[every[index].Atom] do
                        isCandidate[indexOf (moved every[index].In b)] <- true
            let neighboursOf (b: Site) =
                let all = Array.map (moved b.In) fit.Sites[b.Atom]
                let last =
                    Array.zip all sizes[b.Atom]
                    |> Array.tryFindIndexBack (fun (y, c) -> c * max reach[indexOf y] reach[indexOf b] >= threshold)
                last |> Option.map (fun index -> b, all[..index])
            let partners =
                every
                |> Array.filter (fun b -> isCandidate[indexOf b] && LocalFit.isChosen mesh a b)
                |> Array.choose neighboursOf
            let far = partners |> Array.collect snd |> Array.distinct |> Array.sort
            let places = dict (Seq.zip far (startsOf far))
            let partOf (site: Site) = TwoAtomFit.part size (places[site], sizeOf site)
            let g = TwoAtomFit.times (engine, "fit times density") size own (gather (near, far))
            let u = Block.scratch<float> engine.Workspace "potentials times density" false g.Rows g.Columns
            Array.Clear(u.Data, 0, u.Rows * u.Columns)
            for b, others in partners do
                let weight = if b.Atom = a && Torus.seenFrom mesh b.In 0 = b.In then 0.5 else 1.0
                let theirs, between = fit.Arrays[b.Atom], fit.Between engine a b
                let z =
                    Block.scratch<float>
                        engine.Workspace
                        "fitted potentials"
                        false
                        (size * fit.Offsets[b.Atom][others.Length])
                        theirs.Columns
                for j in 0 .. theirs.Columns - 1 do
                    let coefficients = Block.columns 0 (z.Rows / size) (TwoAtomFit.slice between.Columns j theirs)
                    Dense.multiply
                        engine
                        weight
                        (Form.Plain, between)
                        (Form.Plain, coefficients)
                        0.0
                        (TwoAtomFit.slice size j z)
                for y, first in Seq.zip others fit.Offsets[b.Atom] do
                    let piece = TwoAtomFit.part size (first, sizeOf y) z
                    Dense.multiply
                        engine
                        1.0
                        (Form.Transposed, partOf y g)
                        (Form.Plain, piece)
                        1.0
                        (tile strip home[0] b)
                    Dense.multiply
                        engine
                        1.0
                        (Form.Plain, piece)
                        (Form.Transposed, tile density home[0] b)
                        1.0
                        (partOf y u)
                let toHome, crossed = gather (others, home), Block.zeros<float> false own.Columns (z.Rows / size)
                for j in 0 .. theirs.Columns - 1 do
                    let column = Block.rows (size * j) size
                    Dense.multiply
                        engine
                        1.0
                        (Form.Transposed, column (partOf b g))
                        (Form.Plain, TwoAtomFit.slice size j z)
                        1.0
                        crossed
                    Dense.multiply
                        engine
                        1.0
                        (Form.Plain, TwoAtomFit.slice size j z)
                        (Form.Plain, toHome)
                        1.0
                        (column (partOf b u))
                tiles (Dense.add 1.0) strip (home, others) crossed
            tiles (Dense.add 1.0) strip (near, far) (TwoAtomFit.across engine size own u)
        Engines.accumulate geometry.Engines atoms (fun () -> Torus.zeros mesh order) add
        |> Dense.total
        |> Torus.toZone mesh geometry.Zone -1.0
    { LocalExchange.ofMatrices matrices with Counts = counts fit }

/// In k-space, without screening.
let inKSpace (fit: LocalFit) : LocalExchange =
    let geometry = fit.Around
    let mesh, firsts, atoms, cells =
        geometry.Mesh,
        ExchangeGeometry.firsts geometry,
        [| 0 .. geometry.Centres.Length - 1 |],
        Torus.count geometry.Mesh
    let order, starts = Array.last firsts, fit.Auxiliaries |> Array.scan (fun at own -> at + own.Size) 0
    let total, points = Array.last starts, PlaneWaves.PairSpace.steps mesh
    let numbers =
        float total * float order * float (order + 2 * geometry.Engines.Threads * order)
        + float total ** 2.0 * float cells
    Memory.require Keys.Exchange.kind "Use lri." (16.0 * numbers) (float total ** 2.0 * float cells)
    let interaction, every = Block.zeros<float> false total (total * cells), Array.allPairs atoms (allSites geometry)
    let place (atom: int) (site: Site) =
        interaction
        |> Block.rows starts[atom] fit.Auxiliaries[atom].Size
        |> Block.columns (starts[site.Atom] + total * site.In) fit.Auxiliaries[site.Atom].Size
    let fill (engine: Engine) (index: int) =
        let atom, site = every[index]
        if LocalFit.isChosen mesh atom site then
            Block.copyInto (fit.Between engine atom site) (place atom site)
            Block.copyInto
                (Dense.adjoint (fit.Between engine atom site))
                (place site.Atom { Atom = atom; In = Torus.seenFrom mesh site.In 0 })
    geometry.Engines.Map(every.Length, fill) |> ignore
    // For each function a: Σ_R T[p, (y, R), a] exp(ik·R), over p and y.
    let summedAt (k: Vec3) =
        [|
            for atom in atoms do
                let size = fit.Auxiliaries[atom].Size
                for a in 0 .. fit.Arrays[atom].Columns - 1 do
                    let sum = Block.zeros<float> true size order
                    for site, first in Seq.zip fit.Sites[atom] fit.Offsets[atom] do
                        let width = firsts[site.Atom + 1] - firsts[site.Atom]
                        PairMatrix.add
                            (LatticeSums.phase k (Torus.translationOf mesh site.In))
                            (Block.columns first width (TwoAtomFit.slice size a fit.Arrays[atom]))
                            (Block.columns firsts[site.Atom] width sum)
                    Block.rows starts[atom] size, sum
        |]
    let summed =
        dict (
            Threads.init geometry.Engines.Threads points.Length (fun i ->
                PlaneWaves.WaveMap.key points[i], summedAt points[i])
        )
    let add (filled: Filled[]) (engine: Engine) (sums: Block<float>[]) (index: int) =
        let v = Block.asKind true (Torus.at mesh points[index] interaction)
        for k, sum in Array.zip geometry.Zone sums do
            let partner = k.Coordinates + points[index]
            let orbitals, shares = Torus.filledAt geometry.Zone filled partner
            // The coefficients of the products of each function with each orbital, the function fastest.
            let products = Block.zeros<float> true total (order * shares.Length)
            let ofFunction (a: int) =
                { Block.columns a shares.Length products with Stride = order * products.Stride }
            for a, (rows, own) in Array.indexed summed[PlaneWaves.WaveMap.key partner] do
                Dense.multiply engine 1.0 (Form.Plain, own) (Form.Plain, orbitals) 0.0 (rows (ofFunction a))
            for a, (rows, own) in Array.indexed summed[PlaneWaves.WaveMap.key (-1.0 * k.Coordinates)] do
                let flat = { own with Rows = own.Rows * order; Columns = 1; Stride = own.Stride * order }
                let outer = Dense.product engine (Form.Plain, flat) (Form.Plain, Block.rows a 1 orbitals)
                Dense.add 1.0 (Block.over true own.Rows products.Columns outer.Data) (rows products)
            let images = Columns.combine engine v products
            for i, share in Array.indexed shares do
                let own = Block.columns (order * i) order
                Dense.multiply
                    engine
                    (-share / float cells)
                    (Form.Adjoint, own products)
                    (Form.Plain, own images)
                    1.0
                    sum
    let matrices (filled: Filled[]) = LocalExchange.sumConjugates geometry filled true cells (add filled)
    { LocalExchange.ofMatrices matrices with Counts = counts fit }
