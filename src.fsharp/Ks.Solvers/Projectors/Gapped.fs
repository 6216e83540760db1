/// Makes a density solver of a search for the projector, and sees to it that the projector is the density that was asked for.
module internal Ks.Solvers.Gapped

open Ks
open Ks.Numerics

/// The highest occupied and the lowest empty level, from Lanczos runs on P (H - floor) and (1 - P) (ceiling - H). The steps double
/// until the gap, which they only narrow, is steady or too narrow.
let private edges (search: GapSearch) (p: TileMatrix) : float * float =
    let problem, apply = search.Pencil, TileMatrix.apply search.Arithmetic.Workers
    let order = problem.Shares.Length
    let run (operator: float[] -> float[]) = Lanczos.coefficients operator id (Lanczos.start order (8 * p.Across))
    let occupied = run (fun x -> apply p (Vectors.sum -problem.Floor x 1.0 (apply problem.Operator x)))
    let empty =
        run (fun x ->
            let y = Vectors.sum problem.Ceiling x -1.0 (apply problem.Operator x)
            Vectors.sum -1.0 (apply p y) 1.0 y)
    let rec narrow (steps: int) (before: float) =
        let top = problem.Floor + snd (Lanczos.extremes steps occupied)
        let bottom = problem.Ceiling - snd (Lanczos.extremes steps empty)
        let isResolved = float steps > 4.0 * sqrt (problem.Width / (bottom - top)) || steps > 4 * order
        if bottom - top > search.Narrowest && not (isResolved && bottom - top > 0.98 * before) then
            narrow (2 * steps) (bottom - top)
        else
            top, bottom
    narrow 15 infinity

/// An estimate of the largest error in a projector: what it lacks to be idempotent, or to commute with H over the gap.
let private errorOf (search: GapSearch) (gap: float) (p: TileMatrix) : float =
    let algebra = search.Arithmetic
    let hp = Algebra.multiply algebra (Orthonormal.mapped algebra search.Pencil) p
    let difference (a: TileMatrix) (b: TileMatrix) = TileMatrix.largest (Algebra.combine algebra [ 1.0, a; -1.0, b ])
    max
        (difference hp (Algebra.transpose algebra hp) * 0.5 * search.Pencil.Width / gap)
        (difference p (Algebra.symmetric algebra p p))

let private rejectMetal
    (title: string)
    (options: LinearScalingOptions)
    (request: DensityRequest)
    (needed: float)
    (found: float option)
    : 'T =
    let inVolts (energy: float) = $"{energy / float Units.electronVolt:g3} eV"
    match found, options.Truncation with
    | Some gap, _ when request.Temperature > 0.0 && gap > 0.0 ->
        Input.rejectFor
            Obstacle.NoGap
            Keys.Solver.kind
            $"The solver {title} needs a gap of {inVolts needed} at this temperature and accuracy, and the gap is at most {inVolts gap}."
            "For a metal use the solver pexsi or fermi-operator; for an insulator lower the temperature."
    | _, Some cut when cut > Truncation.accuracy options ->
        Input.reject
            Keys.Solver.threshold
            $"The solver {title} finds no gap that holds the electrons: truncation at {cut:g2} loses some, or this is a metal."
            $"Lower {Keys.Solver.threshold}, or use the solver pexsi."
    | _ ->
        Input.rejectFor
            Obstacle.NoGap
            Keys.Solver.kind
            $"The solver {title} needs a gap, and there is none of {inVolts needed} at the Fermi level: the highest level is only partly filled, as in a metal."
            "Use the solver pexsi or fermi-operator."

/// The narrowest gap across which the temperature excites less than the accuracy.
let thermalGap (aim: float) (request: DensityRequest) : float =
    -2.0 * request.Temperature * log (min 0.1 (max aim request.Slack))

/// Unless the threshold is given, it is lowered until the estimated error meets the accuracy, and the successor keeps it. `spend`
/// is told the work of each product of the first request.
let solver
    (title: string)
    (find: Engines -> GapSearch -> TileMatrix option)
    (spend: float -> unit)
    (options: LinearScalingOptions)
    : DensitySolver =
    let aim = Truncation.accuracy options
    let rec solve (watch: float -> unit) (hint: float option) (cut: float) (request: DensityRequest) : DensityAnswer =
        DensityRequest.check request
        let system, (algebra, products) = RealSystem.ofRequest request, Truncation.algebra request cut watch
        let problem = Orthonormal.create algebra system
        let needed = max (thermalGap aim request) (1e-7 * problem.Width)
        let search =
            {
                Arithmetic = algebra
                Pencil = problem
                Wanted = request.Electrons
                Narrowest = needed
                Hint = hint
            }
        let refuse (gap: float option) = rejectMetal title options request needed gap
        let p = find request.Engines search |> Option.defaultWith (fun () -> refuse None)
        let top, bottom = edges search p
        let level, gap = 0.5 * (top + bottom), bottom - top
        if gap <= needed then
            refuse (Some gap) |> ignore
        let error = if options.Truncation.IsSome then 0.0 else errorOf search gap p
        if error > aim && cut > 2e-15 then
            solve watch (Some level) (max 1e-15 (0.3 * cut * aim / error)) request
        elif error > aim then
            Input.rejectFor
                Obstacle.AccuracyOutOfReach
                Keys.Solver.accuracy
                $"The solver {title} gets no closer than {error:g2}, as the gap is narrow for so wide a spectrum."
                "Ask for less, or use the solver pexsi."
        elif
            options.Truncation.IsNone
            && abs (TileMatrix.trace problem.Shares p - request.Electrons) > aim * max 1.0 request.Electrons
        then
            refuse None
        else
            let density, energy = problem.Restore p, problem.Restore(Orthonormal.timesEnergy algebra problem p)
            RealSystem.answer
                system
                level
                (density, energy, Vectors.sum -level density 1.0 energy)
                { SolverNotes.none with Products = products.Value; GapWidth = Some gap }
                { Title = title; Solve = solve ignore (Some level) cut }
            |> Truncation.checkElectrons request aim cut
    { Title = title; Solve = solve spend None (Truncation.threshold options) }
