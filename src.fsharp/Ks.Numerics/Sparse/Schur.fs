namespace Ks

open System.Numerics

/// Selected inversion as the plain recursion on Schur complements: slow, without pivoting, and short enough to read.
/// `SelectedInversion` computes the same entries.
[<RequireQualifiedAccess>]
module Schur =
    /// The lower triangle of a symmetric matrix: for each column, its entries by row.
    type private Columns = Map<int, Map<int, Complex>>

    let private at (matrix: Columns) (i: int) (j: int) : Complex = matrix[min i j][max i j]

    /// With A = [a bᵀ; b C], l = b/a and the Schur complement S = C - l bᵀ,
    ///
    ///     A⁻¹ = [1/a + lᵀS⁻¹l, -(S⁻¹l)ᵀ; -S⁻¹l, S⁻¹].
    ///
    /// Only the entries of S⁻¹ at pairs of rows of b enter, and those are in the pattern of S.
    let rec private invert (matrix: Columns) : Columns =
        match Seq.tryHead matrix.Keys with
        | None -> Map.empty
        | Some j ->
            let a, b = matrix[j][j], Map.remove j matrix[j] |> Map.toList
            let l = [ for row, value in b -> row, value / a ]
            let subtract (rest: Columns) ((row: int, left: Complex), (column: int, right: Complex)) =
                let update (entry: Complex option) = Some(defaultArg entry Complex.Zero - left * right)
                if row < column then rest else Map.add column (Map.change row update rest[column]) rest
            let inverse = List.allPairs l b |> List.fold subtract (Map.remove j matrix) |> invert
            let dot (entry: int -> Complex) =
                l |> List.fold (fun sum (row, value) -> sum + entry row * value) Complex.Zero
            let column = Map [ for row, _ in b -> row, -(dot (at inverse row)) ]
            Map.add j (Map.add j (Complex.One / a - dot (fun row -> column[row])) column) inverse

    /// The entries of A⁻¹ on the pattern of a real or complex symmetric A of order up to 1000, whose leading blocks must
    /// all be invertible.
    let selectedInverse (matrix: SparseMatrix) : SparseMatrix =
        if matrix.Conjugates || matrix.IsGeneral || matrix.Order > 1000 then
            Input.reject
                (Subject "matrix")
                "The plain recursion takes only symmetric matrices of order up to 1000."
                "Use SelectedInversion."
        let columns = matrix.Entries |> Seq.groupBy (fun (_, column, _) -> column)
        let inverse =
            invert (
                Map [ for column, entries in columns -> column, Map [ for row, _, value in entries -> row, value ] ]
            )
        SparseMatrix.complexSymmetric
            matrix.Order
            [ for row, column, _ in matrix.Entries -> row, column, at inverse row column ]
