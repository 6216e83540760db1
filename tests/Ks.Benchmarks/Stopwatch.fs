/// Times kernels.
module Benchmarks.Stopwatch

open System.Diagnostics

/// The least seconds of one call, over calls that fill a second.
let best (action: unit -> unit) =
    let total = Stopwatch.StartNew()
    let mutable least = infinity
    while total.Elapsed.TotalSeconds < 1.0 do
        let start = Stopwatch.GetTimestamp()
        action ()
        least <- min least (Stopwatch.GetElapsedTime start).TotalSeconds
    least
