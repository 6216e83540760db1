/// Every mixer, preconditioner, eigensolver and precision leads to the same ground state.
module internal Tests.StrategyTests

open System
open Expecto
open Ks
open Ks.Numerics

/// A small metal or insulator, with or without spin.
let private randomSystem (random: Random) =
    let symbol, smearing =
        pick random [ "Al", Smearing.gaussian 0.03<hartree>; "Si", Smearing.fermiDirac 0.01<hartree> ]
    Structure.crystal
        (Cell.faceCentred 10.2<bohr>)
        [ symbol, (0.0, 0.0, 0.0); symbol, (0.25, 0.25, between random 0.22 0.28) ]
    |> Model.create (pick random [ Xc.lda; Xc.pbe ])
    |> Model.withSmearing smearing
    |> Model.withSpin (pick random [ Spin.unpolarized; Spin.fixedMoment 1.0 ])
    |> PlaneWave.discretize (
        PlaneWave.defaults
        |> PlaneWave.withCutoff 5.0<hartree>
        |> PlaneWave.withKPoints (KPoints.mesh (2, 2, 1))
    )

/// The energy is stationary, so two runs differ by at most a few times the tolerance of 1e-9 Ha.
let private allAgree (basis: Discretization) (variants: (string * (ScfOptions -> ScfOptions)) list) =
    let expected = Scf.run Scf.defaults basis
    for name, change in variants do
        let result = Scf.run (change (Scf.withMaxSteps 300 Scf.defaults)) basis
        Expect.isTrue result.Converged $"{name} converges"
        near 5e-9 name (float expected.Energy) (float result.Energy)

let private mixers = [ Mixer.simple; Mixer.broyden; Mixer.newtonKrylov ]

let tests =
    testList
        "strategies"
        [
            forSeeds 3 "all mixers reach the same energy" (fun random ->
                allAgree (randomSystem random) [ for mixer in mixers -> mixer.Name, Scf.withMixer mixer ])
            forSeeds 3 "all preconditioners do" (fun random ->
                allAgree
                    (randomSystem random)
                    [ for name, model in Preconditioner.names -> name, Scf.withPreconditioner model ])
            forSeeds 3 "all eigensolvers do" (fun random ->
                allAgree
                    (randomSystem random)
                    [ for solver in Eigensolver.all -> solver.Name, Scf.withEigensolver solver ])
            forSeeds 6 "mixed precision equals double precision" (fun random ->
                allAgree (randomSystem random) [ "double", Scf.withMixedPrecision false ])
            test "commutator DIIS does in a local basis, and is refused in plane waves" {
                let chain =
                    Peers.Crystals.sodium (1, 1, 4)
                    |> Galerkin.discretize (Galerkin.withCutoff 4.0<hartree> Galerkin.defaults)
                let dot = QuantumDot.create [ 8.0<bohr>; 9.0<bohr> ] 2.0 |> RealSpace.discretizeDot RealSpace.defaults
                allAgree dot [ "commutator", Scf.withMixer Mixer.commutatorDiis ]
                Expect.isTrue
                    (Scf.run (Scf.withMixer Mixer.commutatorDiis Scf.defaults) chain).Converged
                    "the chain converges"
                rejection (fun () ->
                    Scf.run (Scf.withMixer Mixer.commutatorDiis Scf.defaults) (randomSystem (Random 1)))
                |> mentions [ "local basis" ]
            }
            forSeeds 50 "the commutator equals its dense formula on a full pattern" (fun random ->
                let n, isComplex = random.Next(1, 7), random.Next 2 = 0
                let hermitian () =
                    let block = randomBlock random isComplex n n
                    Block.mirrorUpper block
                    block,
                    SparseMatrix.hermitian
                        n
                        [
                            for j in 0 .. n - 1 do
                                for i in j .. n - 1 -> i, j, Block.get block i j
                        ]
                let (a, sparseA), (p, sparseP), (s, sparseS) = hermitian (), hermitian (), hermitian ()
                let product = naiveProduct (Form.Plain, naiveProduct (Form.Plain, a) (Form.Plain, p)) (Form.Plain, s)
                let expected =
                    [
                        for i, j, _ in sparseA.Entries ->
                            Block.get product i j - Numerics.Complex.Conjugate(Block.get product j i)
                    ]
                Commutator.onPattern 2 sparseA.Pattern sparseA.Values sparseP.Values sparseS.Values
                |> allNear 1e-13 "entries" (expected |> List.collect (fun z -> [ z.Real; z.Imaginary ])))
            test "a mixer that diverges is reined in" {
                let reckless =
                    Mixer.create "reckless" () (fun () step ->
                        Vectors.sum (6.0 * step.Damping) step.Residual 1.0 step.Input, ())
                allAgree (randomSystem (Random 2)) [ "reckless", Scf.withMixer reckless ]
            }
            test "a meta-GGA converges, and its force is the slope of its energy" {
                let structure =
                    Structure.crystal (Cell.faceCentred 10.26<bohr>) [ "Si", (0.0, 0.0, 0.0); "Si", (0.25, 0.25, 0.27) ]
                let options =
                    PlaneWave.defaults
                    |> PlaneWave.withCutoff 8.0<hartree>
                    |> PlaneWave.withKPoints (KPoints.shiftedMesh (2, 2, 2) (0.5, 0.5, 0.5))
                let provider =
                    Model.create Xc.r2scan structure |> PlaneWave.discretize options |> ForceProvider.ofScf Scf.defaults
                Expect.isGreaterThan
                    ((ForceProvider.evaluate structure provider).Forces.Row(0).L2Norm())
                    0.01
                    "a force to compare with"
                // The mean force, which is removed, is the grid's drag on the whole crystal.
                Expect.isLessThan ((ForceProvider.pulay 0 structure provider).L2Norm()) 1e-4 "the difference"
            }
        ]
