/// Values that betray a slip of units.
module internal Ks.Slips

/// Half the shortest bond of an element's period, in bohr, less a tenth.
let private leastRadius (number: int) : float =
    [ 2, 0.55; 10, 0.9; 18, 1.4; 36, 1.4; 54, 1.55 ]
    |> List.tryFind (fun (last, _) -> number <= last)
    |> Option.map snd
    |> Option.defaultValue 1.6

/// The rare gases and the first two groups but for hydrogen, whose neighbours are far.
let private isLoose (number: int) : bool =
    [ 2; 10; 18; 36; 54; 86 ] |> List.exists (fun gas -> number >= gas && number <= gas + 2)

/// The nearest neighbours of the first few atoms are judged. Å taken for bohr halves all distances, and the reverse doubles them.
let lengths (structure: Structure) : string list =
    let atoms = structure.Atoms
    let fold =
        structure.Periodic
        |> Option.map (fun cell -> Lattice.folding cell.Lattice)
        |> Option.defaultValue id
    let ownImage =
        match structure.Periodic with
        | Some cell when not (Structure.isIsolated structure) ->
            Lattice.reduce cell.Lattice |> Mat3.rows |> Array.map Vec3.norm |> Array.min
        | _ -> infinity
    let pairs =
        seq {
            for i in 0 .. min 20 atoms.Length - 1 do
                for j in i .. atoms.Length - 1 ->
                    let distance = if i = j then ownImage else Vec3.norm (fold (atoms[j].Position - atoms[i].Position))
                    distance / (leastRadius atoms[i].Number + leastRadius atoms[j].Number), distance, i, j
        }
    let ratio, distance, i, j = Seq.min pairs
    let apart = $"{atoms[i].Label} and {atoms[j].Label} are %.2f{distance / float Units.angstrom} Å apart"
    [
        if ratio < 1.0 then
            $"{apart}, less than any bond between them; check the unit of the structure."
        elif ratio > 2.7 && ratio < infinity && not (atoms |> Array.exists (fun atom -> isLoose atom.Number)) then
            $"The nearest atoms {apart}, too far for a bond; check the unit of the structure."
    ]

/// A warning if k_B T, in hartree, is more than any condensed matter bears.
let temperature (key: Key) (energy: float) : string list =
    let electronVolts = energy / float Units.electronVolt
    [
        if electronVolts > 2.5 then
            $"The temperature is %.3g{electronVolts} eV, or %.0f{energy / float Units.boltzmann} K; check the unit of {key}."
    ]
