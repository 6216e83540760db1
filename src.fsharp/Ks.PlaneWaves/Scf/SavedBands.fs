/// Orbitals in plane waves as a checkpoint holds them.
module internal Ks.PlaneWaves.SavedBands

open Ks
open Ks.Numerics

/// Every rank must ask, and only the first gets the orbitals.
let save (basis: Basis) (bands: Bands) : (string * Stored) list =
    let flat (values: float[][][]) = Stored.Reals(Array.collect Array.concat values)
    [
        "kpoints", CheckpointData.ofVectors (basis.Orbitals |> Array.map _.Shift)
        "levels", flat bands.Filling.Energies
        "fractions", flat bands.Filling.Fractions
        for channel, own in Array.indexed (Ranks.onFirst basis.Engines.Ranks basis.Channels (Bands.packed bands)) do
            $"orbitals/{channel}", Stored.Reals own
            if channel < basis.Orbitals.Length then
                $"waves/{channel}", Stored.Integers(Bands.indicesOf basis.Orbitals[channel])
    ]

/// Up to `most` of the saved bands on the waves of this basis, if it has their k-points.
let load (basis: Basis) (most: int) (saved: CheckpointData) : Bands option =
    if saved.TryFind "kpoints" <> Some(CheckpointData.ofVectors (basis.Orbitals |> Array.map _.Shift)) then
        None
    else
        let byChannel (name: string) =
            CheckpointData.reals saved name |> Array.splitInto basis.Channels |> Array.map (Array.truncate most)
        let levels = byChannel "levels"
        let ofChannel (engine: Engine) (channel: int) =
            let waves, known =
                basis.WavesOf channel, CheckpointData.integers saved $"waves/{channel % basis.KPoints.Length}"
            let source = CheckpointData.reals saved $"orbitals/{channel}"
            Bands.unsolved engine levels[channel] (Bands.carried waves known levels[channel].Length source)
        Some
            {
                Orbitals =
                    Orbitals.Double(
                        basis.Engines.Share(basis.Channels, ofChannel)
                        |> Ranks.complete basis.Engines.Ranks Bands.hollow
                    )
                Filling =
                    {
                        Energies = Array.splitInto basis.Problem.Spin.Channels levels
                        Fractions = Array.splitInto basis.Problem.Spin.Channels (byChannel "fractions")
                        FermiLevels = [||]
                        EntropyTerm = 0.0
                    }
            }
