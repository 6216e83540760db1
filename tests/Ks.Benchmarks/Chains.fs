/// Whole runs on ever longer sodium chains: the adaptive local basis with PEXSI, Ks's plane waves, and pw.x.
module Benchmarks.Chains

open System
open System.IO
open MathNet.Numerics
open Peers

let private case (atoms: int) (cutoff: float) : PwCase.Case =
    {
        Name = $"na{atoms}"
        System =
            $"ibrav = 6, celldm(1) = 7.994, celldm(3) = {atoms / 2}, ecutwfc = {2.0 * cutoff}, occupations = 'smearing', smearing = 'fd', degauss = 0.012667, nbnd = {3 * atoms / 4 + 4}"
        // With its plain mixing pw.x does not converge from 64 atoms on.
        Electrons = $"conv_thr = {2e-8 * float atoms}, mixing_beta = 0.7, mixing_mode = 'TF'"
        Species = [ "Na", "gth-lda-q1" ]
        Atoms =
            [
                for atom in (Crystals.sodium (1, 1, atoms / 2)).Geometry.Atoms ->
                    $"Na {atom.Position.X} {atom.Position.Y} {atom.Position.Z}"
            ]
        PositionUnit = "bohr"
        Cards = "K_POINTS gamma"
        Stress = false
    }

type private Outcome = { PerAtom: float; Seconds: float; PerStep: float; Megabytes: float }

let private byKs (atoms: int) (cutoff: float) (settings: string list) =
    Programs.inScratch (fun folder ->
        PwCase.write folder (case atoms cutoff)
        let json, run =
            Programs.runKs folder [] ([ "run"; "pw.in" ] @ List.collect (fun setting -> [ "--set"; setting ]) settings)
        {
            PerAtom = json.GetProperty("energy").GetProperty("total").GetDouble() / float atoms
            Seconds = run.Seconds
            PerStep =
                json.GetProperty("history").EnumerateArray() |> Seq.averageBy _.GetProperty("seconds").GetDouble()
            Megabytes = float run.PeakBytes / 1e6
        })

let private byPw (atoms: int) (cutoff: float) =
    Programs.inScratch (fun folder ->
        PwCase.write folder (case atoms cutoff)
        (Programs.groundStateByPw folder Environment.ProcessorCount 1).Run.Seconds)

/// The length from which on the first curve stays below the second, interpolated on logarithmic axes.
let private crossing (ours: (float * float) list) (theirs: (float * float) list) =
    let margins = Seq.map2 (fun (n, a) (_, b) -> log n, log (a / b)) ours theirs |> Seq.toList
    match List.tryFindIndexBack (fun (_, margin) -> margin > 0.0) margins with
    | None -> Some(fst ours.Head)
    | Some last when last = margins.Length - 1 -> None
    | Some last ->
        let (x0, y0), (x1, y1) = margins[last], margins[last + 1]
        Some(round (exp (x0 + y0 / (y0 - y1) * (x1 - x0))))

/// Passes if time per step and memory grow with an exponent of at most 1.2, every error is below 1e-4 Ha per atom, and
/// both plane-wave codes are overtaken.
let run () =
    Programs.requirePw ()
    let converged = (byKs 32 20.0 []).PerAtom
    let cutoff, cutoffError =
        seq { for cutoff in 3.0 .. 20.0 -> cutoff, (byKs 32 cutoff []).PerAtom - converged }
        |> Seq.find (fun (_, error) -> error < 9e-5)
    printfn "All codes use %g Ha, which is within %s Ha/atom of 20 Ha.\n" cutoff (Ks.Value.scientific cutoffError)
    printfn
        "| Atoms | DG (s) | Per step (s) | Peak (MB) | Error (Ha/atom) | Plane waves (s) | Peak (MB) | pw.x (s) |\n|--:|--:|--:|--:|--:|--:|--:|--:|"
    let measure (atoms: int) =
        let galerkin = byKs atoms cutoff [ "basis.kind=dg"; "solver.kind=pexsi"; "basis.functions=4" ]
        let waves, peer =
            (if atoms <= 512 then Some(byKs atoms cutoff []) else None),
            (if atoms <= 128 then Some(byPw atoms cutoff) else None)
        let error = waves |> Option.map (fun exact -> abs (galerkin.PerAtom - exact.PerAtom))
        let cell format value = value |> Option.fold (fun _ -> format) ""
        printfn
            "| %d | %.1f | %.2f | %.0f | %s | %s | %s |"
            atoms
            galerkin.Seconds
            galerkin.PerStep
            galerkin.Megabytes
            (cell Ks.Value.scientific error)
            (waves |> Option.fold (fun _ exact -> $"%.1f{exact.Seconds} | %.0f{exact.Megabytes}") " | ")
            (cell (fun (seconds: float) -> $"%.1f{seconds}") peer)
        float atoms, galerkin, waves, peer, error
    let rows = List.map measure [ 32; 64; 128; 256; 512; 1024 ]
    let exponent (part: Outcome -> float) =
        let struct (_, slope) =
            Fit.Line([| for n, _, _, _, _ in rows -> log n |], [| for _, own, _, _, _ in rows -> log (part own) |])
        slope
    let ours = [ for n, own, _, _, _ in rows -> n, own.Seconds ]
    let others =
        [
            "Ks, plane waves",
            [
                for n, _, waves, _, _ in rows do
                    for exact in Option.toList waves -> n, exact.Seconds
            ]
            "pw.x",
            [
                for n, _, _, peer, _ in rows do
                    for seconds in Option.toList peer -> n, seconds
            ]
        ]
    printfn "\nExponents: time per step %.2f, memory %.2f" (exponent _.PerStep) (exponent _.Megabytes)
    for name, theirs in others do
        printfn
            "DG overtakes %s from %s atoms on."
            name
            (crossing ours theirs |> Option.fold (fun _ -> string) "none of these")
    File.WriteAllText(
        "artifacts/sodium-chains.svg",
        Plot.logLog "Atoms" "Seconds for a converged run" (("Ks, DG and PEXSI", ours) :: others)
    )
    printfn "The plot is artifacts/sodium-chains.svg."
    max (exponent _.PerStep) (exponent _.Megabytes) <= 1.2
    && rows
       |> List.forall (fun (_, _, _, _, error) -> Option.forall (fun size -> size + cutoffError < 1e-4) error)
    && others |> List.forall (snd >> crossing ours >> Option.isSome)
