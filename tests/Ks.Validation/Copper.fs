/// Tight-binding copper against Moussa and Baczewski, arXiv:1812.05264, and the data published with it. Energies are in eV.
module Validation.Copper

open Ks
open Ks.LocalBases.TightBinding
open Ks.Numerics
open Ks.Solvers
open Peers

let private volt, private angstrom = float Units.electronVolt, float Units.angstrom

/// The Fermi level and the band energy per atom.
let private solve (options: TightBindingOptions) (temperature: float) (structure: Structure) =
    let found =
        Model.create Xc.lda structure
        |> Model.withSmearing (Smearing.fermiDirac (temperature * Units.electronVolt))
        |> TightBinding.discretize options
        |> Scf.run Scf.defaults
    float found.FermiLevel / volt, float (snd found.EnergyParts.Head) / volt / float structure.Atoms.Length

/// The levels are the authors'. The energies come from an independent implementation of their model.
let clusters () =
    [
        4.0, false, 6, [ 1.819, -2.179137; 2.031, -2.151712; 3.137, -0.598484 ]
        6.0, true, 13, [ 2.239, -2.927510; 2.552, -2.881001; 3.284, -1.371867 ]
        10.0, true, 55, [ 2.588, -3.727731; 2.674, -3.675867; 3.453, -2.336081 ]
    ]
    |> List.collect (fun (width, isOnAtom, atoms, rows) ->
        let cluster = TightBinding.copperCluster (width * Units.angstrom) isOnAtom
        [
            for temperature, (wantedLevel, wanted) in List.zip [ 0.03; 0.3; 1.0 ] rows do
                let level, energy = solve TightBinding.defaults temperature cluster
                Programs.check
                    $"{cluster.Atoms.Length} atoms at {temperature} eV: μ %.4f{level} ({wantedLevel}), energy %.6f{energy} ({wanted})"
                    (cluster.Atoms.Length = atoms && abs (level - wantedLevel) < 2e-3 && abs (energy - wanted) < 1e-5)
        ])
    |> List.forall id

/// The self-energies of the local solver on a wire of 48 atoms, against diagonalization. Each must meet the authors' targets of
/// 0.01 eV per atom and 0.01 eV/Å, and gain from a wider region.
let embedding () =
    let corners = [| [ 0.0, 0.0; 1.0, 1.0 ]; [ 0.0, 1.0; 1.0, 0.0 ] |]
    let wire =
        Structure.create
            None
            [
                for z in 0..23 do
                    for x, y in corners[z % 2] -> "Cu", 1.76 * angstrom * Vec3.create x y (float z)
            ]
    let run (solver: DensitySolver) =
        Model.create Xc.lda wire
        |> Model.withSmearing (Smearing.fermiDirac Units.electronVolt)
        |> TightBinding.discretize (TightBinding.withSolver solver TightBinding.defaults)
        |> Scf.run Scf.defaults
    let exact = run Diagonalization.solver
    let errors choose (radius: float) =
        let options =
            LinearScaling.defaults
            |> LinearScaling.withAccuracy 1e-7
            |> LinearScaling.withRadius (radius * Units.angstrom)
        let found, seconds = Timing.measure (fun () -> run (LinearScaling.local (choose options)))
        abs (float (found.Energy - exact.Energy)) / volt / 48.0,
        (found.Forces - exact.Forces).FrobeniusNorm() / sqrt 48.0 * angstrom / volt,
        seconds
    [
        "None", id
        "Least squares", LinearScaling.withLeastSquares
        "Perturbative", LinearScaling.withPerturbativeSelfEnergy
        "Both", LinearScaling.withLeastSquares >> LinearScaling.withPerturbativeSelfEnergy
        "Optimized", LinearScaling.withOptimizedSelfEnergy
        "Coarse-grained", LinearScaling.withCoarseGraining 2
    ]
    |> List.map (fun (name, choose) ->
        let (energy, force, seconds), (wideEnergy, wideForce, _) = errors choose 8.0, errors choose 11.0
        Programs.check
            $"{name}: %.1e{energy} eV, %.1e{force} eV/Å and %.1f{seconds} s at 8 Å; %.1e{wideEnergy} and %.1e{wideForce} at 11 Å"
            (max energy force < 0.01 && wideForce < force))
    |> List.forall id

let private crystal = Structure.crystal (Cell.faceCentred (3.52 * Units.angstrom)) [ "Cu", (0.0, 0.0, 0.0) ]

/// The electrons and the energy of the central atom of a sphere that is cut from the crystal.
let private withinSphere (engines: Engines) (level: float) (radius: float) =
    let points = Lattice.pointsWithin crystal.Periodic.Value.Lattice (radius * angstrom) |> Array.sortBy Vec3.norm
    let sphere = Structure.create None [ for r in points -> "Cu", r ]
    let bonding =
        { Bonding.create engines.Threads sphere with
            Densities = Array.create points.Length (Bonding.create 1 crystal).Densities[0]
        }
    let request =
        {
            Pencils = Bonding.pencils engines.Threads bonding (KPoints.points KPoints.gamma)
            Electrons = 11.0 * float points.Length
            Temperature = volt
            Slack = 0.0
            Stage = None
            Transfer = fun _ -> id
            Centres = Some(Bonding.centres sphere)
            Engines = engines
            Cancellation = System.Threading.CancellationToken.None
            Report = fun _ _ -> ()
        }
    let pencil = SitePencil.create request (RealSystem.ofRequest request)
    let region = SitePencil.region pencil (Array.init pencil.Count id)
    let y, application =
        (Probes.unit pencil 0).Fill region,
        Application.polynomial request (Application.iterative engines true pencil) 1e-6
    let products, dual =
        engines.Run(fun engine -> application.At level engine region y), SitePencil.timesS pencil region y
    points.Length, 2.0 * Vectors.inner products[0] dual, 2.0 * Vectors.inner products[1] dual / volt

/// The bulk on a k-mesh, and the local estimator's error against its radius at 1 eV. The authors give two digits, from
/// solves whose residual of 1e-4 leaves that share of the energy open.
let bulk () =
    let onMesh n = TightBinding.withKPoints (KPoints.mesh (n, n, n)) TightBinding.defaults
    let converged =
        [
            for temperature, n, wantedLevel, wanted in [ 0.3, 32, 2.997, -4.68916; 1.0, 20, 3.852, -3.70259 ] do
                let level, energy = solve (onMesh n) temperature crystal
                Programs.check
                    $"Bulk at {temperature} eV on {n}³ points: μ %.4f{level} ({wantedLevel}), energy %.5f{energy} ({wanted})"
                    (abs (level - wantedLevel) < 2e-3 && abs (energy - wanted) < 2e-3)
        ]
    let engines, (level, exact) = Engines.create None, solve (onMesh 20) 1.0 crystal
    [
        yield! converged
        for radius, published in [ 8.0, 1.1e-2; 10.0, 3.0e-3; 12.0, 3.6e-4 ] do
            let atoms, electrons, energy = withinSphere engines (level * volt) radius
            Programs.check
                $"Radius {radius} Å, {atoms} atoms: electrons off by %.2e{electrons - 11.0}, energy by %.2e{energy - exact} (%.1e{published})"
                (abs (abs (energy - exact) - published) < 0.05 * published + 1e-4 * abs exact)
    ]
    |> List.forall id
