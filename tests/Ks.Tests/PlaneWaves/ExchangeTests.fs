/// What every strategy of exact exchange must satisfy, and hybrid ground states.
module internal Tests.ExchangeTests

open System
open Expecto
open Ks
open Ks.Numerics
open Ks.PlaneWaves

let private fractions = [| 1.0; 1.0; 0.6; 0.0 |]

/// A skewed cell with random orthonormal orbitals, and its space of pairs.
let private randomSystem (random: Random) (mesh: int * int * int) =
    let options =
        PlaneWave.defaults
        |> PlaneWave.withCutoff 2.5<hartree>
        |> PlaneWave.withKPoints (KPoints.mesh mesh)
        |> PlaneWave.withSymmetry false
    let basis, _, _, _ =
        Structure.crystal (randomCell random 7.0) [ "Si", (0.0, 0.0, 0.0) ]
        |> Model.create Xc.lda
        |> PlaneWaveOptions.plan options
    let n1, n2, n3 = mesh
    let omega, rule = pick random [ 0.0; 0.3 ], pick random (List.map snd Divergence.names)
    let orbitals (waves: Waves) =
        Columns.orthonormal
            (engineOn 1)
            (Guess.extended<float> waves (random.Next 100000) 4 (Support.vectors waves.Support 0 [||]))
    PairSpace.create
        basis
        10.0
        [| n1; n2; n3 |]
        (Interaction.create basis.Cell [| n1; n2; n3 |] omega 2.5 (rule, false)),
    (fun () -> basis.Orbitals |> Array.map (fun waves -> orbitals waves, fractions))

let private build space kind states =
    let (ExchangeBuilder make) = Compression.builder space kind
    fst (make ExchangeNeed.Full states)

/// At the rank of all pairs, a fit is exact up to its conditioning.
let private suite (name: string, kind: ExchangeKind, meshes: (int * int * int) list, tolerance: float) =
    let property title (check: Random -> PairSpace -> (unit -> (Block<float> * float[])[]) -> unit) =
        forSeeds 4 title (fun random -> randomSystem random (pick random meshes) ||> check random)
    testList
        name
        [
            property
                "it equals the exact operator on its orbitals, and is Hermitian and negative"
                (fun _ space states ->
                    let own, engine = states (), engineOn 1
                    let operator, other = build space kind own, fst (states ()).[0]
                    allNear
                        tolerance
                        "images"
                        (numbersOf (Compression.exactly engine space false own 0 (Block.copy (fst own[0]))))
                        (numbersOf operator.Images[0])
                    let matrix = Columns.inner engine other (Compression.imageOf engine operator.Action 0 other)
                    allNear 1e-12 "adjoint" (numbersOf matrix) (numbersOf (Dense.adjoint matrix))
                    Expect.isLessThan operator.Energy 0.0 "energy")
            property
                "the energy is quadratic in the density matrix, and blind to rotations and grid shifts"
                (fun random space states ->
                    let own, energy = states (), fun given -> (build space kind given).Energy
                    near
                        tolerance
                        "halved"
                        (0.25 * energy own)
                        (energy (own |> Array.map (fun (x, f) -> x, Array.map ((*) 0.5) f)))
                    let turned (x: Block<float>, f: float[]) =
                        let rotation = Columns.orthonormal (engineOn 1) (randomBlock random x.IsComplex 2 2)
                        Block.join [ Columns.combine (engineOn 1) (Block.columns 0 2 x) rotation; Block.columns 2 2 x ],
                        f
                    near tolerance "rotated" (energy own) (energy (Array.map turned own))
                    let shifted (waves: Waves) (x: Block<float>, f: float[]) =
                        let whole, phase =
                            Block.over true waves.Count 4 x.Data,
                            fun g ->
                                Numerics.Complex.FromPolarCoordinates(
                                    1.0,
                                    2.0 * Math.PI * float waves.Frequencies[g].K
                                    / float space.Pairs.Support.Grid.Y.Length
                                )
                        Support.vectors
                            waves.Support
                            4
                            (Block.init true waves.Count 4 (fun g j -> phase g * Block.get whole g j)).Data,
                        f
                    near tolerance "shifted" (energy own) (energy (Array.map2 shifted space.Ground.Orbitals own)))
            property "the operator is the derivative of the energy" (fun _ space states ->
                let own, changes = states (), states ()
                let moved t =
                    Array.map2
                        (fun (x: Block<float>, f) (change: Block<float>, _) ->
                            { x with Data = Vectors.sum t change.Data 1.0 x.Data }, f)
                        own
                        changes
                near
                    (1e-7 + 1e3 * tolerance)
                    "slope"
                    (slope 1e-2 (fun t -> (build space kind (moved t)).Energy))
                    (2.0 * Compression.expectation space.Ground changes (build space kind own).Images))
        ]

let private strategies =
    let anywhere, gamma = [ 1, 1, 1; 3, 1, 1; 2, 1, 2 ], [ 1, 1, 1 ]
    [
        "direct", ExchangeKind.Direct, anywhere, 1e-11
        "ace", ExchangeKind.Ace, anywhere, 1e-11
        "isdf on a mesh", ExchangeKind.Isdf(16.0, IsdfPoints.cholesky), List.tail anywhere, 1e-6
    ]
    @ [
        for name, rule in IsdfPoints.names -> "isdf by " + name, ExchangeKind.Isdf(3.0, rule), gamma, 1e-6
    ]
    |> List.map suite

let private small mesh =
    PlaneWave.defaults |> PlaneWave.withCutoff 4.0<hartree> |> PlaneWave.withKPoints (KPoints.mesh mesh)
let private run options model = PlaneWave.discretize options model |> Scf.run Scf.defaults
let private cold xc structure = Model.create xc structure |> Model.withSmearing Smearing.none
let private bent =
    Structure.crystal (Cell.faceCentred 10.26<bohr>) [ "Si", (0.0, 0.0, 0.0); "Si", (0.25, 0.25, 0.28) ]

let private hybrids =
    testList
        "hybrids"
        [
            test "the two rules for a cube give Madelung's constant" {
                for rule in [ Divergence.madelung; Divergence.gygiBaldereschi ] do
                    near
                        1e-8
                        "M L"
                        2.8372974795
                        (Interaction.create (Cell.cubic 5.0<bohr>) [| 2; 2; 2 |] 0.0 10.0 (rule, false) Vec3.Zero
                         / 100.0)
            }
            test "short-range exchange is PBE's without screening, and libxc's with it" {
                let point = { Semilocal.uniform 0.7 0.2 with SigmaUp = 0.9; SigmaDown = 0.3 }
                near
                    2e-3
                    "the hole's model"
                    1.0
                    ((ShortRange.exchange 1e-3 point).Value / (Xc.pbe.Parts[0] point).Value)
                near 1e-5 "libxc 5.2.3" -0.6442836305 (ShortRange.exchange 0.11 point).Value
                let along t = { point with Up = 0.7 + t; SigmaDown = 0.3 + t }
                let slopes = (ShortRange.exchange 0.11 point).Slope
                near
                    1e-7
                    "slope"
                    (slope 1e-3 (fun t -> (ShortRange.exchange 0.11 (along t)).Value))
                    (slopes.Up + slopes.SigmaDown)
            }
            test "one electron's exchange cancels its Hartree energy" {
                let options =
                    small (1, 1, 1)
                    |> PlaneWave.withExchange (Exchange.withDivergence Divergence.none Exchange.defaults)
                let parts =
                    Structure.crystal (Cell.cubic 7.0<bohr>) [ "H", (0.0, 0.0, 0.0) ]
                    |> cold Xc.hartreeFock
                    |> Model.withSpin (Spin.fixedMoment 1.0)
                    |> run options
                    |> _.EnergyParts
                    |> dict
                near 1e-9 "sum" 0.0 (float (parts["hartree"] + parts["exchange"]))
            }
            test "a k-mesh equals its supercell, and symmetry changes nothing" {
                near
                    3e-8
                    "supercell"
                    (float (run (small (3, 1, 1)) (cold Xc.hartreeFock bent)).Energy)
                    (float (run (small (1, 1, 1)) (cold Xc.hartreeFock (Crystal.supercell (3, 1, 1) bent))).Energy / 3.0)
                let reduced, whole = small (3, 3, 3), PlaneWave.withSymmetry false (small (3, 3, 3))
                near
                    1e-8
                    "symmetry"
                    (float (run whole (cold Xc.hartreeFock diamond)).Energy)
                    (float (run reduced (cold Xc.hartreeFock diamond)).Energy)
            }
            test "compression, the operator itself and both loops reach one energy" {
                let energy exchange mixer =
                    float
                        (PlaneWave.discretize (small (2, 1, 1) |> PlaneWave.withExchange exchange) (cold Xc.pbe0 bent)
                         |> Scf.run (Scf.withMixer mixer Scf.defaults))
                            .Energy
                let expected = energy Exchange.defaults Mixer.anderson
                near 1e-8 "direct" expected (energy (Exchange.withDirect Exchange.defaults) Mixer.anderson)
                near
                    1e-8
                    "projected commutator DIIS"
                    expected
                    (energy (Exchange.withOrbitalMixing Exchange.defaults) Mixer.commutatorDiis)
            }
            test "forces are the slope of the energy, with smearing and spin" {
                let model =
                    Model.create Xc.hse06 bent
                    |> Model.withSmearing (Smearing.fermiDirac 0.02<hartree>)
                    |> Model.withSpin (Spin.fixedMoment 1.0)
                // Forces err by the root of the SCF error.
                let provider =
                    ForceProvider.ofScf
                        (Scf.withTolerance 1e-12<hartree> Scf.defaults)
                        (PlaneWave.discretize (small (1, 1, 1) |> PlaneWave.withDensityCutoff 50.0<hartree>) model)
                let at shift =
                    let atom = { bent.Atoms[1] with Position = bent.Atoms[1].Position + Vec3.create shift 0.0 0.0 }
                    ForceProvider.evaluate { bent with Atoms = Array.updateAt 1 atom bent.Atoms } provider
                // The force bends too much near this degenerate level for a plain difference, so Simpson's rule averages it.
                let left, middle, right = at -0.01, at 0.0, at 0.01
                let mean = (left.Forces[1, 0] + 4.0 * middle.Forces[1, 0] + right.Forces[1, 0]) / 6.0
                near 3e-5 "the mean force" (float (left.Energy - right.Energy) / 0.02) mean
            }
            for title, mesh, model, exchange in
                [
                    "at Γ", (1, 1, 1), cold Xc.pbe0 bent, Exchange.defaults
                    "on a mesh, with a low cutoff and a symmetry",
                    (3, 3, 1),
                    cold Xc.hse06 bent,
                    Exchange.withCutoff 6.0<hartree> Exchange.defaults
                    "with spin, smearing and two ranges",
                    (2, 1, 1),
                    Model.create (Xc.sum "two ranges" [ 0.5, Xc.pbe0; 0.5, Xc.hse06 ]) bent
                    |> Model.withSmearing (Smearing.fermiDirac 0.02<hartree>)
                    |> Model.withSpin (Spin.fixedMoment 1.0),
                    Exchange.withDivergence Divergence.spherical Exchange.defaults
                    "with τ",
                    (1, 1, 1),
                    cold (Xc.sum "r2scan0" [ 0.75, Xc.r2scan; 0.25, Xc.hartreeFock ]) bent,
                    Exchange.withDivergence Divergence.gygiBaldereschi Exchange.defaults
                ] do
                test $"stress is the slope of the energy, {title}" {
                    let options = small mesh |> PlaneWave.withFftGrid (20, 20, 20) |> PlaneWave.withExchange exchange
                    let solve (structure: Structure) =
                        PlaneWave.discretize options { model with Geometry = structure }
                        |> Scf.run (Scf.withTolerance 1e-13<hartree> Scf.defaults)
                    // So small a strain moves no wave across a cutoff.
                    let step, strain =
                        1e-5,
                        Mat3.init (fun i j ->
                            if i = j then 1.0 + float (i / 2)
                            elif i + j = 1 then 0.7
                            else 0.0)
                    let energyAt (t: float) =
                        let deformation = Mat3.diagonal 1.0 + t * strain
                        { bent with
                            Periodic = Some { Lattice = Mat3.multiply bent.Periodic.Value.Lattice deformation }
                            Atoms =
                                bent.Atoms
                                |> Array.map (fun atom -> { atom with Position = Mat3.apply deformation atom.Position })
                        }
                        |> solve
                        |> _.Energy
                        |> float
                    let stress = (solve bent).Stress
                    near
                        1e-7
                        "along the strain"
                        ((energyAt step - energyAt -step) / (2.0 * step * float bent.Periodic.Value.Volume))
                        (List.allPairs [ 0..2 ] [ 0..2 ] |> List.sumBy (fun (i, j) -> stress[i, j] * strain[i][j]))
                }
            test "an accuracy lowers the cutoff of the products, and the run measures what that costs" {
                let solve exchange =
                    cold Xc.hse06 (Crystal.supercell (2, 1, 1) bent)
                    |> run (small (1, 1, 1) |> PlaneWave.withCutoff 8.0<hartree> |> PlaneWave.withExchange exchange)
                let exact, quick =
                    solve Exchange.defaults, solve (Exchange.withAccuracy 1e-4<hartree> Exchange.defaults)
                Expect.stringContains
                    (String.concat "\n" exact.Settings)
                    "exchange.cutoff = \"32 Ha\""
                    "the exact cutoff"
                Expect.stringContains (String.concat "\n" exact.Settings) "exchange.accuracy" "the hint"
                Expect.stringContains
                    (String.concat "\n" quick.Settings)
                    "exchange.cutoff = \"8 Ha\""
                    "the lower cutoff"
                near 4e-4 "the energy" (float exact.Energy) (float quick.Energy)
                near 0.1 "error over estimate" 1.0 ((quick.Energy - exact.Energy) / quick.ExchangeError.Value)
                let crude =
                    Exchange.defaults
                    |> Exchange.withAccuracy 1e-8<hartree>
                    |> Exchange.withCutoff 8.0<hartree>
                    |> solve
                Expect.stringContains (String.concat "\n" crude.Warnings) "beyond exchange.accuracy" "the warning"
            }
            for title, mesh, model in
                [
                    "at Γ", (1, 1, 1), cold Xc.pbe0 bent
                    "on a mesh, with spin",
                    (3, 1, 1),
                    Model.create Xc.hse06 bent
                    |> Model.withSmearing (Smearing.fermiDirac 0.02<hartree>)
                    |> Model.withSpin (Spin.fixedMoment 1.0)
                ] do
                test $"a coarse grid with a defect gives the answer of the fine one, {title}" {
                    let solve exchange = run (small mesh |> PlaneWave.withExchange exchange) model
                    let at cutoff = Exchange.withCutoff cutoff Exchange.defaults
                    // The first pair keeps whole orbitals on the coarse grid, and the second cuts them.
                    for tolerance, plain, corrected in
                        [
                            1e-8, Exchange.withDirect (at 8.0<hartree>), at 8.0<hartree>
                            1e-6, at 4.0<hartree>, Exchange.withAccuracy 1e-3<hartree> (at 4.0<hartree>)
                        ] do
                        let expected, found = solve plain, solve corrected
                        near tolerance "energy" (float expected.Energy) (float found.Energy)
                        near 5e-5 "force" expected.Forces[1, 0] found.Forces[1, 0]
                }
            test "water in a vacuum converges with Becke's exchange" {
                let water =
                    Structure.create
                        (Some(Cell.cubic 14.0<bohr>))
                        [ "O", Vec3.Zero; "H", Vec3.create 1.44 1.11 0.0; "H", Vec3.create -1.44 1.11 0.0 ]
                let result =
                    PlaneWave.discretize (PlaneWave.withKPoints KPoints.gamma PlaneWave.defaults) (cold Xc.b3lyp water)
                    |> Scf.run (Scf.defaults |> Scf.withMaxSteps 20 |> Scf.withTolerance 1e-6<hartree>)
                Expect.isTrue result.Converged "converged"
            }
            test "only a job that leaves the cutoff and the strategy to Ks has an accuracy by default" {
                let hasOne options =
                    (PlaneWave.discretize (PlaneWave.withKPoints KPoints.gamma options) (cold Xc.hse06 diamond)).Choices
                    |> List.exists _.Is(Keys.Exchange.accuracy)
                Expect.isTrue (hasOne PlaneWave.defaults) "the defaults"
                Expect.isFalse (hasOne (small (1, 1, 1))) "a cutoff"
                Expect.isFalse (hasOne (PlaneWave.withAccuracy Accuracy.legacy PlaneWave.defaults)) "legacy picks"
                Expect.isFalse
                    (hasOne (PlaneWave.withExchange (Exchange.withAce Exchange.defaults) PlaneWave.defaults))
                    "ace"
            }
            test "the whole tail of a one-electron atom is half of its Hartree energy" {
                let pseudo, engine = Gth.ldaWithValence 1 "H", engineOn 1
                let atom = PseudoAtom.solveWithEmpty engine (6.0, PseudoAtom.Radius) [] pseudo
                let shells =
                    Array.map2 (fun r value -> r, (r * value) ** 2.0 * atom.Radii[1]) atom.Radii atom.Orbitals[0].Values
                    |> Array.tail
                let hartree =
                    Array.allPairs shells shells |> Array.sumBy (fun ((r, a), (s, b)) -> 0.5 * a * b / max r s)
                near 1e-3 "energy" (0.5 * hartree) (ExchangeTail.beyond engine 18.0 pseudo 0.0)
            }
            test "bands of a screened hybrid meet the levels of its ground state" {
                let result = run (small (2, 2, 2)) (Model.create Xc.hse06 diamond)
                allNear
                    1e-4
                    "at Γ"
                    (result.Eigenvalues.Head.Row(0).SubVector(0, 5))
                    ((BandStructure.compute (BandPath.ofLabels "G-X" |> BandPath.withPoints 2) result)
                        .Energies.Head.Row(0)
                        .SubVector(0, 5))
            }
            test "a fit reports its error, and the repulsion tensor gives the exchange energy" {
                let model, plain =
                    cold Xc.hartreeFock (Crystal.supercell (2, 1, 1) bent),
                    Exchange.withDivergence Divergence.none Exchange.defaults
                let exact, fitted =
                    run (small (1, 1, 1) |> PlaneWave.withExchange plain) model,
                    run
                        (small (1, 1, 1) |> PlaneWave.withExchange (Exchange.withIsdf 4.0 IsdfPoints.cholesky plain))
                        model
                near 0.5 "error over estimate" 1.0 ((fitted.Energy - exact.Energy) / fitted.ExchangeError.Value)
                let tensor = Hypercontraction.ofGroundState 1e-7 0 exact
                near
                    1e-6
                    "exchange"
                    (float (dict exact.EnergyParts).["exchange"])
                    -(List.allPairs [ 0..7 ] [ 0..7 ] |> List.sumBy (fun (i, j) -> tensor[i, j, j, i]))
            }
            test "bad input is refused with the reason" {
                let refused mesh exchange =
                    rejection (fun () ->
                        PlaneWave.discretize (small mesh |> PlaneWave.withExchange exchange) (cold Xc.pbe0 diamond))
                refused (4, 4, 4) (Exchange.withQMesh (3, 3, 3) Exchange.defaults)
                |> mentions [ "3×3×3 does not divide"; "4×4×4" ]
                refused (2, 2, 2) (Exchange.withScdm Exchange.defaults) |> mentions [ "Γ alone" ]
                refused
                    (4, 4, 4)
                    (Exchange.defaults |> Exchange.withIsdf 8.0 IsdfPoints.kMeans |> Exchange.withQMesh (2, 2, 2))
                |> mentions [ "whole k-mesh" ]
                let large =
                    small (1, 1, 1)
                    |> PlaneWave.withCutoff 12.0<hartree>
                    |> PlaneWave.withExchange (Exchange.withIsdf 5e4 IsdfPoints.kMeans Exchange.defaults)
                    |> PlaneWave.withBands 600
                rejection (fun () -> PlaneWave.discretize large (cold Xc.pbe0 (Crystal.supercell (3, 3, 3) diamond)))
                |> mentions [ "GB"; "exchange.rank" ]
            }
        ]

let tests = testList "exchange" (hybrids :: strategies)
