namespace Ks.Tasks

open Ks
open Ks.Formats
open Ks.Reports

/// What a task is made from.
[<NoComparison; NoEquality>]
type internal Inputs =
    {
        Entries: Entry list
        Ground: Discretization
        /// The same job with some keys changed.
        Vary: (string * Value) list -> Discretization
    }

/// A task whose keys are read and checked: the settings that it uses, and its run from the ground state.
type internal Task = Setting list * (Means -> ScfResult -> ScfResult * Section)

module internal Task =
    /// A key's value, or the default.
    let value (inputs: Inputs) (key: string) (decode: Entry -> 'T) (fallback: 'T) : 'T =
        Jobs.Keys.tryFind inputs.Entries key |> Option.fold (fun _ -> decode) fallback

    let basisKind (inputs: Inputs) : string =
        value inputs "basis.kind" (Decode.text >> _.ToLowerInvariant()) "planewave"

    /// The ground state's cutoff in hartree, if its basis has one.
    let cutoff (inputs: Inputs) : float option =
        inputs.Ground.Choices
        |> List.tryFind (fun setting -> setting.Key = "basis.cutoff")
        |> Option.map (fun used ->
            float (Decode.energy (Entry.create { Source = "job"; Line = None } used.Key used.Value)))

    let requireBasis (inputs: Inputs) (kinds: string list) (task: string) : unit =
        if not (List.contains (basisKind inputs) kinds) || inputs.Ground.Problem.Species.Length = 0 then
            let needs = if kinds.Length = 1 then "plane waves" else "plane waves or atomic orbitals"
            Input.reject "task" $"The task {task} needs {needs}." $"""Set basis.kind to {String.concat " or " kinds}."""

    let requirePlaneWaves (inputs: Inputs) (task: string) : unit = requireBasis inputs [ "planewave" ] task

    /// The path in a key, from the folder of its file, if a file can be written there.
    let outputPath (inputs: Inputs) (key: string) : string option =
        let check (entry: Entry) =
            let path = System.IO.Path.Combine(entry.Folder, Decode.text entry)
            TextFile.checkFolder path
            Some path
        value inputs key check None

    /// The keys of a table as they were given, and the defaults of the others.
    let echo (inputs: Inputs) (table: string) (defaults: (string * Value) list) : Setting list =
        [
            for entry in List.filter (Entry.isUnder table) inputs.Entries -> Setting.given entry.Key entry.Value
        ]
        @ [ for key, usual in defaults -> Setting.given $"{table}.{key}" usual ]
        |> List.distinctBy _.Key

    /// A provider that starts from the ground state, and says each energy in place of each SCF step.
    let provider (means: Means) (result: ScfResult) : ForceProvider =
        ForceProvider.ofResult { means.Loop with Observers = [] } result

    /// The SCF behind the forces on a structure. It is run again if those came from a checkpoint or from one rank of several.
    let groundOf (provider: ForceProvider) (structure: Structure, found: ForceResult) : ScfResult =
        found.Ground
        |> Option.filter (fun own -> own.Last.Basis.Engines.Ranks.Count = Cluster.size ())
        |> Option.defaultWith (fun () -> (provider.Provide structure).Ground.Value)

    let number (value: float<'Unit>) : Value = Value.Number(float value)

    /// A line of the summary.
    let line (name: string) (decimals: int) (value: float) (unit: string) : string =
        (name.PadRight 22 + Summary.column 12 decimals value + " " + unit).TrimEnd()
