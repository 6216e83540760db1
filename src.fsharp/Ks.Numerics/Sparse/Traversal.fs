/// Parallel walks over the tree of supernodes. Small subtrees are single tasks; the fronts above them are visited as
/// soon as they are ready, and take the threads that have nothing else to do.
module internal Ks.Numerics.Traversal

open System.Collections.Concurrent
open System.Threading

/// True for supernodes whose whole subtree is too little work to share.
let private smallness (engine: Engine) (symbolic: Symbolic) : int -> bool =
    let total = symbolic.Roots |> Array.sumBy (fun root -> symbolic.Supernodes[root].Work)
    let limit = if engine.Threads = 1 then infinity else max 1e6 (total / float (32 * engine.Threads))
    fun s -> symbolic.Supernodes[s].Work < limit || symbolic.Supernodes[s].Children.Length = 0

/// Children first. The thread that finishes a supernode's last child goes on to that supernode.
let upward (engine: Engine) (symbolic: Symbolic) (visit: Engine -> int -> unit) : unit =
    let nodes, isSmall, single = symbolic.Supernodes, smallness engine symbolic, { engine with Threads = 1 }
    let tasks =
        Array.init nodes.Length id
        |> Array.filter (fun s -> isSmall s && (nodes[s].Parent < 0 || not (isSmall nodes[s].Parent)))
    // The threads start in different parts of the tree, so that they reach its large fronts together.
    let length = (tasks.Length + engine.Threads - 1) / engine.Threads
    let spread = Array.init tasks.Length id |> Array.sortBy (fun i -> i % length)
    let waiting, unfinished = nodes |> Array.map _.Children.Length, ref tasks.Length
    let shared () =
        { engine with Threads = max 1 (engine.Threads / Volatile.Read &unfinished.contents) }
    Threads.each engine.Threads tasks.Length (fun _ i ->
        let top = tasks[spread[i]]
        for s in nodes[top].FirstDescendant .. top - 1 do
            visit single s
        visit (shared ()) top
        let mutable parent = nodes[top].Parent
        while parent >= 0 && Interlocked.Decrement &waiting[parent] = 0 do
            visit (shared ()) parent
            parent <- nodes[parent].Parent
        Interlocked.Decrement &unfinished.contents |> ignore)

/// Parents first.
let downward (engine: Engine) (symbolic: Symbolic) (visit: Engine -> int -> unit) : unit =
    let nodes, isSmall, single = symbolic.Supernodes, smallness engine symbolic, { engine with Threads = 1 }
    let work (s: int) = nodes[s].Work
    // While one subtree holds most of the work, its top front gets all the threads.
    let mutable tops = Array.sortBy work symbolic.Roots
    while tops.Length > 0
          && work (Array.last tops) > max 1e6 (1.1 * Array.sumBy work tops / float engine.Threads) do
        visit engine (Array.last tops)
        tops <- Array.append tops[.. tops.Length - 2] nodes[Array.last tops].Children |> Array.sortBy work
    let ready, unfinished, hasFailed = ConcurrentStack<int> tops, ref tops.Length, ref false
    let perform (top: int) =
        visit single top
        if isSmall top then
            for s in top - 1 .. -1 .. nodes[top].FirstDescendant do
                visit single s
        else
            Interlocked.Add(&unfinished.contents, nodes[top].Children.Length) |> ignore
            ready.PushRange(Array.sortBy work nodes[top].Children)
        Interlocked.Decrement &unfinished.contents |> ignore
    Threads.run (if Array.sumBy work tops < 1e6 then 1 else engine.Threads) (fun _ ->
        try
            while Volatile.Read &unfinished.contents > 0 && not (Volatile.Read &hasFailed.contents) do
                match ready.TryPop() with
                | true, top -> perform top
                | _ -> Thread.Yield() |> ignore
        with _ ->
            hasFailed.Value <- true
            reraise ())
