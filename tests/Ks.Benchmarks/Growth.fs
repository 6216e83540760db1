/// How plane-wave runs grow with the system, and what threads and kernels give.
module Benchmarks.Growth

open Peers

let private byKs environment (case: PwCase.Case) =
    Programs.inScratch (fun folder ->
        PwCase.write folder case
        Programs.groundStateByKs folder environment)

/// Passes if the thickest aluminium slab takes at most half as many steps again as the thinnest.
let slabs () =
    printfn "| Layers | Steps | Seconds |\n|--:|--:|--:|"
    let measure (layers: int) =
        let found = byKs [] (Race.slab layers 20 4)
        printfn "| %d | %d | %.1f |" layers found.Steps found.Run.Seconds
        found.Steps
    let steps = List.map measure [ 6; 12; 24; 48 ]
    2 * List.max steps <= 3 * steps.Head

/// Time and memory from 8 to 216 silicon atoms, and for 64 the cost of one thread and of the managed kernels.
let silicon () =
    printfn "| Atoms | Setting | Steps | Seconds | Peak (MB) |\n|--:|---|--:|--:|--:|"
    for cubes, name, environment in
        [
            1, "", []
            2, "", []
            2, "one thread", [ "KS_THREADS", "1" ]
            2, "managed kernels", [ "KS_BLAS", "managed" ]
            3, "", []
        ] do
        let found = byKs environment (Race.silicon cubes)
        printfn
            "| %d | %s | %d | %.1f | %.0f |"
            (8 * pown cubes 3)
            name
            found.Steps
            found.Run.Seconds
            (float found.Run.PeakBytes / 1e6)
    true
