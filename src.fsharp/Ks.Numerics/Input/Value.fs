namespace Ks

open System
open System.Globalization

/// The value of a job key, as TOML and JSON can both hold it.
[<RequireQualifiedAccess>]
type internal Value =
    | Text of string
    | Number of float
    | Flag of bool
    | Nothing
    | List of Value list
    | Table of (string * Value) list

module internal Value =
    let numbers (values: float seq) : Value = Value.List [ for value in values -> Value.Number value ]

    let integers (values: int seq) : Value = numbers (Seq.map float values)

    /// Two digits and an exponent, for errors.
    let scientific (value: float) : string = value.ToString("0.0e+00", CultureInfo.InvariantCulture)

    let quantity (amount: float) (unit: string) : Value =
        Value.Text(amount.ToString("R", CultureInfo.InvariantCulture) + " " + unit)

    /// The value in TOML syntax.
    let rec show (value: Value) : string =
        match value with
        | Value.Text text -> $"\"{text}\""
        | Value.Number number -> number.ToString("R", CultureInfo.InvariantCulture)
        | Value.Flag flag -> if flag then "true" else "false"
        | Value.Nothing -> "none"
        | Value.List items -> "[" + String.Join(", ", List.map show items) + "]"
        | Value.Table entries ->
            "{ " + String.Join(", ", [ for key, entry in entries -> $"{key} = {show entry}" ]) + " }"
