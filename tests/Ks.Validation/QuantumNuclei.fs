/// L. Lin's thesis (Princeton, 2011), chapter 8. Values for a finite number of beads are from a transfer matrix.
module Validation.QuantumNuclei

open System
open Ks
open Peers

let private agrees (what: string) (expected: float) (found: Estimate) =
    Programs.check $"{what}: {found} (exact {expected})" (abs (found.Mean - expected) < 3.0 * found.Error)

/// The well is along x; across it a spring keeps the protons near.
let private well =
    ForceProvider.ofField (fun r ->
        let stiffness, bump = 1836.0 * 0.005 * 0.005, 0.012 * exp (-16.0 * r.X * r.X)
        struct (0.5 * stiffness * Vec3.dot r r + bump, Vec3.create (32.0 * r.X * bump) 0.0 0.0 - stiffness * r))

let doubleWell () =
    let protons = Structure.ofAtoms None (Array.create 16 (Atom.create "H" 1 (Vec3.create 0.4 0.0 0.0)))
    let options = PathIntegral.defaults |> PathIntegral.withDirection (1.0, 0.0, 0.0) |> PathIntegral.withStride 20
    [
        for temperature, beads, kinetic, ends in
            [
                300.0<kelvin>, 32, 1.330780e-3, [ 0.604266; 0.208237 ]
                100.0<kelvin>, 64, 0.994804e-3, [ 0.708890; 0.336984 ]
            ] do
            let dynamics =
                Dynamics.defaults
                |> Dynamics.withMass "H" 1836.0
                |> Dynamics.withTemperature temperature
                |> Dynamics.withBeads beads
                |> Dynamics.withTimeStep 10.0<atomicTime>
                |> Dynamics.withThermostat (Thermostat.langevin 400.0<atomicTime>)
            let found =
                Dynamics.steps dynamics protons well
                |> Seq.skip 4000
                |> Seq.take 100000
                |> PathIntegral.sample (PathIntegral.withDistances [ 0.5<bohr>; 1.0<bohr> ] options)
            agrees $"{temperature} K, {beads} beads, virial" kinetic found.KineticByAxis.Head
            Programs.check
                $"  its error is %.2f{100.0 * found.KineticByAxis.Head.Error / kinetic}%%"
                (found.KineticByAxis.Head.Error < 0.01 * kinetic)
            agrees "  force correlation" kinetic found.Scalars[5]
            for expected, (x, value) in List.zip ends found.EndToEnd do
                agrees $"  ñ({x}) by perturbation" expected value
            if beads = 64 then
                let stages = PathIntegral.withDistances [ 0.25<bohr>; 0.5<bohr>; 0.75<bohr>; 1.0<bohr> ] options
                for name, curve in
                    [
                        "stages", PathIntegral.staged stages (2000, 12000) dynamics protons well
                        "the mean force", PathIntegral.integrated stages (2000, 4000) dynamics protons well
                    ] do
                    for expected, (x, value) in List.zip ends [ curve[1]; curve[3] ] do
                        agrees $"  ñ({x}) by {name}" expected value
    ]
    |> List.forall id

/// 32 molecules at 296 K in 32 beads. The ends of one open proton per molecule are binned, and closed paths predict each bin.
let water () =
    let classical =
        Dynamics.defaults
        |> Dynamics.withTemperature 296.0<kelvin>
        |> Dynamics.withThermostat (Thermostat.langevin (50.0 * Units.femtosecond))
    let liquid = (Dynamics.steps classical (Water.box 32 1) Water.spcF2 |> Seq.item 10000).Structure
    let run dynamics steps options =
        Dynamics.steps
            (Dynamics.withBeads 32 dynamics |> Dynamics.withTimeStep (0.25 * Units.femtosecond))
            liquid
            Water.spcF2
        |> Seq.skip 1000
        |> Seq.take steps
        |> PathIntegral.sample options
    let step, bins = 0.1, 7
    let closed =
        run
            classical
            4000
            (PathIntegral.defaults
             |> PathIntegral.withStride 25
             |> PathIntegral.withDistances [ for i in 0 .. 2 * bins + 8 -> float i * step * 1.0<bohr> ])
    let opened =
        run
            (Dynamics.withOpenPaths [ 1..3..95 ] classical)
            12000
            (PathIntegral.withDistances
                [ for i in 0 .. bins - 1 -> float (2 * i + 1) * step * 1.0<bohr> ]
                PathIntegral.defaults)
    let weighted (part: Estimate -> float) = [| for x, value in closed.Curve -> 4.0 * Math.PI * x * x * part value |]
    let simpson (values: float[]) (bin: int) =
        step / 3.0 * (values[2 * bin] + 4.0 * values[2 * bin + 1] + values[2 * bin + 2])
    let total = List.sumBy (simpson (weighted _.Mean)) [ 0 .. bins + 3 ]
    printfn $"A proton's kinetic energy: {Estimate.scale (1e3 / float Units.electronVolt) closed.Kinetic} meV"
    [
        for bin, (x, density) in List.indexed opened.Curve do
            let counted = Estimate.scale (4.0 / 3.0 * Math.PI * ((x + step) ** 3.0 - (x - step) ** 3.0)) density
            let predicted =
                {
                    Average = simpson (weighted _.Mean) bin / total
                    Spread = simpson (weighted _.Error) bin / total
                }
            Programs.check
                $"Ends %.1f{x - step} to %.1f{x + step} bohr apart: open {counted}, displaced {predicted}"
                (abs (counted.Mean - predicted.Mean) < 3.0 * Double.Hypot(counted.Error, predicted.Error))
    ]
    |> List.forall id

/// LDA in plane waves. The reference is a rotor and an oscillator with the frequency of the same forces, in as many beads.
let hydrogen () =
    let start, beads, warmth =
        Structure.create (Some(Cell.cubic 8.0<bohr>)) [ "H", Vec3.Zero; "H", Vec3.create 0.85 0.85 0.85 ],
        8,
        1000.0 * float Units.boltzmann
    let provider =
        Model.create Xc.lda start
        |> Model.withSmearing Smearing.none
        |> PlaneWave.discretize (
            PlaneWave.defaults
            |> PlaneWave.withCutoff 15.0<hartree>
            |> PlaneWave.withKPoints KPoints.gamma
            |> PlaneWave.withBands 1
            |> PlaneWave.withThreads 1
        )
        |> ForceProvider.ofScf (Scf.withTolerance 1e-7<hartree> Scf.defaults)
    let relaxed = (Relaxation.run Relaxation.defaults start provider).Structure
    let pull (t: float) =
        (provider.Provide(
            relaxed
            |> Nuclei.Freedom.placed (fun i -> relaxed.Atoms[i].Position + Vec3.init (fun _ -> float i * t / sqrt 3.0))
        ))
            .AtomForces[0].X
        * sqrt 3.0
    let omega = sqrt ((pull 0.02 - pull -0.02) / 0.04 / (0.504 * Units.dalton))
    let vibration =
        0.5
        * warmth
        * List.sum
            [
                for k in 0 .. beads - 1 ->
                    omega ** 2.0
                    / (omega ** 2.0 + (2.0 * float beads * warmth * Double.SinPi(float k / float beads)) ** 2.0)
            ]
    let found =
        Dynamics.steps
            (Dynamics.defaults
             |> Dynamics.withTemperature 1000.0<kelvin>
             |> Dynamics.withBeads beads
             |> Dynamics.withTimeStep (0.4 * Units.femtosecond)
             |> Dynamics.withThermostat (Thermostat.langevin (10.0 * Units.femtosecond)))
            relaxed
            provider
        |> Seq.skip 40
        |> Seq.take 260
        |> PathIntegral.sample PathIntegral.defaults
    let expected, scale = 0.5 * (2.5 * warmth + vibration), 1e3 / float Units.electronVolt
    Programs.check
        $"H₂ at %.0f{omega / float Units.wavenumber}/cm: {Estimate.scale scale found.Kinetic} meV per proton (harmonic %.1f{scale * expected}, classical %.1f{scale * 1.5 * warmth})"
        (found.Last.Failure.IsNone
         && abs (found.Kinetic.Mean - expected) < 3.0 * found.Kinetic.Error + 0.02 * expected)
