/// Density-functional perturbation theory (Baroni, de Gironcoli, Dal Corso and Giannozzi, Rev. Mod. Phys. 73, 515). The three
/// directions of one perturbation are solved together.
module internal Ks.Response.Dfpt

open System
open System.Numerics
open Ks
open Ks.Numerics
open Ks.PlaneWaves

/// The links and the densities at self-consistency.
let respond (system: Unperturbed) (wavevector: Wavevector) (perturbation: Perturbation) : Link[] * FixedPoint =
    let space, waves, basis = wavevector.Space, wavevector.Space.All, system.Ground.Basis
    let links, symmetrize =
        Polarizability.links system wavevector perturbation,
        PhononSymmetry.symmetrizer perturbation.Keeping perturbation.Centre space.Reached.Waves
    let densities (share: float) (input: float[]) =
        basis.Engines.Run(fun engine ->
            Fields.kernel
                engine
                system.Ground.Coulomb
                waves
                system.Curvature
                perturbation.Cores
                (Polarizability.bySpin waves input))
        |> Array.map (Functions.sum 1.0 perturbation.Potential 1.0)
        |> Polarizability.apply system space symmetrize links share
    // Thomas and Fermi's screening in a metal. The metric is the Hartree energy, without its divergence.
    let screening =
        if basis.Problem.Structure.Periodic.IsNone then
            0.0
        else
            max 0.0 (4.0 * Math.PI * (system.AtLevel |> Array.sumBy (fun own -> Array.max own.Data)))
    let repeated (factor: float -> float) =
        Fields.factors waves factor |> Array.replicate (3 * basis.Problem.Spin.Channels) |> Array.concat
    let metric, damping =
        repeated (fun square -> 1.0 / (square + 0.05)),
        repeated (fun square -> if square < 1e-14 then 0.7 else 0.7 * square / (square + screening))
    let inner (a: float[]) (b: float[]) = Vectors.weightedDot (Span metric) (Span a) (Span b)
    links,
    Dyson.solve basis.Engines system.Control (inner, Array.map2 (*) damping) densities (Array.zeroCreate metric.Length)

/// The second derivatives between every displacement, as rows, and the perturbations. They are still to be averaged over the operations.
let private probe
    (system: Unperturbed)
    (waves: Waves)
    (perturbation: Perturbation)
    (links: Link[], found: FixedPoint)
    : Block<float> =
    let ground, basis = system.Ground, system.Ground.Basis
    let add (engine: Engine) (sum: Block<float>) (index: int) =
        let link = links[index]
        Projections.addProbe
            engine
            ground
            link.Weight
            link.Known
            (link.There.Waves, Polarizability.changesOf engine link)
            sum
    let nonlocal =
        Engines.accumulate basis.Engines links.Length (fun () -> Block.zeros true (3 * basis.Positions.Length) 3) add
    let local =
        basis.Engines.Run(fun engine ->
            Fields.probe
                engine
                ground
                waves
                system.Curvature
                perturbation.Cores
                (Polarizability.bySpin waves found.Found))
    Fields.total (Array.append [| local |] nonlocal)

/// Symmetry saves nothing at a single k-point.
let private useful (system: Unperturbed) (operations: CartesianOperation[]) : CartesianOperation[] =
    if system.Points.Length = 1 then operations[..0] else PhononSymmetry.ways operations

/// The steps and the error of an iteration, and then some results.
let private packed (found: FixedPoint) (results: float[]) : float[] =
    Array.append [| float found.Errors.Length; found.Errors.Head |] results

/// The displacements of an atom, as a wave.
let displacement (system: Unperturbed) (waves: Waves) (atom: int) : Perturbation =
    let ground, basis = system.Ground, system.Ground.Basis
    {
        Keeping =
            useful
                system
                (system.Operations
                 |> Array.filter (fun element ->
                     element.Operation.Images[atom] = atom && PhononSymmetry.keeps waves.Shift element))
        Centre = basis.Positions[atom]
        Potential = Fields.displaced basis waves ground.Local atom
        Cores = ground.Core |> Option.map (fun field -> Fields.displaced basis waves field atom)
        Drive = fun engine _ -> Projections.displaced engine ground atom
    }

/// An atom's columns of the electrons' force constants, packed.
let private columnsOf (system: Unperturbed) (wavevector: Wavevector) (atom: int) : float[] =
    let ground, basis = system.Ground, system.Ground.Basis
    let perturbation = displacement system wavevector.Space.All atom
    let links, found = respond system wavevector perturbation
    let columns = probe system wavevector.Space.All perturbation (links, found)
    let ofLink (engine: Engine) (index: int) =
        let here = links[index].Here
        (Projections.rigid
            engine
            ground
            here.Waves
            here.Vectors
            (here.Fractions |> Array.map ((*) (0.5 * links[index].Weight))))[atom]
    let own = (Fields.rigid ground)[atom] + Array.sum (basis.Engines.Map(links.Length, ofLink))
    for i, j in List.allPairs [ 0..2 ] [ 0..2 ] do
        Block.set columns (3 * atom + i) j (Block.get columns (3 * atom + i) j + Complex(own[i][j], 0.0))
    packed found columns.Data

/// An insulator's dielectric tensor and each atom's Born charge with the field along its rows, packed.
let private polarize (system: Unperturbed) : float[] =
    let ground, basis, wavevector = system.Ground, system.Ground.Basis, Polarizability.wavevector system Vec3.Zero
    let field =
        {
            Keeping = useful system system.Operations
            Centre = Vec3.Zero
            Potential = Block.zeros true wavevector.Space.All.Count 3
            Cores = None
            Drive = fun engine here _ _ -> Projections.positions engine ground (0.1 * system.Control.Tolerance) here
        }
    let links, found = respond system wavevector field
    let columns = probe system wavevector.Space.All field (links, found)
    let susceptibility (link: Link) =
        let bands = link.Here.Levels.Length
        link.Weight
        * Mat3.init (fun i j ->
            List.sum
                [
                    for n in 0 .. bands - 1 ->
                        Vectors.dot (link.Driving.Column(i * bands + n)) (link.Outside.Column(j * bands + n))
                ])
    let charges = Array.create basis.Positions.Length Mat3.Zero
    for element in system.Operations do
        for atom, image in Array.indexed element.Operation.Images do
            let own =
                Mat3.diagonal basis.Problem.Valences[atom]
                + Mat3.init (fun i j -> -(Block.get columns (3 * atom + j) i).Real)
            charges[image] <-
                charges[image]
                + (1.0 / float system.Operations.Length)
                  * Mat3.multiply element.Turn (Mat3.multiply own (Mat3.transpose element.Turn))
    let susceptibilities = Symmetry.symmetrizeTensor basis.Cell basis.Group (Array.sumBy susceptibility links)
    Array.append [| Mat3.diagonal 1.0 + (4.0 * Math.PI / basis.Volume) * susceptibilities |] charges
    |> Array.collect (Mat3.rows >> Array.collect Vec3.toArray)
    |> packed found

/// The electrons' part of the force constants at each q; if wanted, the dielectric tensor and the Born charges; and warnings. The
/// ranks share out the perturbations.
let solve
    (ledger: Ledger)
    (system: Unperturbed)
    (wantsField: bool)
    (points: Vec3[])
    : Block<float>[] * (Mat3 * Mat3[]) option * string list =
    let positions, latest = system.Ground.Basis.Positions, ref None
    let keeping (q: Vec3) = Array.filter (PhononSymmetry.keeps q) system.Operations
    let wavevector (q: Vec3) =
        if latest.Value |> Option.forall (fst >> (<>) q) then
            latest.Value <- Some(q, Polarizability.wavevector system q)
        snd latest.Value.Value
    let moves =
        points
        |> Array.collect (fun q ->
            PhononSymmetry.distinctAtoms (keeping q) positions.Length |> Array.map (fun atom -> q, atom))
    let tasks =
        [|
            for q, atom in moves do
                $"q = ({q.X + 0.0:g9}, {q.Y + 0.0:g9}, {q.Z + 0.0:g9}), atom {atom + 1}",
                fun () -> columnsOf system (wavevector q) atom
            if wantsField then
                "Electric field", fun () -> polarize system
        |]
    let found =
        ledger.Run(
            false,
            tasks,
            fun name own -> system.Control.Say $"{name}: {own[0]} steps, error {Value.scientific own[1]}"
        )
    let constants (q: Vec3) =
        [|
            for (at, atom), own in Seq.zip moves found do
                if at = q then
                    atom, Block.over true (3 * positions.Length) 3 own[2..]
        |]
        |> PhononSymmetry.complete positions (keeping q) q
    let tensors (own: float[]) =
        CheckpointData.asVectors own[2..] |> Array.chunkBySize 3 |> Array.map (Array.get >> Mat3.ofRows)
    Array.map constants points,
    (if wantsField then
         Some(let all = tensors (Array.last found) in all[0], all[1..])
     else
         None),
    [
        for (name, _), own in Array.zip tasks found do
            if not (own[1] < system.Control.Tolerance) then
                $"The response did not converge ({name}); its error is {Value.scientific own[1]}."
    ]
