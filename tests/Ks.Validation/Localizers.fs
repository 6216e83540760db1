/// Berghold et al., Phys. Rev. B 61, 10040; Clement, Wang and Valeev, J. Chem. Theory Comput. 17, 7406; and Yang and Ye's k-CIAH.
module Validation.Localizers

open System
open Ks
open Ks.Localization
open Peers

let private angstrom = float Units.angstrom

let private solved (cutoff: float) mesh (model: Model) =
    model
    |> Model.withSmearing (Smearing.fermiDirac (0.05 * Units.electronVolt))
    |> PlaneWave.discretize (
        PlaneWave.defaults
        |> PlaneWave.withCutoff (cutoff * Units.rydberg)
        |> PlaneWave.withKPoints (KPoints.mesh mesh)
    )
    |> Scf.run (Scf.withTolerance 1e-7<hartree> Scf.defaults)

let private ground (cutoff: float) mesh = Model.create Xc.pbe >> solved cutoff mesh

/// The same pseudopotentials with atomic orbitals that are wider by a factor. Only the charges depend on those.
let private widened (factor: float) (structure: Structure) =
    let widen (orbital: Radial) =
        let table = orbital.Tabulate 60.0
        Radial.ofFormula orbital.L (fun q ->
            factor ** (1.5 + float orbital.L) * Numerics.EvenTable.value table (factor * q))
    let replace (model: Model) (atom: Atom) =
        let pseudo = Gth.find "pbe" None atom.Number
        let guess = (Engines.create None).Run(fun engine -> PseudoAtom.guess engine 60.0 pseudo)
        Model.withPseudopotential
            atom.Label
            { pseudo with Guess = Some { guess with Orbitals = Array.map widen guess.Orbitals } }
            model
    structure.Atoms |> Array.distinctBy _.Label |> Array.fold replace (Model.create Xc.pbe structure)

let private measures =
    [
        Localizer.berghold, Spread.berghold
        Localizer.resta, Spread.resta
        Localizer.silvestrelli, Spread.silvestrelli
    ]

/// Table I: centres 0.53 to 0.54 and 0.29 to 0.31 Å from the oxygen, spreads 0.70 to 0.74 and 0.73 to 0.78 Å. The paper gives no
/// functional or geometry, so 0.02 Å more is allowed.
let private water (name: string, rows: float list) =
    let cell = Cell.ofLattice (Mat3.init (fun i j -> rows[3 * i + j]))
    let result =
        Structure.create (Some cell) [ "O", Vec3.Zero; "H", Vec3.create 1.45 1.13 0.0; "H", Vec3.create -1.45 1.13 0.0 ]
        |> ground 70.0 (1, 1, 1)
    let measure (localizer, penalty: Penalty) =
        let found = Wannier.compute (Wannier.withLocalizer localizer Wannier.defaults) result
        let links = Spread.rotate found.Engines found.Manifold.Links found.Gauge
        let width n =
            Array.map2
                (fun (link: Link) (z: Numerics.Complex[]) -> link.Weight * fst (penalty (z[n].Magnitude ** 2.0)))
                links
                (Spread.means links)
            |> Array.sum
        found.Extent.Centres
        |> Array.mapi (fun n r -> Vec3.norm r / angstrom, sqrt (width n) / angstrom)
        |> Array.sort
    let all = List.map measure measures
    let range (pick: float * float -> float) (first: int) =
        let values =
            [
                for own in all do
                    for i in first .. first + 1 -> pick own[i]
            ]
        List.min values, List.max values
    let found = [ range fst 2; range fst 0; range snd 2; range snd 0 ]
    Programs.check
        ($"{name}: bonds, lone pairs and their spreads "
         + String.Join(", ", [ for low, high in found -> $"%.3f{low}-%.3f{high}" ]))
        (List.forall2
            (fun (low, high) (least, most) -> low > least - 0.02 && high < most + 0.02)
            found
            [ 0.53, 0.54; 0.29, 0.31; 0.70, 0.74; 0.73, 0.78 ])

/// The steps and the gradients of each optimizer from one start, which is ours after a seeded rotation, and whether they all end alike.
let private race
    (localizer: Localizer, tolerance: float)
    (ways: (WannierOptions -> WannierOptions) list)
    (result: ScfResult)
    (change: WannierOptions -> WannierOptions)
    =
    let found =
        [
            for way in ways ->
                Wannier.compute
                    (Wannier.defaults
                     |> Wannier.withLocalizer localizer
                     |> Wannier.withTolerance tolerance
                     |> Wannier.withMaxSteps 20000
                     |> Wannier.withRandomStart 1
                     |> way
                     |> change)
                    result
        ]
    let ends = found |> List.map (_.Objectives >> List.last)
    List.unzip [ for own in found -> own.Objectives.Length - 1, own.Found.Evaluations ],
    List.forall (fun (own: WannierFunctions) -> own.Converged) found
    && List.max ends - List.min ends < 1e-5 * ends.Head,
    ends

/// Tables II and III, where steepest descent is slowest and conjugate gradients are no quicker than DIIS.
let private orderings () =
    let ways =
        List.map
            Wannier.withOptimizer
            [ Optimizer.steepest; Optimizer.conjugateGradient; Optimizer.preconditionedCg; Optimizer.diis ]
        @ [ Wannier.withJacobi ]
    let formamide =
        [
            "C", 0.0, 0.417
            "O", 1.196, 0.236
            "N", -0.937, -0.562
            "H", -0.446, 1.426
            "H", -0.646, -1.527
            "H", -1.919, -0.349
        ]
        |> List.map (fun (label, x, y) -> label, angstrom * Vec3.create x y 0.0)
        |> Structure.create None
        |> Model.create Xc.hartreeFock
        |> AtomicOrbitals.discretize (AtomicOrbitals.withBasis (BasisSet.gaussian "6-31g*") AtomicOrbitals.defaults)
        |> Scf.run Scf.defaults
    [
        for name, localizer, result, published in
            [
                "Si8",
                Localizer.berghold,
                ground 12.0 (1, 1, 1) (Crystals.cubes "Si" 10.26 Crystals.diamondSites (1, 1, 1) 0.0),
                "28, 19, 19, 19, 25"
                "8 H₂O", Localizer.berghold, ground 50.0 (1, 1, 1) (Water.box 8 1), "323, 60, 44, 42, 67"
                "Formamide, Boys", Localizer.boys, formamide, "394, 62, 52, 48, 19"
            ] do
            let (steps, _), agree, _ =
                race
                    (localizer, 1e-4)
                    ways
                    result
                    (Wannier.withFunctions (int (0.5 * result.Last.Basis.Problem.Electrons))
                     >> Wannier.withBands (int (0.5 * result.Last.Basis.Problem.Electrons)))
            Programs.check
                $"""{name}: SD, CG, preconditioned CG, DIIS and Jacobi take {String.Join(", ", steps)} steps (published {published})"""
                (agree && steps[0] > List.max steps[1..3] && (name = "Si8" || steps[1] >= max steps[2] steps[3]))
    ]

let spreads () =
    let cells =
        [
            "Cubic", [ 20.0; 0.0; 0.0; 0.0; 20.0; 0.0; 0.0; 0.0; 20.0 ]
            "Orthorhombic", [ 20.0; 0.0; 0.0; 0.0; 22.0; 0.0; 0.0; 0.0; 18.2 ]
            "fcc", [ -15.9; 0.0; 15.9; 0.0; 15.9; 15.9; -15.9; 15.9; 0.0 ]
            "bcc", [ 12.6; 12.6; 12.6; -12.6; 12.6; 12.6; -12.6; -12.6; 12.6 ]
            "Hexagonal", [ 20.0; 0.0; 0.0; -10.0; 17.3; 0.0; 0.0; 0.0; 23.1 ]
            "Triclinic", [ 20.0; 0.0; 0.0; 7.2; 22.9; 0.0; 1.8; 3.2; 17.6 ]
        ]
    List.forall id (orderings () @ List.map water cells)

let private sheet (first: string, second: string) (a: float, c: float) =
    Structure.crystal
        (Cell.ofLattice (
            angstrom
            * {
                  A = Vec3.create a 0.0 0.0
                  B = Vec3.create (-0.5 * a) (sqrt 0.75 * a) 0.0
                  C = Vec3.create 0.0 0.0 c
              }
        ))
        [ first, (1.0 / 3.0, 2.0 / 3.0, 0.0); second, (2.0 / 3.0, 1.0 / 3.0, 0.0) ]

let private lowest (count: int) = Wannier.withFunctions count >> Wannier.withBands count

/// The largest and the mean error of the highest filled and the lowest empty band, in eV.
let private frontier (result: ScfResult) (found: WannierFunctions) =
    let path = Wannier.path 60 found
    let direct = (result.Last.Evaluation.Observables.StatesAt Threading.CancellationToken.None 5 false path.Along)[0]
    [
        for band in 3..4 do
            let errors =
                Array.map2
                    (fun (exact: float[], _) (own: float[]) -> Figure.inElectronVolts (abs (exact[band] - own[band])))
                    direct
                    (found.Interpolate.Value path.Along)
            Array.max errors, Array.average errors
    ]

let pipekMezey () =
    let nitride, plain = sheet ("B", "N") (2.5008, 5.2918), Localizer.pipekMezey AtomicCharges.metaLowdin 2
    // In plane waves graphene's fifth band is a state between the sheets, which the paper's Gaussians do not hold.
    let graphene =
        Model.create Xc.pbe (sheet ("C", "C") (2.4702, 6.3501))
        |> Model.withSmearing (Smearing.fermiDirac (0.05 * Units.electronVolt))
        |> AtomicOrbitals.discretize (AtomicOrbitals.withKPoints (KPoints.mesh (9, 9, 1)) AtomicOrbitals.defaults)
        |> Scf.run Scf.defaults
    let systems =
        [
            "h-BN", ground 70.0 (6, 6, 1) nitride, (15, 15, 1), (9, 9, 1), 4, 2.276
            "Diamond",
            ground 70.0 (5, 5, 5) (Crystal.diamond "C" (3.5668 * Units.angstrom)),
            (7, 7, 7),
            (5, 5, 5),
            4,
            1.859
            "Silicon",
            ground 25.0 (5, 5, 5) (Crystal.diamond "Si" (5.4307 * Units.angstrom)),
            (7, 7, 7),
            (5, 5, 5),
            4,
            1.798
            "Graphene", graphene, (15, 15, 1), (9, 9, 1), 5, 2.801
        ]
    // At p = 4 the π function has two maxima, mirror images of each other. They are equal only if the FFT grid has the
    // chain's centre of inversion, so that is the origin.
    let chain =
        [ "C", -0.595, 0.33; "C", 0.595, -0.33; "H", -0.595, 1.42; "H", 0.595, -1.42 ]
        |> List.map (fun (label, x, y) -> label, angstrom * Vec3.create x y 0.0)
        |> Structure.create (Some(Cell.ofLattice (angstrom * { Mat3.diagonal 7.0 with A = Vec3.create 2.46 0.0 0.0 })))
    let races =
        ("Polyacetylene", ground 50.0 (8, 1, 1) chain, (21, 1, 1), 5)
        :: [ for name, result, _, mesh, count, _ in systems[..2] -> name, result, mesh, count ]
    let coarse = ground 70.0 (5, 5, 1) nitride
    [
        for name, result, mesh, _, count, published in systems do
            let by localizer =
                Wannier.compute
                    (Wannier.defaults |> Wannier.withLocalizer localizer |> Wannier.withMesh mesh |> lowest count)
                    result
            let found, complete = by plain, by (Localizer.pipekMezey AtomicCharges.intrinsic 2)
            let elsewhere =
                Wannier.compute
                    (Wannier.defaults
                     |> Wannier.withLocalizer plain
                     |> Wannier.withMesh mesh
                     |> lowest count
                     |> Wannier.withRandomStart 1)
                    result
            Programs.check
                $"{name}: k-CIAH takes {found.Objectives.Length - 1} steps to %.3f{List.last found.Objectives}, or %.3f{List.last complete.Objectives} with IAO and %.3f{List.last elsewhere.Objectives} from a random start (published {published})"
                (found.Converged && found.Objectives.Length <= 21)
        // The paper's atomic orbitals are not the pseudo-atoms'. One change of their width moves all three sums towards its own.
        for (name, result, mesh, _, count, published), (cutoff, points) in
            List.zip systems[..2] [ 70.0, (6, 6, 1); 70.0, (5, 5, 5); 25.0, (5, 5, 5) ] do
            let sum (own: ScfResult) =
                List.last
                    (Wannier.compute
                        (Wannier.defaults |> Wannier.withLocalizer plain |> Wannier.withMesh mesh |> lowest count)
                        own)
                        .Objectives
            let wider = sum (solved cutoff points (widened 1.2 result.Structure))
            Programs.check
                $"{name}: %.3f{wider} with atomic orbitals that are 20%% wider (published {published})"
                (abs (wider - published) < abs (sum result - published))
        for name, result, mesh, count in races do
            let ways =
                List.map
                    Wannier.withOptimizer
                    [
                        Optimizer.lbfgs
                        Optimizer.conjugateGradient
                        Optimizer.fletcherReeves
                        Optimizer.hestenesStiefel
                        Optimizer.steepest
                    ]
            let (steps, gradients), agree, sums =
                race
                    (Localizer.pipekMezey AtomicCharges.pseudoinverse 4, 1e-7)
                    ways
                    result
                    (Wannier.withMesh mesh >> lowest count)
            Programs.check
                $"""{name}, p = 4: L-BFGS, three CG and steepest ascent take {String.Join(", ", steps)} steps and {String.Join(", ", gradients)} gradients to %.5f{List.min sums}-%.5f{List.max sums}"""
                (agree && steps.Head <= List.min steps.Tail && gradients.Head < List.min gradients.Tail)
        let errors =
            frontier coarse (Wannier.compute (Wannier.defaults |> lowest 6 |> Wannier.withLocalizer plain) coarse)
        Programs.check
            ("h-BN from six bands on 5×5: the frontier bands err by "
             + String.Join(" and ", [ for most, mean in errors -> $"%.3f{mean} (at most %.3f{most})" ])
             + " eV")
            (errors |> List.forall (fun (_, mean) -> mean < 0.1))
    ]
    |> List.forall id
