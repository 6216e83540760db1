/// Keys that are tables by atom label.
module internal Ks.Jobs.ByLabel

open Ks

/// The entry for each atom, where a chemical symbol stands for all labels of its element.
let forAtoms (structure: Structure) (table: (string * Entry) list) : Entry option[] =
    for label, entry in table do
        Input.locating (fun _ -> entry.Place) (fun () -> Structure.checkLabel (Subject entry.Key) label structure)
    let lookup = Map.ofList table
    structure.Atoms
    |> Array.map (fun atom -> List.tryPick lookup.TryFind [ atom.Label; Elements.symbol atom.Number ])

/// The masses that a job gives, in electron masses, with their atoms' labels.
let masses (given: Given) (structure: Structure) : (string * float) list =
    for entry in Option.toList (given.Entry Keys.Atoms.masses) do
        Decode.expected entry "a table by label, as in { H = 2.014 }"
    [
        for atom, entry in Array.zip structure.Atoms (forAtoms structure (given.Labelled Keys.Atoms.masses)) do
            for mass in Option.toList entry -> atom.Label, Keys.Atoms.masses.Decode mass * Units.dalton
    ]
