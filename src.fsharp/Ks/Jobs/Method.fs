/// Chooses a job's basis and solver.
module internal Ks.Jobs.Method

open Ks
open Ks.Formats

/// What a job computes with. A force field's discretization only describes its atoms.
[<NoComparison; NoEquality>]
type System = { Described: Discretization; ForceField: ForceProvider option }

/// The density solver of the `solver` keys; PEXSI unless they say otherwise.
let private solverOfKeys (change: PexsiOptions -> PexsiOptions) (given: Given) : DensitySolver =
    let withPoles (entry: Entry) =
        if entry.Value.IsText then
            Decode.choice "pole set" [ "rational", id; "contour", Pexsi.withContour ] entry
        else
            Pexsi.withContourPoles (Decode.integer entry)
    let pexsi =
        Pexsi.defaults
        |> Given.apply given Keys.Solver.accuracy Pexsi.withAccuracy
        |> Given.apply given Keys.Solver.poles withPoles
        |> Given.choose given Keys.Solver.ordering ("ordering", Ordering.names) Pexsi.withOrdering
        |> change
        |> Pexsi.solver
    SolverChoice.read given [ pexsi; Diagonalization.solver; Chebyshev.solver ]

let solver (own: OwnParts) (given: Given) : DensitySolver =
    let chosen = own.Solver |> Option.defaultWith (fun () -> solverOfKeys (defaultArg own.Pexsi id) given)
    if own.Pexsi.IsSome && (own.Solver.IsSome || chosen.Name <> "pexsi") then
        Input.reject
            Keys.Solver.kind
            $"Your own poles are for PEXSI, and the solver is {chosen.Name}."
            "Leave one of them out."
    chosen

let private grid (own: OwnParts) (given: Given) : RealSpaceOptions =
    RealSpace.defaults
    |> Given.apply given Keys.Basis.spacing RealSpace.withSpacing
    |> Given.apply given Keys.Basis.points RealSpace.withPoints
    |> Given.apply given Keys.Basis.order RealSpace.withOrder
    |> Option.foldBack RealSpace.withKPoints (Interpret.kpoints given)
    |> RealSpace.withSolver (solver own given)
    |> Given.apply given Keys.Run.threads RealSpace.withThreads

let private galerkin (own: OwnParts) (given: Given) : GalerkinOptions =
    { Galerkin.defaults with Grids = Interpret.basis given }
    |> Given.apply given Keys.Basis.elements (fun n -> Galerkin.withElements (n[0], n[1], n[2]))
    |> Given.apply given Keys.Basis.buffer Galerkin.withBuffer
    |> Given.apply given Keys.Basis.functions (Option.foldBack Galerkin.withFunctions)
    |> Given.apply given Keys.Basis.penalty (Option.foldBack Galerkin.withPenalty)
    |> (if OwnParts.choosesSolver own given then Galerkin.withSolver (solver own given) else id)

let private numerical (given: Given) (usual: string) : BasisSet =
    BasisSet.numerical (defaultArg (given.TryFind Keys.Basis.name) usual) (given.Value Keys.Basis.radius)

let private orbitals (own: OwnParts) (given: Given) (isNumerical: bool) : AtomicOrbitalOptions =
    let name = given.TryFind Keys.Basis.name
    let set =
        match given.TryFind Keys.Basis.file with
        | _ when isNumerical -> Some(numerical given "dzp")
        | Some file -> Some(BasisFile.parse name (TextFile.read file))
        | None -> Option.map BasisSet.gaussian name
    { AtomicOrbitals.defaults with Set = set; Grids = Interpret.basis given }
    |> Given.apply given Keys.Basis.quadrature AtomicOrbitals.withQuadrature
    |> Given.apply given Keys.Basis.dependence AtomicOrbitals.withDependence
    |> (if OwnParts.choosesSolver own given then
            AtomicOrbitals.withSolver (solver own given)
        else
            id)

let private tightBinding (own: OwnParts) (given: Given) : TightBindingOptions =
    { TightBinding.defaults with ReducesZone = given.Value Keys.Basis.symmetry }
    |> Interpret.accuracy given (fun accuracy options -> { options with MeshAccuracy = accuracy })
    |> Option.foldBack TightBinding.withKPoints (Interpret.kpoints given)
    |> Given.apply given Keys.Run.threads TightBinding.withThreads
    |> (if OwnParts.choosesSolver own given then
            TightBinding.withSolver (solver own given)
        else
            id)

/// Each basis with its name in messages and the keys that others must not be given.
let private kinds: (string * (string * Subject list)) list =
    [
        "planewave", ("plane waves", [ Keys.Basis.reduce ])
        "grid", ("the grid basis", [ Keys.Basis.spacing; Keys.Basis.points; Keys.Basis.order; Keys.Dot.table ])
        "dg",
        ("the discontinuous Galerkin basis",
         [ Keys.Basis.elements; Keys.Basis.buffer; Keys.Basis.functions; Keys.Basis.penalty ])
        "gaussian", ("Gaussians", [ Keys.Basis.name; Keys.Basis.file; Keys.Basis.quadrature; Keys.Basis.dependence ])
        "nao", ("numerical orbitals", [ Keys.Basis.name; Keys.Basis.radius; Keys.Basis.dependence ])
        "ngwf", ("optimized functions", [ Keys.Basis.name; Keys.Basis.radius ])
        "tightbinding", ("tight binding", [])
        "auto", ("a basis that Ks picks", [ Keys.Basis.reduce ])
    ]

let private dot (given: Given) : QuantumDot =
    let required (key: Key<'T>) =
        given.TryFind key
        |> Option.defaultWith (fun () -> Input.reject Keys.Dot.table $"The dot lacks {key}." "Add it.")
    let harmonic (frequency: float<hartree>) =
        QuantumDot.withPotential (fun r ->
            0.5<hartree> * float frequency ** 2.0 * (r |> Array.sumBy (fun x -> float (x * x))))
    { QuantumDot.create (required Keys.Dot.size) (required Keys.Dot.electrons) with
        Warmth = Interpret.smearing given
    }
    |> Given.apply given Keys.Dot.frequency harmonic

let private electronic
    (own: OwnParts, require: Discretization -> unit)
    (given: Given)
    (structure: unit -> Structure)
    : unit -> Discretization =
    let isDot = given.Has Keys.Dot.table
    let kind, (title, keys) =
        given.TryChoose(Keys.Basis.kind, "basis", [ for kind in kinds -> fst kind, kind ])
        |> Option.defaultValue kinds[(if isDot then 1 else 0)]
    Given.forbid given (kinds |> List.collect (snd >> snd) |> List.except keys) title
    let refuse (isGiven: bool) (part: string) (what: string) =
        if isGiven then
            Input.reject
                Keys.Basis.kind
                $"Your own {part} does not apply to {what}."
                "Leave it out, or use another basis."
    refuse (kind = "ngwf" && (own.Solver.IsSome || own.Pexsi.IsSome)) "density solver" title
    refuse (kind = "tightbinding" && own.Xc.IsSome) "functional" title
    refuse (isDot && (own.Xc.IsSome || not own.Terms.IsEmpty)) "functional or term" "a quantum dot"
    let ofModel (discretize: Model -> Discretization) =
        let model = Interpret.model own given (structure ())
        if not model.Functional.IsHybrid then
            Given.forbid
                (Given.stillMeant Keys.Model.xc given)
                [ Keys.Exchange.table ]
                "a functional without exact exchange"
        fun () -> discretize model
    match kind with
    | "grid" when isDot ->
        Given.forbid
            given
            [
                Keys.Structure.table
                Keys.Basis.cutoff
                Keys.Output.pulay
                Keys.Model.xc
                Keys.Model.pseudo
                Keys.Model.charge
                Keys.Model.spin
                Keys.Model.magnetization
                Keys.Model.moments
            ]
            "a quantum dot"
        let options, system = grid own given, dot given
        fun () -> RealSpace.discretizeDot options system
    | "grid" -> ofModel (RealSpace.discretize (grid own given))
    | "dg" ->
        let options = galerkin own given
        ofModel (AutomaticBasis.advising false options.Grids (Galerkin.discretize options))
    | "auto" ->
        refuse (own.Solver.IsSome || own.Pexsi.IsSome) "density solver" title
        Given.forbid given [ Keys.Solver.table ] title
        ofModel (AutomaticBasis.serving require (Interpret.basis given))
    | "gaussian"
    | "nao" -> ofModel (AtomicOrbitals.discretize (orbitals own given (kind = "nao")))
    | "ngwf" ->
        Given.forbid given [ Keys.Solver.table; Keys.Basis.bands ] title
        ofModel (Ngwf.discretize { Seeds = numerical given "sz"; Grids = Interpret.basis given })
    | "tightbinding" ->
        Given.forbid
            (Given.stillMeant Keys.Basis.kind given)
            [
                Keys.Model.xc
                Keys.Model.pseudo
                Keys.Basis.cutoff
                Keys.Basis.densityCutoff
                Keys.Basis.fftGrid
                Keys.Basis.bands
            ]
            title
        ofModel (TightBinding.discretize (tightBinding own given))
    | _ ->
        Given.forbid given [ Keys.Solver.accuracy; Keys.Solver.poles; Keys.Solver.ordering ] title
        if
            ((solver own given).Name <> "diagonalize" && given.Has Keys.Solver.kind)
            || own.Solver.IsSome
            || own.Pexsi.IsSome
        then
            Input.reject
                Keys.Solver.kind
                "PEXSI and the other density solvers need a sparse Hamiltonian, which plane waves do not give."
                $"Choose another {Keys.Basis.kind}, or use diagonalize; {Keys.Scf.eigensolver} sets how plane waves are solved."
        let options = Interpret.basis given
        ofModel (AutomaticBasis.advising true options (PlaneWave.discretize options))

/// Reads everything that the job names, and returns the step that discretizes it. `require` refuses a basis that does not serve the job.
let read
    (own: OwnParts, require: Discretization -> unit)
    (given: Given)
    (structure: unit -> Structure)
    : unit -> System =
    match given.TryChoose(Keys.Model.forceField, "force field", [ "spc/f2", ("spc/f2", Water.spcF2) ]) with
    | None -> electronic (own, require) given structure >> fun basis -> { Described = basis; ForceField = None }
    | Some(name, provider) ->
        if own.Xc.IsSome || not own.Terms.IsEmpty || own.Solver.IsSome || own.Pexsi.IsSome then
            Input.reject
                Keys.Model.forceField
                "A force field takes no functional, term or solver of your own."
                "Leave one of them out."
        Given.forbid
            (given.With(given.Entries |> List.filter (fun entry -> not (entry.Is Keys.Model.forceField))))
            [
                Keys.Model.table
                Keys.Basis.table
                Keys.Dot.table
                Keys.Solver.table
                Keys.Scf.table
                Keys.Exchange.table
                Keys.Output.stress
            ]
            "a force field"
        let atoms, threads = structure (), given.TryFind Keys.Run.threads |> Option.map Engines.checkThreads
        fun () ->
            // It refuses atoms that it does not know.
            provider.Provide atoms |> ignore
            {
                Described = Nuclei.ForceField.system (Engines.create threads) name atoms
                ForceField = Some provider
            }

/// The forces of a system, for any positions of its atoms.
let provider (options: ScfOptions) (system: System) : ForceProvider =
    system.ForceField |> Option.defaultWith (fun () -> ForceProvider.ofScf options system.Described)
