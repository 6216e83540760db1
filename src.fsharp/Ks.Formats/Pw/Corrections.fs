/// pw.x's dispersion corrections, boundary conditions and Hubbard parameters, with its defaults.
module internal Ks.Formats.Pw.Corrections

open Ks
open Ks.Formats

let private choose (variable: Variable) (choices: (string * 'T) list) : 'T =
    Input.locating (fun _ -> variable.Place) (fun () -> Input.choose (Subject "") variable.Name choices variable.Text)

let private tryOn (variables: Variable list) (name: string) : Variable option =
    Namelists.tryFind variables name |> Option.filter Namelists.logical

/// The entry for a variable, which is where its switch is if it has its default.
let private valued
    (variables: Variable list)
    (switch: Variable)
    (name: string, usual: float)
    (key: Key)
    (encode: float -> Value)
    : Entry =
    match Namelists.tryFind variables name with
    | Some given -> Entry.create given.Place key (encode (Namelists.number given))
    | None -> Entry.create switch.Place key (encode usual)

let private refuse (variables: Variable list) (names: string list) (meaning: string) : unit =
    for variable in variables do
        if List.contains variable.Name names && Words.tryNumber variable.Text <> Some 0.0 then
            Input.rejectAt
                variable.Place
                $"{variable.Name} asks for {meaning}, which Ks does not support."
                "Remove the setting if the result may change."

let private d2 (variables: Variable list) (switch: Variable) : Entry list =
    refuse variables [ "london_c6"; "london_rvdw" ] "other coefficients of D2"
    [
        Entry.create switch.Place Keys.Dispersion.scheme (Value.Text "d2")
        valued variables switch ("london_s6", 0.75) Keys.Dispersion.parameters (List.singleton >> Value.numbers)
        valued variables switch ("london_rcut", 200.0) Keys.Dispersion.cutoff (fun cutoff ->
            Value.quantity cutoff "bohr")
    ]

let private d3 (variables: Variable list) (switch: Variable) : Entry list =
    let scheme =
        match Namelists.tryFind variables "dftd3_version" with
        | Some version ->
            choose { version with Text = string (Namelists.integer version) } [ "2", "d2"; "3", "d3"; "4", "d3bj" ]
        | None -> "d3"
    [
        Entry.create switch.Place Keys.Dispersion.scheme (Value.Text scheme)
        Entry.create switch.Place Keys.Dispersion.cutoff (Value.quantity (sqrt 9000.0) "bohr")
        if scheme <> "d2" then
            Entry.create
                switch.Place
                Keys.Dispersion.threeBody
                (Value.Flag(Namelists.tryFind variables "dftd3_threebody" |> Option.forall Namelists.logical))
    ]

let dispersion (variables: Variable list) : Entry list =
    let schemes = [ "none", None; "grimme-d2", Some d2; "dft-d", Some d2; "grimme-d3", Some d3; "dft-d3", Some d3 ]
    let named =
        Namelists.tryFind variables "vdw_corr"
        |> Option.bind (fun given -> choose given schemes |> Option.map (fun read -> read variables given))
    named
    |> Option.orElse (tryOn variables "london" |> Option.map (d2 variables))
    |> Option.defaultValue []

let boundary (variables: Variable list) : Entry list =
    let methods = [ "none", false; "martyna-tuckerman", true; "m-t", true; "mt", true ]
    match
        Namelists.tryFind variables "assume_isolated" |> Option.filter (fun given -> choose given methods),
        tryOn variables "tefield"
    with
    | Some _, Some field ->
        Input.rejectAt
            field.Place
            "Ks has no sawtooth field for an isolated system."
            "Remove tefield or assume_isolated."
    | None, Some field ->
        if (Namelists.tryFind variables "edir").IsNone then
            Input.rejectAt field.Place "The sawtooth field has no direction." "Set edir to 1, 2 or 3."
        [
            Entry.create field.Place Keys.Boundary.kind (Value.Text "slab")
            Entry.create field.Place Keys.Boundary.dipoleCorrection (Value.Flag (tryOn variables "dipfield").IsSome)
            valued variables field ("edir", 3.0) Keys.Boundary.axis Value.Number
            valued variables field ("emaxpos", 0.5) Keys.Boundary.position Value.Number
            valued variables field ("eopreg", 0.1) Keys.Boundary.width Value.Number
            valued variables field ("eamp", 0.001) Keys.Boundary.field (fun strength -> Value.quantity strength "au")
        ]
    | isolated, None ->
        [
            for given in Option.toList isolated do
                Entry.create given.Place Keys.Boundary.kind (Value.Text "isolated")
            for given in Option.toList (tryOn variables "dipfield") do
                Stated.warning given.Place "dipfield does nothing without tefield, so there is no dipole correction."
        ]

let private projectors: (string * string) list = [ "atomic", "atomic"; "ortho-atomic", "orthogonalized" ]

let private energy (place: Place) (name: string) (u: float) : Entry =
    Entry.create place (Keys.Hubbard.energies.At name) (Value.quantity u "eV")

/// `species` are the declared labels, and `used` those that some atom has.
let private ofCard (card: Card) (species: string[]) (used: string list) : Entry list =
    let row (line: Line) =
        let words = Words.take line.Place "a Hubbard parameter (U, label-shell, value)" 3 (Cards.words line)
        if words[0].ToUpperInvariant() <> "U" then
            Input.rejectAt
                line.Place
                $"The Hubbard parameter {Words.quote words[0]} is not supported."
                "Give only U, as Dudarev's U - J."
        if (Cards.words line).Length > 3 then
            Input.rejectAt line.Place "A U for single orbitals is not supported." "Give one value for the whole shell."
        let parts = System.Text.RegularExpressions.Regex.Match(words[1], "^(.+?)(-[1-7][spdfSPDF])$")
        match
            species
            |> Array.tryFind (fun name -> name.ToLowerInvariant() = parts.Groups[1].Value.ToLowerInvariant())
        with
        | Some label -> label, parts.Groups[2].Value, line.Place, Words.number line.Place "U" words[2]
        | None ->
            Input.rejectAt
                line.Place
                $"{Words.quote words[1]} is not one shell of a species in ATOMIC_SPECIES."
                $"Write it as in {species[0]}-3d."
    match List.tryFind (fst >> (=) card.Option) projectors with
    | None -> Cards.rejectOption card "atomic or ortho-atomic"
    | Some(_, kind) ->
        Entry.create card.Place Keys.Hubbard.projectors (Value.Text kind)
        :: [
            for label, shell, place, u in Array.map row card.Rows do
                if List.contains label used then
                    energy place (label + shell) u
        ]

/// The form of version 7.0 and earlier.
let private ofNamelist
    (variables: Variable list)
    (switch: Variable)
    (species: string[])
    (used: string list)
    : Entry list =
    let kind =
        Namelists.tryFind variables "u_projection_type"
        |> Option.defaultValue { switch with Text = "atomic" }
    Entry.create kind.Place Keys.Hubbard.projectors (Value.Text(choose kind projectors))
    :: [
        for index, label in Array.indexed species do
            for given in Option.toList (Namelists.tryAt variables "hubbard_u" (index + 1)) do
                if List.contains label used then
                    energy given.Place label (Namelists.number given)
    ]

let hubbard (variables: Variable list) (cards: Card list) (species: string[]) (used: string list) : Entry list =
    let named (names: string list) =
        variables
        |> List.filter (fun variable -> List.contains variable.Name names && Words.tryNumber variable.Text <> Some 0.0)
    let others = [ "hubbard_j0"; "hubbard_j"; "hubbard_v"; "hubbard_alpha"; "hubbard_beta" ]
    let warn (names: string list) (consequence: string) =
        [
            for variable in List.distinctBy (fun (one: Variable) -> one.Name) (named names) ->
                Stated.warning variable.Place $"{variable.Name} is not used, so {consequence}."
        ]
    let entries =
        match Cards.tryFind cards "HUBBARD", tryOn variables "lda_plus_u" with
        | Some card, Some _ ->
            Input.rejectAt card.Place "The input has both the card HUBBARD and lda_plus_u." "Keep the card."
        | Some card, None -> ofCard card species used @ warn [ "hubbard_u" ] "the card HUBBARD alone gives U"
        | None, Some switch -> ofNamelist variables switch species used
        | None, None -> []
    if entries.IsEmpty then
        warn ("hubbard_u" :: "hubbard_occ" :: others) "there is no Hubbard correction"
    else
        refuse variables ("lda_plus_u_kind" :: others) "a Hubbard correction beyond Dudarev's U"
        // In a job a chemical symbol stands for all labels of its element, and in pw.x for one species.
        let spared =
            [
                for entry in entries |> List.filter (Entry.isUnder Keys.Hubbard.energies) do
                    let name = entry.Key.Substring(Keys.Hubbard.energies.Path.Length + 1)
                    let symbol = name.Split('-')[0]
                    for label in List.distinct used do
                        let other = label + name.Substring symbol.Length
                        if
                            (Elements.tryOfLabel label |> Option.map Elements.symbol) = Some symbol
                            && (Entry.tryFind (Keys.Hubbard.energies.At other) entries).IsNone
                        then
                            energy entry.Place other 0.0
            ]
        entries
        @ spared
        @ warn [ "hubbard_occ"; "starting_ns_eigenvalue" ] "the shells start round, and the SCF may find another state"
