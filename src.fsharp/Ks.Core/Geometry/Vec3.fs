namespace Ks

open System.ComponentModel
open System.Runtime.CompilerServices

/// A vector in three dimensions. Not part of the API: F# resolves operators only on visible types.
[<Struct; EditorBrowsable(EditorBrowsableState.Never)>]
type Vec3 =
    internal
        {
            X: float
            Y: float
            Z: float
        }

    static member Zero: Vec3 = { X = 0.0; Y = 0.0; Z = 0.0 }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (+)(a: Vec3, b: Vec3) : Vec3 = { X = a.X + b.X; Y = a.Y + b.Y; Z = a.Z + b.Z }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (-)(a: Vec3, b: Vec3) : Vec3 = { X = a.X - b.X; Y = a.Y - b.Y; Z = a.Z - b.Z }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (*)(s: float, a: Vec3) : Vec3 = { X = s * a.X; Y = s * a.Y; Z = s * a.Z }

    member internal this.Item
        with get (axis: int): float =
            match axis with
            | 0 -> this.X
            | 1 -> this.Y
            | _ -> this.Z

module internal Vec3 =

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let create (x: float) (y: float) (z: float) : Vec3 = { X = x; Y = y; Z = z }
    let init (entry: int -> float) : Vec3 = create (entry 0) (entry 1) (entry 2)
    let ofTuple (x: float<'Unit>, y: float<'Unit>, z: float<'Unit>) : Vec3 = create (float x) (float y) (float z)
    let decode (entry: Entry) : Vec3 =
        let parts = Decode.tuple 3 "three numbers, as in [0, 0.5, 0.5]" entry
        init (fun axis -> Decode.number parts[axis])

    let toArray (a: Vec3) : float[] = [| a.X; a.Y; a.Z |]

    let internal flatten (vectors: Vec3[]) : float[] = Array.collect toArray vectors

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let dot (a: Vec3) (b: Vec3) : float = a.X * b.X + a.Y * b.Y + a.Z * b.Z

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let norm (a: Vec3) : float = sqrt (dot a a)
    let cross (a: Vec3) (b: Vec3) : Vec3 =
        create (a.Y * b.Z - a.Z * b.Y) (a.Z * b.X - a.X * b.Z) (a.X * b.Y - a.Y * b.X)

    /// Reduced coordinates moved to within half a cell of the origin.
    let wrap (a: Vec3) : Vec3 = create (a.X - round a.X) (a.Y - round a.Y) (a.Z - round a.Z)

/// A 3×3 matrix, by rows. Not part of the API: F# resolves operators only on visible types.
[<Struct; EditorBrowsable(EditorBrowsableState.Never)>]
type Mat3 =
    internal
        {
            A: Vec3
            B: Vec3
            C: Vec3
        }

    static member Zero: Mat3 = { A = Vec3.Zero; B = Vec3.Zero; C = Vec3.Zero }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (+)(m: Mat3, n: Mat3) : Mat3 = { A = m.A + n.A; B = m.B + n.B; C = m.C + n.C }

    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    static member (*)(s: float, m: Mat3) : Mat3 = { A = s * m.A; B = s * m.B; C = s * m.C }

    member internal this.Item
        with get (row: int): Vec3 =
            match row with
            | 0 -> this.A
            | 1 -> this.B
            | _ -> this.C

module internal Mat3 =
    let ofRows (row: int -> Vec3) : Mat3 = { A = row 0; B = row 1; C = row 2 }
    let init (entry: int -> int -> float) : Mat3 = ofRows (fun i -> Vec3.init (entry i))
    let rows (m: Mat3) : Vec3[] = [| m.A; m.B; m.C |]
    let diagonal (value: float) : Mat3 = init (fun i j -> if i = j then value else 0.0)
    let transpose (m: Mat3) : Mat3 = init (fun i j -> m[j][i])

    /// M v
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let apply (m: Mat3) (v: Vec3) : Vec3 = Vec3.create (Vec3.dot m.A v) (Vec3.dot m.B v) (Vec3.dot m.C v)

    /// vᵀ M: the rows, weighted by v.
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let combine (v: Vec3) (m: Mat3) : Vec3 = v.X * m.A + v.Y * m.B + v.Z * m.C

    let multiply (m: Mat3) (n: Mat3) : Mat3 = ofRows (fun i -> combine m[i] n)

    /// a bᵀ
    [<MethodImpl(MethodImplOptions.AggressiveInlining)>]
    let outer (a: Vec3) (b: Vec3) : Mat3 = { A = a.X * b; B = a.Y * b; C = a.Z * b }

    let determinant (m: Mat3) : float = Vec3.dot m.A (Vec3.cross m.B m.C)

    /// The transposed inverse: its rows are dual to those of M.
    let dual (m: Mat3) : Mat3 =
        (1.0 / determinant m) * { A = Vec3.cross m.B m.C; B = Vec3.cross m.C m.A; C = Vec3.cross m.A m.B }
