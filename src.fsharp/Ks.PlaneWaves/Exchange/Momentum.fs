namespace Ks.PlaneWaves

open Ks
open Ks.Numerics

/// The last operator that was made from orbitals, and how far the next one is carried beyond it.
[<NoComparison; NoEquality>]
type internal Momentum = { Last: ExchangeOperator; Share: float; Residual: float option }

/// Nesterov's acceleration of the outer loop: V = V_n + β (V_n - V_(n-1)). Exchange is concave in the density matrix, so
/// the plain loop creeps towards its limit from one side, at a rate ρ that nears 1 as the gap closes.
module internal Momentum =
    /// With β, an error falls at the rate q that solves q² = ρ ((1 + β) q - β). That is least for β = (1 - r)/(1 + r), where
    /// r = √(1 - ρ), and is then 2β/(1 + β).
    let private shareAfter (share: float) (rate: float) : float =
        if not (rate < 1.0) then
            0.0
        elif rate <= 2.0 * share / (1.0 + share) then
            share
        else
            let r = sqrt (1.0 - min 0.98 (rate * rate / ((1.0 + share) * rate - share)))
            (1.0 - r) / (1.0 + r)

    let private scaled (factor: float) (source: Block<'T>) : Block<'T> =
        let result = Block.copy source
        Vectors.scale factor (System.Span result.Data)
        result

    let private beyond (share: float) (fresh: Addition) (last: Addition) : Addition =
        {
            ToSingle =
                fun engine channel source target ->
                    fresh.ToSingle engine channel (scaled (1.0 + share) source) target
                    last.ToSingle engine channel (scaled -share source) target
            ToDouble =
                fun engine channel source target ->
                    fresh.ToDouble engine channel (scaled (1.0 + share) source) target
                    last.ToDouble engine channel (scaled -share source) target
        }

    /// The operator to go on with, after `fresh` was made from these states and differed by `lag` from the one in use.
    let advance
        (basis: Basis)
        (states: (Block<float> * float[])[])
        (fresh: ExchangeOperator, lag: float)
        (past: Momentum option)
        : ExchangeOperator * Momentum =
        match past with
        | None -> fresh, { Last = fresh; Share = 0.0; Residual = None }
        | Some known ->
            let share = known.Residual |> Option.fold (fun _ before -> shareAfter known.Share (sqrt (lag / before))) 0.0
            let next = { Last = fresh; Share = share; Residual = Some lag }
            if share < 0.05 then
                fresh, { next with Share = 0.0 }
            else
                let carried = Compression.operatorOf basis states (beyond share fresh.Action known.Last.Action)
                { carried with Energy = fresh.Energy; Offset = 2.0 * carried.Energy - fresh.Energy }, next
