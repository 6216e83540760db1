namespace Ks

open System
open System.Numerics

/// The long-range half of an Ewald sum, for many calls in one cell: lines of G along the third reciprocal vector, each by h, k,
/// its first l, and 4π exp(-G²/4α²)/(Ω G²) for one of each pair ±G.
[<NoComparison; NoEquality>]
type internal ChargeSum =
    {
        Alpha: float
        Reciprocal: Mat3
        Most: int[]
        Lines: struct (int * int * int * float[])[]
    }

/// Arrays over the atoms are padded to whole SIMD vectors, with no charge on the padding.
module internal ChargeSum =
    let inVectors (count: int) (value: int -> float) : Vector<float>[] =
        let lanes = Vector<float>.Count
        let padded = Array.init (lanes * ((count + lanes - 1) / lanes)) (fun i -> if i < count then value i else 0.0)
        Array.init (padded.Length / lanes) (fun v -> Vector(padded, v * lanes))

    /// The sum over |G| < reach. A reduced basis keeps the tables of phases short.
    let create (cell: Cell) (alpha: float) (reach: float) : ChargeSum =
        let reciprocal = Lattice.reduce (Cell.reciprocal cell)
        let most = Lattice.reach reciprocal reach |> Vec3.toArray |> Array.map int
        let line (h: int, k: int) =
            let square (l: int) =
                Vec3.norm (Mat3.combine (Vec3.create (float h) (float k) (float l)) reciprocal) ** 2.0
            let inside =
                [| -most[2] .. most[2] |]
                |> Array.filter (fun l -> (h, k, l) > (0, 0, 0) && square l < reach * reach)
            Array.tryHead inside
            |> Option.map (fun first ->
                struct (h,
                        k,
                        first,
                        inside
                        |> Array.map (fun l ->
                            4.0 * Math.PI * exp (-0.25 * square l / (alpha * alpha)) / (float cell.Volume * square l))))
        {
            Alpha = alpha
            Reciprocal = reciprocal
            Most = most
            Lines = Array.allPairs [| 0 .. most[0] |] [| -most[1] .. most[1] |] |> Array.choose line
        }

    /// exp(i n b·r) by axis, and then by n from the most negative and by vector of atoms, real parts first.
    let private phases (sum: ChargeSum) (positions: Vec3[]) (vectors: int) : Vector<float>[][] =
        Array.init 3 (fun axis ->
            let most, angles = sum.Most[axis], Array.zeroCreate<float>(vectors * Vector<float>.Count)
            positions |> Array.iteri (fun i r -> angles[i] <- Vec3.dot sum.Reciprocal[axis] r)
            let table = Array.zeroCreate<Vector<float>>(2 * vectors * (2 * most + 1))
            for v in 0 .. vectors - 1 do
                let struct (sine, cosine) = Vector.SinCos(Vector(angles, v * Vector<float>.Count))
                let mutable re = Vector<float>.One
                let mutable im = Vector<float>.Zero
                for n in 0..most do
                    table[2 * ((most + n) * vectors + v)] <- re
                    table[2 * ((most + n) * vectors + v) + 1] <- im
                    table[2 * ((most - n) * vectors + v)] <- re
                    table[2 * ((most - n) * vectors + v) + 1] <- -im
                    let next = re * cosine - im * sine
                    im <- re * sine + im * cosine
                    re <- next
            table)

    /// The energy and the structure factors. It adds the forces.
    let evaluate
        (sum: ChargeSum)
        (charges: Vector<float>[])
        (positions: Vec3[])
        (forces: Vec3[])
        : float * Complex[][] =
        let vectors = charges.Length
        let tables = phases sum positions vectors
        let xs, ys, zs = tables[0], tables[1], tables[2]
        let plane, pulls, onLine =
            Array.zeroCreate<Vector<float>>(2 * vectors),
            Array.zeroCreate<Vector<float>>(3 * vectors),
            Array.zeroCreate<Vector<float>> vectors
        let factors =
            sum.Lines |> Array.map (fun (struct (_, _, _, weights)) -> Array.zeroCreate<Complex> weights.Length)
        let mutable energy = 0.0
        for line in 0 .. sum.Lines.Length - 1 do
            let struct (h, k, first, weights) = sum.Lines[line]
            let x, y = 2 * (sum.Most[0] + h) * vectors, 2 * (sum.Most[1] + k) * vectors
            for v in 0 .. vectors - 1 do
                plane[2 * v] <- charges[v] * (xs[x + 2 * v] * ys[y + 2 * v] - xs[x + 2 * v + 1] * ys[y + 2 * v + 1])
                plane[2 * v + 1] <- charges[v] * (xs[x + 2 * v] * ys[y + 2 * v + 1] + xs[x + 2 * v + 1] * ys[y + 2 * v])
                onLine[v] <- Vector<float>.Zero
            for step in 0 .. weights.Length - 1 do
                let z = 2 * (sum.Most[2] + first + step) * vectors
                let mutable re = Vector<float>.Zero
                let mutable im = Vector<float>.Zero
                for v in 0 .. vectors - 1 do
                    re <- re + (plane[2 * v] * zs[z + 2 * v] - plane[2 * v + 1] * zs[z + 2 * v + 1])
                    im <- im + (plane[2 * v] * zs[z + 2 * v + 1] + plane[2 * v + 1] * zs[z + 2 * v])
                let s = Complex(Vector.Sum re, Vector.Sum im)
                factors[line].[step] <- s
                energy <- energy + weights[step] * (s.Real * s.Real + s.Imaginary * s.Imaginary)
                let a, b, l =
                    Vector.Create(2.0 * weights[step] * s.Real),
                    Vector.Create(2.0 * weights[step] * s.Imaginary),
                    Vector.Create(float (first + step))
                for v in 0 .. vectors - 1 do
                    let pull =
                        plane[2 * v] * (a * zs[z + 2 * v + 1] - b * zs[z + 2 * v])
                        + plane[2 * v + 1] * (a * zs[z + 2 * v] + b * zs[z + 2 * v + 1])
                    onLine[v] <- onLine[v] + pull
                    pulls[3 * v + 2] <- pulls[3 * v + 2] + l * pull
            for v in 0 .. vectors - 1 do
                pulls[3 * v] <- pulls[3 * v] + onLine[v] * float h
                pulls[3 * v + 1] <- pulls[3 * v + 1] + onLine[v] * float k
        for i in 0 .. forces.Length - 1 do
            let v, lane = 3 * (i / Vector<float>.Count), i % Vector<float>.Count
            forces[i] <-
                forces[i]
                + Mat3.combine (Vec3.create pulls[v].[lane] pulls[v + 1].[lane] pulls[v + 2].[lane]) sum.Reciprocal
        energy, factors

    /// ∂E/∂ε = Σ E_G (2 (1/G² + 1/4α²) G Gᵀ - 1), from the structure factors.
    let virial (sum: ChargeSum) (factors: Complex[][]) : Mat3 =
        let mutable energy, total = 0.0, Mat3.Zero
        for line in 0 .. sum.Lines.Length - 1 do
            let struct (h, k, first, weights) = sum.Lines[line]
            for step in 0 .. weights.Length - 1 do
                let g = Mat3.combine (Vec3.create (float h) (float k) (float (first + step))) sum.Reciprocal
                let s = factors[line].[step]
                let part = weights[step] * (s.Real * s.Real + s.Imaginary * s.Imaginary)
                energy <- energy + part
                total <- total + (2.0 * part * (1.0 / Vec3.dot g g + 0.25 / (sum.Alpha * sum.Alpha))) * Mat3.outer g g
        total + Mat3.diagonal -energy

    /// The change of that energy when one charge moves.
    let change (sum: ChargeSum) (factors: Complex[][]) (charge: float) (from: Vec3) (until: Vec3) : float =
        let powers (r: Vec3) =
            Array.init 3 (fun axis ->
                let most, turn = sum.Most[axis], Complex.FromPolarCoordinates(1.0, Vec3.dot sum.Reciprocal[axis] r)
                let table = Array.create (2 * most + 1) Complex.One
                for n in 1..most do
                    table[most + n] <- table[most + n - 1] * turn
                    table[most - n] <- Complex.Conjugate table[most + n]
                table)
        let before, after = powers from, powers until
        let mutable rise = 0.0
        for line in 0 .. sum.Lines.Length - 1 do
            let struct (h, k, first, weights) = sum.Lines[line]
            let a, b =
                charge * after[0].[sum.Most[0] + h] * after[1].[sum.Most[1] + k],
                charge * before[0].[sum.Most[0] + h] * before[1].[sum.Most[1] + k]
            let own, az, bz, start = factors[line], after[2], before[2], sum.Most[2] + first
            for step in 0 .. weights.Length - 1 do
                let d = a * az[start + step] - b * bz[start + step]
                rise <-
                    rise
                    + weights[step]
                      * (d.Real * (2.0 * own[step].Real + d.Real)
                         + d.Imaginary * (2.0 * own[step].Imaginary + d.Imaginary))
        rise
