/// A step of dynamics as a checkpoint holds it. The noise depends only on the seed and the step, so it needs no state.
module internal Ks.Nuclei.SavedStep

open Ks

let save (step: DynamicsStep) : (string * Stored) list =
    [
        "step", Stored.Integers [| step.Index |]
        "modes", Stored.Reals step.Modes
        "velocities", Stored.Reals step.Speeds
        "chains", Stored.Reals step.Chains
        "potentials", Stored.Reals [| for _, found in step.Slices -> found.TotalEnergy |]
        "forces", CheckpointData.ofVectors (step.Slices |> Array.collect (fun (_, found) -> found.AtomForces))
        "heat", Stored.Reals [| step.Heat |]
        "initialEnergy", Stored.Reals [| step.Initial |]
        "freedom", Stored.Reals [| step.Mechanics.Freedom |]
    ]

/// The step that was saved. The next takes its forces from `provider`.
let load (mechanics: Mechanics) (provider: ForceProvider) (saved: CheckpointData) : DynamicsStep =
    let reals = CheckpointData.reals saved
    let results =
        Array.map2
            (fun energy forces -> ForceProvider.result energy forces provider)
            (reals "potentials")
            (Array.chunkBySize mechanics.AtomMasses.Length (CheckpointData.asVectors (reals "forces")))
    {
        Mechanics = { mechanics with Freedom = (reals "freedom")[0] }
        Index = (CheckpointData.integers saved "step")[0]
        Modes = reals "modes"
        Speeds = reals "velocities"
        Pushes = Integrator.pushesOf mechanics results
        Chains = reals "chains"
        Slices = Array.zip (Integrator.slicesOf mechanics (reals "modes")) results
        Heat = (reals "heat")[0]
        Initial = (reals "initialEnergy")[0]
        Halt = None
    }
