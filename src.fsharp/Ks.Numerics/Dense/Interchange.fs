/// Between blocks and the Math.NET matrices of the API. Every result is a copy.
module internal Ks.Numerics.Interchange

open System
open System.Numerics
open System.Runtime.InteropServices
open MathNet.Numerics.LinearAlgebra
open Ks

let toMatrix (block: Block<float>) : Matrix<Complex> =
    let source, entries = Block.asKind true block, Array.zeroCreate<Complex>(block.Rows * block.Columns)
    for j in 0 .. block.Columns - 1 do
        source.Column(j).CopyTo(MemoryMarshal.Cast<Complex, float>(Span(entries, j * block.Rows, block.Rows)))
    CreateMatrix.Dense(block.Rows, block.Columns, entries)

let ofMatrix (matrix: Matrix<Complex>) : Block<float> =
    let block = Block.zeros<float> true matrix.RowCount matrix.ColumnCount
    MemoryMarshal.Cast<Complex, float>(Span(matrix.ToColumnMajorArray())).CopyTo(Span block.Data)
    block

/// A matrix that a user's function gave, if it is finite and of this size.
let ofUser (code: UserCode) (what: string) (rows: int, columns: int) (matrix: Matrix<Complex>) : Block<float> =
    code.RequireShape(what, [ matrix.RowCount; matrix.ColumnCount ], [ rows; columns ])
    let block = ofMatrix matrix
    code.RequireFinite(what, block.Data)
    block

/// Values with the first index fastest, as an array of three dimensions.
let toGrid (shape: int[]) (values: 'T[]) : 'T[,,] =
    Array3D.init shape[0] shape[1] shape[2] (fun i j k -> values[i + shape[0] * (j + shape[1] * k)])

let shapeOf (values: 'T[,,]) : int list = List.init 3 values.GetLength

let ofGrid (values: 'T[,,]) : 'T[] =
    let n1, n2 = values.GetLength 0, values.GetLength 1
    Array.init values.Length (fun at -> values[at % n1, at / n1 % n2, at / (n1 * n2)])

/// Values on a grid that a user's function gave, if they are finite and of this shape.
let ofUserGrid (code: UserCode) (what: string) (shape: int[]) (values: float[,,]) : float[] =
    code.RequireShape(what, shapeOf values, List.ofArray shape)
    let flat = ofGrid values
    code.RequireFinite(what, flat)
    flat
