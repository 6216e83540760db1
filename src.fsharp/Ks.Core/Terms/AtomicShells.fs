/// Finds the atomic shells that a term names, as in "Ni" or "O-2p".
module internal Ks.AtomicShells

open System

let nameOf (n: int, l: int) : string = string n + "spdf".Substring(l, 1)

let private usualShell (number: int) : int * int =
    let within (ranges: (int * int) list) = ranges |> List.exists (fun (low, high) -> low <= number && number <= high)
    let period = 1 + List.length (List.filter ((>) number) [ 2; 10; 18; 36; 54; 86 ])
    if within [ 58, 71; 90, 103 ] then period - 2, 3
    elif within [ 21, 30; 39, 48; 57, 80; 89, 112 ] then period - 1, 2
    elif within [ 1, 4; 11, 12; 19, 20; 37, 38; 55, 56; 87, 88 ] then period, 0
    else period, 1

/// The label in a name, and its n and l if it has them.
let private parse (name: string) : string * (int * int) option =
    match Text.RegularExpressions.Regex.Match(name, "^(.+)-([1-7])([spdfSPDF])$") with
    | found when found.Success ->
        found.Groups[1].Value,
        Some(int found.Groups[2].Value, "spdf".IndexOf(Char.ToLowerInvariant found.Groups[3].Value[0]))
    | _ -> name, None

/// Which of the pseudo-atom's orbitals with its l a shell is, and the electrons that the free atom has in it.
let private locate (key: Key) (pseudo: Pseudopotential) (n: int, l: int) : int * float =
    let filled = pseudo.Shells |> List.filter (fun shell -> shell.L = l)
    let lowest =
        match filled with
        | first :: _ -> first.N
        | [] ->
            l
            + 1
            + (Elements.valenceShells pseudo.Number (float pseudo.Number) |> List.filter (fun shell -> shell.L = l))
                .Length
    let count =
        match pseudo.Guess with
        | Some guess -> (guess.Orbitals |> Array.filter (fun orbital -> orbital.L = l)).Length
        | None -> filled.Length
    if n < lowest || n >= lowest + count then
        let valence = String.Join(", ", [ for shell in pseudo.Shells -> nameOf (shell.N, shell.L) ])
        Input.reject
            key
            $"The pseudopotential {pseudo.Origin} has no {nameOf (n, l)} orbital; its valence is {valence}."
            "Name one of those, as in Ni-3d, or use another pseudopotential."
    n - lowest, filled |> List.sumBy (fun shell -> if shell.N = n then shell.Electrons else 0.0)

/// Round shells, whose majority spin fills first.
let private startingMatrices (spin: SpinLayout) (moment: float) (size: int) (electrons: float) : float[][] =
    let majority = if moment = 0.0 then 0.5 * electrons else min (float size) electrons
    let up = if moment >= 0.0 then majority else electrons - majority
    Array.take spin.Channels [| up; electrons - up |]
    |> Array.map (fun count ->
        Array.init (size * size) (fun i -> if i % (size + 1) = 0 then count / float size else 0.0))

/// The shells (n, l) of a species among some named values. A label goes before its element.
let ofSpecies (named: (string * 'T) list) (species: Species) : ((int * int) * string * 'T) list =
    [
        for wanted in [ species.Name; species.Pseudo.Element ] do
            for name, value in named do
                if fst (parse name) = wanted then
                    defaultArg (snd (parse name)) (usualShell species.Pseudo.Number), name, value
    ]
    |> List.distinctBy (fun (shell, _, _) -> shell)

/// Each atom's named shells, with their own names such as "3d". From a value and a shell's size, `functional` gives the energy of one
/// spin's matrix with its derivative, and the size of the second derivative. `keyOf` is what an error about a name points to.
let select
    (keyOf: string -> Key)
    (named: (string * 'T) list)
    (functional: 'T -> int -> (float[] -> float * float[]) * float)
    (context: TermContext)
    : ((string * 'T) * OccupiedShell)[] =
    for name, _ in named do
        Structure.checkLabel (keyOf name) (fst (parse name)) context.Structure
    [|
        for species in context.Species do
            for (n, l), name, value in ofSpecies named species do
                let rank, electrons = locate (keyOf name) species.Pseudo (n, l)
                let energy, curvature = functional value (2 * l + 1)
                for atom in species.Members ->
                    (nameOf (n, l), value),
                    {
                        OnAtom = atom
                        Momentum = l
                        Rank = rank
                        StartingMatrices =
                            startingMatrices context.Spin context.StartingMoments[atom] (2 * l + 1) electrons
                        Functional = energy
                        Curvature = curvature
                    }
    |]
    |> Array.sortBy (fun ((name, _), shell) -> shell.OnAtom, name)
