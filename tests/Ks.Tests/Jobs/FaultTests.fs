/// Jobs that could end with a wrong number, a crash or a lost file.
module internal Tests.FaultTests

open System.IO
open Expecto
open Ks

let private along (cell: Cell option) (atoms: (string * float) list) =
    Structure.create cell [ for label, z in atoms -> label, Vec3.create 0.0 0.0 z ]

let private box (edge: float) = Some(Cell.cubic (edge * 1.0<bohr>))

let private atGamma cutoff = [ "model.pseudo", "gth"; "basis.cutoff", cutoff; "basis.kpoints", "[1, 1, 1]" ]

let private warns (words: string) (warnings: string list) =
    Expect.stringContains (String.concat "\n" warnings) words "the warnings"

let private physics =
    testList
        "physics"
        [
            test "a radical in Gaussians has PySCF's unrestricted Hartree-Fock energy" {
                let keys =
                    [ "basis.kind", "gaussian"; "model.pseudo", "none"; "basis.name", "cc-pvdz"; "model.xc", "hf" ]
                let result = Job.run (jobOf (along None [ "O", 0.0; "H", 0.97 * float Units.angstrom ]) keys)
                near 1e-6 "OH" -75.3938389 (float result.Scf.Energy)
                Expect.isEmpty result.Warnings "warnings"
            }
            test "whole occupations of a half-filled shell are not symmetrized" {
                let keys =
                    atGamma "15 Ha"
                    @ [ "model.temperature", "0 K"; "model.magnetization", "1"; "scf.tolerance", "1e-7 Ha" ]
                let energy more =
                    float (Job.run (jobOf (along (box 7.0) [ "O", 0.0; "H", 1.85 ]) (keys @ more))).Scf.Energy
                // The direction of the hole in this small box is worth 0.5 mHa, and a shared hole 8 mHa.
                near 1e-3 "OH" (energy [ "basis.symmetry", "false" ]) (energy [])
            }
            test "a lone atom in a cell gets its spin, and a shared level a warning" {
                near 1e-3 "N" 3.0 (Job.run (jobOf (along (box 10.5) [ "N", 0.0 ]) (atGamma "10 Ha"))).Scf.Magnetization
                let oxygen = Job.run (jobOf (along (box 13.0) [ "O", 0.0; "O", 2.3 ]) (atGamma "10 Ha"))
                warns "partly filled" oxygen.Warnings
            }
            test "a partly filled level has no gap" {
                let result = Job.run (jobOf (along (box 6.0) [ "H", 0.0 ]) (atGamma "8 Ha"))
                Expect.equal result.Scf.BandGap (Some 0.0<hartree>) "half an orbital"
            }
            test "the ripples of a model core in a vacuum cost no energy" {
                let keys =
                    [
                        "model.pseudo", "oncv"
                        "basis.cutoff", "25 Ha"
                        "basis.kpoints", "[1, 1, 1]"
                        "model.temperature", "0 K"
                        "scf.tolerance", "1e-7 Ha"
                    ]
                let energy more =
                    float (Job.run (jobOf (along (box 14.0) [ "N", 0.0; "N", 2.08 ]) (keys @ more))).Scf.Energy
                // Three times the density cutoff holds the core without ripples.
                near 1e-4 "N₂" (energy [ "basis.densityCutoff", "300 Ha" ]) (energy [])
            }
            test "too many bands are refused by the plan" {
                for task, key in [ "bands", "bands.count"; "gw", "gw.bands"; "wannier", "wannier.functions" ] do
                    rejection (fun () -> Job.plan (jobOf diamond ([ "task", task; key, "500" ] @ atGamma "8 Ha")))
                    |> mentions [ key; "too few" ]
            }
            test "a charged cell, a coarse q-mesh and slips of units are named" {
                let cheap = atGamma "8 Ha"
                warns "charge of 1" (Job.run (jobOf diamond (("model.charge", "1") :: cheap))).Warnings
                warns "q-mesh of 1×1×1" [ Job.describe (jobOf diamond (("model.xc", "hse06") :: cheap)) ]
                warns
                    "unit of model.temperature"
                    [ Job.describe (jobOf diamond (("model.temperature", "300 eV") :: cheap)) ]
                for scale in [ 0.529; 1.89 ] do
                    warns "unit of the structure" [ Job.describe (jobOf (Crystal.scaled scale diamond) cheap) ]
                Expect.isFalse ((Job.describe (jobOf diamond cheap)).Contains "check the unit") "silicon as it is"
            }
        ]

let private files =
    test "a run that would replace a checkpoint or a trajectory keeps them" {
        withFiles [] (fun folder ->
            let state, frames = Path.Combine(folder, "state.h5"), Path.Combine(folder, "md.xyz")
            let ground = jobOf diamond (atGamma "4 Ha") |> Job.withCheckpoint state
            let dynamics =
                ground |> Job.set "task" "md" |> Job.set "md.steps" "2" |> Job.set "md.trajectory" $"'{frames}'"
            Job.run dynamics |> ignore
            let before = List.map File.ReadAllBytes [ state; frames ]
            Job.run (dynamics |> Job.set "md.seed" "2") |> ignore
            Expect.equal (List.map File.ReadAllBytes [ state + ".1"; frames + ".1" ]) before "a second start"
            Job.run (Job.withRestart state ground) |> ignore
            Expect.isTrue (File.Exists(state + ".2")) "a ground state on the checkpoint of dynamics"
            Job.run (Job.withRestart state ground) |> ignore
            Expect.isFalse (File.Exists(state + ".3")) "the same job again")
    }

let private bases =
    let periodic, gamma = along (box 4.5) [ "H", 0.0; "H", 1.4 ], ("basis.kpoints", "[1, 1, 1]")
    [
        "planewave", periodic, [ "basis.cutoff", "8 Ha"; gamma ]
        "dg", periodic, [ "basis.cutoff", "6 Ha" ]
        "grid", periodic, [ "basis.spacing", "0.75 bohr"; gamma ]
        "nao", periodic, [ "basis.name", "sz"; "basis.radius", "3 bohr"; "basis.densityCutoff", "20 Ha"; gamma ]
        "ngwf",
        { periodic with Periodic = None },
        [ "basis.cutoff", "6 Ha"; "basis.radius", "3 bohr"; "model.magnetization", "0" ]
        "gaussian", periodic, [ "basis.name", "szv-gth"; "basis.densityCutoff", "20 Ha"; gamma ]
        "gaussian", { periodic with Periodic = None }, [ "basis.name", "sto-3g"; "basis.quadrature", "6" ]
        "tightbinding",
        Structure.crystal (Cell.faceCentred 6.7<bohr>) [ "Cu", (0.0, 0.0, 0.0) ],
        [ "basis.kpoints", "[2, 2, 2]" ]
    ]

let private tasks =
    [
        "scf", []
        "bands", [ "bands.points", "8" ]
        "eos", [ "eos.points", "4" ]
        "convergence", [ "convergence.cutoffs", "['6 Ha', '7 Ha']"; "convergence.kpoints", "[[1, 1, 1]]" ]
        "wannier", [ "wannier.compare", "false" ]
        "hypercontraction", []
        "phonons", [ "phonons.q", "[[0, 0, 0]]" ]
        "relax", [ "relax.maxSteps", "1" ]
        "md", [ "md.steps", "1" ]
        "pimd", [ "pimd.steps", "1"; "pimd.beads", "2" ]
        "rpa", [ "rpa.bands", "8" ]
        "gw", [ "gw.bands", "8" ]
    ]

/// What goes wrong with a job that is not refused by its plan.
let private faultOf (job: Job) =
    match
        (try
            Some(Job.plan job)
         with :? InputException ->
             None)
    with
    | None -> None
    | Some plan ->
        try
            let result = Job.execute id ignore plan
            let cube =
                try
                    Cube.ofDensity result.Scf
                with :? InputException ->
                    ""
            [ result.ToJson(); result.Summary; cube ]
            |> List.tryFind (fun text -> text.Contains "NaN" || text.Contains "Infinity")
            |> Option.map (fun _ -> "a number is not finite")
        with error ->
            Some error.Message

let private crossings =
    testList
        "each task works or is refused before the SCF"
        [
            for kind, structure, keys in bases do
                for spin in [ "none"; "collinear" ] do
                    test $"""{kind}, {if structure.Periodic.IsSome then "periodic" else "isolated"}, spin {spin}""" {
                        let common = [ "basis.kind", kind; "model.spin", spin; "scf.tolerance", "1e-6 Ha" ] @ keys
                        if kind <> "tightbinding" then
                            Job.plan (jobOf structure common) |> ignore
                        let fault (task, more) =
                            faultOf (jobOf structure (("task", task) :: common @ more))
                            |> Option.map (fun cause -> $"{task}: {cause}")
                        Expect.equal (String.concat "\n" (List.choose fault tasks)) "" "faults"
                    }
        ]

let tests = testList "faults" [ physics; files; crossings ]
