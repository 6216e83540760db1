/// `ks wannier` on Wannier90's examples, and wannier90.x on our files.
module Validation.Wannier90Examples

open System.IO
open Ks
open Peers

let private squareAngstrom = float Units.angstrom ** 2.0

let private example (name: string, seed: string, expected: float) =
    Wannier90Runs.withExample (name, seed) (fun path ->
        let json, _ = Programs.runKs (Path.GetDirectoryName path) [] [ "wannier"; seed ]
        let spread = json.GetProperty("spread").GetProperty("total").GetDouble() / squareAngstrom
        Programs.check
            $"{name}: %.6f{spread} Å² (wannier90.x %.6f{expected})"
            (spread < expected + 1e-4 && File.Exists(path + "_u.mat")))

/// The numbers of a table, after its first line.
let private numbers (path: string) = File.ReadAllLines(path)[1..] |> Array.collect Words.split |> Array.map float

/// With four functions wannier90.x starts from the selected columns, and with eight from our result.
let private exported (functions: int) =
    let result =
        Model.create Xc.pbe (Crystal.diamond "Si" 10.26<bohr>)
        |> PlaneWave.discretize (
            PlaneWave.defaults
            |> PlaneWave.withCutoff 12.0<hartree>
            |> PlaneWave.withKPoints (KPoints.mesh (4, 4, 4))
        )
        |> Scf.run Scf.defaults
    let found = Wannier.compute (Wannier.withFunctions functions Wannier.defaults) result
    Programs.inScratch (fun folder ->
        let seed = Path.Combine(folder, "si")
        Wannier90.export seed (if functions = 4 then { found with Gauge = found.Projections } else found)
        |> ignore
        Wannier90.write (seed + "-ks") found |> ignore
        let ours, (theirs, _) = float found.Spread / squareAngstrom, Wannier90Runs.run seed
        // Each function's sign is free.
        let apart =
            Programs.largestDifference
                (Array.map abs (numbers (seed + "_hr.dat")))
                (Array.map abs (numbers (seed + "-ks_hr.dat")))
        Programs.check
            $"Our silicon, {functions} functions: %.6f{ours} Å², and by wannier90.x %.6f{theirs}; _hr.dat differs by {Value.scientific apart} eV"
            (abs (ours - theirs) < 1e-4 && apart < 5e-3))

let run () =
    List.forall id (List.map example Wannier90Runs.examples @ List.map exported [ 4; 8 ])
