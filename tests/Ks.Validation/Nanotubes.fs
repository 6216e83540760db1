/// PEXSI on numerical orbitals: Lin, Chen, Yang and He, J. Phys.: Condens. Matter 25, 295501, Tables 1 and 2 and §3.6.
module Validation.Nanotubes

open System
open Ks
open Ks.Numerics
open Ks.LocalBases.Orbitals
open Peers.Crystals

let private verdict isMet = if isMet then "ok" else "FAIL"

let private options (radius: float) (solver: DensitySolver) =
    AtomicOrbitals.defaults
    |> AtomicOrbitals.withBasis (BasisSet.numerical "sz" (radius * 1.0<bohr>))
    |> AtomicOrbitals.withKPoints KPoints.gamma
    |> AtomicOrbitals.withDensityCutoff 60.0<hartree>
    |> AtomicOrbitals.withSolver solver

/// Both solvers on the converged Hamiltonian of the (8, 8) tube with 96 atoms, the shortest that is metallic at Γ.
let private poles () =
    let basis solver =
        tube true 8 1.42 ("C", "C") 3 0.03
        |> Model.create Xc.lda
        |> AtomicOrbitals.discretize (options 6.0 solver)
    let exact = basis Diagonalization.solver
    let density = (Scf.run (Scf.withTolerance 1e-7<hartree> Scf.defaults) exact).Last.Evaluation.Output
    let evaluate (own: Discretization) =
        let (KohnShamMap map) = own.Map
        let found = map (StepAccuracy.precise 0.0) density
        found.Energy, Array.collect Vec3.toArray (Results.get Keys.Basis.kind Features.forces found.Results).OnAtoms
    let energy, forces = evaluate exact
    printfn "| Poles | Energy (eV) | Published | Mean force (eV/Å) | Published |\n|--:|--:|--:|--:|--:|"
    let row (count: int, publishedEnergy: float, publishedForce: float) =
        let found, pulls = evaluate (basis (Pexsi.solver (Pexsi.withContourPoles count Pexsi.defaults)))
        let inVolts = abs (found - energy) / float Units.electronVolt
        let inForce =
            Array.average (Array.map2 (fun (a: float) b -> abs (a - b)) pulls forces) * float Units.angstrom
            / float Units.electronVolt
        printfn
            "| %d | %s |"
            count
            (String.Join(" | ", List.map Value.scientific [ inVolts; publishedEnergy; inForce; publishedForce ]))
        inVolts, inForce
    let errors = List.map row [ 20, 5.9, 0.40; 40, 7.4e-3, 1.1e-3; 60, 1.1e-4, 2.6e-5; 80, 3.6e-7, 2e-6 ]
    let isMet =
        errors = List.sortDescending errors
        && fst (List.last errors) < 1e-6
        && snd (List.last errors) < 1e-5
    printfn "\n%s" (verdict isMet)
    isMet

/// The share of entries in H and in its factors. The paper's tubes have no images across, so these get more vacuum.
let private sparsity () =
    printfn "\n| Tube, 512 atoms | H (%%) | Published | L + Lᵀ (%%) | Published | |\n|---|--:|--:|--:|--:|---|"
    let row (name: string, structure: Structure, radius: float, publishedH: float, publishedL: float) =
        let engines, wide =
            Engines.create None, Cell.ofLattice { Mat3.diagonal 60.0 with C = structure.Cell.Value.Lattice.C }
        let problem, set =
            Problem.ofModel (Model.create Xc.lda { structure with Periodic = Some wide }),
            BasisSet.numerical "sz" (radius * 1.0<bohr>)
        let shells =
            problem.Species
            |> Array.map (fun species -> engines.Run(fun engine -> set.ShellsOf engine species.Pseudo))
        let pattern = (LatticeSums.sites engines problem (Some wide) shells None).Partners.Tiles.Entries
        let share (lower: float) = 100.0 * (2.0 * lower - float pattern.Order) / float pattern.Order ** 2.0
        let inverse =
            SelectedInversion.invert
                SelectedInversion.defaults
                Numerics.Complex.ImaginaryOne
                (SparseMatrix.identityOn pattern)
        let inH, inL = share (float pattern.Rows.Length), share (float inverse.FactorEntries)
        let isMet = abs (inH / publishedH - 1.0) < 0.06 && inL < 1.06 * publishedL
        printfn "| %s | %.2f | %.2f | %.2f | %.2f | %s |" name inH publishedH inL publishedL (verdict isMet)
        isMet
    [
        "C (8, 8)", tube true 8 1.42 ("C", "C") 16 0.0, 6.0, 9.77, 54.38
        "BN (8, 0)", tube false 8 1.45 ("B", "N") 16 0.0, 8.0, 21.43, 46.13
    ]
    |> List.map row
    |> List.forall id

/// Ten steps of relaxation on one period of a shaken (8, 0) tube of BN.
let private relaxation () =
    let structure = tube false 8 1.45 ("B", "N") 1 0.05
    let after (solver: DensitySolver) =
        let provider =
            Model.create Xc.pw92 structure
            |> AtomicOrbitals.discretize (options 6.0 solver)
            |> ForceProvider.ofScf (Scf.withTolerance 1e-13<hartree> Scf.defaults)
        let tenth = Relaxation.run (Relaxation.withMaxSteps 10 Relaxation.defaults) structure provider
        tenth.Structure, tenth.Result
    let (exactAtoms, exact), (poleAtoms, byPoles) =
        after Diagonalization.solver, after (Pexsi.solver (Pexsi.withContourPoles 96 Pexsi.defaults))
    let apart = (exactAtoms.Positions - poleAtoms.Positions).RowNorms(2.0).Maximum() / float Units.angstrom
    let force =
        (exact.Forces - byPoles.Forces).RowNorms(2.0).Maximum() * float Units.angstrom
        / float Units.electronVolt
    let isMet = apart < 5e-7 && force < 2e-5
    printfn
        "\nBN after ten steps: positions differ by %s Å and forces by %s eV/Å: %s"
        (Value.scientific apart)
        (Value.scientific force)
        (verdict isMet)
    isMet

let run () = List.forall id [ sparsity (); poles (); relaxation () ]
