namespace Ks

open Ks.Numerics

/// Spreads calculations over the processes that mpirun or srun has started.
[<RequireQualifiedAccess>]
module Cluster =
    /// This process's number within `run`, from 0. Only the first should write.
    let rank () : int = Ranks.current().Rank

    /// The number of processes within `run`.
    let size () : int = Ranks.current().Count

    /// Runs `body`, which must do the same on every process, with the work of its calculations spread over them. If it raises an
    /// exception, `report` is told, and all processes end with the exit status that it returns. With one process it only runs
    /// `body`. With several it can be called once.
    let run (report: exn -> int) (body: unit -> 'T) : 'T =
        match Mpi.connect () with
        | None -> body ()
        | Some world ->
            let result =
                try
                    Ranks.within world (Mpi.threadsPerRank world) body
                with error ->
                    // An error that every rank meets is left to the first.
                    if (world :> IRanks).Rank > 0 then
                        System.Threading.Thread.Sleep 3000
                    world.Abort(report error)
                    reraise ()
            world.Finish()
            result
