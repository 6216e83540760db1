/// Takes up what a job's structure file says besides its atoms, and lists the files that a job uses.
module internal Ks.Jobs.FileKeys

open System.IO
open Ks
open Ks.Formats

/// A value for the atoms of one cell, as one for its copies. `count` is the number of those atoms.
let private repeated (copies: int) (count: Lazy<int>) (key: string) (value: Value) : Value =
    let shifted (copy: int) (item: Value) =
        match item with
        | Value.List [ Value.Number atom; axes ] when key = "atoms.fixed" ->
            Value.List [ Value.Number(atom + float (copy * count.Value)); axes ]
        | other -> other
    match value with
    | Value.Number charge -> Value.Number(float copies * charge)
    | Value.List items when copies > 1 ->
        Value.List
            [
                for copy in 0 .. copies - 1 do
                    yield! List.map (shifted copy) items
            ]
    | other -> other

/// The job's entries with the moments, charge and fixed atoms of its file, and the file's warnings.
let resolve (origin: Place) (entries: Entry list) : Entry list * string list =
    let given = entries |> List.filter (Stated.keyOf >> Option.isNone)
    let notes, stated =
        entries @ StructureFile.referenced entries
        |> List.choose (fun entry -> Stated.keyOf entry |> Option.map (fun key -> { entry with Key = key }))
        |> List.partition (fun entry -> entry.Key = "warning")
    let has (key: string) = (Keys.tryFind given key).IsSome
    let wanted =
        stated
        |> List.filter (fun entry -> not (has entry.Key || (has "model.forceField" && Entry.isUnder "model" entry)))
    let count = lazy (StructureFile.ofEntries origin given).Atoms.Length
    let copies =
        match Keys.tryFind given "structure.repeat" with
        | Some entry when not wanted.IsEmpty ->
            let product = Keys.sizes entry |> Array.fold (fun all n -> all * float (max 1 n)) 1.0
            Structure.checkSize "structure.repeat" (product * float count.Value)
            int product
        | _ -> 1
    let isReduced =
        not wanted.IsEmpty
        && Keys.tryFind given "structure.primitive" |> Option.exists Decode.flag
        && (Crystal.primitive (StructureFile.ofEntries origin given)).Atoms.Length < count.Value
    if isReduced then
        given,
        List.map Decode.text notes
        @ [
            for entry in wanted ->
                $"{entry.Place.Source} gives {entry.Key} for its own cell, which structure.primitive replaces, so that is not used."
        ]
    else
        given
        @ [ for entry in wanted -> { entry with Value = repeated copies count entry.Key entry.Value } ],
        List.map Decode.text notes

/// The full paths of the files that a job reads, and of the trajectory that it writes.
let paths (entries: Entry list) (problem: Problem) : string list =
    let named =
        entries
        |> List.filter (fun entry ->
            entry.Value.IsText && (entry.Key.EndsWith ".file" || entry.Key.EndsWith ".trajectory"))
        |> List.map (fun entry -> Path.Combine(entry.Folder, Decode.text entry))
    let others =
        [ for entry in entries -> entry.Place.Source ]
        @ [ for species in problem.Species -> species.Pseudo.Origin ]
    named @ List.filter File.Exists (List.distinct others) |> List.map Path.GetFullPath |> List.distinct
