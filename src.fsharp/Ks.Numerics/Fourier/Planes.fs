/// The second stage of a batched transform. One plane at a time goes from the sticks to grid points and back, so
/// that the whole grid never exists in memory and the work at the points happens in the L1 cache.
module internal Ks.Numerics.Planes

open System
open System.Numerics
open Ks.Numerics.Simd

/// Work on `count` consecutive grid points, the first of which has index `point` and its element at `address`.
type Visitor = delegate of address: nativeint * point: int * count: int -> unit

/// Which halves of the round trip are wanted.
[<RequireQualifiedAccess>]
type Trip =
    | ToPoints
    | ToFrequencies
    | Both

let inline private move (source: nativeint) (target: nativeint) : unit =
    write target (load<byte> source)
    write (target + width ()) (load<byte>(source + width ()))

/// Bytes of scratch that `sweep` needs: the sheets of one plane and a chunk of X lines.
let scratchBytes (support: Support) : nativeint =
    let grid = support.Grid
    nativeint (support.SheetSlots.Length * grid.Y.Length + Sticks.linesPerChunk grid.X * grid.X.Length)
    * 2n
    * width ()

/// Moves one plane between the sticks and the sheets, transforming along Y.
let private alongY<'T> (support: Support) (toPoints: bool) (level: nativeint) (plane: nativeint) : unit =
    let axis, element = support.Grid.Y, 2n * width ()
    let sticks, places, pitch = support.Sticks, support.StickPlaces, nativeint support.Grid.Z.Length * element
    let sheets, step = support.SheetSlots.Length, Sticks.linesPerChunk axis
    let mutable sheet = 0
    while sheet < sheets do
        let lines = min step (sheets - sheet)
        let start = plane + nativeint (sheet * axis.Length) * element
        if toPoints then
            clear start (nativeint (lines * axis.Length) * element)
            for i in support.SheetStarts[sheet] .. support.SheetStarts[sheet + lines] - 1 do
                move (level + nativeint sticks[i] * pitch) (plane + nativeint places[i] * element)
            Axis.toPoints<'T> axis start lines
        else
            Axis.toFrequencies<'T> axis start lines
            for i in support.SheetStarts[sheet] .. support.SheetStarts[sheet + lines] - 1 do
                move (plane + nativeint places[i] * element) (level + nativeint sticks[i] * pitch)
        sheet <- sheet + lines

/// Copies `lines` X lines between the sheets and a chunk.
let private transpose (support: Support) (toChunk: bool) (row: nativeint) (chunk: nativeint) (lines: int) : unit =
    let element, slots = 2n * width (), support.SheetSlots
    let sheetPitch, linePitch = nativeint support.Grid.Y.Length * element, nativeint support.Grid.X.Length * element
    if toChunk then
        for slot in support.EmptySlots do
            for line in 0 .. lines - 1 do
                let at = chunk + nativeint slot * element + nativeint line * linePitch
                write at Vector<byte>.Zero
                write (at + width ()) Vector<byte>.Zero
    for sheet in 0 .. slots.Length - 1 do
        let mutable inSheet = row + nativeint sheet * sheetPitch
        let mutable inChunk = chunk + nativeint slots[sheet] * element
        for _ in 1..lines do
            if toChunk then move inSheet inChunk else move inChunk inSheet
            inSheet <- inSheet + element
            inChunk <- inChunk + linePitch

/// Visits the grid points of planes `first` to `stop - 1`.
let sweep<'T>
    (support: Support)
    (trip: Trip)
    (visit: Visitor)
    (sticks: nativeint)
    (plane: nativeint)
    (first: int)
    (stop: int)
    : unit =
    let axis, ny, element = support.Grid.X, support.Grid.Y.Length, 2n * width ()
    let chunk, step = plane + nativeint (support.SheetSlots.Length * ny) * element, Sticks.linesPerChunk axis
    for z in first .. stop - 1 do
        let level = sticks + nativeint z * element
        if not trip.IsToFrequencies then
            alongY<'T> support true level plane
        let mutable y = 0
        while y < ny do
            let lines, row = Math.Min(step, ny - y), plane + nativeint y * element
            if trip.IsToFrequencies then
                clear chunk (nativeint (lines * axis.Length) * element)
            else
                transpose support true row chunk lines
                Axis.toPoints<'T> axis chunk lines
            visit.Invoke(chunk, (z * ny + y) * axis.Length, lines * axis.Length)
            if not trip.IsToPoints then
                Axis.toFrequencies<'T> axis chunk lines
                transpose support false row chunk lines
            y <- y + lines
        if not trip.IsToPoints then
            alongY<'T> support false level plane
