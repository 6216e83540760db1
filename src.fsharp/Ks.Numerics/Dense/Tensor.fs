/// Tensor products of matrices, applied one axis at a time.
module internal Ks.Numerics.Tensor

/// Applies a matrix along each leading axis of an array whose first axis is fastest. Each product also moves its axis to
/// the end, so (x, y, z, j) becomes (j, x′, y′, z′): the result has a row for each j and a column for each point. It lies
/// in the workspace under `name`. The array is complex if the matrices are.
let apply (engine: Engine) (name: string) (matrices: Block<float>[]) (count: int) (data: float[]) : Block<float> =
    let isComplex = matrices[0].IsComplex
    let step (current: float[], length: int) (axis: int, matrix: Block<float>) =
        let rest = length / matrix.Columns
        let buffer = if axis = matrices.Length - 1 then name else $"tensor {axis % 2}"
        let target = Block.scratch<float> engine.Workspace buffer isComplex rest matrix.Rows
        let source = Block.over isComplex matrix.Columns rest current
        Dense.multiply engine 1.0 (Form.Transposed, source) (Form.Transposed, matrix) 0.0 target
        target.Data, rest * matrix.Rows
    let start = matrices |> Array.fold (fun length matrix -> length * matrix.Columns) count
    let values, length = Array.fold step (data, start) (Array.indexed matrices)
    Block.over isComplex count (length / count) values

/// The same for a single real array, as a new one.
let ofArray (engine: Engine) (matrices: Block<float>[]) (data: float[]) : float[] =
    let result = apply engine "tensor" matrices 1 data
    Array.sub result.Data 0 result.Columns
