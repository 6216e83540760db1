/// Turns figures and structures into Plotly charts.
module internal Ks.Plots.Draw

open System.Collections.Generic
open Plotly.NET
open Ks

/// Plotly reads tags such as <a> in its labels, so text from a user's files is escaped.
let private plain (text: string) : string = text.Replace("&", "&amp;").Replace("<", "&lt;").Replace(">", "&gt;")

let table (entries: (string * obj) list) : obj = Dictionary(dict entries)

let private titled (text: string) : string * obj = "title", table [ "text", plain text ]

/// A gap in a line is a null. Seven digits keep a page small.
let numbers (values: float seq) : obj =
    [| for value in values -> if System.Double.IsFinite value then box (float32 value) else null |]

/// The colours of Okabe and Ito, which stay apart for colour-blind readers.
let private colours: string[] = [| "#0072b2"; "#d55e00"; "#009e73"; "#cc79a7"; "#e69f00"; "#56b4e9"; "#000000" |]

let chart
    (heading: string)
    (settings: (string * obj) list)
    (traces: (string * (string * obj) list) list)
    : GenericChart =
    let layout = Layout()
    for name, value in
        [ titled heading; "colorway", colours; "margin", table [ "t", 50; "r", 20; "b", 55; "l", 70 ] ]
        @ settings do
        layout.SetProperty(name, value)
    let trace (kind: string, properties: (string * obj) list) =
        let result = Trace kind
        for name, value in properties do
            result.SetProperty(name, value)
        result
    GenericChart.ofTraceObjects false (List.map trace traces) |> GenericChart.setLayout layout

let axis (title: string) (more: (string * obj) list) : obj =
    table ([ titled title; "showline", true; "mirror", true; "exponentformat", "power" ] @ more)

let figure (figure: Figure) : GenericChart =
    let ticks: (string * obj) list =
        if figure.Ticks.IsEmpty then
            []
        else
            [
                "tickvals", numbers (List.map fst figure.Ticks)
                "ticktext", [| for _, label in figure.Ticks -> plain label |]
                "gridcolor", "#999"
            ]
    let trace (series: Series) =
        let mode =
            if not series.IsJoined then "markers"
            elif series.Across.Length <= 40 then "lines+markers"
            else "lines"
        "scatter",
        [
            "x", numbers series.Across
            "y", numbers series.Up
            "name", plain series.Legend
            "mode", mode
            "line", table [ "width", 1.5 ]
        ]
    chart
        figure.Heading
        [
            "xaxis", axis figure.AcrossTitle ticks
            "yaxis", axis figure.UpTitle [ "type", (if figure.IsLogarithmic then "log" else "linear") ]
            "showlegend", figure.Series.Length > 1
        ]
        (List.map trace figure.Series)

/// The atoms within the cell, those on its faces on both sides. In a small cell their nearest neighbours come too.
let private shown (given: Structure) : (Atom * Vec3)[] =
    match given.Periodic with
    | None -> given.Atoms |> Array.map (fun atom -> atom, atom.Position)
    | Some cell ->
        let images =
            [|
                for atom in given.Atoms do
                    let x = Cell.toReduced cell atom.Position
                    for n in 0..26 ->
                        atom, Vec3.init (fun axis -> x[axis] - floor (x[axis] + 1e-3) + float (n / pown 3 axis % 3 - 1))
            |]
        let placed = Array.map (fun (atom: Atom, x: Vec3) -> atom, Cell.toCartesian cell x)
        let inside =
            placed (
                images
                |> Array.filter (fun (_, x) -> Vec3.toArray x |> Array.forall (fun part -> abs (part - 0.5) <= 0.501))
            )
        let neighbours (_, r: Vec3) =
            let others = placed images |> Array.filter (fun (_, other) -> other <> r)
            let least = others |> Array.map (fun (_, other) -> Vec3.norm (other - r)) |> Array.min
            others |> Array.filter (fun (_, other) -> Vec3.norm (other - r) < 1.15 * least)
        if inside.Length < 8 then
            Array.distinct (Array.append inside (Array.collect neighbours inside))
        else
            inside

/// Pairs about as close as the nearest neighbours of either atom. Hydrogen has only its nearest.
let private bondsOf (atoms: (Atom * Vec3)[]) : (Vec3 * Vec3) list =
    let distance (i: int) (j: int) = Vec3.norm (snd atoms[i] - snd atoms[j])
    let reach (i: int) =
        let nearest = Seq.init atoms.Length (fun j -> if i = j then infinity else distance i j) |> Seq.min
        if (fst atoms[i]).Number = 1 then 1.15 * nearest else max 3.1 (1.15 * nearest)
    let reaches = Array.init atoms.Length reach
    [
        for i in 0 .. atoms.Length - 1 do
            for j in 0 .. i - 1 do
                if distance i j < min 7.5 (min reaches[i] reaches[j]) then
                    snd atoms[i], snd atoms[j]
    ]

let structure (given: Structure) : GenericChart =
    let corners, atoms = [ for bits in 0..7 -> Vec3.init (fun axis -> float ((bits >>> axis) &&& 1)) ], shown given
    let edges =
        [
            for cell in Option.toList given.Periodic do
                for a, b in List.allPairs corners corners do
                    if a < b && Vec3.norm (a - b) = 1.0 then
                        Cell.toCartesian cell a, Cell.toCartesian cell b
        ]
    let at (points: Vec3 seq) =
        [
            for axis in 0..2 -> string "xyz".[axis], numbers [ for r in points -> r[axis] / float Units.angstrom ]
        ]
    let lines (colour: string) (width: int) (pairs: (Vec3 * Vec3) list) =
        "scatter3d",
        at
            [
                for a, b in pairs do
                    yield! [ a; b; nan * a ]
            ]
        @ [
            "mode", "lines"
            "line", table [ "color", colour; "width", width ]
            "showlegend", false
            "hoverinfo", "skip"
        ]
    let spheres (index: int) (label: string, own: (Atom * Vec3)[]) =
        let size = (if (fst own[0]).Number = 1 then 6.0 else 11.0) * min 1.0 (sqrt (100.0 / float atoms.Length) + 0.3)
        "scatter3d",
        at (Seq.map snd own)
        @ [
            "mode", "markers"
            "name", plain label
            "marker", table [ "size", size; "color", colours[index % colours.Length] ]
        ]
    let scene =
        [ for name in "xyz" -> $"{name}axis", table [ titled $"{name} (Å)" ] ]
        @ [ "aspectmode", "data"; "camera", table [ "eye", table [ "x", 1.9; "y", -1.1; "z", 0.9 ] ] ]
    chart
        "Structure"
        [ "scene", table scene; "showlegend", true ]
        (lines "#444" 2 edges
         :: lines "#aaa" 6 (bondsOf atoms)
         :: List.mapi spheres (List.ofArray (Array.groupBy (fun (atom: Atom, _) -> atom.Label) atoms)))
