/// What a structure file says besides its atoms. A job takes these up unless it sets their keys itself.
module internal Ks.Formats.Stated

open Ks

/// No job file can spell these keys, and a new structure replaces them.
[<Literal>]
let private Prefix = "structure.(stated)."

let private entry (place: Place) (key: string) (value: Value) : Entry = Entry.create place (Prefix + key) value

/// The job key that an entry stands for, or "warning".
let keyOf (entry: Entry) : string option =
    if entry.Key.StartsWith(Prefix, System.StringComparison.Ordinal) then
        Some entry.Key[Prefix.Length ..]
    else
        None

/// Something that a file says and Ks does not follow.
let warning (place: Place) (text: string) : Entry =
    let line =
        match place.Line with
        | Some number -> $":{number}"
        | None -> ""
    entry place "warning" (Value.Text $"{place.Source}{line}: {text}")

let charge (place: Place) (total: float) : Entry list =
    [
        if abs total > 1e-3 then
            entry place "model.charge" (Value.Number(System.Math.Round(total, 6)))
    ]

/// Each atom's moment, unless they are all zero.
let moments (place: Place) (values: float[]) : Entry list =
    [
        if Array.exists ((<>) 0.0) values then
            entry place "model.moments" (Value.numbers values)
    ]

/// The same from vectors, if those lie along one line.
let vectorMoments (place: Place) (vectors: Vec3[]) : Entry list =
    let longest =
        vectors
        |> Array.fold (fun best v -> if Vec3.norm v > Vec3.norm best + 1e-9 then v else best) Vec3.Zero
    let axis = (1.0 / max 1e-300 (Vec3.norm longest)) * longest
    if vectors |> Array.forall (fun v -> Vec3.norm (Vec3.cross v axis) <= 0.02 * Vec3.norm longest) then
        moments place (vectors |> Array.map (fun v -> System.Math.Round(Vec3.dot v axis, 6)))
    else
        [ warning place "The moments are not collinear, so they are not used; give model.moments." ]

/// For each atom, whether it is fixed along x, y and z.
let fixedAxes (place: Place) (atoms: bool[][]) : Entry list =
    let item (atom: int, isFixed: bool[]) =
        Value.List
            [
                Value.Number(float (atom + 1))
                Value.Text("xyz" |> String.filter (fun axis -> isFixed[int axis - int 'x']))
            ]
    match Array.indexed atoms |> Array.filter (snd >> Array.contains true) with
    | [||] -> []
    | held -> [ entry place "atoms.fixed" (Value.List [ for one in held -> item one ]) ]
