namespace Ks.Formats.Pw

open System
open System.Collections.Generic
open Ks
open Ks.Formats

/// One value of a namelist variable. Names are in lower case; `Index` is the first subscript, or 1.
type internal Variable = { Group: string; Name: string; Index: int; Text: string; Place: Place }

/// Fortran namelists: `&group name = value, name(2) = value /`.
module internal Namelists =
    [<RequireQualifiedAccess>]
    type private Token =
        | Word of string
        | Quoted of string
        | Equals
        | Comma
        | Close

    /// The tokens of a line, up to a comment or the end of the namelist.
    let private tokens (line: Line) : (Token * Place) list =
        let text, found = line.Text, List<Token>()
        let closing (mark: char) (from: int) =
            match text.IndexOf(mark, from) with
            | -1 -> Input.rejectAt line.Place $"A closing {mark} is missing." "Add it."
            | index -> index
        let rec wordEnd (i: int) =
            if i >= text.Length || " \t,;=!/'\"".Contains text[i] then i
            elif text[i] = '(' then wordEnd (closing ')' i + 1)
            else wordEnd (i + 1)
        let mutable i = 0
        while i < text.Length do
            let add (token: Token) (next: int) =
                found.Add token
                next
            i <-
                match text[i] with
                | '!'
                | '#' -> text.Length
                | ' '
                | '\t' -> i + 1
                | ','
                | ';' -> add Token.Comma (i + 1)
                | '=' -> add Token.Equals (i + 1)
                | '/' when i + 1 < text.Length && Char.IsLetterOrDigit text[i + 1] ->
                    Input.rejectAt
                        line.Place
                        "A / outside quotes ends the namelist here."
                        "Put paths in quotes, and write fractions as decimals."
                | '/' -> add Token.Close text.Length
                | '\''
                | '"' as mark ->
                    let stop = closing mark (i + 1)
                    add (Token.Quoted(text.Substring(i + 1, stop - i - 1))) (stop + 1)
                | _ ->
                    let word = text.Substring(i, wordEnd i - i)
                    if List.contains (word.ToLowerInvariant()) [ "&end"; "$end"; "$" ] then
                        add Token.Close text.Length
                    elif word[0] = '(' && found.Count > 0 && found[found.Count - 1].IsWord then
                        match found[found.Count - 1] with
                        | Token.Word name -> found[found.Count - 1] <- Token.Word(name + word)
                        | _ -> ()
                        i + word.Length
                    else
                        add (Token.Word word) (i + word.Length)
        [ for token in found -> token, line.Place ]

    /// The variable that a name such as celldm(3) starts to fill.
    let private target (group: string) (place: Place) (word: string) : Variable =
        let parts = word.Split([| '('; ','; ':'; ')' |])
        let index =
            if parts.Length > 1 && parts[1].Trim() <> "" then
                Words.integer place "a subscript" (parts[1].Trim())
            else
                1
        {
            Group = group
            Name = parts[0].ToLowerInvariant()
            Index = index
            Text = ""
            Place = place
        }

    /// 3*0.5 is three values, and 3* three that are left out.
    let private repeated (place: Place) (word: string) : string list =
        match word.Split '*' with
        | [| count; value |] -> List.replicate (Math.Clamp(Words.integer place "a repeat count" count, 0, 1000)) value
        | _ -> [ word ]

    let private variables (group: string) (tokens: (Token * Place)[]) : Variable list =
        let found = List<Variable>()
        let mutable current = None
        for i, (token, place) in Array.indexed tokens do
            let isName = i + 1 < tokens.Length && (fst tokens[i + 1]).IsEquals
            match token, current with
            | Token.Word word, _ when isName -> current <- Some(target group place word)
            | Token.Equals, Some _ when (fst tokens[i - 1]).IsWord -> ()
            // A comma with no value before it leaves one element as it is.
            | Token.Comma, Some variable when (fst tokens[i - 1]).IsComma || (fst tokens[i - 1]).IsEquals ->
                current <- Some { variable with Index = variable.Index + 1 }
            | Token.Comma, _ -> ()
            | (Token.Word text | Token.Quoted text), Some variable ->
                let values = if token.IsWord then repeated place text else [ text.Trim() ]
                found.AddRange(
                    values
                    |> List.mapi (fun n value ->
                        { variable with Index = variable.Index + n; Text = value; Place = place })
                    |> List.filter (fun given -> token.IsQuoted || given.Text <> "")
                )
                current <- Some { variable with Index = variable.Index + values.Length }
            | _ -> Input.rejectAt place $"This is not an assignment of &{group}." "Write name = value."
        List.ofSeq found

    let private opening (line: Line) : (string * Line) option =
        let text = line.Text.TrimStart()
        if text.StartsWith '&' || (text.Length > 1 && text[0] = '$' && Char.IsLetter text[1]) then
            let name = String(text |> Seq.skip 1 |> Seq.takeWhile (fun c -> Char.IsLetter c || c = '_') |> Seq.toArray)
            Some(name.ToLowerInvariant(), { line with Text = text.Substring(name.Length + 1) })
        else
            None

    /// The variables of all namelists, and the lines outside them.
    let read (lines: Line[]) : Variable list * Line[] =
        let found, outside = List<Variable>(), List<Line>()
        let mutable next = 0
        while next < lines.Length do
            match opening lines[next] with
            | None -> outside.Add lines[next]
            | Some(group, rest) ->
                let collected = List(tokens rest)
                while collected.Count = 0 || not (fst collected[collected.Count - 1]).IsClose do
                    next <- next + 1
                    if
                        next >= lines.Length || opening lines[next] |> Option.exists (fun (name, _) -> name <> "end")
                    then
                        Input.rejectAt
                            rest.Place
                            $"The namelist &{group} does not end."
                            "Close it with a line that holds /."
                    collected.AddRange(tokens lines[next])
                found.AddRange(variables group (collected.GetRange(0, collected.Count - 1).ToArray()))
            next <- next + 1
        List.ofSeq found, outside.ToArray()

    /// The last value given to an element of a variable.
    let tryAt (variables: Variable list) (name: string) (index: int) : Variable option =
        variables |> List.tryFindBack (fun variable -> variable.Name = name && variable.Index = index)

    let tryFind (variables: Variable list) (name: string) : Variable option = tryAt variables name 1

    let number (variable: Variable) : float = Words.number variable.Place variable.Name variable.Text

    let integer (variable: Variable) : int = Words.integer variable.Place variable.Name variable.Text

    let logical (variable: Variable) : bool =
        match Words.tryLogical variable.Text with
        | Some value -> value
        | None ->
            Input.rejectAt
                variable.Place
                $"{Words.quote variable.Text} is not a logical value, but {variable.Name} must be one."
                "Write .true. or .false."
