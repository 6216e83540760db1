namespace Ks

open System

/// A place in the input: a file or a command-line option, and a line where there is one.
type internal Place = { Source: string; Line: int option }

/// Why a method fails on valid input. A caller that has another method to try matches on this.
[<RequireQualifiedAccess>]
type internal Obstacle =
    | NoGap
    | AccuracyOutOfReach
    | TooCold
    /// A Green's function has not decayed within the regions.
    | NoDecay
    | TooLarge

/// What an error is about, by which a job finds its place: a key, a table of keys, or an argument of a function.
type internal Subject(path: string) =
    member _.Path: string = path

    override _.ToString() : string = path

/// Input that cannot be used. The message names the place, the cause and the remedy.
[<Sealed>]
type InputException
    internal
    (place: Place option, subject: string, cause: string, remedy: string, obstacle: Obstacle option, inner: exn) =
    inherit
        Exception(
            (match place with
             | Some { Source = source; Line = Some line } -> $"{source}:{line}: {cause} {remedy}"
             | Some { Source = source } -> $"{source}: {cause} {remedy}"
             | None -> $"{cause} {remedy}"),
            inner
        )

    internal new(place: Place option, subject: string, cause: string, remedy: string) =
        InputException(place, subject, cause, remedy, None, null)

    /// The file or option at fault, when the input came from one.
    member _.File: string option = place |> Option.map _.Source

    /// The line at fault, counted from 1.
    member _.Line: int option = place |> Option.bind _.Line

    /// What is wrong.
    member _.Cause: string = cause

    /// What to change.
    member _.Remedy: string = remedy

    /// The job key that the error is about, by which a job finds the place.
    member internal _.Subject: string = subject

    member internal _.Obstacle: Obstacle option = obstacle

module internal Input =
    /// Rejects the value of a job key, wherever it came from.
    let reject (subject: Subject) (cause: string) (remedy: string) : 'T =
        raise (InputException(None, subject.Path, cause, remedy))

    /// The same, where another method might succeed.
    let rejectFor (obstacle: Obstacle) (subject: Subject) (cause: string) (remedy: string) : 'T =
        raise (InputException(None, subject.Path, cause, remedy, Some obstacle, null))

    /// The result of `action`, or which of the `expected` obstacles it met. Other errors pass.
    let attempt (expected: Obstacle list) (action: unit -> 'T) : Result<'T, Obstacle> =
        try
            Ok(action ())
        with :? InputException as error when error.Obstacle |> Option.exists (fun met -> List.contains met expected) ->
            Error error.Obstacle.Value

    /// Rejects what stands at a place.
    let rejectAt (place: Place) (cause: string) (remedy: string) : 'T =
        raise (InputException(Some place, "", cause, remedy))

    /// Runs `action`, giving a place to any input error that lacks one.
    let locating (placeOf: string -> Place) (action: unit -> 'T) : 'T =
        try
            action ()
        with :? InputException as error when error.File.IsNone ->
            raise (
                InputException(Some(placeOf error.Subject), "", error.Cause, error.Remedy, None, error.InnerException)
            )

    /// Runs `action`, and lays its errors about one key to another.
    let renaming (inner: Subject) (outer: Subject) (action: unit -> 'T) : 'T =
        try
            action ()
        with :? InputException as error when error.Subject = inner.Path ->
            raise (InputException(None, outer.Path, error.Cause, error.Remedy, None, error.InnerException))

    let requirePositive (subject: Subject) (name: string) (value: float) : unit =
        if not (value > 0.0 && Double.IsFinite value) then
            reject subject $"The {name} is {value}." "Give a positive, finite value."

    let requireFinite (subject: Subject) (name: string) (values: float seq) : unit =
        if not (Seq.forall Double.IsFinite values) then
            reject subject $"The {name} is not a finite number." "Give finite values."

    /// Edits between two words, counting a swap of neighbours as one.
    let private distance (a: string) (b: string) : int =
        let cost = Array2D.init (a.Length + 1) (b.Length + 1) max
        for i in 1 .. a.Length do
            for j in 1 .. b.Length do
                let replace = cost[i - 1, j - 1] + (if a[i - 1] = b[j - 1] then 0 else 1)
                cost[i, j] <- min replace (1 + min cost[i - 1, j] cost[i, j - 1])
                if i > 1 && j > 1 && a[i - 1] = b[j - 2] && a[i - 2] = b[j - 1] then
                    cost[i, j] <- min cost[i, j] (cost[i - 2, j - 2] + 1)
        cost[a.Length, b.Length]

    /// The known word closest to a mistyped one. A dotted key also matches by its last part.
    let nearest (known: string seq) (word: string) : string =
        let word = word.Substring(0, min 80 word.Length).ToLowerInvariant()
        let last (key: string) = key.Substring(key.LastIndexOf '.' + 1)
        known
        |> Seq.minBy (fun candidate ->
            let lower = candidate.ToLowerInvariant()
            min (2 * distance word lower) (4 * distance (last word) (last lower) + 1))

    /// Looks a name up, whatever its letter case, or rejects it with the choices.
    let choose (subject: Subject) (kind: string) (choices: (string * 'T) list) (name: string) : 'T =
        let matches (choice: string, _) = String.Equals(choice, name.Trim(), StringComparison.OrdinalIgnoreCase)
        match List.tryFind matches choices with
        | Some(_, value) -> value
        | None ->
            let names = String.Join(", ", List.map fst choices)
            reject subject $"The {kind} '{name}' is not supported." $"Choose one of: {names}."
