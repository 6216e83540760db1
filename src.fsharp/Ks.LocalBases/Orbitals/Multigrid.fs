namespace Ks.LocalBases

open System
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// Bloch sums of some shells at the points of a box. Each run of columns is a shell: its atom, its first function there and its size.
[<NoComparison; NoEquality>]
type internal Samples =
    {
        Runs: struct (int * int * int)[]
        /// By k-point: the values, and then any derivatives.
        Blocks: Block<float>[][]
    }

/// A few hundred neighbouring points of one level's grid.
[<NoComparison; NoEquality>]
type internal Box =
    {
        Level: int
        Slots: int[]
        /// For an order of derivatives: the parts φ of this level, and φ plus twice the smoother parts.
        Sample: int -> Samples * Samples
    }

[<NoComparison; NoEquality>]
type internal Multigrid = { Grids: Subset[]; Boxes: Box[]; Pairs: Partners; Ks: Vec3[]; Fields: Basis }

/// Densities and potential matrices on a ladder of grids (VandeVondele et al., Comput. Phys. Commun. 167, 103). Each
/// primitive Gaussian belongs to the coarsest grid that resolves its square, and a product of two to the finer of their
/// grids. Numerical orbitals are not smooth at their radius, and stay on the finest.
module internal Multigrid =
    /// The cutoff per unit of exponent at which the transform of a primitive's square has fallen to exp(-20).
    [<Literal>]
    let private Resolution = 80.0

    /// Each cutoff is this share of the one before.
    [<Literal>]
    let private Ratio = 0.35

    [<Literal>]
    let private Side = 8

    let private cutoffs (finest: float) (shells: Shell[]) : float[] =
        match shells |> Array.collect Shell.primitives |> Array.map (fun (alpha, _) -> Resolution * alpha) with
        | [||] -> [| finest |]
        | needs ->
            min finest (Array.max needs)
            |> Array.unfold (fun cutoff ->
                if cutoff >= min finest (Array.min needs) then Some(cutoff, Ratio * cutoff) else None)

    /// The two parts of a shell on a level, with their radii.
    let private partsOn (levels: float[]) (level: int) (shell: Shell) : (Shell * float)[] =
        let levelOf (alpha: float) =
            defaultArg (levels |> Array.tryFindIndexBack (fun cutoff -> cutoff >= Resolution * alpha)) 0
        let weighted (smoother: float) =
            match shell.Profile with
            | Profile.Tabulated _ -> shell
            | Profile.Gaussians all ->
                { shell with
                    Profile =
                        Profile.Gaussians
                            [|
                                for alpha, c in all do
                                    if levelOf alpha = level then
                                        alpha, c
                                    elif levelOf alpha > level && smoother > 0.0 then
                                        alpha, smoother * c
                            |]
                }
        [| for part in [ weighted 0.0; weighted 2.0 ] -> part, Shell.radius TwoCentre.Tail part |]

    /// One side of a box. `parts` is by species and shell, and the images are seen from the middle of the points.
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
            Runs = runs |> Array.map (fun (atom, first, shell, _) -> struct (atom, first, shell.Size))
            Blocks = blocks
        }

    /// The values are kept for as many boxes as a quarter of the memory holds, and otherwise made again when needed.
    let create (fields: Basis) (sites: Sites) : Multigrid =
        let levels, ks =
            cutoffs (0.5 * fields.FieldReach ** 2.0) (Array.concat sites.Shells),
            fields.KPoints |> Array.map _.Coordinates
        let grids, room =
            levels |> Array.map (fun cutoff -> Waves.subset fields.Cell cutoff fields.Fields),
            ref (GC.GetGCMemoryInfo().TotalAvailableMemoryBytes / 4L)
        let boxesOf (level: int) (subset: Subset) =
            let grid, parts = subset.Waves.Support.Grid, sites.Shells |> Array.map (Array.map (partsOn levels level))
            let lines = [| grid.X; grid.Y; grid.Z |]
            let side (index: int) = parts |> Array.map (Array.map (Array.item index))
            let step (axis: int) = (1.0 / float lines[axis].Length) * fields.Cell.Lattice[axis]
            let size =
                0.5
                * float Side
                * ([
                    for a in [ -1.0; 1.0 ] do
                        for b in [ -1.0; 1.0 ] -> Vec3.norm (step 0 + a * step 1 + b * step 2)
                   ]
                   |> List.max)
            let search, sides =
                Neighbours(
                    Some fields.Cell,
                    sites.Positions,
                    size + (side 1 |> Array.concat |> Array.map snd |> Array.max)
                ),
                Array.init 2 side
            let pieces =
                lines
                |> Array.map (fun line -> Array.splitInto ((line.Length + Side - 1) / Side) [| 0 .. line.Length - 1 |])
            let box (xs: int[], ys: int[], zs: int[]) =
                let middle =
                    [ xs; ys; zs ] |> List.mapi (fun axis own -> Array.averageBy float own * step axis) |> List.sum
                let compute (order: int) =
                    let points, images =
                        [|
                            for z in zs do
                                for y in ys do
                                    for x in xs -> float x * step 0 + float y * step 1 + float z * step 2 - middle
                        |],
                        search.Around middle
                    let own = sample sites ks sides[0] (points, size) images order
                    own,
                    if own.Runs.Length = 0 || levels.Length = 1 then
                        own
                    else
                        sample sites ks sides[1] (points, size) images order
                let kept = ref None
                let cached (order: int) =
                    if order > 0 then
                        compute order
                    else
                        let own, all = Option.defaultWith (fun () -> compute 0) kept.Value
                        let bytes =
                            [ own; all ]
                            |> List.sumBy (fun part ->
                                part.Blocks |> Array.sumBy (fun blocks -> 8L * int64 blocks[0].Data.Length))
                        if kept.Value.IsNone && Threading.Interlocked.Add(&room.contents, -bytes) > 0L then
                            kept.Value <- Some(own, all)
                        own, all
                let slots =
                    [|
                        for z in zs do
                            for y in ys do
                                for x in xs ->
                                    grid.X.PointSlots[x]
                                    + grid.X.Length * (grid.Y.PointSlots[y] + grid.Y.Length * grid.Z.PointSlots[z])
                    |]
                { Level = level; Slots = slots; Sample = cached }
            [|
                for zs in pieces[2] do
                    for ys in pieces[1] do
                        for xs in pieces[0] -> box (xs, ys, zs)
            |]
        {
            Grids = grids
            Boxes = Array.concat (Array.mapi boxesOf grids)
            Pairs = sites.Partners
            Ks = ks
            Fields = fields
        }

    /// Calls `action` with matching parts of a box's matrix and of a matrix on the pairs of atoms.
    let private matching
        (partners: Partners)
        (matrix: Block<float>[])
        (rows: Samples, columns: Samples)
        (local: Block<float>)
        (action: Block<float> -> Block<float> -> unit)
        : unit =
        let mutable top = 0
        for struct (a, firstRow, height) in rows.Runs do
            let mutable left = 0
            for struct (b, firstColumn, width) in columns.Runs do
                match PairMatrix.tile partners matrix a b with
                | ValueSome tile ->
                    action
                        (local |> Block.rows top height |> Block.columns left width)
                        (tile |> Block.rows firstRow height |> Block.columns firstColumn width)
                | ValueNone -> ()
                left <- left + width
            top <- top + height

    /// Σ_a χ_a P_ab for the functions a of one side, and each b of the other.
    let private contract
        (engine: Engine)
        (grid: Multigrid)
        (matrix: Block<float>[])
        (k: int)
        (rows: Samples, columns: Samples)
        : Block<float> =
        let source = rows.Blocks[k].[0]
        let local = Block.zeros<float> source.IsComplex source.Columns columns.Blocks[k].[0].Columns
        matching grid.Pairs matrix (rows, columns) local (fun part tile -> Block.copyInto tile part)
        Dense.product engine (Form.Plain, source) (Form.Plain, local)

    /// Runs a task on every box with functions. Each thread has its own accumulator and a fixed share, so sums repeat.
    let private overBoxes
        (grid: Multigrid)
        (order: int)
        (start: unit -> 'T)
        (task: Engine -> 'T -> Box -> Samples * Samples -> unit)
        : 'T[] =
        let engines = grid.Fields.Engines
        let share (engine: Engine) (worker: int) =
            let own = start ()
            for index in worker .. engines.Threads .. grid.Boxes.Length - 1 do
                let samples = grid.Boxes[index].Sample order
                if (fst samples).Runs.Length > 0 then
                    task engine own grid.Boxes[index] samples
            own
        engines.Map(engines.Threads, share)

    /// The density of a matrix at each k-point, as a field.
    let density (grid: Multigrid) (matrices: Block<float>[][]) : float[] =
        let values = grid.Grids |> Array.map (fun subset -> Array.zeroCreate<float> subset.Waves.Support.Grid.Points)
        overBoxes grid 0 ignore (fun engine () box (own, all) ->
            for k in 0 .. grid.Ks.Length - 1 do
                let image = contract engine grid matrices[k] k (all, own)
                let sums = Array.zeroCreate<float> image.Height
                for j in 0 .. image.Columns - 1 do
                    Vectors.addProduct (image.Column j) (own.Blocks[k].[0].Column j) (Span sums)
                for i in 0 .. sums.Length - 1 do
                    values[box.Level][box.Slots[i / image.Width]] <-
                        values[box.Level][box.Slots[i / image.Width]] + sums[i])
        |> ignore
        let field (subset: Subset) (own: float[]) =
            Waves.embed
                subset
                (grid.Fields.Engines.Run(fun engine -> (Fft.toFrequencies engine subset.Waves.Support [| own |])[0]))
                (Basis.zeroField grid.Fields)
        Array.map2 field grid.Grids values |> Array.reduce (fun a b -> Vectors.sum 1.0 a 1.0 b)

    /// A function that multiplies a box's columns, in place, by a potential and the volume of a point.
    let private weigher (grid: Multigrid) (potential: float[]) : Box -> Block<float> -> unit =
        let onLevel (subset: Subset) =
            let values =
                grid.Fields.Engines.Run(fun engine ->
                    (Fft.toPoints engine subset.Waves.Support [| Waves.restrict subset potential |])[0])
            Vectors.sum 0.0 values (grid.Fields.Volume / float values.Length) values
        let levels = Array.map onLevel grid.Grids
        fun box block ->
            let factors = Array.init block.Height (fun i -> levels[box.Level][box.Slots[i / block.Width]])
            for j in 0 .. block.Columns - 1 do
                Vectors.multiplyBy (Span factors) (block.Column j)

    /// The matrix of a potential at each k-point, as values on the pattern.
    let matrices (grid: Multigrid) (potential: float[]) : Block<float>[] =
        let weigh = weigher grid potential
        overBoxes
            grid
            0
            (fun () -> grid.Ks |> Array.map (LatticeSums.isComplex >> PairMatrix.zeros grid.Pairs))
            (fun engine sums box (own, all) ->
                for k in 0 .. grid.Ks.Length - 1 do
                    let weighted = Block.copy own.Blocks[k].[0]
                    weigh box weighted
                    matching
                        grid.Pairs
                        sums[k]
                        (own, all)
                        (Columns.inner engine weighted all.Blocks[k].[0])
                        (PairMatrix.add Numerics.Complex.One))
        |> Array.map (Array.map (PairMatrix.toValues grid.Pairs))
        |> Array.reduce (Array.map2 (fun a b -> { a with Data = Vectors.sum 1.0 a.Data 1.0 b.Data }))

    /// The forces from the motion of the orbitals in a potential, for a density matrix at each k-point.
    let forces (grid: Multigrid) (potential: float[]) (matrices: Block<float>[][]) : Vec3[] =
        let weigh = weigher grid potential
        overBoxes grid 1 (fun () -> Array.create grid.Pairs.Others.Length Vec3.Zero) (fun engine sums box (own, all) ->
            for k, (others, moving) in List.allPairs [ 0 .. grid.Ks.Length - 1 ] [ all, own; own, all ] do
                let image, atoms =
                    contract engine grid matrices[k] k (others, moving),
                    moving.Runs |> Array.collect (fun (struct (atom, _, size)) -> Array.create size atom)
                weigh box image
                for j, atom in Array.indexed atoms do
                    sums[atom] <-
                        sums[atom]
                        + Vec3.init (fun axis -> Vectors.dot (image.Column j) (moving.Blocks[k].[axis + 1].Column j)))
        |> Array.reduce (Array.map2 (+))
