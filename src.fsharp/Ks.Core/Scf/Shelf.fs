namespace Ks

/// One named item of a checkpoint.
[<RequireQualifiedAccess>]
type internal Stored =
    | Reals of float[]
    | Integers of int[]
    | Words of string

/// What a checkpoint holds, by path. docs/checkpoints.md lists the paths; a later version must read them all.
type internal Shelf = Map<string, Stored>

module internal Shelf =
    let private lacking (name: string) : 'T =
        Input.reject "restart" $"The checkpoint lacks '{name}'." "Use another one."

    let reals (shelf: Shelf) (name: string) : float[] =
        match shelf.TryFind name with
        | Some(Stored.Reals values) -> values
        | _ -> lacking name

    let integers (shelf: Shelf) (name: string) : int[] =
        match shelf.TryFind name with
        | Some(Stored.Integers values) -> values
        | _ -> lacking name

    let words (shelf: Shelf) (name: string) : string =
        match shelf.TryFind name with
        | Some(Stored.Words text) -> text
        | _ -> lacking name

    /// Items moved into a group.
    let under (group: string) (items: (string * Stored) list) : (string * Stored) list =
        [ for name, item in items -> $"{group}/{name}", item ]

    /// The items of a group.
    let within (group: string) (shelf: Shelf) : Shelf =
        Map
            [
                for KeyValue(name, item) in shelf do
                    if name.StartsWith(group + "/", System.StringComparison.Ordinal) then
                        name.Substring(group.Length + 1), item
            ]

    let ofVectors (vectors: Vec3[]) : Stored = Stored.Reals(Array.collect Vec3.toArray vectors)

    let asVectors (numbers: float[]) : Vec3[] =
        numbers |> Array.chunkBySize 3 |> Array.map (fun own -> Vec3.init (Array.get own))
