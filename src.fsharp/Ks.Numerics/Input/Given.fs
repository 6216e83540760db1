namespace Ks

open System.Collections.Generic

/// The entries of a job. It notes which have been read, so that the others can be reported.
[<Sealed>]
type internal Given private (declared: Key list, entries: Entry list, read: HashSet<string>) =
    let note (entry: Entry) : Entry =
        lock read (fun () -> read.Add entry.Key |> ignore)
        entry

    new(declared: Key list, entries: Entry list) = Given(declared, entries, HashSet())

    /// Looking at these does not count as reading them.
    member _.Entries: Entry list = entries

    /// Other entries, whose reading counts for these too.
    member _.With(others: Entry list) : Given = Given(declared, others, read)

    member _.Declared: Key list = declared

    /// The key that an entry sets, if that is known.
    member _.KeyOf(entry: Entry) : Key option =
        declared
        |> List.tryFind (fun key -> entry.Is key || (key.Has Traits.ByLabel && Entry.isUnder key entry))

    /// The entries whose keys have a trait. That is not reading them.
    member this.Having(wanted: Traits) : (Key * Entry) list =
        [
            for entry in entries do
                for key in Option.toList (this.KeyOf entry |> Option.filter _.Has(wanted)) -> key, entry
        ]

    member _.WasRead(entry: Entry) : bool = read.Contains entry.Key

    /// Whether a key is set, or any in a table. That is not reading it.
    member _.Has(key: Subject) : bool = List.exists (Entry.isUnder key) entries

    member _.Entry(key: Key) : Entry option = Entry.tryFind key entries |> Option.map note

    /// The entries of a table by label, such as model.pseudo.Si.
    member _.Labelled(key: Key) : (string * Entry) list =
        [
            for entry in entries do
                if Entry.isUnder key entry && not (entry.Is key) then
                    entry.Key.Substring(key.Path.Length + 1), note entry
        ]

    member this.TryFind(key: Key<'T>) : 'T option = this.Entry key |> Option.map key.Decode

    /// The value of a key whose default is a constant.
    member this.Value(key: Key<'T>) : 'T = this.TryFind key |> Option.defaultWith (fun () -> key.Default)

    /// What the key's word stands for. `kind` says in an error what the words are.
    member this.TryChoose(key: Key<string>, kind: string, choices: (string * 'T) list) : 'T option =
        this.Entry key |> Option.map (Decode.choice kind choices)

    /// The same for a key whose default is a constant.
    member this.Choose(key: Key<string>, kind: string, choices: (string * 'T) list) : 'T =
        Decode.choice kind choices (defaultArg (this.Entry key) key.DefaultEntry)

module internal Given =
    /// Applies a `with…` function if the key is set.
    let apply (given: Given) (key: Key<'V>) (change: 'V -> 'T -> 'T) (target: 'T) : 'T =
        Option.foldBack change (given.TryFind key) target

    /// The same for a key that is one of some words.
    let choose
        (given: Given)
        (key: Key<string>)
        (kind: string, choices: (string * 'V) list)
        (change: 'V -> 'T -> 'T)
        (target: 'T)
        : 'T =
        Option.foldBack change (given.TryChoose(key, kind, choices)) target

    /// A file's settings that depend on a key lapse when that key is overridden. These are the others.
    let stillMeant (key: Key) (given: Given) : Given =
        let isOverridden = Entry.tryFind key given.Entries |> Option.exists _.Place.Line.IsNone
        given.With(given.Entries |> List.filter (fun entry -> entry.Place.Line.IsNone || not isOverridden))

    /// Rejects any of these keys or tables, which contradict the kind of calculation.
    let forbid (given: Given) (keys: Subject seq) (reason: string) : unit =
        for entry in given.Entries do
            if keys |> Seq.exists (fun key -> Entry.isUnder key entry) then
                Input.rejectAt
                    entry.Place
                    $"{entry.Key} does not apply to {reason}."
                    "Remove it, or change the kind of calculation."
