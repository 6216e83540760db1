namespace Ks.LocalBases.Orbitals

open System
open Ks
open Ks.Numerics

/// The functions x^i y^j z^k exp(-α r²) of one exponent on an atom, in the coordinates of a `Canvas`.
[<NoComparison; NoEquality>]
type internal Family =
    {
        Alpha: float
        Powers: struct (int * int * int)[]
        Highest: int
        /// The logarithm of the largest coefficient that any of them has in an orbital.
        Size: float
        /// The place of the first among the atom's primitives.
        First: int
    }

/// An atom's functions as the columns of a matrix over its primitives.
[<NoComparison; NoEquality>]
type internal Primitives = { Families: Family[]; Contraction: Block<float> }

/// The product of two Gaussians is one between them, times a polynomial (Boys, Proc. R. Soc. A 200, 542).
module internal Primitives =
    /// A product is cut where what remains of its integral is about exp(-20), or 2e-9.
    [<Literal>]
    let private Depth = 20.0

    /// The stride of the powers on the two atoms in a table of shifts.
    [<Literal>]
    let private Side = 6

    /// The length of the table of shifts along one axis.
    [<Literal>]
    let ShiftCount = 432

    let private inFrame (axes: Mat3) (polynomial: Harmonics.Monomial[]) : Harmonics.Monomial[] =
        let timesCartesian (terms: Harmonics.Monomial[]) (axis: int) =
            [| 0..2 |] |> Array.collect (fun edge -> Harmonics.times edge (axes[edge][axis]) terms)
        polynomial
        |> Array.collect (fun term ->
            List.replicate term.X 0 @ List.replicate term.Y 1 @ List.replicate term.Z 2
            |> List.fold timesCartesian [| { term with X = 0; Y = 0; Z = 0 } |])
        |> Array.filter (fun term -> term.Coefficient <> 0.0)

    /// `derive` makes functions from an exponent and a harmonic; all those of its first result come first.
    let private create
        (axes: Mat3)
        (derive: (float -> Harmonics.Monomial[] -> Harmonics.Monomial[]) list)
        (shells: Shell[])
        : Primitives =
        let functions =
            [|
                for change in derive do
                    for shell in shells do
                        for m in -shell.Degree .. shell.Degree ->
                            [|
                                for alpha, c in Shell.primitives shell do
                                    for term in inFrame axes (change alpha (Harmonics.solid shell.Degree m)) ->
                                        (alpha, struct (term.X, term.Y, term.Z)), c * term.Coefficient
                            |]
            |]
        let family (first: int) (alpha: float, terms: ((float * struct (int * int * int)) * float)[]) =
            let powers = terms |> Array.map (fst >> snd) |> Array.distinct
            {
                Alpha = alpha
                Powers = powers
                Highest = powers |> Array.map (fun (struct (i, j, k)) -> i + j + k) |> Array.max
                Size = log (terms |> Array.map (snd >> abs) |> Array.max)
                First = first
            },
            first + powers.Length
        let families, count = Array.concat functions |> Array.groupBy (fst >> fst) |> Array.mapFold family 0
        let contraction = Block.zeros<float> false count functions.Length
        for column, terms in Array.indexed functions do
            for (alpha, powers), c in terms do
                let own = families |> Array.find (fun family -> family.Alpha = alpha)
                let at = own.First + Array.IndexOf(own.Powers, powers) + column * contraction.Stride
                contraction.Data[at] <- contraction.Data[at] + c
        { Families = families; Contraction = contraction }

    /// The functions of some shells, where the rows of `axes` are the unit vectors of the frame.
    let ofShells (axes: Mat3) (shells: Shell[]) : Primitives = create axes [ fun _ -> id ] shells

    /// Their derivatives along Cartesian x, then y, then z.
    let ofGradients (axes: Mat3) (shells: Shell[]) : Primitives =
        let along (axis: int) (alpha: float) (harmonic: Harmonics.Monomial[]) =
            Array.append (Harmonics.derivative axis harmonic) (Harmonics.times axis (-2.0 * alpha) harmonic)
        create axes (List.init 3 along) shells

    /// Their products with Cartesian x, then y, then z.
    let ofMoments (axes: Mat3) (shells: Shell[]) : Primitives =
        create axes (List.init 3 (fun axis _ -> Harmonics.times axis 1.0)) shells

    /// The radius of a product at this distance, or zero if it is negligible.
    let radius (a: Family) (b: Family) (distance: float) : float =
        let p = a.Alpha + b.Alpha
        let depth = Depth + a.Size + b.Size - a.Alpha * b.Alpha / p * distance * distance
        if depth < -40.0 then
            0.0
        else
            let withVolume, toA, toB = depth + 1.5 * log (Math.PI / p), b.Alpha / p * distance, a.Alpha / p * distance
            let r = sqrt (max 1.0 withVolume / p)
            sqrt (max 0.0 (withVolume + float a.Highest * log (r + toA) + float b.Highest * log (r + toB)) / p)

    /// Writes the coefficients of t^k in factor · (t + fromA)^i (t + fromB)^j.
    let shifts (mostA: int, fromA: float) (mostB: int, fromB: float) (factor: float) (table: float[]) : unit =
        table[0] <- factor
        for i in 0..mostA do
            for j in (if i = 0 then 1 else 0) .. mostB do
                let at = 2 * Side * (j + Side * i)
                let before, shift = if j > 0 then at - 2 * Side, fromB else at - 2 * Side * Side, fromA
                table[at] <- shift * table[before]
                for k in 1 .. i + j - 1 do
                    table[at + k] <- shift * table[before + k] + table[before + k - 1]
                table[at + i + j] <- table[before + i + j - 1]

    /// With `toBlob`, adds the polynomial of Σ pairs[a, b] a b to `polynomial`; otherwise takes that as moments, and adds to `pairs`.
    let exchange
        (toBlob: bool)
        (degree: int)
        (a: Family)
        (b: Family)
        (tables: float[][])
        (pairs: Block<float>)
        (polynomial: float[])
        : unit =
        let n, xs, ys, zs = degree + 1, tables[0], tables[1], tables[2]
        for column in 0 .. b.Powers.Length - 1 do
            let struct (bx, by, bz) = b.Powers[column]
            for row in 0 .. a.Powers.Length - 1 do
                let struct (ax, ay, az) = a.Powers[row]
                let x, y, z = 2 * Side * (bx + Side * ax), 2 * Side * (by + Side * ay), 2 * Side * (bz + Side * az)
                let entry = pairs.Offset + a.First + row + (b.First + column) * pairs.Stride
                let mutable value = pairs.Data[entry]
                for k in 0 .. az + bz do
                    for j in 0 .. ay + by do
                        let outer, start = zs[z + k] * ys[y + j], n * (j + n * k)
                        for i in 0 .. ax + bx do
                            if toBlob then
                                polynomial[start + i] <- polynomial[start + i] + value * outer * xs[x + i]
                            else
                                value <- value + polynomial[start + i] * outer * xs[x + i]
                pairs.Data[entry] <- value
