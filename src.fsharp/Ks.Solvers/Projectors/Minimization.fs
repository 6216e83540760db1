/// Solvers that refine a rough projector: as a density matrix, or as localized orbitals (Lin, Lu and Ying, Acta Numerica 28,
/// 405, §5.2). The rough one, from McWeeny's iteration, supplies a level in the gap and the tiles that may be filled.
module internal Ks.Solvers.Minimization

open System
open Ks
open Ks.Numerics

/// The rough projector is within this share of one state of being idempotent.
[<Literal>]
let private Rough = 0.01

/// The first point whose error is within the goal; or the best, once three times as many steps have brought no halving.
let private settle (goal: float) (errorOf: 'Point -> float) (points: 'Point seq) : 'Point =
    use walk = points.GetEnumerator()
    let rec follow (step: int) (halved: int, mark: float) (best: 'Point) =
        if errorOf best <= goal || step > 3 * halved + 60 || not (walk.MoveNext()) then
            best
        else
            let error = errorOf walk.Current
            follow
                (step + 1)
                (if error < 0.5 * mark then step, error else halved, mark)
                (if error < errorOf best then walk.Current else best)
    walk.MoveNext() |> ignore
    follow 0 (0, errorOf walk.Current) walk.Current

/// Conjugate gradients over the numbers in the tiles of `shape`, for a functional whose curvature is of order 1 at most.
let private descend
    (engines: Engines)
    (goal: float)
    (functional: TileMatrix -> float * TileMatrix)
    (shape: TileMatrix)
    (start: TileMatrix)
    : TileMatrix =
    let at (numbers: float[]) =
        let value, gradient = functional (TileMatrix.unflatten shape numbers)
        numbers,
        {
            Value = value
            Gradient = TileMatrix.flatten shape gradient
            Compliance = Descent.times 0.1
            Curvature = id
        }
    let first = at (TileMatrix.flatten shape start)
    let noise = max 1e-13 goal * (1.0 + abs (snd first).Value)
    Descent.steps
        engines
        Optimizer.conjugateGradient
        (0.05, noise)
        snd
        (fun (x, _) step -> at (Vectors.sum 1.0 step 1.0 x))
        first
    |> Seq.append [ first ]
    |> settle goal (fun (_, slope) -> Descent.largest slope.Gradient)
    |> fst
    |> TileMatrix.unflatten shape

let private ones (matrix: TileMatrix) : float[] = Array.create (8 * matrix.Strips.Length) 1.0

/// Tr (3P² - 2P³) A and its gradient, for A = H - μ (Li, Nunes and Vanderbilt, Phys. Rev. B 47, 10891).
let densityFunctional (algebra: Algebra) (a: TileMatrix) (p: TileMatrix) : float * TileMatrix =
    let pa = Algebra.multiply algebra p a
    let ppa, pap = Algebra.multiply algebra p pa, Algebra.symmetric algebra pa p
    let half = Algebra.combine algebra [ 3.0, pa; -2.0, ppa; -1.0, pap ]
    3.0 * TileMatrix.inner (ones p) p pa - 2.0 * TileMatrix.inner (ones p) p pap,
    Algebra.combine algebra [ 1.0, half; 1.0, Algebra.transpose algebra half ]

/// Tr (2 - XᵀX) XᵀAX and its gradient, for a negative A (Mauri, Galli and Car, Phys. Rev. B 47, 9973).
let orbitalFunctional (algebra: Algebra) (a: TileMatrix) (x: TileMatrix) : float * TileMatrix =
    let image, turned = Algebra.multiply algebra a x, Algebra.transpose algebra x
    let overlap, reduced = Algebra.symmetric algebra turned x, Algebra.symmetric algebra turned image
    2.0 * TileMatrix.inner (ones x) x image - TileMatrix.inner (ones overlap) overlap reduced,
    Algebra.combine
        algebra
        [
            4.0, image
            -2.0, Algebra.multiply algebra x reduced
            -2.0, Algebra.multiply algebra image overlap
        ]

/// Gradients are computed closer than the variables are kept, so that their noise does not stop the descent.
let private finer (algebra: Algebra) : Algebra = { algebra with Cut = 0.03 * algebra.Cut }

/// The projector below a level, by minimization from a matrix with its eigenvalues between 0 and 1.
let minimizeDensity
    (engines: Engines)
    (algebra: Algebra, problem: Orthonormal)
    (level: float)
    (shape: TileMatrix)
    (start: TileMatrix)
    : TileMatrix =
    let functional = densityFunctional (finer algebra) (Orthonormal.scaled algebra level problem.Width problem)
    let p = descend engines algebra.Cut functional shape start
    let square = Algebra.symmetric algebra p p
    Algebra.combine algebra [ 3.0, square; -2.0, Algebra.symmetric algebra square p ]

let densityMatrix (engines: Engines) (search: GapSearch) : TileMatrix option =
    let algebra = search.Arithmetic
    Purification.mcWeeny Rough search
    |> Option.map (fun (rough, level) ->
        let shape = Algebra.combine algebra [ 1.0, rough; 1.0, Algebra.symmetric (finer algebra) rough rough ]
        minimizeDensity engines (algebra, search.Pencil) level shape rough)

/// As many columns as a projector has states, and far from dependent: the pivots of a sparse Cholesky factorization, in sweeps
/// that take any diagonal entry within half of the largest.
let private pivots (order: int) (p: TileMatrix) : int[] =
    let remaining = Array.init order (fun i -> TileMatrix.entry p i i)
    let count, chosen = int (round (Array.sum remaining)), ResizeArray<int>()
    let factors = Array.init order (fun _ -> ResizeArray<struct (float * int[] * float[])>())
    let work = Array.zeroCreate<float>(8 * p.Across)
    let eliminate (pivot: int) =
        let strip, touched = p.Strips[pivot / 8], ResizeArray<int>()
        let add (row: int) (value: float) =
            if work[row] = 0.0 then
                touched.Add row
            work[row] <- work[row] + value
        strip.Places
        |> Array.iteri (fun tile column ->
            for j in 0..7 do
                add (8 * column + j) strip.Numbers[64 * tile + 8 * (pivot % 8) + j])
        for struct (factor, rows, values) in factors[pivot] do
            for i in 0 .. rows.Length - 1 do
                add rows[i] (-factor * values[i])
        let rows =
            touched
            |> Seq.distinct
            |> Seq.filter (fun row -> abs work[row] > 1e-4 * remaining[pivot])
            |> Array.ofSeq
        let values = Descent.times (1.0 / sqrt remaining[pivot]) (Array.map (Array.get work) rows)
        for row in touched do
            work[row] <- 0.0
        for row, value in Array.zip rows values do
            factors[row].Add(struct (value, rows, values))
            remaining[row] <- remaining[row] - value * value
        remaining[pivot] <- 0.0
        chosen.Add pivot
    while chosen.Count < count && Array.max remaining > 0.0 do
        let bar = 0.5 * Array.max remaining
        for row in 0 .. order - 1 do
            if remaining[row] > bar && chosen.Count < count then
                eliminate row
    Array.sort (chosen.ToArray())

/// Löwdin's orthonormal orbitals, which of all are nearest to the given ones and so stay localized.
let private orthonormalize (algebra: Algebra) (count: int) (x: TileMatrix) : TileMatrix option =
    Algebra.symmetric algebra (Algebra.transpose algebra x) x
    |> Orthonormal.inverseRoot algebra count
    |> Option.map (Algebra.multiply algebra x)

/// The number of orbitals, the rough ones, the rough projector and a level in the gap.
let private seed (search: GapSearch) : (int * TileMatrix * TileMatrix * float) option =
    let algebra, order = search.Arithmetic, search.Pencil.Shares.Length
    Purification.mcWeeny Rough search
    |> Option.bind (fun (rough, level) ->
        let rows = pivots order rough
        let lengths = rows |> Array.map (fun i -> 1.0 / sqrt (TileMatrix.entry rough i i))
        TileMatrix.ofEntries (order, rows.Length) rows (Array.init rows.Length id) lengths
        |> Algebra.multiply (finer algebra) rough
        |> orthonormalize (finer algebra) rows.Length
        |> Option.map (fun x -> rows.Length, x, rough, level))

let private projector (algebra: Algebra) (x: TileMatrix) : TileMatrix =
    Algebra.symmetric algebra x (Algebra.transpose algebra x)

/// The projector on the lowest states, by minimization from as many orbitals.
let minimizeOrbitals
    (engines: Engines)
    (algebra: Algebra, problem: Orthonormal)
    (shape: TileMatrix)
    (count: int, start: TileMatrix)
    : TileMatrix option =
    let functional =
        orbitalFunctional (finer algebra) (Orthonormal.scaled algebra problem.Ceiling problem.Width problem)
    descend engines algebra.Cut functional shape start
    |> orthonormalize algebra count
    |> Option.map (projector algebra)

let orbitals (engines: Engines) (search: GapSearch) : TileMatrix option =
    let algebra = search.Arithmetic
    seed search
    |> Option.bind (fun (count, start, rough, _) ->
        let shape = Algebra.combine algebra [ 1.0, start; 1.0, Algebra.multiply (finer algebra) rough start ]
        minimizeOrbitals engines (algebra, search.Pencil) shape (count, start))

/// The same by a Chebyshev filter that damps what lies above a level, then localization and truncation, over and over. The degree is
/// such that the lowest state gains about 30 times on the highest occupied one.
let filterOrbitals (coarse: Algebra, problem: Orthonormal) (level: float) (count: int, start: TileMatrix) : TileMatrix =
    let algebra, centre, half = finer coarse, 0.5 * (problem.Ceiling + level), 0.5 * (problem.Ceiling - level)
    let a, growth = Orthonormal.scaled algebra centre -half problem, Math.Acosh((centre - problem.Floor) / half)
    let degree, mapped = max 1 (int (4.0 / growth)), Orthonormal.mapped algebra problem
    let filter (x: TileMatrix) =
        let step (before: TileMatrix, now: TileMatrix) (_: int) =
            now, Algebra.combine algebra [ 2.0, Algebra.multiply algebra a now; -1.0, before ]
        snd (List.fold step (x, Algebra.multiply algebra a x) [ 2..degree ])
    let withResidual (x: TileMatrix) =
        let image = Algebra.multiply algebra mapped x
        let inside = Algebra.multiply algebra x (Algebra.symmetric algebra (Algebra.transpose algebra x) image)
        x, TileMatrix.largest (Algebra.combine algebra [ 1.0, image; -1.0, inside ])
    Seq.unfold (filter >> orthonormalize algebra count >> Option.map (fun x -> x, x)) start
    |> Seq.append [ start ]
    |> Seq.map withResidual
    |> settle coarse.Cut snd
    |> fst
    |> projector coarse

let subspaceIteration (search: GapSearch) : TileMatrix option =
    seed search
    |> Option.map (fun (count, start, _, level) ->
        filterOrbitals (search.Arithmetic, search.Pencil) level (count, start))
