namespace Ks.LocalBases.Exchange

open System.Numerics
open Ks
open Ks.LocalBases.Galerkin
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// Builds the exchange matrices for the SCF. If it has no forces, they come from the exact builder.
[<NoComparison; NoEquality>]
type internal Exchanger =
    {
        Strategy: LocalExchange
        /// Whether it may be right on the occupied orbitals alone until the end.
        Compresses: bool
        /// The exact operator, which gives forces and the error if the strategy has no forces of its own.
        Exact: Lazy<LocalExchange> option
        /// V at other k-points.
        Elsewhere: (Filled[] -> Engine -> Vec3 -> Block<float>) option
        /// Makes the forces as symmetric as the electrons.
        Symmetrized: Vec3[] -> Vec3[]
    }

/// What the SCF needs of a basis.
[<NoComparison; NoEquality>]
type internal Iteration = { First: Lazy<float[]>; Step: KohnShamMap; Product: float[] -> float[] -> float }

/// Adds exact exchange to atomic orbitals in a cell. The SCF mixes the density, the density matrices P and their exchange
/// matrices V together. V is linear in P, so a mixed V is that of the mixed P, and each step builds one from the few orbitals
/// that it has found.
module internal HybridScf =
    [<NoComparison; NoEquality>]
    type private Layout =
        {
            Host: BlochBasis
            Roots: Roots
            Exchanger: Exchanger
            /// The numbers of P, and so of V.
            Length: int
        }

        /// Where P starts in a vector.
        member this.Start(vector: float[]) : int = vector.Length - 2 * this.Length
        member this.Unpack(vector: float[], part: int) : Block<float>[] =
            Lowdin.unpack this.Roots this.Host.System.Spin.Channels (vector, this.Start vector + part * this.Length)

    let private energyOf (layout: Layout) (densities: Block<float>[]) (potentials: Block<float>[]) : float =
        let zone = layout.Host.Points
        Array.sum (Array.mapi2 (fun i p v -> zone[i % zone.Length].Weight * Dense.trace p v) densities potentials)
        / float layout.Host.System.Spin.Channels

    let private withShare (layout: Layout) (matrix: Block<float>) : Block<float> =
        Block.times layout.Host.System.Xc.ExactShare matrix

    let private isWhole (filled: Filled[][]) : bool =
        Array.concat filled
        |> Array.forall (fun own -> own.Shares |> Array.forall (fun f -> f > 1.0 - 1e-6))

    /// V in the orthonormal basis, with the functional's share. A partly filled band needs all of it.
    let private potentials (layout: Layout) (filled: Filled[][]) : Block<float>[] =
        let engines, strategy = layout.Host.Engines, layout.Exchanger.Strategy
        filled
        |> Array.collect (
            if layout.Exchanger.Compresses && isWhole filled then
                LocalExchange.compressed engines strategy
            else
                strategy.Matrices
        )
        |> Array.map (withShare layout)
        |> Lowdin.transform engines layout.Roots.Lowering

    let private withExchange (layout: Layout) : BlochBasis =
        let host, engines = layout.Host, layout.Host.Engines
        let assemble (input: float[]) =
            let (pencils, offset, outcome), given =
                host.Assemble input[.. layout.Start input - 1], layout.Unpack(input, 1)
            let add (pencil: Pencil) (v: Block<float>) =
                { pencil with
                    H =
                        { pencil.H with
                            Values =
                                SparseMatrix.shifted
                                    pencil.H.Values
                                    -Complex.One
                                    (SparseMatrix.ofDense pencil.H.Pattern v).Values
                        }
                }
            let finish (_: ExchangeAnywhere option) (matrices: Matrices[][]) (entropyTerm: float) =
                let densities = Lowdin.ofSolved engines layout.Roots pencils matrices
                let filled = Lowdin.filled engines layout.Roots densities
                let fresh = potentials layout filled
                let elsewhere (operator: Filled[] -> Engine -> Vec3 -> Block<float>) (spin: int) =
                    let at = operator filled[spin]
                    fun engine -> at engine >> withShare layout
                let output, results = outcome (Option.map elsewhere layout.Exchanger.Elsewhere) matrices entropyTerm
                Array.concat [ output; Lowdin.pack densities; Lowdin.pack fresh ], results
            Lowdin.transform engines layout.Roots.Raising given
            |> Array.chunkBySize host.Points.Length
            |> Array.map2 (Array.map2 add) pencils,
            offset - energyOf layout (layout.Unpack(input, 0)) given,
            finish
        let screen (model: ScreeningModel) (response: float * Lazy<float>) (input: float[]) =
            let start = layout.Start input
            let own = host.Screening model response input[.. start - 1]
            fun (residual: float[]) -> Array.append (own residual[.. start - 1]) residual[start..]
        { host with Assemble = assemble; Screening = screen }

    let private inner (layout: Layout) (metric: float[] -> float[] -> float) (a: float[]) (b: float[]) : float =
        let start = layout.Start a
        metric a[.. start - 1] b[.. start - 1]
        + Lowdin.inner layout.Roots (layout.Host.System.Spin.Channels, layout.Host.Points) start a b

    /// Adds exchange at the output, and at the end the error of a strategy that is not exact.
    let private withTerm (layout: Layout) (isFinal: bool) (found: Evaluation) : Results =
        let exchanger, problem = layout.Exchanger, layout.Host.System
        let scale, densities = problem.Spin.Capacity * problem.Xc.ExactShare, lazy (layout.Unpack(found.Output, 0))
        let exact =
            lazy
                (let strategy =
                    match exchanger.Exact with
                    | Some other -> other.Value
                    | None -> exchanger.Strategy
                 Lowdin.filled layout.Host.Engines layout.Roots densities.Value
                 |> Array.map strategy.EnergyAndForces.Value
                 |> Array.unzip)
        let forces () =
            let raw = snd exact.Value |> Array.reduce (Array.map2 (+)) |> exchanger.Symmetrized
            let mean = (1.0 / float raw.Length) * Array.sum raw
            raw |> Array.map (fun force -> scale * (force - mean))
        let energy = lazy (energyOf layout densities.Value (layout.Unpack(found.Output, 1)))
        found.Results
        |> Term.append "exchange" { Contribution.zero<Block<float>[]> with Energy = energy; Forces = lazy (forces ()) }
        |> Results.add
            [
                if isFinal && exchanger.Exact.IsSome then
                    Finding.known Features.exchangeError (abs (energy.Value - scale * Array.sum (fst exact.Value)))
            ]

    /// Compression leaves the empty levels too high, so the last step takes them from the whole operator. If one of them then
    /// falls among the occupied levels, the SCF goes on without compression.
    let rec private finishing
        (layout: Layout)
        (metric: float[] -> float[] -> float)
        (solver: DensitySolver)
        (KohnShamMap evaluate)
        : KohnShamMap =
        KohnShamMap(fun demand input ->
            let errorOf (given: float[]) (found: Evaluation) =
                let residual = Vectors.sum -1.0 given 1.0 found.Output
                inner layout metric residual residual
            let found = evaluate demand input
            let isFinal = demand.IsDecisive && errorOf input found < demand.Tolerance
            let plain =
                { found with
                    Results = withTerm layout isFinal found
                    Successor = finishing layout metric solver found.Successor
                }
            let filled = lazy (Lowdin.filled layout.Host.Engines layout.Roots (layout.Unpack(found.Output, 0)))
            if
                isFinal
                && layout.Exchanger.Compresses
                && layout.Exchanger.Strategy.Images.IsSome
                && isWhole filled.Value
            then
                let whole = { layout with Exchanger = { layout.Exchanger with Compresses = false } }
                let given =
                    Array.append
                        found.Output[.. input.Length - layout.Length - 1]
                        (Lowdin.pack (potentials whole filled.Value))
                let again = evaluate demand given
                let error = errorOf given again
                if error < max 1e-6 (1e3 * demand.Tolerance) then
                    { plain with
                        Bands = again.Bands
                        Results =
                            Results.add
                                (again.Results.Findings
                                 |> List.filter (fun found ->
                                     Finding.is Features.pencils found || Finding.is Features.blocks found))
                                plain.Results
                    }
                else
                    { plain with
                        OperatorError = error
                        Successor = finishing whole metric solver (BlochBasis.map solver (withExchange whole))
                    }
            else
                plain)

    /// `plain` is the iteration without exchange. The first orbitals are those of one step in `starter`; without that,
    /// `plain` must mix density matrices, and its guess serves.
    let create
        (host: BlochBasis, starter: BlochBasis option)
        (solver: DensitySolver)
        (exchanger: Exchanger)
        (plain: Iteration)
        : Iteration =
        let roots, spins = Lowdin.roots host.Engines host.Overlaps, host.System.Spin.Channels
        let layout = { Host = host; Roots = roots; Exchanger = exchanger; Length = Lowdin.length roots spins }
        let guess () =
            let start = plain.First.Value
            match starter with
            | Some semilocal ->
                let (KohnShamMap evaluate) = BlochBasis.map solver (withExchange { layout with Host = semilocal })
                (evaluate (StepAccuracy.precise 0.0) (Array.append start (Array.zeroCreate (2 * layout.Length)))).Output
            | None ->
                let filled = Lowdin.filled host.Engines roots (Lowdin.unpack roots spins (start, 0))
                Array.concat [ start; start; Lowdin.pack (potentials layout filled) ]
        {
            First = lazy (guess ())
            Step = finishing layout plain.Product solver (BlochBasis.map solver (withExchange layout))
            Product = inner layout plain.Product
        }
