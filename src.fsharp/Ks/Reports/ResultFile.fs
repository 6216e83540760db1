/// The JSON result, in Hartree atomic units. docs/results.md describes it; keys may be added but never changed.
module internal Ks.Reports.ResultFile

open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Formats

[<Literal>]
let FormatVersion = 1

/// The keys that every JSON result starts with.
let header: (string * Value) list =
    [
        "formatVersion", Value.Number(float FormatVersion)
        "program", Value.Text $"Ks {Product.version}"
    ]

/// With several ranks: their number, and the calls of MPI and the bytes that those have brought to the first.
let traffic (engines: Engines) : (string * Value) list =
    let calls, bytes = engines.Ranks.Traffic
    [
        if engines.Ranks.Count > 1 then
            "ranks",
            Value.Table
                [
                    for name, count in [ "count", int64 engines.Ranks.Count; "calls", calls; "bytes", bytes ] ->
                        name, Value.Number(float count)
                ]
    ]

let rows (matrix: Matrix<float>) : Value = Value.List [ for row in matrix.ToRowArrays() -> Value.numbers row ]

let private number (value: float<'Unit>) : Value = Value.Number(float value)

/// Dotted keys as nested tables.
let rec private nest (settings: (string * Value) list) : Value =
    let split (key: string, value: Value) =
        match key.Split('.', 2) with
        | [| head; rest |] -> head, (Some rest, value)
        | _ -> key, (None, value)
    Value.Table
        [
            for head, members in settings |> List.map split |> List.groupBy fst do
                match List.map snd members with
                | [ None, value ] -> head, value
                | inner -> head, nest [ for rest, value in inner -> rest.Value, value ]
        ]

let private structure (basis: Discretization) : Value =
    let atoms = basis.Problem.Structure
    Value.Table
        [
            "periodic", Value.Flag atoms.Cell.IsSome
            "cell", rows basis.Box.Vectors
            "labels", Value.List(List.map Value.Text atoms.Labels)
            "positions", rows atoms.Positions
        ]

let private step (progress: ScfProgress) : Value =
    Value.Table
        [
            "energy", number progress.Energy
            "error", number progress.Error
            "hamiltonianApplications", number (float progress.HamiltonianApplications)
            "seconds", number progress.Seconds
            "damping", number progress.Damping
            for cause in Option.toList progress.Rescue do
                "rescue", Value.Text cause
            for note in Option.toList progress.Note do
                "note", Value.Text note
        ]

/// What a job would run with.
let ofPlan (plan: Plan) : string =
    Json.write (
        Value.Table
            [
                yield! header
                "warnings", Value.List(List.map Value.Text (Plan.warnings plan))
                "structure", structure plan.Basis
                "electrons", Value.Number plan.Basis.Problem.Electrons
                "settings", nest [ for setting in plan.Settings -> setting.Key.Path, setting.Value ]
                "kernels", Value.Text plan.Basis.Engines.Kernels.Name
                yield! plan.Basis.Facts
            ]
    )

let write (outcome: Outcome) : string =
    let plan, result = outcome.Plan, outcome.Result
    let points = result.KPoints
    Json.write (
        Value.Table
            [
                yield! header
                "converged", Value.Flag outcome.Converged
                "scfSteps", number (float result.History.Length)
                "warnings", Value.List(List.map Value.Text outcome.Warnings)
                "energy",
                Value.Table
                    [ for name, energy in ("total", result.Energy) :: result.EnergyParts -> name, number energy ]
                "forces", rows result.Forces
                if plan.WantsStress then
                    "stress", rows result.Stress
                if not outcome.Pulay.IsEmpty then
                    "pulayForces", Value.List [ for _, force in outcome.Pulay -> Value.numbers (Vec3.toArray force) ]
                "magnetization", number result.Magnetization
                "fermiLevel", number result.FermiLevel
                "bandGap", result.BandGap |> Option.fold (fun _ -> number) Value.Nothing
                yield! outcome.Section.Keys
                "structure", structure result.Last.Basis
                "settings", nest [ for setting in plan.Settings -> setting.Key.Path, setting.Value ]
                "kernels", Value.Text plan.Basis.Engines.Kernels.Name
                yield! traffic plan.Basis.Engines
                yield! plan.Basis.Facts
                yield! (Finding.report result.Results.Findings).Json
                "seconds", Value.Table [ for phase, seconds in outcome.Seconds -> phase, number seconds ]
                "history", Value.List(List.map step result.History)
                "kpoints", rows (points.SubMatrix(0, points.RowCount, 0, 3))
                "kweights", Value.numbers (points.Column 3)
                "eigenvalues", Value.List(List.map rows result.Eigenvalues)
                "occupations", Value.List(List.map rows result.Occupations)
            ]
    )
