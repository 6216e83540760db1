/// The coordination numbers of D3: CN_i = Σ_j 1/(1 + exp(-16 (R_ij/r_ij - 1))), where R_ij is 4/3 of the sum of the
/// covalent radii (Grimme, Antony, Ehrlich and Krieg, J. Chem. Phys. 132, 154104).
module internal Ks.Coordination

open System
open System.Numerics

[<Literal>]
let private Steepness = 16.0

/// Sets the list's values to each neighbour's count, or else to its (1/r) ∂/∂r.
let private count (isSlope: bool) (radii: float[]) (atom: int) (neighbours: NeighbourList) : unit =
    let items, values, one = neighbours.Items, neighbours.Values, Vector<float>.One
    let radius = radii[atom]
    for k in 0 .. neighbours.Count - 1 do
        let bond = 4.0 / 3.0 * (radius + radii[items[k].Index])
        values[k] <- bond * bond / items[k].Squared
    Array.Clear(values, neighbours.Count, Vector<float>.Count)
    let mutable k = 0
    while k < neighbours.Count do
        let ratio = Vector.SquareRoot(Vector<float>(values, k))
        let decay = Vector.Exp((one - ratio) * Steepness)
        let share = one / (one + decay)
        let value = if isSlope then share * share * decay * ratio * -Steepness else share
        value.CopyTo(values, k)
        k <- k + Vector<float>.Count
    if isSlope then
        for k in 0 .. neighbours.Count - 1 do
            values[k] <- values[k] / items[k].Squared

/// The coordination number of each atom, given its covalent radius.
let numbers (threads: int) (bins: AtomBins) (radii: float[]) : float[] =
    let visit (totals: float[]) (atom: int) (neighbours: NeighbourList) =
        count false radii atom neighbours
        let items, shares = neighbours.Items, neighbours.Values
        let mutable total = 0.0
        for k in 0 .. neighbours.Count - 1 do
            totals[items[k].Index] <- totals[items[k].Index] + shares[k]
            total <- total + shares[k]
        totals[atom] <- totals[atom] + total
    DispersionSum.overAtoms threads bins (fun () -> Array.zeroCreate radii.Length) visit
    |> Array.reduce (Array.map2 (+))

/// The forces and virial that follow from ∂E/∂CN by the chain rule.
let forces (threads: int) (bins: AtomBins) (radii: float[]) (slopes: float[]) : DispersionSum[] =
    DispersionSum.collect threads bins (fun sum atom neighbours ->
        count true radii atom neighbours
        let items, values = neighbours.Items, neighbours.Values
        for k in 0 .. neighbours.Count - 1 do
            values[k] <- values[k] * (slopes[atom] + slopes[items[k].Index])
        sum.AddPairForces(atom, neighbours))
