/// pw.x's dispersion, boundaries and Hubbard parameters as job keys. `PeerTests` has its energies.
module internal Tests.CorrectionTests

open System.IO
open Expecto
open Ks

let private input (system: string) (cards: string) =
    Samples.pwInput
        .Replace("ibrav = 2,", "ibrav = 6, celldm(3) = 3, input_dft = 'pbe',")
        .Replace("ntyp = 1", "ntyp = 2")
        .Replace("ecutwfc = 10", "ecutwfc = 4, " + system)
        .Replace("Si 28.086 Si.gth", "Si 28.086 Si.gth\nSi2 28.086 Si.gth")
        .Replace("Si 0.25", "Si2 0.25")
    + cards

let private planOf (text: string) =
    withFiles [ "pw.in", text; "Si.gth", Samples.gth ] (fun folder ->
        Job.plan (Job.read (Path.Combine(folder, "pw.in"))))

let private read =
    let u = "model.hubbard"
    [
        "vdw_corr = 'DFT-D3'", "", [ "model.dispersion", "\"d3\""; "dispersion.threeBody", "true" ]
        "vdw_corr = 'grimme-d3', dftd3_version = 4, dftd3_threebody = .false.",
        "",
        [ "model.dispersion", "\"d3bj\""; "dispersion.threeBody", "false" ]
        "london = .true., london_s6 = 0.5", "", [ "model.dispersion", "\"d2\""; "dispersion.parameters", "[0.5]" ]
        "assume_isolated = 'm-t'", "", [ "model.boundary", "\"isolated\"" ]
        "tefield = .true., dipfield = .true., edir = 3, eamp = 0",
        "",
        [ "model.boundary", "\"slab\""; "slab.dipoleCorrection", "true"; "slab.position", "0.5" ]
        "",
        "HUBBARD {ortho-atomic}\nU Si2-3p 2.5\n",
        [ u, "{ Si2-3p = \"2.5 eV\" }"; "hubbard.projectors", "\"orthogonalized\"" ]
        "",
        "HUBBARD (atomic)\nU Si-3p 2.5\n",
        [ u, "{ Si-3p = \"2.5 eV\", Si2-3p = \"0 eV\" }"; "hubbard.projectors", "\"atomic\"" ]
        "lda_plus_u = .true., Hubbard_U(2) = 3", "", [ u, "{ Si2-3p = \"3 eV\" }"; "hubbard.projectors", "\"atomic\"" ]
    ]

let private refused =
    [
        "vdw_corr = 'dft-d3', dftd3_version = 6", "", [ "pw.in:6"; "dftd3_version" ]
        "london = .true., london_c6(1) = 3", "", [ "pw.in:6"; "london_c6" ]
        "tefield = .true.", "", [ "edir" ]
        "tefield = .true., edir = 3, emaxpos = 0.02", "", [ "pw.in:6"; "Atom" ]
        "", "HUBBARD wf\nU Si-3p 2\n", [ "pw.in:19"; "ortho-atomic" ]
        "", "HUBBARD atomic\nV Si-3p Si-3p 1 2 0.5\n", [ "pw.in:20"; "only U" ]
        "", "HUBBARD atomic\nU Ge-4p 2\n", [ "pw.in:20"; "ATOMIC_SPECIES" ]
        "", "HUBBARD atomic\nU Si2-3d 2\n", [ "pw.in:20"; "no 3d orbital" ]
        "lda_plus_u = .true., Hubbard_U(1) = 3, Hubbard_J0(1) = 1", "", [ "hubbard_j0" ]
    ]

let tests =
    testList
        "pw_x's corrections"
        [
            test "are read" {
                for system, cards, expected in read do
                    let settings = (planOf (input system cards)).Settings
                    for key, value in expected do
                        Expect.equal
                            [
                                for setting in settings do
                                    if setting.Key.Path = key then
                                        Value.show setting.Value
                            ]
                            [ value ]
                            $"{key} of {system}{cards}"
            }
            test "are refused where Ks lacks them" {
                for system, cards, words in refused do
                    rejection (fun () -> planOf (input system cards)) |> mentions words
            }
        ]
