/// The static self-energy (Hedin, Phys. Rev. 139, A796), from W - v = √v ((1 + Π)⁻¹ - 1) √v. `root` is the U of 1 + Π = UᵀU.
module internal Ks.Correlation.Cohsex

open System
open Ks.Numerics

/// -Σ (ni|in) over the filled states, for each state n.
let exchange (pairs: Pairs) (states: int[]) : float[] =
    pairs.Engines.Map(
        states.Length,
        fun engine n -> -Pairs.squareNorm(Pairs.products engine pairs states[n] pairs.Filled)
    )

/// U⁻ᵀ t
let private screened (engine: Engine) (root: Block<float>) (functions: Block<float>) : Block<float> =
    let result = Block.copy functions
    Dense.solveUpper engine Form.Adjoint root result
    result

/// tᵀ ((1 + Π)⁻¹ - 1) t for each column.
let induced (engine: Engine) (root: Block<float>) (functions: Block<float>) : float[] =
    Array.map2
        (fun after before -> after * after - before * before)
        (Columns.norms (screened engine root functions))
        (Columns.norms functions)

/// The products of a state with some others, in the basis of the screening.
let couplings (engine: Engine) (polarization: Polarization) (others: Block<float>) (state: int) : Block<float> =
    Pairs.products engine polarization.Pairs state others |> Polarization.inBasis engine polarization

/// Σ_m (nm|W - v|mn) over some states m, for each state n.
let byPairs (polarization: Polarization, root: Block<float>) (states: int[]) (others: Block<float>) : float[] =
    let ofState (engine: Engine) (n: int) =
        couplings engine polarization others states[n] |> induced engine root |> Array.sum
    polarization.Pairs.Engines.Map(states.Length, ofState)

let private scaleOf (pairs: Pairs) (others: Block<float>) : float =
    sqrt (float pairs.Levels.Length * float others.Columns)

/// The same at cubic cost. With fitted products the sum over m is a product of two matrices, entry by entry.
let byFit
    (polarization: Polarization, root: Block<float>)
    (rank: Rank)
    (states: int[])
    (others: Block<float>)
    : float[] =
    let pairs = polarization.Pairs
    let wanted = Block.select states pairs.Orbitals
    let fit = Pairs.fit pairs rank (scaleOf pairs others) (wanted, others)
    let sampled, partners = Isdf.at fit.Points wanted, Isdf.at fit.Points others
    pairs.Engines.Run(fun engine ->
        let before = Polarization.inBasis engine polarization fit.Vectors
        let between =
            Functions.sum -1.0 (Symmetric.gram engine before) 1.0 (Symmetric.gram engine (screened engine root before))
        Isdf.multiplyInto (Isdf.projector engine partners partners) between
        let image = Columns.combine engine between sampled
        Array.init states.Length (fun n -> Vectors.dot (sampled.Column n) (image.Column n)))

/// ⟨n|(W - v)(r, r)|n⟩, which is that sum over all states.
let closure (polarization: Polarization, root: Block<float>) (states: int[]) : float[] =
    let pairs, diagonal = polarization.Pairs, Array.zeroCreate<float> polarization.Pairs.Orbitals.Rows
    let before = polarization.Span |> Option.defaultWith (fun () -> Block.identity false root.Rows)
    pairs.Engines.Run(fun engine ->
        for sign, own in [ 1.0, Dense.adjoint (screened engine root (Dense.adjoint before)); -1.0, before ] do
            let weights = Array.create own.Columns (sign / float diagonal.Length)
            Fft.addSquares engine pairs.Waves (Functions.times pairs.Roots own) [| weights, diagonal |])
    states
    |> Array.map (fun n -> Vectors.weightedDot (Span diagonal) (pairs.Orbitals.Column n) (pairs.Orbitals.Column n))

/// The static screening, with its factor.
let screening (polarization: Polarization) : Polarization * Block<float> =
    polarization, Polarization.factorize polarization (Seq.head (Polarization.imaginary polarization [| 0.0 |]))

/// For each state: the screening of exchange, and the Coulomb hole, over the bands or by closure. With a rank the products are
/// fitted, if they are so many that it pays: a point costs as much as several products, and there are a dozen points per band.
let correlation (polarization: Polarization) (rank: Rank option) (byClosure: bool) (states: int[]) : (float * float)[] =
    let pairs, own = polarization.Pairs, screening polarization
    let summed (others: Block<float>) =
        match rank with
        | Some given when float states.Length * float others.Columns > 80.0 * scaleOf pairs others ->
            byFit own given states others
        | _ -> byPairs own states others
    let all = if byClosure then closure own states else summed pairs.Orbitals
    Array.map2 (fun filled hole -> -filled, 0.5 * hole) (summed pairs.Filled) all
