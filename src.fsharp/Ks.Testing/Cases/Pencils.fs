namespace Ks.Testing

open System
open System.Numerics
open Ks
open Ks.Testing.Sampling

/// The numbers in generated matrices.
[<RequireQualifiedAccess>]
type Scalars =
    /// Real symmetric matrices.
    | Real
    /// Hermitian matrices, which are real if they are diagonal or have shrunk.
    | Complex
    /// One in three is complex.
    | Mixed

/// What a density solver is given. Each state holds two electrons.
[<Sealed>]
type ElectronSystem(hamiltonian: SparseMatrix, overlap: SparseMatrix, electrons: float, temperature: float<hartree>) =
    /// H
    member _.Hamiltonian: SparseMatrix = hamiltonian

    /// S
    member _.Overlap: SparseMatrix = overlap

    /// The number of electrons.
    member _.Electrons: float = electrons

    /// k_B T
    member _.Temperature: float<hartree> = temperature

    /// The same as a problem for `DensityMatrix.solve`.
    member _.Problem: DensityProblem =
        DensityMatrix.problem electrons temperature hamiltonian |> DensityMatrix.withOverlap overlap

/// Random sparse matrices. They shrink by losing rows and entries, so no row's sum off the diagonal grows: S stays
/// positive definite, and an insulator keeps its gap.
module internal Pencils =
    type Entries = (int * int * Complex) list

    /// H's diagonal, and the entries of H and S below the diagonal. S has ones on it.
    [<NoComparison>]
    type Recipe = { Levels: float list; Hopping: Entries; Overlaps: Entries }

    /// The pairs below the diagonal of a diagonal, dense, scattered, disconnected, star-shaped, grid or ring pattern.
    let private randomPairs (random: Random) (n: int) : (int * int) list =
        let where (isKept: int -> int -> bool) =
            [
                for i in 0 .. n - 1 do
                    for j in 0 .. i - 1 do
                        if isKept i j then
                            i, j
            ]
        let width, parts, share = 1 + int (sqrt (float n)), random.Next(2, 5), between random 1.0 5.0 / float n
        match random.Next 10 with
        | 0 -> []
        | 1 -> where (fun _ _ -> true)
        | 2
        | 3 -> where (fun _ _ -> random.NextDouble() < share)
        | 4 -> where (fun i j -> i % parts = j % parts && random.NextDouble() < 3.0 * share)
        | 5 -> where (fun i j -> j = 0 || i = j + 1)
        | 6
        | 7 -> where (fun i j -> (i = j + 1 && i % width <> 0) || i = j + width)
        | _ ->
            let place = Array.init n id |> Array.randomShuffleWith random
            where (fun i j -> abs (place[i] - place[j]) = 1 || abs (place[i] - place[j]) = n - 1)

    let private mapParts (change: float -> float) (entries: Entries) : Entries =
        [ for i, j, value in entries -> i, j, Complex(change value.Real, change value.Imaginary) ]

    /// Entries of order one on a random pattern, scaled down until no row's magnitudes add up to more than `bound`.
    let private randomEntries (random: Random) (isComplex: bool) (n: int) (bound: float) : Entries =
        let part () = between random -1.0 1.0
        let entries =
            [ for i, j in randomPairs random n -> i, j, Complex(part (), (if isComplex then part () else 0.0)) ]
        let sums = Array.zeroCreate n
        for i, j, value in entries do
            sums[i] <- sums[i] + value.Magnitude
            sums[j] <- sums[j] + value.Magnitude
        let scale = min 1.0 (0.999 * bound / max 1.0 (Array.max sums))
        mapParts (fun x -> significant 4 (scale * x)) entries

    /// One overlap in four is the identity. The others have patterns of their own, and eigenvalues from 0.2 to 1.8.
    let private draw (random: Random) (scalars: Scalars) (bound: float) (levels: float list) : Recipe =
        let isComplex, n = scalars.IsComplex || (scalars.IsMixed && random.Next 3 = 0), levels.Length
        {
            Levels = List.map (significant 4) levels
            Hopping = randomEntries random isComplex n bound
            Overlaps =
                if random.Next 4 = 0 then
                    []
                else
                    randomEntries random (isComplex && random.Next 3 > 0) n 0.8
        }

    let private keepRows (recipe: Recipe) (rows: int list) : Recipe =
        let place, levels = Map(List.mapi (fun at row -> row, at) rows), Array.ofList recipe.Levels
        let kept (entries: Entries) =
            [
                for i, j, value in entries do
                    if place.ContainsKey i && place.ContainsKey j then
                        place[i], place[j], value
            ]
        {
            Levels = List.map (Array.get levels) rows
            Hopping = kept recipe.Hopping
            Overlaps = kept recipe.Overlaps
        }

    /// The first digit alone, which is no larger.
    let private firstDigit (value: float) : float =
        let nearest = significant 1 value
        if abs nearest <= abs value then
            nearest
        else
            significant 1 (value - float (sign value) * 0.5 * 10.0 ** floor (log10 (abs value)))

    let private simpler (recipe: Recipe) : Recipe seq =
        let onBoth (change: Entries -> Entries) =
            { recipe with Hopping = change recipe.Hopping; Overlaps = change recipe.Overlaps }
        seq {
            yield! sublists [ 0 .. recipe.Levels.Length - 1 ] |> Seq.map (keepRows recipe)
            for fewer in sublists recipe.Overlaps -> { recipe with Overlaps = fewer }
            for fewer in sublists recipe.Hopping -> { recipe with Hopping = fewer }
            yield onBoth (List.map (fun (i, j, value) -> i, j, Complex(value.Real, 0.0)))
            yield onBoth (mapParts firstDigit)
            yield { recipe with Levels = List.map (significant 1) recipe.Levels }
        }
        |> Seq.filter (fun other -> not other.Levels.IsEmpty && other <> recipe)

    let private withDiagonal (diagonal: float list) (entries: Entries) : Entries =
        List.mapi (fun i value -> i, i, Complex(value, 0.0)) diagonal @ entries

    let private hamiltonian (recipe: Recipe) : SparseMatrix =
        SparseMatrix.hermitian recipe.Levels.Length (withDiagonal recipe.Levels recipe.Hopping)

    let private overlap (recipe: Recipe) : SparseMatrix =
        hamiltonian { recipe with Levels = [ for _ in recipe.Levels -> 1.0 ]; Hopping = recipe.Overlaps }

    let private write (matrix: SparseMatrix) : string =
        let listed (value: Complex -> string) = Source.list [ for i, j, x in matrix.Entries -> $"{i}, {j}, {value x}" ]
        if matrix.IsComplex then
            $"SparseMatrix.hermitian {matrix.Order}"
            + listed (fun x -> $"Complex({Source.number x.Real}, {Source.number x.Imaginary})")
        else
            $"SparseMatrix.symmetric {matrix.Order}" + listed (fun x -> Source.number x.Real)

    let private writePencil (recipe: Recipe) : string =
        let s =
            if recipe.Overlaps.IsEmpty then
                $"SparseMatrix.identity {recipe.Levels.Length}"
            else
                write (overlap recipe)
        $"{write (hamiltonian recipe)},\n{s}"

    /// A tiny diagonal forces a factorization into 2×2 and delayed pivots.
    let private indefinite (scalars: Scalars) (largest: int) (random: Random) : Recipe =
        let spread = pick random [ 1e-4; 1.0; 4.0 ]
        List.init (size random 1 largest) (fun _ -> between random -spread spread)
        |> draw random scalars infinity

    let matrix (scalars: Scalars) (largest: int) (random: Random) : Case<SparseMatrix> =
        { indefinite scalars largest random with Overlaps = [] }
        |> Case.unfold hamiltonian (hamiltonian >> write) simpler

    let pencil (scalars: Scalars) (largest: int) (random: Random) : Case<SparseMatrix * SparseMatrix> =
        indefinite scalars largest random
        |> Case.unfold (fun recipe -> hamiltonian recipe, overlap recipe) writePencil simpler

    let private system (electrons: Recipe -> float) (temperature: float) (recipe: Recipe) : Case<ElectronSystem> =
        let build (recipe: Recipe) =
            ElectronSystem(hamiltonian recipe, overlap recipe, electrons recipe, temperature * 1.0<hartree>)
        let writeSystem (recipe: Recipe) =
            let rest = $"{Source.number (electrons recipe)}, {Source.number temperature}<hartree>"
            $"ElectronSystem(\n  {Source.hanging 2 (writePencil recipe)},\n  {rest})"
        let isPartlyFilled (recipe: Recipe) =
            electrons recipe > 0.0 && electrons recipe < 2.0 * float recipe.Levels.Length
        Case.unfold build writeSystem (simpler >> Seq.filter isPartlyFilled) recipe

    /// Its sites have random levels, or nearly the same one, so that the hopping makes the band.
    let metal (scalars: Scalars) (temperature: float) (largest: int) (random: Random) : Case<ElectronSystem> =
        let filling, disorder = between random 0.1 1.9, pick random [ 0.05; 0.5 ]
        List.init (size random 2 largest) (fun _ -> between random -disorder disorder)
        |> draw random scalars 0.6
        |> system (fun recipe -> significant 4 (filling * float recipe.Levels.Length)) temperature

    /// By Gershgorin's theorem H has no eigenvalue within 0.35 of zero, and so the pencil has none within 0.19.
    let insulator (scalars: Scalars) (temperature: float) (largest: int) (random: Random) : Case<ElectronSystem> =
        List.init (size random 2 largest) (fun i -> (if i % 2 = 0 then -1.0 else 1.0) * between random 0.75 0.8)
        |> draw random scalars 0.4
        |> system
            (fun recipe -> recipe.Levels |> List.sumBy (fun level -> if level < 0.0 then 2.0 else 0.0))
            temperature
