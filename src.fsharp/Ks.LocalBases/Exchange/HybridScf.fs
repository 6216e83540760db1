namespace Ks.LocalBases.Exchange

open System.Numerics
open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// Builds the exchange matrices for the SCF, and says where its forces and its error come from.
[<NoComparison; NoEquality>]
type internal Exchanger =
    {
        Strategy: LocalExchange
        /// Whether it may be right on the occupied orbitals alone until the end.
        Compresses: bool
        /// What gives the forces, if the strategy has none of its own and those of the basis lack them.
        ForcesBy: Lazy<LocalExchange> option
        /// What it is compared with at the end, for its error.
        Reference: Lazy<LocalExchange> option
        /// The error of the energy that was asked for.
        Allowed: float option
        /// V at other k-points.
        Elsewhere: (Filled[] -> Engine -> Vec3 -> Block<float>) option
        /// Makes the forces as symmetric as the electrons.
        Symmetrized: Vec3[] -> Vec3[]
    }

/// What the SCF needs of a basis.
[<NoComparison; NoEquality>]
type internal Iteration = { First: Lazy<float[]>; Step: KohnShamMap; Product: float[] -> float[] -> float }

/// A basis with exact exchange.
[<NoComparison; NoEquality>]
type internal HybridBasis =
    {
        Host: BlochBasis
        /// The atoms between which P and V are kept.
        Among: Partners
        /// The entries of the pattern near the end of its range, if that leaves any out.
        Rim: int[]
        Mixing: ExchangeMixing
        Exchanger: Exchanger
    }

/// Adds exact exchange to atomic orbitals in a cell. The SCF mixes the density, the density matrices P and their exchange
/// matrices V together. V is linear in P, so a mixed V is that of the mixed P, and each step builds one for the P that it has found.
module internal HybridScf =
    /// A basis whose matrices are whole.
    let dense (host: BlochBasis) (exchanger: Exchanger) : HybridBasis =
        {
            Host = host
            Among = PairMatrix.allMeeting [| host.Overlaps[0].Order |]
            Rim = [||]
            Mixing = ExchangeMixing.orthonormal host
            Exchanger = exchanger
        }

    /// Where P starts in a vector.
    let private startOf (basis: HybridBasis) (vector: float[]) : int = vector.Length - 2 * basis.Mixing.Length

    let private densityIn (basis: HybridBasis) (vector: float[]) : float[] =
        Array.sub vector (startOf basis vector) basis.Mixing.Length

    let private potentialIn (basis: HybridBasis) (vector: float[]) : float[] =
        vector[vector.Length - basis.Mixing.Length ..]

    let private withPotential (basis: HybridBasis) (vector: float[]) (potential: float[]) : float[] =
        Array.append vector[.. vector.Length - basis.Mixing.Length - 1] potential

    let private withShare (basis: HybridBasis) (matrix: Block<float>) : Block<float> =
        Block.times basis.Host.System.Xc.ExactShare matrix

    let private isWhole (filled: Filled[][]) : bool =
        Array.concat filled
        |> Array.forall (fun own -> own.Shares |> Array.forall (fun f -> f > 1.0 - 1e-6))

    let private bySpin (basis: HybridBasis) (density: float[]) : Block<float>[][] =
        Array.chunkBySize basis.Host.Points.Length (basis.Mixing.Densities density)

    let private ofMatrices (basis: HybridBasis) (matrices: Block<float>[]) : float[] =
        matrices
        |> Array.map (withShare basis >> SparseMatrix.ofDense basis.Host.Overlaps[0].Pattern >> _.Values)
        |> basis.Mixing.OfPotentials

    let private byOrbitals (basis: HybridBasis) (matrices: Filled[] -> Block<float>[]) (density: float[]) : float[] =
        basis.Mixing.Filled density |> Array.collect matrices |> ofMatrices basis

    /// V with the functional's share. A partly filled band needs all of it.
    let private potential
        (basis: HybridBasis)
        (strategy: LocalExchange)
        (looseness: float)
        (density: float[])
        : float[] =
        match strategy.Sparse with
        | Some sparse ->
            bySpin basis density
            |> Array.collect (sparse.Values basis.Among looseness)
            |> Array.map (withShare basis)
            |> basis.Mixing.OfPotentials
        | None ->
            let filled = basis.Mixing.Filled density
            filled
            |> Array.collect (
                if basis.Exchanger.Compresses && isWhole filled then
                    LocalExchange.compressed basis.Host.Engines strategy
                else
                    strategy.Matrices
            )
            |> ofMatrices basis

    /// The basis whose Hamiltonian has the V of its input. Its output has P, and room for V.
    let private withExchange (basis: HybridBasis) : BlochBasis =
        let host, mixing = basis.Host, basis.Mixing
        let assemble (input: float[]) =
            let (pencils, offset, outcome), given =
                host.Assemble input[.. startOf basis input - 1], potentialIn basis input
            let add (pencil: Pencil) (v: Block<float>) =
                { pencil with
                    H = { pencil.H with Values = SparseMatrix.shifted pencil.H.Values -Complex.One v }
                }
            let finish (_: ExchangeAnywhere option) (matrices: Matrices[][]) (entropyTerm: float) =
                let fractions (pencil: Pencil) (own: Matrices) =
                    Block.asKind pencil.S.IsComplex (Block.times (1.0 / pencil.Capacity) own.Density)
                let density = mixing.OfDensities(Array.map2 fractions (Array.concat pencils) (Array.concat matrices))
                let filled = lazy (mixing.Filled density)
                let elsewhere (operator: Filled[] -> Engine -> Vec3 -> Block<float>) (spin: int) =
                    let at = operator filled.Value[spin]
                    fun engine -> at engine >> withShare basis
                let output, results = outcome (Option.map elsewhere basis.Exchanger.Elsewhere) matrices entropyTerm
                Array.concat [ output; density; Array.zeroCreate mixing.Length ], results
            mixing.Potentials given
            |> Array.chunkBySize host.Points.Length
            |> Array.map2 (Array.map2 add) pencils,
            offset - mixing.Energy (densityIn basis input) given,
            finish
        let screen (model: ScreeningModel) (response: float * Lazy<float>) (input: float[]) =
            let start = startOf basis input
            let own = host.Screening model response input[.. start - 1]
            fun (residual: float[]) -> Array.append (own residual[.. start - 1]) residual[start..]
        { host with Assemble = assemble; Screening = screen }

    let private inner (basis: HybridBasis) (metric: float[] -> float[] -> float) (a: float[]) (b: float[]) : float =
        let start = startOf basis a
        metric a[.. start - 1] b[.. start - 1] + basis.Mixing.Inner start a b

    /// The energy in the rim of the pattern, which is about as much as lies beyond it.
    let private rimEnergy (basis: HybridBasis) (output: float[]) : float =
        let rimOf (values: Block<float>) =
            let own = Block.zeros<float> values.IsComplex values.Rows 1
            for entry in basis.Rim do
                Block.set own entry 0 (Block.get values entry 0)
            own
        if basis.Rim.Length = 0 then
            0.0
        else
            let rim = basis.Mixing.Densities(densityIn basis output) |> Array.map rimOf |> basis.Mixing.OfDensities
            abs (basis.Mixing.Energy rim (potentialIn basis output))

    /// The errors of the strategy and of the range, and a warning for either if it is over twice what was asked for.
    let private withError (basis: HybridBasis) (ofStrategy: float option, ofRange: float) (results: Results) : Results =
        let atoms = float basis.Host.System.Valences.Length
        let says (error: float) (remedy: string) =
            $"Exact exchange errs by about {Value.scientific (error / atoms)} Ha per atom; {remedy}."
        let warnings =
            [
                match ofStrategy, basis.Exchanger.Allowed with
                | Some error, Some allowed when error > 2.0 * allowed ->
                    says error $"lower {Keys.Exchange.accuracy}, or set {Keys.Exchange.kind} to ace"
                | _ -> ()
                if ofRange > 2.0 * defaultArg basis.Exchanger.Allowed (1e-5 * atoms) then
                    says ofRange $"the density matrix decays slowly, so raise {Keys.Exchange.range}"
            ]
        { results with Warnings = lazy (results.Warnings.Value @ warnings) }
        |> Results.add
            [
                if ofStrategy.IsSome || ofRange > 0.0 then
                    Finding.known Features.exchangeError (defaultArg ofStrategy 0.0 + ofRange)
            ]

    /// Adds exchange at the output, and at the end the error of a strategy that is not exact.
    let private withTerm (basis: HybridBasis) (isFinal: bool) (found: Evaluation, correction: float) : Results =
        let exchanger, problem = basis.Exchanger, basis.Host.System
        let scale, density = problem.Spin.Capacity * problem.Xc.ExactShare, lazy (densityIn basis found.Output)
        let energyAndForces (strategy: LocalExchange) =
            basis.Mixing.Filled density.Value |> Array.map strategy.EnergyAndForces.Value |> Array.unzip
        let borrowed = exchanger.ForcesBy |> Option.map (fun other -> lazy (energyAndForces other.Value))
        let forces () =
            let raw =
                match borrowed, exchanger.Strategy.Sparse with
                | Some other, _ -> snd other.Value
                | None, Some sparse -> bySpin basis density.Value |> Array.map (sparse.Forces basis.Among)
                | None, None when exchanger.Strategy.EnergyAndForces.IsSome -> snd (energyAndForces exchanger.Strategy)
                | None, None -> [| Array.create problem.Valences.Length Vec3.Zero |]
                |> Array.reduce (Array.map2 (+))
                |> exchanger.Symmetrized
            let mean = (1.0 / float raw.Length) * Array.sum raw
            raw |> Array.map (fun force -> scale * (force - mean))
        let energy = lazy (basis.Mixing.Energy density.Value (potentialIn basis found.Output) + correction)
        let errorBy (other: Lazy<LocalExchange>) =
            let reference =
                match borrowed, other.Value.Sparse with
                | Some exact, _ -> scale * Array.sum (fst exact.Value)
                | None, Some _ -> basis.Mixing.Energy density.Value (potential basis other.Value 1.0 density.Value)
                | None, None -> scale * Array.sum (fst (energyAndForces other.Value))
            abs (energy.Value - reference)
        found.Results
        |> Term.append "exchange" { Contribution.zero<Block<float>[]> with Energy = energy; Forces = lazy (forces ()) }
        |> (if isFinal then
                withError basis (Option.map errorBy exchanger.Reference, rimEnergy basis found.Output)
            else
                id)

    /// While the SCF's error per atom is above this, screening is `Crude` times as coarse.
    [<Literal>]
    let private Early = 1e-4

    [<Literal>]
    let private Crude = 100.0

    /// When P has moved by δ, the defect of a crude V makes an SCF error of up to this times δ².
    [<Literal>]
    let private Sensitivity = 1e-4

    /// For the P of an output: its V, what the energy ½ Tr PV lacks, and a P and its V or the defect of a crude one for the next step to start from.
    let private build
        (basis: HybridBasis)
        (demand: StepAccuracy)
        (known: (float[] * float[]) option)
        (density: float[])
        : float[] * float * (float[] * float[]) option =
        let strategy, plus = basis.Exchanger.Strategy, fun (a: float[]) (b: float[]) -> Vectors.sum 1.0 a 1.0 b
        let atoms = float basis.Host.System.Valences.Length
        let isEarly = not demand.IsDecisive && demand.Error > Early * atoms
        let part (matrices: Filled[] -> Block<float>[]) = byOrbitals basis matrices density
        let change = known |> Option.map (fun (p, v) -> Vectors.sum 1.0 density -1.0 p, v)
        match strategy.Crude, change with
        | Some(quick, _), None when not demand.IsDecisive && demand.Error > 50.0 * Early * atoms ->
            part quick, 0.0, None
        | Some(quick, _), Some(moved, defect) when
            Sensitivity * basis.Mixing.Inner 0 moved moved < max demand.Tolerance (0.1 * demand.Error)
            ->
            plus (part quick) defect, basis.Mixing.Energy moved defect, known
        | Some(quick, _), _ ->
            let whole = part strategy.Matrices
            whole, 0.0, Some(density, Vectors.sum 1.0 whole -1.0 (part quick))
        | None, _ when strategy.Sparse.IsNone -> potential basis strategy 1.0 density, 0.0, None
        | None, None when isEarly -> potential basis strategy Crude density, 0.0, None
        | None, _ ->
            // The change of P is small, so that screening leaves out ever more of its terms.
            let fresh =
                match change with
                | Some(moved, v) -> plus v (potential basis strategy 1.0 moved)
                | None -> potential basis strategy 1.0 density
            fresh, 0.0, Some(density, fresh)

    /// Compression leaves the empty levels too high, so the last step takes them from the whole operator. If one of them then
    /// falls among the occupied levels, the SCF goes on without compression.
    let rec private advance
        (basis: HybridBasis, metric: float[] -> float[] -> float, solver: DensitySolver)
        (known: (float[] * float[]) option)
        (KohnShamMap evaluate)
        : KohnShamMap =
        KohnShamMap(fun demand input ->
            let errorOf (given: float[]) (output: float[]) =
                let residual = Vectors.sum -1.0 given 1.0 output
                inner basis metric residual residual
            let solved = evaluate demand input
            let density = densityIn basis solved.Output
            let (fresh, correction, next), seconds = Timing.measure (fun () -> build basis demand known density)
            let found = { solved with Output = withPotential basis solved.Output fresh }
            let isFinal = demand.IsDecisive && errorOf input found.Output < demand.Tolerance
            let plain =
                { found with
                    Energy = found.Energy + correction
                    IsShifted =
                        found.IsShifted
                        || (basis.Exchanger.Strategy.Crude.IsSome && not (obj.ReferenceEquals(next, known)))
                    Results = withTerm basis isFinal (found, correction)
                    Seconds = found.Seconds @ [ "exchange", seconds ]
                    Successor = advance (basis, metric, solver) next found.Successor
                }
            let exchanger = basis.Exchanger
            if
                isFinal
                && exchanger.Compresses
                && exchanger.Strategy.Images.IsSome
                && isWhole (basis.Mixing.Filled density)
            then
                let whole = { basis with Exchanger = { exchanger with Compresses = false } }
                let given = withPotential basis found.Output (potential whole exchanger.Strategy 1.0 density)
                let again = evaluate demand given
                let error = errorOf given again.Output
                if error < max 1e-6 (1e3 * demand.Tolerance) then
                    let isOfStates (own: Finding) = Finding.is Features.pencils own || Finding.is Features.blocks own
                    { plain with
                        Bands = again.Bands
                        Results = Results.add (List.filter isOfStates again.Results.Findings) plain.Results
                    }
                else
                    { plain with
                        OperatorError = error
                        Successor = advance (whole, metric, solver) None (BlochBasis.map solver (withExchange whole))
                    }
            else
                plain)

    /// The basis without a crude V that cannot be trusted. A nearly dependent basis may magnify what that lacks until the SCF collapses, and
    /// then a still cruder one differs from it by over a fifth of a hartree.
    let private vetted (basis: HybridBasis) (density: Lazy<float[]>) : HybridBasis =
        let exchanger = basis.Exchanger
        let apart (quick: Filled[] -> Block<float>[], cruder: Filled[] -> Block<float>[]) =
            Array.map2
                (fun a b -> abs (a - b))
                (byOrbitals basis quick density.Value)
                (byOrbitals basis cruder density.Value)
            |> Array.max
        { basis with
            Exchanger =
                { exchanger with
                    Strategy =
                        { exchanger.Strategy with
                            Crude = exchanger.Strategy.Crude |> Option.filter (fun pair -> apart pair < 0.2)
                        }
                }
        }

    /// `plain` is the iteration without exchange. The first orbitals are those of one step in `starter`; without that,
    /// `plain` must mix the same P, and its guess serves.
    let create (basis: HybridBasis, starter: BlochBasis option) (solver: DensitySolver) (plain: Iteration) : Iteration =
        let withoutPotential () =
            let start, room = plain.First.Value, Array.zeroCreate basis.Mixing.Length
            match starter with
            | Some semilocal ->
                let (KohnShamMap evaluate) = BlochBasis.map solver (withExchange { basis with Host = semilocal })
                (evaluate (StepAccuracy.precise 1e-6) (Array.concat [ start; room; room ])).Output
            | None -> Array.concat [ start; start; room ]
        let first = lazy (withoutPotential ())
        let density = lazy (densityIn basis first.Value)
        let safe, early = lazy (vetted basis density), { StepAccuracy.precise infinity with IsDecisive = false }
        let step (demand: StepAccuracy) (input: float[]) =
            let (KohnShamMap evaluate) =
                advance (safe.Value, plain.Product, solver) None (BlochBasis.map solver (withExchange basis))
            evaluate demand input
        {
            First = lazy (let v, _, _ = build safe.Value early None density.Value in withPotential basis first.Value v)
            Step = KohnShamMap step
            Product = inner basis plain.Product
        }
