/// Gaussian and numerical orbitals, in molecules and crystals.
module internal Tests.OrbitalTests

open System
open Expecto
open Ks
open Ks.Testing
open Ks.Formats
open Ks.Numerics
open Ks.LocalBases
open Ks.LocalBases.Molecule
open Ks.LocalBases.Orbitals

let private engines = Engines.create (Some 2)
let private randomShell (random: Random) =
    Shell.contracted (random.Next 5) (Array.init 2 (fun _ -> between random 0.5 1.5, between random 0.2 1.0))
let private productOf (a: Vec3, one: Shell) (b: Vec3, other: Shell) change =
    Hermite.products (a, one, Hermite.plain one) (b, other, change (Hermite.plain other))

/// A shell's values and derivatives on a quadrature around the origin.
let private batch =
    lazy
        (let all = AtomGrid.around 0 Vec3.Zero (90, 24) infinity in
         all |> Array.collect _.Points, all |> Array.collect _.Weights)

let private valuesOf (centre: Vec3, shell: Shell) =
    let blocks = Array.init 4 (fun _ -> Block.zeros<float> false (fst batch.Value).Length shell.Size)
    Collocation.add (Collocation.viewFrom centre (fst batch.Value)) shell 0 blocks
    blocks

let private integrals (factor: Vec3 -> float) (a: Block<float>) (b: Block<float>) =
    let weights = Array.map2 (fun point weight -> weight * factor point) (fst batch.Value) (snd batch.Value)
    [|
        for i in 0 .. a.Columns - 1 do
            for j in 0 .. b.Columns - 1 -> Vectors.weightedDot (Span weights) (a.Column i) (b.Column j)
    |]

let private integralTests =
    testList
        "integrals"
        [
            forSeeds 12 "analytic and tabulated integrals equal quadrature" (fun random ->
                let a, b = (randomVector random 0.5, randomShell random), (randomVector random 0.5, randomShell random)
                let x, y, products = valuesOf a, valuesOf b, productOf a b id
                let overlap, kinetic =
                    integrals (fun _ -> 1.0) x[0] y[0],
                    [ 1..3 ]
                    |> List.map (fun axis -> integrals (fun _ -> 0.5) x[axis] y[axis])
                    |> List.reduce (Array.map2 (+))
                allNear 1e-8 "overlap" overlap (Hermite.moments None products)
                allNear 1e-7 "kinetic" kinetic (Hermite.moments None (productOf a b Hermite.kinetic))
                allNear 1e-8 "dipole" (integrals _.Y x[0] y[0]) (Hermite.moments (Some 1) products)
                let nucleus = { Order = 0; Count = 1; Clouds = [| Hermite.ball Vec3.Zero 1e20 1.0 |] }
                for omega in [ 0.0; 0.4 ] do
                    let interaction r = MathNet.Numerics.SpecialFunctions.Erfc(omega * Vec3.norm r) / Vec3.norm r
                    allNear
                        1e-7
                        "attraction"
                        (integrals interaction x[0] y[0])
                        (Coulomb(omega).Between(products, nucleus))
                let tables =
                    TwoCentre.create
                        (engineOn 1)
                        12.0
                        (TwoCentre.ofShells [| snd a |])
                        (TwoCentre.ofShells [| snd b |])
                for operator, expected in [ 0, overlap; 1, kinetic ] do
                    allNear
                        1e-7
                        "from tables"
                        expected
                        (numbersOf (Dense.adjoint (TwoCentre.at tables operator (fst b - fst a)))))
            forSeeds 6 "a repulsion integral is one pair's density in the other's potential" (fun random ->
                let pair () =
                    (randomVector random 0.4, Shell.contracted (random.Next 3) [| between random 0.5 1.5, 1.0 |]),
                    (randomVector random 0.4, Shell.contracted (random.Next 3) [| 0.8, 1.0 |])
                let (a, b), (c, d), coulomb = pair (), pair (), Coulomb 0.0
                let ket = productOf c d id
                let potential r =
                    coulomb.Between(ket, { Order = 0; Count = 1; Clouds = [| Hermite.ball r 1e20 1.0 |] })[0]
                allNear
                    1e-7
                    "integrals"
                    (integrals potential (valuesOf a).[0] (valuesOf b).[0])
                    (coulomb.Between(productOf a b id, ket) |> Array.chunkBySize ket.Count |> Array.map Array.head))
        ]

let private tight = Scf.defaults |> Scf.withTolerance 1e-12<hartree>
let private inBasis name = AtomicOrbitals.defaults |> AtomicOrbitals.withBasis (BasisSet.gaussian name)
let private run options model = AtomicOrbitals.discretize options model |> Scf.run tight

let private bent (centre: string) =
    Structure.create None [ centre, Vec3.Zero; "H", Vec3.create 1.5 1.1 0.0; "H", Vec3.create -1.5 1.1 0.0 ]

let private triatomic centre = Generate.shaken 0.15<bohr> (bent centre)

let private forcesHold tolerance options (model: Model) =
    let provider = ForceProvider.ofScf tight (AtomicOrbitals.discretize options model)
    Law.forcesAreSlope 1e-3<bohr> tolerance provider model.Structure

let private molecules =
    testList
        "molecules"
        [
            test "textbook energies: H₂ and the hydrogen atom in STO-3G" {
                // Szabo and Ostlund, Modern Quantum Chemistry, §3.5.2.
                let energy atoms =
                    float (Structure.create None atoms |> Model.create Xc.hartreeFock |> run (inBasis "sto-3g")).Energy
                near 1e-4 "H₂" -1.1167 (energy [ "H", Vec3.Zero; "H", Vec3.create 0.0 0.0 1.4 ])
                near 1e-4 "H" -0.4666 (energy [ "H", Vec3.Zero ])
            }
            forCases
                3
                "a turned molecule has the same energy and a turned dipole, and Tr PS counts its electrons"
                (withDraws (triatomic "O"))
                (fun (structure, random) ->
                    let turn = randomRotation random
                    let solve atoms =
                        { structure with Atoms = atoms }
                        |> Model.create Xc.hartreeFock
                        |> Model.withCharge 1.0
                        |> run (inBasis "6-31g*")
                    let first, second =
                        solve structure.Atoms,
                        solve (
                            structure.Atoms
                            |> Array.map (fun atom -> { atom with Position = Mat3.apply turn atom.Position })
                        )
                    near 1e-9 "energy" (float first.Energy) (float second.Energy)
                    allNear
                        1e-5
                        "dipole"
                        (Vec3.toArray (Mat3.apply turn (Vec3.init (fun i -> first.Dipole.Value[i]))))
                        second.Dipole.Value
                    near 1e-9 "charge" 1.0 (List.sum first.Charges.Value))
            for xc in [ Xc.hartreeFock; Xc.pw92; Xc.b3lyp; Xc.hse06; Xc.r2scan ] do
                forCases
                    1
                    $"{xc.Name} forces are the slope of the energy, with spin"
                    (triatomic "N")
                    (Model.create xc >> forcesHold 2e-6 (inBasis "6-31g*" |> AtomicOrbitals.withQuadrature 10))
            forCases
                1
                "so they are with pseudopotentials"
                (triatomic "S")
                (Model.create Xc.pw92 >> forcesHold 2e-6 (inBasis "szv-gth" |> AtomicOrbitals.withQuadrature 10))
            test "pseudopotentials agree with the periodic code" {
                let argon cell =
                    Structure.create cell [ "Ar", Vec3.Zero ]
                    |> Model.create Xc.lda
                    |> run (inBasis "dzvp-gth")
                    |> _.Energy
                    |> float
                near 2e-5 "an atom, alone and in a box" (argon None) (argon (Some(Cell.cubic 16.0<bohr>)))
            }
        ]

let private silicon (random: Random) =
    Structure.crystal
        (Cell.faceCentred 10.26<bohr>)
        [ "Si", (0.0, 0.0, 0.0); "Si", (0.25, between random 0.2 0.23, 0.27) ]
    |> Model.create Xc.lda
    |> Model.withSmearing (Smearing.fermiDirac 0.01<hartree>)

let private onMesh mesh options =
    options
    |> AtomicOrbitals.withKPoints (KPoints.mesh mesh)
    |> AtomicOrbitals.withDensityCutoff 70.0<hartree>
let private numerical name =
    AtomicOrbitals.withBasis (BasisSet.numerical name 6.0<bohr>) AtomicOrbitals.defaults

let private crystals =
    testList
        "crystals"
        [
            for name, options in [ "Gaussians", inBasis "szv-gth"; "numerical orbitals", numerical "dzp" ] do
                forCases
                    1
                    $"forces in {name} are the slope of the energy, with k-points and spin"
                    Generate.draws
                    (fun random ->
                        silicon random
                        |> Model.withSpin (Spin.fixedMoment 1.0)
                        |> forcesHold 3e-5 (onMesh (3, 1, 1) options))
            forCases
                1
                "the stress is the slope of the energy, with k-points, spin and a GGA"
                Generate.draws
                (fun random ->
                    let model = { silicon random with Functional = Xc.pbe } |> Model.withSpin (Spin.fixedMoment 1.0)
                    let basis = AtomicOrbitals.discretize (onMesh (3, 1, 1) (numerical "sz")) model
                    Law.stressIsSlope 5e-4 3e-5 (ForceProvider.ofScf Scf.defaults basis) model.Structure)
            forSeeds
                1
                "a k-mesh equals its supercell, PEXSI equals diagonalization, and the charges add up"
                (fun random ->
                    let model, options = silicon random, numerical "sz"
                    let meshed = run (onMesh (3, 1, 1) options) model
                    near
                        1e-5
                        "supercell"
                        (float meshed.Energy)
                        (float
                            (run
                                (onMesh (1, 1, 1) options)
                                { model with Geometry = Crystal.supercell (3, 1, 1) model.Geometry })
                                .Energy
                         / 3.0)
                    let byPoles =
                        run (onMesh (3, 1, 1) options |> AtomicOrbitals.withSolver (Pexsi.solver Pexsi.defaults)) model
                    allNear
                        1e-7
                        "PEXSI"
                        (float meshed.Energy :: List.ofSeq (meshed.Forces.Enumerate()))
                        (float byPoles.Energy :: List.ofSeq (byPoles.Forces.Enumerate()))
                    near 1e-8 "Tr PS" 0.0 (List.sum meshed.Charges.Value))
            forSeeds
                3
                "on the grids of a skewed cell, a constant potential gives the overlap up to g shells"
                (fun random ->
                    let cell =
                        Cell.ofLattice (Mat3.multiply (randomBasisChange random) (randomCell random 7.0).Lattice)
                    let problem =
                        Structure.create (Some cell) [ "He", randomVector random 0.5; "He", Vec3.create 2.0 1.0 -9.0 ]
                        |> Model.create Xc.lda
                        |> Problem.ofModel
                    let group, k = Symmetry.trivial 2, { Coordinates = randomVector random 0.5; Weight = 1.0 }
                    let fields =
                        PlaneWaves.Basis.create
                            engines
                            problem
                            cell
                            { Cutoff = 0.5; DensityCutoff = 60.0; Shape = None }
                            group
                            (group, [| k |])
                    let shells =
                        [|
                            for l in [ random.Next 4; 4 ] ->
                                Shell.contracted l [| between random 0.3 0.5, 1.0; 0.9, 0.4 |]
                        |]
                    let sites = LatticeSums.sites engines problem (Some cell) [| shells |] None
                    let grid, overlap =
                        Multigrid.create fields sites, (LatticeSums.operator 1 sites [| k.Coordinates |] 0)[0]
                    let constant = Array.updateAt 0 1.0 (PlaneWaves.Basis.zeroField fields)
                    allNear 2e-7 "overlap" overlap.Data (grid.MatricesOf constant).[0].Data
                    let potential = constant |> Array.mapi (fun i _ -> if i = 1 then 0.0 else between random -1.0 1.0)
                    near
                        1e-9
                        "the density is the adjoint"
                        (SparseMatrix.traceOfProduct
                            sites.Partners.Tiles.Entries
                            overlap
                            (grid.MatricesOf potential).[0])
                        (PlaneWaves.Basis.integral
                            fields
                            potential
                            (grid.DensityOf [| PairMatrix.ofValues sites.Partners overlap |]))
                    // ∫ ρ = Tr PS under any strain. It sums some hundred overlaps, each good to 2e-7.
                    let strips = [| PairMatrix.ofValues sites.Partners overlap |]
                    let held = PlaneWaves.Basis.integral fields constant (grid.DensityOf strips)
                    allNear
                        1e-5
                        "the virial of the charge"
                        (entriesOf (snd (LatticeSums.operatorDerivatives 1 sites [| k.Coordinates |] 0 strips)))
                        (entriesOf (grid.VirialOf constant strips + Mat3.diagonal held)))
            test "with ONCV's semicore states dzp gives calcium a d shell, and tin's deep d shell one ζ" {
                let momenta symbol =
                    (BasisSet.numerical "dzp" 6.0<bohr>).ShellsOf
                        (engineOn 1)
                        (Oncv.generate Xc.lda symbol).Pseudopotential
                    |> Array.map _.Degree
                    |> Array.sort
                Expect.equal (momenta "Ca") [| 0; 0; 0; 1; 1; 2 |] "3s 4s 4s′ 3p 4p 3d"
                Expect.equal (momenta "Sn") [| 0; 0; 1; 1; 2; 2 |] "4d and one polarization shell"
            }
            test "larger bases come down towards plane waves" {
                let model = silicon (Random 1)
                let exact =
                    PlaneWave.discretize
                        (PlaneWave.defaults
                         |> PlaneWave.withCutoff 30.0<hartree>
                         |> PlaneWave.withKPoints (KPoints.mesh (2, 2, 2)))
                        model
                    |> Scf.run Scf.defaults
                let errors =
                    [
                        for name in [ "sz"; "dz"; "dzp" ] ->
                            float ((run (onMesh (2, 2, 2) (numerical name)) model).Energy - exact.Energy)
                    ]
                Expect.isTrue
                    (errors = List.sortDescending errors && List.last errors > 0.0 && List.last errors < 0.04)
                    $"{errors}"
            }
        ]

let private input =
    let hydrogen = Structure.create None [ "H", Vec3.Zero; "H", Vec3.create 0.0 0.0 1.4 ]
    let energy set =
        Model.create Xc.hartreeFock hydrogen |> run (AtomicOrbitals.withBasis set AtomicOrbitals.defaults)
    testList
        "input"
        [
            test "both layouts of a basis file give the built-in set" {
                for text in [ Samples.nwchem; Samples.cp2kBasis ] do
                    near
                        1e-7
                        "energy"
                        (float (energy (BasisSet.gaussian "sto-3g")).Energy)
                        (float (energy (BasisFile.parse None (TextFile.ofString "basis" text))).Energy)
            }
            test "a repeated shell is removed and reported" {
                let found =
                    energy (
                        BasisFile.parse
                            None
                            (TextFile.ofString
                                "basis"
                                (Samples.nwchem.Replace("END", Samples.nwchem.Substring(Samples.nwchem.IndexOf "H S"))))
                    )
                near 1e-7 "energy" (float (energy (BasisSet.gaussian "sto-3g")).Energy) (float found.Energy)
                Expect.exists found.Warnings _.Contains("2 of its functions") "the warning"
            }
            test "what does not fit is named" {
                let refused options model = rejection (fun () -> AtomicOrbitals.discretize options model)
                let water = Model.create Xc.pbe (bent "O")
                refused (inBasis "cc-pvdz") (Model.create Xc.pbe (bent "Fe")) |> mentions [ "no functions for Fe" ]
                refused (inBasis "cc-pvdz") (Model.withPseudopotential "O" (Gth.pbe "O") water)
                |> mentions [ "all electrons of O" ]
                refused (inBasis "dzvp-gth") (Model.withAllElectrons water)
                |> mentions [ "6 valence electrons of O" ]
                refused (inBasis "sto-3g") (Model.withSpin (Spin.fixedMoment 1.0) water)
                |> mentions [ "10 electrons cannot have a moment of 1" ]
                refused (inBasis "sto-3g") (water |> Model.withCharge 1.0 |> Model.withSpin Spin.unpolarized)
                |> mentions [ "cannot all be paired" ]
            }
        ]

let tests = testList "atomic orbitals" [ integralTests; molecules; crystals; input ]
