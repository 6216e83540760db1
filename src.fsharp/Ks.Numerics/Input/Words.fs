/// Words and numbers as Fortran programs write them, whatever the locale.
module internal Ks.Words

open System
open System.Globalization

let split (text: string) : string[] =
    text.Split([| ' '; '\t'; '\n'; '\012' |], StringSplitOptions.RemoveEmptyEntries)

/// The text before the first of these comment marks.
let before (marks: string) (text: string) : string =
    match text.IndexOfAny(marks.ToCharArray()) with
    | -1 -> text
    | index -> text.Substring(0, index)

/// A word as it can be shown in a message.
let quote (word: string) : string =
    let shown = String.map (fun c -> if Char.IsControl c then ' ' else c) (word.Trim())
    if shown.Length > 40 then $"'{shown.Substring(0, 40)}…'" else $"'{shown}'"

/// Also reads 1.d-8, and 1.0-100, which is how Fortran prints three-digit exponents.
let tryNumber (word: string) : float option =
    let parse (text: string) =
        match Double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture) with
        | true, value when Double.IsFinite value -> Some value
        | _ -> None
    let fortran () =
        let sign = word.Length - 4
        if
            sign > 1
            && (word[sign] = '-' || word[sign] = '+')
            && Char.IsDigit word[sign - 1]
            && word.Contains '.'
        then
            parse (word.Insert(sign, "e"))
        else
            parse (word.Replace('d', 'e').Replace('D', 'e'))
    parse word |> Option.orElseWith fortran

let number (place: Place) (what: string) (word: string) : float =
    match tryNumber word with
    | Some value -> value
    | None ->
        Input.rejectAt place $"{quote word} is not a number, but {what} must be one." "Write it as in 1.5 or 1e-8."

let integer (place: Place) (what: string) (word: string) : int =
    match tryNumber word with
    | Some value when value = round value && abs value < 2e9 -> int value
    | _ -> Input.rejectAt place $"{quote word} is not a whole number, but {what} must be one." "Correct it."

/// The first `count` of some words, which must be there.
let take (place: Place) (what: string) (count: int) (words: string[]) : string[] =
    if words.Length < count then
        Input.rejectAt place $"The line has {words.Length} values where {what} needs {count}." "Complete the line."
    Array.take count words

/// T, .true., false and the like.
let tryLogical (word: string) : bool option =
    match word.Trim().Trim('.').ToLowerInvariant() with
    | "t"
    | "true" -> Some true
    | "f"
    | "false" -> Some false
    | _ -> None
