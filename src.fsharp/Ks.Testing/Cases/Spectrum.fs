namespace Ks.Testing

open System
open Ks
open Ks.Testing.Sampling

/// Levels in hartree that hold two electrons each, with the electrons and a temperature k_B T, which may be zero.
[<Sealed>]
type Spectrum(levels: float list, electrons: float, temperature: float<hartree>) =
    let sorted = List.sort levels

    do
        if not (electrons > 0.0 && electrons < 2.0 * float levels.Length) then
            invalidArg (nameof electrons) $"Give more than 0 and fewer than {2 * levels.Length}, not {electrons}."
        if not (temperature >= 0.0<hartree>) then
            invalidArg (nameof temperature) $"Give zero or a positive value, not {temperature}."

    /// The highest level with electrons, and the lowest with room.
    let highest, lowest = sorted[int (ceil (electrons / 2.0)) - 1], sorted[int (electrons / 2.0)]

    let fermiLevel =
        // Electrons above and holes below are summed apart, or in a wide gap the count would round to a constant.
        let excess (mu: float) =
            let tail (level: float) = 2.0 / (1.0 + exp (abs (level - mu) / float temperature))
            let below, above = List.partition (fun level -> level < mu) sorted
            (2.0 * float below.Length - electrons) + (List.sumBy tail above - List.sumBy tail below)
        let rec bisect (steps: int) (low: float) (high: float) =
            let middle = 0.5 * (low + high)
            if steps = 0 || excess middle = 0.0 then middle
            elif excess middle > 0.0 then bisect (steps - 1) low middle
            else bisect (steps - 1) middle high
        let margin = 50.0 * float temperature
        if margin = 0.0 then
            0.5 * (highest + lowest)
        else
            bisect 100 (highest - margin) (lowest + margin)

    let distances = [ for level in sorted -> abs (level - fermiLevel) * 1.0<hartree> ]

    /// The levels, rising.
    member _.Levels: float list = sorted

    /// The number of electrons.
    member _.Electrons: float = electrons

    /// k_B T
    member _.Temperature: float<hartree> = temperature

    /// μ
    member _.FermiLevel: float<hartree> = fermiLevel * 1.0<hartree>

    /// The least distance of a level from μ, as `Poles.gapped` takes it. It is zero if a level is partly filled.
    member _.Gap: float<hartree> = if highest = lowest then 0.0<hartree> else List.min distances

    /// A bound on the distance of the levels from μ, and at least twice the gap and the temperature.
    member this.Reach: float<hartree> = List.max (2.0 * this.Gap :: 2.0 * temperature :: distances)

    /// A dense real matrix with these eigenvalues: the diagonal one, under a Householder reflection.
    member _.Hamiltonian: SparseMatrix =
        let n, diagonal = sorted.Length, Array.ofList sorted
        let mean = Array.average diagonal
        let entry (i: int) (j: int) =
            (if i = j then diagonal[i] else 0.0) + (4.0 * mean - 2.0 * (diagonal[i] + diagonal[j])) / float n
        SparseMatrix.symmetric
            n
            [
                for i in 0 .. n - 1 do
                    for j in 0..i -> i, j, entry i j
            ]

/// Random spectra.
module internal Spectra =
    /// The levels, each with its share of the electrons, and the temperature.
    type private Recipe = (float * float) list * float

    let private electronsOf (levels: (float * float) list) : float = Math.Round(List.sumBy snd levels, 6)

    let private build ((levels, temperature): Recipe) : Spectrum =
        Spectrum(List.map fst levels, electronsOf levels, temperature * 1.0<hartree>)

    let private write ((levels, temperature): Recipe) : string =
        let listed = Source.list (List.map (fst >> Source.number) levels)
        $"Spectrum({listed.TrimStart()}, {Source.number (electronsOf levels)}, {Source.number temperature}<hartree>)"

    let private simpler ((levels, temperature): Recipe) : Recipe seq =
        seq {
            for fewer in sublists levels do
                if electronsOf fewer > 0.0 && electronsOf fewer < 2.0 * float fewer.Length then
                    fewer, temperature
            for digits in 1..2 do
                [ for level, share in levels -> significant digits level, share ], temperature
            levels, significant 1 temperature
        }
        |> Seq.filter ((<>) (levels, temperature))

    let spectrum (largest: int) (random: Random) : Case<Spectrum> =
        let width, count = 10.0 ** between random -2.0 3.0, size random 2 largest
        let isMetal, filled = random.Next 2 = 0, random.Next(1, count)
        let gap = if isMetal then 0.0 else width * 10.0 ** between random -4.0 -0.5
        // Levels take one of a few values, or of very many. The innermost two mark the gap, or coincide in a metal.
        let values = pick random [ 3; 1000000 ]
        let level (i: int) =
            let height =
                if i = filled - 1 || i = filled then
                    0.0
                else
                    float (random.Next(values + 1)) / float values
            let distance = significant 4 (gap + (width - gap) * height)
            if i < filled then
                -distance, 2.0
            elif i = filled && isMetal then
                distance, pick random [ 0.0; 1.0; significant 2 (between random 0.1 1.9) ]
            else
                distance, 0.0
        (List.sort (List.init count level), significant 4 (width * 10.0 ** between random -5.5 -0.5))
        |> Case.unfold build write simpler
