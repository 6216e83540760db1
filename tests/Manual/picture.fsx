/// Draws the README's picture: the bands and the density of states in a result of the task `bands`.
///   ks run examples/si.cif --set task=bands --json si.json
///   dotnet fsi tests/Manual/picture.fsx si.json docs/images/silicon-bands.svg
open System
open System.IO
open System.Text.Json.Nodes

let source, target =
    match fsi.CommandLineArgs with
    | [| _; source; target |] -> source, target
    | _ ->
        eprintfn "Usage: dotnet fsi tests/Manual/picture.fsx RESULT.json PICTURE.svg"
        exit 2

let result: JsonNode = JsonNode.Parse(File.ReadAllText source)
let items (node: JsonNode) : JsonNode list = List.ofSeq (node.AsArray())
let numbers (node: JsonNode) : float list = [ for item in items node -> item.GetValue<float>() ]
let field (table: string) (key: string) : JsonNode = result.[table].[key]

let electronVoltsPerHartree: float = 27.211386245988

/// An energy in eV above the top of the valence bands.
let relative (energy: float) : float = (energy - (field "bands" "zero").GetValue<float>()) * electronVoltsPerHartree

// These colours have enough contrast on white and on near black.
let ink, valence, conduction = "#7d8590", "#2f81f7", "#db6d28"

// The two panels in pixels, and the energies that they show in eV.
let top, bottom, bandsLeft, bandsRight, dosLeft, dosRight = 32.0, 312.0, 56.0, 584.0, 604.0, 752.0
let lowest, highest = -13.0, 6.0

let distances: float list = numbers (field "bands" "distances")
let xOf (distance: float) : float = bandsLeft + (bandsRight - bandsLeft) * distance / List.last distances
let yOf (energy: float) : float = bottom - (bottom - top) * (energy - lowest) / (highest - lowest)

let text (anchor: string) (x: float) (y: float) (content: string) : string =
    $"""<text x="%.1f{x}" y="%.1f{y}" text-anchor="{anchor}">{content}</text>"""

let curve (style: string) (points: (float * float) list) : string =
    let path = String.Join(' ', [ for x, y in points -> $"%.1f{x},%.1f{y}" ])
    $"""<polyline points="{path}" {style}/>"""

let rule (opacity: float) (points: (float * float) list) : string =
    curve $"stroke=\"{ink}\" stroke-opacity=\"%.2f{opacity}\"" points

let bands: string list =
    [
        for band in (field "bands" "energies").[0] |> items |> List.map numbers |> List.transpose do
            let energies = List.map relative band
            let colour = if List.max energies < 0.01 then valence else conduction
            List.map2 (fun distance energy -> xOf distance, yOf energy) distances energies
            |> curve $"stroke=\"{colour}\" stroke-width=\"1.8\""
    ]

let densityOfStates: string list =
    let states =
        List.zip (numbers (field "dos" "energies") |> List.map relative) (numbers (field "dos" "total").[0])
        |> List.filter (fun (energy, _) -> lowest <= energy && energy <= highest)
    let scale = 0.95 * (dosRight - dosLeft) / (states |> List.map snd |> List.max)
    let midgap = (field "bands" "gap").GetValue<float>() * electronVoltsPerHartree / 2.0
    let filled, empty = states |> List.partition (fun (energy, _) -> energy < midgap)
    [
        for colour, part in [ valence, filled; conduction, empty ] ->
            (fst part.Head, 0.0) :: part @ [ (fst (List.last part), 0.0) ]
            |> List.map (fun (energy, count) -> dosLeft + scale * count, yOf energy)
            |> curve $"stroke=\"{colour}\" fill=\"{colour}\" fill-opacity=\"0.3\""
    ]

let specialPoints: (float * string) list =
    [
        for label in items (field "bands" "labels") -> xOf (label[0].GetValue<float>()), label[1].GetValue<string>()
    ]

let rules: string list =
    [
        for x, _ in specialPoints do
            rule 0.3 [ x, top; x, bottom ]
        for left, right in [ bandsLeft, bandsRight; dosLeft, dosRight ] do
            rule 0.5 [ left, yOf 0.0; right, yOf 0.0 ]
            rule 1.0 [ left, top; right, top; right, bottom; left, bottom; left, top ]
    ]

let labels: string list =
    [
        for x, name in specialPoints do
            text "middle" x (bottom + 20.0) name
        for energy in -12..4..4 do
            text "end" (bandsLeft - 8.0) (yOf (float energy) + 5.0) (string(energy).Replace('-', '−'))
        text "middle" ((bandsLeft + bandsRight) / 2.0) (top - 12.0) "Band structure"
        text "middle" ((dosLeft + dosRight) / 2.0) (top - 12.0) "Density of states"
        $"""<g transform="rotate(-90)">{text "middle" (-(top + bottom) / 2.0) 16.0 "Energy (eV)"}</g>"""
    ]

File.WriteAllLines(
    target,
    [
        """<svg xmlns="http://www.w3.org/2000/svg" width="760" height="340" viewBox="0 0 760 340">"""
        $"""<clipPath id="panels"><rect x="0" y="{top}" width="760" height="{bottom - top}"/></clipPath>"""
        """<g fill="none" stroke-linejoin="round">"""
        yield! rules
        """<g clip-path="url(#panels)">"""
        yield! bands @ densityOfStates
        "</g></g>"
        $"""<g fill="{ink}" font-family="sans-serif" font-size="14">"""
        yield! labels
        "</g></svg>"
    ]
)
