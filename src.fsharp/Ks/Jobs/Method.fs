/// Chooses a job's basis and solver.
module internal Ks.Jobs.Method

open Ks
open Ks.Formats

let private ordering (entry: Entry) : Ordering = Decode.choice "ordering" Ordering.names entry

/// The density solver of the `solver` keys; PEXSI unless they say otherwise.
let solver (entries: Entry list) : DensitySolver =
    let withPoles (entry: Entry) =
        if entry.Value.IsText then
            Decode.choice "pole set" [ "rational", id; "contour", Pexsi.withContour ] entry
        else
            Pexsi.withContourPoles (Decode.integer entry)
    let pexsi =
        Pexsi.defaults
        |> Keys.apply entries "solver.accuracy" Decode.number Pexsi.withAccuracy
        |> Keys.apply entries "solver.poles" id withPoles
        |> Keys.apply entries "solver.ordering" ordering Pexsi.withOrdering
        |> Pexsi.solver
    SolverChoice.read entries [ pexsi; Diagonalization.solver; Chebyshev.solver ]

let private length (entry: Entry) : float<bohr> = Decode.quantity Decode.lengths entry * 1.0<bohr>

let private grid (entries: Entry list) : RealSpaceOptions =
    let counts (entry: Entry) =
        [ for item in Decode.items "a number of points for each axis" entry -> Decode.integer item ]
    RealSpace.defaults
    |> Keys.apply entries "basis.spacing" length RealSpace.withSpacing
    |> Keys.apply entries "basis.points" counts RealSpace.withPoints
    |> Keys.apply entries "basis.order" Decode.integer RealSpace.withOrder
    |> Option.foldBack RealSpace.withKPoints (Interpret.kpoints entries)
    |> RealSpace.withSolver (solver entries)
    |> Keys.apply entries "threads" Decode.integer RealSpace.withThreads

let private galerkin (entries: Entry list) : GalerkinOptions =
    let points =
        Interpret.kpoints entries
        |> Option.map (fun given -> if KPoints.count given > 1 then [||] else KPoints.points given)
    if
        points
        |> Option.exists (fun all -> all.Length <> 1 || Vec3.norm (Vec3.wrap all[0].Coordinates) > 1e-10)
    then
        Input.reject
            "basis.kpoints"
            "The discontinuous Galerkin basis samples Γ alone."
            "Set basis.kpoints to [1, 1, 1] and repeat the cell instead, or use plane waves."
    let unlessAuto (change: float -> GalerkinOptions -> GalerkinOptions) (entry: Entry) =
        if entry.Value = Value.Text "auto" then id else change (Decode.number entry)
    { Galerkin.defaults with Waves = Interpret.basis entries }
    |> Keys.apply entries "basis.elements" Keys.sizes (fun n -> Galerkin.withElements (n[0], n[1], n[2]))
    |> Keys.apply entries "basis.buffer" length Galerkin.withBuffer
    |> Keys.apply entries "basis.functions" id (unlessAuto Galerkin.withFunctions)
    |> Keys.apply entries "basis.penalty" id (unlessAuto Galerkin.withPenalty)
    |> Galerkin.withSolver (solver entries)

let private numerical (entries: Entry list) (usual: string) : BasisSet =
    BasisSet.numerical
        (Keys.tryFind entries "basis.name" |> Option.fold (fun _ -> Decode.text) usual)
        (Keys.tryFind entries "basis.radius" |> Option.fold (fun _ -> length) 7.0<bohr>)

let private orbitals (entries: Entry list) (isNumerical: bool) : AtomicOrbitalOptions =
    let name = Keys.tryFind entries "basis.name" |> Option.map Decode.text
    let set =
        match Keys.tryFind entries "basis.file" with
        | _ when isNumerical -> Some(numerical entries "dzp")
        | Some file ->
            Some(BasisFile.parse name (TextFile.read (System.IO.Path.Combine(file.Folder, Decode.text file))))
        | None -> Option.map BasisSet.gaussian name
    { AtomicOrbitals.defaults with Set = set; Grids = Interpret.basis entries }
    |> Keys.apply entries "basis.quadrature" Decode.integer AtomicOrbitals.withQuadrature
    |> Keys.apply entries "basis.dependence" Decode.number AtomicOrbitals.withDependence
    |> (if List.exists (Entry.isUnder "solver") entries then
            AtomicOrbitals.withSolver (solver entries)
        else
            id)

/// Each basis with its name in messages and the keys that are its own.
let private kinds: (string * (string * string list)) list =
    [
        "planewave", ("plane waves", [ "reduce" ])
        "grid", ("the grid basis", [ "spacing"; "points"; "order" ])
        "dg", ("the discontinuous Galerkin basis", [ "elements"; "buffer"; "functions"; "penalty" ])
        "gaussian", ("Gaussians", [ "name"; "file"; "quadrature"; "dependence" ])
        "nao", ("numerical orbitals", [ "name"; "radius"; "dependence" ])
        "ngwf", ("optimized functions", [ "name"; "radius" ])
        "tightbinding", ("tight binding", [])
    ]

let private dot (entries: Entry list) : QuantumDot =
    let required (key: string) =
        Keys.tryFind entries key
        |> Option.defaultWith (fun () -> Input.reject "dot" $"The dot lacks {key}." "Add it.")
    let harmonic (frequency: float<hartree>) =
        QuantumDot.withPotential (fun r ->
            0.5<hartree> * float frequency ** 2.0 * (r |> Array.sumBy (fun x -> float (x * x))))
    let edges = [ for item in Decode.items "one to three lengths" (required "dot.size") -> length item ]
    { QuantumDot.create edges (Decode.number (required "dot.electrons")) with
        Warmth = Interpret.smearing entries
    }
    |> Keys.apply entries "dot.frequency" Decode.energy harmonic

let private electronic (entries: Entry list) (structure: unit -> Structure) : unit -> Discretization =
    let isDot = List.exists (Entry.isUnder "dot") entries
    let kind, (title, own) =
        Keys.tryFind entries "basis.kind"
        |> Option.fold
            (fun _ -> Decode.choice "basis" [ for kind in kinds -> fst kind, kind ])
            kinds[(if isDot then 1 else 0)]
    List.iter Keys.check entries
    let hasStress = kind = "planewave" || kind = "tightbinding"
    if Keys.tryFind entries "output.stress" |> Option.exists Decode.flag && not hasStress then
        Input.reject "output.stress" "This basis has no stress." "Set output.stress to false, or use plane waves."
    let foreign = kinds |> List.collect (snd >> snd) |> List.except own |> List.map ((+) "basis.")
    Keys.forbid entries (if kind = "grid" then foreign else "dot" :: foreign) title
    let ofModel (discretize: Model -> Discretization) =
        let model = Interpret.model entries (structure ())
        if not model.Functional.IsHybrid then
            Keys.forbid (Keys.stillMeant "model.xc" entries) [ "exchange" ] "a functional without exact exchange"
        elif Keys.tryFind entries "output.stress" |> Option.exists Decode.flag then
            Input.reject "output.stress" "Hybrid functionals have no stress." "Set output.stress to false."
        fun () -> discretize model
    match kind with
    | "grid" when isDot ->
        let atomic = [ for key in [ "xc"; "pseudo"; "charge"; "spin"; "magnetization"; "moments" ] -> "model." + key ]
        Keys.forbid entries ("structure" :: "basis.cutoff" :: "output.pulay" :: atomic) "a quantum dot"
        let options, system = grid entries, dot entries
        fun () -> RealSpace.discretizeDot options system
    | "grid" -> ofModel (RealSpace.discretize (grid entries))
    | "dg" -> ofModel (Galerkin.discretize (galerkin entries))
    | "gaussian"
    | "nao" -> ofModel (AtomicOrbitals.discretize (orbitals entries (kind = "nao")))
    | "ngwf" ->
        Keys.forbid entries [ "solver"; "basis.bands" ] title
        ofModel (Ngwf.discretize { Seeds = numerical entries "sz"; Planar = Interpret.basis entries })
    | "tightbinding" ->
        let waves = [ for key in [ "cutoff"; "densityCutoff"; "fftGrid"; "bands" ] -> "basis." + key ]
        Keys.forbid (Keys.stillMeant "basis.kind" entries) ("model.xc" :: "model.pseudo" :: waves) title
        let filler =
            if List.exists (Entry.isUnder "solver") entries then
                solver entries
            else
                Diagonalization.solver
        ofModel (TightBinding.discretize { Zone = Interpret.basis entries; Filler = filler })
    | _ ->
        Keys.forbid entries [ "solver.accuracy"; "solver.poles"; "solver.ordering" ] title
        if (solver entries).Name <> "diagonalize" && (Keys.tryFind entries "solver.kind").IsSome then
            Input.reject
                "solver.kind"
                "PEXSI and the other density solvers need a sparse Hamiltonian, which plane waves do not give."
                "Choose another basis.kind, or use diagonalize; scf.eigensolver sets how plane waves are solved."
        ofModel (PlaneWave.discretize (Interpret.basis entries))

/// Reads everything that the job names, and returns the step that discretizes it.
let read (entries: Entry list) (structure: unit -> Structure) : unit -> Discretization =
    match Keys.tryFind entries "model.forceField" with
    | None -> electronic entries structure
    | Some named ->
        List.iter Keys.check entries
        Keys.forbid
            (entries |> List.filter (fun entry -> entry.Key <> named.Key))
            [ "model"; "basis"; "dot"; "solver"; "scf"; "exchange"; "output.stress" ]
            "a force field"
        let field, atoms = Decode.choice "force field" [ "spc/f2", ("spc/f2", Water.spcF2) ] named, structure ()
        let threads = Keys.tryFind entries "threads" |> Option.map (Decode.integer >> Engines.checkThreads)
        fun () -> Nuclei.ForceField.discretize (Engines.create threads) field atoms
