namespace Ks.LocalBases.Exchange

open System
open System.Numerics
open Ks
open Ks.Numerics

/// S^½ and S^-½ at each k-point.
[<NoComparison; NoEquality>]
type internal Roots = { Raising: Block<float>[]; Lowering: Block<float>[] }

/// Dense Hermitian matrices as numbers for the SCF to mix. In Löwdin's orthonormal basis, their plain dot product is a fair
/// measure however dependent the functions are, and they change smoothly when atoms move.
module internal Lowdin =
    let roots (engines: Engines) (overlaps: SparseMatrix[]) : Roots =
        let powers (engine: Engine) (k: int) =
            let values, vectors = Dense.eigen engine (SparseMatrix.toDense overlaps[k].IsComplex overlaps[k])
            let power (exponent: float) =
                Dense.product
                    engine
                    (Form.Plain, Block.scaleColumns (values |> Array.map (fun s -> (max 1e-9 s) ** exponent)) vectors)
                    (Form.Adjoint, vectors)
            power 0.5, power -0.5
        let raising, lowering = Array.unzip (engines.Map(overlaps.Length, powers))
        { Raising = raising; Lowering = lowering }

    /// X M X at each k-point, for every spin.
    let transform (engines: Engines) (by: Block<float>[]) (matrices: Block<float>[]) : Block<float>[] =
        engines.Map(
            matrices.Length,
            fun engine i ->
                Columns.combine engine by[i % by.Length] (Columns.combine engine matrices[i] by[i % by.Length])
        )

    let private lengthOf (like: Block<float>) : int = like.Height * (like.Rows + 1) / 2

    /// The numbers of one matrix for each spin and k-point.
    let length (roots: Roots) (spins: int) : int = spins * Array.sumBy lengthOf roots.Raising

    /// Their upper triangles.
    let pack (matrices: Block<float>[]) : float[] =
        let numbers = Array.zeroCreate<float>(Array.sumBy lengthOf matrices)
        let mutable at = 0
        for matrix in matrices do
            for j in 0 .. matrix.Columns - 1 do
                matrix.Column(j).Slice(0, (j + 1) * matrix.Width).CopyTo(numbers.AsSpan at)
                at <- at + (j + 1) * matrix.Width
        numbers

    let unpack (roots: Roots) (spins: int) (numbers: float[], start: int) : Block<float>[] =
        let next (first: int) (like: Block<float>) =
            let matrix = Block.zeros<float> like.IsComplex like.Rows like.Rows
            for j in 0 .. like.Rows - 1 do
                numbers.AsSpan(first + like.Width * j * (j + 1) / 2, (j + 1) * like.Width).CopyTo(matrix.Column j)
            Block.mirrorUpper matrix
            matrix, first + lengthOf like
        Array.concat (Array.replicate spins roots.Raising) |> Array.mapFold next start |> fst

    /// The inner product of density matrices that start at some place of two vectors. A square norm is about the energy
    /// that such an error costs.
    let inner (roots: Roots) (spins: int, zone: KPoint[]) (start: int) (a: float[]) (b: float[]) : float =
        let mutable at, sum = start, 0.0
        for i in 0 .. spins * zone.Length - 1 do
            let count = lengthOf roots.Raising[i % zone.Length]
            sum <-
                sum
                + zone[i % zone.Length].Weight / float spins * Vectors.dot (Span(a, at, count)) (Span(b, at, count))
            at <- at + count
        sum

    /// The electrons of each spin and k-point, from their matrices in the orthonormal basis.
    let filled (engines: Engines) (roots: Roots) (matrices: Block<float>[]) : Filled[][] =
        let natural (engine: Engine) (i: int) =
            let values, vectors = Dense.eigen engine matrices[i]
            let used =
                [| values.Length - 1 .. -1 .. 0 |]
                |> Array.filter (fun j -> abs values[j] > 1e-9 || j = values.Length - 1)
            let orbitals, shares =
                Columns.combine engine roots.Lowering[i % roots.Lowering.Length] (Block.select used vectors),
                Array.map (Array.get values) used
            {
                Coefficients = orbitals
                Shares = shares
                Whole = Dense.product engine (Form.Plain, Block.scaleColumns shares orbitals) (Form.Adjoint, orbitals)
            }
        engines.Map(matrices.Length, natural) |> Array.chunkBySize roots.Lowering.Length

    /// A solver's density matrices in the orthonormal basis, as fractions of a state.
    let ofSolved (engines: Engines) (roots: Roots) (pencils: Pencil[][]) (matrices: Matrices[][]) : Block<float>[] =
        Array.map2
            (fun (pencil: Pencil) (own: Matrices) ->
                SparseMatrix.toDense
                    pencil.S.IsComplex
                    { pencil.S with
                        Values =
                            SparseMatrix.shifted own.Density (Complex(1.0 - 1.0 / pencil.Capacity, 0.0)) own.Density
                    })
            (Array.concat pencils)
            (Array.concat matrices)
        |> transform engines roots.Raising
