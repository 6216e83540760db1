namespace Ks

open System.Numerics
open System.Threading
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// How a sparse matrix is factored. Start from `SelectedInversion.defaults`.
[<NoComparison>]
type SparseOptions = internal { RowOrder: Ordering; ThreadCount: int option; Cancel: CancellationToken }

/// A pattern, in real form if its matrices are Hermitian, with the symbolic work done.
[<NoComparison; NoEquality>]
type internal Analysis = { Original: Pattern; Form: RealForm option; Structure: Symbolic }

module internal Analysis =
    /// Rejects a pattern whose factors cannot fit in memory, `copies` at a time.
    let create
        (threads: int)
        (uses: int, copies: int)
        (ordering: Ordering)
        (isHermitian: bool)
        (pattern: Pattern)
        : Analysis =
        let form = if isHermitian then Some(RealForm.create pattern) else None
        let symbolic = Ordering.analyse threads uses ordering (form |> Option.fold (fun _ real -> real.Doubled) pattern)
        let largest = float symbolic.LargestFront
        let bytes = 16.0 * float copies * (float (Array.last symbolic.Supernodes).StoredUpto + 3.0 * largest * largest)
        Memory.require (Subject "matrix") "Use a smaller problem, or another ordering." bytes (2.0 * largest * largest)
        { Original = pattern; Form = form; Structure = symbolic }

    /// Values on the original pattern as the factorization takes them.
    let expand (analysis: Analysis) (values: Block<float>) : Block<float> =
        analysis.Form |> Option.fold (fun own form -> RealForm.expand form own) values

    let contract (analysis: Analysis) (values: Block<float>) : Block<float> =
        analysis.Form |> Option.fold (fun own form -> RealForm.contract form own) values

    /// How many eigenvalues of the factored matrix stand for one of the original's.
    let multiplicity (analysis: Analysis) : int = if analysis.Form.IsSome then 2 else 1

/// The entries of an inverse on the pattern of its matrix.
[<NoComparison; ReferenceEquality>]
type SelectedInverse =
    internal
        {
            Matrix: SparseMatrix
            Outcome: Inversion.Checked
            Analysed: Symbolic
            AnalyseSeconds: float
            Engines: Engines
        }

    /// The selected entries. Any other costs a solve.
    member this.Entries: SparseMatrix = this.Matrix

    /// The largest error in the identity Σ_j A_ij (A⁻¹)_ji = 1 over the rows.
    member this.Residual: float = this.Outcome.Residual

    /// The entries of L with its diagonal, before supernodes are padded.
    member this.FactorEntries: int64 = this.Analysed.FactorEntries

    /// The seconds of the phases "analyse", "factor" and "invert".
    member this.Seconds: (string * float) list =
        [
            "analyse", this.AnalyseSeconds
            "factor", this.Outcome.FactorSeconds
            "invert", this.Outcome.InvertSeconds
        ]

/// Sparse LDLᵀ factorization and what follows from it, for A - shift·I.
[<RequireQualifiedAccess>]
module SelectedInversion =
    /// The automatic ordering, on all processors.
    let defaults: SparseOptions =
        { RowOrder = Ordering.automatic; ThreadCount = None; Cancel = CancellationToken.None }

    /// The ordering that limits the fill.
    let withOrdering (ordering: Ordering) (options: SparseOptions) : SparseOptions =
        { options with RowOrder = ordering }

    /// The number of threads.
    let withThreads (count: int) (options: SparseOptions) : SparseOptions =
        { options with ThreadCount = Some(Engines.checkThreads count) }

    /// Lets a token end the work with an OperationCanceledException.
    let withCancellation (token: CancellationToken) (options: SparseOptions) : SparseOptions =
        { options with Cancel = token }

    /// Inverts a small band matrix, so that an idle thread compiles the kernels while the analysis runs.
    let private warmUp (engines: Engines) : unit =
        let band =
            SparseMatrix.complexSymmetric
                200
                [
                    for i in 0..199 do
                        for j in max 0 (i - 20) .. i -> i, j, Complex(1.0, (if i = j then 1.0 else 0.0))
                ]
        let symbolic = Ordering.analyse 1 1 Ordering.natural band.Pattern
        engines.On(1, fun engine -> Inversion.tryInvert engine CancellationToken.None symbolic band.Values)
        |> ignore

    /// The engines, the analysis and the values of A - shift·I.
    let private prepare
        (options: SparseOptions)
        (shift: Complex)
        (matrix: SparseMatrix)
        : Engines * Analysis * Block<float> =
        Input.requireFinite (Subject "shift") "shift" [ shift.Real; shift.Imaginary ]
        let engines = Engines.create options.ThreadCount
        if engines.Threads > 1 && matrix.Order > 5000 then
            Tasks.Task.Run(fun () -> warmUp engines) |> ignore
        let analysis = Analysis.create engines.Threads (1, 1) options.RowOrder matrix.Conjugates matrix.Pattern
        engines,
        analysis,
        SparseMatrix.shifted
            (Analysis.expand analysis matrix.Values)
            shift
            (SparseMatrix.identityOn analysis.Structure.Pattern).Values

    let private rejectSingular (shift: Complex) : 'T =
        if shift = Complex.Zero then
            Input.reject
                (Subject "matrix")
                "The matrix is singular to working precision."
                "Give a shift, such as a small imaginary one."
        else
            Input.reject
                (Subject "shift")
                "The shift is an eigenvalue of the matrix to working precision, so there is no inverse."
                "Move it, for example off the real axis."

    let private factor (options: SparseOptions) (shift: Complex) (matrix: SparseMatrix) : Analysis * Factor =
        let engines, analysis, values = prepare options shift matrix
        analysis,
        engines.Run(fun engine -> Multifrontal.factor engine options.Cancel Inversion.Strict analysis.Structure values)

    /// Factors once, and then solves for any vector on any thread.
    let internal solver (options: SparseOptions) (shift: Complex) (matrix: SparseMatrix) : Complex[] -> Complex[] =
        let analysis, factors = factor options shift matrix
        if factors.Nullity > 0 then
            rejectSingular shift
        fun b ->
            match analysis.Form with
            | None -> Multifrontal.solve factors b
            | Some _ -> // the real form acts on the vectors (b, -ib) as the matrix does on b
                let x = Multifrontal.solve factors (b |> Array.collect (fun z -> [| z; -Complex.ImaginaryOne * z |]))
                Array.init b.Length (fun i -> x[2 * i])

    /// Any entry of the inverse, by a solve for its column. The last column is kept.
    let private anyEntry (options: SparseOptions) (shift: Complex) (matrix: SparseMatrix) : int -> int -> Complex =
        let solve, last = lazy (solver options shift matrix), ref (-1, [||])
        fun row column ->
            match last.Value with
            | known, values when known = column -> values[row]
            | known, values when known = row ->
                if matrix.Conjugates then Complex.Conjugate values[column] else values[column]
            | _ ->
                let values =
                    solve.Value(Array.init matrix.Order (fun i -> if i = column then Complex.One else Complex.Zero))
                last.Value <- column, values
                values[row]

    /// The entries of (A - shift·I)⁻¹ on the pattern of A and its diagonal. A Hermitian A needs a real shift.
    let invert (options: SparseOptions) (shift: Complex) (matrix: SparseMatrix) : SelectedInverse =
        if matrix.Conjugates && shift.Imaginary <> 0.0 then
            Input.reject
                (Subject "shift")
                "With a complex shift, the inverse of a complex Hermitian matrix is neither symmetric nor Hermitian."
                "Use a real shift."
        let (engines, analysis, values), seconds = Timing.measure (fun () -> prepare options shift matrix)
        match
            engines.Run(fun engine -> Subtrees.tryInvert engines.Ranks engine options.Cancel analysis.Structure values)
        with
        | Some found ->
            {
                Matrix =
                    { matrix with
                        Values = Analysis.contract analysis found.Inverse
                        Unselected = Some(anyEntry options shift matrix)
                    }
                Outcome = found
                Analysed = analysis.Structure
                AnalyseSeconds = seconds
                Engines = engines
            }
        | None -> rejectSingular shift

    /// The solution X of (A - shift·I) X = B.
    let solve
        (options: SparseOptions)
        (shift: Complex)
        (rightSides: Matrix<Complex>)
        (matrix: SparseMatrix)
        : Matrix<Complex> =
        if rightSides.RowCount <> matrix.Order then
            Input.reject
                (Subject "matrix")
                $"The right-hand sides have {rightSides.RowCount} rows, and the matrix has {matrix.Order}."
                "Make the two agree."
        CreateMatrix.DenseOfColumnArrays(Array.map (solver options shift matrix) (rightSides.ToColumnArrays()))

    /// The number of eigenvalues of a real symmetric or Hermitian matrix below a level, from the signs of its pivots.
    let countBelow (options: SparseOptions) (level: float) (matrix: SparseMatrix) : int =
        if not matrix.IsHermitian then
            Input.reject
                (Subject "matrix")
                "A complex symmetric matrix has no real eigenvalues to count."
                "Give a real symmetric or Hermitian one."
        let analysis, factors = factor options (Complex(level, 0.0)) matrix
        Multifrontal.negatives factors / Analysis.multiplicity analysis
