/// wannier90.x and the examples that it ships.
module Peers.Wannier90Runs

open System.IO
open System.IO.Compression
open System.Text.RegularExpressions

let private shipped = "/usr/share/doc/wannier90/examples"

/// The examples with overlaps, by folder and seed, and their final spreads in Å² from wannier90.x 3.1.0.
let examples =
    [
        "example01", "gaas", 4.466881
        "example02", "lead", 7.751253
        "example03", "silicon", 14.499575
        "example04", "copper", 4.028040
        "example16-noqe", "Si", 17.548391
    ]

/// Runs `body` on the seed of an unpacked copy.
let withExample (name: string, seed: string) (body: string -> 'T) : 'T =
    if not (Programs.isInstalled "wannier90.x" && Directory.Exists shipped) then
        eprintfn "This needs Wannier90: apt-get install wannier90 wannier90-data"
        exit 2
    Programs.inScratch (fun folder ->
        for path in Directory.GetFiles(Path.Combine(shipped, name)) do
            use source = File.OpenRead path
            use target = File.Create(Path.Combine(folder, Path.GetFileName(path).Replace(".gz", "")))
            if path.EndsWith ".gz" then
                (new GZipStream(source, CompressionMode.Decompress)).CopyTo target
            else
                source.CopyTo target
        body (Path.Combine(folder, seed)))

/// The seconds of wannier90.x with some arguments.
let seconds (folder: string) (arguments: string list) : float =
    let info =
        System.Diagnostics.ProcessStartInfo(
            "wannier90.x",
            arguments,
            WorkingDirectory = folder,
            RedirectStandardOutput = true
        )
    let clock = System.Diagnostics.Stopwatch.StartNew()
    use child = System.Diagnostics.Process.Start info
    child.StandardOutput.ReadToEnd() |> ignore
    child.WaitForExit()
    clock.Elapsed.TotalSeconds

/// The final spread of wannier90.x in Å², and its seconds.
let run (seed: string) : float * float =
    let time = seconds (Path.GetDirectoryName seed) [ Path.GetFileName seed ]
    let found = Regex.Match(File.ReadAllText(seed + ".wout"), @"Final Spread.*= +(\S+)")
    (if found.Success then float found.Groups[1].Value else nan), time
