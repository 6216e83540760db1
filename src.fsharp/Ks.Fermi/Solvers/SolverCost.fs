namespace Ks.Fermi

open Ks
open Ks.Numerics

/// The size of a sparse factorization.
type internal SparseWork =
    {
        /// The entries of the matrix's lower triangle, and those of its factor.
        MatrixEntries: float
        FactorEntries: float
        /// The squared column counts of the factor, summed, with an allowance for assembly.
        Operations: float
        LargestFront: float
    }

/// The time of a solve on one core, and its memory.
type internal SolverCost = { Seconds: float; Bytes: float }

/// Predicts what diagonalization and PEXSI cost for one pencil. The rates are seconds on a core that multiplies matrices at 38 Gflop/s,
/// fitted to graphene in atomic orbitals and to wires in the adaptive local basis.
module internal SolverCost =
    let ofSymbolic (symbolic: Symbolic) : SparseWork =
        {
            MatrixEntries = float symbolic.Pattern.Rows.Length
            FactorEntries = float symbolic.FactorEntries
            Operations = symbolic.Roots |> Array.sumBy (fun root -> symbolic.Supernodes[root].Work)
            LargestFront = float symbolic.LargestFront
        }

    /// A lower bound from the pattern alone: no fill, and equally long columns.
    let withoutFill (pattern: Pattern) : SparseWork =
        let entries, order = float pattern.Rows.Length, float pattern.Order
        {
            MatrixEntries = entries
            FactorEntries = entries
            Operations = entries * entries / order
            LargestFront = entries / order
        }

    /// The work for dense blocks of these sizes that are coupled as the pairs say, without forming their pattern.
    let ofBlocks (sizes: int[]) (pairs: (int * int) seq) : SparseWork =
        let pattern, _ = Array.unzip (Array.ofSeq pairs) ||> Pattern.ofPairs sizes.Length
        let graph, vertices = Graph.ofPattern pattern, (Ordering.analyse 1 1000000 Ordering.automatic pattern).Vertices
        let fronts =
            Array.map2
                (fun block below -> float sizes[block], float below)
                vertices
                (EliminationTree.weighted graph sizes vertices).Below
        let stored (row: int) (column: int) =
            float sizes[row] * (if row = column then 0.5 * float (sizes[row] + 1) else float sizes[column])
        {
            MatrixEntries = Array.map2 stored pattern.Rows (Pattern.columns pattern) |> Array.sum
            FactorEntries = fronts |> Array.sumBy (fun (width, below) -> width * (0.5 * (width + 1.0) + below))
            Operations = fronts |> Array.sumBy (fun (width, below) -> Symbolic.frontWork width below)
            LargestFront = fronts |> Array.map (fun (width, below) -> width + below) |> Array.max
        }

    /// The selected inversions of an average SCF step, with its inertia counts. `depth` is how far the lowest state lies below μ, in k_B T.
    let inversionsInScf (depth: float) : float =
        let bands = { Lowest = -10.0 - depth; LowerEdge = 0.0; UpperEdge = 0.0; Highest = 10.0 + 2.0 * depth }
        2.0
        + VectorFit.estimate { Bands = bands; Accuracy = 1e-5; Leeway = 10.0; Travel = 0.0; EnergyLeeway = 1.0 }

    /// The same for a solve on its own, with its further values of μ. `reach` is the width of the spectrum in k_B T.
    let inversionsAlone (accuracy: float) (reach: float) : float =
        1.3 * (5.0 + 0.1 * log (10.0 + reach) * log (4.0 / accuracy)) + 4.0

    /// PEXSI with so many inversions, of which `threads` are in memory at once.
    let pexsi (isComplex: bool) (threads: int) (inversions: float) (work: SparseWork) : SolverCost =
        let sides = if isComplex then 2.0 else 1.0
        let one = 3.4e-10 * work.Operations + 4e-8 * work.FactorEntries + 1e-8 * work.MatrixEntries
        let factor = 16.0 * (1.4 * work.FactorEntries + 4.0 * work.LargestFront ** 2.0 + work.MatrixEntries)
        {
            Seconds = (if isComplex then 2.2 else 1.0) * inversions * one
            // The last steps keep half as many inverses again as the average one.
            Bytes = sides * (float threads * factor + (24.0 * inversions + 100.0) * work.MatrixEntries)
        }

    /// Diagonalization of a matrix with so many stored entries, of whose states some are occupied.
    let diagonalization
        (isComplex: bool, hasOverlap: bool)
        (order: float)
        (entries: float)
        (occupied: float)
        : SolverCost =
        let cubic = (if hasOverlap then 3.1e-10 else 1.9e-10) * order ** 3.0
        {
            Seconds = (if isComplex then 3.0 else 1.0) * (cubic + 1e-7 * order * order + 6e-10 * entries * occupied)
            Bytes = (if isComplex then 2.0 else 1.0) * 72.0 * order * order
        }
