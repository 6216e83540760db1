namespace Ks.PlaneWaves

open Ks
open Ks.Numerics

/// The orbitals of one spin that make an exchange operator: by irreducible k-point, with their fractions.
type internal Occupation = (Block<float> * float[])[]

/// V_X ψ = -Σ f φ (v ⋆ conj φ ψ), by one Poisson solve for each pair. Every other strategy is measured against it.
module internal ExactExchange =
    /// An orbital that holds less than this takes no part.
    [<Literal>]
    let private Empty = 1e-10

    /// The number of orbitals up to the last that takes part.
    let filled (fractions: float[]) : int =
        1 + defaultArg (Array.tryFindIndexBack (fun f -> abs f > Empty) fractions) -1

    let private kernelAt<'T> (space: PairSpace) (q: Vec3) : 'T[] =
        Sticks.factorsOf<'T> space.Pairs.Support (PairSpace.kernelAt space q)

    /// Runs a task for each of an engine's threads, and adds up their blocks.
    let private inShares (space: PairSpace) (engine: Engine) (task: Engine -> int -> Block<float>) : Block<float> =
        Threads.init engine.Threads engine.Threads (fun share -> space.Ground.Engines.On(1, fun own -> task own share))
        |> Array.reduce (fun a b -> { a with Data = Vectors.sum 1.0 a.Data 1.0 b.Data })

    /// At Γ alone. If the targets are the sources themselves, each pair is solved once and serves both.
    let private real<'T when 'T: unmanaged>
        (engine: Engine)
        (space: PairSpace)
        (sources: Block<float>, fractions: float[])
        (targets: Block<float> option)
        : Block<float> =
        let pairs, count = space.Pairs.Support, filled fractions
        let support, kernel =
            Support.create pairs.Grid true space.Ground.Orbitals[0].Frequencies, kernelAt<'T> space Vec3.Zero
        let given, scale =
            Block.inPrecision<float, 'T>(defaultArg targets sources), -1.0 / float pairs.Grid.Points ** 2.0
        inShares space engine (fun own share ->
            let mine =
                Ranks.own space.Dividing count
                |> Array.filter (fun i -> i / space.Dividing.Count % engine.Threads = share)
            let values = PairProducts.values own support (Block.inPrecision<float, 'T>(Block.select mine sources))
            let mirrors =
                mine |> Array.map (fun _ -> Array.zeroCreate<'T>(if targets.IsNone then pairs.Grid.Points else 0))
            let sourcesFor (first: int) (size: int) =
                [|
                    for place, i in Array.indexed mine do
                        if targets.IsSome || i < first + size then
                            ({
                                Function = values[place]
                                Weight = fractions[i]
                                Kernel = kernel
                                Mirror = if i < first && first < count then mirrors[place] else [||]
                            }
                            : PairProducts.Source<'T>)
                |]
            let result =
                Block.convert<'T, float>(
                    PairProducts.convolve
                        own
                        (support, given)
                        pairs
                        (if targets.IsNone then fractions else Array.zeroCreate given.Columns)
                        sourcesFor
                )
            for chunk in (if targets.IsNone then Array.chunkBySize 8 (Array.zip mine mirrors) else [||]) do
                let onGrid =
                    chunk
                    |> Array.map (fun (_, mirror) ->
                        (Block.inPrecision<'T, float>(Block.over false mirror.Length 1 mirror)).Data)
                for (i, _), coefficients in Array.zip chunk (Fft.toFrequencies own support onGrid) do
                    Vectors.combine (float pairs.Grid.Points) (System.Span coefficients) 1.0 (result.Column i)
            Vectors.scale scale (System.Span result.Data)
            result)

    let private complex<'T when 'T: unmanaged>
        (engine: Engine)
        (space: PairSpace)
        (occupation: Occupation)
        (waves: Waves, targets: Block<float>)
        : Block<float> =
        let own, partners = WaveMap.unfolded waves, space.Partners waves.Shift
        let given, scale =
            PairSpace.gather space own (Block.inPrecision<float, 'T> targets),
            -1.0 / (float partners.Length * float space.Pairs.Support.Grid.Points ** 2.0)
        inShares space engine (fun worker share ->
            let sum = Block.zeros<float> targets.IsComplex targets.Rows targets.Columns
            let sourcesAt (index: int) =
                let partner = partners[index]
                let k, operation = space.Origin partner
                let orbitals, fractions = occupation[k]
                // With few partners the threads share each one's orbitals instead.
                let mine =
                    [| 0 .. filled fractions - 1 |]
                    |> Array.filter (fun i ->
                        let ranks = space.Dividing
                        let item = if partners.Length >= 4 * engine.Threads * ranks.Count then index else i + index
                        item % ranks.Count = ranks.Rank && item / ranks.Count % engine.Threads = share)
                if mine.Length = 0 then
                    [||]
                else
                    let support, block =
                        PairSpace.gather
                            space
                            (WaveMap.turned space.Ground.Orbitals[k] operation partner)
                            (Block.inPrecision<float, 'T>(Block.select mine orbitals))
                    let kernel = kernelAt<'T> space (waves.Shift - partner)
                    PairProducts.values worker support block
                    |> Array.mapi (fun i values ->
                        ({ Function = values; Weight = fractions[mine[i]]; Kernel = kernel; Mirror = [||] }
                        : PairProducts.Source<'T>))
            for chunk in Array.chunkBySize (1 + 64 / (snd occupation[0]).Length) [| 0 .. partners.Length - 1 |] do
                let sources = Array.collect sourcesAt chunk
                PairSpace.scatter
                    own
                    scale
                    (PairProducts.convolve
                        worker
                        given
                        space.Pairs.Support
                        (Array.zeroCreate targets.Columns)
                        (fun _ _ -> sources))
                    sum
            // A real function has no imaginary constant, and an eigensolver would take one for another state.
            for j in 0 .. (if waves.IsReal then sum.Columns - 1 else -1) do
                sum.Data[j * sum.Stride + 1] <- 0.0
            sum)

    /// V_X on any vectors at any k-point.
    let apply<'T when 'T: unmanaged>
        (engine: Engine)
        (space: PairSpace)
        (occupation: Occupation)
        (waves: Waves, targets: Block<float>)
        : Block<float> =
        if space.Pairs.IsReal then
            real<'T>
                engine
                space
                occupation[0]
                (if
                     obj.ReferenceEquals(targets.Data, (fst occupation[0]).Data)
                     && targets.Columns = (fst occupation[0]).Columns
                 then
                     None
                 else
                     Some targets)
        else
            complex<'T> engine space occupation (waves, targets)
