namespace Ks.Numerics

open System.Collections.Generic

/// A periodic grid. Values on it are stored in slot order, X fastest; `Grid.naturalOrder` undoes that.
[<NoComparison; NoEquality>]
type internal Grid =
    {
        X: Axis
        Y: Axis
        Z: Axis
    }

    member this.Points: int = this.X.Length * this.Y.Length * this.Z.Length
    member this.Shape: int[] = [| this.X.Length; this.Y.Length; this.Z.Length |]

module internal Grid =
    let create (shape: int[]) : Grid =
        { X = Axis.create shape[0]; Y = Axis.create shape[1]; Z = Axis.create shape[2] }

    /// Values with point (x, y, z) at index x + nx (y + ny z).
    let naturalOrder (grid: Grid) (values: 'T[]) : 'T[] =
        let nx, ny = grid.X.Length, grid.Y.Length
        Array.init grid.Points (fun i ->
            values[grid.X.PointSlots[i % nx]
                   + nx * (grid.Y.PointSlots[i / nx % ny] + ny * grid.Z.PointSlots[i / (nx * ny)])])

    /// The slot of each point, in that order.
    let slots (grid: Grid) : int[] = naturalOrder grid (Array.init grid.Points id)

/// An integer frequency.
[<Struct>]
type internal Miller =
    {
        H: int
        K: int
        L: int
    }

    /// Orders frequencies by H, then K, then L. It is linear in them.
    member this.Key: int64 = (int64 this.H * 100000L + int64 this.K) * 100000L + int64 this.L

/// Where a list of frequencies lies in a grid, so that a transform can skip the empty lines.
///
/// A complex function has one coefficient per frequency. A real function lists 0 first and then one of each pair
/// ±m, and stores √2 c(m), so that the plain dot product of two such vectors is Σ conj(a) b over all frequencies.
[<NoComparison; NoEquality>]
type internal Support =
    {
        Grid: Grid
        IsReal: bool
        Count: int
        /// Coefficients with the same (H, K) form a run; run i is RunStarts[i] .. RunStarts[i + 1] - 1.
        RunStarts: int[]
        /// A stick is a line along Z. A run fills one; a run of a real function fills its mirror image too.
        SticksPerRun: int
        /// Position of each coefficient, as stick · nz + slot.
        Direct: int[]
        /// Position of its mirror image, for real functions.
        Mirror: int[]
        /// The X slots that hold any stick: the sheets.
        SheetSlots: int[]
        /// The other X slots.
        EmptySlots: int[]
        /// The sticks of sheet i are entries SheetStarts[i] .. SheetStarts[i + 1] - 1 of the next two arrays.
        SheetStarts: int[]
        Sticks: int[]
        /// Position of that stick in a plane, as sheet · ny + slot.
        StickPlaces: int[]
    }

    member this.Runs: int = this.RunStarts.Length - 1

module internal Support =
    /// The frequencies must be distinct on the grid and grouped by (H, K).
    let create (grid: Grid) (isReal: bool) (frequencies: Miller[]) : Support =
        let perRun, nz = (if isReal then 2 else 1), grid.Z.Length
        let starts, sticks = List<int>(), List<struct (int * int * int)>()
        let direct = Array.zeroCreate frequencies.Length
        let mirror = Array.zeroCreate (if isReal then frequencies.Length else 0)
        for i in 0 .. frequencies.Length - 1 do
            let m = frequencies[i]
            let isOwnMirror = m.H = 0 && m.K = 0
            if i = 0 || m.H <> frequencies[i - 1].H || m.K <> frequencies[i - 1].K then
                sticks.Add(struct (Axis.slotOf grid.X m.H, Axis.slotOf grid.Y m.K, perRun * starts.Count))
                if isReal && not isOwnMirror then
                    sticks.Add(struct (Axis.slotOf grid.X -m.H, Axis.slotOf grid.Y -m.K, perRun * starts.Count + 1))
                starts.Add i
            let stick = perRun * (starts.Count - 1)
            direct[i] <- stick * nz + Axis.slotOf grid.Z m.L
            if isReal then
                mirror[i] <- (if isOwnMirror then stick else stick + 1) * nz + Axis.slotOf grid.Z -m.L
        starts.Add frequencies.Length
        let sheets = sticks.ToArray() |> Array.groupBy (fun (struct (x, _, _)) -> x)
        {
            Grid = grid
            IsReal = isReal
            Count = frequencies.Length
            RunStarts = starts.ToArray()
            SticksPerRun = perRun
            Direct = direct
            Mirror = mirror
            SheetSlots = Array.map fst sheets
            EmptySlots = Array.except (Array.map fst sheets) [| 0 .. grid.X.Length - 1 |]
            SheetStarts = sheets |> Array.scan (fun total (_, members) -> total + members.Length) 0
            Sticks = sheets |> Array.collect (snd >> Array.map (fun (struct (_, _, stick)) -> stick))
            StickPlaces =
                sheets
                |> Array.mapi (fun sheet (_, members) ->
                    members |> Array.map (fun (struct (_, y, _)) -> sheet * grid.Y.Length + y))
                |> Array.concat
        }

    /// Vectors on this support as a view of `data`: complex, or real with (re, im) as two rows.
    let vectors (support: Support) (columns: int) (data: 'T[]) : Block<'T> =
        Block.over (not support.IsReal) (support.SticksPerRun * support.Count) columns data
