/// Whole runs of `ks` and pw.x on the same inputs and cores.
module Benchmarks.Race

open System
open System.IO
open Peers
open Peers.PwCase

/// The file for an element in the folder KS_BENCH_PSEUDO, if that is set; otherwise the built-in GTH parameters.
let private species (symbol: string) =
    match Environment.GetEnvironmentVariable "KS_BENCH_PSEUDO" with
    | null
    | "" -> symbol, "gth-pbe"
    | folder ->
        symbol,
        Directory.GetFiles(Path.GetFullPath folder, symbol + ".*")
        |> Array.filter _.EndsWith(".upf")
        |> Array.min

let private atom (symbol: string) (x: float, y: float, z: float) = $"{symbol} %.8f{x} %.8f{y} %.8f{z}"

let private case name system symbols atoms kpoints =
    {
        Name = name
        System = system
        Electrons = "conv_thr = 1e-8, mixing_beta = 0.7"
        Species = List.map species symbols
        Atoms = atoms
        PositionUnit = "angstrom"
        Cards = "K_POINTS " + kpoints
        Stress = false
    }

/// Diamond-structure silicon, n cubes along each edge, shaken by 0.03 Å.
let silicon (n: int) =
    let random, a = Random 1, 5.431
    let shake () = 0.1 * (random.NextDouble() - 0.5)
    let atoms =
        [
            for cube in 0 .. n * n * n - 1 do
                for x, y, z in [ 0.0, 0.0, 0.0; 0.0, 0.5, 0.5; 0.5, 0.0, 0.5; 0.5, 0.5, 0.0 ] do
                    for d in [ 0.0; 0.25 ] do
                        let place (index: int) (offset: float) = a * (float (index % n) + offset + d) + shake ()
                        atom "Si" (place cube x, place (cube / n) y, place (cube / n / n) z)
        ]
    case $"si{atoms.Length}" $"ibrav = 1, A = {a * float n}, ecutwfc = 30" [ "Si" ] atoms "gamma"

/// n³ water molecules at the density of the liquid, randomly turned: each atom with its place in Å.
let liquid (n: int) =
    let random = Random 2
    let direction () = Ks.Vec3.init (fun _ -> random.NextDouble() - 0.5)
    let normalized (v: Ks.Vec3) = (1.0 / Ks.Vec3.norm v) * v
    [
        for i in 0 .. n * n * n - 1 do
            let centre = Ks.Vec3.init (fun axis -> 3.105 * (0.5 + float (i / pown n axis % n))) + 0.3 * direction ()
            let bisector = normalized (direction ())
            let across = normalized (Ks.Vec3.cross bisector (direction ()))
            "O", centre
            "H", centre + 0.594 * bisector + 0.767 * across
            "H", centre + 0.594 * bisector - 0.767 * across
    ]

let private water () =
    let atoms = [ for symbol, r in liquid 2 -> atom symbol (r.X, r.Y, r.Z) ]
    case "water8" "ibrav = 1, A = 6.21, ecutwfc = 80" [ "O"; "H" ] atoms "gamma"

/// Al(001) with 12 Å of vacuum, at a cutoff in Ry and on a k-mesh of this side.
let slab (layers: int) (cutoff: int) (mesh: int) =
    let layer (i: int) =
        atom "Al" (1.428356 * float (i % 2), 1.428356 * float (i % 2), 6.0 + 2.02 * float i)
    let system =
        $"ibrav = 6, A = 2.856712, C = %.2f{9.98 + 2.02 * float layers}, ecutwfc = {cutoff}, occupations = 'smearing', degauss = 0.02"
    { case "al-slab" system [ "Al" ] (List.init layers layer) $"automatic\n{mesh} {mesh} 1 1 1 0" with
        Electrons = "conv_thr = 1e-8, mixing_beta = 0.3"
    }

let private cases () =
    let iron =
        "ibrav = 3, A = 2.84, ecutwfc = 90, occupations = 'smearing', smearing = 'mv', degauss = 0.02, nspin = 2, starting_magnetization(1) = 0.4"
    [
        slab 12 30 8
        { case "fe-bcc" iron [ "Fe" ] [ "Fe 0 0 0" ] "automatic\n14 14 14 1 1 1" with
            Stress = true
        }
        { case
              "gaas"
              "ibrav = 2, A = 5.653, ecutwfc = 84"
              [ "Ga"; "As" ]
              [ "Ga 0 0 0"; "As 1.41325 1.41325 1.41325" ]
              "automatic\n8 8 8 1 1 1" with
            Stress = true
        }
        silicon 2
        water ()
    ]

let race (case: Case) =
    Programs.inScratch (fun folder ->
        write folder case
        let cores = Environment.ProcessorCount
        let peer, ours =
            Programs.groundStateByPw folder cores (if isGammaOnly case then 1 else cores),
            Programs.groundStateByKs folder []
        let ratio, energy =
            peer.Run.Seconds / ours.Run.Seconds, abs (ours.Energy - peer.Energy) / float case.Atoms.Length
        let force, megabytes = Programs.largestDifference ours.Forces peer.Forces, float ours.Run.PeakBytes / 1e6
        printfn
            "| %s | %.1f | %d | %.1f | %d | %.2f | %.0f | %s | %s |"
            case.Name
            peer.Run.Seconds
            peer.Steps
            ours.Run.Seconds
            ours.Steps
            ratio
            megabytes
            (Ks.Value.scientific energy)
            (Ks.Value.scientific force)
        ratio, ours.Steps <= peer.Steps && energy < 5e-5 && force < 1e-4 && megabytes < 1500.0)

/// Passes if the answers agree, no run needs 1.5 GB, and Ks takes no more steps and is twice as fast on the geometric
/// mean, with no case under 1.3.
let run () =
    Programs.requirePw ()
    printfn "| Case | pw.x (s) | Steps | Ks (s) | Steps | Speed-up | Peak (MB) | Energy per atom | Force |"
    printfn "|---|--:|--:|--:|--:|--:|--:|--:|--:|"
    let ratios, sound = cases () |> List.map race |> List.unzip
    let mean = exp (List.averageBy log ratios)
    printfn "\nGeometric mean of the speed-ups: %.2f" mean
    mean >= 2.0 && List.min ratios >= 1.3 && List.forall id sound

/// The example from process start to exit, with native and with managed kernels. It passes under 3 s.
let example () =
    let input = Path.GetFullPath "examples/silicon.toml"
    let median environment =
        let seconds =
            Programs.inScratch (fun folder ->
                List.init 5 (fun _ -> (snd (Programs.runKs folder environment [ "run"; input ])).Seconds))
        (List.sort seconds)[2]
    let native = median []
    printfn
        "examples/silicon.toml, median of five: %.2f s; with managed kernels %.2f s"
        native
        (median [ "KS_BLAS", "managed" ])
    native < 3.0
