/// Fourier series of complex functions, with their values in natural order.
module internal Ks.Numerics.Series

/// Σ c(m) exp(2πi m·r) for each column, at the points of a grid, first index fastest.
let values (engine: Engine) (support: Support) (coefficients: Block<float>) : Block<float> =
    let slots = Grid.slots support.Grid
    let result = Block.zeros<float> true slots.Length coefficients.Columns
    for j, own in Array.indexed (PairProducts.values engine support coefficients) do
        let column = result.Column j
        for i in 0 .. slots.Length - 1 do
            column[2 * i] <- own.Re[slots[i]]
            column[2 * i + 1] <- own.Im[slots[i]]
    result

/// Every frequency of a grid, last index fastest.
let whole (shape: int[]) : Support =
    Array.init (shape[0] * shape[1] * shape[2]) (fun i ->
        { H = i / (shape[1] * shape[2]); K = i / shape[2] % shape[1]; L = i % shape[2] })
    |> Support.create (Grid.create shape) false
