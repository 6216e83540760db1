namespace Ks.LocalBases.Exchange

open System
open System.Numerics
open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// The points p at which Bloch sums Σ_R exp(ip·R) are taken. One pair of a cosine and a sine serves p and -p.
[<NoComparison; NoEquality>]
type internal BlochPoints =
    {
        /// By cell of the torus: the cosine of each point that is listed, and then any sines.
        Trigonometric: Block<float>
        /// For a point: its cosine's column, its sine's or -1, and the sign of that.
        Find: Vec3 -> struct (int * int * float)
    }

/// ∫ φ_a(r) φ_b(r - R) exp(-iQ·r) of some functions a and b, summed with each column of `Trigonometric`. The wave is fastest, then its
/// real or imaginary part, b and a.
[<NoComparison; NoEquality>]
type internal CoupleWaves = { Rows: int[]; Columns: int[]; Sums: Block<float> }

/// The analytic Fourier transforms of products of Bloch sums of Gaussians. Complex arrays hold runs of real parts and of imaginary ones.
module internal PairWaves =
    let pointsOf (mesh: int[]) (points: Vec3[]) : BlochPoints =
        let key = PlaneWaves.WaveMap.key
        let listed = points |> Array.distinctBy (fun p -> min (key p) (key (-1.0 * p)))
        let sines = Array.filter LatticeSums.isComplex listed
        let places =
            dict
                [
                    for i, p in Array.indexed listed do
                        let sine = if LatticeSums.isComplex p then listed.Length + Array.IndexOf(sines, p) else -1
                        key (-1.0 * p), struct (i, sine, -1.0)
                        key p, struct (i, sine, 1.0)
                ]
        let entry (cell: int) (column: int) =
            let phase (p: Vec3) = LatticeSums.phase p (Torus.centred mesh cell)
            Complex(
                (if column < listed.Length then
                     (phase listed[column]).Real
                 else
                     (phase sines[column - listed.Length]).Imaginary),
                0.0
            )
        {
            Trigonometric = Block.init false (Torus.count mesh) (listed.Length + sines.Length) entry
            Find = fun p -> places[key p]
        }

    /// The pairs that differ only by their cell.
    let couples (pairs: FoldedPair[]) : FoldedPair[][] =
        pairs |> Array.groupBy (fun pair -> pair.Ones[0], pair.Partners[0]) |> Array.map snd

    /// The rows of `Trigonometric` for some pairs.
    let factorsOf (points: BlochPoints) (pairs: FoldedPair seq) : Block<float> =
        Isdf.at [| for pair in pairs -> pair.Folded |] points.Trigonometric

    /// target ← target + factor · i · source, for runs of a length.
    let addTurned (length: int) (factor: float) (source: Span<float>) (target: Span<float>) : unit =
        for start in 0 .. 2 * length .. source.Length - 1 do
            Vectors.combine -factor (source.Slice(start + length, length)) 1.0 (target.Slice(start, length))
            Vectors.combine factor (source.Slice(start, length)) 1.0 (target.Slice(start + length, length))

    /// Writes such an array times a real or complex matrix.
    let multiply
        (engine: Engine)
        (length: int)
        (array: Block<float>)
        (matrix: Block<float>)
        (target: Block<float>)
        : unit =
        if matrix.IsComplex then
            let parts = Block.scratch<float> engine.Workspace "matrix parts" false matrix.Rows (2 * matrix.Columns)
            for j in 0 .. matrix.Columns - 1 do
                for i in 0 .. matrix.Rows - 1 do
                    let value = Block.get matrix i j
                    parts.Data[i + matrix.Rows * j] <- value.Real
                    parts.Data[i + matrix.Rows * (j + matrix.Columns)] <- value.Imaginary
            let both = Block.scratch<float> engine.Workspace "product parts" false array.Rows parts.Columns
            Dense.multiply engine 1.0 (Form.Plain, array) (Form.Plain, parts) 0.0 both
            for j in 0 .. matrix.Columns - 1 do
                both.Column(j).CopyTo(target.Column j)
                addTurned length 1.0 (both.Column(j + matrix.Columns)) (target.Column j)
        else
            Dense.multiply engine 1.0 (Form.Plain, array) (Form.Plain, matrix) 0.0 target

    /// The sums of whole products, and of their compact clouds alone. They lie in the workspace.
    let transform
        (engine: Engine)
        (split: Split)
        (couples: FoldedPair[][], points: BlochPoints)
        (chunk: WaveChunk)
        : CoupleWaves list * CoupleWaves list =
        let waves, height, width =
            CloudWaves(engine, split.Cell, chunk, split.Omega, split.Floor),
            2 * chunk.Shell.Length,
            points.Trigonometric.Columns
        let store =
            engine.Workspace.Array<float>(
                "pair waves",
                2 * height * width * (couples |> Array.sumBy (fun own -> own[0].Charges.Count))
            )
        let mutable used, whole, compact = 0, [], []
        for own in couples do
            let count = own[0].Charges.Count
            let byCell = Block.scratch<float> engine.Workspace "waves by cell" false (height * count) own.Length
            let mutable sharp: Block<float> voption = ValueNone
            for isCompact in [ true; false ] do
                let found = ResizeArray<FoldedPair>()
                byCell.Column(0).Clear()
                for pair in own do
                    if
                        waves.Add(
                            pair.Charges,
                            isCompact,
                            { Block.over false height count byCell.Data with Offset = found.Count * byCell.Rows }
                        )
                    then
                        found.Add pair
                        if found.Count < own.Length then
                            byCell.Column(found.Count).Clear()
                if found.Count > 0 then
                    let sums = { Block.over false byCell.Rows width store with Offset = used }
                    used <- used + sums.Rows * width
                    sharp |> ValueOption.iter (fun known -> Block.copyInto known sums)
                    Dense.multiply
                        engine
                        1.0
                        (Form.Plain, Block.columns 0 found.Count byCell)
                        (Form.Plain, factorsOf points found)
                        (if sharp.IsSome then 1.0 else 0.0)
                        sums
                    sharp <- ValueSome sums
                if sharp.IsSome then
                    let entry = { Rows = own[0].Ones; Columns = own[0].Partners; Sums = sharp.Value }
                    if isCompact then compact <- entry :: compact else whole <- entry :: whole
        whole, compact

    /// Writes the products of the Bloch sums at k, conjugated, with those at k′: a column for each of the latter. Entries that vanish
    /// are left as they are.
    let assemble
        (points: BlochPoints)
        (length: int)
        (sums: CoupleWaves list)
        (k: Vec3, partner: Vec3)
        (target: Block<float>)
        : unit =
        let direct, mirrored, height = points.Find partner, points.Find(-1.0 * k), 2 * length
        let put (own: CoupleWaves) (struct (cosine: int, sine: int, sign: float)) (f: int) (a: int) (b: int) =
            let into = target.Column(b).Slice(height * a, height)
            own.Sums.Column(cosine).Slice(height * f, height).CopyTo into
            if sine >= 0 then
                addTurned length sign (own.Sums.Column(sine).Slice(height * f, height)) into
        for own in sums do
            for f in 0 .. own.Rows.Length * own.Columns.Length - 1 do
                let a, b = own.Rows[f / own.Columns.Length], own.Columns[f % own.Columns.Length]
                put own direct f a b
                if own.Rows[0] <> own.Columns[0] then
                    put own mirrored f b a
