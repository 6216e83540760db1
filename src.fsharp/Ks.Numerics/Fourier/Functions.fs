/// Functions as the columns of a block. Each result is a new block.
module internal Ks.Numerics.Functions

open System

/// The grid values of real functions.
let toPoints (engine: Engine) (support: Support) (coefficients: Block<float>) : Block<float> =
    let values = Block.zeros<float> false support.Grid.Points coefficients.Columns
    Fft.blockToPoints engine support coefficients values
    values

/// The coefficients of real functions on the support; other frequencies are dropped.
let toWaves (engine: Engine) (support: Support) (values: Block<float>) : Block<float> =
    let coefficients = Block.zeros<float> false (2 * support.Count) values.Columns
    Fft.blockToFrequencies engine support values coefficients
    coefficients

/// Each column times one function.
let times (factors: float[]) (block: Block<float>) : Block<float> =
    let result = Block.copy block
    for j in 0 .. block.Columns - 1 do
        Vectors.multiplyBy (Span factors) (result.Column j)
    result

/// a·x + b·y
let sum (a: float) (x: Block<float>) (b: float) (y: Block<float>) : Block<float> =
    let result = Block.copy y
    for j in 0 .. y.Columns - 1 do
        Vectors.combine a (x.Column j) b (result.Column j)
    result
