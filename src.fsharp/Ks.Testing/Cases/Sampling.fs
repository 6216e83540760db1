/// The random choices and the steps of shrinking that the generators share.
module internal Ks.Testing.Sampling

open System
open System.Globalization

let between (random: Random) (low: float) (high: float) : float = low + (high - low) * random.NextDouble()

let pick (random: Random) (items: 'T list) : 'T = items[random.Next items.Length]

/// Rounds to significant digits, so that a number prints briefly.
let significant (digits: int) (value: float) : float =
    Double.Parse(value.ToString($"G{digits}", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture)

/// A size up to `largest`. One in three is at most 12, where the special cases are.
let size (random: Random) (smallest: int) (largest: int) : int =
    random.Next(smallest, 1 + (if random.Next 3 = 0 then min 12 largest else largest))

/// The list without all of its items, without a half, a quarter and so on, and last without each single one.
let sublists (items: 'T list) : 'T list seq =
    let count = items.Length
    seq {
        for length in count |> Seq.unfold (fun length -> if length = 0 then None else Some(length, length / 2)) do
            for first in 0..length .. count - 1 -> List.removeManyAt first (min length (count - first)) items
    }

let requireAtLeast (least: int) (name: string) (value: int) : unit =
    if value < least then
        invalidArg name $"Give at least {least}, not {value}."

let requirePositive (name: string) (value: float) : unit =
    if not (value > 0.0 && Double.IsFinite value) then
        invalidArg name $"Give a positive number, not {value}."
