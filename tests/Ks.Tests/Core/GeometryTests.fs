module internal Tests.GeometryTests

open Expecto
open Ks
open Ks.Testing

let private groupOf (structure: Structure) =
    Problem.spaceGroup structure.Cell.Value (Problem.ofModel (Model.create Xc.lda structure))

let private order (group: SpaceGroup) = group.Operations.Length * group.Translations.Length

let private hexagonal =
    Cell.ofLattice
        {
            A = Vec3.create 6.0 0.0 0.0
            B = Vec3.create -3.0 (sqrt 27.0) 0.0
            C = Vec3.create 0.0 0.0 9.8
        }

/// Structures with the orders of their space groups, modulo their cells.
let private crystals =
    let third = 1.0 / 3.0
    [
        diamond, 48
        Structure.crystal (Cell.faceCentred 10.7<bohr>) [ "Ga", (0.0, 0.0, 0.0); "As", (0.25, 0.25, 0.25) ], 24
        Structure.crystal hexagonal [ "Mg", (third, 2.0 * third, 0.25); "Mg", (2.0 * third, third, 0.75) ], 24
        Structure.crystal
            hexagonal
            [
                "Zn", (third, 2.0 * third, 0.0)
                "Zn", (2.0 * third, third, 0.5)
                "O", (third, 2.0 * third, 0.38)
                "O", (2.0 * third, third, 0.88)
            ],
        12
        Structure.crystal
            hexagonal
            [ "Te", (0.26, 0.0, third); "Te", (0.0, 0.26, 2.0 * third); "Te", (-0.26, -0.26, 0.0) ],
        6
        Structure.crystal
            (Cell.cubic 7.6<bohr>)
            [ for r in [ 0.0, 0.0, 0.0; 0.0, 0.5, 0.5; 0.5, 0.0, 0.5; 0.5, 0.5, 0.0 ] -> "Al", r ],
        192
    ]

let tests =
    testList
        "geometry"
        [
            forSeeds
                100
                "a space group is found in any orientation, basis and origin, and under slight noise"
                (fun random ->
                    let structure, expected = pick random crystals
                    let turn, origin = randomRotation random, randomVector random 5.0
                    let cell =
                        Cell.ofLattice (
                            Mat3.multiply (randomBasisChange random) (Mat3.multiply structure.Cell.Value.Lattice turn)
                        )
                    let atoms =
                        [
                            for atom in structure.Atoms ->
                                atom.Label, Mat3.combine atom.Position turn + origin + randomVector random 1e-7
                        ]
                    Expect.equal (order (groupOf (Structure.create (Some cell) atoms))) expected "the order")
            test "different starting moments break a symmetry" {
                let cell = Cell.cubic 5.5<bohr>
                let model =
                    Structure.crystal cell [ "Cr", (0.0, 0.0, 0.0); "Cr", (0.5, 0.5, 0.5) ] |> Model.create Xc.lda
                let orderWith moments =
                    order (Problem.spaceGroup cell (Problem.ofModel (Model.withMoments moments model)))
                Expect.equal (orderWith [ 2.0; 2.0 ], orderWith [ 2.0; -2.0 ]) (96, 48) "the orders"
            }
            test "meshes of diamond reduce to the known numbers of points" {
                let reduced kpoints = snd (KPoints.reduce diamond.Cell.Value (groupOf diamond) kpoints)
                let shifted = { KPoints.shiftedMesh (4, 4, 4) (0.5, 0.5, 0.5) with CompletesStars = true }
                Expect.equal
                    [ for k in [ KPoints.mesh (4, 4, 4); KPoints.mesh (8, 8, 8); shifted ] -> (reduced k).Length ]
                    [ 8; 29; 10 ]
                    "the counts"
                // Chadi and Cohen, Phys. Rev. B 8, 5747: the ten special points.
                allNear
                    1e-12
                    "weights"
                    [ 1.0; 1.0; 3.0; 3.0; 3.0; 3.0; 3.0; 3.0; 6.0; 6.0 ]
                    (reduced shifted |> Array.map (fun k -> 32.0 * k.Weight) |> Array.sort)
            }
            test "the picked mesh has one point across vacuum" {
                let cell = Cell.ofLattice { hexagonal.Lattice with C = Vec3.create 0.0 0.0 25.0 }
                let points =
                    KPoints.withSpacing
                        0.1
                        cell
                        (Structure.crystal cell [ "Al", (0.0, 0.0, 0.95); "Al", (0.3, 0.3, 0.1) ])
                Expect.equal points (KPoints.mesh (13, 13, 1)) "the mesh"
            }
            test "Ewald's sum gives the Madelung constants of rock salt and of the simple cubic Wigner crystal" {
                let salt =
                    Ewald.compute (Cell.faceCentred 2.0<bohr>) [| 1.0; -1.0 |] [| Vec3.Zero; Vec3.create 1.0 0.0 0.0 |]
                near 1e-11 "rock salt" -1.747564594633 salt.Energy
                near
                    1e-9
                    "a charge in jellium"
                    (-2.837297479 / 2.0)
                    (Ewald.compute (Cell.cubic 1.0<bohr>) [| 1.0 |] [| Vec3.Zero |]).Energy
            }
            forCases
                100
                "a cell in any basis reduces to vectors no longer than its own"
                (withDraws (Generate.cells 6.0<bohr>))
                (fun (cell, random) ->
                    let short = Lattice.reduce (Mat3.multiply (randomBasisChange random) cell.Lattice)
                    let length lattice = Mat3.rows lattice |> Array.sumBy Vec3.norm
                    near 1e-10 "volume" (float cell.Volume) (abs (Mat3.determinant short))
                    Expect.isLessThan (length short) (length cell.Lattice + 1e-10) "the lengths")
            forCases
                30
                "Ewald's sum does not depend on its splitting or on the cell's basis"
                (withDraws (Generate.crystals 6.0<bohr> [ "H" ] 2.0<bohr> 4))
                (fun (crystal, random) ->
                    let cell, positions = crystal.Cell.Value, crystal.Atoms |> Array.map _.Position
                    let charges = positions |> Array.map (fun _ -> between random 0.5 4.0)
                    let flat (sum: Ewald.Sum) =
                        [ sum.Energy; yield! entriesOf sum.Virial; yield! Array.collect Vec3.toArray sum.Forces ]
                    let other = Cell.ofLattice (Mat3.multiply (randomBasisChange random) cell.Lattice)
                    allNear
                        1e-11
                        "energy, virial and forces"
                        (flat (Ewald.compute cell charges positions))
                        (flat (Ewald.withSplitting (between random 0.2 0.8) other charges positions)))
            test "labels name their elements" {
                let numbers =
                    [ "Fe"; "FE"; "fe2"; "Fe3+"; "Fe_up"; "C1"; "Co"; "OW"; "D"; "Sx"; "Xx"; ""; "1" ]
                    |> List.map Elements.tryOfLabel
                Expect.equal
                    numbers
                    [
                        Some 26
                        Some 26
                        Some 26
                        Some 26
                        Some 26
                        Some 6
                        Some 27
                        Some 8
                        Some 1
                        None
                        None
                        None
                        None
                    ]
                    "atomic numbers"
            }
            test "atoms that overlap across the cell's boundary are refused" {
                rejection (fun () ->
                    Structure.crystal (Cell.cubic 8.0<bohr>) [ "Si", (0.001, 0.0, 0.0); "O", (0.999, 1.0, -3.0) ])
                |> mentions [ "Atoms 1 (Si) and 2 (O) overlap"; "0.016 bohr" ]
            }
        ]
