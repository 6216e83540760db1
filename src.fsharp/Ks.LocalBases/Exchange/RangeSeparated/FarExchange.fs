/// The part of the exchange of Gaussians that is summed over plane waves. With M_ai(Q) the transform of the product of a Bloch sum at k
/// with an orbital at k′, it is K_ac(k) = Σ v(Q) f_i M_ai conj M_ci. Only irreducible q = k′ - k are summed, at every k.
module internal Ks.LocalBases.Exchange.FarExchange

open System
open System.Numerics
open Ks
open Ks.LocalBases.Molecule
open Ks.Numerics
open Ks.PlaneWaves

/// The electrons at each point of the mesh.
type Electrons = Vec3 -> Filled

/// P = Σ s u uᴴ at each point, by its eigenvectors, which serve as orbitals.
let electrons (geometry: ExchangeGeometry) (density: Block<float>) : Electrons =
    let factor (engine: Engine) (k: Vec3) =
        let whole = Torus.at geometry.Mesh k density
        let values, vectors = Dense.eigen engine whole
        let top = values |> Array.map abs |> Array.max
        let used =
            [| 0 .. values.Length - 1 |]
            |> Array.filter (fun j -> abs values[j] > 1e-13 * top || j = values.Length - 1)
        {
            Coefficients = Block.select used vectors
            Shares = Array.map (Array.get values) used
            Whole = whole
        }
    let points = PairSpace.steps geometry.Mesh
    let found =
        dict (geometry.Engines.Map(points.Length, fun engine i -> WaveMap.key points[i], factor engine points[i]))
    fun k -> found[WaveMap.key k]

/// The waves of some q up to a length. A chunk is as long as the memory for its Bloch sums allows.
let chunks (split: Split) (reach: float) (width: int) (transfers: KPoint[]) : WaveChunk[] =
    let numbers = float (Array.last (ExchangeGeometry.firsts split.Geometry)) ** 2.0 * float width
    let size = int (Math.Clamp(4e6 / numbers, 16.0, 96.0))
    Memory.require
        Keys.Exchange.kind
        "Use a smaller basis or k-mesh."
        (64.0 * numbers * float (size * split.Geometry.Engines.Threads))
        (4.0 * numbers * float size)
    transfers |> Array.collect (WaveChunk.within split.Cell reach size (width = 1))

/// Calls an action with M for each pair of points and each of some sets of electrons, with a column for each orbital.
let private withProducts
    (engine: Engine)
    (points: BlochPoints, chunk: WaveChunk, sums: CoupleWaves list)
    (pairs: (Vec3 * Vec3)[])
    (electrons: Electrons)
    (action: int -> Filled -> Block<float> -> unit)
    : unit =
    let length, n = chunk.Shell.Length, (electrons (snd pairs[0])).Whole.Rows
    let products = Block.scratch<float> engine.Workspace "Bloch products" false (2 * length * n) n
    Array.Clear(products.Data, 0, products.Rows * n)
    for index, (k, partner) in (if sums.IsEmpty then [||] else Array.indexed pairs) do
        let own = electrons partner
        let m = Block.scratch<float> engine.Workspace "orbital products" false products.Rows own.Shares.Length
        PairWaves.assemble points length sums (k, partner) products
        PairWaves.multiply engine length products own.Coefficients m
        action index own m

/// One orbital's column as a matrix with a column for each function.
let private byFunction (height: int) (i: int) (array: Block<float>) : Block<float> =
    { Block.columns i 1 array with
        Rows = height
        Columns = array.Rows / height
        Stride = height
    }

/// Adds a chunk to the sum of the real and the imaginary part of K at each pair of points. One real product gives that, and K is Hermitian.
let addChunk
    (engine: Engine)
    (split: Split, kernel: Vec3 -> float)
    (points: BlochPoints, chunk: WaveChunk)
    (whole: CoupleWaves list, compact: CoupleWaves list)
    (pairs: (Vec3 * Vec3)[], electrons: Electrons)
    (sums: Block<float>[])
    : unit =
    let length, (forWhole, forCompact) = chunk.Shell.Length, Split.kernels split kernel chunk
    for tensor, v in [ whole, forWhole; compact, forCompact ] do
        withProducts engine (points, chunk, tensor) pairs electrons (fun index own m ->
            let scaled = Block.scratch<float> engine.Workspace "scaled products" false (2 * length) sums[index].Rows
            let plain = Block.scratch<float> engine.Workspace "weighted product" false (2 * length) 1
            for i in 0 .. own.Shares.Length - 1 do
                let column = byFunction (2 * length) i m
                for a in 0 .. scaled.Columns - 1 do
                    Vectors.setProduct (Span v) (column.Column a) (plain.Column 0)
                    plain.Column(0).CopyTo(scaled.Column a)
                    PairWaves.addTurned length 1.0 (plain.Column 0) (scaled.Column a)
                Dense.multiply engine own.Shares[i] (Form.Transposed, column) (Form.Plain, scaled) 1.0 sums[index])

/// K from that sum.
let hermitian (sum: Block<float>) : Block<float> =
    Block.init true sum.Rows sum.Rows (fun a c ->
        let upper, lower = (Block.get sum a c).Real, (Block.get sum c a).Real
        Complex(0.5 * (upper + lower), 0.5 * (upper - lower)))

let private pairsOf (ks: Vec3[]) (chunk: WaveChunk) : (Vec3 * Vec3)[] =
    ks |> Array.map (fun k -> k, k + chunk.Transfer.Coordinates)

/// K of the waves up to a length, as a strip that is still to be symmetrized. `room` is the bytes for transforms that later builds reuse.
let prepare (split: Split) (reach: float, room: float) (pairs: FoldedPair[]) : Electrons -> Block<float> =
    let geometry, ks = split.Geometry, PairSpace.steps split.Geometry.Mesh
    let n, points, couples =
        Array.last (ExchangeGeometry.firsts geometry), PairWaves.pointsOf geometry.Mesh ks, PairWaves.couples pairs
    let all = chunks split reach ks.Length geometry.Zone
    let kept = Array.create all.Length None
    let claim = geometry.Engines.Budget.Claim(min 0.125 (room / geometry.Engines.Budget.Machine), kept)
    let transforms (engine: Engine) (index: int) =
        match kept[index] with
        | Some known -> known
        | None ->
            let whole, compact = PairWaves.transform engine split (couples, points) all[index]
            if
                claim.TryAdd(
                    whole @ compact |> List.sumBy (fun own -> 8.0 * float own.Sums.Rows * float own.Sums.Columns)
                )
            then
                let copy = List.map (fun (own: CoupleWaves) -> { own with Sums = Block.copy own.Sums })
                kept[index] <- Some(copy whole, copy compact)
            whole, compact
    fun electrons ->
        let add (engine: Engine) (sums: Block<float>[]) (i: int) =
            let chunk = all[i]
            addChunk
                engine
                (split, geometry.Transform)
                (points, chunk)
                (transforms engine i)
                (pairsOf ks chunk, electrons)
                sums
        Engines.accumulate geometry.Engines all.Length (fun () -> ks |> Array.map (fun _ -> Block.zeros false n n)) add
        |> Array.transpose
        |> Array.map (Dense.total >> hermitian)
        |> Torus.ofZone geometry.Mesh (ks |> Array.map (fun k -> { Coordinates = k; Weight = 1.0 / float ks.Length }))

/// Adds Y_cb = v Σ_i f_i (P M)_ci conj C_bi at each k′ to the columns of its cosine and its sine. The energy changes by -Y·dρ.
let private addWeights
    (engine: Engine)
    (points: BlochPoints, chunk: WaveChunk, sums: CoupleWaves list)
    (pairs: (Vec3 * Vec3)[], electrons: Electrons)
    (v: float[])
    (weights: Block<float>)
    : unit =
    let length = chunk.Shell.Length
    withProducts engine (points, chunk, sums) pairs electrons (fun index own m ->
        let p, n = (electrons (fst pairs[index])).Whole, own.Whole.Rows
        let transposed, pulled =
            Block.init p.IsComplex n n (fun a c -> Block.get p c a),
            Block.scratch<float> engine.Workspace "scaled products" false m.Rows m.Columns
        for i in 0 .. m.Columns - 1 do
            PairWaves.multiply
                engine
                length
                (byFunction (2 * length) i m)
                transposed
                (byFunction (2 * length) i pulled)
            for a in 0 .. n - 1 do
                Vectors.multiplyBy (Span v) ((byFunction (2 * length) i pulled).Column a)
        // Both parts of the coefficients in one product, with the array and i times it.
        let c, turned =
            Block.scaleColumns own.Shares own.Coefficients,
            Block.scratch<float> engine.Workspace "turned products" false m.Rows (2 * m.Columns)
        Array.Clear(turned.Data, m.Rows * m.Columns, m.Rows * m.Columns)
        for i in 0 .. m.Columns - 1 do
            pulled.Column(i).CopyTo(turned.Column i)
            PairWaves.addTurned length 1.0 (pulled.Column i) (turned.Column(m.Columns + i))
        let add (factor: Complex) (column: int) =
            let part (i: int) (b: int) =
                let value = factor * Complex.Conjugate(Block.get c b (i % m.Columns))
                Complex((if i < m.Columns then value.Real else value.Imaginary), 0.0)
            let depth = if c.IsComplex then turned.Columns else m.Columns
            Dense.multiply
                engine
                1.0
                (Form.Plain, Block.columns 0 depth turned)
                (Form.Plain, Block.init false depth n part)
                1.0
                (byFunction m.Rows column weights)
        let struct (cosine, sine, sign) = points.Find(snd pairs[index])
        add Complex.One cosine
        if sine >= 0 then
            add (Complex(0.0, -sign)) sine)

/// The forces of -½ Σ_k w Tr PK, summed over some spins and not yet symmetrized. `slopes` are the products with the gradient of the
/// second function, in both orders.
let forces (split: Split) (pairs: FoldedPair[], slopes: FoldedPair[]) (spins: Electrons[]) : Vec3[] =
    let geometry, ks = split.Geometry, PairSpace.steps split.Geometry.Mesh
    let n, points, couples =
        Array.last (ExchangeGeometry.firsts geometry), PairWaves.pointsOf geometry.Mesh ks, PairWaves.couples pairs
    let all, sloped, width =
        chunks split split.Reach ks.Length geometry.Zone, PairWaves.couples slopes, points.Trigonometric.Columns
    let add (engine: Engine) (sums: Vec3[]) (index: int) =
        let chunk = all[index]
        let height, waves = 2 * chunk.Shell.Length, CloudWaves(engine, split.Cell, chunk, split.Omega, split.Floor)
        let (whole, compact), (forWhole, forCompact) =
            PairWaves.transform engine split (couples, points) chunk, Split.kernels split geometry.Transform chunk
        let weights = Block.scratch<float> engine.Workspace "pair weights" false (height * n * n) width
        Array.Clear(weights.Data, 0, weights.Rows * width)
        // Diffuse clouds take the weights of whole products, and compact ones those and their own.
        for isCompact, tensor, v in [ false, whole, forWhole; true, compact, forCompact ] do
            for electrons in spins do
                addWeights engine (points, chunk, tensor) (pairsOf ks chunk, electrons) v weights
            for own in sloped do
                let found, ones, partners =
                    own |> Array.filter (fun pair -> waves.Matters(pair.Charges, isCompact)),
                    own[0].Ones,
                    own[0].Partners
                let byCell =
                    Block.scratch<float>
                        engine.Workspace
                        "waves by cell"
                        false
                        (height * ones.Length * partners.Length)
                        found.Length
                let factors = PairWaves.factorsOf points found
                for f in 0 .. (if found.Length > 0 then ones.Length * partners.Length - 1 else -1) do
                    let source =
                        Block.rows (height * (ones[f % ones.Length] + n * partners[f / ones.Length])) height weights
                    Dense.multiply
                        engine
                        1.0
                        (Form.Plain, source)
                        (Form.Transposed, factors)
                        0.0
                        (Block.rows (height * f) height byCell)
                for i, pair in Array.indexed found do
                    let pull (columns: Block<float>) (coefficients: Block<float>) =
                        let seen =
                            Block.scratch<float>
                                engine.Workspace
                                "cloud weights"
                                false
                                (ones.Length * partners.Length)
                                columns.Columns
                        engine.Kernels.Multiply(
                            1.0,
                            Form.Transposed,
                            byFunction height i byCell,
                            Form.Plain,
                            columns,
                            0.0,
                            seen
                        )
                        let along (axis: int) =
                            let mutable sum = 0.0
                            for j in 0 .. seen.Columns - 1 do
                                for a in 0 .. ones.Length - 1 do
                                    for b in 0 .. partners.Length - 1 do
                                        sum <-
                                            sum
                                            + seen.Data[a + ones.Length * b + seen.Rows * j]
                                              * coefficients.Data[(3 * a + axis) * partners.Length
                                                                  + b
                                                                  + coefficients.Rows * j]
                            sum
                        sums[pair.Second] <- sums[pair.Second] - (2.0 / float ks.Length) * Vec3.init along
                    waves.Visit(pair.Charges, isCompact, pull) |> ignore
    Engines.accumulate geometry.Engines all.Length (fun () -> Array.create geometry.Centres.Length Vec3.Zero) add
    |> Array.reduce (Array.map2 (+))
