/// Resumes a relaxation by giving the optimizer its earlier forces again, so that none of its state needs saving.
module internal Ks.Nuclei.Replay

open Ks

/// The provider that answers from the journal for as long as it is asked for the same structures, and then records what it finds.
let provider (journal: Journal) (wantsStress: bool) (live: ForceProvider) : ForceProvider =
    let entries, isReplaying = ResizeArray<(string * Stored) list>(), ref true
    let all () = entries |> Seq.mapi (string >> CheckpointData.under) |> List.concat
    let rec wrap (inner: ForceProvider) : ForceProvider =
        let provide (structure: Structure) =
            let saved, asked =
                CheckpointData.within (string entries.Count) journal.Earlier, Map(Restart.ofStructure structure)
            let isNear (name: string) =
                saved.ContainsKey name
                && Array.forall2
                    (fun a b -> abs (a - b) < 1e-9)
                    (CheckpointData.reals saved name)
                    (CheckpointData.reals asked name)
            isReplaying.Value <-
                isReplaying.Value && Seq.forall isNear asked.Keys && (saved.ContainsKey "stress" || not wantsStress)
            if isReplaying.Value then
                entries.Add(Map.toList saved)
                { ForceProvider.result
                      (CheckpointData.reals saved "energy").[0]
                      (CheckpointData.asVectors (CheckpointData.reals saved "forces"))
                      (wrap inner) with
                    StressTensor =
                        lazy (Mat3.ofRows (Array.get (CheckpointData.asVectors (CheckpointData.reals saved "stress"))))
                }
            else
                let found = inner.Provide structure
                if found.IsTrusted then
                    entries.Add
                        [
                            yield! Map.toList asked
                            "energy", Stored.Reals [| found.TotalEnergy |]
                            "forces", CheckpointData.ofVectors found.AtomForces
                            if wantsStress then
                                "stress", CheckpointData.ofVectors (Mat3.rows found.StressTensor.Value)
                        ]
                    journal.Reached found.Ground all
                { found with Next = wrap found.Next }
        { inner with Provide = provide }
    wrap live
