/// Systems and measures that the strategies of exchange in local bases are compared on.
module internal Peers.ExchangeCases

open System
open Ks
open Ks.LocalBases.Exchange
open Ks.LocalBases.Orbitals
open Ks.Numerics

let basis (set: BasisSet) (mesh: int * int * int) =
    AtomicOrbitals.defaults
    |> AtomicOrbitals.withBasis set
    |> AtomicOrbitals.withKPoints (KPoints.mesh mesh)

/// With GTH-LDA pseudopotentials at zero temperature.
let model (xc: Xc) (structure: Structure) =
    structure.Atoms
    |> Array.distinctBy _.Label
    |> Array.fold
        (fun own atom -> Model.withPseudopotential atom.Label (Gth.find "lda" None atom.Number) own)
        (Model.create xc structure)
    |> Model.withSmearing Smearing.none

let private shellsOf (engines: Engines) (options: AtomicOrbitalOptions) (problem: Problem) =
    problem.Species
    |> Array.map (fun species -> engines.Run(fun engine -> options.Set.Value.ShellsOf engine species.Pseudo))

let private withoutSymmetry (options: AtomicOrbitalOptions) =
    { options with Grids = PlaneWave.withSymmetry false options.Grids }

/// A strategy as the SCF would prepare it, and its scene.
let strategy (options: AtomicOrbitalOptions) (exchange: ExchangeOptions) (given: Model) =
    let engines, problem = Engines.create None, Problem.ofModel given
    let fields, plan, _ =
        OrbitalSystems.fieldsOf
            (withoutSymmetry options |> AtomicOrbitals.withExchange exchange)
            engines
            problem
            (shellsOf engines options problem)
    fst (Strategies.prepare fields plan.Value), plan.Value.Stage

let ofOrbitals (engine: Engine) (shares: float[]) (orbitals: Block<float>) =
    {
        Coefficients = Block.copy orbitals
        Shares = shares
        Whole = Dense.product engine (Form.Plain, Block.scaleColumns shares orbitals) (Form.Adjoint, orbitals)
    }

/// The occupied orbitals of an insulator in LDA, converged to a tolerance.
let ground (options: AtomicOrbitalOptions) (tolerance: float<hartree>) (structure: Structure) =
    let found =
        AtomicOrbitals.discretize (withoutSymmetry options) (model Xc.lda structure)
        |> Scf.run (Scf.withTolerance tolerance Scf.defaults)
    let own = found.Last.Basis
    let sites, count =
        LatticeSums.sites own.Engines own.Problem (Some own.Box) (shellsOf own.Engines options own.Problem) None,
        int own.Problem.Electrons / 2
    Array.map2
        (fun (h: SparseMatrix) (s: Block<float>) ->
            own.Engines.Run(fun engine ->
                let dense = SparseMatrix.toDense h.IsComplex
                Dense.lowestGeneralized engine 1e-7 count (dense h) (dense { h with Values = s })
                |> snd
                |> ofOrbitals engine (Array.create count 1.0)))
        (Array.ofList found.Hamiltonians)
        (LatticeSums.operator own.Engines.Threads sites (own.KPoints |> Array.map _.Coordinates) 0)

/// The exchange energy of both spins, by the strategy's quickest way.
let energy (own: LocalExchange, scene: ExchangeGeometry) (filled: Filled[]) =
    2.0 * LocalExchange.energy scene.Zone filled (LocalExchange.compressed scene.Engines own filled)

/// V from every integral (ik|lj), each by a Poisson solve of its own.
let explicitSum (scene: ExchangeGeometry) (density: Block<float>) =
    let step = Math.PI / sqrt (2.0 * scene.Resolution)
    let spheres, atoms = Spheres.create scene (Vec3.create step step step), [| 0 .. scene.Centres.Length - 1 |]
    let solve, values, n =
        Contraction.poisson spheres scene.Omega infinity,
        Array.map (Spheres.sample scene spheres 0 >> Array.head) atoms,
        density.Rows
    let products, result =
        atoms
        |> Array.map (fun atom ->
            TwoAtomFit.products values[atom] (Spheres.combine spheres values atom (Block.identity false n))),
        Block.zeros<float> false n n
    for source, target in Array.allPairs atoms atoms do
        let deliver (jl: int) (potential: float[]) =
            for ki in 0 .. products[target].Columns - 1 do
                let i, j, k, l = ki % n, spheres.Starts[source] + jl / n, spheres.Starts[target] + ki / n, jl % n
                Block.set
                    result
                    i
                    j
                    (Block.get result i j
                     - Block.get density k l * Vectors.dot (products[target].Column ki) (Span potential))
        scene.Engines.Run(fun engine ->
            solve
                engine
                (source, target)
                products[source].Columns
                (fun jl charge -> products[source].Column(jl).CopyTo(Span charge))
                deliver)
    result

/// A self-consistent run.
let run (options: AtomicOrbitalOptions) (exchange: ExchangeOptions) (given: Model) =
    let found =
        AtomicOrbitals.discretize (AtomicOrbitals.withExchange exchange options) given
        |> Scf.run Scf.defaults
    if not found.Converged then
        failwith (String.Join(" ", found.Warnings))
    found

/// The same Gaussians on every atom, by angular momentum and primitives. They may serve all electrons.
let gaussians (shells: (int * (float * float) list) list) =
    { BasisSet.gaussian "sto-3g" with
        ShellsOf = fun _ _ -> [| for l, own in shells -> Shell.contracted l (Array.ofList own) |]
    }

/// Water's atoms from its oxygen and the directions of its two bonds, which are bent to 104.5°.
let water (oxygen: Vec3) (first: Vec3) (second: Vec3) =
    let unit (v: Vec3) = (1.0 / Vec3.norm v) * v
    let along = unit first
    let across, angle = unit (second - Vec3.dot second along * along), 104.5 * Math.PI / 180.0
    [
        "O", oxygen
        "H", oxygen + 1.81 * along
        "H", oxygen + 1.81 * (cos angle * along + sin angle * across)
    ]

let molecule (atoms: (string * Vec3) list) =
    Structure.molecule [ for label, r in atoms -> label, (r.X * 1.0<bohr>, r.Y * 1.0<bohr>, r.Z * 1.0<bohr>) ]

/// Square rings of four waters, 5.3 bohr apart, stacked into fused cubes. Half of each ring also bonds to the next.
let cubes (rings: int) =
    let corner (i: int) =
        [| Vec3.Zero; Vec3.create 5.3 0.0 0.0; Vec3.create 5.3 5.3 0.0; Vec3.create 0.0 5.3 0.0 |][(i + 4) % 4]
    molecule
        [
            for ring in 0 .. rings - 1 do
                for i in 0..3 do
                    let up, next = Vec3.create 0.0 0.0 5.3, corner (i + pown -1 ring) - corner i
                    let outward = corner i - Vec3.create 2.65 2.65 0.0
                    yield! water (corner i + float ring * up) next (if i % 2 = 0 then up else outward)
        ]

/// A zigzag of hydrogen-bonded waters.
let chain (count: int) =
    let oxygen (i: int) = Vec3.create (4.4 * float i) (3.0 * float (i % 2)) 0.0
    molecule
        [
            for i in 0 .. count - 1 do
                yield! water (oxygen i) (oxygen (i + 1) - oxygen i) (Vec3.create 0.0 0.0 (pown -1.0 i))
        ]

/// Numerical orbitals that end at a radius of their element's own.
let confined (name: string) (radius: int -> float<bohr>) =
    { BasisSet.numerical name (radius 1) with
        ShellsOf = fun engine pseudo -> (BasisSet.numerical name (radius pseudo.Number)).ShellsOf engine pseudo
    }

let diamond (cells: int * int * int) =
    Crystals.cubes "C" (3.5668 * float Units.angstrom) Crystals.diamondSites cells 0.0

/// Two atoms in the primitive cell of the cube with this edge.
let primitive (element: string) (edge: float<bohr>) =
    Structure.crystal (Cell.faceCentred edge) [ element, (0.0, 0.0, 0.0); element, (0.25, 0.25, 0.25) ]

let lithiumHydride =
    Structure.crystal
        (Cell.cubic (4.083 * Units.angstrom))
        [
            for x, y, z in Crystals.faceCentred do
                yield! [ "Li", (x, y, z); "H", (x + 0.5, y, z) ]
        ]
