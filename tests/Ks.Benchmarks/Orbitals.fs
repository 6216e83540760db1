/// Whole runs in Gaussians, beside CP2K and Psi4.
module Benchmarks.Orbitals

open System
open System.IO
open System.Text.RegularExpressions
open Ks
open Peers

let private require (program: string) (package: string) =
    if not (Programs.isInstalled program) then
        eprintfn "This needs %s: apt-get install %s" program package
        exit 2

let private rows (structure: Structure) =
    String.concat
        "\n"
        [
            for atom in structure.Atoms -> $"{atom.Label} {atom.Position.X} {atom.Position.Y} {atom.Position.Z}"
        ]

let private energyIn (pattern: string) (run: Programs.Run) =
    match Regex.Matches(run.Output, pattern) |> Seq.tryLast with
    | Some found when run.Status = 0 && not (run.Output.Contains "NOT converged") ->
        float found.Groups[1].Value, run.Seconds
    | _ -> failwith run.Output

let private byKs (folder: string) (structure: Structure) (settings: string list) =
    Structure.write (Path.Combine(folder, "atoms.xyz")) structure
    let json, run =
        Programs.runKs
            folder
            []
            ([ "run"; "atoms.xyz" ]
             @ List.collect (fun setting -> [ "--set"; setting ]) ("basis.kind=gaussian" :: settings))
    json.GetProperty("energy").GetProperty("total").GetDouble(), run.Seconds

let private report (peer: string) (atoms: int) (theirs: float, theirSeconds: float) (ours: float, seconds: float) =
    let difference = abs (ours - theirs) / float atoms
    printfn
        "%s %.1f s, Ks %.1f s; the energies differ by %s Ha/atom."
        peer
        theirSeconds
        seconds
        (Value.scientific difference)
    seconds / theirSeconds, difference

let private cp2kInput (structure: Structure) =
    let edge = structure.Cell.Value.Lattice.A.X
    $"""&GLOBAL
  RUN_TYPE ENERGY_FORCE
  PRINT_LEVEL LOW
&END
&FORCE_EVAL
  &DFT
    BASIS_SET_FILE_NAME GTH_BASIS_SETS
    POTENTIAL_FILE_NAME GTH_POTENTIALS
    &MGRID
      CUTOFF 150
      REL_CUTOFF 40
    &END
    &SCF
      EPS_SCF 1e-5
      MAX_SCF 100
      &MIXING
        METHOD BROYDEN_MIXING
        ALPHA 0.8
        NBUFFER 10
      &END
    &END
    &XC
      &XC_FUNCTIONAL PBE
      &END
    &END
  &END
  &SUBSYS
    &CELL
      ABC [bohr] {edge} {edge} {edge}
    &END
    &COORD
UNIT bohr
{rows structure}
    &END
    &KIND Si
      BASIS_SET DZVP-GTH
      POTENTIAL GTH-PBE-q4
    &END
  &END
&END
"""

/// Passes if energy and forces of 64 silicon atoms in DZVP, on a grid of 150 Ry, take no longer than in CP2K.
let silicon () =
    require "cp2k.popt" "cp2k"
    let structure = Crystals.cubes "Si" 10.263 Crystals.diamondSites (2, 2, 2) 0.05
    Programs.inScratch (fun folder ->
        File.WriteAllText(Path.Combine(folder, "si.inp"), cp2kInput structure)
        let theirs =
            Programs.onRanks folder Environment.ProcessorCount [ "cp2k.popt"; "si.inp" ]
            |> energyIn @"ENERGY\|.*: +(\S+)"
        let ours =
            byKs
                folder
                structure
                [
                    "basis.name=dzvp-gth"
                    "basis.densityCutoff=150 Ry"
                    "basis.kpoints=[1,1,1]"
                    "model.temperature=0 K"
                    "scf.tolerance=1e-7 Ha"
                ]
        let ratio, difference = report "CP2K" 64 theirs ours
        ratio <= 1.0 && difference < 1e-5)

/// Passes if Hartree-Fock and its forces for benzene in cc-pVDZ take at most twice as long as in Psi4 with direct integrals.
let benzene () =
    require "psi4" "psi4"
    let ring (label: string, radius: float) =
        [
            for i in 0.0 .. 5.0 ->
                label, Vec3.create (radius * Double.CosPi(i / 3.0)) (radius * Double.SinPi(i / 3.0)) 0.0
        ]
    let structure = Structure.create None (List.collect ring [ "C", 2.630; "H", 4.683 ])
    let options =
        "set basis cc-pvdz\nset scf_type direct\nset df_scf_guess false\nset e_convergence 1e-8\nset d_convergence 1e-6"
    Programs.inScratch (fun folder ->
        File.WriteAllText(
            Path.Combine(folder, "benzene.in"),
            $"molecule {{\nunits bohr\n{rows structure}\n}}\n{options}\ngradient('scf')\n"
        )
        let command = [ "psi4"; "-n"; string Environment.ProcessorCount; "benzene.in"; "-o"; "stdout" ]
        let theirs = Programs.execute folder [ "PSI_SCRATCH", folder ] command |> energyIn @"Final Energy: +(\S+)"
        let ratio, difference =
            byKs folder structure [ "basis.name=cc-pvdz"; "model.xc=hf"; "model.pseudo=none" ]
            |> report "Psi4" 12 theirs
        ratio <= 2.0 && difference < 1e-7)
