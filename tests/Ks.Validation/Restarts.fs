/// The ks command, killed and resumed.
module Validation.Restarts

open System
open System.Diagnostics
open System.IO
open Ks
open Peers

let private keeping (folder: string) =
    [ "--checkpoint"; "state.h5" ]
    @ (if File.Exists(Path.Combine(folder, "state.h5")) then [ "--restart"; "state.h5" ] else [])

/// Starts a run, sends it a signal some seconds after it has printed a line with some text, and returns its exit status.
let private interrupt (folder: string) (signal: string) (text: string, seconds: float) (arguments: string list) =
    use child =
        Process.Start(
            ProcessStartInfo(
                Programs.ks,
                arguments @ keeping folder,
                WorkingDirectory = folder,
                RedirectStandardOutput = true,
                RedirectStandardError = true
            )
        )
    Seq.initInfinite (fun _ -> child.StandardOutput.ReadLine())
    |> Seq.find (fun line -> isNull line || line.Contains text)
    |> ignore
    child.StandardOutput.ReadToEndAsync() |> ignore
    if not (child.WaitForExit(TimeSpan.FromSeconds seconds)) then
        Programs.execute folder [] [ "sh"; "-c"; $"kill -{signal} {child.Id}" ] |> ignore
    child.WaitForExit()
    child.ExitCode

let private inCase (body: string -> string list -> bool list) =
    Programs.inScratch (fun folder ->
        Structure.write
            (Path.Combine(folder, "si.cif"))
            (Crystals.cubes "Si" 10.26 Crystals.diamondSites (1, 1, 1) 0.1)
        body folder [ "run"; "si.cif"; "--set"; "model.xc=lda" ])

let private ground (folder: string) (start: string list) =
    let job, random = start @ Programs.setting [ "basis.cutoff=16 Ry"; "basis.kpoints=[2,2,2]" ], Random 1
    let whole, _ = Programs.runKs folder [] (job @ keeping folder)
    let seconds = Programs.numberAt "seconds.total" whole - Programs.numberAt "seconds.setup" whole
    let resumed (signal: string) (moment: float) =
        File.Delete(Path.Combine(folder, "state.h5"))
        let status = interrupt folder signal ("Free energy (Ha)", moment * seconds) job
        let hadState = (keeping folder).Length > 2
        let found, _ = Programs.runKs folder [] (job @ keeping folder)
        status, hadState, abs (Programs.numberAt "energy.total" found - Programs.numberAt "energy.total" whole)
    let statuses, states, errors =
        List.unzip3 (List.init 20 (fun _ -> resumed "KILL" (0.1 + 0.7 * random.NextDouble())))
    let count = List.filter id >> List.length
    [
        Programs.check
            $"{count (List.map ((=) 137) statuses)} of 20 runs were killed, {count states} with a checkpoint; energies differ by up to %.1e{List.max errors} Ha"
            (List.forall ((=) 137) statuses && List.max errors < Scf.defaults.Tolerance)
        for signal in [ "TERM"; "INT" ] do
            let status, hadState, error = resumed signal 0.2
            Programs.check
                $"SIG{signal}: exit status {status}, and then off by %.1e{error} Ha"
                (status = 4 && hadState && error < Scf.defaults.Tolerance)
    ]

let private dynamics (folder: string) (start: string list) =
    let keys =
        [
            "task=md"
            "basis.cutoff=8 Ry"
            "basis.kpoints=[[0.25,0.25,0.25,1]]"
            "md.steps=150"
            "md.thermostat=langevin"
            "md.trajectory=frames.xyz"
            "scf.tolerance=1e-12 Ha"
        ]
    let job, random, frames =
        start @ Programs.setting keys,
        Random 2,
        fun () -> [ for frame, _ in Formats.Frames.read (Path.Combine(folder, "frames.xyz")) -> frame ]
    Programs.runKs folder [] job |> ignore
    let whole = frames ()
    let statuses = List.init 6 (fun _ -> interrupt folder "KILL" (" fs:", 0.4 * random.NextDouble()) job)
    Programs.runKs folder [] (job @ keeping folder) |> ignore
    let apart =
        Seq.map2
            (fun (a: Structure) (b: Structure) -> (a.Positions - b.Positions).PointwiseAbs().Enumerate() |> Seq.max)
            whole
            (frames ())
        |> Seq.max
    [
        Programs.check
            $"Langevin dynamics, killed {List.length (List.filter ((=) 137) statuses)} times: {(frames ()).Length} of {whole.Length} frames, apart by up to %.1e{apart} bohr"
            (List.contains 137 statuses && (frames ()).Length = whole.Length && apart < 1e-3)
    ]

let run () = inCase ground @ inCase dynamics |> List.forall id
