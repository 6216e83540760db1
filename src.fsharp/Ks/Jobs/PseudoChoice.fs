/// Finds the pseudopotentials that a job names.
module internal Ks.Jobs.PseudoChoice

open System
open System.IO
open Ks
open Ks.Formats
open Ks.Generator

/// gth-lda or gth-pbe, with an optional valence as in gth-lda-q1; or the ONCV table for a functional, as in oncv-pbe.
let private builtIn (name: string) (number: int) : Pseudopotential option =
    match name.ToLowerInvariant().Split '-' with
    | [| "oncv"; xc |] when Libxc.isName xc || Xc.all |> List.exists (fun known -> known.Name = xc) ->
        Some((Engines.create None).On(1, fun engine -> BuiltIn.oncv engine (Xc.ofName xc) number))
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
            $"Name one with {Keys.Model.pseudo}.{symbol}."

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
                "Check the name and its folder, or use a built-in table: oncv or gth."
    if pseudo.Number <> atom.Number then
        Input.rejectAt
            entry.Place
            $"The pseudopotential '{pseudo.Origin}' is for {pseudo.Element}, not for {atom.Label}."
            $"Give one for {symbol}."
    pseudo

/// Each label that has a pseudopotential named for it, as its first atom and the entry that names it.
let private named (given: Given) (structure: Structure) : (Atom * Entry) list =
    let table, common = given.Labelled Keys.Model.pseudo, given.Entry Keys.Model.pseudo
    Array.zip structure.Atoms (ByLabel.forAtoms structure table)
    |> Array.distinctBy (fun (atom, _) -> atom.Label)
    |> Array.toList
    |> List.choose (fun (atom, own) ->
        match own |> Option.orElse common, table with
        | Some entry, _ -> Some(atom, entry)
        | None, [] -> None
        | None, (_, first) :: _ ->
            Input.rejectAt
                first.Place
                $"The pseudopotential for {atom.Label} is missing."
                $"Add {Keys.Model.pseudo}.{atom.Label}: a file, oncv or gth.")

/// The functional that the pseudopotentials were made for; PBE if none is named.
let private functional (chosen: (string * Pseudopotential * Entry) list) : Xc =
    match chosen |> List.distinctBy (fun (_, pseudo, _) -> pseudo.Functional) with
    | [] -> Xc.pbe
    | [ _, pseudo, entry ] ->
        match Xc.all |> List.tryFind (fun xc -> xc.Name = pseudo.Functional) with
        | Some xc -> xc
        | None when Libxc.isName pseudo.Functional ->
            Input.locating (fun _ -> entry.Place) (fun () -> Xc.ofName pseudo.Functional)
        | None ->
            Input.rejectAt
                entry.Place
                $"'{pseudo.Origin}' was made for the functional {Words.quote pseudo.Functional}, which is not supported."
                $"Use another pseudopotential, or choose a functional with {Keys.Model.xc} or input_dft."
    | (first, one, _) :: (second, other, entry) :: _ ->
        Input.rejectAt
            entry.Place
            $"The pseudopotential of {first} is for {one.Functional}, and that of {second} for {other.Functional}."
            $"Use matching ones, or choose a functional with {Keys.Model.xc} or input_dft."

/// Whether an entry names a table that is made for the job's functional. A folder of that name beside a job file comes first.
let private followsFunctional (entry: Entry) : bool =
    List.contains ((Decode.text entry).ToLowerInvariant()) [ "oncv"; "gth" ]
    && (entry.Place.Line.IsNone || not (Path.Exists(Path.Combine(entry.Folder, Decode.text entry))))

/// With model.pseudoTail = "keep", a file's local potential is integrated as far as pw.x does it.
let private withTails (given: Given) (model: Model) : Model =
    let keeps = given.Choose(Keys.Model.pseudoTail, "treatment", [ "cut", false; "keep", true ])
    let noisy =
        model.Geometry.Atoms
        |> Array.choose (fun atom -> Model.pseudopotentialOf atom model)
        |> Array.filter _.NoisyTail.IsSome
    let restore (_: string) (pseudo: Pseudopotential) =
        match pseudo.NoisyTail with
        | Some(untouched, _) -> { pseudo with ShortRange = untouched }
        | None -> pseudo
    if keeps && noisy.Length > 0 then
        let electrons =
            model.Geometry.Atoms
            |> Array.choose (fun atom -> Model.pseudopotentialOf atom model)
            |> Array.sumBy _.Charge
        let pressure =
            electrons * (noisy |> Array.sumBy (fun pseudo -> snd pseudo.NoisyTail.Value))
            / float (Structure.box model.Geometry).Volume ** 2.0
        let names = String.Join(", ", noisy |> Array.map _.Element |> Array.distinct)
        { model with
            Pseudopotentials = Map.map restore model.Pseudopotentials
            Warnings =
                [
                    $"The local potential of {names} has noise beyond 6 bohr, which is integrated as in pw.x and moves the pressure by about %.2g{pressure / float Units.gigapascal} GPa; set {Keys.Model.pseudoTail} to \"cut\" to remove it."
                ]
        }
    else
        model

/// The model with the pseudopotentials that the job names, and with their functional unless it names one.
let model (given: Given) (functionalNamed: Xc option) (structure: Structure) : Model =
    let tables, others = named given structure |> List.partition (snd >> followsFunctional)
    let loaded = [ for atom, entry in others -> atom.Label, load atom entry, entry ]
    let xc = functionalNamed |> Option.defaultWith (fun () -> functional loaded)
    let engines = Engines.create (given.TryFind Keys.Run.threads |> Option.map Engines.checkThreads)
    let keyOf (atom: Atom, entry: Entry) = atom.Number, (Decode.text entry).ToLowerInvariant()
    let distinct = tables |> List.distinctBy keyOf |> Array.ofList
    let make (engine: Numerics.Engine) (i: int) =
        Input.locating (fun _ -> (snd distinct[i]).Place) (fun () ->
            match keyOf distinct[i] with
            | number, "gth" -> BuiltIn.gth xc number
            | number, _ -> BuiltIn.oncv engine xc number)
    let made = Map(Array.zip (Array.map keyOf distinct) (engines.Map(distinct.Length, make)))
    [ for label, pseudo, _ in loaded -> label, pseudo ]
    @ [ for atom, entry in tables -> atom.Label, made[keyOf (atom, entry)] ]
    |> List.fold (fun sum (label, pseudo) -> Model.withPseudopotential label pseudo sum) (Model.create xc structure)
    |> withTails given
