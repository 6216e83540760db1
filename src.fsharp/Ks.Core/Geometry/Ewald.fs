/// The electrostatic energy of point charges in a neutralizing background (Ewald, Ann. Phys. 369, 253).
module internal Ks.Ewald

open System
open MathNet.Numerics

/// Energy, forces, and the derivative ∂E/∂ε with respect to strain.
type Sum = { Energy: float; Forces: Vec3[]; Virial: Mat3 }

/// erfc(x) and exp(-x²) are below 1e-15 from here on.
[<Literal>]
let private Range = 6.0

let private realSpace (cell: Cell) (eta: float) (charges: float[]) (positions: Vec3[]) : Sum =
    let cutoff, short = Range / eta, Lattice.reduce cell.Lattice
    let dual, reach = Mat3.dual short, Lattice.reach short cutoff
    let forces = Array.create charges.Length Vec3.Zero
    let mutable energy, virial = 0.0, Mat3.Zero
    for i in 0 .. charges.Length - 1 do
        for j in 0..i do
            let pair, apart =
                charges[i] * charges[j] * (if i = j then 0.5 else 1.0), Mat3.apply dual (positions[i] - positions[j])
            let first (axis: int) = int (ceil (-reach[axis] - apart[axis]))
            let count (axis: int) = max 0 (int (floor (reach[axis] - apart[axis])) + 1 - first axis)
            let corner, n0, n1 =
                apart + Vec3.create (float (first 0)) (float (first 1)) (float (first 2)), count 0, count 1
            for image in 0 .. n0 * n1 * count 2 - 1 do
                let d =
                    Mat3.combine
                        (corner + Vec3.create (float (image % n0)) (float (image / n0 % n1)) (float (image / (n0 * n1))))
                        short
                let r = Vec3.norm d
                if r < cutoff && r > 0.0 then
                    let screened = pair * SpecialFunctions.Erfc(eta * r) / r
                    let push = (screened + pair * 2.0 * eta / sqrt Math.PI * exp (-eta * eta * r * r)) / (r * r)
                    energy <- energy + screened
                    forces[i] <- forces[i] + push * d
                    forces[j] <- forces[j] - push * d
                    virial <- virial + -push * Mat3.outer d d
    { Energy = energy; Forces = forces; Virial = virial }

let private reciprocalSpace (cell: Cell) (eta: float) (charges: float[]) (positions: Vec3[]) : Sum =
    let forces = Array.create charges.Length Vec3.Zero
    let sines, cosines = Array.zeroCreate<float> charges.Length, Array.zeroCreate<float> charges.Length
    let mutable energy, virial = 0.0, Mat3.Zero
    for g in Lattice.pointsWithin (Cell.reciprocal cell) (2.0 * eta * Range) do
        let g2 = Vec3.dot g g
        if g2 > 0.0 then
            let mutable re, im = 0.0, 0.0
            for i in 0 .. charges.Length - 1 do
                let struct (sine, cosine) = Math.SinCos(Vec3.dot g positions[i])
                sines[i] <- charges[i] * sine
                cosines[i] <- charges[i] * cosine
                re <- re + cosines[i]
                im <- im + sines[i]
            let kernel = 2.0 * Math.PI / float cell.Volume * exp (-g2 / (4.0 * eta * eta)) / g2
            let part = kernel * (re * re + im * im)
            energy <- energy + part
            virial <- virial + (2.0 * part * (1.0 / g2 + 0.25 / (eta * eta))) * Mat3.outer g g
            for i in 0 .. charges.Length - 1 do
                forces[i] <- forces[i] + (2.0 * kernel * (sines[i] * re - cosines[i] * im)) * g
    { Energy = energy; Forces = forces; Virial = virial + Mat3.diagonal -energy }

/// The sum with the splitting parameter η in 1/bohr, on which it does not depend.
let withSplitting (eta: float) (cell: Cell) (charges: float[]) (positions: Vec3[]) : Sum =
    let near, far = realSpace cell eta charges positions, reciprocalSpace cell eta charges positions
    let self = -eta / sqrt Math.PI * Array.sumBy (fun z -> z * z) charges
    let background = -Math.PI * Array.sum charges ** 2.0 / (2.0 * float cell.Volume * eta * eta)
    {
        Energy = near.Energy + far.Energy + self + background
        Forces = Array.map2 (+) near.Forces far.Forces
        Virial = near.Virial + far.Virial + Mat3.diagonal -background
    }

/// The sum for charges at Cartesian positions, with the η that balances its two halves.
let compute (cell: Cell) (charges: float[]) (positions: Vec3[]) : Sum =
    withSplitting
        (sqrt Math.PI * (float charges.Length / float cell.Volume ** 2.0) ** (1.0 / 6.0))
        cell
        charges
        positions
