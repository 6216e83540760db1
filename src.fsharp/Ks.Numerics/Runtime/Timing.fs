/// Wall-clock time by phase.
module internal Ks.Timing

open System.Diagnostics

/// The result of an action and the seconds that it took.
let measure (action: unit -> 'T) : 'T * float =
    let start = Stopwatch.GetTimestamp()
    let result = action ()
    result, Stopwatch.GetElapsedTime(start).TotalSeconds

/// Adds up the seconds of equal phases.
let total (phases: (string * float) list) : (string * float) list =
    phases |> List.groupBy fst |> List.map (fun (phase, parts) -> phase, List.sumBy snd parts)
