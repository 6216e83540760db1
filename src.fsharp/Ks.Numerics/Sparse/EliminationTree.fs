namespace Ks.Numerics

/// The tree of an elimination order (Liu, SIAM J. Matrix Anal. Appl. 11, 134). Columns are numbered by that order.
[<NoComparison; NoEquality>]
type internal EliminationTree =
    {
        /// The vertex that each column eliminates.
        Vertices: int[]
        /// The first row below the diagonal in each column of L, or -1.
        Parents: int[]
        /// The entries below the diagonal in each column of L.
        Below: int[]
    }

    /// The entries of L with its diagonal.
    member this.Entries: int64 = this.Below |> Array.fold (fun sum count -> sum + int64 count + 1L) 0L

    /// The floating-point operations of a real factorization.
    member this.Work: float = this.Below |> Array.fold (fun sum count -> sum + float count * float count) 0.0

module internal EliminationTree =
    let invert (permutation: int[]) : int[] =
        let inverse = Array.zeroCreate permutation.Length
        for i in 0 .. permutation.Length - 1 do
            inverse[permutation[i]] <- i
        inverse

    /// Row i of L holds the columns on the paths up the tree from the entries of row i of A. Each vertex counts as so many rows.
    let weighted (graph: Graph) (sizes: int[]) (vertices: int[]) : EliminationTree =
        let n, columns = graph.Size, invert vertices
        let parents, below, reached = Array.create n -1, Array.zeroCreate<int> n, Array.create n -1
        for row in 0 .. n - 1 do
            let size = sizes[vertices[row]]
            for edge in graph.Offsets[vertices[row]] .. graph.Offsets[vertices[row] + 1] - 1 do
                let mutable column = columns[graph.Neighbours[edge]]
                while column < row && reached[column] <> row do
                    reached[column] <- row
                    below[column] <- below[column] + size
                    if parents[column] < 0 then
                        parents[column] <- row
                    column <- parents[column]
        { Vertices = vertices; Parents = parents; Below = below }

    let create (graph: Graph) (vertices: int[]) : EliminationTree = weighted graph (Array.create graph.Size 1) vertices

    /// The nodes of a forest, children before parents and each subtree in one run. Parents must follow their children.
    let postorder (parents: int[]) : int[] =
        let n = parents.Length
        let sizes, free, order = Array.create (n + 1) 1, Array.create (n + 1) n, Array.zeroCreate n
        let parentOf (node: int) = if parents[node] < 0 then n else parents[node]
        for node in 0 .. n - 1 do
            sizes[parentOf node] <- sizes[parentOf node] + sizes[node]
        for node in n - 1 .. -1 .. 0 do
            free[node] <- free[parentOf node] - 1
            order[free[node]] <- node
            free[parentOf node] <- free[parentOf node] - sizes[node]
        order
