/// Orbitals in plane waves as a checkpoint holds them.
module internal Ks.PlaneWaves.SavedBands

open Ks
open Ks.Numerics

let indicesOf (waves: Waves) : int[] = waves.Frequencies |> Array.collect (fun m -> [| m.H; m.K; m.L |])

/// Every rank must ask, and only the first gets the orbitals.
let save (basis: Basis) (bands: Bands) : (string * Stored) list =
    let numbers (channel: int) =
        let vectors = fst (Bands.vectors<float> bands.Orbitals channel)
        if vectors.Data.Length = vectors.Height * vectors.Columns then
            vectors.Data
        else
            (Block.copy vectors).Data
    let flat (values: float[][][]) = Stored.Reals(Array.collect Array.concat values)
    [
        "kpoints", Shelf.ofVectors (basis.Orbitals |> Array.map _.Shift)
        "levels", flat bands.Filling.Energies
        "fractions", flat bands.Filling.Fractions
        for channel, own in Array.indexed (Ranks.onFirst basis.Engines.Ranks basis.Channels numbers) do
            $"orbitals/{channel}", Stored.Reals own
            if channel < basis.Orbitals.Length then
                $"waves/{channel}", Stored.Integers(indicesOf basis.Orbitals[channel])
    ]

/// Up to `most` of the saved bands on the waves of this basis, if it has their k-points.
let load (basis: Basis) (most: int) (saved: Shelf) : Bands option =
    if saved.TryFind "kpoints" <> Some(Shelf.ofVectors (basis.Orbitals |> Array.map _.Shift)) then
        None
    else
        let byChannel (name: string) =
            Shelf.reals saved name |> Array.splitInto basis.Channels |> Array.map (Array.truncate most)
        let levels = byChannel "levels"
        let ofChannel (engine: Engine) (channel: int) =
            let waves, known = basis.WavesOf channel, Shelf.integers saved $"waves/{channel % basis.KPoints.Length}"
            let source, count = Shelf.reals saved $"orbitals/{channel}", levels[channel].Length
            let target, places =
                Array.zeroCreate<float>(2 * waves.Count * count), Restart.placesAmong known (indicesOf waves)
            for band in 0 .. count - 1 do
                for g in 0 .. waves.Count - 1 do
                    if places[g] >= 0 then
                        Array.blit
                            source
                            (2 * (band * (known.Length / 3) + places[g]))
                            target
                            (2 * (band * waves.Count + g))
                            2
            Bands.unsolved engine levels[channel] (Support.vectors waves.Support count target)
        Some
            {
                Orbitals =
                    Orbitals.Double(
                        basis.Engines.Share(basis.Channels, ofChannel)
                        |> Ranks.complete basis.Engines.Ranks Bands.hollow
                    )
                Filling =
                    {
                        Energies = Array.splitInto basis.Problem.Spins levels
                        Fractions = Array.splitInto basis.Problem.Spins (byChannel "fractions")
                        FermiLevels = [||]
                        EntropyTerm = 0.0
                    }
            }
