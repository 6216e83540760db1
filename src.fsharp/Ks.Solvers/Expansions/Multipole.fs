/// Multipole expansions of the Fermi function. With y = (H - μ)/T,
///
///     f = 1/2 - 2 Re Σ_(l < 2^N) 1/(y - (2l - 1)πi) - Im ψ(2^N - 1/2 + iy/2π)/π.
///
/// Group n holds the poles 2^(n-1) ≤ l < 2^n. It is replaced by its multipoles (Lin, Lu, Car and E, Phys. Rev. B 79, 115133) or
/// by charges on a circle around it (Lin, Lu, Ying and E, Chin. Ann. Math. 30B, 729). The rest is smooth, and a short polynomial.
module internal Ks.Solvers.Multipole

open System
open System.Numerics
open Ks
open Ks.Numerics

/// ψ(z) for Re z > 0, by recurrence and Stirling's series (Abramowitz and Stegun, 6.3.18).
let rec private digamma (z: Complex) : Complex =
    if z.Real < 30.0 then
        digamma (z + 1.0) - 1.0 / z
    else
        let w = 1.0 / (z * z)
        Complex.Log z - 0.5 / z - w * (1.0 / 12.0 - w * (1.0 / 120.0 - w * (1.0 / 252.0 - w / 240.0)))

/// The groups that leave a tail of some twenty terms, for |y| up to `reach`.
let groupsFor (reach: float) : int = max 1 (int (round (Math.Log2(reach / 8.0))))

let private centre (group: int) : float = (3.0 * pown 2.0 (group - 1) - 2.0) * Math.PI

/// Σ (d/unit)^power over the heights d of a group's poles above its centre. Odd powers give zero.
let private moment (group: int) (unit: float) (power: int) : float =
    let size = 1 <<< (group - 1)
    let mutable sum = 0.0
    for l in 0 .. size - 1 do
        sum <- sum + pown (Math.PI * float (2 * l + 1 - size) / unit) power
    sum

/// The terms of a group that leave all groups together an error of `accuracy`: each errs by at most 3^-P/π.
let orderFor (accuracy: float) (groups: int) : int = int (ceil (log (float groups / (Math.PI * accuracy)) / log 3.0))

/// The constant and the digamma term as a matrix.
let private tail
    (algebra: Algebra)
    (problem: Orthonormal)
    (accuracy: float)
    (temperature: float, level: float)
    (groups: int)
    : TileMatrix =
    let first = pown 2.0 groups - 0.5
    let terms = int (ChebyshevSeries.termsFor accuracy (4.0 * Math.PI * first * temperature / problem.Width))
    let rest (energy: float) =
        0.5
        - (digamma (Complex(first, (energy - level) / (2.0 * Math.PI * temperature)))).Imaginary / Math.PI
    ChebyshevSeries.coefficients terms (Orthonormal.energyAt problem >> rest)
    |> ChebyshevSeries.sum
        algebra
        (ChebyshevSeries.ladder algebra terms problem.Unit (Orthonormal.mapped algebra problem))

let private reachOf (problem: Orthonormal) (temperature: float, level: float) : float =
    max (problem.Ceiling - level) (level - problem.Floor) / temperature

/// The product of two complex functions of H, each as its real and imaginary part, in three real products.
let private times
    (algebra: Algebra)
    (a: TileMatrix, b: TileMatrix)
    (c: TileMatrix, d: TileMatrix)
    : TileMatrix * TileMatrix =
    let plus (x: TileMatrix) (y: TileMatrix) = Algebra.combine algebra [ 1.0, x; 1.0, y ]
    let ac, bd, all =
        Algebra.symmetric algebra a c, Algebra.symmetric algebra b d, Algebra.symmetric algebra (plus a b) (plus c d)
    Algebra.combine algebra [ 1.0, ac; -1.0, bd ], Algebra.combine algebra [ 1.0, all; -1.0, ac; -1.0, bd ]

/// b/(y - ib) for descending heights b, by Newton-Schulz steps X ← X + X (1 - A X). Each inverse starts from the last, with a
/// residual of at most 1 - b/b′ that every step squares.
let inverses
    (algebra: Algebra)
    (problem: Orthonormal)
    (accuracy: float)
    (temperature: float, level: float)
    (heights: float list)
    : (TileMatrix * TileMatrix) seq =
    let y, combine = Orthonormal.scaled algebra level temperature problem, Algebra.combine algebra
    let rec improve (b: float) (residual: float) (re: TileMatrix, im: TileMatrix) =
        if residual <= accuracy then
            re, im
        else
            // X A X is symmetric whatever the error in X, and A X is not: mirroring it would magnify that error.
            let a = combine [ 1.0 / b, y ]
            let lack =
                combine [ 1.0, problem.Unit; -1.0, Algebra.multiply algebra a re; -1.0, im ],
                combine [ 1.0, re; -1.0, Algebra.multiply algebra a im ]
            let moreRe, moreIm = times algebra (re, im) lack
            improve b (residual * residual) (combine [ 1.0, re; 1.0, moreRe ], combine [ 1.0, im; 1.0, moreIm ])
    let next (last: (float * (TileMatrix * TileMatrix)) option) (b: float) =
        match last with
        | Some(above, (re, im)) ->
            Some(b, improve b (1.0 - b / above) (combine [ b / above, re ], combine [ b / above, im ]))
        | None ->
            let size = (reachOf problem (temperature, level)) ** 2.0 + b * b
            Some(b, improve b (1.0 - b * b / size) (combine [ b / size, y ], combine [ b * b / size, problem.Unit ]))
    Seq.scan next None heights |> Seq.choose (Option.map snd)

/// f(H) at a temperature and a level from the multipoles of each group.
let byMultipoles (algebra: Algebra) (problem: Orthonormal) (accuracy: float) (heat: float * float) : TileMatrix =
    let count = groupsFor (reachOf problem heat)
    let groups, order = [ count .. -1 .. 1 ], orderFor accuracy count
    let addGroup (sum: TileMatrix) (group: int, inverse: TileMatrix * TileMatrix) =
        let b, square = centre group, lazy (times algebra inverse inverse)
        let addPower (total: TileMatrix, last: TileMatrix * TileMatrix) (half: int) =
            let power = if half = 0 then last else times algebra last square.Value
            Algebra.combine algebra [ 1.0, total; -2.0 * pown -1.0 half * moment group b (2 * half) / b, fst power ],
            power
        fst (List.fold addPower (sum, inverse) [ 0 .. (if group = 1 then 0 else (order - 1) / 2) ])
    Seq.zip groups (inverses algebra problem (accuracy / float count) heat (List.map centre groups))
    |> Seq.fold addGroup (tail algebra problem accuracy heat count)

/// The simple poles in y with their charges. A group larger than `order` becomes that many points on a circle, whose charges
/// match as many of its moments.
let charges (order: int) (groups: int) : (Complex * Complex)[] =
    [|
        for group in 1..groups do
            let size = 1 <<< (group - 1)
            if size <= order then
                for l in size .. 2 * size - 1 -> Complex(0.0, float (2 * l - 1) * Math.PI), Complex.One
            else
                let radius = Math.PI * float size
                let moments = [| for power in 0..2 .. order - 1 -> power, moment group radius power |]
                for k in 0 .. order - 1 do
                    let turn (power: int) =
                        Complex.FromPolarCoordinates(1.0, 2.0 * Math.PI * float (k * power) / float order)
                    yield
                        Complex.ImaginaryOne * (centre group + radius * turn 1),
                        (moments |> Array.fold (fun sum (power, value) -> sum + value * turn -power) Complex.Zero)
                        / float order
    |]

/// f and εf on the pattern from selected inverses at the simple poles, with the number of those.
let private byCharges
    (request: DensityRequest)
    (algebra: Algebra, system: RealSystem, problem: Orthonormal)
    (accuracy: float)
    (level: float)
    : float[] * float[] * int =
    let temperature, threads = request.Temperature, request.Engines.Threads
    let groups = groupsFor (reachOf problem (temperature, level))
    let poles = charges (orderFor accuracy groups + 1) groups
    let structure = (Analysis.create threads (poles.Length, threads) Ordering.automatic false system.Shape).Structure
    let column (values: float[]) = Block.over false values.Length 1 values
    let addPole (engine: Engine) (density: float[], energy: float[]) (i: int) =
        let z, weight = level + temperature * fst poles[i], -2.0 * temperature * snd poles[i]
        let found =
            SparseMatrix.shifted (column system.Hamiltonian) z (column system.Overlap)
            |> Inversion.tryInvert engine request.Cancellation structure
            |> Option.defaultWith (fun () ->
                Input.reject
                    Keys.Occupation.temperature
                    "A pole lies within rounding of an eigenvalue."
                    "Raise the temperature.")
        for entry in 0 .. density.Length - 1 do
            let term = weight * Block.get found.Inverse entry 0
            density[entry] <- density[entry] + term.Real
            energy[entry] <- energy[entry] + (z * term).Real
    let zeros () = Array.zeroCreate<float> system.Overlap.Length
    let sums = Engines.accumulate request.Engines poles.Length (fun () -> zeros (), zeros ()) addPole
    let smooth = tail algebra problem accuracy (temperature, level) groups
    // ε/(ε - z) = z/(ε - z) + 1
    let constant = -2.0 * temperature * (poles |> Array.sumBy (fun (_, charge) -> charge.Real))
    let weighted =
        Algebra.combine algebra [ 1.0, Orthonormal.timesEnergy algebra problem smooth; constant, problem.Unit ]
    let total (part: float[] * float[] -> float[]) (start: TileMatrix) =
        sums |> Array.fold (fun sum own -> Vectors.sum 1.0 (part own) 1.0 sum) (problem.Restore start)
    total fst smooth, total snd weighted, poles.Length

/// The entropy has a cut that no multipole gives, so it comes from the rational poles, inverted in the same way.
let private entropy (algebra: Algebra) (problem: Orthonormal) (accuracy: float) (heat: float * float) : TileMatrix =
    let reach = reachOf problem heat
    let set = Rational.atUnitTemperature (max 1e-12 (accuracy / max 1.0 (0.02 * reach))) reach
    let poles =
        List.init set.Count (fun i ->
            set.Shifts[i].Imaginary, (set.ForEnergy[i] - set.ForFreeEnergy[i]) / set.Shifts[i].Imaginary)
        |> List.sortByDescending fst
    let gain = 1.0 + (poles |> List.sumBy (fun (_, weight) -> weight.Magnitude))
    Seq.zip
        poles
        (inverses { algebra with Cut = algebra.Cut / gain } problem (accuracy / gain) heat (List.map fst poles))
    |> Seq.fold
        (fun sum ((_, weight), (re, im)) -> Algebra.combine algebra [ 1.0, sum; weight.Real, im; weight.Imaginary, re ])
        (Algebra.combine algebra [ 0.0, problem.Unit ])

let private prepare
    (title: string)
    (spend: float -> unit)
    (options: LinearScalingOptions)
    (request: DensityRequest)
    : Algebra * RealSystem * Orthonormal * int ref =
    DensityRequest.check request
    Level.requireWarmth title request
    let system, (algebra, products) =
        RealSystem.ofRequest request, Truncation.algebra request (Truncation.threshold options) spend
    let problem = Orthonormal.create algebra system
    if problem.Width > 1e8 * request.Temperature then
        Input.reject
            Keys.Occupation.temperature
            $"The solver {title} needs a temperature above 1e-8 of the spectrum's width."
            "Raise it."
    algebra, system, problem, products

/// The multipoles by matrix products alone. `spend` is told of each product, and `start` is the first μ to try.
let solver (spend: float -> unit) (start: float option) (options: LinearScalingOptions) : DensitySolver =
    let title, aim = "multipole", Truncation.accuracy options
    let rec solve (hint: float option) (request: DensityRequest) : DensityAnswer =
        let coarse, system, problem, products = prepare title spend options request
        let temperature, state = request.Temperature, Array.min problem.Shares
        // The lowest pole magnifies an error in its inverse by the reach of the spectrum.
        let algebra =
            if options.Truncation.IsSome then
                coarse
            else
                { coarse with Cut = coarse.Cut * min 1.0 (10.0 * temperature / problem.Width) }
        let evaluate (level: float) =
            let p =
                byMultipoles
                    algebra
                    problem
                    (max 1e-15 (0.3 * aim * state / DensityRequest.capacity request))
                    (temperature, level)
            let held = TileMatrix.trace problem.Shares p
            p, held, (held - TileMatrix.inner problem.Shares p p) / temperature
        let p, level, _ =
            defaultArg hint (problem.Floor + problem.Width * request.Electrons / DensityRequest.capacity request)
            |> Level.find
                request
                (0.5 * aim * min state request.Electrons, 0.3 * aim * temperature)
                (problem.Floor, problem.Ceiling)
                evaluate
        let density, energy = problem.Restore p, problem.Restore(Orthonormal.timesEnergy algebra problem p)
        let disorder = problem.Restore(entropy algebra problem aim (temperature, level))
        RealSystem.answer
            system
            level
            (density, energy, Vectors.sum -temperature disorder 1.0 (Vectors.sum -level density 1.0 energy))
            { SolverNotes.none with Products = products.Value }
            { Title = title; Solve = solve (Some level) }
        |> Truncation.checkElectrons request aim algebra.Cut
    { Title = title; Solve = solve start }

/// The simple poles by selected inversion. They give neither μ nor the entropy, which come from PEXSI.
let simplePoles (options: LinearScalingOptions) : DensitySolver =
    let title, aim = "multipole-poles", Truncation.accuracy options
    let rec solve (pexsi: DensitySolver) (request: DensityRequest) : DensityAnswer =
        let algebra, system, problem, products = prepare title ignore options request
        let guide = pexsi.Solve { request with Slack = 0.0 }
        // In a wide gap PEXSI may work at a higher temperature; its level then serves any lower one.
        let density, energy, poles =
            byCharges
                request
                (algebra, system, problem)
                (0.1 * aim * request.Electrons / DensityRequest.capacity request)
                guide.Level
        let own =
            RealSystem.answer
                system
                guide.Level
                (density, energy, Vectors.sum -guide.Level density 1.0 energy)
                { SolverNotes.none with Products = products.Value }
                { Title = title; Solve = solve guide.Successor }
        let withEntropy (mine: Matrices) (theirs: Matrices) =
            let heat = Matrices.entropy guide.Level theirs
            { mine with
                FreeEnergy = { mine.FreeEnergy with Data = Vectors.sum 1.0 heat 1.0 mine.FreeEnergy.Data }
            }
        { own with
            Matrices = Array.map2 withEntropy own.Matrices guide.Matrices
            PoleCount = poles
        }
        |> Truncation.checkElectrons request aim algebra.Cut
    {
        Title = title
        Solve = solve (Pexsi.solver (Pexsi.withAccuracy (max 1e-12 (1e-3 * aim)) Pexsi.defaults))
    }
