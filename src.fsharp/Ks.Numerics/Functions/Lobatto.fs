/// Legendre-Gauss-Lobatto quadrature: n points, both ends among them, integrate degree 2n - 3 exactly.
module internal Ks.Numerics.Lobatto

open System

/// P_n(x) and P_(n-1)(x).
let private legendre (n: int) (x: float) : struct (float * float) =
    let mutable lower, current = 1.0, x
    for k in 2..n do
        let next = (float (2 * k - 1) * x * current - float (k - 1) * lower) / float k
        lower <- current
        current <- next
    struct (current, lower)

/// The points, ascending, and the weights on [low, high].
let rule (count: int) (low: float) (high: float) : float[] * float[] =
    let degree, half = count - 1, 0.5 * (high - low)
    // The points are the zeros of x P_n - P_(n-1), whose slope is (n + 1) P_n. Newton starts at Chebyshev's extrema.
    let improve (x: float) (_: int) =
        let struct (current, lower) = legendre degree x
        x - (x * current - lower) / (float count * current)
    let points = Array.init count (fun i -> List.fold improve -(Double.CosPi(float i / float degree)) [ 1..7 ])
    let weight (x: float) =
        let struct (current, _) = legendre degree x
        2.0 * half / (float (degree * count) * current * current)
    points |> Array.map (fun x -> low + half * (x + 1.0)), Array.map weight points
