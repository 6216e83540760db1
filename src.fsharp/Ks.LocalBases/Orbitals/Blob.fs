namespace Ks.LocalBases.Orbitals

open System
open System.Numerics
open System.Runtime.CompilerServices
open Ks

/// Values on a periodic grid, X fastest. Each row is longer by a SIMD vector, so that none has to wrap within one.
/// Coordinates count bohr along the unit vectors of the cell's edges.
[<NoComparison; NoEquality>]
type internal Canvas =
    {
        Shape: int[]
        Steps: Vec3
        /// Of the angles between the edges: yz, xz and xy.
        Cosines: Vec3
        Values: float[]
        /// Where the rows start in a plane, repeated as often as the largest blob needs.
        Rows: int[]
    }

/// exp(-p r²) times a polynomial of some degree, within a radius of a centre. With n = degree + 1, the coefficient of
/// x^i y^j z^k stands at i + n (j + n k).
[<Struct>]
type internal Blob = { Exponent: float; Centre: Vec3; Radius: float; Degree: int }

/// Adds blobs to a grid of any shape, and takes their moments. Along y a Gaussian follows from two products per point.
module internal Blob =
    /// The highest degree: two g functions, a derivative and a coordinate.
    [<Literal>]
    let MostDegree = 10

    /// The powers of y that scratch memory holds for each power of x.
    [<Literal>]
    let Wide = 12

    let canvas (cell: Cell) (shape: int[]) (radius: float) : Canvas =
        let edges, stride = Mat3.rows cell.Lattice, shape[0] + Vector<float>.Count
        let steps = Vec3.init (fun axis -> Vec3.norm edges[axis] / float shape[axis])
        let longest = int ((2.0 * radius + float Vector<float>.Count * steps.X) / steps.Y) + 3
        let cosine (i: int) (j: int) = Vec3.dot edges[i] edges[j] / (Vec3.norm edges[i] * Vec3.norm edges[j])
        {
            Shape = shape
            Steps = steps
            Cosines = Vec3.create (cosine 1 2) (cosine 0 2) (cosine 0 1)
            Values = Array.zeroCreate (stride * shape[1] * shape[2])
            Rows = Array.init (shape[1] + longest) (fun row -> row % shape[1] * stride)
        }

    let inline private whole (x: float) : int = Double.ConvertToIntegerNative<int> x

    /// A whole number modulo a length, without a division or a branch.
    let inline private wrap (index: float) (length: float) (inverse: float) : int =
        whole (index - length * Math.Floor((index + 0.5) * inverse))

    let inline private fma (a: Vector<float>) (b: Vector<float>) (c: Vector<float>) : Vector<float> =
        Vector.MultiplyAddEstimate(a, b, c)

    /// Visits the planes that the sphere cuts, and in each the columns along y that are one vector wide. A column is given
    /// by its x, its first y, its place and length, and the Gaussian there with its ratio to the next point.
    let inline private sweep
        (canvas: Canvas)
        (blob: Blob)
        ([<InlineIfLambda>] enter: float -> unit)
        ([<InlineIfLambda>] column:
            Vector<float> -> float -> int -> int -> int -> Vector<float> -> Vector<float> -> unit)
        ([<InlineIfLambda>] leave: float -> unit)
        : unit =
        let h, g, centre, lanes = canvas.Steps, canvas.Cosines, blob.Centre, Vector<float>.Count
        let nx, ny, nz = canvas.Shape[0], float canvas.Shape[1], float canvas.Shape[2]
        // r² = (y + g.Z x + g.X z)² + a (x + b z)² + c z²
        let a = 1.0 - g.Z * g.Z
        let b = (g.Y - g.Z * g.X) / a
        let c = 1.0 - g.X * g.X - a * b * b
        let height, offsets, span = blob.Radius / sqrt c, Vector<float>.Indices * h.X, float (lanes - 1) * h.X
        let perX, perY, perRows = 1.0 / h.X, 1.0 / h.Y, 1.0 / ny
        for k in whole (Math.Ceiling((centre.Z - height) / h.Z)) .. whole (Math.Floor((centre.Z + height) / h.Z)) do
            let z = float k * h.Z - centre.Z
            let left = Double.MaxNative(0.0, blob.Radius * blob.Radius - c * z * z)
            let width, plane = sqrt (left / a), wrap (float k) nz (1.0 / nz) * canvas.Shape[1] * (nx + lanes)
            let mutable i = Math.Ceiling((centre.X - b * z - width) * perX)
            enter z
            while i * h.X <= centre.X - b * z + width do
                let first = i * h.X - centre.X
                let nearest = Double.MaxNative(0.0, abs (first + 0.5 * span + b * z) - 0.5 * span)
                let middle = centre.Y - g.Z * (first + 0.5 * span) - g.X * z
                let half = sqrt (Double.MaxNative(0.0, left - a * nearest * nearest)) + 0.5 * abs g.Z * span
                let j = Math.Ceiling((middle - half) * perY)
                let x, y = Vector.Create first + offsets, j * h.Y - centre.Y
                let along, across = x * g.Z + Vector.Create(y + g.X * z), x + Vector.Create(b * z)
                let square, rise =
                    fma along along (fma (across * a) across (Vector.Create(c * z * z))),
                    (along * 2.0 + Vector.Create h.Y) * (-blob.Exponent * h.Y)
                column
                    x
                    y
                    (plane + wrap i (float nx) (1.0 / float nx))
                    (wrap j ny perRows)
                    (whole (Math.Floor((middle + half) * perY) - j) + 1)
                    (Vector.Exp(square * -blob.Exponent))
                    // The cap keeps an underflowed value from meeting an infinite ratio.
                    (Vector.Exp(Vector.MinNative(rise, Vector.Create 600.0)))
                i <- i + float lanes
            leave z

    let inline private raised (y: Vector<float>) (fours: int) (factor: Vector<float>) : Vector<float> =
        if fours = 0 then
            factor
        else
            let fourth = y * y * y * y
            if fours = 1 then factor * fourth else factor * fourth * fourth

    /// grid ← grid + blob. Four powers of y at a time stay in registers.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    let add (canvas: Canvas) (blob: Blob) (coefficients: float[]) (room: Vector<float>[]) : unit =
        let n, values, rows = blob.Degree + 1, canvas.Values, canvas.Rows
        let step, bend =
            Vector.Create canvas.Steps.Y, Vector.Create(exp (-2.0 * blob.Exponent * canvas.Steps.Y * canvas.Steps.Y))
        Array.Clear(room, 0, Wide * n)
        sweep
            canvas
            blob
            (fun z ->
                for j in 0 .. n - 1 do
                    for i in 0 .. n - 1 - j do
                        let mutable sum = 0.0
                        for k in n - 1 - i - j .. -1 .. 0 do
                            sum <- sum * z + coefficients[i + n * (j + n * k)]
                        room[j + Wide * i] <- Vector.Create sum)
            (fun x firstY start firstRow count firstValue firstRatio ->
                for fours in 0 .. blob.Degree >>> 2 do
                    let mutable c0 = Vector<float>.Zero
                    let mutable c1 = Vector<float>.Zero
                    let mutable c2 = Vector<float>.Zero
                    let mutable c3 = Vector<float>.Zero
                    let mutable at = 4 * fours + Wide * (n - 1 - 4 * fours)
                    while at >= 0 do
                        c0 <- fma c0 x room[at]
                        c1 <- fma c1 x room[at + 1]
                        c2 <- fma c2 x room[at + 2]
                        c3 <- fma c3 x room[at + 3]
                        at <- at - Wide
                    let mutable y = Vector.Create firstY
                    let mutable value = firstValue
                    let mutable ratio = firstRatio
                    for row in firstRow .. firstRow + count - 1 do
                        let target = &values[start + rows[row]]
                        let polynomial = fma (fma (fma c3 y c2) y c1) y c0
                        Vector.StoreUnsafe(fma polynomial (raised y fours value) (Vector.LoadUnsafe &target), &target)
                        y <- y + step
                        value <- value * ratio
                        ratio <- ratio * bend)
            ignore

    /// Writes the sums over the grid of its values times the Gaussian times each monomial.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    let moments (canvas: Canvas) (blob: Blob) (result: float[]) (room: Vector<float>[]) : unit =
        let n, values, rows = blob.Degree + 1, canvas.Values, canvas.Rows
        let step, bend =
            Vector.Create canvas.Steps.Y, Vector.Create(exp (-2.0 * blob.Exponent * canvas.Steps.Y * canvas.Steps.Y))
        Array.Clear(room, 0, Wide * n)
        Array.Clear(result, 0, n * n * n)
        sweep
            canvas
            blob
            ignore
            (fun x firstY start firstRow count firstValue firstRatio ->
                for fours in 0 .. blob.Degree >>> 2 do
                    let mutable m0 = Vector<float>.Zero
                    let mutable m1 = Vector<float>.Zero
                    let mutable m2 = Vector<float>.Zero
                    let mutable m3 = Vector<float>.Zero
                    let mutable y = Vector.Create firstY
                    let mutable value = firstValue
                    let mutable ratio = firstRatio
                    for row in firstRow .. firstRow + count - 1 do
                        let plain = raised y fours value * Vector.LoadUnsafe &values[start + rows[row]]
                        let squared = plain * y * y
                        m0 <- m0 + plain
                        m1 <- fma plain y m1
                        m2 <- m2 + squared
                        m3 <- fma squared y m3
                        y <- y + step
                        value <- value * ratio
                        ratio <- ratio * bend
                    let mutable power = Vector<float>.One
                    for i in 0 .. n - 1 - 4 * fours do
                        let at = 4 * fours + Wide * i
                        room[at] <- fma m0 power room[at]
                        room[at + 1] <- fma m1 power room[at + 1]
                        room[at + 2] <- fma m2 power room[at + 2]
                        room[at + 3] <- fma m3 power room[at + 3]
                        power <- power * x)
            (fun z ->
                for j in 0 .. n - 1 do
                    for i in 0 .. n - 1 - j do
                        let mutable term = Vector.Sum room[j + Wide * i]
                        room[j + Wide * i] <- Vector<float>.Zero
                        for k in 0 .. n - 1 - i - j do
                            result[i + n * (j + n * k)] <- result[i + n * (j + n * k)] + term
                            term <- term * z)
