namespace Ks

/// A mean with its standard error.
[<Struct>]
type Estimate =
    internal
        {
            Average: float
            Spread: float
        }

    /// The mean.
    member this.Mean: float = this.Average

    /// One standard error. For samples in time it allows for their correlation.
    member this.Error: float = this.Spread

    override this.ToString() : string = $"%.6g{this.Average} ± %.2g{this.Spread}"

/// Sums over the steps of a trajectory, which a checkpoint saves.
type internal IRunning =
    abstract Save: unit -> (string * Stored) list
    /// Takes up saved sums, before any is added.
    abstract Load: CheckpointData -> unit

/// Means of correlated samples, from the scatter of ever longer blocks (Flyvbjerg and Petersen, J. Chem. Phys. 91, 461). Its
/// memory grows with the logarithm of their number.
[<Sealed>]
type internal Blocking() =
    /// For blocks of 2^level samples: their number, mean and sum of squared deviations, and one that awaits its partner.
    let levels = ResizeArray<int * float[] * float[] * float[] option>()

    let rec add (level: int) (sample: float[]) =
        if level = levels.Count then
            levels.Add((0, Array.zeroCreate sample.Length, Array.zeroCreate sample.Length, None))
        let count, mean, squares, waiting = levels[level]
        for i in 0 .. sample.Length - 1 do
            let change = sample[i] - mean[i]
            mean[i] <- mean[i] + change / float (count + 1)
            squares[i] <- squares[i] + change * (sample[i] - mean[i])
        levels[level] <- count + 1, mean, squares, (if waiting.IsSome then None else Some sample)
        waiting |> Option.iter (fun other -> add (level + 1) (Numerics.Vectors.sum 0.5 other 0.5 sample))

    member _.Add(sample: float[]) : unit = add 0 sample

    member _.Count: int = if levels.Count = 0 then 0 else (let count, _, _, _ = levels[0] in count)

    /// The error is the largest that blocks of any length give, of which there are at least 16. With one sample it is NaN.
    member this.Estimates: Estimate[] =
        let _, mean, _, _ = levels[0]
        let usable = levels |> Seq.filter (fun (count, _, _, _) -> count >= min 16 this.Count) |> List.ofSeq
        let error (i: int) =
            usable
            |> List.map (fun (count, _, squares, _) -> sqrt (squares[i] / (float count * float (count - 1))))
            |> List.max
        mean |> Array.mapi (fun i average -> { Average = average; Spread = error i })

    interface IRunning with
        member _.Save() =
            [
                "counts", Stored.Integers [| for count, _, _, _ in levels -> count |]
                for level, (_, mean, squares, waiting) in Seq.indexed levels do
                    string level, Stored.Reals(Array.concat [ mean; squares; defaultArg waiting mean ])
            ]

        member _.Load saved =
            for level, count in Array.indexed (CheckpointData.integers saved "counts") do
                let all = CheckpointData.reals saved (string level)
                let part (index: int) = Array.sub all (index * all.Length / 3) (all.Length / 3)
                levels.Add((count, part 0, part 1, (if count % 2 = 1 then Some(part 2) else None)))

module internal Estimate =
    let scale (factor: float) (estimate: Estimate) : Estimate =
        { Average = factor * estimate.Average; Spread = abs factor * estimate.Spread }

    let toValue (estimate: Estimate) : Value =
        Value.Table [ "mean", Value.Number estimate.Average; "error", Value.Number estimate.Spread ]
