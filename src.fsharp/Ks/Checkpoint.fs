namespace Ks

open Ks.Formats
open Ks.Jobs

/// Saves the electrons of a pipeline, and starts from saved ones. For whole jobs see `Job.withCheckpoint`.
[<RequireQualifiedAccess>]
module Checkpoint =
    /// Writes the density and any plane-wave orbitals of a result as HDF5. An earlier file is replaced whole or not at all.
    let save (path: string) (result: ScfResult) : unit =
        let shelf = Map(Resuming.header result.Last.Basis.Problem @ Shelf.under "scf" (Restart.electrons result.Last))
        Resuming.checkTarget path
        TextFile.writing path (fun () -> Archive.write path shelf)

    /// The discretization whose SCF starts from a checkpoint of the same atoms. In plane waves that may have another cutoff, k-mesh
    /// or geometry.
    let start (path: string) (basis: Discretization) : Discretization =
        let started, _, _ = Restart.start (Shelf.within "scf" (Resuming.read basis.Problem path)) basis
        started
