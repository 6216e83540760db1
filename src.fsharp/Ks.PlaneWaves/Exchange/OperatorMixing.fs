namespace Ks.PlaneWaves

open Ks
open Ks.Numerics

/// The last operators that were made from orbitals, newest first. Each has its difference from the one that gave those orbitals, applied
/// to the orbitals of the newest.
[<NoComparison; NoEquality>]
type internal PastOperators =
    {
        States: (Block<float> * float[])[]
        Lag: float
        Steps: (Addition * Block<float>[]) list
    }

/// Anderson's acceleration of the outer loop. Exchange is concave in the density matrix, so the plain loop creeps towards its limit from one
/// side, at a rate that nears 1 as the gap closes. Only a few pairs of bands are that slow.
module internal OperatorMixing =
    [<Literal>]
    let private Depth = 4

    /// The weights, with sum 1, whose combination of residuals is least.
    let private weightsOf
        (basis: Basis)
        (states: (Block<float> * float[])[])
        (residuals: Block<float>[] list)
        : float[] =
        let flat (images: Block<float>[]) =
            images
            |> Array.mapi (fun channel image ->
                let weight = basis.KPoints[channel % basis.KPoints.Length].Weight
                (Block.scaleColumns (snd states[channel] |> Array.map (fun f -> sqrt (weight * abs f))) image).Data)
            |> Array.concat
        let record (index: int, images: Block<float>[]) (past: History option) =
            Some(
                Anderson.record
                    Depth
                    past
                    (Array.init residuals.Length (fun i -> if i = index then 1.0 else 0.0))
                    (flat images)
            )
        let history = List.foldBack record (List.indexed residuals) None
        fst (basis.Engines.Run(fun engine -> Anderson.extrapolate engine Vectors.inner history.Value))

    /// The operator to go on with, after `fresh` was made from these states. Its images differ by `residual` from those of the one in use,
    /// and `lag` is the size of that.
    let advance
        (basis: Basis)
        (states: (Block<float> * float[])[])
        (fresh: ExchangeOperator, residual: Block<float>[], lag: float)
        (past: PastOperators option)
        : ExchangeOperator * PastOperators =
        let each (task: Engine -> int -> Block<float>) = basis.Engines.Map(states.Length, task)
        match past with
        // A new defect shifts the map, so that earlier residuals no longer hold.
        | Some known when lag < 2.0 * known.Lag && not fresh.IsRefined ->
            let overlaps = each (fun engine i -> Columns.inner engine (fst known.States[i]) (fst states[i]))
            let earlier =
                known.Steps
                |> List.truncate (Depth - 1)
                |> List.map (fun (action, images) ->
                    action, each (fun engine i -> Columns.combine engine images[i] overlaps[i]))
            let steps = (fresh.Action, residual) :: earlier
            let weights = weightsOf basis states (List.map snd steps)
            let add (sum: Block<float>[]) (weight: float, (action: Addition, _)) =
                Compression.sum weight sum (each (fun engine i -> Compression.imageOf engine action i (fst states[i])))
            let mixed =
                Seq.zip (Array.tail weights) earlier
                |> Seq.fold add (Array.map (Block.times weights[0]) fresh.Images)
                |> Compression.ofImages basis states
            // Far from the limit the loop is not linear, and large weights would throw it off.
            (if Array.sumBy abs weights < 20.0 then
                 { mixed with Energy = fresh.Energy; Offset = 2.0 * mixed.Energy - fresh.Energy }
             else
                 fresh),
            { States = states; Lag = lag; Steps = steps }
        | _ -> fresh, { States = states; Lag = lag; Steps = [ fresh.Action, residual ] }
