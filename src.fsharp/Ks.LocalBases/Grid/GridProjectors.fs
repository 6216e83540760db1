/// The nonlocal part of the pseudopotentials on a periodic grid. Each atom couples all points within reach of it.
module internal Ks.LocalBases.Grid.GridProjectors

open System
open System.Numerics
open Ks
open Ks.LocalBases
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

/// The projectors of an atom at reduced position `centre`, summed over its images with their Bloch phases.
let site (engine: Engine) (cell: Cell) (mesh: Mesh) (projectors: Projectors) (k: Vec3) (centre: Vec3) : Site =
    let n, radius = mesh.Shape, projectors.Radius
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
    let offsets, factors =
        near |> Array.map (fun (_, offset, _) -> offset), Array.create near.Length (sqrt mesh.Element)
    let overImages (each: Block<float>) =
        let sum = Block.zeros true points.Length each.Columns
        for i, (point, _, phase) in Array.indexed near do
            let row = Array.BinarySearch(points, point)
            for j in 0 .. each.Columns - 1 do
                Block.set sum row j (Block.get sum row j + Block.get each i j * phase)
        sum
    let values = Projectors.sample projectors true offsets factors
    {
        Points = points
        Values = Array.map overImages values
        Coupled = overImages (Dense.product engine (Form.Plain, values[0]) (Form.Plain, projectors.Coupling))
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
