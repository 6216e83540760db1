/// Ks.Testing itself: each law holds for Ks's methods, and finds and shrinks a planted fault.
module internal Tests.LawTests

open System
open System.Numerics
open Expecto
open FsCheck
open FsCheck.FSharp
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Testing

/// FsCheck's result for a property, from a seed.
let private outcome (seed: int) (property: Property) =
    let result = ref None
    let runner =
        { new IRunner with
            member _.OnStartFixture _ = ()
            member _.OnArguments(_, _, _) = ()
            member _.OnShrink(_, _) = ()
            member _.OnFinished(_, found) = result.Value <- Some found
        }
    Check.One(
        Config.Quick.WithRunner(runner).WithMaxRejected(20).WithReplay(uint64 seed, 1442695040888963407UL),
        property
    )
    result.Value.Value

/// The shrunk case on which a law fails, and the labels of the failure.
let private shrunk seed (cases: Arbitrary<Case<'T>>) (law: 'T -> 'Testable) =
    match outcome seed (Law.forAll cases law) with
    | TestResult.Failed(data, _, arguments, _, _, _, _) ->
        unbox<Case<'T>> arguments.Head, String.concat "\n" data.Labels
    | other -> failtest $"The fault was not found: %A{other}"

let private failsWith (words: string) (property: Property) =
    match outcome 1 property with
    | TestResult.Failed(data, _, _, _, _, _, _) ->
        Expect.stringContains (String.concat "\n" data.Labels) words "the label"
    | other -> failtest $"The fault was not found: %A{other}"

let private isUntested (property: Property) = Expect.isTrue (outcome 1 property).IsExhausted "every case is discarded"

/// A case, and some steps down a random path through its simpler ones.
let rec private descend (random: Random) steps (cases: Arbitrary<Case<'T>>) (case: Case<'T>) =
    match cases.Shrinker case |> Seq.truncate 40 |> List.ofSeq with
    | simpler when steps > 0 && not simpler.IsEmpty ->
        case.Value :: descend random (steps - 1) cases (pick random simpler)
    | _ -> [ case.Value ]

let private staysValid name (cases: Arbitrary<Case<'T>>) (check: 'T -> unit) =
    forSeeds 30 $"{name}, also as they shrink" (fun random ->
        let case = Gen.sampleWithSeed (Rnd(uint64 (random.Next()))) 10 1 cases.Generator |> Array.head
        List.iter check (descend random 6 cases case))

let private levelsOf (matrix: Matrix<Complex>) = List.sort [ for value in matrix.Evd().EigenValues -> value.Real ]

let private generators =
    let apart (structure: Structure) =
        let images =
            match structure.Cell with
            | Some cell -> Lattice.pointsWithin cell.Lattice 8.0
            | None -> [| Vec3.Zero |]
        let fold = structure.Cell |> Option.map (fun cell -> Lattice.folding cell.Lattice) |> Option.defaultValue id
        for (i, a), (j, b) in Array.allPairs (Array.indexed structure.Atoms) (Array.indexed structure.Atoms) do
            for image in images |> Array.filter (fun image -> i <> j || Vec3.norm image > 0.0) do
                Expect.isGreaterThan (Vec3.norm (fold (a.Position - b.Position) + image)) 2.499999 "a distance"
    [
        staysValid "the atoms of molecules keep their distance" (Generate.molecules [ "C"; "H" ] 2.5<bohr> 8) apart
        staysValid "those of crowded crystals do" (Generate.crystals 4.5<bohr> [ "C"; "H" ] 2.5<bohr> 8) apart
        staysValid "overlaps are positive definite" (Generate.pencils Scalars.Mixed 20) (fun (_, s) ->
            Expect.all (levelsOf (Matrices.dense s)) (fun level -> level > 0.2 && level < 1.8) "the eigenvalues")
        staysValid "insulators have their gap" (Generate.insulators Scalars.Real [ 0.0<hartree> ] 20) (fun system ->
            let root = (Matrices.dense system.Overlap).Cholesky().Factor.Inverse()
            let both = root * Matrices.dense system.Hamiltonian * root.ConjugateTranspose()
            let levels = levelsOf (Complex(0.5, 0.0) * (both + both.ConjugateTranspose()))
            Expect.isGreaterThan (Spectrum(levels, system.Electrons, 0.0<hartree>).Gap) 0.19<hartree> "half the gap")
        staysValid "spectra hold their electrons, and have their Hamiltonians" (Generate.spectra 20) (fun spectrum ->
            let held level =
                2.0 / (1.0 + exp ((level - float spectrum.FermiLevel) / float spectrum.Temperature))
            near 1e-8 "electrons" spectrum.Electrons (List.sumBy held spectrum.Levels)
            allNear 1e-10 "levels" spectrum.Levels (levelsOf (Matrices.dense spectrum.Hamiltonian)))
        test "a failing cell shrinks to a cube, and a shaken structure to the one atom that matters" {
            let cube, _ = shrunk 1 (Generate.cells 6.0<bohr>) (fun _ -> false)
            Expect.stringStarts cube.Source "Cell.cubic " "the cell"
            let case, _ = shrunk 1 (Generate.shaken 0.1<bohr> diamond) (fun shaken -> shaken.Positions[0, 0] = 0.0)
            Expect.equal case.Value.Atoms[1] diamond.Atoms[1] "the other atom"
        }
        test "impossible requests are refused" {
            for request in
                [
                    fun () -> ignore (Generate.molecules [] 2.0<bohr> 3)
                    fun () -> ignore (Generate.molecules [ "H" ] 0.1<bohr> 3)
                    fun () -> ignore (Generate.crystals 2.0<bohr> [ "H" ] 3.0<bohr> 3)
                    fun () -> ignore (Generate.metals Scalars.Real [ 0.1<hartree> ] 1)
                    fun () -> ignore (Spectrum([ 0.0 ], 2.0, 0.0<hartree>))
                ] do
                Expect.throwsT<ArgumentException> request "the request"
        }
    ]

let private draws =
    let some (random: Random) =
        [ random.Next(), random.Next 7, random.Next(-3, 90), random.NextDouble() ],
        List.randomShuffleWith random [ 1..9 ]
    [
        test "draws are those of System.Random, however many" {
            let replayed, plain = Draws.replay 5 [] [], Random 5
            for _ in 1..1200 do
                Expect.equal (some replayed) (some plain) "the numbers"
        }
        test "draws shrink to the smallest size that fails, and print what replays it" {
            let draw (random: Random) = random.Next(3, 500), pick random [ "a"; "b"; "c" ], between random -1.0 1.0
            let case, _ = shrunk 1 Generate.draws (fun random -> let size, _, _ = draw random in size < 17)
            Expect.equal (draw case.Value) (17, "a", 0.0) "the draws"
            let seed = case.Source.Split(' ')[1]
            Expect.stringStarts case.Source $"Draws.replay {seed} [ (0, 17)" "the source"
            Expect.equal (draw (Draws.replay (int seed) [ 0, 17; 1, 0 ] [ 0, 0.5 ])) (17, "a", 0.0) "replayed"
        }
        test "shrinking ends within its limit" {
            let calls = ref 0
            let check (random: Random) =
                calls.Value <- calls.Value + 1
                List.sum [ for _ in 1..900 -> random.Next 100 ] < 40000
            shrunk 1 (Generate.withShrinkLimit 25 Generate.draws) check |> ignore
            Expect.equal calls.Value 26 "the first failure and the attempts"
        }
        test "shrinking does not stray to another exception" {
            let check (random: Random) =
                let size = random.Next 100000
                if size < 5 then failwith "too small to set up" else failwith $"the bug, at {size}"
            Expect.equal ((fst (shrunk 1 Generate.draws (check >> ignore))).Value.Next 100000) 5 "the size"
        }
    ]

/// E = Σ exp(-r) over pairs, with its forces times a factor.
let private repulsion (factor: float) =
    ForceProvider.ofFunction (fun structure ->
        let r = structure.Positions
        let forces = CreateMatrix.Dense(r.RowCount, 3)
        let mutable energy = 0.0
        for i, j in List.allPairs [ 0 .. r.RowCount - 1 ] [ 0 .. r.RowCount - 1 ] do
            if i <> j then
                let d = r.Row i - r.Row j
                energy <- energy + 0.5 * exp -(d.L2Norm())
                forces.SetRow(i, forces.Row i + factor * exp -(d.L2Norm()) * d.Normalize 2.0)
        energy * 1.0<hartree>, forces)

/// E = 100/V per atom, with its stress times a factor.
let rec private gas (factor: float) =
    let provide (structure: Structure) =
        let volume = float structure.Cell.Value.Volume
        let energy = 100.0 * float structure.Atoms.Length / volume
        { ForceProvider.result energy [| for _ in structure.Atoms -> Vec3.Zero |] (gas factor) with
            StressTensor = lazy (Mat3.diagonal (-factor * energy / volume))
        }
    { Provide = provide; IsUniform = true }

let private forces =
    let molecules, crystals =
        Generate.molecules [ "Ar"; "Ne" ] 3.0<bohr> 12, Generate.crystals 9.0<bohr> [ "Ar" ] 3.0<bohr> 5
    let law = Law.forcesAreSlope 1e-3<bohr> 1e-8
    [
        forCases 50 "a pair potential's forces are its slope" molecules (law (repulsion 1.0))
        forSeeds 30 "a sign error in them shrinks to two atoms" (fun random ->
            let case, label = shrunk (random.Next()) molecules (law (repulsion -1.0))
            Expect.equal case.Value.Labels [ "Ar"; "Ar" ] "the atoms"
            Expect.stringStarts
                case.Source
                """Structure.molecule [ "Ar", (0.0<bohr>, 0.0<bohr>, 0.0<bohr>); """
                "the source"
            Expect.stringContains label "where 1e-08 is allowed" "the label")
        test "a force that is left out shrinks to one atom" {
            let falling =
                ForceProvider.ofFunction (fun structure ->
                    structure.Positions.Column(2).Sum() * 0.01<hartree>, 0.0 * structure.Positions)
            Expect.hasLength (fst (shrunk 1 molecules (law falling))).Value.Labels 1 "the atoms"
        }
        test "no energy and no force do not pass, nor does an SCF that fails" {
            isUntested (Law.forAll crystals (law (gas 1.0)))
            isUntested (law (gas 1.0) diamond)
            let failing =
                { gas 1.0 with
                    Provide = fun structure -> { (gas 1.0).Provide structure with IsTrusted = false }
                }
            failsWith "did not converge" (law failing diamond)
        }
        forCases 30 "a gas's stress is its slope" crystals (Law.stressIsSlope 1e-4 1e-9 (gas 1.0))
        test "a wrong stress shrinks to one atom in a cube" {
            let case, _ = shrunk 1 crystals (Law.stressIsSlope 1e-4 1e-9 (gas 1.001))
            Expect.hasLength case.Value.Labels 1 "the atoms"
            Expect.stringContains case.Source "Cell.cubic" "the cell"
        }
    ]

let private operators =
    let matrices = Generate.matrices Scalars.Complex 40
    let acting (apply: Matrix<Complex> -> Matrix<Complex> -> Matrix<Complex>) (matrix: SparseMatrix) =
        Law.isHermitian 1e-12 (LinearOperator.create "planted" matrix.Order (apply (Matrices.dense matrix)))
    [
        forCases
            50
            "sparse matrices are Hermitian operators"
            matrices
            (LinearOperator.ofSparse >> Law.isHermitian 1e-13)
        test "a forgotten conjugate shrinks to order two" {
            let case, label =
                shrunk 1 matrices (acting (fun a x -> (a.LowerTriangle() + a.StrictlyLowerTriangle().Transpose()) * x))
            Expect.stringStarts case.Source "SparseMatrix.hermitian 2 " "the matrix"
            Expect.stringContains label "(Ax)ᴴy" "the label"
        }
        test "an operator that is not linear fails, and a zero one does not pass" {
            let case, _ = shrunk 1 matrices (acting (fun a x -> Complex(x.FrobeniusNorm(), 0.0) * a * x))
            Expect.equal case.Value.Order 1 "the order"
            isUntested (acting (fun _ x -> x - x) (SparseMatrix.identity 3))
        }
    ]

let private solvers =
    let metals = Generate.metals Scalars.Mixed [ 0.05<hartree> ] 30
    let eigenpairs (matrix: Matrix<Complex>) =
        let found = matrix.Evd Symmetricity.Hermitian
        found.EigenValues.Map _.Real, found.EigenVectors
    let lowest solver = LinearOperator.ofSparse >> Law.eigensolverAgrees 1e-7 3 solver
    let rule (scale: float) (spectrum: Spectrum) =
        Law.polesGiveFermiFunction 1.05e-6 (Poles.rational 1e-6 (scale * spectrum.Temperature) spectrum.Reach) spectrum
    [
        forCases
            10
            "PEXSI agrees with diagonalization"
            metals
            (Law.densitySolverAgrees 2e-9 (Pexsi.solver Pexsi.defaults))
        test "a solver that ignores the overlap shrinks to order two" {
            let solver = DensitySolver.ofEigenpairs "planted" (fun h _ -> eigenpairs (Matrices.dense h))
            let case, _ = shrunk 1 metals (Law.densitySolverAgrees 1e-8 solver)
            Expect.equal (case.Value.Overlap.Order, Seq.length case.Value.Overlap.Entries) (2, 3) "the overlap"
        }
        for solver in [ Eigensolver.davidson; Eigensolver.lobpcg; Eigensolver.ppcg ] do
            forCases
                15
                $"{solver.Name} agrees with diagonalization"
                (Generate.matrices Scalars.Mixed 40)
                (lowest solver)
            forCases 15 $"{solver.Name} does so on degenerate levels" (Generate.spectra 30) (fun spectrum ->
                lowest
                    solver
                    (Spectrum([ for level in spectrum.Levels -> level / float spectrum.Reach ], 1.0, 0.0<hartree>))
                        .Hamiltonian)
        // The filter needs room for spare vectors above the wanted ones.
        forCases 10 "chebyshev agrees with diagonalization" (Generate.matrices Scalars.Mixed 60) (fun matrix ->
            matrix.Order >= 12 ==> lazy (lowest Eigensolver.chebyshev matrix))
        test "an eigensolver that finds the highest levels shrinks to one level more than is asked for" {
            let highest (problem: Eigenproblem) =
                let vectors = snd (eigenpairs (problem.Hamiltonian.ToMatrix()))
                vectors.SubMatrix(0, vectors.RowCount, vectors.RowCount - problem.Count, problem.Count)
            let case, label =
                shrunk 1 (Generate.matrices Scalars.Real 30) (lowest (Eigensolver.create "planted" highest))
            Expect.equal case.Value.Order 4 "the order"
            Expect.stringContains label "Level" "the label"
        }
        forCases 10 "rational poles give the Fermi function" (Generate.spectra 30) (rule 1.0)
        test "poles for another temperature shrink to two levels at most" {
            let case, label = shrunk 1 (Generate.spectra 30) (rule 1.01)
            Expect.isLessThanOrEqual case.Value.Levels.Length 2 "the levels"
            Expect.stringContains label "Ha from μ" "the label"
        }
    ]

let tests = testList "laws" (generators @ draws @ forces @ operators @ solvers)
