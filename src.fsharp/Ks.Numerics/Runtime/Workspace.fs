namespace Ks.Numerics

open System
open System.Collections.Concurrent
open System.Collections.Generic
open System.Runtime.InteropServices

/// Named scratch buffers for one thread of work. A buffer keeps its contents until its name is asked for again.
[<Sealed>]
type internal Workspace() =
    let buffers = Dictionary<string, obj>()

    /// An array of at least `length` elements with arbitrary contents.
    member _.Array<'T>(name: string, length: int) : 'T[] =
        match buffers.TryGetValue name with
        | true, (:? ('T[]) as kept) when kept.Length >= length -> kept
        | _ ->
            buffers.Remove name |> ignore
            // The slack spares a reallocation for each slightly larger k-point.
            let fresh =
                GC.AllocateUninitializedArray<'T>(min Array.MaxLength (length + length / 32), true)
                |> Ks.Memory.preferHugePages
            buffers[name] <- fresh
            fresh

    /// The address of `bytes` bytes on a cache-line boundary, valid while the workspace is reachable.
    member this.Aligned(name: string, bytes: nativeint) : nativeint =
        let store = this.Array<int64>(name, int (bytes / 8n) + 16)
        (Marshal.UnsafeAddrOfPinnedArrayElement(store, 0) + 63n) &&& ~~~63n

    /// The value last made under this name, if it was made for an equal key; otherwise a new one.
    member _.Remember<'T>(name: string, key: obj, create: unit -> 'T) : 'T =
        match buffers.TryGetValue name with
        | true, (:? (obj * 'T) as kept) when key.Equals(fst kept) -> snd kept
        | _ ->
            buffers.Remove name |> ignore
            let value = create ()
            buffers[name] <- (key, value)
            value

/// Lends workspaces, so that concurrent callers never share one and successive callers reuse them.
[<Sealed>]
type internal WorkspacePool() =
    let idle = ConcurrentStack<Workspace>()

    member _.Use(body: Workspace -> 'T) : 'T =
        let workspace =
            match idle.TryPop() with
            | true, kept -> kept
            | _ -> Workspace()
        try
            body workspace
        finally
            idle.Push workspace

    /// Gives the memory back; later callers start afresh.
    member _.Release() : unit = idle.Clear()
