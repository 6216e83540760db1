namespace Ks.LocalBases.Exchange

open System
open System.Collections.Concurrent
open System.Numerics
open Ks
open Ks.Numerics

/// The functions of an atom with one l: where they start, and their number of radial parts, which go faster than m.
type internal Multiplet =
    {
        First: int
        L: int
        Radials: int
    }

    member this.Stop: int = this.First + (2 * this.L + 1) * this.Radials

/// An array over the functions of two atoms, as a function of the vector between them. It is tabulated along z, where most of its
/// entries vanish, and rotated from there (Slater and Koster, Phys. Rev. 94, 1498).
[<NoComparison; NoEquality>]
type internal Axial =
    {
        /// The functions of each index, the fastest first.
        Indices: Multiplet[][]
        /// The entries that are not zero along z.
        Entries: int[]
        /// For rotations about y and about x: an entry, a place among `Entries`, and the rate at which that feeds it.
        Tilts: Lazy<struct (int * int * float)[][]>
        /// From here on it changes slowly with the distance.
        Smooth: float
        /// Chebyshev's nodes, from 0 to 1.
        Nodes: float[]
        /// The entries at a node of a panel of distances.
        Node: int * int -> float[]
    }

module internal Axial =
    let ofShells (shells: Shell[]) : Multiplet[] =
        shells
        |> Array.mapFold (fun first shell -> { First = first; L = shell.Degree; Radials = 1 }, first + shell.Size) 0
        |> fst

    /// For each function: its multiplet and its m.
    let orders (index: Multiplet[]) : (Multiplet * int)[] =
        index
        |> Array.collect (fun own -> Array.init (own.Stop - own.First) (fun i -> own, i / own.Radials - own.L))

    let private sizeOf (index: Multiplet[]) : int = (Array.last index).Stop

    /// D of the cyclic rotations that take z to y and to x, by l.
    let private cycles: Lazy<Block<float>>[][] =
        let x, y, z = Vec3.create 1.0 0.0 0.0, Vec3.create 0.0 1.0 0.0, Vec3.create 0.0 0.0 1.0
        [|
            for turn in [ { A = y; B = z; C = x }; { A = z; B = x; C = y } ] ->
                Array.init 9 (fun l ->
                    lazy (Dense.adjoint (Block.over false (2 * l + 1) (2 * l + 1) (Symmetry.harmonicRotation l turn))))
        |]

    /// The matrix that acts on each pair ±m as a rotation does, given the cosine and the sine for m.
    let private aboutZ (l: int) (cosine: float -> float) (sine: float -> float) : Block<float> =
        Block.init false (2 * l + 1) (2 * l + 1) (fun i j ->
            let m = float (i - l)
            Complex(
                (if i = j then cosine m
                 elif i + j = 2 * l then -sine m
                 else 0.0),
                0.0
            ))

    let private conjugated (engine: Engine) (cycle: Block<float>) (matrix: Block<float>) : Block<float> =
        Dense.product engine (Form.Plain, Columns.combine engine cycle matrix) (Form.Transposed, cycle)

    /// The polar and azimuthal angles of a vector.
    let private anglesOf (d: Vec3) : float * float = atan2 (sqrt (d.X * d.X + d.Y * d.Y)) d.Z, atan2 d.Y d.X

    /// By l, D of the rotation that takes z to a direction (Pinchon and Hoggan, J. Phys. A 40, 1597).
    let private rotations (engine: Engine) (table: Axial) (d: Vec3) : Block<float>[] =
        let polar, azimuth = anglesOf d
        let by (l: int) (angle: float) = aboutZ l (fun m -> cos (m * angle)) (fun m -> sin (m * angle))
        Array.init (1 + (Array.concat table.Indices |> Array.map _.L |> Array.max)) (fun l ->
            Columns.combine engine (by l azimuth) (conjugated engine cycles[0].[l].Value (by l polar)))

    /// Overwrites a packed array by its rotation, or with `Form.Plain` by the reverse one.
    let private rotate (engine: Engine) (table: Axial) (form: Form) (d: Vec3) (data: float[]) : unit =
        let turns, length = rotations engine table d, table.Indices |> Array.fold (fun n index -> n * sizeOf index) 1
        let turned = engine.Workspace.Array<float>("turned array", length)
        // Each pass turns the slowest index, and makes it the fastest.
        for index in Array.rev table.Indices do
            let size = sizeOf index
            let rest = length / size
            for own in index do
                let slab (numbers: float[]) =
                    { Block.over false (rest * own.Radials) (2 * own.L + 1) numbers with
                        Offset = rest * own.First
                    }
                engine.Kernels.Multiply(1.0, Form.Plain, slab data, form, turns[own.L], 0.0, slab turned)
            for i in 0 .. rest - 1 do
                for j in 0 .. size - 1 do
                    data[j + size * i] <- turned[i + rest * j]

    /// The stride, the multiplet and the m of each index of an entry.
    let private decoder (indices: Multiplet[][]) : int -> (int * Multiplet * int)[] =
        let all, strides = Array.map orders indices, indices |> Array.scan (fun n index -> n * sizeOf index) 1
        fun entry ->
            all
            |> Array.mapi (fun axis own ->
                let multiplet, m = own[entry / strides[axis] % own.Length]
                strides[axis], multiplet, m)

    let private tilts (engine: Engine) (indices: Multiplet[][]) (entries: int[]) : struct (int * int * float)[][] =
        let decoded = Array.map (decoder indices) entries
        cycles
        |> Array.map (fun byDegree ->
            let generators =
                byDegree
                |> Array.mapi (fun l cycle -> lazy (conjugated engine cycle.Value (aboutZ l (fun _ -> 0.0) id)))
            [|
                for place in 0 .. entries.Length - 1 do
                    for stride, own, m in decoded[place] do
                        for other in -own.L .. own.L do
                            let rate = (Block.get generators[own.L].Value (other + own.L) (m + own.L)).Real
                            if abs rate > 1e-9 then
                                struct (entries[place] + (other - m) * own.Radials * stride, place, rate)
            |])

    /// Panels are one bohr wide, and four where the array is smooth.
    let private panelOf (smooth: float) (distance: float) : int =
        if distance < smooth then int distance else int smooth + int ((distance - smooth) / 4.0)

    let private boundsOf (smooth: float) (panel: int) : float * float =
        if float panel < smooth then
            float panel, 1.0
        else
            smooth + 4.0 * (float panel - smooth), 4.0

    /// `alongZ` gives the packed array for a distance, and is asked only near the distances that are needed. A panel has `order` nodes.
    let create
        (engines: Engines)
        (indices: Multiplet[][])
        (smooth: float, order: int)
        (alongZ: Engine -> float -> float[])
        : Axial =
        let ms = indices |> Array.map (orders >> Array.map snd)
        let third = if ms.Length > 2 then ms[2] else [| 0 |]
        // The product of the three functions of the azimuth must have a mean.
        let survives (a: int) (b: int) (c: int) =
            (Convert.ToInt32(a < 0) + Convert.ToInt32(b < 0) + Convert.ToInt32(c < 0)) % 2 = 0
            && (abs a = abs b + abs c || abs a = abs (abs b - abs c))
        let entries =
            [|
                for k in 0 .. third.Length - 1 do
                    for j in 0 .. ms[1].Length - 1 do
                        for i in 0 .. ms[0].Length - 1 do
                            if survives ms[0].[i] ms[1].[j] third[k] then
                                i + ms[0].Length * (j + ms[1].Length * k)
            |]
        let nodes = Array.init order (fun i -> 0.5 - 0.5 * Double.CosPi((float i + 0.5) / float order))
        let known = ConcurrentDictionary<int * int, Lazy<float[]>>()
        let compute (panel: int, node: int) =
            let start, width = boundsOf (ceil smooth) panel
            lazy (Array.map (Array.get (engines.On(1, fun own -> alongZ own (start + width * nodes[node])))) entries)
        {
            Indices = indices
            Entries = entries
            Tilts = lazy (engines.On(1, fun engine -> tilts engine indices entries))
            Smooth = ceil smooth
            Nodes = nodes
            Node = fun key -> known.GetOrAdd(key, compute).Value
        }

    /// Tabulates it near some distances, on all threads.
    let prepare (threads: int) (table: Axial) (distances: float[]) : unit =
        let panels = distances |> Array.map (panelOf table.Smooth) |> Array.distinct
        let all = Array.allPairs panels [| 0 .. table.Nodes.Length - 1 |]
        Threads.each threads all.Length (fun _ i -> table.Node all[i] |> ignore)

    /// The entries along z, or their slopes, by Lagrange's interpolation.
    let private interpolate (table: Axial) (isSlope: bool) (distance: float) : float[] =
        let panel, result = panelOf table.Smooth distance, Array.zeroCreate<float> table.Entries.Length
        let (start, width), nodes = boundsOf table.Smooth panel, table.Nodes
        for i in 0 .. nodes.Length - 1 do
            let mutable value, slope = 1.0, 0.0
            for j in 0 .. nodes.Length - 1 do
                if j <> i then
                    let factor = ((distance - start) / width - nodes[j]) / (nodes[i] - nodes[j])
                    slope <- slope * factor + value / (width * (nodes[i] - nodes[j]))
                    value <- value * factor
            Vectors.combine (if isSlope then slope else value) (Span(table.Node(panel, i))) 1.0 (Span result)
        result

    /// Adds the array for a vector to a block whose columns are the slowest index.
    let addAt (engine: Engine) (table: Axial) (d: Vec3) (target: Block<float>) : unit =
        let values, array =
            interpolate table false (Vec3.norm d),
            Block.scratch<float> engine.Workspace "axial array" false target.Rows target.Columns
        Array.Clear(array.Data, 0, array.Rows * array.Columns)
        for i in 0 .. values.Length - 1 do
            array.Data[table.Entries[i]] <- values[i]
        rotate engine table Form.Transposed d array.Data
        Dense.add 1.0 array target

    /// The gradient by the vector of the sum of the entries times some weights.
    let gradient (engine: Engine) (table: Axial) (d: Vec3) (weights: Block<float>) : Vec3 =
        let distance, back =
            Vec3.norm d, Block.scratch<float> engine.Workspace "axial array" false weights.Rows weights.Columns
        Block.copyInto weights back
        rotate engine table Form.Plain d back.Data
        let values, slopes = interpolate table false distance, interpolate table true distance
        let torque (terms: struct (int * int * float)[]) =
            let mutable sum = 0.0
            for struct (entry, place, rate) in terms do
                sum <- sum + back.Data[entry] * rate * values[place]
            sum / distance
        let polar, azimuth = anglesOf d
        let outward, eastward = (1.0 / distance) * d, Vec3.create -(sin azimuth) (cos azimuth) 0.0
        let southward = Vec3.create (cos polar * cos azimuth) (cos polar * sin azimuth) -(sin polar)
        Vectors.inner slopes (Array.map (Array.get back.Data) table.Entries) * outward
        + torque table.Tilts.Value[0] * southward
        - torque table.Tilts.Value[1] * eastward
