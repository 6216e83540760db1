// Matsubara's poles, and a density solver in Math.NET, each drive the SCF of a sodium chain in the adaptive local basis.
#r "nuget: Ks"

open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks

/// Matsubara's sum f = 1/2 - Σ 2T x/(x² + ω²), whose slow tail is summed as a continued fraction (Ozaki, Phys. Rev. B 75, 035123).
/// The lower poles are still ω = (2n - 1)πT, with residue 1.
let matsubara (temperature: float<hartree>) (reach: float<hartree>) =
    let t, count = float temperature, 10 + int (2.0 * sqrt (reach / temperature))
    let coupling (i: int) (j: int) = if abs (i - j) = 1 then 0.5 / sqrt (float ((2 * i + 1) * (2 * j + 1))) else 0.0
    let modes = CreateMatrix.Dense(2 * count, 2 * count, coupling).Evd(Symmetricity.Symmetric)
    Poles.create
        0.5
        [
            for p in count .. 2 * count - 1 do
                let omega = 1.0 / modes.EigenValues[p].Real
                Complex(0.0, omega * t), Complex(0.0, -2.0 * t * (0.5 * omega * modes.EigenVectors[0, p]) ** 2.0)
        ]

/// Diagonalizes one real H, finds μ by bisection, and sums the states. The basis is orthonormal.
let dense (request: SolverRequest) =
    let states =
        CreateMatrix
            .DenseOfMatrix(request.Hamiltonians.Head.ToMatrix().Map(fun z -> z.Real))
            .Evd(Symmetricity.Symmetric)
    let levels, t, capacity =
        states.EigenValues.Map(fun z -> z.Real), float request.Temperature, request.Capacities.Head
    let filled (mu: float) = levels.Map(fun level -> 1.0 / (1.0 + exp ((level - mu) / t)))
    let bisect (low: float, high: float) (_: int) =
        let middle = 0.5 * (low + high)
        if capacity * (filled middle).Sum() < request.Electrons then middle, high else low, middle
    let mu = fst (List.fold bisect (levels.Minimum() - 1.0, levels.Maximum() + 1.0) [ 1..80 ])
    let f, c = filled mu, states.EigenVectors
    let sum (weights: Vector<float>) =
        SparseMatrix.ofMatrix (capacity * c * CreateMatrix.DiagonalOfDiagonalVector weights * c.Transpose())
    let mixing (x: float) = if x > 0.0 then x * log x else 0.0
    let entropyTerm = capacity * t * Seq.sumBy (fun x -> mixing x + mixing (1.0 - x)) f
    SolverAnswer.create (mu * 1.0<hartree>) (entropyTerm * 1.0<hartree>) [ (sum f, sum (f.PointwiseMultiply levels)) ]

let chain =
    Structure.crystal (Cell.cubic 7.994<bohr>) [ "Na", (0.0, 0.0, 0.0); "Na", (0.5, 0.5, 0.52) ]
    |> Crystal.supercell (1, 1, 4)
    |> Model.create Xc.lda
    |> Model.withPseudopotential "Na" (Gth.ldaWithValence 1 "Na")
    |> Model.withSmearing (Smearing.fermiDirac (2000.0<kelvin> * Units.boltzmann))

let groundState (solver: DensitySolver) =
    let options = Galerkin.defaults |> Galerkin.withCutoff 6.0<hartree> |> Galerkin.withFunctions 6.0
    chain |> Galerkin.discretize (Galerkin.withSolver solver options) |> Scf.run Scf.defaults

let reference = groundState (Pexsi.solver Pexsi.defaults)

for name, solver in
    [
        "Matsubara's poles", Pexsi.defaults |> Pexsi.withPoles "matsubara" matsubara |> Pexsi.solver
        "The dense solver", DensitySolver.create "dense" dense
    ] do
    let result = groundState solver
    let apart = abs (float (result.Energy - reference.Energy))
    printfn "%s: %O, within %.0e Ha of PEXSI" name result apart
    if not result.Converged || apart > 1e-7 then
        failwith "The energies differ."
