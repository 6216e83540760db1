namespace Ks.Fermi

open System.Numerics
open Ks
open Ks.Numerics

/// Sums over all states, each times the electrons that it holds, that the factorizations at some poles ξ give. x is in k_B T from μ.
[<NoComparison; NoEquality>]
type internal Moments =
    {
        /// Σ 1
        Capacity: float
        /// Σ 1/(x - ξ), from Tr GS.
        Resolvents: Complex[]
        /// Σ log(1 - x/ξ), from the determinants.
        Logarithms: Complex[]
    }

/// Poles with what it takes to find their weights after the inversions, when μ and the moments are known.
[<NoComparison; NoEquality>]
type internal FittedPoles =
    {
        Demand: PoleDemand
        Positions: Complex[]
        /// The weighted error of the occupations, over the whole travel.
        Error: float
        Samples: float[]
        Importance: float[]
        /// The fit by 1/(x - ξ), for matrices.
        ForMatrices: LinearFit
        /// The fit by 1/(x - ξ), log(1 - x/ξ) and 1, for traces.
        ForTraces: LinearFit
    }

/// A factorization gives a determinant besides its inverse, so traces have twice as many functions to be fitted with as matrices have,
/// and about the square of their error. The weights of the matrices are made to give those traces. The electron count, μ and the free
/// energy then err to second order in the poles' accuracy, as they do in the SCF's residual.
module internal FittedPoles =
    let create (demand: PoleDemand) : FittedPoles =
        let poles, error = VectorFit.poles demand
        let x = VectorFit.samples (7 * poles.Length + 16) demand.Bands
        let points = x, Array.map (VectorFit.importance demand) x
        let fractions = VectorFit.fractions points poles
        let logarithms = VectorFit.columns (fun v pole -> Complex.Log(1.0 - v / pole)) points poles
        {
            Demand = demand
            Positions = poles
            Error = error
            Samples = x
            Importance = snd points
            ForMatrices = LinearFit.create 1e-13 fractions
            ForTraces = LinearFit.create 1e-12 (Array.concat [ fractions; logarithms; [| snd points |] ])
        }

    /// A function of the distance from a level at `shift`, on the weighted samples.
    let private sampled (poles: FittedPoles) (shift: float) (f: float -> float) : float[] =
        Array.map2 (fun x weight -> weight * f (x - shift)) poles.Samples poles.Importance

    let private interleaved (sums: Complex[]) : float[] =
        sums |> Array.collect (fun sum -> [| sum.Imaginary; sum.Real |])

    /// The function from a shift of the level and a function of x to that function's sum over the states.
    let trace (poles: FittedPoles) (moments: Moments) : float -> (float -> float) -> float =
        let onColumns =
            Array.concat [ interleaved moments.Resolvents; interleaved moments.Logarithms; [| moments.Capacity |] ]
            |> LinearFit.functional poles.ForTraces
        fun shift f -> Vectors.inner onColumns (fst (LinearFit.split poles.ForTraces (sampled poles shift f)))

    /// The largest weighted error of the occupations in one of the two fits, with the level at `shift`.
    let errorOf (fit: LinearFit) (poles: FittedPoles) (shift: float) : float =
        snd (LinearFit.split fit (sampled poles shift VectorFit.occupation))
        |> Array.fold (fun most error -> max most (abs error)) 0.0

    /// The weights for a level at `shift` that holds these electrons. The poles stay where they are, and are counted from that level.
    let weigh (poles: FittedPoles) (moments: Moments) (electrons: float) (shift: float) : PoleSet =
        let shifts, sum = poles.Positions |> Array.map (fun pole -> pole - shift), trace poles moments shift
        let energy (x: float) = x * VectorFit.occupation x
        let entropy = Smearing.entropy SmearingKind.FermiDirac
        let withOverlap = interleaved moments.Resolvents
        // x/(x - ξ) = 1 + ξ/(x - ξ)
        let withHamiltonian =
            interleaved (
                Array.map2 (fun (pole: Complex) own -> moments.Capacity + pole * own) shifts moments.Resolvents
            )
        let fit (f: float -> float) (conditions: (float[] * float)[]) =
            VectorFit.weightsOf (LinearFit.solveWith poles.ForMatrices conditions (sampled poles shift f))
        let band = sum energy
        let forEnergy = fit energy [| withOverlap, band |]
        {
            Shifts = shifts
            ForOccupation = fit VectorFit.occupation [| withOverlap, electrons; withHamiltonian, band |]
            ForEnergy = forEnergy
            ForFreeEnergy = Array.map2 (-) forEnergy (fit entropy [| withOverlap, sum entropy |])
            HasEntropy = true
        }
