/// The properties that every strategy of exchange in a local basis shares, and those of each alone.
module internal Tests.LocalExchangeTests

open System
open System.Numerics
open Expecto
open Ks
open Ks.LocalBases.Exchange
open Ks.LocalBases.Molecule
open Ks.LocalBases.Orbitals
open Ks.Numerics
open Peers

let private shells = [ 0, [ 3.0, 0.3; 0.8, 0.8 ]; 1, [ 0.9, 1.0 ] ]

/// A sharp and a diffuse Gaussian in s, and one in p.
let analytic = { ExchangeCases.gaussians shells with HasCore = fun _ -> false }

/// The same as numerical orbitals, so that analytic integrals can judge those too.
let tabulated =
    let table (l: int, own) =
        Shell.profiles (Shell.contracted l (Array.ofList own)) 0 (Array.init 451 (fun i -> 0.01 * float i))
        |> Array.head
        |> Shell.tabulated l 0.01
    { analytic with
        IsNumerical = true
        ShellsOf = fun _ _ -> Array.ofList (List.map table shells)
    }

/// A strategy, where it runs, and the share of the energy by which it may err.
type Case =
    {
        Name: string
        Kind: ExchangeOptions
        Set: BasisSet
        IsMolecule: bool
        TakesMesh: bool
        Error: float
    }

let cases =
    let x, crystal =
        Exchange.defaults,
        {
            Name = ""
            Kind = Exchange.defaults
            Set = analytic
            IsMolecule = false
            TakesMesh = true
            Error = 1e-6
        }
    let molecule = { crystal with Set = tabulated; IsMolecule = true; TakesMesh = false }
    [
        { crystal with Name = "direct"; Kind = Exchange.withDirect x }
        { crystal with Name = "ace" }
        { crystal with
            Name = "rps"
            Kind = Exchange.withPseudospectral 6.0 x
            TakesMesh = false
            Error = 1e-4
        }
        { crystal with
            Name = "multigrid"
            Kind = Exchange.withMultigrid (1e-6, 1e-5) x
            TakesMesh = false
            Error = 1e-4
        }
        { crystal with
            Name = "range-separated"
            Kind = Exchange.withRangeSeparation (Some 1.2) x
        }
        { crystal with
            Name = "lri"
            Kind = Exchange.withPairFit 4 (Some 0.0) x
            Set = tabulated
            Error = 3e-3
        }
        { crystal with
            Name = "lri-k"
            Kind = Exchange.withPairFit 4 None x
            Set = tabulated
            Error = 3e-3
        }
        { molecule with Name = "cri"; Error = 1e-5 }
        { molecule with
            Name = "lri in a molecule"
            Kind = Exchange.withPairFit 4 (Some 0.0) x
            Error = 3e-3
        }
        { molecule with
            Name = "spherical-waves"
            Kind = Exchange.withSphericalWaves (3, 10) None x
            Error = 3e-3
        }
    ]
    |> List.map (fun case -> { case with Kind = Exchange.withCutoff 50.0<hartree> case.Kind })

let optionsOf (set: BasisSet) mesh = ExchangeCases.basis set mesh |> AtomicOrbitals.withDensityCutoff 60.0<hartree>

let private randomStructure (random: Random) (case: Case) =
    Structure.create
        (if case.IsMolecule then None else Some(randomCell random 5.0))
        [ for x in [ 0.0; 1.8; 3.3 ] -> "H", Vec3.create x (0.3 * x * x) 0.0 + randomVector random 0.3 ]

let randomFilled random (scene: ExchangeGeometry) (shares: float[]) =
    scene.Zone
    |> Array.map (fun k ->
        randomBlock
            random
            (LatticeSums.isComplex k.Coordinates)
            (Array.last (ExchangeGeometry.firsts scene))
            shares.Length
        |> ExchangeCases.ofOrbitals (engineOn 1) shares)

let private prepare (case: Case) mesh xc structure =
    ExchangeCases.strategy
        (optionsOf case.Set mesh)
        case.Kind
        (ExchangeCases.model xc structure |> Model.withCharge 1.0)

let energyOf (own: LocalExchange, scene: ExchangeGeometry) filled =
    LocalExchange.energy scene.Zone filled (own.Matrices filled)

/// The molecule's analytic J and K, or the crystal's from range separation at another ω.
let private exactly (scene: ExchangeGeometry) (structure: Structure) (filled: Filled[]) =
    let own = { scene with ShellsOf = [| analytic.ShellsOf (engineOn 1) (Gth.find "lda" None 1) |] }
    match scene.Repeat with
    | Some _ ->
        let integrals = RangeSeparation.create own 1.6 None
        RangeSeparation.coulomb integrals (Array.map _.Whole filled),
        (RangeSeparation.exchange integrals).Matrices filled
    | None ->
        let n, problem =
            filled[0].Whole.Rows, Problem.ofModel (Model.create Xc.hartreeFock structure |> Model.withAllElectrons)
        let pairs = (Fock.molecule scene.Engines problem own.ShellsOf 6).Repulsion.Pairs
        let j, k =
            (Repulsion.matrices (Repulsion.create 1 scene.Engines.Budget scene.Omega pairs) n [| filled[0].Whole.Data |])[0]
        [| Block.over false n n j |], [| Block.over false n n (Array.map (~-) k) |]

let private shared (case: Case) =
    testList
        case.Name
        [
            forSeeds
                2
                "V is Hermitian, negative, the slope of a quadratic energy, and near the exact one"
                (fun random ->
                    let structure, mesh =
                        randomStructure random case,
                        (if case.TakesMesh then pick random [ 3, 1, 1; 1, 2, 1 ] else 1, 1, 1)
                    let xc =
                        if case.Name = "spherical-waves" then
                            Xc.hartreeFock
                        else
                            pick random [ Xc.hartreeFock; Xc.hse06 ]
                    let (own, scene) as strategy = prepare case mesh xc structure
                    let filled, change =
                        randomFilled random scene [| 1.0; 1.0; 0.4 |], randomFilled random scene [| 1.0 |]
                    let matrices = own.Matrices filled
                    let energy = LocalExchange.energy scene.Zone filled matrices
                    Expect.isLessThan energy 0.0 "the energy"
                    for v, exact in Array.zip matrices (snd (exactly scene structure filled)) do
                        allNear (1e-12 * abs energy) "Hermitian" (numbersOf (Dense.adjoint v)) (numbersOf v)
                        allNear (case.Error * abs energy) "exact" (numbersOf exact) (numbersOf v)
                    let joined (scale: float) (step: float) =
                        Array.map2
                            (fun (a: Filled) (b: Filled) ->
                                ExchangeCases.ofOrbitals
                                    (engineOn 1)
                                    (Array.append (Array.map ((*) scale) a.Shares) [| step |])
                                    (Block.join [ a.Coefficients; b.Coefficients ]))
                            filled
                            change
                    near (1e-10 * abs energy) "quadratic" (0.25 * energy) (energyOf strategy (joined 0.5 0.0))
                    near
                        (1e-9 * abs energy)
                        "slope"
                        (2.0 * LocalExchange.energy scene.Zone change matrices)
                        ((energyOf strategy (joined 1.0 0.1) - energyOf strategy (joined 1.0 -0.1)) / 0.2)
                    let turn (given: Filled) =
                        let rotation = Block.identity given.Whole.IsComplex 3
                        for i, j, value in [ 0, 0, 0.6; 0, 1, 0.8; 1, 0, -0.8; 1, 1, 0.6 ] do
                            Block.set rotation i j (Complex(value, 0.0))
                        { given with Coefficients = Columns.combine (engineOn 1) given.Coefficients rotation }
                    near
                        (1e-9 * abs energy)
                        "rotated and compressed"
                        (2.0 * energy)
                        (ExchangeCases.energy strategy (Array.map turn filled)))
            forSeeds
                1
                "one electron's exchange cancels its Hartree energy, wherever the atoms are shifted"
                (fun random ->
                    let structure = randomStructure random case
                    let bare =
                        if case.IsMolecule then
                            case
                        else
                            { case with Kind = Exchange.withDivergence Divergence.none case.Kind }
                    let shift = randomVector random 6.0
                    let shifted =
                        { structure with
                            Atoms =
                                structure.Atoms
                                |> Array.map (fun atom -> { atom with Position = atom.Position + shift })
                        }
                    let (_, scene) as strategy = prepare bare (1, 1, 1) Xc.hartreeFock shifted
                    let filled = randomFilled random scene [| 1.0 |]
                    let hartree =
                        LocalExchange.energy
                            scene.Zone
                            filled
                            (fst (
                                exactly
                                    { scene with Centres = structure.Atoms |> Array.map _.Position }
                                    structure
                                    filled
                            ))
                    near (3.0 * case.Error * hartree) "the sum" -hartree (energyOf strategy filled))
        ]

let private named name = cases |> List.find (fun case -> case.Name = name)

let tests =
    testList
        "local exchange"
        [
            yield! List.map shared cases
            forSeeds
                1
                "tighter parameters approach the exact energy, and the robust error is never negative"
                (fun random ->
                    let x = Exchange.withCutoff 50.0<hartree> Exchange.defaults
                    for name, ladder in
                        [
                            "rps", [ for rank in [ 2.0; 3.0; 5.0 ] -> Exchange.withPseudospectral rank x ]
                            "multigrid", [ for tail in [ 1e-1; 1e-5 ] -> Exchange.withMultigrid (tail, tail) x ]
                            "lri", [ for degree in [ 1; 5 ] -> Exchange.withPairFit degree (Some 0.0) x ]
                            "cri", [ for range in [ 1.0<bohr>; 9.0<bohr> ] -> Exchange.withContraction (Some range) x ]
                            "spherical-waves",
                            [ for size in [ 1, 4; 3, 10 ] -> Exchange.withSphericalWaves size None x ]
                        ] do
                        let structure = randomStructure random (named name)
                        let strategies =
                            [
                                for kind in x :: ladder ->
                                    prepare { named name with Kind = kind } (1, 1, 1) Xc.hartreeFock structure
                            ]
                        let filled = randomFilled random (snd strategies.Head) [| 1.0; 1.0 |]
                        let errors =
                            [ for own in strategies.Tail -> energyOf own filled - energyOf strategies.Head filled ]
                        for coarse, fine in List.pairwise errors do
                            Expect.isLessThan (abs fine) (0.5 * abs coarse) name
                        Expect.isTrue (name <> "rps" || List.min errors > 0.0) "the sign")
            forSeeds 1 "the pair fit is the same in real space and in k-space, under every rule" (fun random ->
                let structure = randomStructure random (named "lri")
                for _, rule in Divergence.names do
                    let under name kind =
                        prepare
                            { named name with Kind = kind (Exchange.withDivergence rule (named name).Kind) }
                            (3, 1, 1)
                            Xc.hartreeFock
                            structure
                    let real = under "lri" (Exchange.withPairFit 6 (Some 0.0))
                    let filled = randomFilled random (snd real) [| 1.0; 0.5 |]
                    let energy = energyOf real filled
                    near
                        (1e-11 * abs energy)
                        "k-space"
                        (energyOf (under "lri-k" (Exchange.withPairFit 6 None)) filled)
                        energy
                    near (5e-4 * abs energy) "the FFT" (energyOf (under "ace" id) filled) energy)
            forSeeds 2 "exchange between points equals its formula in both precisions" (fun random ->
                let engine, engines, rows, columns = engineOn 1, Engines.create (Some 2), 800, 1100
                let w, shares = Block.convert<float, float32>(randomBlock random false rows columns), [| 1.0; 0.5 |]
                let at count =
                    PointPairs.create (randomBlock random false count 2) (randomBlock random false count 3)
                for add, tolerance in [ PointPairs.addIn<float>, 1e-11; PointPairs.addIn<float32>, 1e-4 ] do
                    let x, y = at rows, at columns
                    add engines (1.0, shares) w x y
                    let m =
                        Dense.product
                            engine
                            (Form.Plain, x.Sources)
                            (Form.Transposed, Block.scaleColumns shares y.Sources)
                    Vectors.multiplyBy (Span (Block.convert<float32, float> w).Data) (Span m.Data)
                    allNear tolerance "at x" (numbersOf (Columns.combine engine m y.Acted)) (numbersOf x.Sums)
                    allNear tolerance "at y" (numbersOf (Columns.inner engine m x.Acted)) (numbersOf y.Sums))
            forSeeds 1 "contraction equals the explicit sum" (fun random ->
                let own, scene =
                    prepare
                        { named "cri" with Kind = Exchange.withCutoff 12.0<hartree> Exchange.defaults }
                        (1, 1, 1)
                        Xc.hse06
                        (randomStructure random (named "cri"))
                let filled = randomFilled random scene [| 1.0; 0.5 |]
                allNear
                    1e-11
                    "V"
                    (numbersOf (ExchangeCases.explicitSum scene filled[0].Whole))
                    (numbersOf ((own.Matrices filled)[0])))
            forSeeds 2 "on spheres, matrix and gradient are the slopes of the energy even with a range" (fun random ->
                let _, scene = prepare (named "cri") (1, 1, 1) Xc.hartreeFock (randomStructure random (named "cri"))
                let spheres, filled, other =
                    Spheres.create scene (Vec3.create 0.6 0.65 0.7),
                    randomFilled random scene [| 1.0; 0.5 |],
                    randomFilled random scene [| 1.0 |]
                let values, p = Array.init 3 (Spheres.sample scene spheres 0 >> Array.head), filled[0].Whole
                let change = values |> Array.map (fun own -> randomBlock random false own.Rows own.Columns)
                let along (t: float) (a: Block<float>) (b: Block<float>) =
                    { a with Data = Vectors.sum 1.0 a.Data t b.Data }
                for kind in [ ExchangeKind.Contraction 3.5; ExchangeKind.SphericalWaves(2, 4, 3.5) ] do
                    let exchange = Strategies.onSpheres scene spheres kind
                    let energy functions density = 0.5 * Dense.trace density (fst (exchange functions density false))
                    let matrix, gradient = exchange values p true
                    let expected = slope 1e-3 (fun t -> energy (Array.map2 (along t) values change) p)
                    near (1e-8 * abs expected) "gradient" expected (Array.sum (Array.map2 Dense.trace gradient change))
                    near
                        1e-8
                        "matrix"
                        (slope 0.1 (fun t -> energy values (along t p other[0].Whole)))
                        (Dense.trace other[0].Whole matrix))
        ]
