/// task = "pimd".
module internal Ks.Tasks.Paths

open Ks
open Ks.Formats
open Ks.Jobs
open Ks.Nuclei
open Ks.Reports
open Ks.Tasks.Trajectories

let private withPaths (inputs: Inputs) (options: DynamicsOptions) : DynamicsOptions =
    let structure = inputs.Ground.Problem.Structure
    let atoms = Decode.items "a list of atoms, as in [1, 2]" >> Array.map (Interpret.atom structure.Atoms.Length)
    // P ≈ 2βħω for the fastest bond, in fours. A proton's ħω is about 0.016 Ha.
    let usual =
        4
        * int (
            ceil (
                0.5 * 0.016 * sqrt (Units.dalton / Array.min (Integrator.masses options structure))
                / max 1e-5 options.Warmth
            )
        )
    options
    |> Dynamics.withBeads (defaultArg (inputs.Given.TryFind Keys.Pimd.beads) usual)
    |> inputs.Given.Choose(Keys.Pimd.modes, "modes", [ "normal", id; "staging", Dynamics.withStaging ])
    |> Given.apply inputs.Given Keys.Pimd.openPaths (fun entry -> Dynamics.withOpenPaths (atoms entry))

let private samplingOf (inputs: Inputs) (stride: int) (options: DynamicsOptions) : PathOptions =
    let structure = inputs.Ground.Problem.Structure
    let ofKind (entry: Entry) =
        match
            [ 0 .. structure.Atoms.Length - 1 ]
            |> List.filter (fun i ->
                List.contains
                    (Decode.text entry)
                    [ structure.Atoms[i].Label; Elements.symbol structure.Atoms[i].Number ])
        with
        | [] -> Decode.expected entry "the label or the element of some atoms"
        | own -> own
    PathIntegral.defaults
    |> PathIntegral.withStride stride
    |> Option.foldBack (fun entry -> PathIntegral.withAtoms (ofKind entry)) (inputs.Given.Entry Keys.Pimd.element)
    |> Given.apply inputs.Given Keys.Pimd.direction (fun along ->
        PathIntegral.withDirection (along.X, along.Y, along.Z))
    |> PathIntegral.withDistances (
        inputs.Given.TryFind Keys.Pimd.distances
        |> Option.map Array.ofList
        |> Option.defaultValue [| for i in 0 .. (if options.Opened.IsEmpty then -1 else 20) -> 0.08<bohr> * float i |]
    )

/// An end-to-end distribution, and the momenta that follow from it. One along a direction gives only its own profile.
let private distribution
    (label: string, mass: float)
    (isSpherical: bool)
    (points: (float<bohr> * Estimate) list)
    : (string * Value) list * string list * Figure list =
    let curve, angstrom = [ for x, value in points -> float x, value.Mean ], float Units.angstrom
    let momenta = [ for i in 0..100 -> 0.12 * float i * sqrt (mass / Units.dalton) ]
    let transforms =
        [
            if curve.Length > 3 && fst curve.Head = 0.0 && snd curve.Head > 0.0 then
                let tabulate (density: float -> float) = [ for p in momenta -> density p / snd curve.Head ]
                "J(y)", tabulate (MomentumDistribution.comptonProfile curve)
                if isSpherical then
                    "4π p² n(p)",
                    tabulate (fun p -> 4.0 * System.Math.PI * p * p * MomentumDistribution.ofEndToEnd curve p)
        ]
    [
        "distances", Value.numbers (List.map fst curve)
        "endToEnd", Value.List(List.map (snd >> Estimate.toValue) points)
        for _, profile in List.truncate 1 transforms do
            "momenta", Value.numbers momenta
            "comptonProfile", Value.numbers profile
    ],
    [ for x, value in points -> estimateLine $"End to end, %.3f{float x / angstrom} Å" 1.0 "" value ],
    [
        if not curve.IsEmpty then
            Figure.create
                "End-to-end distribution"
                ("Distance (Å)", "ñ")
                [ Figure.line label [ for x, _ in curve -> x / angstrom ] (List.map snd curve) ]
        if not transforms.IsEmpty then
            Figure.create
                "Momentum distribution"
                ("Momentum (1/Å)", "Density (Å)")
                [
                    for name, values in transforms ->
                        Figure.line name (List.map ((*) angstrom) momenta) (List.map ((*) (1.0 / angstrom)) values)
                ]
    ]

/// How ñ is found: from the one trajectory, or by runs of its own.
type private Estimator =
    | Perturbation
    | Staged
    | Integrated
    | Symmetrized

let private estimatorOf (inputs: Inputs) (run: Run) (sampling: PathOptions) : Estimator =
    let names = [ "perturbation", Perturbation; "staged", Staged; "integrated", Integrated; "bosons", Symmetrized ]
    let chosen = inputs.Given.Choose(Keys.Pimd.estimator, "estimator", names)
    if chosen <> Perturbation then
        Given.forbid inputs.Given [ Keys.Pimd.openPaths ] "an estimator that displaces closed paths"
        if sampling.Distances.Length = 0 then
            Input.reject Keys.Pimd.estimator "This estimator has no distances to work at." $"Set {Keys.Pimd.distances}."
    if chosen = Symmetrized then
        let keys = Keys.Pimd.shared
        Given.forbid
            inputs.Given
            [
                Keys.Atoms.fixedAtoms
                keys.Trajectory
                keys.TimeStep
                keys.Thermostat
                keys.Coupling
                Keys.Pimd.modes
            ]
            "bosons, which are sampled by Monte Carlo"
        Bosons.check (run.Steps - run.Skipped) run.Options inputs.Ground.Problem.Structure
    elif chosen <> Perturbation && sampling.Direction.IsNone then
        Input.reject
            Keys.Pimd.estimator
            "This estimator holds the ends apart along a direction."
            $"Set {Keys.Pimd.direction}."
    chosen

let private read (inputs: Inputs) : PreparedTask =
    let (given, settings), structure =
        readRun inputs (Keys.Pimd.table, Keys.Pimd.shared) "langevin", inputs.Ground.Problem.Structure
    let run = { given with Options = withPaths inputs given.Options }
    let sampling = samplingOf inputs run.Stride run.Options
    let masses =
        Input.renaming Keys.Md.shared.Temperature Keys.Pimd.shared.Temperature (fun () ->
            (Integrator.mechanics run.Options structure).AtomMasses)
    let estimator, first = estimatorOf inputs run sampling, (PathIntegral.watched sampling run.Options masses)[0]
    let label, isClosed, inMilliVolts =
        structure.Atoms[first].Label, run.Options.Opened.IsEmpty, 1e3 / float Units.electronVolt
    let describe = distribution (label, masses[first]) sampling.Direction.IsNone
    let go (context: TaskContext) (result: ScfResult) =
        let apart estimate =
            context.Interruptible()
            estimate
                (PathIntegral.withProgress context.Say sampling)
                (run.Skipped, run.Steps - run.Skipped)
                run.Options
                structure
                (Task.provider context result)
        if estimator = Symmetrized then
            let points = apart Bosons.endToEnd
            let keys, lines, figures = describe points
            result,
            { Section.empty with
                Keys = [ "pimd", Value.Table keys ]
                Lines = lines
                Figures = figures
                Typed = [ points ]
            }
        else
            let scalars, curves, squares = Blocking(), Blocking(), Blocking()
            let steps, log = trajectory run context result [ "scalars", scalars; "curves", curves; "squares", squares ]
            let isDue _ (step: DynamicsStep) =
                (step.Step > log.Resumed && step.Step >= run.Skipped && (step.Step - run.Skipped) % run.Stride = 0)
                || (step.Step = run.Steps && scalars.Count = 0)
            let found =
                PathIntegral.sampleInto
                    (scalars, curves, squares)
                    (if estimator = Perturbation then sampling else { sampling with Distances = [||] })
                    isDue
                    steps
            let points =
                match estimator with
                | Staged when found.Last.Failure.IsNone -> apart PathIntegral.staged
                | Integrated when found.Last.Failure.IsNone -> apart PathIntegral.integrated
                | _ -> found.EndToEnd
            let keys, lines, figures = describe points
            let last, own =
                section
                    run
                    log
                    found.Last
                    ([
                        "potential", Estimate.toValue found.Potential
                        if isClosed then
                            "kinetic", Estimate.toValue found.Kinetic
                            "kineticFromForces", Estimate.toValue found.KineticFromForces
                        else
                            "endCovariance", ResultFile.rows found.EndCovariance
                        yield! keys
                     ],
                     [
                         if isClosed then
                             estimateLine $"Kinetic energy of {label}" inMilliVolts "meV" found.Kinetic
                             estimateLine "  from the forces" inMilliVolts "meV" found.KineticFromForces
                         yield! lines
                     ],
                     figures)
            last, { own with Typed = box found :: box points :: own.Typed }
    settings @ [ Setting.given Keys.Pimd.beads (Value.Number(float run.Options.BeadCount)) ]
    |> Setting.distinct,
    go

let task: Task =
    { Task.create Keys.Pimd.table [ Features.forces ] read with
        MovesAtoms = true
        IsResumable = true
        Papers =
            [
                "Path integrals: Ceriotti, Parrinello, Markland and Manolopoulos, J. Chem. Phys. 133, 124104 (2010)"
            ]
    }
