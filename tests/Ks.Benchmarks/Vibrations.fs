/// Phonons beside ph.x, and how the compressed polarizability grows.
module Benchmarks.Vibrations

open System
open Ks
open Ks.Numerics
open Peers

/// Silicon at Γ, X and L with the dielectric tensor.
let race () =
    Programs.requirePw ()
    Programs.inScratch (fun folder ->
        let points = [ 0.0, 0.0, 0.0; 0.0, 0.5, 0.5; 0.5, 0.5, 0.5 ]
        PwCase.write
            folder
            (PhononCases.faceCentred 10.263 [ "Si", "gth-lda"; "Si", "gth-lda" ] "ecutwfc = 24" "4 4 4 1 1 1")
        let json, own =
            Programs.runKs
                folder
                []
                [ "run"; "pw.in"; "--set"; "task=phonons"; "--set"; "phonons.q=" + PhononCases.listed points ]
        let other = PhononCases.byPh folder Environment.ProcessorCount "epsil = .true." points
        let top = json.GetProperty("phonons").GetProperty("frequencies").[0].[5].GetDouble() / float Units.wavenumber
        Programs.check
            $"ks %.1f{own.Seconds} s, %.2f{top}/cm; pw.x and ph.x %.1f{other.Seconds} s, %.2f{other.Wavenumbers[5]}/cm"
            (own.Seconds <= other.Seconds))

/// Perturbation theory at a tolerance of 1e-3, and the compression at that threshold. Passes if the compression's exponent over the last three sizes is the lower.
let private growth (models: ReducedModel.Model list) =
    let engines = Engines.create None
    let measure (model: ReducedModel.Model) =
        let solved = ReducedModel.solve engines 1e-5 model
        let (exact, steps), slow = Timing.measure (fun () -> ReducedModel.byPerturbation 1e-3 solved)
        let found, fast = Timing.measure (fun () -> ReducedModel.byCompression 1e-3 solved)
        float model.Ions.Length,
        slow,
        fast,
        $"| {model.Ions.Length} | %.2f{slow} | %.1f{steps} | %.2f{fast} | {found.Ranks.Length} | {found.Ranks.Head} | %.1e{ReducedModel.error engines exact found.Densities} |"
    measure models.Head |> ignore
    printfn "| Atoms | DFPT (s) | Steps | ACP (s) | Steps | Rank | Apart |\n|--:|--:|--:|--:|--:|--:|--:|"
    let rows =
        [
            for model in models do
                let atoms, slow, fast, line = measure model
                printfn "%s" line
                log atoms, log slow, log fast
        ]
    let sizes, slow, fast = Array.unzip3 (Array.ofList rows[rows.Length - 3 ..])
    let slope (times: float[]) = let struct (_, own) = MathNet.Numerics.Fit.Line(sizes, times) in own
    for (a, b, c), (d, e, f) in List.pairwise rows do
        if b < c && e >= f then
            printfn $"They cross at %.0f{exp (a + (d - a) * (c - b) / (c - b + e - f))} atoms."
    Programs.check $"Exponents: DFPT %.2f{slope slow}, ACP %.2f{slope fast}" (slope fast < slope slow)

let chains () = growth (List.map (ReducedModel.chain 1.0) [ 15; 30; 60; 90; 120 ])

let sheets () = growth (List.map ReducedModel.sheet [ 2..6 ])
