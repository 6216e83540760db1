/// task = "wannier": localized orbitals, and their bands against the direct ones.
module internal Ks.Tasks.Localize

open Ks
open Ks.Formats
open Ks.Jobs
open Ks.Localization
open Ks.Reports

let private localizer (inputs: Inputs) : Localizer =
    let pipekMezey =
        Localizer.pipekMezey
            (Task.value
                inputs
                "wannier.charges"
                (Decode.choice "kind of charges" AtomicCharges.names)
                AtomicCharges.metaLowdin)
            (Task.value inputs "wannier.power" Decode.integer 2)
    let choices =
        [
            "marzari-vanderbilt", Localizer.marzariVanderbilt
            "scdm", Localizer.scdm
            "pipek-mezey", pipekMezey
            "boys", Localizer.boys
            "silvestrelli", Localizer.silvestrelli
            "resta", Localizer.resta
            "berghold", Localizer.berghold
        ]
    let chosen = Task.value inputs "wannier.method" (Decode.choice "method" choices) Localizer.marzariVanderbilt
    if chosen <> pipekMezey then
        Keys.forbid inputs.Entries [ "wannier.charges"; "wannier.power" ] "a method other than pipek-mezey"
    chosen

/// One energy is the upper end.
let private window (entry: Entry) : float<hartree> * float<hartree> =
    if entry.Value.IsList then
        let ends = Decode.tuple 2 "two energies, as in [\"-10 eV\", \"5 eV\"]" entry
        Decode.energy ends[0], Decode.energy ends[1]
    else
        -infinity * 1.0<hartree>, Decode.energy entry

let private skipping (entry: Entry) : WannierOptions -> WannierOptions =
    if entry.Value = Value.Text "auto" then
        Wannier.withoutSemicore
    else
        Wannier.withSkipped (Decode.integer entry)

/// The setting that says which bands may be skipped. Their number is known only from the ground state.
let private skipSetting (options: WannierOptions) (ground: Discretization) : Setting list =
    let picked (condition: string) =
        let shells = Semicore.describe ground.Problem
        let reason = $"{condition}the semicore bands ({shells}) that lie {Semicore.Gap} eV or more below the others"
        [ Setting.picked "wannier.skip" (Some reason) (Value.Text "auto") ]
    match Semicore.policy options ground with
    | Semicore.Policy.Skip -> picked ""
    | Semicore.Policy.SkipInMetal -> picked "in a metal, "
    | Semicore.Policy.Keep -> []

/// How many bands were skipped, or a hint if semicore bands were kept only because the job sets its cutoff.
let private skipLines (options: WannierOptions) (ground: Discretization) (found: WannierFunctions) : string list =
    let shells = Semicore.describe ground.Problem
    let isKept = options.Skipped.IsDefault && Semicore.hasCutoff ground && not (Semicore.isCutoffPicked ground)
    [
        if found.SkippedBands > 0 then
            Task.line "Skipped bands" 0 (float found.SkippedBands) ""
        elif isKept && shells <> "" then
            $"The semicore bands ({shells}) are included; wannier.skip = \"auto\" leaves out the deep ones."
    ]

let private optionsOf (inputs: Inputs) : WannierOptions =
    let entries, optimizers =
        inputs.Entries,
        ("jacobi", Wannier.withJacobi)
        :: [ for one in Optimizer.ciah :: Optimizer.firstOrder -> one.Name, Wannier.withOptimizer one ]
    Wannier.defaults
    |> Wannier.withLocalizer (localizer inputs)
    |> Keys.apply entries "wannier.functions" Decode.integer Wannier.withFunctions
    |> Keys.apply entries "wannier.bands" Decode.integer Wannier.withBands
    |> Keys.apply entries "wannier.skip" skipping id
    |> Keys.apply entries "wannier.kpoints" Keys.sizes (fun n -> Wannier.withMesh (n[0], n[1], n[2]))
    |> Keys.apply entries "wannier.spin" (Decode.choice "spin" [ "up", 0; "down", 1 ]) Wannier.withSpin
    |> Keys.apply entries "wannier.window" window Wannier.withWindow
    |> Keys.apply entries "wannier.frozen" window Wannier.withFrozen
    |> Keys.apply entries "wannier.optimizer" (Decode.choice "optimizer" optimizers) id
    |> Keys.apply entries "wannier.tolerance" Decode.number Wannier.withTolerance
    |> Keys.apply entries "wannier.maxSteps" Decode.integer Wannier.withMaxSteps

/// The figure, and the largest error of the bands that the functions must reproduce.
let private compare
    (means: Means)
    (options: WannierOptions)
    (result: ScfResult)
    (functions: WannierFunctions)
    : Figure * float =
    let path, count = Wannier.path 80 functions, functions.Extent.Centres.Length
    means.Say $"Direct bands at {path.Along.Length} points"
    let wanted = if functions.Entangled.IsSome then min functions.Manifold.Bands (count + 4) else count
    let skipped = functions.SkippedBands
    let bySpin = result.Last.Evaluation.Observables.StatesAt means.Token (skipped + wanted) false path.Along
    let direct = bySpin[options.Channel] |> Array.map (fst >> Array.skip skipped)
    let low, high = functions.Entangled |> Option.bind (fst >> _.Frozen) |> Option.defaultValue (-infinity, infinity)
    let error (exact: float[]) (own: float[]) =
        exact
        |> Array.filter (fun level -> level >= low && level <= high)
        |> Array.fold
            (fun worst level -> max worst (own |> Array.map (fun other -> abs (other - level)) |> Array.min))
            0.0
    Wannier.figure path (float result.FermiLevel) (Some direct) functions,
    Array.max (Array.map2 error direct (functions.Interpolate.Value path.Along))

let read (inputs: Inputs) : Task =
    Task.requireBasis inputs [ "planewave"; "gaussian"; "nao" ] "wannier"
    let options, seed, truncation =
        optionsOf inputs,
        Task.outputPath inputs "wannier.seed",
        Task.value inputs "wannier.exchange" (Decode.number >> Some) None
    let wantsCubes, wantsBands =
        Task.value inputs "wannier.cubes" Decode.flag true, Task.value inputs "wannier.compare" Decode.flag true
    if seed.IsNone && wantsCubes then
        Keys.forbid inputs.Entries [ "wannier.cubes" ] "a job without wannier.seed, which names the files"
    truncation |> Option.iter Wannier.checkTruncation
    let run (means: Means) (result: ScfResult) =
        let found = Wannier.compute { options with Say = means.Say; Stop = means.Token } result
        for stem in Option.toList seed do
            if System.IO.File.Exists(stem + ".win") && found.Manifold.Levels.IsSome then
                means.Say $"Where {stem}.win differs from the new one, it is kept under the next free number."
            [
                Wannier90.write
                if found.Manifold.Levels.IsSome then
                    Wannier90.export
                if wantsCubes then
                    Wannier90.writeCubes
            ]
            |> List.iter (fun write ->
                means.Attempt(fun () -> means.Say $"Wrote {(write stem found).Length} files that start with {stem}"))
        let compared =
            [
                if wantsBands && found.Manifold.Mesh.Count > 1 && result.Structure.Periodic.IsSome then
                    compare means options result found
            ]
        let perState = 2.0 / float result.Last.Basis.Problem.Spins
        let exchange = [ for own in Option.toList truncation -> perState * float (Wannier.exchangeEnergy own found) ]
        let gradients = found.Found.Trail |> List.map snd
        result,
        {
            Keys =
                [
                    "wannier",
                    Value.Table
                        [
                            yield! WannierReport.keys found
                            "skipped", Value.Number(float found.SkippedBands)
                            for _, error in compared do
                                "interpolationError", Value.Number error
                            for energy in exchange do
                                "exchange", Value.Number energy
                        ]
                ]
            Lines =
                [
                    yield! WannierReport.lines found
                    yield! skipLines options inputs.Ground found
                    if options.Localizing.Measure.IsPipekMezey then
                        Task.line "Pipek-Mezey sum" 6 (List.last found.Objectives) ""
                    for _, error in compared do
                        Task.line "Interpolation error" 4 (Figure.inElectronVolts error) "eV"
                    for energy in exchange do
                        Task.line "Exchange energy" 6 energy "Ha"
                ]
            Figures =
                [
                    yield! List.map fst compared
                    { Figure.create
                          "Localization"
                          ("Step", "Gradient")
                          [ Figure.line "gradient" (Seq.init gradients.Length float) gradients ] with
                        IsLogarithmic = true
                    }
                ]
            Cautions = found.Warnings
            IsConverged = found.Converged
            Typed = [ found ]
        }
    Task.echo inputs "wannier" [ "method", Value.Text "marzari-vanderbilt" ]
    @ skipSetting options inputs.Ground,
    run
