/// The cost of localization.
module Benchmarks.Localization

open System.IO
open Ks
open Peers

/// Passes if reading, localizing and writing take no longer than in wannier90.x. Start-up is left out on both sides: ours by
/// timing calls in a running process, and theirs by subtracting a call that only prints the version.
let race () =
    printfn "| Example | wannier90.x (s) | Ks (s) | `ks wannier`, with start-up (s) |\n|---|--:|--:|--:|"
    [
        for name, seed, _ in Wannier90Runs.examples ->
            Wannier90Runs.withExample (name, seed) (fun path ->
                let least (seconds: unit -> float) = List.min (List.init 3 (fun _ -> seconds ()))
                let folder = Path.GetDirectoryName path
                let theirs =
                    least (fun () -> snd (Wannier90Runs.run path))
                    - least (fun () -> Wannier90Runs.seconds folder [ "-v" ])
                let ours =
                    Stopwatch.best (fun () ->
                        Wannier90.localize Wannier.defaults path |> Wannier90.write path |> ignore)
                printfn
                    "| %s | %.3f | %.3f | %.2f |"
                    name
                    theirs
                    ours
                    (Programs.execute folder [] [ Programs.ks; "wannier"; seed ]).Seconds
                ours <= theirs)
    ]
    |> List.forall id

/// Passes if the time of a k-CIAH step on silicon grows with an exponent of at most 1.2 in the number of k-points.
let growth () =
    let result =
        Model.create Xc.lda (Crystal.diamond "Si" 10.26<bohr>)
        |> PlaneWave.discretize (
            PlaneWave.defaults
            |> PlaneWave.withCutoff 5.0<hartree>
            |> PlaneWave.withKPoints (KPoints.mesh (4, 4, 4))
        )
        |> Scf.run Scf.defaults
    let perStep (n: int) =
        let clock, stamps = System.Diagnostics.Stopwatch.StartNew(), ResizeArray()
        Wannier.defaults
        |> Wannier.withLocalizer (Localizer.pipekMezey AtomicCharges.metaLowdin 2)
        |> Wannier.withMesh (n, n, n)
        |> Wannier.withProgress (fun line ->
            if line.Contains "step" then
                stamps.Add clock.Elapsed.TotalSeconds)
        |> fun options -> Wannier.compute options result
        |> ignore
        stamps.Count - 1, (Seq.last stamps - stamps[0]) / float (stamps.Count - 1)
    List.iter (perStep >> ignore) [ 6; 6; 6 ]
    printfn "| k-points | Steps | Seconds per step |\n|--:|--:|--:|"
    let row (n: int) =
        let steps, seconds = perStep n
        printfn "| %d | %d | %.3f |" (n * n * n) steps seconds
        3.0 * log (float n), log seconds
    let struct (_, exponent) = Array.map row [| 4; 6; 8; 12; 16 |] |> Array.unzip |> MathNet.Numerics.Fit.Line
    printfn "\nExponent: %.2f" exponent
    exponent <= 1.2
