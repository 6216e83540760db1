namespace Ks.Numerics

open System

/// Columns that are eliminated together in one dense front. The front lists these columns and then `Rows`.
[<NoComparison; NoEquality>]
type internal Supernode =
    {
        First: int
        Width: int
        /// The later columns that these are coupled to, ascending.
        Rows: int[]
        /// Where each of those stands in the parent's front.
        InParent: int[]
        /// -1 for a root.
        Parent: int
        Children: int[]
        /// The entries of L, with padding, in this and all earlier supernodes.
        StoredUpto: int64
        /// The first supernode of the subtree that ends with this one.
        FirstDescendant: int
        /// The work of that subtree.
        Work: float
    }

/// What the factorizations of all matrices with one pattern share.
[<NoComparison; NoEquality>]
type internal Symbolic =
    {
        Pattern: Pattern
        /// The column of each entry of the pattern.
        Columns: int[]
        /// The row of the matrix that each column of L stands for.
        Vertices: int[]
        /// Children before parents.
        Supernodes: Supernode[]
        Roots: int[]
        /// Supernode s takes items Starts[s] .. Starts[s + 1] - 1: an entry of the pattern and its place in the front.
        Starts: int[]
        Entries: int[]
        FrontRows: int[]
        FrontColumns: int[]
        /// The entries of L with its diagonal, before supernodes are padded.
        FactorEntries: int64
        LargestFront: int
        Method: string
        /// True for matrices without any symmetry, whose pivots may lie off the diagonal.
        IsGeneral: bool
    }

module internal Symbolic =
    /// Relaxed supernodes (Ashcraft and Grimes, ACM TOMS 15, 291): a child joins its parent if that stores few zeros,
    /// if both are too narrow for a matrix product to pay, or if the zeros cost less than copying a front that has outgrown
    /// the cache. Returns the top column of each column's supernode.
    let private amalgamate (tree: EliminationTree) : int[] =
        let n, below = tree.Parents.Length, tree.Below
        let starts, children = Pattern.bucket (n + 1) n (fun j -> if tree.Parents[j] < 0 then n else tree.Parents[j])
        let widths, zeros, tops = Array.create n 1, Array.zeroCreate<float> n, Array.init n id
        let keys = children |> Array.map (fun child -> -below[child])
        for parent in 0 .. n - 1 do
            Array.Sort(keys, children, starts[parent], starts[parent + 1] - starts[parent])
            for i in starts[parent] .. starts[parent + 1] - 1 do
                let child = children[i]
                let width, added =
                    widths[child] + widths[parent],
                    float widths[child] * float (widths[parent] + below[parent] - below[child])
                let share =
                    (zeros[child] + zeros[parent] + added)
                    / (float width * (float below[parent] + 0.5 * float (width + 1)))
                if
                    added = 0.0
                    || width <= 6
                    || zeros[child] + zeros[parent] + added < 20.0 * float (below[child] - 200)
                    || share <
                        (if width <= 16 then 0.5
                         elif width <= 48 then 0.15
                         else 0.03)
                then
                    zeros[parent] <- zeros[parent] + zeros[child] + added
                    widths[parent] <- width
                    tops[child] <- parent
        for column in n - 1 .. -1 .. 0 do
            tops[column] <- tops[tops[column]]
        tops

    /// The first column of each supernode in postorder, the vertex of each column, and each supernode's parent.
    let private partition (tree: EliminationTree) : int[] * int[] * int[] =
        let tops = amalgamate tree
        let heads = Array.init tops.Length id |> Array.filter (fun column -> tops[column] = column)
        let number = Array.zeroCreate tops.Length
        let parentsOf (nodes: int[]) =
            nodes |> Array.iteri (fun i head -> number[head] <- i)
            nodes
            |> Array.map (fun head -> if tree.Parents[head] < 0 then -1 else number[tops[tree.Parents[head]]])
        let parents = EliminationTree.postorder (parentsOf heads) |> Array.map (fun i -> heads[i]) |> parentsOf
        let firsts, columns = Pattern.bucket heads.Length tops.Length (fun column -> number[tops[column]])
        firsts, columns |> Array.map (fun column -> tree.Vertices[column]), parents

    /// The work of a front with so many columns and rows below them. The terms beyond the arithmetic stand for assembly and for its
    /// fixed cost.
    let frontWork (width: float) (below: float) : float =
        let size = width + below
        (pown size 3 - pown below 3) / 3.0 + 12.0 * size * size + 2000.0

    let create (pattern: Pattern) (name: string) (tree: EliminationTree) : Symbolic =
        let firsts, vertices, parents = partition tree
        let n, count, place, columns =
            pattern.Order, parents.Length, EliminationTree.invert vertices, Pattern.columns pattern
        let owners = Array.zeroCreate n
        for s in 0 .. count - 1 do
            Array.fill owners firsts[s] (firsts[s + 1] - firsts[s]) s
        let low (entry: int) = min place[pattern.Rows[entry]] place[columns[entry]]
        let high (entry: int) = max place[pattern.Rows[entry]] place[columns[entry]]
        let starts, entries = Pattern.bucket count columns.Length (fun entry -> owners[low entry])
        let childStarts, allChildren =
            Pattern.bucket (count + 1) count (fun s -> if parents[s] < 0 then count else parents[s])
        let frontRows, frontColumns = Array.zeroCreate entries.Length, Array.zeroCreate entries.Length
        let supernodes, seenBy, position, found =
            Array.zeroCreate<Supernode> count, Array.create n -1, Array.zeroCreate n, Collections.Generic.List<int>()
        for s in 0 .. count - 1 do
            let first, stop, children = firsts[s], firsts[s + 1], allChildren[childStarts[s] .. childStarts[s + 1] - 1]
            let inline note (row: int) =
                if row >= stop && seenBy[row] <> s then
                    seenBy[row] <- s
                    found.Add row
            found.Clear()
            for i in starts[s] .. starts[s + 1] - 1 do
                note (high entries[i])
            for child in children do
                for row in supernodes[child].Rows do
                    note row
            found.Sort()
            let rows, width = found.ToArray(), stop - first
            for i in 0 .. width + rows.Length - 1 do
                position[if i < width then first + i else rows[i - width]] <- i
            for i in starts[s] .. starts[s + 1] - 1 do
                frontRows[i] <- position[high entries[i]]
                frontColumns[i] <- position[low entries[i]]
            let mutable work = frontWork (float width) (float rows.Length)
            for child in children do
                work <- work + supernodes[child].Work
                for i in 0 .. supernodes[child].Rows.Length - 1 do
                    supernodes[child].InParent[ i ] <- position[supernodes[child].Rows[i]]
            supernodes[s] <-
                {
                    First = first
                    Width = width
                    Rows = rows
                    InParent = Array.zeroCreate rows.Length
                    Parent = parents[s]
                    Children = children
                    StoredUpto =
                        (if s = 0 then 0L else supernodes[s - 1].StoredUpto) + int64 width * int64 (width + rows.Length)
                    FirstDescendant = if children.Length = 0 then s else supernodes[children[0]].FirstDescendant
                    Work = work
                }
        {
            Pattern = pattern
            Columns = columns
            Vertices = vertices
            Supernodes = supernodes
            Roots = allChildren[childStarts[count] ..]
            Starts = starts
            Entries = entries
            FrontRows = frontRows
            FrontColumns = frontColumns
            FactorEntries = tree.Entries
            LargestFront = supernodes |> Array.fold (fun most node -> max most (node.Width + node.Rows.Length)) 0
            Method = name
            IsGeneral = false
        }
