/// Phonon jobs for validation and benchmarks, and the same ones in ph.x.
module Peers.PhononCases

open System
open System.IO
open System.Text.RegularExpressions
open Ks

/// The frequencies of a result in 1/cm, point by point.
let wavenumbers (result: PhononResult) =
    result.Frequencies.ToRowMajorArray() |> Array.map (fun omega -> omega / float Units.wavenumber)

/// The phonons of a job with some keys set.
let run (keys: (string * string) list) (job: Job) =
    let result =
        ("task", "phonons") :: keys
        |> List.fold (fun own (key, value) -> Job.set key value own) job
        |> Job.run
    if not result.Converged then
        failwith (String.concat " " result.Warnings)
    result.Phonons.Value

/// A crystal of two atoms or one on an fcc lattice with this edge in bohr.
let faceCentred (edge: float) (species: (string * string) list) (system: string) (mesh: string) : PwCase.Case =
    {
        Name = String.concat "" (List.map fst species)
        System = $"ibrav = 2, celldm(1) = {edge}, {system}"
        Electrons = "conv_thr = 1e-11"
        Species = List.distinct species
        Atoms = species |> List.mapi (fun i (label, _) -> label + String.replicate 3 $" {0.25 * float i}")
        PositionUnit = "alat"
        Cards = $"K_POINTS automatic\n{mesh}"
        Stress = false
    }

/// What ph.x found: frequencies in 1/cm point by point, the dielectric tensor and the Born charges, flattened, and the seconds with pw.x.
type Found = { Wavenumbers: float[]; Dielectric: float[]; Charges: float[]; Seconds: float }

/// Runs pw.x on pw.in and then ph.x at some wavevectors, on one pool of k-points for each rank. `settings` go to ph.x.
let byPh (folder: string) (ranks: int) (settings: string) (points: (float * float * float) list) =
    let input = Path.Combine(folder, "pw.in")
    let structure = Structure.read input
    File.WriteAllText(input, File.ReadAllText(input).Replace("disk_io = 'none',", ""))
    let pools, cell = [ "-nk"; string ranks ], structure.Periodic.Value
    let ground = Programs.onRanks folder ranks ([ "pw.x"; "-in"; "pw.in" ] @ pools)
    let unit = float (Regex.Match(ground.Output, @"alat\) += +(\S+)").Groups[1].Value) / (2.0 * Math.PI)
    let cartesian (q: float * float * float) =
        String.Join(
            ' ',
            Vec3.toArray (unit * Mat3.combine (Vec3.ofTuple q) (Cell.reciprocal cell))
            |> Array.map (fun x -> Math.Round(x, 4))
        )
    let masses =
        List.distinct structure.Labels
        |> List.mapi (fun i label -> $"amass({i + 1}) = {Elements.mass label (Elements.tryOfLabel label).Value}")
    File.WriteAllLines(
        Path.Combine(folder, "ph.in"),
        [
            "phonons"
            "&inputph"
            "ldisp = .true., qplot = .true."
            settings
            yield! masses
            "/"
            string points.Length
            for q in points do
                cartesian q + " 1"
        ]
    )
    let response = Programs.onRanks folder ranks ([ "ph.x"; "-in"; "ph.in" ] @ pools)
    if response.Status <> 0 then
        failwith $"ph.x failed: {response.Output}"
    let numbers (pattern: string) =
        [|
            for found in Regex.Matches(response.Output, pattern) do
                for capture in found.Groups["x"].Captures -> float capture.Value
        |]
    {
        Wavenumbers = numbers @"\[THz\] = *(?<x>\S+)"
        Dielectric =
            numbers @"Dielectric constant in cartesian axis\s+(\(( +(?<x>\S+)){3} \)\s+){3}" |> Array.truncate 9
        Charges = numbers @"E[xyz] +\(( +(?<x>\S+)){3} \)" |> Array.truncate (9 * structure.Atoms.Length)
        Seconds = ground.Seconds + response.Seconds
    }

/// Wavevectors as the value of phonons.q.
let listed (points: (float * float * float) list) =
    "[" + String.Join(", ", [ for a, b, c in points -> $"[{a}, {b}, {c}]" ]) + "]"
