/// The operators, states and fields that every basis shows, and the Kohn-Sham map on a given density.
module internal Tests.StateTests

open System.Numerics
open Expecto
open MathNet.Numerics.LinearAlgebra
open Ks

let private atoms = [ "H", (0.3, 0.2, 0.1); "H", (0.9, 0.4, 1.5) ]

let private box = Cell.ofLattice (Mat3.init (fun i j -> if i = j then [| 4.1; 4.3; 9.7 |][i] else 0.0))

let private placed cell =
    Structure.create cell [ for label, (x, y, z) in atoms -> label, Vec3.create x y z ]

let private sum (values: float[,,]) = Seq.sum (Seq.cast<float> values)

let private apart (a: Matrix<Complex>) (b: Matrix<Complex>) = (a - b).FrobeniusNorm()

let private diagonal (values: MathNet.Numerics.LinearAlgebra.Vector<float>) =
    CreateMatrix.DenseOfDiagonalVector(values.Map(fun x -> Complex(x, 0.0)))

let private warm = [ "model.temperature", "0.05 Ha"; "model.xc", "lda"; "model.pseudo", "gth" ]

let private mesh = ("basis.kpoints", "[3, 1, 1]") :: warm

let private waves = ("basis.cutoff", "4 Ha") :: ("basis.symmetry", "false") :: mesh

let private bases =
    let crystal, molecule = placed (Some box), placed None
    let kind name = "basis.kind", name
    [
        "plane waves", crystal, waves
        "plane waves with spin", crystal, ("model.magnetization", "0.6") :: waves
        "dg", crystal, [ kind "dg"; "basis.cutoff", "4 Ha"; "basis.functions", "6" ] @ warm
        "the grid with PEXSI and an empty spin",
        crystal,
        [ kind "grid"; "basis.spacing", "1.1 bohr"; "model.magnetization", "2" ] @ warm
        "numerical orbitals, some dependent",
        crystal,
        [ kind "nao"; "basis.radius", "6 bohr"; "basis.densityCutoff", "20 Ha"; "basis.dependence", "0.01" ]
        @ mesh
        "the grid", crystal, [ kind "grid"; "basis.spacing", "1.1 bohr"; "solver.kind", "diagonalize" ] @ mesh
        "numerical orbitals",
        crystal,
        [
            kind "nao"
            "basis.name", "dz"
            "basis.radius", "3.5 bohr"
            "basis.densityCutoff", "60 Ha"
            "model.magnetization", "0.6"
        ]
        @ mesh
        "an all-electron crystal",
        crystal,
        [ kind "gaussian"; "basis.name", "sto-3g"; "basis.quadrature", "6"; "basis.kpoints", "[1, 1, 1]" ]
        @ warm
        @ [ "model.pseudo", "none" ]
        "a molecule in Gaussians", molecule, [ kind "gaussian"; "basis.name", "6-31g*"; "model.xc", "hf" ]
        "tight binding", Crystal.fcc "Cu" 6.8<bohr>, [ kind "tightbinding"; "basis.kpoints", "[3, 3, 3]" ]
    ]

let private everyBasis =
    [
        for name, structure, keys in bases do
            test $"{name}: the states solve H c = ε S c, and the density matrices hold the electrons" {
                let result = (Job.run (jobOf structure keys)).Scf
                let mutable electrons = 0.0
                for block in result.State.Blocks do
                    let c, h, s = block.Coefficients, block.Hamiltonian.ToMatrix(), block.Overlap.ToMatrix()
                    let gamma, filled = block.DensityMatrix.ToMatrix(), diagonal block.Occupations
                    near 1e-10 "H - Hᴴ" 0.0 (apart h (h.ConjugateTranspose()))
                    near
                        1e-9
                        "CᴴSC - 1"
                        0.0
                        (apart (c.ConjugateTranspose() * s * c) (CreateMatrix.DenseIdentity c.ColumnCount))
                    // Plane waves solve a state only as well as its electrons need.
                    let residuals = (h * c - s * c * diagonal block.Eigenvalues) * filled
                    // Functions that were left out have no coefficients, and no equations.
                    for row in Seq.filter (fun i -> c.Row(i).L2Norm() > 0.0) (seq { 0 .. c.RowCount - 1 }) do
                        near 1e-4 "the residuals" 0.0 (residuals.Row(row).L2Norm())
                    for sparse in Option.toList block.DensityMatrix.Sparse do
                        Matrices.matches 1e-5 "Γ" (fun i j -> gamma[i, j]) sparse
                    electrons <- electrons + block.Weight * (gamma * s).Trace().Real
                near 1e-5 "the electrons" result.Last.Basis.Problem.Electrons electrons
                if Results.has Features.fields result.Results then
                    near 1e-9 "the spins' densities" (sum result.Density) (List.sumBy sum result.State.Densities)
            }
    ]

let private planeWaves =
    [
        test "the coefficients give each spin's density, and H is |k + G|²/2 + V(G - G′) without projectors" {
            let state = (Job.run (jobOf (placed (Some box)) (("model.magnetization", "0.6") :: waves))).Scf.State
            for spin, (density, potential) in List.indexed (List.zip state.Densities state.Potentials) do
                let blocks, grid = state.Blocks |> List.filter (_.Spin >> (=) spin), state.Grid
                let ofPotential =
                    dict (
                        Seq.zip
                            (CreateMatrix.DenseOfArray(Array2D.map float grid.Indices).EnumerateRows())
                            (grid.ToFrequencies potential)
                        |> Seq.map (fun (m, v) -> (m[0], m[1], m[2]), v)
                    )
                let mutable square = 0.0
                let total = blocks.Head.Waves.Value.ToRealGrid(CreateVector.Dense blocks.Head.Hamiltonian.Size)
                for block in blocks do
                    let waves = block.Waves.Value
                    let m, kinetic = waves.Indices, 0.5 * waves.Squares
                    let entry a b =
                        ofPotential[(float (m[a, 0] - m[b, 0]), float (m[a, 1] - m[b, 1]), float (m[a, 2] - m[b, 2]))]
                        + Complex((if a = b then kinetic[a] else 0.0), 0.0)
                    near
                        1e-10
                        "H"
                        0.0
                        (apart (block.Hamiltonian.ToMatrix()) (CreateMatrix.Dense(waves.Count, waves.Count, entry)))
                    for c, held in Seq.zip (block.Coefficients.EnumerateColumns()) block.Occupations do
                        near 1e-12 "there and back" 0.0 ((waves.ToFrequencies(waves.ToGrid c) - c).L2Norm())
                        waves.ToGrid c
                        |> Array3D.iteri (fun i j l u ->
                            total[i, j, l] <-
                                total[i, j, l] + block.Weight * held * u.Magnitude ** 2.0 / float box.Volume)
                    square <- waves.VolumeElement * sum (Array3D.map (fun x -> x * x) total)
                near 1e-9 "the electrons" (1.3 - 0.6 * float spin) (grid.VolumeElement * sum density)
                near 1e-10 "∫ρ²" square (grid.VolumeElement * sum (Array3D.map (fun x -> x * x) density))
        }
        test "optimized functions show their orbitals in plane waves" {
            let keys = [ "basis.kind", "ngwf"; "basis.cutoff", "3 Ha"; "basis.radius", "3 bohr"; "scf.maxSteps", "3" ]
            let state = (Job.run (jobOf (placed None) keys)).Scf.State
            let block = List.exactlyOne state.Blocks
            let c = block.Coefficients
            near
                1e-9
                "the electrons"
                (2.0 * c.FrobeniusNorm() ** 2.0)
                (state.Grid.VolumeElement * sum state.Densities.Head)
            // What the grid holds beyond the cutoff is not among the plane waves.
            near 0.1 "the level" block.Eigenvalues[0] (c.ConjugateTranspose() * (block.Hamiltonian * c)).[0, 0].Real
        }
    ]

let private map =
    let tight = Scf.withTolerance 1e-12<hartree> Scf.defaults
    let silicon options =
        Model.create Xc.lda diamond
        |> PlaneWave.discretize (
            PlaneWave.defaults
            |> PlaneWave.withCutoff 4.0<hartree>
            |> PlaneWave.withKPoints (KPoints.mesh (2, 2, 2))
            |> PlaneWave.withThreads 1
            |> options
        )
    [
        for name, structure, keys in [ bases[1]; bases[6]; bases[8] ] do
            test $"{name}: the ground state is a fixed point of the map, and a start from it ends at once" {
                let basis = (Job.plan (jobOf structure keys)).Basis
                let result = Scf.run tight basis
                let again = Scf.evaluate tight result.State.Input basis
                Expect.isLessThan again.Progress.Error 1e-11<hartree> "the residual"
                near 1e-9 "the energy" (float result.Energy) (float again.Progress.Energy)
                Expect.isGreaterThan
                    (Scf.evaluate tight (Discretization.guess basis) basis).Progress.Error
                    1e-5<hartree>
                    "that of the guess"
                let restarted = Scf.run Scf.defaults (Discretization.withGuess result.State.Input basis)
                Expect.isLessThan restarted.History.Head.Error (0.1 * result.History.Head.Error) "the first error"
            }
        test "a uniform guess of any size leads to the ground state" {
            let basis = silicon id
            let n1, n2, n3 = (Discretization.grid basis).Shape
            let uniform = Discretization.vectorOf [ Array3D.create n1 n2 n3 1.0 ] basis
            near
                1e-10
                "the energy"
                (float (Scf.run tight basis).Energy)
                (float (Scf.run tight (Discretization.withGuess uniform basis)).Energy)
        }
        test "a density without the k-points' symmetry, of another size or for a hybrid is refused" {
            let tilted (basis: Discretization) =
                let density = (Discretization.densities (Discretization.guess basis) basis).Head
                Discretization.vectorOf
                    [ density |> Array3D.mapi (fun i _ _ rho -> rho * (1.0 + 0.1 * sin (float i))) ]
                    basis
            let symmetric, free = silicon id, silicon (PlaneWave.withSymmetry false)
            rejection (fun () -> Scf.evaluate tight (tilted symmetric) symmetric) |> mentions [ "symmetry" ]
            Expect.isGreaterThan
                (Scf.evaluate Scf.defaults (tilted free) free).Progress.Error
                1e-4<hartree>
                "without symmetry"
            rejection (fun () -> Scf.evaluate tight [| 1.0 |] free) |> mentions [ "1 numbers" ]
            rejection (fun () -> Discretization.vectorOf [ Array3D.zeroCreate 2 2 2 ] free)
            |> mentions [ "do not fit" ]
            let hybrid =
                (Job.plan (jobOf diamond [ "model.xc", "pbe0"; "basis.cutoff", "3 Ha"; "basis.kpoints", "[1, 1, 1]" ]))
                    .Basis
            rejection (fun () -> Scf.evaluate tight (Discretization.guess hybrid) hybrid)
            |> mentions [ "orbitals" ]
        }
    ]

let tests = testList "the open state" (everyBasis @ planeWaves @ map)
