namespace Ks

open System
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics
open Ks.Solvers

/// The settings of peeling. Start from `Peeling.defaults`.
type PeelingOptions =
    internal
        {
            RelativeError: float
            Deepest: int option
            SharesBases: bool
            NestsBases: bool
            ProbeSeed: int
        }

/// Builds a hierarchical matrix from O(log n) products with an operator (Lin, Lu and Ying, J. Comput. Phys. 230, 4071). Once the
/// coarser levels are subtracted, boxes eight apart no longer meet, so 64 colours of random vectors sample a whole level.
[<RequireQualifiedAccess>]
module Peeling =
    /// The H² form to 1e-6, with leaves of about 8×8 points.
    let defaults: PeelingOptions =
        {
            RelativeError = 1e-6
            Deepest = None
            SharesBases = true
            NestsBases = true
            ProbeSeed = 1
        }

    /// The error in the 2-norm, relative to that of the operator.
    let withAccuracy (accuracy: float) (options: PeelingOptions) : PeelingOptions =
        if not (accuracy >= 1e-12 && accuracy <= 0.1) then
            Input.reject (Subject "accuracy") $"The accuracy is {accuracy}." "Give a value from 1e-12 to 0.1."
        { options with RelativeError = accuracy }

    /// The finest level, on which there are 2^level boxes to a side.
    let withLevels (level: int) (options: PeelingOptions) : PeelingOptions =
        if level < 3 || level > 12 then
            Input.reject (Subject "levels") $"The finest level is {level}." "Give 3 to 12."
        { options with Deepest = Some level }

    /// The H¹ form, in which each block has its own bases.
    let withSeparateBases (options: PeelingOptions) : PeelingOptions =
        { options with SharesBases = false; NestsBases = false }

    /// The uniform H¹ form, with one basis for each box. The H² form also nests these.
    let withUniformBases (options: PeelingOptions) : PeelingOptions =
        { options with SharesBases = true; NestsBases = false }

    /// The seed of the random vectors.
    let withSeed (seed: int) (options: PeelingOptions) : PeelingOptions = { options with ProbeSeed = seed }

    /// The samples of a level exceed its largest rank by this many.
    [<Literal>]
    let private Oversampling = 8

    let private subtract (x: Block<float>) (from: Block<float>) : Block<float> =
        let result = Block.copy from
        for j in 0 .. x.Columns - 1 do
            Vectors.combine -1.0 (x.Column j) 1.0 (result.Column j)
        result

    /// An orthonormal basis of the singular vectors whose values exceed `floor`. A Gram matrix resolves only five decades safely,
    /// so what they leave is taken in further rounds.
    let private range (engine: Engine) (floor: float) (a: Block<float>) : Block<float> =
        let times = Layers.times engine
        let leading (least: float) (rest: Block<float>) =
            let isWide = rest.Columns > rest.Rows
            let gram =
                if isWide then
                    Dense.product { engine with Threads = 1 } (Form.Plain, rest) (Form.Transposed, rest)
                else
                    times (Form.Transposed, rest) rest
            let squares, vectors = Dense.eigen engine gram
            let bar = 1e-10 * Array.fold max 0.0 squares
            let kept = Array.init squares.Length id |> Array.filter (fun j -> squares[j] > max bar (least * least))
            let chosen = Block.select kept vectors
            if not isWide then
                kept |> Array.iteri (fun j index -> Vectors.scale (1.0 / sqrt squares[index]) (chosen.Column j))
            (if isWide then chosen else times (Form.Plain, rest) chosen), bar > least * least
        let without (basis: Block<float>) (x: Block<float>) =
            subtract (times (Form.Plain, basis) (times (Form.Transposed, basis) x)) x
        let rec grow (basis: Block<float>) (rest: Block<float>) =
            let found, isPartial = leading floor rest
            let fresh = fst (leading 0.5 (without basis found))
            let wider = Block.join [ basis; fresh ]
            if isPartial && fresh.Columns > 0 then grow wider (without fresh rest) else wider
        grow (Block.zeros false a.Rows 0) a

    /// The operator less the known layers, on vectors that are `own` on the boxes of each colour in turn.
    let private sample
        (engine: Engine)
        (operator: Block<float> -> Block<float>)
        (known: Layer list)
        (period: int, level: int)
        (own: Block<float>)
        : Block<float>[] =
        let boxes =
            Array.init (Quadtree.count level) id
            |> Array.groupBy (Quadtree.colour period level)
            |> Array.sortBy fst
        boxes
        |> Array.map (fun (_, members) ->
            let probe = Block.zeros<float> false own.Rows own.Columns
            for box in members do
                Block.copyInto (Layers.rowsOf level box own) (Layers.rowsOf level box probe)
            subtract (Layers.apply engine known probe) (operator probe))

    let private pairsOf (level: int) (partners: int -> int -> int[]) : (int * int)[] =
        Array.init (Quadtree.count level) id
        |> Array.collect (fun i -> [| for j in Array.filter ((<=) i) (partners level i) -> i, j |])

    /// One level in the H¹ form: each block is U M Vᵀ, where U and V span its samples from either side and M fits them.
    let private peel
        (engine: Engine)
        (operator: Block<float> -> Block<float>)
        (noise: int -> Block<float>)
        (floor: float)
        (known: Layer list)
        (level: int)
        : Layer =
        let pairs, colours =
            pairsOf level Quadtree.interactions, Array.init (Quadtree.count level) (Quadtree.colour 8 level)
        let times = Layers.times engine
        let rec widen (probes: Block<float>) (samples: Block<float>[]) =
            let seen (i: int) (j: int) = Layers.rowsOf level i samples[colours[j]]
            let span (i: int) (j: int) = range engine (floor * sqrt (float probes.Columns)) (seen i j)
            let bases = Threads.init engine.Threads pairs.Length (fun p -> let i, j = pairs[p] in span i j, span j i)
            let lacking =
                Oversampling + (bases |> Array.fold (fun most (u, v) -> max most (max u.Columns v.Columns)) 0)
                - probes.Columns
            if lacking > 0 then
                let more = noise (max lacking (probes.Columns / 8))
                widen
                    (Block.join [ probes; more ])
                    (Array.map2 (fun a b -> Block.join [ a; b ]) samples (sample engine operator known (8, level) more))
            else
                Threads.init engine.Threads pairs.Length (fun p ->
                    let (i, j), (u, v) = pairs[p], bases[p]
                    let given, image =
                        times (Form.Transposed, Layers.rowsOf level j probes) v, times (Form.Transposed, seen i j) u
                    let normal, core = times (Form.Transposed, given) given, times (Form.Transposed, given) image
                    if v.Columns > 0 && u.Columns > 0 then
                        if not (engine.Kernels.Cholesky normal) then
                            raise (ArithmeticException "The random vectors of a box are linearly dependent.")
                        engine.Kernels.SolveUpper(Form.Transposed, normal, core)
                        engine.Kernels.SolveUpper(Form.Plain, normal, core)
                    {
                        Target = i
                        Origin = j
                        Factors = [ Form.Plain, u; Form.Transposed, core; Form.Transposed, v ]
                    })
        let first = noise (2 * Oversampling)
        {
            Depth = level
            Frame = Frame.Points
            Pairs = widen first (sample engine operator known (8, level) first)
        }

    /// The level with one basis for each box, which spans the box's rows of all its blocks and of `inherited`. Also returns those
    /// rows, compressed, for the children to inherit.
    let private share
        (engine: Engine)
        (floor: float)
        (inherited: Block<float>[] option)
        (layer: Layer)
        : Layer * Block<float>[] * Block<float>[] =
        let blocks, single = Layers.byTarget layer, { engine with Threads = 1 }
        let basisOf (box: int) =
            let rows =
                Block.join
                    [
                        for _, factors in blocks[box] do
                            Dense.product single factors[0] factors[1]
                        for parents in Option.toList inherited do
                            Layers.rowsOf 1 (box % 4) parents[box / 4]
                    ]
            let basis = range engine floor rows
            let amplitudes, weighted = Layers.times engine (Form.Transposed, rows) basis, Block.copy basis
            for j in 0 .. basis.Columns - 1 do
                Vectors.scale (sqrt (Vectors.dot (amplitudes.Column j) (amplitudes.Column j))) (weighted.Column j)
            basis, weighted
        let bases, weighted = Array.unzip (Threads.init engine.Threads blocks.Length basisOf)
        let project (p: int) =
            let pair = layer.Pairs[p]
            let core =
                List.foldBack
                    (Layers.times engine)
                    ((Form.Transposed, bases[pair.Target]) :: pair.Factors)
                    bases[pair.Origin]
            { pair with Factors = [ Form.Plain, core ] }
        { layer with
            Frame = Frame.Bases bases
            Pairs = Threads.init engine.Threads layer.Pairs.Length project
        },
        bases,
        weighted

    /// Gives the last known layer its bases in terms of its children's.
    let private nest (engine: Engine) (children: Block<float>[]) (known: Layer list) : Layer list =
        known
        |> List.map (fun layer ->
            match layer.Frame with
            | Frame.Bases parents ->
                let transfer (child: int) (basis: Block<float>) =
                    Layers.times engine (Form.Transposed, basis) (Layers.rowsOf 1 (child % 4) parents[child / 4])
                { layer with Frame = Frame.Transfers(Array.mapi transfer children) }
            | _ -> layer)

    /// The blocks between leaves that touch, from unit vectors in 16 colours.
    let private nearField
        (engine: Engine)
        (operator: Block<float> -> Block<float>)
        (known: Layer list)
        (level: int)
        (order: int)
        : Layer =
        let size = order / Quadtree.count level
        let units = Block.zeros<float> false order size
        for row in 0 .. order - 1 do
            units.Data[row % size * order + row] <- 1.0
        let samples = sample engine operator known (4, level) units
        let block (i: int, j: int) =
            let own, mirror =
                Layers.rowsOf level i samples[Quadtree.colour 4 level j],
                Layers.rowsOf level j samples[Quadtree.colour 4 level i]
            {
                Target = i
                Origin = j
                Factors =
                    [
                        Form.Plain,
                        Block.init false size size (fun a b -> 0.5 * (Block.get own a b + Block.get mirror b a))
                    ]
            }
        {
            Depth = level
            Frame = Frame.Points
            Pairs = Array.map block (pairsOf level Quadtree.neighbours)
        }

    let private levelFor (options: PeelingOptions) (side: int) : int =
        let fitting =
            [ 3..12 ]
            |> List.filter (fun level -> level = 3 || (side % (1 <<< level) = 0 && side >>> level >= 6))
        let level = defaultArg options.Deepest (List.max fitting)
        if side < 8 || side > 16384 || side % (1 <<< level) <> 0 then
            Input.reject
                (Subject "side")
                $"A side of {side} points does not split into {1 <<< level} boxes."
                $"Give a multiple of {1 <<< level}, up to 16384."
        let order = float side * float side
        Memory.require
            (Subject "side")
            "Use a smaller grid or more levels."
            (8.0 * order * (3000.0 + 25.0 * order / float (Quadtree.count level)))
            (order * max 64.0 (order / float (Quadtree.count level)))
        level

    /// The hierarchical form of a symmetric operator on a periodic grid of side × side points, numbered x + side · y. `multiply`
    /// applies the operator to the columns of a matrix. Its distant blocks should be smooth, as those of an elliptic operator's
    /// inverse are; otherwise the ranks and the products grow until nothing is saved.
    let build (options: PeelingOptions) (side: int) (multiply: Matrix<float> -> Matrix<float>) : HierarchicalMatrix =
        let deepest = levelFor options side
        let engines, points, products, random =
            Engines.create None, Quadtree.points side deepest, ref 0, Random options.ProbeSeed
        let order = points.Length
        let operator (x: Block<float>) =
            let image = multiply (Layers.scatter points x)
            products.Value <- products.Value + x.Columns
            if image.RowCount <> order || image.ColumnCount <> x.Columns then
                Input.reject
                    (Subject "operator")
                    $"The operator makes {image.RowCount}×{image.ColumnCount} numbers of {order}×{x.Columns}."
                    "Keep the shape."
            let result = Layers.gather points image
            Input.requireFinite
                (Subject "operator")
                "product with the operator"
                [ Vectors.inner result.Data result.Data ]
            result
        let noise (columns: int) =
            Block.over
                false
                order
                columns
                (Array.ofSeq (
                    Seq.take (order * columns) (MathNet.Numerics.Distributions.Normal.Samples(random, 0.0, 1.0))
                ))
        let onVector (x: float[]) = (operator (Block.over false order 1 x)).Data
        let low, high = Lanczos.extremes 8 (Lanczos.coefficients onVector id (noise 1).Data)
        let norm, x, y = max (abs low) (abs high), (noise 1).Data, (noise 1).Data
        if
            abs (Vectors.inner x (onVector y) - Vectors.inner y (onVector x)) >
                10.0 * options.RelativeError * norm * sqrt (float order)
        then
            Input.reject
                (Subject "operator")
                "The operator is not symmetric to the accuracy."
                "Give a symmetric one, or ask for less."
        // The errors of a box's 55 blocks are smooth and add up, and those of coarser levels enter the samples of finer ones.
        let floor = options.RelativeError * norm / 200.0
        engines.Run(fun engine ->
            let descend (known: Layer list, inherited: Block<float>[] option) (level: int) =
                let layer = peel engine operator noise floor known level
                if options.SharesBases then
                    let shared, bases, weighted = share engine floor inherited layer
                    if options.NestsBases then
                        nest engine bases known @ [ shared ], Some weighted
                    else
                        known @ [ shared ], None
                else
                    known @ [ layer ], None
            let far = fst (List.fold descend ([], None) [ 3..deepest ])
            {
                Layers = far @ [ nearField engine operator far deepest order ]
                GridPoints = points
                Probed = products.Value
                Engines = engines
            })
