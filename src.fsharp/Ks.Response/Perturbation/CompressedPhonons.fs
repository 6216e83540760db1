/// Force constants at Γ by the compressed polarizability. The nonlocal potential is of low rank already: its projectors and their
/// slopes are the right-hand sides at each node.
module internal Ks.Response.CompressedPhonons

open System
open System.Numerics
open Ks
open Ks.Numerics
open Ks.PlaneWaves

let private fieldsOf (engine: Engine) (space: FieldSpace) (values: Block<float>) : Block<float> =
    let zeros = Array.zeroCreate<float> values.Rows
    Array.init values.Columns (fun j -> { Re = values.Column(j).ToArray(); Im = zeros }: PairProducts.Values<float>)
    |> Transfer.toFrequencies engine space.Reached.Waves.Support
    |> Fields.embed space

let private valuesOf (engine: Engine) (space: FieldSpace) (fields: Block<float>) : Block<float> =
    Block.over
        false
        space.Reached.Waves.Support.Grid.Points
        fields.Columns
        (Fields.toPoints engine space fields |> Array.collect _.Re)

/// The densities that the nonlocal changes cause by themselves, and the second derivatives between those changes.
let private ofProjectors
    (ground: Ground)
    (control: Control)
    (system: RealSystem)
    (accuracy: float)
    : Block<float> * Block<float> =
    let engines, waves, owners, order =
        system.Engines, ground.Basis.Orbitals[0], Projections.owners ground, 3 * ground.Basis.Positions.Length
    let count = owners.Length
    let vectors, factors, orbitals =
        engines.Run(fun engine ->
            let projectors = Projections.columns engine ground waves
            let slopes =
                [
                    for axis in 0..2 ->
                        Functions.sum -1.0 (Gradients.slope engine waves axis projectors) 0.0 projectors
                ]
            Block.join (projectors :: slopes),
            Projections.withSlopes engine waves projectors system.Filled
            |> Array.map (Projections.coupled ground >> Dense.adjoint)
            |> List.ofArray
            |> Block.join,
            Functions.toPoints engine system.Support system.Filled)
    // δV ψ_i = Σ vector · factor_i over these terms, each with its displacement.
    let terms =
        [|
            for row, atom in Array.indexed owners do
                for axis in 0..2 do
                    3 * atom + axis, row, (axis + 1) * count + row
                    3 * atom + axis, (axis + 1) * count + row, row
        |]
    let densities, between = Block.zeros<float> false orbitals.Rows order, Block.zeros<float> false order order
    let visit (node: Compressed.Node) (solved: Block<float>) =
        engines.Run(fun engine ->
            let weighted = Functions.times (node.Weights |> Array.map ((*) (-2.0 * system.Holds))) factors
            let values, partners =
                Functions.toPoints engine system.Support solved, Columns.combine engine orbitals weighted
            let greens, overlaps = Columns.inner engine vectors solved, Columns.inner engine factors weighted
            for j, vector, factor in terms do
                Vectors.addProduct (values.Column vector) (partners.Column factor) (densities.Column j)
                for i, left, other in terms do
                    Block.set
                        between
                        i
                        j
                        (Block.get between i j + Block.get greens left vector * Block.get overlaps other factor))
    if count > 0 then
        Compressed.atNodes system control.Token accuracy (Compressed.nodes accuracy system) vectors visit
    Functions.sum 0.0 densities (1.0 / system.Volume) densities, between

[<Literal>]
let Purpose = "The compressed polarizability"

/// The real filled states, with at least one empty one.
let private statesOf (ground: Ground) (filled: int) : Eigenpairs<float> =
    let known = Block.columns 0 filled (fst (Bands.vectors<float> ground.State.Bands.Orbitals 0))
    let guess = Guess.extended ground.Basis.Orbitals[0] 0 (filled + 3) known
    let found =
        ground.Basis.Engines.Run(fun engine ->
            Ground.polished engine (Hamiltonian.operator engine ground.Hamiltonian 0) filled guess)
    Ground.requireGap found.Values[filled - 1] found.Values[filled]
    found

/// The electrons' part of the force constants, and warnings. `threshold` is that of the interpolation.
let constants (unperturbed: Unperturbed) (threshold: float) : Block<float> * string list =
    let ground, control, curvature, basis =
        unperturbed.Ground, unperturbed.Control, unperturbed.Curvature, unperturbed.Ground.Basis
    let filled = GammaStates.count Purpose basis.Problem basis.KPoints
    if ground.Filled.IsNone then
        Input.reject
            Keys.Occupation.smearing
            $"{Purpose} needs a gap, and some states are partly filled."
            "Use dfpt, or less smearing if there is a gap."
    let engines, waves = basis.Engines, basis.Orbitals[0]
    let states, space = statesOf ground filled, Fields.spaceAt basis Vec3.Zero
    let points, atoms = waves.Support.Grid.Points, [ 0 .. basis.Positions.Length - 1 ]
    Memory.require
        Keys.Phonons.method
        "Use dfpt."
        (1200.0 * float points * float filled)
        (40.0 * float points * float filled)
    let potential (engine: Engine) (cores: Block<float> option) (values: Block<float>) =
        (Fields.kernel engine ground.Coulomb space.All curvature cores [| fieldsOf engine space values |])[0]
        |> valuesOf engine space
    let inChunks (engine: Engine) (values: Block<float>) =
        Block.join
            [
                for first in 0..16 .. values.Columns - 1 ->
                    potential engine None (Block.columns first (min 16 (values.Columns - first)) values)
            ]
    // A pole at 0.2 Ha gives silicon a dielectric constant of 10.
    let products = basis.Products.Waves
    let damping =
        Fields.factors products (fun square ->
            RealSystem.screening (basis.Problem.Electrons / basis.Volume) 0.2 (4.0 * Math.PI / max 1e-14 square) square)
    let system =
        {
            Engines = engines
            Support = waves.Support
            Volume = basis.Volume
            Hamiltonian = fun engine -> Hamiltonian.operator engine ground.Hamiltonian 0
            Filled = Block.columns 0 filled states.Vectors
            Levels = Array.take filled states.Values
            Beyond = states.Values[filled]
            Holds = 2.0
            Kernel = inChunks
            Screen =
                fun engine ->
                    Functions.toWaves engine products.Support
                    >> Functions.times damping
                    >> Functions.toPoints engine products.Support
        }
    let ofAtoms (field: AtomicField) = Block.join (List.map (Fields.displaced basis space.All field) atoms)
    let cores, (known, between) =
        Option.map ofAtoms ground.Core, ofProjectors ground control system (0.01 * threshold)
    let bare =
        engines.Run(fun engine ->
            Functions.sum
                1.0
                (valuesOf engine space (ofAtoms ground.Local))
                1.0
                (potential engine cores (Block.zeros false points known.Columns)))
    let last, warnings = Compressed.solve system control threshold (bare, known)
    let local, mixed, nonlocal =
        engines.Run(fun engine ->
            Fields.probe engine ground space.All curvature cores [| fieldsOf engine space last.Densities |],
            Functions.sum
                1.0
                last.Correction
                1.0
                (Columns.inner engine known (Functions.sum 1.0 bare 1.0 (inChunks engine last.Densities))),
            Projections.rigid engine ground waves system.Filled (Array.create filled 2.0))
    let rigid = Array.map2 (+) nonlocal (Fields.rigid ground)
    let entry (i: int) (j: int) =
        Block.get local i j
        + Block.get between i j
        + basis.Volume / float points * Block.get mixed i j
        + Complex((if i / 3 = j / 3 then rigid[i / 3].[i % 3].[j % 3] else 0.0), 0.0)
    let matrix = Block.init true known.Columns known.Columns entry
    Functions.sum 0.5 (Dense.adjoint matrix) 0.5 matrix, warnings
