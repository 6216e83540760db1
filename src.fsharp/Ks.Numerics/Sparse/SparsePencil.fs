namespace Ks

open Ks.Numerics

/// Sparse H and S whose common pattern is ordered and analysed, so that H - zS can be factored at any z.
[<NoComparison; ReferenceEquality>]
type SparsePencil =
    internal
        {
            Matrices: SparseMatrix * SparseMatrix
            /// Their values as the factorization takes them.
            Expanded: Block<float> * Block<float>
            Analysed: Analysis
            Factoring: SparseOptions
            Running: Engines
        }

    /// H, on the common pattern.
    member this.Hamiltonian: SparseMatrix = fst this.Matrices

    /// S, on the common pattern.
    member this.Overlap: SparseMatrix = snd this.Matrices

    /// The entries of L with its diagonal, before supernodes are padded.
    member this.FactorEntries: int64 = this.Analysed.Structure.FactorEntries

    override this.ToString() : string =
        $"pencil of order {this.Hamiltonian.Order} with {this.Hamiltonian.Values.Rows} entries in its lower triangle and {this.FactorEntries} in its factor"

/// Analyses the pattern of H and S, once for all shifts. `Factorization` goes on from there.
[<RequireQualifiedAccess>]
module SparsePencil =
    /// The matrix with zeros at the entries that the options ask for.
    let internal widen (options: SparseOptions) (matrix: SparseMatrix) : SparseMatrix =
        if options.ExtraEntries.Length = 0 then
            matrix
        else
            fst (
                SparseMatrix.align
                    matrix
                    (SparseMatrix.symmetric matrix.Order [ for i, j in options.ExtraEntries -> i, j, 0.0 ])
            )

    let private requireAlike (h: SparseMatrix) (s: SparseMatrix) : unit =
        SparseMatrix.requireOneBasis h s
        if h.IsComplex && s.IsComplex && h.Conjugates <> s.Conjugates && not (h.IsGeneral || s.IsGeneral) then
            Input.reject
                (Subject "overlap")
                "One of the two matrices is Hermitian, and the other complex symmetric."
                "Give two of one kind."

    /// The ordering is worth as much work as this many factorizations justify.
    let internal analyseFor (uses: int) (options: SparseOptions) (h: SparseMatrix, s: SparseMatrix) : SparsePencil =
        requireAlike h s
        let (h, s), engines = SparseMatrix.align (widen options h) s, Engines.create options.ThreadCount
        let analysis = Analysis.ofMatrices engines.Threads uses options.RowOrder (h, s)
        {
            Matrices = { h with Unselected = None }, { s with Unselected = None }
            Expanded = Analysis.valuesOf analysis h, Analysis.valuesOf analysis s
            Analysed = analysis
            Factoring = options
            Running = engines
        }

    /// Orders and analyses the union of the patterns of H and S. In an orthonormal basis, S is `SparseMatrix.identity`.
    let analyse (options: SparseOptions) (hamiltonian: SparseMatrix, overlap: SparseMatrix) : SparsePencil =
        analyseFor 100 options (hamiltonian, overlap)

    /// Other matrices within the same pattern, without a new analysis.
    let withValues (hamiltonian: SparseMatrix, overlap: SparseMatrix) (pencil: SparsePencil) : SparsePencil =
        requireAlike hamiltonian overlap
        let pattern, analysis = pencil.Hamiltonian.Pattern, pencil.Analysed
        let fitted (matrix: SparseMatrix) =
            let refuse (cause: string) = Input.reject (Subject "matrix") cause "Analyse it anew."
            if matrix.Order <> pattern.Order then
                refuse $"The matrix has order {matrix.Order}, and the analysis is for {pattern.Order}."
            if matrix.IsGeneral && not analysis.Structure.IsGeneral then
                refuse "The matrix is general, and the analysis is for a symmetric or Hermitian one."
            if matrix.IsComplex && matrix.Conjugates <> analysis.IsHermitian && not analysis.Structure.IsGeneral then
                refuse "A Hermitian pencil and a symmetric one cannot share an analysis."
            if Pattern.isSame pattern matrix.Pattern then
                { matrix with Unselected = None }
            else
                for i, j, value in matrix.Entries do
                    if value <> System.Numerics.Complex.Zero && Pattern.find pattern i j < 0 then
                        refuse $"Entry ({i}, {j}) lies outside the pattern that was analysed."
                { matrix with
                    Pattern = pattern
                    Values = SparseMatrix.valuesOn pattern matrix
                    Unselected = None
                }
        let h, s = fitted hamiltonian, fitted overlap
        { pencil with
            Matrices = h, s
            Expanded = Analysis.valuesOf analysis h, Analysis.valuesOf analysis s
        }
