/// Small vertex separators by the multilevel method (Karypis and Kumar, SIAM J. Sci. Comput. 20, 359): contract the graph,
/// split the smallest one, and improve the split on the way back.
module internal Ks.Numerics.Separator

open System
open System.Collections.Generic

/// The side of a vertex in the separator; the two parts are sides 0 and 1.
[<Literal>]
let Between = 2

[<NoComparison; NoEquality>]
type private Level = { Graph: Graph; Weights: int[]; EdgeWeights: int[] }

/// Matches each vertex with the free neighbour of its heaviest edge. Returns the contracted level and each vertex's image.
let private contract (random: Random) (heaviest: int) (level: Level) : Level * int[] =
    let n, offsets, neighbours = level.Graph.Size, level.Graph.Offsets, level.Graph.Neighbours
    let partner, visits = Array.create n -1, Array.init n id
    random.Shuffle visits
    for v in visits do
        if partner[v] < 0 then
            let mutable best, strongest = v, 0
            for edge in offsets[v] .. offsets[v + 1] - 1 do
                let u = neighbours[edge]
                if
                    partner[u] < 0
                    && level.EdgeWeights[edge] > strongest
                    && level.Weights[u] + level.Weights[v] <= heaviest
                then
                    best <- u
                    strongest <- level.EdgeWeights[edge]
            partner[v] <- best
            partner[best] <- v
    let image = Array.zeroCreate n
    let mutable size = 0
    for v in 0 .. n - 1 do
        image[v] <- if partner[v] >= v then size else image[partner[v]]
        if partner[v] >= v then
            size <- size + 1
    let starts, weights, slot = Array.zeroCreate (size + 1), Array.zeroCreate size, Array.create size -1
    let links, strengths = Array.zeroCreate offsets[n], Array.zeroCreate offsets[n]
    let mutable count = 0
    for first in 0 .. n - 1 do
        if partner[first] >= first then
            let c = image[first]
            for which in 0 .. (if partner[first] = first then 0 else 1) do
                let v = if which = 0 then first else partner[first]
                weights[c] <- weights[c] + level.Weights[v]
                for edge in offsets[v] .. offsets[v + 1] - 1 do
                    let u = image[neighbours[edge]]
                    if u <> c then
                        if slot[u] < starts[c] then
                            slot[u] <- count
                            links[count] <- u
                            count <- count + 1
                        strengths[slot[u]] <- strengths[slot[u]] + level.EdgeWeights[edge]
            starts[c + 1] <- count
    {
        Graph = { Offsets = starts; Neighbours = links }
        Weights = weights
        EdgeWeights = strengths
    },
    image

/// The separator's weight, raised as the parts grow unequal.
let private cost (totals: int[]) : float =
    let imbalance = float (abs (totals[0] - totals[1])) / float (totals[0] + totals[1] + totals[2])
    (float totals[Between] + 0.01) * (1.0 + 2.0 * imbalance * imbalance)
    + (if imbalance > 0.5 then 1e9 * imbalance else 0.0)

/// One sweep in the manner of Fiduccia and Mattheyses: separator vertices move to one side, best gain first, and pull
/// their neighbours on the other side into the separator. The best state on the way is kept. True if it is better.
let private sweep (level: Level) (sides: int[]) (totals: int[]) (target: int) : bool =
    let offsets, neighbours, weights = level.Graph.Offsets, level.Graph.Neighbours, level.Weights
    let queue, moves = PriorityQueue<int, int64>(), List<int>()
    let loss (v: int) =
        let mutable sum = -weights[v]
        for edge in offsets[v] .. offsets[v + 1] - 1 do
            if sides[neighbours[edge]] = 1 - target then
                sum <- sum + weights[neighbours[edge]]
        sum
    // Among equal losses the newest goes first, so that a sweep follows one slope.
    let offer (v: int) = queue.Enqueue(v, (int64 (loss v) <<< 32) - int64 moves.Count)
    let place (v: int) (side: int) =
        totals[sides[v]] <- totals[sides[v]] - weights[v]
        totals[side] <- totals[side] + weights[v]
        sides[v] <- side
    for v in 0 .. sides.Length - 1 do
        if sides[v] = Between then
            offer v
    let patience = 50 + 4 * queue.Count
    let mutable best, kept = cost totals, 0
    while queue.Count > 0 && moves.Count - kept < min patience 1000 do
        let v = queue.Dequeue()
        if sides[v] = Between then
            place v target
            moves.Add v
            for edge in offsets[v] .. offsets[v + 1] - 1 do
                let u = neighbours[edge]
                if sides[u] = 1 - target then
                    place u Between
                    moves.Add u
                    offer u
                    for next in offsets[u] .. offsets[u + 1] - 1 do
                        if sides[neighbours[next]] = Between then
                            offer neighbours[next]
            if cost totals < best then
                best <- cost totals
                kept <- moves.Count
    for i in moves.Count - 1 .. -1 .. kept do
        place moves[i] (if sides[moves[i]] = Between then 1 - target else Between)
    kept > 0

/// Improves a split in place and returns its cost.
let private refine (level: Level) (sides: int[]) : float =
    let totals = Array.zeroCreate 3
    for v in 0 .. sides.Length - 1 do
        totals[sides[v]] <- totals[sides[v]] + level.Weights[v]
    let mutable target, failures, sweeps = (if totals[0] < totals[1] then 0 else 1), 0, 0
    while failures < 2 && sweeps < 12 do
        failures <- if sweep level sides totals target then 0 else failures + 1
        target <- 1 - target
        sweeps <- sweeps + 1
    cost totals

/// Grows side 0 breadth first from a vertex until it holds half the weight; its frontier is the separator.
let private grow (level: Level) (seed: int) : int[] =
    let graph, half = level.Graph, Array.sum level.Weights / 2
    let sides, queue = Array.create graph.Size 1, Queue<int>()
    let mutable weight, unreached = 0, 0
    queue.Enqueue seed
    while weight < half do
        while queue.Count = 0 do
            if sides[unreached] = 1 then
                queue.Enqueue unreached
            unreached <- unreached + 1
        let v = queue.Dequeue()
        sides[v] <- 0
        weight <- weight + level.Weights[v]
        for edge in graph.Offsets[v] .. graph.Offsets[v + 1] - 1 do
            if sides[graph.Neighbours[edge]] = 1 then
                sides[graph.Neighbours[edge]] <- Between
                queue.Enqueue graph.Neighbours[edge]
    sides

/// The side of each vertex. No edge joins sides 0 and 1.
let find (graph: Graph) : int[] =
    let random, heaviest = Random graph.Size, max 2 (graph.Size / 40)
    let bestOf (tries: int) (attempt: unit -> int[] * float) = List.init tries (fun _ -> attempt ()) |> List.minBy snd
    let rec split (mayRepeat: bool) (level: Level) : int[] * float =
        let size = level.Graph.Size
        let refined (sides: int[]) = sides, refine level sides
        // A large graph's separator matters most, and its coarse levels are cheap to try again.
        if mayRepeat && graph.Size > 2000 && size < graph.Size / 12 then
            bestOf 4 (fun () -> split false level)
        else
            match if size > 60 then Some(contract random heaviest level) else None with
            | Some(coarse, image) when coarse.Graph.Size < size - size / 10 ->
                let sides = fst (split mayRepeat coarse)
                refined (image |> Array.map (fun c -> sides[c]))
            | _ -> bestOf 3 (fun () -> refined (grow level (random.Next size)))
    fst (
        split
            true
            {
                Graph = graph
                Weights = Array.create graph.Size 1
                EdgeWeights = Array.create graph.Neighbours.Length 1
            }
    )
