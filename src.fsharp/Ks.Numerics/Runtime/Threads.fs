/// Fork-join parallelism. A routine is told how many threads it may use, so nested work never oversubscribes.
module internal Ks.Numerics.Threads

open System
open System.Runtime.ExceptionServices
open System.Threading
open System.Threading.Tasks

/// Runs `body 0` to `body (count - 1)` at once and rethrows the first failure as it was raised.
let run (count: int) (body: int -> unit) : unit =
    if count <= 1 then
        body 0
    else
        try
            Parallel.For(0, count, body) |> ignore
        with :? AggregateException as failure ->
            ExceptionDispatchInfo.Throw(failure.Flatten().InnerExceptions[0])

/// Start of part `index` when `length` items are cut into `parts` nearly equal runs.
let boundary (length: int) (parts: int) (index: int) : int = int (int64 length * int64 index / int64 parts)

/// Cuts 0 .. length - 1 into one run per thread and calls `body worker first stop`; `stop` is exclusive.
let ranges (threads: int) (length: int) (body: int -> int -> int -> unit) : unit =
    let parts = max 1 (min threads length)
    run parts (fun worker -> body worker (boundary length parts worker) (boundary length parts (worker + 1)))

/// Like `ranges`, keeping each run's result in order, so that sums over them are reproducible.
let mapRanges (threads: int) (length: int) (body: int -> int -> 'T) : 'T[] =
    let results = Array.zeroCreate (max 1 (min threads length))
    ranges threads length (fun worker first stop -> results[worker] <- body first stop)
    results

/// Calls `body worker item` for each item, handing items to whichever thread is free.
let each (threads: int) (count: int) (body: int -> int -> unit) : unit =
    let next = ref -1
    run (min threads count) (fun worker ->
        let mutable item = Interlocked.Increment &next.contents
        while item < count do
            Cancellation.check ()
            body worker item
            item <- Interlocked.Increment &next.contents)

/// Parallel `Array.init`.
let init (threads: int) (count: int) (create: int -> 'T) : 'T[] =
    let results = Array.zeroCreate count
    each threads count (fun _ item -> results[item] <- create item)
    results
