/// Path integrals, against the limits that are known exactly.
module internal Tests.PathTests

open System
open Expecto
open MathNet.Numerics.LinearAlgebra
open Ks
open Ks.Nuclei

let private mass, omega, temperature = 1836.0, 0.005, 300.0<kelvin>
let private beta = 1.0 / float (temperature * Units.boltzmann)
let private spring =
    ForceProvider.ofField (fun r -> struct (0.5 * mass * omega * omega * Vec3.dot r r, -mass * omega * omega * r))
let private protons count = Structure.ofAtoms None (Array.create count (Atom.create "H" 1 Vec3.Zero))

let private paths beads =
    Dynamics.defaults
    |> Dynamics.withMass "H" mass
    |> Dynamics.withBeads beads
    |> Dynamics.withThermostat (Thermostat.langevin 200.0<atomicTime>)
    |> Dynamics.withTimeStep 40.0<atomicTime>

/// A harmonic path of P beads is a continuous one of another frequency and mass: its ⟨p²⟩, and its virial kinetic energy per axis.
let private exact beads =
    let tau = beta / float beads
    let theta = Math.Acosh(1.0 + 0.5 * (tau * omega) ** 2.0)
    let ratio = sinh theta / tau
    0.5 * mass * ratio / tanh (0.5 * float beads * theta),
    0.25 * omega * omega / ratio / tanh (0.5 * float beads * theta)

let private within (what: string) (expected: float) (share: float) (found: Estimate) =
    Expect.isLessThan found.Error (share * abs expected) $"the error of {what}"
    near (4.0 * found.Error) what expected found.Mean

let private sample options dynamics provider =
    Dynamics.steps dynamics (protons 8) provider
    |> Seq.skip 300
    |> Seq.take 20000
    |> PathIntegral.sample options
let private alongX =
    PathIntegral.defaults
    |> PathIntegral.withDirection (1.0, 0.0, 0.0)
    |> PathIntegral.withDistances [ 0.3<bohr>; 0.6<bohr> ]
let private gaussian (x: float<bohr>) = exp (-0.5 * fst (exact 8) * float x ** 2.0)

let tests =
    testList
        "paths"
        [
            forSeeds 20 "both bead transforms can be inverted, and make the springs diagonal" (fun random ->
                let p = random.Next(2, 20)
                let ring, u =
                    Ring.create (random.Next 2 = 0) true p beta, Array.init (p + 1) (fun _ -> between random -1.0 1.0)
                let r = Ring.toSlices (engineOn 1) ring u
                allNear
                    1e-10
                    "inverse"
                    u
                    (CreateMatrix.Dense(p + 1, p + 1, numbersOf ring.ToSlices).Solve(CreateVector.Dense r))
                near
                    1e-9
                    "springs"
                    (float p * (Array.pairwise r |> Array.sumBy (fun (a, b) -> (a - b) ** 2.0)))
                    (beta * beta * Array.sum (Array.map2 (fun s x -> s * x * x) ring.Springs u)))
            forSeeds 15 "a free particle has no potential of mean force in any sample" (fun random ->
                let found =
                    Dynamics.steps
                        (paths (random.Next(1, 9)) |> Dynamics.withSeed (random.Next()))
                        (protons 2)
                        (ForceProvider.ofField (fun _ -> struct (0.0, Vec3.Zero)))
                    |> Seq.take 20
                    |> PathIntegral.sample alongX
                allNear
                    1e-14
                    "ñ"
                    [ for x in [ 0.3; 0.6 ] -> exp (-0.5 * mass * x * x / beta) ]
                    [ for _, value in found.EndToEnd -> value.Mean ]
                allNear
                    1e-15
                    "kinetic energy"
                    [ 1.5 / beta; 1.5 / beta ]
                    [ found.Kinetic.Mean; found.KineticFromForces.Mean ])
            for name, change in
                [
                    "normal modes and PILE", id
                    "staging", Dynamics.withStaging
                    "chains",
                    Dynamics.withThermostat (Thermostat.noseHoover 200.0<atomicTime>)
                    >> Dynamics.withTimeStep 25.0<atomicTime>
                ] do
                forSeeds 1 $"{name} sample the harmonic path of eight beads" (fun random ->
                    let found = sample alongX (paths 8 |> Dynamics.withSeed (random.Next()) |> change) spring
                    within "the virial" (3.0 * snd (exact 8)) 0.01 found.Kinetic
                    within "the force correlation" (3.0 * snd (exact 8)) 0.03 found.KineticFromForces
                    for x, value in found.EndToEnd do
                        within "ñ" (gaussian x) 0.01 value)
            test "open paths, stages and the mean force give the same distribution" {
                let opened = sample PathIntegral.defaults (Dynamics.withOpenPaths [ 0..7 ] (paths 8)) spring
                within "⟨x²⟩" (1.0 / fst (exact 8)) 0.04 opened.Squares[0]
                for method in [ PathIntegral.staged; PathIntegral.integrated ] do
                    for x, value in method alongX (200, 4000) (paths 8) (protons 8) spring do
                        within "ñ" (gaussian x) 0.01 value
            }
            test "two bosons in a trap have the symmetrized density matrix" {
                let one, two =
                    exact 8,
                    (let theta = Math.Acosh(1.0 + 0.5 * (beta / 8.0 * omega) ** 2.0) in
                     theta, 0.5 * mass * sinh theta * 8.0 / beta / tanh (8.0 * theta))
                let partition beads = (2.0 * sinh (0.5 * beads * fst two)) ** -3.0
                let hot = 0.7
                let weights = [ partition 8.0 ** 2.0, fst one; partition 16.0, snd two ]
                let expected =
                    (weights |> List.sumBy (fun (z, p2) -> z * exp (-0.5 * p2 * hot * hot))) / List.sumBy fst weights
                let options = alongX |> PathIntegral.withDistances [ 0.7<bohr> ] |> PathIntegral.withStride 5
                within
                    "ñ"
                    expected
                    0.03
                    (snd (Bosons.endToEnd options (1000, 200000) (paths 8) (protons 2) spring).Head)
            }
            test "the exact solver has the levels, energies and distributions of a double well" {
                // From a Fourier grid of 320 points, after L. Lin's thesis (Princeton, 2011), §8.2.
                let well =
                    Well.solve mass (8.0<bohr>, 200) (fun x ->
                        0.5 * mass * omega * omega * x * x + 0.012 * exp (-16.0 * x * x))
                allNear 1e-8 "levels" [ 0.00813015; 0.00962584; 0.01568052 ] (List.map float well.Levels[..2])
                near 1e-9 "kinetic energy" 1.344123e-3 (float (Well.kinetic temperature well))
                allNear
                    1e-6
                    "ñ"
                    [ 1.0; 0.606202; 0.208932 ]
                    (List.map (Well.endToEnd temperature well) [ 0.0; 0.5; 1.0 ])
                allNear
                    2e-6
                    "semiclassical ñ"
                    [ 0.431827; 0.052076 ]
                    (List.map (Well.semiclassical 800.0<kelvin> well) [ 0.5; 1.0 ])
                near 1.0 "effective temperature" 1566.0 (float (Well.effectiveTemperature 800.0<kelvin> well))
            }
            forSeeds 3 "the error of a correlated series is its true one" (fun random ->
                let sums = Blocking()
                Noise.normals (random.Next()) 0 200000
                |> Array.scan (fun x noise -> 0.95 * x + noise) 0.0
                |> Array.iter (fun x -> sums.Add [| x |])
                near 0.45 "ratio to the exact error" 1.1 (sums.Estimates[0].Error * 0.05 * sqrt 200000.0))
        ]
