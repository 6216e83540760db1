/// The ks command under mpirun, on this machine.
module Validation.Processes

open System.IO
open Ks
open Peers

let private inFolder (body: string -> bool list) =
    if not (Programs.isInstalled "mpirun" && Programs.isInstalled "h5dump") then
        eprintfn "This needs Open MPI and the tools of HDF5: apt-get install openmpi-bin hdf5-tools"
        exit 2
    Programs.inScratch (fun folder ->
        let at (name: string) = Path.Combine(folder, name)
        Structure.write
            (at "si.cif")
            (Structure.crystal (Cell.faceCentred 10.26<bohr>) [ "Si", (0.0, 0.0, 0.0); "Si", (0.26, 0.25, 0.24) ])
        Structure.write (at "si16.cif") (Crystals.cubes "Si" 10.26 Crystals.diamondSites (1, 1, 2) 0.1)
        MatrixFile.write (at "h.mtx") (Crystals.lattice 2 40)
        body folder |> List.forall id)

let private silicon (keys: string list) =
    [ "run"; "si.cif" ]
    @ Programs.setting (
        [ "model.xc=lda"; "basis.cutoff=8 Ry"; "basis.kpoints=[2,1,1]"; "scf.tolerance=1e-13 Ha" ] @ keys
    )

let private density = [ "density"; "h.mtx"; "--electrons"; "1500"; "--temperature"; "1000 K" ]

/// Most have fewer items than five ranks.
let private cases =
    [
        "k-points and spins", silicon [ "model.temperature=0.05 Ry"; "model.magnetization=1" ], "energy.total"
        "exchange pairs", silicon [ "model.xc=pbe0"; "model.temperature=0 K" ], "energy.total"
        "elements and poles",
        [ "run"; "si16.cif" ]
        @ Programs.setting
            [
                "basis.kind=dg"
                "model.xc=lda"
                "basis.cutoff=3 Ha"
                "basis.functions=5"
                "scf.tolerance=1e-12 Ha"
            ],
        "energy.total"
        "poles", density, "energy.band"
        "subtrees", [ "selinv"; "h.mtx"; "--shift"; "0,0.1" ], "trace.1"
        "beads", silicon [ "task=pimd"; "pimd.steps=2"; "pimd.beads=4" ], "pimd.kinetic.mean"
        "perturbations", silicon [ "task=phonons"; "phonons.q=[[0,0,0],[0.5,0,0]]" ], "phonons.frequencies.1.5"
    ]

/// The calls and bytes that two further steps of a metal's SCF bring, against the model of docs/clusters.md.
let private traffic (folder: string) (ranks: int) =
    let after (steps: int) =
        let job =
            silicon
                [
                    "model.temperature=0.05 Ry"
                    "basis.cutoff=20 Ry"
                    "basis.kpoints=[4,4,4]"
                    "basis.bands=10"
                    $"scf.maxSteps={steps}"
                ]
        Programs.onRanks folder ranks (Programs.ks :: job @ [ "--json"; "result.json" ]) |> ignore
        System.Text.Json.JsonDocument.Parse(File.ReadAllText(Path.Combine(folder, "result.json"))).RootElement
    let first, second = after 2, after 4
    let each (path: string) = 0.5 * (Programs.numberAt path second - Programs.numberAt path first)
    let channels, waves =
        Programs.numberAt "irreducibleKPoints" first, 10.26 ** 3.0 / 4.0 * 80.0 ** 1.5 / (6.0 * System.Math.PI ** 2.0)
    let calls, bytes = 4.0 + 4.0 * ceil (channels / float ranks), 24.0 * waves + channels * (8.0 * 10.0 + 100.0)
    Programs.check
        $"""{ranks} ranks, one SCF step: {each "ranks.calls"} calls and {each "ranks.bytes"} bytes; the model has {calls} and %.0f{bytes}"""
        (abs (each "ranks.calls" / calls - 1.0) < 0.05 && abs (each "ranks.bytes" / bytes - 1.0) < 0.05)

let run () =
    inFolder (fun folder ->
        [
            for name, arguments, key in cases do
                let found = [ for ranks in [ 1; 2; 3; 5 ] -> fst (Programs.ksOnRanks folder ranks arguments) ]
                let values = List.map (Programs.numberAt key) found
                Programs.check
                    $"1, 2, 3 and 5 ranks, {name}: {key} spreads by %.1e{List.max values - List.min values}"
                    (List.max values - List.min values < 1e-9 && Programs.numberAt "ranks.count" found[3] = 5.0)
            yield! List.map (traffic folder) [ 2; 3 ]
            let json, run = Programs.ksOnRanks folder 2 density
            let sums, bytes =
                24.0 * 4800.0 * float (run.Output.Split(" holds ").Length - 1), Programs.numberAt "ranks.bytes" json
            Programs.check $"PEXSI brings {bytes} bytes; the model has {sums}" (abs (bytes / sums - 1.0) < 0.05)
            let stopped =
                Programs.onRanks
                    folder
                    3
                    (Programs.ks :: silicon [] @ [ "--checkpoint"; "state.h5"; "--max-time"; "0" ])
            let dump = Programs.execute folder [] [ "h5dump"; "state.h5" ]
            Programs.check
                "Three ranks stop at a checkpoint, which h5dump reads"
                (stopped.Status = 4 && dump.Status = 0 && dump.Output.Contains "formatVersion")
            // The second rank alone has no BLAS, while the first goes on to wait for it.
            let second = [ ":"; "-np"; "1"; "env"; "KS_BLAS=missing"; Programs.ks ] @ silicon []
            let failed = Programs.onRanks folder 1 (Programs.ks :: silicon [] @ second)
            Programs.check
                "An error on one rank ends all with its message"
                (failed.Status = 2 && failed.Output.Contains "No BLAS library")
            if Programs.isInstalled "mpirun.mpich" then
                let energy (json: System.Text.Json.JsonElement) = Programs.numberAt "energy.total" json
                let own = energy (fst (Programs.runKs folder [] (silicon [])))
                let run =
                    Programs.execute
                        folder
                        []
                        ([ "mpirun.mpich"; "-np"; "2"; Programs.ks ]
                         @ silicon []
                         @ [ "--json"; "mpich.json"; "--checkpoint"; "mpich.h5" ])
                let other =
                    System.Text.Json.JsonDocument
                        .Parse(File.ReadAllText(Path.Combine(folder, "mpich.json")))
                        .RootElement
                Programs.check
                    "Two ranks of MPICH agree"
                    (run.Status = 0 && abs (energy other - own) < 1e-9 && Programs.numberAt "ranks.count" other = 2.0)
        ])
