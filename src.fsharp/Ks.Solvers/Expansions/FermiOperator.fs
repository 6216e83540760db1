/// The Chebyshev expansion of the Fermi operator (Goedecker and Colombo, Phys. Rev. Lett. 73, 122).
module internal Ks.Solvers.FermiOperator

open System
open Ks
open Ks.Numerics

[<Literal>]
let private Title = "fermi-operator"

[<Literal>]
let private MostTerms = 5e5

/// The traces of the polynomials give the electrons at every μ at once. The expansion starts hot and cools by halves until it
/// reaches the temperature, or until a gap has frozen the occupations, so an insulator's cost follows its gap.
let rec private solve (options: LinearScalingOptions) (request: DensityRequest) : DensityAnswer =
    DensityRequest.check request
    let aim, cut = Truncation.accuracy options, Truncation.threshold options
    let system, (algebra, products) = RealSystem.ofRequest request, Truncation.algebra request cut ignore
    let problem = Orthonormal.create algebra system
    let mapped, state = Orthonormal.mapped algebra problem, Array.min problem.Shares
    // The errors of all states add up in the count, and μ would put that sum on the few at the frontier.
    let accuracy = max 1e-14 (0.3 * aim * state / DensityRequest.capacity request)
    let rec cool (trial: float) =
        let temperature = if trial < 1.5 * request.Temperature then request.Temperature else trial
        let terms = ChebyshevSeries.termsFor accuracy (2.0 * Math.PI * temperature / problem.Width)
        if terms > MostTerms then
            Input.reject
                Keys.Solver.kind
                $"The solver {Title} finds no gap, and the temperature is too low for a spectrum {problem.Width:g3} Ha wide."
                "Raise the temperature, or use the solver pexsi."
        // An error in T_k grows k times in the later ones, so the default threshold falls with the degree.
        let fine =
            if options.Truncation.IsSome then
                algebra
            else
                { algebra with Cut = cut * min 1.0 (100.0 / terms) }
        let rungs = ChebyshevSeries.ladder fine (int terms) problem.Unit mapped
        let states =
            ChebyshevSeries.moments fine problem.Shares rungs (int terms)
            |> ChebyshevSeries.quadrature
            |> Array.map (fun (struct (x, weight)) -> struct (Orthonormal.energyAt problem x, weight))
        let level = Level.ofStates temperature (0.3 * aim * state) request.Electrons states
        let blur (struct (energy: float, weight: float)) =
            let f = Level.occupation temperature level energy
            weight * f * (1.0 - f)
        let excited = abs (Array.sumBy blur states) / state
        if temperature = request.Temperature || excited < aim then
            let matrix (f: float -> float -> float -> float) =
                ChebyshevSeries.coefficients (int terms) (Orthonormal.energyAt problem >> f temperature level)
                |> ChebyshevSeries.sum fine rungs
            level,
            matrix Level.occupation,
            (if temperature = request.Temperature then Some(matrix Level.entropy) else None)
        else
            request.Report level request.Electrons
            // Across a gap the excitation falls at least as exp(-Δ/T), which tells how much colder is enough.
            cool (temperature * (if excited < 0.01 then max 0.3 (0.9 * log excited / log aim) else 0.5))
    let level, p, entropy = cool (0.01 * problem.Width)
    let density, energy = problem.Restore p, problem.Restore(Orthonormal.timesEnergy algebra problem p)
    let grand =
        entropy
        |> Option.fold
            (fun sum own -> Vectors.sum -request.Temperature (problem.Restore own) 1.0 sum)
            (Vectors.sum -level density 1.0 energy)
    RealSystem.answer
        system
        level
        (density, energy, grand)
        { SolverNotes.none with Products = products.Value }
        (solver options)
    |> Truncation.checkElectrons request aim cut

and solver (options: LinearScalingOptions) : DensitySolver = { Title = Title; Solve = solve options }
