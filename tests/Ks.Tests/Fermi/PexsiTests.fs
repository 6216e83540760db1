module internal Tests.PexsiTests

open System
open Expecto
open Ks
open Tests.Matrices

let private poles =
    let worst (set: PoleSet) (temperature: float) (gap: float) (reach: float) (random: Random) =
        List.init 300 (fun _ ->
            let x = pick random [ -1.0; 1.0 ] * (gap + (reach - gap) * 10.0 ** between random -7.0 0.0)
            abs (set.Occupation x - 1.0 / (1.0 + exp (x / temperature))))
        |> List.max
    testList
        "pole sets"
        [
            forSeeds 12 "each meets its accuracy, at any scale of energy" (fun random ->
                let accuracy, reach = 10.0 ** between random -10.0 -3.0, 10.0 ** between random -2.0 3.0
                let temperature, gap =
                    reach * 10.0 ** between random -5.5 -0.5, reach * 10.0 ** between random -4.0 -0.5
                let t, g, r = temperature * 1.0<hartree>, gap * 1.0<hartree>, reach * 1.0<hartree>
                // The sets are fitted at sample points, and the error between them can be a little larger.
                for name, error in
                    [
                        "rational", worst (Poles.rational accuracy t r) temperature 0.0 reach random
                        "gapless", worst (Poles.gapless accuracy t r) temperature 0.0 reach random
                        "gapped", worst (Poles.gapped accuracy t g r) temperature gap reach random
                        "zero temperature", worst (Poles.zeroTemperature accuracy g r) 0.0 gap reach random
                    ] do
                    Expect.isLessThan error (1.05 * accuracy) name)
            forSeeds 12 "the rational set gives the energy and the grand potential from the same poles" (fun random ->
                let accuracy, reach = 10.0 ** between random -11.0 -3.0, 10.0 ** between random 1.0 7.0
                let set = Poles.rational accuracy 1.0<hartree> (reach * 1.0<hartree>)
                for _ in 1..200 do
                    let x = pick random [ -1.0; 1.0 ] * reach ** between random -0.5 1.0
                    near (10.0 * accuracy * max 20.0 reach) "x f" (x / (1.0 + exp x)) (set.Sum(set.ForEnergy, x))
                    near
                        (10.0 * accuracy * max 20.0 reach)
                        "grand potential"
                        (min x 0.0 - log (1.0 + exp -(abs x)))
                        (set.Sum(set.ForFreeEnergy, x)))
            test "the contour's error falls geometrically, and the rational set needs far fewer poles" {
                let window = { Temperature = 4.0 / 4208.0; Gap = 0.0; Reach = 4.0 }
                // For occupations up to 2, from an independent implementation of eq. (2.10).
                for points, expected in [ 10, 2.3e-2; 20, 7.4e-5; 30, 2.4e-7; 40, 7.4e-10 ] do
                    near
                        (0.05 * expected)
                        $"{2 * points} poles"
                        expected
                        (2.0 * Window.error window (Contour.rule window points))
                Expect.isLessThanOrEqual
                    (Poles.rational 5e-7 (window.Temperature * 1.0<hartree>) 4.0<hartree>).Count
                    20
                    "poles, against the contour's 58"
            }
        ]

let private pexsi (random: Random) =
    Pexsi.defaults
    |> Pexsi.withOrdering (snd (pick random Ordering.names))
    |> pick random [ id; id; Pexsi.withContour ]
    |> Pexsi.solver

let private traceOf (a: SparseMatrix) (b: SparseMatrix) = (dense a * dense b).Trace().Real

/// H and S of a metal, or of an insulator with every second state filled, with its electrons and a temperature.
let private randomSystem (random: Random) isMetal =
    let n, isComplex = 2 * random.Next(1, 25), random.Next 3 = 0
    let h =
        randomHermitian random isComplex n (fun i ->
            if isMetal then between random -1.0 1.0 else float (n + 2) * float (i % 2) * 3.0 - 7.0)
    let s = randomOverlap random (isComplex && random.Next 2 = 0) n
    let temperature = pick random (if isMetal then [ 0.002; 0.02; 0.3 ] else [ 0.0; 0.001; 0.3 ])
    h, s, (if isMetal then between random 0.1 1.9 * float n else float n), temperature * 1.0<hartree>

let private solve solver (h, s, electrons, temperature) =
    DensityMatrix.problem electrons temperature h
    |> DensityMatrix.withOverlap s
    |> DensityMatrix.solve solver

let private solvers =
    testList
        "density solvers"
        [
            for kind, isMetal in [ "metals", true; "insulators", false ] do
                forSeeds 25 $"PEXSI equals diagonalization for {kind}" (fun random ->
                    let system = randomSystem random isMetal
                    let exact, found = solve Diagonalization.solver system, solve (pexsi random) system
                    let h, _, electrons, _ = system
                    // An error of 1e-10 in each of up to 50 occupations, through an overlap whose inverse may be 5.
                    let scale = 5.0 * (dense h).InfinityNorm()
                    near 2e-8 "electrons" electrons found.Electrons
                    matches 2e-8 "Γ" (fun i j -> exact.Density[i, j]) found.Density
                    matches (2e-8 * scale) "Γᴱ" (fun i j -> exact.EnergyDensity[i, j]) found.EnergyDensity
                    near (2e-8 * scale) "band energy" (float exact.BandEnergy) (float found.BandEnergy)
                    near (2e-8 * scale) "free energy" (float exact.FreeEnergy) (float found.FreeEnergy))
            forSeeds 12 "the trace identities hold" (fun random ->
                let (h, s, electrons, _), solver =
                    randomSystem random true, pick random [ pexsi random; Diagonalization.solver ]
                let run (operator: SparseMatrix) count = solve solver (operator, s, count, 0.2<hartree>)
                let result, c = run h electrons, between random -3.0 3.0
                let grand (r: DensityResult) = traceOf r.FreeEnergyDensity s
                near 1e-7 "Tr ΓS" electrons (traceOf result.Density s)
                near 1e-6 "Tr ΓᴱS" (traceOf result.Density h) (traceOf result.EnergyDensity s)
                near 1e-6 "Tr ΓᶠS + μN" (float result.FreeEnergy) (grand result + float result.FermiLevel * electrons)
                let fewer, more = run h (electrons - 1e-3), run h (electrons + 1e-3)
                near
                    (1e-3 * electrons)
                    "d(Tr ΓᶠS)/dμ"
                    -electrons
                    ((grand more - grand fewer) / float (more.FermiLevel - fewer.FermiLevel))
                let raised =
                    run (SparseMatrix.ofComplexMatrix (dense h + Numerics.Complex(c, 0.0) * dense s)) electrons
                near 1e-6 "H + cS shifts μ" (float result.FermiLevel + c) (float raised.FermiLevel)
                matches 1e-7 "and nothing else" (fun i j -> result.Density[i, j]) raised.Density)
            test "the next solver keeps the symbolic work and starts from the last μ" {
                let levels = ResizeArray()
                let problem =
                    DensityMatrix.problem 61.0 0.01<hartree> (laplacian 12)
                    |> DensityMatrix.withObserver (fun level _ -> levels.Add level)
                let first = DensityMatrix.solve (Pexsi.solver Pexsi.defaults) problem
                let tried = levels.Count
                let second = DensityMatrix.solve first.NextSolver problem
                Expect.isLessThan (levels.Count - tried) tried "values of μ"
                Expect.isLessThan first.Answer.Trials tried "nearby values share their factorizations"
                near 1e-7 "band energy" (float first.BandEnergy) (float second.BandEnergy)
            }
            for solver in [ Pexsi.solver Pexsi.defaults; Diagonalization.solver ] do
                test $"{solver.Name} refuses impossible problems" {
                    let h = laplacian 3
                    let refused (s, electrons, temperature) =
                        rejection (fun () -> solve solver (h, s, electrons, temperature))
                    refused (
                        SparseMatrix.symmetric 9 [ for i in 0..8 -> i, i, float (4 - i) + 0.5 ],
                        4.0,
                        0.01<hartree>
                    )
                    |> mentions [ "not positive definite" ]
                    refused (laplacian 2, 4.0, 0.01<hartree>) |> mentions [ "order 4"; "9" ]
                    refused (h, 19.0, 0.01<hartree>) |> mentions [ "impossible"; "18" ]
                    refused (h, 4.0, -0.01<hartree>) |> mentions [ "temperature" ]
                }
        ]

let tests = testList "PEXSI" [ poles; solvers ]
