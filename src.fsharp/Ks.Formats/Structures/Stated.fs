/// What a structure file says besides its atoms, as entries that `StructureFile` puts on the structure.
module internal Ks.Formats.Stated

open Ks

/// No job file can spell these keys, and a new structure replaces them.
[<Literal>]
let private Prefix = "structure.(stated)."

let private entry (place: Place) (key: string) (value: Value) : Entry = Entry.create place (Subject(Prefix + key)) value

let isStated (entry: Entry) : bool = entry.Key.StartsWith(Prefix, System.StringComparison.Ordinal)

/// Something that a file says and Ks does not follow.
let warning (place: Place) (text: string) : Entry =
    let line =
        match place.Line with
        | Some number -> $":{number}"
        | None -> ""
    entry place "warning" (Value.Text $"{place.Source}{line}: {text}")

let charges (place: Place) (values: float[]) : Entry = entry place "charges" (Value.numbers values)

/// The total charge, which overrides the sum of any charges before it.
let charge (place: Place) (total: float) : Entry = entry place "charge" (Value.Number total)

let moments (place: Place) (values: float[]) : Entry = entry place "moments" (Value.numbers values)

/// The same from vectors, if those lie along one line.
let vectorMoments (place: Place) (vectors: Vec3[]) : Entry =
    let longest =
        vectors
        |> Array.fold (fun best v -> if Vec3.norm v > Vec3.norm best + 1e-9 then v else best) Vec3.Zero
    let axis = (1.0 / max 1e-300 (Vec3.norm longest)) * longest
    if vectors |> Array.forall (fun v -> Vec3.norm (Vec3.cross v axis) <= 0.02 * Vec3.norm longest) then
        moments place (vectors |> Array.map (fun v -> System.Math.Round(Vec3.dot v axis, 6)))
    else
        warning place $"The moments are not collinear, so they are not used; give {Keys.Model.moments}."

let private indices (flags: bool[]) : Value =
    Value.integers ([ 0 .. flags.Length - 1 ] |> List.filter (Array.get flags))

/// For each atom, whether it is fixed along x, y and z.
let fixedAxes (place: Place) (atoms: bool[][]) : Entry =
    entry place "fixed" (Value.List [ for flags in atoms -> indices flags ])

/// For each cell vector, whether the structure does not repeat along it.
let openAxes (place: Place) (flags: bool[]) : Entry = entry place "open" (indices flags)

/// The entries that describe a structure: a cell in bohr, if there is one, and atoms at Cartesian positions.
let structure (source: Place) (cell: (Place * Mat3) option) (atoms: (Place * string * Vec3) list) : Entry list =
    let row (vector: Vec3) = [ for x in Vec3.toArray vector -> Value.Number x ]
    [
        Entry.create source Keys.Structure.unit (Value.Text "bohr")
        for place, lattice in Option.toList cell do
            Entry.create
                place
                Keys.Structure.cell
                (Value.List [ for vector in Mat3.rows lattice -> Value.List(row vector) ])
        { Entry.create
              source
              Keys.Structure.atoms
              (Value.List [ for _, label, position in atoms -> Value.List(Value.Text label :: row position) ]) with
            ItemPlaces = [ for place, _, _ in atoms -> place ]
        }
    ]

/// The structure with what these entries say of it.
let apply (entries: Entry list) (structure: Structure) : Structure =
    let axes (list: Entry) = [ for axis in Decode.items "" list -> Decode.integer axis ]
    let take (current: Structure) (stated: Entry) =
        let bySite (change: Entry -> SiteData -> SiteData) =
            let items = Decode.items "" stated
            Structure.mapSites (fun i -> change items[i]) current
        match stated.Key[Prefix.Length ..] with
        | "moments" -> bySite (fun item site -> { site with StartingMoment = Decode.number item })
        | "charges" -> bySite (fun item site -> { site with NetCharge = Decode.number item })
        | "fixed" -> bySite (fun item site -> { site with FixedAxes = axes item })
        | "charge" -> Structure.withCharge (Decode.number stated) current
        | "open" -> { current with OpenAxes = axes stated }
        | _ -> { current with Notes = current.Notes @ [ Decode.text stated ] }
    entries |> List.filter isStated |> List.fold take structure
