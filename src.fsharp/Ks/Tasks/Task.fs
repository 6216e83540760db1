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

    let requirePlaneWaves (inputs: Inputs) (task: string) : unit =
        if
            value inputs "basis.kind" (Decode.text >> _.ToLowerInvariant()) "planewave" <> "planewave"
            || inputs.Ground.Problem.Valences.Length = 0
        then
            Input.reject "task" $"The task {task} needs plane waves." "Set basis.kind to planewave."

    /// A provider that starts from the ground state, and says each energy in place of each SCF step.
    let provider (means: Means) (result: ScfResult) : ForceProvider =
        ForceProvider.ofResult { means.Loop with Observers = [] } result

    let number (value: float<'Unit>) : Value = Value.Number(float value)

    /// A line of the summary.
    let line (name: string) (decimals: int) (value: float) (unit: string) : string =
        (name.PadRight 22 + Summary.column 12 decimals value + " " + unit).TrimEnd()
