namespace Ks.LocalBases.Grid

open System
open System.Numerics
open Ks
open Ks.Numerics

/// Points on an orthogonal grid in one to three dimensions, first axis fastest. Between hard walls the points start one
/// step inside; in a periodic cell, at the origin.
type internal Mesh =
    {
        Shape: int[]
        Steps: float[]
        IsPeriodic: bool
    }

    member this.Points: int = Array.fold (*) 1 this.Shape

    /// The length, area or volume of one point.
    member this.Element: float = Array.fold (*) 1.0 this.Steps

module internal Mesh =
    let private strides (mesh: Mesh) : int[] = Array.scan (*) 1 mesh.Shape

    /// The index of a point along each axis.
    let indices (mesh: Mesh) (point: int) : int[] =
        Array.map2 (fun n stride -> point / stride % n) mesh.Shape (strides mesh).[.. mesh.Shape.Length - 1]

    /// The central difference of an even order for -½ d²/dx² at unit step, by distance from the centre
    /// (Fornberg, Math. Comput. 51, 699).
    let stencil (order: int) : float[] =
        let half = order / 2
        let ratio (k: int) =
            List.fold (fun product i -> product * float (half - i + 1) / float (half + i)) 1.0 [ 1..k ]
        let outer = Array.init half (fun i -> pown -1.0 (i + 1) * ratio (i + 1) / float ((i + 1) * (i + 1)))
        Array.append [| -2.0 * Array.sum outer |] outer

    /// The kinetic energy for Bloch functions of reduced wave vector k. Behind a wall a function continues as an odd one.
    let kinetic (mesh: Mesh) (order: int) (k: Vec3) : SparseMatrix =
        let weights, steps, half = stencil order, strides mesh, order / 2
        let rows, columns, values = ResizeArray<int>(), ResizeArray<int>(), ResizeArray<Complex>()
        for point in 0 .. mesh.Points - 1 do
            for axis in 0 .. mesh.Shape.Length - 1 do
                let n = mesh.Shape[axis]
                let here, period = point / steps[axis] % n, (if mesh.IsPeriodic then n else 2 * n + 2)
                for offset in -half .. half do
                    let folded = ((here + offset) % period + period) % period
                    let target, factor =
                        if mesh.IsPeriodic then
                            folded,
                            Complex(
                                Double.CosPi(2.0 * k[axis] * float ((here + offset - folded) / n)),
                                Double.SinPi(2.0 * k[axis] * float ((here + offset - folded) / n))
                            )
                        elif folded < n then
                            folded, Complex.One
                        else
                            2 * n - folded, -Complex.One
                    if target >= 0 && target < n then
                        rows.Add point
                        columns.Add(point + (target - here) * steps[axis])
                        values.Add(factor * weights[abs offset] / (mesh.Steps[axis] * mesh.Steps[axis]))
        SparseMatrix.ofTriplets
            0
            Storage.Full
            {
                Size = mesh.Points
                RowOf = rows.ToArray()
                ColumnOf = columns.ToArray()
                ValueOf = values.ToArray()
            }

    /// The pencil of an operator plus a potential on the points.
    let pencil (capacity: float) (operator: SparseMatrix) (potential: float[]) : Pencil =
        let values, starts = Block.copy operator.Values, operator.Pattern.Starts
        for point in 0 .. potential.Length - 1 do
            values.Data[starts[point] * values.Width] <- values.Data[starts[point] * values.Width] + potential[point]
        {
            H = { operator with Values = values }
            S = SparseMatrix.identityOn operator.Pattern
            Capacity = capacity
        }

    /// The density on the points: the diagonals of the density matrices.
    let density (mesh: Mesh) (pencils: Pencil[]) (matrices: Matrices[]) : float[] =
        Array.init mesh.Points (fun point ->
            Array.fold2
                (fun sum (pencil: Pencil) (own: Matrices) ->
                    sum + (Block.get own.Density pencil.H.Pattern.Starts[point] 0).Real)
                0.0
                pencils
                matrices
            / mesh.Element)
