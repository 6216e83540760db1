namespace Ks

open System

/// How a job treats a key, apart from reading it.
[<Flags>]
type internal Traits =
    | None = 0
    /// A checkpoint's progress survives a change of it.
    | Resumable = 1
    /// It may be a table with an entry for each atom label.
    | ByLabel = 2
    /// Only some discretizations heed it, and those say so.
    | Conditional = 4
    /// The echo of the settings leaves it out.
    | Silent = 8
    /// It names a file that the job reads.
    | InputFile = 16
    /// It names a file that the job writes.
    | OutputFile = 32
    /// It is a cutoff or a window, whose right value depends on the pseudopotentials.
    | PresumesEnergy = 64
    /// It counts bands, whose number depends on the pseudopotentials.
    | PresumesCount = 128

/// What holds where a key is not given.
[<RequireQualifiedAccess>]
type internal Usual =
    | Constant of Value
    /// As the manual says it.
    | Rule of string

/// A key of a job. The meaning is the manual's, in Markdown.
type internal Key(path: string, meaning: string, usual: Usual, traits: Traits) =
    inherit Subject(path)

    member _.Meaning: string = meaning
    member _.Usual: Usual = usual
    member _.Has(wanted: Traits) : bool = traits.HasFlag wanted

    /// The entry of one label, or the item of a list.
    member _.At(label: string) : Key = Key($"{path}.{label}", meaning, usual, traits)

/// A key with the type of its value.
[<Sealed>]
type internal Key<'T>(path: string, decode: Entry -> 'T, meaning: string, usual: Usual, traits: Traits) =
    inherit Key(path, meaning, usual, traits)

    member _.Decode(entry: Entry) : 'T = decode entry

    /// The default as an entry, for a key whose default is a constant.
    member this.DefaultEntry: Entry =
        match usual with
        | Usual.Constant value -> Entry.create { Source = "the defaults"; Line = None } this value
        | Usual.Rule _ -> invalidOp $"{path} has no constant default."

    member this.Default: 'T = decode this.DefaultEntry

/// Declares the keys that share a prefix and some traits, and lists them in that order.
[<Sealed>]
type internal Table(name: string, common: Traits) =
    inherit Subject(name)

    let declared = ResizeArray<Key>()

    member private _.Declare
        (last: string, decode: Entry -> 'T, meaning: string, usual: Usual, more: Traits option)
        : Key<'T> =
        let path = if name = "" then last else $"{name}.{last}"
        let key = Key<'T>(path, decode, meaning, usual, common ||| defaultArg more Traits.None)
        declared.Add key
        key

    /// A key with a constant default.
    member this.Key(last: string, decode: Entry -> 'T, meaning: string, usual: Value, ?traits: Traits) : Key<'T> =
        this.Declare(last, decode, meaning, Usual.Constant usual, traits)

    /// A key whose default follows a rule, or that has none.
    member this.Open(last: string, decode: Entry -> 'T, meaning: string, rule: string, ?traits: Traits) : Key<'T> =
        this.Declare(last, decode, meaning, Usual.Rule rule, traits)

    member _.Keys: Key list = List.ofSeq declared
