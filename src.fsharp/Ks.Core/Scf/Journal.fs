namespace Ks

open Ks.Numerics

/// Where a long task finds how far it got before, and leaves how far it is now.
[<NoComparison; NoEquality>]
type internal Journal =
    {
        Earlier: CheckpointData
        /// Marks a safe point, with the latest electrons and a way to all the task's progress. The run may stop here. Every rank
        /// must call it.
        Reached: ScfResult option -> (unit -> (string * Stored) list) -> unit
    }

module internal Journal =
    let none: Journal = { Earlier = Map.empty; Reached = fun _ _ -> () }

/// Runs named, independent tasks once each: not again after a restart, and on only one of the ranks.
[<Sealed>]
type internal Ledger(journal: Journal, electrons: ScfResult option) =
    let mutable finished = journal.Earlier

    /// The numbers of each task, which `announce` is told as they come. With `isShared`, all ranks work on each task in turn.
    member _.Run
        (isShared: bool, tasks: (string * (unit -> float[]))[], announce: string -> float[] -> unit)
        : float[][] =
        let ranks = if isShared then Ranks.serial else Ranks.current ()
        for round in
            tasks
            |> Array.filter (fst >> finished.ContainsKey >> not)
            |> Array.distinctBy fst
            |> Array.chunkBySize ranks.Count do
            let own =
                Ranks.own ranks round.Length
                |> Array.map (fun i -> if isShared then snd round[i] () else Ranks.alone (snd round[i]))
            for (name, _), numbers in Array.zip round (Ranks.complete ranks id (Ranks.placed ranks round.Length own)) do
                finished <- finished.Add(name, Stored.Reals numbers)
                announce name numbers
            journal.Reached electrons (fun () -> Map.toList finished)
        tasks |> Array.map (fst >> CheckpointData.reals finished)
