namespace Ks.Numerics

/// An undirected graph without loops. The neighbours of v are Neighbours[Offsets[v] .. Offsets[v + 1] - 1].
[<NoComparison; NoEquality>]
type internal Graph =
    {
        Offsets: int[]
        Neighbours: int[]
    }

    member this.Size: int = this.Offsets.Length - 1

module internal Graph =
    let ofPattern (pattern: Pattern) : Graph =
        let rows, columns, n = pattern.Rows, Pattern.columns pattern, pattern.Order
        // Each entry counts twice, once from either end; the diagonal goes to a spare bucket.
        let owner (item: int) =
            if rows[item / 2] = columns[item / 2] then n
            elif item % 2 = 0 then rows[item / 2]
            else columns[item / 2]
        let starts, items = Pattern.bucket (n + 1) (2 * rows.Length) owner
        let neighbours = Array.zeroCreate starts[n]
        for i in 0 .. neighbours.Length - 1 do
            neighbours[i] <- if items[i] % 2 = 0 then columns[items[i] / 2] else rows[items[i] / 2]
        { Offsets = Array.sub starts 0 (n + 1); Neighbours = neighbours }

    /// The subgraph on some vertices, numbered as listed.
    let induced (graph: Graph) (vertices: int[]) : Graph =
        let number, offsets = Array.create graph.Size -1, Array.zeroCreate (vertices.Length + 1)
        let mutable room = 0
        for i in 0 .. vertices.Length - 1 do
            number[vertices[i]] <- i
            room <- room + graph.Offsets[vertices[i] + 1] - graph.Offsets[vertices[i]]
        let neighbours = Array.zeroCreate room
        let mutable count = 0
        for i in 0 .. vertices.Length - 1 do
            for edge in graph.Offsets[vertices[i]] .. graph.Offsets[vertices[i] + 1] - 1 do
                if number[graph.Neighbours[edge]] >= 0 then
                    neighbours[count] <- number[graph.Neighbours[edge]]
                    count <- count + 1
            offsets[i + 1] <- count
        { Offsets = offsets; Neighbours = neighbours }

    /// The first vertex of each run whose vertices are all joined to each other and to the same others, as the functions of an atom or
    /// an element are, and then the size.
    let runs (graph: Graph) : int[] =
        let markedBy = Array.create graph.Size -1
        let neighboursOf (v: int) =
            System.ReadOnlySpan(graph.Neighbours, graph.Offsets[v], graph.Offsets[v + 1] - graph.Offsets[v]).ToArray()
        let continues (v: int) =
            let before, own = neighboursOf (v - 1), neighboursOf v
            for u in before do
                markedBy[u] <- v
            before.Length = own.Length
            && markedBy[v] = v
            && own |> Array.forall (fun u -> u = v - 1 || markedBy[u] = v)
        [| 0 .. graph.Size |] |> Array.filter (fun v -> v = 0 || v = graph.Size || not (continues v))
