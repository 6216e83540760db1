module internal Tests.PexsiTests

open System
open Expecto
open FsCheck.FSharp
open Ks
open Ks.Testing
open Tests.Matrices

let private poles =
    testList
        "pole sets"
        [
            forCases
                30
                "each meets its accuracy, at any scale of energy"
                (withDraws (Generate.spectra 20))
                (fun (warm, random) ->
                    let accuracy = 10.0 ** between random -10.0 -3.0
                    let cold = Spectrum(warm.Levels, warm.Electrons, 0.0<hartree>)
                    let metallic = Spectrum([ -float warm.Reach; 0.0; float warm.Reach ], 3.0, warm.Temperature)
                    // The sets are fitted at sample points, and the error between them can be a little larger.
                    let holds name spectrum poles =
                        Law.polesGiveFermiFunction (1.05 * accuracy) poles spectrum |> Prop.label name
                    [
                        holds "rational" metallic (Poles.rational accuracy warm.Temperature metallic.Reach)
                        holds "gapless" metallic (Poles.gapless accuracy warm.Temperature metallic.Reach)
                        if warm.Gap > 0.0<hartree> then
                            holds "gapped" warm (Poles.gapped accuracy warm.Temperature warm.Gap warm.Reach)
                        if cold.Gap > 0.0<hartree> then
                            holds "zero temperature" cold (Poles.zeroTemperature accuracy cold.Gap cold.Reach)
                    ]
                    |> List.reduce (.&.))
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

let private metals = Generate.metals Scalars.Mixed [ 0.002<hartree>; 0.02<hartree>; 0.3<hartree> ] 50

let private insulators = Generate.insulators Scalars.Mixed [ 0.0<hartree>; 0.001<hartree>; 0.3<hartree> ] 50

/// The system with its spectrum stretched, and moved off zero.
let private widened (random: Random) (widths: float list) (system: ElectronSystem) =
    let width, centre = pick random widths, pick random [ 0.0; 0.7 ]
    let h =
        Numerics.Complex(width, 0.0)
        * (dense system.Hamiltonian + Numerics.Complex(centre, 0.0) * dense system.Overlap)
    ElectronSystem(SparseMatrix.ofComplexMatrix h, system.Overlap, system.Electrons, system.Temperature)

let private solve solver (h, s, electrons, temperature) =
    DensityMatrix.problem electrons temperature h
    |> DensityMatrix.withOverlap s
    |> DensityMatrix.solve solver

let private solvers =
    testList
        "density solvers"
        [
            for kind, systems, widths in
                [ "metals", metals, [ 1.0; 4.0; 20.0 ]; "insulators", insulators, [ 1.0; 10.0; 100.0 ] ] do
                // An error of 1e-10 in each of up to 50 occupations, through an overlap whose inverse may be 5.
                forCases 30 $"PEXSI equals diagonalization for {kind}" (withDraws systems) (fun (system, random) ->
                    let solver, wide = pexsi random, widened random widths system
                    let exact, found =
                        DensityMatrix.solve Diagonalization.solver wide.Problem,
                        DensityMatrix.solve solver wide.Problem
                    // The law's bounds on sums grow with the electrons, and PEXSI does better.
                    let scale = 5.0 * (dense wide.Hamiltonian).InfinityNorm()
                    near 2e-8 "electrons" wide.Electrons found.Electrons
                    near (2e-8 * scale) "band energy" (float exact.BandEnergy) (float found.BandEnergy)
                    near (2e-8 * scale) "free energy" (float exact.FreeEnergy) (float found.FreeEnergy)
                    Law.densitySolverAgrees 2e-9 solver wide)
            forCases 12 "the trace identities hold" (withDraws metals) (fun (system, random) ->
                let h, s, electrons =
                    (widened random [ 1.0; 4.0 ] system).Hamiltonian, system.Overlap, system.Electrons
                let solver = pick random [ pexsi random; Diagonalization.solver ]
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
