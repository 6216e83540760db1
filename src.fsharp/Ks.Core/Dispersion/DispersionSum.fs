namespace Ks

open Ks.Numerics

/// One thread's share of a dispersion energy and of its derivatives.
[<Sealed>]
type internal DispersionSum(atoms: int) =
    member val Energy: float = 0.0 with get, set
    member val Forces: Vec3[] = Array.zeroCreate atoms

    /// ∂E/∂ε
    member val Virial: Mat3 = Mat3.Zero with get, set

    /// ∂E/∂CN of each atom.
    member val CoordinationSlopes: float[] = Array.zeroCreate atoms

    /// Adds the forces and virial of an atom's pairs, whose (1/r) ∂E/∂r are the list's values.
    member this.AddPairForces(atom: int, neighbours: NeighbourList) : unit =
        let items, slopes, forces = neighbours.Items, neighbours.Values, this.Forces
        let mutable total = Vec3.Zero
        let mutable diagonal = Vec3.Zero
        let mutable shear = Vec3.Zero
        for k in 0 .. neighbours.Count - 1 do
            let d = items[k].Offset
            let gradient = slopes[k] * d
            let force = &forces[items[k].Index]
            force <- force - gradient
            total <- total + gradient
            diagonal <- diagonal + Vec3.create (gradient.X * d.X) (gradient.Y * d.Y) (gradient.Z * d.Z)
            shear <- shear + Vec3.create (gradient.Y * d.Z) (gradient.Z * d.X) (gradient.X * d.Y)
        forces[atom] <- forces[atom] + total
        let virial =
            {
                A = Vec3.create diagonal.X shear.Z shear.Y
                B = Vec3.create shear.Z diagonal.Y shear.X
                C = Vec3.create shear.Y shear.X diagonal.Z
            }
        this.Virial <- this.Virial + virial

module internal DispersionSum =
    /// Gives each thread a state, and visits each atom with its neighbours. Atoms are dealt out in turn, which balances
    /// the shrinking lists of a molecule and repeats bit for bit.
    let overAtoms
        (threads: int)
        (bins: AtomBins)
        (start: unit -> 'State)
        (visitor: 'State -> (int -> NeighbourList -> unit))
        : 'State[] =
        let workers = max 1 (min threads bins.Atoms.Length)
        Threads.init workers workers (fun worker ->
            let state, neighbours = start (), NeighbourList bins
            let visit = visitor state
            for slot in worker..workers .. bins.Atoms.Length - 1 do
                neighbours.Fill slot
                visit bins.Atoms[slot] neighbours
            state)

    /// The same with a sum for each thread.
    let collect
        (threads: int)
        (bins: AtomBins)
        (visitor: DispersionSum -> (int -> NeighbourList -> unit))
        : DispersionSum[] =
        overAtoms threads bins (fun () -> DispersionSum bins.Atoms.Length) visitor

    let coordinationSlopes (sums: DispersionSum[]) : float[] =
        sums |> Array.map _.CoordinationSlopes |> Array.reduce (Array.map2 (+))

    /// Energy, forces and virial.
    let total (sums: DispersionSum[]) : float * Vec3[] * Mat3 =
        Array.sumBy (fun (sum: DispersionSum) -> sum.Energy) sums,
        sums |> Array.map _.Forces |> Array.reduce (Array.map2 (+)),
        sums |> Array.map _.Virial |> Array.reduce (+)
