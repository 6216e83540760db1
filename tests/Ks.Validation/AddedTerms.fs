/// Dispersion, boundaries and DFT+U on real systems: against pw.x with Ks's own pseudopotentials, and against larger boxes.
module Validation.AddedTerms

open System.IO
open Ks
open Peers
open Peers.Compounds

let private box (a: float) (c: float) = [ [ a; 0.0; 0.0 ]; [ 0.0; a; 0.0 ]; [ 0.0; 0.0; c ] ]

/// Atoms at Cartesian positions in Å, around the middle of a cube.
let private molecule (name: string) (edge: float) (atoms: (string * float list) list) =
    {
        Name = name
        Cell = box edge edge
        Atoms = [ for symbol, place in atoms -> symbol, [ for x in place -> 0.5 + x / edge ] ]
    }

let private ammonium =
    [
        "N", [ 0.0; 0.0; 0.0 ]
        "H", [ 0.6; 0.6; 0.62 ]
        "H", [ -0.6; -0.6; 0.6 ]
        "H", [ -0.6; 0.6; -0.6 ]
        "H", [ 0.6; -0.6; -0.6 ]
    ]

let private hydroxide = [ "O", [ 0.0; 0.0; -0.4 ]; "H", [ 0.0; 0.0; 0.58 ] ]

let private salt = [ "Na", [ 0.0; 0.0; -1.2 ]; "Cl", [ 0.0; 0.0; 1.2 ] ]

let private third, twoThirds = 1.0 / 3.0, 2.0 / 3.0

let private boronNitride = { wurtzite "B" "N" (2.5, 6.6, 0.49) with Name = "h-BN" }

let private disulfide =
    {
        Name = "MoS2"
        Cell = hexagonal 3.16 6.2
        Atoms = [ "Mo", [ 0.0; 0.0; 0.5 ]; "S", [ third; twoThirds; 0.245 ]; "S", [ third; twoThirds; 0.75 ] ]
    }

let private janus =
    {
        Name = "MoSSe"
        Cell = hexagonal 3.25 15.0
        Atoms = [ "Mo", [ 0.0; 0.0; 0.5 ]; "S", [ third; twoThirds; 0.398 ]; "Se", [ third; twoThirds; 0.614 ] ]
    }

let private buckled =
    {
        Name = "SiC sheet"
        Cell = hexagonal 3.1 13.0
        Atoms = [ "Si", [ 0.0; 0.0; 0.48 ]; "C", [ third; twoThirds; 0.51 ] ]
    }

let private covered =
    {
        Name = "H on Al(100)"
        Cell = box 2.86 16.0
        Atoms =
            [
                "Al", [ 0.0; 0.0; 0.35 ]
                "Al", [ 0.5; 0.5; 0.475 ]
                "Al", [ 0.0; 0.0; 0.6 ]
                "H", [ 0.0; 0.0; 0.7 ]
            ]
    }

let private manganeseOxide =
    { nickelOxide with
        Name = "MnO"
        Cell = List.map (List.map ((*) (4.45 / 4.19))) nickelOxide.Cell
        Atoms = [ for symbol, place in nickelOxide.Atoms -> symbol.Replace("Ni", "Mn"), place ]
    }

let private smeared = "occupations = 'smearing', degauss = 0.01"

/// Each system with its settings in &system and &control, its mesh and its Hubbard card.
let private cases: (Compound * string * string * int list * string) list =
    let isolated, sawtooth = "ecutwfc = 60, assume_isolated = 'mt'", "edir = 3, emaxpos = 0.95, eopreg = 0.08"
    let corrected = "tefield = .true., dipfield = .true."
    [
        boronNitride, "ecutwfc = 70, vdw_corr = 'dft-d3', dftd3_version = 4", "", [ 4; 4; 2 ], ""
        disulfide, "ecutwfc = 50, vdw_corr = 'dft-d3'", "", [ 4; 4; 2 ], ""
        displaced 0.02 (rockSalt "K" "Br" 6.6), "ecutwfc = 50, vdw_corr = 'dft-d'", "", [ 3; 3; 3 ], ""
        molecule "NH4+" 10.0 ammonium, isolated + ", tot_charge = 1", "", [ 1; 1; 1 ], ""
        molecule "OH-" 10.0 hydroxide, isolated + ", tot_charge = -1", "", [ 1; 1; 1 ], ""
        molecule "NaCl" 12.0 salt, isolated, "", [ 1; 1; 1 ], ""
        janus, $"ecutwfc = 50, {sawtooth}, eamp = 0", corrected, [ 4; 4; 1 ], ""
        buckled, $"ecutwfc = 70, {sawtooth}, eamp = 0.005", "tefield = .true.", [ 5; 5; 1 ], ""
        covered, $"ecutwfc = 50, {smeared}, {sawtooth}, eamp = -0.004", corrected, [ 6; 6; 1 ], ""
        displaced 0.01 manganeseOxide,
        $"ecutwfc = 70, {smeared}, nspin = 2, starting_magnetization(1) = 0.3, starting_magnetization(2) = -0.3",
        "",
        [ 2; 2; 2 ],
        "HUBBARD atomic\nU Mn1-3d 4\nU Mn2-3d 4"
        displaced 0.01 (fluorite "Ce" "O" 5.41), "ecutwfc = 100", "", [ 2; 2; 2 ], "HUBBARD ortho-atomic\nU Ce-4f 5"
        wurtzite "Zn" "O" (3.25, 5.2, 0.39),
        "ecutwfc = 80",
        "",
        [ 3; 3; 2 ],
        "HUBBARD ortho-atomic\nU Zn-3d 8\nU O-2p 6"
    ]

let private agrees (compound: Compound, system: string, control: string, mesh: int list, card: string) =
    Programs.inScratch (fun folder ->
        let generated = Directory.CreateDirectory(Path.Combine(folder, "generated")).FullName
        let fileOf (label: string) =
            let symbol = label.TrimEnd('1', '2')
            let path = Path.Combine(generated, symbol + ".upf")
            Oncv.write path (Oncv.generate Xc.pbe symbol)
            path
        let labels = compound.Atoms |> List.mapi (fun i (symbol, _) -> if symbol = "Mn" then $"Mn{i + 1}" else symbol)
        let case, input = forPw labels fileOf system mesh compound, Path.Combine(folder, "pw.in")
        // pw.x has no stress for a sawtooth or an isolated system.
        let hasStress = control = "" && not (system.Contains "isolated")
        PwCase.write
            folder
            { case with
                Cards = case.Cards + "\n" + card
                Stress = hasStress
                Electrons = "conv_thr = 1e-11"
            }
        File.WriteAllText(input, File.ReadAllText(input).Replace("&control", "&control\n" + control))
        let pools = if mesh = [ 1; 1; 1 ] then 1 else 2
        let peer, ours = Programs.groundStateByPw folder 2 pools, Programs.groundStateByKs folder []
        let energy = abs (ours.Energy - peer.Energy) / float labels.Length
        let force, stress =
            Programs.largestDifference ours.Forces peer.Forces, Programs.largestDifference ours.Stress peer.Stress
        Programs.check
            $"%-14s{compound.Name} energy %.1e{energy} Ha per atom, force %.1e{force}, stress %.1e{stress}; %.1f{ours.Run.Seconds} s against %.1f{peer.Run.Seconds} s"
            (energy < 2e-5 && force < 1e-4 && stress < 2e-6))

let peer () =
    Programs.requirePw ()
    List.forall id (List.map agrees cases)

let private isolatedEnergy
    (edge: float option)
    (charge: int)
    (keys: (string * string) list)
    (atoms: (string * float list) list)
    =
    let angstrom = float Units.angstrom
    let cell = edge |> Option.map (fun length -> Cell.cubic (length * Units.angstrom))
    let structure =
        Structure.create cell [ for symbol, place in atoms -> symbol, Vec3.init (fun i -> angstrom * place[i]) ]
    let settings =
        [
            "model.charge", string charge
            yield! keys
            if edge.IsSome then
                "model.boundary", "isolated"
        ]
    float
        (Job.run (List.fold (fun job (key, value) -> Job.set key value job) (Job.ofStructure structure) settings))
            .Scf.Energy

let boxes () =
    let sodium edge =
        isolatedEnergy (Some edge) 1 [ "model.pseudo", "oncv"; "basis.cutoff", "60 Ha" ] [ "Na", [ 0.0; 0.0; 0.0 ] ]
    let apart = abs (sodium 8.0 - sodium 12.0)
    [
        Programs.check $"Na+ at 60 Ha in boxes of 8 and 12 Å: %.1e{apart} Ha" (apart < 1e-4)
        for name, charge, atoms in [ "NH4+", 1, ammonium; "NaCl", 0, salt; "Cl-", -1, [ "Cl", [ 0.0; 0.0; 0.0 ] ] ] do
            let error = abs (isolatedEnergy None charge [] atoms - isolatedEnergy (Some 17.0) charge [] atoms)
            Programs.check $"{name} at the defaults, against a box of 17 Å: %.1e{error} Ha" (error < 1e-3)
    ]
    |> List.forall id

/// The measured c is about 6.7 Å.
let graphite () =
    let result = Job.run (Job.read "examples/graphite.toml")
    let rows =
        Mat3.rows result.Scf.Structure.Cell.Value.Lattice
        |> Array.map (fun row -> Vec3.norm row / float Units.angstrom)
    Programs.check $"a = %.3f{rows[0]} Å, c = %.3f{rows[2]} Å" (result.Converged && abs (rows[2] - 6.7) < 0.1)
