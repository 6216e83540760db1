/// Runs whole programs, Ks's own and its peers, and reads their results.
module Peers.Programs

open System
open System.Diagnostics
open System.IO
open System.Text.Json
open System.Text.RegularExpressions

type Run = { Status: int; Output: string; Seconds: float; PeakBytes: int64 }

let execute (folder: string) (environment: (string * string) list) (command: string list) : Run =
    let info = ProcessStartInfo(command.Head, command.Tail, WorkingDirectory = folder)
    info.RedirectStandardInput <- true
    info.RedirectStandardOutput <- true
    info.RedirectStandardError <- true
    for name, value in environment do
        info.Environment[name] <- value
    let clock = Stopwatch.StartNew()
    use child = Process.Start info
    child.StandardInput.Close()
    let output, errors = child.StandardOutput.ReadToEndAsync(), child.StandardError.ReadToEndAsync()
    let mutable peak = 0L
    while not (child.WaitForExit 100) do
        try
            child.Refresh()
            peak <- max peak child.PeakWorkingSet64
        with :? InvalidOperationException ->
            () // it ended in between
    {
        Status = child.ExitCode
        Seconds = clock.Elapsed.TotalSeconds
        Output = output.Result + errors.Result
        PeakBytes = peak
    }

let isInstalled (program: string) =
    Environment.GetEnvironmentVariable("PATH").Split Path.PathSeparator
    |> Array.exists (fun folder -> File.Exists(Path.Combine(folder, program)))

/// Runs `body` in a folder that is removed afterwards.
let inScratch (body: string -> 'T) : 'T =
    let folder = Directory.CreateTempSubdirectory "ks"
    try
        body folder.FullName
    finally
        folder.Delete true

/// The published program.
let ks = Path.GetFullPath "artifacts/ks/ks"

/// A ground state in Hartree atomic units. Forces and stress are flattened; the stress may be empty.
type GroundState = { Energy: float; Forces: float[]; Stress: float[]; Steps: int; Run: Run }

let private requireSuccess name (run: Run) isDone =
    if not isDone then
        failwith $"{name} failed: {run.Output}"

/// Runs `ks` with some arguments and returns its JSON result.
let runKs (folder: string) (environment: (string * string) list) (arguments: string list) : JsonElement * Run =
    let run = execute folder environment ([ ks ] @ arguments @ [ "--json"; "result.json" ])
    requireSuccess "ks" run (run.Status = 0)
    JsonDocument.Parse(File.ReadAllText(Path.Combine(folder, "result.json"))).RootElement, run

let groundStateByKs (folder: string) (environment: (string * string) list) : GroundState =
    let json, run = runKs folder environment [ "run"; "pw.in" ]
    let flat (key: string) =
        match json.TryGetProperty key with
        | true, rows ->
            [|
                for row in rows.EnumerateArray() do
                    for value in row.EnumerateArray() -> value.GetDouble()
            |]
        | _ -> [||]
    {
        Energy = json.GetProperty("energy").GetProperty("total").GetDouble()
        Forces = flat "forces"
        Stress = flat "stress"
        Steps = json.GetProperty("scfSteps").GetInt32()
        Run = run
    }

/// Runs a program on some MPI ranks of one thread each.
let onRanks (folder: string) (ranks: int) (command: string list) : Run =
    let asRoot = if Environment.IsPrivilegedProcess then [ "--allow-run-as-root" ] else []
    let launcher =
        [
            "mpirun"
            "-np"
            string ranks
            "--use-hwthread-cpus"
            "--oversubscribe"
            "--mca"
            "btl"
            "self,vader"
        ]
    execute
        folder
        [ "OMP_NUM_THREADS", "1"; "OPENBLAS_NUM_THREADS", "1"; "KS_THREADS", "1" ]
        (launcher @ asRoot @ command)

/// Runs `ks` on some ranks and returns its JSON result.
let ksOnRanks (folder: string) (ranks: int) (arguments: string list) : JsonElement * Run =
    let run = onRanks folder ranks ([ ks ] @ arguments @ [ "--json"; "result.json" ])
    requireSuccess "ks" run (run.Status = 0)
    JsonDocument.Parse(File.ReadAllText(Path.Combine(folder, "result.json"))).RootElement, run

/// The number at a dotted path of a result.
let numberAt (path: string) (json: JsonElement) : float =
    let enter (element: JsonElement) (name: string) =
        if element.ValueKind = JsonValueKind.Array then
            element[int name]
        else
            element.GetProperty name
    (Array.fold enter json (path.Split '.')).GetDouble()

/// The arguments that set some job keys, each given as KEY=VALUE.
let setting (keys: string list) : string list = keys |> List.collect (fun key -> [ "--set"; key ])

/// Runs pw.x on some MPI ranks, which form some pools of k-points.
let groundStateByPw (folder: string) (ranks: int) (pools: int) : GroundState =
    let run = onRanks folder ranks [ "pw.x"; "-nk"; string pools; "-nd"; "1"; "-in"; "pw.in" ]
    requireSuccess "pw.x" run (run.Output.Contains "convergence has been achieved")
    let numbers (pattern: string) =
        [|
            for found in Regex.Matches(run.Output, pattern) do
                for capture in found.Groups["x"].Captures -> float capture.Value
        |]
    let atoms = int (numbers @"number of atoms/cell += +(?<x>\d+)").[0]
    {
        Energy = 0.5 * Array.last (numbers @"! +total energy += +(?<x>\S+)")
        Forces = numbers @"\d +force =( +(?<x>\S+)){3}" |> Array.truncate (3 * atoms) |> Array.map ((*) 0.5)
        Stress = numbers @"total +stress.*(\n( +(?<x>\S+)){3}.*){3}" |> Array.map ((*) -0.5)
        Steps = Regex.Count(run.Output, "iteration #")
        Run = run
    }

let largestDifference (a: float[]) (b: float[]) = Array.fold2 (fun largest x y -> max largest (abs (x - y))) 0.0 a b

/// Runs named tasks, one on each processor, and returns the words of their lines in order. Each line starts with its task's name and
/// goes to artifacts/NAME.txt at once, so that a run which was stopped goes on from there.
let journaled (name: string) (tasks: (string * (unit -> string)) list) : string[] list =
    let journal = Path.Combine(Directory.CreateDirectory("artifacts").FullName, name + ".txt")
    let finished () =
        Map
            [
                if File.Exists journal then
                    for line in File.ReadAllLines journal -> line.Split(' ').[0], line.Split ' '
            ]
    let pending = tasks |> List.filter (fst >> finished().ContainsKey >> not)
    printfn "%d of %d are still to do" pending.Length tasks.Length
    let record (_, task: unit -> string) =
        let line = task ()
        lock journal (fun () ->
            File.AppendAllLines(journal, [ line ])
            printfn "%s" line)
    Threading.Tasks.Parallel.ForEach(
        Collections.Concurrent.Partitioner.Create(
            pending,
            Collections.Concurrent.EnumerablePartitionerOptions.NoBuffering
        ),
        Threading.Tasks.ParallelOptions(MaxDegreeOfParallelism = Environment.ProcessorCount),
        record
    )
    |> ignore
    let all = finished ()
    [ for task, _ in tasks -> all[task] ]

/// Prints a finding with its verdict.
let check (finding: string) (isMet: bool) : bool =
    printfn "%s: %s" finding (if isMet then "ok" else "FAIL")
    isMet

let requirePw () =
    if not (isInstalled "pw.x" && isInstalled "mpirun") then
        eprintfn "This needs pw.x and mpirun on the path, as conda-forge's qe 7.5 installs them."
        exit 2

/// Runs the named studies, or all, and returns an exit status.
let dispatch (studies: (string * (unit -> bool)) list) (names: string[]) : int =
    match names |> Array.tryFind (fun name -> not (List.exists (fst >> (=) name) studies)) with
    | Some unknown ->
        eprintfn "There is no '%s'. Choose from: %s" unknown (String.Join(", ", List.map fst studies))
        2
    | None ->
        let outcomes =
            [
                for name, study in studies do
                    if names.Length = 0 || Array.contains name names then
                        printfn "\n## %s\n" name
                        study ()
            ]
        if List.forall id outcomes then 0 else 1
