/// Force constants between point charges and between dipoles, by Ewald's sums (Gonze and Lee, Phys. Rev. B 55, 10355).
module internal Ks.Response.Charges

open System
open System.Numerics
open Ks
open Ks.Numerics

/// The sum over each row's atoms, on the diagonal. Subtracting that of q = 0 makes a translation free.
let rowSums (matrix: Block<float>) : Block<float> =
    let sum (i: int) (j: int) =
        Seq.fold (+) Complex.Zero (seq { for other in j % 3 .. 3 .. matrix.Columns - 1 -> Block.get matrix i other })
    Block.init true matrix.Rows matrix.Columns (fun i j ->
        if i / 3 = j / 3 then 0.5 * (sum i j + Complex.Conjugate(sum j i)) else Complex.Zero)

let private balanced (pairs: Vec3 -> Block<float>) : Vec3 -> Block<float> =
    let own = lazy (rowSums (pairs Vec3.Zero))
    fun q -> Functions.sum -1.0 own.Value 1.0 (pairs q)

/// (4π/Ω) Σ (p·Z)(p·Z′) exp(-pεp/4η²)/pεp over p = q + G, for atoms at reduced positions.
let private reciprocal
    (engines: Engines)
    (cell: Cell)
    (positions: Vec3[])
    (eta: float)
    (dielectric: Mat3, charges: Mat3[])
    : Vec3 -> Block<float> =
    let dual, least =
        Cell.reciprocal cell, 1.0 / Array.sum [| for i in 0..2 -> (Mat3.dual dielectric).[i].[i] |] |> max 1.0
    let longest = 0.5 * (Mat3.rows dual |> Array.sumBy Vec3.norm)
    let vectors =
        Lattice.pointsWithin dual (10.0 * eta / sqrt least + longest)
        |> Array.map (fun g -> (0.5 / Math.PI) * Mat3.apply cell.Lattice g)
    fun q ->
        let terms =
            vectors
            |> Array.choose (fun near ->
                let m = near + (Vec3.wrap q - q)
                let p = Mat3.combine (q + m) dual
                let square = Vec3.dot p (Mat3.apply dielectric p)
                if square > 1e-20 && square < 100.0 * eta * eta then
                    Some(m, sqrt (4.0 * Math.PI / float cell.Volume * exp (-0.25 * square / (eta * eta)) / square) * p)
                else
                    None)
        let amplitudes =
            Block.init true (3 * positions.Length) terms.Length (fun i g ->
                (Mat3.combine (snd terms[g]) charges[i / 3])[i % 3]
                * PhononSymmetry.phase (Vec3.dot (fst terms[g]) positions[i / 3]))
        engines.On(1, fun engine -> Dense.product engine (Form.Plain, amplitudes) (Form.Adjoint, amplitudes))

/// The ions' part of the force constants, without the macroscopic field at q = 0.
let ofIons (engines: Engines) (cell: Cell) (positions: Vec3[]) (charges: float[]) : Vec3 -> Block<float> =
    let eta = Ewald.splitting cell charges.Length
    let far, fold =
        reciprocal engines cell positions eta (Mat3.diagonal 1.0, Array.map Mat3.diagonal charges),
        Lattice.folding (Lattice.reduce cell.Lattice)
    let cells =
        Lattice.pointsWithin
            cell.Lattice
            (5.0 / eta + 0.5 * (Mat3.rows (Lattice.reduce cell.Lattice) |> Array.sumBy Vec3.norm))
    balanced (fun q ->
        let result, wave = far q, Mat3.combine q (Cell.reciprocal cell)
        for a, b in List.allPairs [ 0 .. charges.Length - 1 ] [ 0 .. charges.Length - 1 ] do
            let apart = fold (Cell.toCartesian cell (positions[b] - positions[a]))
            for shift in cells do
                let d = apart + shift
                let r = Vec3.norm d
                if r > 1e-8 && r < 5.0 / eta then
                    let screened, bell =
                        MathNet.Numerics.SpecialFunctions.Erfc(eta * r) / r,
                        2.0 * eta / sqrt Math.PI * exp (-eta * eta * r * r)
                    let across = (screened + bell) / (r * r)
                    let second =
                        Mat3.diagonal across + (-(3.0 * across + 2.0 * eta * eta * bell) / (r * r)) * Mat3.outer d d
                    let factor = Complex.FromPolarCoordinates(charges[a] * charges[b], Vec3.dot wave d)
                    for entry in 0..8 do
                        let i, j = 3 * a + entry % 3, 3 * b + entry / 3
                        Block.set result i j (Block.get result i j + second[entry % 3][entry / 3] * factor)
        result)

/// The long-range part of the dipoles' interaction. What it leaves out ends within about a cell, so that it can be interpolated.
let ofDipoles
    (engines: Engines)
    (cell: Cell)
    (positions: Vec3[])
    (dielectric: Mat3, charges: Mat3[])
    : Vec3 -> Block<float> =
    balanced (
        reciprocal
            engines
            cell
            positions
            (2.5 * Math.Cbrt(sqrt (Mat3.determinant dielectric) / float cell.Volume))
            (dielectric, charges)
    )
