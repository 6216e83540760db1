/// TOML job files and `--set` values, as entries that know their lines.
module internal Ks.Formats.Toml

open System
open System.IO
open Tomlyn.Parsing
open Tomlyn.Syntax
open Ks

let private keyOf (key: KeySyntax) : string =
    let part (node: BareKeyOrStringValueSyntax) =
        match node with
        | :? BareKeySyntax as bare -> bare.Key.Text
        | quoted -> (quoted :?> StringValueSyntax).Value
    String.Join('.', part key.Key :: [ for item in key.DotKeys -> part item.Key ])

let rec private valueOf (node: ValueSyntax) : Value =
    match node with
    | :? StringValueSyntax as text -> Value.Text text.Value
    | :? IntegerValueSyntax as integer -> Value.Number(float integer.Value)
    | :? FloatValueSyntax as number -> Value.Number number.Value
    | :? BooleanValueSyntax as flag -> Value.Flag flag.Value
    | :? ArraySyntax as list -> Value.List [ for item in list.Items -> valueOf item.Value ]
    | :? InlineTableSyntax as table ->
        Value.Table [ for item in table.Items -> keyOf item.KeyValue.Key, valueOf item.KeyValue.Value ]
    | other -> Value.Text(other.ToString().Trim())

let rec private entriesOf (placeOf: SyntaxNode -> Place) (prefix: string) (pair: KeyValueSyntax) : Entry list =
    let key = prefix + keyOf pair.Key
    match pair.Value with
    | :? InlineTableSyntax as table ->
        [
            for item in table.Items do
                yield! entriesOf placeOf (key + ".") item.KeyValue
        ]
    | :? ArraySyntax as list ->
        [
            { Entry.create (placeOf pair.Key) (Subject key) (valueOf list) with
                ItemPlaces = [ for item in list.Items -> placeOf item.Value ]
            }
        ]
    | value -> [ Entry.create (placeOf pair.Key) (Subject key) (valueOf value) ]

/// The document, or the line and the text of its first error.
let private parse (text: string) : Result<DocumentSyntax, int * string> =
    try
        let document = SyntaxParser.Parse(text + "\n", "", true)
        match document.Diagnostics |> Seq.tryFind (fun message -> message.Kind = DiagnosticMessageKind.Error) with
        | Some error -> Error(error.Span.Start.Line + 1, error.Message)
        | None -> Ok document
    with :? Tomlyn.TomlException as error ->
        Error(error.Line.GetValueOrDefault 1, error.Message)

/// The parser recurses, so deep nesting is refused before it starts. Brackets in text count too, and no job has so many.
let private checkNesting (place: int -> Place) (text: string) : unit =
    let mutable depth = 0
    for i in 0 .. text.Length - 1 do
        depth <-
            max
                0
                (depth
                 + (if "[{".Contains text[i] then 1
                    elif "]}".Contains text[i] then -1
                    else 0))
        if depth > 60 then
            Input.rejectAt (place i) "Brackets are nested deeper than the limit of 60." "Close them."

let read (file: TextFile) : Entry list =
    checkNesting file.PlaceAt file.Content
    let at (line: int) = { Source = file.Path; Line = Some line }
    let placeOf (node: SyntaxNode) = at (node.Span.Start.Line + 1)
    match parse file.Content with
    | Error(line, message) ->
        let cause = message.ReplaceLineEndings(" ").TrimEnd('.', ' ')
        Input.rejectAt
            (at line)
            $"This is not valid TOML: {cause}."
            "Correct the line; text and quantities need quotes, as in \"30 Ry\"."
    | Ok document ->
        [
            for pair in document.KeyValues do
                yield! entriesOf placeOf "" pair
            for table in document.Tables do
                if table :? TableArraySyntax then
                    Input.rejectAt
                        (placeOf table)
                        $"A job has no arrays of tables such as [[{keyOf table.Name}]]."
                        "Use single brackets."
                for pair in table.Items do
                    yield! entriesOf placeOf (keyOf table.Name + ".") pair
        ]
        |> List.map (fun entry -> { entry with Folder = Path.GetDirectoryName file.Path })

/// The entries of one assignment, whose value is TOML or else a bare string.
let assignment (place: Place) (key: string) (value: string) : Entry list =
    match parse ("x = " + value) with
    | Ok document when document.KeyValues.ChildrenCount = 1 && document.Tables.ChildrenCount = 0 ->
        entriesOf (fun _ -> place) "" (Seq.head document.KeyValues)
        |> List.map (fun entry -> { entry with Key = key + entry.Key.Substring 1 })
    | _ -> [ Entry.create place (Subject key) (Value.Text(value.Trim())) ]
