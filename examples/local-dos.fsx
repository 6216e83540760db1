// The local density of states of a disordered lattice in a magnetic field, from one analysis and 200 factorizations.
#r "nuget: Ks"

open System
open System.Numerics
open MathNet.Numerics.LinearAlgebra
open Ks

let side, width, random = 16, 0.05, Random 1

let hamiltonian =
    SparseMatrix.hermitian
        (side * side)
        [
            for site in 0 .. side * side - 1 do
                site, site, Complex(random.NextDouble() - 0.5, 0.0)
                site, site - site % side + (site + 1) % side, -Complex.One
                site,
                (site + side) % (side * side),
                -Complex.Exp(Complex(0.0, 2.0 * Math.PI * float (site % side) / 8.0))
        ]

let pencil =
    SparsePencil.analyse SelectedInversion.defaults (hamiltonian, SparseMatrix.identity hamiltonian.Order)
let energies = [ for i in 0..199 -> -4.0 + 8.0 * float i / 199.0 ]

let sparse =
    [
        for energy in energies ->
            (pencil |> Factorization.create (Complex(energy, width)) |> Factorization.invert).LocalDensityOfStates
    ]

let states = CreateMatrix.DenseOfMatrix(hamiltonian.ToMatrix()).Evd(Symmetricity.Hermitian)
let weights = states.EigenVectors.Map(fun c -> c.Magnitude ** 2.0)

let dense =
    [
        for energy in energies ->
            weights
            * states.EigenValues.Map(fun level -> width / Math.PI / ((level.Real - energy) ** 2.0 + width ** 2.0))
    ]

let apart =
    List.map2 (fun (a: Vector<float>) (b: Vector<float>) -> (a - b).InfinityNorm()) sparse dense
    |> List.max
printfn "%O\n%d sites at %d energies, within %.0e of dense algebra" pencil hamiltonian.Order energies.Length apart
if apart > 1e-10 then
    failwith "The densities of states differ."
