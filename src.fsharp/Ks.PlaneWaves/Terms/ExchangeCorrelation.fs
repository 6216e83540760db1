/// Semilocal exchange and correlation of the valence density plus the model cores (Louie, Froyen and Cohen, Phys. Rev.
/// B 26, 1738). The potential is the exact derivative of the sum over grid points (White and Bird, Phys. Rev. B 50, 4954).
module internal Ks.PlaneWaves.ExchangeCorrelation

open Ks
open Ks.Numerics

/// Turns the grid values of each spin's density and gradient into ∂e/∂ρ and ∂e/∂∇ρ, over a range of points.
/// Returns Σ e and Σ (∂e/∂∇ρ)(∇ρ)ᵀ. Without spin, the one set of values describes either spin.
let private differentiate (xc: Xc) (up: float[][]) (down: float[][]) (first: int) (stop: int) : float * Mat3 =
    let inline gradient (values: float[][]) (i: int) =
        if xc.UsesGradient then
            Vec3.create (values[1][i]) (values[2][i]) (values[3][i])
        else
            Vec3.Zero
    let inline store (values: float[][]) (i: int) (slope: float) (flux: Vec3) =
        values[0][i] <- slope
        if xc.UsesGradient then
            values[1][i] <- flux.X
            values[2][i] <- flux.Y
            values[3][i] <- flux.Z
    let mutable energy, moment = 0.0, Mat3.Zero
    for i in first .. stop - 1 do
        let a, b = gradient up i, gradient down i
        let point: Semilocal.Point =
            {
                Up = up[0][i]
                Down = down[0][i]
                SigmaUp = Vec3.dot a a
                SigmaMixed = Vec3.dot a b
                SigmaDown = Vec3.dot b b
            }
        let e = Semilocal.evaluate xc.Parts point
        let fluxUp = (2.0 * e.Slope.SigmaUp) * a + e.Slope.SigmaMixed * b
        let fluxDown = (2.0 * e.Slope.SigmaDown) * b + e.Slope.SigmaMixed * a
        store up i e.Slope.Up fluxUp
        store down i e.Slope.Down fluxDown
        energy <- energy + e.Value
        moment <- moment + Mat3.outer fluxUp a + Mat3.outer fluxDown b
    energy, moment

/// The energy, the potential of each spin, and ∫ (∂e/∂∇ρ)(∇ρ)ᵀ, from the density of each spin.
let private integrate (engine: Engine) (basis: Basis) (densities: float[][]) : float * float[][] * Mat3 =
    let xc, waves, spins = basis.Problem.Xc, basis.Fields, densities.Length
    let axes = if xc.UsesGradient then [| 0; 1; 2 |] else [||]
    let derivative (density: float[]) (axis: int) =
        let result = Basis.zeroField basis
        Waves.addDerivative waves axis 1.0 density result
        result
    let values =
        densities
        |> Array.collect (fun density -> Array.append [| density |] (Array.map (derivative density) axes))
        |> Fft.toPoints engine waves.Support
    let bySpin, points = Array.splitInto spins values, waves.Support.Grid.Points
    let sums = Threads.mapRanges engine.Threads points (differentiate xc bySpin[0] bySpin[spins - 1])
    let potential (parts: float[][]) =
        for axis in axes do
            Waves.addDerivative waves axis -1.0 parts[axis + 1] parts[0]
        basis.Symmetrize parts[0]
    let potentials = Fft.toFrequencies engine waves.Support values |> Array.splitInto spins |> Array.map potential
    let element = basis.Volume / float points
    element * Array.sumBy fst sums, potentials, element * Array.sumBy snd sums

let term (basis: Basis) : Term =
    let cores = basis.Problem.Species |> Array.map _.Pseudo.Core
    let core = if Array.exists Option.isSome cores then Some(AtomicField.create basis cores) else None
    let coreDensity = core |> Option.map (AtomicField.values basis)
    let at (state: State) =
        let total = coreDensity |> Option.fold (fun valence inner -> Vectors.sum 1.0 inner 1.0 valence) state.Density[0]
        let densities =
            match state.Density with
            | [| _; moment |] -> [| Vectors.sum 0.5 moment 0.5 total; Vectors.sum -0.5 moment 0.5 total |]
            | _ -> [| Vectors.sum 0.0 total 0.5 total |]
        let energy, bySpin, moment = basis.Engines.Run(fun engine -> integrate engine basis densities)
        let potential =
            match bySpin with
            | [| up; down |] -> [| Vectors.sum 0.5 up 0.5 down; Vectors.sum 0.5 up -0.5 down |]
            | same -> same
        let virial () =
            let dilution = Array.map2 (Basis.integral basis) potential state.Density |> Array.sum
            let valence = Mat3.diagonal (energy - dilution) + -1.0 * moment
            core |> Option.fold (fun sum field -> sum + AtomicField.virial basis field potential[0]) valence
        {
            Energy = lazy energy
            Potential = lazy potential
            Forces =
                match core with
                | Some field -> lazy (AtomicField.forces basis field potential[0])
                | None -> (Term.nothing basis).Forces
            Virial = lazy (virial ())
        }
    { Name = "xc"; Operator = None; At = at }
