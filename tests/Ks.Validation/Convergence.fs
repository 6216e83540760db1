/// The SCF at its defaults on sixty systems, of which only CrN served to choose them, beside pw.x at its own. Both get Ks's pseudopotentials,
/// smearing and starting moments, and stop at 1e-9 Ha. Cutoffs of low accuracy, small boxes and coarse meshes keep the runs short.
module Validation.Convergence

open System
open System.IO
open System.Text.RegularExpressions
open Peers
open Peers.Compounds

/// Cartesian positions in Å, in a box of about 7 Å.
let private molecule (name: string) (atoms: (string * float * float * float) list) =
    let edge (along: string * float * float * float -> float) =
        6.2 + List.max (List.map along atoms) - List.min (List.map along atoms)
    let a, b, c = edge (fun (_, x, _, _) -> x), edge (fun (_, _, y, _) -> y), edge (fun (_, _, _, z) -> z)
    {
        Name = name
        Cell = [ [ a; 0.0; 0.0 ]; [ 0.0; b; 0.0 ]; [ 0.0; 0.0; c ] ]
        Atoms = [ for symbol, x, y, z in atoms -> symbol, [ x / a; y / b; z / c ] ]
    }

let private line (name: string) (atoms: (string * float) list) =
    molecule name [ for symbol, z in atoms -> symbol, 0.0, 0.0, z ]

let private bent
    (name: string)
    (centre: string)
    (first: string, near: float)
    (second: string, far: float)
    (degrees: float)
    =
    let sine, cosine = Double.SinPi(degrees / 360.0), Double.CosPi(degrees / 360.0)
    molecule
        name
        [
            centre, 0.0, 0.0, 0.0
            first, near * sine, 0.0, near * cosine
            second, -far * sine, 0.0, far * cosine
        ]

let private pyramid (name: string) (apex: string) (ligand: string) (radius: float, height: float) =
    molecule
        name
        ((apex, 0.0, 0.0, 0.0)
         :: [
             for i in 0.0 .. 2.0 -> ligand, radius * Double.CosPi(i / 1.5), radius * Double.SinPi(i / 1.5), height
         ])

let private anions =
    [
        line "Cl-" [ "Cl", 0.0 ]
        line "Br-" [ "Br", 0.0 ]
        line "CN-" [ "C", 0.0; "N", 1.18 ]
        line "SH-" [ "S", 0.0; "H", 1.35 ]
        line "ClO-" [ "Cl", 0.0; "O", 1.69 ]
        line "N3-" [ "N", -1.19; "N", 0.0; "N", 1.19 ]
        line "FHF-" [ "F", -1.15; "H", 0.0; "F", 1.15 ]
        bent "NH2-" "N" ("H", 1.03) ("H", 1.03) 102.0
        bent "NO2-" "N" ("O", 1.26) ("O", 1.26) 116.0
        pyramid "SiH3-" "Si" "H" (1.32, 0.8)
    ]

let private radicals =
    [
        line "CN" [ "C", 0.0; "N", 1.17 ]
        line "CH" [ "C", 0.0; "H", 1.13 ]
        line "SH" [ "S", 0.0; "H", 1.35 ]
        line "ClO" [ "Cl", 0.0; "O", 1.58 ]
        line "C2H" [ "C", 0.0; "C", 1.21; "H", 2.28 ]
        bent "NH2" "N" ("H", 1.03) ("H", 1.03) 103.0
        bent "NO2" "N" ("O", 1.2) ("O", 1.2) 134.0
        bent "HO2" "O" ("O", 1.34) ("H", 0.98) 105.0
        bent "PH2" "P" ("H", 1.43) ("H", 1.43) 92.0
        pyramid "SiH3" "Si" "H" (1.42, 0.46)
    ]

/// Three double layers, unreconstructed, with 8 Å of vacuum. `stacking` gives each layer's site in the plane.
let private polar
    (face: string)
    (stacking: int list)
    (near: float, far: float)
    (first: string, second: string, a: float)
    =
    let height = 8.0 + a * (3.0 * near + 2.0 * far)
    let atom (layer: int) (site: int) =
        [ first; second ][layer % 2],
        [
            float site / 3.0
            float (2 * site % 3) / 3.0
            a * (float (layer / 2) * (near + far) + float (layer % 2) * near) / height
        ]
    {
        Name = first + second + face
        Cell = hexagonal a height
        Atoms = List.mapi atom stacking
    }

let private slabs =
    List.map (polar "(111)" [ 0; 1; 2; 0; 1; 2 ] (0.408, 0.408)) [ "Na", "Cl", 3.99; "Li", "F", 2.85; "Ca", "O", 3.4 ]
    @ List.map
        (polar "(0001)" [ 0; 1; 1; 0; 0; 1 ] (0.204, 0.612))
        [ "N", "Al", 3.11; "C", "Si", 3.08; "N", "Ga", 3.19; "O", "Be", 2.7 ]
    @ List.map (polar "(111)" [ 0; 1; 1; 2; 2; 0 ] (0.204, 0.612)) [ "S", "Zn", 3.83; "P", "In", 4.15; "P", "Al", 3.86 ]

let private perovskites =
    [
        for first, second, anion, a in
            [
                "Ba", "Ti", "O", 4.0
                "Ca", "Ti", "O", 3.89
                "K", "Nb", "O", 4.02
                "Na", "Ta", "O", 3.98
                "La", "Al", "O", 3.81
                "Ba", "Zr", "O", 4.2
                "Sr", "Ru", "O", 3.95
                "Sr", "Mo", "O", 3.98
                "K", "Mg", "F", 4.0
                "Cs", "Pb", "I", 6.3
            ] ->
            let oxide = perovskite first second a
            { oxide with
                Name = $"{first}{second}{anion}3"
                Atoms = [ for symbol, place in oxide.Atoms -> (if symbol = "O" then anion else symbol), place ]
            }
    ]

let private closePacked (symbol: string) (a: float) (c: float) =
    {
        Name = symbol
        Cell = hexagonal a c
        Atoms = [ symbol, [ 1.0 / 3.0; 2.0 / 3.0; 0.25 ]; symbol, [ 2.0 / 3.0; 1.0 / 3.0; 0.75 ] ]
    }

let private heavyMetals =
    [
        faceCentred "Pb" 4.95
        faceCentred "Ir" 3.84
        faceCentred "La" 5.3
        closePacked "Hf" 3.19 5.05
        closePacked "Re" 2.76 4.46
        closePacked "Os" 2.73 4.32
        closePacked "Tl" 3.46 5.52
        { caesiumChloride "Ta" "Ta" 3.3 with Name = "Ta" }
        caesiumChloride "Tl" "Bi" 3.98
        caesiumChloride "Ba" "Hg" 4.13
    ]

let private heusler (name: string) (a: float) (atoms: (string * float) list) =
    { faceCentred "" a with
        Name = name
        Atoms = [ for symbol, x in atoms -> symbol, [ x; x; x ] ]
    }

let private magnets =
    [
        caesiumChloride "Fe" "Co" 2.85
        caesiumChloride "Fe" "Al" 2.9
        caesiumChloride "Fe" "Rh" 2.99
        caesiumChloride "Mn" "Al" 2.97
        rockSalt "Cr" "N" 4.15
        rockSalt "Fe" "N" 4.1
        zincBlende "Mn" "As" 5.7
        zincBlende "Cr" "Te" 6.2
        heusler "Co2MnSi" 5.65 [ "Co", 0.25; "Co", 0.75; "Mn", 0.0; "Si", 0.5 ]
        heusler "NiMnSb" 5.92 [ "Ni", 0.25; "Mn", 0.0; "Sb", 0.5 ]
    ]

/// Each kind with its systems, their charge and their mesh.
let private kinds =
    [
        "Anions", anions, -1, [ 1; 1; 1 ]
        "Polar slabs", slabs, 0, [ 3; 3; 1 ]
        "Perovskites", perovskites, 0, [ 3; 3; 3 ]
        "Radicals", radicals, 0, [ 1; 1; 1 ]
        "Heavy metals", heavyMetals, 0, [ 6; 6; 6 ]
        "Magnets", magnets, 0, [ 4; 4; 4 ]
    ]

/// pw.x is stopped here, and then counts with this many steps. That is in its favour.
[<Literal>]
let private MostPwSteps = 30

/// The name, the steps of Ks, whether it converged, the steps of pw.x, whether it converged, and the difference of the energies per atom.
let private compare (charge: int, mesh: int list) (compound: Compound) =
    Programs.inScratch (fun folder ->
        writePoscar folder compound
        let keys =
            [
                "accuracy=low"
                "scf.tolerance=1e-9 Ha"
                $"model.charge={charge}"
                $"basis.kpoints=[{String.Join(',', mesh)}]"
                "threads=1"
            ]
        let ks (command: string) =
            Programs.execute
                folder
                []
                ([ Programs.ks; command; "POSCAR"; "--json"; $"{command}.json" ] @ Programs.setting keys)
            |> ignore
            Text.Json.JsonDocument.Parse(File.ReadAllText(Path.Combine(folder, $"{command}.json"))).RootElement
        let plan, ours, labels = ks "plan", ks "run", List.map fst compound.Atoms
        let model, cutoff =
            plan.GetProperty("settings").GetProperty "model",
            plan.GetProperty("settings").GetProperty("basis").GetProperty("cutoff").GetString()
        let pseudos = Directory.CreateDirectory(Path.Combine(folder, "pseudos")).FullName
        let fileOf (symbol: string) = Path.Combine(pseudos, symbol + ".upf")
        let spin =
            [
                for index, symbol in List.indexed (List.distinct labels) do
                    let potential = Ks.Oncv.generate Ks.Xc.pbe symbol
                    Ks.Oncv.write (fileOf symbol) potential
                    if model.GetProperty("spin").GetString() = "collinear" then
                        let moment = Programs.numberAt $"moments.{List.findIndex ((=) symbol) labels}" model
                        $", nspin = 2, starting_magnetization({index + 1}) = {moment / potential.Pseudopotential.Valence}"
            ]
        let system =
            $"ecutwfc = {2.0 * float (cutoff.Split ' ').[0]}, tot_charge = {charge}, occupations = 'smearing', degauss = 0.00734986"
        let case = forPw labels fileOf (system + String.concat "" spin) mesh compound
        PwCase.write
            folder
            { case with
                Electrons = $"{case.Electrons}, electron_maxstep = {MostPwSteps}"
                Cards = case.Cards.Replace("automatic\n1 1 1 0 0 0", "gamma")
            }
        let peer =
            (Programs.execute folder [ "OMP_NUM_THREADS", "1"; "OPENBLAS_NUM_THREADS", "1" ] [ "pw.x"; "-in"; "pw.in" ])
                .Output
        let energy = Regex.Match(peer, @"! +total energy += +(\S+)")
        let apart =
            if energy.Success then
                (Programs.numberAt "energy.total" ours - 0.5 * float energy.Groups[1].Value) / float labels.Length
            else
                nan
        let steps, converged = Programs.numberAt "scfSteps" ours, ours.GetProperty("converged").GetBoolean()
        $"""{compound.Name} {steps} {converged} {Regex.Count(peer, "iteration #")} {energy.Success} %.1e{apart}""")

let run () =
    Programs.requirePw ()
    printfn "System; steps of Ks, and whether it converged; the same of pw.x; the difference in Ha per atom"
    let all =
        [
            for _, systems, charge, mesh in kinds do
                for system in systems -> system.Name, fun () -> compare (charge, mesh) system
        ]
    let rows = Programs.journaled "convergence" all
    let median (column: int) (some: string[] list) =
        MathNet.Numerics.Statistics.Statistics.Median [ for row in some -> float row[column] ]
    let converged (column: int) = List.filter (fun (row: string[]) -> row[column] = "True") >> List.length
    printfn
        "| Systems | Converged | Median steps | Most | pw.x: within %d steps | Median steps |\n|---|--:|--:|--:|--:|--:|"
        MostPwSteps
    for name, some in List.zip [ for name, _, _, _ in kinds -> name ] (List.chunkBySize 10 rows) @ [ "All", rows ] do
        printfn
            $"| {name} | {converged 2 some} | {median 1 some} | {List.max [ for row in some -> int row[1] ]} | {converged 4 some} | {median 3 some} |"
    Programs.check
        "58 converge, in a median of no more steps than pw.x"
        (converged 2 rows >= 58 && median 1 rows <= median 3 rows)
