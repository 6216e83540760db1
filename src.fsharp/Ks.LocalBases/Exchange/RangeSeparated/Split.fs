namespace Ks.LocalBases.Exchange

open System
open Ks
open Ks.PlaneWaves

/// Where a crystal's interaction is split, and how precisely the two parts are summed.
[<NoComparison; NoEquality>]
type internal Split =
    {
        Geometry: ExchangeGeometry
        Omega: float
        /// Terms below this are left out.
        Floor: float
    }

    member this.Cell: Cell = this.Geometry.Repeat.Value

    /// The length of the last wave. The sum beyond it is far below exp(-Q²/4ω²).
    member this.Reach: float = 2.0 * this.Omega * sqrt (-log(1e3 * this.Floor))

module internal Split =
    /// For the real and the imaginary part of each wave, with its weight and over the volume: an interaction of whole products, and what
    /// compact ones must give back.
    let kernels (split: Split) (whole: Vec3 -> float) (chunk: WaveChunk) : float[] * float[] =
        let scale = chunk.Transfer.Weight / float split.Cell.Volume
        let near = Interaction.create split.Cell split.Geometry.Mesh split.Omega 1.0 (Divergence.none, false)
        let twice (kernel: Vec3 -> float) =
            let values =
                chunk.Shell |> Array.map (fun m -> scale * kernel (chunk.Transfer.Coordinates + WaveMap.asVector m))
            Array.append values values
        twice whole, twice (near >> (~-))
