namespace Ks.LocalBases

open System
open MathNet.Numerics
open Ks
open Ks.Numerics

/// The projectors β(r) Y_lm of a species in real space.
[<NoComparison; NoEquality>]
type internal Projectors =
    {
        Parts: Shell[]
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
        let mask (q: float) =
            resolved |> Option.fold (fun _ top -> 0.5 * SpecialFunctions.Erfc(4.0 * (q / top - 1.9))) 1.0
        let inRealSpace (projector: Radial) =
            let table = projector.Tabulate(resolved |> Option.fold (fun _ top -> 3.0 * top) 50.0)
            let q = Array.init table.Samples.Length (fun i -> float i * table.Step)
            let weights =
                q
                |> Array.mapi (fun i k ->
                    mask k * pown k (projector.L + 2) * table.Samples[i] * table.Step / (2.0 * Math.PI * Math.PI))
            { Step = step; Samples = Bessel.transform projector.L q weights step (count + 6) }
        let reach (projector: Radial) (table: EvenTable) =
            let sizes = Array.init count (fun i -> abs table.Samples[i] * pown (float i * step) projector.L)
            let least = tail * Array.max sizes
            step * float (Array.findIndexBack (fun size -> size >= least) sizes)
        let tables = Array.map inRealSpace pseudo.Projectors
        let labels =
            [|
                for i, radial in Array.indexed pseudo.Projectors do
                    for m in -radial.L .. radial.L -> i, m
            |]
        let coupling (row: int) (column: int) =
            let (i, m), (j, other) = labels[row], labels[column]
            Numerics.Complex(
                pseudo.Couplings |> Array.sumBy (fun (a, b, d) -> if (a, b, m) = (i, j, other) then d else 0.0),
                0.0
            )
        {
            Parts =
                Array.map2
                    (fun (radial: Radial) table ->
                        { Degree = radial.L; Profile = Profile.Tabulated(table, step * float count) })
                    pseudo.Projectors
                    tables
            Coupling = Block.init false labels.Length labels.Length coupling
            Radius = Array.map2 reach pseudo.Projectors tables |> Array.fold max 0.0
        }

    /// The projectors at points this far from the atom, times a factor for each point: a row for each point. With
    /// `withSlopes`, three more blocks follow: their derivatives by the atom's position along x, y and z.
    let sample (projectors: Projectors) (withSlopes: bool) (offsets: Vec3[]) (factors: float[]) : Block<float>[] =
        let view, result =
            Collocation.viewFrom Vec3.Zero offsets,
            Array.init (if withSlopes then 4 else 1) (fun _ ->
                Block.zeros<float> false offsets.Length projectors.Coupling.Rows)
        for first, shell in
            Seq.zip (projectors.Parts |> Array.scan (fun at shell -> at + shell.Size) 0) projectors.Parts do
            Collocation.add view shell first result
        for kind, block in Array.indexed result do
            for j in 0 .. block.Columns - 1 do
                Vectors.multiplyBy (Span factors) (block.Column j)
                if kind > 0 then
                    Vectors.scale -1.0 (block.Column j)
        result
