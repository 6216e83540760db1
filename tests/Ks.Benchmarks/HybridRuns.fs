/// Whole runs of a hybrid, with forces, against PBE and against pw.x.
module Benchmarks.HybridRuns

open System.Text.RegularExpressions
open Ks
open Peers

let private atGamma = [ "basis.kpoints=[1, 1, 1]" ]

/// Prints a hybrid's time over that of PBE, and returns it with the hybrid's run.
let private overPbe (name: string) (structure: Structure) (common: string list) (hybrid: string list) =
    let plain, found =
        WholeRun.run [] structure ("model.xc=pbe" :: common), WholeRun.run [] structure (hybrid @ common)
    let ratio = found.Run.Seconds / plain.Run.Seconds
    printfn "| System | PBE (s) | Steps | Hybrid (s) | Steps | Ratio | Peak (GB) |\n|---|--:|--:|--:|--:|--:|--:|"
    printfn
        "| %s | %.1f | %d | %.1f | %d | %.2f | %.1f |"
        name
        plain.Run.Seconds
        plain.Steps.Length
        found.Run.Seconds
        found.Steps.Length
        ratio
        found.Gigabytes
    (if plain.Converged && found.Converged then ratio else infinity), found

/// Whether a strategy's whole run is quicker than another's, within 2e-5 Ha per atom and 2e-4 Ha/bohr.
let compared (atoms: float) (usual: string, plain: WholeRun.Timed) (name: string, found: WholeRun.Timed) =
    for title, own in [ usual, plain; name, found ] do
        printfn
            "%s: %.1f s, of which exchange %.1f, in %d steps"
            title
            own.Run.Seconds
            (Programs.numberAt "seconds.exchange" own.Json)
            own.Steps.Length
    let energy, force =
        abs (found.Energy - plain.Energy) / atoms, Programs.largestDifference found.Forces plain.Forces
    Programs.check
        $"{name} is %.2f{plain.Run.Seconds / found.Run.Seconds} times as fast, within %.1e{energy} Ha per atom and %.1e{force} Ha/bohr"
        (found.Converged && found.Run.Seconds < plain.Run.Seconds && energy < 2e-5 && force < 2e-4)

/// Passes if HSE06 for n³ cubes at 10 Ha takes at most 2.5 times PBE, within 2e-5 Ha per atom and 2e-4 Ha/bohr of exact exchange.
let silicon (n: int) () =
    let structure = Crystals.cubes "Si" 10.263 Crystals.diamondSites (n, n, n) 0.05
    let atoms, common = structure.Atoms.Length, [ "basis.cutoff=10 Ha"; "model.pseudo=gth" ] @ atGamma
    let ratio, quick = overPbe $"Si{atoms}, HSE06" structure common [ "model.xc=hse06"; "exchange.accuracy=1e-5 Ha" ]
    let exact = WholeRun.run [] structure ("model.xc=hse06" :: common)
    let energy, force =
        abs (quick.Energy - exact.Energy) / float atoms, Programs.largestDifference quick.Forces exact.Forces
    printfn
        "\nExact exchange takes %.1f s, and differs by %s Ha per atom and %s Ha/bohr."
        exact.Run.Seconds
        (Value.scientific energy)
        (Value.scientific force)
    ratio <= 2.5 && exact.Converged && energy < 2e-5 && force < 2e-4

/// Passes if PBE0 for 64 molecules takes at most three times PBE, at the default cutoff and accuracy.
let water () =
    let structure =
        Structure.create
            (Some(Cell.cubic (12.42 * Units.angstrom)))
            [ for symbol, r in Race.liquid 4 -> symbol, float Units.angstrom * r ]
    fst (overPbe "64 H₂O, PBE0" structure atGamma [ "model.xc=pbe0" ]) <= 3.0

/// Passes if localized orbitals beat all pairs in exchange for a column of 2×2×12 molecules, within 2e-5 Ha per atom and 2e-4 Ha/bohr.
let column () =
    let side = 6.21 * float Units.angstrom
    let structure =
        Structure.create
            (Some(Cell.ofLattice { Mat3.diagonal side with C = Vec3.create 0.0 0.0 (6.0 * side) }))
            [
                for layer in 0..5 do
                    for symbol, r in Race.liquid 2 ->
                        symbol, float Units.angstrom * r + Vec3.create 0.0 0.0 (side * float layer)
            ]
    let run (kind: string) =
        [
            "model.xc=pbe0"
            "model.pseudo=gth"
            "basis.cutoff=16 Ha"
            "exchange.accuracy=1e-5 Ha"
            $"exchange.kind={kind}"
        ]
        @ atGamma
        |> WholeRun.run [] structure
    compared (float structure.Atoms.Length) ("ace", run "ace") ("scdm", run "scdm")

/// The same for the fit on a mesh of 8³ points, for two shaken silicon atoms at 6 Ha.
let denseMesh () =
    let structure =
        Structure.crystal (Cell.faceCentred 10.263<bohr>) [ "Si", (0.0, 0.0, 0.0); "Si", (0.256, 0.247, 0.252) ]
    let run (settings: string list) =
        [
            "model.xc=hse06"
            "model.pseudo=gth"
            "basis.cutoff=6 Ha"
            "basis.kpoints=[8, 8, 8]"
            "exchange.accuracy=1e-5 Ha"
        ]
        @ settings
        |> WholeRun.run [] structure
    compared 2.0 ("ace", run [ "exchange.kind=ace" ]) ("isdf", run [ "exchange.kind=isdf"; "exchange.rank=14" ])

/// Passes if HSE06 for shaken silicon on a full 6³ mesh is ten times as fast as pw.x, with the gap within 0.01 eV. Both take the
/// products at the orbitals' cutoff, which is the quickest that pw.x has.
let mesh () =
    Programs.requirePw ()
    let case =
        { Race.silicon 1 with
            Name = "si2-hse"
            System =
                "ibrav = 2, A = 5.431, ecutwfc = 30, nbnd = 8, input_dft = 'hse', ecutfock = 30, nqx1 = 6, nqx2 = 6, nqx3 = 6"
                + ", exxdiv_treatment = 'none', x_gamma_extrapolation = .false."
            Atoms = [ "Si 0 0 0"; "Si 1.38 1.35 1.33" ]
            Cards = "K_POINTS automatic\n6 6 6 0 0 0"
        }
    Programs.inScratch (fun folder ->
        PwCase.write folder case
        let peer = Programs.groundStateByPw folder 2 2
        let ours, run =
            Programs.runKs folder [] ([ "run"; "pw.in" ] @ Programs.setting [ "exchange.accuracy=1e-5 Ha" ])
        let edges = Regex.Matches(peer.Run.Output, @"lowest unoccupied level \(ev\): +(\S+) +(\S+)") |> Seq.last
        let theirs, gap =
            float edges.Groups[2].Value - float edges.Groups[1].Value,
            Programs.numberAt "bandGap" ours / float Units.electronVolt
        let ratio = peer.Run.Seconds / run.Seconds
        printfn "pw.x: %.1f s, a gap of %.4f eV, %.7f Ha" peer.Run.Seconds theirs peer.Energy
        printfn "Ks: %.1f s, a gap of %.4f eV, %.7f Ha" run.Seconds gap (Programs.numberAt "energy.total" ours)
        printfn "Speed-up: %.1f" ratio
        ratio >= 10.0 && abs (gap - theirs) < 0.01)
