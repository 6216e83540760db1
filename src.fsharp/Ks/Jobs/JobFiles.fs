/// The files that a job reads and writes, so that no output replaces one of them.
module internal Ks.Jobs.JobFiles

open System.IO
open Ks
open Ks.Formats
open Ks.Reports

/// The files that these entries name. A structure file may be a job that names another.
let rec private named (depth: int) (given: Given) : string list =
    [
        for _, entry in given.Having Traits.InputFile do
            if entry.Value.IsText then
                Decode.path entry
                if depth < 8 && (Decode.path entry).EndsWith ".toml" && File.Exists(Decode.path entry) then
                    yield! named (depth + 1) (given.With(Toml.read (TextFile.read (Decode.path entry))))
    ]

/// Refuses a job whose outputs are its inputs, or each other.
let find (given: Given) (problem: Problem) : JobFiles =
    let entries = given.Entries
    // An entry of a table of potentials is named as FILE:NAME.
    let tables =
        [
            for entry in entries do
                if Entry.isUnder Keys.Model.pseudo entry && entry.Value.IsText && (Decode.path entry).Contains ':' then
                    (Decode.path entry)[.. (Decode.path entry).LastIndexOf ':' - 1]
        ]
    let read =
        named 0 given
        @ tables
        @ [ for entry in entries -> entry.Place.Source ]
        @ [ for species in problem.Species -> species.Pseudo.Origin ]
        |> List.distinct
        |> List.filter File.Exists
    let written =
        [
            for entry in entries |> List.filter _.Value.IsText do
                if given.KeyOf entry |> Option.exists _.Has(Traits.OutputFile) then
                    entry, Decode.path entry
                elif entry.Is Keys.Wannier.seed then
                    for ending in W90.Outputs.endings do
                        entry, Decode.path entry + ending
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
