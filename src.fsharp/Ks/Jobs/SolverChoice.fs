/// The linear-scaling and randomized solvers of a job, and the one that picks.
module internal Ks.Jobs.SolverChoice

open Ks
open Ks.Formats

let private applying: Subject list =
    [
        Keys.Solver.approximation
        Keys.Solver.preconditioner
        Keys.Solver.derivatives
        Keys.Solver.fermiLevel
    ]

let private extent: Subject list = [ Keys.Solver.radius; Keys.Solver.hops ]

let private sampling: Subject list = [ Keys.Solver.samples; Keys.Solver.seed ]

/// Each solver with the keys that it reads, apart from the accuracy.
let private table: (string * (LinearScalingOptions -> DensitySolver) * Subject list) list =
    [
        "auto", AutomaticSolver.solver, extent
        "purification", LinearScaling.purification, [ Keys.Solver.threshold ]
        "mcweeny", LinearScaling.mcWeeny, [ Keys.Solver.threshold ]
        "density-minimization", LinearScaling.densityMinimization, [ Keys.Solver.threshold ]
        "orbital-minimization", LinearScaling.orbitalMinimization, [ Keys.Solver.threshold ]
        "subspace-iteration", LinearScaling.subspaceIteration, [ Keys.Solver.threshold ]
        "fermi-operator", LinearScaling.fermiOperator, [ Keys.Solver.threshold ]
        "multipole", LinearScaling.multipole, [ Keys.Solver.threshold ]
        "multipole-poles", LinearScaling.multipolePoles, [ Keys.Solver.threshold ]
        "divide-and-conquer", LinearScaling.divideAndConquer, [ Keys.Solver.fermiLevel; yield! extent ]
        "local",
        LinearScaling.local,
        [
            yield! extent @ applying
            Keys.Solver.embedding
            Keys.Solver.shells
            Keys.Solver.seed
            Keys.Solver.selfEnergy
        ]
        "random", LinearScaling.random, sampling @ applying
        "multicolour", LinearScaling.multicolour, extent @ sampling @ applying
        "hybrid", LinearScaling.hybrid, extent @ sampling @ applying
    ]

/// The solvers that need a gap.
let gapped: string list =
    [ "purification"; "mcweeny"; "density-minimization"; "orbital-minimization"; "subspace-iteration" ]

/// The keys that only these solvers read.
let private keys: Subject list = table |> List.collect (fun (_, _, read) -> read) |> List.distinct

let private options (given: Given) : LinearScalingOptions =
    let approximations =
        [ "auto", id; "polynomial", LinearScaling.withPolynomial; "rational", LinearScaling.withRational ]
    let embeddings =
        [
            "none", id
            "least-squares", LinearScaling.withLeastSquares
            "coarse-grained", fun chosen -> LinearScaling.withCoarseGraining (given.Value Keys.Solver.shells) chosen
        ]
    let selfEnergies =
        [
            "none", id
            "perturbative", LinearScaling.withPerturbativeSelfEnergy
            "optimized", LinearScaling.withOptimizedSelfEnergy
        ]
    if given.Has Keys.Solver.hops then
        Given.forbid given [ Keys.Solver.radius ] $"regions that {Keys.Solver.hops} sets"
    LinearScaling.defaults
    |> Given.apply given Keys.Solver.accuracy LinearScaling.withAccuracy
    |> Given.apply given Keys.Solver.threshold LinearScaling.withThreshold
    |> Given.apply given Keys.Solver.radius LinearScaling.withRadius
    |> Given.apply given Keys.Solver.hops LinearScaling.withHops
    |> Given.apply given Keys.Solver.samples LinearScaling.withSamples
    |> Given.apply given Keys.Solver.seed LinearScaling.withSeed
    |> Given.choose given Keys.Solver.approximation ("approximation", approximations) id
    |> Given.apply given Keys.Solver.preconditioner LinearScaling.withPreconditioner
    |> Given.apply given Keys.Solver.derivatives LinearScaling.withDerivatives
    |> Given.apply given Keys.Solver.fermiLevel LinearScaling.withFermiLevel
    |> Given.choose given Keys.Solver.embedding ("embedding", embeddings) id
    |> Given.choose given Keys.Solver.selfEnergy ("self-energy", selfEnergies) id

/// The solver that solver.kind names: one of these, or of `others`, of which the first is the default.
let read (given: Given) (others: DensitySolver list) : DensitySolver =
    let meant = Given.stillMeant Keys.Solver.kind given
    let other (solver: DensitySolver) () =
        Given.forbid meant keys $"the solver {solver.Name}"
        solver
    let listed (name: string, create: LinearScalingOptions -> DensitySolver, read: Subject list) () =
        let foreign: Subject list = [ Keys.Solver.poles; Keys.Solver.ordering; yield! List.except read keys ]
        Given.forbid meant foreign $"the solver {name}"
        let chosen =
            options (given.With(given.Entries |> List.filter (fun entry -> not (List.exists entry.Is foreign))))
        if name = "local" && not (chosen.Surroundings |> Option.exists _.IsCoarseGrained) then
            Given.forbid
                (Given.stillMeant Keys.Solver.embedding meant)
                [ Keys.Solver.shells; Keys.Solver.seed ]
                "the solver local without coarse-graining"
        create chosen
    let choices =
        [ for solver in others -> solver.Name, other solver ]
        @ [ for (name, _, _) as row in table -> name, listed row ]
    defaultArg (given.TryChoose(Keys.Solver.kind, "solver", choices)) (snd choices.Head) ()
