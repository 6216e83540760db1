/// The linear-scaling and randomized solvers of a job, and the one that picks.
module internal Ks.Jobs.SolverChoice

open Ks
open Ks.Formats

let private applying: string list = [ "approximation"; "preconditioner"; "derivatives"; "fermiLevel" ]

let private extent: string list = [ "radius"; "hops" ]

let private sampling: string list = [ "samples"; "seed" ]

/// Each solver with the keys that it reads, apart from the accuracy.
let private table: (string * (LinearScalingOptions -> DensitySolver) * string list) list =
    [
        "auto", AutomaticSolver.solver, extent
        "purification", LinearScaling.purification, [ "threshold" ]
        "mcweeny", LinearScaling.mcWeeny, [ "threshold" ]
        "density-minimization", LinearScaling.densityMinimization, [ "threshold" ]
        "orbital-minimization", LinearScaling.orbitalMinimization, [ "threshold" ]
        "subspace-iteration", LinearScaling.subspaceIteration, [ "threshold" ]
        "fermi-operator", LinearScaling.fermiOperator, [ "threshold" ]
        "multipole", LinearScaling.multipole, [ "threshold" ]
        "multipole-poles", LinearScaling.multipolePoles, [ "threshold" ]
        "divide-and-conquer", LinearScaling.divideAndConquer, "fermiLevel" :: extent
        "local", LinearScaling.local, extent @ applying @ [ "embedding"; "shells"; "seed"; "selfEnergy" ]
        "random", LinearScaling.random, sampling @ applying
        "multicolour", LinearScaling.multicolour, extent @ sampling @ applying
        "hybrid", LinearScaling.hybrid, extent @ sampling @ applying
    ]

/// The solvers that need a gap.
let gapped: string list =
    [ "purification"; "mcweeny"; "density-minimization"; "orbital-minimization"; "subspace-iteration" ]

/// The keys that only these solvers read.
let keys: string list =
    table |> List.collect (fun (_, _, own) -> own) |> List.distinct |> List.map ((+) "solver.")

let private options (entries: Entry list) : LinearScalingOptions =
    let approximations =
        [ "auto", id; "polynomial", LinearScaling.withPolynomial; "rational", LinearScaling.withRational ]
    let shells = Keys.tryFind entries "solver.shells" |> Option.fold (fun _ -> Decode.integer) 2
    let embeddings =
        [
            "none", id
            "least-squares", LinearScaling.withLeastSquares
            "coarse-grained", LinearScaling.withCoarseGraining shells
        ]
    let selfEnergies =
        [
            "none", id
            "perturbative", LinearScaling.withPerturbativeSelfEnergy
            "optimized", LinearScaling.withOptimizedSelfEnergy
        ]
    let length (entry: Entry) = Decode.quantity Decode.lengths entry * 1.0<bohr>
    if (Keys.tryFind entries "solver.hops").IsSome then
        Keys.forbid entries [ "solver.radius" ] "regions that solver.hops sets"
    LinearScaling.defaults
    |> Keys.apply entries "solver.accuracy" Decode.number LinearScaling.withAccuracy
    |> Keys.apply entries "solver.threshold" Decode.number LinearScaling.withThreshold
    |> Keys.apply entries "solver.radius" length LinearScaling.withRadius
    |> Keys.apply entries "solver.hops" Decode.integer LinearScaling.withHops
    |> Keys.apply entries "solver.samples" Decode.integer LinearScaling.withSamples
    |> Keys.apply entries "solver.seed" Decode.integer LinearScaling.withSeed
    |> Keys.apply entries "solver.approximation" (Decode.choice "approximation" approximations) id
    |> Keys.apply entries "solver.preconditioner" Decode.flag LinearScaling.withPreconditioner
    |> Keys.apply entries "solver.derivatives" Decode.flag LinearScaling.withDerivatives
    |> Keys.apply entries "solver.fermiLevel" Decode.energy LinearScaling.withFermiLevel
    |> Keys.apply entries "solver.embedding" (Decode.choice "embedding" embeddings) id
    |> Keys.apply entries "solver.selfEnergy" (Decode.choice "self-energy" selfEnergies) id

/// The solver that solver.kind names: one of these, or of `others`, of which the first is the default.
let read (entries: Entry list) (others: DensitySolver list) : DensitySolver =
    let meant = Keys.stillMeant "solver.kind" entries
    let other (solver: DensitySolver) () =
        Keys.forbid meant keys $"the solver {solver.Name}"
        solver
    let own (name: string, create: LinearScalingOptions -> DensitySolver, read: string list) () =
        let foreign = "solver.poles" :: "solver.ordering" :: List.except (List.map ((+) "solver.") read) keys
        Keys.forbid meant foreign $"the solver {name}"
        let chosen = options (entries |> List.filter (fun entry -> not (List.contains entry.Key foreign)))
        if name = "local" && not (chosen.Surroundings |> Option.exists _.IsCoarseGrained) then
            Keys.forbid
                (Keys.stillMeant "solver.embedding" meant)
                [ "solver.shells"; "solver.seed" ]
                "the solver local without coarse-graining"
        create chosen
    let choices =
        [ for solver in others -> solver.Name, other solver ]
        @ [ for (name, _, _) as row in table -> name, own row ]
    (Keys.tryFind entries "solver.kind"
     |> Option.fold (fun _ -> Decode.choice "solver" choices) (snd choices.Head)) ()
