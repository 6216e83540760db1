/// Whole runs on shaken graphene in single-ζ orbitals at Γ, with forces: PEXSI beside diagonalization, and Ks beside SIESTA.
module Benchmarks.Graphene

open System
open System.IO
open System.Text.RegularExpressions
open Ks
open Peers
open Benchmarks.WholeRun

/// Nearly square sheets of 308, 1,008 and 5,040 atoms.
let private small, medium, large = (11, 7), (21, 12), (45, 28)

let private sheet (size: int * int) : Structure = Crystals.graphene size 0.05

let private byKs (size: int * int) (settings: string list) : Timed =
    [ "basis.kind=nao"; "basis.name=sz"; "basis.kpoints=[1,1,1]"; "basis.densityCutoff=50 Ha" ]
    @ settings
    |> WholeRun.run workstation (sheet size)

let private shown (size: int * int) (solver: string) (settings: string list) : Timed =
    let found = byKs size ($"solver.kind={solver}" :: settings)
    printfn
        "| %d | %s | %d%s | %.1f | %.1f | %.1f | %.8f |"
        (4 * fst size * snd size)
        solver
        found.Steps.Length
        (if found.Converged then "" else ", then stopped")
        found.Run.Seconds
        (List.average found.Steps)
        found.Gigabytes
        found.Energy
    found

/// Passes if PEXSI wins at 308 atoms and threefold at 1,008, and if 5,040 atoms take steps in 12 GB with an exponent of at most 1.6.
/// Diagonalization takes the same time in every step, so at 1,008 atoms it is stopped after three. It is then charged its quickest
/// for each further one that PEXSI took, less any that it saved at 308.
let run () =
    printfn
        "| Atoms | Solver | Steps | Whole run (s) | Step (s) | Peak (GB) | Energy (Ha) |\n|--:|---|---|--:|--:|--:|--:|"
    let few, fewExact = shown small "pexsi" [], shown small "diagonalize" []
    let many, manyExact = shown medium "pexsi" [], shown medium "diagonalize" [ "scf.maxSteps=3" ]
    let most = shown large "pexsi" [ "scf.maxSteps=2" ]
    let further = many.Steps.Length - max 0 (few.Steps.Length - fewExact.Steps.Length) - manyExact.Steps.Length
    let whole = manyExact.Run.Seconds + float further * List.min manyExact.Steps
    let gains = fewExact.Run.Seconds / few.Run.Seconds, whole / many.Run.Seconds
    let apart = abs (few.Energy - fewExact.Energy) / 308.0
    let exponent = log (most.Run.Seconds / (many.Run.Seconds - List.sum (List.skip 2 many.Steps))) / log 5.0
    printfn ""
    [
        Programs.check "The runs converged" (few.Converged && fewExact.Converged && many.Converged)
        Programs.check $"At 308 atoms the energies differ by {Value.scientific apart} Ha/atom" (apart < 1e-7)
        Programs.check $"At 308 atoms PEXSI is %.2f{fst gains} times as fast" (fst gains > 1.0)
        Programs.check $"At 1,008 atoms it is %.2f{snd gains} times as fast as %.0f{whole} s" (snd gains >= 3.0)
        Programs.check $"5,040 atoms take %.1f{most.Gigabytes} GB" (most.Gigabytes <= 12.0)
        Programs.check $"Set-up, two steps and forces grow with an exponent of %.2f{exponent}" (exponent <= 1.6)
    ]
    |> List.forall id

/// The same functions per atom, radius, grid, functional and temperature. The tolerances are SIESTA's defaults, and ELPA in one
/// stage was its quickest solver.
let private siestaInput (structure: Structure) (grid: int list) : string =
    let rows (vectors: Vec3 seq) (suffix: string) =
        String.Join("\n", [ for r in vectors -> $"{r.X} {r.Y} {r.Z}{suffix}" ])
    $"""SystemLabel sheet
NumberOfAtoms {structure.Atoms.Length}
NumberOfSpecies 1
%%block ChemicalSpeciesLabel
1 6 C
%%endblock ChemicalSpeciesLabel
%%block PAO.Basis
C 2
n=2 0 1
7.0
n=2 1 1
7.0
%%endblock PAO.Basis
LatticeConstant 1 Bohr
%%block LatticeVectors
{rows (Mat3.rows structure.Cell.Value.Lattice) ""}
%%endblock LatticeVectors
AtomicCoordinatesFormat Bohr
%%block AtomicCoordinatesAndAtomicSpecies
{rows (structure.Atoms |> Array.map _.Position) " 1"}
%%endblock AtomicCoordinatesAndAtomicSpecies
Mesh.Sizes [{String.Join(" ", grid)}]
XC.Functional GGA
XC.Authors PBE
ElectronicTemperature 300 K
SCF.Mixer.Weight 0.3
SCF.Mixer.History 8
SolutionMethod elsi
ELSI.Solver elpa
ELSI.ELPA.Flavor 1
Write.DM false
Write.H false
SaveHS false
WriteForces true
"""

/// Passes if a converged run of 1,008 atoms at Ks's defaults is three times as fast as SIESTA's, with a rank on each processor.
let siesta () =
    let pseudo = Environment.GetEnvironmentVariable "KS_SIESTA_CARBON"
    if not (Programs.isInstalled "siesta" && Programs.isInstalled "mpirun" && File.Exists pseudo) then
        eprintfn "This needs siesta and mpirun on the path, as conda-forge's siesta=5.4.2=mpi_openmpi* installs them,"
        eprintfn "and KS_SIESTA_CARBON set to a PBE pseudopotential of carbon, as a .psf or .psml file."
        exit 2
    let ours = byKs medium []
    let grid = [ for length in ours.Json.GetProperty("fftGrid").EnumerateArray() -> length.GetInt32() ]
    let theirs =
        Programs.inScratch (fun folder ->
            File.Copy(pseudo, Path.Combine(folder, "C" + Path.GetExtension pseudo))
            File.WriteAllText(Path.Combine(folder, "sheet.fdf"), siestaInput (sheet medium) grid)
            Programs.onRanks folder Environment.ProcessorCount [ "siesta"; "sheet.fdf" ])
    let steps = Regex.Match(theirs.Output, @"SCF cycle converged after +(\d+)")
    if theirs.Status <> 0 || not steps.Success || not (theirs.Output.Contains "in parallel") then
        failwith $"siesta did not converge on several ranks: {theirs.Output}"
    printfn "| Program | Grid | Steps | Seconds |\n|---|---|--:|--:|"
    printfn
        "| SIESTA | %s | %s | %.1f |"
        (Regex.Replace(Regex.Match(theirs.Output, @"MESH = +(\d+ x +\d+ x +\d+)").Groups[1].Value, " x +", "×"))
        steps.Groups[1].Value
        theirs.Seconds
    printfn "| Ks | %s | %d | %.1f |\n" (String.Join("×", grid)) ours.Steps.Length ours.Run.Seconds
    let gain = theirs.Seconds / ours.Run.Seconds
    Programs.check $"Ks is %.2f{gain} times as fast" (ours.Converged && gain >= 3.0)
