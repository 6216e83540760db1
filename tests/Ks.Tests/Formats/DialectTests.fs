/// Structure files and pw.x inputs as other programs write them: what they say is used, or named in a warning.
module internal Tests.DialectTests

open System.IO
open Expecto
open Ks
open Ks.Formats

let private structureOf name text = StructureFile.parse (TextFile.ofString name text)

let private labelsOf name text = (structureOf name text).Labels

let private sitesOf (structure: Structure) =
    [
        for moments in Option.toList (Structure.moments structure) do
            "model.moments", Value.show (Value.numbers moments)
        if Structure.charge structure <> 0.0 then
            "model.charge", string (Structure.charge structure)
        if not (Structure.fixedAxes structure).IsEmpty then
            "atoms.fixed",
            String.concat " " [ for atom, axis in Structure.fixedAxes structure -> $"""{atom + 1}{"xyz"[axis]}""" ]
    ]

/// What a job on this file takes from it, and its warnings: alike for a bare input and through structure.file.
let private stated name text (keys: (string * string) list) =
    withFiles [ name, text; "job.toml", $"structure.file = '{name}'" ] (fun folder ->
        let resolve input =
            let plan =
                [ "model.pseudo", "gth"; "basis.cutoff", "3 Ha"; "basis.kpoints", "[1, 1, 1]" ] @ keys
                |> List.fold (fun job (key, value) -> Job.set key value job) (Job.read (Path.Combine(folder, input)))
                |> Job.plan
            let problem = plan.Basis.Problem
            near
                1e-9
                "the charge"
                (Structure.charge problem.Structure)
                (Array.sum problem.Valences - problem.Electrons)
            Structure.moments problem.Structure
            |> Option.iter (fun moments -> allNear 1e-9 "moments" moments problem.StartingMoments)
            sitesOf (plan.Annotate problem.Structure),
            String.concat "\n" (Reports.Plan.warnings plan |> List.filter (fun warning -> warning.Contains name))
        Expect.equal (resolve "job.toml") (resolve name) "through structure.file"
        resolve name)

let private poscar title middle = $"{title}\n1\n3 0 0\n-1.5 2.6 0\n0 0 9\n{middle}"

let private cif extra sites =
    $"data_x\n{extra}\n_cell_length_a 6\n_cell_length_b 6\n_cell_length_c 6\nloop_\n_atom_site_label\n_atom_site_fract_x\n_atom_site_fract_y\n_atom_site_fract_z\n{sites}"

let private pw system cards =
    let text =
        $"&system nat=1, ntyp=1, ecutwfc=9, {system} /\nATOMIC_SPECIES\nFe 1 x\nATOMIC_POSITIONS crystal\nFe 0 0 0\n{cards}"
    Pw.PwInput.read (TextFile.ofString "pw.in" text)

let private valueOf key (entries: Entry list) = Value.show (Entry.tryFind (Subject key) entries).Value.Value

let tests =
    testList
        "dialects"
        [
            test "a POSCAR may name its elements in the title, after the positions or on wrapped lines" {
                for name, text in
                    [
                        "POSCAR", poscar "Na Cl" "1 1\nDirect\n0 0 0\n0 0 .5"
                        "POSCAR", poscar "salt" "1 1\nDirect\n0 0 0 Na\n0 0 .5 Cl"
                        "CONTCAR", poscar "salt" "Na\nCl\n1\n1\nDirect\n0 0 0\n0 0 .5"
                        "CHGCAR", poscar "salt" "Na Cl\n1 1\nDirect\n0 0 0\n0 0 .5\n\n2 1 1\n0.5 0.7"
                    ] do
                    Expect.equal (labelsOf name text) [ "Na"; "Cl" ] text
            }
            test "selective dynamics fixes atoms, also in a supercell, and an oblique constraint is named" {
                let text flags = poscar "x" $"Si\n2\nSelective\nDirect\n0 0 0 {flags}\n0 0 .5 T T T"
                Expect.equal (stated "POSCAR" (text "F F T") []) ([ "atoms.fixed", "1x 1y" ], "") "in the plane"
                Expect.equal
                    (fst (stated "POSCAR" (text "F F F") [ "structure.repeat", "[2, 1, 1]" ]))
                    [ "atoms.fixed", "1x 1y 1z 3x 3y 3z" ]
                    "repeated"
                Expect.equal
                    (fst (stated "POSCAR" (text "F F F") [ "atoms.fixed", "[2]" ]))
                    [ "atoms.fixed", "2x 2y 2z" ]
                    "the job comes first"
                Expect.stringContains (snd (stated "POSCAR" (text "F T T") [])) "oblique" "the warning"
            }
            test "extended XYZ gives its moments, charge and constraints" {
                let text =
                    "2\nProperties=species:S:1:pos:R:3:initial_magmoms:R:1:initial_charges:R:1:move_mask:L:1\nO 0 0 0 1 -1 F\nH 0 0 1 0 0 T"
                Expect.equal
                    (stated "a.xyz" text [])
                    ([ "model.moments", "[1, 0]"; "model.charge", "-1"; "atoms.fixed", "1x 1y 1z" ], "")
                    "keys"
            }
            test "a written file keeps them, or the loss is named" {
                let given =
                    structureOf
                        "a.xyz"
                        "2\nLattice=\"3 0 0 -1.5 2.6 0 0 0 9\" pbc=\"T T F\" charge=-1 Properties=species:S:1:pos:R:3:initial_magmoms:R:1:move_mask:L:3\nO 0 0 0 1 F F T\nH 0 0 1 0 T T T"
                let again name = structureOf name (StructureFile.writerFor name given)
                Expect.equal (sitesOf (again "b.xyz"), (again "b.xyz").OpenAxes) (sitesOf given, [ 2 ]) "extended XYZ"
                Expect.equal (sitesOf (again "POSCAR")) [ "atoms.fixed", "1x 1y" ] "a POSCAR"
                Expect.equal
                    ([ "b.xyz"; "POSCAR"; "b.cif" ] |> List.collect (fun name -> StructureFile.losses name given))
                    [
                        "POSCAR cannot hold the moments, charge, open axes; extended XYZ can."
                        "b.cif cannot hold the moments, charge, fixed coordinates, open axes; extended XYZ can."
                    ]
                    "losses"
            }
            test "a pipeline keeps a file's atoms fixed, and a primitive cell its magnetic order" {
                let pair = structureOf "a.xyz" "2\nProperties=species:S:1:pos:R:3:move_mask:L:1\nH 0 0 1 F\nH 0 0 2 T"
                let pull (structure: Structure) =
                    0.05<hartree> * structure.Positions.FrobeniusNorm() ** 2.0, -0.1 * structure.Positions
                let relaxed = (Relaxation.run Relaxation.defaults pair (ForceProvider.ofFunction pull)).Structure
                allNear 3e-3 "heights" [ float Units.angstrom; 0.0 ] (relaxed.Positions.Column 2)
                let order second =
                    $"2\nLattice=\"3 0 0 0 3 0 0 0 3\" Properties=species:S:1:pos:R:3:initial_magmoms:R:1\nCr 0 0 0 2\nCr 1.5 1.5 1.5 {second}"
                Expect.equal
                    [
                        for second in [ 2; -2 ] ->
                            (Crystal.primitive (structureOf "a.xyz" (order second))).Labels.Length
                    ]
                    [ 1; 2 ]
                    "atoms"
            }
            test "a basis file's Cartesian shells and other cores are named or refused" {
                let plan atom pseudo text =
                    withFiles [ "set.nw", text ] (fun folder ->
                        let keys =
                            [
                                "basis.kind", "gaussian"
                                "model.pseudo", pseudo
                                "basis.file", $"""'{Path.Combine(folder, "set.nw")}'"""
                            ]
                        Job.describe (jobOf (Structure.create None [ atom, Vec3.Zero ]) keys))
                let valence symbol =
                    String.concat
                        ""
                        [
                            for shell in [ "S\n9000 0.001\n1 1"; "S\n0.2 1"; "P\n0.5 1"; "D\n1 1" ] ->
                                $"{symbol} {shell}\n"
                        ]
                Expect.stringContains
                    (plan "He" "none" ("BASIS CARTESIAN\n" + valence "He" + "END"))
                    "Cartesian"
                    "d shells"
                Expect.stringContains (plan "Ar" "gth" (valence "Ar")) "for which core" "an unnamed core"
                rejection (fun () -> plan "Ar" "none" (valence "Ar")) |> mentions [ "the valence" ]
                rejection (fun () -> plan "Xe" "gth" ("BASIS\n" + valence "Xe" + "END\nECP\nXe nelec 28\nEND"))
                |> mentions [ "26 valence electrons" ]
            }
            test "pw.x's cell_dofree frees components, and what is passed over is named" {
                let relaxing cell =
                    pw $"ibrav=4, celldm(1)=5, celldm(3)=1.6 /\n&control calculation='vc-relax' /\n&cell {cell}" ""
                Expect.equal (valueOf "relax.cell" (relaxing "cell_dofree='xy'")) "\"ax by\"" "an oblique cell"
                Expect.equal (valueOf "relax.cell" (relaxing "cell_dofree='epitaxial_ab'")) "\"cx cy cz\"" "a film"
                Expect.isNone (Entry.tryFind Keys.Relax.cell (relaxing "cell_dynamics='none'")) "no dynamics"
                let warnings entries =
                    String.concat "" (StructureFile.ofEntries { Source = ""; Line = None } entries).Warnings
                Expect.stringContains (warnings (relaxing "presss=10")) "'press'" "a misspelt pressure"
                Expect.stringContains
                    (warnings (pw "ibrav=1, celldm(1)=7, Hubbard_U(1)=4" ""))
                    "no Hubbard"
                    "U without its switch"
            }
            test "a lattice may have commas, brackets or a zero vector, and text may follow the atoms" {
                let cellOf lattice =
                    (structureOf "a.xyz" $"1\nLattice={lattice} pbc=[T, T, T]\nSi 0 0 0\n\nMade by a program")
                        .Cell.Value
                for lattice in
                    [ "\"3, 0, 0 0, 4, 0 0, 0, 12\""; "[[3, 0, 0], [0, 4, 0], [0, 0, 12]]"; "\"3 0 0 0 4 0 0 0 0\"" ] do
                    allNear
                        1e-12
                        lattice
                        (entriesOf (cellOf "\"3 0 0 0 4 0 0 0 12\"").Lattice)
                        (entriesOf (cellOf lattice).Lattice)
                Expect.stringContains
                    (snd (stated "a.xyz" "1\nLattice=\"3 0 0 0 4 0 0 0 0\"\nSi 0 0 0" []))
                    "12 Å of vacuum"
                    "the warning"
            }
            test "a CIF's formula settles labels in capitals, and what stays ambiguous is refused" {
                let sites = "O1 0 0 0\nHO1 0 0 .16\nH2 0 .16 0"
                Expect.equal (labelsOf "a.cif" (cif "_chemical_formula_sum 'H2 O'" sites)) [ "O"; "H"; "H" ] "water"
                Expect.equal
                    (labelsOf "a.cif" (cif "" "CA1 0 0 0\nWAT1 0 0 .4\nOw2 0 .4 0"))
                    [ "Ca"; "O"; "O" ]
                    "a mineral"
                rejection (fun () -> labelsOf "a.cif" (cif "" sites)) |> mentions [ "Ho or H" ]
                Expect.stringContains
                    (snd (stated "a.cif" (cif "_chemical_formula_sum 'H2 O'" "O1 0 0 0") []))
                    "formula is H2 O1"
                    "no hydrogens"
            }
            test "a magnetic CIF's operations give its atoms and their moments" {
                let operations =
                    "loop_\n_space_group_symop_magn_operation.xyz\nx,y,z,+1\n-x,-y,-z,+1\nloop_\n_space_group_symop_magn_centering.xyz\nx,y,z,+1\nx+1/2,y+1/2,z+1/2,-1"
                let moments = "loop_\n_atom_site_moment.label\n_atom_site_moment.crystalaxis_z\nCr1 0.6"
                Expect.equal
                    (stated "a.mcif" (cif $"{operations}\n{moments}" "Cr1 0 0 0") [])
                    ([ "model.moments", "[0.6, -0.6]" ], "")
                    "opposed"
            }
            test "the ICSD's suffixes name a setting" {
                Expect.equal (SpaceGroups.named "R -3 c RS") (SpaceGroups.named "R -3 c :R") "rhombohedral axes"
            }
            test "pw.x's null values, headers and legal values keep their meaning" {
                let cell system cards = valueOf "structure.cell" (pw system cards)
                Expect.equal
                    (cell "ibrav=5, celldm=7,,,0.5" "")
                    (cell "ibrav=5, celldm(1)=7, celldm(4)=0.5" "")
                    "commas"
                Expect.equal (cell "ibrav=5, celldm=7,2*,0.5" "") (cell "ibrav=5, celldm=7,,,0.5" "") "a repeated null"
                Expect.equal
                    (cell "ibrav=0" "CELL_PARAMETERS (alat= 7.0)\n1 0 0\n0 1 0\n0 0 1")
                    (cell "ibrav=1, celldm(1)=7" "")
                    "alat"
                let magnet extra = pw $"ibrav=1, celldm(1)=7, nspin=2, {extra}" ""
                Expect.equal (valueOf "model.magnetization" (magnet "tot_magnetization=-1")) "-1" "a negative moment"
                Expect.equal (valueOf "model.moments" (magnet "starting_magnetization(1)=2.2")) "[2.2]" "Bohr magnetons"
                Expect.equal
                    (valueOf "exchange.screening" (magnet "input_dft='hse', screening_parameter=0"))
                    "0"
                    "no screening"
                rejection (fun () -> pw "ibrav=1, celldm(1)=7 /\n&ions ion_positions='from_file'" "")
                |> mentions [ "ion_positions" ]
            }
        ]
