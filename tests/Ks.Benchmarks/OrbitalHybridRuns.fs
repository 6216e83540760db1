/// Whole runs of exact exchange in atomic orbitals, with forces, on shaken atoms.
module Benchmarks.OrbitalHybridRuns

open System
open System.IO
open MathNet.Numerics
open Ks
open Peers

/// n³ primitive cells of zincblende, with each coordinate moved by up to 0.04 bohr.
let private zincblende (first: string, second: string) (edge: float<bohr>) (n: int) =
    let random = Random 1
    let plain =
        Structure.crystal (Cell.faceCentred edge) [ first, (0.0, 0.0, 0.0); second, (0.25, 0.25, 0.25) ]
        |> Crystal.supercell (n, n, n)
    let shake (atom: Atom) =
        { atom with
            Position = atom.Position + Vec3.init (fun _ -> 0.08 * (random.NextDouble() - 0.5))
        }
    { plain with Atoms = Array.map shake plain.Atoms }

/// Passes if the pair fit beats `ace` for silicon in DZP and HSE06 on a 6³ mesh, within 2e-5 Ha per atom and 2e-4 Ha/bohr.
let mesh () =
    let run (kind: string) =
        [ "basis.kind=nao"; "model.xc=hse06"; "basis.kpoints=[6, 6, 6]"; $"exchange.kind={kind}" ]
        |> WholeRun.run [] (zincblende ("Si", "Si") 10.263<bohr> 1)
    HybridRuns.compared 2.0 ("ace", run "ace") ("lri", run "lri")

/// A chain of so many CH₂ in a cell 7 Å wide.
let private polyethylene (groups: int) =
    let random, angstrom = Random 1, float Units.angstrom
    let at (x: float) (y: float) (z: float) =
        angstrom * Vec3.create x (3.5 + y) (3.5 + z)
        + Vec3.init (fun _ -> 0.08 * (random.NextDouble() - 0.5))
    Structure.create
        (Some(
            Cell.ofLattice (
                Mat3.init (fun i j ->
                    if i <> j then 0.0
                    elif i = 0 then 1.277 * angstrom * float groups
                    else 7.0 * angstrom)
            )
        ))
        [
            for i in 0 .. groups - 1 do
                let x, side = 1.277 * float i, pown -1.0 i
                yield! [ "C", at x (0.425 * side) 0.0; "H", at x (1.06 * side) 0.88; "H", at x (1.06 * side) -0.88 ]
        ]

/// Passes if a step of HSE06 with the pair fit and PEXSI grows with an exponent of at most 1.3, up to 1,002 atoms in single ζ.
let wire () =
    printfn
        "| Atoms | Steps | A step (s) | Exchange in it | Solver in it | Whole run (s) | Peak (GB) |\n|--:|--:|--:|--:|--:|--:|--:|"
    let measure (groups: int) =
        let found =
            [
                "basis.kind=nao"
                "basis.name=sz"
                "basis.densityCutoff=60 Ha"
                "basis.kpoints=[1, 1, 1]"
                "model.xc=hse06"
            ]
            @ [ "exchange.kind=lri"; "exchange.accuracy=1e-5 Ha"; "solver.kind=pexsi" ]
            |> WholeRun.run [] (polyethylene groups)
        // The first step holds the guess, and the last the estimate of the error.
        let step, each =
            List.average found.Steps[1 .. found.Steps.Length - 2],
            fun key -> Programs.numberAt key found.Json / float found.Steps.Length
        printfn
            "| %d | %d | %.2f | %.2f | %.2f | %.0f | %.1f |"
            (3 * groups)
            found.Steps.Length
            step
            (each "seconds.exchange")
            (each "seconds.pexsi")
            found.Run.Seconds
            found.Gigabytes
        log (3.0 * float groups), (if found.Converged then log step else nan)
    let sizes, times = Array.unzip (Array.map measure [| 42; 84; 168; 334 |])
    let exponent = (Fit.Polynomial(sizes, times, 1))[1]
    Programs.check $"The exponent is %.2f{exponent}" (exponent <= 1.3)

let private byPyscf =
    """
import sys, numpy
from pyscf.pbc import gto, scf
lines = open('atoms.xyz').read().splitlines()
lattice = numpy.array(lines[1].split('"')[1].split(), float).reshape(3, 3)
cell = gto.M(a=lattice, atom=[' '.join(line.split()[:4]) for line in lines[2:4]], basis='def2-svp', verbose=0, max_memory=8000)
solver = scf.KRHF(cell, cell.make_kpts([4, 4, 4])).density_fit()
solver.conv_tol = 1e-8
print('energy', solver.kernel())
"""

let private allElectron = [ "basis.kind=gaussian"; "basis.name=def2-svp"; "model.xc=hf" ]

/// Passes if all-electron BN on a 4³ mesh, with forces, is five times as fast as PySCF's energy alone with density fitting.
let boronNitride () =
    if (Programs.execute "." [] [ "python3"; "-c"; "import pyscf" ]).Status <> 0 then
        failwith "This needs a python3 with PySCF, as from `micromamba install -c conda-forge pyscf`."
    let structure = zincblende ("B", "N") (3.615 * Units.angstrom) 1
    let ours = WholeRun.run [] structure ("basis.kpoints=[4, 4, 4]" :: allElectron)
    printfn $"Ks: %.1f{ours.Run.Seconds} s, %.7f{ours.Energy} Ha, %.1f{ours.Gigabytes} GB"
    let peer =
        Programs.inScratch (fun folder ->
            Structure.write (Path.Combine(folder, "atoms.xyz")) structure
            // Threads in its BLAS beside its own make PySCF slower than on one core.
            let threads = [ "OMP_NUM_THREADS", string Environment.ProcessorCount; "OPENBLAS_NUM_THREADS", "1" ]
            Programs.execute folder threads [ "python3"; "-c"; byPyscf ])
    let energy, ratio =
        float (Text.RegularExpressions.Regex.Match(peer.Output, @"energy (\S+)").Groups[1].Value),
        peer.Seconds / ours.Run.Seconds
    printfn $"PySCF: %.1f{peer.Seconds} s, %.7f{energy} Ha"
    Programs.check
        $"Ks is %.1f{ratio} times as fast"
        (ours.Converged && ratio >= 5.0 && abs (energy - ours.Energy) < 1e-4)

/// Passes if 16 atoms of it at Γ fit in 3 GB.
let boronNitrideCell () =
    let found =
        WholeRun.run [] (zincblende ("B", "N") (3.615 * Units.angstrom) 2) ("basis.kpoints=[1, 1, 1]" :: allElectron)
    Programs.check
        $"16 atoms take %.0f{found.Run.Seconds} s and %.1f{found.Gigabytes} GB"
        (found.Converged && found.Gigabytes <= 3.0)
