/// RPA and GW by fits and contours, against the dense sums on the same bands.
module Validation.Screened

open Ks
open Ks.Correlation
open Peers

let private silicon (shake: float) = Crystals.cubes "Si" 10.334 Crystals.diamondSites (1, 1, 1) shake

let private silane =
    Structure.create
        (Some(Cell.ofLattice (Mat3.diagonal 14.0)))
        [
            "Si", Vec3.Zero
            for x, y in List.allPairs [ 1.625; -1.625 ] [ 1.0; -1.0 ] do
                "H", Vec3.create x (1.625 * y) (x * y)
        ]

/// The ground state at 10 Ha with its bands, and screening up to 6 Ha.
let private prepare (structure: Structure) (bands: int) =
    Model.create Xc.lda structure
    |> Model.withSmearing Smearing.none
    |> PlaneWave.discretize (
        PlaneWave.defaults |> PlaneWave.withCutoff 10.0<hartree> |> PlaneWave.withKPoints KPoints.gamma
    )
    |> Scf.run Scf.defaults
    |> ManyBody.prepare
        ("", Divergence.none)
        (ManyBody.defaults |> ManyBody.withBands bands |> ManyBody.withCutoff 6.0<hartree>)

let private distance (a: float seq) (b: float seq) =
    Figure.inElectronVolts (Seq.max (Seq.map2 (fun x y -> abs (x - y)) a b))

let private levels (found: GwResult) = [ for own in found.Levels -> float own.Energy ]

/// Passes if the cubic algorithm is within 1e-4 Ha per atom of the direct sum, and that within 1e-6 of the excitations' energy.
let rpa () =
    [
        for name, structure, bands in [ "Si8", silicon 0.0, 32; "Shaken Si8", silicon 0.1, 96; "SiH4", silane, 60 ] do
            let ready, atoms = prepare structure bands, float structure.Atoms.Length
            let energy (options: ManyBodyOptions) =
                fst (Rpa.correlation (fst (ManyBody.screen Pairs.fine options ready))) / atoms
            let direct, cubic = energy (ManyBody.withDenseScreening ManyBody.defaults), energy ManyBody.defaults
            let exact = fst (ready.Screened.Engines.Run(fun engine -> Excitations.solve engine ready.Screened)) / atoms
            Programs.check
                $"{name}, {ready.Screened.Levels.Length} bands: %.6f{direct} Ha/atom; cubic off by %.1e{cubic - direct}, excitations by %.1e{exact - direct}"
                (abs (cubic - direct) < 1e-4 && abs (exact - direct) < 1e-6)
    ]
    |> List.forall id

/// Static levels of all bands with all three sets of products fitted, as in Zhou et al.
let private thriceFitted (ready: Screenable) (rank: Rank) =
    let pairs = ready.Screened
    let screening, all =
        Cohsex.screening (Polarization.lowRank pairs (Polarization.fit pairs rank)), [| 0 .. pairs.Levels.Length - 1 |]
    Array.map2
        (fun filled hole -> 0.5 * hole - filled)
        (Cohsex.byFit screening rank all pairs.Filled)
        (Cohsex.byFit screening rank all pairs.Orbitals)

let private staticLevels (name: string) (ready: Screenable) =
    let options = ManyBody.withStates (0, ready.Screened.Levels.Length - 1) ManyBody.defaults
    let dense = ManyBody.correct true (ManyBody.withDenseScreening options) ready
    let ofOptions (own: ManyBodyOptions) = distance (levels dense) (levels (ManyBody.correct true own ready))
    let ofFits (rank: Rank) =
        distance [ for own in dense.Levels -> float own.Correlation ] (thriceFitted ready rank)
    for rank in [ 8.0; 12.0 ] do
        printfn
            "%s at rank %g: %.4f eV, and with three fits %.4f eV"
            name
            rank
            (ofOptions (ManyBody.withRank rank options))
            (ofFits (Rank.Factor rank))
    [
        for kind, error in
            [
                "low-rank", ofOptions options
                "isdf", ofOptions (ManyBody.withDenseInversion options)
                "low-rank with three fits", ofFits Pairs.fine
            ] ->
            Programs.check
                $"{name}, COHSEX of all {dense.Bands} bands, {kind}: %.4f{error} eV from dense"
                (error < 0.03)
    ]

let private dynamicLevels (name: string) (ready: Screenable) =
    let pairs = ready.Screened
    let found = ManyBody.correct false (ManyBody.withStates (0, pairs.Occupied + 3) ManyBody.defaults) ready
    let expected =
        pairs.Engines.Run(fun engine ->
            let _, exact = Excitations.solve engine pairs
            [
                for own in found.Levels do
                    let value, slope = exact Deformation.Broadening own.Band
                    float { own with SelfEnergy = value; SelfEnergySlope = slope }.Energy
            ])
    let error = distance expected (levels found)
    Programs.check
        $"{name}, G0W0 of {expected.Length} bands: %.4f{error} eV from the sum over excitations"
        (error < 0.02)

/// Passes if low-rank COHSEX is within 0.03 eV of the dense one, and G₀W₀ within 0.02 eV of the sum over excitations.
let gw () =
    [
        for name, structure, bands in [ "Si8", silicon 0.0, 32; "SiH4", silane, 60 ] do
            let ready = prepare structure bands
            yield! staticLevels name ready
            dynamicLevels name ready
    ]
    |> List.forall id
