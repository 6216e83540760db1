/// How many functions the elements start with, and the time and memory that they will take.
module internal Ks.LocalBases.Galerkin.Sizing

open System
open Ks
open Ks.Fermi
open Ks.Numerics
open Ks.PlaneWaves

/// Beyond its occupied states, an extended element gives as many as a cold free particle has below this wavenumber, in 1/bohr.
[<Literal>]
let private Wavenumber = 0.72

/// An element's number of functions, from the atoms and the electrons of its extended element. Vacuum adds none.
let functions (problem: Problem) (partition: Partition) (bondLength: float) (atoms: float, electrons: float) : float =
    let volume = min (float partition.Box.Volume) (atoms * max 70.0 (3.5 * bondLength ** 3.0))
    let square = Wavenumber * Wavenumber + 20.0 * problem.Smearing.Width
    ceil (0.5 * electrons + volume * square ** 1.5 / (6.0 * Math.PI * Math.PI)) + 4.0

/// The same if the functions per atom are given. The elements share them equally.
let given (problem: Problem) (partition: Partition) (perAtom: float) : float =
    let total = perAtom * float problem.Valences.Length
    if total <= Problem.occupiedBands problem || total < 2.0 * float partition.Elements then
        Input.reject
            Keys.Basis.functions
            $"{perAtom} functions per atom are too few for {problem.Electrons} electrons in {partition.Elements} elements."
            "Give more, or leave it out."
    ceil (total / float partition.Elements - 1e-9)

/// The work of a factorization, if each element meets all those around it.
let private sparseWork (partition: Partition) (functions: float) : SparseWork =
    let steps = partition.Counts |> Array.map (fun count -> if count > 1 then [ -1; 0; 1 ] else [ 0 ])
    let around (element: int) =
        let place = Partition.place partition element
        [
            for (i, j), k in List.allPairs (List.allPairs steps[0] steps[1]) steps[2] ->
                element, Partition.elementAt partition [| place[0] + i; place[1] + j; place[2] + k |]
        ]
    List.collect around [ 0 .. partition.Elements - 1 ]
    |> List.filter (fun (row, column) -> row >= column)
    |> SolverCost.ofBlocks (Array.create partition.Elements (int functions))

/// The cost of a run whose elements have this many functions on average, and the numbers in its longest array. The solver is
/// diagonalization if it has that name, and else the quicker of that and PEXSI that fits.
let predict
    (engines: Engines, solver: DensitySolver)
    (problem: Problem, resolution: Resolution)
    (partition: Partition, points: KPoint[])
    (functions: float)
    : Footprint.Prediction * float =
    let isReal = points |> Array.forall (fun k -> k.Coordinates = Vec3.Zero)
    let width, channels, ranks =
        (if isReal then 1.0 else 2.0), float (problem.Spin.Channels * points.Length), float engines.Ranks.Count
    let elements, volume = float partition.Elements, float partition.Cell.Volume
    let waves = Footprint.wavesWithin (float partition.Box.Volume) resolution.Cutoff
    let projectors = Footprint.projectorsOf problem * float partition.Box.Volume / volume
    let work, order = sparseWork partition functions, elements * functions
    let states, grid = width * functions * waves, 2.0 * Footprint.wavesWithin volume resolution.DensityCutoff
    // Three generations of the local states in single precision, the matrices, the fields, and each thread's search space.
    let basis =
        1e8
        + 8.0 * channels * (1.5 * elements * states / ranks + 20.0 * width * work.MatrixEntries)
        + 8.0 * (45.0 * float problem.Spin.Channels * grid + 12.0 * float engines.Threads * states)
    let dense =
        SolverCost.diagonalization (not isReal, false) order work.MatrixEntries (Problem.occupiedBands problem)
    let sparse =
        // Inverses are kept only where there is room.
        { SolverCost.pexsi
              (not isReal)
              engines.Threads
              (SolverCost.inversionsInScf (0.6 / max 1e-4 problem.Smearing.Width))
              work with
            Bytes = (SolverCost.pexsi (not isReal) engines.Threads 0.0 work).Bytes
        }
    let solve =
        if
            solver.Name = "diagonalize"
            || (dense.Seconds < sparse.Seconds && basis + dense.Bytes < Memory.available ())
        then
            dense
        else
            sparse
    // Besides its local problem, an element takes a fixed time for its projectors and faces.
    let seconds =
        channels / ranks
        * (elements * (0.2 + Footprint.orbitalSeconds isReal waves functions projectors) + 10.0 * solve.Seconds)
        + Footprint.fieldSeconds problem volume resolution
    { Seconds = Footprint.onThreads engines.Threads seconds; Bytes = basis + solve.Bytes },
    max (4.0 * states) (max (8.0 * grid) (2.0 * width * work.MatrixEntries))
