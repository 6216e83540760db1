namespace Ks

open System

/// What one cache holds of a `MemoryBudget`. A refused request changes nothing.
type internal IMemoryClaim =
    /// Asks for this many bytes more.
    abstract TryAdd: bytes: float -> bool
    /// Asks for this many bytes in all. Fewer than it holds are always granted.
    abstract TryResize: bytes: float -> bool

/// The memory for values that could be made again. All caches together get less than half of the `machine`'s bytes.
[<Sealed>]
type internal MemoryBudget(machine: float) =
    let limit, claims = 0.5 * machine, ResizeArray<WeakReference * float ref>()

    let claimed () : float =
        claims.RemoveAll(fun (cache, _) -> not cache.IsAlive) |> ignore
        claims |> Seq.sumBy (fun (_, held) -> held.Value)

    member _.Machine: float = machine

    /// An empty claim that may grow to a `share` of the machine. `cache` is the object that keeps the values. Caches lie inside
    /// immutable results, which nobody disposes of, so the bytes come back when that object is unreachable.
    member _.Claim(share: float, cache: obj) : IMemoryClaim =
        let held, hasCollected = ref 0.0, ref false
        let fits (bytes: float) = claimed () - held.Value + bytes < limit
        // Dead caches must not crowd out a live one. Collecting once is enough for that, and bounds the cost of refusals.
        let fitsAfterCollecting (bytes: float) =
            if not hasCollected.Value then
                hasCollected.Value <- true
                GC.Collect()
            fits bytes
        let tryResize (bytes: float) =
            let isGranted =
                bytes <= held.Value || (bytes < share * machine && (fits bytes || fitsAfterCollecting bytes))
            if isGranted then
                held.Value <- bytes
            isGranted
        lock claims (fun () -> claims.Add(WeakReference cache, held))
        { new IMemoryClaim with
            member _.TryAdd bytes = lock claims (fun () -> tryResize (held.Value + bytes))
            member _.TryResize bytes = lock claims (fun () -> tryResize bytes)
        }
