namespace Ks

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// The selected entries of G = (H - zS)⁻¹. For a general H, or a Hermitian one and a complex z, its two triangles differ.
[<Sealed>]
type Resolvent
    internal
    (overlap: SparseMatrix, lower: Block<float>, upper: Block<float>, residual: float, unselected: int -> int -> Complex)
    =
    let pattern = overlap.Pattern

    /// The number of rows.
    member _.Order: int = pattern.Order

    /// The largest error in the identity Σ_j (H - zS)_ij G_ji = 1 over the rows.
    member _.Residual: float = residual

    /// An entry. One that was not selected costs a solve.
    member _.Item
        with get (row: int, column: int): Complex =
            Pattern.requireWithin pattern row column
            match Pattern.find pattern row column with
            | entry when entry < 0 -> unselected row column
            | entry -> Block.get (if row < column then upper else lower) entry 0

    /// The selected entries (row, column, value) of both triangles.
    member _.Entries: (int * int * Complex) seq =
        seq {
            for entry, column in Seq.indexed (Pattern.columns pattern) do
                let row = pattern.Rows[entry]
                row, column, Block.get lower entry 0
                if row <> column then
                    column, row, Block.get upper entry 0
        }

    /// The diagonal of G.
    member _.Diagonal: MathNet.Numerics.LinearAlgebra.Vector<Complex> =
        CreateVector.Dense(pattern.Order, fun i -> Block.get lower pattern.Starts[i] 0)

    /// Im (GS + SG)_ii / 2π for each function i. At z = E + iη that is its density of states at E, in Mulliken's sense and with a
    /// Lorentzian of width η.
    member _.LocalDensityOfStates: MathNet.Numerics.LinearAlgebra.Vector<float> =
        let sums = Array.zeroCreate<float> pattern.Order
        for j in 0 .. pattern.Order - 1 do
            for entry in pattern.Starts[j] .. pattern.Starts[j + 1] - 1 do
                let i, s = pattern.Rows[entry], Block.get overlap.Values entry 0
                let mirrored = overlap.Mirror entry
                let share =
                    (Block.get lower entry 0 * mirrored + Block.get upper entry 0 * s).Imaginary
                    / (2.0 * System.Math.PI)
                sums[j] <- sums[j] + share
                if i <> j then
                    sums[i] <- sums[i] + share
        CreateVector.Dense sums

    /// The selected entries as a new sparse Math.NET matrix.
    member this.ToMatrix() : Matrix<Complex> = CreateMatrix.SparseOfIndexed(pattern.Order, pattern.Order, this.Entries)

    override _.ToString() : string =
        $"resolvent of order {pattern.Order} with {2 * lower.Rows - pattern.Order} selected entries, residual {Value.scientific residual}"
