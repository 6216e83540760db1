namespace Ks

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// A sparse square matrix that is real symmetric, complex symmetric or complex Hermitian. Indices start at 0.
[<NoComparison; ReferenceEquality>]
type SparseMatrix =
    internal
        {
            Pattern: Pattern
            /// One column with the entries of the lower triangle.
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

    /// True for real symmetric and complex Hermitian matrices.
    member this.IsHermitian: bool = this.Conjugates || not this.IsComplex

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
            | entry when row < column && this.Conjugates -> Complex.Conjugate(Block.get this.Values entry 0)
            | entry -> Block.get this.Values entry 0

    /// The stored entries (row, column, value): the lower triangle with the whole diagonal, by columns.
    member this.Entries: (int * int * Complex) seq =
        Pattern.columns this.Pattern
        |> Seq.mapi (fun entry column -> this.Pattern.Rows[entry], column, Block.get this.Values entry 0)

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
            |> Seq.collect (fun (i, j, value) -> if i = j then [ i, j, value ] else [ i, j, value; j, i, this[j, i] ])
        CreateMatrix.SparseOfIndexed(this.Order, this.Order, both)

    override this.ToString() : string =
        let kind =
            if not this.IsComplex then "real symmetric"
            elif this.Conjugates then "Hermitian"
            else "complex symmetric"
        $"{kind} matrix of order {this.Order} with {this.Values.Rows} entries in its lower triangle"

/// Entries in any order, as a file or a caller lists them. Repeated ones add up.
[<NoComparison; NoEquality>]
type internal Triplets = { Size: int; RowOf: int[]; ColumnOf: int[]; ValueOf: Complex[] }

/// What the listed entries say about the rest.
[<RequireQualifiedAccess>]
type internal Storage =
    /// Both triangles are listed, and must agree.
    | Full
    | Symmetric
    | Hermitian

/// Makes sparse matrices.
[<RequireQualifiedAccess>]
module SparseMatrix =
    /// Mirror entries may differ by this share of the largest entry, as rounding in a file makes them.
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
        let mutable isComplex, largest = false, 0.0
        for item in 0 .. values.Length - 1 do
            if min rows[item] columns[item] < 0 || max rows[item] columns[item] >= n then
                refuse item $"lies outside the matrix of order {n}." $"Count rows and columns from {origin}."
            if not (Complex.IsFinite values[item]) then
                refuse item "is not a finite number." "Correct it."
            isComplex <- isComplex || values[item].Imaginary <> 0.0
            largest <- max largest (Panel.size values[item])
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
        let firstMismatch (conjugates: bool) =
            places
            |> Array.tryFindIndex (fun entry ->
                not (isOneSided entry)
                && Panel.size (lower[entry] - mirrored conjugates entry) > Asymmetry * largest)
        let conjugates = isComplex && (storage.IsHermitian || (storage.IsFull && (firstMismatch true).IsNone))
        for item in Option.toList (firstMismatch conjugates) do
            if rows[item] = columns[item] then
                refuse
                    item
                    "is not real, so the matrix is not Hermitian."
                    "Correct it, or declare the matrix symmetric."
            else
                refuse
                    item
                    "differs from its mirror image, so the matrix is not symmetric."
                    "Give a symmetric or Hermitian matrix, with both triangles unless the format says otherwise."
        let entry (index: int) (_: int) =
            (if isOneSided index then 1.0 else 0.5) * (lower[index] + mirrored conjugates index)
        {
            Pattern = pattern
            Values = Block.init isComplex lower.Length 1 entry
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

    /// The nonzero entries of a symmetric Math.NET matrix.
    let ofMatrix (matrix: Matrix<float>) : SparseMatrix = ofAny (fun value -> Complex(value, 0.0)) matrix

    /// The nonzero entries of a Hermitian or complex symmetric Math.NET matrix.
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
                    sum <- sum + (if matrix.Conjugates then Complex.Conjugate value else value) * Block.get x i column
                Block.set result j column (Block.get result j column + sum)
        result

    /// The stored entries that lie on a pattern, as values on it.
    let internal valuesOn (pattern: Pattern) (matrix: SparseMatrix) : Block<float> =
        let columns = Pattern.columns pattern
        Block.init matrix.IsComplex columns.Length 1 (fun entry _ ->
            match Pattern.find matrix.Pattern pattern.Rows[entry] columns[entry] with
            | place when place < 0 -> Complex.Zero
            | place -> Block.get matrix.Values place 0)

    let internal isIdentity (matrix: SparseMatrix) : bool =
        not matrix.IsComplex
        && System.MemoryExtensions.SequenceEqual(
            matrix.Values.Column 0,
            System.ReadOnlySpan((identityOn matrix.Pattern).Values.Data)
        )

    /// Two matrices of one order on the union of their patterns.
    let internal align (a: SparseMatrix) (b: SparseMatrix) : SparseMatrix * SparseMatrix =
        if Pattern.isSame a.Pattern b.Pattern then
            a, { b with Pattern = a.Pattern }
        else
            let columns = Array.append (Pattern.columns a.Pattern) (Pattern.columns b.Pattern)
            let pattern, places = Pattern.ofPairs a.Order (Array.append a.Pattern.Rows b.Pattern.Rows) columns
            let spread (offset: int) (matrix: SparseMatrix) =
                let values = Block.zeros matrix.IsComplex pattern.Rows.Length 1
                for entry in 0 .. matrix.Values.Rows - 1 do
                    Block.set values places[offset + entry] 0 (Block.get matrix.Values entry 0)
                { matrix with Pattern = pattern; Values = values }
            spread 0 a, spread a.Values.Rows b

    /// The values of A - z B, for values on one pattern.
    let internal shifted (a: Block<float>) (z: Complex) (b: Block<float>) : Block<float> =
        let result = Block.zeros (a.IsComplex || b.IsComplex || z.Imaginary <> 0.0) a.Rows a.Columns
        for side in 0 .. a.Columns - 1 do
            for entry in 0 .. a.Rows - 1 do
                Block.set result entry side (Block.get a entry side - z * Block.get b entry side)
        result

    /// Tr(A B) of two Hermitian matrices whose values lie on one pattern.
    let internal traceOfProduct (pattern: Pattern) (a: Block<float>) (b: Block<float>) : float =
        let mutable sum = 0.0
        for column in 0 .. pattern.Order - 1 do
            let mutable own = 0.0
            for entry in pattern.Starts[column] .. pattern.Starts[column + 1] - 1 do
                let x, y = Block.get a entry 0, Block.get b entry 0
                own <-
                    own
                    + (if entry = pattern.Starts[column] then 1.0 else 2.0)
                      * (x.Real * y.Real + x.Imaginary * y.Imaginary)
            sum <- sum + own
        sum
