/// Densities and potential matrices of numerical orbitals, by dense products in small boxes of one grid. These orbitals are not
/// smooth at their radius, so no coarser grid would do. Each image of an atom has functions of its own, so that all is real and
/// the k-points cost nothing. No value is kept between calls.
module internal Ks.LocalBases.Orbitals.Boxes

#nowarn "9"

open System
open System.Numerics
open Microsoft.FSharp.NativeInterop
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// The pairs of an atom and an image that stand for their mirror images too. A real-space matrix is their tiles in one array.
[<NoComparison; NoEquality>]
type private Pairs =
    {
        /// By atom, ascending in their keys.
        Images: Image[][]
        Keys: int64[][]
        /// Where each tile starts, and then where the last one ends.
        Starts: int[][]
    }

    member this.Length: int = Array.last (Array.last this.Starts)

/// Orders images by atom and translation. It is linear in the translation.
let private keyOf (atom: int) (translation: Vec3) : int64 =
    (((int64 atom <<< 14) + int64 translation.X <<< 14) + int64 translation.Y <<< 14)
    + int64 translation.Z

let private sorted (images: Image[]) : Image[] = images |> Array.sortBy (fun image -> keyOf image.Of image.Translation)

let private pairsOf (sites: Sites) : Pairs =
    let size = sites.Partners.Tiles.Size
    let images =
        sites.Near
        |> Array.mapi (fun atom -> Array.filter (fun image -> LatticeSums.share (atom, image) > 0.0) >> sorted)
    let place (first: int) (atom: int, own: Image[]) =
        let starts = own |> Array.scan (fun at image -> Checked.(+) at (size atom * size image.Of)) first
        starts, Array.last starts
    {
        Images = images
        Keys = images |> Array.map (Array.map (fun image -> keyOf image.Of image.Translation))
        Starts = fst (Array.mapFold place 0 (Array.indexed images))
    }

let private layoutOf (cell: Cell) (sites: Sites) (grid: Grid) : BoxLayout =
    let steps, n = Mat3.ofRows (fun axis -> (1.0 / float grid.Shape[axis]) * cell.Lattice[axis]), RegionWork.BoxShape
    let offset (p: int) =
        let index = [| p % n[0]; p / n[0] % n[1]; p / (n[0] * n[1]) |]
        Mat3.combine (Vec3.init (fun axis -> float index[axis] - 0.5 * float (n[axis] - 1))) steps
    {
        Grid = grid
        Steps = steps
        Offsets = Array.init Row.Points offset
        Kinds = sites.Kinds
        Tables = Array.map ShellTable.ofShells sites.Shells
    }

/// The regions that are not vacuum.
let private regionsOf (threads: int) (cell: Cell) (sites: Sites) (layout: BoxLayout) : Region[] =
    let side, steps = RegionWork.Side, layout.Steps
    let half, counts = 0.5 * float (side - 1), layout.Grid.Shape |> Array.map (fun n -> (n - 1) / side + 1)
    let size =
        List.allPairs [ -1.0; 1.0 ] [ -1.0; 1.0 ]
        |> List.map (fun (a, b) -> half * Vec3.norm (steps.A + a * steps.B + b * steps.C))
        |> List.max
    let reaches = layout.Tables |> Array.map (Array.map _.Radius >> Array.max >> (+) size)
    let search, toMiddle =
        Neighbours(Some cell, sites.Positions, Array.max reaches), half * (steps.A + steps.B + steps.C)
    Threads.init threads (Array.reduce (*) counts) (fun i ->
        let corner =
            [| i % counts[0]; i / counts[0] % counts[1]; i / (counts[0] * counts[1]) |] |> Array.map ((*) side)
        {
            Corner = corner
            Images =
                search.Around(Mat3.combine (Vec3.init (fun axis -> float corner[axis])) steps + toMiddle)
                |> Array.filter (fun image -> Vec3.norm image.Apart < reaches[sites.Kinds[image.Of]])
                |> Array.map (fun image -> { image with Apart = image.Apart + toMiddle })
                |> sorted
        })
    |> Array.filter (fun region -> region.Images.Length > 0)

/// Calls `action entry a b` for each entry of a real-space matrix that lies between functions a ≤ b of a region. Both lists of
/// images ascend, so one pass through them finds all.
let inline private matching
    (pairs: Pairs)
    (region: Region)
    (starts: int[])
    ([<InlineIfLambda>] action: int -> int -> int -> unit)
    : unit =
    let keys = region.Images |> Array.map (fun image -> keyOf image.Of image.Translation)
    for i in 0 .. keys.Length - 1 do
        let atom, shift, height = region.Images[i].Of, keyOf 0 region.Images[i].Translation, starts[i + 1] - starts[i]
        let known = pairs.Keys[atom]
        let mutable next = 0
        for j in i .. keys.Length - 1 do
            while next < known.Length && known[next] < keys[j] - shift do
                next <- next + 1
            if next < known.Length && known[next] = keys[j] - shift then
                for b in starts[j] .. starts[j + 1] - 1 do
                    let column = pairs.Starts[atom].[next] + (b - starts[j]) * height - starts[i]
                    for a in starts[i] .. min b (starts[i + 1] - 1) do
                        action (column + a) a b

/// Calls `action` with each pair and a view of its tile.
let private eachTile
    (threads: int)
    (sites: Sites, pairs: Pairs)
    (tiles: float[])
    (action: int * Image -> Block<float> -> unit)
    : unit =
    let size = sites.Partners.Tiles.Size
    Threads.each threads pairs.Images.Length (fun _ atom ->
        for i, image in Array.indexed pairs.Images[atom] do
            action
                (atom, image)
                { Block.over false (size atom) (size image.Of) tiles with
                    Offset = pairs.Starts[atom].[i]
                })

/// Writes ρ = Σ P_ab φ_a φ_b at a region's points, from the upper triangle.
let private addDensity (pairs: Pairs) (tiles: float[]) (field: float[]) (region: Region) (work: RegionWork) : unit =
    let matrix, order, sum, images = work.Matrix, work.Order, work.Room, Row.skip 1 work.Room
    matching pairs region work.Starts (fun entry a b ->
        NativePtr.set matrix (a * order + b) (if a = b then tiles[entry] else 2.0 * tiles[entry]))
    work.EachBox(fun () ->
        Row.clear sum
        for first in 0..4 .. work.Count - 1 do
            BoxProducts.contract (matrix, order) (work.Values, work.Places, work.Count) (first, first) images
            let values = Row.skip first work.Values
            Row.fill sum (fun v ->
                let left, right = NativePtr.add images v, NativePtr.add values v
                let inline add (a: int) (rest: Vector<float>) =
                    Row.fma (NativePtr.read (Row.skip a left)) (NativePtr.read (Row.skip a right)) rest
                add 3 (add 2 (add 1 (add 0 (NativePtr.get sum v)))))
        for p in 0 .. Row.Points - 1 do
            if work.Slots[p] >= 0 then
                field[work.Slots[p]] <- NativePtr.get (Row.numbers sum) p)

/// Adds Σ w φ_a φ_b over a region's points to the tiles. An atom's own tile gets only its upper triangle, with half the diagonal.
let private addIntegrals (pairs: Pairs) (weights: float[]) (tiles: float[]) (region: Region) (work: RegionWork) : unit =
    let matrix, order, own, weighted = work.Matrix, work.Order, work.Room, Row.skip 1 work.Room
    work.EachBox(fun () ->
        work.Read(weights, own)
        for first in 0..4 .. work.Count - 1 do
            for a in 0..3 do
                let values = Row.skip (first + a) work.Values
                Row.fill (Row.skip a weighted) (fun v -> NativePtr.get own v * NativePtr.get values v)
            BoxProducts.integrate (matrix, order) (work.Values, work.Places, work.Count) first weighted)
    matching pairs region work.Starts (fun entry a b ->
        tiles[entry] <- tiles[entry] + (if a = b then 0.5 else 1.0) * NativePtr.get matrix (a * order + b))

/// For each atom in each box, calls `action` with three rows: Σ w P_ab φ_b ∇φ_a over its functions a.
let private eachPull
    (pairs: Pairs)
    (weights: float[], tiles: float[])
    (region: Region)
    (work: RegionWork)
    (action: int -> Row -> unit)
    : unit =
    let matrix, order, own = work.Matrix, work.Order, work.Room
    let gradient, images = Row.skip 1 own, Row.skip 4 own
    matching pairs region work.Starts (fun entry a b ->
        NativePtr.set matrix (a * order + b) tiles[entry]
        NativePtr.set matrix (b * order + a) tiles[entry])
    let weigh (atom: int) =
        for axis in 0..2 do
            let row = Row.skip axis gradient
            Row.fill row (fun v -> NativePtr.get own v * NativePtr.get row v)
        action atom gradient
    work.EachBox(fun () ->
        work.Read(weights, own)
        for first in 0..4 .. work.Count - 1 do
            BoxProducts.contract
                (matrix, order)
                (work.Values, work.Places, work.Count)
                (first, 0)
                (Row.skip first images)
        work.EachGradient(images, gradient, weigh))

let private total (row: Row) : float =
    let mutable sum = Vector<float>.Zero
    for v in 0 .. Row.vectors () - 1 do
        sum <- sum + NativePtr.get row v
    Vector.Sum sum

let create (fields: Basis) (sites: Sites) : OrbitalGrid =
    let engines, support, ks = fields.Engines, fields.Fields.Support, fields.KPoints |> Array.map _.Coordinates
    let layout, pairs = layoutOf fields.Cell sites support.Grid, pairsOf sites
    let regions = regionsOf engines.Threads fields.Cell sites layout
    let overRegions (start: unit -> 'T) (task: 'T -> Region -> RegionWork -> unit) =
        Engines.accumulate engines regions.Length start (fun engine own index ->
            Cancellation.check ()
            task own regions[index] (RegionWork(engine.Workspace, layout, regions[index])))
    let weightsOf (potential: float[]) =
        let values = engines.Run(fun engine -> (Fft.toPoints engine support [| potential |])[0])
        Vectors.scale (fields.Volume / float values.Length) (Span values)
        values
    let inRealSpace (matrices: Block<float>[][]) =
        let tiles = Array.zeroCreate<float> pairs.Length
        eachTile engines.Threads (sites, pairs) tiles (fun pair ->
            Block.copyInto (LatticeSums.weightAt sites ks matrices pair))
        tiles
    let density (matrices: Block<float>[][]) =
        let tiles, values = inRealSpace matrices, Memory.preferHugePages (Array.zeroCreate<float> support.Grid.Points)
        overRegions ignore (fun () -> addDensity pairs tiles values) |> ignore
        engines.Run(fun engine -> (Fft.toFrequencies engine support [| values |])[0])
    let matrices (potential: float[]) =
        let tiles =
            overRegions (fun () -> Array.zeroCreate<float> pairs.Length) (addIntegrals pairs (weightsOf potential))
            |> Array.reduce (fun a b -> Vectors.sum 1.0 a 1.0 b)
        let sums = ks |> Array.map (LatticeSums.isComplex >> PairMatrix.zeros sites.Partners)
        // The Hermitian part of twice these tiles is the whole matrix.
        eachTile engines.Threads (sites, pairs) tiles (fun (atom, image) tile ->
            for k, sum in Array.zip ks sums do
                PairMatrix.add
                    (2.0 * LatticeSums.phase k image.Translation)
                    tile
                    (PairMatrix.tile sites.Partners sum atom image.Of).Value)
        Array.map (PairMatrix.toValues sites.Partners) sums
    let forces (potential: float[]) (matrices: Block<float>[][]) =
        let given = weightsOf potential, inRealSpace matrices
        overRegions (fun () -> Array.create sites.Positions.Length Vec3.Zero) (fun sums region work ->
            eachPull pairs given region work (fun atom pull ->
                sums[atom] <-
                    sums[atom] + 2.0 * Vec3.create (total pull) (total (Row.skip 1 pull)) (total (Row.skip 2 pull))))
        |> Array.reduce (Array.map2 (+))
    let virial (potential: float[]) (matrices: Block<float>[][]) =
        let given = weightsOf potential, inRealSpace matrices
        overRegions (fun () -> Array.zeroCreate<float> 9) (fun sums region work ->
            eachPull pairs given region work (fun _ pull ->
                for i in 0..8 do
                    sums[i] <- sums[i] + 2.0 * Row.dot (Row.skip (i / 3) pull) (work.Sampler.Coordinate(i % 3))))
        |> Array.sumBy (fun sums -> Mat3.init (fun i j -> sums[3 * i + j]))
    { DensityOf = density; MatricesOf = matrices; ForcesOf = forces; VirialOf = virial }
