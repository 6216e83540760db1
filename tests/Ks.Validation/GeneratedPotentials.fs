/// The built-in ONCV pseudopotentials, and the cutoffs that Ks picks for them.
module Validation.GeneratedPotentials

open System
open System.Text.Json
open Ks
open Peers
open Peers.Compounds

/// Every element has a pseudopotential without a ghost state, for an LDA and two GGAs and with spin-orbit coupling.
let ghosts () =
    let kinds =
        [
            "pbe", Oncv.generate Xc.pbe
            "lda", Oncv.generate Xc.lda
            "pbesol", Oncv.generate Xc.pbesol
            "pbe with spin-orbit coupling", Oncv.generateWithSpinOrbit Xc.pbe
        ]
    let fault (generate: string -> OncvPotential) (symbol: string) =
        try
            (generate symbol).Warnings |> List.tryHead |> Option.map (fun warning -> $"{symbol}: {warning}")
        with :? InputException as refusal ->
            Some refusal.Message
    [
        for name, generate in kinds do
            let faults = Array.init 86 (fun i -> Elements.symbol (i + 1)) |> Array.Parallel.choose (fault generate)
            Array.iter (printfn "%s") faults
            Programs.check $"{86 - faults.Length} of 86 elements are sound for {name}" (faults.Length = 0)
    ]
    |> List.forall id

/// pw.x on the file that `ks pseudo` writes, against Ks with the pseudopotential that it makes in the run.
let peer () =
    Programs.requirePw ()
    let compare (symbol: string, a: float) =
        Programs.inScratch (fun folder ->
            let crystal, file = faceCentred symbol a, IO.Path.Combine(folder, "made", $"{symbol}.upf")
            IO.Directory.CreateDirectory(IO.Path.GetDirectoryName file) |> ignore
            Programs.execute folder [] [ Programs.ks; "pseudo"; symbol; "--out"; file ] |> ignore
            writePoscar folder crystal
            let keys =
                [
                    "model.smearing=gaussian"
                    "model.temperature=0.01 Ha"
                    "model.spin=none"
                    "basis.kpoints=[4, 4, 4]"
                ]
            let json, _ = Programs.runKs folder [] ([ "run"; "POSCAR" ] @ Programs.setting keys)
            let cutoff =
                float (
                    json.GetProperty("settings").GetProperty("basis").GetProperty("cutoff").GetString().Split(' ').[0]
                )
            let system = $"ecutwfc = {2.0 * cutoff}, occupations = 'smearing', degauss = 0.02"
            PwCase.write folder (forPw [ symbol ] (fun _ -> file) system [ 4; 4; 4 ] crystal)
            let apart = (Programs.groundStateByPw folder 2 2).Energy - Programs.numberAt "energy.total" json
            Programs.check $"{symbol} at {cutoff} Ha: {Value.scientific apart} Ha per atom" (abs apart <= 2e-5))
    [
        "Li", 4.3
        "O", 3.2
        "Si", 3.9
        "Ca", 5.5
        "Fe", 3.45
        "Ge", 4.3
        "Mo", 4.0
        "I", 5.0
        "Gd", 4.6
        "Au", 4.15
    ]
    |> List.map compare
    |> List.forall id

let private compounds =
    [
        rockSalt "Li" "H" 4.0
        zincBlende "B" "N" 3.62
        rockSalt "Na" "Cl" 5.7
        fluorite "Ca" "F" 5.5
        wurtzite "Zn" "O" (3.29, 5.3, 0.38)
        zincBlende "Ga" "As" 5.75
        rockSalt "Ti" "C" 4.33
        caesiumChloride "Ni" "Al" 2.89
        fluorite "Ce" "O" 5.47
        rockSalt "Pb" "Te" 6.56
    ]

/// Pressures and forces at normal accuracy against those at twice the cutoff, with one atom off its site.
let picks () =
    let flat (key: string) (json: JsonElement) =
        [|
            for row in json.GetProperty(key).EnumerateArray() do
                for x in row.EnumerateArray() -> x.GetDouble()
        |]
    let pressure (json: JsonElement) =
        let s = flat "stress" json in -(s[0] + s[4] + s[8]) / 3.0 / float Units.gigapascal
    let compare (compound: Compound) =
        Programs.inScratch (fun folder ->
            writePoscar folder (displaced 0.02 compound)
            let solve (keys: string list) =
                fst (
                    Programs.runKs
                        folder
                        []
                        ([ "run"; "POSCAR" ]
                         @ Programs.setting ([ "basis.kpoints=[3, 3, 3]"; "output.stress=true" ] @ keys))
                )
            let picked = solve []
            let cutoff =
                float (
                    picked
                        .GetProperty("settings")
                        .GetProperty("basis")
                        .GetProperty("cutoff")
                        .GetString()
                        .Split(' ')
                        .[0]
                )
            let doubled = solve [ "model.pseudo=oncv"; $"basis.cutoff={2.0 * cutoff} Ha" ]
            let apart, force =
                pressure picked - pressure doubled,
                Programs.largestDifference (flat "forces" picked) (flat "forces" doubled)
            Programs.check
                $"{compound.Name} at {cutoff} Ha: %+.2f{apart} GPa, {Value.scientific force} Ha/bohr"
                (abs apart <= 0.5 && force <= 2e-4))
    compounds |> List.map compare |> List.forall id
