/// Localized orbitals at Γ, and the pairs of them that exchange needs (Damle, Lin and Ying, J. Chem. Theory Comput. 11, 1463).
module internal Ks.PlaneWaves.LocalOrbitals

open System
open System.Numerics
open Ks
open Ks.Numerics

/// The orbitals of a cluster fill the lanes of one transform.
let private clusterSize: int = 2 * Vector<float32>.Count

/// Localized functions that span the full orbitals, cluster by cluster, and what is known of their tails.
[<NoComparison; NoEquality>]
type Localized =
    {
        Functions: Block<float>
        /// An estimate of (ij|ij) with the functional's share.
        Energies: Block<float>
        /// By function and axis: its charge in each plane of the grid.
        Profiles: float[][][]
    }

/// The orthogonal matrix nearest to A.
let polar (engine: Engine) (a: Block<float>) : Block<float> =
    let values, vectors = Dense.eigen engine (Columns.inner engine a a)
    let scaled =
        Block.scaleColumns (values |> Array.map (fun s -> 1.0 / sqrt (max s (1e-14 * Array.last values)))) vectors
    Columns.orthonormal
        engine
        (Columns.combine engine a (Dense.product engine (Form.Plain, scaled) (Form.Transposed, vectors)))

let private onGrid (engine: Engine) (support: Support) (orbitals: Block<float>) : Block<float32> =
    let values = Block.zeros<float32> false support.Grid.Points orbitals.Columns
    for first in 0..64 .. orbitals.Columns - 1 do
        let own = Block.convert<float, float32>(Block.columns first (min 64 (orbitals.Columns - first)) orbitals)
        PairProducts.values engine support own
        |> Array.iteri (fun j found -> found.Re.CopyTo(values.Column(first + j)))
    values

/// The selected columns of the density matrix, among points that are drawn from the density.
let private selectedColumns (engine: Engine) (values: Block<float32>) : Block<float> =
    let density, random = Array.zeroCreate<float32> values.Rows, Random 1
    for j in 0 .. values.Columns - 1 do
        Vectors.addProduct (values.Column j) (values.Column j) (Span density)
    let keys, points =
        density |> Array.map (fun rho -> -log(1.0 - random.NextDouble()) / (float rho + 1e-30)),
        Array.init values.Rows id
    Array.Sort(keys, points)
    let rows =
        Block.init false values.Columns (min values.Rows (8 * values.Columns)) (fun j i ->
            Complex(float values.Data[points[i] + j * values.Stride], 0.0))
    let chosen =
        PivotedCholesky.ofMatrix engine 1e-9 (Columns.inner engine rows rows)
        |> Array.truncate values.Columns
    if chosen.Length < values.Columns then
        Block.identity false values.Columns
    else
        polar engine (Block.select chosen rows)

/// A step towards the largest Σ ∫ φ⁴, which shortens the tails (von Niessen, J. Chem. Phys. 56, 4290).
let private sharpen (engine: Engine) (values: Block<float32>) (rotation: Block<float>) : Block<float> =
    let cubes, square = Columns.combine engine values rotation, Array.zeroCreate<float32> values.Rows
    for j in 0 .. cubes.Columns - 1 do
        Vectors.setProduct (cubes.Column j) (cubes.Column j) (Span square)
        Vectors.multiplyBy (Span square) (cubes.Column j)
    let pulled = Columns.inner engine values cubes
    Columns.normalize pulled
    polar engine pulled

let private profilesOf (grid: Grid) (square: Span<float32>) : float[][] =
    let nx, ny, sums = grid.X.Length, grid.Y.Length, grid.Shape |> Array.map Array.zeroCreate<float>
    for line in 0 .. ny * grid.Z.Length - 1 do
        let mutable total = 0.0
        for x in 0 .. nx - 1 do
            total <- total + float square[x + nx * line]
            sums[0][x] <- sums[0][x] + float square[x + nx * line]
        sums[1][line % ny] <- sums[1][line % ny] + total
        sums[2][line / ny] <- sums[2][line / ny] + total
    Array.map2
        (fun (axis: Axis) (own: float[]) -> axis.PointSlots |> Array.map (fun slot -> own[slot] / float grid.Points))
        [| grid.X; grid.Y; grid.Z |]
        sums

/// The centre of a periodic profile, from 0 to 1.
let private centreOf (profile: float[]) : float =
    let moment (wave: float -> float) =
        profile
        |> Array.mapi (fun i charge -> charge * wave (2.0 * float i / float profile.Length))
        |> Array.sum
    (Double.Atan2Pi(moment Double.SinPi, moment Double.CosPi) / 2.0 + 1.0) % 1.0

/// Bisects functions along their longest extent until each part is a cluster.
let rec private inClusters (cell: Cell) (centres: Vec3[]) (functions: int[]) : int[] =
    let extent (axis: int) =
        let along = functions |> Array.map (fun j -> centres[j][axis])
        (Array.max along - Array.min along) * Vec3.norm cell.Lattice[axis]
    if functions.Length <= clusterSize then
        functions
    else
        let axis, clusters = List.maxBy extent [ 0..2 ], (functions.Length + clusterSize - 1) / clusterSize
        let first, second =
            functions |> Array.sortBy (fun j -> centres[j][axis]) |> Array.splitAt (clusters / 2 * clusterSize)
        Array.append (inClusters cell centres first) (inClusters cell centres second)

/// For Si and water, a weak product costs no more than if all its waves had this multiple of the orbitals' mean G².
[<Literal>]
let private Wavenumber = 1.0

let localize (engine: Engine) (space: PairSpace) (orbitals: Block<float>) : Localized =
    let basis, waves = space.Ground, space.Ground.Orbitals[0]
    let grid = Waves.leastShape waves.Frequencies |> Array.map Axis.fastestLength |> Grid.create
    let values = onGrid engine (Support.create grid true waves.Frequencies) orbitals
    let rotation = List.fold (fun own _ -> sharpen engine values own) (selectedColumns engine values) [ 1..4 ]
    let squares = Columns.combine engine values rotation
    let profiles =
        Threads.init engine.Threads squares.Columns (fun j ->
            Vectors.multiplyBy (squares.Column j) (squares.Column j)
            profilesOf grid (squares.Column j))
    let order =
        inClusters
            basis.Cell
            (profiles |> Array.map (fun own -> Vec3.init (fun axis -> centreOf own[axis])))
            [| 0 .. profiles.Length - 1 |]
    let kinetic = Waves.perNumber waves (Array.get waves.Squares)
    let mean =
        Array.init orbitals.Columns (fun j ->
            Vectors.weightedDot (Span kinetic) (orbitals.Column j) (orbitals.Column j))
        |> Array.average
    let typical = (sqrt (Wavenumber * mean) / Vec3.norm waves.Reciprocal.A) * Vec3.create 1.0 0.0 0.0
    {
        Functions = Columns.combine engine orbitals (Block.select order rotation)
        Energies =
            Isdf.at order (Block.select order (Columns.inner engine squares squares))
            |> Block.times (abs (space.Kernel typical) / (basis.Volume * float grid.Points))
        Profiles = Array.map (Array.get profiles) order
    }

/// The shortest stretch of a periodic profile that leaves out at most some charge: its start and its length, as shares.
let private stretchOf (tail: float) (profile: float[]) : float * float =
    let n, emptiest = profile.Length, Array.IndexOf(profile, Array.min profile)
    let rec widen (low: int) (high: int) (outside: float) =
        let below, above = profile[(low - 1 + n) % n], profile[high % n]
        if high - low >= n - 2 || outside + min below above > tail then
            float high / float n, 1.0 - float (high - low) / float n
        elif below < above then
            widen (low - 1) high (outside + below)
        else
            widen low (high + 1) (outside + above)
    widen emptiest emptiest 0.0

/// Leaves out the weakest pairs and the farthest tails, for about this error in the sum of all (ij|ij). A cluster that holds later
/// orbitals than the localized ones meets all in the whole cell. The share of the work that is left comes with it.
let screen (localized: Localized) (orbitals: int) (error: float) : PairScreen * float =
    let count = localized.Functions.Columns
    let clusters = if orbitals > count then count / clusterSize else (count + clusterSize - 1) / clusterSize
    let members (cluster: int) = [| cluster * clusterSize .. min count ((cluster + 1) * clusterSize) - 1 |]
    let energies =
        Array.init clusters (fun cluster ->
            Array.init (cluster * clusterSize) (fun i ->
                2.0 * (members cluster |> Array.sumBy (fun j -> (Block.get localized.Energies i j).Real))))
    let sorted = Array.sort (Array.concat energies)
    let dropped = Array.scan (+) 0.0 sorted |> Array.findIndexBack (fun sum -> sum <= 0.7 * error)
    let floor = if dropped = 0 then -1.0 else sorted[dropped - 1]
    // With a quarter of exact exchange, a tail that is cut off costs under a quarter of its charge in hartree.
    let boxes =
        Array.init clusters (fun cluster ->
            Array.init 3 (fun axis ->
                members cluster
                |> Array.map (fun j -> localized.Profiles[j][axis])
                |> Array.reduce (Array.map2 (+))
                |> stretchOf (4.0 * error / float clusters)))
    let meets (i: int) (j: int) =
        j / clusterSize >= clusters
        || i / clusterSize >= j / clusterSize
        || energies[j / clusterSize][i] > floor
    let boxOf (j: int) =
        if j / clusterSize < clusters then boxes[j / clusterSize] else PairScreen.none.BoxOf j
    let work (j: int) =
        let volume = boxOf j |> Array.fold (fun share (_, length) -> share * length) 1.0
        (if volume < PairScreen.Largest then volume else 1.0)
        * float ([| 0..j |] |> Array.filter (fun i -> meets i j)).Length
    { Meets = meets; BoxOf = boxOf },
    Array.sumBy work [| 0 .. orbitals - 1 |] / (0.5 * float orbitals * float (orbitals + 1))
