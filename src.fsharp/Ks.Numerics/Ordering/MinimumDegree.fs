/// Approximate minimum degree (Amestoy, Davis and Duff, SIAM J. Matrix Anal. Appl. 17, 886).
///
/// An eliminated vertex becomes an element: the clique of its neighbours, stored as their list. A vertex that remains is
/// a variable, adjacent to variables and to elements. Variables with equal neighbours merge into one of greater weight.
module internal Ks.Numerics.MinimumDegree

open System

/// Variables by degree, in doubly linked lists.
[<Sealed>]
type private Buckets(size: int) =
    let heads, next, previous = Array.create (size + 1) -1, Array.create size -1, Array.create size -1
    let mutable least = 0

    member _.Add(v: int, degree: int) : unit =
        next[v] <- heads[degree]
        previous[v] <- -1
        if heads[degree] >= 0 then
            previous[heads[degree]] <- v
        heads[degree] <- v
        least <- min least degree

    member _.Remove(v: int, degree: int) : unit =
        if previous[v] >= 0 then next[previous[v]] <- next[v] else heads[degree] <- next[v]
        if next[v] >= 0 then
            previous[next[v]] <- previous[v]

    member _.Least() : int =
        while heads[least] < 0 do
            least <- least + 1
        heads[least]

/// The quotient graph during elimination.
[<Sealed>]
type private Elimination(graph: Graph) =
    let n = graph.Size
    /// A variable's links are its `elements[v]` elements and then its variables, `lengths[v]` in all. They start at
    /// Offsets[v] and never outgrow that room.
    let links, elements = Array.copy graph.Neighbours, Array.zeroCreate<int> n
    let lengths = Array.init n (fun v -> graph.Offsets[v + 1] - graph.Offsets[v])
    /// The members of each live element; null for the others.
    let cliques: int[][] = Array.zeroCreate n
    /// The vertices that a variable stands for; zero once it is merged or eliminated.
    let weights = Array.create n 1
    /// A variable's approximate degree, or the weight of an element's members.
    let degrees = Array.copy lengths
    /// An element's weight outside the current pivot's clique, valid if `seenBy` is that pivot.
    let outside, seenBy = Array.zeroCreate<int> n, Array.create n -1
    let inClique, marks = Array.create n -1, Array.create n -1
    /// Merged variables, chained behind the one that stands for them.
    let follower, lastFollower = Array.create n -1, Array.init n id
    let buckets, order, clique, keys =
        Buckets n, Collections.Generic.List<int> n, Array.zeroCreate<int> n, Array.zeroCreate<int> n
    let mutable size = 0
    let mutable stamp = 0

    let emit (v: int) =
        weights[v] <- 0
        let mutable next = v
        while next >= 0 do
            order.Add next
            next <- follower[next]

    let enlist (pivot: int) (v: int) =
        if weights[v] > 0 && inClique[v] <> pivot then
            inClique[v] <- pivot
            clique[size] <- v
            size <- size + 1
            buckets.Remove(v, degrees[v])

    /// Gathers the pivot's neighbours, absorbing its elements, and measures what the other elements have outside them.
    let gather (pivot: int) =
        size <- 0
        for i in 0 .. lengths[pivot] - 1 do
            let link = links[graph.Offsets[pivot] + i]
            if i >= elements[pivot] then
                enlist pivot link
            elif not (isNull cliques[link]) then
                for v in cliques[link] do
                    enlist pivot v
                cliques[link] <- null
        for c in 0 .. size - 1 do
            let v = clique[c]
            for i in graph.Offsets[v] .. graph.Offsets[v] + elements[v] - 1 do
                let e = links[i]
                if seenBy[e] <> pivot then
                    seenBy[e] <- pivot
                    outside[e] <- degrees[e]
                outside[e] <- outside[e] - weights[v]

    /// Drops the links that the pivot's element covers and adds that one. Sets the degree outside the clique.
    let prune (pivot: int) (v: int) =
        let start = graph.Offsets[v]
        let mutable kept, degree, hash = start, 0, 0
        let mutable firstVariable = -1
        for i in start .. start + lengths[v] - 1 do
            let link, isElement = links[i], i < start + elements[v]
            let adds =
                if isElement then (if isNull cliques[link] then 0 else outside[link])
                elif inClique[link] = pivot then 0
                else weights[link]
            if not isElement && firstVariable < 0 then
                firstVariable <- kept
            if adds > 0 then
                links[kept] <- link
                kept <- kept + 1
                degree <- min n (degree + adds)
                hash <- hash + link
            elif isElement then
                cliques[link] <- null
        if firstVariable < 0 then
            firstVariable <- kept
        links[kept] <- links[firstVariable]
        links[firstVariable] <- pivot
        elements[v] <- firstVariable + 1 - start
        lengths[v] <- kept + 1 - start
        degrees[v] <- min degrees[v] degree
        hash

    let isTwin (v: int) (other: int) =
        let mutable same = weights[other] > 0 && lengths[other] = lengths[v] && elements[other] = elements[v]
        for i in graph.Offsets[other] .. graph.Offsets[other] + lengths[other] - 1 do
            same <- same && marks[links[i]] = stamp
        same

    let mergeTwins () =
        Array.Sort(keys, clique, 0, size)
        for c in 0 .. size - 2 do
            let v = clique[c]
            if weights[v] > 0 && keys[c + 1] = keys[c] then
                stamp <- stamp + 1
                for i in graph.Offsets[v] .. graph.Offsets[v] + lengths[v] - 1 do
                    marks[links[i]] <- stamp
                let mutable d = c + 1
                while d < size && keys[d] = keys[c] do
                    let other = clique[d]
                    if isTwin v other then
                        weights[v] <- weights[v] + weights[other]
                        weights[other] <- 0
                        follower[lastFollower[v]] <- other
                        lastFollower[v] <- lastFollower[other]
                    d <- d + 1

    let eliminate (pivot: int) =
        buckets.Remove(pivot, degrees[pivot])
        emit pivot
        gather pivot
        for c in 0 .. size - 1 do
            keys[c] <- prune pivot clique[c]
        // A variable with no link but the pivot goes with it, at no cost in fill.
        for c in 0 .. size - 1 do
            if lengths[clique[c]] = 1 then
                emit clique[c]
        mergeTwins ()
        let mutable live, total = 0, 0
        for c in 0 .. size - 1 do
            if weights[clique[c]] > 0 then
                total <- total + weights[clique[c]]
                clique[live] <- clique[c]
                live <- live + 1
        cliques[pivot] <- Array.sub clique 0 live
        degrees[pivot] <- total
        for v in cliques[pivot] do
            degrees[v] <- min (degrees[v] + total) (n - order.Count) - weights[v]
            buckets.Add(v, degrees[v])

    member _.Run() : int[] =
        for v in 0 .. n - 1 do
            buckets.Add(v, degrees[v])
        while order.Count < n do
            eliminate (buckets.Least())
        order.ToArray()

/// The vertices in the order of elimination. Those adjacent to very many go last, as they would slow every step.
let order (graph: Graph) : int[] =
    let limit = 16 + 10 * int (sqrt (float graph.Size))
    match Array.partition (fun v -> graph.Offsets[v + 1] - graph.Offsets[v] > limit) (Array.init graph.Size id) with
    | [||], _ -> Elimination(graph).Run()
    | dense, sparse ->
        Array.append (Elimination(Graph.induced graph sparse).Run() |> Array.map (fun v -> sparse[v])) dense
