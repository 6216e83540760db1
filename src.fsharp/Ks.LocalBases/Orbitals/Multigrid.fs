/// Densities and potential matrices of Gaussians on a ladder of grids (VandeVondele et al., Comput. Phys. Commun. 167, 103).
/// Each product of two primitives belongs to the coarsest grid that resolves it.
module internal Ks.LocalBases.Orbitals.Multigrid

open System
open System.Numerics
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// Each cutoff is this share of the one before.
[<Literal>]
let private Ratio = 0.6

[<NoComparison; NoEquality>]
type private Ladder =
    {
        Fields: Basis
        Sites: Sites
        Cutoffs: float[]
        Grids: Subset[]
        /// Takes a Cartesian vector to the coordinates of a canvas.
        ToFrame: Mat3
        /// No product has a larger radius.
        Widest: float
    }

/// One thread's grids and scratch memory.
[<NoComparison; NoEquality>]
type private Bench = { Canvases: Canvas[]; Shifts: float[][]; Polynomial: float[]; Room: Vector<float>[] }

let private cutoffs (finest: float) (shells: Shell[]) : float[] =
    let exponents = shells |> Array.collect Shell.primitives |> Array.map fst
    let least = min finest (10.0 * Array.min exponents)
    min finest (100.0 * Array.max exponents)
    |> Array.unfold (fun cutoff -> if cutoff >= least then Some(cutoff, Ratio * cutoff) else None)

let private blank (ladder: Ladder) : Canvas[] =
    ladder.Grids
    |> Array.map (fun subset -> Blob.canvas ladder.Fields.Cell subset.Waves.Support.Grid.Shape ladder.Widest)

/// Calls `action` with each place on a canvas and the slot of its point on the grid.
let inline private eachPoint (subset: Subset) ([<InlineIfLambda>] action: int -> int -> unit) : unit =
    let grid = subset.Waves.Support.Grid
    let nx, stride = grid.X.Length, grid.X.Length + Vector<float>.Count
    let slots = Array.init stride (fun x -> grid.X.PointSlots[x % nx])
    for z in 0 .. grid.Z.Length - 1 do
        for y in 0 .. grid.Y.Length - 1 do
            let row, start =
                stride * (y + grid.Y.Length * z), nx * (grid.Y.PointSlots[y] + grid.Y.Length * grid.Z.PointSlots[z])
            for x in 0 .. stride - 1 do
                action (row + x) (start + slots[x])

/// A potential times the volume of a point, on every grid.
let private painted (ladder: Ladder) (potential: float[]) : Canvas[] =
    let canvases = blank ladder
    for subset, canvas in Array.zip ladder.Grids canvases do
        let values =
            ladder.Fields.Engines.Run(fun engine ->
                (Fft.toPoints engine subset.Waves.Support [| Waves.restrict subset potential |])[0])
        let volume = ladder.Fields.Volume / float values.Length
        eachPoint subset (fun place slot -> canvas.Values[place] <- volume * values[slot])
    canvases

/// Puts the products of two atoms' primitives on the grids with the weights in each block, or adds their integrals to it.
/// The targets are the plain functions, or two with a derivative on one side, or four of which two also have a coordinate on the
/// other.
let private transfer
    (toGrid: bool)
    (ladder: Ladder, bench: Bench)
    (atom: int, image: Image)
    (own: Primitives, other: Primitives)
    (targets: (Primitives * Primitives * Block<float>)[])
    : unit =
    let origin, apart = Mat3.apply ladder.ToFrame ladder.Sites.Positions[atom], Mat3.apply ladder.ToFrame image.Apart
    let distance, more = Vec3.norm image.Apart, min 1 (targets.Length - 1)
    for i in 0 .. own.Families.Length - 1 do
        for j in 0 .. other.Families.Length - 1 do
            let a, b = own.Families[i], other.Families[j]
            let radius, p = min ladder.Widest (Primitives.radius a b distance), a.Alpha + b.Alpha
            if radius > 0.0 then
                // Its transform exp(-G²/4p) falls as far by G = 2pR as the product does by R, so faint ones need few waves.
                let fromA, needed = b.Alpha / p * apart, 2.0 * p * p * radius * radius
                let mutable level = 0
                while level + 1 < ladder.Cutoffs.Length && ladder.Cutoffs[level + 1] >= needed do
                    level <- level + 1
                let blob =
                    {
                        Exponent = p
                        Centre = origin + fromA
                        Radius = radius
                        Degree = a.Highest + b.Highest + targets.Length / 2
                    }
                for axis in 0..2 do
                    let factor = if axis = 0 then exp (-a.Alpha * b.Alpha / p * distance * distance) else 1.0
                    Primitives.shifts
                        (a.Highest + more, fromA[axis])
                        (b.Highest + more, fromA[axis] - apart[axis])
                        factor
                        bench.Shifts[axis]
                if toGrid then
                    Array.Clear(bench.Polynomial, 0, pown (blob.Degree + 1) 3)
                else
                    Blob.moments bench.Canvases[level] blob bench.Polynomial bench.Room
                for left, right, pairs in targets do
                    Primitives.exchange
                        toGrid
                        blob.Degree
                        left.Families[i]
                        right.Families[j]
                        bench.Shifts
                        pairs
                        bench.Polynomial
                if toGrid then
                    Blob.add bench.Canvases[level] blob bench.Polynomial bench.Room

/// Runs a task on every pair. `start` gives a thread its grids and its accumulator.
let private overPairs
    (ladder: Ladder)
    (pairs: (int * Image)[])
    (start: unit -> Canvas[] * 'T)
    (task: Engine -> Bench -> 'T -> int * Image -> unit)
    : (Canvas[] * 'T)[] =
    let prepare () =
        let canvases, own = start ()
        {
            Canvases = canvases
            Shifts = Array.init 3 (fun _ -> Array.zeroCreate Primitives.ShiftCount)
            Polynomial = Array.zeroCreate (pown (Blob.MostDegree + 1) 3)
            Room = Array.zeroCreate (Blob.Wide * (Blob.MostDegree + 1))
        },
        own
    Engines.accumulate ladder.Fields.Engines pairs.Length prepare (fun engine (bench, own) i ->
        task engine bench own pairs[i])
    |> Array.map (fun (bench, own) -> bench.Canvases, own)

/// The integrals of the grids' values between the functions of two atoms, for each choice of those.
let private integrate
    (engine: Engine)
    (place: Ladder * Bench)
    (pair: int * Image)
    (plain: Primitives * Primitives)
    (choices: (Primitives * Primitives)[])
    : Block<float>[] =
    let targets =
        choices
        |> Array.map (fun (a, b) -> a, b, Block.zeros<float> false a.Contraction.Rows b.Contraction.Rows)
    transfer false place pair plain targets
    targets
    |> Array.map (fun (a, b, pairs) -> Columns.inner engine a.Contraction (Columns.combine engine pairs b.Contraction))

/// ∫ V (∇a (r - A) b + a ∇b (r - B)) times the weights, from the integrals with a gradient on either side, and then those with the
/// other side's coordinates too.
let private pairVirial (apart: Vec3) (weights: Block<float>) (integrals: Block<float>[]) : Mat3 =
    let part (kind: int) (left: int) (right: int) =
        integrals[kind]
        |> Block.rows (left * weights.Rows) weights.Rows
        |> Block.columns (right * weights.Columns) weights.Columns
        |> fun tile -> Vectors.inner weights.Data (Block.copy tile).Data
    Mat3.init (fun i j -> part 2 i j + part 3 j i + (part 0 i 0 - part 1 0 i) * apart[j])

let create (fields: Basis) (sites: Sites) : OrbitalGrid =
    let levels, ks =
        cutoffs (0.5 * fields.FieldReach ** 2.0) (Array.concat sites.Shells), fields.KPoints |> Array.map _.Coordinates
    let axes = Mat3.ofRows (fun edge -> (1.0 / Vec3.norm fields.Cell.Lattice[edge]) * fields.Cell.Lattice[edge])
    let ladder =
        {
            Fields = fields
            Sites = sites
            Cutoffs = levels
            Grids = levels |> Array.map (fun cutoff -> Waves.subset fields.Cell cutoff fields.Fields)
            ToFrame = Mat3.dual axes
            Widest = 2.0 * (Array.concat sites.Shells |> Array.map (Shell.radius TwoCentre.Tail) |> Array.max)
        }
    let plain, all =
        Array.map (Primitives.ofShells axes) sites.Shells,
        sites.Near |> Array.mapi (fun atom -> Array.map (fun image -> atom, image)) |> Array.concat
    let half, sides =
        all |> Array.filter (fun pair -> LatticeSums.share pair > 0.0),
        fun (first: Primitives[], second: Primitives[]) (atom: int, image: Image) ->
            first[sites.Kinds[atom]], second[sites.Kinds[image.Of]]
    let density (matrices: Block<float>[][]) =
        let parts =
            overPairs ladder half (fun () -> blank ladder, ()) (fun engine bench () pair ->
                let own, other = sides (plain, plain) pair
                let left = Columns.combine engine own.Contraction (LatticeSums.weightAt sites ks matrices pair)
                let weights = Block.zeros<float> false left.Rows other.Contraction.Rows
                Dense.multiply
                    engine
                    (LatticeSums.share pair)
                    (Form.Plain, left)
                    (Form.Transposed, other.Contraction)
                    0.0
                    weights
                transfer true (ladder, bench) pair (own, other) [| own, other, weights |])
        let field = Basis.zeroField fields
        for level, subset in Array.indexed ladder.Grids do
            let values = Array.zeroCreate<float> subset.Waves.Support.Grid.Points
            for canvases, () in parts do
                eachPoint subset (fun place slot -> values[slot] <- values[slot] + canvases[level].Values[place])
            fields.Engines.Run(fun engine -> (Fft.toFrequencies engine subset.Waves.Support [| values |])[0])
            |> Array.iteri (fun i value ->
                let at = 2 * subset.Indices[i / 2] + i % 2
                field[at] <- field[at] + value)
        field
    let matrices (potential: float[]) =
        let canvases = painted ladder potential
        overPairs
            ladder
            half
            (fun () -> canvases, ks |> Array.map (LatticeSums.isComplex >> PairMatrix.zeros sites.Partners))
            (fun engine bench sums ((atom, image) as pair) ->
                let both = sides (plain, plain) pair
                let values = (integrate engine (ladder, bench) pair both [| both |])[0]
                for k, sum in Array.zip ks sums do
                    PairMatrix.add
                        (LatticeSums.share pair * LatticeSums.phase k image.Translation)
                        values
                        (PairMatrix.tile sites.Partners sum atom image.Of).Value)
        |> Array.map snd
        |> PairMatrix.total sites.Partners
    let forces (potential: float[]) (matrices: Block<float>[][]) =
        let canvases, gradients = painted ladder potential, Array.map (Primitives.ofGradients axes) sites.Shells
        overPairs
            ladder
            half
            (fun () -> canvases, Array.create sites.Positions.Length Vec3.Zero)
            (fun engine bench sums ((atom, image) as pair) ->
                let weights, values =
                    LatticeSums.weightAt sites ks matrices pair,
                    [| sides (gradients, plain) pair; sides (plain, gradients) pair |]
                    |> integrate engine (ladder, bench) pair (sides (plain, plain) pair)
                let pull (part: int -> Block<float>) =
                    LatticeSums.share pair
                    * Vec3.init (fun axis -> Vectors.inner weights.Data (Block.copy (part axis)).Data)
                sums[atom] <- sums[atom] + pull (fun axis -> Block.rows (axis * weights.Rows) weights.Rows values[0])
                sums[image.Of] <-
                    sums[image.Of]
                    + pull (fun axis -> Block.columns (axis * weights.Columns) weights.Columns values[1]))
        |> Array.map snd
        |> Array.reduce (Array.map2 (+))
    let virial (potential: float[]) (matrices: Block<float>[][]) =
        let canvases, gradients = painted ladder potential, Array.map (Primitives.ofGradients axes) sites.Shells
        let moments = Array.map (Primitives.ofMoments axes) sites.Shells
        overPairs ladder half (fun () -> canvases, ref Mat3.Zero) (fun engine bench sum ((_, image) as pair) ->
            let own =
                [| gradients, plain; plain, gradients; gradients, moments; moments, gradients |]
                |> Array.map (fun kinds -> sides kinds pair)
                |> integrate engine (ladder, bench) pair (sides (plain, plain) pair)
                |> pairVirial image.Apart (LatticeSums.weightAt sites ks matrices pair)
            sum.Value <- sum.Value + LatticeSums.share pair * own)
        |> Array.sumBy (fun (_, sum) -> sum.Value)
    { DensityOf = density; MatricesOf = matrices; ForcesOf = forces; VirialOf = virial }
