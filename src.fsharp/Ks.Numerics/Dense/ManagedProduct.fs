/// A cache-blocked SIMD matrix product (Goto and van de Geijn, ACM TOMS 34, 12). A complex product runs on
/// the real kernel by packing each entry of A as a real 2×2 block (Van Zee, SIAM J. Sci. Comput. 42, C221).
module internal Ks.Numerics.ManagedProduct

#nowarn "9"

open System.Buffers
open System.Numerics
open Microsoft.FSharp.NativeInterop
open Ks.Numerics.Simd

/// The kernel holds two vectors by six columns of C in twelve registers.
[<Literal>]
let private TileColumns = 6

/// Block sizes in numbers: a panel of A stays in the L2 cache and a sliver of B in L1.
[<Literal>]
let private PanelRows = 96

[<Literal>]
let private PanelDepth = 256

[<Literal>]
let private PanelColumns = 1020

/// tile ← (packed A sliver)·(packed B sliver)
let private multiplyTile<'T> (depth: int) (packedA: nativeint) (packedB: nativeint) (tile: nativeint) : unit =
    let v, size = width (), nativeint sizeof<'T>
    let zero = Vector<'T>.Zero
    let mutable u0, u1, u2, u3, u4, u5 = zero, zero, zero, zero, zero, zero
    let mutable l0, l1, l2, l3, l4, l5 = zero, zero, zero, zero, zero, zero
    let mutable a, b = packedA, packedB
    for _ in 1..depth do
        let upper, lower = load<'T> a, load<'T>(a + v)
        let b0 = Vector.Create<'T>(read<'T> b)
        u0 <- fma upper b0 u0
        l0 <- fma lower b0 l0
        let b1 = Vector.Create<'T>(read<'T>(b + 1n * size))
        u1 <- fma upper b1 u1
        l1 <- fma lower b1 l1
        let b2 = Vector.Create<'T>(read<'T>(b + 2n * size))
        u2 <- fma upper b2 u2
        l2 <- fma lower b2 l2
        let b3 = Vector.Create<'T>(read<'T>(b + 3n * size))
        u3 <- fma upper b3 u3
        l3 <- fma lower b3 l3
        let b4 = Vector.Create<'T>(read<'T>(b + 4n * size))
        u4 <- fma upper b4 u4
        l4 <- fma lower b4 l4
        let b5 = Vector.Create<'T>(read<'T>(b + 5n * size))
        u5 <- fma upper b5 u5
        l5 <- fma lower b5 l5
        a <- a + 2n * v
        b <- b + 6n * size
    let inline put (column: nativeint) (upper: Vector<'T>) (lower: Vector<'T>) =
        write (tile + 2n * column * v) upper
        write (tile + (2n * column + 1n) * v) lower
    put 0n u0 l0
    put 1n u1 l1
    put 2n u2 l2
    put 3n u3 l3
    put 4n u4 l4
    put 5n u5 l5

/// Packs rows `row` onward and columns `inner` onward of the real form of op(A), in slivers of one tile's height.
let private packLeft<'T>
    (form: Form)
    (a: Block<'T>)
    (row: int, rows: int)
    (inner: int, depth: int)
    (packed: 'T[])
    : unit =
    let height, w, data = 2 * Vector<'T>.Count, a.Width, a.Data
    let rowStep, innerStep = if form.IsPlain then w, a.Stride else a.Stride, w
    let sign = if form.IsAdjoint then -1.0 else 1.0
    for top in 0..height .. rows - 1 do
        let count = min height (rows - top)
        if count < height then
            System.Array.Clear(packed, top * depth, height * depth)
        let origin = a.Offset + (row + top) / w * rowStep + inner / w * innerStep
        for p in 0 .. depth / w - 1 do
            let source, target = origin + p * innerStep, top * depth + p * w * height
            if w = 2 then
                for i in 0 .. count / 2 - 1 do
                    let re, im = data[source + i * rowStep], sign * toFloat data[source + i * rowStep + 1]
                    packed[target + 2 * i] <- re
                    packed[target + 2 * i + 1] <- ofFloat im
                    packed[target + height + 2 * i] <- ofFloat -im
                    packed[target + height + 2 * i + 1] <- re
            elif rowStep = 1 && count = height then
                Vector.StoreUnsafe(Vector.LoadUnsafe &data[source], &packed[target])
                Vector.StoreUnsafe(Vector.LoadUnsafe &data[source + height / 2], &packed[target + height / 2])
            else
                for i in 0 .. count - 1 do
                    packed[target + i] <- data[source + i * rowStep]

/// Packs op(B) in slivers of one tile's width.
let private packRight<'T>
    (form: Form)
    (b: Block<'T>)
    (inner: int, depth: int)
    (column: int, columns: int)
    (packed: 'T[])
    : unit =
    let w, data = b.Width, b.Data
    let innerStep, columnStep = if form.IsPlain then w, b.Stride else b.Stride, w
    let sign = if form.IsAdjoint then -1.0 else 1.0
    for left in 0..TileColumns .. columns - 1 do
        let count = min TileColumns (columns - left)
        if count < TileColumns then
            System.Array.Clear(packed, left * depth, TileColumns * depth)
        for j in 0 .. count - 1 do
            let source, target = b.Offset + (column + left + j) * columnStep + inner / w * innerStep, left * depth + j
            for p in 0 .. depth / w - 1 do
                packed[target + p * w * TileColumns] <- data[source + p * innerStep]
                if w = 2 then
                    packed[target + (2 * p + 1) * TileColumns] <-
                        ofFloat (sign * toFloat data[source + p * innerStep + 1])

/// Adds α times the product of two packed panels to the part of C that starts at number `origin`.
let private multiplyPanels<'T when 'T: unmanaged>
    (alpha: float)
    (left: 'T[], right: 'T[])
    (rows: int, columns: int, depth: int)
    (c: Block<'T>)
    (origin: int)
    : unit =
    let lanes, scale, data = Vector<'T>.Count, splat<'T> alpha, c.Data
    let tile = NativePtr.stackalloc<'T>(2 * lanes * TileColumns)
    use a = fixed left
    use b = fixed right
    for column in 0..TileColumns .. columns - 1 do
        for row in 0 .. 2 * lanes .. rows - 1 do
            let sliverA, sliverB = NativePtr.add a (row * depth), NativePtr.add b (column * depth)
            multiplyTile<'T>
                depth
                (NativePtr.toNativeInt sliverA)
                (NativePtr.toNativeInt sliverB)
                (NativePtr.toNativeInt tile)
            for j in 0 .. min TileColumns (columns - column) - 1 do
                let target, source = origin + (column + j) * c.Stride + row, NativePtr.add tile (2 * j * lanes)
                if row + 2 * lanes <= rows then
                    for half in 0..1 do
                        let product = load<'T>(NativePtr.toNativeInt (NativePtr.add source (half * lanes)))
                        let at = target + half * lanes
                        Vector.StoreUnsafe(fma scale product (Vector.LoadUnsafe &data[at]), &data[at])
                else
                    for i in 0 .. rows - row - 1 do
                        data[target + i] <-
                            ofFloat (toFloat data[target + i] + alpha * toFloat (NativePtr.get source i))

/// C ← α op(A) op(B) + β C
let multiply<'T when 'T: unmanaged>
    (alpha: float)
    (formA: Form, a: Block<'T>)
    (formB: Form, b: Block<'T>)
    (beta: float)
    (c: Block<'T>)
    : unit =
    for j in 0 .. c.Columns - 1 do
        if beta = 0.0 then
            c.Column(j).Clear()
        elif beta <> 1.0 then
            Vectors.scale beta (c.Column j)
    let innerLength = (if formA.IsPlain then a.Columns else a.Rows) * a.Width
    let left = ArrayPool<'T>.Shared.Rent(PanelRows * PanelDepth)
    let right = ArrayPool<'T>.Shared.Rent(PanelDepth * (min PanelColumns c.Columns + TileColumns))
    for column in 0..PanelColumns .. c.Columns - 1 do
        let columns = min PanelColumns (c.Columns - column)
        for inner in 0..PanelDepth .. innerLength - 1 do
            let depth = min PanelDepth (innerLength - inner)
            packRight formB b (inner, depth) (column, columns) right
            for row in 0..PanelRows .. c.Height - 1 do
                let rows = min PanelRows (c.Height - row)
                packLeft formA a (row, rows) (inner, depth) left
                multiplyPanels alpha (left, right) (rows, columns, depth) c (c.Offset + column * c.Stride + row)
    ArrayPool<'T>.Shared.Return left
    ArrayPool<'T>.Shared.Return right
