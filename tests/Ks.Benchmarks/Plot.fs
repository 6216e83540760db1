/// Small log-log plots for the manual.
module Benchmarks.Plot

open System

/// An SVG with one labelled line for each series. Its ticks are the first series' x and the powers of ten.
let logLog (across: string) (up: string) (series: (string * (float * float) list) list) =
    let xs, ys = series |> List.collect snd |> List.unzip
    let low, high = floor (log10 (List.min ys)), ceil (log10 (List.max ys))
    let x value = 70.0 + 400.0 * log (value / List.min xs) / log (List.max xs / List.min xs)
    let y value = 320.0 - 300.0 * (log10 value - low) / (high - low)
    let text (atX: float) (atY: float) (style: string) (words: string) =
        $"""<text x="%.0f{atX}" y="%.0f{atY}" {style}>{words}</text>"""
    [
        """<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 620 370" font-family="sans-serif" font-size="13">"""
        """<rect width="620" height="370" fill="white"/>"""
        for power in low..high do
            $"""<path d="M70 %.0f{y (10.0 ** power)}h400" stroke="#ddd"/>"""
            text 62.0 (y (10.0 ** power) + 4.0) "text-anchor=\"end\"" (string (10.0 ** power))
        for tick, _ in snd series.Head do
            text (x tick) 340.0 "text-anchor=\"middle\"" (string tick)
        text 270.0 362.0 "text-anchor=\"middle\"" across
        text -170.0 20.0 "text-anchor=\"middle\" transform=\"rotate(-90)\"" up
        for (name, points), colour in Seq.zip series [ "#0072b2"; "#d55e00"; "#009e73"; "#cc79a7" ] do
            let line = String.Join(' ', [ for a, b in points -> $"%.0f{x a},%.0f{y b}" ])
            $"""<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>"""
            text (x (fst (List.last points)) + 6.0) (y (snd (List.last points)) + 4.0) $"fill=\"{colour}\"" name
        "</svg>\n"
    ]
    |> String.concat "\n"
