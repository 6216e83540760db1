/// Sums of exp(-iG·τ) over many atoms or over many waves, by the nonuniform FFT of Barnett, Magland and af Klinteberg,
/// SIAM J. Sci. Comput. 41, C479. Each atom touches a fixed patch of a grid, so the cost grows as N log N and not as N².
module internal Ks.PlaneWaves.Spreading

open System
open Ks
open Ks.Numerics

/// From this many atoms on it is quicker than the direct sum.
[<Literal>]
let LeastAtoms = 200

/// A patch is twice this many points wide, on a grid 1.5 times as fine as the waves need. The error is then near 1e-11.
[<Literal>]
let private Reach = 8

let private beta: float = 0.97 * Math.PI * (2.0 / 3.0) * 2.0 * float Reach

/// The waves on the finer grid, and for each number the inverse of the patch's Fourier transform.
let private prepare (waves: Waves) : Support * float[] =
    let least = Waves.leastShape waves.Frequencies
    let grid = least |> Array.map (fun n -> Axis.smoothLength 1 (3 * n / 2 + 1)) |> Grid.create
    let points, weights = Lobatto.rule 64 -1.0 1.0
    let profile =
        Array.map2 (fun (t: float) (weight: float) -> float Reach * weight * Interpolant.taper beta t) points weights
    let transforms (n: int) (count: int) =
        Array.init (count / 2 + 1) (fun m ->
            Vectors.inner profile (points |> Array.map (fun t -> Double.CosPi(2.0 * float (m * Reach) * t / float n))))
    let along = Array.map2 transforms grid.Shape least
    Support.create grid true waves.Frequencies,
    Waves.perNumber waves (fun g ->
        let m = waves.Frequencies[g]
        1.0 / (along[0][abs m.H] * along[1][abs m.K] * along[2][abs m.L]))

let inline private overPatch (grid: Grid) (position: Vec3) ([<InlineIfLambda>] action: int -> float -> unit) : unit =
    let along (line: Axis) (stride: int) (reduced: float) =
        let n, place = line.Length, (reduced - floor reduced) * float line.Length
        [|
            for point in int place - Reach + 1 .. int place + Reach ->
                struct (stride * line.PointSlots[(point % n + n) % n],
                        Interpolant.taper beta ((float point - place) / float Reach))
        |]
    let xs, ys = along grid.X 1 position.X, along grid.Y grid.X.Length position.Y
    for struct (c, z) in along grid.Z (grid.X.Length * grid.Y.Length) position.Z do
        for struct (b, y) in ys do
            for struct (a, x) in xs do
                action (a + b + c) (x * y * z)

/// Σ amplitude · exp(-iG·τ) as a field, over atoms at reduced positions.
let structureFactor (engine: Engine) (waves: Waves) (atoms: (Vec3 * float)[]) : float[] =
    let support, factors = prepare waves
    let values = Memory.preferHugePages (Array.zeroCreate<float> support.Grid.Points)
    for position, amplitude in atoms do
        overPatch support.Grid position (fun point weight -> values[point] <- values[point] + amplitude * weight)
    Array.map2
        (fun (c: float) (factor: float) -> float values.Length * factor * c)
        ((Fft.toFrequencies engine support [| values |])[0])
        factors

/// The gradient of a field at reduced positions.
let gradients (engine: Engine) (waves: Waves) (field: float[]) (positions: Vec3[]) : Vec3[] =
    let support, factors = prepare waves
    Vectors.multiplyBy (Span field) (Span factors)
    // The finer grid is the largest array of a run, so the three derivatives take turns on it.
    let values, slope =
        Memory.preferHugePages (Array.zeroCreate<float> support.Grid.Points), Array.zeroCreate<float> field.Length
    let along (axis: int) =
        Array.Clear slope
        Waves.addDerivative waves axis 1.0 factors slope
        SingleField.transform engine support Planes.Trip.ToPoints slope values
        Threads.init engine.Threads positions.Length (fun atom ->
            let sum = [| 0.0 |]
            overPatch support.Grid positions[atom] (fun point weight -> sum[0] <- sum[0] + weight * values[point])
            sum[0])
    Array.map3 Vec3.create (along 0) (along 1) (along 2)
