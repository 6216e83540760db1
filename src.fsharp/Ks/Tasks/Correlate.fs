/// task = "rpa" and task = "gw".
module internal Ks.Tasks.Correlate

open Ks
open Ks.Formats
open Ks.Jobs
open Ks.Reports

/// What these tasks assume of the ground state unless told otherwise: Γ alone, and a smearing that spares a small gap but still
/// shows a metal for what it is.
let private presets (given: Given) : (Key * Value) list =
    [
        if not (given.Has Keys.Basis.kpoints) then
            Keys.Basis.kpoints, Value.integers [ 1; 1; 1 ]
        if not (given.Has Keys.Occupation.smearing || given.Has Keys.Occupation.temperature) then
            Keys.Occupation.smearing, Value.Text "gaussian"
            Keys.Occupation.temperature, Value.Text "0.03 eV"
    ]

/// The library's errors name the keys of gw.
let private inTable (keys: Keys.ScreeningKeys) (action: unit -> 'T) : 'T =
    let listed (table: Keys.ScreeningKeys) : Key list = [ table.Screening; table.Rank; table.Bands; table.Cutoff ]
    let rename (inner: unit -> 'T) (ofGw: Key) (key: Key) () = Input.renaming ofGw key inner
    List.fold2 rename action (listed Keys.Gw.shared) (listed keys) ()

/// The options from the keys that both tasks have, after `start`; and the settings.
let private read
    (inputs: Inputs)
    (table: Table, keys: Keys.ScreeningKeys)
    (purpose: string, ofCrystal: Divergence)
    (start: ManyBodyOptions)
    (usual: Setting list)
    : ManyBodyOptions * Setting list =
    let given, kinds =
        inputs.Given, [ "low-rank", id; "isdf", ManyBody.withDenseInversion; "dense", ManyBody.withDenseScreening ]
    inTable keys (fun () ->
        let options =
            given.Choose (keys.Screening, "screening", kinds) start
            |> Option.foldBack ManyBody.withRank (given.Value keys.Rank)
            |> Option.foldBack ManyBody.withBands (given.Value keys.Bands)
            |> Given.apply given keys.Cutoff ManyBody.withCutoff
            |> Given.choose given keys.Divergence ("rule", Divergence.names) ManyBody.withDivergence
        if options.ScreeningKind.IsDense && options.FitRank.IsSome then
            Given.forbid (Given.stillMeant keys.Screening given) [ keys.Rank ] "dense screening"
        let bands, rule =
            ManyBody.bandCount purpose options inputs.Ground,
            ManyBody.divergence options ofCrystal inputs.Ground.Problem.Structure
        options,
        Task.echo
            inputs
            table
            [
                yield! usual
                Setting.usual keys.Screening
                Setting.usual keys.Rank
                Setting.picked keys.Bands (Some $"about {bands}, up to the end of a shell") (Value.Text "auto")
                Setting.given keys.Divergence (Value.Text(Divergence.names |> List.find (snd >> (=) rule) |> fst))
                for cutoff in Option.toList (Setting.tryValue Keys.Basis.cutoff inputs.Ground.Choices) do
                    Setting.given keys.Cutoff cutoff
            ])

let private reporting (context: TaskContext) (options: ManyBodyOptions) : ManyBodyOptions =
    options |> ManyBody.withProgress context.Say |> ManyBody.withCancellation context.Token

let private section
    (table: string)
    (facts: ScreeningFacts)
    (keys: (string * Value) list)
    (lines: string list)
    (figure: Figure)
    (found: obj)
    : Section =
    let sizes =
        [
            "bands", Value.Number(float facts.BandsUsed)
            "planeWaves", Value.Number(float facts.ScreeningWaves)
            for points, error in Option.toList facts.Interpolation do
                "points", Value.Number(float points)
                "fitError", Value.Number error
        ]
    let fit = facts.Interpolation |> Option.fold (fun _ (points, _) -> $", at {points} interpolation points") ""
    { Section.empty with
        Keys = [ table, Value.Table(keys @ sizes) ]
        Lines = $"Screening by {facts.BandsUsed} bands in {facts.ScreeningWaves} plane waves{fit}" :: lines
        Figures = [ figure ]
        Cautions = facts.Notes
        Typed = [ found ]
    }

let private readRpa (inputs: Inputs) : PreparedTask =
    let options, settings =
        read inputs (Keys.Rpa.table, Keys.Rpa.shared) ("The RPA", Divergence.madelung) ManyBody.defaults []
    let run (context: TaskContext) (result: ScfResult) =
        let found = inTable Keys.Rpa.shared (fun () -> ManyBody.rpa (reporting context options) result)
        let energies =
            [
                "correlation", "RPA correlation", found.Correlation
                "exchange", "Exact exchange", found.Exchange
                "total", "RPA total energy", found.Energy
            ]
        let figure =
            Figure.create
                "RPA correlation"
                ("log₁₀ of the imaginary frequency in Ha", "Energy per decade (Ha)")
                [
                    Figure.line
                        "integrand"
                        [ for omega, _ in found.Integrand -> log10 omega ]
                        [ for omega, value in found.Integrand -> log 10.0 * omega * value ]
                ]
        result,
        section
            "rpa"
            found.RpaFacts
            [ for key, _, energy in energies -> key, Task.number energy ]
            [ for _, name, energy in energies -> Task.line name 6 (float energy) "Ha" ]
            figure
            found
    settings, run

let private inElectronVolts (energy: float<hartree>) : float = Figure.inElectronVolts (float energy)

let private levelKeys (level: Quasiparticle) : Value =
    Value.Table
        [
            "band", Value.Number(float (level.Band + 1))
            "kohnSham", Task.number level.KohnSham
            "semilocal", Task.number level.Semilocal
            "exchange", Task.number level.Exchange
            "correlation", Task.number level.Correlation
            "weight", Value.Number level.Weight
            "energy", Task.number level.Energy
        ]

let private levelLines (found: GwResult) : string list =
    [
        "Band"
        + String.concat "" [ for name in [ "Kohn-Sham"; "Vxc"; "Σx"; "Σc"; "Z"; "Level (eV)" ] -> name.PadLeft 11 ]
        for own in found.Levels do
            let terms = List.map inElectronVolts [ own.KohnSham; own.Semilocal; own.Exchange; own.Correlation ]
            (string (own.Band + 1)).PadLeft 4
            + String.concat "" (List.map (Summary.column 11 3) (terms @ [ own.Weight; inElectronVolts own.Energy ]))
    ]

let private corrections (found: GwResult) : Figure =
    let series (isFilled: bool, levels: Quasiparticle list) =
        Figure.points
            (if isFilled then "filled" else "empty")
            [ for own in levels -> inElectronVolts own.KohnSham ]
            [ for own in levels -> inElectronVolts (own.Energy - own.KohnSham) ]
    found.Levels
    |> List.groupBy (fun own -> own.Band < found.FilledBands)
    |> List.map series
    |> Figure.create "Quasiparticle corrections" ("Kohn-Sham level (eV)", "Correction (eV)")

let private readGw (inputs: Inputs) : PreparedTask =
    let range (entry: Entry) =
        let ends = Decode.tuple 2 "the first and the last band, as in [13, 20]" entry
        Decode.integer ends[0] - 1, Decode.integer ends[1] - 1
    let compute = inputs.Given.Choose(Keys.Gw.method, "method", [ "g0w0", ManyBody.gw; "cohsex", ManyBody.cohsex ])
    let start =
        ManyBody.defaults
        |> Given.apply inputs.Given Keys.Gw.states (range >> ManyBody.withStates)
        |> (if inputs.Given.Value Keys.Gw.closure then ManyBody.withClosure else id)
    let options, settings =
        read
            inputs
            (Keys.Gw.table, Keys.Gw.shared)
            ("GW", Divergence.none)
            start
            [ Setting.usual Keys.Gw.method; Setting.usual Keys.Gw.closure ]
    let run (context: TaskContext) (result: ScfResult) =
        let found = compute (reporting context options) result
        let energies =
            [
                for gap in Option.toList found.Gap do
                    "gap", "Quasiparticle gap", gap
                for energy in Option.toList found.IonizationEnergy do
                    "ionizationEnergy", "Ionization energy", energy
            ]
        result,
        section
            "gw"
            found.GwFacts
            (("levels", Value.List(List.map levelKeys found.Levels))
             :: [ for key, _, energy in energies -> key, Task.number energy ])
            (levelLines found
             @ [ for _, name, energy in energies -> Task.line name 3 (inElectronVolts energy) "eV" ])
            (corrections found)
            found
    settings, run

let private create (table: Table) (paper: string) (prepare: Inputs -> PreparedTask) : Task =
    { Task.create table [ PlaneWaves.GroundState.feature ] prepare with
        NeedsGivenAxes = true
        Presets = presets
        Papers = [ paper ]
    }

let rpa: Task = create Keys.Rpa.table "Cubic RPA: Lu and Thicke, J. Comput. Phys. 351, 187 (2017)" readRpa

let gw: Task = create Keys.Gw.table "GW: Hedin, Phys. Rev. 139, A796 (1965)" readGw
