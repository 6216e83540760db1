/// What a second rank gains.
module Benchmarks.Processes

open System.IO
open Ks
open Peers

/// Whole processes of one thread each. Passes if two are 1.7 times as fast as one.
let run () =
    Programs.inScratch (fun folder ->
        Structure.write (Path.Combine(folder, "fe.cif")) (Crystals.cubes "Fe" 5.42 Crystals.bodyCentred (1, 1, 1) 0.0)
        MatrixFile.write (Path.Combine(folder, "h.mtx")) (Crystals.lattice 3 24)
        printfn "| Run | One rank (s) | Two (s) | Gain |\n|---|--:|--:|--:|"
        [
            "Iron", [ "run"; "fe.cif" ] @ Programs.setting [ "basis.cutoff=100 Ry"; "basis.kpoints=[12,12,12]" ]
            "PEXSI", [ "density"; "h.mtx"; "--electrons"; "13000"; "--temperature"; "1000 K" ]
        ]
        |> List.map (fun (name, arguments) ->
            let seconds (ranks: int) = (snd (Programs.ksOnRanks folder ranks arguments)).Seconds
            let one, two = seconds 1, seconds 2
            printfn $"| {name} | %.1f{one} | %.1f{two} | %.2f{one / two} |"
            one / two >= 1.7)
        |> List.forall id)
