namespace Ks

/// A line of a run's summary.
[<RequireQualifiedAccess>]
type internal SummaryLine =
    /// Shown in hartree and in eV.
    | Energy of title: string * float
    | Numbers of title: string * decimals: int * float list
    | Text of string

/// What a feature adds to the JSON result and to the summary.
type internal FeatureReport = { Json: (string * Value) list; Summary: SummaryLine list }

/// Something that only some ground states give. A job that needs one is refused before its SCF, with the remedy.
type internal Feature(name: string, remedy: string, isWarmStart: bool) =
    member _.Name: string = name
    member _.Remedy: string = remedy

    /// Whether the next run of a series starts from it, so that it outlives its own.
    member _.IsWarmStart: bool = isWarmStart

/// A feature with the type of its value. Its owner declares it, so the SCF need not know that type.
[<Sealed>]
type internal Feature<'T>(name: string, remedy: string, ?report: 'T -> FeatureReport, ?isWarmStart: bool) =
    inherit Feature(name, remedy, defaultArg isWarmStart false)

    member _.Report: ('T -> FeatureReport) option = report

module internal Feature =
    /// A feature that no job asks for.
    let inner<'T> (name: string) : Feature<'T> = Feature<'T>(name, "")

    let warmStart<'T> (name: string) : Feature<'T> = Feature<'T>(name, "", isWarmStart = true)

    /// A feature that the JSON result shows under its name.
    let reported (name: string) (encode: 'T -> Value) (summary: 'T -> SummaryLine list) : Feature<'T> =
        Feature<'T>(name, "", (fun value -> { Json = [ name, encode value ]; Summary = summary value }))

    let number (name: string) : Feature<float> = reported name Value.Number (fun _ -> [])

    /// An energy with its own line in the summary.
    let energy (name: string) (title: string) : Feature<float> =
        reported name Value.Number (fun value -> [ SummaryLine.Energy(title, value) ])

/// The value of a feature, which is computed when first asked for.
[<NoComparison; NoEquality>]
type internal Finding = private { OfFeature: Feature; Boxed: obj; Reported: Lazy<FeatureReport> option }

/// What follows from the electrons of one step.
[<NoComparison; NoEquality>]
type internal Results =
    {
        /// The kind of basis, as the subject of a refusal.
        BasisName: string
        /// The named parts of the Kohn-Sham free energy.
        Energies: Lazy<(string * float) list>
        Findings: Finding list
        Warnings: Lazy<string list>
    }

module internal Finding =
    let deferred (feature: Feature<'T>) (value: Lazy<'T>) : Finding =
        {
            OfFeature = feature
            Boxed = value
            Reported = feature.Report |> Option.map (fun report -> lazy (report value.Value))
        }

    let known (feature: Feature<'T>) (value: 'T) : Finding = deferred feature (Lazy.CreateFromValue value)

    let is (feature: Feature) (finding: Finding) : bool = obj.ReferenceEquals(finding.OfFeature, feature)

    /// The one downcast. It cannot fail, as only `deferred` pairs a feature with a value.
    let tryFind (feature: Feature<'T>) (findings: Finding list) : Lazy<'T> option =
        findings |> List.tryFind (is feature) |> Option.map (fun found -> found.Boxed :?> Lazy<'T>)

    let warmStarts (findings: Finding list) : Finding list = findings |> List.filter _.OfFeature.IsWarmStart

    let report (findings: Finding list) : FeatureReport =
        let reports = findings |> List.choose _.Reported |> List.map _.Value
        { Json = List.collect _.Json reports; Summary = List.collect _.Summary reports }

module internal Results =
    /// Nothing yet, for a basis to fill in.
    let empty (basisName: string) : Results =
        { BasisName = basisName; Energies = lazy []; Findings = []; Warnings = lazy [] }

    let has (feature: Feature) (results: Results) : bool = List.exists (Finding.is feature) results.Findings

    let tryFind (feature: Feature<'T>) (results: Results) : 'T option =
        Finding.tryFind feature results.Findings |> Option.map _.Value

    /// The value, or an error about the key that asks for it.
    let get (subject: Subject) (feature: Feature<'T>) (results: Results) : 'T =
        match tryFind feature results with
        | Some value -> value
        | None -> Input.reject subject $"{results.BasisName} has no {feature.Name}." feature.Remedy

    let without (feature: Feature) (results: Results) : Results =
        { results with Findings = results.Findings |> List.filter (Finding.is feature >> not) }

    /// With these findings in place of any others of the same features.
    let add (findings: Finding list) (results: Results) : Results =
        let isKept (old: Finding) = not (List.exists (Finding.is old.OfFeature) findings)
        { results with Findings = List.filter isKept results.Findings @ findings }

    /// Changes a feature, if it is there.
    let map (feature: Feature<'T>) (change: 'T -> 'T) (results: Results) : Results =
        match Finding.tryFind feature results.Findings with
        | Some value -> add [ Finding.deferred feature (lazy (change value.Value)) ] results
        | None -> results
