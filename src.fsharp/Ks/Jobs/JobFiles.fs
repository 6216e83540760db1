/// The files that a job reads and writes, so that no output replaces one of them.
module internal Ks.Jobs.JobFiles

open System.IO
open Ks
open Ks.Formats
open Ks.Reports

let private pathOf (entry: Entry) : string = Path.Combine(entry.Folder, Decode.text entry)

/// The files that these entries name. A structure file may be a job that names another.
let rec private named (depth: int) (entries: Entry list) : string list =
    [
        for entry in entries do
            if entry.Value.IsText && entry.Key.EndsWith ".file" then
                pathOf entry
                if depth < 8 && (pathOf entry).EndsWith ".toml" && File.Exists(pathOf entry) then
                    yield! named (depth + 1) (Toml.read (TextFile.read (pathOf entry)))
    ]

/// Refuses a job whose outputs are its inputs, or each other.
let find (entries: Entry list) (problem: Problem) : JobFiles =
    // An entry of a table of potentials is named as FILE:NAME.
    let tables =
        [
            for entry in entries do
                if Entry.isUnder "model.pseudo" entry && entry.Value.IsText && (pathOf entry).Contains ':' then
                    (pathOf entry)[.. (pathOf entry).LastIndexOf ':' - 1]
        ]
    let read =
        named 0 entries
        @ tables
        @ [ for entry in entries -> entry.Place.Source ]
        @ [ for species in problem.Species -> species.Pseudo.Origin ]
        |> List.distinct
        |> List.filter File.Exists
    let written =
        [
            for entry in entries |> List.filter _.Value.IsText do
                if entry.Key.EndsWith ".trajectory" then
                    entry, pathOf entry
                elif entry.Key = "wannier.seed" then
                    for ending in W90.Outputs.endings do
                        entry, pathOf entry + ending
        ]
    for entry, path in written do
        if List.exists (TextFile.isSame path) read then
            Input.rejectAt
                entry.Place
                $"{entry.Key} names an input of this job, {path}, which would be lost."
                "Choose another path."
        if Directory.Exists path then
            Input.rejectAt entry.Place $"{entry.Key} names a folder, {path}." "Give the path of a file."
    {
        Read = List.map Path.GetFullPath read
        Written = [ for entry, path in written -> entry.Key, Path.GetFullPath path ]
    }
