// The density matrix of a half-filled square lattice, by PEXSI and by diagonalization.
#r "nuget: Ks"

open Ks

let side = 30

let hamiltonian =
    SparseMatrix.symmetric
        (side * side)
        [
            for site in 0 .. side * side - 1 do
                site, site - site % side + (site + 1) % side, -0.1
                site, (site + side) % (side * side), -0.1
        ]

let problem = DensityMatrix.problem (float (side * side)) (300.0<kelvin> * Units.boltzmann) hamiltonian

for solver in [ Pexsi.solver Pexsi.defaults; Diagonalization.solver ] do
    let result = DensityMatrix.solve solver problem
    printfn
        "%-12s %.9f Ha, bond order %.9f, %d poles"
        solver.Name
        result.FreeEnergy
        result.Density[0, 1].Real
        result.Poles
