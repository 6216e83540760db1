namespace Ks

open System
open MathNet.Numerics.LinearAlgebra
open Ks.Numerics

/// One particle on a line, solved on a periodic grid. Quantities are in Hartree atomic units.
[<NoComparison; ReferenceEquality>]
type Well =
    internal
        {
            Mass: float
            Abscissas: float[]
            Height: float -> float
            Energies: float[]
            States: Block<float>
        }

    /// The points, centred on zero.
    member this.Points: float list = List.ofArray this.Abscissas

    /// The energy levels, ascending.
    member this.Levels: float<hartree> list = [ for level in this.Energies -> level * 1.0<hartree> ]

/// Exact and semiclassical references for path integrals in one dimension. Temperatures may be zero.
[<RequireQualifiedAccess>]
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module Well =
    let private wavenumbers (points: int) (length: float) : float[] =
        Array.init points (fun m -> 2.0 * Math.PI * float (m - points / 2) / length)

    let private lengthOf (well: Well) : float = float well.Abscissas.Length * (well.Abscissas[1] - well.Abscissas[0])

    /// The states of a mass in a potential, with the kinetic energy of plane waves (Marston and Balint-Kurti, J. Chem. Phys. 91, 3571).
    let solve (mass: float) (length: float<bohr>, points: int) (potential: float -> float) : Well =
        Input.requirePositive (Subject "well") "mass times the length" (min mass (float length))
        if points < 8 || points > 5000 then
            Input.reject (Subject "well") $"The grid has {points} points." "Give 8 to 5000."
        let step, ks = float length / float points, wavenumbers points (float length)
        let xs, kinetic =
            Array.init points (fun i -> (float i - 0.5 * float (points - 1)) * step),
            Array.init points (fun d -> ks |> Array.averageBy (fun k -> 0.5 * k * k / mass * cos (k * float d * step)))
        Input.requireFinite (Subject "well") "potential" (Array.map potential xs)
        let h =
            Block.init false points points (fun i j ->
                Numerics.Complex(kinetic[abs (i - j)] + (if i = j then potential xs[i] else 0.0), 0.0))
        let energies, states = (Engines.create (Some 1)).Run(fun engine -> Dense.eigen engine h)
        { Mass = mass; Abscissas = xs; Height = potential; Energies = energies; States = states }

    /// The states that matter, with their probabilities.
    let private populated (temperature: float<kelvin>) (well: Well) : (float * float[] * float)[] =
        let weights =
            well.Energies
            |> Array.mapi (fun n level ->
                if n = 0 then
                    1.0
                else
                    exp ((well.Energies[0] - level) / float (temperature * Units.boltzmann)))
        weights
        |> Array.takeWhile (fun weight -> weight > 1e-14)
        |> Array.mapi (fun n weight -> weight / Array.sum weights, well.States.Column(n).ToArray(), well.Energies[n])

    /// ρ(x, x′) at the points, times their spacing, so that its trace is 1.
    let densityMatrix (temperature: float<kelvin>) (well: Well) : Matrix<float> =
        let roots =
            CreateMatrix.DenseOfColumnArrays
                [ for weight, state, _ in populated temperature well -> Descent.times (sqrt weight) state ]
        roots.TransposeAndMultiply roots

    /// The mean kinetic energy.
    let kinetic (temperature: float<kelvin>) (well: Well) : float<hartree> =
        populated temperature well
        |> Array.sumBy (fun (weight, state, level) ->
            weight
            * (level - Array.sum (Array.map2 (fun x (c: float) -> well.Height x * c * c) well.Abscissas state)))
        |> (*) 1.0<hartree>

    /// ñ(x) = ∫ ρ(r, r + x) dr, as a function of the distance.
    let endToEnd (temperature: float<kelvin>) (well: Well) : float -> float =
        let n, states, ks =
            well.Abscissas.Length, populated temperature well, wavenumbers well.Abscissas.Length (lengthOf well)
        let shifts =
            Array.init n (fun d ->
                states
                |> Array.sumBy (fun (weight, c, _) -> weight * Vectors.inner c (Array.append c[d..] c[.. d - 1])))
        let weights =
            Array.init n (fun m ->
                Array.average (
                    shifts |> Array.mapi (fun d own -> own * Double.CosPi(2.0 * float ((m - n / 2) * d) / float n))
                ))
        fun x -> Array.fold2 (fun sum k (weight: float) -> sum + weight * cos (k * x)) 0.0 ks weights

    let private beta (temperature: float<kelvin>) : float =
        Input.requirePositive (Subject "temperature") "temperature of a classical limit" (float temperature)
        1.0 / float (temperature * Units.boltzmann)

    /// ñ of a centroid in Feynman and Hibbs's smoothed potential, averaged along the displaced path. It holds at high temperature.
    let semiclassical (temperature: float<kelvin>) (well: Well) : float -> float =
        let b, along = beta temperature, MathNet.Numerics.Integration.GaussLegendreRule(-0.5, 0.5, 24)
        let offsets = Array.init 81 (fun i -> 0.15 * float (i - 40))
        let bell, width =
            offsets |> Array.map (fun t -> 0.15 * exp (-0.5 * t * t) / sqrt (2.0 * Math.PI)),
            sqrt (b / (12.0 * well.Mass))
        let smoothed (r: float) =
            Array.fold2 (fun sum t (weight: float) -> sum + weight * well.Height(r + width * t)) 0.0 offsets bell
        let partition (x: float) =
            well.Abscissas
            |> Array.sumBy (fun r ->
                exp (
                    -b
                    * Array.fold2
                        (fun sum y (weight: float) -> sum + weight * smoothed (r + y * x))
                        -well.Energies[0]
                        along.Abscissas
                        along.Weights
                ))
        let closed = partition 0.0
        fun x -> exp (-0.5 * well.Mass * x * x / b) * partition x / closed

    /// T + β² ⟨V′²⟩/12m with the classical average: the temperature of the Maxwell distribution that is right to order ħ².
    let effectiveTemperature (temperature: float<kelvin>) (well: Well) : float<kelvin> =
        let b, least = beta temperature, well.Abscissas |> Array.map well.Height |> Array.min
        let weight (x: float) = exp (-b * (well.Height x - least))
        let squares =
            well.Abscissas
            |> Array.sumBy (fun x -> weight x * ((well.Height(x + 1e-5) - well.Height(x - 1e-5)) / 2e-5) ** 2.0)
        temperature
        + b * b * squares / (12.0 * well.Mass * Array.sumBy weight well.Abscissas) * 1.0<hartree>
          / Units.boltzmann
