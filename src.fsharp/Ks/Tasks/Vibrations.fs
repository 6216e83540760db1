/// task = "phonons": by perturbation theory, by its compressed form, or from displaced atoms.
module internal Ks.Tasks.Vibrations

open Ks
open Ks.Formats
open Ks.Jobs
open Ks.Reports
open Ks.Response

let private withMasses (inputs: Inputs) (options: PhononOptions) : PhononOptions =
    let structure = inputs.Ground.Problem.Structure
    Keys.tryFind inputs.Entries "atoms.masses"
    |> Option.iter (fun entry -> Decode.expected entry "a table by label, as in { H = 2.014 }")
    let weigh (atom: Atom) (entry: Entry) = Phonons.withMass atom.Label (Decode.number entry * Units.dalton)
    Keys.forAtoms structure (Keys.labelled inputs.Entries "atoms.masses")
    |> Array.fold2 (fun own atom mass -> Option.foldBack (weigh atom) mass own) options structure.Atoms

let private points (entry: Entry) : (float * float * float)[] =
    let items = Decode.items "a list of wavevectors, as in [[0, 0, 0], [0, 0.5, 0.5]]" entry
    let vectors =
        if items.Length > 0 && not items[0].Value.IsList then
            [| Decode.vector entry |]
        else
            Array.map Decode.vector items
    vectors |> Array.map (fun q -> q.X, q.Y, q.Z)

let private optionsOf (inputs: Inputs) : PhononOptions =
    let entries = inputs.Entries
    withMasses inputs Phonons.defaults
    |> Keys.apply entries "phonons.q" (points >> Seq.ofArray) Phonons.withPoints
    |> Keys.apply entries "phonons.mesh" Keys.sizes (fun n -> Phonons.withMesh (n[0], n[1], n[2]))
    |> Keys.apply entries "phonons.sumRules" Decode.flag Phonons.withSumRules
    |> Keys.apply entries "phonons.dielectric" Decode.flag Phonons.withDielectric
    |> Keys.apply entries "phonons.tolerance" Decode.number Phonons.withTolerance
    |> Keys.apply
        entries
        "phonons.displacement"
        (Decode.quantity Decode.lengths >> (*) 1.0<bohr>)
        Phonons.withDisplacement

/// The k-points of a supercell: a mesh divided by the repeats, rounded up, or where that would differ the cell's own points, folded.
let private sampling (ground: Discretization) (group: SpaceGroup) (n: int[]) : (string * Value) list =
    let used (key: string) =
        ground.Choices |> List.tryFind (fun setting -> setting.Key = key) |> Option.map _.Value
    let folded () =
        let all =
            Motions.stars
                (Motions.ofGroup ground.Box { group with Translations = group.Translations[..0] })
                ground.KPoints
        [
            "basis.kpoints",
            Value.List
                [
                    for k in all ->
                        Value.numbers [ yield! List.init 3 (fun axis -> float n[axis] * k.Coordinates[axis]); k.Weight ]
                ]
        ]
    match used "basis.kpoints" with
    | Some(Value.List [ Value.Number a; Value.Number b; Value.Number c ]) ->
        let mesh, shift = Array.map2 (fun count repeats -> count / float repeats) [| a; b; c |] n, used "basis.kshift"
        if
            shift.IsSome
            && (used "basis.completeStars").IsSome
            && mesh |> Array.forall (fun count -> count = round count)
        then
            folded ()
        else
            ("basis.kpoints", Value.numbers (Array.map ceil mesh))
            :: [ for own in Option.toList shift -> "basis.kshift", own ]
    | Some _ -> folded ()
    | None -> []

/// The job's keys for a supercell, with what grows with the cell multiplied.
let private repeated (inputs: Inputs) (group: SpaceGroup) (n: int[]) : Entry list =
    let problem, copies = inputs.Ground.Problem, Array.reduce (*) n
    let entryOf = Entry.create { Source = "phonons"; Line = None }
    let changes =
        [
            yield! sampling inputs.Ground group n
            // The cell's own grid, repeated, so that exchange and correlation are integrated alike.
            for key, shape in inputs.Ground.Facts do
                if key = "fftGrid" && Task.basisKind inputs = "planewave" && Array.forall Numerics.Axis.isSmooth n then
                    "basis.fftGrid", Value.integers (Array.map2 (*) n (Keys.sizes (entryOf key shape)))
            match problem.Population with
            | Population.PerSpin(up, down) when problem.Spins = 2 ->
                "model.magnetization", Value.Number(float copies * (up - down))
            | _ -> "model.spin", Value.Text(if problem.Spins = 2 then "collinear" else "none")
        ]
    let grown (entry: Entry) =
        match entry.Key, entry.Value with
        | ("model.charge" | "basis.bands"), Value.Number one ->
            Some { entry with Value = Value.Number(float copies * one) }
        | "model.moments", Value.List each ->
            Some { entry with Value = Value.List(List.concat (List.replicate copies each)) }
        | ("basis.points" | "basis.elements"), _ ->
            Some { entry with Value = Value.integers (Array.map2 (*) n (Keys.sizes entry)) }
        | ("basis.kshift" | "basis.completeStars" | "basis.fftGrid" | "exchange.qmesh"), _ -> None
        | key, _ -> if List.exists (fst >> (=) key) changes then None else Some entry
    if copies = 1 then
        inputs.Entries
    else
        List.choose grown inputs.Entries @ [ for key, value in changes -> entryOf key value ]

/// A force errs by about the root of the SCF's tolerance, and a displacement of 0.01 bohr magnifies that a hundred times.
let private frozen (inputs: Inputs) (options: PhononOptions) : Means -> ScfResult -> PhononOptions -> PhononResult =
    let structure = inputs.Ground.Problem.Structure
    let n = Assembly.repeats options structure
    let tight = if Task.basisKind inputs = "planewave" then 1e-14 else 1e-10
    fun means result own ->
        let loop = { means.Loop with Observers = []; Tolerance = min tight means.Loop.Tolerance }
        let supercell (large: Structure) =
            let entries = repeated inputs result.Symmetry n
            try
                Method.read entries (fun () -> large) ()
            with :? InputException as error when error.Subject = "basis.fftGrid" ->
                // A supercell's waves can reach one point further than the repeated grid.
                Method.read (entries |> List.filter (fun entry -> entry.Key <> error.Subject)) (fun () -> large) ()
        Phonons.frozenBeside (Some result) own structure (fun large ->
            ForceProvider.ofScf loop (if Array.max n = 1 then result.Last.Basis else supercell large))

let read (inputs: Inputs) : Task =
    let ground, structure = inputs.Ground, inputs.Ground.Problem.Structure
    if structure.Atoms.Length = 0 then
        Input.reject "task" "The task phonons needs atoms." "Give a structure."
    let responds = Task.basisKind inputs = "planewave" && Ground.hasKernel ground.Problem
    let method =
        Task.value
            inputs
            "phonons.method"
            (Decode.choice "method" [ for name in [ "dfpt"; "acp"; "frozen" ] -> name, name ])
            (if responds then "dfpt" else "frozen")
    if method <> "frozen" && not responds then
        Ground.refuse ()
    let foreign =
        [
            (if method <> "acp" then "phonons.threshold" else "phonons.tolerance")
            if method <> "frozen" then
                "phonons.displacement"
        ]
    Keys.forbid (Keys.stillMeant "phonons.method" inputs.Entries) foreign $"the method {method}"
    let threshold = Task.value inputs "phonons.threshold" Decode.number 1e-4
    let options = optionsOf inputs |> (if method = "acp" then Phonons.withCompression threshold else id)
    if method = "acp" then
        PlaneWaves.GammaStates.count CompressedPhonons.Purpose ground.Problem ground.KPoints |> ignore
    let mesh, path =
        Assembly.divisions options structure, Task.value inputs "phonons.path" Bands.pathOf BandPath.automatic
    let isWhole = mesh.IsSome || options.Listed.IsNone || structure.Periodic.IsNone
    if mesh.IsNone then
        Keys.forbid
            inputs.Entries
            ("phonons.path"
             :: [
                 if not isWhole then
                     "phonons.temperatures"
             ])
            "a job without a mesh of wavevectors"
    else
        Input.renaming "bands.path" "phonons.path" (fun () -> BandPath.sample structure path |> ignore)
    let kelvins (item: Entry) =
        let temperature = Decode.temperature item / float Units.boltzmann
        if temperature >= 0.0 && temperature < 1e9 then
            round (1e6 * temperature) / 1e6
        else
            Decode.expected item "temperatures of 0 K or more"
    let temperatures =
        Task.value
            inputs
            "phonons.temperatures"
            (Decode.items "a list, as in [\"300 K\"]" >> Seq.map kelvins >> List.ofSeq)
            [ 0.0; 100.0; 300.0; 1000.0 ]
    let compute =
        if method = "frozen" then
            frozen inputs options
        else
            fun means result own ->
                // The SCF may have found an open shell.
                if
                    Ground.hasKernel result.Last.Basis.Problem || (Keys.tryFind inputs.Entries "phonons.method").IsSome
                then
                    Phonons.compute own result
                else
                    means.Say "The ground state has spin, so the atoms are displaced."
                    frozen inputs options means result own
    let run (means: Means) (result: ScfResult) =
        if result.Converged then
            let control = { options.Control with Say = means.Say; Token = means.Token; Journal = means.Journal }
            if method = "acp" then
                means.Interruptible()
            let found = compute means result { options with Control = control }
            result, PhononReport.section isWhole path temperatures found
        else
            result,
            { Section.empty with
                Cautions = [ "No phonons were computed, since the ground state did not converge." ]
            }
    [
        for label, entry in Keys.labelled inputs.Entries "atoms.masses" ->
            Setting.given $"atoms.masses.{label}" entry.Value
    ]
    @ Task.echo
        inputs
        "phonons"
        [
            "method", Value.Text method
            for n in Option.toList mesh do
                "mesh", Value.integers n
            "sumRules", Value.Flag options.ImposesSums
            match method with
            | "acp" -> "threshold", Value.Number threshold
            | "frozen" -> "displacement", Value.quantity options.Displacement "bohr"
            | _ -> "tolerance", Value.Number options.Control.Tolerance
        ],
    run
