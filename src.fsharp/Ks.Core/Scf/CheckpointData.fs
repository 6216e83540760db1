namespace Ks

/// One named item of a checkpoint.
[<RequireQualifiedAccess>]
type internal Stored =
    | Reals of float[]
    | Integers of int[]
    | Words of string

/// What a checkpoint holds, by path. docs/checkpoints.md lists the paths; a later version must read them all.
type internal CheckpointData = Map<string, Stored>

module internal CheckpointData =
    let private lacking (name: string) : 'T =
        Input.reject (Subject "restart") $"The checkpoint lacks '{name}'." "Use another one."

    let reals (data: CheckpointData) (name: string) : float[] =
        match data.TryFind name with
        | Some(Stored.Reals values) -> values
        | _ -> lacking name

    let integers (data: CheckpointData) (name: string) : int[] =
        match data.TryFind name with
        | Some(Stored.Integers values) -> values
        | _ -> lacking name

    let words (data: CheckpointData) (name: string) : string =
        match data.TryFind name with
        | Some(Stored.Words text) -> text
        | _ -> lacking name

    /// Items moved into a group.
    let under (group: string) (items: (string * Stored) list) : (string * Stored) list =
        [ for name, item in items -> $"{group}/{name}", item ]

    /// The items of a group.
    let within (group: string) (data: CheckpointData) : CheckpointData =
        Map
            [
                for KeyValue(name, item) in data do
                    if name.StartsWith(group + "/", System.StringComparison.Ordinal) then
                        name.Substring(group.Length + 1), item
            ]

    let ofVectors (vectors: Vec3[]) : Stored = Stored.Reals(Array.collect Vec3.toArray vectors)

    let asVectors (numbers: float[]) : Vec3[] =
        numbers |> Array.chunkBySize 3 |> Array.map (fun own -> Vec3.init (Array.get own))
