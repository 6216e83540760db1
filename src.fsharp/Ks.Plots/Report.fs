namespace Ks

open System
open System.IO
open System.Net
open Plotly.NET
open Ks.Reports

/// Results as HTML.
[<RequireQualifiedAccess>]
module Report =
    let private element (tag: string) (text: string) : string = $"<{tag}>{WebUtility.HtmlEncode text}</{tag}>"

    let private table (headings: string list) (rows: string list seq) : string =
        let row (tag: string) (cells: string list) = "<tr>" + String.concat "" (List.map (element tag) cells) + "</tr>"
        "<table>" + row "th" headings + String.concat "\n" (Seq.map (row "td") rows) + "</table>"

    let private atoms (structure: Structure) : string =
        let row (atom: Atom) =
            atom.Label
            :: [ for x in Vec3.toArray atom.Position -> Summary.column 0 5 (x / float Units.angstrom) ]
        table [ "Atom"; "x (Å)"; "y (Å)"; "z (Å)" ] (Seq.map row structure.Atoms)

    let private energies (result: ScfResult) : string =
        let row (name: string, value: float<hartree>) =
            [ name; Summary.column 0 8 value; Summary.column 0 6 (value / Units.electronVolt) ]
        table
            [
                (if result.Converged then "Converged in" else "NOT CONVERGED after")
                + $" {result.History.Length} steps"
                "Ha"
                "eV"
            ]
            (Seq.map row ([ "Free energy", result.Energy ] @ result.EnergyParts @ [ "Fermi level", result.FermiLevel ]))

    let private plotlyScript () : string =
        let library = typeof<GenericChart>.Assembly
        use reader =
            new StreamReader(
                library.GetManifestResourceStream(
                    library.GetManifestResourceNames() |> Array.find _.EndsWith(".min.js")
                )
            )
        reader.ReadToEnd()

    [<Literal>]
    let private Style =
        "body{font:15px/1.5 system-ui,sans-serif;max-width:1100px;margin:2em auto;padding:0 1em;color:#222}"
        + "pre{overflow-x:auto;background:#f6f6f6;padding:1em}table{border-collapse:collapse}td,th{padding:.15em 1em .15em 0;text-align:left;vertical-align:top;overflow-wrap:anywhere}"
        + "th{border-bottom:1px solid #999}.charts{display:flex;flex-wrap:wrap}.chart{flex:1 1 480px;min-width:0;height:440px}.warning{border-left:4px solid #d55e00;padding-left:1em}"

    let private page
        (title: string, lead: string)
        (warnings: string list)
        (charts: GenericChart list)
        (body: string list)
        : string =
        // No "<" may stand in a script's data, or a label could end the script.
        let figures = charts |> List.map (fun chart -> (GenericChart.toFigureJson chart).Replace("<", "\\u003c"))
        String.concat
            "\n"
            [
                "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">"
                "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; img-src data: blob:\">"
                element "title" title + $"<style>{Style}</style></head><body>"
                element "h1" title
                element "p" $"Ks {Product.version}. {lead}"
                for warning in warnings do
                    $"<p class=\"warning\">{WebUtility.HtmlEncode warning}</p>"
                "<div class=\"charts\">" + String.replicate figures.Length "<div class=\"chart\"></div>" + "</div>"
                yield! body
                $"<script>{plotlyScript ()}</script>"
                $"<script>[{String.Join(',', figures)}].forEach((figure, i) =>"
                "Plotly.newPlot(document.querySelectorAll('.chart')[i], figure.data, figure.layout, { responsive: true, displaylogo: false }))</script>"
                "</body></html>\n"
            ]

    /// One page with the charts and the summary of an analysis.
    let ofAnalysis (result: AnalysisResult) : string =
        page
            (result.Title, "")
            result.Warnings
            (List.map Plots.Draw.figure result.Findings.Figures)
            [ element "pre" result.Summary ]

    /// One page with the logarithmic derivatives of a pseudopotential, its orbitals and its ghost test.
    let ofPseudopotential (potential: OncvPotential) : string =
        page
            (potential.Title, "")
            potential.Warnings
            (Plot.pseudopotential potential)
            [ element "pre" potential.Summary ]

    /// One page with a job's structure, charts, results, settings and citations. It holds everything that it needs, and may
    /// not fetch anything.
    let html (result: JobResult) : string =
        let outcome, structure = result.Outcome, result.Scf.Structure
        let title =
            (if structure.Labels.IsEmpty then
                 (if structure.Periodic.IsSome then "Model problem" else "Quantum dot")
             else
                 Formats.Writers.formula structure)
            + $": {outcome.Plan.TaskName}"
        let settings =
            [
                for setting in outcome.Plan.Settings ->
                    [ setting.Key.Path; Value.show setting.Value; defaultArg setting.Reason "" ]
            ]
        page
            (title, $"Free energy {Summary.column 0 8 result.Scf.Energy} Ha.")
            outcome.Warnings
            (Plot.ofJob result)
            [
                element "h2" "Results" + element "pre" result.Summary
                element "h2" "Structure"
                for cell in Option.toList structure.Periodic do
                    table
                        [ "Cell vector"; "x (Å)"; "y (Å)"; "z (Å)" ]
                        [
                            for i in 0..2 ->
                                string (i + 1)
                                :: [
                                    for x in Vec3.toArray cell.Lattice[i] ->
                                        Summary.column 0 5 (x / float Units.angstrom)
                                ]
                        ]
                atoms structure
                element "h2" "Settings" + table [ "Key"; "Value"; "Why Ks picked it" ] settings
                element "h2" "Methods to cite"
                + "<ul>"
                + String.concat "\n" (List.map (element "li") (Citations.ofPlan outcome.Plan))
                + "</ul>"
            ]

    /// A notebook loads plotly.js through its own module loader.
    let private embedded (chart: GenericChart) : string =
        let script = PlotlyJSReference.Require $"https://cdn.plot.ly/plotly-{Globals.PLOTLYJS_VERSION}.min"
        chart |> Chart.withDisplayOptionsStyle (PlotlyJSReference = script) |> GenericChart.toEmbeddedHTML

    /// The HTML that a notebook shows for a value: a table, a picture or a summary.
    let rec internal fragment (value: obj) : string =
        match value with
        | :? GenericChart as chart -> embedded chart
        | :? (GenericChart list) as charts -> String.concat "" (List.map embedded charts)
        | :? Structure as structure -> atoms structure
        | :? ScfResult as result -> energies result + String.concat "" (List.map (element "p") result.Warnings)
        | :? SparseMatrix as matrix -> element "p" (string matrix) + embedded (Plot.sparsity matrix)
        | :? SparsePencil as pencil -> element "p" (string pencil) + embedded (Plot.sparsity pencil.Hamiltonian)
        | :? PoleSet as poles -> element "p" (string poles) + embedded (Plot.poles poles)
        | :? BandStructure as bands -> embedded (Plot.bands bands)
        | :? DensityOfStates as states -> embedded (Plot.densityOfStates states)
        | :? EquationOfState as state -> embedded (Plot.equationOfState state)
        | other ->
            // The façade's types wrap those above.
            match
                other
                    .GetType()
                    .GetProperty("Core", Reflection.BindingFlags.Instance ||| Reflection.BindingFlags.NonPublic)
            with
            | core when not (isNull core) && core.PropertyType.Name = other.GetType().Name ->
                fragment (core.GetValue other)
            | _ -> element "pre" (string other)

    let private shownTypes: Type list =
        [
            typeof<GenericChart>
            typeof<GenericChart list>
            typeof<Structure>
            typeof<Discretization>
            typeof<ScfResult>
            typeof<ScfStep>
            typeof<ScfProgress>
            typeof<JobResult>
            typeof<KohnShamState>
            typeof<KPointBlock>
            typeof<FourierGrid>
            typeof<LinearOperator>
            typeof<SparseMatrix>
            typeof<SparsePencil>
            typeof<Factorization>
            typeof<Resolvent>
            typeof<DensityResult>
            typeof<PoleSet>
            typeof<ModelProblem>
            typeof<BandStructure>
            typeof<DensityOfStates>
            typeof<EquationOfState>
        ]

    /// Makes a .NET notebook show charts, and Ks's values as tables, pictures or summaries. The package does this as it loads. Outside a
    /// notebook it does nothing.
    let useInNotebook () : unit =
        let formatter =
            Type.GetType "Microsoft.DotNet.Interactive.Formatting.Formatter, Microsoft.DotNet.Interactive.Formatting"
        let write = Action<obj, TextWriter>(fun value writer -> writer.Write(fragment value))
        let facade =
            [
                "CalculationResult"
                "Structure"
                "SparseMatrix"
                "SparsePencil"
                "PoleSet"
                "KohnShamState"
                "KPointBlock"
                "LinearOperator"
            ]
            |> List.choose (fun name -> Option.ofObj (Type.GetType $"Ks.CSharp.{name}, Ks.CSharp"))
        for found in Option.toList (Option.ofObj formatter) do
            let register =
                found.GetMethod("Register", [| typeof<Type>; typeof<Action<obj, TextWriter>>; typeof<string> |])
            for shown in shownTypes @ facade do
                register.Invoke(null, [| shown; write; "text/html" |]) |> ignore
