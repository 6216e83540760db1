namespace Ks

open System.Numerics
open System.Threading
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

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

/// Sparse LDLᵀ or LDUᵀ factorization and what follows from it, for A - shift·I. For many shifts or an overlap, start from `SparsePencil.analyse`.
[<RequireQualifiedAccess>]
module SelectedInversion =
    /// The automatic ordering, on all processors.
    let defaults: SparseOptions =
        {
            RowOrder = Ordering.automatic
            ThreadCount = None
            Cancel = CancellationToken.None
            ExtraEntries = [||]
        }

    /// The ordering that limits the fill.
    let withOrdering (ordering: Ordering) (options: SparseOptions) : SparseOptions =
        { options with RowOrder = ordering }

    /// The number of threads.
    let withThreads (count: int) (options: SparseOptions) : SparseOptions =
        { options with ThreadCount = Some(Engines.checkThreads count) }

    /// Lets a token end the work with an OperationCanceledException.
    let withCancellation (token: CancellationToken) (options: SparseOptions) : SparseOptions =
        { options with Cancel = token }

    /// Also selects these entries (row, column) of the inverse, and their mirror images.
    let withEntries (entries: (int * int) seq) (options: SparseOptions) : SparseOptions =
        { options with ExtraEntries = Array.append options.ExtraEntries (Array.ofSeq entries) }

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
        let identity = SparseMatrix.identityOn matrix.Pattern
        let analysis = Analysis.ofMatrices engines.Threads 1 options.RowOrder (matrix, identity)
        engines,
        analysis,
        SparseMatrix.shifted (Analysis.valuesOf analysis matrix) shift (Analysis.valuesOf analysis identity)

    let private factor (options: SparseOptions) (shift: Complex) (matrix: SparseMatrix) : Factorization =
        SparsePencil.analyseFor 1 options (matrix, SparseMatrix.identityOn matrix.Pattern)
        |> Factorization.create shift

    /// Factors once, and then solves for any vector on any thread.
    let internal solver (options: SparseOptions) (shift: Complex) (matrix: SparseMatrix) : Complex[] -> Complex[] =
        Factorization.solver (factor options shift matrix)

    /// The entries of (A - shift·I)⁻¹ on the pattern of A and its diagonal. For a complex Hermitian A and a complex shift they are a general matrix.
    let invert (options: SparseOptions) (shift: Complex) (matrix: SparseMatrix) : SelectedInverse =
        let matrix = SparsePencil.widen options matrix
        let isHermitian = matrix.Conjugates && shift.Imaginary = 0.0
        let (engines, analysis, values), seconds = Timing.measure (fun () -> prepare options shift matrix)
        match
            engines.Run(fun engine -> Subtrees.tryInvert engines.Ranks engine options.Cancel analysis.Structure values)
        with
        | Some found ->
            {
                Matrix =
                    { matrix with
                        Values = (if isHermitian then Block.copy (Block.columns 0 1 found.Inverse) else found.Inverse)
                        Conjugates = isHermitian
                        Unselected = Some(Factorization.anyEntry (lazy (factor options shift matrix)))
                    }
                Outcome = found
                Analysed = analysis.Structure
                AnalyseSeconds = seconds
                Engines = engines
            }
        | None -> Factorization.rejectSingular shift

    /// The solution X of (A - shift·I) X = B.
    let solve
        (options: SparseOptions)
        (shift: Complex)
        (rightSides: Matrix<Complex>)
        (matrix: SparseMatrix)
        : Matrix<Complex> =
        Factorization.requireRows matrix.Order rightSides
        Factorization.solve rightSides (factor options shift matrix)

    /// The number of eigenvalues of a real symmetric or Hermitian matrix below a level, from the signs of its pivots.
    let countBelow (options: SparseOptions) (level: float) (matrix: SparseMatrix) : int =
        Factorization.requireRealLevels matrix.IsHermitian
        let engines, analysis, values = prepare options (Complex(level, 0.0)) matrix
        engines.Run(fun engine ->
            Multifrontal.negatives (
                Multifrontal.pivotsOf engine options.Cancel Inversion.Strict analysis.Structure values
            ))
