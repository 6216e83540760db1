/// The cost of moving atoms.
module Benchmarks.Nuclei

open System
open Ks

/// Passes if the forces on 32 molecules of SPC/F2 take under 0.3 ms, and a trajectory with its analyses holds no more memory
/// after 40,000 steps than after 4,000.
let water () =
    let options, pairs, vibrations =
        Dynamics.withThermostat (Thermostat.langevin (50.0 * Units.femtosecond)) Dynamics.defaults,
        PairCounter 200,
        Vibrations 1024
    let steps = Dynamics.steps options (Water.box 32 1) Water.spcF2
    let liquid, found = (Seq.item 2000 steps).Slices[0]
    let seconds =
        Stopwatch.best (fun () ->
            for _ in 1..100 do
                found.Next.Provide liquid |> ignore)
        / 100.0
    let held =
        [
            for step in Seq.take 40001 steps do
                vibrations.Add(step.Structure, step.Mechanics.AtomMasses)
                if step.Step % 100 = 0 then
                    pairs.Add step.Structure
                if step.Step = 4000 || step.Step = 40000 then
                    float (GC.GetTotalMemory true) / 1e6
        ]
    printfn
        "One call takes %.3f ms on one thread. The heap holds %.2f MB after 4,000 steps, and %.2f MB after 40,000."
        (1e3 * seconds)
        held[0]
        held[1]
    seconds < 3e-4 && held[1] < 1.05 * held[0]
