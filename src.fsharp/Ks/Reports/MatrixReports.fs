/// The results of `ks selinv`, `ks density` and `ks peel`, as JSON and as text.
module internal Ks.Reports.MatrixReports

open Ks
open Ks.Formats

let private document (engines: Engines) (order: int) (entries: (string * Value) list) : (string * Value) list =
    [
        yield! ResultFile.header
        "kernels", Value.Text engines.Kernels.Name
        "threads", Value.Number(float engines.Threads)
        yield! ResultFile.traffic engines
        "order", Value.Number(float order)
        yield! entries
    ]

let private seconds (phases: (string * float) list) : string * Value =
    "seconds", Value.Table [ for phase, time in phases -> phase, Value.Number(System.Math.Round(time, 4)) ]

let ofInverse (shift: System.Numerics.Complex) (inverse: SelectedInverse) : (string * Value) list =
    let trace, logarithm = inverse.Entries.Trace, inverse.Outcome.LogDeterminant
    let phase =
        if inverse.Entries.IsHermitian || not inverse.Entries.IsComplex then
            [ float (sign (cos logarithm.Imaginary)); 0.0 ]
        else
            [ cos logarithm.Imaginary; sin logarithm.Imaginary ]
    document
        inverse.Engines
        inverse.Entries.Order
        [
            "settings",
            Value.Table
                [
                    "shift", Value.numbers [ shift.Real; shift.Imaginary ]
                    "ordering", Value.Text inverse.Analysed.Method
                ]
            "trace", Value.numbers [ trace.Real; trace.Imaginary ]
            "logAbsDeterminant", Value.Number logarithm.Real
            "determinantSign", Value.numbers phase
            "factorEntries", Value.Number(float inverse.FactorEntries)
            "residual", Value.Number inverse.Residual
            seconds inverse.Seconds
        ]

let ofDensity (result: DensityResult) : (string * Value) list =
    let request = result.Request
    let settings =
        [
            "solver", Value.Text result.NextSolver.Name
            "electrons", Value.Number request.Electrons
            "temperature", Value.quantity request.Temperature "Ha"
        ]
    document
        request.Engines
        result.Density.Order
        [
            "settings", Value.Table settings
            "converged", Value.Flag true
            "energy",
            Value.Table [ "band", Value.Number(float result.BandEnergy); "free", Value.Number(float result.FreeEnergy) ]
            "electrons", Value.Number result.Electrons
            "fermiLevel", Value.Number(float result.FermiLevel)
            "poles", Value.Number(float result.Poles)
            "fermiLevelTrials", Value.Number(float result.Answer.Trials)
            "residual", Value.Number result.Residual
            yield! (Finding.report (LocalBases.LocalScf.findings result.Answer.Notes)).Json
            seconds [ "total", result.WallSeconds ]
        ]

let ofPeeled (inverse: PeeledInverse) : (string * Value) list =
    let found, options = inverse.Matrix, inverse.Asked
    let settings =
        [
            "form",
            Value.Text(
                if options.NestsBases then "nested"
                elif options.SharesBases then "uniform"
                else "separate"
            )
            "accuracy", Value.Number options.RelativeError
            "levels", Value.Number(float (found.Ranks.Length + 2))
            "seed", Value.Number(float options.ProbeSeed)
        ]
    document
        found.Engines
        found.GridPoints.Length
        [
            "settings", Value.Table settings
            "products", Value.Number(float found.Products)
            "ranks", Value.numbers found.Ranks
            "storedNumbers", Value.Number(float found.StoredNumbers)
            "error", Value.Number inverse.Error
            seconds [ "total", inverse.WallSeconds ]
        ]

let json (report: (string * Value) list) : string = Json.write (Value.Table report)

let text (report: (string * Value) list) : string =
    String.concat "\n" [ for key, value in List.tail report -> key.PadRight 18 + (Value.show value).Trim '"' ]
