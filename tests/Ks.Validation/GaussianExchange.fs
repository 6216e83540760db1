/// Exchange in periodic Gaussians against the tables of its papers.
module internal Validation.GaussianExchange

open System.IO
open Ks
open Peers
open Peers.ExchangeCases

/// Sharma, White and Beylkin's Table 3 with Voronoi points, in mHa per cell, on their mesh of 35³. Up to twice their error passes.
let pseudospectral () =
    let options = basis (BasisSet.gaussian "dzvp-gth") (1, 1, 1)
    [
        "Li4H4", lithiumHydride, [ 0.67; 0.23; 0.08; 0.03 ]
        "C8", diamond (1, 1, 1), [ 39.15; 6.39; 1.41; 0.29 ]
    ]
    |> List.collect (fun (name, structure, paper) ->
        let edge = structure.Periodic.Value.Lattice.A.X
        let grid = Exchange.withCutoff (0.5<hartree> * (17.4 * 2.0 * System.Math.PI / edge) ** 2.0) Exchange.defaults
        let energy exchange = 1e3 * float (run options exchange (model Xc.hartreeFock structure)).Energy
        let exact = energy grid
        [
            for rank, expected in List.zip [ 3.0; 4.0; 5.0; 6.0 ] paper do
                let error = energy (Exchange.withPseudospectral rank grid) - exact
                Programs.check
                    $"{name}, c = {rank}: %.3f{error} mHa; paper {expected}"
                    (error > 0.0 && error < 2.0 * expected)
        ])
    |> List.forall id

/// The exponents of GTH-cc-pVDZ (Ye and Berkelbach, J. Chem. Theory Comput. 18, 1595), each as a shell of its own.
let private uncontracted =
    [
        "H", [ "S", [ 8.374435; 1.805868; 0.485253; 0.165824 ]; "P", [ 0.659618 ] ]
        "Li",
        [
            "S", [ 7.298459; 2.139580; 0.670836; 0.047832 ]
            "P", [ 7.853830; 2.204330; 0.513280; 0.079100 ]
            "D", [ 0.100720 ]
        ]
        "C",
        [
            "S", [ 9.031436; 3.821255; 0.473725; 0.149679 ]
            "P", [ 4.353457; 1.266307; 0.398715; 0.124238 ]
            "D", [ 0.556013 ]
        ]
    ]
    |> List.collect (fun (element, shells) ->
        [
            for l, exponents in shells do
                for alpha in exponents -> $"{element} {l}\n  {alpha} 1.0"
        ])

/// Smyser, White and Sharma's cells and grids. Their errors are about 50 µHa per atom, and up to twice that passes. For diamond
/// that takes a threshold of 5e-5, where they give 1e-4.
let multigrid () =
    Programs.inScratch (fun folder ->
        File.WriteAllLines(Path.Combine(folder, "basis.nw"), uncontracted)
        let measure (name: string) (structure: Structure) (cutoff: int, coarse: float, threshold: float) =
            Structure.write (Path.Combine(folder, "cell.cif")) structure
            let keys =
                [
                    "basis.kind=gaussian"
                    "basis.file=basis.nw"
                    "basis.kpoints=[1,1,1]"
                    "model.xc=hf"
                    "model.pseudo=gth-lda"
                    "scf.tolerance=1e-6 Ha"
                    "exchange.kind=multigrid"
                ]
                @ [
                    $"exchange.cutoff={cutoff} Ha"
                    $"basis.densityCutoff={2 * cutoff} Ha"
                    $"exchange.coarse={coarse}"
                    $"exchange.threshold={threshold}"
                ]
            // Without a limit the collector is in no hurry.
            let json, run =
                Programs.runKs
                    folder
                    [ ("DOTNET_GCHeapHardLimit", "E0000000") ]
                    ([ "run"; "cell.cif" ] @ Programs.setting keys)
            let atoms, gigabytes = float structure.Atoms.Length, float run.PeakBytes / 1e9
            let error, points =
                1e6 * Programs.numberAt "exchangeError" json / atoms,
                Programs.numberAt "interpolationPoints" json / atoms
            Programs.check
                $"{name}: %.0f{error} µHa and %.1f{points} points per atom, %.0f{run.Seconds} s, %.2f{gigabytes} GB"
                (error < 100.0 && gigabytes < 4.0)
        [
            measure "Li4H4" lithiumHydride (130, 1e-3, 1e-5)
            for cells in [ 1, 1, 1; 1, 1, 2; 2, 2, 2 ] do
                measure $"Diamond {cells}" (diamond cells) (70, 1e-2, 5e-5)
        ]
        |> List.forall id)

/// Sun's Tables I and II, and values that PySCF 2.14 asserts in its tests. It needs libxc.
let rangeSeparated () =
    let split omega = Exchange.withRangeSeparation omega Exchange.defaults
    let allElectron xc structure = Model.create xc structure |> Model.withSmearing Smearing.none
    let compare (name: string) (expected: float, tolerance: float) (found: ScfResult) =
        let seconds = found.History |> List.sumBy _.Seconds
        Programs.check
            $"{name}: %.9f{found.Energy} Ha, off by %.1e{float found.Energy - expected}, in %.1f{seconds + found.Last.Basis.SetupSeconds} s"
            (abs (float found.Energy - expected) < tolerance)
    let minimal, cube, helium =
        BasisSet.gaussian "sto-3g",
        diamond (1, 1, 1),
        fun (edge: float) atoms -> Structure.create (Some(Cell.cubic (edge * 1.0<bohr>))) [ for r in atoms -> "He", r ]
    // Libxc's HSE06 takes the unscreened exchange from the model of the hole too, where pw.x and Ks take PBE's own.
    let asInLibxc = Xc.ofName "hyb_gga_xc_hse06"
    let plain exponents = basis (gaussians [ for alpha in exponents -> 0, [ (alpha, 1.0) ] ]) (1, 1, 1)
    [
        for mesh in [ 1, 1, 1; 3, 1, 1 ] do
            let energies =
                [
                    for omega in [ 1.0; 1.5; 2.5 ] ->
                        float
                            (run
                                (basis minimal mesh)
                                (split (Some omega))
                                (allElectron Xc.hartreeFock (primitive "C" 6.74<bohr>)))
                                .Energy
                ]
            Programs.check
                $"Primitive diamond on {mesh}, ω from 1 to 2.5: within %.1e{List.max energies - List.min energies} Ha"
                (List.max energies - List.min energies < 1e-7)
        run (basis minimal (1, 1, 1)) (split None) (allElectron Xc.hartreeFock cube)
        |> compare "STO-3G diamond" (-299.328100921, 1e-5)
        run (basis (BasisSet.gaussian "szv-gth") (1, 1, 1)) (split None) (model Xc.hartreeFock cube)
        |> compare "GTH-SZV diamond" (-43.8468002862, 2e-6)
        for name, rule, expected in
            [
                "Madelung", Divergence.madelung, -4.35115823
                "spherical", Divergence.spherical, -4.29190261
                "no G = 0", Divergence.none, -2.93250949
            ] do
            helium 4.0 [ Vec3.create 1.5 2.0 1.5; Vec3.create 2.0 2.0 2.5 ]
            |> allElectron Xc.hartreeFock
            |> run (plain [ 0.8; 1.0; 1.2 ]) (Exchange.withDivergence rule (split None))
            |> compare $"He₂, {name}" (expected, 1e-7)
        helium (4.0 * float Units.angstrom) [ float Units.angstrom * Vec3.create 2.0 2.0 3.0 ]
        |> allElectron asInLibxc
        |> run (plain [ 4.0; 1.0 ]) (Exchange.withDivergence Divergence.madelung (split None))
        |> compare "He, HSE06" (-2.48241830, 1e-5)
        run (basis minimal (2, 2, 2)) (split None) (allElectron Xc.hartreeFock cube)
        |> compare "STO-3G diamond on 2³" (-299.551273686, 1e-5)
    ]
    |> List.forall id
