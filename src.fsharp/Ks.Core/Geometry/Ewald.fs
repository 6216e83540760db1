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
    let bins, forces = AtomBins.create (Range / eta) (Some cell) positions, Array.create charges.Length Vec3.Zero
    let neighbours = NeighbourList bins
    let mutable energy, virial = 0.0, Mat3.Zero
    for slot in 0 .. charges.Length - 1 do
        neighbours.Fill slot
        for n in 0 .. neighbours.Count - 1 do
            let i, { Offset = d; Squared = square; Index = j } = bins.Atoms[slot], neighbours.Items[n]
            if square > 0.0 then
                let pair, r = charges[i] * charges[j], sqrt square
                let screened = pair * SpecialFunctions.Erfc(eta * r) / r
                let push = (screened + pair * 2.0 * eta / sqrt Math.PI * exp (-eta * eta * square)) / square
                energy <- energy + screened
                forces[i] <- forces[i] - push * d
                forces[j] <- forces[j] + push * d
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

/// The sum for charges at Cartesian positions. Many of them fill the SIMD vectors of the reciprocal half, which then takes more.
let compute (cell: Cell) (charges: float[]) (positions: Vec3[]) : Sum =
    withSplitting ((if charges.Length >= 100 then 1.5 else 1.0) * splitting cell charges.Length) cell charges positions
