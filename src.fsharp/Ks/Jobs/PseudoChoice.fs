/// Finds the pseudopotentials that a job names.
module internal Ks.Jobs.PseudoChoice

open System
open System.IO
open Ks
open Ks.Formats

/// gth-lda or gth-pbe, with an optional valence as in gth-lda-q1.
let private builtIn (name: string) (number: int) : Pseudopotential option =
    match name.ToLowerInvariant().Split '-' with
    | [| "gth"; "lda" | "pbe" as family |] -> Some(Gth.find family None number)
    | [| "gth"; "lda" | "pbe" as family; valence |] when valence.StartsWith 'q' ->
        Words.tryNumber (valence.Substring 1)
        |> Option.map (fun count -> Gth.find family (Some(int count)) number)
    | _ -> None

/// The one file of a folder whose name starts with the element's symbol, as Si.upf and Si_ONCV_PBE-1.2.upf do.
let private inFolder (entry: Entry) (folder: string) (symbol: string) : string =
    let fits (path: string) =
        let name = Path.GetFileName(path).ToLowerInvariant()
        let start = String(name |> Seq.takeWhile Char.IsLetter |> Seq.toArray)
        start = symbol.ToLowerInvariant()
        && [ ".upf"; ".gth"; ".psp8" ]
           |> List.exists (fun ending -> name.EndsWith ending || name.EndsWith(ending + ".gz"))
    match Directory.GetFiles folder |> Array.filter fits |> Array.sort with
    | [| only |] -> only
    | [||] ->
        Input.rejectAt
            entry.Place
            $"The folder '{folder}' has no pseudopotential for {symbol}."
            $"Add one, named like {symbol}.upf."
    | several ->
        let names = String.Join(", ", several |> Array.map Path.GetFileName)
        Input.rejectAt
            entry.Place
            $"The folder '{folder}' has several pseudopotentials for {symbol}: {names}."
            $"Name one with model.pseudo.{symbol}."

let private load (atom: Atom) (entry: Entry) : Pseudopotential =
    let name, symbol = Decode.text entry, Elements.symbol atom.Number
    let path = Path.Combine(entry.Folder, name)
    let colon = path.LastIndexOf ':'
    let pseudo =
        match Input.locating (fun _ -> entry.Place) (fun () -> builtIn name atom.Number) with
        | Some found -> found
        | None when name.ToLowerInvariant() = "none" -> Model.bare atom.Number
        | None when Directory.Exists path -> Pseudopotential.read (inFolder entry path symbol)
        | None when File.Exists path -> Pseudopotential.parseFor (Some atom.Number) None (TextFile.read path)
        | None when colon > 0 && File.Exists(path.Substring(0, colon)) ->
            Pseudopotential.readEntry symbol (path.Substring(colon + 1)) (path.Substring(0, colon))
        | None ->
            Input.rejectAt
                entry.Place
                $"The pseudopotential '{path}' does not exist."
                "Check the name and its folder, or use the built-in gth-pbe or gth-lda."
    if pseudo.Number <> atom.Number then
        Input.rejectAt
            entry.Place
            $"The pseudopotential '{pseudo.Origin}' is for {pseudo.Element}, not for {atom.Label}."
            $"Give one for {symbol}."
    pseudo

/// Each label that has a pseudopotential named for it, with that pseudopotential and the entry that names it.
let resolve (entries: Entry list) (structure: Structure) : (string * Pseudopotential * Entry) list =
    let table, common = Keys.labelled entries "model.pseudo", Keys.tryFind entries "model.pseudo"
    Array.zip structure.Atoms (Keys.forAtoms structure table)
    |> Array.distinctBy (fun (atom, _) -> atom.Label)
    |> Array.toList
    |> List.choose (fun (atom, own) ->
        match own |> Option.orElse common, table with
        | Some entry, _ -> Some(atom.Label, load atom entry, entry)
        | None, [] -> None
        | None, (_, first) :: _ ->
            Input.rejectAt
                first.Place
                $"The pseudopotential for {atom.Label} is missing."
                $"Add model.pseudo.{atom.Label}: a file, gth-pbe or gth-lda.")

/// The functional that the pseudopotentials were made for; PBE if none is named.
let functional (chosen: (string * Pseudopotential * Entry) list) : Xc =
    match chosen |> List.distinctBy (fun (_, pseudo, _) -> pseudo.Functional) with
    | [] -> Xc.pbe
    | [ _, pseudo, entry ] ->
        match Xc.all |> List.tryFind (fun xc -> xc.Name = pseudo.Functional) with
        | Some xc -> xc
        | None ->
            Input.rejectAt
                entry.Place
                $"'{pseudo.Origin}' was made for the functional {Words.quote pseudo.Functional}, which is not supported."
                "Use another pseudopotential, or choose a functional with model.xc or input_dft."
    | (first, one, _) :: (second, other, entry) :: _ ->
        Input.rejectAt
            entry.Place
            $"The pseudopotential of {first} is for {one.Functional}, and that of {second} for {other.Functional}."
            "Use matching ones, or choose a functional with model.xc or input_dft."
