namespace Ks.LocalBases.Exchange

open System
open System.Collections.Generic
open System.Numerics
open Ks
open Ks.LocalBases.Molecule
open Ks.LocalBases.Orbitals
open Ks.Numerics
open Ks.PlaneWaves

/// Some waves q + G of similar length, and ∫ φ_a(r) φ_b(r - R) exp(-i(q + G)·r) with the wave fastest, then a, b and the cell
/// of R: for whole products, and for their compact clouds alone.
[<NoComparison; NoEquality>]
type internal PairWaves = { Transfer: Vec3; Shell: Miller[]; Transforms: unit -> Block<float> * Block<float> }

/// The analytic Fourier transforms of products of Gaussians.
module internal PairWaves =
    /// Writes exp(-i(q + G)·r) times an envelope, for r in reduced coordinates.
    let private phases
        (q: Vec3, waves: Miller[])
        (lines: Complex[][])
        (r: Vec3)
        (envelope: float[])
        (target: Span<float>)
        : unit =
        for axis in 0..2 do
            let line, turn = lines[axis], -2.0 * Math.PI * r[axis]
            let step = Complex.FromPolarCoordinates(1.0, turn)
            line[0] <- Complex.FromPolarCoordinates(1.0, turn * (q[axis] - float (line.Length / 2)))
            for i in 1 .. line.Length - 1 do
                line[i] <- line[i - 1] * step
        let xs, ys, zs = lines[0], lines[1], lines[2]
        for g in 0 .. waves.Length - 1 do
            let value = xs[waves[g].H + xs.Length / 2] * ys[waves[g].K + ys.Length / 2] * zs[waves[g].L + zs.Length / 2]
            target[2 * g] <- envelope[g] * value.Real
            target[2 * g + 1] <- envelope[g] * value.Imaginary

    /// target ← target + factor · source, wave by wave.
    let private addTimes (factor: int -> Complex) (source: Span<float>) (target: Span<float>) : unit =
        for g in 0 .. source.Length / 2 - 1 do
            let value = factor g * Complex(source[2 * g], source[2 * g + 1])
            target[2 * g] <- target[2 * g] + value.Real
            target[2 * g + 1] <- target[2 * g + 1] + value.Imaginary

    let private transform
        (engine: Engine)
        (geometry: ExchangeGeometry)
        (omega: float)
        (pairs: FoldedPair[])
        (q: Vec3, waves: Miller[])
        : Block<float> * Block<float> =
        let cell, n, count = geometry.Repeat.Value, Array.last (ExchangeGeometry.firsts geometry), waves.Length
        let vectors, dual =
            waves |> Array.map (fun m -> Mat3.combine (q + WaveMap.asVector m) (Cell.reciprocal cell)),
            Mat3.dual cell.Lattice
        let least, lines =
            vectors |> Array.map Vec3.norm |> Array.min, Waves.leastShape waves |> Array.map Array.zeroCreate<Complex>
        // A derivative by the cloud's centre is a factor -iQ.
        let turns = [| Complex.One; -Complex.ImaginaryOne; -Complex.One; Complex.ImaginaryOne |]
        let powers =
            Hermite.keys
            |> Array.take (Hermite.countUpTo (pairs |> Array.map _.Charges.Order |> Array.max))
            |> Array.map (fun key ->
                let t, u, v =
                    key % Hermite.Side, key / Hermite.Side % Hermite.Side, key / (Hermite.Side * Hermite.Side)
                vectors |> Array.map (fun w -> pown w.X t * pown w.Y u * pown w.Z v * turns[(t + u + v) % 4]))
        let envelopes = Dictionary<float, float[]>()
        let envelope (p: float) =
            if not (envelopes.ContainsKey p) then
                envelopes[p] <- vectors |> Array.map (fun w -> (Math.PI / p) ** 1.5 * exp (-0.25 * Vec3.dot w w / p))
            envelopes[p]
        let add (pair: FoldedPair) (clouds: Cloud[]) (target: Block<float>) =
            let width, size = pair.Charges.Count, clouds[0].Coefficients.Length
            let scratch (name: string) (rows: int) (columns: int) =
                Block.scratch<float> engine.Workspace name false rows columns
            let moved, weights, sums =
                scratch "cloud phases" (2 * count) clouds.Length,
                scratch "cloud weights" size clouds.Length,
                scratch "cloud sums" (2 * count) size
            for c in 0 .. clouds.Length - 1 do
                phases
                    (q, waves)
                    lines
                    (Mat3.apply dual clouds[c].Middle)
                    (envelope clouds[c].Exponent)
                    (moved.Column c)
                clouds[c].Coefficients.CopyTo(weights.Column c)
            Dense.multiply engine pair.Share (Form.Plain, moved) (Form.Transposed, weights) 0.0 sums
            let mirrored, back =
                Torus.seenFrom geometry.Mesh pair.Folded 0,
                LatticeSums.phase q (Torus.translationOf geometry.Mesh pair.Folded)
            for f in 0 .. width - 1 do
                let a, b = pair.Ones[f / pair.Partners.Length], pair.Partners[f % pair.Partners.Length]
                for h in 1 .. size / width - 1 do
                    addTimes (Array.get powers[h]) (sums.Column(h * width + f)) (sums.Column f)
                Vectors.combine 1.0 (sums.Column f) 1.0 (target.Column(a + n * (b + n * pair.Folded)))
                addTimes (fun _ -> back) (sums.Column f) (target.Column(b + n * (a + n * mirrored)))
        let whole, compact =
            Block.zeros true count (n * n * Torus.count geometry.Mesh),
            Block.zeros true count (n * n * Torus.count geometry.Mesh)
        for pair in pairs do
            let matters (cloud: Cloud) =
                let x = 0.25 * least * least / cloud.Exponent
                cloud.Bound * exp -x * (1.0 + 4.0 * x) ** (0.5 * float pair.Charges.Order) > PairClouds.Floor
            for isCompact, clouds in
                pair.Charges.Clouds
                |> Array.filter matters
                |> Array.groupBy (fun cloud -> cloud.Exponent > omega * omega) do
                add pair clouds (if isCompact then compact else whole)
        Dense.add 1.0 compact whole
        whole, compact

    /// The waves within which exp(-Q²/4ω²) is above 1e-9, for each q of the mesh. At Γ alone they are half the sphere.
    /// Transforms are kept while the memory allows, and are otherwise made again when asked for.
    let create (geometry: ExchangeGeometry) (omega: float) (pairs: FoldedPair[]) : PairWaves[] =
        let cell, cells = geometry.Repeat.Value, Torus.count geometry.Mesh
        let numbers = 4.0 * float (Array.last (ExchangeGeometry.firsts geometry)) ** 2.0 * float cells
        let size = int (Math.Clamp(8e6 / numbers, 16.0, 384.0))
        Memory.require
            Keys.Exchange.kind
            "Use a smaller basis or k-mesh."
            (24.0 * numbers * float (size * geometry.Engines.Threads))
            (numbers * float size)
        let budget, bytes = geometry.Engines.Budget, 8.0 * numbers * float size
        let kept = ResizeArray<Lazy<Block<float> * Block<float>>>()
        // A third of the memory, rounded up to whole chunks of waves.
        let claim = budget.Claim(1.0 / 3.0 + bytes / budget.Machine, kept)
        [|
            for q in PairSpace.steps geometry.Mesh do
                let found = Waves.sphere cell (0.5 * (9.1 * omega) ** 2.0) q
                (if cells > 1 && q = Vec3.Zero then
                     Array.append found (Array.map WaveMap.negated found[1..])
                 else
                     found)
                |> Array.sortBy (fun m -> Vec3.norm (Mat3.combine (q + WaveMap.asVector m) (Cell.reciprocal cell)))
                |> Array.chunkBySize size
                |> Array.map (fun waves -> q, waves)
        |]
        |> Array.concat
        |> Array.map (fun (q, waves) ->
            let compute () =
                geometry.Engines.On(1, fun engine -> transform engine geometry omega pairs (q, waves))
            let keep () =
                let index = kept.Count
                kept.Add(lazy (compute ()))
                fun () -> kept[index].Value
            {
                Transfer = q
                Shell = waves
                Transforms = if claim.TryAdd bytes then keep () else compute
            })
