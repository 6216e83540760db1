namespace Ks.LocalBases

open System
open MathNet.Numerics
open Ks
open Ks.Numerics

/// The projectors β(r) Y_lm of a species in real space.
[<NoComparison; NoEquality>]
type internal Projectors =
    {
        /// For each projector, β(r)/r^l and the solid harmonic.
        Parts: (EvenTable * Harmonics.Monomial[])[]
        /// D between them.
        Coupling: Block<float>
        /// Beyond this they are left out.
        Radius: float
    }

module internal Projectors =
    /// They are cut where all are below `tail` of their peak. If the orbitals have no wavenumber above `resolved`, the
    /// projectors fade out beyond it, so that they do not alias (King-Smith, Payne and Lin, Phys. Rev. B 44, 13063).
    let create (tail: float) (resolved: float option) (pseudo: Pseudopotential) : Projectors =
        let step, count = 0.02, 400
        let mask (q: float) = resolved |> Option.fold (fun _ top -> 0.5 * SpecialFunctions.Erfc(4.0 * (q / top - 1.9))) 1.0
        let inRealSpace (projector: Radial) =
            let table = projector.Tabulate(resolved |> Option.fold (fun _ top -> 3.0 * top) 50.0)
            let q = Array.init table.Samples.Length (fun i -> float i * table.Step)
            let weights =
                q |> Array.mapi (fun i k -> mask k * pown k (projector.L + 2) * table.Samples[i] * table.Step / (2.0 * Math.PI * Math.PI))
            { Step = step; Samples = Bessel.transform projector.L q weights step (count + 6) }
        let reach (projector: Radial) (table: EvenTable) =
            let sizes = Array.init count (fun i -> abs table.Samples[i] * pown (float i * step) projector.L)
            let least = tail * Array.max sizes
            step * float (Array.findIndexBack (fun size -> size >= least) sizes)
        let tables = Array.map inRealSpace pseudo.Projectors
        let labels = [| for i, radial in Array.indexed pseudo.Projectors do for m in -radial.L .. radial.L -> i, m |]
        let coupling (row: int) (column: int) =
            let (i, m), (j, other) = labels[row], labels[column]
            Numerics.Complex(pseudo.Couplings |> Array.sumBy (fun (a, b, d) -> if (a, b, m) = (i, j, other) then d else 0.0), 0.0)
        {
            Parts = labels |> Array.map (fun (i, m) -> tables[i], Harmonics.solid pseudo.Projectors[i].L m)
            Coupling = Block.init false labels.Length labels.Length coupling
            Radius = Array.map2 reach pseudo.Projectors tables |> Array.fold max 0.0
        }

    /// The projectors at points this far from the atom, times a factor for each point: a row for each point.
    let values (projectors: Projectors) (offsets: Vec3[]) (factors: float[]) : Block<float> =
        let result, radii = Block.zeros<float> false offsets.Length projectors.Parts.Length, Array.map Vec3.norm offsets
        for j, (table, harmonic) in Array.indexed projectors.Parts do
            for i in 0 .. offsets.Length - 1 do
                let d = offsets[i]
                result.Data[i + j * result.Stride] <- factors[i] * EvenTable.value table radii[i] * Harmonics.evaluate harmonic d.X d.Y d.Z
        result

    /// Their derivatives by the atom's position along a Cartesian axis.
    let slopes (projectors: Projectors) (offsets: Vec3[]) (factors: float[]) (axis: int) : Block<float> =
        let result, radii = Block.zeros<float> false offsets.Length projectors.Parts.Length, Array.map Vec3.norm offsets
        for j, (table, harmonic) in Array.indexed projectors.Parts do
            let derived = Harmonics.derivative axis harmonic
            for i in 0 .. offsets.Length - 1 do
                let d, r = offsets[i], radii[i]
                let struct (value, slope) = EvenTable.valueAndSlope table r
                let radial = if r > 0.0 then slope * d[axis] / r * Harmonics.evaluate harmonic d.X d.Y d.Z else 0.0
                result.Data[i + j * result.Stride] <- -factors[i] * (radial + value * Harmonics.evaluate derived d.X d.Y d.Z)
        result
