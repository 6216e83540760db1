/// Threads that stand in for the processes of an MPI run.
[<AutoOpen>]
module internal Tests.ThreadRanks

open System
open System.Collections.Concurrent
open System.Threading
open System.Threading.Tasks
open Ks.Numerics

/// The results of a function on each of some ranks. One that fails ends the others.
let onRanks (count: int) (body: unit -> 'T) : 'T[] =
    use failed = new CancellationTokenSource(TimeSpan.FromMinutes 4.0)
    let lines = Array2D.init count count (fun _ _ -> new BlockingCollection<byte[]>())
    let endOf (rank: int) =
        let receive (source: int) = lines[source, rank].Take failed.Token
        let gather (own: byte[]) =
            for target in 0 .. count - 1 do
                lines[rank, target].Add own
            Array.init count receive
        { new IRanks with
            member _.Rank = rank
            member _.Count = count
            member _.Sum numbers =
                (gather (Wire.encode numbers) |> Array.map Wire.decode<float[]> |> Array.reduce (Array.map2 (+)))
                    .CopyTo(numbers, 0)
            member _.Gather own = gather own
            member _.Send(target, bytes) = lines[rank, target].Add bytes
            member _.Receive source = receive source
            member _.Traffic = 0L, 0L
        }
    let run (rank: int) () =
        try
            Ranks.within (endOf rank) 1 body
        with _ ->
            failed.Cancel()
            reraise ()
    let tasks = Array.init count (fun rank -> Task.Factory.StartNew<'T>(run rank, TaskCreationOptions.LongRunning))
    Task.WaitAll [| for task in tasks -> task :> Task |]
    tasks |> Array.map _.Result
