/// Isolated systems and slabs, against what electrostatics says of them.
module internal Tests.BoundaryTests

open Expecto
open Ks

let private box (edges: float list) = Some(Cell.ofLattice (Mat3.init (fun i j -> if i = j then edges[i] else 0.0)))

let private coarse =
    [
        "model.xc", "lda"
        "model.pseudo", "gth-lda"
        "basis.cutoff", "12 Ha"
        "scf.tolerance", "1e-11 Ha"
    ]

let private run structure keys = Job.run (jobOf structure (coarse @ keys))

let private hydride (cell: Cell option) (height: float) =
    Structure.create cell [ "Na", Vec3.create 0.0 0.0 height; "H", Vec3.create 0.0 0.0 (height + 3.5) ]

let private slab =
    [
        "model.boundary", "slab"
        "model.pseudo", "{ Na = 'gth-lda-q1', H = 'gth-lda' }"
        "basis.kpoints", "[1, 1, 1]"
        "model.smearing", "none"
    ]

let private isolated = [ "model.boundary", "isolated" ]

let private warns (words: string) (result: JobResult) = result.Warnings |> List.exists _.Contains(words)

let tests =
    testList
        "boundaries"
        [
            test "an ion's energy and level do not depend on its box, and a periodic one's do" {
                let inBox edge keys =
                    run
                        (Structure.create (box [ edge; edge; edge ]) [ "Al", Vec3.create 1.0 2.0 0.5 ])
                        ([ "model.charge", "1"; "model.smearing", "none" ] @ keys)
                let small, large = inBox 20.0 isolated, inBox 25.0 isolated
                near 3e-5 "energy" (float large.Scf.Energy) (float small.Scf.Energy)
                near 1e-4 "level" (float large.Scf.FermiLevel) (float small.Scf.FermiLevel)
                Expect.isEmpty (small.Warnings @ large.Warnings) "warnings"
                // Madelung's energy of a point charge in a background is -2.837297/2L. The ion's size adds 5% to that.
                near 5e-3 "the images" (-1.4186485 / 20.0) (float ((inBox 20.0 []).Scf.Energy - small.Scf.Energy))
            }
            test "a molecule is isolated if it is charged or its cutoff is picked" {
                let molecule = Structure.create None [ "H", Vec3.Zero; "H", Vec3.create 0.0 0.0 1.4 ]
                let isIsolated structure keys = (Job.plan (jobOf structure keys)).Basis.Problem.IsIsolated
                Expect.equal
                    [
                        isIsolated molecule []
                        isIsolated molecule (("model.charge", "1") :: coarse)
                        isIsolated molecule coarse
                        isIsolated molecule [ "model.boundary", "periodic" ]
                        isIsolated { molecule with Periodic = box [ 20.0; 20.0; 20.0 ] } [ "model.charge", "1" ]
                    ]
                    [ true; true; false; false; false ]
                    "the picks"
            }
            test "an isolated molecule may lie across the cell's faces, and one that fills its cell is told" {
                let cell, keys = box [ 22.0; 22.0; 26.0 ], slab @ isolated @ [ "basis.cutoff", "5 Ha" ]
                let inside, across = run (hydride cell 6.5) keys, run (hydride cell 24.7) keys
                near 2e-5 "energy" (float inside.Scf.Energy) (float across.Scf.Energy)
                near 2e-3 "dipole" inside.Scf.Dipole.Value[2] across.Scf.Dipole.Value[2]
                Expect.isLessThan inside.Scf.Dipole.Value[2] -1.5 "the dipole of Na⁺H⁻"
                Expect.isTrue (warns "cell" (run (hydride (box [ 8.0; 8.0; 9.0 ]) 0.0) keys)) "the warning"
            }
            test "a polar slab does not depend on its vacuum, and its dipole is the energy's slope by the field" {
                let inCell height keys =
                    (run (hydride (box [ 7.0; 7.0; height ]) 2.0) (slab @ ("basis.cutoff", "40 Ha") :: keys)).Scf
                let thin, thick = inCell 36.0 [], inCell 46.0 []
                let gain keys = abs (float ((inCell 36.0 keys).Energy - (inCell 46.0 keys).Energy))
                near 2e-5 "energy" (float thick.Energy) (float thin.Energy)
                near 2e-4 "step" (float thick.PotentialStep.Value) (float thin.PotentialStep.Value)
                Expect.isGreaterThan (gain [ "slab.dipoleCorrection", "false" ]) 2e-4 "without the correction"
                let inField (field: float) = float (inCell 36.0 [ "slab.field", $"{field} au" ]).Energy
                near
                    1e-4
                    "dipole"
                    ((inField -2e-4 - inField 2e-4) / 4e-4)
                    (float thin.PotentialStep.Value * 49.0 / (4.0 * System.Math.PI))
            }
            test "a field breaks the mirror of a slab, and no other symmetry" {
                let sheet = Structure.create (box [ 5.0; 5.0; 18.0 ]) [ "He", Vec3.create 0.0 0.0 3.0 ]
                let keys = [ "model.boundary", "slab"; "slab.field", "0.01 au"; "basis.kpoints", "[2, 2, 1]" ]
                let found = run sheet keys
                near
                    1e-7
                    "energy"
                    (float (run sheet (("basis.symmetry", "false") :: keys)).Scf.Energy)
                    (float found.Scf.Energy)
                Expect.stringContains (found.ToJson()) "\"symmetries\": 8" "the group"
                Expect.isGreaterThan (float found.Scf.PotentialStep.Value) 1e-3 "the induced dipole"
            }
            test "bad input is refused" {
                let layer = hydride (box [ 7.0; 7.0; 26.0 ]) 2.0
                for structure, keys, words in
                    [
                        diamond, [ "model.boundary", "slab" ], [ "model.boundary"; "vacuum" ]
                        hydride None 0.0, slab, [ "needs a cell" ]
                        layer, slab @ [ "model.charge", "1"; "model.smearing", "gaussian" ], [ "charged slab" ]
                        layer, slab @ [ "slab.axis", "1"; "slab.position", "0" ], [ "Atom 1" ]
                        layer, slab @ [ "slab.axis", "4" ], [ "slab.axis" ]
                        layer, slab @ [ "slab.position", "0.07" ], [ "slab.position"; "Atom 1" ]
                        layer, slab @ [ "slab.field", "0.1" ], [ "no unit" ]
                        layer, [ "slab.field", "0.1 V/angstrom" ], [ "slab.field"; "model.boundary" ]
                        layer, [ "model.boundary", "open" ], [ "isolated" ]
                    ] do
                    rejection (fun () -> Job.plan (jobOf structure (coarse @ keys))) |> mentions words
            }
        ]
