/// Relaxation and classical dynamics, on model forces.
module internal Tests.MotionTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Nuclei
open Ks.Testing

let shaken random size (structure: Structure) =
    structure |> Freedom.placed (fun i -> structure.Atoms[i].Position + randomVector random size)

let private molecules count = { Water.box count 1 with Periodic = None }
let private femtoseconds (time: float) = time * Units.femtosecond
let private fine = Dynamics.withTimeStep (femtoseconds 0.2) Dynamics.defaults

let private water =
    [
        let seven = Generate.shaken 0.1<bohr> (molecules 7)
        forCases
            10
            "the forces of a cluster are the slope of its energy"
            seven
            (Law.forcesAreSlope 1e-5<bohr> 1e-7 Water.spcF2)
        forCases 10 "so they are in any cell" (Generate.zip seven (Generate.cells 15.0<bohr>)) (fun (cluster, cell) ->
            Law.forcesAreSlope 1e-5<bohr> 1e-7 Water.spcF2 { cluster with Periodic = Some cell })
        forCases
            10
            "a probe is the change of the energy, in any cell"
            (withDraws (Generate.zip seven (Generate.cells 15.0<bohr>)))
            (fun ((cluster, cell), random) ->
                let structure = { cluster with Periodic = pick random [ None; Some cell ] }
                let found, atom, move = Water.spcF2.Provide structure, random.Next 21, randomVector random 0.4
                let moved i = structure.Atoms[i].Position + (if i = atom then move else Vec3.Zero)
                let energy = (found.Next.Provide(Freedom.placed moved structure)).TotalEnergy
                near 1e-11 "probe" (energy - found.TotalEnergy) (found.Probe.Value atom (moved atom)))
        test "the electrostatics are those of the general Ewald sum" {
            let structure = Water.box 32 1
            let positions, charges =
                structure.Atoms |> Array.map _.Position, Array.init 96 (fun i -> if i % 3 = 0 then -0.82 else 0.41)
            let exact, found =
                (Ewald.compute structure.Periodic.Value charges positions).Forces,
                (Water.spcF2.Provide structure).AtomForces
            // Hydrogens feel only charges, less those of their own molecule, whose bonds are at rest.
            for h in [ 1; 2; 49; 95 ] do
                let own =
                    [ h - h % 3 .. h - h % 3 + 2 ]
                    |> List.except [ h ]
                    |> List.sumBy (fun j ->
                        charges[h] * charges[j] / Vec3.norm (positions[h] - positions[j]) ** 3.0
                        * (positions[h] - positions[j]))
                allNear 5e-6 "force" (Vec3.toArray (exact[h] - own)) (Vec3.toArray found[h])
        }
        test "one molecule vibrates at 1504, 3323 and 3602/cm" {
            let start = molecules 1
            let masses = Integrator.masses Dynamics.defaults start
            let force i j t =
                (Water.spcF2.Provide(
                    start
                    |> Freedom.placed (fun a ->
                        start.Atoms[a].Position + Vec3.init (fun axis -> if 3 * a + axis = j then t else 0.0))
                ))
                    .AtomForces[i / 3][i % 3]
            let hessian =
                CreateMatrix.Dense(9, 9, fun i j -> -slope 1e-3 (force i j) / sqrt (masses[i / 3] * masses[j / 3]))
            allNear
                1.5
                "wavenumbers"
                [ 1504.0; 3323.0; 3602.0 ]
                [
                    for value in Seq.skip 6 (hessian.Evd Symmetricity.Symmetric).EigenValues ->
                        sqrt value.Real / float Units.wavenumber
                ]
        }
    ]

let private relaxation =
    [
        for optimizer in [ Optimizer.lbfgs; Optimizer.fire; Optimizer.barzilaiBorwein ] do
            forSeeds 20 $"{optimizer.Name} finds water's bonds, and leaves a fixed atom alone" (fun random ->
                let start = shaken random 0.2 (molecules 1)
                let options =
                    Relaxation.defaults
                    |> Relaxation.withOptimizer optimizer
                    |> Relaxation.withFixed [ 1 ]
                    |> Relaxation.withForceTolerance 1e-6<_>
                let last = Relaxation.run options start Water.spcF2
                let r i = last.Structure.Atoms[i].Position
                Expect.isTrue last.Converged "converged"
                Expect.equal (r 1) start.Atoms[1].Position "the fixed atom"
                allNear
                    1e-4
                    "bonds"
                    [ float Units.angstrom; float Units.angstrom ]
                    [ Vec3.norm (r 1 - r 0); Vec3.norm (r 2 - r 0) ])
        test "a provider that fails ends the run with the step, and the last good structure" {
            let rec failing count =
                { Water.spcF2 with
                    Provide =
                        fun structure ->
                            { Water.spcF2.Provide structure with IsTrusted = count < 2; Next = failing (count + 1) }
                }
            let start = shaken (Random 1) 0.1 (molecules 1)
            let relaxed, moved =
                Relaxation.run Relaxation.defaults start (failing 0), Seq.last (Dynamics.steps fine start (failing 0))
            Expect.stringStarts relaxed.Failure.Value "Step 2: The SCF failed" "relaxation"
            Expect.stringStarts moved.Failure.Value "Step 2: The SCF failed" "dynamics"
            Expect.isTrue (relaxed.Result.Converged && moved.Step = 1) "the last good step"
        }
    ]

let private dynamics =
    [
        forSeeds 20 "without a thermostat the motion is reversible, for atoms and for paths" (fun random ->
            let options =
                fine
                |> Dynamics.withSeed (random.Next())
                |> Dynamics.withBeads (pick random [ 1; 4; 5 ])
                |> pick random [ id; Dynamics.withStaging; Dynamics.withOpenPaths [ 1 ] ]
            let steps = Dynamics.steps options (molecules 2) Water.spcF2 |> Seq.take 31 |> List.ofSeq
            let back =
                List.fold
                    (fun step _ -> Integrator.advance step)
                    { steps[30] with Speeds = Descent.times -1.0 steps[30].Speeds }
                    [ 1..30 ]
            Expect.isGreaterThan
                (Descent.largest (Numerics.Vectors.sum 1.0 steps[30].Modes -1.0 steps[0].Modes))
                0.01
                "it moved"
            allNear 1e-10 "positions" steps[0].Modes back.Modes)
        test "the error of the energy falls with the square of the time step" {
            let range step =
                let energies =
                    Dynamics.steps
                        (Dynamics.withTimeStep (femtoseconds step) Dynamics.defaults)
                        (molecules 2)
                        Water.spcF2
                    |> Seq.take (int (40.0 / step))
                    |> Seq.map _.Conserved
                    |> Array.ofSeq
                float (Array.max energies - Array.min energies)
            near 0.2 "ratio" 4.0 (range 0.2 / range 0.1)
        }
        for name, thermostat in
            [
                "Langevin", Thermostat.langevin (femtoseconds 20.0)
                "Nosé-Hoover", Thermostat.noseHoover (femtoseconds 10.0)
            ] do
            test $"{name} gives the canonical kinetic energy and its fluctuation, and accounts for its heat" {
                let sums, options =
                    Blocking(), fine |> Dynamics.withThermostat thermostat |> Dynamics.withTemperature 150.0<kelvin>
                let steps =
                    Dynamics.steps
                        options
                        (Relaxation.run Relaxation.defaults (molecules 3) Water.spcF2).Structure
                        Water.spcF2
                    |> Seq.take 30000
                let last =
                    steps
                    |> Seq.map (fun step ->
                        sums.Add [| float step.Temperature / 150.0; (float step.Temperature / 150.0) ** 2.0 |]
                        step)
                    |> Seq.last
                for expected, found in Seq.zip [ 1.0; 1.0 + 2.0 / last.Mechanics.Freedom ] sums.Estimates do
                    near (min 0.12 (4.0 * found.Error)) "moment of the temperature" expected found.Mean
                near 5e-4 "conserved energy" last.Initial (float last.Conserved)
            }
        test "annealing takes the temperature along, and a seed repeats a run" {
            let options =
                fine
                |> Dynamics.withThermostat (Thermostat.langevin (femtoseconds 5.0))
                |> Dynamics.withAnnealing 0.0<kelvin> (femtoseconds 100.0)
            let steps = Dynamics.steps options (molecules 1) Water.spcF2
            Expect.isLessThan (Seq.item 1500 steps).Temperature 0.01<kelvin> "cold"
            Expect.equal (Seq.item 20 steps).Modes (Seq.item 20 steps).Modes "the same noise"
        }
        test "too long a step is called an explosion" {
            let last =
                Dynamics.steps (Dynamics.withTimeStep (femtoseconds 4.0) Dynamics.defaults) (molecules 2) Water.spcF2
                |> Seq.truncate 200
                |> Seq.last
            Expect.stringStarts last.Failure.Value $"Step {last.Step + 1}: The trajectory has exploded" "the cause"
        }
        test "the spectrum peaks at a spring's frequency, and g(r) of an ideal gas is one" {
            let random, mass = Random 1, Elements.mass "H" 1 * Units.dalton
            let spring = ForceProvider.ofField (fun r -> struct (0.5e-4 * mass * Vec3.dot r r, -1e-4 * mass * r))
            let frames =
                Dynamics.steps fine (Structure.create None [ "H", Vec3.Zero ]) spring
                |> Seq.take 1500
                |> Seq.map _.Structure
            let spectrum = Trajectory.spectrum (femtoseconds 0.2) frames
            near 3e-5 "frequency" 0.01 (float (fst (List.maxBy snd spectrum)))
            near 0.01 "area" 1.0 (List.sumBy snd spectrum * float (fst spectrum[1]))
            let _, curves = Trajectory.pairDistribution (Seq.init 200 (fun _ -> shaken random 50.0 (Water.box 8 1)))
            allNear 0.03 "g(r)" [ 1.0; 1.0; 1.0 ] [ for _, values in curves -> List.average values[100..] ]
        }
    ]

let tests = testList "motion" (water @ relaxation @ dynamics)
