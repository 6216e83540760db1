/// The fit of products of two atoms' functions by the auxiliary functions of those two atoms, in the Coulomb metric.
///
/// An atom keeps three-index arrays T[p, y, a] with its auxiliary functions p fastest, then the functions y of its neighbours,
/// and its own functions a as columns. A product ay is Σ_p T[p, y, a] f_p, plus the same from the atom of y.
module internal Ks.LocalBases.Exchange.TwoAtomFit

open System
open System.Numerics
open Ks
open Ks.Numerics

/// The entries for some of the functions y.
let part (size: int) (first: int, count: int) (array: Block<float>) : Block<float> =
    Block.rows (size * first) (size * count) array

/// The matrix over p and y, for one function a.
let slice (size: int) (a: int) (array: Block<float>) : Block<float> =
    { array with
        Offset = array.Offset + a * array.Stride
        Stride = size
        Rows = size
        Columns = array.Rows / size
    }

/// Σ_y T[p, y, a] M[y, w], in a buffer of the workspace.
let times (engine: Engine, buffer: string) (size: int) (array: Block<float>) (matrix: Block<float>) : Block<float> =
    let result = Block.scratch<float> engine.Workspace buffer false (size * matrix.Columns) array.Columns
    for a in 0 .. array.Columns - 1 do
        Dense.multiply engine 1.0 (Form.Plain, slice size a array) (Form.Plain, matrix) 0.0 (slice size a result)
    result

/// Σ_pa T[p, x, a] U[p, y, a]
let across (engine: Engine) (size: int) (left: Block<float>) (right: Block<float>) : Block<float> =
    let result = Block.zeros<float> false (left.Rows / size) (right.Rows / size)
    for a in 0 .. left.Columns - 1 do
        Dense.multiply engine 1.0 (Form.Transposed, slice size a left) (Form.Plain, slice size a right) 1.0 result
    result

/// Cholesky's factor of the metric of two atoms. Their functions are nearly dependent, which a shift tames. It is raised if it must be.
let factor (engine: Engine) (least: float) (one: Auxiliary) (other: Auxiliary) (d: Vec3) : Block<float> =
    let between, size = Auxiliary.interaction engine 0.0 one other d, one.Size + other.Size
    let tryShift (shift: float) =
        let root = Block.init false size size (fun i j -> if i = j then Complex(1.0 + shift, 0.0) else Complex.Zero)
        Block.copyInto between (root |> Block.rows 0 one.Size |> Block.columns one.Size other.Size)
        if engine.Kernels.Cholesky root then Some root else None
    [ for i in 0..3 -> least * 100.0 ** float i ]
    |> List.tryPick tryShift
    |> Option.defaultWith (fun () ->
        raise (ArithmeticException "The metric of the auxiliary functions is not positive."))

/// From the integrals of the products with each atom's potentials, adds the coefficients to each atom's array.
let solve
    (engine: Engine)
    (root: Block<float>)
    (one: Block<float>, other: Block<float>)
    (forOne: Block<float>, forOther: Block<float>)
    : unit =
    let first, second = one.Rows / other.Columns, other.Rows / one.Columns
    let sides = Block.zeros<float> false root.Rows (one.Columns * other.Columns)
    let pairUp (action: Block<float> -> Block<float> -> unit) (left: Block<float>) (right: Block<float>) =
        for a in 0 .. one.Columns - 1 do
            for b in 0 .. other.Columns - 1 do
                let column = Block.columns (b + other.Columns * a) 1 sides
                action (Block.columns b 1 (slice first a left)) (Block.rows 0 first column)
                action (Block.columns a 1 (slice second b right)) (Block.rows first second column)
    pairUp Block.copyInto one other
    Dense.solveUpper engine Form.Adjoint root sides
    Dense.solveUpper engine Form.Plain root sides
    pairUp (fun target solved -> Dense.add 1.0 solved target) forOne forOther

/// The products of the columns of two blocks, the second one's fastest.
let products (own: Block<float>) (others: Block<float>) : Block<float> =
    let result = Block.zeros<float> false own.Rows (own.Columns * others.Columns)
    for j in 0 .. result.Columns - 1 do
        Vectors.addProduct (own.Column(j / others.Columns)) (others.Column(j % others.Columns)) (result.Column j)
    result

/// A packed matrix over p and (y, a), as an array with this many functions a; and back.
let folded (own: int) (matrix: Block<float>) : Block<float> =
    Block.over false (matrix.Rows * matrix.Columns / own) own matrix.Data

let unfolded (size: int) (array: Block<float>) : Block<float> =
    Block.over false size (array.Rows / size * array.Columns) array.Data
