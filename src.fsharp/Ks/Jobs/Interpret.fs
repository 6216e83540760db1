/// From a job's entries to the values of the pipeline.
module internal Ks.Jobs.Interpret

open Ks
open Ks.Formats

/// A temperature alone means the physical distribution, and a smearing alone has a width of 0.1 eV.
let smearing (entries: Entry list) : Smearing option =
    let named, heat = Keys.tryFind entries "model.smearing", Keys.tryFind entries "model.temperature"
    match named |> Option.map (Decode.choice "smearing" Smearing.names), heat |> Option.map Decode.temperature with
    | None, None -> None
    | Some kind, None -> Some(Smearing.create kind Problem.defaultSmearing.Width)
    | None, Some width -> Some(Smearing.create SmearingKind.FermiDirac width)
    | Some kind, Some 0.0 when
        not kind.IsStep
        && List.findIndex ((=) named.Value) entries > List.findIndex ((=) heat.Value) entries
        ->
        Input.rejectAt
            named.Value.Place
            "The smearing has no width, as the temperature is zero."
            "Set model.temperature too."
    | Some kind, Some width -> Some(Smearing.create kind width)

let private spin (entries: Entry list) : Spin option =
    let choices = [ "auto", None; "none", Some Spin.unpolarized; "collinear", Some Spin.collinear ]
    match
        Keys.tryFind entries "model.spin" |> Option.bind (Decode.choice "spin" choices),
        Keys.tryFind entries "model.magnetization"
    with
    | Some given, Some total when given = Spin.unpolarized && Decode.number total <> 0.0 ->
        Input.rejectAt
            total.Place
            "A magnetization needs spin, and model.spin is \"none\"."
            "Set model.spin to \"collinear\"."
    | Some given, _ when given = Spin.unpolarized -> Some given
    | _, Some total -> Some(Spin.fixedMoment (Decode.number total))
    | given, None -> given

let private moments (entries: Entry list) (structure: Structure) : Moment[] option =
    let moment (entry: Entry) =
        if entry.Value.IsText then
            Moment.FractionOfValence(Decode.quantity [ "%", 0.01 ] entry)
        else
            Moment.Magnetons(Decode.number entry)
    let listed =
        Keys.tryFind entries "model.moments"
        |> Option.map (Decode.items "one moment for each atom" >> Array.map moment)
    match Keys.labelled entries "model.moments" with
    | [] -> listed
    | table ->
        let fallback (i: int) =
            listed |> Option.bind (Array.tryItem i) |> Option.defaultValue (Moment.Magnetons 0.0)
        Some(
            Keys.forAtoms structure table
            |> Array.mapi (fun i own -> own |> Option.fold (fun _ -> moment) (fallback i))
        )

let private withShares (entries: Entry list) (xc: Xc) : Xc =
    let number (key: string) (usual: float) = Keys.tryFind entries key |> Option.fold (fun _ -> Decode.number) usual
    match number "exchange.fraction" xc.ExactShare, number "exchange.screening" xc.Screening with
    | share, screening when not xc.IsHybrid || (share, screening) = (xc.ExactShare, xc.Screening) -> xc
    | share, screening when xc.Name = "pbe0" || xc.Name = "hse06" -> Xc.pbeHybrid share screening
    | _ ->
        Input.reject
            "exchange"
            $"The share and the screening of {xc.Name} are fixed."
            "Leave them out, or use pbe0 or hse06."

let model (entries: Entry list) (structure: Structure) : Model =
    let named = Keys.tryFind entries "model.xc" |> Option.map (Decode.text >> Xc.ofName >> withShares entries)
    PseudoChoice.model entries named structure
    |> Keys.apply entries "model.charge" Decode.number Model.withCharge
    |> Option.foldBack Model.withSmearing (smearing entries)
    |> Option.foldBack Model.withSpin (spin entries)
    |> Option.foldBack Model.withStartingMoments (moments entries structure)

/// The number of an atom, counted from 1, as its index.
let atom (count: int) (item: Entry) : int =
    let number = Decode.integer item
    if number >= 1 && number <= count then
        number - 1
    else
        Decode.expected item $"numbers of atoms from 1 to {count}"

let kpoints (entries: Entry list) : KPoints option =
    let shift = Keys.tryFind entries "basis.kshift"
    let point (entry: Entry) =
        let parts = Decode.tuple 4 "three reduced coordinates and a weight" entry |> Array.map Decode.number
        { Coordinates = Vec3.init (Array.get parts); Weight = parts[3] }
    let isList (entry: Entry) =
        Decode.items "a mesh such as [4, 4, 4], or a list of points" entry |> Array.forall _.Value.IsList
    match Keys.tryFind entries "basis.kpoints", shift with
    | Some entry, _ when not (isList entry) ->
        Some(KPoints.ofMesh (Keys.sizes entry) (shift |> Option.fold (fun _ -> Decode.vector) Vec3.Zero))
    | _, Some entry ->
        Input.rejectAt entry.Place "There is no mesh to shift." "Set basis.kpoints to a mesh such as [4, 4, 4]."
    | Some entry, None -> Some(KPoints.ofPoints (Decode.items "a list of points" entry |> Array.map point))
    | None, None -> None
    |> Option.map (
        Keys.apply entries "basis.completeStars" Decode.flag (fun completes points ->
            { points with CompletesStars = completes })
    )

let private withBands (entry: Entry) (options: PlaneWaveOptions) : PlaneWaveOptions =
    if entry.Value.IsText then
        { options with
            BandCount = Decode.choice "band count" [ "auto", BandCount.Automatic; "minimal", BandCount.Minimal ] entry
        }
    else
        PlaneWave.withBands (Decode.integer entry) options

let accuracy (entry: Entry) : Accuracy = Decode.choice "accuracy" Accuracy.names entry

/// A key of a task whose meaning depends on the pseudopotentials.
let private presumption (entries: Entry list) : Picks.Presumption =
    let first (keys: string) =
        Words.split keys
        |> Array.tryFind (Keys.tryFind entries >> Option.exists (fun entry -> entry.Value <> Value.Text "auto"))
    match
        first "wannier.window wannier.frozen convergence.cutoffs gw.cutoff rpa.cutoff exchange.cutoff",
        first "bands.count gw.bands gw.states rpa.bands wannier.functions wannier.bands wannier.skip output.orbitals"
    with
    | Some key, _ -> Picks.Presumption.Energy key
    | None, Some key -> Picks.Presumption.Count key
    | None, None -> Picks.Presumption.Nothing

let basis (entries: Entry list) : PlaneWaveOptions =
    { PlaneWave.defaults with
        Presumes = presumption entries
        LeastBands = Requests.orbitals entries |> List.fold (fun most orbital -> max most orbital[0]) 0
    }
    |> Keys.apply entries "accuracy" accuracy PlaneWave.withAccuracy
    |> Keys.apply entries "basis.reduce" Decode.flag PlaneWave.withReducedCell
    |> PlaneWave.withExchange (ExchangeChoice.read entries)
    |> Keys.apply entries "basis.cutoff" Decode.energy PlaneWave.withCutoff
    |> Keys.apply entries "basis.densityCutoff" Decode.energy PlaneWave.withDensityCutoff
    |> Keys.apply entries "basis.fftGrid" Keys.sizes (fun n -> PlaneWave.withFftGrid (n[0], n[1], n[2]))
    |> Option.foldBack PlaneWave.withKPoints (kpoints entries)
    |> Keys.apply entries "basis.bands" id withBands
    |> Keys.apply entries "basis.symmetry" Decode.flag PlaneWave.withSymmetry
    |> Keys.apply entries "threads" Decode.integer PlaneWave.withThreads

let scf (entries: Entry list) : ScfOptions =
    Scf.defaults
    |> (if ExchangeChoice.mixesOrbitals entries then Scf.withMixer Mixer.commutatorDiis else id)
    |> Keys.apply entries "accuracy" accuracy Scf.withAccuracy
    |> Keys.apply entries "scf.tolerance" Decode.energy Scf.withTolerance
    |> Keys.apply entries "scf.maxSteps" Decode.integer Scf.withMaxSteps
    |> Keys.apply entries "scf.damping" Decode.number Scf.withDamping
    |> Keys.apply entries "scf.mixer" (Decode.choice "mixer" Mixer.names) Scf.withMixer
    |> Keys.apply
        entries
        "scf.preconditioner"
        (Decode.choice "preconditioner" Preconditioner.names)
        Scf.withPreconditioner
    |> Keys.apply
        entries
        "scf.eigensolver"
        (Decode.choice "eigensolver" [ for one in Eigensolver.all -> one.Name, one ])
        Scf.withEigensolver
    |> Keys.apply entries "scf.mixedPrecision" Decode.flag Scf.withMixedPrecision
    |> Keys.apply entries "scf.rescue" Decode.flag Scf.withRescue
