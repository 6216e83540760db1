module internal Tests.ScalingTests

open System
open System.Numerics
open Expecto
open Ks
open Ks.Numerics
open Ks.Solvers
open Ks.Testing

/// A disordered ring with its sites in random order, whose levels alternate by `split`, and an overlap between neighbours.
let private ring (random: Random) isComplex (n: int) (split: float) (overlap: float) =
    let name = Array.init n id |> Array.randomShuffleWith random
    let bonds (size: float) =
        [
            for i in 0 .. n - 1 ->
                name[i],
                name[(i + 1) % n],
                Complex.FromPolarCoordinates(
                    size * between random 0.7 1.0,
                    (if isComplex then random.NextDouble() else 0.0)
                )
        ]
    let matrix size (diagonal: int -> float) =
        SparseMatrix.hermitian n (bonds size @ [ for i in 0 .. n - 1 -> name[i], name[i], Complex(diagonal i, 0.0) ])
    matrix -0.3 (fun i -> split * (float (i % 2) - 0.5) + between random -0.05 0.05), matrix overlap (fun _ -> 1.0)

let requestOf (pencils: (SparseMatrix * SparseMatrix * float) list) electrons temperature =
    {
        Pencils =
            [|
                for h, s, capacity in pencils do
                    let own, metric = SparseMatrix.align h s
                    { H = own; S = metric; Capacity = capacity }
            |]
        Electrons = electrons
        Temperature = temperature
        Slack = 0.0
        Stage = None
        Transfer = fun _ -> id
        Centres = None
        Engines = Engines.create (Some 2)
        Cancellation = Threading.CancellationToken.None
        Report = fun _ _ -> ()
    }

let private systems isMetal largest =
    let ofKind scalars largest =
        if isMetal then
            Generate.metals scalars [ 0.05<hartree>; 0.2<hartree> ] largest
        else
            Generate.insulators scalars [ 0.0<hartree>; 0.001<hartree> ] largest
    // A complex pencil is solved as a real one of twice its order.
    Generate.oneOf [ ofKind Scalars.Real largest; ofKind Scalars.Real largest; ofKind Scalars.Complex (largest / 2) ]

let private distance (part: Matrices -> Block<float>) (a: DensityAnswer) (b: DensityAnswer) =
    Array.map2
        (fun x y -> Descent.largest (Vectors.sum 1.0 (numbersOf (part x)) -1.0 (numbersOf (part y))))
        a.Matrices
        b.Matrices
    |> Array.max

let private freeEnergy request answer =
    DensityRequest.bandEnergy request answer + DensityRequest.entropyTerm request answer

/// Two pencils of unequal weight, as k-points are, which `DensityMatrix` cannot pose. A state holds at most two electrons, the
/// overlap's inverse is at most 5, and so an energy is at most 6.
let private agreesOnBoth (accuracy: float) (solver: DensitySolver) (light: ElectronSystem) (heavy: ElectronSystem) =
    let request =
        requestOf
            [ light.Hamiltonian, light.Overlap, 0.5; heavy.Hamiltonian, heavy.Overlap, 1.5 ]
            (0.25 * light.Electrons + 0.75 * heavy.Electrons)
            (float light.Temperature)
    let exact, found = Diagonalization.solver.Solve request, solver.Solve request
    near (accuracy * request.Electrons) "electrons" request.Electrons (DensityRequest.electrons request found.Matrices)
    near (10.0 * accuracy) "Γ" 0.0 (distance _.Density exact found)
    near (60.0 * accuracy) "Γᴱ" 0.0 (distance _.EnergyDensity exact found)
    near (6.0 * accuracy * request.Electrons) "free energy" (freeEnergy request exact) (freeEnergy request found)

let private needingGaps =
    [
        LinearScaling.purification
        LinearScaling.mcWeeny
        LinearScaling.densityMinimization
        LinearScaling.orbitalMinimization
        LinearScaling.subspaceIteration
    ]

let private defaults = LinearScaling.defaults

let private suite =
    let polynomial, rational = LinearScaling.withPolynomial, LinearScaling.withRational
    // With one site to each colour, nothing is left to chance.
    let covering = LinearScaling.withHops 100 >> LinearScaling.withSamples 1
    let cases =
        [
            for create in needingGaps do
                "", create, false, 8, 120
            for isMetal in [ false; true ] do
                "", LinearScaling.fermiOperator, isMetal, 5, 80
                "", LinearScaling.divideAndConquer, isMetal, 6, 160
                "", LinearScaling.local, isMetal, 6, 160
                "", AutomaticSolver.solver, isMetal, 2, 40
            "", LinearScaling.multipole, true, 3, 24
            "", LinearScaling.multipolePoles, true, 3, 60
            " by polynomials", polynomial >> LinearScaling.local, true, 5, 100
            " without a preconditioner",
            polynomial >> LinearScaling.withPreconditioner false >> LinearScaling.local,
            true,
            3,
            40
            " by poles", rational >> LinearScaling.local, true, 3, 24
            " by derivatives", LinearScaling.withDerivatives true >> LinearScaling.local, true, 3, 60
            " by least squares", LinearScaling.withLeastSquares >> LinearScaling.local, true, 3, 80
            " with coarse-graining", LinearScaling.withCoarseGraining 2 >> LinearScaling.local, true, 3, 80
            " to first order", LinearScaling.withPerturbativeSelfEnergy >> LinearScaling.local, true, 3, 80
            " with an optimized self-energy", LinearScaling.withOptimizedSelfEnergy >> LinearScaling.local, true, 3, 80
            " with a colour for each site", covering >> polynomial >> LinearScaling.multicolour, true, 4, 60
            " with whole regions", covering >> LinearScaling.hybrid, true, 4, 60
        ]
    testList
        "equal to diagonalization"
        [
            for variant, create, isMetal, runs, largest in cases do
                let name = $"""{(create defaults).Name}{variant}, {if isMetal then "metals" else "insulators"}"""
                let some = systems isMetal largest
                let solverFor random =
                    let accuracy = pick random [ 1e-4; 1e-6 ]
                    accuracy, create (LinearScaling.withAccuracy accuracy defaults)
                forCases runs name (withDraws some) (fun (system, random) ->
                    let accuracy, solver = solverFor random
                    Law.densitySolverAgrees accuracy solver system)
                forCases
                    ((runs + 2) / 3)
                    $"{name} at two k-points"
                    (withDraws (Generate.zip some some))
                    (fun ((light, heavy), random) ->
                        let accuracy, solver = solverFor random
                        agreesOnBoth accuracy solver light heavy)
        ]

let private tiles =
    let randomTiles (random: Random) (height, width) =
        let count = random.Next(1, 3 * (height + width))
        let rows, columns =
            Array.init count (fun _ -> random.Next height), Array.init count (fun _ -> random.Next width)
        TileMatrix.ofEntries (height, width) rows columns (Array.init count (fun _ -> 10.0 ** between random -6.0 0.0))
    testList
        "tiles"
        [
            forSeeds 20 "a product is the defining sum, but for what the threshold allows" (fun random ->
                let m, k, n, cut =
                    random.Next(1, 200), random.Next(1, 60), random.Next(1, 60), pick random [ 1e-300; 1e-4 ]
                let a, b = randomTiles random (m, k), randomTiles random (k, n)
                let product workers =
                    Algebra.multiply
                        {
                            Workers = workers
                            Budget = MemoryBudget(Memory.available ())
                            Cut = cut
                            Spend = ignore
                        }
                        a
                        b
                let c, turned = product 3, TileMatrix.transpose 2 (product 1)
                Expect.all (c.Strips |> Array.collect _.Norms) (fun norm -> norm >= cut) "kept tiles"
                for _ in 1..200 do
                    let i, j = random.Next m, random.Next n
                    let exact = Seq.sum (Seq.init k (fun l -> TileMatrix.entry a i l * TileMatrix.entry b l j))
                    near (1.4 * cut + 1e-14) "entry" exact (TileMatrix.entry c i j)
                    near 0.0 "on any threads" (TileMatrix.entry c i j) (TileMatrix.entry turned j i))
            forSeeds 40 "the gradients of both functionals are their derivatives" (fun random ->
                let algebra, n =
                    { Workers = 1; Budget = MemoryBudget(Memory.available ()); Cut = 1e-300; Spend = ignore },
                    random.Next(3, 30)
                let symmetric () =
                    let half = randomTiles random (n, n)
                    Algebra.combine algebra [ 1.0, half; 1.0, Algebra.transpose algebra half ]
                let a, narrow = symmetric (), fun () -> randomTiles random (n, 1 + n / 3)
                for functional, create in
                    [ Minimization.densityFunctional, symmetric; Minimization.orbitalFunctional, narrow ] do
                    let x, direction = create (), create ()
                    let along t = fst (functional algebra a (Algebra.combine algebra [ 1.0, x; t, direction ]))
                    near
                        1e-8
                        "slope"
                        (slope 0.01 along)
                        (TileMatrix.inner (Array.create n 1.0) (snd (functional algebra a x)) direction))
            forSeeds
                10
                "minimization and filtering reach the projector from one half, or from bare sites"
                (fun random ->
                    let h, _ = ring random false 60 (between random 0.4 1.0) 0.0
                    let request = requestOf [ h, SparseMatrix.identityOn h.Pattern, 1.0 ] 30.0 0.0
                    let algebra, exact =
                        { Workers = 1; Budget = MemoryBudget(Memory.available ()); Cut = 1e-9; Spend = ignore },
                        Diagonalization.solver.Solve request
                    let problem = Orthonormal.create algebra (RealSystem.ofRequest request)
                    let full width =
                        TileMatrix.build 1 (8, width) 0.0 (fun sum _ ->
                            List.iter (sum.Open >> ignore) [ 0 .. width - 1 ])
                    let low = [| 0..59 |] |> Array.filter (fun i -> TileMatrix.entry problem.Operator i i < 0.0)
                    let sites = 30, TileMatrix.ofEntries (60, 30) low [| 0..29 |] (Array.create 30 1.0)
                    for name, p in
                        [
                            "density matrix",
                            Minimization.minimizeDensity
                                request.Engines
                                (algebra, problem)
                                0.0
                                (full 8)
                                (TileMatrix.diagonal (Array.create 60 0.5))
                            "orbitals",
                            (Minimization.minimizeOrbitals request.Engines (algebra, problem) (full 4) sites).Value
                            "filtering", Minimization.filterOrbitals (algebra, problem) 0.0 sites
                        ] do
                        allNear 1e-7 name exact.Matrices[0].Density.Data (problem.Restore p))
            test "purification of a long insulator does work in proportion to its length" {
                let work n =
                    let h, s = ring (Random 1) false n 1.0 0.1
                    let total = ref 0.0
                    (LinearScaling.watchedPurification (fun tiles -> total.Value <- total.Value + tiles) defaults)
                        .Solve(requestOf [ h, s, 2.0 ] (float n) 0.0)
                    |> ignore
                    total.Value
                Expect.isLessThan (work 1600 / work 400) (4.0 ** 1.15) "tile products"
            }
        ]

let private sampling =
    let h, s = ring (Random 5) false 72 0.0 0.1
    let request = requestOf [ h, s, 2.0 ] 60.0 0.02
    let exact = lazy (Diagonalization.solver.Solve request)
    let held () =
        defaults
        |> LinearScaling.withFermiLevel (exact.Value.Level * 1.0<hartree>)
        |> LinearScaling.withHops 1
    testList
        "random estimators"
        [
            for create in [ LinearScaling.random; LinearScaling.multicolour; LinearScaling.hybrid ] do
                test
                    $"{(create defaults).Name} is unbiased, and its error and error bar fall as the root of the samples" {
                    let runs, wanted = 40, DensityRequest.bandEnergy request exact.Value
                    let spreadAt samples =
                        let answers =
                            Array.init runs (fun seed ->
                                (held ()
                                 |> LinearScaling.withSamples samples
                                 |> LinearScaling.withSeed (100 * samples + seed)
                                 |> create)
                                    .Solve
                                    request)
                        let rms (values: float[]) = sqrt (values |> Array.averageBy (fun x -> x * x))
                        let errors =
                            answers |> Array.map (fun answer -> DensityRequest.bandEnergy request answer - wanted)
                        near (3.5 * rms errors / sqrt (float runs)) "bias" 0.0 (Array.average errors)
                        // The spread of 40 runs is itself uncertain by 11%.
                        near 0.4 "error bar" 1.0 (rms (answers |> Array.map _.Notes.StandardError.Value) / rms errors)
                        let entries (answer: DensityAnswer) = answer.Matrices[0].Density.Data
                        rms (
                            answers
                            |> Array.collect (fun answer -> Vectors.sum 1.0 (entries answer) -1.0 (entries exact.Value))
                        )
                    near 0.1 "exponent" -0.5 (log (spreadAt 32 / spreadAt 2) / log 16.0)
                }
            for name, approximation in
                [ "polynomials", LinearScaling.withPolynomial; "poles", LinearScaling.withRational ] do
                test $"with {name}, the derivatives are those of the estimated grand potential" {
                    let options =
                        held ()
                        |> approximation
                        |> LinearScaling.withAccuracy 1e-8
                        |> LinearScaling.withSamples 1
                        |> LinearScaling.withDerivatives true
                    let random = Random 2
                    let small, metric = ring random false 16 0.0 0.1
                    let own = requestOf [ small, metric, 2.0 ] 16.0 0.1
                    let pencil = own.Pencils[0]
                    let change () = randomBlock random false pencil.H.Values.Rows 1
                    let dh, ds = change (), change ()
                    let solve (t: float) =
                        let moved (matrix: SparseMatrix) by =
                            { matrix with Values = SparseMatrix.shifted matrix.Values (Complex(-t, 0.0)) by }
                        let other =
                            { own with Pencils = [| { pencil with H = moved pencil.H dh; S = moved pencil.S ds } |] }
                        other, ((LinearScaling.random options).Solve other).Matrices
                    let grand t =
                        let other, matrices = solve t in DensityRequest.trace other matrices _.FreeEnergy _.S
                    let found, trace = (snd (solve 0.0))[0], SparseMatrix.traceOfProduct pencil.H.Pattern
                    near 1e-4 "slope" (slope 0.003 grand) (trace found.Density dh - trace found.EnergyDensity ds)
                }
        ]

let private refusals =
    let clean n = SparseMatrix.symmetric n [ for i in 0 .. n - 1 -> i, (i + 1) % n, -0.3 ]
    let plain (h: SparseMatrix) = requestOf [ h, SparseMatrix.identityOn h.Pattern, 2.0 ]
    let refused (solver: DensitySolver) request = rejection (fun () -> solver.Solve request)
    testList
        "refusals"
        [
            for create in needingGaps do
                test $"{(create defaults).Name} reports a metal, and truncation that loses electrons" {
                    // A level that is half full; an odd electron; and a gap that the temperature bridges.
                    for request in [ plain (clean 24) 24.0 0.0; plain (clean 22) 21.0 0.0; plain (clean 22) 22.0 0.02 ] do
                        refused (create defaults) request |> mentions [ "needs a gap" ]
                    let h, s = ring (Random 3) false 200 0.4 0.15
                    refused (create (LinearScaling.withThreshold 0.05 defaults)) (requestOf [ h, s, 2.0 ] 200.0 0.0)
                    |> mentions [ "runcation"; "solver.threshold" ]
                }
            test "an indefinite overlap, a lacking temperature and a radius without atoms are named" {
                let h, s = ring (Random 4) false 40 1.0 0.7
                for create in
                    [
                        LinearScaling.purification
                        LinearScaling.local
                        LinearScaling.withPolynomial >> LinearScaling.random
                    ] do
                    refused (create defaults) (requestOf [ h, s, 2.0 ] 40.0 0.05)
                    |> mentions [ "not positive definite" ]
                refused (LinearScaling.multipole defaults) (plain h 40.0 0.0) |> mentions [ "needs a temperature" ]
                refused (LinearScaling.local (LinearScaling.withRadius 9.0<bohr> defaults)) (plain h 40.0 0.1)
                |> mentions [ "solver.hops" ]
            }
            test "auto picks by size and gap, says why, and keeps its choice" {
                let picked n split temperature =
                    let h, s = ring (Random 6) false n split 0.1
                    let answer = (AutomaticSolver.solver defaults).Solve(requestOf [ h, s, 2.0 ] (float n) temperature)
                    Expect.equal answer.Successor.Name "auto" "successor"
                    answer.Notes.Picked.Value
                Expect.equal (picked 40 0.0 0.01) ("diagonalize", "40 functions are few") "small"
                let name, reason = picked 3000 0.0 0.03
                Expect.equal name "pexsi" "a long metal"
                Expect.stringContains reason "too hot for purification" "reason"
            }
        ]

let tests = testList "linear scaling" [ tiles; suite; sampling; refusals ]
