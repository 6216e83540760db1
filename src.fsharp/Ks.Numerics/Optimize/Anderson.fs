namespace Ks

open System.Numerics
open Ks.Numerics

/// The recent past of a fixed-point iteration: its last input and residual, and the changes that led there, newest first.
[<NoComparison; NoEquality>]
type internal History = { Input: float[]; Residual: float[]; Changes: (float[] * float[]) list }

/// Anderson acceleration (J. ACM 12, 547), which for densities is Pulay's mixing (Chem. Phys. Lett. 73, 393).
module internal Anderson =
    /// Directions of the scaled normal equations below this are rounding noise or stale history.
    [<Literal>]
    let private Floor = 1e-10

    /// The history after one more step, holding at most `depth` changes.
    let record (depth: int) (past: History option) (input: float[]) (residual: float[]) : History =
        let changes =
            match past with
            | None -> []
            | Some last ->
                (Vectors.sum -1.0 last.Input 1.0 input, Vectors.sum -1.0 last.Residual 1.0 residual) :: last.Changes
        { Input = input; Residual = residual; Changes = List.truncate depth changes }

    /// The combination of past inputs whose linearized residual is least in the inner product, and that residual.
    let extrapolate (engine: Engine) (inner: float[] -> float[] -> float) (history: History) : float[] * float[] =
        let changes, squares =
            [| for moved, change in history.Changes -> (moved, change), inner change change |]
            |> Array.filter (fun (_, square) -> square > 0.0)
            |> Array.unzip
        let count, columns = changes.Length, Array.map snd changes
        let scales = squares |> Array.map (fun square -> 1.0 / sqrt square)
        let entry (i: int) (j: int) =
            let product =
                if i < j then inner columns[i] columns[j]
                elif i = j then squares[i]
                else 0.0
            Complex(scales[i] * scales[j] * product, 0.0)
        let values, vectors = Dense.eigen engine (Block.init false count count entry)
        let target = Array.init count (fun i -> scales[i] * inner columns[i] history.Residual)
        let weights = Array.zeroCreate<float> count
        for mode in 0 .. count - 1 do
            if values[mode] > Floor then
                let along = Vectors.dot (vectors.Column mode) (System.Span target) / values[mode]
                Vectors.combine -along (vectors.Column mode) 1.0 (System.Span weights)
        let combined (start: float[]) (pick: float[] * float[] -> float[]) =
            let result = Array.copy start
            changes
            |> Array.iteri (fun i change ->
                Vectors.combine (weights[i] * scales[i]) (System.Span(pick change)) 1.0 (System.Span result))
            result
        combined history.Input fst, combined history.Residual snd
