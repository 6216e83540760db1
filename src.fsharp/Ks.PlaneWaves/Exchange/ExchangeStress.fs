/// The virial of exact exchange. A strain leaves the coefficients of every pair as they are, and changes only the interaction.
module internal Ks.PlaneWaves.ExchangeStress

open Ks
open Ks.Numerics

/// The occupied orbitals. Single precision leaves an error of 1e-7 of the virial.
let private occupied (orbitals: Block<float>, fractions: float[]) : Block<float32> =
    Block.convert (Block.columns 0 (Partners.filled fractions) orbitals)

/// Σ f f′ |pair|² for each number of the pairs' coefficients: over the pairs of a channel with one of its partners, and of those over
/// the share that `isMine` picks by the partner's orbital.
let private spectrum
    (engine: Engine)
    (space: PairSpace)
    (states: (Block<float> * float[])[])
    (channel: int, partner: int)
    (isMine: int -> bool)
    : float[] =
    let basis, pairs = space.Ground, space.Pairs.Support
    let waves, targets = basis.WavesOf channel, occupied states[channel]
    let at = (space.Partners waves.Shift)[partner]
    let k, operation = space.Origin at
    let (_, fractions) as other = states[basis.SpinOf channel * basis.KPoints.Length + k]
    let mine = [| 0 .. Partners.filled fractions - 1 |] |> Array.filter isMine
    let onGrid (mapping: unit -> WaveMap.Mapping) (block: Block<float32>) =
        if pairs.IsReal then
            Support.create pairs.Grid true waves.Frequencies, block
        else
            PairSpace.gather space (mapping ()) block
    let values =
        Block.select mine (occupied other)
        |> onGrid (fun () -> WaveMap.turned basis.Orbitals[k] operation at)
        ||> PairProducts.values engine
    // A real pair equals its mirror image.
    let sources (first: int) (size: int) =
        [
            for own, i in Array.zip values mine do
                if not pairs.IsReal || i < first + size then
                    own, (if pairs.IsReal && i < first then 2.0 else 1.0) * fractions[i]
        ]
    PairProducts.spectrum engine (onGrid (fun () -> WaveMap.unfolded waves) targets) pairs (snd states[channel]) sources

/// ∂E/∂ε of each channel's orbitals and fractions, given the kernel in any cell. Every rank must ask.
let virial (space: PairSpace) (kernelIn: Cell -> Vec3 -> float) (states: (Block<float> * float[])[]) : Mat3 =
    let basis, steps = space.Ground, space.Partners Vec3.Zero |> Array.map (fun q -> -1.0 * q)
    let engines = basis.Engines
    let shares = 1 + (engines.Threads * engines.Ranks.Count - 1) / steps.Length
    let ofTask (engine: Engine) (task: int) =
        let sum = Array.zeroCreate<float>(2 * space.Pairs.Count)
        for channel in 0 .. basis.Channels - 1 do
            let own = spectrum engine space states (channel, task / shares) (fun i -> i % shares = task % shares)
            Vectors.combine basis.KPoints[channel % basis.KPoints.Length].Weight (System.Span own) 1.0 (System.Span sum)
        sum
    let spectra =
        engines.Spread(steps.Length * shares, ofTask)
        |> Array.chunkBySize shares
        |> Array.map (Array.reduce (fun a b -> Vectors.sum 1.0 a 1.0 b))
    let scale =
        -0.5 * basis.Problem.Spin.Capacity
        / (float steps.Length * float space.Pairs.Support.Grid.Points ** 2.0)
    ModelTerm.virialByDifferences (fun deformation ->
        let cell = { Lattice = Mat3.multiply basis.Cell.Lattice deformation }
        let strained = { space with Kernel = kernelIn cell; Ground = { basis with Volume = float cell.Volume } }
        let ofStep (_: Engine) (q: int) = Vectors.inner spectra[q] (PairSpace.kernelAt strained steps[q])
        scale * Array.sum (engines.Map(steps.Length, ofStep)))
