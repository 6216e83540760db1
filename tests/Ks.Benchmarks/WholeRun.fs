/// A timed run of the `ks` command on a structure.
module Benchmarks.WholeRun

open System.IO
open System.Text.Json
open Ks
open Peers

type Timed =
    {
        Run: Programs.Run
        Json: JsonElement
        /// The seconds of each SCF step.
        Steps: float list
    }

    member this.Converged: bool = this.Json.GetProperty("converged").GetBoolean()
    member this.Gigabytes: float = float this.Run.PeakBytes / 1e9
    member this.Energy: float = Programs.numberAt "energy.total" this.Json

    member this.Forces: float[] =
        [|
            for force in this.Json.GetProperty("forces").EnumerateArray() do
                for part in force.EnumerateArray() -> part.GetDouble()
        |]

/// The heap is limited so that a run plans for a machine of 12 GB, and collects as it would there.
let workstation: (string * string) list = [ "DOTNET_GCHeapHardLimit", $"%x{11_500_000_000L}" ]

/// A run that stops before it converges counts too.
let run (environment: (string * string) list) (structure: Structure) (settings: string list) : Timed =
    Programs.inScratch (fun folder ->
        Structure.write (Path.Combine(folder, "atoms.xyz")) structure
        let run =
            [ Programs.ks; "run"; "atoms.xyz"; "--json"; "result.json" ] @ Programs.setting settings
            |> Programs.execute folder environment
        if not (File.Exists(Path.Combine(folder, "result.json"))) then
            failwith $"ks failed: {run.Output}"
        let json = JsonDocument.Parse(File.ReadAllText(Path.Combine(folder, "result.json"))).RootElement
        {
            Run = run
            Json = json
            Steps = [ for step in json.GetProperty("history").EnumerateArray() -> Programs.numberAt "seconds" step ]
        })
