namespace Ks.Formats

open System
open Ks

/// One job key with its value. Every kind of input is read into these, so one code interprets them all.
type internal Entry =
    {
        /// Dotted, as in "basis.cutoff".
        Key: string
        Value: Value
        Place: Place
        /// Where each item of a list stands, if that is known.
        ItemPlaces: Place list
        /// The folder that relative paths in the value start from.
        Folder: string
    }

module internal Entry =
    let create (place: Place) (key: string) (value: Value) : Entry =
        { Key = key; Value = value; Place = place; ItemPlaces = []; Folder = "" }

    let itemPlace (entry: Entry) (index: int) : Place =
        List.tryItem index entry.ItemPlaces |> Option.defaultValue entry.Place

    /// True for the key itself and for the keys of the table that it names.
    let isUnder (key: string) (entry: Entry) : bool =
        entry.Key = key || entry.Key.StartsWith(key + ".", StringComparison.Ordinal)

    /// Where the value that an error is about came from: the key itself, an item of its list, or its table.
    let placeOf (fallback: Place) (entries: Entry list) (subject: string) : Place =
        let within (entry: Entry) =
            if subject.StartsWith(entry.Key + ".", StringComparison.Ordinal) then
                match Int32.TryParse(subject.Substring(entry.Key.Length + 1)) with
                | true, index -> Some(itemPlace entry index)
                | _ -> Some entry.Place
            else
                None
        entries
        |> List.tryFind (isUnder subject)
        |> Option.map _.Place
        |> Option.orElseWith (fun () -> List.tryPick within entries)
        |> Option.defaultValue fallback

    /// The entries that describe a structure: a cell in bohr, if there is one, and atoms at Cartesian positions.
    let ofStructure (source: Place) (cell: (Place * Mat3) option) (atoms: (Place * string * Vec3) list) : Entry list =
        let row (vector: Vec3) = [ for x in Vec3.toArray vector -> Value.Number x ]
        [
            create source "structure.unit" (Value.Text "bohr")
            for place, lattice in Option.toList cell do
                create place "structure.cell" (Value.List [ for vector in Mat3.rows lattice -> Value.List(row vector) ])
            { create
                  source
                  "structure.atoms"
                  (Value.List [ for _, label, position in atoms -> Value.List(Value.Text label :: row position) ]) with
                ItemPlaces = [ for place, _, _ in atoms -> place ]
            }
        ]
