/// The Fermi function, and searches for the level at which it holds the electrons.
module internal Ks.Solvers.Level

open Ks

let occupation (temperature: float) (level: float) (energy: float) : float =
    Smearing.occupation SmearingKind.FermiDirac ((level - energy) / temperature)

let entropy (temperature: float) (level: float) (energy: float) : float =
    Smearing.entropy SmearingKind.FermiDirac ((level - energy) / temperature)

/// The middle of the range of levels at which states of (energy, weight) hold the electrons to within `slack`.
let ofStates (temperature: float) (slack: float) (electrons: float) (states: struct (float * float)[]) : float =
    Occupations.levelWithin (SmearingKind.FermiDirac, temperature) (min slack (0.01 * electrons)) electrons states

/// Newton's method inside a bracket, with bisection whenever it is slow. `evaluate` gives a result with its electrons and their
/// slope. The search ends when the count is within `slack`, or the next step within `reach`; it returns that step too.
let find
    (request: DensityRequest)
    (slack: float, reach: float)
    (low: float, high: float)
    (evaluate: float -> 'T * float * float)
    (start: float)
    : 'T * float * float =
    let rec search (low: float) (high: float) (lastStep: float) (level: float) =
        let result, held, slope = evaluate level
        request.Report level held
        let miss = request.Electrons - held
        let step = miss / slope
        let below, above = if miss > 0.0 then level, high else low, level
        if slope > 0.0 && abs step <= reach then
            result, level, step
        elif abs miss <= slack || above - below <= 1e-14 * max (abs above) (abs below) + 1e-3 * reach then
            result, level, 0.0
        elif not (System.Double.IsFinite held) then
            raise (System.ArithmeticException $"The electron count at μ = {level} is not finite.")
        elif level + step > below && level + step < above && abs step < 0.5 * lastStep then
            search below above (abs step) (level + step)
        else
            search below above (0.5 * (above - below)) (0.5 * (below + above))
    search (low - 45.0 * request.Temperature) (high + 45.0 * request.Temperature) infinity start

let requireWarmth (title: string) (request: DensityRequest) : unit =
    if request.Temperature = 0.0 then
        Input.reject
            Keys.Occupation.temperature
            $"The solver {title} needs a temperature."
            "Set one, or for an insulator use the solver purification."
