namespace Ks.Fermi

open System
open System.Numerics
open Ks
open Ks.Numerics

/// The matrices at one value of μ.
[<NoComparison; NoEquality>]
type internal Trial = { At: float; Sums: Matrices[]; Held: float; Used: int; Worst: float }

/// The sums of PEXSI: selected inverses at the poles, which the ranks share out, times their weights.
module internal Expansion =
    let isComplex (pencil: Pencil) : bool = pencil.H.IsComplex || pencil.S.IsComplex

    /// The symbolic work for a pencil, for a factorization on each thread.
    let analyse (ordering: Ordering) (request: DensityRequest) (pencil: Pencil) : Analysis =
        let threads = request.Engines.Threads
        Analysis.create threads (100, threads) ordering (isComplex pencil) pencil.H.Pattern

    /// Analyses only new patterns, and checks only new overlaps.
    let prepare
        (ordering: Ordering)
        (request: DensityRequest)
        (known: Analysis list)
        (earlier: Prepared[])
        : Prepared[] =
        let one (analyses: Analysis list) (index: int, pencil: Pencil) =
            let alike =
                analyses |> List.filter (fun analysis -> Pattern.isSame analysis.Structure.Pattern pencil.H.Pattern)
            let analysis =
                match alike |> List.tryFind (fun analysis -> analysis.IsHermitian || not (isComplex pencil)) with
                | Some analysis -> { analysis with IsHermitian = isComplex pencil }
                | None -> analyse ordering request pencil
            let overlap = Analysis.valuesOf analysis pencil.S
            let isSame (last: Prepared) =
                obj.ReferenceEquals(last.Analysis.Structure, analysis.Structure)
                && MemoryExtensions.SequenceEqual(last.Overlap.Column 0, Span.op_Implicit (overlap.Column 0))
            let logarithm =
                match Array.tryItem index earlier with
                | Some last when isSame last -> last.OverlapLogarithm
                | _ when SparseMatrix.isIdentity pencil.S -> 0.0
                | _ -> Spectrum.checkOverlap request analysis overlap
            {
                Analysis = analysis
                Hamiltonian = Analysis.valuesOf analysis pencil.H
                Overlap = overlap
                OverlapLogarithm = logarithm
                Holds = pencil.Capacity
            },
            analysis :: analyses
        fst (Array.mapFold one known (Array.indexed request.Pencils))

    /// Whether every rank has room to keep its inverses at so many poles.
    let reserve (request: DensityRequest) (claim: IMemoryClaim) (pencils: Prepared[]) (poles: int) : bool =
        let ranks = request.Engines.Ranks
        let entries = pencils |> Array.sumBy (fun pencil -> float pencil.Overlap.Rows * float pencil.Overlap.Columns)
        let fits =
            Ranks.all ranks (claim.TryResize(16.0 * entries * float (Ranks.own ranks poles).Length))
            |> Array.forall id
        if not fits then
            claim.TryResize 0.0 |> ignore
        fits

    /// The inverses of one pencil at this rank's share of some energies z. They run side by side as they are asked for, and unless they
    /// are kept, anew each time.
    let inverses
        (request: DensityRequest)
        (keeps: bool)
        (energies: Complex[])
        (pencil: Prepared)
        : Inversion.Checked seq =
        let invert (round: Complex[]) (engine: Engine) (i: int) =
            let values = Panel.rent true pencil.Overlap.Rows pencil.Overlap.Columns
            SparseMatrix.shiftInto pencil.Hamiltonian round[i] pencil.Overlap values
            let found = Inversion.tryInvert engine request.Cancellation pencil.Analysis.Structure values
            Panel.release values
            match found with
            | Some own -> own
            | None ->
                Input.rejectFor
                    Obstacle.TooCold
                    Keys.Occupation.temperature
                    "A pole lies within rounding of an eigenvalue."
                    "Raise the temperature, or remove linear dependence from the basis."
        Ranks.own request.Engines.Ranks energies.Length
        |> Array.map (Array.get energies)
        |> Array.chunkBySize (if keeps then energies.Length else request.Engines.Threads)
        |> Seq.collect (fun round -> request.Engines.Map(round.Length, invert round))
        |> if keeps then Seq.cache else id

    /// Tr GS
    let traceWithOverlap (pencil: Prepared) (inverse: Block<float>) : Complex =
        let pattern, g, s = pencil.Analysis.Structure.Pattern, inverse.Data, pencil.Overlap
        let mutable sum = Complex.Zero
        for column in 0 .. pattern.Order - 1 do
            let first, stop = pattern.Starts[column], pattern.Starts[column + 1]
            let mutable own = Complex.Zero
            if s.IsComplex then
                for entry in first + 1 .. stop - 1 do
                    own <-
                        own
                        + Block.get inverse entry 0 * Block.get s entry 1
                        + Block.get inverse entry 1 * Block.get s entry 0
            else
                let mutable re, im = 0.0, 0.0
                for entry in first + 1 .. stop - 1 do
                    let overlap = s.Data[s.Offset + entry]
                    re <- re + g[2 * entry] * overlap
                    im <- im + g[2 * entry + 1] * overlap
                own <- Complex(2.0 * re, 2.0 * im)
            sum <- sum + (own + Block.get inverse first 0 * Block.get s first 0)
        sum

    /// The values of a zero matrix on a pencil's pattern.
    let zeros (pencil: Prepared) : Block<float> = Block.zeros pencil.Analysis.IsHermitian pencil.Overlap.Rows 1

    /// sum ← sum + Im(weight · inverse), where Im X is (X - Xᴴ)/2i.
    let accumulate (weight: Complex) (inverse: Block<float>) (sum: Block<float>) : unit =
        let g, total, re, im = inverse.Data, sum.Data, weight.Real, weight.Imaginary
        if sum.IsComplex then
            for lower in 0..2 .. 2 * sum.Rows - 1 do
                let upper = lower + inverse.Stride
                total[lower] <- total[lower] + 0.5 * (re * (g[lower + 1] + g[upper + 1]) + im * (g[lower] + g[upper]))
                total[lower + 1] <-
                    total[lower + 1] + 0.5 * (re * (g[upper] - g[lower]) - im * (g[upper + 1] - g[lower + 1]))
        else
            for entry in 0 .. sum.Rows - 1 do
                total[entry] <- total[entry] + re * g[2 * entry + 1] + im * g[2 * entry]

    /// The three matrices of one pencil from its inverses, and their worst residual.
    let sum
        (ranks: IRanks)
        (poles: PoleSet)
        (level: float)
        (pencil: Prepared)
        (found: Inversion.Checked seq)
        : Matrices * float =
        let density, energy, free = zeros pencil, zeros pencil, zeros pencil
        let mutable worst = 0.0
        for pole, inverse in Seq.zip (Ranks.own ranks poles.Count) found do
            accumulate (pencil.Holds * poles.ForOccupation[pole]) inverse.Inverse density
            accumulate
                (pencil.Holds * (poles.ForEnergy[pole] + level * poles.ForOccupation[pole]))
                inverse.Inverse
                energy
            accumulate (pencil.Holds * poles.ForFreeEnergy[pole]) inverse.Inverse free
            worst <- max worst inverse.Residual
        for own in [ density; energy; free ] do
            ranks.Sum own.Data
        { Density = density; EnergyDensity = energy; FreeEnergy = free }, Array.max (Ranks.all ranks worst)
