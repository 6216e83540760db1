/// The keys of a job.
module internal Ks.Jobs.Keys

open Ks
open Ks.Formats

let all: string list =
    [
        "task"
        "threads"
        for key in [ "file"; "unit"; "cell"; "coordinates"; "atoms"; "block"; "primitive"; "repeat" ] do
            "structure." + key
        for key in [ "xc"; "pseudo"; "charge"; "smearing"; "temperature"; "spin"; "magnetization"; "moments" ] do
            "model." + key
        for key in
            [
                "kind"
                "cutoff"
                "densityCutoff"
                "fftGrid"
                "kpoints"
                "kshift"
                "completeStars"
                "bands"
                "symmetry"
            ] do
            "basis." + key
        for key in
            [
                "spacing"
                "points"
                "order"
                "elements"
                "buffer"
                "functions"
                "penalty"
                "name"
                "file"
                "radius"
                "quadrature"
                "dependence"
            ] do
            "basis." + key
        for key in [ "size"; "electrons"; "frequency" ] do
            "dot." + key
        for key in [ "kind"; "accuracy"; "poles"; "ordering" ] do
            "solver." + key
        for key in [ "tolerance"; "maxSteps"; "damping"; "mixer"; "preconditioner"; "eigensolver"; "mixedPrecision" ] do
            "scf." + key
        for key in [ "path"; "points"; "count"; "dos"; "dosKpoints" ] do
            "bands." + key
        for key in
            [
                "kind"
                "rank"
                "points"
                "divergence"
                "extrapolate"
                "qmesh"
                "cutoff"
                "fraction"
                "screening"
                "loop"
            ] do
            "exchange." + key
        "eos.range"
        "eos.points"
        for key in [ "tolerance"; "cutoffs"; "kpoints" ] do
            "convergence." + key
        "output.stress"
        "output.pulay"
    ]

/// Keys that may also be tables with one entry for each atom label.
let private byLabel: string list = [ "model.pseudo"; "model.moments" ]

let check (entry: Entry) : unit =
    if not (List.contains entry.Key all || byLabel |> List.exists (fun key -> Entry.isUnder key entry)) then
        Input.rejectAt
            entry.Place
            $"{Words.quote entry.Key} is not a known key."
            $"Did you mean '{Input.nearest all entry.Key}'?"

let tryFind (entries: Entry list) (key: string) : Entry option = entries |> List.tryFind (fun entry -> entry.Key = key)

/// The entries of a table by label, such as model.pseudo.Si.
let labelled (entries: Entry list) (key: string) : (string * Entry) list =
    [
        for entry in entries do
            if Entry.isUnder key entry && entry.Key <> key then
                entry.Key.Substring(key.Length + 1), entry
    ]

/// Applies a `with…` function if the key is set.
let apply (entries: Entry list) (key: string) (decode: Entry -> 'V) (change: 'V -> 'T -> 'T) (target: 'T) : 'T =
    tryFind entries key |> Option.fold (fun current entry -> change (decode entry) current) target

/// The entry for each atom from a table by label, where a chemical symbol stands for all labels of its element.
let forAtoms (structure: Structure) (table: (string * Entry) list) : Entry option[] =
    let namesOf (atom: Atom) = [ atom.Label; Elements.symbol atom.Number ]
    for label, entry in table do
        let isElement = Elements.tryOfLabel label |> Option.exists (fun number -> Elements.symbol number = label)
        // A table may list more elements than one structure needs, but any other unused label is a slip.
        if not (isElement || List.contains label structure.Labels) then
            Input.rejectAt
                entry.Place
                $"No atom is labelled {Words.quote label}."
                $"Did you mean '{Input.nearest structure.Labels label}'?"
    let lookup = Map.ofList table
    structure.Atoms |> Array.map (namesOf >> List.tryPick lookup.TryFind)

/// Rejects any of these keys or tables, which would have no effect.
let forbid (entries: Entry list) (keys: string list) (reason: string) : unit =
    for entry in entries |> List.filter (fun entry -> keys |> List.exists (fun key -> Entry.isUnder key entry)) do
        Input.rejectAt
            entry.Place
            $"{entry.Key} does not apply to {reason}."
            "Remove it, or change the kind of calculation."
