namespace Ks.LocalBases.Exchange

open System
open Ks
open Ks.LocalBases.Orbitals
open Ks.Numerics

/// How a hybrid's SCF holds its density matrices P and exchange matrices V as numbers. Matrices are values on the pattern, by spin and
/// k-point, and P counts fractions of a state.
[<NoComparison; NoEquality>]
type internal ExchangeMixing =
    {
        /// The numbers of P, and so of V.
        Length: int
        OfDensities: Block<float>[] -> float[]
        Densities: float[] -> Block<float>[]
        OfPotentials: Block<float>[] -> float[]
        Potentials: float[] -> Block<float>[]
        /// The natural orbitals of P, by a dense eigensolve.
        Filled: float[] -> Filled[][]
        /// The mean over the spins of Σ_k w Tr PV.
        Energy: float[] -> float[] -> float
        /// The inner product of two vectors in which P starts at some place, and V follows.
        Inner: int -> float[] -> float[] -> float
    }

module internal ExchangeMixing =
    let private dense (host: BlochBasis) : Block<float>[] -> Block<float>[] =
        Array.map (fun values ->
            SparseMatrix.toDense values.IsComplex (SparseMatrix.onPattern host.Overlaps[0].Pattern values))

    let private meanOverSpins
        (host: BlochBasis)
        (trace: Block<float> -> Block<float> -> float)
        (a: Block<float>[])
        (b: Block<float>[])
        : float =
        Array.sum (Array.mapi2 (fun i p v -> host.Points[i % host.Points.Length].Weight * trace p v) a b)
        / float host.System.Spin.Channels

    /// Whole matrices in Löwdin's orthonormal basis, which suits any overlap.
    let orthonormal (host: BlochBasis) : ExchangeMixing =
        let engines, spins = host.Engines, host.System.Spin.Channels
        let roots = Lowdin.roots engines host.Overlaps
        let unpack (numbers: float[]) = Lowdin.unpack roots spins (numbers, 0)
        let into (by: Block<float>[]) = dense host >> Lowdin.transform engines by >> Lowdin.pack
        let from (by: Block<float>[]) =
            unpack
            >> Lowdin.transform engines by
            >> Array.map (SparseMatrix.ofDense host.Overlaps[0].Pattern >> _.Values)
        {
            Length = Lowdin.length roots spins
            OfDensities = into roots.Raising
            Densities = from roots.Lowering
            OfPotentials = into roots.Lowering
            Potentials = from roots.Raising
            Filled = unpack >> Lowdin.filled engines roots
            Energy = fun p v -> meanOverSpins host Dense.trace (unpack p) (unpack v)
            Inner = Lowdin.inner roots (spins, host.Points)
        }

    /// The entries of the pattern as they are, at a linear cost. Without the roots of the overlap P has no fair measure, so errors
    /// are measured in V. At the full share, twice its square norm is about that of an orthonormal P.
    let onPattern (host: BlochBasis) : ExchangeMixing =
        let spins, pattern = host.System.Spin.Channels, host.Overlaps[0].Pattern
        let shapes = Array.concat (Array.replicate spins (host.Overlaps |> Array.map _.Values))
        let starts = shapes |> Array.scan (fun at like -> at + like.Height) 0
        let length, roots = Array.last starts, lazy (Lowdin.roots host.Engines host.Overlaps)
        let pack (values: Block<float>[]) = values |> Array.collect (fun own -> own.Column(0).ToArray())
        let unpack (numbers: float[]) =
            shapes
            |> Array.mapi (fun i like ->
                Block.over like.IsComplex like.Rows 1 (Array.sub numbers starts[i] like.Height))
        let inner (start: int) (a: float[]) (b: float[]) =
            let ofMatrix (i: int) (like: Block<float>) =
                let first = start + length + starts[i]
                host.Points[i % host.Points.Length].Weight
                * Vectors.dot (Span(a, first, like.Height)) (Span(b, first, like.Height))
            2.0 * Array.sum (Array.mapi ofMatrix shapes) / (float spins * host.System.Xc.ExactShare ** 2.0)
        {
            Length = length
            OfDensities = pack
            Densities = unpack
            OfPotentials = pack
            Potentials = unpack
            Filled =
                fun numbers ->
                    let entries = 2.0 * float pattern.Order ** 2.0
                    Memory.require
                        Keys.Exchange.kind
                        "Leave out the bands."
                        (48.0 * entries * float shapes.Length)
                        (3.0 * entries)
                    dense host (unpack numbers)
                    |> Lowdin.transform host.Engines roots.Value.Raising
                    |> Lowdin.filled host.Engines roots.Value
            Energy = fun p v -> meanOverSpins host (SparseMatrix.traceOfProduct pattern) (unpack p) (unpack v)
            Inner = inner
        }
