/// Berghold et al., Phys. Rev. B 61, 10040; Clement, Wang and Valeev, J. Chem. Theory Comput. 17, 7406; and Yang and Ye's k-CIAH.
module Validation.Localizers

open System
open Ks
open Ks.Localization
open Peers

let private angstrom = float Units.angstrom

let private smeared (structure: Structure) =
    Model.create Xc.pbe structure
    |> Model.withSmearing (Smearing.fermiDirac (0.05 * Units.electronVolt))

let private ground (cutoff: float) mesh (structure: Structure) =
    smeared structure
    |> PlaneWave.discretize (
        PlaneWave.defaults
        |> PlaneWave.withCutoff (cutoff * Units.rydberg)
        |> PlaneWave.withKPoints (KPoints.mesh mesh)
    )
    |> Scf.run (Scf.withTolerance 1e-7<hartree> Scf.defaults)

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
    let direct =
        (Results.get Keys.Basis.kind Features.bands result.Results Threading.CancellationToken.None 5 false path.Along)[0]
    [
        for band in 3..4 do
            let errors =
                Array.map2
                    (fun (exact: float[], _) (own: float[]) -> Figure.inElectronVolts (abs (exact[band] - own[band])))
                    direct
                    (found.Interpolate.Value path.Along)
            Array.max errors, Array.average errors
    ]

let private plain = Localizer.pipekMezey AtomicCharges.metaLowdin 2
let private nitride = sheet ("B", "N") (2.5008, 5.2918)
let private diamond = Crystal.diamond "C" (3.5668 * Units.angstrom)
let private silicon = Crystal.diamond "Si" (5.4307 * Units.angstrom)

/// PySCF takes the shells of the basis as they are, but projects hydrogen's s shells on its natural orbitals. These are its coefficients.
let private pyscfShells (number: int) (shells: Shell[]) =
    let mixed (weights: float list) =
        let primitives =
            [|
                for i, weight in List.indexed weights do
                    for alpha, c in Shell.primitives shells[i] -> alpha, weight * c
            |]
        { Degree = 0; Profile = Profile.Gaussians primitives }
    if number = 1 then
        [| mixed [ 0.551892; 0.524121 ]; mixed [ -1.371465; 1.334731 ]; shells[2] |]
    else
        shells

/// GTH pseudopotentials with those shells as their atomic orbitals. Meta-Löwdin charges then orthogonalize the valence shells, and
/// after them the rest, as in PySCF, the paper's program.
let private chargesIn (set: BasisSet) (structure: Structure) =
    let replace (model: Model) (atom: Atom) =
        let pseudo = Gth.find "pbe" None atom.Number
        let guess =
            (Engines.create None)
                .Run(fun engine ->
                    { PseudoAtom.guess engine 60.0 pseudo with
                        Orbitals =
                            set.ShellsOf engine pseudo |> pyscfShells atom.Number |> Array.map (Shell.radial >> fst)
                    })
        Model.withPseudopotential atom.Label { pseudo with Guess = Some guess } model
    structure.Atoms |> Array.distinctBy _.Label |> Array.fold replace (smeared structure)

/// Yang and Ye's Table II, with their cells, meshes, pseudopotentials and basis. A sum matches if it is theirs to the last digit.
/// The values on coarse meshes are from PySCF 2.14's `KPipekMezey` with the same set-up, run until it was stable.
let sums () =
    let set =
        match System.Environment.GetEnvironmentVariable "KS_CC_PVDZ" with
        | null
        | "" ->
            eprintfn "Set KS_CC_PVDZ to the basis GTH-cc-pVDZ in NWChem's layout; docs/wannier.md gives its source."
            exit 2
        | path -> BasisSet.read path
    let polyacetylene =
        [
            "H", -1.2712, -1.3848, 0.20142
            "C", -0.15678, 0.40564, 0.04028
            "C", -1.32221, -0.28021, 0.15747
            "H", -0.18791, 1.51082, -0.00351
        ]
        |> List.map (fun (label, x, y, z) -> label, angstrom * Vec3.create x y z)
        |> Structure.create (
            Some(Cell.ofLattice (angstrom * { Mat3.diagonal 6.3501 with A = Vec3.create 2.489 0.0 0.0 }))
        )
    let aluminium = Crystals.cubes "Al" (4.05 * angstrom) Crystals.faceCentred (1, 1, 1) 0.0
    let localize mesh (count: int) (model: Model) =
        model
        |> AtomicOrbitals.discretize (
            AtomicOrbitals.defaults
            |> AtomicOrbitals.withBasis set
            |> AtomicOrbitals.withKPoints (KPoints.mesh mesh)
        )
        |> Scf.run Scf.defaults
        |> Wannier.compute (Wannier.defaults |> Wannier.withLocalizer plain |> lowest count)
    let sum (found: WannierFunctions) = List.last found.Objectives
    let steps (found: WannierFunctions) = found.Objectives.Length - 1
    [
        for name, structure, mesh, count, peer in
            [
                "h-BN", nitride, (5, 5, 1), 4, 2.2458
                "Diamond", diamond, (3, 3, 3), 4, 1.9125
                "Silicon", silicon, (3, 3, 3), 4, 1.9124
                "Polyacetylene", polyacetylene, (11, 1, 1), 6, 3.8273
            ] do
            let found = sum (localize mesh count (chargesIn set structure))
            Programs.check
                $"{name} on {mesh}: %.4f{found} with PySCF's charges (PySCF {peer})"
                (abs (found - peer) < 1e-3)
        for name, structure, mesh, count, published, publishedSteps in
            [
                "h-BN", nitride, (15, 15, 1), 4, 2.276, 3
                "Diamond", diamond, (7, 7, 7), 4, 1.859, 4
                "Silicon", silicon, (7, 7, 7), 4, 1.798, 5
                "Polyacetylene", polyacetylene, (101, 1, 1), 6, 3.343, 4
                "Graphene", sheet ("C", "C") (2.4702, 6.3501), (15, 15, 1), 5, 2.801, 5
                "Aluminium", aluminium, (5, 5, 5), 8, 2.683, 12
            ] do
            for charges, model in [ "Ks's", Model.withGth (smeared structure); "PySCF's", chargesIn set structure ] do
                let found = localize mesh count model
                Programs.check $"{name} converges with {charges} charges" (found.Converged && steps found <= 20)
                Programs.check $"  Sum %.4f{sum found} ({published})" (abs (sum found - published) < 1e-3)
                Programs.check $"  {steps found} steps ({publishedSteps})" (steps found <= publishedSteps)
    ]
    |> List.forall id

/// Clement, Wang and Valeev's race of the optimizers, and Yang and Ye's interpolation, in plane waves.
let optimizers () =
    // At p = 4 the π function has two maxima, mirror images of each other. They are equal only if the FFT grid has the
    // chain's centre of inversion, so that is the origin.
    let chain =
        [ "C", -0.595, 0.33; "C", 0.595, -0.33; "H", -0.595, 1.42; "H", 0.595, -1.42 ]
        |> List.map (fun (label, x, y) -> label, angstrom * Vec3.create x y 0.0)
        |> Structure.create (Some(Cell.ofLattice (angstrom * { Mat3.diagonal 7.0 with A = Vec3.create 2.46 0.0 0.0 })))
    let races =
        [
            "Polyacetylene", ground 50.0 (8, 1, 1) chain, (21, 1, 1), 5
            "h-BN", ground 70.0 (6, 6, 1) nitride, (9, 9, 1), 4
            "Diamond", ground 70.0 (5, 5, 5) diamond, (5, 5, 5), 4
            "Silicon", ground 25.0 (5, 5, 5) silicon, (5, 5, 5), 4
        ]
    let coarse = ground 70.0 (5, 5, 1) nitride
    [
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
