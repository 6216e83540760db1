namespace Ks.Formats

open System
open Ks

/// Contracted Gaussians in the layouts of NWChem and CP2K.
module internal BasisFile =
    let private numbers (line: Line) : float[] =
        Words.split line.Text |> Array.map (Words.number line.Place "an exponent or a coefficient")

    /// The shells of a table whose first column holds the exponents, and whose further columns have these angular momenta.
    let private shellsOf (heading: Line) (degrees: int list) (rows: Line[]) : Shell[] =
        let table =
            rows
            |> Array.map (fun row ->
                Words.take row.Place "a primitive" (degrees.Length + 1) (Words.split row.Text)
                |> Array.map (Words.number row.Place "a primitive"))
        for row, values in Array.zip rows table do
            if not (values[0] > 1e-4 && values[0] < 1e10) then
                Input.rejectAt row.Place $"The exponent {values[0]} is impossible." "Give one between 1e-4 and 1e10."
        [|
            for column, l in List.indexed degrees do
                if l > 4 then
                    Input.rejectAt heading.Place $"This shell has l = {l}, and Ks goes up to g functions." "Remove it."
                let shell = Shell.contracted l (table |> Array.map (fun values -> values[0], values[column + 1]))
                if
                    Array.isEmpty (Shell.primitives shell)
                    || Shell.primitives shell |> Array.exists (snd >> Double.IsFinite >> not)
                then
                    Input.rejectAt heading.Place "A function of this shell is zero." "Give it a coefficient."
                shell
        |]

    let private ofCp2k (entry: Cp2kEntry) : GaussianSet =
        let line (what: string) (index: int) = Lines.lineAt entry.Heading.Place what entry.Body index
        let counts (source: Line) (needed: int) =
            Words.take source.Place "a set's description" needed (Words.split source.Text)
            |> Array.map (Words.integer source.Place "a count")
        let readSet (at: int) (_: int) =
            let heading = line "a set of shells" at
            let sizes = counts heading 4
            if
                sizes[1] < 0
                || sizes[2] < sizes[1]
                || sizes[2] > 9
                || sizes[3] < 1
                || sizes[3] > 100
                || (counts heading (5 + sizes[2] - sizes[1]))[4..] |> Array.exists (fun n -> n < 0 || n > 50)
            then
                Input.rejectAt
                    heading.Place
                    "This is no description of a set."
                    "Give n, the least and the greatest l, the exponents, and the shells of each l."
            let degrees =
                [
                    for i, count in Array.indexed (counts heading (5 + sizes[2] - sizes[1])).[4..] do
                        yield! List.replicate count (sizes[1] + i)
                ]
            shellsOf heading degrees (Array.init sizes[3] (fun i -> line "a primitive" (at + 1 + i))), at + 1 + sizes[3]
        let sets, _ =
            List.mapFold
                readSet
                1
                [ 1 .. Math.Clamp((counts (line "the number of sets" 0) 1)[0], 1, entry.Body.Length) ]
        let valence =
            entry.Names
            |> List.tryPick (fun name ->
                Words.tryNumber (Text.RegularExpressions.Regex.Match(name, @"(?i)-q(\d+)$").Groups[1].Value))
        {
            ForElement = entry.Element
            Valence = valence
            Contractions = Array.concat sets
            Remarks = []
        }

    let private degreesOf (letters: string) : int list option =
        match letters.ToUpperInvariant() with
        | "SP"
        | "L" -> Some [ 0; 1 ]
        | one when one.Length = 1 && "SPDFGHIK".Contains one -> Some [ "SPDFGHIK".IndexOf one ]
        | _ -> None

    /// A heading such as "O SP" starts each table. Blocks other than the first BASIS, such as fitting sets, are passed over.
    let private ofNwChem (file: TextFile) : GaussianSet list =
        let starts (word: string) (line: Line) =
            line.Text.TrimStart().StartsWith(word, StringComparison.OrdinalIgnoreCase)
        let all =
            file.Lines
            |> Array.map (fun line -> { line with Text = Words.before "#!" line.Text })
            |> Array.filter (fun line -> (Words.split line.Text).Length > 0)
        let lines =
            all[1 + defaultArg (Array.tryFindIndex (starts "basis") all) -1 ..]
            |> Array.takeWhile (starts "end" >> not)
        let isCartesian =
            Array.tryFind (starts "basis") all
            |> Option.exists (fun line -> line.Text.Contains("cartesian", StringComparison.OrdinalIgnoreCase))
        // A line such as "I nelec 28" gives the electrons that an effective core potential stands for.
        let cores =
            Map
                [
                    for line in all do
                        match Words.split line.Text with
                        | [| element; word; count |] when word.ToLowerInvariant() = "nelec" ->
                            for number in Option.toList (Elements.tryOfLabel element) ->
                                number, Words.integer line.Place "a number of core electrons" count
                        | _ -> ()
                ]
        let headings =
            [ 0 .. lines.Length - 1 ]
            |> List.filter (fun i -> i = 0 || (Words.tryNumber (Words.split lines[i].Text).[0]).IsNone)
        let table (first: int, stop: int) =
            let heading, rows = lines[first], lines[first + 1 .. stop - 1]
            let words = Words.split heading.Text
            match Elements.tryOfLabel words[0], Array.tryItem 1 words |> Option.bind degreesOf with
            | Some number, Some degrees when rows.Length > 0 ->
                let widest = max 1 ((rows |> Array.map (numbers >> Array.length) |> Array.max) - 1)
                number,
                shellsOf heading (if degrees.Length = 1 then List.replicate widest degrees.Head else degrees) rows
            | _ ->
                Input.rejectAt
                    heading.Place
                    $"{Words.quote heading.Text} does not start a shell."
                    "Write an element and a letter, as in 'O S', and then its primitives."
        [
            for number, own in List.pairwise (headings @ [ lines.Length ]) |> List.map table |> List.groupBy fst ->
                let shells, symbol = Array.concat (List.map snd own), Elements.symbol number
                {
                    ForElement = number
                    Valence = cores.TryFind number |> Option.map (fun core -> float (number - core))
                    Contractions = shells
                    Remarks =
                        [
                            if isCartesian && shells |> Array.exists (fun shell -> shell.Degree > 1) then
                                $"{file.Path} asks for Cartesian shells, and Ks takes spherical ones; with five d functions for six, the energy is higher by about a mHa per atom."
                            if cores.ContainsKey number then
                                $"The effective core potential of {symbol} in {file.Path} is not used; its basis gets the model's pseudopotential, for which it was not made."
                        ]
                }
        ]

    /// A name picks among the sets of a CP2K file.
    let parse (name: string option) (file: TextFile) : BasisSet =
        let entries = Cp2kPotentials.entries file
        if entries |> List.exists (fun entry -> (degreesOf entry.Names.Head).IsSome) || entries.IsEmpty then
            let sets = ofNwChem file
            BasisSet.ofGaussians file.Path false (fun number ->
                sets |> List.filter (fun set -> set.ForElement = number))
        else
            let stem (own: string) = Text.RegularExpressions.Regex.Replace(own, @"(?i)-q\d+$", "")
            let chosen =
                entries
                |> List.filter (fun entry ->
                    name
                    |> Option.forall (fun wanted ->
                        Cp2kPotentials.isCalled wanted { entry with Names = entry.Names @ List.map stem entry.Names }))
            let kinds = entries |> List.map (fun entry -> stem entry.Names.Head) |> List.distinct
            if
                chosen.IsEmpty
                || (name.IsNone
                    && chosen
                       |> List.groupBy _.Element
                       |> List.exists (fun (_, own) ->
                           (own |> List.distinctBy (fun entry -> stem entry.Names.Head)).Length > 1))
            then
                let cause =
                    name
                    |> Option.fold
                        (fun _ wanted -> $"has no basis called {Words.quote wanted}")
                        "holds several basis sets"
                Input.rejectAt
                    file.Place
                    $"The file {cause}."
                    $"""Set basis.name to one such as {String.Join(", ", List.truncate 8 kinds)}."""
            let isValence =
                chosen
                |> List.forall (fun entry -> entry.Names.Head.Contains("GTH", StringComparison.OrdinalIgnoreCase))
            BasisSet.ofGaussians (defaultArg name file.Path) isValence (fun number ->
                chosen |> List.filter (fun entry -> entry.Element = number) |> List.map ofCp2k)

namespace Ks

/// Adds `BasisSet.read`.
[<AutoOpen>]
module BasisSetReading =
    type BasisSet with
        /// The Gaussians in a file in NWChem's or CP2K's layout. A name picks among the sets of a CP2K file.
        // fsharplint:disable-next-line MemberNames
        static member read(path: string, ?name: string) : BasisSet =
            Formats.BasisFile.parse name (Formats.TextFile.read path)
