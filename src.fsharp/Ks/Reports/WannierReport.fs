/// Wannier functions as result keys and as text, and the whole of `ks wannier`.
module internal Ks.Reports.WannierReport

open System
open Ks
open Ks.Formats

let keys (functions: WannierFunctions) : (string * Value) list =
    let extent = functions.Extent
    [
        "spread",
        Value.Table
            [
                "total", Value.Number(Array.sum extent.Widths)
                "invariant", Value.Number extent.Invariant
                "diagonal", Value.Number extent.Diagonal
                "offDiagonal", Value.Number extent.OffDiagonal
            ]
        "centres", ResultFile.rows functions.Centres
        "spreads", Value.numbers extent.Widths
        "objective", Value.Number(List.last functions.Objectives)
        "steps", Value.Number(float (functions.Objectives.Length - 1))
    ]

let lines (functions: WannierFunctions) : string list =
    let extent, angstrom = functions.Extent, float Units.angstrom
    let area (value: float) = Summary.column 14 6 (value / angstrom / angstrom)
    [
        "Wannier centres (Å) and spreads (Å²)"
        for i, centre in Array.indexed extent.Centres do
            (string (i + 1)).PadLeft 6
            + String.Join("", Vec3.toArray centre |> Array.map (fun x -> Summary.column 12 6 (x / angstrom)))
            + area extent.Widths[i]
        for name, part in
            [
                "Spread", Array.sum extent.Widths
                "  invariant", extent.Invariant
                "  diagonal", extent.Diagonal
                "  off-diagonal", extent.OffDiagonal
            ] do
            name.PadRight 20 + area part + " Å²"
    ]

let summary (functions: WannierFunctions) : string = String.Join('\n', lines functions)

let json (functions: WannierFunctions) (seconds: float) : string =
    Json.write (
        Value.Table
            [
                yield! ResultFile.header
                "converged", Value.Flag functions.Converged
                "warnings", Value.List(List.map Value.Text functions.Warnings)
                yield! keys functions
                "seconds", Value.Table [ "total", Value.Number seconds ]
            ]
    )

/// Localizes from Wannier90's files, and writes its results under another seed or the same.
let ofFiles (seed: string) (output: string option) (usesColumns: bool) (options: WannierOptions) : WannierFunctions =
    let target = defaultArg output (Wannier90.stem seed)
    let win = Wannier90.readWin seed
    TextFile.checkFolder target
    let found = Wannier90.localizeFrom usesColumns options seed
    let written =
        Wannier90.write target found
        @ (if W90.Win.flag win "wannier_plot" then Wannier90.writeCubes target found else [])
    options.Say("Wrote " + String.Join(", ", written))
    if found.Manifold.Levels.IsSome then
        found
    else
        { found with
            Cautions = found.Cautions @ [ "There is no .eig file, so no _hr.dat was written." ]
        }
