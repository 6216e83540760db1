/// Transforms of one real field. A batch would leave all lanes but one empty, so here they hold neighbouring runs along Z, and
/// then neighbouring planes. Work and scratch memory fall by the size of a batch.
module internal Ks.Numerics.SingleField

open System
open System.Numerics
open Ks.Numerics.Planes
open Ks.Numerics.Simd

let inline private lanes () : int = Vector<float>.Count

/// The support with as many planes as it has batches of them.
let private stacked (support: Support) : Support =
    let grid = support.Grid
    { support with
        Grid = { grid with Z = { grid.Z with Length = (grid.Z.Length - 1) / (2 * lanes ()) + 1 } }
    }

/// The address of the real part in one lane of an element. The imaginary part is a vector further on.
let inline private place (start: nativeint) (element: int) (lane: int) : nativeint =
    start + nativeint element * 2n * width () + nativeint (lane * sizeof<float>)

let inline private put (address: nativeint) (re: float) (im: float) : unit =
    write address re
    write (address + width ()) im

/// Transforms a vector of runs along Z. Planes a and b share a lane of the sticks as a + ib.
let private scatter (support: Support) (field: float[]) (line: nativeint) (sticks: nativeint) (first: int) : unit =
    let nz, count = support.Grid.Z.Length, min (lanes ()) (support.Runs - first)
    let batches = (nz - 1) / (2 * lanes ()) + 1
    clear line (nativeint (2 * lanes () * batches) * 2n * width ())
    for lane in 0 .. count - 1 do
        let run = first + lane
        for i in support.RunStarts[run] .. support.RunStarts[run + 1] - 1 do
            let re, im = if i = 0 then field[0], 0.0 else sqrt 0.5 * field[2 * i], sqrt 0.5 * field[2 * i + 1]
            put (place line (support.Direct[i] - 2 * run * nz) lane) re im
            if run = 0 then
                put (place line support.Mirror[i] lane) re -im
    Axis.toPoints<float> support.Grid.Z line 1
    for lane in 0 .. count - 1 do
        let direct = place sticks (2 * (first + lane) * batches) 0
        for batch in 0 .. batches - 1 do
            for pair in 0 .. lanes () - 1 do
                let a = place line (2 * (batch * lanes () + pair)) lane
                let aRe, aIm = read<float> a, read<float>(a + width ())
                let bRe, bIm = read<float>(a + 2n * width ()), read<float>(a + 3n * width ())
                put (place direct batch pair) (aRe - bIm) (aIm + bRe)
                put (place direct (batches + batch) pair) (aRe + bIm) (bRe - aIm)

/// The reverse of that, divided by the number of points.
let private gather (support: Support) (field: float[]) (line: nativeint) (sticks: nativeint) (first: int) : unit =
    let nz, count = support.Grid.Z.Length, min (lanes ()) (support.Runs - first)
    let batches, scale = (nz - 1) / (2 * lanes ()) + 1, 0.5 / float support.Grid.Points
    clear line (nativeint (2 * lanes () * batches) * 2n * width ())
    for lane in 0 .. count - 1 do
        let direct, apart = place sticks (2 * (first + lane) * batches) 0, (if first + lane = 0 then 0 else batches)
        for batch in 0 .. batches - 1 do
            for pair in 0 .. lanes () - 1 do
                let d, m = place direct batch pair, place direct (apart + batch) pair
                let dRe, dIm, mRe, mIm =
                    read<float> d, read<float>(d + width ()), read<float> m, read<float>(m + width ())
                let a = place line (2 * (batch * lanes () + pair)) lane
                put a (dRe + mRe) (dIm - mIm)
                put (a + 2n * width ()) (dIm + mIm) (mRe - dRe)
    Axis.toFrequencies<float> support.Grid.Z line 1
    for lane in 0 .. count - 1 do
        let run = first + lane
        for i in support.RunStarts[run] .. support.RunStarts[run + 1] - 1 do
            let at = place line (support.Direct[i] - 2 * run * nz) lane
            field[2 * i] <- (if i = 0 then scale else sqrt 2.0 * scale) * read<float> at
            field[2 * i + 1] <- if i = 0 then 0.0 else sqrt 2.0 * scale * read<float>(at + width ())

/// Copies some points of a batch of planes between their lanes and the grid's values.
let private exchange
    (toLanes: bool)
    (grid: Grid)
    (values: float[])
    (address: nativeint)
    (point: int)
    (count: int)
    : unit =
    let area = grid.X.Length * grid.Y.Length
    let first = point / area * 2 * lanes ()
    for j in 0 .. min (2 * lanes ()) (grid.Z.Length - first) - 1 do
        let row = Span(values, (first + j) * area + point % area, count)
        let mutable at = place address 0 (j / 2) + nativeint (j % 2) * width ()
        for i in 0 .. row.Length - 1 do
            if toLanes then write at row[i] else row[i] <- read<float> at
            at <- at + 2n * width ()

/// Writes the grid values from the coefficients, or the reverse, as the trip says.
let transform (engine: Engine) (support: Support) (trip: Trip) (field: float[]) (values: float[]) : unit =
    let stack, element = stacked support, 2n * width ()
    if not support.IsReal || field.Length <> 2 * support.Count || values.Length <> support.Grid.Points then
        invalidArg
            (nameof field)
            $"{field.Length} numbers and {values.Length} values are not a real field of this grid."
    let batches = stack.Grid.Z.Length
    let threads, stickBytes = min engine.Threads batches, nativeint (2 * support.Runs) * nativeint batches * element
    let roomBytes = max (scratchBytes support) (nativeint (2 * lanes () * batches) * element)
    let sticks = engine.Workspace.Aligned("sticks", stickBytes + nativeint threads * roomBytes)
    let room (worker: int) = sticks + stickBytes + nativeint worker * roomBytes
    let alongZ (action: Support -> float[] -> nativeint -> nativeint -> int -> unit) =
        Threads.ranges threads ((support.Runs - 1) / lanes () + 1) (fun worker first stop ->
            for group in first .. stop - 1 do
                action support field (room worker) sticks (group * lanes ()))
    if trip.IsToPoints then
        alongZ scatter
    let visit = Visitor(exchange trip.IsToFrequencies support.Grid values)
    Threads.ranges threads batches (fun worker first stop ->
        sweep<float> stack trip visit sticks (room worker) first stop)
    if trip.IsToFrequencies then
        alongZ gather
    GC.KeepAlive engine.Workspace
