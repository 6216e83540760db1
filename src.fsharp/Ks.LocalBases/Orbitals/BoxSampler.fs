namespace Ks.LocalBases.Orbitals

#nowarn "9"

open System
open System.Numerics
open System.Runtime.CompilerServices
open System.Runtime.Intrinsics
open System.Runtime.Intrinsics.X86
open Microsoft.FSharp.NativeInterop
open Ks
open Ks.Numerics

/// One number for each point of a box, in SIMD vectors. Further rows follow it in memory.
type internal Row = nativeptr<Vector<float>>

module internal Row =
    /// The points of a box. Whatever the width of a vector, they fill a multiple of three.
    [<Literal>]
    let Points = 48

    let inline vectors () : int = Points / Vector<float>.Count

    /// The row that comes this many later.
    let inline skip (count: int) (row: Row) : Row = NativePtr.add row (count * vectors ())

    let inline numbers (row: Row) : nativeptr<float> = NativePtr.ofNativeInt (NativePtr.toNativeInt row)

    let inline fma (a: Vector<float>) (b: Vector<float>) (c: Vector<float>) : Vector<float> =
        Vector.MultiplyAddEstimate(a, b, c)

    /// Sets each vector of a row from its index.
    let inline fill (row: Row) ([<InlineIfLambda>] value: int -> Vector<float>) : unit =
        for v in 0 .. vectors () - 1 do
            NativePtr.set row v (value v)

    let inline clear (row: Row) : unit = fill row (fun _ -> Vector<float>.Zero)

    /// target ← target + a · b
    let inline addProduct (a: Row) (b: Row) (target: Row) : unit =
        fill target (fun v -> fma (NativePtr.get a v) (NativePtr.get b v) (NativePtr.get target v))

    /// Σ a · b over the points.
    let inline dot (a: Row) (b: Row) : float =
        let mutable sum = Vector<float>.Zero
        for v in 0 .. vectors () - 1 do
            sum <- fma (NativePtr.get a v) (NativePtr.get b v) sum
        Vector.Sum sum

/// A numerical shell in the form that is quickest to evaluate.
[<NoComparison; NoEquality>]
type internal ShellTable =
    {
        /// The place of its first function among the atom's.
        First: int
        Degree: int
        Radius: float
        Step: float
        /// Six coefficients for each step of f/r^l, and then six zeros for all that lies beyond the radius.
        Quintics: float[]
        /// By m: the solid harmonic, and then its derivatives along x, y and z.
        Polynomials: Harmonics.Monomial[][][]
    }

module internal ShellTable =
    let ofShells (shells: Shell[]) : ShellTable[] =
        let create (first: int) (shell: Shell) =
            match shell.Profile with
            | Profile.Gaussians _ -> invalidArg (nameof shells) "Gaussians have no radial table."
            | Profile.Tabulated(table, radius) ->
                {
                    First = first
                    Degree = shell.Degree
                    Radius = radius
                    Step = table.Step
                    Quintics =
                        Array.append
                            (Array.collect (EvenTable.quintic table) [| 0 .. int (round (radius / table.Step)) - 1 |])
                            (Array.zeroCreate 6)
                    Polynomials =
                        [|
                            for m in -shell.Degree .. shell.Degree do
                                let harmonic = Harmonics.solid shell.Degree m
                                Array.append
                                    [| harmonic |]
                                    (Array.init 3 (fun axis -> Harmonics.derivative axis harmonic))
                        |]
                },
                first + shell.Size
        fst (Array.mapFold create 0 shells)

    /// The even and the odd part of two quintics, each as a polynomial in its own t².
    let inline private parts
        (a: nativeptr<float>)
        (b: nativeptr<float>)
        (squares: Vector256<float>)
        : Vector256<float> =
        let inline pairs (i: int) =
            Avx.InsertVector128(
                Vector128.Load(NativePtr.add a i).ToVector256Unsafe(),
                Vector128.Load(NativePtr.add b i),
                1uy
            )
        Vector256.MultiplyAddEstimate(Vector256.MultiplyAddEstimate(pairs 4, squares, pairs 2), squares, pairs 0)

    /// Evaluates a row of quintics, each from its start in a table and at its own t. It needs AVX, and halves the loads.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    let byFours
        (table: nativeptr<float>)
        (starts: nativeptr<int64>)
        (ts: nativeptr<float>)
        (values: nativeptr<float>)
        : unit =
        for four in 0 .. Row.Points / 4 - 1 do
            let own, t = NativePtr.add starts (4 * four), Vector256.Load(NativePtr.add ts (4 * four))
            let inline quintic (i: int) = NativePtr.add table (int (NativePtr.get own i))
            let squares = t * t
            let first = parts (quintic 0) (quintic 2) (Avx.UnpackLow(squares, squares))
            let second = parts (quintic 1) (quintic 3) (Avx.UnpackHigh(squares, squares))
            Vector256.Store(
                Vector256.MultiplyAddEstimate(Avx.UnpackHigh(first, second), t, Avx.UnpackLow(first, second)),
                NativePtr.add values (4 * four)
            )

/// Evaluates shells of degree up to `highest` at the points of a box, one atom at a time. `offsets` are the points from the
/// box's middle.
[<Sealed>]
type internal BoxSampler(workspace: Workspace, offsets: Vec3[], highest: int) =
    let degrees = max 1 highest + 1
    let points: Row =
        NativePtr.ofNativeInt (workspace.Aligned("box sampler", nativeint ((13 + 3 * degrees) * Row.Points * 8)))
    let radii, fractions, steps = Row.skip 3 points, Row.skip 4 points, Row.skip 5 points
    let profile, slope, room = Row.skip 6 points, Row.skip 7 points, Row.skip 8 points

    /// x^n, y^n and z^n as seen from the atom, by n and then by axis.
    let powers = Row.skip 13 points

    do
        for axis in 0..2 do
            Row.fill (Row.skip axis powers) (fun _ -> Vector<float>.One)
            for p in 0 .. Row.Points - 1 do
                NativePtr.set (Row.numbers (Row.skip axis points)) p offsets[p].[axis]

    /// A coordinate of the points, as seen from the atom.
    member _.Coordinate(axis: int) : Row = Row.skip (3 + axis) powers

    /// Looks from an atom at this place relative to the box's middle, and returns the distance of the nearest point.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    member _.LookFrom(atom: Vec3) : float =
        let n, source, target, distances = Row.vectors (), points, Row.skip 3 powers, radii
        let ax, ay, az = Vector.Create atom.X, Vector.Create atom.Y, Vector.Create atom.Z
        let mutable least = Vector.Create Double.MaxValue
        for v in 0 .. n - 1 do
            let x = NativePtr.get source v - ax
            let y = NativePtr.get source (n + v) - ay
            let z = NativePtr.get source (2 * n + v) - az
            NativePtr.set target v x
            NativePtr.set target (n + v) y
            NativePtr.set target (2 * n + v) z
            let r = Vector.SquareRoot(Row.fma x x (Row.fma y y (z * z)))
            NativePtr.set distances v r
            least <- Vector.MinNative(least, r)
        for row in 3 .. 3 * degrees - 4 do
            let lower, coordinate = Row.skip (row - 3) target, Row.skip (row % 3) target
            Row.fill (Row.skip row target) (fun v -> NativePtr.get lower v * NativePtr.get coordinate v)
        NativePtr.write room least
        let mutable nearest = Double.MaxValue
        for lane in 0 .. Vector<float>.Count - 1 do
            nearest <- Double.MinNative(nearest, NativePtr.get (Row.numbers room) lane)
        nearest

    /// Sets the profile f/r^l, and if wanted its derivative over r.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    member private _.Radial(shell: ShellTable, withSlope: bool) : unit =
        // Adding 2⁵² leaves a whole number in the low bits, which is quicker than a conversion.
        let perStep, last = Vector.Create(1.0 / shell.Step), Vector.Create(float (shell.Quintics.Length / 6 - 1))
        let shift, six, distances, parts, wholes =
            Vector.Create 4503599627370496.0, Vector.Create 6.0, radii, fractions, steps
        for v in 0 .. Row.vectors () - 1 do
            let position = Vector.MinNative(NativePtr.get distances v * perStep, last)
            let whole = Vector.Floor position
            NativePtr.set parts v (position - whole)
            NativePtr.set wholes v (Vector.Xor(Row.fma whole six shift, shift))
        use table = fixed shell.Quintics
        let starts: nativeptr<int64> = NativePtr.ofNativeInt (NativePtr.toNativeInt wholes)
        let ts, values, slopes = Row.numbers parts, Row.numbers profile, Row.numbers slope
        let inline horner (t: float) (inner: float) (c: float) = Double.MultiplyAddEstimate(inner, t, c)
        if Avx.IsSupported then
            ShellTable.byFours table starts ts values
        else
            for p in 0 .. Row.Points - 1 do
                let c, t = NativePtr.add table (int (NativePtr.get starts p)), NativePtr.get ts p
                let upper = horner t (horner t (NativePtr.get c 5) (NativePtr.get c 4)) (NativePtr.get c 3)
                NativePtr.set
                    values
                    p
                    (horner t (horner t (horner t upper (NativePtr.get c 2)) (NativePtr.get c 1)) (NativePtr.get c 0))
        if withSlope then
            for p in 0 .. Row.Points - 1 do
                let c, t = NativePtr.add table (int (NativePtr.get starts p)), NativePtr.get ts p
                let upper =
                    horner t (horner t (5.0 * NativePtr.get c 5) (4.0 * NativePtr.get c 4)) (3.0 * NativePtr.get c 3)
                NativePtr.set slopes p (horner t (horner t upper (2.0 * NativePtr.get c 2)) (NativePtr.get c 1))
            let own, tiny = slope, Vector.Create 1e-30
            Row.fill own (fun v -> NativePtr.get own v * perStep / (NativePtr.get distances v + tiny))

    /// Sets the target to a polynomial times a row, or adds that to it.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    member private _.Multiply(polynomial: Harmonics.Monomial[], factor: Row, target: Row, adds: bool) : unit =
        for i in 0 .. polynomial.Length - 1 do
            let term = polynomial[i]
            let x, y, z =
                Row.skip (3 * term.X) powers, Row.skip (3 * term.Y + 1) powers, Row.skip (3 * term.Z + 2) powers
            let c = Vector.Create term.Coefficient
            let inline product (v: int) =
                (c * NativePtr.get x v) * (NativePtr.get y v * NativePtr.get z v) * NativePtr.get factor v
            if adds || i > 0 then
                Row.fill target (fun v -> NativePtr.get target v + product v)
            else
                Row.fill target product

    /// Writes a row for each function of a shell.
    [<MethodImpl(MethodImplOptions.AggressiveOptimization)>]
    member this.Sample(shell: ShellTable, target: Row) : unit =
        this.Radial(shell, false)
        let radial, x, c = profile, this.Coordinate 0, Vector.Create shell.Polynomials[0].[0].[0].Coefficient
        if shell.Degree = 0 then
            Row.fill target (fun v -> c * NativePtr.get radial v)
        elif shell.Degree = 1 then
            // The harmonics are y, z and x.
            for v in 0 .. Row.vectors () - 1 do
                let scaled, from, into = c * NativePtr.get radial v, NativePtr.add x v, NativePtr.add target v
                NativePtr.write into (scaled * NativePtr.read (Row.skip 1 from))
                NativePtr.write (Row.skip 1 into) (scaled * NativePtr.read (Row.skip 2 from))
                NativePtr.write (Row.skip 2 into) (scaled * NativePtr.read from)
        else
            for m in 0 .. 2 * shell.Degree do
                this.Multiply(shell.Polynomials[m].[0], radial, Row.skip m target, false)

    /// Adds Σ_m weights_m ∇φ_m to three rows.
    member this.AddGradient(shell: ShellTable, weights: Row, target: Row) : unit =
        this.Radial(shell, true)
        for kind in 0..3 do
            Row.clear (Row.skip kind room)
            for m in 0 .. 2 * shell.Degree do
                this.Multiply(shell.Polynomials[m].[kind], Row.skip m weights, Row.skip kind room, true)
        let outward = Row.skip 4 room
        Row.fill outward (fun v -> NativePtr.get room v * NativePtr.get slope v)
        for axis in 0..2 do
            Row.addProduct profile (Row.skip (axis + 1) room) (Row.skip axis target)
            Row.addProduct outward (this.Coordinate axis) (Row.skip axis target)
