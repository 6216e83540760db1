namespace Ks

open System

/// The electrons at one point, as a functional sees them, in Hartree atomic units. Densities are at least 1e-12, and squares of
/// gradients are positive.
[<Struct; NoComparison; NoEquality>]
type XcPoint =
    internal
        {
            Given: Semilocal.Point
            Level: int
            /// A dual number has three derivatives, so the seven variables take turns. This is the first of those three.
            Varied: int
        }

    member private this.Variable(index: int, rung: int, value: float) : Dual =
        if rung > this.Level then
            invalidOp (
                if rung = 1 then
                    "Only a GGA or a meta-GGA has gradients"
                else
                    "Only a meta-GGA has the kinetic energy density"
            )
        match index - this.Varied with
        | 0 -> Dual.first value
        | 1 -> Dual.second value
        | 2 -> Dual.third value
        | _ -> Dual.constant value

    /// n↑. Without spin it is half the density.
    member this.Up: Dual = this.Variable(0, 0, this.Given.Up)

    /// n↓
    member this.Down: Dual = this.Variable(1, 0, this.Given.Down)

    /// |∇n↑|²
    member this.SigmaUp: Dual = this.Variable(2, 1, max 1e-80 this.Given.SigmaUp)

    /// ∇n↑·∇n↓
    member this.SigmaMixed: Dual = this.Variable(3, 1, this.Given.SigmaMixed)

    /// |∇n↓|²
    member this.SigmaDown: Dual = this.Variable(4, 1, max 1e-80 this.Given.SigmaDown)

    /// ½ Σ f |∇ψ↑|²
    member this.TauUp: Dual = this.Variable(5, 2, max 1e-40 this.Given.TauUp)

    /// ½ Σ f |∇ψ↓|²
    member this.TauDown: Dual = this.Variable(6, 2, max 1e-40 this.Given.TauDown)

    /// n = n↑ + n↓
    member this.Density: Dual = this.Up + this.Down

    /// |∇n|²
    member this.Sigma: Dual =
        let sum = this.SigmaUp + 2.0 * this.SigmaMixed + this.SigmaDown
        { sum with V = max 1e-80 sum.V }

module internal XcPoint =
    /// The part of a functional whose energy per volume is a user's function.
    let differentiate
        (code: UserCode)
        (rung: int)
        (energy: XcPoint -> Dual)
        (point: Semilocal.Point)
        : Semilocal.Energy =
        let along (first: int) =
            let e =
                try
                    if first > 3 * rung then
                        Dual.Zero
                    else
                        energy { Given = point; Level = rung; Varied = first }
                with error when not (error :? OperationCanceledException) ->
                    raise (code.Failure error)
            if not (Double.IsFinite(e.V + e.D1 + e.D2 + e.D3)) then
                let what = if Double.IsFinite e.V then "a derivative that is not finite" else string e.V
                code.Reject(
                    $"gave {what} at the spin densities %.3g{point.Up} and %.3g{point.Down}, with squared gradients of %.3g{point.SigmaUp} and %.3g{point.SigmaDown}.",
                    "Keep it finite for densities down to 1e-12."
                )
            e
        let a, b, c = along 0, along 3, along 6
        {
            Value = a.V
            Slope =
                {
                    Up = a.D1
                    Down = a.D2
                    SigmaUp = a.D3
                    SigmaMixed = b.D1
                    SigmaDown = b.D2
                    TauUp = b.D3
                    TauDown = c.D1
                }
        }
