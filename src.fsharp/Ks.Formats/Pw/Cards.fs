namespace Ks.Formats.Pw

open Ks
open Ks.Formats

/// A card with its option in lower case, and its lines without comments and blanks.
type internal Card = { Title: string; Option: string; Place: Place; Rows: Line[] }

module internal Cards =
    let private supported: string list =
        [
            "ATOMIC_SPECIES"
            "ATOMIC_POSITIONS"
            "K_POINTS"
            "CELL_PARAMETERS"
            "ATOMIC_VELOCITIES"
            "CONSTRAINTS"
            "HUBBARD"
        ]

    let private unsupported: string list =
        [ "OCCUPATIONS"; "ATOMIC_FORCES"; "SOLVENTS"; "ADDITIONAL_K_POINTS"; "TOTAL_CHARGE" ]

    let words (line: Line) : string[] = Words.split (line.Text.Replace(',', ' '))

    let private heading (line: Line) : Card option =
        let parts = Words.split (String.map (fun c -> if "{}()".Contains c then ' ' else c) line.Text)
        match Array.tryHead parts |> Option.map _.ToUpperInvariant() with
        | Some title when List.contains title unsupported ->
            Input.rejectAt line.Place $"The card {title} is not supported." "Remove it if the result may change."
        | Some title when List.contains title supported ->
            // pw.x's own output has (alat= 10.2).
            let rest = System.String.Concat(parts[1..]).ToLowerInvariant()
            let option =
                if rest.StartsWith "alat=" then
                    rest
                else
                    Array.tryItem 1 parts |> Option.fold (fun _ word -> word.ToLowerInvariant()) ""
            Some { Title = title; Option = option; Place = line.Place; Rows = [||] }
        | Some title when
            parts.Length <= 2
            && title.Length >= 7
            && (title.Contains "ATOMIC" || title.Contains "POINT" || title.StartsWith "CELL")
            ->
            Input.rejectAt
                line.Place
                $"{Words.quote title} is not a card of pw.x."
                $"Did you mean {Input.nearest supported title}?"
        | _ -> None

    /// The cards among the lines outside the namelists. Text before the first is a title.
    let read (lines: Line[]) : Card list =
        let content =
            lines
            |> Array.map (fun line -> { line with Text = Words.before "!#" line.Text })
            |> Array.filter (fun line -> (words line).Length > 0)
        let starts =
            [
                for i, line in Array.indexed content do
                    for card in Option.toList (heading line) -> i, card
            ]
        let stops = List.tail (List.map fst starts @ [ content.Length ])
        for _, same in starts |> List.map snd |> List.groupBy _.Title do
            if same.Length > 1 then
                Input.rejectAt same[1].Place $"The card {same[1].Title} appears twice." "Keep one."
        List.map2
            (fun (start: int, card: Card) (stop: int) -> { card with Rows = content[start + 1 .. stop - 1] })
            starts
            stops

    let tryFind (cards: Card list) (title: string) : Card option =
        cards |> List.tryFind (fun card -> card.Title = title)

    /// The first `count` rows, which must be there.
    let rows (card: Card) (count: int) (reason: string) : Line[] =
        if card.Rows.Length < count then
            Input.rejectAt
                card.Place
                $"{card.Title} has {card.Rows.Length} lines where {reason} asks for {count}."
                "Make the two agree."
        Array.take count card.Rows

    let rejectOption (card: Card) (choices: string) : 'T =
        Input.rejectAt
            card.Place
            $"The option {Words.quote card.Option} of {card.Title} is not supported."
            $"Use {choices}."
