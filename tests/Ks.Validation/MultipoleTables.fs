/// Table 3 of Lin, Lu, Ying and E, Chin. Ann. Math. 30B, 729, and Tables 3.2 and 3.3 of Lin's thesis (Princeton, 2011).
module Validation.MultipoleTables

open System
open Ks
open Ks.Numerics
open Ks.Solvers
open Peers

let private eigenpairs (h: SparseMatrix) =
    Engines.create(None).Run(fun engine -> Dense.eigen engine (SparseMatrix.toDense false h))

/// A problem with the electrons that a level holds, and the relative errors of a result's energy and density.
let private filledTo (h: SparseMatrix) (levels: float[], vectors: Block<float>) (temperature: float) (level: float) =
    let fractions = levels |> Array.map (fun energy -> 2.0 * Level.occupation temperature level energy)
    let exact (site: int) =
        fractions |> Seq.mapi (fun state f -> f * (Block.get vectors site state).Real ** 2.0) |> Seq.sum
    let errors (found: DensityResult) =
        let density = found.Density
        abs (float found.BandEnergy / Vectors.inner fractions levels - 1.0),
        Seq.sum (Seq.init h.Order (fun site -> abs (density[site, site].Real - exact site)))
        / Array.sum fractions
    DensityMatrix.problem (Array.sum fractions) (temperature * 1.0<hartree>) h, errors

/// The solver `multipole-poles` on the lattice of `PoleTables`, at its default accuracy, which is the paper's aim of 1e-6. The
/// paper does not give its filling. Here μ is on eigenvalue 300, since at half filling the errors of the two halves of the band cancel.
let charges () =
    let states = eigenpairs PoleTables.lattice
    [ 4.61e-7; 4.76e-7; 4.84e-7; 4.88e-7; 4.90e-7; 4.90e-7; 6.98e-7; 3.20e-6; 7.60e-6 ]
    |> List.mapi (fun i published ->
        let span = 4208.0 * pown 2.0 i
        let problem, errors = filledTo PoleTables.lattice states (4.0 / span) (fst states).[299]
        let found = DensityMatrix.solve (LinearScaling.multipolePoles LinearScaling.defaults) problem
        let error = snd (errors found)
        let hasFewPoles =
            Programs.check $"βΔE = {span}: {found.Poles} poles ({96 + 16 * i})" (found.Poles <= 96 + 16 * i)
        Programs.check
            $"  {found.Answer.Notes.Products} products; error %.1e{error} (%.1e{published})"
            (error <= published)
        && hasFewPoles)
    |> List.forall id

/// A periodic cubic lattice, in eV.
let private cubic (side: int) (disorder: float) =
    let random, order = Random 1, pown side 3
    SparseMatrix.symmetric
        order
        [
            for i in 0 .. order - 1 do
                yield i, i, disorder * (2.0 * random.NextDouble() - 1.0)
                for step in [ 1; side; side * side ] -> i, i - i % (side * step) + (i + step) % (side * step), -2.27
        ]

/// The solver `multipole` at 100 K from a first μ, if any: its verdict, its products for f(H), and its errors.
let private expand (name: string) (h: SparseMatrix) (level: float) (digits: int) (start: float option) =
    let temperature, accuracy = 100.0 * float Units.boltzmann / float Units.electronVolt, pown 0.1 digits
    let (problem, errors), count, marks = filledTo h (eigenpairs h) temperature level, ref 0, ResizeArray<int>()
    let solver =
        LinearScaling.withAccuracy accuracy LinearScaling.defaults
        |> Multipole.solver (fun _ -> count.Value <- count.Value + 1) start
    let found =
        problem
        |> DensityMatrix.withObserver (fun _ _ -> marks.Add count.Value)
        |> DensityMatrix.solve solver
    // The observer hears of each trial μ, and then of the answer.
    let (energy, density), trials = errors found, marks.Count - 1
    Programs.check
        $"{name}, μ = {level}, {digits} digits: {found.Answer.Notes.Products} products in all, with {trials} trials of μ"
        (max energy density <= accuracy),
    marks[trials - 1],
    (energy, density)

/// Four of the tables' twenty cases, which take minutes each. The thesis is given μ, so the solver starts from it. Its search for μ
/// is counted on a smaller lattice.
let multipoles () =
    [
        let isMet, _, _ = expand "Anderson on 6³ sites" (cubic 6 1.13) 5.44 4 None
        isMet
        for name, disorder, level, digits, (products, publishedEnergy, publishedDensity) in
            [
                "Clean", 0.0, -10.88, 4, (320, 4.09e-9, 2.31e-10)
                "Clean", 0.0, 5.44, 8, (356, 5.36e-13, 1.07e-16)
                "Anderson", 1.13, -10.88, 8, (376, 3.16e-13, 2.59e-14)
                "Anderson", 1.13, 5.44, 4, (308, 1.01e-8, 1.22e-12)
            ] do
            let isMet, count, (energy, density) = expand name (cubic 10 disorder) level digits (Some level)
            Programs.check $"  {count} of them for f(H) ({products})" (count <= products)
            Programs.check $"  Energy %.1e{energy} (%.1e{publishedEnergy})" (energy <= publishedEnergy)
            Programs.check $"  Density %.1e{density} (%.1e{publishedDensity})" (density <= publishedDensity)
            isMet
    ]
    |> List.forall id
