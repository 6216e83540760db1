/// The convergence of the adaptive local basis against plane waves: Lin, Lu, Ying and E, J. Comput. Phys. 231, 2140, §5,
/// and Zhang, Lin, Hu, Yang and Pask, J. Comput. Phys. 335, 426, §4.1.
module Validation.AdaptiveBasis

open Ks
open Peers

type private Subject =
    {
        Title: string
        Model: Model
        Edge: float
        Cells: int * int * int
        Cutoff: float<hartree>
        Exact: Lazy<ScfResult>
    }

let private tight = Scf.defaults |> Scf.withTolerance 1e-11<hartree>

let private subject title (build: int * int * int -> Model) edge cells cutoff =
    let options = PlaneWave.defaults |> PlaneWave.withCutoff cutoff |> PlaneWave.withKPoints KPoints.gamma
    {
        Title = title
        Model = build cells
        Edge = edge
        Cells = cells
        Cutoff = cutoff
        Exact = lazy (PlaneWave.discretize options (build cells) |> Scf.run tight)
    }

let private optionsFor (case: Subject) (buffer: float) (functions: float) =
    Galerkin.defaults
    |> Galerkin.withCutoff case.Cutoff
    |> Galerkin.withElements case.Cells
    |> Galerkin.withBuffer (buffer * case.Edge * 1.0<bohr>)
    |> Galerkin.withFunctions functions

/// The error of the energy per atom, and the largest error of a force.
let private errors (case: Subject) (result: ScfResult) =
    abs (float (result.Energy - case.Exact.Value.Energy)) / float result.Structure.Labels.Length,
    if result.Converged then
        (result.Forces - case.Exact.Value.Forces).RowNorms(2.0).Maximum()
    else
        nan

let private verdict isMet = if isMet then "ok" else "FAIL"

/// The papers give no seeds, so a row passes at the order of magnitude of theirs.
let private row (case: Subject, buffer: float, functions: float, published: float, allowed: float) =
    let result = Galerkin.discretize (optionsFor case buffer functions) case.Model |> Scf.run tight
    let energy, force = errors case result
    let estimate = float result.BasisError.Value / float result.Structure.Labels.Length
    let shown = List.map Value.scientific [ energy; published; estimate; force ]
    printfn
        "| %s | %g | %g | %s | %s |"
        case.Title
        buffer
        functions
        (String.concat " | " shown)
        (verdict (energy < allowed && force >= 0.0))
    energy < allowed && force >= 0.0

/// Penalties from 20/h to 640/h, h being the element's edge, and one that is too small. The error may grow no faster
/// than with the published exponent.
let private penalties (case: Subject) (functions: float) (published: float) (unstable: float) =
    let error (alpha: float) =
        Galerkin.discretize (optionsFor case 1.0 functions |> Galerkin.withPenalty (alpha / case.Edge)) case.Model
        |> Scf.run Scf.defaults
        |> errors case
        |> fst
    let alphas = [ 20.0; 80.0; 640.0 ]
    let found = List.map error alphas
    let exponent = log (List.last found / found.Head) / log (List.last alphas / alphas.Head)
    let isRefused =
        try
            error unstable < 0.0
        with :? InputException as refusal ->
            refusal.Message.Contains "stability bound"
    let isMet = isRefused && found = List.sort found && exponent < published
    printfn
        "| %s | %g | %s | %.2f | %g | %s |"
        case.Title
        functions
        (String.concat " | " (List.map Value.scientific found))
        exponent
        unstable
        (verdict isMet)
    isMet

let forces () =
    let case =
        { subject "Si32" (Crystals.silicon 10.2) 6.8 (1, 1, 4) 60.0<hartree> with
            Cells = 1, 1, 6
        }
    let measure (functions: float) =
        let options = optionsFor case 1.0 functions |> Galerkin.withSolver Diagonalization.solver
        let energy, force = errors case (Galerkin.discretize options case.Model |> Scf.run tight)
        printfn "| %g | %s | %s |" functions (Value.scientific energy) (Value.scientific force)
        force
    printfn "\n| Si32 in 6 elements: functions per atom | Ha/atom | Ha/bohr |\n|--:|--:|--:|"
    let last = measure 22.5
    printfn "\nForces within 1e-5 Ha/bohr: %s" (verdict (last < 1e-5))
    last < 1e-5

let energies () =
    let na8, na32 =
        subject "Na8" Crystals.sodium 7.994 (1, 1, 4) 20.0<hartree>,
        subject "Na32" Crystals.sodium 7.994 (1, 4, 4) 12.0<hartree>
    let si32 = subject "Si32" (Crystals.silicon 10.261) 10.261 (1, 1, 4)
    let fine = si32 48.0<hartree>
    printfn
        "| System | Buffer (cells) | Functions per atom | Ha/atom | Published | Estimate | Ha/bohr | |\n|---|--:|--:|--:|--:|--:|--:|---|"
    let rows =
        [
            na8, 0.5, 4.0, 1e-3, 1e-3
            na8, 1.0, 10.0, 4.3e-7, 1e-6
            fine, 0.5, 6.0, 2.3e-4, 1e-3
            fine, 1.0, 8.0, 7.8e-8, 1e-6
            na32, 0.5, 8.0, 1e-3, 3e-3
            na32, 1.0, 16.0, 2.8e-6, 1e-5
        ]
        |> List.map row
    printfn
        "\n| System | Functions per atom | αh = 20 | 80 | 640 | Exponent | Refused αh | |\n|---|--:|--:|--:|--:|--:|--:|---|"
    let scans = [ penalties na8 8.0 0.66 5.0; penalties (si32 20.0<hartree>) 6.0 0.58 5.0 ]
    List.forall id (rows @ scans)
