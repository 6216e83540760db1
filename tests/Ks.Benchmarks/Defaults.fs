/// Whole runs from a bare file, against pw.x with SSSP efficiency 1.1 (Prandini et al., npj Comput. Mater. 4, 72) on the same mesh.
module Benchmarks.Defaults

open System
open System.IO
open Peers
open Peers.Compounds

/// SSSP's file for each element, with its two cutoffs in Ry.
let private sssp =
    Map
        [
            "Cu", ("Cu_pbe_v1.2.uspp.F.UPF", 55, 440)
            "Mg", ("Mg.pbe-n-kjpaw_psl.0.3.0.UPF", 30, 240)
            "Ni", ("ni_pbe_v1.4.uspp.F.UPF", 45, 360)
            "O", ("O.pbe-n-kjpaw_psl.0.1.UPF", 50, 400)
            "Sr", ("Sr_pbe_v1.uspp.F.UPF", 30, 240)
            "Ti", ("ti_pbe_v1.4.uspp.F.UPF", 35, 280)
        ]

let private smeared = ", occupations = 'smearing', smearing = 'mv', degauss = 0.02"

/// Each crystal with the keys that `ks` gets, the labels of its atoms for pw.x, and what pw.x must be told besides.
let private cases =
    [
        rockSalt "Mg" "O" 4.25, [], [ "Mg"; "O" ], ""
        faceCentred "Cu" 3.63, [], [ "Cu" ], smeared
        perovskite "Sr" "Ti" 3.94, [], [ "Sr"; "Ti"; "O"; "O"; "O" ], ""
        nickelOxide,
        [ "model.moments=[2, -2, 0, 0]" ],
        [ "Ni1"; "Ni2"; "O"; "O" ],
        smeared + ", nspin = 2, starting_magnetization(1) = 0.2, starting_magnetization(2) = -0.2"
    ]

let private race (library: string) (compound: Compound, keys: string list, labels: string list, system: string) =
    Programs.inScratch (fun folder ->
        writePoscar folder compound
        let json, ours = Programs.runKs folder [] ([ "run"; "POSCAR" ] @ Programs.setting keys)
        let mesh = [ for axis in 0..2 -> int (Programs.numberAt $"settings.basis.kpoints.{axis}" json) ]
        let entry (label: string) = sssp[label.TrimEnd('1', '2')]
        let largest (part: string * int * int -> int) = labels |> List.map (entry >> part) |> List.max
        let cutoffs =
            $"ecutwfc = {largest (fun (_, waves, _) -> waves)}, ecutrho = {largest (fun (_, _, density) -> density)}"
        let fileOf (label: string) = let name, _, _ = entry label in Path.Combine(library, name)
        PwCase.write folder (forPw labels fileOf (cutoffs + system) mesh compound)
        let peer = Programs.groundStateByPw folder Environment.ProcessorCount Environment.ProcessorCount
        let ratio, megabytes = peer.Run.Seconds / ours.Seconds, float ours.PeakBytes / 1e6
        printfn
            "| %s | %s | %.1f | %d | %s | %.1f | %.0f | %.2f | %.0f |"
            compound.Name
            (String.Join('×', mesh))
            peer.Run.Seconds
            peer.Steps
            (json.GetProperty("settings").GetProperty("basis").GetProperty("cutoff").GetString())
            ours.Seconds
            (Programs.numberAt "scfSteps" json)
            ratio
            megabytes
        ratio, megabytes)

let run () =
    Programs.requirePw ()
    match Environment.GetEnvironmentVariable "KS_SSSP" with
    | null
    | "" ->
        eprintfn "Set KS_SSSP to the folder of SSSP efficiency 1.1, as conda-forge's sssp installs it."
        false
    | library ->
        printfn
            "| Crystal | Mesh | pw.x (s) | Steps | Ks's cutoff | Ks (s) | Steps | Ratio | Ks (MB) |\n|---|---|--:|--:|--:|--:|--:|--:|--:|"
        let ratios, megabytes = cases |> List.map (race (Path.GetFullPath library)) |> List.unzip
        let mean = exp (List.averageBy log ratios)
        Programs.check
            $"Geometric mean %.2f{mean}"
            (mean >= 2.0 && List.min ratios >= 1.0 && List.max megabytes < 2000.0)
