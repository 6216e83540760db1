module internal Tests.SolverJobTests

open System.IO
open Expecto
open Ks

let private run (text: string) =
    withFiles [ "job.toml", text ] (fun folder -> Job.run (Job.read (Path.Combine(folder, "job.toml"))))

let private copper =
    """structure = { unit = "3.6 angstrom", cell = [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]], atoms = [["Cu", 0, 0, 0]] }
model.temperature = "1 eV"
output.stress = true
basis = { kind = "tightbinding", kpoints = [3, 3, 3] }
"""

/// Two hydrogen molecules in Gaussians.
let private molecules =
    """structure = { unit = "bohr", atoms = [["H", 0, 0, 0], ["H", 0, 0, 1.4], ["H", 0, 4, 0], ["H", 1, 4, 1]] }
model.xc = "lda"
basis = { kind = "gaussian", name = "sto-3g", quadrature = 8 }
"""

let tests =
    testList
        "solvers in jobs"
        [
            test "tight binding takes each solver that suits a metal" {
                let exact = (run copper).Scf
                for kind in [ "auto"; "fermi-operator"; "divide-and-conquer"; "local"; "multicolour" ] do
                    let found = (run (copper + $"solver = {{ kind = \"{kind}\", accuracy = 1e-6 }}")).Scf
                    near 1e-5 kind (float exact.Energy) (float found.Energy)
                    near 1e-7 kind exact.Stress[0, 0] found.Stress[0, 0]
                rejection (fun () -> run (copper + "solver.kind = \"purification\""))
                |> mentions [ "job.toml:5"; "needs a gap" ]
            }
            test "self-energies bring the forces on a copper wire closer" {
                let atoms =
                    String.concat ", " [ for z in 0..11 -> $"[\"Cu\", {1.3 * float (z % 2)}, 0, {2.1 * float z}]" ]
                let forces (solver: string) =
                    (run
                        $"structure = {{ unit = \"angstrom\", atoms = [{atoms}] }}\nmodel.temperature = \"1 eV\"\nbasis.kind = \"tightbinding\"\nsolver = {{ {solver} }}")
                        .Scf.Forces
                let exact = forces "kind = \"diagonalize\""
                let error (keys: string) =
                    (forces ("kind = \"local\", radius = \"9 angstrom\", accuracy = 1e-6" + keys) - exact)
                        .FrobeniusNorm()
                let plain = error ""
                for keys in
                    [
                        "embedding = \"coarse-grained\", shells = 1, seed = 4"
                        "embedding = \"least-squares\", selfEnergy = \"optimized\""
                    ] do
                    Expect.isLessThan (error (", " + keys)) plain keys
            }
            test "a self-energy drives an SCF" {
                let found =
                    (run (molecules + "solver = { kind = \"local\", accuracy = 1e-7, selfEnergy = \"perturbative\" }"))
                        .Scf
                near 1e-6 "energy" (float (run molecules).Scf.Energy) (float found.Energy)
            }
            test "the solvers that need a gap drive an SCF" {
                let exact = (run molecules).Scf
                for kind in
                    [ "purification"; "mcweeny"; "density-minimization"; "orbital-minimization"; "subspace-iteration" ] do
                    let found = (run (molecules + $"solver.kind = \"{kind}\"")).Scf
                    Expect.isTrue found.Converged kind
                    near 1e-6 kind (float exact.Energy) (float found.Energy)
            }
            test "a key that the solver or the basis would ignore is refused" {
                rejection (fun () -> run (copper + "solver = { kind = \"local\", samples = 3 }"))
                |> mentions [ "solver.samples"; "local" ]
                rejection (fun () -> run (copper + "solver = { kind = \"local\", shells = 3 }"))
                |> mentions [ "solver.shells"; "without coarse-graining" ]
                rejection (fun () ->
                    run (copper + "solver = { kind = \"local\", embedding = \"coarse-grained\", shells = 0 }"))
                |> mentions [ "job.toml:5"; "shells" ]
                rejection (fun () -> run (copper + "solver.hops = 2")) |> mentions [ "solver.hops"; "pexsi" ]
                rejection (fun () -> run (copper + "model.xc = \"pbe\""))
                |> mentions [ "model.xc"; "tight binding" ]
            }
        ]
