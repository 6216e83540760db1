namespace Ks.Correlation

open System.Numerics
open Ks
open Ks.Numerics

/// Sums over the transitions t = √v ψ_i ψ_a, in an orthonormal basis of functions on the waves. With the weights
/// 4Δ/(Δ² + ω²) the sum is Π = -√v χ₀(iω) √v of a closed shell, and 1 + Π is the symmetric dielectric matrix.
[<NoComparison; NoEquality>]
type internal Polarization =
    {
        Pairs: Pairs
        /// The basis as columns, unless it is the waves themselves.
        Span: Block<float> option
        /// Σ g(Δ) t tᵀ for each g, made when it is asked for. The caller owns the matrices.
        Sums: Singular -> (Complex -> Complex)[] -> Block<float> seq
    }

module internal Polarization =
    /// By the sum over all transitions, at quartic cost.
    let dense (pairs: Pairs) : Polarization =
        let rows, gaps, count = pairs.Roots.Length, Pairs.gaps pairs, pairs.Empty.Columns
        Memory.require
            Keys.Gw.shared.Screening
            "Use low-rank screening, or a lower cutoff for it."
            (8.0 * float rows * (float gaps.Length + 2.0 * float rows))
            (float rows * float (max rows gaps.Length))
        let transitions = Block.zeros<float> false rows gaps.Length
        let fill (engine: Engine) (i: int) =
            Block.copyInto (Pairs.products engine pairs i pairs.Empty) (Block.columns (i * count) count transitions)
        pairs.Engines.Map(pairs.Occupied, fill) |> ignore
        let sum (g: Complex -> Complex) =
            let result, weights =
                Block.zeros<float> false rows rows, gaps |> Array.map (fun gap -> (g (Complex(gap, 0.0))).Real)
            pairs.Engines.Run(fun engine -> Symmetric.addSquares engine weights transitions result)
            result
        { Pairs = pairs; Span = None; Sums = fun _ -> Seq.map sum }

    /// The fit of the transitions. Those across the gap weigh more in it, as they do in χ₀.
    let fit (pairs: Pairs) (rank: Rank) : Fit =
        let middle = pairs.Levels[pairs.Occupied] - 0.5 * pairs.Gap
        let weighted = Block.copy pairs.Orbitals
        for j, level in Array.indexed pairs.Levels do
            Vectors.scale (1.0 / sqrt (abs (level - middle) + 0.1)) (weighted.Column j)
        let own = { pairs with Orbitals = weighted }
        Pairs.fit pairs rank (sqrt (float pairs.Occupied * float own.Empty.Columns)) (own.Filled, own.Empty)

    /// The sums A at the points, as many at once as fit in a gigabyte, since they share the work on the empty states.
    let private atPoints
        (pairs: Pairs)
        (fit: Fit)
        (singular: Singular)
        (functions: (Complex -> Complex)[])
        : Block<float> seq =
        functions
        |> Seq.chunkBySize (max 1 (int (1.25e8 / float fit.Points.Length ** 2.0)))
        |> Seq.collect (Splitting.sums pairs fit.Points singular)

    /// Π = P A Pᵀ with P = √v ζ, as a matrix on all the waves.
    let fitted (pairs: Pairs) (fit: Fit) : Polarization =
        let numbers = float pairs.Roots.Length ** 2.0
        Memory.require
            Keys.Gw.shared.Screening
            "Use low-rank screening, or a lower cutoff for it."
            (16.0 * numbers)
            numbers
        let onWaves (sum: Block<float>) = pairs.Engines.Run(fun engine -> Symmetric.sandwich engine fit.Vectors sum)
        {
            Pairs = pairs
            Span = None
            Sums = fun singular -> atPoints pairs fit singular >> Seq.map onWaves
        }

    /// Woodbury's identity in a symmetric form that inverts neither A nor v: with P = Q R,
    /// (1 + P A Pᵀ)⁻¹ - 1 = Q ((1 + R A Rᵀ)⁻¹ - 1) Qᵀ (after Zhou et al., "A fast low-rank inversion algorithm of dielectric matrix
    /// in GW approximation").
    let lowRank (pairs: Pairs) (fit: Fit) : Polarization =
        let engines = pairs.Engines
        let root, transposed = engines.Run(fun engine -> Symmetric.gram engine fit.Vectors), Dense.adjoint fit.Vectors
        engines.Run(fun engine ->
            // A shift of PᵀP cancels between Q and R, and lets the columns of P be dependent.
            Symmetric.factorize engine (1e-14 * Symmetric.trace root + 1e-300) root
            Dense.solveUpper engine Form.Adjoint root transposed)
        for j in 0 .. root.Columns - 1 do
            root.Column(j).Slice(j + 1).Clear()
        let reduce (sum: Block<float>) =
            engines.Run(fun engine -> Symmetric.sandwichUpper engine root sum)
            sum
        {
            Pairs = pairs
            Span = Some(Dense.adjoint transposed)
            Sums = fun singular -> atPoints pairs fit singular >> Seq.map reduce
        }

    /// The weight of a transition at a frequency z, given z².
    let weight (square: Complex) (gap: Complex) : Complex = 4.0 * gap / (gap * gap - square)

    /// Π at imaginary frequencies.
    let imaginary (polarization: Polarization) (frequencies: float[]) : Block<float> seq =
        frequencies
        |> Array.map (fun omega -> weight (Complex(-omega * omega, 0.0)))
        |> polarization.Sums(if Array.forall ((=) 0.0) frequencies then Singular.AtZero else Singular.Below 0.0)
        |> Seq.mapi (fun index own ->
            polarization.Pairs.Tell $"Screening at frequency {index + 1} of {frequencies.Length}"
            own)

    /// Overwrites Π with the U of 1 + Π = UᵀU.
    let factorize (polarization: Polarization) (matrix: Block<float>) : Block<float> =
        polarization.Pairs.Engines.Run(fun engine -> Symmetric.factorize engine 1.0 matrix)
        matrix

    /// The coefficients in the basis of functions on the waves.
    let inBasis (engine: Engine) (polarization: Polarization) (functions: Block<float>) : Block<float> =
        polarization.Span |> Option.fold (fun own span -> Columns.inner engine span own) functions

    /// Nodes and weights for an integral over all imaginary frequencies: Gauss and Legendre's, mapped to the half line. Plasmons
    /// can lie about a hartree above the transitions.
    let frequencies (pairs: Pairs) : (float * float)[] =
        let low, high = pairs.Gap, pairs.Width + 1.0
        let rule = MathNet.Numerics.Integration.GaussLegendreRule(-1.0, 1.0, 12 + int (2.0 * log (high / low)))
        let middle = 1.5 * sqrt (low * high)
        Array.map2
            (fun x w -> middle * (1.0 + x) / (1.0 - x), 2.0 * middle * w / (1.0 - x) ** 2.0)
            rule.Abscissas
            rule.Weights
