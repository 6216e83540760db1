namespace Ks

open Ks.Numerics

/// The electrons to place: one count for all states, or one for each spin when the moment is fixed.
[<RequireQualifiedAccess>]
type internal Population =
    | Shared of float
    | PerSpin of up: float * down: float

/// Filled bands. The arrays are indexed by spin, k-point and band, and are empty if the solver finds no bands.
[<NoComparison; NoEquality>]
type internal Filling =
    {
        Energies: float[][][]
        /// Between 0 and 1, but for the small overshoot of the higher-order smearings.
        Fractions: float[][][]
        /// One level for each spin; the two differ only when the moment is fixed.
        FermiLevels: float[]
        /// -TS, in hartree.
        EntropyTerm: float
    }

module internal Occupations =
    /// The electrons at a level, less those wanted. Beyond 40 widths from it a state is full or empty to rounding.
    let private excessAt
        (kind: SmearingKind, width: float)
        (electrons: float)
        (states: struct (float * float)[])
        (level: float)
        : float =
        let mutable count = -electrons
        for struct (energy, capacity) in states do
            if energy < level - 40.0 * width then
                count <- count + capacity
            elif energy < level + 40.0 * width then
                count <- count + capacity * Smearing.occupation kind ((level - energy) / width)
        count

    /// The middle of the range of levels at which states of (energy, capacity) hold `electrons` to within `slack`.
    let levelWithin
        (kind: SmearingKind, width: float)
        (slack: float)
        (electrons: float)
        (states: struct (float * float)[])
        : float =
        let energies = states |> Array.map (fun (struct (energy, _)) -> energy)
        let low, high = Array.min energies - 45.0 * width, Array.max energies + 45.0 * width
        let excess = excessAt (kind, width) electrons states
        let holding (offset: float) =
            if excess low > offset then
                low
            else
                Roots.bisect (fun level -> excess level - offset) low high
        if slack = 0.0 then holding 0.0 else 0.5 * (holding -slack + holding slack)

    /// The level that holds `electrons` in states of (energy, capacity).
    let fermiLevel (smearing: Smearing) (electrons: float) (states: struct (float * float)[]) : float =
        let width, slack = smearing.Width, 1e-11 * (1.0 + electrons)
        let excess (kind: SmearingKind) (level: float) = excessAt (kind, width) electrons states level
        // In a gap the count is flat to rounding, so take the middle of the range that holds the electrons.
        let monotonic (kind: SmearingKind) =
            let middle = levelWithin (kind, width) slack electrons states
            if abs (excess kind middle) <= slack then
                middle
            else
                levelWithin (kind, width) 0.0 electrons states
        match smearing.Kind with
        | SmearingKind.FermiDirac
        | SmearingKind.Gaussian -> monotonic smearing.Kind
        | kind ->
            // These counts are not monotonic and may have several roots. The one next to the Gaussian level is taken
            // (dos Santos and Marzari, Phys. Rev. B 107, 195122).
            let start = monotonic SmearingKind.Gaussian
            let miss = excess kind start
            let distances = Seq.init 200 (fun i -> 0.05 * width * 1.2 ** float i)
            let crossing =
                distances
                |> Seq.collect (fun d -> [ start - d; start + d ])
                |> Seq.tryFind (fun level -> excess kind level * miss <= 0.0)
            match crossing with
            | Some level when abs miss > slack -> Roots.bisect (excess kind) start level
            | _ -> start

    /// The level, fractions and -TS of spin channels that share their electrons.
    let private fillTogether
        (smearing: Smearing)
        (weights: float[])
        (perState: float)
        (electrons: float)
        (channels: float[][][])
        : float * float[][][] * float =
        let mapStates (f: int -> float -> float) = channels |> Array.map (Array.map (Array.mapi f))
        if smearing.Kind.IsStep then
            let full = int (round (electrons / (perState * float channels.Length)))
            let bands = Array.concat channels
            let highest = bands |> Array.map (fun energies -> energies[max 0 (full - 1)]) |> Array.max
            highest, mapStates (fun band _ -> if band < full then 1.0 else 0.0), 0.0
        else
            let states =
                [|
                    for channel in channels do
                        for k in 0 .. weights.Length - 1 do
                            for energy in channel[k] -> struct (energy, perState * weights[k])
                |]
            let level = fermiLevel smearing electrons states
            let scaled (energy: float) = (level - energy) / smearing.Width
            let entropy =
                states
                |> Array.sumBy (fun (struct (energy, capacity)) ->
                    capacity * Smearing.entropy smearing.Kind (scaled energy))
            level,
            mapStates (fun _ energy -> Smearing.occupation smearing.Kind (scaled energy)),
            -smearing.Width * entropy

    /// Fills bands at k-points of the given weights. At zero temperature the level is the highest occupied energy.
    let fill (smearing: Smearing) (population: Population) (weights: float[]) (energies: float[][][]) : Filling =
        let together = fillTogether smearing weights (2.0 / float energies.Length)
        let groups =
            match population with
            | Population.Shared electrons -> [| together electrons energies |]
            | Population.PerSpin(up, down) -> [| together up energies[0..0]; together down energies[1..1] |]
        {
            Energies = energies
            Fractions = groups |> Array.collect (fun (_, fractions, _) -> fractions)
            FermiLevels = groups |> Array.collect (fun (level, fractions, _) -> Array.create fractions.Length level)
            EntropyTerm = groups |> Array.sumBy (fun (_, _, term) -> term)
        }

    /// The electrons in each state: spin degeneracy × k-point weight × fraction.
    let electrons (weights: float[]) (filling: Filling) : float[][][] =
        let perState = 2.0 / float filling.Fractions.Length
        filling.Fractions |> Array.map (Array.mapi (fun k -> Array.map ((*) (perState * weights[k]))))

    /// The highest occupied and lowest empty energies, if there are both. A band that crosses the level has both
    /// kinds of state, and the pair then overlaps. A partly filled level is both.
    let bandEdges (filling: Filling) : (float * float) option =
        let edges (energies: float[][]) (fractions: float[][]) =
            let counts = fractions |> Array.map (Array.sumBy (fun f -> if f > 0.5 then 1 else 0))
            let occupied, empty = Array.max counts, Array.min counts
            let lowestEmpty = energies |> Array.map (Array.tryItem empty >> Option.defaultValue infinity) |> Array.min
            // A spin without electrons has no meaningful levels: PBE's potential for it diverges.
            if occupied = 0 then
                -infinity, infinity
            else
                energies |> Array.map (Array.item (occupied - 1)) |> Array.max, lowestEmpty
        let tops, bottoms = Array.map2 edges filling.Energies filling.Fractions |> Array.unzip
        let top, bottom = Array.fold max -infinity tops, Array.fold min infinity bottoms
        // Across a gap, holes make up for the electrons in the empty bands. If nothing does, a level is partly filled.
        let excess =
            filling.Fractions
            |> Array.transpose
            |> Array.map (Array.sumBy (Array.sumBy (fun f -> if f > 0.5 then f - 1.0 else f)))
        let isOneSided (sign: float) =
            excess |> Array.exists (fun x -> sign * x > 0.02)
            && excess |> Array.forall (fun x -> sign * x > -1e-7)
        if isOneSided 1.0 || isOneSided -1.0 then
            Some(Array.max filling.FermiLevels, Array.max filling.FermiLevels)
        elif System.Double.IsFinite(bottom - top) then
            Some(top, bottom)
        else
            None

    /// The largest fraction in the highest band. If it is not small, bands are missing.
    let topFraction (filling: Filling) : float =
        filling.Fractions |> Array.collect (Array.map (Array.last >> abs)) |> Array.fold max 0.0
