namespace Ks

open System.Numerics

/// The Fermi function of x = ε - μ as a sum of simple poles, f(x) ≈ Im Σ w / (x - ξ), with f between 0 and 1.
[<NoComparison; ReferenceEquality>]
type PoleSet =
    internal
        {
            /// The poles ξ, all in the upper half plane.
            Shifts: Complex[]
            ForOccupation: Complex[]
            /// The weights of x f(x), on the same poles.
            ForEnergy: Complex[]
            /// The weights of the grand potential -T log(1 + exp(-x/T)).
            ForFreeEnergy: Complex[]
            /// False if only f is known. The grand potential then has the weights of x f(x).
            HasEntropy: bool
        }

    /// The number of poles, which is the number of factorizations for one value of μ.
    member this.Count: int = this.Shifts.Length

    /// The poles ξ.
    member this.Poles: Complex list = List.ofArray this.Shifts

    /// The weights w.
    member this.Weights: Complex list = List.ofArray this.ForOccupation

    member internal this.Sum(weights: Complex[], x: float) : float =
        let mutable sum = 0.0
        for i in 0 .. weights.Length - 1 do
            sum <- sum + (weights[i] / (x - this.Shifts[i])).Imaginary
        sum

    /// The approximation of f at x = ε - μ.
    member this.Occupation(x: float) : float = this.Sum(this.ForOccupation, x)

    override this.ToString() : string = $"{this.Count} poles"

/// Where the eigenvalues lie: between Gap and Reach from μ. A metal's gap is zero.
type internal Window = { Temperature: float; Gap: float; Reach: float }

module internal Window =
    /// Distances from μ that resolve every scale of the window, and crowd towards its ends as errors do.
    let samples (perDecade: int) (window: Window) : float[] =
        let scale = if window.Gap > 0.0 then window.Gap else window.Temperature
        let first, last = System.Math.Asinh(window.Gap / scale), System.Math.Asinh(window.Reach / scale)
        let count = perDecade * (2 + int ((last - first) / log 10.0))
        Array.init (count + 1) (fun i ->
            scale * sinh (first + (last - first) * 0.5 * (1.0 - cos (System.Math.PI * float i / float count))))

    let occupation (window: Window) (x: float) : float = 1.0 / (1.0 + exp (x / window.Temperature))

    /// The largest error of a pole set's occupations in the window.
    let error (window: Window) (poles: PoleSet) : float =
        let at (x: float) = abs (poles.Occupation x - occupation window x)
        samples 100 window |> Array.fold (fun worst x -> max worst (max (at x) (at -x))) 0.0
