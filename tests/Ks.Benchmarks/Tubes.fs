/// PEXSI on nanotubes in single-ζ numerical orbitals, after Lin, Chen, Yang and He, J. Phys.: Condens. Matter 25, 295501, §3.
module Benchmarks.Tubes

open System
open MathNet.Numerics
open Ks
open Ks.Numerics
open Ks.LocalBases.Orbitals
open Peers

let private set = BasisSet.numerical "sz" 6.0<bohr>
let private carbon (atoms: int) = Crystals.tube true 8 1.42 ("C", "C") (atoms / 32) 0.03
let private boronNitride (atoms: int) = Crystals.tube false 8 1.45 ("B", "N") (atoms / 32) 0.03

/// A pole's cost depends on the pattern alone, so the kinetic energy stands in for the Hamiltonian.
let private onePole (structure: Structure) =
    let engines, problem = Engines.create None, Problem.ofModel (Model.create Xc.lda structure)
    let shells =
        problem.Species
        |> Array.map (fun species -> engines.Run(fun engine -> set.ShellsOf engine species.Pseudo))
    let sites = LatticeSums.sites engines problem structure.Periodic shells None
    let kinetic =
        {
            Pattern = sites.Partners.Tiles.Entries
            Values = (LatticeSums.operator engines.Threads sites [| Vec3.Zero |] 1)[0]
            Conjugates = false
            Unselected = None
        }
    let seconds =
        (SelectedInversion.invert SelectedInversion.defaults Numerics.Complex.ImaginaryOne kinetic).Seconds
        |> dict
    seconds["factor"] + seconds["invert"]

/// Passes if the time of one pole grows with an exponent of at most 1.1, up to 10,240 atoms.
let poles () =
    onePole (carbon 320) |> ignore
    printfn "| Atoms | C (8, 8), seconds per pole |\n|--:|--:|"
    let row (atoms: int) =
        let seconds = onePole (carbon atoms)
        printfn "| %d | %.2f |" atoms seconds
        log (float atoms), log seconds
    let struct (_, exponent) = Array.map row [| 1280; 2560; 5120; 10240 |] |> Array.unzip |> Fit.Line
    printfn "\nExponent: %.2f" exponent
    exponent <= 1.1

let private discretize (solver: DensitySolver) (structure: Structure) =
    Model.create Xc.lda structure
    |> AtomicOrbitals.discretize (
        AtomicOrbitals.defaults
        |> AtomicOrbitals.withBasis set
        |> AtomicOrbitals.withKPoints KPoints.gamma
        |> AtomicOrbitals.withDensityCutoff 50.0<hartree>
        |> AtomicOrbitals.withSolver solver
    )

let private pexsi = Pexsi.solver (Pexsi.withAccuracy 1e-8 Pexsi.defaults)

/// Passes if a whole SCF step, the mean of the second and the third, is quicker by PEXSI on both tubes at 992 atoms.
let crossing () =
    printfn
        "| Tube | Atoms | Step by PEXSI (s) | By diagonalization (s) | Energies differ by (Ha/atom) |\n|---|--:|--:|--:|--:|"
    let row (name: string, tube: int -> Structure) (atoms: int) =
        let later (solver: DensitySolver) =
            GC.Collect()
            Scf.steps Scf.defaults (discretize solver (tube atoms))
            |> Seq.map _.Progress
            |> Seq.take 3
            |> List.ofSeq
            |> List.tail
        let byPoles, exact = later pexsi, later Diagonalization.solver
        let seconds (steps: ScfProgress list) = steps |> List.averageBy _.Seconds
        printfn
            "| %s | %d | %.1f | %.1f | %s |"
            name
            atoms
            (seconds byPoles)
            (seconds exact)
            (Value.scientific (abs (float (byPoles.Head.Energy - exact.Head.Energy)) / float atoms))
        seconds byPoles < seconds exact
    [ "BN (8, 0)", boronNitride; "C (8, 8)", carbon ]
    |> List.map (fun tube -> List.last (List.map (row tube) [ 512; 992 ]))
    |> List.forall id

/// Passes if a BN tube of 1,024 atoms converges within 8 GB.
let selfConsistent () =
    let result, seconds =
        Timing.measure (fun () ->
            discretize pexsi (boronNitride 1024) |> Scf.run (Scf.withTolerance 1e-6<hartree> Scf.defaults))
    let peak = float (Diagnostics.Process.GetCurrentProcess().PeakWorkingSet64) / 1e9
    printfn
        "BN (8, 0), 1024 atoms: %d steps, %.0f s, %.1f GB, %s"
        result.History.Length
        seconds
        peak
        (if result.Converged then "converged" else "NOT CONVERGED")
    result.Converged && peak < 8.0
