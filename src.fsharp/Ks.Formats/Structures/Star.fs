namespace Ks.Formats

open System
open System.Collections.Generic
open Ks

/// A data block of a CIF. Each tag has its values: one, or a column of a loop.
[<NoComparison; NoEquality>]
type internal DataBlock = { Title: string; Start: Place; Items: IReadOnlyDictionary<string, Line[]> }

/// The syntax of crystallographic information files (Hall, Allen and Brown, Acta Cryst. A 47, 655).
module internal Star =
    /// The words of one line, each with whether it was quoted. A quote ends only before a space.
    let private words (line: Line) : (Line * bool) list =
        let text, found = line.Text, List<Line * bool>()
        let endsAt (i: int) = i >= text.Length || Char.IsWhiteSpace text[i]
        let mutable at = 0
        while at < text.Length do
            let first, isQuoted = text[at], text[at] = '\'' || text[at] = '"'
            let mutable stop = at + 1
            if first = '#' then
                stop <- text.Length
            elif not (Char.IsWhiteSpace first) then
                while stop < text.Length
                      && not (if isQuoted then text[stop] = first && endsAt (stop + 1) else endsAt stop) do
                    stop <- stop + 1
                found.Add({ line with Text = text[(if isQuoted then at + 1 else at) .. stop - 1] }, isQuoted)
                stop <- stop + 1
            at <- stop
        List.ofSeq found

    let private tokens (file: TextFile) : (Line * bool)[] =
        let found, field = List<Line * bool>(), List<Line>()
        for line in file.Lines do
            if line.Text.StartsWith ';' && field.Count > 0 then
                found.Add({ field[0] with Text = String.Join('\n', field |> Seq.map _.Text).Substring(1).Trim() }, true)
                field.Clear()
                found.AddRange(words { line with Text = line.Text.Substring 1 })
            elif line.Text.StartsWith ';' || field.Count > 0 then
                field.Add line
            else
                found.AddRange(words line)
        if field.Count > 0 then
            Input.rejectAt
                field[0].Place
                "The text that starts with this semicolon never ends."
                "Close it with a line that starts with a semicolon."
        found.ToArray()

    /// The blocks of a file. Tags are in lower case, with underscores for the dots of the newer dictionaries.
    let read (file: TextFile) : DataBlock list =
        let all, blocks = tokens file, List<string * Place * Dictionary<string, Line[]>>()
        let starts (prefix: string) (i: int) =
            i < all.Length
            && not (snd all[i])
            && (fst all[i]).Text.StartsWith(prefix, StringComparison.OrdinalIgnoreCase)
        let isValue (i: int) = i < all.Length && not (starts "_" i || starts "data_" i || starts "loop_" i)
        let run (belongs: int -> bool) (first: int) =
            Seq.initInfinite ((+) first)
            |> Seq.takeWhile belongs
            |> Seq.map (fun i -> fst all[i])
            |> Seq.toArray
        let store (tag: Line) (values: Line[]) =
            if blocks.Count = 0 then
                blocks.Add("", file.Place, Dictionary())
            let _, _, items = blocks[blocks.Count - 1]
            items[tag.Text.ToLowerInvariant().Replace('.', '_')] <- values
        let mutable at = 0
        while at < all.Length do
            let token = fst all[at]
            if starts "data_" at then
                blocks.Add(token.Text.Substring 5, token.Place, Dictionary())
            elif starts "loop_" at then
                let tags = run (starts "_") (at + 1)
                let values = run isValue (at + 1 + tags.Length)
                let matters =
                    tags
                    |> Array.exists (fun tag ->
                        Text.RegularExpressions.Regex.IsMatch(tag.Text, "(?i)^_atom_site.(fract|cartn)|xyz$"))
                if matters && values.Length % tags.Length <> 0 then
                    Input.rejectAt
                        token.Place
                        $"This loop has {values.Length} values for {tags.Length} columns."
                        "Complete its rows, and quote values that hold spaces."
                tags
                |> Array.iteri (fun column tag ->
                    store tag [| for i in column .. tags.Length .. values.Length - 1 -> values[i] |])
                at <- at + tags.Length + values.Length
            elif starts "_" at then
                // A symbol such as P 21/c is often left unquoted.
                let first = at + 1
                let values = run (fun i -> isValue i && (i = first || (fst all[i]).Place = token.Place)) first
                store
                    token
                    [|
                        for value in Array.truncate 1 values ->
                            { value with Text = String.Join(' ', values |> Array.map _.Text) }
                    |]
                at <- at + values.Length
            at <- at + 1
        [ for title, place, items in blocks -> { Title = title; Start = place; Items = items } ]

    /// The values of the first of these tags that has any. ? and . stand for none.
    let column (block: DataBlock) (tags: string list) : Line[] option =
        tags
        |> List.tryPick (fun tag ->
            match block.Items.TryGetValue tag with
            | true, values when
                values |> Array.exists (fun value -> value.Text <> "?" && value.Text <> "." && value.Text <> "")
                ->
                Some values
            | _ -> None)

    let single (block: DataBlock) (tags: string list) : Line option = column block tags |> Option.map Array.head

    /// A number without its uncertainty, as in 5.431(2).
    let number (what: string) (value: Line) : float = Words.number value.Place what (Words.before "(" value.Text)
