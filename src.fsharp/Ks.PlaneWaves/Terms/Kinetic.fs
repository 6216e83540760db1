/// The kinetic energy, Σ f ⟨ψ| |k + G|²/2 |ψ⟩.
module internal Ks.PlaneWaves.Kinetic

open Ks
open Ks.Numerics

/// The electrons in each wave of a channel.
let private populations (waves: Waves) (vectors: Block<float>) (held: float[]) : float[] =
    let sums = Array.zeroCreate<float> waves.Count
    for band in 0 .. held.Length - 1 do
        let c = vectors.Column band
        let electrons = held[band]
        for g in 0 .. sums.Length - 1 do
            sums[g] <- sums[g] + electrons * (c[2 * g] * c[2 * g] + c[2 * g + 1] * c[2 * g + 1])
    sums

let operator: OperatorPart =
    OperatorPart.Diagonal(fun waves -> Waves.perNumber waves (fun g -> 0.5 * waves.Squares[g]))

let term (basis: Basis) : Term =
    let at (state: State) =
        let ofChannel (_: Engine) (channel: int) =
            let waves = basis.WavesOf channel
            let electrons = populations waves (state.Orbitals channel) (state.Electrons channel)
            Waves.secondMoment waves (fun g -> electrons[g])
        let moment = lazy (Array.sum (basis.Engines.Spread(basis.Channels, ofChannel)))
        { Contribution.zero with
            Operator = lazy [ operator ]
            Energy = lazy (0.5 * (moment.Value.A.X + moment.Value.B.Y + moment.Value.C.Z))
            Virial = lazy (-1.0 * moment.Value)
        }
    Term.create "kinetic" at
