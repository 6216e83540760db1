namespace Ks.LocalBases.Exchange

open System
open System.Collections.Generic
open System.Numerics
open Ks
open Ks.LocalBases.Molecule
open Ks.Numerics
open Ks.PlaneWaves

/// Some waves Q = q + G of similar length. The weight of q counts the waves that symmetry leaves out.
[<NoComparison; NoEquality>]
type internal WaveChunk = { Transfer: KPoint; Shell: Miller[]; Vectors: Vec3[] }

/// The Fourier transforms of Hermite clouds at a chunk of waves, for one thread. A transform is a column with the real parts and then
/// the imaginary ones. Clouds below a floor are left out; a compact one meets only what falls as exp(-Q²/4ω²).
[<Sealed>]
type internal CloudWaves(engine: Engine, cell: Cell, chunk: WaveChunk, omega: float, floor: float) =
    let count, dual, waves = chunk.Shell.Length, Mat3.dual cell.Lattice, chunk.Shell
    let lines = Waves.leastShape waves |> Array.map Array.zeroCreate<Complex>
    let least, phases =
        chunk.Vectors |> Array.map (fun q -> Vec3.dot q q) |> Array.min, Array.zeroCreate<float>(3 * count)
    let forCompact = floor * exp (0.25 * least / (omega * omega))
    let faintest (isCompact: bool) : float = if isCompact then forCompact else floor
    let envelopes, powers = Dictionary<float, float[]>(), List<struct (int * float[])>()

    let transforms, weights =
        let columns = 96 + Hermite.countUpTo 11
        engine.Workspace.Array<float>("cloud transforms", 2 * count * columns),
        engine.Workspace.Array<float>("cloud coefficients", 3 * 81 * columns)

    let envelopeOf (p: float) : float[] =
        match envelopes.TryGetValue p with
        | true, known -> known
        | _ ->
            let volume = (Math.PI / p) ** 1.5
            envelopes[p] <- chunk.Vectors |> Array.map (fun q -> volume * exp (-0.25 * Vec3.dot q q / p))
            envelopes[p]

    /// A derivative by the cloud's centre is a factor -iQ. An odd power of i swaps the two parts.
    let powerOf (key: int) : struct (int * float[]) =
        let t, u, v = key % Hermite.Side, key / Hermite.Side % Hermite.Side, key / (Hermite.Side * Hermite.Side)
        let plain, turns = chunk.Vectors |> Array.map (fun q -> pown q.X t * pown q.Y u * pown q.Z v), (t + u + v) % 4
        let signed (isNegative: bool) = if isNegative then Array.map (~-) plain else plain
        struct (turns % 2 * count, Array.append (signed (turns >= 2)) (signed (turns = 1 || turns = 2)))

    /// Writes exp(-iQ·P) times the envelope: its real part, its imaginary part, and its real part again.
    let place (cloud: Cloud) : unit =
        let r, envelope = Mat3.apply dual cloud.Middle, envelopeOf cloud.Exponent
        let mutable shift = 0.0
        for axis in 0..2 do
            shift <- shift + r[axis] * chunk.Transfer.Coordinates[axis]
        for axis in 0..2 do
            let line, middle = lines[axis], lines[axis].Length / 2
            let struct (sine, cosine) = Math.SinCos(2.0 * Math.PI * r[axis])
            line[middle] <-
                if axis = 0 then
                    Complex.FromPolarCoordinates(1.0, -2.0 * Math.PI * shift)
                else
                    Complex.One
            for i in 1..middle do
                line[middle + i] <- line[middle + i - 1] * Complex(cosine, -sine)
                line[middle - i] <- line[middle - i + 1] * Complex(cosine, sine)
        let xs, ys, zs = lines[0], lines[1], lines[2]
        for g in 0 .. count - 1 do
            let value = xs[waves[g].H + xs.Length / 2] * ys[waves[g].K + ys.Length / 2] * zs[waves[g].L + zs.Length / 2]
            phases[g] <- envelope[g] * value.Real
            phases[count + g] <- envelope[g] * value.Imaginary
            phases[2 * count + g] <- phases[g]

    let matters (order: int) (isCompact: bool) (cloud: Cloud) : bool =
        let x = 0.25 * least / cloud.Exponent
        (cloud.Exponent > omega * omega) = isCompact
        && cloud.Bound * exp -x * pown (sqrt (1.0 + 4.0 * x)) order > faintest isCompact

    /// Whether any of the compact or of the diffuse clouds matter.
    member _.Matters(charges: Charges, isCompact: bool) : bool =
        charges.Clouds[0].Bound > faintest isCompact
        && charges.Clouds
           |> Array.exists (fun cloud -> cloud.Bound > faintest isCompact && matters charges.Order isCompact cloud)

    /// Calls an action on batches of the compact or the diffuse clouds that matter, with the transforms of their Hermite functions as
    /// columns and their coefficients likewise. It tells whether there were any.
    member _.Visit(charges: Charges, isCompact: bool, action: Block<float> -> Block<float> -> unit) : bool =
        let size = Hermite.countUpTo charges.Order
        while powers.Count < size do
            powers.Add(powerOf Hermite.keys[powers.Count])
        let most = 1 + 96 / size
        let columns, coefficients =
            Block.over false (2 * count) (most * size) transforms, Block.over false charges.Count (most * size) weights
        let mutable next, held, isAny = 0, 0, false
        while next < charges.Clouds.Length && charges.Clouds[next].Bound > faintest isCompact do
            let cloud = charges.Clouds[next]
            next <- next + 1
            if matters charges.Order isCompact cloud then
                place cloud
                for h in 0 .. size - 1 do
                    let struct (start, power) = powers[h]
                    Vectors.setProduct (Span power) (Span(phases, start, 2 * count)) (columns.Column(held * size + h))
                cloud.Coefficients.CopyTo(coefficients.Data, held * size * charges.Count)
                held <- held + 1
                isAny <- true
                if held = most then
                    action columns coefficients
                    held <- 0
        if held > 0 then
            action (Block.columns 0 (held * size) columns) (Block.columns 0 (held * size) coefficients)
        isAny

    /// Adds the transform of each distribution to the columns of a block.
    member this.Add(charges: Charges, isCompact: bool, target: Block<float>) : bool =
        this.Visit(
            charges,
            isCompact,
            fun columns coefficients ->
                engine.Kernels.Multiply(1.0, Form.Plain, columns, Form.Transposed, coefficients, 1.0, target)
        )

module internal WaveChunk =
    /// The waves up to a length for some q, in chunks of a size. At q = 0 they may be half the sphere, with twice the weight.
    let within (cell: Cell) (length: float) (size: int) (isHalf: bool) (q: KPoint) : WaveChunk[] =
        let found, isZero = Waves.sphere cell (0.5 * length * length) q.Coordinates, q.Coordinates = Vec3.Zero
        let vectorOf (m: Miller) = Mat3.combine (q.Coordinates + WaveMap.asVector m) (Cell.reciprocal cell)
        let inChunks (weight: float) (waves: Miller[]) =
            Array.sortBy (vectorOf >> Vec3.norm) waves
            |> Array.splitInto (1 + waves.Length / size)
            |> Array.map (fun own ->
                { Transfer = { q with Weight = weight }; Shell = own; Vectors = Array.map vectorOf own })
        if not isZero then
            inChunks q.Weight found
        elif isHalf then
            Array.append (inChunks q.Weight found[..0]) (inChunks (2.0 * q.Weight) found[1..])
        else
            inChunks q.Weight (Array.append found (Array.map WaveMap.negated found[1..]))
