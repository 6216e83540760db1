/// Equations of state at the default picks against the all-electron ones of Bosoni et al., Nat. Rev. Phys. 6, 45, by their protocol.
/// KS_ACWF names a JSON file with their "prototypes" (cell, atoms) and "allElectron" fits (Å³ per atom, eV/Å³, B′).
module Validation.AllElectronCrystals

open System
open System.IO
open System.Text.Json
open Ks

/// Group 14 in the diamond structure, and the other elements face-centred and simple cubic in turn. The recipes were chosen on the
/// body-centred crystals and the dioxides, so none of those is here.
let crystals =
    [
        for number in 1..86 do
            let prototype =
                if List.contains number [ 6; 14; 32; 50; 82 ] then "Diamond"
                elif number % 2 = 1 then "FCC"
                else "SC"
            $"{Elements.symbol number}-{prototype}"
        yield! "Li-X2O Mg-XO Al-XO K-X2O Ti-XO Fe-XO Cu-X2O Zn-XO Sr-XO Nb-XO Ag-X2O Ba-XO Eu-XO W-XO3 Pb-XO".Split ' '
    ]

let private angstrom = float Units.angstrom

let readData () =
    match Environment.GetEnvironmentVariable "KS_ACWF" with
    | null
    | "" ->
        eprintfn "Set KS_ACWF to the all-electron fits; docs/pseudopotentials.md gives their source and layout."
        exit 2
    | path -> JsonDocument.Parse(File.ReadAllText path).RootElement

let private items (list: JsonElement) = Array.ofSeq (list.EnumerateArray())

/// The volume per atom in bohr³, the bulk modulus and its slope.
let reference (data: JsonElement) (name: string) =
    let fit = items (data.GetProperty("allElectron").GetProperty name) |> Array.map _.GetDouble()
    fit[0] * angstrom ** 3.0, fit[1] * float Units.electronVolt / angstrom ** 3.0, fit[2]

/// A crystal with this volume per atom.
let structureOf (data: JsonElement) (name: string) (volume: float) =
    let element, shape = name.Split('-').[0], data.GetProperty("prototypes").GetProperty(name.Split('-').[1])
    let rows, atoms =
        Array.map items (items (shape.GetProperty "cell")), Array.map items (items (shape.GetProperty "atoms"))
    let side = Math.Cbrt(volume * float atoms.Length)
    Structure.crystal
        (Cell.ofLattice (Mat3.init (fun i j -> side * rows[i].[j].GetDouble())))
        [
            for atom in atoms ->
                atom[0].GetString().Replace("X", element),
                (atom[1].GetDouble(), atom[2].GetDouble(), atom[3].GetDouble())
        ]

let modelOf (structure: Structure) =
    Model.create Xc.pbe structure
    |> Model.withSpin Spin.unpolarized
    |> Model.withSmearing (Smearing.fermiDirac 0.00225<hartree>)

/// One thread, and the mesh of a spacing in 1/Å for a structure.
let optionsFor (spacing: float) (structure: Structure) =
    let along (axis: int) =
        int (ceil (Vec3.norm (Cell.reciprocal structure.Cell.Value).[axis] * angstrom / spacing))
    PlaneWave.defaults
    |> PlaneWave.withThreads 1
    |> PlaneWave.withKPoints (KPoints.mesh (along 0, along 1, along 2))

/// The line of one crystal: its name, ν, the error of the volume in %, the spacing, and the seconds.
let internal measure (data: JsonElement) (name: string) =
    let clock, (volume, modulus, slope) = Diagnostics.Stopwatch.StartNew(), reference data name
    let at (scale: float) = structureOf data name (scale * volume)
    // The energies span 2e-3 BV, so this tolerance leaves under 0.02 in ν.
    let loop = Scf.defaults |> Scf.withTolerance (min 1e-6 (5e-6 * modulus * volume) * 1.0<hartree>)
    let basis (spacing: float) = modelOf (at 1.0) |> PlaneWave.discretize (optionsFor spacing (at 0.94))
    let hasGap () =
        (Scf.run loop (basis 0.2)).BandGap |> Option.exists (fun gap -> gap > 0.5 * Units.electronVolt)
    let isMetallic = (at 1.0).Atoms |> Array.forall (fun atom -> Elements.isMetal atom.Number)
    let spacing = if not isMetallic && hasGap () then 0.2 else 0.1
    let point (provider: ForceProvider) (scale: float) =
        let found = ForceProvider.evaluate (at scale) provider
        let energy =
            if found.Converged then
                found.Energy / float (at scale).Atoms.Length
            else
                nan * 1.0<hartree>
        (scale * volume * 1.0<bohr^3>, energy), found.Next
    let nu, error =
        try
            let scales, first = [ 1.06; 1.04; 1.02; 1.0; 0.98; 0.96; 0.94 ], ForceProvider.ofScf loop (basis spacing)
            let fit = EquationOfState.fit (fst (List.mapFold point first scales))
            let apart (ours: float) (theirs: float) (weight: float) = 200.0 * (ours - theirs) / (ours + theirs) / weight
            let parts =
                [
                    apart (float fit.Volume) volume 1.0
                    apart (float fit.BulkModulus) modulus 20.0
                    apart fit.BulkModulusSlope slope 400.0
                ]
            sqrt (parts |> List.sumBy (fun part -> part * part)), parts.Head
        with :? InputException ->
            nan, nan
    $"{name} %.3f{nu} %+.3f{error} {spacing} %.0f{clock.Elapsed.TotalSeconds}"

/// It passes if 85% are good, which is ν ≤ 0.33.
let run () =
    let data = readData ()
    printfn "Crystal, ν, error of the volume (%%), k-spacing, seconds"
    let all = Peers.Programs.journaled "acwf" [ for name in crystals -> name, fun () -> measure data name ]
    let bad = all |> List.filter (fun row -> not (float row[1] <= 0.33))
    printfn "Not good: %s" (String.Join(", ", [ for row in bad -> $"{row[0]} ({row[1]})" ]))
    Peers.Programs.check
        $"{all.Length - bad.Length} of {all.Length} are good"
        (float bad.Length <= 0.15 * float all.Length)
