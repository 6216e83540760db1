namespace Ks.LocalBases.Orbitals

open System
open Ks
open Ks.LocalBases
open Ks.Numerics
open Ks.PlaneWaves

/// Bloch sums of some shells at the points of a box. Each run of columns is an atom's: its first function there and their number.
[<NoComparison; NoEquality>]
type internal Samples =
    {
        Runs: struct (int * int * int)[]
        /// By k-point: the values, and then any derivatives.
        Blocks: Block<float>[][]
    }

/// A few hundred neighbouring points of a grid, and the orbitals there with an order of derivatives.
[<NoComparison; NoEquality>]
type internal Box = { Slots: unit -> int[]; Sample: int -> Samples }

/// Densities and potential matrices of numerical orbitals, by dense products in small boxes of one grid. These orbitals are
/// not smooth at their radius, so no coarser grid would do.
module internal Boxes =
    [<Literal>]
    let private Side = 8

    /// Shells that follow each other on an atom make one run.
    let private merge
        (runs: struct (int * int * int) list)
        (struct (atom: int, first: int, size: int))
        : struct (int * int * int) list =
        match runs with
        | struct (last, start, length) :: earlier when last = atom && start + length = first ->
            struct (atom, start, length + size) :: earlier
        | _ -> struct (atom, first, size) :: runs

    /// The shells at a box's points. `parts` is by species and shell, and the images are seen from the middle of the points.
    let private sample
        (sites: Sites)
        (ks: Vec3[])
        (parts: (Shell * float)[][])
        (points: Vec3[], size: float)
        (images: Image[])
        (order: int)
        : Samples =
        let reaches (radius: float) (image: Image) = radius > 0.0 && Vec3.norm image.Apart < radius + size
        let runs =
            [|
                for atom, own in Array.groupBy _.Of images do
                    let shells = parts[sites.Kinds[atom]]
                    for first, (shell, radius) in
                        Seq.zip (shells |> Array.scan (fun at (shell, _) -> at + shell.Size) 0) shells do
                        if Array.exists (reaches radius) own then
                            atom, first, shell, Array.filter (reaches radius) own
            |]
        let starts, kinds =
            runs |> Array.scan (fun at (_, _, shell, _) -> at + shell.Size) 0, Collocation.countUpTo order
        let blocks =
            ks
            |> Array.map (fun k ->
                Array.init kinds (fun _ ->
                    Block.zeros<float> (LatticeSums.isComplex k) points.Length (Array.last starts)))
        let views = Collections.Generic.Dictionary<Vec3, Collocation.View>()
        for start, (_, _, shell, own) in Seq.zip starts runs do
            for image in own do
                if not (views.ContainsKey image.Apart) then
                    views[image.Apart] <- Collocation.viewFrom image.Apart points
            if ks = [| Vec3.Zero |] then
                own |> Array.iter (fun image -> Collocation.add views[image.Apart] shell start blocks[0])
            else
                for image in own do
                    let values = Array.init kinds (fun _ -> Block.zeros<float> false points.Length shell.Size)
                    Collocation.add views[image.Apart] shell 0 values
                    for k, targets in Array.zip ks blocks do
                        Array.iter2
                            (fun source target ->
                                PairMatrix.add
                                    (LatticeSums.phase k image.Translation)
                                    source
                                    (Block.columns start shell.Size target))
                            values
                            targets
        {
            Runs =
                runs
                |> Array.map (fun (atom, first, shell, _) -> struct (atom, first, shell.Size))
                |> Array.fold merge []
                |> List.rev
                |> Array.ofList
            Blocks = blocks
        }

    /// Values are kept between steps in up to an eighth of the memory; the others are made again.
    let private cut (budget: MemoryBudget) (cell: Cell) (sites: Sites) (ks: Vec3[]) (grid: Grid) : Box[] =
        let lines = [| grid.X; grid.Y; grid.Z |]
        let kept = Collections.Concurrent.ConcurrentDictionary<int * int * int, Samples>()
        let claim = budget.Claim(1.0 / 8.0, kept)
        let parts = sites.Shells |> Array.map (Array.map (fun shell -> shell, Shell.radius TwoCentre.Tail shell))
        let steps = Mat3.ofRows (fun axis -> (1.0 / float lines[axis].Length) * cell.Lattice[axis])
        let size =
            List.allPairs [ -1.0; 1.0 ] [ -1.0; 1.0 ]
            |> List.map (fun (a, b) -> 0.5 * float (Side - 1) * Vec3.norm (steps.A + a * steps.B + b * steps.C))
            |> List.max
        let search = Neighbours(Some cell, sites.Positions, size + (Array.concat parts |> Array.map snd |> Array.max))
        let pieces =
            lines
            |> Array.map (fun line -> Array.splitInto ((line.Length + Side - 1) / Side) [| 0 .. line.Length - 1 |])
        let box (xs: int[], ys: int[], zs: int[]) (images: Image[]) (middle: Vec3) =
            let each (at: int -> int -> int -> 'T) =
                Array.init (xs.Length * ys.Length * zs.Length) (fun i ->
                    at xs[i % xs.Length] ys[i / xs.Length % ys.Length] zs[i / (xs.Length * ys.Length)])
            let compute (order: int) =
                let points = each (fun x y z -> Mat3.combine (Vec3.create (float x) (float y) (float z)) steps - middle)
                sample sites ks parts (points, size) images order
            let corner = xs[0], ys[0], zs[0]
            let cached () =
                match kept.TryGetValue corner with
                | true, samples -> samples
                | _ ->
                    let samples = compute 0
                    if
                        claim.TryAdd(samples.Blocks |> Array.sumBy (fun blocks -> 8.0 * float blocks[0].Data.Length))
                    then
                        kept[corner] <- samples
                    samples
            {
                Slots =
                    fun () ->
                        each (fun x y z ->
                            grid.X.PointSlots[x]
                            + grid.X.Length * (grid.Y.PointSlots[y] + grid.Y.Length * grid.Z.PointSlots[z]))
                Sample = fun order -> if order > 0 then compute order else cached ()
            }
        [|
            for zs in pieces[2] do
                for ys in pieces[1] do
                    for xs in pieces[0] do
                        let middle =
                            Mat3.combine (Vec3.init (fun axis -> Array.averageBy float [| xs; ys; zs |].[axis])) steps
                        let images = search.Around middle
                        if images.Length > 0 then
                            box (xs, ys, zs) images middle
        |]

    /// Calls `action` with matching parts of a box's matrix and of a matrix on the pairs of atoms.
    let private matching
        (partners: Partners)
        (matrix: Block<float>[])
        (samples: Samples)
        (local: Block<float>)
        (action: Block<float> -> Block<float> -> unit)
        : unit =
        let mutable top = 0
        for struct (a, firstRow, height) in samples.Runs do
            let mutable left = 0
            for struct (b, firstColumn, width) in samples.Runs do
                match PairMatrix.tile partners matrix a b with
                | ValueSome tile ->
                    action
                        (local |> Block.rows top height |> Block.columns left width)
                        (tile |> Block.rows firstRow height |> Block.columns firstColumn width)
                | ValueNone -> ()
                left <- left + width
            top <- top + height

    /// Σ_a χ_a P_ab for each b, in scratch memory.
    let private contract
        (engine: Engine)
        (partners: Partners)
        (matrix: Block<float>[])
        (k: int)
        (samples: Samples)
        : Block<float> =
        let source = samples.Blocks[k].[0]
        let local, image =
            Block.zeros<float> source.IsComplex source.Columns source.Columns,
            Block.scratch<float> engine.Workspace "box" source.IsComplex source.Rows source.Columns
        matching partners matrix samples local (fun part tile -> Block.copyInto tile part)
        Dense.multiply engine 1.0 (Form.Plain, source) (Form.Plain, local) 0.0 image
        image

    /// Multiplies a box's columns, in place, by the values at its points.
    let private weigh (values: float[]) (slots: int[]) (block: Block<float>) : unit =
        let factors = Array.init block.Height (fun i -> values[slots[i / block.Width]])
        for j in 0 .. block.Columns - 1 do
            Vectors.multiplyBy (Span factors) (block.Column j)

    let create (fields: Basis) (sites: Sites) : OrbitalGrid =
        let engines, partners, support = fields.Engines, sites.Partners, fields.Fields.Support
        let ks = fields.KPoints |> Array.map _.Coordinates
        let boxes = cut engines.Budget fields.Cell sites ks support.Grid
        let overBoxes (order: int) (start: unit -> 'T) (task: Engine -> 'T -> int[] -> int -> Samples -> unit) =
            Engines.accumulate engines boxes.Length start (fun engine own index ->
                let samples, slots = boxes[index].Sample order, boxes[index].Slots()
                for k in 0 .. (if samples.Runs.Length > 0 then ks.Length - 1 else -1) do
                    task engine own slots k samples)
        let weightsOf (potential: float[]) =
            let values = engines.Run(fun engine -> (Fft.toPoints engine support [| potential |])[0])
            Vectors.scale (fields.Volume / float values.Length) (Span values)
            values
        let density (matrices: Block<float>[][]) =
            let values = Array.zeroCreate<float> support.Grid.Points
            overBoxes 0 ignore (fun engine () slots k samples ->
                let image = contract engine partners matrices[k] k samples
                let sums = Array.zeroCreate<float> image.Height
                for j in 0 .. image.Columns - 1 do
                    Vectors.addProduct (image.Column j) (samples.Blocks[k].[0].Column j) (Span sums)
                for i in 0 .. sums.Length - 1 do
                    values[slots[i / image.Width]] <- values[slots[i / image.Width]] + sums[i])
            |> ignore
            engines.Run(fun engine -> (Fft.toFrequencies engine support [| values |])[0])
        let matrices (potential: float[]) =
            let weights = weightsOf potential
            overBoxes
                0
                (fun () -> ks |> Array.map (LatticeSums.isComplex >> PairMatrix.zeros partners))
                (fun engine sums slots k samples ->
                    let plain = samples.Blocks[k].[0]
                    let weighted = Block.scratch<float> engine.Workspace "box" plain.IsComplex plain.Rows plain.Columns
                    Block.copyInto plain weighted
                    weigh weights slots weighted
                    matching
                        partners
                        sums[k]
                        samples
                        (Columns.inner engine weighted plain)
                        (PairMatrix.add Numerics.Complex.One))
            |> PairMatrix.total partners
        let forces (potential: float[]) (matrices: Block<float>[][]) =
            let weights = weightsOf potential
            overBoxes 1 (fun () -> Array.create sites.Positions.Length Vec3.Zero) (fun engine sums slots k samples ->
                let image, atoms =
                    contract engine partners matrices[k] k samples,
                    samples.Runs |> Array.collect (fun (struct (atom, _, size)) -> Array.create size atom)
                weigh weights slots image
                for j, atom in Array.indexed atoms do
                    let along (axis: int) = Vectors.dot (image.Column j) (samples.Blocks[k].[axis + 1].Column j)
                    sums[atom] <- sums[atom] + 2.0 * Vec3.init along)
            |> Array.reduce (Array.map2 (+))
        { DensityOf = density; MatricesOf = matrices; ForcesOf = forces }
