namespace Ks

open Ks.Formats
open Ks.Reports

/// What an analysis of a file found.
[<NoComparison; ReferenceEquality>]
type AnalysisResult =
    internal
        {
            Title: string
            Findings: Section
        }

    /// The result as `ks analyse` prints it.
    member this.Summary: string = String.concat "\n" this.Findings.Lines

    /// What needs a second look.
    member this.Warnings: string list = this.Findings.Cautions

    /// The result as `ks analyse --json` writes it, in Hartree atomic units.
    member this.ToJson() : string =
        Json.write (
            Value.Table
                [
                    yield! ResultFile.header
                    "warnings", Value.List(List.map Value.Text this.Warnings)
                    yield! this.Findings.Keys
                ]
        )

    override this.ToString() : string = this.Summary

/// Analyses of trajectories and tables from any program, as `ks analyse` runs them.
[<RequireQualifiedAccess>]
module FileAnalysis =
    /// Each kind with its keys.
    let private kinds: (string * (string list * (Entry list -> string -> Section))) list =
        [
            "trajectory", ([ "skip"; "interval"; "middle" ], AnalysisReport.trajectory)
            "profile", ([ "temperature"; "mass"; "resolution"; "frequencies" ], AnalysisReport.profile)
            "ends", ([ "temperature"; "mass" ], AnalysisReport.ends)
            "bond", ([ "mass"; "width"; "potential" ], AnalysisReport.bond)
            "well", ([ "temperature"; "mass"; "points" ], WellReport.solve)
        ]

    /// Analyses a file as a "trajectory", a Compton "profile", the "ends" of open paths, their ends along a "bond", or the
    /// potential of a "well". Settings are keys with TOML values.
    let run (kind: string) (settings: (string * string) seq) (path: string) : AnalysisResult =
        let keys, analyse = Input.choose (Subject "") "analysis" kinds kind
        let entries =
            [
                for key, value in Seq.rev settings do
                    yield! Toml.assignment { Source = $"--set {key}"; Line = None } (key.Trim()) value
            ]
        for entry in entries |> List.filter (fun entry -> not (List.contains entry.Key keys)) do
            Input.rejectAt
                entry.Place
                $"{Words.quote entry.Key} is not a key of this analysis."
                $"""Its keys are {String.concat ", " keys}."""
        {
            Title = System.IO.Path.GetFileName path
            Findings =
                Input.locating (Entry.placeOf { Source = path; Line = None } entries) (fun () -> analyse entries path)
        }
