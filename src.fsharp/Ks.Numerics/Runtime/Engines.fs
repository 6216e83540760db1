namespace Ks

open System
open Ks.Numerics

/// Lends engines that share one choice of kernels and a pool of scratch memory. It keeps the ranks that it was made among.
[<Sealed>]
type internal Engines(kernels: IKernels, threads: int) =
    let pool, ranks, budget = WorkspacePool(), Ranks.current (), MemoryBudget(Memory.available ())

    member _.Kernels: IKernels = kernels
    member _.Threads: int = threads
    member _.Ranks: IRanks = ranks
    member _.Budget: MemoryBudget = budget

    /// Runs `body` with an engine of its own on the given number of threads.
    member _.On(count: int, body: Engine -> 'T) : 'T =
        Cancellation.check ()
        pool.Use(fun workspace -> body { Kernels = kernels; Threads = count; Workspace = workspace })

    /// Runs `body` on all the threads.
    member this.Run(body: Engine -> 'T) : 'T = this.On(threads, body)

    /// Runs independent tasks. Whole rounds take one thread per task; those left over share the threads.
    member this.Map(count: int, task: Engine -> int -> 'T) : 'T[] =
        let whole = if count >= 8 * threads then count else count / threads * threads
        let rest = count - whole
        let first = Threads.init threads whole (fun i -> this.On(1, fun engine -> task engine i))
        Array.append
            first
            (Threads.init rest rest (fun i -> this.On(threads / rest, fun engine -> task engine (whole + i))))

    /// Runs this rank's share of some tasks.
    member this.Share(count: int, task: Engine -> int -> 'T) : 'T option[] =
        let own = Ranks.own ranks count
        Ranks.placed ranks count (this.Map(own.Length, fun engine i -> task engine own[i]))

    /// The same, after which every rank has all the results.
    member this.Spread(count: int, task: Engine -> int -> 'T) : 'T[] = Ranks.complete ranks id (this.Share(count, task))

    member _.Release() : unit = pool.Release()

module internal Engines =
    /// Runs a task on each of many items. Every thread has its own accumulator and a fixed share, so that sums repeat.
    let accumulate (engines: Engines) (count: int) (start: unit -> 'T) (task: Engine -> 'T -> int -> unit) : 'T[] =
        let share (engine: Engine) (worker: int) =
            let own = start ()
            for index in worker .. engines.Threads .. count - 1 do
                task engine own index
            own
        engines.Map(engines.Threads, share)

    let checkThreads (count: int) : int =
        if count < 1 || count > 4096 then
            Input.reject Keys.Run.threads $"The number of threads is {count}." "Give 1 to 4096."
        count

    /// Engines on the process's kernels. The threads default to KS_THREADS, or else to this rank's share of the processors.
    let create (threads: int option) : Engines =
        let variable (name: string) = { Source = name; Line = None }
        let fromEnvironment () =
            match Environment.GetEnvironmentVariable "KS_THREADS" with
            | null
            | "" -> Ranks.processors ()
            | text ->
                match Int32.TryParse text with
                | true, count when count >= 1 && count <= 4096 -> count
                | _ ->
                    Input.rejectAt
                        (variable "KS_THREADS")
                        $"'{text}' is not a number of threads."
                        "Set it to a positive integer, or unset it."
        match Blas.current.Value with
        | Some kernels -> Engines(kernels, Option.defaultWith fromEnvironment threads)
        | None ->
            Input.rejectAt
                (variable "KS_BLAS")
                $"No BLAS library could be loaded for '{Blas.requested ()}'."
                "Install it, or set KS_BLAS to mkl, openblas, managed or the path of a library."
