/// The exact solution of a tabulated potential on a line, as result keys, lines and figures.
module internal Ks.Reports.WellReport

open MathNet.Numerics.Interpolation
open Ks
open Ks.Formats

let private angstrom: float = float Units.angstrom

/// The table's length, and its spline about the middle. Beyond the ends it stays level.
let private read (path: string) : float * (float -> float) =
    let rows = NumberTable.read (2, 2) "x in Å and V(x) in eV" path |> Array.sortBy Array.head
    let xs = rows |> Array.map (fun row -> row[0] * angstrom)
    if xs.Length < 5 || (Array.distinct xs).Length < xs.Length then
        Input.reject
            (Subject "")
            "The table has fewer than five points, or one of them twice."
            "Give five or more distinct values of x."
    let spline =
        CubicSpline.InterpolateNaturalSorted(xs, rows |> Array.map (fun row -> row[1] * float Units.electronVolt))
    let first, last = xs[0], Array.last xs
    last - first, fun x -> spline.Interpolate(System.Math.Clamp(x + 0.5 * (first + last), first, last))

let solve (entries: Entry list) (path: string) : Section =
    let (length, potential), temperature = read path, AnalysisReport.temperatureOf entries
    let points = Entry.tryFind (Subject "points") entries |> Option.fold (fun _ -> Decode.integer) 300
    let well =
        Input.renaming (Subject "well") (Subject "points") (fun () ->
            Well.solve (AnalysisReport.massOf entries) (length * 1.0<bohr>, points) potential)
    let shares = (Well.densityMatrix temperature well).Diagonal()
    let distances, levels =
        [ for i in 0..40 -> length * float i / 120.0 ], List.truncate 10 well.Levels |> List.map float
    let kinetic, exact = float (Well.kinetic temperature well), List.map (Well.endToEnd temperature well) distances
    let limits =
        [
            if temperature > 0.0<kelvin> then
                List.map (Well.semiclassical temperature well) distances,
                float (Well.effectiveTemperature temperature well)
        ]
    let curve (name: string) (values: float list) = Figure.line name [ for x in distances -> x / angstrom ] values
    { Section.empty with
        Keys =
            [
                "levels", Value.numbers levels
                "kinetic", Value.Number kinetic
                "distances", Value.numbers distances
                "endToEnd", Value.numbers exact
                for semiclassical, effective in limits do
                    "semiclassical", Value.numbers semiclassical
                    "effectiveTemperature", Value.Number effective
            ]
        Lines =
            [
                "Lowest levels (meV): "
                + String.concat ", " [ for level in levels[..3] -> $"%.2f{1e3 * Figure.inElectronVolts level}" ]
                $"Kinetic energy: %.2f{1e3 * Figure.inElectronVolts kinetic} meV"
                for _, effective in limits do
                    $"Effective temperature to order ħ²: %.0f{effective} K"
            ]
        Figures =
            [
                Figure.create
                    "End-to-end distribution"
                    ("Distance (Å)", "ñ")
                    (curve "exact" exact :: [ for values, _ in limits -> curve "semiclassical" values ])
            ]
        Cautions =
            [
                if max shares[0] shares[points - 1] > 1e-6 * shares.Maximum() then
                    "The particle reaches the ends of the table, which are joined as in a ring; extend the table."
            ]
    }
