/// Dynamics and relaxation on real electrons. The two systems in the adaptive local basis stand in for those of Zhang, Lin, Hu,
/// Yang and Pask, J. Comput. Phys. 335, 426, §4.2.
module Validation.Moving

open System
open System.IO
open MathNet.Numerics.LinearAlgebra
open Ks
open Peers

let private job (arguments: string list) =
    Programs.inScratch (fun folder ->
        fst (Programs.runKs folder [] ("run" :: Path.GetFullPath arguments.Head :: arguments.Tail)))

let dynamics () =
    let md = (job [ "examples/silicon-md.toml"; "--set"; "md.steps=1000" ]).GetProperty "md"
    let drift, steps =
        md.GetProperty("drift").GetDouble() * 1e3 * float Units.femtosecond,
        md.GetProperty("scfStepsPerStep").GetDouble()
    let silicon = Job.read "examples/silicon-relax.toml"
    let constant (volume: float<bohr^3>) = Math.Cbrt(4.0 * float volume) / float Units.angstrom
    let relaxed, fitted =
        constant (Job.run silicon).Scf.Structure.Cell.Value.Volume,
        constant (Job.run (Job.set "task" "eos" silicon)).EquationOfState.Value.Volume
    [
        Programs.check
            $"Si8 over 2 ps: drift {Value.scientific drift} Ha/atom/ps at %.2f{steps} SCF steps per time step"
            (abs drift < 1e-6 && steps <= 5.0)
        Programs.check
            $"Silicon: the cell relaxes to %.4f{relaxed} Å, and the equation of state is least at %.4f{fitted} Å"
            (abs (relaxed - fitted) < 1e-3)
    ]
    |> List.forall id

/// The frames and conserved energies of a trajectory, and its first forces.
let private trajectory (tolerance: float<hartree>) (options: DynamicsOptions) (count: int) (model: Model) basis =
    let frames, energies, forces =
        Dynamics.steps options model.Structure (ForceProvider.ofScf (Scf.withTolerance tolerance Scf.defaults) basis)
        |> Seq.take count
        |> Seq.map (fun step ->
            Option.iter failwith step.Halt
            step.Structure, float step.Conserved, Vec3.flatten (snd step.Slices[0]).AtomForces)
        |> Array.ofSeq
        |> Array.unzip3
    {| Frames = frames; Energies = energies; Forces = forces[0] |}

let private atGamma (cutoff: float<hartree>) =
    PlaneWave.defaults |> PlaneWave.withCutoff cutoff |> PlaneWave.withKPoints KPoints.gamma

/// Four elements along z. As in the paper an extended element is three of them, so that it lacks a quarter of the cell.
let private inElements (waves: PlaneWaveOptions) (functions: float) (model: Model) =
    { Galerkin.defaults with Grids = waves }
    |> Galerkin.withElements (1, 1, 4)
    |> Galerkin.withBuffer (0.25 * model.Structure.Cell.Value.Lattice.C.Z * 1.0<bohr>)
    |> Galerkin.withFunctions functions

let private warm (temperature: float<kelvin>) (structure: Structure) =
    Model.create Xc.lda structure
    |> Model.withSmearing (Smearing.fermiDirac (temperature * Units.boltzmann))

/// The frequency in 1/cm of the wave that, with its overtone and a slow background, fits a signal best. A fit finds the phase at
/// both ends, so its resolution is set by the noise and not by the length, as a spectrum's is.
let private frequency (interval: float) (signal: float[]) =
    let values = CreateVector.DenseOfArray signal
    let misfit (wavenumber: float) =
        let row (i: int) =
            let phase, time = wavenumber * float Units.wavenumber * interval * float i, float i / float signal.Length
            [| 1.0; time; time * time; cos phase; sin phase; cos (2.0 * phase); sin (2.0 * phase) |]
        let design = CreateMatrix.DenseOfRowArrays(Array.init signal.Length row)
        (design * design.QR().Solve values - values).L2Norm()
    let around (centre: float) (step: float) = [ for i in -100 .. 100 -> centre + step * float i ] |> List.minBy misfit
    List.fold around 4000.0 [ 10.0; 0.1; 0.001 ]

/// Whether the fit resolves 0.5/cm, and how far the stretches differ between the bases. A run with heavier atoms shows the resolution:
/// its frequencies must be lower by the root of the masses' ratio, or about 2/cm. There is no thermostat, which would modulate the waves.
let private hydrogen (cutoff: float<hartree>) (count: int) =
    let waves = atGamma cutoff
    let model =
        [
            for i, side in List.allPairs [ 0.0 .. 3.0 ] [ -0.76; 0.76 ] ->
                "H", Vec3.create (5.0 + side) 5.0 (5.0 + 10.0 * i)
        ]
        |> Structure.create (Some(Cell.ofLattice { Mat3.diagonal 10.0 with C = Vec3.create 0.0 0.0 40.0 }))
        |> warm 300.0<kelvin>
    let run (mass: float) (basis: Discretization) =
        let options =
            Dynamics.defaults
            |> Dynamics.withTimeStep 25.0<atomicTime>
            |> Dynamics.withMass "H" (mass * Units.dalton)
        let found = trajectory 1e-7<hartree> options count model basis
        let bond (i: int) (frame: Structure) = Vec3.norm (frame.Atoms[2 * i].Position - frame.Atoms[2 * i + 1].Position)
        Array.init 4 (fun i -> frequency 25.0 (Array.map (bond i) found.Frames)), found.Forces
    let exact, exactForces = run 1.008 (PlaneWave.discretize waves model)
    let heavier, _ = run (1.001 * 1.008) (PlaneWave.discretize waves model)
    let own, forces = run 1.008 (Galerkin.discretize (inElements waves 10.0 model) model)
    let show = Array.map (fun (value: float) -> $"%.2f{value}") >> String.concat ", "
    let resolution = Programs.largestDifference heavier (exact |> Array.map (fun value -> value / sqrt 1.001))
    printfn
        $"4 H₂ at {cutoff} Ha: the first forces differ by {Value.scientific (Programs.largestDifference forces exactForces)} Ha/bohr."
    printfn $"The stretches are at {show own}/cm in DG, and at {show exact} in plane waves."
    Programs.check
        $"Atoms that are 0.1%% heavier lower them by {show (Array.map2 (-) exact heavier)}/cm, which is right to %.2f{resolution}"
        (resolution < 0.5),
    Programs.largestDifference own exact

/// The paper's density, cutoff and length of the cell, on an eighth of its cross-section. The run is too short to melt the lattice, so
/// it compares the paths and not g(r).
let private alloy () =
    let random, a, count = Random 1, 3.92 * float Units.angstrom, 25
    let side, waves = sqrt 2.0 * a, atGamma 10.0<hartree>
    let model =
        [
            for layer in 0..7 do
                for i, j in List.allPairs [ 0; 1 ] [ 0; 1 ] do
                    let across (n: int) = side * (0.5 * float n + 0.25 * float (layer % 2))
                    Vec3.create (across i) (across j) (0.5 * a * float layer)
                    + Vec3.init (fun _ -> 0.4 * (2.0 * random.NextDouble() - 1.0))
        ]
        |> List.sortBy (fun _ -> random.Next())
        |> List.take 25
        |> List.mapi (fun i position -> (if i < 3 then "Si" else "Al"), position)
        |> Structure.create (Some(Cell.ofLattice { Mat3.diagonal side with C = Vec3.create 0.0 0.0 (4.0 * a) }))
        |> warm 973.0<kelvin>
    let options =
        Dynamics.defaults
        |> Dynamics.withTemperature 973.0<kelvin>
        |> Dynamics.withTimeStep 100.0<atomicTime>
        |> Dynamics.withThermostat (Thermostat.noseHoover (50.0 * Units.femtosecond))
    let run = trajectory 1e-6<hartree> options count model
    let exact, own =
        run (PlaneWave.discretize waves model),
        run (Galerkin.discretize (inElements waves 12.0 model |> Galerkin.withSolver Diagonalization.solver) model)
    let distance (first: Structure) (second: Structure) =
        (first.Positions - second.Positions).RowNorms(2.0).Maximum() / float Units.angstrom
    let apart, moved =
        distance (Array.last own.Frames) (Array.last exact.Frames), distance model.Structure (Array.last exact.Frames)
    // In meV per atom and ps. The error of the time step is the same in both bases, and drops out.
    let times, gains =
        Array.init count (fun i -> float i * 0.1 / float Units.femtosecond),
        Array.map2 (fun a b -> 1e3 * (a - b) / float Units.electronVolt / 25.0) own.Energies exact.Energies
    let struct (_, drift) = MathNet.Numerics.Fit.Line(times, gains)
    printfn
        $"Al₂₂Si₃: the first forces differ by {Value.scientific (Programs.largestDifference own.Forces exact.Forces)} Ha/bohr."
    let isConserved =
        Programs.check
            $"Against plane waves the energy stays within %.3f{Array.max gains - Array.min gains} meV per atom, with a slope of %.2f{drift} meV/ps/atom (published drift 2.6)"
            (abs drift < 2.6)
    Programs.check $"Atoms move by up to %.2f{moved} Å, and end within %.4f{apart} Å in the two bases" (apart < 0.05)
    && isConserved

/// The paper's stretches, at 160 Ha, differ by "a few" per cm, which is taken as 5/cm.
let adaptiveBasis () =
    [
        let isResolved, apart = hydrogen 10.0<hartree> 64
        Programs.check $"The bases differ by up to %.1f{apart}/cm" (apart < 5.0)
        isResolved
        let isResolved, apart = hydrogen 30.0<hartree> 48
        Programs.check $"The bases differ by up to %.1f{apart}/cm" (apart < 5.0) && isResolved
        alloy ()
    ]
    |> List.forall id

let private driver =
    """import subprocess, sys, uuid
from ase.calculators.socketio import SocketIOCalculator
from ase.io import read
from ase.optimize import BFGS
atoms, name = read("water.xyz"), "ks-" + uuid.uuid4().hex
with SocketIOCalculator(unixsocket=name, timeout=120) as atoms.calc:
    client = subprocess.Popen([sys.argv[1], "run", "water.xyz", "--set", "basis.kind=gaussian", "--ipi", "unix:" + name], stdout=subprocess.DEVNULL)
    BFGS(atoms, logfile=None).run(fmax=0.002)
print(client.wait(), atoms.get_distance(0, 1), atoms.get_angle(1, 0, 2))
"""

/// ASE's optimizer relaxes water through a Unix socket, to where our own does.
let ase () =
    Programs.inScratch (fun folder ->
        File.WriteAllText(Path.Combine(folder, "water.xyz"), "3\n\nO 0 0 0\nH 0.85 0.55 0\nH -0.8 0.6 0.1\n")
        let run = Programs.execute folder [] [ "/usr/bin/python3"; "-c"; driver; Programs.ks ]
        if run.Status <> 0 then
            failwith $"This needs ASE (apt-get install python3-ase): {run.Output}"
        let theirs = Words.split run.Output |> Array.take 3 |> Array.map float
        let own =
            (Job.read (Path.Combine(folder, "water.xyz"))
             |> Job.set "basis.kind" "gaussian"
             |> Job.set "task" "relax"
             |> Job.run)
                .Scf.Structure.Atoms
        let length = Vec3.norm (own[1].Position - own[0].Position) / float Units.angstrom
        Programs.check
            $"Water by ASE: %.4f{theirs[1]} Å and %.2f{theirs[2]}°; by Ks alone %.4f{length} Å"
            (theirs[0] = 0.0 && abs (theirs[1] - length) < 1e-3))
