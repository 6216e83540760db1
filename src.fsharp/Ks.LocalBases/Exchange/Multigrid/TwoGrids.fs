/// Multigrid ISDF at Γ (Smyser, White and Sharma, J. Phys. Chem. A 128, 7451). Each function is a sharp part s and a diffuse
/// part d. A product is d d′ on a coarse grid, plus s u′ + u s′ with u = d + s/2, fitted on a sphere around the atom of s. So a
/// product of two sharp parts is counted once, half on each atom.
module internal Ks.LocalBases.Exchange.TwoGrids

open System
open Ks
open Ks.LocalBases
open Ks.LocalBases.Orbitals
open Ks.Numerics
open Ks.PlaneWaves

/// Exponents above this are sharp, and the spheres end where such a Gaussian has fallen to 1e-5.
[<Literal>]
let private Sharp = 2.8

let private sphereRadius: float = sqrt (log 1e5 / Sharp)

/// Each species' shells, with these factors on their diffuse and their sharp primitives.
let private weighted (geometry: ExchangeGeometry) (diffuse: float, sharp: float) : Shell[][] =
    let part (shell: Shell) =
        Shell.primitives shell
        |> Array.map (fun (alpha, c) -> alpha, c * (if alpha > Sharp then sharp else diffuse))
        |> Array.filter (snd >> (<>) 0.0)
        |> fun own -> { shell with Profile = Profile.Gaussians own }
    Array.map (Array.map part) geometry.ShellsOf

/// The lattice sums of all functions at points that lie within `size` of their middle.
let private sampler (geometry: ExchangeGeometry) (shells: Shell[][]) (size: float) : Vec3[] -> Block<float> =
    let firsts, radii = ExchangeGeometry.firsts geometry, shells |> Array.map (Array.map (Shell.radius 1e-8))
    let starts = shells |> Array.map (Array.scan (fun at shell -> at + shell.Size) 0)
    let search = Neighbours(geometry.Repeat, geometry.Centres, size + Array.max (Array.concat radii))
    fun points ->
        let values, (middle, own) = Block.zeros<float> false points.Length (Array.last firsts), PointPairs.extent points
        for image in search.Around middle do
            let kind, view = geometry.KindOf[image.Of], lazy (Collocation.viewFrom (middle + image.Apart) points)
            for i, shell in Array.indexed shells[kind] do
                if radii[kind][i] > 0.0 && Vec3.norm image.Apart < radii[kind][i] + own then
                    Collocation.add view.Value shell (firsts[image.Of] + starts[kind][i]) [| values |]
        values

/// One atom's fit: the slots of its sphere, the fitting functions there, and s and u at the interpolation points.
[<NoComparison; NoEquality>]
type private Fit = { Slots: int[]; Shapes: Block<float>; Own: Block<float>; Others: Block<float> }

let private fits (geometry: ExchangeGeometry) (space: PairSpace) (threshold: float) : Fit[] =
    let cell, grid, sharp, firsts =
        space.Ground.Cell, space.Pairs.Support.Grid, weighted geometry (0.0, 1.0), ExchangeGeometry.firsts geometry
    let sample, reach =
        sampler geometry (weighted geometry (1.0, 0.5)) (sphereRadius + 0.5), Lattice.reach cell.Lattice sphereRadius
    let atoms =
        [| 0 .. geometry.Centres.Length - 1 |]
        |> Array.filter (fun atom ->
            sharp[geometry.KindOf[atom]] |> Array.exists (fun shell -> (Shell.primitives shell).Length > 0))
    let fit (engine: Engine) (index: int) =
        let atom = atoms[index]
        let centre = Cell.toReduced cell geometry.Centres[atom]
        let corner (sense: float) =
            Array.init 3 (fun axis -> int (round ((centre[axis] + sense * reach[axis]) * float grid.Shape[axis])))
        let slots, points =
            PointPairs.between cell grid (corner -1.0, corner 1.0)
            |> Array.filter (fun (_, r) -> Vec3.norm (r - geometry.Centres[atom]) < sphereRadius)
            |> Array.unzip
        let sides = ExchangeGeometry.valuesAt sharp[geometry.KindOf[atom]] geometry.Centres[atom] points, sample points
        let chosen = Isdf.byCholesky engine threshold 1000 sides
        let own = Block.zeros<float> false chosen.Length (Array.last firsts)
        Block.copyInto (Isdf.at chosen (fst sides)) (Block.columns firsts[atom] (fst sides).Columns own)
        {
            Slots = slots
            Shapes = Isdf.vectors engine chosen sides
            Own = own
            Others = Isdf.at chosen (snd sides)
        }
    geometry.Engines.Map(atoms.Length, fit)

/// The coarse grid with every frequency that it tells apart, up to where exp(-G²/4α) of the diffuse parts is `tail`.
let private coarseSpace (geometry: ExchangeGeometry) (fine: PairSpace) (tail: float) : PairSpace =
    let cell, exponents =
        fine.Ground.Cell,
        weighted geometry (1.0, 0.0) |> Array.concat |> Array.collect Shell.primitives |> Array.map fst
    let reach = Lattice.reach (Cell.reciprocal cell) (sqrt (-4.0 * Array.fold max 0.1 exponents * log tail))
    let shape =
        Array.init 3 (fun axis ->
            min fine.Pairs.Support.Grid.Shape[axis] (Axis.smoothLength 1 (2 * int (ceil reach[axis]) + 1)))
    let most = shape |> Array.map (fun length -> (length - 1) / 2)
    let frequencies =
        [|
            for h in 0 .. most[0] do
                for k in (if h = 0 then 0 else -most[1]) .. most[1] do
                    for l in (if h = 0 && k = 0 then 0 else -most[2]) .. most[2] -> { H = h; K = k; L = l }
        |]
    let waves = Waves.create cell (Grid.create shape) Vec3.Zero frequencies
    { fine with Pairs = waves; Ground = { fine.Ground with Orbitals = [| waves |] } }

/// The interaction of the fitting functions with each other, and that of the coarse grid's points with them.
let private interactions
    (geometry: ExchangeGeometry)
    (fine: PairSpace, coarse: PairSpace)
    (all: Fit[])
    : Block<float32> * Block<float32> =
    let starts, support, volume =
        all |> Array.scan (fun at fit -> at + fit.Shapes.Columns) 0, fine.Pairs.Support, fine.Ground.Volume
    let count, kernel = Array.last starts, PairSpace.kernelAt fine Vec3.Zero
    let local, mixed =
        Block.zeros<float32> false count count, Block.zeros<float32> false coarse.Pairs.Support.Grid.Points count
    let places = dict (fine.Pairs.Frequencies |> Seq.mapi (fun g m -> m, g))
    let shared =
        Array.indexed coarse.Pairs.Frequencies
        |> Array.choose (fun (g, m) -> if places.ContainsKey m then Some(g, places[m]) else None)
    let solve (engine: Engine) (index: int) =
        let fit, columns = all[index], Block.columns starts[index] all[index].Shapes.Columns
        let values =
            Block.scratch<float> engine.Workspace "fitting functions" false support.Grid.Points fit.Shapes.Columns
        Array.Clear values.Data
        ExchangeGeometry.addBetween (volume * volume) fit.Shapes (fit.Slots, [| 0 .. values.Columns - 1 |]) values
        let potentials, low =
            Functions.toWaves engine support values, Block.zeros<float> false (2 * coarse.Pairs.Count) values.Columns
        for j in 0 .. values.Columns - 1 do
            Vectors.multiplyBy (Span kernel) (potentials.Column j)
            for g, place in shared do
                Vectors.combine
                    (1.0 / float mixed.Rows)
                    (potentials.Column(j).Slice(2 * place, 2))
                    0.0
                    (low.Column(j).Slice(2 * g, 2))
        Block.copyInto (Functions.toPoints engine coarse.Pairs.Support low) (columns mixed)
        Fft.blockToPoints engine support potentials values
        for other, start in Seq.zip all starts do
            let block = Columns.inner engine other.Shapes (Isdf.at other.Slots values)
            Vectors.scale (1.0 / float values.Rows) (Span block.Data)
            Block.copyInto block (Block.rows start block.Rows (columns local))
    geometry.Engines.Map(all.Length, solve) |> ignore
    geometry.Engines.Release()
    local, mixed

/// `fine` has the grid of the spheres. `tail` sets the coarse one, and `threshold` is on the roots of the fits' pivots.
let create (fine: PairSpace) (geometry: ExchangeGeometry) (tail: float, threshold: float) : LocalExchange =
    let engines, cell, order, coarse =
        geometry.Engines,
        fine.Ground.Cell,
        Array.last (ExchangeGeometry.firsts geometry),
        coarseSpace geometry fine tail
    let support, volume = coarse.Pairs.Support, fine.Ground.Volume
    let require (points: int) =
        let grid, local = float support.Grid.Points, float points
        Memory.require
            Keys.Exchange.coarse
            $"Raise it or {Keys.Exchange.threshold}, or use ace."
            (4.0 * (grid + local) * (local + 4.0 * float order))
            (grid * max local (float order))
    require 0
    let all = fits geometry fine threshold
    require (all |> Array.sumBy _.Shapes.Columns)
    let stacked (part: Fit -> Block<float>) =
        Dense.adjoint (Block.join (Block.zeros false order 0 :: [ for fit in all -> Dense.adjoint (part fit) ]))
    let (local, mixed), sharp, smooth = interactions geometry (fine, coarse) all, stacked _.Own, stacked _.Others
    // The diffuse parts, as orbitals in the plane waves of the coarse grid.
    let diffuse =
        let boxes, values = PointPairs.boxes cell support.Grid, Block.zeros<float> false support.Grid.Points order
        let sample =
            sampler
                geometry
                (weighted geometry (1.0, 0.0))
                (boxes |> Array.map (Array.map snd >> PointPairs.extent >> snd) |> Array.max)
        Threads.each engines.Threads boxes.Length (fun _ box ->
            let slots, points = Array.unzip boxes[box]
            ExchangeGeometry.addBetween (sqrt volume) (sample points) (slots, [| 0 .. order - 1 |]) values)
        engines.Run(fun engine -> Functions.toWaves engine support values)
    let act (filled: Filled) (targets: Block<float> option) =
        engines.Run(fun engine ->
            let expand (functions: Block<float>) =
                let sources = Columns.combine engine functions filled.Coefficients
                sources, targets |> Option.fold (fun _ -> Columns.combine engine functions) sources
            let (d, actedD), (s, actedS), (u, actedU) = expand diffuse, expand sharp, expand smooth
            let images = ExactExchange.apply<float> engine coarse [| d, filled.Shares |] (coarse.Pairs, actedD)
            let onGrid, first, second =
                PointPairs.create (Functions.toPoints engine support d) (Functions.toPoints engine support actedD),
                PointPairs.create u actedS,
                PointPairs.create s actedU
            for factor, interaction, x, y in
                [
                    -1.0 / volume, mixed, onGrid, first
                    -1.0 / volume, mixed, onGrid, second
                    -0.5, local, first, first
                    -0.5, local, second, second
                    -1.0, local, first, second
                ] do
                PointPairs.add engines (factor, filled.Shares) interaction x y
            Dense.add (float support.Grid.Points) (Functions.toWaves engine support onGrid.Sums) images
            let result = Columns.inner engine diffuse images
            Dense.multiply engine 1.0 (Form.Transposed, sharp) (Form.Plain, first.Sums) 1.0 result
            Dense.multiply engine 1.0 (Form.Transposed, smooth) (Form.Plain, second.Sums) 1.0 result
            result)
    { LocalExchange.ofAction act with
        Counts = [ "interpolationPoints", local.Rows; "coarseGridPoints", support.Grid.Points ]
    }
