/// Functions of small complex matrices.
module internal Ks.Localization.Unitary

open System.Numerics
open Ks.Numerics

let complex (block: Block<float>) : Block<float> = Block.init true block.Rows block.Columns (Block.get block)

/// a·x + b·y for packed blocks.
let sum (a: float) (x: Block<float>) (b: float) (y: Block<float>) : Block<float> =
    { x with Data = Vectors.sum a x.Data b y.Data }

/// A Bᴴ
let outer (engine: Engine) (a: Block<float>) (b: Block<float>) : Block<float> =
    Dense.product engine (Form.Plain, a) (Form.Adjoint, b)

/// f(H) for a Hermitian H, given its eigenvalues and eigenvectors.
let private ofSpectrum (engine: Engine) (f: float -> Complex) (values: float[], vectors: Block<float>) : Block<float> =
    let scaled = Block.copy vectors
    for j in 0 .. scaled.Columns - 1 do
        let factor = f values[j]
        for i in 0 .. scaled.Rows - 1 do
            Block.set scaled i j (factor * Block.get scaled i j)
    outer engine scaled vectors

/// H to a power on its range, for a positive semidefinite H.
let power (engine: Engine) (exponent: float) (matrix: Block<float>) : Block<float> =
    let values, vectors = Dense.eigen engine matrix
    (values, vectors)
    |> ofSpectrum engine (fun value ->
        Complex((if value > 1e-12 * Array.last values then value ** exponent else 0.0), 0.0))

/// exp(κ) for an anti-Hermitian κ.
let exponential (engine: Engine) (generator: Block<float>) : Block<float> =
    let hermitian = Block.copy generator
    for i in 0 .. generator.Rows * generator.Columns - 1 do
        let re = hermitian.Data[2 * i]
        hermitian.Data[2 * i] <- hermitian.Data[2 * i + 1]
        hermitian.Data[2 * i + 1] <- -re
    Dense.eigen engine hermitian
    |> ofSpectrum engine (fun angle -> Complex.FromPolarCoordinates(1.0, angle))

/// The orthonormal columns nearest to those of A, and the least and the largest eigenvalue of AᴴA. Where A lacks rank, arbitrary
/// columns fill in.
let polar (engine: Engine) (a: Block<float>) : Block<float> * (float * float) =
    let values, vectors = Dense.eigen engine (Columns.inner engine a a)
    let left, random, floor = Columns.combine engine a vectors, System.Random 1, 1e-13 * Array.last values
    for j in 0 .. left.Columns - 1 do
        for i in 0 .. (if values[j] > floor then -1 else left.Rows - 1) do
            Block.set left i j (Complex(random.NextDouble() - 0.5, 0.0))
    Columns.normalize left
    let descending = Block.select [| a.Columns - 1 .. -1 .. 0 |]
    outer engine (Columns.orthonormal engine (descending left)) (descending vectors),
    (max 0.0 values[0], Array.last values)

/// Some rows as a new block.
let rows (indices: int[]) (block: Block<float>) : Block<float> =
    Block.init block.IsComplex indices.Length block.Columns (fun i -> Block.get block indices[i])
