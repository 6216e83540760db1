namespace Ks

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
