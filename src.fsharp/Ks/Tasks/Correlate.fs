/// task = "rpa" and task = "gw".
module internal Ks.Tasks.Correlate

open Ks
open Ks.Formats
open Ks.Jobs
open Ks.Reports

/// What these tasks assume of the ground state unless told otherwise: Γ alone, and a smearing that spares a small gap but still
/// shows a metal for what it is.
let presets (origin: Place) (task: string) (entries: Entry list) : Entry list =
    let lacks (key: string) = (Keys.tryFind entries key).IsNone
    let isPlaneWaves =
        Keys.tryFind entries "basis.kind"
        |> Option.forall (fun entry -> (Decode.text entry).ToLowerInvariant() = "planewave")
    [
        if (task = "rpa" || task = "gw") && isPlaneWaves then
            if lacks "basis.kpoints" then
                Entry.create origin "basis.kpoints" (Value.integers [ 1; 1; 1 ])
            if lacks "model.smearing" && lacks "model.temperature" then
                Entry.create origin "model.smearing" (Value.Text "gaussian")
                Entry.create origin "model.temperature" (Value.Text "0.03 eV")
    ]

/// The library's errors name the keys of gw.
let private inTable (table: string) (action: unit -> 'T) : 'T =
    let rename (inner: unit -> 'T) (key: string) () = Input.renaming $"gw.{key}" $"{table}.{key}" inner
    List.fold rename action [ "screening"; "rank"; "bands"; "cutoff" ] ()

/// The options from the keys that both tasks have, after `own`; and the settings.
let private read
    (inputs: Inputs)
    (table: string, purpose: string, ofCrystal: Divergence)
    (own: ManyBodyOptions)
    (usual: (string * Value) list)
    : ManyBodyOptions * Setting list =
    Task.requirePlaneWaves inputs table
    let entries, key = inputs.Entries, fun (name: string) -> $"{table}.{name}"
    let kinds = [ "low-rank", id; "isdf", ManyBody.withDenseInversion; "dense", ManyBody.withDenseScreening ]
    let unlessAuto (change: Entry -> ManyBodyOptions -> ManyBodyOptions) (entry: Entry) =
        if entry.Value = Value.Text "auto" then id else change entry
    inTable table (fun () ->
        let options =
            own
            |> Keys.apply entries (key "screening") (Decode.choice "screening" kinds) id
            |> Keys.apply entries (key "rank") id (unlessAuto (Decode.number >> ManyBody.withRank))
            |> Keys.apply entries (key "bands") id (unlessAuto (Decode.integer >> ManyBody.withBands))
            |> Keys.apply entries (key "cutoff") Decode.energy ManyBody.withCutoff
            |> Keys.apply entries (key "divergence") (Decode.choice "rule" Divergence.names) ManyBody.withDivergence
        if options.ScreeningKind.IsDense && options.FitRank.IsSome then
            Keys.forbid (Keys.stillMeant (key "screening") entries) [ key "rank" ] "dense screening"
        let bands, rule =
            ManyBody.bandCount purpose options inputs.Ground,
            ManyBody.divergence options ofCrystal inputs.Ground.Problem.Structure
        let picked =
            [
                Setting.picked (key "bands") (Some $"about {bands}, up to the end of a shell") (Value.Text "auto")
                Setting.given (key "divergence") (Value.Text(Divergence.names |> List.find (snd >> (=) rule) |> fst))
                for setting in inputs.Ground.Choices do
                    if setting.Key = "basis.cutoff" then
                        Setting.given (key "cutoff") setting.Value
            ]
        options,
        Task.echo inputs table (usual @ [ "screening", Value.Text "low-rank"; "rank", Value.Text "auto" ])
        @ picked
        |> List.distinctBy _.Key)

let private reporting (means: Means) (options: ManyBodyOptions) : ManyBodyOptions =
    options |> ManyBody.withProgress means.Say |> ManyBody.withCancellation means.Token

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

let rpa (inputs: Inputs) : Task =
    let options, settings = read inputs ("rpa", "The RPA", Divergence.madelung) ManyBody.defaults []
    let run (means: Means) (result: ScfResult) =
        let found = inTable "rpa" (fun () -> ManyBody.rpa (reporting means options) result)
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

let gw (inputs: Inputs) : Task =
    let range (entry: Entry) =
        let ends = Decode.tuple 2 "the first and the last band, as in [13, 20]" entry
        Decode.integer ends[0] - 1, Decode.integer ends[1] - 1
    let compute =
        Task.value
            inputs
            "gw.method"
            (Decode.choice "method" [ "g0w0", ManyBody.gw; "cohsex", ManyBody.cohsex ])
            ManyBody.gw
    let own =
        ManyBody.defaults
        |> Keys.apply inputs.Entries "gw.states" range ManyBody.withStates
        |> (if Task.value inputs "gw.closure" Decode.flag false then ManyBody.withClosure else id)
    let options, settings =
        read inputs ("gw", "GW", Divergence.none) own [ "method", Value.Text "g0w0"; "closure", Value.Flag false ]
    let run (means: Means) (result: ScfResult) =
        let found = compute (reporting means options) result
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
