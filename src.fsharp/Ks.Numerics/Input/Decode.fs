/// Typed values from entries. Each failure names the key, its place and what was expected.
module internal Ks.Decode

open System

let expected (entry: Entry) (what: string) : 'T =
    Input.rejectAt entry.Place $"{entry.Key} cannot be {Words.quote (Value.show entry.Value)}." $"Give {what}."

let text (entry: Entry) : string =
    match entry.Value with
    | Value.Text value -> value
    | _ -> expected entry "text in quotes"

let flag (entry: Entry) : bool =
    match entry.Value with
    | Value.Flag value -> value
    | _ -> expected entry "true or false"

let number (entry: Entry) : float =
    match entry.Value with
    | Value.Number value when Double.IsFinite value -> value
    | _ -> expected entry "a number"

let integer (entry: Entry) : int =
    match entry.Value with
    | Value.Number value when value = round value && abs value < 2e9 -> int value
    | _ -> expected entry "a whole number below two billion"

/// The items of a list, each as an entry at its own place.
let items (what: string) (entry: Entry) : Entry[] =
    match entry.Value with
    | Value.List values ->
        let places = Array.ofList entry.ItemPlaces
        values
        |> Array.ofList
        |> Array.mapi (fun i value ->
            { entry with
                Value = value
                Place = defaultArg (Array.tryItem i places) entry.Place
                ItemPlaces = []
            })
    | _ -> expected entry what

/// The items of a list of fixed length.
let tuple (count: int) (what: string) (entry: Entry) : Entry[] =
    let found = items what entry
    if found.Length <> count then expected entry what else found

let sizes (entry: Entry) : int[] = tuple 3 "three whole numbers, as in [4, 4, 4]" entry |> Array.map integer

/// A list whose items are all alike.
let list (what: string) (item: Entry -> 'T) (entry: Entry) : 'T list = [ for one in items what entry -> item one ]

/// None for the word "auto".
let unlessAuto (decode: Entry -> 'T) (entry: Entry) : 'T option =
    if entry.Value = Value.Text "auto" then None else Some(decode entry)

/// A path, from the folder of the file that gives it.
let path (entry: Entry) : string = IO.Path.Combine(entry.Folder, text entry)

let choice (kind: string) (choices: (string * 'T) list) (entry: Entry) : 'T =
    Input.locating (fun _ -> entry.Place) (fun () -> Input.choose (Subject entry.Key) kind choices (text entry))

/// A number with its unit, as in "30 Ry", converted by the unit's factor. The first unit serves as the example.
let quantity (units: (string * float) list) (entry: Entry) : float =
    let lacksUnit (amount: string) =
        let names = String.Join(", ", List.map fst units)
        Input.rejectAt
            entry.Place
            $"{entry.Key} = {amount} has no unit."
            $"Write it as in \"{amount} {fst units.Head}\"; the units are {names}."
    match entry.Value with
    | Value.Number _ -> lacksUnit (Value.show entry.Value)
    | Value.Text given ->
        let trimmed = given.Trim()
        let split = 1 + (trimmed |> Seq.tryFindIndexBack (fun c -> Char.IsDigit c || c = '.') |> Option.defaultValue -1)
        match Words.tryNumber (trimmed.Substring(0, split)), trimmed.Substring(split).Trim() with
        | Some _, "" -> lacksUnit trimmed
        | Some amount, unit -> amount * choice "unit" units { entry with Value = Value.Text unit }
        | None, _ -> expected entry $"a number and a unit, as in \"1.5 {fst units.Head}\""
    | _ -> expected entry $"a number and a unit, as in \"1.5 {fst units.Head}\""
