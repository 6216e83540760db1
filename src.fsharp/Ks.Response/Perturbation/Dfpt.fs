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
        Motions.symmetrizer perturbation.Keeping perturbation.Centre space.Reached.Waves
    let densities (share: float) (input: float[]) =
        basis.Engines.Run(fun engine ->
            Fields.kernel engine waves system.Curvature perturbation.Cores (Polarizability.bySpin waves input))
        |> Array.map (Functions.sum 1.0 perturbation.Potential 1.0)
        |> Polarizability.apply system space symmetrize links share
    // Thomas and Fermi's screening in a metal. The metric is the Hartree energy, without its divergence.
    let screening =
        if basis.Problem.Structure.Periodic.IsNone then
            0.0
        else
            max 0.0 (4.0 * Math.PI * (system.AtLevel |> Array.sumBy (fun own -> Array.max own.Data)))
    let repeated (factor: float -> float) =
        Fields.factors waves factor |> Array.replicate (3 * basis.Problem.Spins) |> Array.concat
    let metric, damping =
        repeated (fun square -> 1.0 / (square + 0.05)),
        repeated (fun square -> if square < 1e-14 then 0.7 else 0.7 * square / (square + screening))
    let inner (a: float[]) (b: float[]) = Vectors.weightedDot (Span metric) (Span a) (Span b)
    links,
    Dyson.solve basis.Engines system.Control (inner, Array.map2 (*) damping) densities (Array.zeroCreate metric.Length)

/// The second derivatives between every displacement, as rows, and the perturbations. They are still to be averaged over the motions.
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
let private useful (system: Unperturbed) (motions: Motion[]) : Motion[] =
    if system.Points.Length = 1 then motions[..0] else Motions.ways motions

let private report (system: Unperturbed) (name: string) (found: FixedPoint) : string list =
    system.Control.Say $"{name}: {found.Errors.Length} steps, error {Value.scientific found.Errors.Head}"
    [
        if not found.IsConverged then
            $"The response did not converge ({name}); its error is {Value.scientific found.Errors.Head}."
    ]

/// The displacements of an atom, as a wave.
let displacement (system: Unperturbed) (waves: Waves) (atom: int) : Perturbation =
    let ground, basis = system.Ground, system.Ground.Basis
    {
        Keeping =
            useful
                system
                (system.Motions
                 |> Array.filter (fun motion ->
                     motion.Operation.Images[atom] = atom && Motions.keeps waves.Shift motion))
        Centre = basis.Positions[atom]
        Potential = Fields.displaced basis waves ground.Local atom
        Cores = ground.Core |> Option.map (fun field -> Fields.displaced basis waves field atom)
        Drive = fun engine _ -> Projections.displaced engine ground atom
    }

/// The electrons' part of the force constants at q, and warnings.
let constants (system: Unperturbed) (q: Vec3) : Block<float> * string list =
    let ground, basis = system.Ground, system.Ground.Basis
    let wavevector, motions, rigid =
        Polarizability.wavevector system q, Array.filter (Motions.keeps q) system.Motions, Fields.rigid ground
    let ofAtom (atom: int) =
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
        let own = rigid[atom] + Array.sum (basis.Engines.Map(links.Length, ofLink))
        for i, j in List.allPairs [ 0..2 ] [ 0..2 ] do
            Block.set columns (3 * atom + i) j (Block.get columns (3 * atom + i) j + Complex(own[i][j], 0.0))
        (atom, columns), report system $"q = {Localization.KMesh.show q}, atom {atom + 1}" found
    let known, warnings = Motions.distinctAtoms motions basis.Positions.Length |> Array.map ofAtom |> Array.unzip
    Motions.complete basis.Positions motions q known, List.concat warnings

/// An insulator's dielectric tensor, each atom's Born charge with the field along its rows, and warnings.
let polarize (system: Unperturbed) : Mat3 * Mat3[] * string list =
    let ground, basis, wavevector = system.Ground, system.Ground.Basis, Polarizability.wavevector system Vec3.Zero
    let field =
        {
            Keeping = useful system system.Motions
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
    for motion in system.Motions do
        for atom, image in Array.indexed motion.Operation.Images do
            let own =
                Mat3.diagonal basis.Problem.Valences[atom]
                + Mat3.init (fun i j -> -(Block.get columns (3 * atom + j) i).Real)
            charges[image] <-
                charges[image]
                + (1.0 / float system.Motions.Length)
                  * Mat3.multiply motion.Turn (Mat3.multiply own (Mat3.transpose motion.Turn))
    Mat3.diagonal 1.0
    + (4.0 * Math.PI / basis.Volume)
      * Symmetry.symmetrizeTensor basis.Cell basis.Group (Array.sumBy susceptibility links),
    charges,
    report system "Electric field" found
