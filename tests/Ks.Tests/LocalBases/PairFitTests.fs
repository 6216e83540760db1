/// The pair fit's tables, its own forces, and its SCF on a sparse pattern.
module internal Tests.PairFitTests

open Expecto
open Ks
open Ks.LocalBases.Exchange
open Ks.LocalBases.Orbitals
open Ks.Numerics
open Peers
open Tests.LocalExchangeTests

let private fit = Exchange.defaults |> Exchange.withPairFit 3 (Some 1e-9) |> Exchange.withAccuracy 1e-4<hartree>

/// Hydrogen molecules in a row.
let private chain (molecules: int) (bond: float) =
    Structure.create
        (Some(Cell.ofLattice { Mat3.diagonal 7.0 with A = Vec3.create (4.4 * float molecules) 0.0 0.0 }))
        [
            for i in 0 .. molecules - 1 do
                yield!
                    [
                        "H", Vec3.create (4.4 * float i) 0.0 0.0
                        "H", Vec3.create (4.4 * float i + bond) 0.3 (0.02 * float i)
                    ]
        ]

let private singleZeta =
    ExchangeCases.basis (BasisSet.numerical "sz" 4.0<bohr>) (1, 1, 1)
    |> AtomicOrbitals.withDensityCutoff 20.0<hartree>

let tests =
    testList
        "pair fit"
        [
            forSeeds
                2
                "an interaction from its table along the axis equals the direct one, and so does its gradient"
                (fun random ->
                    let engine = engineOn 1
                    let own = Auxiliary.ofProducts engine 3 1e-3 (tabulated.ShellsOf engine (Gth.find "lda" None 1))
                    let direct (d: Vec3) = Auxiliary.interaction engine 0.2 own own d
                    let table =
                        Axial.create
                            (Engines.create (Some 1))
                            [| own.Multiplets; own.Multiplets |]
                            (9.0, 13)
                            (fun _ r -> (direct (Vec3.create 0.0 0.0 r)).Data)
                    for d in
                        [
                            Vec3.create 2.0 1.0 -3.0 + randomVector random 1.0
                            Vec3.create 0.0 0.0 -2.3
                            Vec3.create 11.0 -7.0 0.5
                        ] do
                        let found, weights, along =
                            Block.zeros<float> false own.Size own.Size,
                            randomBlock random false own.Size own.Size,
                            randomVector random 1.0
                        Axial.addAt engine table d found
                        allNear 1e-6 "entries" (direct d).Data found.Data
                        near
                            1e-3
                            "gradient"
                            (slope 1e-2 (fun t -> Dense.trace weights (direct (d + t * along))))
                            (Vec3.dot along (Axial.gradient engine table d weights)))
            forSeeds 3 "its forces are the slope of its energy at a fixed density matrix" (fun random ->
                let cell, mesh =
                    pick
                        random
                        [
                            Some(randomCell random 5.5), (3, 1, 1)
                            Some(randomCell random 5.5), (1, 1, 1)
                            None, (1, 1, 1)
                        ]
                let xc, along = pick random [ Xc.hartreeFock; Xc.hse06 ], randomVector random 1.0
                let at (t: float) =
                    Structure.create
                        cell
                        [ "H", Vec3.Zero; "H", Vec3.create 1.5 0.4 0.3 + t * along; "H", Vec3.create 0.2 2.6 -0.5 ]
                    |> ExchangeCases.model xc
                    |> Model.withCharge 1.0
                    |> ExchangeCases.strategy (optionsOf tabulated mesh) fit
                let own, scene = at 0.0
                let filled, all = randomFilled random scene [| 1.0; 0.5 |], PairMatrix.allMeeting [| 4; 4; 4 |]
                let forces =
                    own.Sparse.Value.Forces
                        all
                        (filled |> Array.map (fun p -> (SparseMatrix.ofDense all.Tiles.Entries p.Whole).Values))
                let expected = (energyOf (at -1e-3) filled - energyOf (at 1e-3) filled) / 2e-3
                near (1e-4 * Vec3.norm forces[1]) "along the move" expected (Vec3.dot along forces[1]))
            test "an accuracy prunes the auxiliary functions, and the energy stays within it" {
                let solve exchange =
                    ExchangeCases.run
                        (optionsOf tabulated (1, 1, 1))
                        exchange
                        (ExchangeCases.model Xc.pbe0 (chain 1 1.4))
                let count (found: ScfResult) =
                    (dict found.Last.Basis.Facts)["auxiliaryFunctions"]
                    |> function
                        | Value.Number n -> n
                        | _ -> nan
                let whole, pruned = solve { fit with ErrorPerAtom = None }, solve fit
                Expect.isLessThan (count pruned) (0.7 * count whole) "their number"
                near 2e-4 "energy" (float whole.Energy) (float pruned.Energy)
            }
            test "PEXSI on a sparse pattern gives the answer of diagonalization with whole matrices" {
                let model =
                    ExchangeCases.model Xc.hse06 (chain 12 1.4)
                    |> Model.withSmearing (Smearing.fermiDirac 0.003<hartree>)
                let dense, sparse =
                    ExchangeCases.run singleZeta fit model,
                    ExchangeCases.run
                        (AtomicOrbitals.withSolver (Pexsi.solver Pexsi.defaults) singleZeta)
                        (Exchange.withRange 16.0<bohr> fit)
                        model
                Expect.isLessThan sparse.Hamiltonians.Head.Pattern.Rows.Length (24 * 25 / 2 * 3 / 4) "the entries"
                near 2e-5 "energy" (float dense.Energy) (float sparse.Energy)
                allNear 2e-5 "forces" (dense.Forces.Enumerate()) (sparse.Forces.Enumerate())
            }
            test "a range that cuts a slowly decaying density matrix is warned of" {
                let found =
                    ExchangeCases.model Xc.hartreeFock (chain 10 2.15)
                    |> Model.withSmearing (Smearing.fermiDirac 0.003<hartree>)
                    |> AtomicOrbitals.discretize (
                        singleZeta
                        |> AtomicOrbitals.withSolver (Pexsi.solver Pexsi.defaults)
                        |> AtomicOrbitals.withExchange (Exchange.withRange 12.5<bohr> fit)
                    )
                    |> Scf.run (Scf.withTolerance 1e-5<hartree> Scf.defaults)
                Expect.stringContains (String.concat "\n" found.Warnings) "raise exchange.range" "the warning"
            }
            test "an accuracy raises the grid of exchange for a semicore shell, and another job is told" {
                let zinc = Structure.crystal (Cell.cubic 6.0<bohr>) [ "Zn", (0.0, 0.0, 0.0) ]
                let resolution exchange =
                    Strategies.resolution
                        (Engines.create None, Problem.ofModel (ExchangeCases.model Xc.hse06 zinc))
                        (Strategies.situation Functions.Numerical false KPoints.gamma)
                        exchange
                        (120.0, [||])
                Expect.isGreaterThan
                    (fst (resolution (Exchange.withAccuracy 1e-5<hartree> Exchange.defaults)))
                    60.0
                    "the cutoff"
                Expect.equal (fst (resolution Exchange.defaults)) 30.0 "that without an accuracy"
                Expect.stringContains (snd (resolution Exchange.defaults)).Value "1e-5 Ha per atom takes" "its hint"
            }
            test "auto takes the fit where it is quicker and the accuracy allows it" {
                let picked (n: int) exchange =
                    let options =
                        ExchangeCases.basis (BasisSet.numerical "sz" 5.0<bohr>) (n, n, n)
                        |> AtomicOrbitals.withExchange exchange
                    let engines, problem =
                        Engines.create None, Problem.ofModel (ExchangeCases.model Xc.hse06 (chain 1 1.4))
                    let _, plan, _ =
                        OrbitalSystems.fieldsOf
                            options
                            engines
                            problem
                            [| options.Set.Value.ShellsOf (engineOn 1) problem.Species[0].Pseudo |]
                    plan.Value.Kind.Name, Setting.show plan.Value.Shown.Head
                let loose = Exchange.withAccuracy 1e-4<hartree> Exchange.defaults
                Expect.equal (fst (picked 8 loose)) "lri" "a dense mesh"
                Expect.equal (fst (picked 1 loose)) "ace" "a small job"
                Expect.equal (fst (picked 8 Exchange.defaults)) "ace" "no accuracy"
                Expect.stringContains (snd (picked 8 Exchange.defaults)) "would take lri" "the hint"
            }
        ]
