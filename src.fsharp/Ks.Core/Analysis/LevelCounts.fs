/// A histogram of the levels without any of them. By Sylvester's law of inertia, H - εS has as many negative pivots as there are
/// levels below ε, so each edge of a bin costs one sparse factorization, and a gap only a few.
module internal Ks.LevelCounts

open System.Numerics
open System.Threading
open Ks.Numerics

/// No histogram reaches further than this many bins from its origin.
[<Literal>]
let private MostBins = 1048576

/// For some energies, the electrons that each pencil's levels below them can hold.
let private counter (engines: Engines) (token: CancellationToken) (pencils: Pencil[]) : float[] -> float[][] =
    let pattern = pencils[0].H.Pattern
    let shared = lazy (Analysis.create engines.Threads (100, engines.Threads) Ordering.automatic false pattern)
    let prepare (pencil: Pencil) =
        let isComplex = pencil.H.IsComplex || pencil.S.IsComplex
        if Pattern.isSame pattern pencil.H.Pattern then
            { shared.Value with IsHermitian = isComplex }
        else
            Analysis.create engines.Threads (100, engines.Threads) Ordering.automatic isComplex pencil.H.Pattern
    let analyses = Array.map prepare pencils
    fun energies ->
        engines.Spread(
            energies.Length * pencils.Length,
            fun engine task ->
                let pencil, analysis = pencils[task % pencils.Length], analyses[task % pencils.Length]
                SparseMatrix.shifted pencil.H.Values (Complex(energies[task / pencils.Length], 0.0)) pencil.S.Values
                |> Analysis.expand analysis
                |> Multifrontal.pivotsOf engine token Inversion.Lenient analysis.Structure
                |> fun factor -> pencil.Capacity * float (Multifrontal.negatives factor)
        )
        |> Array.chunkBySize pencils.Length

/// The middles of the bins, and each pencil's electrons in each. The bins have a `width`, and one is centred on the `origin`. They
/// run from the lowest level until they hold that many `bands`.
let histogram
    (engines: Engines)
    (token: CancellationToken)
    (origin: float, width: float)
    (bands: int)
    (pencils: Pencil[])
    : float[] * float[][] =
    let count = counter engines token pencils
    let below (edges: int[]) =
        Array.zip edges (count (edges |> Array.map (fun i -> origin + (float i - 0.5) * width)))
    let wanted = (1.0 - 1e-12) * (pencils |> Array.sumBy (fun own -> own.Capacity * float (min bands own.H.Order)))
    let isEmpty, isFull = (fun (_, held) -> Array.sum held = 0.0), (fun (_, held) -> Array.sum held >= wanted)
    let rec outward (isEnd: int * float[] -> bool) (edge: int) =
        if abs edge > MostBins then
            Input.reject Keys.Dos.resolution "The levels span more than a million bins." "Make the bins wider."
        let found = (below [| edge |])[0]
        if isEnd found then [ found ] else found :: outward isEnd (2 * edge)
    let rec refine (known: (int * float[])[]) =
        let middles =
            [|
                for low, high in Array.pairwise known do
                    if fst high - fst low > 1 && snd high <> snd low && not (isFull low) then
                        fst low + (fst high - fst low) / 2
            |]
        if middles.Length = 0 then
            known
        else
            refine (Array.append known (below middles) |> Array.sortBy fst)
    let known = outward isEmpty -16 @ outward isFull 16 |> Array.ofList |> Array.sortBy fst |> refine
    let first, stop = fst (Array.findBack isEmpty known), fst (Array.find isFull known)
    let bins = pencils |> Array.map (fun _ -> Array.zeroCreate<float>(stop - first))
    for (edge, before), (_, after) in Array.pairwise known do
        if edge >= first && edge < stop then
            bins |> Array.iteri (fun i own -> own[edge - first] <- after[i] - before[i])
    Array.init (stop - first) (fun i -> origin + float (first + i) * width), bins
