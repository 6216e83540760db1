/// PEXSI inside an SCF: fitted poles, traces from determinants, and μ from step to step.
module internal Tests.PexsiStepTests

open System
open System.Numerics
open Expecto
open Ks
open Ks.Fermi
open Ks.Numerics
open Ks.Testing
open Tests.Matrices

let private requestOf (h: SparseMatrix, s: SparseMatrix) electrons temperature (slack, mayBeLast) =
    let problem = DensityMatrix.problem electrons temperature h |> DensityMatrix.withOverlap s
    { (DensityMatrix.solve Diagonalization.solver problem).Request with
        Slack = slack
        Stage = Some { MayBeLast = mayBeLast; KeepsBasis = true }
    }

let private freeEnergy request answer =
    DensityRequest.bandEnergy request answer + DensityRequest.entropyTerm request answer

let private apart (part: Matrices -> Block<float>) (a: DensityAnswer) (b: DensityAnswer) =
    Vectors.sum 1.0 (part a.Matrices[0]).Data -1.0 (part b.Matrices[0]).Data
    |> Array.map abs
    |> Array.max

/// H with a random potential of some size on its diagonal.
let private disturbed (random: Random) (size: float) (h: SparseMatrix) =
    SparseMatrix.hermitian
        h.Order
        [
            for i, j, value in h.Entries -> i, j, (if i = j then value + size * between random -0.5 1.0 else value)
        ]

let tests =
    testList
        "PEXSI in an SCF"
        [
            forSeeds
                12
                "fitted poles meet their demand between the samples, and give the traces they are asked for"
                (fun random ->
                    let edge, depth = pick random [ 0.0; 0.0; 6.0; 25.0 ], 10.0 ** between random 1.7 4.0
                    let demand =
                        {
                            Bands =
                                {
                                    Lowest = -depth
                                    LowerEdge = -edge
                                    UpperEdge = edge
                                    Highest = 10.0 ** between random 1.7 5.0
                                }
                            Accuracy = 10.0 ** between random -9.0 -3.0
                            Leeway = pick random [ 1.0; 10.0 ]
                            Travel = pick random [ 0.0; 0.02 ]
                            EnergyLeeway = 1.0
                        }
                    let poles, shift = FittedPoles.create demand, demand.Travel * between random -0.5 0.5
                    let levels = VectorFit.samples 173 demand.Bands
                    let sum (term: float -> Complex -> Complex) =
                        poles.Positions
                        |> Array.map (fun pole ->
                            levels |> Array.fold (fun total x -> total + term x pole) Complex.Zero)
                    let moments =
                        {
                            Capacity = float levels.Length
                            Resolvents = sum (fun x pole -> 1.0 / (x - pole))
                            Logarithms = sum (fun x pole -> Complex.Log(1.0 - x / pole))
                        }
                    let exact (f: float -> float) = levels |> Array.sumBy (fun x -> f (x - shift))
                    let set = FittedPoles.weigh poles moments (exact VectorFit.occupation) shift
                    near 1e-9 "the electrons" (exact VectorFit.occupation) (exact set.Occupation)
                    // The matrices' weights are a plain least-squares fit, which errs a few times more than the best one.
                    for x in levels do
                        near
                            (5.0 * demand.Accuracy / VectorFit.importance demand x)
                            "f"
                            (VectorFit.occupation (x - shift))
                            (set.Occupation(x - shift))
                    if demand.Travel = 0.0 then
                        let reach = 1.0<hartree> * max depth demand.Bands.Highest
                        Expect.isLessThanOrEqual
                            poles.Positions.Length
                            (Poles.rational demand.Accuracy 1.0<hartree> reach).Count
                            "poles")
            for kind, systems in
                [
                    "metals", Generate.metals Scalars.Mixed [ 0.002<hartree>; 0.02<hartree> ] 50
                    "insulators", Generate.insulators Scalars.Mixed [ 0.0<hartree>; 0.001<hartree>; 0.02<hartree> ] 50
                ] do
                forCases
                    6
                    $"each step is as accurate as its slack for {kind}, and the free energy more so"
                    (withDraws systems)
                    (fun (system, random) ->
                        let mutable solver = Pexsi.solver Pexsi.defaults
                        for slack in [ 1e-4; 1e-5; 1e-6; 1e-8 ] do
                            let pencil = disturbed random (30.0 * slack) system.Hamiltonian, system.Overlap
                            let request = requestOf pencil system.Electrons system.Temperature (slack, slack < 1e-7)
                            let exact, found = Diagonalization.solver.Solve request, solver.Solve request
                            near
                                1e-9
                                "the electrons"
                                system.Electrons
                                (DensityRequest.electrons request found.Matrices)
                            // Occupations err by up to 10 slacks, a state holds two electrons, and the overlap's inverse may be 5.
                            near (100.0 * slack) "Γ" 0.0 (apart _.Density exact found)
                            near (3.0 * slack) "the free energy" (freeEnergy request exact) (freeEnergy request found)
                            solver <- found.Successor)
            test "steps take one set of few poles, and a given accuracy binds the last" {
                let random, h = Random 3, laplacian 14
                let run (options: PexsiOptions) =
                    (Pexsi.solver options, [ 1e-4, false; 2e-5, false; 4e-6, false; 1e-6, true ])
                    ||> List.mapFold (fun solver (slack, mayBeLast) ->
                        let request =
                            requestOf
                                (disturbed random (300.0 * slack) h, SparseMatrix.identity h.Order)
                                150.0
                                0.01<hartree>
                                (slack, mayBeLast)
                        let found = solver.Solve request
                        (found, apart _.Density (Diagonalization.solver.Solve request) found), found.Successor)
                    |> fst
                let alone =
                    (DensityMatrix.solve (Pexsi.solver Pexsi.defaults) (DensityMatrix.problem 150.0 0.01<hartree> h))
                        .Poles
                for found, _ in run Pexsi.defaults do
                    Expect.equal found.Trials 1 "sets of poles"
                    Expect.isLessThan found.PoleCount (2 * alone / 3) "poles"
                near 1e-10 "Γ" 0.0 (snd (List.last (run (Pexsi.withAccuracy 1e-10 Pexsi.defaults))))
            }
            test "a gap that closes, and a spectrum that outgrows its bounds, are noticed" {
                let chain (scale: float) (weak: float) =
                    SparseMatrix.symmetric
                        60
                        [ for i in 1..59 -> i, i - 1, scale * (if i % 2 = 1 then -0.2 else -weak) ],
                    SparseMatrix.identity 60
                let mutable solver = Pexsi.solver Pexsi.defaults
                for pencil in [ chain 1.0 0.1; chain 1.0 0.21; chain 5.0 0.21 ] do
                    let request = requestOf pencil 60.0 0.001<hartree> (1e-7, true)
                    let found = solver.Solve request
                    near 1e-6 "Γ" 0.0 (apart _.Density (Diagonalization.solver.Solve request) found)
                    solver <- found.Successor
            }
            test "a graph of blocks predicts the work of its pattern, and auto chooses again as the order grows" {
                let ring (count: int) =
                    [
                        for i in 0 .. count - 1 do
                            for step in 1..2 -> i, (i + step) % count
                    ]
                let sizes = Array.init 24 (fun i -> 20 + i % 3)
                let pattern = (Tiling.create sizes (ring 24)).Entries
                let whole, blocks =
                    SolverCost.ofSymbolic (Ordering.analyse 1 100 Ordering.automatic pattern),
                    SolverCost.ofBlocks sizes (ring 24)
                near 0.0 "the entries" whole.MatrixEntries blocks.MatrixEntries
                near (0.1 * whole.Operations) "the operations" whole.Operations blocks.Operations
                let chain (n: int) =
                    let h = SparseMatrix.symmetric n [ for i in 1 .. n - 1 -> i, i - 1, -0.2 ]
                    { requestOf (laplacian 2, SparseMatrix.identity 4) 3.0 0.01<hartree> (1e-4, false) with
                        Pencils = [| { H = h; S = SparseMatrix.identityOn h.Pattern; Capacity = 2.0 } |]
                        Electrons = 0.7 * float n
                    }
                let first = (AutomaticSolver.solver LinearScaling.defaults).Solve(chain 50)
                Expect.equal
                    (fst first.Notes.Picked.Value, fst (first.Successor.Solve(chain 2000)).Notes.Picked.Value)
                    ("diagonalize", "pexsi")
                    "the picks"
            }
        ]
