namespace Ks.LocalBases

open System
open MathNet.Numerics
open Ks
open Ks.Numerics

/// The projectors β(r) Y_lm of a species in real space.
[<NoComparison; NoEquality>]
type internal Projectors =
    {
        /// β(r)/r^l
        Radials: EvenTable[]
        /// For each projector, which of those it has, and its solid harmonic.
        Parts: (int * Harmonics.Monomial[])[]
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
            Radials = tables
            Parts = labels |> Array.map (fun (i, m) -> i, Harmonics.solid pseudo.Projectors[i].L m)
            Coupling = Block.init false labels.Length labels.Length coupling
            Radius = Array.map2 reach pseudo.Projectors tables |> Array.fold max 0.0
        }

    /// target ← target + polynomial · field, at points with these coordinates.
    let private addPolynomial (coordinates: float[][]) (polynomial: Harmonics.Monomial[]) (field: float[]) (room: float[]) (target: Span<float>) : unit =
        for term in polynomial do
            Array.blit field 0 room 0 field.Length
            for axis, power in [ 0, term.X; 1, term.Y; 2, term.Z ] do
                for _ in 1..power do
                    Vectors.multiplyBy (Span coordinates[axis]) (Span room)
            Vectors.combine term.Coefficient (Span room) 1.0 target

    /// The projectors at points this far from the atom, times a factor for each point: a row for each point. With
    /// `withSlopes`, three more blocks follow: their derivatives by the atom's position along x, y and z.
    let sample (projectors: Projectors) (withSlopes: bool) (offsets: Vec3[]) (factors: float[]) : Block<float>[] =
        let count, radii = offsets.Length, Array.map Vec3.norm offsets
        let coordinates, room = [| offsets |> Array.map _.X; offsets |> Array.map _.Y; offsets |> Array.map _.Z |], Array.zeroCreate count
        let result = Array.init (if withSlopes then 4 else 1) (fun _ -> Block.zeros<float> false count projectors.Parts.Length)
        let radial, bend = Array.zeroCreate<float> count, Array.zeroCreate<float> count
        for index, table in Array.indexed projectors.Radials do
            for i in 0 .. count - 1 do
                let struct (value, slope) = EvenTable.valueAndSlope table radii[i]
                radial[i] <- factors[i] * value
                bend[i] <- factors[i] * slope / (radii[i] + 1e-30)
            for j, (_, harmonic) in Array.indexed projectors.Parts |> Array.filter (fun (_, (own, _)) -> own = index) do
                addPolynomial coordinates harmonic radial room (result[0].Column j)
                for axis in 0 .. result.Length - 2 do
                    let target = result[axis + 1].Column j
                    addPolynomial coordinates harmonic bend room target
                    Vectors.multiplyBy (Span coordinates[axis]) target
                    addPolynomial coordinates (Harmonics.derivative axis harmonic) radial room target
                    Vectors.scale -1.0 target
        result
