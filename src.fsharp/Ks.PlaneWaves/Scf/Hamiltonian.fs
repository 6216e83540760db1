namespace Ks.PlaneWaves

open System
open Ks.Numerics

/// A further operator, such as exchange. For an engine and a channel, it adds its action on one block to another.
[<NoComparison; NoEquality>]
type internal Addition =
    {
        ToSingle: Engine -> int -> Block<float32> -> Block<float32> -> unit
        ToDouble: Engine -> int -> Block<float> -> Block<float> -> unit
    }

/// The Kohn-Sham Hamiltonian for one density, in precision 'T.
[<NoComparison; NoEquality>]
type internal Hamiltonian<'T> =
    {
        Basis: Basis
        Operators: OrbitalOperator list
        /// The local potential of each spin on the orbitals' grid, as `Fft.multiply` takes it. Those of τ follow.
        Potentials: 'T[][]
        Addition: Addition option
    }

module internal Hamiltonian =
    /// `potential` has one field for each component of the density.
    let create<'T> (basis: Basis) (terms: Term list) (potential: float[][]) : Hamiltonian<'T> =
        let bySpin =
            potential
            |> Array.map (Waves.restrict basis.Products)
            |> Array.chunkBySize basis.Problem.Spins
            |> Array.collect Density.components
        let values = basis.Engines.Run(fun engine -> Fft.toPoints engine basis.Products.Waves.Support bySpin)
        {
            Basis = basis
            Operators = terms |> List.choose _.Operator
            Potentials = Array.map Fft.multiplier<'T> values
            Addition = None
        }

    /// Damps each residual by 1/(T/2 + |k + G|²/2), T being the kinetic energy of its orbital, the idea of Teter, Payne and Allan,
    /// Phys. Rev. B 40, 12255.
    let private preconditioner<'T> (kinetic: 'T[]) (vectors: Block<'T>) : int[] -> Block<'T> -> unit =
        let scales =
            Array.init vectors.Columns (fun j ->
                max 0.05 (0.5 * Vectors.weightedDot (Span kinetic) (vectors.Column j) (vectors.Column j)))
        fun bands residuals ->
            bands
            |> Array.iteri (fun j band -> Vectors.divideByShifted (Span kinetic) scales[band] (residuals.Column j))

    /// The operator on one channel. It is valid until the engine's workspace is used for another.
    let operator<'T when 'T: unmanaged> (engine: Engine) (hamiltonian: Hamiltonian<'T>) (channel: int) : Operator<'T> =
        let basis = hamiltonian.Basis
        let waves, potential = basis.WavesOf channel, hamiltonian.Potentials[basis.SpinOf channel]
        let diagonal = Array.zeroCreate<float>(2 * waves.Count)
        let mutable projectors, couplings = Support.vectors waves.Support 0 [||], [||]
        for operator in hamiltonian.Operators do
            match operator with
            | OrbitalOperator.Diagonal factors -> Vectors.combine 1.0 (Span(factors waves)) 1.0 (Span diagonal)
            | OrbitalOperator.Separable _ when projectors.Columns > 0 ->
                invalidOp "A Hamiltonian has one separable term."
            | OrbitalOperator.Separable(functions, entries) ->
                projectors <- AtomicFunctions.columns<'T> engine basis waves functions
                couplings <- entries
        let kinetic = (Block.inPrecision<float, 'T>(Block.over false diagonal.Length 1 diagonal)).Data
        let apply (source: Block<'T>) (target: Block<'T>) =
            Fft.multiply engine waves.Support potential source target
            for j in 0 .. source.Columns - 1 do
                Vectors.addProduct (Span kinetic) (source.Column j) (target.Column j)
            for factors in
                Option.toList (Array.tryItem (basis.Problem.Spins + basis.SpinOf channel) hamiltonian.Potentials) do
                Gradients.addOperator engine waves factors source target
            match hamiltonian.Addition with
            | Some more when Simd.isSingle<'T>() -> more.ToSingle engine channel (unbox source) (unbox target)
            | Some more -> more.ToDouble engine channel (unbox source) (unbox target)
            | None -> ()
        {
            Apply = apply
            Projectors = projectors
            Couplings = couplings
            Overlap = [||]
            Inner = InnerProduct.local
            Preconditioner = preconditioner kinetic
        }
