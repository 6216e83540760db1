namespace Ks.Testing

open System

/// A seed, and the values that replace some of its draws. Integer and real draws are counted apart, from 0.
type internal Script = { Seed: int; Integers: Map<int, int>; Reals: Map<int, float> }

/// Gives the numbers of `Random seed` but for those that the script replaces, and records the first ones.
type internal RecordingRandom(script: Script) =
    inherit Random(script.Seed)
    let source, integers, reals = Random script.Seed, ResizeArray<int * int>(), ResizeArray<float>()

    /// More integer draws than any search gets to, and the real ones that are likely to be parameters. Later ones fill arrays.
    let keptIntegers, keptReals = 1000, 16

    /// The lower bound and the value of each integer draw.
    member _.Integers: (int * int) list = List.ofSeq integers

    member _.Reals: float list = List.ofSeq reals

    member private _.Integer(low: int, high: int, drawn: int) : int =
        if integers.Count = keptIntegers then
            drawn
        else
            let value = max low (min (high - 1) (defaultArg (script.Integers.TryFind integers.Count) drawn))
            integers.Add((low, value))
            value

    override this.Next() : int = this.Integer(0, Int32.MaxValue, source.Next())
    override this.Next(high: int) : int = this.Integer(0, high, source.Next high)
    override this.Next(low: int, high: int) : int = this.Integer(low, high, source.Next(low, high))
    override this.Sample() : float = this.NextDouble()

    override _.NextDouble() : float =
        let drawn = source.NextDouble()
        if reals.Count = keptReals then
            drawn
        else
            reals.Add(defaultArg (script.Reals.TryFind reals.Count) drawn)
            reals[reals.Count - 1]

/// Replays what `Generate.draws` prints.
[<RequireQualifiedAccess>]
module Draws =
    /// `Random seed`, with other values for some of its integer draws and of its real ones. Each kind is counted from 0.
    let replay (seed: int) (integers: (int * int) list) (reals: (int * float) list) : Random =
        RecordingRandom { Seed = seed; Integers = Map integers; Reals = Map reals }

    let private write (script: Script) : string =
        let integers = Source.list [ for KeyValue(index, value) in script.Integers -> $"{index}, {value}" ]
        let reals = Source.list [ for KeyValue(index, value) in script.Reals -> $"{index}, {Source.number value}" ]
        $"Draws.replay {script.Seed}{integers}{reals}"

    /// Values from the lower bound up to just below the drawn one.
    let private lower (low: int, value: int) : int list =
        let distance = int64 value - int64 low
        [
            for step in [ distance; distance / 2L; distance / 4L; min 1L distance ] -> int (int64 value - step)
        ]
        |> List.distinct
        |> List.filter (fun other -> other < value)

    /// The middle of the range, and the nearest tenth inside it.
    let private rounder (value: float) : float list =
        if value = 0.5 then
            []
        else
            List.distinct [ 0.5; Math.Clamp(Math.Round(value, 1), 0.1, 0.9) ] |> List.except [ value ]

    /// What can be simplified is known only once the property has run. One pass goes over the draws, integers first, and
    /// has got to `nextInteger` and `nextReal`.
    let rec private from (nextInteger: int, nextReal: int) (script: Script) : Case<Random> =
        let latest = ref None
        let start () =
            latest.Value <- Some(RecordingRandom script)
            latest.Value.Value :> Random
        let simpler (run: RecordingRandom) =
            seq {
                for index, draw in List.indexed run.Integers do
                    if index >= nextInteger then
                        for value in lower draw ->
                            from (index, 0) { script with Integers = script.Integers.Add(index, value) }
                for index, draw in List.indexed run.Reals do
                    if index >= nextReal then
                        for value in rounder draw ->
                            from (Int32.MaxValue, index + 1) { script with Reals = script.Reals.Add(index, value) }
            }
        {
            Build = start
            Write = fun () -> write script
            Simpler = Seq.delay (fun () -> Option.toList latest.Value |> Seq.collect simpler)
            IsSameFailure = fun _ -> true
        }

    let internal case (seed: int) : Case<Random> = from (0, 0) { Seed = seed; Integers = Map.empty; Reals = Map.empty }
