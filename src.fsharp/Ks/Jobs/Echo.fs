/// What a job says of the keys that it was given: their values, or that they have no effect.
module internal Ks.Jobs.Echo

open Ks

/// A key has an effect if something has read it, and a conditional one only if the discretization says so too.
let private hasEffect (given: Given) (ground: Discretization) (key: Key, entry: Entry) : bool =
    given.WasRead entry
    && (not (key.Has Traits.Conditional)
        || List.contains key ground.Heeds
        || ground.Choices |> List.exists _.Is(key))

/// Once everything has read its keys: the given settings that `shown` lacks, and a warning for each that has no effect.
let ofGiven (given: Given) (ground: Discretization) (shown: Setting list) : Setting list * string list =
    let effective, idle = given.Having Traits.None |> List.partition (hasEffect given ground)
    [
        for key, entry in effective do
            if not (key.Has Traits.Silent || key.Has Traits.ByLabel || shown |> List.exists _.Is(key)) then
                Setting.ofEntry key entry
    ]
    |> Setting.distinct,
    [
        for _, entry in idle |> List.filter (fun (_, entry) -> not entry.IsImplied) do
            let line = entry.Place.Line |> Option.map (fun number -> $":{number}")
            $"""{entry.Place.Source}{defaultArg line ""}: {entry.Key} has no effect on this calculation."""
    ]
