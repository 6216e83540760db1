/// A job and its result as text for people.
module internal Ks.Reports.Summary

open System
open System.Globalization
open Ks

/// A number right-aligned with fixed decimals, and never as -0.
let column (width: int) (decimals: int) (value: float<'Unit>) : string =
    (Math.Round(float value, decimals) + 0.0).ToString("F" + string decimals, CultureInfo.InvariantCulture).PadLeft
        width

let private inElectronVolts (energy: float<hartree>) : float = energy / Units.electronVolt

let private shorten (setting: Setting) : string =
    match setting.Value with
    | Value.List items when items.Length > 12 ->
        Setting.show { setting with Value = Value.Text $"… {items.Length} entries" }
    | _ -> Setting.show setting

/// What is about to run.
let ofPlan (plan: Plan) : string =
    let problem, engines = plan.Basis.Problem, plan.Basis.Engines
    let formula = Formats.Writers.formula problem.Structure
    String.Join(
        '\n',
        [
            $"Ks {Product.version} with {engines.Kernels.Name} kernels on {engines.Threads} thread(s)"
            + (if engines.Ranks.Count > 1 then $" in each of {engines.Ranks.Count} ranks" else "")
            if formula = "" then
                $"""A {if problem.Structure.Periodic.IsSome then "model problem" else "quantum dot"} of {Value.show (Value.Number problem.Electrons)} electrons"""
            elif problem.Species.Length = 0 then
                $"{formula} in a force field"
            else
                $"{formula}: {Value.show (Value.Number problem.Electrons)} valence electrons in {column 0 2 plan.Basis.Box.Volume} bohr³"
            ""
            "Settings"
            for setting in plan.Settings do
                "  " + shorten setting
            if not plan.Basis.Facts.IsEmpty then
                ""
                "Sizes"
            for name, value in plan.Basis.Facts do
                $"  {name} = {Value.show value}"
        ]
    )

let private forces (title: string) (result: ScfResult) (rows: (int * float[]) seq) : string list =
    [
        ""
        $"{title} (Ha/bohr)"
        for index, force in rows do
            (string (index + 1)).PadLeft 6
            + " "
            + result.Structure.Atoms[index].Label.PadRight 5
            + String.Join("", Array.map (column 14 8) force)
    ]

let private stress (result: ScfResult) : string list =
    let inGigapascals = result.Stress / float Units.gigapascal
    [
        $"Stress (GPa), pressure {column 0 4 (-inGigapascals.Trace() / 3.0)}"
        for row in inGigapascals.ToRowArrays() do
            String(' ', 12) + String.Join("", Array.map (column 14 4) row)
    ]

let ofOutcome (outcome: Outcome) : string =
    let result = outcome.Result
    let energy (name: string) (value: float<hartree>) =
        $"{name.PadRight 16}{column 18 8 value} Ha{column 18 6 (inElectronVolts value)} eV"
    let verdict = if result.Converged then "Converged in" else "NOT CONVERGED after"
    String.Join(
        '\n',
        [
            $"{verdict} {result.History.Length} steps"
            for setting in outcome.Plan.Settings @ result.Last.Options do
                let isFound =
                    result.Last.Basis.Problem.FoundState.IsSome
                    && setting.IsAny [ Keys.Occupation.smearing; Keys.Model.spin; Keys.Model.magnetization ]
                if isFound || (setting.Is Keys.Scf.rescue && setting.Reason.IsSome) then
                    "  " + shorten setting
            ""
            energy "Free energy" result.Energy
            for name, part in result.EnergyParts do
                energy ("  " + name) part
            if outcome.Plan.Basis.Problem.Electrons > 0.0 then
                energy "Fermi level" result.FermiLevel
            // A hybrid's bands may have another rule at q = 0 than its mesh, and two gaps would then disagree.
            let hasBands = outcome.Section.Typed |> List.exists (fun own -> own :? BandStructure)
            for gap in
                Option.toList result.BandGap
                |> List.filter (fun _ -> not (hasBands && outcome.Plan.Basis.Problem.Xc.IsHybrid)) do
                energy "Band gap" gap
            if outcome.Plan.Basis.Problem.Spin.IsCollinear then
                "Magnetization".PadRight 16 + column 18 4 result.Magnetization + " μB per cell"
            for line in (Finding.report result.Results.Findings).Summary do
                match line with
                | SummaryLine.Energy(title, value) -> energy title (value * 1.0<hartree>)
                | SummaryLine.Numbers(title, decimals, values) ->
                    title.PadRight 16
                    + String.Join(
                        "",
                        values |> List.truncate 24 |> List.map (column 0 decimals >> _.PadLeft(decimals + 4) >> (+) " ")
                    )
                    + (if values.Length > 24 then " …" else "")
                | SummaryLine.Text text -> text
            if result.Forces.RowCount > 0 then
                yield! forces "Forces" result (Seq.indexed (result.Forces.ToRowArrays()))
            if not outcome.Pulay.IsEmpty then
                yield! forces "Pulay forces" result [ for atom, force in outcome.Pulay -> atom, Vec3.toArray force ]
            if outcome.Plan.WantsStress then
                ""
                yield! stress result
            if not outcome.Section.Lines.IsEmpty then
                ""
                yield! outcome.Section.Lines
            ""
            "Seconds: "
            + String.Join(", ", [ for phase, seconds in outcome.Seconds -> $"{phase} {column 0 2 seconds}" ])
        ]
    )
