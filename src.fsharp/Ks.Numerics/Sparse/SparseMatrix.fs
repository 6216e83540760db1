namespace Ks

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// A sparse square matrix: real symmetric, complex symmetric, complex Hermitian, or general. Its pattern is symmetric, if need be with
/// explicit zeros. Indices start at 0.
[<NoComparison; ReferenceEquality>]
type SparseMatrix =
    internal
        {
            Pattern: Pattern
            /// One column with the entries of the lower triangle, and for a general matrix a second with their mirror images.
            Values: Block<float>
            /// Whether the upper triangle is the conjugate of the lower one.
            Conjugates: bool
            /// The entries outside the pattern, if this is a selection from a dense matrix.
            Unselected: (int -> int -> Complex) option
        }

    /// The number of rows.
    member this.Order: int = this.Pattern.Order

    /// False if the matrix is real.
    member this.IsComplex: bool = this.Values.IsComplex

    /// True if the matrix is stored as neither symmetric nor Hermitian.
    member this.IsGeneral: bool = this.Values.Columns = 2

    /// True for real symmetric and complex Hermitian matrices.
    member this.IsHermitian: bool = this.Conjugates || not (this.IsComplex || this.IsGeneral)

    /// The mirror image of an entry of the pattern.
    member internal this.Mirror(entry: int) : Complex =
        let value = Block.get this.Values entry (this.Values.Columns - 1)
        if this.Conjugates then Complex.Conjugate value else value

    /// An entry. Outside the pattern it is zero, but for a selected inverse or a density matrix: those are dense, and such an entry
    /// is computed when it is asked for, at a much higher cost.
    member this.Item
        with get (row: int, column: int): Complex =
            Pattern.requireWithin this.Pattern row column
            match Pattern.find this.Pattern row column with
            | entry when entry < 0 ->
                match this.Unselected with
                | Some compute -> compute row column
                | None -> Complex.Zero
            | entry when row < column -> this.Mirror entry
            | entry -> Block.get this.Values entry 0

    /// The stored entries (row, column, value): the lower triangle with the whole diagonal, by columns. In a general matrix each is
    /// followed by its mirror image.
    member this.Entries: (int * int * Complex) seq =
        let columns = Pattern.columns this.Pattern
        seq {
            for entry in 0 .. columns.Length - 1 do
                let row, column = this.Pattern.Rows[entry], columns[entry]
                row, column, Block.get this.Values entry 0
                if this.IsGeneral && row <> column then
                    column, row, this.Mirror entry
        }

    /// The diagonal as a new vector.
    member this.Diagonal: MathNet.Numerics.LinearAlgebra.Vector<Complex> =
        CreateVector.Dense(this.Order, fun i -> Block.get this.Values this.Pattern.Starts[i] 0)

    /// The sum of the diagonal, with compensation for rounding (Kahan, Commun. ACM 8, 40).
    member this.Trace: Complex =
        let mutable sum, lost = Complex.Zero, Complex.Zero
        for i in 0 .. this.Order - 1 do
            let term = Block.get this.Values this.Pattern.Starts[i] 0 - lost
            lost <- (sum + term) - sum - term
            sum <- sum + term
        sum

    /// Both triangles of the stored entries as a new sparse Math.NET matrix.
    member this.ToMatrix() : Matrix<Complex> =
        let both =
            this.Entries
            |> Seq.collect (fun (i, j, value) ->
                if i = j || this.IsGeneral then [ i, j, value ] else [ i, j, value; j, i, this[j, i] ])
        CreateMatrix.SparseOfIndexed(this.Order, this.Order, both)

    override this.ToString() : string =
        let kind =
            if this.IsGeneral then (if this.IsComplex then "complex general" else "real general")
            elif not this.IsComplex then "real symmetric"
            elif this.Conjugates then "Hermitian"
            else "complex symmetric"
        $"{kind} matrix of order {this.Order} with {this.Values.Rows} entries in its lower triangle"

/// Entries in any order, as a file or a caller lists them. Repeated ones add up.
[<NoComparison; NoEquality>]
type internal Triplets = { Size: int; RowOf: int[]; ColumnOf: int[]; ValueOf: Complex[] }

/// What the listed entries say about the rest.
[<RequireQualifiedAccess>]
type internal Storage =
    /// Both triangles are listed. If they agree, the matrix is symmetric or Hermitian.
    | Full
    /// Both are listed, and stay as they are.
    | General
    | Symmetric
    | Hermitian

/// Makes sparse matrices.
[<RequireQualifiedAccess>]
module SparseMatrix =
    /// Mirror entries may differ by this share of the largest entries of their row and column, as rounding in a file makes them.
    [<Literal>]
    let private Asymmetry = 1e-10

    /// The matrix with these values on a pattern, Hermitian if they are complex.
    let internal onPattern (pattern: Pattern) (values: Block<float>) : SparseMatrix =
        { Pattern = pattern; Values = values; Conjugates = values.IsComplex; Unselected = None }

    /// Errors name their entry as "entries.N", and count rows and columns from `origin`.
    let internal ofTriplets (origin: int) (storage: Storage) (triplets: Triplets) : SparseMatrix =
        let n, rows, columns, values = triplets.Size, triplets.RowOf, triplets.ColumnOf, triplets.ValueOf
        let refuse (item: int) (cause: string) =
            Input.reject (Subject $"entries.{item}") $"Entry ({rows[item] + origin}, {columns[item] + origin}) {cause}"
        if n < 1 then
            Input.reject (Subject "matrix") "The matrix has no rows." "Give at least one."
        let mutable isComplex = false
        let largest = Array.zeroCreate<float> n
        for item in 0 .. values.Length - 1 do
            if min rows[item] columns[item] < 0 || max rows[item] columns[item] >= n then
                refuse item $"lies outside the matrix of order {n}." $"Count rows and columns from {origin}."
            if not (Complex.IsFinite values[item]) then
                refuse item "is not a finite number." "Correct it."
            isComplex <- isComplex || values[item].Imaginary <> 0.0
            largest[rows[item]] <- max largest[rows[item]] (Panel.size values[item])
            largest[columns[item]] <- max largest[columns[item]] (Panel.size values[item])
        let pattern, places = Pattern.ofPairs n rows columns
        let lower, upper = Array.zeroCreate<Complex> pattern.Rows.Length, Array.zeroCreate<Complex> pattern.Rows.Length
        for item in 0 .. values.Length - 1 do
            if rows[item] >= columns[item] then
                lower[places[item]] <- lower[places[item]] + values[item]
            if rows[item] <= columns[item] then
                upper[places[item]] <- upper[places[item]] + values[item]
        let mirrored (conjugates: bool) (entry: int) =
            if conjugates then Complex.Conjugate upper[entry] else upper[entry]
        // With half storage either triangle may hold an entry; where both do, they must agree.
        let isOneSided (entry: int) =
            not storage.IsFull && (lower[entry] = Complex.Zero || upper[entry] = Complex.Zero)
        let overall = Array.max largest
        let firstMismatch (conjugates: bool) =
            let differs (item: int) =
                let entry, scale =
                    places[item],
                    (if storage.IsFull then sqrt largest[rows[item]] * sqrt largest[columns[item]] else overall)
                not (isOneSided entry) && Panel.size (lower[entry] - mirrored conjugates entry) > Asymmetry * scale
            Seq.tryFind differs (seq { 0 .. places.Length - 1 })
        let conjugates = isComplex && (storage.IsHermitian || (storage.IsFull && (firstMismatch true).IsNone))
        let mismatch = firstMismatch conjugates
        let isGeneral = storage.IsGeneral || (storage.IsFull && mismatch.IsSome)
        for item in Option.toList (if isGeneral then None else mismatch) do
            if rows[item] = columns[item] then
                refuse
                    item
                    "is not real, so the matrix is not Hermitian."
                    "Correct it, or declare the matrix symmetric."
            else
                refuse
                    item
                    "differs from its mirror image, so the matrix is not symmetric."
                    "Correct it, or declare the matrix general."
        let entry (index: int) (side: int) =
            if not isGeneral then
                (if isOneSided index then 1.0 else 0.5) * (lower[index] + mirrored conjugates index)
            elif side = 0 then
                lower[index]
            else
                upper[index]
        {
            Pattern = pattern
            Values = Block.init isComplex lower.Length (if isGeneral then 2 else 1) entry
            Conjugates = conjugates
            Unselected = None
        }

    let private ofListed (storage: Storage) (order: int) (entries: (int * int * Complex) seq) : SparseMatrix =
        let rows, columns, values = Array.unzip3 (Array.ofSeq entries)
        ofTriplets 0 storage { Size = order; RowOf = rows; ColumnOf = columns; ValueOf = values }

    /// A real symmetric matrix from entries (row, column, value) of either triangle. Repeated entries add up.
    let symmetric (order: int) (entries: (int * int * float) seq) : SparseMatrix =
        ofListed Storage.Symmetric order (entries |> Seq.map (fun (i, j, value) -> i, j, Complex(value, 0.0)))

    /// A complex symmetric matrix from entries of either triangle.
    let complexSymmetric (order: int) (entries: (int * int * Complex) seq) : SparseMatrix =
        ofListed Storage.Symmetric order entries

    /// A Hermitian matrix from entries of either triangle.
    let hermitian (order: int) (entries: (int * int * Complex) seq) : SparseMatrix =
        ofListed Storage.Hermitian order entries

    /// A real matrix that need not be symmetric, from all its entries. Repeated entries add up.
    let general (order: int) (entries: (int * int * float) seq) : SparseMatrix =
        ofListed Storage.General order (entries |> Seq.map (fun (i, j, value) -> i, j, Complex(value, 0.0)))

    /// A complex matrix that need be neither symmetric nor Hermitian, from all its entries.
    let complexGeneral (order: int) (entries: (int * int * Complex) seq) : SparseMatrix =
        ofListed Storage.General order entries

    /// Refuses a general matrix, and names the entry that is furthest from its mirror image.
    let internal requireSymmetry (subject: Subject) (remedy: string) (matrix: SparseMatrix) : unit =
        if matrix.IsGeneral then
            let row, column, _ =
                matrix.Entries
                |> Seq.maxBy (fun (i, j, value) -> Panel.size (value - Complex.Conjugate matrix[j, i]))
            Input.reject
                subject
                $"The matrix is general, not symmetric or Hermitian: compare entry ({row + 1}, {column + 1}), counted from 1, with its mirror image."
                remedy

    let internal requireSquare (rows: int) (columns: int) : unit =
        if rows <> columns then
            Input.reject (Subject "matrix") $"The matrix is {rows}×{columns}, not square." "Give a square matrix."

    let internal requireOneBasis (hamiltonian: SparseMatrix) (overlap: SparseMatrix) : unit =
        if overlap.Order <> hamiltonian.Order then
            Input.reject
                (Subject "overlap")
                $"The overlap has order {overlap.Order}, and the Hamiltonian {hamiltonian.Order}."
                "Give matrices of one basis."

    let private ofAny (toComplex: 'T -> Complex) (matrix: Matrix<'T>) : SparseMatrix =
        requireSquare matrix.RowCount matrix.ColumnCount
        ofListed
            Storage.Full
            matrix.RowCount
            (matrix.EnumerateIndexed Zeros.AllowSkip
             |> Seq.map (fun (struct (i, j, value)) -> i, j, toComplex value))

    /// The nonzero entries of a Math.NET matrix, which is stored as symmetric if it is so.
    let ofMatrix (matrix: Matrix<float>) : SparseMatrix = ofAny (fun value -> Complex(value, 0.0)) matrix

    /// The nonzero entries of a complex Math.NET matrix, which is stored as Hermitian or symmetric if it is so.
    let ofComplexMatrix (matrix: Matrix<Complex>) : SparseMatrix = ofAny id matrix

    /// Both triangles of a Hermitian matrix.
    let internal toDense (isComplex: bool) (matrix: SparseMatrix) : Block<float> =
        let result = Block.zeros isComplex matrix.Order matrix.Order
        for row, column, value in matrix.Entries do
            Block.set result row column value
            Block.set result column row (Complex.Conjugate value)
        result

    /// The entries of a Hermitian matrix that lie on a pattern.
    let internal ofDense (pattern: Pattern) (dense: Block<float>) : SparseMatrix =
        let values = Block.zeros dense.IsComplex pattern.Rows.Length 1
        for j in 0 .. pattern.Order - 1 do
            for entry in pattern.Starts[j] .. pattern.Starts[j + 1] - 1 do
                Block.set values entry 0 (Block.get dense pattern.Rows[entry] j)
        onPattern pattern values

    /// The identity on a pattern.
    let internal identityOn (pattern: Pattern) : SparseMatrix =
        let values = Block.zeros false pattern.Rows.Length 1
        for column in 0 .. pattern.Order - 1 do
            values.Data[pattern.Starts[column]] <- 1.0
        onPattern pattern values

    /// The identity matrix.
    let identity (order: int) : SparseMatrix = symmetric order (Seq.init (max 0 order) (fun i -> i, i, 1.0))

    /// A x for complex columns, from the stored entries.
    let internal times (matrix: SparseMatrix) (x: Block<float>) : Block<float> =
        let result, pattern = Block.zeros<float> true x.Rows x.Columns, matrix.Pattern
        for column in 0 .. x.Columns - 1 do
            for j in 0 .. pattern.Order - 1 do
                let given = Block.get x j column
                let mutable sum = Block.get matrix.Values pattern.Starts[j] 0 * given
                for entry in pattern.Starts[j] + 1 .. pattern.Starts[j + 1] - 1 do
                    let i, value = pattern.Rows[entry], Block.get matrix.Values entry 0
                    Block.set result i column (Block.get result i column + value * given)
                    sum <- sum + matrix.Mirror entry * Block.get x i column
                Block.set result j column (Block.get result j column + sum)
        result

    /// The stored entries that lie on a pattern, as values on it.
    let internal valuesOn (pattern: Pattern) (matrix: SparseMatrix) : Block<float> =
        let columns = Pattern.columns pattern
        Block.init matrix.IsComplex columns.Length matrix.Values.Columns (fun entry side ->
            match Pattern.find matrix.Pattern pattern.Rows[entry] columns[entry] with
            | place when place < 0 -> Complex.Zero
            | place -> Block.get matrix.Values place side)

    let internal isIdentity (matrix: SparseMatrix) : bool =
        let starts = matrix.Pattern.Starts
        let isUnit (j: int) =
            let column = matrix.Values.Column(0).Slice(starts[j], starts[j + 1] - starts[j])
            let mutable entry = 1
            while entry < column.Length && column[entry] = 0.0 do
                entry <- entry + 1
            column[0] = 1.0 && entry = column.Length
        not (matrix.IsComplex || matrix.IsGeneral) && Seq.forall isUnit (seq { 0 .. matrix.Order - 1 })

    /// Two matrices of one order on the union of their patterns.
    let internal align (a: SparseMatrix) (b: SparseMatrix) : SparseMatrix * SparseMatrix =
        if Pattern.isSame a.Pattern b.Pattern then
            a, { b with Pattern = a.Pattern }
        else
            let columns = Array.append (Pattern.columns a.Pattern) (Pattern.columns b.Pattern)
            let pattern, places = Pattern.ofPairs a.Order (Array.append a.Pattern.Rows b.Pattern.Rows) columns
            let spread (offset: int) (matrix: SparseMatrix) =
                let values = Block.zeros matrix.IsComplex pattern.Rows.Length matrix.Values.Columns
                for side in 0 .. values.Columns - 1 do
                    for entry in 0 .. matrix.Values.Rows - 1 do
                        Block.set values places[offset + entry] side (Block.get matrix.Values entry side)
                { matrix with Pattern = pattern; Values = values }
            spread 0 a, spread a.Values.Rows b

    /// Writes the values of A - z B, for values on one pattern.
    let internal shiftInto (a: Block<float>) (z: Complex) (b: Block<float>) (result: Block<float>) : unit =
        for side in 0 .. a.Columns - 1 do
            let x = a.Column side
            let y = b.Column side
            let target = result.Column side
            if a.IsComplex = result.IsComplex && b.IsComplex = result.IsComplex && z.Imaginary = 0.0 then
                for i in 0 .. x.Length - 1 do
                    target[i] <- x[i] - z.Real * y[i]
            elif a.IsComplex || b.IsComplex then
                for entry in 0 .. a.Rows - 1 do
                    Block.set result entry side (Block.get a entry side - z * Block.get b entry side)
            else
                for entry in 0 .. x.Length - 1 do
                    target[2 * entry] <- x[entry] - z.Real * y[entry]
                    target[2 * entry + 1] <- 0.0 - z.Imaginary * y[entry]

    /// The values of A - z B as a new block.
    let internal shifted (a: Block<float>) (z: Complex) (b: Block<float>) : Block<float> =
        let result = Block.zeros (a.IsComplex || b.IsComplex || z.Imaginary <> 0.0) a.Rows a.Columns
        shiftInto a z b result
        result

    /// Tr(A B) of two Hermitian matrices whose values lie on one pattern.
    let internal traceOfProduct (pattern: Pattern) (a: Block<float>) (b: Block<float>) : float =
        let mutable sum = 0.0
        for column in 0 .. pattern.Order - 1 do
            let first, count = pattern.Starts[column], pattern.Starts[column + 1] - pattern.Starts[column] - 1
            let product (entry: int) =
                let x, y = Block.get a entry 0, Block.get b entry 0
                x.Real * y.Real + x.Imaginary * y.Imaginary
            let mutable below = 0.0
            if a.IsComplex = b.IsComplex then
                below <-
                    Vectors.dot ((Block.rows (first + 1) count a).Column 0) ((Block.rows (first + 1) count b).Column 0)
            else
                for entry in first + 1 .. first + count do
                    below <- below + product entry
            sum <- sum + (product first + 2.0 * below)
        sum
