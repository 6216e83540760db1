module internal Tests.DispersionTests

open System
open Expecto
open Ks
open Ks.Grimme
open Peers

/// PBE energies in Ha from simple-dftd3 1.6.0: zero damping without and with the three-body part, then Becke-Johnson.
let private recorded =
    Map
        [
            "water dimer", [ -0.00071258426; -0.00071245602; -0.00137906986; -0.00137894162 ]
            "halomethane", [ -0.00128742079; -0.00128687808; -0.00690487144; -0.00690432873 ]
            "platinum complex", [ -0.00391978910; -0.00391640399; -0.01053259739; -0.01052921227 ]
            "uranyl and xenon", [ -0.00097078356; -0.00096977733; -0.00335840577; -0.00335739954 ]
            "graphite", [ -0.01412247125; -0.01275274303; -0.02302445679; -0.02165472856 ]
            "rock salt", [ -0.01498252805; -0.01406609481; -0.01575288711; -0.01483645387 ]
            "copper", [ -0.01839949046; -0.01581737071; -0.02137937580; -0.01879725604 ]
            "molybdenite sheet", [ -0.01859899406; -0.01806677787; -0.03503871327; -0.03450649708 ]
            "skewed gallium arsenide", [ -0.01649171876; -0.01525252578; -0.02395415109; -0.02271495810 ]
            "caesium lead iodide", [ -0.04524361003; -0.04366465754; -0.04559323731; -0.04401428482 ]
        ]

type private Sample = { Cell: Cell option; Numbers: int[]; Positions: Vec3[] }

/// Three atoms near bonding distance, where C6 depends on the geometry. A crystal's may lie outside its cell.
let private randomSample (random: Random) (isPeriodic: bool) =
    let cell = randomCell random 10.0
    let place (i: int) =
        let image = Vec3.init (fun _ -> if isPeriodic then float (random.Next(-2, 3)) else 0.0)
        Vec3.init (fun axis -> if axis = i then 2.6 else 0.0)
        + randomVector random 0.4
        + Cell.toCartesian cell image
    {
        Cell = if isPeriodic then Some cell else None
        Numbers = Array.init 3 (fun _ -> pick random [ 1; 5; 6; 7; 8; 14; 16; 26; 79 ])
        Positions = Array.init 3 place
    }

let private mapped (matrix: Mat3) (sample: Sample) =
    { sample with
        Cell = sample.Cell |> Option.map (fun cell -> Cell.ofLattice (Mat3.multiply cell.Lattice matrix))
        Positions = sample.Positions |> Array.map (fun r -> Mat3.combine r matrix)
    }

let private energyOf (energy: float, _: Vec3[], _: Mat3) = energy

let private properties (name: string, scheme: Scheme, threeBody: bool) =
    let damping = (tryDamping scheme "pbe").Value
    let on threads (sample: Sample) =
        evaluate threads damping threeBody 30.0 sample.Cell sample.Numbers sample.Positions
    let run = on 1
    testList
        name
        [
            // The step is so short that no pair crosses a cutoff. Rounding then leaves about 1e-11.
            forSeeds 4 "forces and virial are the energy's derivatives" (fun random ->
                for isPeriodic in [ false; true ] do
                    let sample = randomSample random isPeriodic
                    let _, forces, virial = run sample
                    let moves = sample.Positions |> Array.map (fun _ -> randomVector random 1.0)
                    let strain = Mat3.ofRows (fun _ -> randomVector random 1.0)
                    let moved (t: float) =
                        { sample with
                            Positions = Array.map2 (fun r (d: Vec3) -> r + t * d) sample.Positions moves
                        }
                    let strained (t: float) = mapped (Mat3.diagonal 1.0 + t * strain) sample
                    let work = Array.sum (Array.map2 Vec3.dot forces moves)
                    Expect.isGreaterThan (abs work) 1e-8 "the forces are not zero"
                    near 1e-9 "forces" (slope 1e-6 (moved >> run >> energyOf)) -work
                    near 1e-9 "virial" (slope 1e-6 (strained >> run >> energyOf)) (contract virial strain))

            forSeeds 2 "a supercell repeats the cell, on any number of threads" (fun random ->
                let sample = randomSample random true
                let lattice, counts = sample.Cell.Value.Lattice, [| 3; 2; 2 |]
                let shifts =
                    [|
                        for n in 0..11 ->
                            Mat3.combine (Vec3.create (float (n / 4)) (float (n / 2 % 2)) (float (n % 2))) lattice
                    |]
                let supercell =
                    {
                        Cell = Some(Cell.ofLattice (Mat3.ofRows (fun i -> float counts[i] * lattice[i])))
                        Numbers = shifts |> Array.collect (fun _ -> sample.Numbers)
                        Positions = shifts |> Array.collect (fun shift -> Array.map ((+) shift) sample.Positions)
                    }
                let energy, forces, virial = run sample
                let total, allForces, totalVirial = on 3 supercell
                near 1e-12 "energy" (12.0 * energy) total
                allNear 1e-12 "forces" (Vec3.flatten (Array.collect (fun _ -> forces) shifts)) (Vec3.flatten allForces)
                allNear 1e-12 "virial" (entriesOf (12.0 * virial)) (entriesOf totalVirial)
                Expect.equal (on 3 supercell) (total, allForces, totalVirial) "a second run")

            forSeeds 4 "a rotation and another basis of the cell change nothing" (fun random ->
                for isPeriodic in [ false; true ] do
                    let sample, rotation = randomSample random isPeriodic, randomRotation random
                    let rebased (cell: Cell) = Cell.ofLattice (Mat3.multiply (randomBasisChange random) cell.Lattice)
                    let energy, forces, _ = run sample
                    let turned, turnedForces, _ =
                        run (mapped rotation { sample with Cell = Option.map rebased sample.Cell })
                    let expected = forces |> Array.map (fun force -> Mat3.combine force rotation)
                    near 1e-13 "energy" energy turned
                    allNear 1e-13 "forces" (Vec3.flatten expected) (Vec3.flatten turnedForces))
        ]

let tests =
    testList
        "dispersion"
        [
            for name, structure in DispersionCases.all do
                test $"D3 of {name} agrees with simple-dftd3" {
                    let energies =
                        [
                            for scheme in [ Scheme.D3; Scheme.D3BJ ] do
                                for threeBody in [ false; true ] ->
                                    energyOf (DispersionCases.evaluate scheme "pbe" threeBody structure)
                        ]
                    allNear 1e-8 "energy" recorded[name] energies
                }

            // pw.x 7.5 with vdw_corr = 'grimme-d2' prints eight decimals in Ry.
            test "D2 of graphite agrees with pw.x" {
                let energy, _, _ = DispersionCases.evaluate Scheme.D2 "pbe" false DispersionCases.graphite
                near 5e-9 "energy" (0.5 * -0.03642406) energy
            }

            test "a lone atom has no energy, and every element attracts its like" {
                for scheme in [ Scheme.D2; Scheme.D3; Scheme.D3BJ ] do
                    let run = evaluate 2 (tryDamping scheme "pbe").Value true (usualCutoff scheme) None
                    Expect.equal (run [| 6 |] [| Vec3.Zero |]) (0.0, [| Vec3.Zero |], Mat3.Zero) "one atom"
                    for z in 1 .. heaviestElement scheme do
                        let energy = energyOf (run [| z; z |] [| Vec3.Zero; Vec3.create 0.0 0.0 8.0 |])
                        Expect.isLessThan energy 0.0 (Elements.symbol z)
            }

            test "parameters are found by plain names and by those of libxc" {
                let revpbe = Some(Damping.BeckeJohnson(1.0, 2.355, 0.5238, 3.5016))
                for name in [ "revpbe"; "gga_x_pbe_r+gga_c_pbe"; "gga_c_pbe+gga_x_pbe_r" ] do
                    Expect.equal (tryDamping Scheme.D3BJ name) revpbe name
                for name in [ "pbe"; "pbesol"; "blyp"; "r2scan"; "hf"; "pbe0"; "hse06"; "b3lyp"; "b3lyp5" ] do
                    Expect.contains (functionals Scheme.D3BJ) name "Ks's functionals"
                for scheme, name in [ Scheme.D3BJ, "lda"; Scheme.D3, "gga_x_pbe"; Scheme.D2, "scan"; Scheme.D2, "" ] do
                    Expect.isNone (tryDamping scheme name) name
            }

            yield!
                List.map
                    properties
                    [
                        "D2", Scheme.D2, false
                        "zero damping", Scheme.D3, false
                        "Becke-Johnson damping with triples", Scheme.D3BJ, true
                    ]
        ]
