namespace Ks

open System
open Ks.Nuclei

/// Counts the distances between the elements of frames, one frame at a time.
[<Sealed>]
type internal PairCounter(bins: int) =
    let counts = Collections.Generic.Dictionary<struct (int * int), float[]>()
    let mutable frames = 0
    let mutable reach = 0.0

    /// It reaches to half the first cell's least width, or for a molecule 10 bohr.
    member _.Add(frame: Structure) : unit =
        let short = frame.Periodic |> Option.map (fun cell -> Lattice.reduce cell.Lattice)
        if frames = 0 then
            reach <-
                short
                |> Option.fold
                    (fun _ own -> min 20.0 (0.5 / (Mat3.rows (Mat3.dual own) |> Array.map Vec3.norm |> Array.max)))
                    10.0
        let fold, amounts =
            short |> Option.fold (fun _ -> Lattice.folding) id, frame.Atoms |> Array.countBy _.Number |> dict
        let volume = frame.Periodic |> Option.fold (fun _ cell -> float cell.Volume) 1.0
        for j in 1 .. frame.Atoms.Length - 1 do
            for i in 0 .. j - 1 do
                let a, b = frame.Atoms[i], frame.Atoms[j]
                let bin, key =
                    Vec3.norm (fold (a.Position - b.Position)) / reach * float bins,
                    struct (min a.Number b.Number, max a.Number b.Number)
                if bin < float bins then
                    if not (counts.ContainsKey key) then
                        counts[key] <- Array.zeroCreate bins
                    let pairs =
                        if a.Number = b.Number then
                            0.5 * float amounts[a.Number] * float (amounts[a.Number] - 1)
                        else
                            float amounts[a.Number] * float amounts[b.Number]
                    counts[key].[int bin] <- counts[key].[int bin] + volume / pairs
        frames <- frames + 1

    /// The middles of the bins, and g(r) for each pair of elements.
    member _.Result: float[] * (string * float[]) list =
        let width = reach / float bins
        Array.init bins (fun i -> (float i + 0.5) * width),
        [
            for struct (a, b) as key in Seq.sort counts.Keys ->
                $"{Elements.symbol a}-{Elements.symbol b}",
                counts[key]
                |> Array.mapi (fun i count ->
                    count
                    / (float frames * 4.0 / 3.0 * Math.PI * width ** 3.0 * (pown (float i + 1.0) 3 - pown (float i) 3)))
        ]

    interface IRunning with
        member _.Save() =
            [
                "frames", Stored.Integers [| frames |]
                "reach", Stored.Reals [| reach |]
                "elements",
                Stored.Integers
                    [|
                        for struct (a, b) in counts.Keys do
                            yield! [ a; b ]
                    |]
                "counts", Stored.Reals(Array.concat counts.Values)
            ]

        member _.Load saved =
            frames <- (CheckpointData.integers saved "frames")[0]
            reach <- (CheckpointData.reals saved "reach")[0]
            for pair, own in
                Array.zip
                    (Array.chunkBySize 2 (CheckpointData.integers saved "elements"))
                    (Array.chunkBySize bins (CheckpointData.reals saved "counts")) do
                counts[struct (pair[0], pair[1])] <- own

/// Correlates the mass-weighted steps between frames over a window of lags, which bounds its memory.
[<Sealed>]
type internal Vibrations(window: int) =
    let recent, sums = Array.zeroCreate<float[]> window, Array.zeroCreate<float> window
    let mutable seen = 0
    let mutable last: Vec3[] option = None

    member _.Add(frame: Structure, masses: float[]) : unit =
        for before in Option.toList last do
            let fold = frame.Periodic |> Option.fold (fun _ cell -> Lattice.folding cell.Lattice) id
            recent[seen % window] <-
                Vec3.flatten (
                    frame.Atoms |> Array.mapi (fun i atom -> sqrt masses[i] * fold (atom.Position - before[i]))
                )
            for lag in 0 .. min seen (window - 1) do
                sums[lag] <- sums[lag] + Numerics.Vectors.inner recent[seen % window] recent[(seen - lag) % window]
            seen <- seen + 1
        last <- Some(frame.Atoms |> Array.map _.Position)

    /// Angular frequencies up to 5000/cm or the sampling's limit, and the density of modes there, whose integral is 1.
    member _.Result(interval: float) : float[] * float[] =
        let lags, top = min seen window, min (Math.PI / interval) (5000.0 * float Units.wavenumber)
        let weights =
            Array.init lags (fun lag ->
                (if lag = 0 then 1.0 else 2.0) * sums[lag] / (sums[0] + 1e-300)
                * Double.CosPi(0.5 * float lag / float lags) ** 2.0)
        let frequencies = Array.init 2001 (fun i -> top * float i / 2000.0)
        frequencies,
        frequencies
        |> Array.map (fun omega ->
            interval / Math.PI
            * Array.sum (weights |> Array.mapi (fun lag weight -> weight * cos (omega * interval * float lag))))

    interface IRunning with
        member _.Save() =
            [
                "seen", Stored.Integers [| seen |]
                "sums", Stored.Reals sums
                "recent", Stored.Reals(Array.concat recent[.. min seen window - 1])
                "positions", CheckpointData.ofVectors (defaultArg last [||])
            ]

        member _.Load saved =
            seen <- (CheckpointData.integers saved "seen")[0]
            last <-
                Some(CheckpointData.asVectors (CheckpointData.reals saved "positions"))
                |> Option.filter (Array.isEmpty >> not)
            (CheckpointData.reals saved "sums").CopyTo(sums, 0)
            (Array.splitInto (max 1 (min seen window)) (CheckpointData.reals saved "recent")).CopyTo(recent, 0)

/// Averages over the frames of any trajectory, in Hartree atomic units. Frames are read once and not kept.
[<RequireQualifiedAccess>]
module Trajectory =
    /// The distances, and g(r) for each pair of elements. Without a cell it is the probability density of the distance vector.
    let pairDistribution (frames: Structure seq) : float list * (string * float list) list =
        let counter = PairCounter 200
        Seq.iter counter.Add frames
        let radii, curves = counter.Result
        List.ofArray radii, [ for name, values in curves -> name, List.ofArray values ]

    let internal massesOf (frame: Structure) : float[] =
        frame.Atoms |> Array.map (fun atom -> Elements.mass atom.Label atom.Number)

    /// The density of vibrational modes against ħω, from the velocities between frames that are a time apart.
    let spectrum (interval: float<atomicTime>) (frames: Structure seq) : (float<hartree> * float) list =
        Input.requirePositive (Subject "interval") "time between frames" (float interval)
        let correlator = Vibrations 1024
        frames |> Seq.iter (fun frame -> correlator.Add(frame, massesOf frame))
        [
            for omega, density in correlator.Result(float interval) ||> Array.zip -> omega * 1.0<hartree>, density
        ]

    let internal pairFigure (radii: float[], curves: (string * float[]) list) : Figure =
        Figure.create
            "Pair distribution"
            ("Distance (Å)", "g(r)")
            [
                for name, values in curves ->
                    Figure.line name (radii |> Array.map (fun r -> r / float Units.angstrom)) values
            ]

    let internal spectrumFigure (frequencies: float[], densities: float[]) : Figure =
        let unit = float Units.wavenumber
        Figure.create
            "Vibrational spectrum"
            ("Wavenumber (1/cm)", "Modes (cm)")
            [ Figure.line "modes" (Descent.times (1.0 / unit) frequencies) (Descent.times unit densities) ]
