namespace Ks.Generator

open System

/// The radii r_i = r_0 exp(i · Step) on which an all-electron atom is solved.
[<NoComparison; NoEquality>]
type internal LogMesh = { Radii: float[]; Step: float }

/// Calculus on a logarithmic mesh, to sixth order in its step or better.
module internal LogMesh =
    /// From well inside the 1s shell of a nucleus of this charge to 60 bohr.
    let create (charge: float) : LogMesh =
        let first, step = 1e-4 / charge, 0.012
        {
            Radii = Array.init (int (log (60.0 / first) / step)) (fun i -> first * exp (step * float i))
            Step = step
        }

    /// The last point that is not beyond a radius.
    let indexOf (mesh: LogMesh) (radius: float) : int =
        Math.Clamp(int (floor (log (max radius mesh.Radii[0] / mesh.Radii[0]) / mesh.Step)), 0, mesh.Radii.Length - 1)

    /// ∫ f g dr, for a product that vanishes at both ends.
    let inner (mesh: LogMesh) (f: float[]) (g: float[]) : float =
        let mutable sum = 0.0
        for i in 0 .. f.Length - 1 do
            sum <- sum + f[i] * g[i] * mesh.Radii[i]
        sum * mesh.Step

    /// ∫ f dr from the origin to each point, for an f that vanishes at both ends.
    let cumulative (mesh: LogMesh) (f: float[]) : float[] =
        let inline at (i: int) = if i < 0 || i >= f.Length then 0.0 else f[i] * mesh.Radii[i]
        let sums = Array.zeroCreate<float> f.Length
        for i in 1 .. f.Length - 1 do
            let panel =
                802.0 * (at (i - 1) + at i) - 93.0 * (at (i - 2) + at (i + 1)) + 11.0 * (at (i - 3) + at (i + 2))
            sums[i] <- sums[i - 1] + mesh.Step * panel / 1440.0
        sums

    /// df/dr. The three points at each end take the slope of the fourth.
    let derivative (mesh: LogMesh) (f: float[]) : float[] =
        Array.init f.Length (fun point ->
            let i = Math.Clamp(point, 3, f.Length - 4)
            (45.0 * (f[i + 1] - f[i - 1]) - 9.0 * (f[i + 2] - f[i - 2]) + (f[i + 3] - f[i - 3]))
            / (60.0 * mesh.Step * mesh.Radii[i]))

    [<Literal>]
    let private Stencil = 8

    /// The value and the first `count - 1` derivatives at a radius, from the polynomial through the nearest points.
    let derivatives (mesh: LogMesh) (f: float[]) (count: int) (radius: float) : float[] =
        let first = Math.Clamp(indexOf mesh radius - Stencil / 2 + 1, 0, f.Length - Stencil)
        let c = Array.sub f first Stencil
        // Newton's divided differences, and then Horner's rule to centre his form on the radius.
        for order in 1 .. Stencil - 1 do
            for j in Stencil - 1 .. -1 .. order do
                c[j] <- (c[j] - c[j - 1]) / (mesh.Radii[first + j] - mesh.Radii[first + j - order])
        let result = Array.zeroCreate<float> count
        let mutable factorial = 1.0
        for order in 0 .. count - 1 do
            for j in Stencil - 2 .. -1 .. order do
                c[j] <- c[j] + (radius - mesh.Radii[first + j - order]) * c[j + 1]
            result[order] <- factorial * c[order]
            factorial <- factorial * float (order + 1)
        result

    let valueAt (mesh: LogMesh) (f: float[]) (radius: float) : float = (derivatives mesh f 1 radius)[0]
