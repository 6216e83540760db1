/// The nonlocal part of the pseudopotentials on a periodic grid. Each atom couples all points within reach of it.
module internal Ks.LocalBases.Projectors

open System
open System.Numerics
open Ks
open Ks.Numerics

/// One atom's projectors at the points near it, with √(volume per point) included.
[<NoComparison; NoEquality>]
type Site =
    {
        Points: int[]
        /// One column for each projector; then their derivatives by the atom's position along x, y and z.
        Values: Block<float>[]
        /// D times the projectors.
        Coupled: Block<float>
    }

/// β(r)/r^l of each projector of a species, and the radius beyond which all are below 1e-5 of their peak.
let radialFunctions (pseudo: Pseudopotential) : EvenTable[] * float =
    let step, count = 0.02, 400
    let inRealSpace (projector: Radial) =
        let table = projector.Tabulate 50.0
        let q = Array.init table.Samples.Length (fun i -> float i * table.Step)
        let weights =
            q
            |> Array.mapi (fun i k ->
                pown k (projector.L + 2) * table.Samples[i] * table.Step / (2.0 * Math.PI * Math.PI))
        { Step = step; Samples = Bessel.transform projector.L q weights step (count + 6) }
    let reach (projector: Radial) (table: EvenTable) =
        let sizes = Array.init count (fun i -> abs table.Samples[i] * pown (float i * step) projector.L)
        let least = 1e-5 * Array.max sizes
        step * float (Array.findIndexBack (fun size -> size >= least) sizes)
    let tables = Array.map inRealSpace pseudo.Projectors
    tables, Array.map2 reach pseudo.Projectors tables |> Array.fold max 0.0

/// The projectors of an atom at reduced position `centre`, summed over its images with their Bloch phases.
let site
    (cell: Cell)
    (mesh: Mesh)
    (pseudo: Pseudopotential)
    (tables: EvenTable[], radius: float)
    (k: Vec3)
    (centre: Vec3)
    : Site =
    let n, functions =
        mesh.Shape,
        [|
            for i, projector in Array.indexed pseudo.Projectors do
                for m in -projector.L .. projector.L -> i, m, Harmonics.solid projector.L m
        |]
    let span (axis: int) =
        [
            int (ceil (centre[axis] * float n[axis] - radius / mesh.Steps[axis])) .. int (
                floor (centre[axis] * float n[axis] + radius / mesh.Steps[axis])
            )
        ]
    let near =
        [|
            for x in span 0 do
                for y in span 1 do
                    for z in span 2 do
                        let index = [| x; y; z |]
                        let reduced = Vec3.init (fun axis -> float index[axis] / float n[axis])
                        let offset, image =
                            Cell.toCartesian cell (reduced - centre), Vec3.init (fun axis -> floor reduced[axis])
                        let inside (axis: int) = index[axis] - int image[axis] * n[axis]
                        if Vec3.norm offset < radius then
                            inside 0 + n[0] * (inside 1 + n[1] * inside 2),
                            offset,
                            Complex(Double.CosPi(2.0 * Vec3.dot k image), -Double.SinPi(2.0 * Vec3.dot k image))
        |]
    let points = near |> Array.map (fun (point, _, _) -> point) |> Array.distinct |> Array.sort
    let values = Array.init 4 (fun _ -> Block.zeros true points.Length functions.Length)
    for j, (radial, _, harmonic) in Array.indexed functions do
        let slopes = Array.init 3 (fun axis -> Harmonics.derivative axis harmonic)
        for point, d, phase in near do
            let r, row = Vec3.norm d, Array.BinarySearch(points, point)
            let struct (value, slope) = EvenTable.valueAndSlope tables[radial] r
            let at (polynomial: Harmonics.Monomial[]) = Harmonics.evaluate polynomial d.X d.Y d.Z
            let add (block: Block<float>) (amount: float) =
                Block.set block row j (Block.get block row j + sqrt mesh.Element * amount * phase)
            add values[0] (value * at harmonic)
            for axis in 0..2 do
                add
                    values[axis + 1]
                    -(value * at slopes[axis] + (if r > 0.0 then slope * d[axis] / r * at harmonic else 0.0))
    let coupled (row: int) (j: int) =
        let own, m, _ = functions[j]
        let partner (radial: int) = functions |> Array.findIndex (fun (i, other, _) -> i = radial && other = m)
        pseudo.Couplings
        |> Array.fold
            (fun sum (a, b, d) -> if a = own then sum + d * Block.get values[0] row (partner b) else sum)
            Complex.Zero
    {
        Points = points
        Values = values
        Coupled = Block.init true points.Length functions.Length coupled
    }

/// Σ P D Pᴴ over the atoms.
let operator (engine: Engine) (order: int) (sites: Site[]) : SparseMatrix =
    let rows, columns, values = ResizeArray<int>(), ResizeArray<int>(), ResizeArray<Complex>()
    for own in sites do
        let dense = Dense.product engine (Form.Plain, own.Coupled) (Form.Adjoint, own.Values[0])
        for j in 0 .. own.Points.Length - 1 do
            for i in j .. own.Points.Length - 1 do
                rows.Add own.Points[i]
                columns.Add own.Points[j]
                values.Add(if i = j then Complex((Block.get dense i j).Real, 0.0) else Block.get dense i j)
    SparseMatrix.ofTriplets
        0
        Storage.Hermitian
        {
            Size = order
            RowOf = rows.ToArray()
            ColumnOf = columns.ToArray()
            ValueOf = values.ToArray()
        }

/// -2 Re Tr(∂Pᴴ Γ P D): the force on an atom from one density matrix.
let force (engine: Engine) (density: SparseMatrix) (own: Site) : Vec3 =
    let block = Block.init true own.Points.Length own.Points.Length (fun i j -> density[own.Points[i], own.Points[j]])
    let image = Dense.product engine (Form.Plain, block) (Form.Plain, own.Coupled)
    Vec3.init (fun axis -> -2.0 * Vectors.inner own.Values[axis + 1].Data image.Data)
