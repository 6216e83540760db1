/// Writes values as JSON.
module internal Ks.Formats.Json

open System
open System.Globalization
open System.Text
open Ks

let private quoted (text: string) : string =
    let escape (c: char) =
        if c = '"' || c = '\\' then "\\" + string c
        elif c < ' ' || Char.IsSurrogate c then "\\u" + (int c).ToString "x4"
        else string c
    "\"" + String.collect escape text + "\""

let private isScalar (value: Value) : bool = not (value.IsList || value.IsTable)

/// Indented JSON in which a list of scalars, such as a vector, stays on one line.
let write (document: Value) : string =
    let output = StringBuilder()
    let add (text: string) = output.Append text |> ignore
    let rec emit (indent: string) (value: Value) =
        let block (opening: string) (closing: string) (items: (string * Value) list) =
            items
            |> List.iteri (fun i (prefix, item) ->
                add ((if i = 0 then opening else ",") + "\n  " + indent + prefix)
                emit ("  " + indent) item)
            add (if items.IsEmpty then opening + closing else "\n" + indent + closing)
        match value with
        | Value.Text text -> add (quoted text)
        | Value.Number number when Double.IsFinite number ->
            add ((number + 0.0).ToString("R", CultureInfo.InvariantCulture))
        | Value.Number _
        | Value.Nothing -> add "null"
        | Value.Flag flag -> add (if flag then "true" else "false")
        | Value.List items when not items.IsEmpty && List.forall isScalar items ->
            items
            |> List.iteri (fun i item ->
                add (if i = 0 then "[" else ", ")
                emit indent item)
            add "]"
        | Value.List items -> block "[" "]" [ for item in items -> "", item ]
        | Value.Table entries -> block "{" "}" [ for key, item in entries -> quoted key + ": ", item ]
    emit "" document
    output.Append('\n').ToString()
