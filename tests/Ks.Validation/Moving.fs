/// Dynamics and relaxation on real electrons. The two systems in the adaptive local basis stand in for those of Zhang, Lin, Hu,
/// Yang and Pask, J. Comput. Phys. 335, 426, §4.2.
module Validation.Moving

open System
open System.IO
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

/// The same start in both bases: the largest difference of the first forces, and each one's steps.
let private inBoth
    (model: Model)
    (cutoff: float<hartree>, galerkin: GalerkinOptions)
    (tolerance: float<hartree>)
    (options: DynamicsOptions)
    (count: int)
    =
    let waves = PlaneWave.defaults |> PlaneWave.withCutoff cutoff |> PlaneWave.withKPoints KPoints.gamma
    let run (basis: Discretization) =
        Dynamics.steps options model.Structure (ForceProvider.ofScf (Scf.withTolerance tolerance Scf.defaults) basis)
        |> Seq.take count
        |> Seq.map (fun step -> step.Structure, float step.Conserved, Vec3.flatten (snd step.Slices[0]).Pulls)
        |> Array.ofSeq
        |> Array.unzip3
    let (frames, energies, forces), (exact, exactEnergies, exactForces) =
        run (Galerkin.discretize { galerkin with Waves = waves } model), run (PlaneWave.discretize waves model)
    let drift (conserved: float[]) =
        let struct (_, slope) =
            MathNet.Numerics.Fit.Line(Array.init count (fun i -> float i * options.TimeStep), conserved)
        1e6 * slope * float Units.femtosecond
        / float Units.electronVolt
        / float model.Structure.Atoms.Length
    let apart = ((Array.last frames).Positions - (Array.last exact).Positions).RowNorms(2.0).Maximum()
    printfn
        $"First forces differ by {Value.scientific (Programs.largestDifference forces[0] exactForces[0])} Ha/bohr, and the last positions by {Value.scientific apart} bohr."
    frames, exact, (drift energies, drift exactEnergies)

let private warm (temperature: float<kelvin>) (structure: Structure) =
    Model.create Xc.lda structure
    |> Model.withSmearing (Smearing.fermiDirac (temperature * Units.boltzmann))

let private hydrogen () =
    let structure =
        Structure.create
            (Some(Cell.ofLattice { Mat3.diagonal 10.0 with C = Vec3.create 0.0 0.0 40.0 }))
            [
                for i, side in List.allPairs [ 0.0 .. 3.0 ] [ -0.76; 0.76 ] ->
                    "H", Vec3.create (5.0 + side) 5.0 (5.0 + 10.0 * i)
            ]
    let options =
        Dynamics.defaults
        |> Dynamics.withTimeStep 25.0<atomicTime>
        |> Dynamics.withThermostat (Thermostat.noseHoover (50.0 * Units.femtosecond))
    let frames, exact, _ =
        inBoth
            (warm 300.0<kelvin> structure)
            (10.0<hartree>, Galerkin.defaults |> Galerkin.withElements (1, 1, 4) |> Galerkin.withFunctions 10.0)
            1e-7<hartree>
            options
            50
    let peak (own: Structure[]) =
        Trajectory.spectrum 25.0<atomicTime> own
        |> List.filter (fun (omega, _) -> omega > 2500.0 * Units.wavenumber)
        |> List.maxBy snd
        |> fun (omega, _) -> omega / Units.wavenumber
    Programs.check
        $"4 H₂: the stretch peaks at %.0f{peak frames}/cm in DG, and at %.0f{peak exact} in plane waves"
        (abs (peak frames - peak exact) < 6.0)

/// At the paper's cutoff. Far below it, the elements gain energy from waves beyond the cutoff, which the forces do not see.
let private alloy () =
    let random, cell = Random 1, Cell.cubic (7.84 * Units.angstrom)
    let sites =
        Crystals.cubes "Al" (0.5 * cell.Lattice.A.X) Crystals.faceCentred (2, 2, 2) 0.4
        |> _.Atoms
        |> Array.sortBy (fun _ -> random.Next())
        |> Array.take 25
    let structure =
        Structure.create (Some cell) (sites |> Array.mapi (fun i atom -> (if i < 3 then "Si" else "Al"), atom.Position))
    let options =
        Dynamics.defaults
        |> Dynamics.withTemperature 973.0<kelvin>
        |> Dynamics.withTimeStep 100.0<atomicTime>
        |> Dynamics.withThermostat (Thermostat.noseHoover (50.0 * Units.femtosecond))
    let frames, exact, (drift, exactDrift) =
        inBoth
            (warm 973.0<kelvin> structure)
            (10.0<hartree>,
             Galerkin.defaults
             |> Galerkin.withElements (1, 1, 4)
             |> Galerkin.withFunctions 12.0
             |> Galerkin.withSolver Diagonalization.solver)
            1e-6<hartree>
            options
            25
    let peak (own: Structure[]) =
        let radii, curves = Trajectory.pairDistribution own
        List.zip radii (snd curves.Head)
        |> List.windowed 9
        |> List.maxBy (List.sumBy snd)
        |> List.averageBy fst
        |> fun r -> r / float Units.angstrom
    Programs.check
        $"Al₂₂Si₃: g(r) of Al peaks at %.2f{peak frames} Å in DG and %.2f{peak exact} in plane waves; the drifts are %.2f{drift} and %.2f{exactDrift} meV/ps/atom (published 2.6)"
        (abs (peak frames - peak exact) < 0.05 && abs (drift - exactDrift) < 2.6)

let adaptiveBasis () = List.forall id [ hydrogen (); alloy () ]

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
        let theirs = Formats.Words.split run.Output |> Array.take 3 |> Array.map float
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
