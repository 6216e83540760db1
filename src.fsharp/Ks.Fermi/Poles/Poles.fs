namespace Ks

open System.Numerics

/// Makes pole sets. `accuracy` bounds the error of each occupation, `temperature` is k_B T, `reach` bounds the distance
/// of the eigenvalues from μ, and `gap` is their least distance from it.
[<RequireQualifiedAccess>]
module Poles =
    let internal checkAccuracy (accuracy: float) : float =
        if not (accuracy >= 1e-12 && accuracy <= 0.1) then
            Input.reject Keys.Solver.accuracy $"The accuracy is {accuracy}." "Give a value from 1e-12 to 0.1."
        accuracy

    let private window (temperature: float<hartree>) (gap: float<hartree>) (reach: float<hartree>) : Window =
        Input.requirePositive (Subject "reach") "reach of the spectrum beyond the gap" (float (reach - gap))
        Input.requireFinite Keys.Occupation.temperature "temperature" [ float temperature ]
        { Temperature = abs (float temperature); Gap = float gap; Reach = float reach }

    /// A near-optimal rational approximation, with about half of the contour's poles. PEXSI's default.
    let rational (accuracy: float) (temperature: float<hartree>) (reach: float<hartree>) : PoleSet =
        Input.requirePositive Keys.Occupation.temperature "temperature" (float temperature)
        let given = window temperature 0.0<hartree> reach
        Rational.atUnitTemperature (checkAccuracy accuracy) (given.Reach / given.Temperature)
        |> Rational.scaled given.Temperature

    /// The dumbbell contour, for metals and insulators alike.
    let gapless (accuracy: float) (temperature: float<hartree>) (reach: float<hartree>) : PoleSet =
        Input.requirePositive Keys.Occupation.temperature "temperature" (float temperature)
        Contour.within (checkAccuracy accuracy) (window temperature 0.0<hartree> reach)

    /// One loop on either side of a gap. The count does not grow as the temperature falls.
    let gapped (accuracy: float) (temperature: float<hartree>) (gap: float<hartree>) (reach: float<hartree>) : PoleSet =
        Input.requirePositive (Subject "gap") "gap" (float gap)
        Contour.within (checkAccuracy accuracy) (window temperature gap reach)

    /// One loop around the occupied states.
    let zeroTemperature (accuracy: float) (gap: float<hartree>) (reach: float<hartree>) : PoleSet =
        gapped accuracy 0.0<hartree> gap reach

    let private checkNodes (nodes: (Complex * Complex) seq) : (Complex * Complex)[] =
        let all = Array.ofSeq nodes
        if all.Length = 0 then
            Input.reject Keys.Solver.poles "There are no poles." "Give at least one."
        for index, (pole, weight) in Array.indexed all do
            if not (Complex.IsFinite pole && Complex.IsFinite weight && pole.Imaginary <> 0.0) then
                Input.reject
                    Keys.Solver.poles
                    $"Pole {index} is {pole}, with the weight {weight}."
                    "Give finite numbers, and poles off the real axis."
        all

    /// Your own expansion f(x) ≈ constant + Im Σ w/(x - ξ) in x = ε - μ, from pairs (ξ, w) in hartree. Matsubara's has the constant 1/2,
    /// ξ = (2n - 1)πT i and w = -2T i. The entropy does not follow from it, so PEXSI takes that from one pass over its own poles.
    let create (constant: float) (poles: (Complex * Complex) seq) : PoleSet =
        Input.requireFinite Keys.Solver.poles "constant of the poles" [ constant ]
        let shifts, weights =
            checkNodes poles
            |> Array.map (fun (pole, weight) ->
                let above, turned = Contour.upward (pole, [| weight |]) in above, turned[0])
            |> Array.unzip
        // x w/(x - ξ) = w + wξ/(x - ξ). One distant pole iL stands in for the constants, as Im(cL/(x - iL)) = c to (x/L)².
        let far = Complex(0.0, 1e6 * (shifts |> Array.map _.Magnitude |> Array.max))
        let farWeight = Complex(constant * far.Imaginary, 0.0)
        let forEnergy =
            Array.append
                (Array.map2 (*) weights shifts)
                [| farWeight * far + far.Imaginary * (weights |> Array.sumBy _.Imaginary) |]
        {
            Shifts = Array.append shifts [| far |]
            ForOccupation = Array.append weights [| farWeight |]
            ForEnergy = forEnergy
            ForFreeEnergy = forEnergy
            HasEntropy = false
        }

    /// Your own quadrature of Cauchy's integral, from nodes z and steps dz along the upper half of a contour in z = ε - μ. That runs
    /// anticlockwise around the spectrum, and crosses the imaginary axis only below πT i. The lower half is its mirror image.
    let ofContour (temperature: float<hartree>) (nodes: (Complex * Complex) seq) : PoleSet =
        Input.requireFinite Keys.Occupation.temperature "temperature" [ float temperature ]
        Contour.ofNodes (abs (float temperature)) [| for z, step in checkNodes nodes -> z, -step / System.Math.PI |]
