/// The keys of a job.
module internal Ks.Jobs.Keys

open Ks
open Ks.Formats

/// By table.
let private tables: (string * string) list =
    let motion = "steps timeStep temperature thermostat coupling seed trajectory stride equilibration"
    [
        "structure", "file unit cell coordinates atoms block primitive repeat"
        "atoms", "fixed masses"
        "model", "xc pseudo pseudoTail charge smearing temperature spin magnetization moments forceField"
        "basis", "kind cutoff densityCutoff fftGrid kpoints kshift completeStars bands symmetry reduce"
        "basis", "spacing points order elements buffer functions penalty name file radius quadrature dependence"
        "dot", "size electrons frequency"
        "solver", "kind accuracy poles ordering"
        "solver", "threshold radius hops samples seed approximation preconditioner derivatives fermiLevel"
        "solver", "embedding shells selfEnergy"
        "scf", "tolerance maxSteps damping mixer preconditioner eigensolver mixedPrecision rescue"
        "exchange", "kind rank points divergence extrapolate qmesh cutoff fraction screening loop"
        "exchange", "coarse threshold omega range degree waves"
        "bands", "path points count dos dosKpoints"
        "eos", "range points"
        "convergence", "tolerance cutoffs kpoints"
        "wannier", "method charges power functions bands skip kpoints spin window frozen optimizer tolerance maxSteps"
        "wannier", "seed cubes compare exchange"
        "hypercontraction", "threshold spin"
        "phonons", "method q mesh path sumRules dielectric tolerance threshold displacement temperatures"
        "relax", "optimizer force energy cell pressure stress maxSteps trajectory"
        "md", motion + " finalTemperature"
        "pimd", motion + " beads modes element open distances direction estimator"
        "rpa", "screening rank bands cutoff divergence"
        "gw", "method screening rank bands cutoff divergence states closure"
        "output", "stress pulay density orbitals"
    ]

let all: string list =
    [
        "task"
        "accuracy"
        "threads"
        for table, keys in tables do
            for key in Words.split keys do
                $"{table}.{key}"
    ]

/// Keys that may also be tables with one entry for each atom label.
let private byLabel: string list = [ "model.pseudo"; "model.moments"; "atoms.masses" ]

let check (entry: Entry) : unit =
    if
        not (
            List.contains entry.Key all
            || Stated.isStated entry
            || byLabel |> List.exists (fun key -> Entry.isUnder key entry)
        )
    then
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

let sizes (entry: Entry) : int[] =
    Decode.tuple 3 "three whole numbers, as in [4, 4, 4]" entry |> Array.map Decode.integer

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

/// A file's settings that depend on a key lapse when that key is overridden. These are the others.
let stillMeant (key: string) (entries: Entry list) : Entry list =
    let isOverridden = tryFind entries key |> Option.exists _.Place.Line.IsNone
    entries |> List.filter (fun entry -> entry.Place.Line.IsNone || not isOverridden)

/// Rejects any of these keys or tables, which would have no effect.
let forbid (entries: Entry list) (keys: string list) (reason: string) : unit =
    for entry in entries |> List.filter (fun entry -> keys |> List.exists (fun key -> Entry.isUnder key entry)) do
        Input.rejectAt
            entry.Place
            $"{entry.Key} does not apply to {reason}."
            "Remove it, or change the kind of calculation."
