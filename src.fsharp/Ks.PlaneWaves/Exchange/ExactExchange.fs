namespace Ks.PlaneWaves

open Ks
open Ks.Numerics

/// V_X ψ = -Σ f φ (v ⋆ conj φ ψ), by one Poisson solve for each pair. Every other strategy is measured against it.
module internal ExactExchange =
    /// Runs a task for each of an engine's threads, and adds up their blocks.
    let private inShares (space: PairSpace) (engine: Engine) (task: Engine -> int -> Block<float>) : Block<float> =
        Threads.init engine.Threads engine.Threads (fun share -> space.Ground.Engines.On(1, fun own -> task own share))
        |> Array.reduce (fun a b -> { a with Data = Vectors.sum 1.0 a.Data 1.0 b.Data })

    /// At Γ alone. If the targets are the sources themselves, each pair that the screen leaves is solved once and serves both.
    let private real<'T when 'T: unmanaged>
        (engine: Engine)
        (space: PairSpace)
        (others: Partners<'T>, screen: PairScreen)
        (targets: Block<float> option)
        : Block<float> =
        let sources, fractions = others.Occupation[0]
        let pairs, count = space.Pairs.Support, Partners.filled fractions
        let support, kernel =
            Support.create pairs.Grid true space.Ground.Orbitals[0].Frequencies, others.KernelAt Vec3.Zero
        let given, scale =
            Block.inPrecision<float, 'T>(defaultArg targets sources), -1.0 / float pairs.Grid.Points ** 2.0
        let windowOf = PairScreen.windows<'T> space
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
                        if targets.IsSome || (i < first + size && screen.Meets i first) then
                            ({
                                Function = values[place]
                                Weight = fractions[i]
                                Kernel = kernel
                                Mirror = if i < first && first < count then mirrors[place] else [||]
                            }
                            : PairProducts.Source<'T>)
                |],
                windowOf own (screen.BoxOf first)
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
        (others: Partners<'T>)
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
                let fractions = snd others.Occupation[fst (space.Origin partner)]
                // With few partners the threads share each one's orbitals instead.
                let mine =
                    [| 0 .. Partners.filled fractions - 1 |]
                    |> Array.filter (fun i ->
                        let ranks = space.Dividing
                        let item = if partners.Length >= 4 * engine.Threads * ranks.Count then index else i + index
                        item % ranks.Count = ranks.Rank && item / ranks.Count % engine.Threads = share)
                if mine.Length = 0 then
                    [||]
                else
                    let kernel = others.KernelAt(waves.Shift - partner)
                    others.Values worker partner mine
                    |> Array.mapi (fun i values ->
                        ({ Function = values; Weight = fractions[mine[i]]; Kernel = kernel; Mirror = [||] }
                        : PairProducts.Source<'T>))
            for chunk in Array.chunkBySize (1 + 64 / (snd others.Occupation[0]).Length) [| 0 .. partners.Length - 1 |] do
                let sources = Array.collect sourcesAt chunk
                PairSpace.scatter
                    own
                    scale
                    (PairProducts.convolve
                        worker
                        given
                        space.Pairs.Support
                        (Array.zeroCreate targets.Columns)
                        (fun _ _ -> sources, None))
                    sum
            PairSpace.dropImaginaryMean waves sum
            sum)

    let applyWith<'T when 'T: unmanaged>
        (engine: Engine)
        (space: PairSpace)
        (others: Partners<'T>, screen: PairScreen)
        (waves: Waves, targets: Block<float>)
        : Block<float> =
        if space.Pairs.IsReal then
            let own = fst others.Occupation[0]
            let areOwn = obj.ReferenceEquals(targets.Data, own.Data) && targets.Columns = own.Columns
            real<'T> engine space (others, screen) (if areOwn then None else Some targets)
        else
            complex<'T> engine space others (waves, targets)

    /// V_X on any vectors at any k-point.
    let apply<'T when 'T: unmanaged>
        (engine: Engine)
        (space: PairSpace)
        (occupation: Occupation)
        (waves: Waves, targets: Block<float>)
        : Block<float> =
        applyWith engine space (Partners.create<'T> space occupation, PairScreen.none) (waves, targets)
