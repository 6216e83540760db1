namespace Ks

open System
open System.Diagnostics
open System.IO
open System.Threading
open Ks.Formats
open Ks.Numerics
open Ks.Reports

/// A job has stopped before its end, as it was asked to, and has left a checkpoint.
[<Sealed>]
type JobStoppedException internal (path: string) =
    inherit OperationCanceledException($"The run has stopped, and its state is in {path}.")

    /// The checkpoint to restart from.
    member _.Checkpoint: string = path

/// Writes a job's checkpoints at its safe points, and stops it there when asked to.
[<Sealed>]
type internal Keeper(keeping: Keeping, ranks: IRanks, elapsed: float, say: string -> unit) =
    let clock, abort = Stopwatch.StartNew(), new CancellationTokenSource()
    let mutable unsaved: (unit -> (string * Stored) list) option = None
    let mutable due = 0.0
    let mutable failure: string option = None
    let mutable watch = new CancellationTokenRegistration()
    let remaining () = defaultArg keeping.Seconds infinity - elapsed - clock.Elapsed.TotalSeconds

    /// A failure does not end the run, which may still finish, or find room later.
    member _.Flush() : unit =
        for path, contents in Option.toList (Option.map2 (fun path contents -> path, contents) keeping.SaveTo unsaved) do
            let start, shelf = clock.Elapsed.TotalSeconds, Map(contents ())
            try
                if ranks.Rank = 0 then
                    Archive.write path shelf
                failure <- None
            with
            | :? IOException
            | :? ArgumentOutOfRangeException // a limit on the size of files
            | :? UnauthorizedAccessException as error ->
                let cause = $"The checkpoint {path} cannot be written, so any earlier one stays. {error.Message}"
                if failure <> Some cause then
                    say cause
                failure <- Some cause
            unsaved <- None
            // That leaves writing a twentieth of the time at most.
            due <- clock.Elapsed.TotalSeconds + 20.0 * (clock.Elapsed.TotalSeconds - start)

    /// Why the last checkpoint was not written, if so.
    member _.Failure: string option = failure

    member _.Stopped() : 'T =
        match failure with
        | Some cause -> raise (IOException cause)
        | None -> raise (JobStoppedException keeping.SaveTo.Value)

    /// Marks a safe point. Every rank must, and a request on any of them stops all.
    member this.Offer(mayStop: bool, contents: unit -> (string * Stored) list) : unit =
        if keeping.SaveTo.IsSome then
            let stops = mayStop && (keeping.Stop.IsCancellationRequested || remaining () <= 0.0)
            let votes =
                [|
                    for isFor in [ stops; ranks.Rank = 0 && clock.Elapsed.TotalSeconds >= due ] ->
                        if isFor then 1.0 else 0.0
                |]
            ranks.Sum votes
            unsaved <- Some contents
            if Array.sum votes > 0.0 then
                this.Flush()
            if votes[0] > 0.0 then
                this.Stopped()

    /// Is cancelled by a request to stop after `Interruptible`.
    member _.Token: CancellationToken = abort.Token

    /// Several ranks could not agree on a point to stop at, so they go on to the end.
    member this.Interruptible() : unit =
        this.Flush()
        if keeping.SaveTo.IsSome && ranks.Count = 1 then
            watch.Dispose()
            watch <- keeping.Stop.Register(fun () -> abort.Cancel())
            if remaining () < 2e6 then
                abort.CancelAfter(TimeSpan.FromSeconds(max 0.0 (remaining ())))

    interface IDisposable with
        member _.Dispose() =
            watch.Dispose()
            abort.Dispose()
