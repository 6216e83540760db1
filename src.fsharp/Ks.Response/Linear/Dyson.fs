namespace Ks.Response

open Ks
open Ks.Numerics

/// How far to solve, whom to tell, and where to keep what is finished.
[<NoComparison; NoEquality>]
type internal Control =
    {
        Tolerance: float
        Say: string -> unit
        Token: System.Threading.CancellationToken
        Journal: Journal
    }

/// The last input and output of a fixed-point iteration, and the relative error of each step, newest first.
[<NoComparison; NoEquality>]
type internal FixedPoint = { Given: float[]; Found: float[]; Errors: float list; IsConverged: bool }

/// The self-consistent response δρ = χ₀ (δV + K δρ).
module internal Dyson =
    /// Anderson's iteration from `start`. `respond` is also told the relative accuracy that its output needs.
    let solve
        (engines: Engines)
        (control: Control)
        (inner: float[] -> float[] -> float, precondition: float[] -> float[])
        (respond: float -> float[] -> float[])
        (start: float[])
        : FixedPoint =
        let rec iterate (errors: float list) (past: History option) (input: float[]) =
            control.Token.ThrowIfCancellationRequested()
            let output = respond (max (0.02 * control.Tolerance) (0.005 * List.fold min 1.0 errors)) input
            let residual = Vectors.sum -1.0 input 1.0 output
            let error = sqrt (inner residual residual / (inner output output + 1e-20))
            if error < control.Tolerance || errors.Length >= 100 then
                {
                    Given = input
                    Found = output
                    Errors = error :: errors
                    IsConverged = error < control.Tolerance
                }
            else
                let history = Anderson.record 16 past input residual
                let best, rest = engines.Run(fun engine -> Anderson.extrapolate engine inner history)
                iterate (error :: errors) (Some history) (Vectors.sum 1.0 best 1.0 (precondition rest))
        iterate [] None start
