/// CIF and XSF files, the writers, and the pseudopotentials of ABINIT and CP2K.
module internal Tests.CrystalFileTests

open System
open Expecto
open Ks
open Ks.Formats

let private parse name text = StructureFile.parse (TextFile.ofString name text)

let private cif (group: string) (cell: string) (sites: string) =
    let lengths =
        Seq.map2
            (fun tag value -> $"_cell_{tag} {value}")
            [ "length_a"; "length_b"; "length_c"; "angle_alpha"; "angle_beta"; "angle_gamma" ]
            (cell.Split ' ')
    String.Join(
        '\n',
        [
            "data_x"
            group
            yield! lengths
            "loop_ _atom_site_label _atom_site_fract_x _atom_site_fract_y _atom_site_fract_z"
            sites
        ]
    )

let private byName (name: string) = cif $"_symmetry_space_group_name_H-M '{name}'"
let private count text = (parse "a.cif" text).Labels.Length

/// The same crystal, perhaps turned: equal cell metric and handedness of the atoms' reduced coordinates, and the same elements.
let private sameCrystal (expected: Structure) (actual: Structure) =
    let describe (structure: Structure) =
        let lattice =
            structure.Cell
            |> Option.fold
                (fun _ cell -> float (sign (Mat3.determinant cell.Lattice)) * cell.Lattice)
                (Mat3.diagonal 1e3)
        entriesOf (Mat3.multiply lattice (Mat3.transpose lattice)),
        structure.Atoms |> Array.map (fun atom -> Cell.toReduced { Lattice = lattice } atom.Position)
    let (metric, places), (otherMetric, otherPlaces) = describe expected, describe actual
    Expect.equal actual.Labels expected.Labels "labels"
    allNear 1e-8 "metric" metric otherMetric
    Array.iter2 (fun a b -> near 1e-9 "position" 0.0 (Vec3.norm (Vec3.wrap (a - b)))) places otherPlaces

let private crystals =
    testList
        "CIF"
        [
            test "operations are applied, and uncertainties, charges, text fields and other blocks are no obstacle" {
                let structure = parse "a.cif" Samples.cif
                Expect.equal structure.Labels [ "Mg"; "Mg"; "O" ] "labels"
                near 1e-12 "a" (3.209 * float Units.angstrom) (Vec3.norm structure.Cell.Value.Lattice.A)
                near
                    1e-12
                    "0.3333 is a third"
                    (1.0 / 3.0)
                    (Cell.toReduced structure.Cell.Value structure.Atoms[0].Position).X
                sameCrystal
                    structure
                    (parse "a.cif" (Samples.cif.ToUpperInvariant().Replace(" ", "\t").Replace("\n", "  \r\n\r\n")))
            }
            test "a name, a number or a Hall symbol stands for the operations" {
                let cube, salt = "5.64 5.64 5.64 90 90 90", "Na1 0 0 0\nCl0 .5 .5 .5"
                for text in
                    [
                        byName "F m -3 m" cube salt
                        byName "Fm3m" cube salt
                        cif "_space_group_IT_number 225" cube salt
                        cif "_space_group.name_Hall '-F 4 2 3'" cube salt
                    ] do
                    Expect.equal (count text) 8 text
                Expect.equal (count (byName "P 21/n" "5 6 7 90 101 90" "C 0.1 0.2 0.3")) 4 "a short monoclinic name"
                Expect.equal (count (byName "R -3 m" "4.5 4.5 11.9 90 90 120" "Bi 0 0 0.234")) 6 "hexagonal axes"
                Expect.equal
                    (count (byName "R -3 m" "4.7 4.7 4.7 57.2 57.2 57.2" "Bi 0.234 0.234 0.234"))
                    2
                    "rhombohedral axes"
                Expect.equal (count (byName "F d -3 m Z" cube "Si 0.125 0.125 0.125")) 8 "the second origin"
                Expect.equal
                    (count (byName "Fd-3m" cube "Si 0 0 0\n_chemical_formula_sum Si\n_cell_formula_units_Z 8"))
                    8
                    "the formula settles the origin"
            }
            test "every Hall symbol gives a group of its lattice's and point group's order" {
                let orders =
                    [
                        for setting in SpaceGroups.settings.Value ->
                            setting.Group,
                            (SpaceGroups.tryHall setting.Hall).Value |> List.distinctBy _.Turn |> List.length
                    ]
                Expect.hasLength (List.distinct orders) 230 "one point group for each number"
                Expect.equal
                    [ for number in [ 1; 14; 62; 141; 167; 194; 198; 230 ] -> (Map.ofList orders)[number] ]
                    [ 1; 4; 8; 16; 12; 24; 12; 48 ]
                    "orders"
            }
            test "what is ambiguous is named" {
                let refused text = rejection (fun () -> parse "a.cif" text)
                refused (Samples.cif.Replace("1.0(0)", "0.5")) |> mentions [ "a.cif:"; "partial occupancy" ]
                refused (byName "Fd-3m" "5.4 5.4 5.4 90 90 90" "Si 0 0 0") |> mentions [ "two origins"; ":2" ]
                refused (byName "P 4" "4 5 6 90 90 90" "Si 0 0 0") |> mentions [ "does not fit" ]
                let two = Samples.cif + byName "P1" "4 4 4 90 90 90" "Si 0 0 0"
                refused two |> mentions [ "several structures"; "structure.block" ]
                Expect.equal
                    (StructureFile.parseBlock "X" (TextFile.ofString "a.cif" two)).Labels
                    [ "Si" ]
                    "the named block"
            }
        ]

let private others =
    testList
        "others"
        [
            test "XSF equals the same crystal in extended XYZ" {
                sameCrystal (parse "a.xyz" Samples.xyz) (parse "a.xsf" Samples.xsf)
            }
            forSeeds 30 "what is written reads back, in any locale" (fun random ->
                let cell = if random.Next 4 = 0 then None else Some(randomCell random 12.0)
                let structure =
                    Structure.create
                        cell
                        [
                            for i in 0 .. random.Next 6 ->
                                pick random [ "Si"; "O"; "Fe" ],
                                Vec3.create (1.5 * float i) 0.0 0.0 + randomVector random 0.5
                        ]
                let before = Globalization.CultureInfo.CurrentCulture
                try
                    Globalization.CultureInfo.CurrentCulture <- Globalization.CultureInfo "sv-SE"
                    for name in [ "a.extxyz"; "a.cif" ] @ (if cell.IsSome then [ "POSCAR" ] else []) do
                        sameCrystal structure (parse name (StructureFile.writerFor name structure))
                finally
                    Globalization.CultureInfo.CurrentCulture <- before)
            test "a cube file lists the last axis fastest" {
                let lines =
                    (Writers.cube "title" diamond.Cell.Value diamond ([| 2; 1; 2 |], [| 1.0; 2.0; 3.0; 4.0 |]))
                        .TrimEnd()
                        .Split
                        '\n'
                Expect.equal
                    (lines[8..] |> Array.collect Words.split |> Array.map float)
                    [| 1.0; 3.0; 2.0; 4.0 |]
                    "values"
            }
            test "psp8 and CP2K's layout give the built-in potential" {
                let samples (pseudo: Pseudopotential) =
                    let at (radial: Radial) =
                        [ for q in [ 0.3; 1.7; 4.0 ] -> Numerics.EvenTable.value (radial.Tabulate 5.0) q ]
                    let nonlocal (l: int) =
                        pseudo.Couplings
                        |> Array.filter (fun (i, _, _) -> pseudo.Projectors[i].L = l)
                        |> Array.fold
                            (fun sums (i, j, d) ->
                                List.map3
                                    (fun sum a b -> sum + d * a * b)
                                    sums
                                    (at pseudo.Projectors[i])
                                    (at pseudo.Projectors[j]))
                            [ 0.0; 0.0; 0.0 ]
                    pseudo.Charge :: at pseudo.ShortRange @ nonlocal 0 @ nonlocal 1
                allNear
                    1e-9
                    "CP2K"
                    (samples (Gth.lda "Si"))
                    (samples (Cp2kPotentials.read (Some 14) None (TextFile.ofString "table" Samples.cp2k)))
                allNear
                    1e-5
                    "psp8"
                    (samples (Gth.lda "C"))
                    (samples (Pseudopotential.parse (TextFile.ofString "C.psp8" Samples.psp8)))
                rejection (fun () -> Pseudopotential.parse (TextFile.ofString "table" Samples.cp2k))
                |> mentions [ "several potentials" ]
            }
            test "deep nesting and huge structures are refused" {
                rejection (fun () -> parse "a.toml" ("x = " + String('[', 100000))) |> mentions [ "limit of 60" ]
                rejection (fun () -> Crystal.supercell (1000, 1000, 1000) diamond) |> mentions [ "limit of 50,000" ]
            }
        ]

let tests = testList "crystal files" [ crystals; others ]
