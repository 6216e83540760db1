/// Users' own preconditioners, eigensolvers, poles, density solvers and functionals.
module internal Tests.SeamTests

open System
open System.Numerics
open Expecto
open MathNet.Numerics.LinearAlgebra
open Ks

let private aluminium =
    Structure.crystal (Cell.cubic 5.4<bohr>) [ "Al", (0.0, 0.0, 0.0); "Al", (0.5, 0.45, 0.55) ]

let private lda = [ "model.xc", "lda"; "model.pseudo", "gth"; "model.temperature", "0.02 Ha" ]

let private waves =
    jobOf aluminium ([ "basis.cutoff", "3 Ha"; "basis.kpoints", "[3, 1, 1]"; "scf.mixedPrecision", "false" ] @ lda)

let private orbitals =
    jobOf
        aluminium
        ([
            "basis.kind", "nao"
            "basis.name", "sz"
            "basis.radius", "4.5 bohr"
            "basis.densityCutoff", "20 Ha"
            "basis.kpoints", "[3, 1, 1]"
            "model.magnetization", "0.4"
         ]
         @ lda)

let private reference = lazy (Job.run waves).Scf

let private agrees tolerance (expected: ScfResult) (job: Job) =
    let found = (Job.run job).Scf
    Expect.isTrue found.Converged "converged"
    near tolerance "the energy" (float expected.Energy) (float found.Energy)
    near (sqrt tolerance) "the forces" 0.0 ((expected.Forces - found.Forces).InfinityNorm())
    found

/// Math.NET's vectors have arbitrary phases, also at Γ.
let private denseEigensolver =
    Eigensolver.create "dense" (fun problem ->
        let h = problem.Hamiltonian.ToMatrix()
        let states = (h + h.ConjugateTranspose()).Evd(Symmetricity.Hermitian).EigenVectors
        states
            .SubMatrix(0, h.RowCount, 0, problem.Count)
            .MapIndexed(fun _ j c -> c * Complex.FromPolarCoordinates(2.0, float j)))

let private densePairs (h: SparseMatrix) (s: SparseMatrix) =
    let inverse = (Matrices.dense s).Cholesky().Factor.Inverse()
    let reduced = inverse * Matrices.dense h * inverse.ConjugateTranspose()
    let states = ((reduced + reduced.ConjugateTranspose()) / Complex(2.0, 0.0)).Evd Symmetricity.Hermitian
    states.EigenValues.Map(fun z -> z.Real), inverse.ConjugateTranspose() * states.EigenVectors

let private matsubara (count: int) (temperature: float<hartree>) (_: float<hartree>) =
    Poles.create
        0.5
        [
            for n in 1..count ->
                Complex(0.0, float (2 * n - 1) * Math.PI * float temperature), Complex(0.0, -2.0 * float temperature)
        ]

let private withPoles name rule = Pexsi.solver (Pexsi.withPoles name rule Pexsi.defaults)

let private lattice = DensityMatrix.problem 11.0 0.8<hartree> (Matrices.laplacian 4)

let private scf =
    [
        test "Kerker's preconditioner on the grid takes the built-in one's steps" {
            let steps preconditioner = (Job.run (Job.withScf (Scf.withPreconditioner preconditioner) waves)).Scf
            let mine =
                steps (Preconditioner.create "mine" (fun state r -> state.Grid.Filter((fun g2 -> g2 / (g2 + 0.64)), r)))
            let energies (result: ScfResult) = [ for step in result.History -> float step.Energy ]
            allNear 1e-10 "the steps" (energies (steps (Preconditioner.kerker 0.8))) (energies mine)
            Expect.notEqual (energies (steps Preconditioner.none)).[1] (energies mine).[1] "it screens"
            Expect.contains mine.Settings "scf.preconditioner = \"mine\"" "the echo"
        }
        test "a dense eigensolver drives plane waves, at Γ and elsewhere" {
            Job.withScf (Scf.withEigensolver denseEigensolver) waves |> agrees 1e-8 reference.Value |> ignore
        }
        test "a solver that calls a built-in one drives the local problems of dg" {
            let wrapped =
                Eigensolver.create "wrapped" (fun problem ->
                    let _, x, _ = Eigensolver.run Eigensolver.lobpcg problem in x)
            let job =
                jobOf
                    (Crystal.supercell (1, 1, 2) aluminium)
                    ([ "basis.kind", "dg"; "basis.cutoff", "6 Ha"; "basis.functions", "10" ] @ lda)
            // The local states are solved loosely, so two solvers give slightly different bases.
            Job.withScf (Scf.withEigensolver wrapped) job |> agrees 1e-3 (Job.run job).Scf |> ignore
        }
        test "an eigensolver that returns its guess never passes for converged" {
            let idle = Scf.withEigensolver (Eigensolver.create "idle" _.Guess) >> Scf.withMaxSteps 12
            Expect.isFalse (Job.run (Job.withScf idle waves)).Converged "converged"
        }
        test "the built-in eigensolvers solve a user's operator" {
            let matrix = Matrices.laplacian 9
            let exact = (Matrices.dense matrix).Evd(Symmetricity.Hermitian).EigenValues |> Seq.map _.Real |> Seq.take 3
            let problem = LinearOperator.create "grid" 81 (fun x -> matrix.ToMatrix() * x) |> Eigenproblem.create 3 1e-7
            for solver in [ Eigensolver.davidson; Eigensolver.lobpcg; denseEigensolver ] do
                let levels, _, converged = Eigensolver.run solver problem
                Expect.isTrue converged solver.Name
                allNear 1e-10 solver.Name exact levels
        }
    ]

let private solvers =
    [
        test "own density solvers drive atomic orbitals with spin and k-points" {
            let expected = (Job.run (Job.set "solver.kind" "diagonalize" orbitals)).Scf
            let rebuilt (request: SolverRequest) =
                let answer = DensitySolver.run Diagonalization.solver request
                SolverAnswer.create answer.FermiLevel answer.EntropyTerm answer.Matrices
            for solver in [ DensitySolver.ofEigenpairs "pairs" densePairs; DensitySolver.create "matrices" rebuilt ] do
                let found = agrees 1e-8 expected (Job.withSolver solver orbitals)
                Expect.equal found.Warnings expected.Warnings "the warnings"
        }
        test "a solver's successor takes the next step" {
            let calls = ResizeArray()
            let rec counting n =
                DensitySolver.create "counting" (fun request ->
                    calls.Add n
                    DensitySolver.run Diagonalization.solver request |> SolverAnswer.withSuccessor (counting (n + 1)))
            DensityMatrix.solve (DensityMatrix.solve (counting 0) lattice).NextSolver lattice |> ignore
            Expect.sequenceEqual calls [ 0; 1 ] "the calls"
        }
        test "Matsubara's plain sum converges as 1/N, and the run says how far it is off" {
            let exact = DensityMatrix.solve Diagonalization.solver lattice
            let error count =
                let found = DensityMatrix.solve (withPoles "plain" (matsubara count)) lattice
                Expect.stringContains (List.exactlyOne found.Warnings) "The pole set 'plain' errs by" "the warning"
                float (found.FreeEnergy - exact.FreeEnergy)
            near 0.1 "the ratio" 4.0 (error 50 / error 200)
        }
        test "an ellipse around the spectrum, and a built-in rule, give the matrices of diagonalization" {
            let ellipse (temperature: float<hartree>) (reach: float<hartree>) =
                let a, b, count = 1.1 * float reach, 0.5 * Math.PI * float temperature, 400
                [
                    for j in 0 .. count - 1 do
                        let angle = Math.PI * (float j + 0.5) / float count
                        Complex(a * cos angle, b * sin angle),
                        Math.PI / float count * Complex(-a * sin angle, b * cos angle)
                ]
                |> Poles.ofContour temperature
            let exact = DensityMatrix.solve Diagonalization.solver lattice
            for solver in [ withPoles "ellipse" ellipse; withPoles "dumbbell" (Poles.gapless 1e-11) ] do
                let found = DensityMatrix.solve solver lattice
                Expect.isEmpty found.Warnings "the warnings"
                near 1e-7 "the free energy" (float exact.FreeEnergy) (float found.FreeEnergy)
                Matrices.matches 1e-8 "Γ" (fun i j -> exact.Density[i, j]) found.Density
        }
    ]

let private functionals =
    [
        forSeeds 20 "dual numbers give all seven derivatives of a meta-GGA" (fun random ->
            let energy (p: XcPoint) =
                -(p.Up ** 1.3) * tanh (p.SigmaUp / 3.0)
                + sqrt p.Sigma * Dual.Cbrt p.Density / (p.Down + 1.0)
                + exp (-p.TauUp) * atan p.TauDown * (p.SigmaDown - 0.2)
                + Dual.Erf p.Up * Dual.Asinh p.SigmaMixed
                + pown (sin p.Up) 2 * cos (log p.Down) * abs (p.TauUp - 3.0)
            let x = Array.init 7 (fun _ -> between random 0.2 1.5)
            let at (v: float[]) =
                Semilocal.evaluate
                    (Xc.ofMetaGga "mine" energy).Parts
                    {
                        Up = v[0]
                        Down = v[1]
                        SigmaUp = v[2]
                        SigmaMixed = v[3]
                        SigmaDown = v[4]
                        TauUp = v[5]
                        TauDown = v[6]
                    }
            let d = (at x).Slope
            [ d.Up; d.Down; d.SigmaUp; d.SigmaMixed; d.SigmaDown; d.TauUp; d.TauDown ]
            |> allNear
                1e-8
                "the slopes"
                [ for i in 0..6 -> slope 1e-3 (fun h -> (at (Array.updateAt i (x[i] + h) x)).Value) ])
        test "a sum of halves is the whole, none has no xc, and exact exchange adds up" {
            Job.withXc (Xc.sum "halves" [ 0.5, Xc.lda; 0.5, Xc.lda; 3.0, Xc.none ]) waves
            |> agrees 1e-10 reference.Value
            |> ignore
            Expect.equal (Map (Job.run (Job.set "model.xc" "none" waves)).Scf.EnergyParts).["xc"] 0.0<hartree> "none"
            let molecule xc =
                jobOf
                    (Structure.molecule [ "He", (0.0<bohr>, 0.0<bohr>, 0.0<bohr>) ])
                    [ "basis.kind", "gaussian"; "basis.name", "cc-pvdz" ]
                |> Job.withXc xc
            let exchange =
                Xc.ofLda "dirac" (fun p ->
                    -1.5 * Math.Cbrt(0.75 / Math.PI) * (p.Up ** (4.0 / 3.0) + p.Down ** (4.0 / 3.0)))
            let builtIn =
                { Xc.semilocal "half" 0 [| Semilocal.scaled 0.5 Semilocal.slater |] with
                    ExactShare = 0.5
                }
            molecule (Xc.sum "half" [ 0.5, exchange; 0.5, Xc.hartreeFock ])
            |> agrees 1e-10 (Job.run (molecule builtIn)).Scf
            |> ignore
        }
    ]

let private faults =
    let boom () : 'T = raise (FormatException "boom")
    let scf change = Job.withScf change waves
    let scaled (factor: float) (request: SolverRequest) =
        let answer = DensitySolver.run Diagonalization.solver request
        let times (matrix: SparseMatrix) = SparseMatrix.ofComplexMatrix (Complex(factor, 0.0) * matrix.ToMatrix())
        SolverAnswer.create answer.FermiLevel answer.EntropyTerm [ for a, b in answer.Matrices -> times a, times b ]
    let solver made = Job.withSolver made orbitals
    let term made = Job.withTerm made waves
    [
        for what, job, words in
            [
                "a mixer that throws",
                scf (Scf.withMixer (Mixer.create "bad" () (fun _ _ -> boom ()))),
                [ "mixer"; "boom" ]
                "a mixer's NaN",
                scf (Scf.withMixer (Mixer.create "bad" () (fun _ step -> Array.map ((*) nan) step.Input, ()))),
                [ "NaN" ]
                "a preconditioner's shape",
                scf (Scf.withPreconditioner (Preconditioner.create "bad" (fun _ _ -> Array3D.zeroCreate 1 2 3))),
                [ "1×2×3" ]
                "a factor's NaN",
                scf (Scf.withPreconditioner (Preconditioner.ofFactor "bad" (fun _ -> nan))),
                [ "preconditioner"; "NaN" ]
                "an eigensolver that throws",
                scf (Scf.withEigensolver (Eigensolver.create "bad" (fun _ -> boom ()))),
                [ "eigensolver"; "boom" ]
                "an eigensolver's null",
                scf (Scf.withEigensolver (Eigensolver.create "bad" (fun _ -> null))),
                [ "null" ]
                "too few vectors",
                scf (Scf.withEigensolver (Eigensolver.create "bad" (fun p -> p.Guess.Column(0).ToColumnMatrix()))),
                [ "size" ]
                "dependent vectors",
                scf (
                    Scf.withEigensolver (
                        Eigensolver.create "bad" (fun p -> p.Guess.Map((fun _ -> Complex.One), Zeros.Include))
                    )
                ),
                [ "span" ]
                "an eigensolver without plane waves",
                Job.withScf (Scf.withEigensolver (Eigensolver.create "bad" _.Guess)) orbitals,
                [ "plane waves" ]
                "a functional that throws",
                Job.withXc (Xc.ofLda "bad" (fun _ -> boom ())) waves,
                [ "functional"; "boom" ]
                "a functional's NaN in the generator",
                Job.withXc (Xc.ofLda "bad" (fun p -> log -p.Up)) (Job.set "model.pseudo" "oncv" waves),
                [ "NaN" ]
                "a gradient in an LDA", Job.withXc (Xc.ofLda "bad" _.Sigma) waves, [ "Only a GGA" ]
                "poles that throw", solver (withPoles "bad" (fun _ _ -> boom ())), [ "pole set"; "boom" ]
                "a pole's NaN",
                solver (withPoles "bad" (fun _ _ -> Poles.create 0.0 [ (Complex(nan, 1.0), Complex.One) ])),
                [ "Pole 0" ]
                "too few poles", solver (withPoles "bad" (matsubara 1)), [ "errs by" ]
                "a solver that throws",
                solver (DensitySolver.create "bad" (fun _ -> boom ())),
                [ "density solver"; "boom" ]
                "a solver's count", solver (DensitySolver.create "bad" (scaled 2.0)), [ "electrons" ]
                "a solver's matrices",
                solver (DensitySolver.create "bad" (fun _ -> SolverAnswer.create 0.0<hartree> 0.0<hartree> [])),
                [ "size 0" ]
                "a term that throws", term (EnergyTerm.ofDensity "bad" (fun _ -> boom ())), [ "term"; "boom" ]
                "a potential's NaN", term (EnergyTerm.ofPotential "bad" (fun _ -> nan * 1.0<hartree>)), [ "NaN" ]
                "forces of another shape",
                term (EnergyTerm.ofGeometry "bad" (fun _ -> 0.0<hartree>, CreateMatrix.Dense(3, 2))),
                [ "3×2"; "2×3" ]
                "no potentials", term (EnergyTerm.ofSpinDensities "bad" (fun _ _ -> 0.0<hartree>, [])), [ "potentials" ]
                "a derivative's shape",
                term (EnergyTerm.ofOccupations "bad" [ "Al" ] (fun _ -> 0.0<hartree>, CreateMatrix.Dense(1, 1))),
                [ "3×3" ]
                "an operator that is not Hermitian",
                term (EnergyTerm.ofOrbitals "bad" (fun _ _ x -> Complex.ImaginaryOne * x)),
                [ "Hermitian" ]
                "a current",
                term (
                    EnergyTerm.ofOrbitals "bad" (fun waves _ ->
                        let q = waves.Wavevectors in fun x -> x.MapIndexed(fun g _ c -> q[g, 0] * c))
                ),
                [ "time reversal" ]
                "an orbital term in atomic orbitals",
                Job.withTerm (EnergyTerm.ofOrbitals "bad" (fun _ _ -> id)) orbitals,
                [ "does not take" ]
            ] do
            test $"{what} is named" {
                let error = rejection (fun () -> Job.run job)
                mentions ("'bad'" :: words) error
                if List.contains "boom" words then
                    Expect.isTrue (error.InnerException :? FormatException) "the inner exception"
            }
    ]

let tests = testList "users' methods" (scf @ solvers @ functionals @ faults)
