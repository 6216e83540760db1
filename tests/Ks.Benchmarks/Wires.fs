/// The adaptive local basis against plane waves on shaken wires, a tube and sheets, with default settings apart from the cutoff.
module Benchmarks.Wires

open Ks
open Peers
open Benchmarks.WholeRun

let private aluminium (cubes: int * int * int) : Structure =
    Crystals.cubes "Al" (4.05 * float Units.angstrom) Crystals.faceCentred cubes 0.2

let private at (cutoff: int) (kind: string) : string list =
    [
        $"basis.kind={kind}"
        $"basis.cutoff={cutoff} Ha"
        "basis.kpoints=[1,1,1]"
        "model.xc=lda"
        "model.temperature=1000 K"
    ]

type private Comparison = { Gain: float; Energy: float; Force: float }

let private header () : unit =
    printfn
        "| System | Cutoff (Ha) | Plane waves (s) | GB | DG (s) | GB | Gain | Ha/atom | Estimate | Ha/bohr | Estimate |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|"

let private compare (name: string) (cutoff: int) (more: string list) (structure: Structure) : Comparison =
    let waves, elements = run [] structure (at cutoff "planewave" @ more), run [] structure (at cutoff "dg" @ more)
    let atoms = float structure.Atoms.Length
    let found =
        {
            Gain =
                if waves.Converged && elements.Converged then
                    waves.Run.Seconds / elements.Run.Seconds
                else
                    nan
            Energy = abs (elements.Energy - waves.Energy) / atoms
            Force = Programs.largestDifference elements.Forces waves.Forces
        }
    let errors =
        [
            found.Energy
            Programs.numberAt "basisError" elements.Json / atoms
            found.Force
            Programs.numberAt "forceError" elements.Json
        ]
    printfn
        "| %s, %g atoms | %d | %.1f | %.1f | %.1f | %.1f | %.2f | %s |"
        name
        atoms
        cutoff
        waves.Run.Seconds
        waves.Gigabytes
        elements.Run.Seconds
        elements.Gigabytes
        found.Gain
        (String.concat " | " (List.map Value.scientific errors))
    found

let private isAccurate (found: Comparison) : bool = found.Energy < 1e-4 && found.Force < 2e-4

/// Passes if DG overtakes plane waves by 128 atoms of aluminium and is three times as fast at 256, within 1e-4 Ha per atom and 2e-4
/// Ha/bohr; if 2,048 atoms converge in 12 GB; and if silicon gains threefold too.
let wires () =
    header ()
    let found = [ for cubes in [ 16; 32; 64 ] -> compare "Al wire" 10 [] (aluminium (1, 1, cubes)) ]
    let silicon = compare "Si wire" 20 [] (Crystals.cubes "Si" 10.26 Crystals.diamondSites (1, 1, 20) 0.2)
    let long = run workstation (aluminium (1, 1, 512)) (at 10 "dg")
    [
        Programs.check "Aluminium is within the tolerances" (List.forall isAccurate found)
        Programs.check
            "DG overtakes by 128 atoms, and is three times as fast at 256"
            (found[1].Gain > 1.0 && found[2].Gain >= 3.0)
        Programs.check "Silicon gains threefold" (silicon.Gain >= 3.0 && silicon.Energy < 1e-4)
        Programs.check
            $"2,048 atoms take {long.Steps.Length} steps, %.0f{long.Run.Seconds} s and %.1f{long.Gigabytes} GB"
            (long.Converged && long.Gigabytes <= 12.0)
    ]
    |> List.forall id

/// A (3, 3) carbon tube with 8 bohr of vacuum. Passes at a gain of 3. Plane waves need 20 GB.
let tube () =
    header ()
    let found = compare "C tube" 30 [ "model.pseudo=oncv" ] (Crystals.tube true 3 1.42 ("C", "C") 21 0.1)
    Programs.check "The tube gains threefold" (found.Gain >= 3.0 && found.Energy < 1e-4)

/// Passes if a sheet of 256 atoms is within the tolerances, and if one of 1,024 takes its first three steps in 12 GB and in half the time
/// of plane waves. Those would need 61 GB, so their time is that of 576 atoms, the most that fit in 23 GB, times the square of the ratio.
/// Their cost grows as the cube, so that is a lower bound.
let sheet () =
    header ()
    let small, brief = compare "Al sheet" 10 [] (aluminium (1, 8, 8)), [ "scf.maxSteps=3" ]
    let most = List.average (run [] (aluminium (1, 12, 12)) (at 10 "planewave" @ brief)).Steps
    printfn $"\nA step in plane waves takes %.1f{most} s for 576 atoms."
    let waves, large = most * (1024.0 / 576.0) ** 2.0, run workstation (aluminium (1, 16, 16)) (at 10 "dg" @ brief)
    let step = List.average large.Steps
    [
        Programs.check "256 atoms are within the tolerances" (isAccurate small)
        Programs.check
            $"1,024 atoms take %.0f{step} s a step in %.1f{large.Gigabytes} GB, against %.0f{waves} s"
            (2.0 * step <= waves && large.Gigabytes <= 12.0)
    ]
    |> List.forall id

/// Passes if 0.5 ps of a wire in eight elements drift by under 1e-5 Ha per atom and ps. It is sampled at the mean-value point across:
/// at Γ the lattice is unstable, and breaks into clusters at 2,000 K.
let dynamics () =
    let found =
        at 10 "dg" @ [ "basis.kpoints=[[0.25,0.25,0,1]]"; "task=md"; "md.steps=125"; "md.timeStep=4 fs" ]
        |> run [] (aluminium (1, 1, 16))
    let drift = Programs.numberAt "md.drift" found.Json * 1000.0 * float Units.femtosecond
    let series (name: string) =
        [ for x in found.Json.GetProperty("md").GetProperty(name).EnumerateArray() -> x.GetDouble() ]
    let conserved, elements = series "conserved", found.Json.GetProperty("elementFunctions").GetArrayLength()
    printfn
        "%d elements, %.0f s. The conserved energy spans %s Ha per atom, and the temperature reaches %.0f K."
        elements
        found.Run.Seconds
        (Value.scientific ((List.max conserved - List.min conserved) / 64.0))
        (List.max (series "temperatures"))
    Programs.check $"The drift is {Value.scientific drift} Ha per atom and ps" (elements >= 8 && abs drift < 1e-5)
