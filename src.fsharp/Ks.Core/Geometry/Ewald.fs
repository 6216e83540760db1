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
    let sum = ChargeSum.create cell eta (2.0 * eta * Range)
    let energy, factors =
        ChargeSum.evaluate sum (ChargeSum.inVectors charges.Length (Array.get charges)) positions forces
    { Energy = energy; Forces = forces; Virial = ChargeSum.virial sum factors }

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

/// The η, in 1/bohr, that balances the work of the two halves for this many charges.
let splitting (cell: Cell) (count: int) : float = sqrt Math.PI * (float count / float cell.Volume ** 2.0) ** (1.0 / 6.0)

/// The sum for charges at Cartesian positions.
let compute (cell: Cell) (charges: float[]) (positions: Vec3[]) : Sum =
    withSplitting (splitting cell charges.Length) cell charges positions
