/// How the density solvers grow with the system: purification on an insulator, and all kinds on hot copper.
module Benchmarks.LinearGrowth

open System
open System.IO
open MathNet.Numerics
open Ks
open Peers

/// A periodic square lattice whose sites alternate in energy, as in boron nitride, with disorder and an overlap. The gap is near 5 eV.
let private insulator (side: int) =
    let n, random = side * side, Random 1
    let matrix (bond: float) (diagonal: int -> float) =
        SparseMatrix.symmetric
            n
            [
                for i in 0 .. n - 1 do
                    yield i, i, diagonal i
                    for j in [ i - i % side + (i + 1) % side; (i + side) % n ] ->
                        i, j, bond * (0.9 + 0.2 * random.NextDouble())
            ]
    matrix -0.04 (fun i -> 0.2 * (float ((i + i / side) % 2) - 0.5)), matrix 0.05 (fun _ -> 1.0)

/// Passes if time and peak memory of `ks density` grow with an exponent of at most 1.15 from 10⁴ to 10⁵ orbitals.
let purification () =
    printfn "| Orbitals | Products | Seconds | Peak (MB) |\n|--:|--:|--:|--:|"
    let measure (side: int) =
        Programs.inScratch (fun folder ->
            let h, s = insulator side
            MatrixFile.write (Path.Combine(folder, "h.mtx")) h
            MatrixFile.write (Path.Combine(folder, "s.mtx")) s
            let json, run =
                Programs.runKs
                    folder
                    []
                    [
                        "density"
                        "h.mtx"
                        "s.mtx"
                        "--electrons"
                        string h.Order
                        "--temperature"
                        "300 K"
                        "--solver"
                        "purification"
                        "--accuracy"
                        "1e-4"
                    ]
            let seconds = json.GetProperty("seconds").GetProperty("total").GetDouble()
            printfn
                "| %d | %d | %.1f | %.0f |"
                h.Order
                (json.GetProperty("matrixProducts").GetInt32())
                seconds
                (float run.PeakBytes / 1e6)
            log (float h.Order), log seconds, log (float run.PeakBytes))
    let sizes, times, bytes = Array.unzip3 (Array.map measure [| 100; 178; 316 |])
    let struct (_, time), struct (_, memory) = Fit.Line(sizes, times), Fit.Line(sizes, bytes)
    Programs.check $"Exponents: time %.2f{time}, memory %.2f{memory}" (max time memory <= 1.15)

/// The clusters of Moussa and Baczewski at 1 eV, with their accuracy of 1e-3, their radii and one sample. A solver drops out once
/// its next run would take longer than `limit` seconds. Passes if auto is within 1.5 times the fastest at each size.
let private copperUpTo (limit: float) (clusters: (float * bool) list) =
    let loose = LinearScaling.defaults |> LinearScaling.withAccuracy 1e-3
    let within (radius: float) = LinearScaling.withRadius (radius * Units.angstrom) loose
    let solvers =
        [
            Diagonalization.solver, 3.0
            Pexsi.solver (Pexsi.withAccuracy 1e-3 Pexsi.defaults), 2.5
            LinearScaling.local (LinearScaling.withPolynomial (within 8.0)), 1.3
            LinearScaling.multicolour (within 12.0 |> LinearScaling.withPolynomial |> LinearScaling.withSamples 1), 1.6
            AutomaticSolver.solver (within 8.0), 0.0
        ]
    let run (solver: DensitySolver) (cluster: Structure) =
        GC.Collect()
        let found =
            Model.create Xc.lda cluster
            |> Model.withSmearing (Smearing.fermiDirac Units.electronVolt)
            |> TightBinding.discretize (TightBinding.withSolver solver TightBinding.defaults)
            |> Scf.run Scf.defaults
        let picked =
            (Finding.report found.Results.Findings).Json
            |> List.filter (fst >> (=) "solverPicked")
            |> List.map (snd >> Value.show)
        List.find (fst >> (=) solver.Name) found.Last.Phases |> snd,
        found.Energy / Units.electronVolt / float cluster.Atoms.Length,
        picked
    for solver, _ in solvers do
        run solver (TightBinding.copperCluster (6.0 * Units.angstrom) true) |> ignore
    printfn
        "Seconds, and the free energy in eV per atom\n\n| Atoms | %s |\n|--:|--:|--:|--:|--:|--:|"
        (String.Join(" | ", [ for solver, _ in solvers -> solver.Name ]))
    let measure (curves: (float * float) list list) (width: float, isOnAtom: bool) =
        let cluster = TightBinding.copperCluster (width * Units.angstrom) isOnAtom
        let atoms = float cluster.Atoms.Length
        printf "| %.0f |" atoms
        let extend (solver: DensitySolver, exponent: float) (curve: (float * float) list) =
            if
                List.tryHead curve
                |> Option.exists (fun (size, seconds) -> seconds * (atoms / size) ** exponent > limit)
            then
                printf " |"
                curve
            else
                let seconds, energy, picked = run solver cluster
                printf " %.2f (%.4f) %s|" seconds energy (String.concat "" picked)
                (atoms, seconds) :: curve
        let extended = List.map2 extend solvers curves
        printfn ""
        extended
    let curves = List.fold measure (List.map (fun _ -> []) solvers) clusters |> List.map List.rev
    let named = List.zip [ for solver, _ in solvers -> solver.Name ] curves |> List.take 4
    Directory.CreateDirectory "artifacts" |> ignore
    File.WriteAllText(
        "artifacts/copper-clusters.svg",
        Plot.logLog "Atoms" "Seconds for the density matrices" (List.sortBy (fun (_, curve) -> -curve.Length) named)
    )
    printfn "\nThe plot is artifacts/copper-clusters.svg."
    let ratio (atoms: float, seconds: float) =
        seconds / (List.collect snd named |> List.filter (fst >> (=) atoms) |> List.map snd |> List.min)
    let ratios = List.map ratio (List.last curves)
    Programs.check
        $"""auto over the fastest: {String.Join(", ", [ for r in ratios -> $"%.2f{r}" ])}"""
        (List.max ratios <= 1.5)

let private sizes = [ 10.0, true; 13.0, false; 16.0, true; 20.0, true; 28.0, false ]

/// Every solver at every size.
let copper () = copperUpTo infinity sizes

/// Only the runs of less than a minute.
let copperBrief () = copperUpTo 60.0 sizes
