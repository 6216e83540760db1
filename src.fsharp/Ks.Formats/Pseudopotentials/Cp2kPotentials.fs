namespace Ks.Formats

open System
open Ks

/// An entry of one of CP2K's data files: an element, its names, and lines of numbers.
[<NoComparison; NoEquality>]
type internal Cp2kEntry = { Element: int; Names: string list; Heading: Line; Body: Line[] }

/// GTH parameters in CP2K's layout. A file may hold one entry or a whole table.
module internal Cp2kPotentials =
    /// The entries of a file of potentials or of basis sets.
    let entries (file: TextFile) : Cp2kEntry list =
        let lines =
            file.Lines
            |> Array.map (fun line -> { line with Text = Words.before "#!" line.Text })
            |> Array.filter (fun line -> (Words.split line.Text).Length > 0)
        let elementOf (line: Line) =
            let words = Words.split line.Text
            if words.Length > 1 && words[0].Length <= 2 && (Words.tryNumber words[1]).IsNone then
                Elements.tryOfLabel words[0]
            else
                None
        let starts = [ 0 .. lines.Length - 1 ] |> List.filter (fun i -> (elementOf lines[i]).IsSome)
        [
            for first, stop in List.pairwise (starts @ [ lines.Length ]) ->
                {
                    Element = (elementOf lines[first]).Value
                    Names = List.ofArray (Words.split lines[first].Text).[1..]
                    Heading = lines[first]
                    Body = lines[first + 1 .. stop - 1]
                }
        ]

    let isCalled (name: string) (entry: Cp2kEntry) : bool =
        entry.Names |> List.exists (fun own -> own.Equals(name, StringComparison.OrdinalIgnoreCase))

    let private functionalOf (name: string) : string =
        let words =
            name.ToLowerInvariant().Split '-'
            |> Array.filter (fun word -> word <> "gth" && word <> "nlcc" && not (word.StartsWith 'q'))
        match String.Join('-', words) with
        | "pade"
        | "lda" -> "teter"
        | other -> other

    let private parse (path: string) (entry: Cp2kEntry) : Pseudopotential =
        let top = Lines.lineAt entry.Heading.Place "the electrons of each shell" entry.Body 0
        let charge = Words.split top.Text |> Array.sumBy (Words.number top.Place "a number of electrons")
        if not (charge > 0.0 && charge <= float entry.Element) then
            Input.rejectAt top.Place $"The valence {charge} is impossible." "Correct it."
        let words =
            Collections.Generic.Queue
                [
                    for line in entry.Body[1..] do
                        for word in Words.split line.Text -> { line with Text = word }
                ]
        let next (what: string) (isValid: float -> bool) =
            if words.Count = 0 then
                Input.rejectAt (Array.last entry.Body).Place $"The entry ends before {what}." "Complete it."
            let word = words.Dequeue()
            let value = Words.number word.Place what word.Text
            if not (isValid value) then
                Input.rejectAt word.Place $"{word.Text} is impossible as {what}." "Correct it."
            value
        let count (what: string) (most: int) = int (next what (fun value -> List.contains value [ 0.0 .. float most ]))
        let radius (least: float) = next "a radius" (fun value -> value >= least && value < 10.0)
        let values (n: int) = Array.init n (fun _ -> next "a coefficient" (fun _ -> true))
        let localRadius = radius 0.01
        let coefficients = values (count "the number of local coefficients" 4)
        // Each core is c exp(-r²/2σ²)/4π (Willand et al., J. Chem. Phys. 138, 104109).
        let cores =
            if words.Count > 0 && words.Peek().Text.ToUpperInvariant() = "NLCC" then
                words.Dequeue() |> ignore
                Array.init (count "the number of cores" 4) (fun _ ->
                    let width = radius 0.01 in width, values (count "the number of core coefficients" 4))
            else
                [||]
        let channel (_: int) =
            let width, n = radius 0.0, count "a number of projectors" 3
            if n > 0 && width < 0.01 then
                Input.rejectAt entry.Heading.Place "A projector has no radius." "Correct it."
            { Radius = width; Triangle = values (n * (n + 1) / 2) }
        let channels = Array.init (count "the number of channels" 4) channel
        if words.Count > 0 then
            Input.rejectAt
                (words.Peek()).Place
                "The entry goes on after its last projector."
                "Remove spin-orbit terms, or correct the counts."
        let core (q: float) =
            cores
            |> Array.sumBy (fun (width, own) ->
                own
                |> Array.mapi (fun n c -> c / (4.0 * Math.PI) * Gth.gaussian 0 n width q / pown width (2 * n))
                |> Array.sum)
        { Gth.create
              (entry.Element, charge)
              ($"{path}:{entry.Names.Head}", functionalOf entry.Names.Head)
              { LocalRadius = localRadius; Coefficients = coefficients; Channels = channels } with
            Core = if cores.Length > 0 then Some(Radial.ofFormula 0 core) else None
        }

    /// The one entry for an element with a name. Either may be left open.
    let read (element: int option) (name: string option) (file: TextFile) : Pseudopotential =
        let ofElement = entries file |> List.filter (fun entry -> Option.forall ((=) entry.Element) element)
        let names =
            String.Join(
                ", ",
                ofElement
                |> List.truncate 12
                |> List.map (fun entry -> $"{Elements.symbol entry.Element} {entry.Names.Head}")
            )
        match ofElement |> List.filter (fun entry -> name |> Option.forall (fun wanted -> isCalled wanted entry)) with
        | [ only ] -> parse file.Path only
        | first :: _ when name.IsSome && element.IsSome -> parse file.Path first
        | [] when ofElement.IsEmpty ->
            Input.rejectAt
                file.Place
                $"""The file has no potential for {Option.fold (fun _ -> Elements.symbol) "any element" element}."""
                "Give another."
        | [] ->
            Input.rejectAt
                file.Place
                $"The file has no potential called {Words.quote name.Value} among {names}."
                "Choose one of them."
        | several ->
            Input.rejectAt
                file.Place
                $"The file has several potentials: {names}."
                $"Append a name to the path, as in ':{several.Head.Names.Head}'."
