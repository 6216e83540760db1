namespace Ks

open Ks.Formats
open Ks.Jobs

/// Saves the electrons of a pipeline, and starts from saved ones. For whole jobs see `Job.withCheckpoint`.
[<RequireQualifiedAccess>]
module Checkpoint =
    /// Writes the density and any plane-wave orbitals of a result as HDF5. An earlier file is replaced whole or not at all.
    let save (path: string) (result: ScfResult) : unit =
        let data =
            Map(
                Resuming.header result.Last.Basis.Problem
                @ CheckpointData.under "scf" (Restart.electrons result.Last)
            )
        Resuming.checkTarget path
        TextFile.writing path (fun () -> Archive.write path data)

    /// The discretization whose SCF starts from a checkpoint of the same atoms. In plane waves that may have another cutoff, k-mesh
    /// or geometry. If it was made with GTH pseudopotentials and Ks picked others, the picks are those of `Accuracy.legacy`.
    let start (path: string) (basis: Discretization) : Discretization =
        let saved = Archive.read path
        let wasGth = saved.ContainsKey "scf/settings" && (CheckpointData.words saved "scf/settings").Contains "\"gth-"
        let same =
            match basis.Variants.Legacy with
            | Some legacy when wasGth && basis.Problem.Species |> Array.exists _.Pseudo.Configuration.IsSome ->
                legacy.Value
            | _ -> basis
            |> OpenShell.restore saved
        let started, _, _ = Restart.start (CheckpointData.within "scf" (Resuming.check same.Problem path saved)) same
        started
