/// Pruned three-dimensional transforms of many functions at once, f(r) = Σ c(m) exp(2πi m·r), with the work at
/// the grid points fused in. Functions are the columns of a block, laid out as `Support` describes.
module internal Ks.Numerics.Fft

open System
open System.Numerics
open Ks.Numerics.Planes
open Ks.Numerics.Simd

/// Grids with fewer points per thread than this are quicker on fewer threads.
[<Literal>]
let private PointsPerThread = 8000

/// The number of threads, the sticks of one batch, and a way to sweep them.
let private stage<'T> (engine: Engine) (support: Support) : int * nativeint * (Trip -> Visitor -> unit) =
    let grid = support.Grid
    let threads = max 1 (min engine.Threads (grid.Points / PointsPerThread))
    let stickBytes = nativeint (support.Runs * support.SticksPerRun) * nativeint grid.Z.Length * 2n * width ()
    let sticks = engine.Workspace.Aligned("sticks", stickBytes + nativeint threads * scratchBytes support)
    let sweepAll (trip: Trip) (visit: Visitor) =
        Threads.ranges threads grid.Z.Length (fun worker from stop ->
            sweep<'T>
                support
                trip
                visit
                sticks
                (sticks + stickBytes + nativeint worker * scratchBytes support)
                from
                stop)
    threads, sticks, sweepAll

/// Takes each batch of columns through the grid. `visitor` is given the batch's first column and its size.
let inBatches
    (engine: Engine)
    (support: Support)
    (trip: Trip)
    (source: Block<'T>)
    (target: Block<'T>)
    (visitor: int -> int -> Visitor)
    : unit =
    if
        source.Height <> 2 * support.Count
        || target.Height <> source.Height
        || target.Columns <> source.Columns
    then
        invalidArg (nameof source) $"Columns of {source.Height} numbers do not fit {support.Count} frequencies."
    let size, (threads, sticks, sweepAll) = Sticks.batchSize<'T> support, stage<'T> engine support
    for first in 0..size .. source.Columns - 1 do
        let count = min size (source.Columns - first)
        let visit = visitor first count
        if not trip.IsToFrequencies then
            Threads.ranges threads support.Runs (fun _ from stop ->
                Sticks.scatter support (Block.columns first count source) sticks from stop)
        sweepAll trip visit
        if not trip.IsToPoints then
            Threads.ranges threads support.Runs (fun _ from stop ->
                Sticks.gather support (Block.columns first count target) sticks from stop)
    GC.KeepAlive engine.Workspace

/// A chain of convolutions of one batch, with kernels from `Sticks.factorsOf`. Visitor i finds the outcome of convolution i - 1 at the
/// points, and leaves there the input of convolution i.
let convolveInTurn<'T> (engine: Engine) (support: Support) (kernels: 'T[][]) (visitor: int -> Visitor) : unit =
    let threads, sticks, sweepAll = stage<'T> engine support
    for i, kernel in Array.indexed kernels do
        sweepAll (if i = 0 then Trip.ToFrequencies else Trip.Both) (visitor i)
        Threads.ranges threads support.Runs (fun _ from stop -> Sticks.filter support kernel sticks from stop)
    if kernels.Length > 0 then
        sweepAll Trip.ToPoints (visitor kernels.Length)
    GC.KeepAlive engine.Workspace

let private scalePoints<'T> (factors: 'T[]) (address: nativeint) (point: int) (count: int) : unit =
    let mutable at = address
    for i in point .. point + count - 1 do
        let factor = Vector.Create<'T> factors[i]
        write at (mul factor (load at))
        write (at + width ()) (mul factor (load (at + width ())))
        at <- at + 2n * width ()

/// Values on the grid as `multiply` takes them: divided by the number of points, in precision 'T.
let multiplier<'T> (values: float[]) : 'T[] =
    let scale = 1.0 / float values.Length
    Array.init values.Length (fun i -> ofFloat<'T>(scale * values[i]))

/// target ← the coefficients of v(r) f(r), for each column f of `source`; `factors` is `multiplier v`.
let multiply (engine: Engine) (support: Support) (factors: 'T[]) (source: Block<'T>) (target: Block<'T>) : unit =
    let visit = Visitor(scalePoints factors)
    inBatches engine support Trip.Both source target (fun _ _ -> visit)

let private addSquaresAt<'T> (weights: 'T[]) (sums: float[]) (address: nativeint) (point: int) (count: int) : unit =
    let forRe, forIm = Vector.LoadUnsafe &weights[0], Vector.LoadUnsafe &weights[Vector<'T>.Count]
    let mutable at = address
    for i in point .. point + count - 1 do
        let re, im = load<'T> at, load<'T>(at + width ())
        sums[i] <- sums[i] + toFloat (Vector.Sum(fma (mul forRe re) re (mul (mul forIm im) im)))
        at <- at + 2n * width ()

/// The weights of a batch's columns, as two vectors: for the real parts of the lanes, and for the imaginary ones.
let laneWeights<'T> (support: Support) (weights: float[]) (first: int) (count: int) : 'T[] =
    Array.init (2 * Vector<'T>.Count) (fun slot ->
        let part, lane = slot / Vector<'T>.Count, slot % Vector<'T>.Count
        let j = if support.IsReal then 2 * lane + part else lane
        ofFloat<'T>(if j < count then weights[first + j] else 0.0))

/// For each (weights, sum) adds Σ weights[j] |f_j(r)|² to the sum, over the columns f_j of `source`.
let addSquares (engine: Engine) (support: Support) (source: Block<'T>) (targets: (float[] * float[])[]) : unit =
    inBatches engine support Trip.ToPoints source source (fun first count ->
        let lanes = targets |> Array.map (fun (weights, _) -> laneWeights<'T> support weights first count)
        Visitor(fun address point points ->
            for i in 0 .. targets.Length - 1 do
                addSquaresAt lanes[i] (snd targets[i]) address point points))

/// Copies real function `j` of a batch between its lane and an array of grid values, scaling it.
let private exchange
    (toLane: bool)
    (scale: float)
    (j: int)
    (values: Span<float>)
    (address: nativeint)
    (point: int)
    (count: int)
    : unit =
    let mutable at = address + nativeint (j / 2 * sizeof<float>) + nativeint (j % 2) * width ()
    for i in point .. point + count - 1 do
        if toLane then write at (scale * values[i]) else values[i] <- scale * read<float> at
        at <- at + 2n * width ()

let private exchangeAll
    (engine: Engine)
    (support: Support)
    (trip: Trip)
    (coefficients: Block<float>)
    (values: int -> Block<float>)
    : unit =
    if not support.IsReal then
        invalidArg (nameof support) "Grid values are real, so the support must be that of real functions."
    let scale = if trip.IsToPoints then 1.0 else 1.0 / float support.Grid.Points
    inBatches engine support trip coefficients coefficients (fun first count ->
        Visitor(fun address point points ->
            for j in 0 .. count - 1 do
                exchange trip.IsToFrequencies scale j ((values (first + j)).Column 0) address point points))

let private asColumn (values: float[][]) (j: int) : Block<float> = Block.over false values[j].Length 1 values[j]

/// Writes the grid values of real functions, from columns to columns.
let blockToPoints (engine: Engine) (support: Support) (coefficients: Block<float>) (values: Block<float>) : unit =
    exchangeAll engine support Trip.ToPoints coefficients (fun j -> Block.columns j 1 values)

/// The reverse of that; other frequencies are dropped.
let blockToFrequencies (engine: Engine) (support: Support) (values: Block<float>) (coefficients: Block<float>) : unit =
    exchangeAll engine support Trip.ToFrequencies coefficients (fun j -> Block.columns j 1 values)

/// Takes complex functions between their coefficients and their grid values times some phases, either way.
let blochWaves
    (engine: Engine)
    (support: Support)
    (trip: Trip)
    (phases: Complex[])
    (coefficients: Block<float>)
    (values: Block<float>)
    : unit =
    let scale = 1.0 / float support.Grid.Points
    inBatches engine support trip coefficients coefficients (fun first count ->
        Visitor(fun address point points ->
            for j in 0 .. count - 1 do
                for i in 0 .. points - 1 do
                    let at = address + nativeint (j * sizeof<float>) + nativeint i * 2n * width ()
                    if trip.IsToPoints then
                        Block.set
                            values
                            (point + i)
                            (first + j)
                            (phases[point + i] * Complex(read<float> at, read<float>(at + width ())))
                    else
                        let value = Complex.Conjugate phases[point + i] * Block.get values (point + i) (first + j)
                        write at (scale * value.Real)
                        write (at + width ()) (scale * value.Imaginary)))

/// Whether real functions are better transformed one by one: they fill at most half a batch, and the grid is large.
let takesSingly (support: Support) (count: int) : bool = count <= Vector<float>.Count && support.Grid.Points >= 200_000

let private large (length: int) : float[] = Ks.Memory.preferHugePages (GC.AllocateUninitializedArray<float> length)

/// The grid values of real functions.
let toPoints (engine: Engine) (support: Support) (functions: float[][]) : float[][] =
    let values = functions |> Array.map (fun _ -> large support.Grid.Points)
    if takesSingly support functions.Length then
        Array.iter2 (SingleField.transform engine support Trip.ToPoints) functions values
    else
        exchangeAll
            engine
            support
            Trip.ToPoints
            (Support.vectors support functions.Length (Array.concat functions))
            (asColumn values)
    values

/// The coefficients of real functions on the support; other frequencies are dropped.
let toFrequencies (engine: Engine) (support: Support) (values: float[][]) : float[][] =
    if takesSingly support values.Length then
        let functions = values |> Array.map (fun _ -> large (2 * support.Count))
        Array.iter2 (SingleField.transform engine support Trip.ToFrequencies) functions values
        functions
    else
        let data = GC.AllocateUninitializedArray<float>(2 * support.Count * values.Length)
        let coefficients = Support.vectors support values.Length data
        exchangeAll engine support Trip.ToFrequencies coefficients (asColumn values)
        Array.init values.Length (fun j -> coefficients.Column(j).ToArray())
