namespace Ks.LocalBases.Molecule

open System
open Ks
open Ks.Numerics

/// Σ_h Coefficients[h · count + f] Λ_h, for each function f, where Λ_h are the derivatives of exp(-p |r - P|²) by P.
[<NoComparison; NoEquality>]
type internal Cloud = { Exponent: float; Middle: Vec3; Coefficients: float[]; Bound: float }

/// Some charge distributions, such as the products of two shells, as sums of clouds with derivatives up to an order.
[<NoComparison; NoEquality>]
type internal Charges = { Order: int; Count: int; Clouds: Cloud[] }

/// Products of Gaussians in Hermite Gaussians (McMurchie and Davidson, J. Comput. Phys. 26, 218).
module internal Hermite =
    /// The derivative (t, u, v) has the key t + Side·u + Side²·v, so that keys add as derivatives do.
    [<Literal>]
    let Side = 20

    /// The keys by rising order.
    let keys: int[] =
        [|
            for order in 0 .. Side - 1 do
                for t in order .. -1 .. 0 do
                    for u in order - t .. -1 .. 0 -> t + Side * (u + Side * (order - t - u))
        |]

    let private places: int[] =
        let result = Array.zeroCreate (Side * Side * Side)
        keys |> Array.iteri (fun index key -> result[key] <- index)
        result

    let countUpTo (order: int) : int = (order + 1) * (order + 2) * (order + 3) / 6

    /// The polynomials in front of a shell's primitive with some exponent.
    type Fronts = float -> Harmonics.Monomial[][]

    let plain (shell: Shell) : Fronts =
        let harmonics = [| for m in -shell.Degree .. shell.Degree -> Harmonics.solid shell.Degree m |]
        fun _ -> harmonics

    let private slope (alpha: float) (axis: int) (front: Harmonics.Monomial[]) : Harmonics.Monomial[] =
        Array.append (Harmonics.derivative axis front) (Harmonics.times axis (-2.0 * alpha) front)

    /// The derivatives along x, y and z, in turn.
    let slopes (fronts: Fronts) : Fronts =
        fun alpha ->
            [|
                for axis in 0..2 do
                    yield! Array.map (slope alpha axis) (fronts alpha)
            |]

    /// -∇²/2 of each.
    let kinetic (fronts: Fronts) : Fronts =
        fun alpha ->
            fronts alpha
            |> Array.map (fun front ->
                [|
                    for axis in 0..2 do
                        for term in slope alpha axis (slope alpha axis front) ->
                            { term with Coefficient = -0.5 * term.Coefficient }
                |])

    /// E[i, j][t]: the coefficients of (x - A)^i (x - B)^j along one axis.
    let private alongAxis (p: float) (toA: float, toB: float) (highestA: int, highestB: int) : float[][,] =
        let raised (offset: float) (e: float[]) =
            Array.init (e.Length + 1) (fun t ->
                (if t > 0 then e[t - 1] / (2.0 * p) else 0.0)
                + (if t < e.Length then offset * e[t] else 0.0)
                + (if t + 1 < e.Length then float (t + 1) * e[t + 1] else 0.0))
        let table = Array2D.create (highestA + 1) (highestB + 1) [| 1.0 |]
        for i in 0..highestA do
            for j in 0..highestB do
                if j > 0 then
                    table[i, j] <- raised toB table[i, j - 1]
                elif i > 0 then
                    table[i, j] <- raised toA table[i - 1, j]
        table

    let private degree (fronts: Harmonics.Monomial[][]) : int =
        Array.concat fronts |> Array.fold (fun most term -> max most (term.X + term.Y + term.Z)) 0

    let private cloud
        (a: Vec3, alpha: float, left: Harmonics.Monomial[][])
        (b: Vec3, beta: float, right: Harmonics.Monomial[][])
        (scale: float)
        : Cloud =
        let p, count, highest = alpha + beta, left.Length * right.Length, (degree left, degree right)
        let middle, coefficients =
            (1.0 / p) * (alpha * a + beta * b), Array.zeroCreate<float>(count * countUpTo (fst highest + snd highest))
        let e = Array.init 3 (fun axis -> alongAxis p (middle[axis] - a[axis], middle[axis] - b[axis]) highest)
        for f in 0 .. count - 1 do
            for one in left[f / right.Length] do
                for other in right[f % right.Length] do
                    let x, y, z = e[0][one.X, other.X], e[1][one.Y, other.Y], e[2][one.Z, other.Z]
                    for tu in 0 .. x.Length * y.Length - 1 do
                        for v in 0 .. z.Length - 1 do
                            let t, u = tu % x.Length, tu / x.Length
                            let at = places[t + Side * (u + Side * v)] * count + f
                            coefficients[at] <-
                                coefficients[at] + scale * one.Coefficient * other.Coefficient * x[t] * y[u] * z[v]
        { Exponent = p; Middle = middle; Coefficients = coefficients; Bound = infinity }

    /// The products of two shells' functions, the second one's fastest. Primitives that do not meet are left out.
    let products (a: Vec3, first: Shell, left: Fronts) (b: Vec3, second: Shell, right: Fronts) : Charges =
        let apart, ones, others = Vec3.dot (a - b) (a - b), left 1.0, right 1.0
        {
            Order = degree ones + degree others
            Count = ones.Length * others.Length
            Clouds =
                [|
                    for (alpha, c), (beta, d) in Array.allPairs (Shell.primitives first) (Shell.primitives second) do
                        let decay = alpha * beta / (alpha + beta) * apart
                        if decay < 40.0 then
                            cloud (a, alpha, left alpha) (b, beta, right beta) (c * d * exp -decay)
                |]
        }

    /// A charge spread as exp(-p r²). A huge exponent makes it a point.
    let ball (centre: Vec3) (exponent: float) (charge: float) : Cloud =
        {
            Exponent = exponent
            Middle = centre
            Coefficients = [| charge * (exponent / Math.PI) ** 1.5 |]
            Bound = infinity
        }

    /// The integral of each distribution, or with an axis, of that coordinate times it.
    let moments (axis: int option) (charges: Charges) : float[] =
        let result = Array.zeroCreate<float> charges.Count
        for own in charges.Clouds do
            let volume = (Math.PI / own.Exponent) ** 1.5
            let add (index: int) (factor: float) =
                Vectors.combine
                    (factor * volume)
                    (Span(own.Coefficients, index * charges.Count, charges.Count))
                    1.0
                    (Span result)
            add 0 (axis |> Option.fold (fun _ along -> own.Middle[along]) 1.0)
            if axis.IsSome && charges.Order > 0 then
                add (1 + axis.Value) 1.0
        result

    /// The integral of r² times each distribution.
    let squares (charges: Charges) : float[] =
        let result = Array.zeroCreate<float> charges.Count
        for own in charges.Clouds do
            let add (key: int) (factor: float) =
                if places[key] < countUpTo charges.Order then
                    let part = Span(own.Coefficients, places[key] * charges.Count, charges.Count)
                    Vectors.combine (factor * (Math.PI / own.Exponent) ** 1.5) part 1.0 (Span result)
            add 0 (Vec3.dot own.Middle own.Middle + 1.5 / own.Exponent)
            for axis in 0..2 do
                add (pown Side axis) (2.0 * own.Middle[axis])
                add (2 * pown Side axis) 2.0
        result
