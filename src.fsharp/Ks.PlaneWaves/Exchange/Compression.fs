namespace Ks.PlaneWaves

open Ks
open Ks.Numerics

/// An exchange operator for all channels, made from one set of orbitals.
[<NoComparison; NoEquality>]
type internal ExchangeOperator =
    {
        Action: Addition
        /// It applied to the orbitals that it was made from, and their exchange energy.
        Images: Block<float>[]
        Energy: float
        /// Σ f ⟨ψ|V|ψ⟩ less that energy.
        Offset: float
        /// It keeps a part of an earlier operator, and that is too old to end a run with.
        IsStale: bool
        /// It was made on the fine grid, and the one before had a defect that may differ much.
        IsRefined: bool
        Screened: Screened option
    }

/// How exact the next operator must be.
type internal ExchangeNeed =
    {
        /// Whether this step is in single precision, and whether the user allows that at all.
        IsSingle: bool
        AllowsSingle: bool
        /// By how much the last operator differed from the one before, and the SCF's tolerance.
        Lag: float
        Tolerance: float
    }

    static member Full: ExchangeNeed = { IsSingle = false; AllowsSingle = false; Lag = 0.0; Tolerance = 0.0 }

/// A way to make exchange operators from each channel's orbitals and fractions. It returns its successor too, which keeps what
/// later ones can reuse.
[<NoComparison; NoEquality>]
type internal ExchangeBuilder =
    | ExchangeBuilder of (ExchangeNeed -> (Block<float> * float[])[] -> ExchangeOperator * ExchangeBuilder)

/// Adaptively compressed exchange (Lin, J. Chem. Theory Comput. 12, 2242), around any strategy.
module internal Compression =
    /// ξ with -ξξᴴ = W M⁻¹ Wᴴ, from the images W of some orbitals and their matrix M, which is negative semidefinite.
    let factor (engine: Engine) (images: Block<float>, matrix: Block<float>) : Block<float> =
        let values, vectors = Dense.eigen engine matrix
        let kept =
            Block.columns
                0
                (values |> Array.filter (fun value -> value < 1e-12 * values[0] && value < -1e-200) |> Array.length)
                vectors
        for j in 0 .. kept.Columns - 1 do
            Vectors.scale (1.0 / sqrt -values[j]) (kept.Column j)
        Columns.combine engine images kept

    /// target ← target - ξ ξᴴ source
    let add (engine: Engine) (xi: Block<'T>) (source: Block<'T>) (target: Block<'T>) : unit =
        Dense.multiply
            engine
            -1.0
            (Form.Plain, xi)
            (Form.Plain, Dense.product engine (Form.Adjoint, xi) (Form.Plain, source))
            1.0
            target

    /// The same in two parts, of which the second is zero on the occupied orbitals. With images that are not exact, that keeps
    /// the empty ones from acting on them.
    let private factorApart
        (engine: Engine)
        (orbitals: Block<float>, fractions: float[])
        (images: Block<float>, matrix: Block<float>)
        : Block<float> =
        let held = fractions |> Array.filter (fun f -> f > 1e-6) |> Array.length
        let later (block: Block<float>) = Block.columns held (block.Columns - held) block
        let first, rest, occupied =
            factor engine (Block.columns 0 held images, Block.corner held held matrix),
            Block.copy (later images),
            Block.columns 0 held orbitals
        let along, remaining = Columns.inner engine first (later orbitals), Block.copy (Block.trailing held matrix)
        Dense.multiply engine 1.0 (Form.Plain, first) (Form.Plain, along) 1.0 rest
        Columns.subtract engine occupied (Columns.inner engine occupied rest) rest
        Dense.multiply engine 1.0 (Form.Adjoint, along) (Form.Plain, along) 1.0 remaining
        Block.join [ first; factor engine (rest, remaining) ]

    let ofFactors (factors: Block<float>[]) : Addition =
        let single = lazy (Array.map Block.convert<float, float32> factors)
        {
            ToSingle = (fun engine channel -> add engine single.Value[channel])
            ToDouble = fun engine channel -> add engine factors[channel]
        }

    /// The operator on some vectors, as a new block.
    let imageOf (engine: Engine) (action: Addition) (channel: int) (vectors: Block<float>) : Block<float> =
        let result = Block.zeros<float> vectors.IsComplex vectors.Rows vectors.Columns
        action.ToDouble engine channel vectors result
        result

    /// Σ f ⟨ψ|image⟩ over all electrons.
    let expectation (basis: Basis) (states: (Block<float> * float[])[]) (images: Block<float>[]) : float =
        let ofChannel (channel: int) (orbitals: Block<float>, fractions: float[]) =
            basis.Problem.Spin.Capacity
            * basis.KPoints[channel % basis.KPoints.Length].Weight
            * Array.sum (
                fractions |> Array.mapi (fun j f -> f * Vectors.dot (orbitals.Column j) (images[channel].Column j))
            )
        Array.sum (Array.mapi ofChannel states)

    /// Σ f ‖image‖² over all electrons.
    let squares (basis: Basis) (states: (Block<float> * float[])[]) (images: Block<float>[]) : float =
        expectation basis (Array.map2 (fun image (_, fractions) -> image, Array.map abs fractions) images states) images

    /// a + factor · b for each channel.
    let sum (factor: float) (a: Block<float>[]) (b: Block<float>[]) : Block<float>[] =
        Array.map2
            (fun (x: Block<float>) (y: Block<float>) -> { x with Data = Vectors.sum 1.0 x.Data factor y.Data })
            a
            b

    let ofSpin (basis: Basis) (states: (Block<float> * float[])[]) (spin: int) : Occupation =
        Array.sub states (spin * basis.KPoints.Length) basis.KPoints.Length

    /// The exact operator on some vectors of a channel.
    let exactly
        (engine: Engine)
        (space: PairSpace)
        (isSingle: bool)
        (states: (Block<float> * float[])[])
        (channel: int)
        (vectors: Block<float>)
        : Block<float> =
        (if isSingle then ExactExchange.apply<float32> else ExactExchange.apply<float>)
            engine
            space
            (ofSpin space.Ground states (space.Ground.SpinOf channel))
            (space.Ground.WavesOf channel, vectors)

    let private withImages
        (basis: Basis)
        (states: (Block<float> * float[])[])
        (action: Addition)
        (images: Block<float>[])
        : ExchangeOperator =
        let energy = 0.5 * expectation basis states images
        {
            Action = action
            Images = images
            Energy = energy
            Offset = energy
            IsStale = false
            IsRefined = false
            Screened = None
        }

    let operatorOf (basis: Basis) (states: (Block<float> * float[])[]) (action: Addition) : ExchangeOperator =
        basis.Engines.Map(basis.Channels, fun engine channel -> imageOf engine action channel (fst states[channel]))
        |> withImages basis states action

    let rec private direct (space: PairSpace) : ExchangeBuilder =
        ExchangeBuilder(fun _ states ->
            let add (engine: Engine) (channel: int) (source: Block<'T>) (target: Block<'T>) =
                let image =
                    Block.inPrecision<float, 'T>(exactly engine space false states channel (Block.convert source))
                for j in 0 .. source.Columns - 1 do
                    Vectors.combine 1.0 (image.Column j) 1.0 (target.Column j)
            operatorOf space.Ground states { ToSingle = add; ToDouble = add }, direct space)

    let private imagesIn<'T when 'T: unmanaged>
        (space: PairSpace)
        (screens: PairScreen[])
        (states: (Block<float> * float[])[])
        : Block<float>[] =
        let basis, engines = space.Ground, space.Ground.Engines
        let others = Array.init basis.Problem.Spin.Channels (ofSpin basis states >> Partners.shared<'T> space)
        let ofChannel (engine: Engine) (channel: int) =
            ExactExchange.applyWith
                engine
                { space with Dividing = engines.Ranks }
                (others[basis.SpinOf channel], screens[channel])
                (basis.WavesOf channel, fst states[channel])
        let found = engines.Map(states.Length, ofChannel)
        for image in found do
            engines.Ranks.Sum image.Data
        found

    /// The exact operator on each channel's own orbitals. Every rank must ask.
    let images (space: PairSpace) : Images =
        fun screens isSingle -> if isSingle then imagesIn<float32> space screens else imagesIn<float> space screens

    /// The compressed operator that has these images.
    let ofImages (basis: Basis) (states: (Block<float> * float[])[]) (found: Block<float>[]) : ExchangeOperator =
        let ofChannel (engine: Engine) (channel: int) =
            factor engine (found[channel], Columns.inner engine (fst states[channel]) found[channel])
        withImages basis states (ofFactors (basis.Engines.Map(states.Length, ofChannel))) found

    let rec compressed (basis: Basis) (maker: ImageMaker) : ExchangeBuilder =
        ExchangeBuilder(fun need states ->
            let found, next = maker.Make need.IsSingle states
            { ofImages basis states found with Screened = next.Last }, compressed basis next)

    let rec private fitted
        (space: PairSpace)
        (rank: float, rule: IsdfPoints)
        (known: FittedExchange.Fit[] option)
        : ExchangeBuilder =
        ExchangeBuilder(fun _ states ->
            let engines = space.Ground.Engines
            let points =
                known
                |> Option.defaultWith (fun () ->
                    states
                    |> Array.map (fun state ->
                        engines.Run(fun engine -> FittedExchange.choose engine space rank rule state)))
            let factors =
                Array.map2
                    (fun own state ->
                        engines.Run(fun engine ->
                            factorApart engine state (FittedExchange.apply engine space own state)))
                    points
                    states
            operatorOf space.Ground states (ofFactors factors), fitted space (rank, rule) (Some points))

    let rec private fittedOnMesh
        (space: PairSpace)
        (rank: float, rule: IsdfPoints)
        (known: MeshExchange.Fit[] option)
        : ExchangeBuilder =
        ExchangeBuilder(fun _ states ->
            let basis = space.Ground
            let spins = Array.init basis.Problem.Spin.Channels (ofSpin basis states)
            let fits = known |> Option.defaultWith (fun () -> Array.map (MeshExchange.choose space rank rule) spins)
            let found = Array.concat (Array.map2 (MeshExchange.apply space) fits spins)
            operatorOf
                basis
                states
                (ofFactors (basis.Engines.Map(states.Length, fun engine i -> factorApart engine states[i] found[i]))),
            fittedOnMesh space (rank, rule) (Some fits))

    let builder (space: PairSpace) (kind: ExchangeKind) : ExchangeBuilder =
        match kind with
        | ExchangeKind.Direct -> direct space
        | ExchangeKind.Isdf(rank, rule) when space.Pairs.IsReal -> fitted space (rank, rule) None
        | ExchangeKind.Isdf(rank, rule) -> fittedOnMesh space (rank, rule) None
        | _ -> compressed space.Ground (ScreenedExchange.unscreened (images space))

    /// The error of an approximate energy, from the exact operator on up to eight orbitals at two k-points of each spin. `approximate`
    /// gives the images of some orbitals of a channel.
    let sampledError
        (space: PairSpace)
        (states: (Block<float> * float[])[])
        (approximate: Engine -> int -> int[] -> Block<float>)
        : float =
        let basis = space.Ground
        let evenly (most: int) (all: int) = Array.init (min most all) (fun i -> (2 * i + 1) * all / (2 * min most all))
        let points = evenly 2 basis.KPoints.Length
        let sample (engine: Engine) (task: int) =
            let k = points[task % points.Length]
            let channel = task / points.Length * basis.KPoints.Length + k
            let orbitals, fractions = states[channel]
            let held = max 1 (Array.length (Array.filter (fun f -> f > 1e-3) fractions))
            let chosen = evenly 8 held
            let vectors, errors = Block.select chosen orbitals, approximate engine channel chosen
            let exact = exactly engine space true states channel vectors
            Vectors.combine -1.0 (System.Span exact.Data) 1.0 (System.Span errors.Data)
            basis.KPoints[k].Weight * float held / float chosen.Length
            * Dense.trace (Block.scaleColumns (Array.map (Array.get fractions) chosen) vectors) errors
        0.5
        * basis.Problem.Spin.Capacity
        * Array.sum (basis.Engines.Map(basis.Problem.Spin.Channels * points.Length, sample))
        / (points |> Array.sumBy (fun k -> basis.KPoints[k].Weight))
