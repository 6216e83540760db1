namespace Ks.LocalBases.Orbitals

#nowarn "9"

open System
open Microsoft.FSharp.NativeInterop
open Ks
open Ks.Numerics

/// How a grid is cut into boxes, and the orbitals that are evaluated there.
[<NoComparison; NoEquality>]
type internal BoxLayout =
    {
        Grid: Grid
        /// The rows lead from a point to its neighbours.
        Steps: Mat3
        /// The points of a box from its middle, X fastest.
        Offsets: Vec3[]
        Kinds: int[]
        /// By species.
        Tables: ShellTable[][]
    }

/// A cube of boxes: its first point, and the images whose orbitals reach it, as seen from there.
[<NoComparison; NoEquality>]
type internal Region = { Corner: int[]; Images: Image[] }

/// A region in one thread's scratch memory: a dense matrix between its functions, and their values on one box at a time.
[<Sealed>]
type internal RegionWork(workspace: Workspace, layout: BoxLayout, region: Region) =
    let tables = region.Images |> Array.map (fun image -> layout.Tables[layout.Kinds[image.Of]])
    let reaches = tables |> Array.map (Array.fold (fun most shell -> max most shell.Radius) 0.0)
    let starts = tables |> Array.scan (fun at shells -> at + (shells |> Array.sumBy (fun s -> 2 * s.Degree + 1))) 0

    /// One more than the functions. The last row and column take the padding of the products.
    let order = Array.last starts + 1

    let sampler = BoxSampler(workspace, layout.Offsets, Array.concat layout.Tables |> Array.map _.Degree |> Array.max)
    let size = layout.Offsets |> Array.map Vec3.norm |> Array.max
    let matrix: nativeptr<float> =
        NativePtr.ofNativeInt (workspace.Aligned("box matrix", 8n * nativeint (order * order)))
    let places: nativeptr<int> = NativePtr.ofNativeInt (workspace.Aligned("box places", 4n * nativeint (order + 3)))
    let values: Row =
        NativePtr.ofNativeInt (workspace.Aligned("box values", nativeint (8 * Row.Points * (2 * order + 14))))
    let slots, present = Array.zeroCreate<int> Row.Points, ResizeArray<struct (int * int)>()
    let mutable count = 0
    let mutable middle = Vec3.Zero

    do Span<float>(NativePtr.toVoidPtr matrix, order * order).Clear()

    /// The edges of a box, and of a region.
    static member val BoxShape: int[] = [| 4; 4; 3 |]
    static member Side: int = 12

    /// The first function of each image, and then their number.
    member _.Starts: int[] = starts

    member _.Matrix: nativeptr<float> = matrix
    member _.Order: int = order
    member _.Sampler: BoxSampler = sampler

    /// The functions that reach the current box: their number, their values, and their places in the matrix.
    member _.Count: int = count
    member _.Values: Row = values
    member _.Places: nativeptr<int> = places

    /// Spare rows, eight more than the padded functions.
    member _.Room: Row = Row.skip (order + 3) values

    /// The slot of each point of the box on the grid, or -1 beyond its edge.
    member _.Slots: int[] = slots

    /// Evaluates the shells that reach the box with this first point.
    member private _.Sample(x: int, y: int, z: int) : unit =
        middle <- Mat3.combine (Vec3.create (float x) (float y) (float z)) layout.Steps - layout.Offsets[0]
        count <- 0
        present.Clear()
        for i in 0 .. tables.Length - 1 do
            let atom = region.Images[i].Apart - middle
            if Vec3.dot atom atom < (reaches[i] + size) * (reaches[i] + size) then
                let nearest = sampler.LookFrom atom
                if nearest < reaches[i] then
                    present.Add(struct (i, count))
                    for shell in tables[i] do
                        if nearest < shell.Radius then
                            sampler.Sample(shell, Row.skip count values)
                            for m in 0 .. 2 * shell.Degree do
                                NativePtr.set places (count + m) (starts[i] + shell.First + m)
                            count <- count + 2 * shell.Degree + 1
        for a in count .. count + 2 do
            NativePtr.set places a (order - 1)
            Row.clear (Row.skip a values)

    member private _.Locate(x: int, y: int, z: int) : unit =
        let xs, ys, zs = layout.Grid.X.PointSlots, layout.Grid.Y.PointSlots, layout.Grid.Z.PointSlots
        let shape = RegionWork.BoxShape
        let mutable p = 0
        for k in z .. z + shape[2] - 1 do
            for j in y .. y + shape[1] - 1 do
                let line = if k < zs.Length && j < ys.Length then xs.Length * (ys[j] + ys.Length * zs[k]) else -1
                for i in x .. x + shape[0] - 1 do
                    slots[p] <- if line >= 0 && i < xs.Length then line + xs[i] else -1
                    p <- p + 1

    /// Calls `action` on each box that any orbital reaches.
    member this.EachBox(action: unit -> unit) : unit =
        let corner, shape = region.Corner, RegionWork.BoxShape
        let last = Array.map2 (fun first length -> min RegionWork.Side (length - first) - 1) corner layout.Grid.Shape
        for z in 0 .. shape[2] .. last[2] do
            for y in 0 .. shape[1] .. last[1] do
                for x in 0 .. shape[0] .. last[0] do
                    this.Sample(x, y, z)
                    if count > 0 then
                        this.Locate(corner[0] + x, corner[1] + y, corner[2] + z)
                        action ()

    /// Reads the box's values of a field into a row.
    member _.Read(field: float[], target: Row) : unit =
        for p in 0 .. Row.Points - 1 do
            NativePtr.set (Row.numbers target) p (if slots[p] >= 0 then field[slots[p]] else 0.0)

    /// For each atom that reaches the box, writes Σ_a weights_a ∇φ_a over its functions to three rows, and calls `action` with it
    /// while the sampler looks from there.
    member _.EachGradient(weights: Row, target: Row, action: int -> unit) : unit =
        for struct (i, first) in present do
            let nearest = sampler.LookFrom(region.Images[i].Apart - middle)
            let mutable a = first
            for axis in 0..2 do
                Row.clear (Row.skip axis target)
            for shell in tables[i] do
                if nearest < shell.Radius then
                    sampler.AddGradient(shell, Row.skip a weights, target)
                    a <- a + 2 * shell.Degree + 1
            action region.Images[i].Of
