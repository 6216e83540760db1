namespace Ks

/// A setting that a run used. `Reason` says why it was picked, when the user left it open.
[<NoComparison; NoEquality>]
type internal Setting =
    {
        Key: Key
        Value: Value
        Reason: string option
    }

    member this.Is(key: Key) : bool = this.Key.Path = key.Path

    member this.IsAny(keys: Key list) : bool = List.exists this.Is keys

module internal Setting =
    let given (key: Key) (value: Value) : Setting = { Key = key; Value = value; Reason = None }

    /// A setting with the reason for it, if it was picked.
    let picked (key: Key) (reason: string option) (value: Value) : Setting =
        { Key = key; Value = value; Reason = reason }

    /// An entry of a key, which may be that of one label.
    let ofEntry (key: Key) (entry: Entry) : Setting =
        given (if entry.Is key then key else key.At(entry.Key.Substring(key.Path.Length + 1))) entry.Value

    /// A key at its constant default.
    let usual (key: Key<'T>) : Setting = given key key.DefaultEntry.Value

    let tryValue (key: Key) (settings: Setting list) : Value option =
        settings |> List.tryFind _.Is(key) |> Option.map _.Value

    /// The first setting of each key.
    let distinct (settings: Setting list) : Setting list = settings |> List.distinctBy _.Key.Path

    /// The setting as a line of a job file.
    let show (setting: Setting) : string =
        let comment = setting.Reason |> Option.map (fun reason -> "  # picked: " + reason) |> Option.defaultValue ""
        $"{setting.Key} = {Value.show setting.Value}{comment}"
