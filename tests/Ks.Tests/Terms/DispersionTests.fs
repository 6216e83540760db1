module internal Tests.DispersionTests

open Expecto
open FsCheck.FSharp
open Ks
open Ks.Grimme
open Ks.Testing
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

let private elements = [ "H"; "B"; "C"; "N"; "O"; "Si"; "S"; "Fe"; "Au" ]

/// Atoms near bonding distance, where C6 depends on the geometry.
let private molecules, private crystals =
    Generate.molecules elements 2.8<bohr> 5, Generate.crystals 10.0<bohr> elements 2.8<bohr> 4

/// The energy jumps where two atoms cross a cutoff. The steps here move them by less than 3e-4 bohr.
let private avoidsCutoffs (crystal: Structure) =
    let lattice = crystal.Cell.Value.Lattice
    let fold, images = Lattice.folding lattice, Lattice.pointsWithin lattice 55.0
    let isClear (apart: Vec3) =
        [ 30.0; 40.0 ] |> List.forall (fun cutoff -> abs (Vec3.norm apart - cutoff) > 3e-4)
    Array.allPairs crystal.Atoms crystal.Atoms
    |> Array.forall (fun (a, b) -> images |> Array.forall ((+) (fold (a.Position - b.Position)) >> isClear))

let private energyOf (energy: float, _: Vec3[], _: Mat3) = energy

let private properties (name: string, scheme: Scheme, threeBody: bool) =
    let damping = (tryDamping scheme "pbe").Value
    let on threads (structure: Structure) =
        let numbers, positions = structure.Atoms |> Array.map (fun atom -> atom.Number, atom.Position) |> Array.unzip
        evaluate threads damping threeBody 30.0 structure.Cell numbers positions
    let run = on 1
    let rec provider () =
        let provide (structure: Structure) =
            let energy, forces, virial = run structure
            { ForceProvider.result energy forces (provider ()) with
                StressTensor = lazy (1.0 / float structure.Cell.Value.Volume * virial)
            }
        { Provide = provide; IsUniform = true }
    // With so short a step, rounding leaves about 1e-11.
    let forcesHold = Law.forcesAreSlope 1e-6<bohr> 1e-9 (provider ())
    testList
        name
        [
            forCases 30 "a molecule's forces are the energy's derivatives" molecules forcesHold

            forCases 6 "so are a crystal's forces and virial" crystals (fun crystal ->
                avoidsCutoffs crystal
                ==> lazy (forcesHold crystal .&. Law.stressIsSlope 1e-6 1e-9 (provider ()) crystal))

            forCases 2 "a supercell repeats the cell, on any number of threads" crystals (fun crystal ->
                let lattice, counts = crystal.Cell.Value.Lattice, [| 3; 2; 2 |]
                let shifts =
                    [|
                        for n in 0..11 ->
                            Mat3.combine (Vec3.create (float (n / 4)) (float (n / 2 % 2)) (float (n % 2))) lattice
                    |]
                let supercell =
                    Structure.create
                        (Some(Cell.ofLattice (Mat3.ofRows (fun i -> float counts[i] * lattice[i]))))
                        [
                            for shift in shifts do
                                for atom in crystal.Atoms -> atom.Label, shift + atom.Position
                        ]
                let energy, forces, virial = run crystal
                let total, allForces, totalVirial = on 3 supercell
                near 1e-12 "energy" (12.0 * energy) total
                allNear 1e-12 "forces" (Vec3.flatten (Array.collect (fun _ -> forces) shifts)) (Vec3.flatten allForces)
                allNear 1e-12 "virial" (entriesOf (12.0 * virial)) (entriesOf totalVirial)
                Expect.equal (on 3 supercell) (total, allForces, totalVirial) "a second run")

            forCases
                20
                "a rotation and another basis of the cell change nothing"
                (withDraws (Generate.oneOf [ molecules; crystals ]))
                (fun (structure, random) ->
                    let rotation = randomRotation random
                    let rebased (cell: Cell) = Cell.ofLattice (Mat3.multiply (randomBasisChange random) cell.Lattice)
                    let energy, forces, _ = run structure
                    let turned, turnedForces, _ =
                        run (Structure.deform rotation { structure with Periodic = Option.map rebased structure.Cell })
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
